//! Arithmetic on floats, and their roots, powers, logarithms and rounding.

use ColumnType::{Double, Integer, Single};
use sqlparser::ast::Expr;

use super::kernel::Out;
use super::numbers::Rounding;
use crate::column::{BadValue, Cell, ColumnType, Reading, code_of, read_float};
use crate::error::Result;
use crate::query::dialect::table::{FloatHalf, LogToBase, SingleArithmetic};
use crate::query::eval::operation::{EQUAL, GREATER, Operation};
use crate::query::terms::{Binder, Term};

/// One rounding moves a double by no more than this share of it.
pub(crate) const ROUNDOFF: f64 = f64::EPSILON / 2.0;

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let traits = binder.traits();
    let term = match (name, arguments) {
        ("sqrt", [number]) => {
            let (number, _) = binder.number(number)?;
            square_root(binder, number)?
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
    of_terms(binder, "sqrt", vec![number], |x, _| x.sqrt())
}

/// A root, a power or a logarithm of one or two arguments. `name` is the kernel's.
fn of_doubles(binder: &mut Binder, name: &str, arguments: &[&Expr], value: fn(f64, f64) -> f64) -> Result<Term> {
    let operands = arguments.iter().map(|argument| double(binder, argument)).collect::<Result<_>>()?;
    of_terms(binder, name, operands, value)
}

fn of_terms(binder: &mut Binder, name: &str, operands: Vec<Term>, value: fn(f64, f64) -> f64) -> Result<Term> {
    let traits = binder.traits();
    let is_logarithm = name == "ln" || name.starts_with("log");
    let may_differ = matches!(name, "cbrt" | "exp" | "pow") || (is_logarithm && traits.has_own_logarithms);
    if may_differ && !binder.is_answer() && operands.iter().any(|operand| operand.cell().is_none()) {
        binder.caution("a root, a power or a logarithm may have another last digit than the server's; round it");
    }
    let mut term = binder.each_float(name, Double, &Vec::from_iter(&operands), value)?;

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
    /// A number as a float of this kind.
    pub(crate) fn as_float(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        if term.kind == kind || term.kind == Single || term.cell() == Some(&Cell::Null) {
            return Ok(term.retyped(kind));
        }
        let reach = term.reach;
        let mut float = term;
        if let Some(scale) = float.kind.scale() {
            let divisor = 10_f64.powi(scale.into());
            float = self.each_word(
                format!("float({scale})"),
                Double,
                &[&float],
                move |units, _| code_of(units as f64 / divisor),
                move |units, _| Some(code_of(units as f64 / divisor).into()),
            )?;
        }
        if kind == Single {
            float = self.each_float("single", Single, &[&float], |x, _| x)?;
        }
        Ok(Term { reach, ..float })
    }

    /// The type in which two numbers meet, of which one is a float.
    pub(crate) fn common_float(&mut self, a: &Term, b: &Term) -> ColumnType {
        if a.kind == Double || b.kind == Double {
            return Double;
        }
        self.caution_without_dialect("a float of 32 bits makes what it meets one too");
        match self.traits().single_arithmetic {
            SingleArithmetic::Always => Single,
            SingleArithmetic::AmongSingles if a.kind == b.kind => Single,
            SingleArithmetic::AmongSingles | SingleArithmetic::Never => Double,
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
        let (left, mut right) = self.unify(left, right)?;
        let kind = left.kind;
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
            self.unsettle_at_multiples(&term, &right)?;
        }
        if kind == Single {
            self.loosen(&term, &Term::float(2.0 * f64::from(f32::EPSILON)), &Term::float(0.0))?;
        }
        Ok(Term { reach, ..term })
    }

    /// A copy that may lie a few roundings either way, since an engine may have computed it exactly.
    pub(crate) fn before_rounding(&mut self, term: Term) -> Result<Term> {
        if !self.is_answer() || term.cell().is_some() {
            return Ok(term);
        }
        let copy = self.step(Operation::Copy, term.kind, &[&term])?;
        self.loosen(&copy, &Term::float(8.0 * ROUNDOFF), &Term::float(0.0))?;
        Ok(copy)
    }

    pub fn round_float(&mut self, term: Term, digits: i32, mut rounding: Rounding) -> Result<Term> {
        if rounding == Rounding::HalfAway {
            self.caution_without_dialect("a float's half is rounded away from zero");
            match self.traits().float_half {
                FloatHalf::ToEven => rounding = Rounding::HalfEven,
                FloatHalf::ToEvenIfWhole if digits == 0 && !self.is_answer() => rounding = Rounding::HalfEven,
                FloatHalf::AwayAsSpelt if digits > 0 && term.kind == Double && !self.is_answer() => {
                    return self.round_spelling(&term, digits);
                }
                _ => {}
            }
        }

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
        self.each_float(format!("{}({digits})", rounding.name()), term.kind, &[&term], move |x, _| {
            let rounded = if digits < 0 { whole(x / factor) * factor } else { whole(x * factor) / factor };
            if rounded.is_finite() { rounded } else { x }
        })
    }

    /// Rounds the float's shortest spelling, so that 1.005 goes up.
    fn round_spelling(&mut self, term: &Term, digits: i32) -> Result<Term> {
        self.each_float(format!("round_spelling({digits})"), Double, &[term], move |x, _| {
            match read_float(x, f64::MANTISSA_DIGITS, digits as u8, Reading::Rounded) {
                Ok(units) => format!("{units}e-{digits}").parse().unwrap_or(x),
                Err(_) => x,
            }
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
        self.each_row(name, kind, &[&term], move |row, _| {
            read_float(row.float(0), f64::MANTISSA_DIGITS, scale, reading)
                .map_or(Out::Fault(BadValue::TooLarge), Out::Number)
        })
    }
}
