//! Division, rounding and other functions of exact numbers.

use sqlparser::ast::Expr;

use super::kernel::Out;
use crate::column::{ColumnType, power_of_ten};
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{AT_LEAST, Operation};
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
    pub(super) fn name(self) -> &'static str {
        ["floor", "ceil", "trunc", "round", "round_even"][self as usize]
    }

    fn divide(self, units: i128, divisor: i128) -> i128 {
        let (below, rest) = (units.div_euclid(divisor), units.rem_euclid(divisor));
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
    let rounding = match name {
        "floor" => Some(Rounding::Down),
        "ceil" | "ceiling" => Some(Rounding::Up),
        "trunc" | "truncate" => Some(Rounding::TowardZero),
        "round" => Some(Rounding::HalfAway),
        "bround" | "roundbankers" | "round_even" => Some(Rounding::HalfEven),
        _ => None,
    };
    let operation = match name {
        "plus" | "add" => Some(Operation::Add),
        "minus" | "subtract" => Some(Operation::Subtract),
        "multiply" => Some(Operation::Multiply),
        "intdiv" | "div" => Some(Operation::Divide),
        "mod" | "modulo" => Some(Operation::Remainder),
        "bitand" => Some(Operation::BitAnd),
        "bitor" => Some(Operation::BitOr),
        "bitxor" | "xor" => Some(Operation::BitXor),
        "bitshiftleft" | "shiftleft" => Some(Operation::ShiftLeft),
        "bitshiftright" | "shiftright" => Some(Operation::ShiftRight),
        _ => None,
    };
    match (name, arguments) {
        (_, &[number, ref digits @ ..]) if let (Some(rounding), ..=1) = (rounding, digits.len()) => {
            let digits = digits
                .first()
                .map_or(Ok(0), |digits| binder.constant_integer(digits, "a number of digits"))?
                .clamp(-38, 38);
            match binder.number(number)?.0 {
                term if term.kind.is_float() => binder.round_float(term, digits, rounding),
                term => {
                    let is_decimal = term.kind != ColumnType::Integer
                        || term.may_have_fraction
                        || binder.dialect() == Dialect::Postgres;
                    binder.round_exact(term, digits, rounding).map(|whole| whole.with_fraction(is_decimal))
                }
            }
        }
        ("xor", &[left, right]) if binder.dialect() == Dialect::ClickHouse => {
            let (left, right) = (binder.condition(left)?, binder.condition(right)?);
            binder.compare([true, false, true], left, right)
        }
        (_, &[left, right])
            if operation.is_some() || matches!(name, "divide" | "try_divide" | "pmod" | "positivemodulo") =>
        {
            let (left, right) = (binder.number(left)?.0, binder.number(right)?.0);
            match operation {
                Some(operation) => binder.arithmetic(operation, left, right),
                None if name == "divide"
                    && binder.dialect() == Dialect::DuckDb
                    && left.kind == ColumnType::Integer
                    && right.kind == left.kind =>
                {
                    binder.arithmetic(Operation::Divide, left, right)
                }
                None if name.ends_with("divide") => binder.divide(left, right),
                None => {
                    let rest = binder.arithmetic(Operation::Remainder, left, right.clone())?;
                    let is_positive = binder.compare(AT_LEAST, rest.clone(), Term::integer(0))?;
                    let raised = [Operation::Add, Operation::Remainder]
                        .into_iter()
                        .try_fold(rest.clone(), |term, operation| binder.arithmetic(operation, term, right.clone()))?;
                    binder.choose(&is_positive, rest, raised)
                }
            }
        }
        ("abs", &[number]) => binder.number(number).and_then(|(term, _)| binder.absolute(term)),
        ("negate" | "negative", &[number]) => binder.number(number).and_then(|(term, _)| binder.negative(&term)),
        ("sign" | "signum", &[number]) => {
            let term = binder.number(number)?.0;
            binder
                .each_word(
                    "sign",
                    ColumnType::Integer,
                    &[&term],
                    |number, _| number.signum(),
                    |number, _| Some(number.signum()),
                )
                .map(|sign| sign.with_fraction(binder.dialect() == Dialect::Postgres))
        }
        _ => return Ok(None),
    }
    .map(Some)
}

impl Binder<'_, '_> {
    /// A float's number has its sign too.
    pub(crate) fn negative(&mut self, term: &Term) -> Result<Term> {
        self.step(Operation::Subtract, term.kind, &[&Term::integer(0), term])
    }

    pub(crate) fn absolute(&mut self, term: Term) -> Result<Term> {
        let (negated, positive) = (self.negative(&term)?, self.compare(AT_LEAST, term.clone(), Term::integer(0))?);
        self.choose(&positive, term, negated)
    }

    pub(crate) fn round_exact(&mut self, term: Term, digits: i32, rounding: Rounding) -> Result<Term> {
        let dropped = i32::from(term.kind.scale().unwrap_or(0)) - digits;
        if dropped <= 0 {
            return Ok(term);
        }
        let (divisor, factor) = (power_of_ten(dropped as u8), power_of_ten(-digits.min(0) as u8).unwrap_or(0));
        let value = move |units| divisor.map_or(Some(0), |divisor| rounding.divide(units, divisor).checked_mul(factor));
        self.each_row(
            format!("{}({dropped}, {digits})", rounding.name()),
            ColumnType::with_scale(digits.max(0) as u8),
            &[&term],
            move |row, _| Out::checked(value(row.number(0))),
        )
    }

    /// The operator `/`.
    pub(crate) fn divide(&mut self, left: Term, right: Term) -> Result<Term> {
        let ((left, left_scale), (right, right_scale)) = (self.numeric(left)?, self.numeric(right)?);
        let (are_exact, are_whole) = (!left.kind.is_float() && !right.kind.is_float(), left_scale + right_scale == 0);
        let are_integers = are_whole && !left.may_have_fraction && !right.may_have_fraction;
        self.divides_whole_numbers |= are_exact && are_whole;
        match self.dialect() {
            _ if !are_exact => self.arithmetic(Operation::Divide, left, right),
            Dialect::Neutral | Dialect::Postgres if are_integers && !self.catalog.choices.keeps_fractions => {
                self.caution_without_dialect("`/` divides integers toward zero, as `//` does");
                self.arithmetic(Operation::Divide, left, right)
            }
            // These keep a decimal's quotient a decimal, but only if the server's columns are decimals too.
            Dialect::Spark if !are_integers => {
                if self.bounds.is_none() {
                    self.caution(
                        "a decimal's quotient keeps all its digits, which Spark rounds; CAST the decimal to DOUBLE",
                    );
                }
                let quotient = self.ratio(left, right)?;
                self.loosen(&quotient, &Term::float(0.0), &Term::float(0.5e-6)).map(|()| quotient)
            }
            Dialect::ClickHouse if left_scale > 0 => {
                if self.bounds.is_none() {
                    self.caution(
                        "a decimal's quotient keeps its digits, which ClickHouse cuts off; CAST the decimal to Float64",
                    );
                }
                self.may_cut_decimals = true;
                if self.catalog.choices.cuts_decimals {
                    self.cut_quotient(left, right, right_scale)
                } else {
                    self.ratio(left, right)
                }
            }
            // It rounds each side to a float first.
            Dialect::DuckDb if self.bounds.is_none() && !are_whole => {
                let left = self.as_float(left, ColumnType::Double)?;
                self.arithmetic(Operation::Divide, left, right)
            }
            _ => self.ratio(left, right),
        }
    }

    /// The quotient with no more digits than `left` has, as a float.
    fn cut_quotient(&mut self, left: Term, right: Term, right_scale: u8) -> Result<Term> {
        let kind = left.kind;
        let factor = Term::integer(power_of_ten(right_scale).unwrap_or(1));
        let dividend = self.arithmetic(Operation::Multiply, left.retyped(ColumnType::Integer), factor)?;
        let units = self.arithmetic(Operation::Divide, dividend, right.retyped(ColumnType::Integer))?;
        self.as_float(units.retyped(kind), ColumnType::Double)
    }

    /// The quotient as a float. Exact numbers are brought to one scale first, so that it is rounded only once.
    pub(super) fn ratio(&mut self, left: Term, right: Term) -> Result<Term> {
        let reach = left.reach / if right.cell().is_some() && right.reach > 0.0 { right.reach } else { 1.0 };
        let (left, right) = self.unify(left, right)?;
        let mut units = |term: Term| {
            self.as_float(
                if term.kind.is_float() { term } else { term.retyped(ColumnType::Integer) },
                ColumnType::Double,
            )
        };
        let (left, right) = (units(left)?, units(right)?);
        Ok(Term { reach, ..self.float_arithmetic(Operation::Divide, left, right)? })
    }
}
