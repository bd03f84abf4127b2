//! Fast readers for the commonest spellings. Each declines whatever it is not sure of, and
//! [`parse_cell`](crate::column::parse_cell) then decides.
//!
//! They load whole words around a field, so they take the buffer that it lies in.

use std::ops::Range;

use super::parse_ipv4::read_addresses;
use crate::column::{Column, ColumnType, EPOCH, LOW, NANOS_PER_SECOND};
use crate::simd::Backend;

/// The least number with so many digits: zeros in front may mark a code.
const LEAST: [u32; 9] = [0, 0, 10, 100, 1000, 10_000, 100_000, 1_000_000, 10_000_000];
const ZEROS: u64 = 0x3030_3030_3030_3030;

/// Nonzero if any byte is above 9.
#[inline(always)]
fn not_digits(values: u64) -> u64 {
    (values | values.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080
}

/// The 1 to 8 digits that end at `end`.
#[inline(always)]
pub(crate) fn digits(bytes: &[u8], end: usize, count: usize) -> Option<u32> {
    if count.wrapping_sub(1) >= 8 {
        return None;
    }
    let values = (u64::from_le_bytes(*bytes.get(..end)?.last_chunk()?) ^ ZEROS) & u64::MAX << (64 - 8 * count);
    // Neighbours combine into pairs, then fours, then all eight.
    let pairs = (values.wrapping_mul(10 << 8 | 1) >> 8) & 0x00ff_00ff_00ff_00ff;
    let fours = (pairs.wrapping_mul(100 << 16 | 1) >> 16) & 0x0000_ffff_0000_ffff;
    let all = (fours.wrapping_mul(10_000 << 32 | 1) >> 32) as u32;
    if not_digits(values) == 0 { Some(all) } else { None }
}

/// Up to 16 digits.
#[inline(always)]
fn long_digits(bytes: &[u8], field: Range<usize>) -> Option<u64> {
    let count = field.len();
    let low = u64::from(digits(bytes, field.end, count.min(8))?);
    if count <= 8 { Some(low) } else { Some(u64::from(digits(bytes, field.end - 8, count - 8)?) * 100_000_000 + low) }
}

#[inline(always)]
fn number(bytes: &[u8], field: Range<usize>, scale: u8) -> Option<i128> {
    let negative = *bytes.get(field.start)? == b'-';
    let start = field.start + usize::from(negative);
    if super::guess::is_code(bytes.get(start..field.end)?) {
        return None;
    }
    let point = if scale == 0 { None } else { bytes.get(start..field.end)?.iter().rposition(|&byte| byte == b'.') };
    let whole = long_digits(bytes, start..point.map_or(field.end, |point| start + point))?;
    let mut units = i128::from(whole) * i128::from(10_u64.checked_pow(scale.into())?);
    if let Some(point) = point {
        let fraction = start + point + 1..field.end;
        let padding = usize::from(scale).checked_sub(fraction.len())?;
        units += i128::from(long_digits(bytes, fraction)? * 10_u64.pow(padding as u32));
    }
    Some(if negative { -units } else { units })
}

/// `2026-01-31`, as days since the epoch.
#[inline(always)]
fn days(text: &[u8; 10]) -> Option<i32> {
    let &[y0, y1, y2, y3, b'-', m0, m1, b'-', d0, d1] = text else { return None };
    let packed = digits(&[y0, y1, y2, y3, m0, m1, d0, d1], 8, 8)? as i32;
    let year = packed / 10_000;
    let month = packed / 100 % 100;
    let day = packed % 100;
    let length = if month == 2 { 28 } else { 30 + ((month + month / 8) & 1) };
    // Counted from March, a year ends with its leap day, which is left to the careful reader.
    let (years, months) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    if year > 0 && (1..=12).contains(&month) && (1..=length).contains(&day) {
        Some(365 * years + years / 4 - years / 100 + years / 400 + (153 * months + 2) / 5 + day - 719_469)
    } else {
        None
    }
}

/// `2026-01-31T10:00:00.5Z` and its like, in UTC. `day` remembers the last date and its instant.
#[inline(always)]
fn instant(bytes: &[u8], field: Range<usize>, day: &mut Option<([u8; 10], i128)>) -> Option<i128> {
    let text = bytes.get(field.clone())?;
    let text = text.strip_suffix(b"Z").or_else(|| text.strip_suffix(b"+00")).unwrap_or(text);
    let (date, [b'T' | b' ', _, _, b':', _, _, b':', _, _, fraction @ ..]) = text.split_first_chunk::<10>()? else {
        return None;
    };
    let part = |end: usize, count| digits(bytes, field.start + end, count);
    if day.is_none_or(|(known, _)| known != *date) {
        let civil = jiff::civil::Date::new(part(4, 4)? as i16, part(7, 2)? as i8, part(10, 2)? as i8).ok();
        if date[4] != b'-' || date[7] != b'-' {
            return None;
        }
        *day = Some((*date, civil?.duration_since(EPOCH).as_nanos()));
    }
    let hours = part(13, 2)?;
    let minutes = part(16, 2)?;
    let seconds = part(19, 2)?;
    let nanos = match fraction {
        [] => 0,
        [b'.', rest @ ..] if rest.len() <= 9 => {
            long_digits(bytes, field.start + 20..field.start + text.len())? * 10_u64.pow(9 - rest.len() as u32)
        }
        _ => return None,
    };
    let since_midnight = i128::from(hours * 3600 + minutes * 60 + seconds) * NANOS_PER_SECOND + i128::from(nanos);
    let (_, midnight) = day.as_ref()?;
    if hours < 24 && minutes < 60 && seconds < 60 { Some(midnight + since_midnight) } else { None }
}

/// Reads one field for each row of `column`, which holds zeros; `careful` takes the rows that are declined.
#[inline(always)]
pub(in crate::column) fn read_values(
    backend: Backend,
    column: &mut Column,
    bytes: &[u8],
    fields: impl Iterator<Item = Range<usize>>,
    mut careful: impl FnMut(&mut Column, usize),
) {
    let kind = column.kind();
    let mut day = None;
    if kind == ColumnType::Address {
        return read_addresses(backend, column, fields.map(|field| bytes.get(field).unwrap_or_default()), careful);
    }
    let mut fields = fields.enumerate();
    loop {
        let declined = match kind {
            ColumnType::Integer | ColumnType::Protocol => fill_narrow(column, &mut fields, |field| {
                digits(bytes, field.end, field.len()).filter(|&value| value >= LEAST[field.len()])
            }),
            _ => fields.next(),
        };
        let Some((row, field)) = declined else { return };
        let wide = match kind.scale() {
            Some(scale) => number(bytes, field, scale),
            None if kind == ColumnType::Date => {
                bytes.get(field).and_then(|text| days(text.try_into().ok()?)).map(i128::from)
            }
            None if kind == ColumnType::Timestamp => instant(bytes, field, &mut day),
            None => None,
        };
        match wide {
            Some(number) => column.set_number(row, number),
            None => careful(column, row),
        }
    }
}

/// Stops at the first field that `read` declines, and returns it.
#[inline(always)]
fn fill_narrow(
    column: &mut Column,
    fields: &mut impl Iterator<Item = (usize, Range<usize>)>,
    read: impl Fn(Range<usize>) -> Option<u32>,
) -> Option<(usize, Range<usize>)> {
    let limbs = column.plane_mut(LOW);
    for (row, field) in fields {
        match read(field.clone()) {
            Some(limb) => limbs[row] = limb,
            None => return Some((row, field)),
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::column::{Reading, parse_cell};

    #[test]
    fn whatever_is_accepted_agrees_with_the_careful_parser() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        for (kind, samples) in [
            (ColumnType::Address, &["1.2.3.4", "255.255.255.255", "10.0.200.19"][..]),
            (ColumnType::Integer, &["0", "12345678", "-1234567890123456"]),
            (ColumnType::Decimal(3), &["1.5", "-123456789.125", "7"]),
            (ColumnType::Timestamp, &["2026-01-31T10:20:30.123456789Z", "1969-02-28 23:59:59+00"]),
        ] {
            let mut accepted = 0;
            for round in 0..30_000 {
                let mut text = samples.choose(&mut rng).unwrap().as_bytes().to_vec();
                for _ in 0..round % 4 {
                    let (at, byte) =
                        (rng.random_range(0..=text.len()), *b"0123456789..-+:/ eZ\xb0".choose(&mut rng).unwrap());
                    let removed = at..text.len().min(at + rng.random_range(0..2));
                    text.splice(removed, rng.random_bool(0.7).then_some(byte));
                }
                let bytes = [b"1.2.3.45", &text[..], &b"9.1".repeat(12)].concat();
                let mut column = Column::new(kind);
                column.reset(1);
                let mut declined = false;
                read_values(Backend::best(), &mut column, &bytes, std::iter::once(8..8 + text.len()), |_, _| {
                    declined = true
                });
                assert!(!declined || round % 4 != 0, "{}", text.escape_ascii());
                if !declined {
                    assert_eq!(Ok(column.cell(0)), parse_cell(&text, kind, Reading::Exact), "{}", text.escape_ascii());
                    accepted += 1;
                }
            }
            assert!(accepted > 8000, "{kind}: {accepted}");
        }
    }
}
