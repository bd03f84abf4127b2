//! Arithmetic on floats, and their roots, powers, logarithms and rounding.

use ColumnType::{Double, Integer, Single};
use sqlparser::ast::Expr;

use super::kernel::Out;
use super::types::decimals::nearest_double;
use super::types::rounding::Rounding;
use crate::column::{BadValue, Cell, ColumnType, Reading, SqlType, code_of, read_float};
use crate::error::Result;
use crate::query::dialect::answers::{FloatHalf, FloatToDecimal, LogToBase, SingleArithmetic};
use crate::query::dialect::rival::Variation;
use crate::query::eval::operation::{AT_LEAST, EQUAL, GREATER, NOT_EQUAL, Operation};
use crate::query::terms::{Binder, Term};

/// One rounding moves a double by no more than this share of it.
pub(crate) const ROUNDOFF: f64 = f64::EPSILON / 2.0;

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let traits = binder.traits();
    let term = match (name, arguments) {
        ("sqrt", [number]) => {
            let (number, _) = binder.number(number)?;
            let root = square_root(binder, number.clone())?;
            in_decimals_if_asked(binder, root, &[number])?
        }
        ("cbrt", [_]) => of_doubles(binder, "cbrt", arguments, |x, _| x.cbrt())?,
        ("exp", [_]) => of_doubles(binder, "exp", arguments, |x, _| x.exp())?,
        ("pow" | "power", [_, _]) => of_doubles(binder, "pow", arguments, f64::powf)?,
        ("ln", [_]) => of_doubles(binder, "ln", arguments, |x, _| x.ln())?,
        ("log2", [_]) => of_doubles(binder, "log2", arguments, |x, _| x.log2())?,
        ("log10", [_]) => of_doubles(binder, "log10", arguments, |x, _| x.log10())?,
        ("log", [_]) => {
            binder.caution_without_dialect("log is to the base 10");
            return call(binder, if traits.log_is_natural { "ln" } else { "log10" }, arguments, Double);
        }
        ("log", [_, _]) => match traits.log_to_base {
            LogToBase::Exact => of_doubles(binder, "log_of_powers", arguments, exact_log)?,
            LogToBase::QuotientOfNaturalLogs => of_doubles(binder, "log", arguments, |base, x| x.ln() / base.ln())?,
            LogToBase::QuotientOfDecimalLogs => {
                of_doubles(binder, "log_by_ten", arguments, |base, x| x.log10() / base.log10())?
            }
        },
        ("isnan", &[number]) => {
            let number = double(binder, number)?;
            let is_nan = binder.compare(EQUAL, number, Term::float(f64::NAN))?;
            if traits.isnan_of_null_is_false {
                binder.choose(&is_nan, Term::truth(true), Term::truth(false))?
            } else {
                is_nan
            }
        }
        // Users do not write this one: splitting a query does, to seal a sum of floats.
        ("flowseal_fixed", [value, bits]) => {
            let (value, _) = binder.number(value)?;
            let bits = binder.constant_integer(bits, "a number of bits")?;
            fixed_point(binder, &value, bits)?
        }
        ("pi", []) => Term::float(std::f64::consts::PI),
        _ => return Ok(None),
    };
    Ok(Some(term))
}

fn double(binder: &mut Binder, number: &Expr) -> Result<Term> {
    let (number, _) = binder.number(number)?;
    binder.as_float(number, Double)
}

/// A logarithm that is whole for a power of the base.
fn exact_log(base: f64, x: f64) -> f64 {
    let log = x.log(base);
    if base.powf(log.round()) == x { log.round() } else { log }
}

/// A float in units of 2^-bits, rounded down. NULL gives 0.
fn fixed_point(binder: &mut Binder, value: &Term, bits: i32) -> Result<Term> {
    let factor = 2_f64.powi(bits);
    let units = binder.each_row(format!("fixed({bits})"), Integer, &[value], move |row, _| {
        let scaled = (row.float(0) * factor).floor();
        if scaled.abs() < i64::MAX as f64 { Out::Number((scaled as i64).into()) } else { Out::Fault(BadValue::Float) }
    })?;
    let is_null = binder.logic(Operation::IsNull, &[value])?;
    let units = binder.choose(&is_null, Term::integer(0), units)?;
    Ok(Term { reach: factor * value.reach.max(1.0), ..units })
}

pub(crate) fn square_root(binder: &mut Binder, number: Term) -> Result<Term> {
    let number = binder.as_float(number, Double)?;
    let root = of_terms(binder, "sqrt", vec![number.clone()], |x, _| x.sqrt())?;
    if !binder.traits().invalid_root_is_null {
        return Ok(root);
    }
    let has_root = binder.compare(AT_LEAST, number, Term::float(0.0))?;
    binder.choose(&has_root, root, Term::null())
}

/// PostgreSQL computes a function in decimals if an argument is one, and no other is a float.
fn in_decimals_if_asked(binder: &mut Binder, value: Term, arguments: &[Term]) -> Result<Term> {
    let is_float = |term: &Term| term.sql_type.is_float() || (term.kind.is_float() && !term.stands_for_decimal());
    let has_decimal = arguments.iter().any(|term| term.sql_type.is_decimal());
    if !binder.traits().has_numeric_results || !has_decimal || arguments.iter().any(is_float) {
        return Ok(value);
    }
    Ok(binder.approximate(value)?.of_type(SqlType::Decimal { precision: None, scale: None }))
}

/// A root, a power or a logarithm of one or two arguments. `name` is the kernel's.
fn of_doubles(binder: &mut Binder, name: &str, arguments: &[&Expr], value: fn(f64, f64) -> f64) -> Result<Term> {
    let mut numbers = Vec::new();
    let mut operands = Vec::new();
    for argument in arguments {
        let (number, _) = binder.number(argument)?;
        operands.push(binder.as_float(number.clone(), Double)?);
        numbers.push(number);
    }
    let term = of_terms(binder, name, operands, value)?;
    if name == "cbrt" { Ok(term) } else { in_decimals_if_asked(binder, term, &numbers) }
}

fn of_terms(binder: &mut Binder, name: &str, operands: Vec<Term>, value: fn(f64, f64) -> f64) -> Result<Term> {
    let traits = binder.traits();
    let is_logarithm = name == "ln" || name.starts_with("log");
    let mut term = binder.each_float(name, Double, &Vec::from_iter(&operands), value)?;
    if name != "sqrt" {
        // Libraries differ in the last digit, but all have the whole values of powers and logarithms.
        term = binder.nudged(term, name == "cbrt")?;
    }

    // An answer's bounds must allow for a function that has no value below zero.
    let starts_at_zero = matches!(name, "sqrt" | "ln" | "log10" | "log2");
    if starts_at_zero {
        binder.bound_from_zero(&term, &operands[0], |binder, end| binder.each_float(name, Double, &[end], value))?;
    }
    if operands.len() == 2 || (starts_at_zero && !traits.invalid_root_is_error) {
        for operand in &operands {
            binder.unsettle_at_zero(&term, operand)?;
        }
    }

    if is_logarithm && traits.invalid_log_is_null {
        for operand in &operands {
            let is_positive = binder.compare(GREATER, operand.clone(), Term::float(0.0))?;
            term = binder.choose(&is_positive, term, Term::null())?;
        }
    }
    let reach = value(operands[0].reach, operands[operands.len() - 1].reach).abs();
    Ok(Term { reach: if reach.is_finite() { reach } else { 0.0 }, ..term })
}

impl Binder<'_, '_> {
    /// A double whose last digits may differ from the engine's value.
    pub(crate) fn approximate(&mut self, term: Term) -> Result<Term> {
        self.nudged(term, true)
    }

    /// Moves a float by a few roundings, under the rivals that ask for that. An answer has bounds instead.
    fn nudged(&mut self, term: Term, moves_whole_numbers: bool) -> Result<Term> {
        let share = match self.variation() {
            Some(Variation::Less) if !self.is_answer() => -8.0 * ROUNDOFF,
            Some(Variation::More) if !self.is_answer() => 8.0 * ROUNDOFF,
            _ => return Ok(term),
        };
        let nudged =
            self.each_float(format!("nudged({share}, {moves_whole_numbers})"), term.kind, &[&term], move |x, _| {
                let is_exact = x.fract() == 0.0 && x.abs() < 1e15 && !moves_whole_numbers;
                if is_exact { x } else { x * (1.0 + share) }
            })?;
        Ok(Term { reach: term.reach, ..nudged.of_type(term.sql_type) })
    }

    /// A number that the engine has as a float becomes one here too.
    pub(crate) fn as_engine_float(&mut self, term: Term) -> Result<Term> {
        match term.sql_type {
            SqlType::Float { is_single } if self.traits().is_engine && !term.kind.is_float() => {
                self.as_float(term, if is_single { Single } else { Double })
            }
            _ => Ok(term),
        }
    }

    /// A number as a float of this kind.
    pub(crate) fn as_float(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        if term.kind == kind || term.kind == Single || term.cell() == Some(&Cell::Null) {
            return Ok(term.retyped(kind).of_type(SqlType::Unknown));
        }
        let reach = term.reach;
        let mut float = term;
        if let Some(scale) = float.kind.scale() {
            float = self.exact_as_double(&float, scale)?;
        }
        if kind == Single {
            float = self.each_float("single", Single, &[&float], |x, _| x)?;
        }
        Ok(Term { reach, ..float })
    }

    fn exact_as_double(&mut self, term: &Term, scale: u8) -> Result<Term> {
        // So many digits after the point seldom fit a double.
        if scale > 8 && self.traits().converts_decimals_exactly {
            return self.each_row(format!("nearest_float({scale})"), Double, &[term], move |row, _| {
                Out::Number(code_of(nearest_double(row.number(0), scale.into())).into())
            });
        }
        let divisor = 10_f64.powi(scale.into());
        let float = self.each_word(
            format!("float({scale})"),
            Double,
            &[term],
            move |units, _| code_of(units as f64 / divisor),
            move |units, _| Some(code_of(units as f64 / divisor).into()),
        )?;
        if scale > 0 && !self.is_answer() {
            let reason = "met a decimal with more digits than a float holds; round it first";
            self.doubt_where(&float, reason, |binder| binder.is_outside(term, -(1 << 53)..=1 << 53))?;
        }
        Ok(float)
    }

    /// The type in which two numbers meet under this rule, of which one is a float.
    pub(crate) fn common_float(&mut self, a: &Term, b: &Term, rule: SingleArithmetic) -> ColumnType {
        if a.kind == Double || b.kind == Double {
            return Double;
        }
        self.caution_without_dialect("a float of 32 bits makes what it meets one too");
        let is_short = |term: &Term| term.kind == Single || term.sql_type.width().is_some_and(|width| width.bits <= 16);
        match rule {
            SingleArithmetic::Always => Single,
            SingleArithmetic::AmongSingles if a.kind == b.kind => Single,
            SingleArithmetic::BesideShortIntegers if is_short(a) && is_short(b) => Single,
            _ => Double,
        }
    }

    /// Gives `then` in the rows where `value` is a NaN that the dialect does not order, and `otherwise` in the rest.
    pub(crate) fn if_unordered(&mut self, value: Term, then: Term, otherwise: Term) -> Result<Term> {
        if !self.traits().nan_is_unordered || !value.kind.is_float() {
            return Ok(otherwise);
        }
        let is_nan = self.compare(EQUAL, value, Term::float(f64::NAN))?;
        self.choose(&is_nan, then, otherwise)
    }

    /// The term, with NULL in the place of zero.
    pub fn unless_zero(&mut self, term: Term) -> Result<Term> {
        let is_zero = self.compare(EQUAL, term.clone(), Term::integer(0))?;
        self.choose(&is_zero, Term::null(), term)
    }

    pub(crate) fn float_arithmetic(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        let kind = self.common_float(&left, &right, self.traits().single_arithmetic);
        let left = self.coerce(left, kind)?;
        let mut right = self.coerce(right, kind)?;
        let is_fixed_divisor = right.cell().is_some() && right.reach > 0.0;
        if operation == Operation::Divide && !is_fixed_divisor && !self.traits().divides_floats_by_zero {
            right = self.unless_zero(right)?;
        }

        let operands = &[&left, &right];
        let term = match operation {
            Operation::Add => self.each_float("+", kind, operands, |a, b| a + b)?,
            Operation::Subtract => self.each_float("-", kind, operands, |a, b| a - b)?,
            Operation::Multiply => self.each_float("*", kind, operands, |a, b| a * b)?,
            Operation::Divide => self.each_float("/", kind, operands, |a, b| a / b)?,
            Operation::Remainder => self.each_float("%", kind, operands, |a, b| a % b)?,
            _ => return Err(self.mismatch(kind, "an integer")),
        };
        let reach = match operation {
            Operation::Multiply => left.reach * right.reach,
            Operation::Divide if is_fixed_divisor => left.reach / right.reach,
            Operation::Divide => left.reach,
            Operation::Remainder => right.reach,
            _ => left.reach + right.reach,
        };

        if matches!(operation, Operation::Divide | Operation::Remainder) {
            self.unsettle_at_zero(&term, &right)?;
        }
        if operation == Operation::Remainder {
            self.unsettle_at_multiples(&term, &left, &right)?;
        }
        if kind == Single {
            self.loosen(&term, &Term::float(2.0 * f64::from(f32::EPSILON)), &Term::float(0.0))?;
        }
        Ok(Term { reach, ..term })
    }

    /// Whether a float is finite, and at least this large.
    pub(super) fn is_finite_from(&mut self, float: &Term, least: f64) -> Result<Term> {
        self.each_row(format!("finite_from({least})"), ColumnType::Boolean, &[float], move |row, _| {
            Out::truth(row.float(0).is_finite() && row.float(0).abs() >= least)
        })
    }

    /// Doubts a term that ranks a float, where that is a NaN which the dialect does not order.
    pub(crate) fn doubt_unordered(&mut self, term: &Term, float: &Term) -> Result<()> {
        if !self.traits().nan_is_unordered || !float.kind.is_float() {
            return Ok(());
        }
        self.doubt_where(term, "met NaN, which has no order; filter it out", |binder| {
            binder.compare(EQUAL, float.clone(), Term::float(f64::NAN))
        })
    }

    /// flowseal has one zero. This doubts a term for which it matters whether a float is 0 or -0.
    pub(crate) fn doubt_at_zero(&mut self, term: &Term, float: &Term) -> Result<()> {
        let reason = "met a float that is 0 or -0, which the server tells apart; add 0 to it";
        self.doubt_where(term, reason, |binder| binder.compare(EQUAL, float.clone(), Term::integer(0)))
    }

    /// Doubts a term that tells values apart, where the engine does that by their bits. 0 and -0 are then two, and so
    /// are NaN and -NaN.
    pub(crate) fn doubt_of_distinct(&mut self, term: &Term, value: &Term) -> Result<()> {
        if !self.traits().groups_zeros_apart || !(value.kind.is_float() || value.sql_type.is_float()) {
            return Ok(());
        }
        self.doubt_at_zero(term, value)?;
        self.doubt_unordered(term, value)
    }

    /// A copy that may lie a few roundings either way, since an engine may have computed it exactly.
    pub(crate) fn before_rounding(&mut self, term: Term) -> Result<Term> {
        if !self.is_answer() || term.cell().is_some() {
            return Ok(term);
        }
        let copy = self.step(Operation::Copy, term.kind, &[&term])?.of_type(term.sql_type);
        self.loosen(&copy, &Term::float(8.0 * ROUNDOFF), &Term::float(0.0))?;
        Ok(copy)
    }

    pub fn round_float(&mut self, term: Term, digits: i32, mut rounding: Rounding) -> Result<Term> {
        if rounding == Rounding::HalfAway {
            self.caution_without_dialect("a float's half is rounded away from zero");
            match self.traits().float_half {
                FloatHalf::ToEven => rounding = Rounding::HalfEven,
                FloatHalf::ToEvenIfWhole if digits == 0 && !self.is_answer() => rounding = Rounding::HalfEven,
                FloatHalf::AwayAsSpelt if digits > 0 && !self.is_answer() => {
                    return self.round_spelling(&term, digits, Reading::Rounded);
                }
                FloatHalf::AwayIfReached if digits != 0 && !self.is_answer() => {
                    return self.round_true_value(term, digits);
                }
                _ => {}
            }
        }
        self.round_scaled(term, digits, rounding)
    }

    /// Rounds a half away from zero, unless only the rounding of the float's product with a power of ten has made it one.
    fn round_true_value(&mut self, term: Term, digits: i32) -> Result<Term> {
        let factor = 10_f64.powi(digits.abs());
        let rounded = self.each_float(format!("round_true_value({digits})"), term.kind, &[&term], move |x, _| {
            let size = x.abs();
            let scaled = if digits < 0 { size / factor } else { size * factor };
            // A fused multiplication gives what was lost in scaling.
            let is_short =
                || if digits < 0 { scaled.mul_add(factor, -size) > 0.0 } else { size.mul_add(factor, -scaled) < 0.0 };
            let whole = if scaled.fract() == 0.5 && is_short() { scaled.trunc() } else { scaled.round() };
            let rounded = if digits < 0 { whole * factor } else { whole / factor };
            if rounded.is_finite() { rounded.copysign(x) } else { x }
        })?;
        let reason = "met a float just short of a half, which older releases of DuckDB round up; CAST it to DECIMAL";
        self.doubt_where(&rounded, reason, |binder| {
            let older = binder.round_scaled(term, digits, Rounding::HalfAway)?;
            binder.compare(NOT_EQUAL, older, rounded.clone())
        })?;
        Ok(rounded)
    }

    /// `floor` or `ceil` of a float, as an integer of 64 bits. A float that does not fit one is an error or gives the
    /// nearest, and NaN gives 0.
    pub(super) fn round_to_long(&mut self, float: &Term, rounding: Rounding) -> Result<Term> {
        let whole = if rounding == Rounding::Down { f64::floor } else { f64::ceil };
        let long = self.each_row(format!("{}_as_long", rounding.name()), Integer, &[float], move |row, _| {
            Out::Number((whole(row.float(0)) as i64).into())
        })?;
        Ok(long.of_type(SqlType::LONG))
    }

    /// Rounds a float's product with a power of ten.
    pub(super) fn round_scaled(&mut self, term: Term, digits: i32, rounding: Rounding) -> Result<Term> {
        let whole: fn(f64) -> f64 = match rounding {
            Rounding::Down => f64::floor,
            Rounding::Up => f64::ceil,
            Rounding::TowardZero => f64::trunc,
            Rounding::HalfAway => f64::round,
            Rounding::HalfEven => f64::round_ties_even,
        };
        let is_exact = digits == 0 && !matches!(rounding, Rounding::HalfAway | Rounding::HalfEven);
        let term = if is_exact { term } else { self.before_rounding(term)? };
        let factor = 10_f64.powi(digits.abs());
        if digits != 0 && term.kind == Single && self.traits().scales_singles_as_singles {
            let factor = factor as f32;
            return self.each_float(format!("{}_single({digits})", rounding.name()), Single, &[&term], move |x, _| {
                let scaled = if digits < 0 { x as f32 / factor } else { x as f32 * factor };
                let units = whole(scaled.into()) as f32;
                let rounded = if digits < 0 { units * factor } else { units / factor };
                if rounded.is_finite() { rounded.into() } else { x }
            });
        }
        self.each_float(format!("{}({digits})", rounding.name()), term.kind, &[&term], move |x, _| {
            let rounded = if digits < 0 { whole(x / factor) * factor } else { whole(x * factor) / factor };
            if rounded.is_finite() { rounded } else { x }
        })
    }

    /// Rounds the float's shortest spelling, so that 1.005 goes up.
    pub(super) fn round_spelling(&mut self, term: &Term, digits: i32, reading: Reading) -> Result<Term> {
        let way = match reading {
            Reading::Cut => "cut",
            Reading::RoundedToEven => "even",
            _ => "round",
        };
        self.each_float(format!("{way}_spelling({digits})"), term.kind, &[term], move |x, _| {
            read_float(x, f64::MANTISSA_DIGITS, digits as u8, reading).map_or(x, |units| nearest_double(units, digits))
        })
    }

    /// A float that is cast to a decimal type, of any scale.
    pub(crate) fn float_as_decimal(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        let is_cut = self.traits().cast_to_decimal_cuts;
        let reading = if is_cut { Reading::Cut } else { Reading::Rounded };
        let scale = kind.scale().unwrap_or(0);
        let is_single = term.kind == Single;
        let way = if term.stands_for_decimal() { FloatToDecimal::Spelt } else { self.traits().float_to_decimal };
        if way == FloatToDecimal::Spelt || (way == FloatToDecimal::Scaled && !is_single && (is_cut || scale == 0)) {
            return self.float_as_exact(term, kind, reading);
        }

        let term = self.before_rounding(term)?;
        let factor = 10_f64.powi(scale.into());
        let sure_digits = if is_single { f32::DIGITS } else { f64::DIGITS } as usize;
        let name = if way == FloatToDecimal::Scaled { "scaled" } else { "sure_digits" };
        self.each_row(format!("{name}({scale}, {is_single}, {is_cut})"), kind, &[&term], move |row, _| {
            let x = row.float(0);
            let units = if way == FloatToDecimal::SureDigits {
                let sure: f64 = format!("{x:.0$e}", sure_digits - 1).parse().unwrap_or(x);
                read_float(sure, f64::MANTISSA_DIGITS, scale, reading).ok()
            } else {
                let scaled = if is_single && is_cut { f64::from(x as f32 * factor as f32) } else { x * factor };
                let whole = if is_cut { scaled.trunc() } else { scaled.round() };
                if whole.abs() < 1e38 { Some(whole as i128) } else { None }
            };
            Out::checked(units)
        })
    }

    /// A float as an integer or a decimal.
    pub(crate) fn float_as_exact(&mut self, term: Term, kind: ColumnType, mut reading: Reading) -> Result<Term> {
        let scale = kind.scale().unwrap_or(0);
        let term = if reading == Reading::Cut {
            reading = Reading::Rounded;
            self.round_float(term, scale.into(), Rounding::TowardZero)?
        } else {
            self.before_rounding(term)?
        };
        let name =
            if scale == 0 && reading == Reading::Rounded { "half_away".into() } else { format!("exact({scale})") };
        let exact = self.each_row(name, kind, &[&term], move |row, _| {
            read_float(row.float(0), f64::MANTISSA_DIGITS, scale, reading)
                .map_or(Out::Fault(BadValue::TooLarge), Out::Number)
        })?;
        let reason = "met a float with more digits than it is sure of; round it first";
        self.doubt_where(&exact, reason, |binder| binder.is_outside(&exact, -(1 << 53)..=1 << 53))?;
        Ok(exact)
    }
}
