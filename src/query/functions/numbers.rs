//! Division, rounding and other functions of exact numbers.

use sqlparser::ast::Expr;

use super::kernel::Out;
use crate::column::{ColumnType, power_of_ten};
use crate::error::Result;
use crate::query::dialect::table::DecimalQuotient;
use crate::query::eval::operation::{AT_LEAST, NOT_EQUAL, Operation};
use crate::query::terms::{Binder, Term};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rounding {
    Down,
    Up,
    TowardZero,
    HalfAway,
    HalfEven,
}

impl Rounding {
    fn of_function(name: &str) -> Option<Self> {
        Some(match name {
            "floor" => Self::Down,
            "ceil" | "ceiling" => Self::Up,
            "trunc" | "truncate" => Self::TowardZero,
            "round" => Self::HalfAway,
            "bround" | "roundbankers" | "round_even" => Self::HalfEven,
            _ => return None,
        })
    }

    /// Its name in a query's identity.
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Down => "floor",
            Self::Up => "ceil",
            Self::TowardZero => "trunc",
            Self::HalfAway => "round",
            Self::HalfEven => "round_even",
        }
    }

    fn divide(self, units: i128, divisor: i128) -> i128 {
        let below = units.div_euclid(divisor);
        let rest = units.rem_euclid(divisor);
        let is_up = match self {
            Self::Down => false,
            Self::Up => rest > 0,
            Self::TowardZero => rest > 0 && units < 0,
            _ if rest != divisor - rest => rest > divisor - rest,
            Self::HalfAway => units > 0,
            Self::HalfEven => below % 2 != 0,
        };
        below + i128::from(is_up)
    }
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        (_, &[number] | &[number, _]) if let Some(rounding) = Rounding::of_function(name) => {
            round(binder, number, arguments.get(1), rounding)?
        }
        ("xor", &[left, right]) if binder.traits().xor_is_logical => {
            let left = binder.condition(left)?;
            let right = binder.condition(right)?;
            binder.compare(NOT_EQUAL, left, right)?
        }
        (_, &[left, right]) if let Some(operation) = operation_named(name) => {
            let [left, right] = two_numbers(binder, left, right)?;
            binder.arithmetic(operation, left, right)?
        }
        ("divide" | "try_divide", &[left, right]) => {
            let [left, right] = two_numbers(binder, left, right)?;
            let are_integers = left.kind == ColumnType::Integer && right.kind == ColumnType::Integer;
            if name == "divide" && are_integers && binder.traits().divide_function_truncates {
                binder.arithmetic(Operation::Divide, left, right)?
            } else {
                binder.divide(left, right)?
            }
        }
        ("pmod" | "positivemodulo", &[left, right]) => positive_remainder(binder, left, right)?,
        ("abs", &[number]) => {
            let (number, _) = binder.number(number)?;
            binder.absolute(number)?
        }
        ("negate" | "negative", &[number]) => {
            let (number, _) = binder.number(number)?;
            binder.negative(&number)?
        }
        ("sign" | "signum", &[number]) => {
            let (number, _) = binder.number(number)?;
            let sign = binder.each_word(
                "sign",
                ColumnType::Integer,
                &[&number],
                |x, _| x.signum(),
                |x, _| Some(x.signum()),
            )?;
            sign.with_fraction(binder.traits().has_numeric_results)
        }
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The operator that a function is another name for.
fn operation_named(name: &str) -> Option<Operation> {
    Some(match name {
        "plus" | "add" => Operation::Add,
        "minus" | "subtract" => Operation::Subtract,
        "multiply" => Operation::Multiply,
        "intdiv" | "div" => Operation::Divide,
        "mod" | "modulo" => Operation::Remainder,
        "bitand" => Operation::BitAnd,
        "bitor" => Operation::BitOr,
        "bitxor" | "xor" => Operation::BitXor,
        "bitshiftleft" | "shiftleft" => Operation::ShiftLeft,
        "bitshiftright" | "shiftright" => Operation::ShiftRight,
        _ => return None,
    })
}

fn two_numbers(binder: &mut Binder, left: &Expr, right: &Expr) -> Result<[Term; 2]> {
    let (left, _) = binder.number(left)?;
    let (right, _) = binder.number(right)?;
    Ok([left, right])
}

fn round(binder: &mut Binder, number: &Expr, digits: Option<&&Expr>, rounding: Rounding) -> Result<Term> {
    let digits = binder.constant_integer_or(digits, "a number of digits", 0)?.clamp(-38, 38);
    let (number, _) = binder.number(number)?;
    if number.kind.is_float() {
        return binder.round_float(number, digits, rounding);
    }
    let is_decimal =
        number.kind != ColumnType::Integer || number.may_have_fraction || binder.traits().has_numeric_results;
    Ok(binder.round_exact(number, digits, rounding)?.with_fraction(is_decimal))
}

fn positive_remainder(binder: &mut Binder, dividend: &Expr, divisor: &Expr) -> Result<Term> {
    let [dividend, divisor] = two_numbers(binder, dividend, divisor)?;
    let rest = binder.arithmetic(Operation::Remainder, dividend, divisor.clone())?;
    let is_positive = binder.compare(AT_LEAST, rest.clone(), Term::integer(0))?;
    let raised = binder.arithmetic(Operation::Add, rest.clone(), divisor.clone())?;
    let raised = binder.arithmetic(Operation::Remainder, raised, divisor)?;
    binder.choose(&is_positive, rest, raised)
}

impl Binder<'_, '_> {
    /// This serves floats too, since the integer that stands for a float has the float's sign.
    pub(crate) fn negative(&mut self, term: &Term) -> Result<Term> {
        self.step(Operation::Subtract, term.kind, &[&Term::integer(0), term])
    }

    pub(crate) fn absolute(&mut self, term: Term) -> Result<Term> {
        let negated = self.negative(&term)?;
        let is_positive = self.compare(AT_LEAST, term.clone(), Term::integer(0))?;
        self.choose(&is_positive, term, negated)
    }

    /// Rounds to so many digits after the point, or before it if `digits` is negative.
    pub(crate) fn round_exact(&mut self, term: Term, digits: i32, rounding: Rounding) -> Result<Term> {
        let dropped = i32::from(term.kind.scale().unwrap_or(0)) - digits;
        if dropped <= 0 {
            return Ok(term);
        }
        let divisor = power_of_ten(dropped as u8);
        let factor = power_of_ten(-digits.min(0) as u8).unwrap_or(0);
        let name = format!("{}({dropped}, {digits})", rounding.name());
        let kind = ColumnType::with_scale(digits.max(0) as u8);
        self.each_row(name, kind, &[&term], move |row, _| match divisor {
            Some(divisor) => Out::checked(rounding.divide(row.number(0), divisor).checked_mul(factor)),
            None => Out::Number(0),
        })
    }

    /// The operator `/`.
    pub(crate) fn divide(&mut self, left: Term, right: Term) -> Result<Term> {
        let (left, left_scale) = self.numeric(left)?;
        let (right, right_scale) = self.numeric(right)?;
        if left.kind.is_float() || right.kind.is_float() {
            return self.arithmetic(Operation::Divide, left, right);
        }

        let are_whole = left_scale + right_scale == 0;
        let are_integers = are_whole && !left.may_have_fraction && !right.may_have_fraction;
        self.divides_whole_numbers |= are_whole;
        if are_integers && self.traits().integer_division && !self.catalog.choices.keeps_fractions {
            self.caution_without_dialect("`/` divides integers toward zero, as `//` does");
            return self.arithmetic(Operation::Divide, left, right);
        }

        // An engine rounds or cuts a quotient only if its own columns are decimals, which is not known here.
        match self.traits().decimal_quotient {
            DecimalQuotient::Rounded if !are_integers => self.rounded_quotient(left, right),
            DecimalQuotient::Cut if left_scale > 0 => self.cut_quotient(left, right, right_scale),
            DecimalQuotient::OfDoubles if !self.is_answer() && !are_whole => {
                let left = self.as_float(left, ColumnType::Double)?;
                self.arithmetic(Operation::Divide, left, right)
            }
            _ => self.ratio(left, right),
        }
    }

    /// A quotient that the server may have rounded to six digits.
    fn rounded_quotient(&mut self, left: Term, right: Term) -> Result<Term> {
        if !self.is_answer() {
            self.caution("a decimal's quotient keeps all its digits, which Spark rounds; CAST the decimal to DOUBLE");
        }
        let quotient = self.ratio(left, right)?;
        self.loosen(&quotient, &Term::float(0.0), &Term::float(0.5e-6))?;
        Ok(quotient)
    }

    /// A quotient that the server may have cut to the digits that `left` has.
    fn cut_quotient(&mut self, left: Term, right: Term, right_scale: u8) -> Result<Term> {
        if !self.is_answer() {
            self.caution(
                "a decimal's quotient keeps its digits, which ClickHouse cuts off; CAST the decimal to Float64",
            );
        }
        self.may_cut_decimals = true;
        if !self.catalog.choices.cuts_decimals {
            return self.ratio(left, right);
        }

        let kind = left.kind;
        let factor = Term::integer(power_of_ten(right_scale).unwrap_or(1));
        let dividend = self.arithmetic(Operation::Multiply, left.retyped(ColumnType::Integer), factor)?;
        let units = self.arithmetic(Operation::Divide, dividend, right.retyped(ColumnType::Integer))?;
        self.as_float(units.retyped(kind), ColumnType::Double)
    }

    /// The quotient as a float. Exact numbers are brought to one scale first, so that it is rounded only once.
    pub fn ratio(&mut self, left: Term, right: Term) -> Result<Term> {
        let is_fixed_divisor = right.cell().is_some() && right.reach > 0.0;
        let reach = if is_fixed_divisor { left.reach / right.reach } else { left.reach };
        let (left, right) = self.unify(left, right)?;
        let left = self.units_as_double(left)?;
        let right = self.units_as_double(right)?;
        let quotient = self.float_arithmetic(Operation::Divide, left, right)?;
        Ok(Term { reach, ..quotient })
    }

    /// A float as it is, and an exact number without its decimal point.
    fn units_as_double(&mut self, term: Term) -> Result<Term> {
        let units = if term.kind.is_float() { term } else { term.retyped(ColumnType::Integer) };
        self.as_float(units, ColumnType::Double)
    }
}
