//! Arithmetic as a query writes it, rounding, and other functions of exact numbers.

use sqlparser::ast::Expr;

use super::kernel::Out;
use super::types::decimals::digits_of;
use super::types::rounding::Rounding;
use crate::column::{ColumnType, SqlType, Width, power_of_ten};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::type_names::Target;
use crate::query::eval::operation::{AT_LEAST, EQUAL, NOT_EQUAL, Operation};
use crate::query::terms::{Binder, Term};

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
            binder.operate(operation, left, right)?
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
            let number = binder.widened_for_function(number)?;
            let sql_type = match number.sql_type {
                SqlType::Integer(width) if binder.traits().widens_and_wraps => {
                    SqlType::Integer(Width::unsigned(width.bits))
                }
                other => other,
            };
            binder.absolute(number)?.of_type(sql_type)
        }
        ("negate" | "negative", &[number]) => {
            let (number, _) = binder.number(number)?;
            binder.minus(&number)?
        }
        ("sign" | "signum", &[number]) => sign(binder, number)?,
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
    let has_digits = digits.is_some();
    let digits = binder.constant_integer_or(digits, "a number of digits", 0)?.clamp(-38, 38);
    let (number, _) = binder.number(number)?;
    let traits = binder.traits();
    // PostgreSQL rounds only doubles and decimals.
    let number = if number.kind == ColumnType::Single && traits.has_numeric_results {
        binder.as_float(number, ColumnType::Double)?
    } else {
        binder.widened_for_function(number)?
    };
    let stays_whole =
        number.kind == ColumnType::Integer && !(traits.limits_rounded_floats && binder.variation().is_some());
    let mut number = if stays_whole { number } else { binder.as_engine_float(number)? };
    let is_float = number.kind.is_float() && !number.stands_for_decimal();
    let gives_exact_number = traits.floors_floats_to_integers && matches!(rounding, Rounding::Down | Rounding::Up);
    match (is_float, gives_exact_number, has_digits) {
        (true, true, true) => number = binder.convert_to(number, Target::decimal(Some(30), 15))?,
        (true, true, false) => return binder.round_to_long(&number, rounding),
        (true, false, _) => return round_float(binder, number, digits, rounding),
        (false, true, false) if number.sql_type.is_float() => number.sql_type = SqlType::LONG,
        (false, ..) => {}
    }
    let sql_type = match number.sql_type {
        SqlType::Decimal { precision, scale } => binder.type_of_rounded(precision, scale, digits),
        _ if number.kind != ColumnType::Integer || !traits.has_numeric_results || number.may_have_fraction => {
            number.sql_type
        }
        _ if has_digits => binder.type_of_rounded(None, Some(0), digits),
        _ => SqlType::DOUBLE,
    };
    let is_decimal = number.kind != ColumnType::Integer || number.may_have_fraction || traits.has_numeric_results;
    let rounded = binder.round_decimal(number.clone(), digits, rounding)?.of_type(sql_type).with_fraction(is_decimal);
    match sql_type.width() {
        Some(width) if digits < 0 => binder.fit_to_width(rounded, SqlType::DOUBLE, width),
        _ => Ok(rounded),
    }
}

fn round_float(binder: &mut Binder, float: Term, digits: i32, rounding: Rounding) -> Result<Term> {
    let rounded = binder.round_float(float.clone(), digits, rounding)?;
    if !binder.traits().limits_rounded_floats {
        return Ok(rounded);
    }
    let reason = "met a float of over 17 digits, which MariaDB cuts short when it rounds; filter it out";
    binder.doubt_where(&rounded, reason, |binder| binder.is_finite_from(&float, 1e17))?;
    Ok(rounded.of_type(SqlType::DOUBLE))
}

fn sign(binder: &mut Binder, number: &Expr) -> Result<Term> {
    let traits = binder.traits();
    let (number, _) = binder.number(number)?;
    let sign = binder.each_word("sign", ColumnType::Integer, &[&number], |x, _| x.signum(), |x, _| Some(x.signum()))?;
    if number.kind.is_float() {
        binder.doubt_where(&sign, "met NaN, whose sign engines differ on; filter it out", |binder| {
            binder.compare(EQUAL, number.clone(), Term::float(f64::NAN))
        })?;
    }
    let sql_type = match number.sql_type {
        SqlType::Decimal { .. } if traits.has_numeric_results => SqlType::Decimal { precision: None, scale: Some(0) },
        _ if traits.sign_is_float => SqlType::DOUBLE,
        _ => SqlType::Integer(Width::signed(8)),
    };
    Ok(sign.of_type(sql_type).with_fraction(traits.has_numeric_results))
}

fn positive_remainder(binder: &mut Binder, dividend: &Expr, divisor: &Expr) -> Result<Term> {
    let [dividend, divisor] = two_numbers(binder, dividend, divisor)?;
    let rest = binder.operate(Operation::Remainder, dividend, divisor.clone())?;
    let is_positive = binder.compare(AT_LEAST, rest.clone(), Term::integer(0))?;
    let raised = binder.arithmetic(Operation::Add, rest.clone(), divisor.clone())?;
    let raised = binder.arithmetic(Operation::Remainder, raised, divisor)?;
    let sql_type = rest.sql_type;
    Ok(binder.choose(&is_positive, rest, raised)?.of_type(sql_type))
}

impl Binder<'_, '_> {
    pub(crate) fn negative(&mut self, term: &Term) -> Result<Term> {
        let negative = self.step(Operation::Subtract, term.kind, &[&Term::integer(0), term])?;
        if !term.kind.is_float() {
            return Ok(negative);
        }
        // The integer that stands for a float has the float's sign, but NaN has none. The identity is as for integers.
        let float = self.each_float("negative", term.kind, &[term], |x, _| -x)?;
        Ok(if float.cell().is_some() { float } else { Term { operand: float.operand, ..negative } })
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

    /// The query's own `-x`.
    pub(crate) fn minus(&mut self, term: &Term) -> Result<Term> {
        if term.sql_type.width().is_some() {
            return self.negate_integer(term);
        }
        let term = self.widened_for_function(term.clone())?;
        Ok(self.negative(&term)?.of_type(term.sql_type))
    }

    fn widened_for_function(&mut self, number: Term) -> Result<Term> {
        if number.kind == ColumnType::Single && self.traits().functions_widen_singles {
            return self.as_float(number, ColumnType::Double);
        }
        Ok(number)
    }

    /// An operator of the query's, other than `/`, with the engine's types and its limits.
    pub(crate) fn operate(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        if let Some(term) = self.time_arithmetic(&operation, &left, &right)? {
            return Ok(term);
        }
        let (left, _) = self.numeric(left)?;
        let (right, _) = self.numeric(right)?;
        let are_whole = left.kind == ColumnType::Integer && right.kind == ColumnType::Integer;
        if left.sql_type.is_float() || right.sql_type.is_float() {
            if are_whole {
                return self.operate_on_whole_floats(operation, left, right);
            }
            let left = self.as_engine_float(left)?;
            let right = self.as_engine_float(right)?;
            let term = self.arithmetic(operation, left.clone(), right.clone())?;
            return self.with_fixed_digits(term, [&left, &right]);
        }
        if are_whole && !left.sql_type.is_decimal() && !right.sql_type.is_decimal() {
            return self.operate_on_integers(operation, left, right);
        }

        let [left_scale, right_scale] = [&left, &right].map(|side| digits_of(side).and_then(|digits| digits.scale));
        if operation == Operation::Remainder
            && self.traits().remainder_ignores_scales
            && left_scale.zip(right_scale).is_some_and(|(left, right)| left != right)
        {
            return Err(Error::query(format!(
                "in {}, ClickHouse would take the remainder without the decimal points; CAST both sides to one type",
                quoted(&self.source)
            )));
        }
        let mut term = self.arithmetic(operation.clone(), left.clone(), right.clone())?;
        if term.kind.is_float() && digits_of(&left).and(digits_of(&right)).is_some() {
            term = self.approximate(term)?;
            if operation == Operation::Remainder && left.kind.is_float() {
                let reason = "takes the remainder of a quotient with over 15 digits; round the quotient first";
                self.doubt_where(&term, reason, |binder| binder.is_finite_from(&left, 1e15))?;
            }
        }
        if operation == Operation::Divide {
            return Ok(term);
        }
        self.as_decimal_result(&operation, [&left, &right], term)
    }

    /// Whole floats give whole floats, which are exact while they are small.
    fn operate_on_whole_floats(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        let sql_type = self.type_of_choice(&left, &right);
        let term = self.arithmetic(operation, left, right)?;
        let bits = if sql_type == SqlType::DOUBLE { f64::MANTISSA_DIGITS } else { f32::MANTISSA_DIGITS };
        let reason = "met a float too large to be exact; CAST its operands to DOUBLE, or to BIGINT";
        self.doubt_where(&term, reason, |binder| binder.is_outside(&term, -(1 << bits)..=1 << bits))?;
        Ok(term.of_type(sql_type))
    }
}
