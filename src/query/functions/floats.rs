//! Floats, and the statistics that an answer computes from exact sums.

use ColumnType::{Double, Integer, Single};
use sqlparser::ast::Expr;

use super::kernel::Out;
use super::numbers::Rounding;
use crate::column::{Cell, ColumnType, Misfit, Reading, code_of, read_float};
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{EQUAL, Operation};
use crate::query::terms::{Binder, Term};

/// One rounding moves a double by no more than this share of it.
const ROUNDOFF: f64 = f64::EPSILON / 2.0;

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let (is_natural, is_spark) = (binder.dialect().is_clickhouse_or_spark(), binder.dialect() == Dialect::Spark);
    let (own, value): (_, fn(f64, f64) -> f64) = match (name, arguments.len()) {
        ("sqrt", 1) => ("sqrt", |x, _| x.sqrt()),
        ("cbrt", 1) => ("cbrt", |x, _| x.cbrt()),
        ("exp", 1) => ("exp", |x, _| x.exp()),
        ("ln", 1) => ("ln", |x, _| x.ln()),
        ("log", 1) if is_natural => ("ln", |x, _| x.ln()),
        ("log" | "log10", 1) => ("log10", |x, _| x.log10()),
        ("log2", 1) => ("log2", |x, _| x.log2()),
        ("log", 2) if is_natural => ("log", |base, x| x.ln() / base.ln()),
        ("log", 2) if binder.dialect() == Dialect::DuckDb => ("log_by_ten", |base, x| x.log10() / base.log10()),
        // PostgreSQL computes it in decimals, so a power of the base gives a whole number.
        ("log", 2) => ("log_of_powers", |base, x| {
            Some(x.log(base).round()).filter(|&whole| base.powf(whole) == x).unwrap_or(x.log(base))
        }),
        ("pow" | "power", 2) => ("pow", f64::powf),
        ("isnan", 1) => {
            let term = binder.number(arguments[0]).and_then(|(term, _)| binder.as_float(term, Double))?;
            let is_nan = binder.compare(EQUAL, term, Term::float(f64::NAN))?;
            // Spark's is false for NULL.
            return if is_spark { binder.choose(&is_nan, Term::truth(true), Term::truth(false)) } else { Ok(is_nan) }
                .map(Some);
        }
        ("pi", 0) => return Ok(Some(Term::float(std::f64::consts::PI))),
        _ if name.starts_with("flowseal_") => {
            let terms = arguments.iter().map(|argument| Ok(binder.number(argument)?.0)).collect::<Result<Vec<_>>>()?;
            return statistic(binder, name, &terms);
        }
        _ => return Ok(None),
    };
    if name == "log" && arguments.len() == 1 {
        binder.caution_without_dialect("log is to the base 10");
    }
    let terms = arguments
        .iter()
        .map(|argument| binder.number(argument).and_then(|(term, _)| binder.as_float(term, Double)))
        .collect::<Result<Vec<_>>>()?;
    if (matches!(own, "cbrt" | "exp" | "pow") || (is_spark && own != "sqrt"))
        && binder.bounds.is_none()
        && terms.iter().any(|term| term.cell().is_none())
    {
        binder.caution("a root, a power or a logarithm may have another last digit than the server's; round it");
    }
    let reach = value(terms[0].reach, terms.last().map_or(0.0, |term| term.reach)).abs();
    let mut term = binder.each_float(own, Double, &Vec::from_iter(&terms), value)?;
    if let ("sqrt" | "ln" | "log10" | "log2", [operand]) = (own, &terms[..]) {
        binder.bound_from_zero(&term, operand, |binder, end| binder.each_float(own, Double, &[end], value))?;
    }
    // For a root or a logarithm below zero, these two give an error where the others give NaN.
    let may_be_nan = !matches!(binder.dialect(), Dialect::DuckDb | Dialect::Postgres);
    for operand in terms.iter().filter(|_| terms.len() == 2 || (may_be_nan && !matches!(own, "cbrt" | "exp"))) {
        binder.unsettle_at_zero(&term, operand)?;
    }
    for operand in terms.iter().filter(|_| own.starts_with('l') && is_spark) {
        let is_positive = binder.compare([false, false, true], operand.clone(), Term::float(0.0))?;
        term = binder.choose(&is_positive, term, Term::null())?;
    }
    Ok(Some(Term { reach: if reach.is_finite() { reach } else { 0.0 }, ..term }))
}

/// What a split query writes for itself. Seals store these names.
fn statistic(binder: &mut Binder, name: &str, terms: &[Term]) -> Result<Option<Term>> {
    let whole = |term: &Term| if let Some(&Cell::Number(number)) = term.cell() { number as i32 } else { 0 };
    match (name, terms) {
        ("flowseal_fixed", [value, bits]) => {
            let (bits, factor) = (whole(bits), 2_f64.powi(whole(bits)));
            let fixed = binder.each_row(format!("fixed({bits})"), Integer, &[value], move |row, _| {
                match (row.float(0) * factor).floor() {
                    scaled if scaled.abs() < i64::MAX as f64 => Out::Number((scaled as i64).into()),
                    _ => Out::Fault(Misfit::Float),
                }
            })?;
            let is_null = binder.logic(Operation::IsNull, &[value])?;
            Ok(Term { reach: factor * value.reach.max(1.0), ..binder.choose(&is_null, Term::integer(0), fixed)? })
        }
        // With hidden bands, the sum comes as a float that has its bounds already.
        ("flowseal_sum", [sum, ..]) if sum.kind.is_float() => binder.prefer_zero(sum.clone()),
        // Without them, each value lost less than a unit, and the server rounded once for each that it added.
        ("flowseal_sum", [units, count, bits, precision]) => {
            let unit = Term::float(0.5_f64.powi(whole(bits)));
            let (sum, lost) = (
                binder.arithmetic(Operation::Multiply, units.clone(), unit.clone())?,
                binder.arithmetic(Operation::Multiply, count.clone(), unit)?,
            );
            let share =
                binder.arithmetic(Operation::Multiply, count.clone(), Term::float(0.5_f64.powi(whole(precision))))?;
            binder
                .bound(&sum, |binder, [low, high]| Ok([low, binder.arithmetic(Operation::Add, high, lost.clone())?]))?;
            let sum = binder.prefer_zero(sum)?;
            binder.loosen(&sum, &share, &lost).map(|()| sum)
        }
        ("flowseal_total", [sum, _]) if binder.catalog.choices.nothing_is_zero => Ok(sum.clone()),
        ("flowseal_total", [sum, count]) => binder
            .compare(EQUAL, count.clone(), Term::integer(0))
            .and_then(|is_empty| binder.choose(&is_empty, Term::null(), sum.clone())),
        ("flowseal_mean", [sum, count]) => {
            let count = binder.unless_zero(count.clone())?;
            let mean = binder.ratio(sum.clone(), count)?;
            match sum.kind.scale() {
                Some(scale) if binder.dialect() == Dialect::Spark && (scale > 0 || sum.may_have_fraction) => binder
                    .loosen(&mean, &Term::float(0.0), &Term::float(0.5 * 0.1_f64.powi(i32::from(scale) + 4)))
                    .map(|()| mean),
                _ => Ok(mean),
            }
        }
        ("flowseal_comoment", [count, x, y, products]) => binder.comoment(count, [x, y], products),
        ("flowseal_between", [low, high, share]) => binder.interpolate(low, high, share),
        _ => return Ok(None),
    }
    .map(Some)
}

impl Binder<'_, '_> {
    pub(crate) fn as_float(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        if term.kind == kind || term.kind == Single || term.cell() == Some(&Cell::Null) {
            return Ok(term.retyped(kind));
        }
        let (reach, scale) = (term.reach, term.kind.scale());
        let double = match scale {
            Some(scale) => {
                let divisor = 10_f64.powi(scale.into());
                self.each_word(
                    format!("float({scale})"),
                    Double,
                    &[&term],
                    move |units, _| code_of(units as f64 / divisor),
                    move |units, _| Some(code_of(units as f64 / divisor).into()),
                )?
            }
            None => term,
        };
        let float = if kind == Single { self.each_float("single", Single, &[&double], |x, _| x)? } else { double };
        Ok(Term { reach, ..float })
    }

    /// The type in which two numbers meet, of which one is a float.
    pub(crate) fn common_float(&mut self, a: &Term, b: &Term) -> ColumnType {
        let other = if a.kind == Single {
            b.kind
        } else if b.kind == Single {
            a.kind
        } else {
            Double
        };
        if other != Double {
            self.caution_without_dialect("a float of 32 bits makes what it meets one too");
        }
        match (self.dialect(), other) {
            (_, Double) | (Dialect::ClickHouse, _) => Double,
            (_, Single) | (Dialect::Neutral | Dialect::DuckDb, _) => Single,
            _ => Double,
        }
    }

    /// To ClickHouse, NaN is neither less than, equal to, nor greater than anything. The others take it for the greatest.
    pub(crate) fn if_unordered(&mut self, value: Term, then: Term, otherwise: Term) -> Result<Term> {
        if self.dialect() != Dialect::ClickHouse || !value.kind.is_float() {
            return Ok(otherwise);
        }
        let is_nan = self.compare(EQUAL, value, Term::float(f64::NAN))?;
        self.choose(&is_nan, then, otherwise)
    }

    /// The value that lies this share of the way from `low` to `high`.
    fn part_way(&mut self, low: Term, high: Term, share: &Term) -> Result<Term> {
        let gap = self.arithmetic(Operation::Subtract, high, low.clone())?;
        let part = self.arithmetic(Operation::Multiply, gap, share.clone())?;
        self.arithmetic(Operation::Add, low, part)
    }

    /// A quantile between two values, as a float.
    fn interpolate(&mut self, low: &Term, high: &Term, share: &Term) -> Result<Term> {
        let [wide_low, wide_high] = [low, high].map(|end| self.as_float(end.clone(), Double));
        let value = self.part_way(wide_low?, wide_high?, share)?;
        if low.kind == Single {
            self.loosen(&value, &Term::float(f32::EPSILON.into()), &Term::float(0.0))?;
        }
        let scale = low.kind.scale().unwrap_or(0);
        if scale == 0 || !matches!(self.dialect(), Dialect::DuckDb | Dialect::ClickHouse) {
            return Ok(value);
        }
        self.may_cut_decimals = true;
        if !self.catalog.choices.cuts_decimals {
            return Ok(value);
        }
        // These two compute a quantile of decimals in doubles, and cut it. Doubles hold quarters exactly. With any
        // other share, they may fall just short of a last digit.
        let exact = self.part_way(low.clone(), high.clone(), share)?;
        let exact = self.round_exact(exact, scale.into(), Rounding::TowardZero)?;
        let exact = self.as_float(exact, Double)?;
        let rough = self.round_float(value, scale.into(), Rounding::TowardZero)?;
        let quarters = self.arithmetic(Operation::Multiply, share.clone(), Term::integer(4))?;
        let rest = self.arithmetic(Operation::Remainder, quarters, Term::integer(1))?;
        let is_quarter = self.compare(EQUAL, rest, Term::integer(0))?;
        self.choose(&is_quarter, exact, rough)
    }

    fn unless_zero(&mut self, term: Term) -> Result<Term> {
        let is_zero = self.compare(EQUAL, term.clone(), Term::integer(0))?;
        self.choose(&is_zero, Term::null(), term)
    }

    pub(crate) fn float_arithmetic(&mut self, operation: Operation, left: Term, right: Term) -> Result<Term> {
        let (left, mut right) = self.unify(left, right)?;
        let (kind, is_fixed) = (left.kind, right.cell().is_some() && right.reach > 0.0);
        if operation == Operation::Divide
            && !is_fixed
            && !matches!(self.dialect(), Dialect::DuckDb | Dialect::ClickHouse)
        {
            right = self.unless_zero(right)?;
        }
        let operands = &[&left, &right];
        let (reach, term) = match operation {
            Operation::Add => (left.reach + right.reach, self.each_float("+", kind, operands, |a, b| a + b)?),
            Operation::Subtract => (left.reach + right.reach, self.each_float("-", kind, operands, |a, b| a - b)?),
            Operation::Multiply => (left.reach * right.reach, self.each_float("*", kind, operands, |a, b| a * b)?),
            Operation::Divide => (
                left.reach / if is_fixed { right.reach } else { 1.0 },
                self.each_float("/", kind, operands, |a, b| a / b)?,
            ),
            Operation::Remainder => (right.reach, self.each_float("%", kind, operands, |a, b| a % b)?),
            _ => return Err(self.mismatch(kind, "an integer")),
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
        if self.bounds.is_none() || term.cell().is_some() {
            return Ok(term);
        }
        let copy = self.step(Operation::Copy, term.kind, &[&term])?;
        self.loosen(&copy, &Term::float(8.0 * ROUNDOFF), &Term::float(0.0)).map(|()| copy)
    }

    pub(super) fn round_float(&mut self, term: Term, digits: i32, mut rounding: Rounding) -> Result<Term> {
        if rounding == Rounding::HalfAway {
            self.caution_without_dialect("a float's half is rounded away from zero");
            // PostgreSQL rounds to digits only as a NUMERIC.
            if self.dialect() == Dialect::ClickHouse
                || (self.dialect() == Dialect::Postgres && digits == 0 && self.bounds.is_none())
            {
                rounding = Rounding::HalfEven;
            }
        }
        if self.dialect() == Dialect::Spark
            && self.bounds.is_none()
            && term.kind == Double
            && rounding == Rounding::HalfAway
            && digits > 0
        {
            // It rounds the shortest spelling, so that 1.005 goes up.
            return self.each_float(format!("round_spelling({digits})"), Double, &[&term], move |x, _| {
                let units = read_float(x, f64::MANTISSA_DIGITS, digits as u8, Reading::Rounded);
                units.ok().and_then(|units| format!("{units}e-{digits}").parse().ok()).unwrap_or(x)
            });
        }
        let whole = [f64::floor, f64::ceil, f64::trunc, f64::round, f64::round_ties_even][rounding as usize];
        let is_exact = digits == 0 && !matches!(rounding, Rounding::HalfAway | Rounding::HalfEven);
        let (term, factor) = (if is_exact { term } else { self.before_rounding(term)? }, 10_f64.powi(digits.abs()));
        let value = move |x: f64| if digits < 0 { whole(x / factor) * factor } else { whole(x * factor) / factor };
        self.each_float(format!("{}({digits})", rounding.name()), term.kind, &[&term], move |x, _| {
            Some(value(x)).filter(|rounded| rounded.is_finite()).unwrap_or(x)
        })
    }

    pub(crate) fn float_as_exact(&mut self, term: Term, kind: ColumnType, reading: Reading) -> Result<Term> {
        let scale = kind.scale().unwrap_or(0);
        let (term, reading) = match reading {
            Reading::Cut => (self.round_float(term, scale.into(), Rounding::TowardZero)?, Reading::Rounded),
            _ => (self.before_rounding(term)?, reading),
        };
        let name =
            if scale == 0 && reading == Reading::Rounded { "half_away".into() } else { format!("exact({scale})") };
        self.each_row(name, kind, &[&term], move |row, _| {
            read_float(row.float(0), f64::MANTISSA_DIGITS, scale, reading)
                .map_or(Out::Fault(Misfit::TooLarge), Out::Number)
        })
    }

    /// Σxy − Σx·Σy / n. With Σx = qn + r and Σy = sn + t that is (Σxy − q·Σy − rs) − rt / n, so that the large parts
    /// cancel as integers.
    fn comoment(&mut self, count: &Term, [x, y]: [&Term; 2], products: &Term) -> Result<Term> {
        use Operation::{Divide, Multiply, Remainder, Subtract};
        let count = self.unless_zero(count.clone())?;
        let (wide_x, wide_y) = (self.as_float(x.clone(), Double)?, self.as_float(y.clone(), Double)?);
        let expected = self.arithmetic(Multiply, wide_x, wide_y).and_then(|both| self.ratio(both, count.clone()))?;
        let moment = match products.kind.scale() {
            None => {
                self.arithmetic(Subtract, products.clone(), expected.clone()).and_then(|own| self.prefer_zero(own))?
            }
            Some(scale) => {
                let mut apply = |operation, a: &Term, b: &Term| {
                    self.arithmetic(operation, a.clone().retyped(Integer), b.clone().retyped(Integer))
                };
                let (q, r, s, t) = (
                    apply(Divide, x, &count)?,
                    apply(Remainder, x, &count)?,
                    apply(Divide, y, &count)?,
                    apply(Remainder, y, &count)?,
                );
                let (first, second, small) =
                    (apply(Multiply, &q, y)?, apply(Multiply, &r, &s)?, apply(Multiply, &r, &t)?);
                let large = apply(Subtract, products, &first).and_then(|rest| apply(Subtract, &rest, &second))?;
                let units =
                    self.ratio(small, count.clone()).and_then(|small| self.arithmetic(Subtract, large, small))?;
                self.arithmetic(Divide, units, Term::float(10_f64.powi(scale.into())))?
            }
        };
        // ClickHouse subtracts the two large sums as floats. The others lose only about the root of that.
        let size = self.absolute(expected)?;
        let lost = match self.dialect() {
            Dialect::ClickHouse => size,
            _ if products.kind.is_float() => size,
            _ => self.each_float("mean_size", Double, &[&size, &moment], |size, moment| {
                ((size + moment.abs()) * moment.abs().max(1.0)).sqrt()
            })?,
        };
        let share = self.arithmetic(Multiply, count, Term::float(4.0 * ROUNDOFF))?;
        let amount = self.arithmetic(Multiply, lost, share.clone())?;
        self.loosen(&moment, &share, &amount).map(|()| moment)
    }
}
