//! Arithmetic. The widths of a batch's operands bound the width of its results, so where those fit 63 bits no row
//! is checked for overflow.

use jiff::civil::Date;

use crate::column::{
    BLOCK, BadValue, Column, EPOCH, LOW, MARK, NANOS_PER_DAY, Reading, blocks, is_instant, power_of_ten, rescale,
};
use crate::query::eval::argument::{Argument, Faults};
use crate::query::eval::operation::Operation;

/// The bits of a magnitude that fits an `i64`.
const WORD: u32 = 63;

pub(crate) fn floor_months(nanos: i128, months: i8) -> Option<i128> {
    let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_DAY) * 86_400).ok()?;
    let day = EPOCH.checked_add(jiff::SignedDuration::from_secs(seconds)).ok()?;
    let first = Date::new(day.year(), (day.month() - 1) / months * months + 1, 1).ok()?;
    Some(first.duration_since(EPOCH).as_nanos())
}

fn bits_of(number: i128) -> u32 {
    i128::BITS - number.unsigned_abs().leading_zeros()
}

#[inline(always)]
fn in_blocks(a: Argument, b: Option<Argument>, out: &mut Column, mut change: impl FnMut(&mut [i64], &[i64])) {
    let mut left = [0; BLOCK];
    let mut right = [0; BLOCK];
    for rows in blocks(out.len()) {
        let left = &mut left[..rows.len()];
        let right = &mut right[..rows.len()];
        a.column.load_words(a.rows(rows.clone()), left);
        if let Some(b) = b.filter(|b| !b.is_constant || rows.start == 0) {
            b.column.load_words(b.rows(rows.clone()), right);
        }
        change(left, right);
        out.store_words(rows, left);
    }
}

#[inline(always)]
fn in_words(a: Argument, b: Option<Argument>, out: &mut Column, value: impl Fn(i64, i64) -> i64) {
    in_blocks(
        a,
        b,
        out,
        #[inline(always)]
        |left, right| {
            for (left, &right) in left.iter_mut().zip(right) {
                *left = value(*left, right);
            }
        },
    );
}

/// Neighbouring rows mostly share a bucket, so `bucket_of` is asked only when it changes. It gives a start and a width.
#[inline(always)]
fn in_buckets(a: Argument, out: &mut Column, bucket_of: impl Fn(i64) -> (i64, u64)) {
    let mut start = 0;
    let mut width = 0;
    in_blocks(
        a,
        None,
        out,
        #[inline(always)]
        |words, _| {
            let mut is_any_outside = false;
            for &word in &*words {
                is_any_outside |= word.wrapping_sub(start) as u64 >= width;
            }
            if !is_any_outside {
                return words.fill(start);
            }
            for word in words {
                if word.wrapping_sub(start) as u64 >= width {
                    let (new_start, new_width) = bucket_of(*word);
                    start = new_start;
                    width = new_width;
                }
                *word = start;
            }
        },
    );
}

#[inline(always)]
pub(super) fn run(operation: &Operation, a: Argument, b: Argument, out: &mut Column, faults: &mut Faults) {
    use Operation::*;
    let left = a.column.bits();
    let right = b.column.bits();
    let widest = left.max(right);
    let shift = if b.is_constant { u32::try_from(b.number(0)).ok() } else { None };
    let factor = |digits: u8| if left < WORD { i64::try_from(power_of_ten(digits)?).ok() } else { None };
    match *operation {
        Add if widest < WORD => in_words(a, Some(b), out, i64::wrapping_add),
        Subtract if widest < WORD => in_words(a, Some(b), out, i64::wrapping_sub),
        Multiply if left + right <= WORD && widest <= WORD => in_words(a, Some(b), out, i64::wrapping_mul),
        BitAnd if widest < WORD => in_words(a, Some(b), out, |a, b| a & b),
        BitOr if widest < WORD => in_words(a, Some(b), out, |a, b| a | b),
        BitXor if widest < WORD => in_words(a, Some(b), out, |a, b| a ^ b),
        ShiftLeft
            if let Some(shift) = shift
                && left.saturating_add(shift) <= WORD =>
        {
            in_words(a, None, out, |a, _| a << shift)
        }
        ShiftRight
            if let Some(shift) = shift
                && left <= WORD =>
        {
            in_words(a, None, out, |a, _| a >> shift.min(WORD))
        }
        Divide | Remainder if widest <= WORD => divide_words(operation, a, b, out, widest),
        Rescale(from, to)
            if from <= to
                && let Some(factor) = factor(to - from)
                && left + bits_of(factor.into()) <= WORD =>
        {
            in_words(a, None, out, |a, _| a * factor)
        }
        Rescale(from, to)
            if from > to
                && let Some(factor) = factor(from - to) =>
        {
            in_words(a, None, out, |a, _| (a + a.signum() * (factor / 2)) / factor)
        }
        Instant(0) if left <= WORD => in_words(a, None, out, |a, _| a),
        Floor(width, origin) if left.max(bits_of(width)).max(bits_of(origin)) < WORD => {
            let width = width as i64;
            let origin = origin as i64;
            in_buckets(a, out, |word| (word - (word - origin).rem_euclid(width), width as u64));
        }
        FloorMonths(months) if left < WORD => in_buckets(a, out, |word| {
            // A run of months is at least this long.
            (floor_months(word.into(), months).unwrap_or(0) as i64, 28 * months as u64 * NANOS_PER_DAY as u64)
        }),
        _ => in_full(operation, a, b, out, faults),
    }
}

/// A quotient or a remainder of operands that have up to `widest` bits, and fit words.
#[inline(always)]
fn divide_words(operation: &Operation, a: Argument, b: Argument, out: &mut Column, widest: u32) {
    // Below 2^31 a double's quotient is never rounded across a whole number, and doubles divide in vectors.
    let small = |a: i64, b: i64| i64::from((f64::from(a as i32) / f64::from(if b == 0 { 1 } else { b as i32 })) as i32);
    match (operation, widest < 32) {
        (Operation::Divide, true) => in_words(a, Some(b), out, small),
        (_, true) => in_words(a, Some(b), out, |a, b| a - small(a, b) * b),
        (Operation::Divide, _) => in_words(a, Some(b), out, |a, b| a.checked_div(b).unwrap_or(0)),
        _ => in_words(a, Some(b), out, |a, b| a.checked_rem(b).unwrap_or(0)),
    }
    let is_zero = |row| b.column.limb(LOW, row) | b.column.limb(LOW + 1, row) == 0;
    if b.has(MARK) || (0..b.column.len()).any(is_zero) {
        null_where_zero(b, out);
    }
}

fn null_where_zero(divisor: Argument, out: &mut Column) {
    for row in (0..out.len()).filter(|&row| divisor.number(row) == 0) {
        out.clear_row(row);
        out.set_null(row);
    }
}

/// Computes in 128 bits, and checks every row for overflow.
#[inline(never)]
fn in_full(operation: &Operation, a: Argument, b: Argument, out: &mut Column, faults: &mut Faults) {
    use Operation::*;
    fn each(
        a: Argument,
        b: Option<Argument>,
        out: &mut Column,
        faults: &mut Faults,
        value: impl Fn(i128, i128) -> Option<i128>,
    ) {
        for row in (0..out.len()).filter(|&row| !a.is_null(row) && !b.is_some_and(|b| b.is_null(row))) {
            match value(a.number(row), b.map_or(0, |b| b.number(row))).filter(|&number| number != i128::MIN) {
                Some(number) => out.set_number(row, number),
                None => faults.push((row as u32, BadValue::TooLarge)),
            }
        }
    }
    match *operation {
        Add => each(a, Some(b), out, faults, i128::checked_add),
        Subtract => each(a, Some(b), out, faults, i128::checked_sub),
        Multiply => each(a, Some(b), out, faults, |a, b| match (i64::try_from(a), i64::try_from(b)) {
            (Ok(a), Ok(b)) => Some(i128::from(a) * i128::from(b)),
            _ => a.checked_mul(b),
        }),
        Divide | Remainder => {
            each(a, Some(b), out, faults, |a, b| {
                if *operation == Divide { a.checked_div(b) } else { a.checked_rem(b) }.or(Some(0))
            });
            null_where_zero(b, out);
        }
        BitAnd => each(a, Some(b), out, faults, |a, b| Some(a & b)),
        BitOr => each(a, Some(b), out, faults, |a, b| Some(a | b)),
        BitXor => each(a, Some(b), out, faults, |a, b| Some(a ^ b)),
        ShiftLeft => each(a, Some(b), out, faults, |a, b| a.checked_mul(2_i128.checked_pow(b.try_into().ok()?)?)),
        ShiftRight => each(a, Some(b), out, faults, |a, b| if b >= 0 { Some(a >> b.min(127)) } else { None }),
        Rescale(from, to) => each(a, None, out, faults, |a, _| rescale(a, from, to, Reading::Rounded).ok()),
        Instant(scale) => each(a, None, out, faults, |a, _| {
            rescale(a, scale, 0, Reading::Rounded).ok().filter(|&nanos| is_instant(nanos))
        }),
        Floor(width, origin) => {
            each(a, None, out, faults, |a, _| a.checked_sub(a.checked_sub(origin)?.rem_euclid(width)))
        }
        FloorMonths(months) => each(a, None, out, faults, |a, _| floor_months(a, months)),
        _ => {}
    }
}
