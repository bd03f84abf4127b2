//! The precisions and scales of decimals, and their quotients.
//!
//! Where an engine fixes a quotient's scale, the quotient is a decimal here too. Where the scale depends on the values,
//! or on types that are not known, it is a double that stands for the decimal.

use ColumnType::{Double, Integer};

use super::rounding::Rounding;
use crate::column::{ColumnType, MAX_SCALE, Reading, SqlType, Width, code_of, power_of_ten};
use crate::error::Result;
use crate::query::dialect::answers::{DecimalQuotient, RoundedScale};
use crate::query::eval::operation::{NOT_EQUAL, Operation};
use crate::query::functions::kernel::Out;
use crate::query::terms::{Binder, Term};

/// Spark keeps at least so many digits after the point when it rounds.
const LEAST_KEPT_SCALE: u8 = 6;
pub(super) const OF_UNKNOWN_PRECISION: &str =
    "is rounded by the precisions of its decimals, which the input does not declare; CAST them to the server's types";

/// A number's type, taken as a decimal.
#[derive(Clone, Copy)]
pub(crate) struct Digits {
    pub precision: Option<u8>,
    pub scale: Option<u8>,
}

impl Digits {
    /// The digits before the point.
    pub fn whole(self) -> Option<u8> {
        Some(self.precision?.saturating_sub(self.scale?))
    }
}

/// `None` for a float, and for a number with a point that may be one.
pub(crate) fn digits_of(term: &Term) -> Option<Digits> {
    let precision = match term.sql_type {
        SqlType::Decimal { precision, scale } => return Some(Digits { precision, scale }),
        _ if term.kind.scale() != Some(0) || term.sql_type.is_float() => return None,
        _ if let Some(number) = term.whole_number() => Some(digit_count(number).max(1)),
        SqlType::Integer(width) if width.bits == 64 => Some(20),
        SqlType::Integer(width) => Some(digit_count(*width.range().end())),
        _ => None,
    };
    Some(Digits { precision, scale: Some(0) })
}

fn digit_count(units: i128) -> u8 {
    units.unsigned_abs().checked_ilog10().map_or(0, |log| log as u8 + 1)
}

/// The precision and the scale that hold every value of an operation, which may be over 38.
fn exact_digits(operation: &Operation, left: Digits, right: Digits) -> Digits {
    let scales = left.scale.zip(right.scale);
    let wholes = left.whole().zip(right.whole());
    let (whole, scale) = match operation {
        Operation::Multiply => (wholes.map(|(a, b)| a + b + 1), scales.map(|(a, b)| a.saturating_add(b))),
        Operation::Remainder => (wholes.map(|(a, b)| a.min(b)), scales.map(|(a, b)| a.max(b))),
        _ => (wholes.map(|(a, b)| a.max(b) + 1), scales.map(|(a, b)| a.max(b))),
    };
    Digits { precision: whole.zip(scale).map(|(whole, scale)| whole.saturating_add(scale)), scale }
}

/// The precision and the scale to which Spark cuts a type down.
fn within_38_digits(precision: u8, scale: u8) -> (u8, u8) {
    if precision <= 38 {
        return (precision, scale);
    }
    (38, scale.saturating_sub(precision - 38).max(scale.min(LEAST_KEPT_SCALE)))
}

/// `dividend * 10^shift / divisor`, cut or else rounded away from zero. `None` is an overflow.
fn scaled_quotient(dividend: i128, divisor: i128, shift: i32, is_cut: bool) -> Option<i128> {
    let sign = dividend.signum() * divisor.signum();
    let mut divisor = divisor.unsigned_abs();
    if shift < 0 {
        divisor = divisor.checked_mul(10_u128.checked_pow(shift.unsigned_abs())?)?;
    }
    let mut quotient = dividend.unsigned_abs() / divisor;
    let mut rest = dividend.unsigned_abs() % divisor;
    // Long division, by as many digits at a time as there is room for.
    let mut digits = shift.max(0).unsigned_abs();
    while digits > 0 {
        let step = digits.min(37_u32.saturating_sub(divisor.ilog10()).max(1));
        let factor = 10_u128.pow(step);
        let raised = rest.checked_mul(factor)?;
        quotient = quotient.checked_mul(factor)?.checked_add(raised / divisor)?;
        rest = raised % divisor;
        digits -= step;
    }
    let is_up = !is_cut && rest >= divisor - rest;
    Some(sign * i128::try_from(quotient.checked_add(is_up.into())?).ok()?)
}

/// The double that is nearest to a decimal.
pub(crate) fn nearest_double(units: i128, scale: i32) -> f64 {
    // Both numbers are then exact as doubles, so only their quotient is rounded.
    if units.unsigned_abs() < 1 << 53 && (0..=22).contains(&scale) {
        return units as f64 / 10_f64.powi(scale);
    }
    format!("{units}e{}", -scale).parse().unwrap_or(f64::NAN)
}

/// The place and the value of a decimal's first group of four digits, as PostgreSQL stores it.
fn leading_group(units: i128, scale: u8) -> (i32, u128) {
    let Some(log) = units.unsigned_abs().checked_ilog10() else { return (0, 0) };
    let place = (log as i32 - i32::from(scale)).div_euclid(4);
    let digits_after = 4 * place + i32::from(scale);
    let power = 10_u128.pow(digits_after.unsigned_abs());
    (place, if digits_after < 0 { units.unsigned_abs() * power } else { units.unsigned_abs() / power })
}

/// The scale that gives a quotient at least 16 significant digits, by PostgreSQL's estimate of its size.
fn significant_scale(dividend: (i128, u8), divisor: (i128, u8)) -> i32 {
    let (dividend_place, dividend_group) = leading_group(dividend.0, dividend.1);
    let (divisor_place, divisor_group) = leading_group(divisor.0, divisor.1);
    16 - 4 * (dividend_place - divisor_place - i32::from(dividend_group <= divisor_group))
}

/// MySQL computes in words of nine digits, and makes room in them for four more than both sides have.
fn scale_in_words(left: u8, right: u8) -> i32 {
    let words = |digits: u8| u32::from(digits).div_ceil(9);
    9 * (words(left) + words(right)).max(words(left.saturating_add(right).saturating_add(4))) as i32
}

fn scale_of(term: &Term) -> u8 {
    term.kind.scale().unwrap_or(0)
}

/// The digits that the engine has after the point, which may be more than are needed.
fn shown_scale(term: &Term) -> u8 {
    digits_of(term).and_then(|digits| digits.scale).unwrap_or(scale_of(term))
}

impl Binder<'_, '_> {
    /// Gives the exact result of an operation the engine's type, and rounds it if the engine does.
    pub(crate) fn as_decimal_result(&mut self, operation: &Operation, sides: [&Term; 2], term: Term) -> Result<Term> {
        let [Some(left), Some(right)] = sides.map(digits_of) else { return Ok(term) };
        if !sides.iter().any(|side| side.sql_type.is_decimal()) {
            return Ok(term);
        }
        let Digits { precision, scale } = exact_digits(operation, left, right);
        if !self.traits().rounds_long_decimals {
            let precision = self.capped_precision(operation, sides);
            return Ok(term.of_type(SqlType::Decimal { precision, scale }));
        }
        if let Some((precision, scale)) = precision.zip(scale) {
            let (kept_precision, kept_scale) = within_38_digits(precision, scale);
            if kept_scale == scale {
                return Ok(term.of_type(SqlType::decimal(kept_precision, scale)));
            }
            return self.rounded_to_type(term, kept_precision, kept_scale);
        }
        if scale.is_none_or(|scale| scale > LEAST_KEPT_SCALE) {
            self.allow_rounding(&term)?;
            return Ok(term.of_type(SqlType::Decimal { precision: None, scale: None }));
        }
        Ok(term.of_type(SqlType::Decimal { precision, scale }))
    }

    /// The precision of an operation's result, in an engine that caps it.
    fn capped_precision(&self, operation: &Operation, sides: [&Term; 2]) -> Option<u8> {
        if !self.traits().caps_precisions {
            return None;
        }
        let left = self.declared_digits(sides[0])?;
        let right = self.declared_digits(sides[1])?;
        let needed = match operation {
            Operation::Multiply => left.precision? + right.precision?,
            Operation::Remainder => left.whole()?.max(right.whole()?) + left.scale?.max(right.scale?),
            _ => exact_digits(operation, left, right).precision?,
        };
        let are_short = left.precision?.max(right.precision?) <= 18 && scale_of(sides[0]) + scale_of(sides[1]) < 18;
        Some(needed.min(if are_short { 18 } else { 38 }))
    }

    /// The digits of a number's type, whatever its value. An integer of the stream has 64 bits unless more is known.
    pub(super) fn declared_digits(&self, term: &Term) -> Option<Digits> {
        let width = match term.sql_type {
            SqlType::Integer(width) => width,
            SqlType::Unknown if term.kind == Integer && !self.is_answer() => Width::LONG,
            _ => return digits_of(term),
        };
        Some(Digits { precision: Some(digit_count(*width.range().end()).min(38)), scale: Some(0) })
    }

    /// Allows for the engine's rounding of a decimal to six digits or more.
    fn allow_rounding(&mut self, term: &Term) -> Result<()> {
        if self.is_answer() && term.kind.is_float() {
            return self.loosen(term, &Term::float(0.0), &Term::float(0.5e-6));
        }
        self.doubt_where(term, OF_UNKNOWN_PRECISION, |binder| {
            let rounded = binder.round_decimal(term.clone(), LEAST_KEPT_SCALE.into(), Rounding::HalfAway)?;
            binder.compare(NOT_EQUAL, rounded, term.clone())
        })
    }

    pub(crate) fn rounded_to_type(&mut self, term: Term, precision: u8, scale: u8) -> Result<Term> {
        let rounded = self.round_decimal(term, scale.into(), Rounding::HalfAway)?;
        Ok(rounded.of_type(SqlType::decimal(precision, scale)).with_fraction(true))
    }

    /// Rounds an exact number, or a double that stands for one.
    pub(crate) fn round_decimal(&mut self, term: Term, digits: i32, rounding: Rounding) -> Result<Term> {
        if !term.kind.is_float() {
            return self.round_exact(term, digits, rounding);
        }
        if self.is_answer() || (digits == 0 && matches!(rounding, Rounding::Down | Rounding::Up | Rounding::TowardZero))
        {
            return self.round_scaled(term, digits, rounding);
        }
        match (rounding, digits) {
            (Rounding::HalfAway, 1..) => self.round_spelling(&term, digits, Reading::Rounded),
            (Rounding::HalfEven, 1..) => self.round_spelling(&term, digits, Reading::RoundedToEven),
            (Rounding::TowardZero, 1..) => self.round_spelling(&term, digits, Reading::Cut),
            _ => self.round_scaled(term, digits, rounding),
        }
    }

    /// The type of a decimal once it is rounded.
    pub(crate) fn type_of_rounded(&self, precision: Option<u8>, scale: Option<u8>, digits: i32) -> SqlType {
        let asked = digits.clamp(0, MAX_SCALE.into()) as u8;
        let rounded = match self.traits().rounded_scale {
            RoundedScale::Unchanged => return SqlType::Decimal { precision, scale },
            RoundedScale::Digits => Some(asked),
            RoundedScale::AtMostDigits if asked == 0 => Some(0),
            RoundedScale::AtMostDigits => scale.map(|scale| scale.min(asked)),
        };
        if self.traits().caps_precisions {
            return SqlType::Decimal { precision, scale: rounded };
        }
        let whole = Digits { precision, scale }.whole();
        let precision = whole.zip(rounded).map(|(whole, scale)| (whole + 1 + scale).min(38));
        SqlType::Decimal { precision, scale: rounded }
    }

    /// The operator `/`.
    pub(crate) fn divide(&mut self, left: Term, right: Term) -> Result<Term> {
        let (left, _) = self.numeric(left)?;
        let (right, _) = self.numeric(right)?;
        let left = self.as_engine_float(left)?;
        let right = self.as_engine_float(right)?;
        if left.kind.is_float() || right.kind.is_float() {
            let quotient = self.arithmetic(Operation::Divide, left.clone(), right.clone())?;
            if right.kind.is_float() && self.traits().divides_floats_by_zero && !self.is_answer() {
                self.doubt_at_zero(&quotient, &right)?;
            }
            return match digits_of(&left).and(digits_of(&right)) {
                Some(_) => self.standing_for_quotient(quotient, &left, &right),
                None => self.with_fixed_digits(quotient, [&left, &right]),
            };
        }

        let are_whole = scale_of(&left) + scale_of(&right) == 0;
        let are_integers = are_whole && !left.may_have_fraction && !right.may_have_fraction;
        self.divides_whole_numbers |= are_whole;
        if are_integers && self.traits().integer_division && !self.catalog.choices.keeps_fractions {
            self.caution_without_dialect("`/` divides integers toward zero, as `//` does");
            return self.operate_on_integers(Operation::Divide, left, right);
        }

        // Without a declared type, a number with a point may be a float to the server.
        let are_exact = digits_of(&left).is_some() && digits_of(&right).is_some();
        let has_decimal = left.sql_type.is_decimal() || right.sql_type.is_decimal();
        match self.traits().decimal_quotient {
            DecimalQuotient::Cut if has_decimal && are_exact => self.cut_quotient(left, right),
            DecimalQuotient::Cut if scale_of(&left) > 0 && self.is_answer() => self.quotient_cut_or_not(left, right),
            DecimalQuotient::Rounded if !are_integers => self.rounded_quotient(left, right),
            DecimalQuotient::Significant if are_exact && !self.is_answer() => self.significant_quotient(left, right),
            DecimalQuotient::FourMoreDigits if are_exact => self.quotient_in_words(left, right),
            DecimalQuotient::Significant if are_exact => {
                Ok(self.ratio(left, right)?.of_type(SqlType::Decimal { precision: None, scale: None }))
            }
            DecimalQuotient::OfDoubles if !self.is_answer() && !are_whole => {
                let left = self.as_float(left, Double)?;
                self.arithmetic(Operation::Divide, left, right)
            }
            _ => self.ratio(left, right),
        }
    }

    /// Gives the type to a double that stands for the quotient of two decimals.
    fn standing_for_quotient(&mut self, quotient: Term, left: &Term, right: &Term) -> Result<Term> {
        let quotient = self.approximate(quotient)?;
        let scale = match self.traits().decimal_quotient {
            DecimalQuotient::FourMoreDigits => {
                digits_of(left).and_then(|left| left.scale).map(|scale| (scale + 4).min(30))
            }
            DecimalQuotient::Rounded => match self.type_of_rounded_quotient(left, right) {
                Some((precision, scale)) => return self.rounded_to_type(quotient, precision, scale),
                None => {
                    self.allow_rounding(&quotient)?;
                    None
                }
            },
            _ => None,
        };
        Ok(quotient.of_type(SqlType::Decimal { precision: None, scale }))
    }

    /// The quotient as a decimal of this scale. It is NULL for a divisor of zero.
    fn exact_quotient(&mut self, left: &Term, right: &Term, scale: u8, is_cut: bool) -> Result<Term> {
        let shift = i32::from(scale) + i32::from(scale_of(right)) - i32::from(scale_of(left));
        let name = format!("quotient({shift}, {is_cut})");
        let quotient =
            self.each_row(name, ColumnType::with_scale(scale), &[left, right], move |row, _| match row.number(1) {
                0 => Out::Null,
                divisor => Out::checked(scaled_quotient(row.number(0), divisor, shift, is_cut)),
            })?;
        self.unsettle_at_zero(&quotient, right)?;
        Ok(Term { reach: reach_of_quotient(left, right), ..quotient })
    }

    /// The nearest double to a quotient, whose scale follows from the units of its two sides.
    fn quotient_as_double(
        &mut self,
        name: String,
        [left, right]: [&Term; 2],
        is_cut: bool,
        scale_for: impl Fn(i128, i128) -> i32 + Send + Sync + 'static,
    ) -> Result<Term> {
        let shift = i32::from(scale_of(right)) - i32::from(scale_of(left));
        let quotient = self.each_row(name, Double, &[left, right], move |row, _| {
            let [dividend, divisor] = [0, 1].map(|side| row.number(side));
            if divisor == 0 {
                return Out::Null;
            }
            let scale = scale_for(dividend, divisor);
            let value = match scaled_quotient(dividend, divisor, scale + shift, is_cut) {
                Some(units) => nearest_double(units, scale),
                None => dividend as f64 / divisor as f64 * 10_f64.powi(shift),
            };
            Out::Number(code_of(value).into())
        })?;
        self.unsettle_at_zero(&quotient, right)?;
        Ok(Term { reach: reach_of_quotient(left, right), ..quotient })
    }

    fn cut_quotient(&mut self, left: Term, right: Term) -> Result<Term> {
        let scale = shown_scale(if left.sql_type.is_decimal() { &left } else { &right });
        let quotient = self.exact_quotient(&left, &right, scale, true)?;
        Ok(quotient.of_type(SqlType::Decimal { precision: None, scale: Some(scale) }))
    }

    /// In an answer, a quotient that the server cuts if its column is a decimal, which is not known.
    fn quotient_cut_or_not(&mut self, left: Term, right: Term) -> Result<Term> {
        self.may_cut_decimals = true;
        if !self.catalog.choices.cuts_decimals {
            return self.ratio(left, right);
        }
        let quotient = self.exact_quotient(&left, &right, scale_of(&left), true)?;
        self.as_float(quotient, Double)
    }

    fn type_of_rounded_quotient(&self, left: &Term, right: &Term) -> Option<(u8, u8)> {
        let [left, right] = [digits_of(left)?, digits_of(right)?];
        let scale = (left.scale? + right.precision? + 1).max(LEAST_KEPT_SCALE);
        Some(within_38_digits(left.whole()? + right.scale? + scale, scale))
    }

    fn rounded_quotient(&mut self, left: Term, right: Term) -> Result<Term> {
        let Some((precision, scale)) = self.type_of_rounded_quotient(&left, &right) else {
            let is_decimal = digits_of(&left).is_some() && digits_of(&right).is_some();
            let quotient = self.ratio(left, right)?;
            self.allow_rounding(&quotient)?;
            let sql_type =
                if is_decimal { SqlType::Decimal { precision: None, scale: None } } else { SqlType::Unknown };
            return Ok(quotient.of_type(sql_type));
        };
        let quotient = self.exact_quotient(&left, &right, scale, false)?;
        Ok(quotient.of_type(SqlType::decimal(precision, scale)))
    }

    fn significant_quotient(&mut self, left: Term, right: Term) -> Result<Term> {
        let [left_scale, right_scale] = [&left, &right].map(scale_of);
        let least = shown_scale(&left).max(shown_scale(&right));
        let name = format!("significant_quotient({left_scale}, {right_scale}, {least})");
        let quotient = self.quotient_as_double(name, [&left, &right], false, move |dividend, divisor| {
            significant_scale((dividend, left_scale), (divisor, right_scale)).max(least.into())
        })?;
        Ok(quotient.of_type(SqlType::Decimal { precision: None, scale: None }))
    }

    pub(crate) fn quotient_in_words(&mut self, left: Term, right: Term) -> Result<Term> {
        let scale = scale_in_words(shown_scale(&left), shown_scale(&right));
        let name = format!("quotient_in_words({}, {}, {scale})", scale_of(&left), scale_of(&right));
        let quotient = self.quotient_as_double(name, [&left, &right], true, move |_, _| scale)?;
        let shown = digits_of(&left).and_then(|left| left.scale).map(|scale| (scale + 4).min(30));
        Ok(quotient.of_type(SqlType::Decimal { precision: None, scale: shown }))
    }

    /// The quotient as a float. Exact numbers are brought to one scale first, so that it is rounded only once.
    pub fn ratio(&mut self, left: Term, right: Term) -> Result<Term> {
        let reach = reach_of_quotient(&left, &right);
        let (left, right) = self.unify(left, right)?;
        let left = self.units_as_double(left)?;
        let right = self.units_as_double(right)?;
        let quotient = self.float_arithmetic(Operation::Divide, left, right)?;
        Ok(Term { reach, ..quotient })
    }

    /// A float as it is, and an exact number without its decimal point.
    fn units_as_double(&mut self, term: Term) -> Result<Term> {
        let units = if term.kind.is_float() { term } else { term.retyped(Integer).of_type(SqlType::Unknown) };
        self.as_float(units, Double)
    }

    /// The type of the `SUM` of these values.
    pub fn type_of_total(&self, value: SqlType) -> SqlType {
        let traits = self.traits();
        match value {
            SqlType::Integer(width) if traits.sums_wrap => {
                SqlType::Integer(Width { bits: width.bits.max(64), ..width })
            }
            SqlType::Integer(_) if traits.rounds_long_decimals => SqlType::LONG,
            SqlType::Decimal { scale, .. } if traits.caps_precisions => SqlType::Decimal { precision: Some(38), scale },
            SqlType::Decimal { precision, scale } => {
                SqlType::Decimal { precision: precision.map(|digits| (digits + 10).min(38)), scale }
            }
            SqlType::Float { is_single } => SqlType::Float { is_single: is_single && traits.sums_singles_as_singles },
            _ => SqlType::Unknown,
        }
    }

    /// The nearest value of a decimal type.
    pub(crate) fn clamp_to_precision(&mut self, term: Term, precision: u8) -> Result<Term> {
        let Some(most) = power_of_ten(precision).map(|power| power - 1) else { return Ok(term) };
        if self.is_foreign() {
            let reason = "met a number that the type cannot hold, where MySQL takes the nearest; seal with --dialect";
            self.doubt_where(&term, reason, |binder| binder.is_outside(&term, -most..=most))?;
            return Ok(term);
        }
        self.each_row(format!("clamp({precision})"), term.kind, &[&term], move |row, _| {
            Out::Number(row.number(0).clamp(-most, most))
        })
    }
}

fn reach_of_quotient(left: &Term, right: &Term) -> f64 {
    let is_fixed_divisor = right.cell().is_some() && right.reach > 0.0;
    if is_fixed_divisor { left.reach / right.reach } else { left.reach }
}

#[test]
fn long_division_has_the_digits_of_plain_division() {
    for (dividend, divisor) in [(2, 3), (-7, 2), (1, -8), (0, 5), (123_456_789, 997)] {
        for shift in 0..25 {
            let scaled = dividend * 10_i128.pow(shift);
            assert_eq!(scaled_quotient(dividend, divisor, shift as i32, true), Some(scaled / divisor));
            let rounded = (2 * scaled / divisor + (scaled * divisor).signum()) / 2;
            assert_eq!(scaled_quotient(dividend, divisor, shift as i32, false), Some(rounded));
        }
    }
    assert_eq!(scaled_quotient(10_i128.pow(30), 3 * 10_i128.pow(30), 20, true), Some(10_i128.pow(20) / 3));
    assert_eq!(scaled_quotient(i128::MAX, 1, 1, true), None);
}
