//! The sizes of integers, and what an engine does with one that does not fit.

use std::ops::RangeInclusive;

use ColumnType::{Boolean, Integer};
use Operation::{Add, BitAnd, BitOr, BitXor, Divide, Multiply, Remainder, ShiftLeft, ShiftRight, Subtract};

use crate::column::{ColumnType, SqlType, Width};
use crate::error::Result;
use crate::query::dialect::answers::{BitWidth, CastOverflow};
use crate::query::eval::operation::{AT_LEAST, EQUAL, Operation};
use crate::query::functions::kernel::Out;
use crate::query::terms::{Binder, Term};

const MAY_WRAP: &str = "met a number that the server's type may not hold, and then wraps; CAST it to a wider type";

fn doubled(bits: u16) -> u16 {
    if bits < 64 { 2 * bits } else { bits }
}

/// The type of the result where arithmetic widens its operands.
fn widened(operation: &Operation, left: Width, right: Width) -> Width {
    let is_signed = left.is_signed || right.is_signed;
    let bits = left.bits.max(right.bits);
    match operation {
        Add | Multiply => Width { bits: doubled(bits), is_signed },
        Subtract => Width::signed(doubled(bits)),
        Divide => Width { bits: left.bits, is_signed },
        Remainder if left.is_signed => Width::signed(doubled(right.bits)),
        Remainder => Width::unsigned(right.bits),
        _ => Width { bits, is_signed },
    }
}

fn is_never_negative(term: &Term) -> bool {
    term.whole_number().is_some_and(|number| number >= 0) || term.sql_type.width().is_some_and(|own| !own.is_signed)
}

impl Binder<'_, '_> {
    pub(crate) fn type_of_integer_literal(&self, number: i128) -> SqlType {
        let width = |bits| Width { bits, is_signed: number < 0 || !self.traits().widens_and_wraps };
        let sizes: &[u16] = if self.traits().widens_and_wraps { &[8, 16, 32, 64] } else { &[32, 64] };
        let narrowest = sizes.iter().map(|&bits| width(bits)).find(|width| width.range().contains(&number));
        narrowest.map_or(SqlType::Unknown, SqlType::Integer)
    }

    /// Whether an exact number's units lie outside a range around zero. Most batches are cleared by their size alone.
    pub(crate) fn is_outside(&mut self, term: &Term, range: RangeInclusive<i128>) -> Result<Term> {
        let least_end =
            if *range.start() < 0 { range.start().saturating_neg().min(*range.end()) } else { *range.end() };
        let sure_bits = least_end.saturating_add(1).ilog2();
        self.with_kernel(format!("outside({range:?})"), Boolean, &[term], move |[number, ..], out, _| {
            if number.column.bits() <= sure_bits && (*range.start() < 0 || !number.column.has_negative()) {
                return;
            }
            for row in (0..out.len()).filter(|&row| !range.contains(&number.number(row))) {
                out.set_number(row, 1);
            }
        })
    }

    /// Doubts `term` where `number` is not of this width.
    fn doubt_overflow(&mut self, term: &Term, number: &Term, width: Width) -> Result<()> {
        self.doubt_where(term, MAY_WRAP, |binder| binder.is_outside(number, width.range()))
    }

    /// In an answer, doubts a sum of integers where the engine's own has wrapped.
    pub(crate) fn doubt_wrapped_total(&mut self, sum: &Term) -> Result<()> {
        let width = match sum.sql_type {
            SqlType::Integer(width) => width,
            SqlType::Unknown => Width::LONG,
            _ => return Ok(()),
        };
        if self.traits().sums_wrap && sum.kind == Integer { self.doubt_overflow(sum, sum, width) } else { Ok(()) }
    }

    /// The integer of this width that has the term's low bits.
    fn wrap(&mut self, term: Term, width: Width) -> Result<Term> {
        if term.sql_type.width().is_some_and(|own| width.holds(own)) || width.bits > 64 {
            return Ok(term.of_type(SqlType::Integer(width)));
        }
        if self.is_foreign() && term.cell().is_none() {
            // It costs less to see that a number would wrap than to wrap it and compare.
            let reason = "met a number that wraps around in this engine; seal with its --dialect";
            self.doubt_where(&term, reason, |binder| binder.is_outside(&term, width.range()))?;
            return Ok(term.of_type(SqlType::Integer(width)));
        }
        let name = format!("wrap({}, {})", width.bits, width.is_signed);
        let wrapped = if width == Width::unsigned(64) {
            self.each_row(name, Integer, &[&term], move |row, _| Out::Number(width.wrap(row.number(0))))?
        } else {
            let of_word = move |number: i64, _| width.wrap(number.into()) as i64;
            self.each_word(name, Integer, &[&term], of_word, move |number, _| Some(width.wrap(number)))?
        };
        self.unsettle_if_bounded(&wrapped, &term)?;
        let may_be_huge = !width.is_signed && !is_never_negative(&term);
        let most = *width.range().end() as f64;
        let reach = if may_be_huge { most } else { term.reach.min(most) };
        Ok(Term { reach, ..wrapped.of_type(SqlType::Integer(width)) })
    }

    /// The last step of a cast to an integer type. `from` is the type of what was cast.
    pub(crate) fn fit_to_width(&mut self, term: Term, from: SqlType, width: Width) -> Result<Term> {
        let term = term.of_type(from);
        match self.traits().cast_overflow {
            CastOverflow::Wraps => {
                let wrapped = self.wrap(term.clone(), width)?;
                // A decimal takes the nearest value instead. In MySQL a sum is one, as is a choice of either sign.
                let wraps_surely = match from {
                    SqlType::Integer(own) => own.bits <= 64 || !self.traits().casts_never_fail,
                    SqlType::Unknown => !self.traits().casts_never_fail,
                    _ => false,
                };
                if !wraps_surely {
                    self.doubt_overflow(&wrapped, &term, width)?;
                }
                return Ok(wrapped);
            }
            CastOverflow::FailsOrWraps if from.width().is_none_or(|own| !width.holds(own)) => {
                self.doubt_overflow(&term, &term, width)?;
            }
            CastOverflow::FailsOrWraps | CastOverflow::Fails => {}
        }
        Ok(term.of_type(SqlType::Integer(width)))
    }

    /// An operator of the query's on two integers.
    pub(crate) fn operate_on_integers(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        if matches!(operation, BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight) {
            return self.operate_on_bits(operation, left, right);
        }
        let widths = left.sql_type.width().zip(right.sql_type.width());
        let term = self.arithmetic(operation.clone(), left.clone(), right.clone())?;
        if !self.traits().widens_and_wraps {
            return Ok(term.of_type(self.type_of_choice(&left, &right)));
        }
        let Some((left_width, right_width)) = widths else {
            if matches!(operation, Add | Subtract | Multiply) {
                self.doubt_overflow(&term, &term, Width::LONG)?;
            }
            return Ok(term);
        };
        let width = widened(&operation, left_width, right_width);
        if matches!(operation, Divide | Remainder) {
            if left_width.is_signed != right_width.is_signed {
                let (unsigned, own) = if left_width.is_signed { (&right, right_width) } else { (&left, left_width) };
                self.doubt_overflow(&term, unsigned, Width::signed(own.bits))?;
            }
        } else if left_width.bits.max(right_width.bits) == 64 {
            return self.wrap(term, width);
        }
        Ok(term.of_type(SqlType::Integer(width)))
    }

    /// The negative of an integer.
    pub(crate) fn negate_integer(&mut self, term: &Term) -> Result<Term> {
        let negative = self.negative(term)?;
        if let Some(number) = negative.whole_number() {
            return Ok(negative.of_type(self.type_of_integer_literal(number)));
        }
        match term.sql_type.width() {
            Some(width) if self.traits().widens_and_wraps && !width.is_signed && width.bits < 64 => {
                Ok(negative.of_type(SqlType::Integer(Width::signed(doubled(width.bits)))))
            }
            Some(width) if self.traits().widens_and_wraps => {
                self.doubt_overflow(&negative, &negative, Width::signed(width.bits))?;
                Ok(negative.of_type(SqlType::Integer(Width::signed(width.bits))))
            }
            _ => Ok(negative.of_type(term.sql_type)),
        }
    }

    fn operate_on_bits(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        let bit_width = self.traits().bit_width;
        let width = match (bit_width, left.sql_type.width(), right.sql_type.width()) {
            (BitWidth::Unsigned, ..) => Some(Width::unsigned(64)),
            (BitWidth::OfOperands, Some(left), Some(right)) => Some(widened(&operation, left, right)),
            (BitWidth::OfLeft, left, _) => left,
            (BitWidth::OfLeftAsInt, Some(left), _) => Some(Width::signed(left.bits.max(32))),
            _ => None,
        };
        if bit_width == BitWidth::Unsigned && !self.is_foreign() {
            for side in [&left, &right].into_iter().filter(|side| side.sql_type.width().is_none()) {
                self.doubt_where(side, MAY_WRAP, |binder| binder.is_outside(side, i64::MIN.into()..=u64::MAX.into()))?;
            }
        }
        if matches!(operation, ShiftLeft | ShiftRight) && bit_width != BitWidth::Unbounded {
            return self.shift(operation, [left, right], width);
        }

        let term = self.arithmetic(operation.clone(), left.clone(), right.clone())?;
        if operation == ShiftRight && self.traits().long_shifts_give_zero {
            self.doubt_long_shift(&term, &right)?;
        }
        if !matches!(bit_width, BitWidth::OfOperands | BitWidth::Unsigned) {
            return Ok(term.of_type(self.type_of_choice(&left, &right)));
        }
        let width_or_least = width.unwrap_or(Width::signed(8));
        let fits = |side: &Term| match side.whole_number() {
            Some(number) => width_or_least.range().contains(&number),
            None => side.sql_type.width().is_some_and(|own| width_or_least.holds(own)),
        };
        let is_mask = |side: &Term| operation == BitAnd && is_never_negative(side) && fits(side);
        let is_in_range = (fits(&left) && fits(&right)) || is_mask(&left) || is_mask(&right);
        match width {
            Some(width) if is_in_range => Ok(term.of_type(SqlType::Integer(width))),
            Some(width) => self.wrap(term, width),
            None => {
                // Only a sign can make the width matter.
                for side in [&left, &right] {
                    self.doubt_overflow(&term, side, Width::unsigned(64))?;
                }
                Ok(term)
            }
        }
    }

    /// Doubts a shift that has left only the sign, since the number's type may have no more bits than the count.
    fn doubt_long_shift(&mut self, shifted: &Term, count: &Term) -> Result<()> {
        let reason = "shifts every digit out of a negative number, which gives 0 or -1 by its type; CAST it to HUGEINT";
        self.doubt_where(shifted, reason, |binder| {
            let is_only_sign = binder.compare(EQUAL, shifted.clone(), Term::integer(-1))?;
            let is_long = binder.compare(AT_LEAST, count.clone(), Term::integer(8))?;
            binder.logic(Operation::And, &[&is_only_sign, &is_long])
        })
    }

    fn shift(&mut self, operation: Operation, [number, count]: [Term; 2], width: Option<Width>) -> Result<Term> {
        let Some(width) = width.filter(|width| width.bits <= 64) else {
            let term = self.arithmetic(operation.clone(), number.clone(), count.clone())?;
            let (watched, sure) =
                if operation == ShiftLeft { (&term, Width::signed(8)) } else { (&number, Width::unsigned(64)) };
            self.doubt_overflow(&term, watched, sure)?;
            self.doubt_overflow(&term, &count, Width::unsigned(5))?;
            return Ok(term);
        };
        let number = self.wrap(number, width)?;
        if count.whole_number().is_some_and(|count| (0..width.bits.into()).contains(&count)) {
            let term = self.arithmetic(operation.clone(), number, count)?;
            return if operation == ShiftLeft {
                self.wrap(term, width)
            } else {
                Ok(term.of_type(SqlType::Integer(width)))
            };
        }

        let is_left = operation == ShiftLeft;
        let starts_again = matches!(self.traits().bit_width, BitWidth::OfLeft | BitWidth::OfLeftAsInt);
        let name = format!("shift({is_left}, {starts_again}, {}, {})", width.bits, width.is_signed);
        let term = self.each_row(name, Integer, &[&number, &count], move |row, _| {
            let count = match row.number(1) {
                count if starts_again => count.rem_euclid(width.bits.max(32).into()),
                count if (0..width.bits.into()).contains(&count) => count,
                _ => return Out::Number(0),
            };
            Out::Number(width.wrap(if is_left { row.number(0) << count } else { row.number(0) >> count }))
        })?;
        Ok(Term { reach: *width.range().end() as f64, ..term.of_type(SqlType::Integer(width)) })
    }
}
