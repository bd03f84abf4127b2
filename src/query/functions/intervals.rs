//! Adding to dates and times, and the time between two.

use ColumnType::{Date, Integer, Timestamp};
use sqlparser::ast::{self, BinaryOperator as Binary, Expr};

use super::calendar::{date_of, days_of, unit_named};
use super::kernel::Out;
use crate::column::{Cell, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND, Reading, parse_cell, parse_duration};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::Operation;
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::terms::{Binder, Term};

/// Months and nanoseconds.
type Length = (i128, i128);

fn length_of(unit: &str) -> Option<Length> {
    Some(match &unit_named(unit)[..] {
        "year" => (12, 0),
        "quarter" => (3, 0),
        "month" => (1, 0),
        unit => (0, parse_duration(&format!("1 {unit}"))?),
    })
}

/// `1 year 2 months`, `1.5 hours`, `3 days 04:00:00` or `90m`.
fn parse_length(text: &str) -> Option<Length> {
    let (mut words, mut sum) = (text.split_whitespace(), (0, 0));
    while let Some(word) = words.next() {
        let (digits, unit) = word.split_at(word.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(word.len()));
        let (months, nanos) = match parse_cell(digits.as_bytes(), ColumnType::Decimal(9), Reading::Exact) {
            Ok(Cell::Number(count)) => {
                let (months, nanos) = length_of(if unit.is_empty() { words.next()? } else { unit })?;
                (
                    Some(count.checked_mul(months)?).filter(|months| months % NANOS_PER_SECOND == 0)?
                        / NANOS_PER_SECOND,
                    count.checked_mul(nanos)? / NANOS_PER_SECOND,
                )
            }
            _ => (0, parse_duration(word)?),
        };
        sum = (sum.0 + months, sum.1 + nanos);
    }
    Some(sum)
}

/// A day that the month lacks becomes its last.
fn add_months(nanos: i128, months: i128) -> Option<i128> {
    let later = date_of(nanos.div_euclid(NANOS_PER_DAY))?
        .checked_add(jiff::Span::new().try_months(i64::try_from(months).ok()?).ok()?)
        .ok()?;
    Some(days_of(later) * NANOS_PER_DAY + nanos.rem_euclid(NANOS_PER_DAY))
}

/// By the days of the month, so the 31st is not a month before the 29th. The end's day counts only if it is whole.
fn months_as_in_java(start: i128, end: i128) -> Option<i128> {
    let first = start.div_euclid(NANOS_PER_DAY);
    let place = |day| {
        date_of(day).map(|date| (i128::from(date.year()) * 12 + i128::from(date.month())) * 32 + i128::from(date.day()))
    };
    Some((place(first + (end - start) / NANOS_PER_DAY)? - place(first)?) / 32)
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let sign = if name.contains("sub") { -1 } else { 1 };
    let by = |binder: &mut Binder, time: &Expr, count: &Expr, length: Length| {
        let count = binder.typed(count, Integer)?;
        binder.shift_on_clocks(time, count, (sign * length.0, sign * length.1), true)
    };
    match (name, arguments) {
        ("date_add" | "dateadd" | "date_sub" | "datesub", &[time, length]) => {
            match binder.shifted(time, length, sign)? {
                Some(term) => Ok(term),
                None => by(binder, time, length, (0, NANOS_PER_DAY)).and_then(|later| binder.convert(later, Date)),
            }
        }
        ("date_add" | "dateadd" | "timestampadd" | "timestamp_add", &[unit, count, time])
            if let Some(length) = length_of(&binder.unit(unit)?) =>
        {
            by(binder, time, count, length)
        }
        ("add_months", &[time, count]) => by(binder, time, count, (1, 0)).and_then(|later| binder.convert(later, Date)),
        (_, &[time, count])
            if let Some(length) = name
                .strip_prefix("add")
                .or(name.strip_prefix("subtract"))
                .filter(|unit| unit.len() > 3)
                .and_then(length_of) =>
        {
            by(binder, time, count, length)
        }
        ("datediff" | "date_diff", &[end, start]) => binder.between("day", start, end, false),
        ("datediff" | "date_diff" | "timestampdiff" | "date_sub" | "datesub" | "age", &[unit, start, end]) => {
            let is_whole = sign < 0 || name == "age" || binder.dialect() == Dialect::Spark;
            binder.unit(unit).and_then(|unit| binder.between(&unit, start, end, is_whole))
        }
        _ => return Ok(None),
    }
    .map(Some)
}

impl Binder<'_, '_> {
    /// A count of some length, if the expression is an interval.
    fn interval(&mut self, expression: &Expr) -> Result<Option<(Term, Length)>> {
        let (value, unit) = match bare(expression) {
            Expr::Interval(ast::Interval {
                value,
                leading_field,
                leading_precision: _,
                last_field: None,
                fractional_seconds_precision: _,
            }) => (&**value, leading_field.as_ref().map(ToString::to_string)),
            Expr::Cast { expr, data_type: ast::DataType::Interval { .. }, .. } => (&**expr, None),
            Expr::Function(call)
                if let (name, Ok(&[count])) = (name_of(call), arguments(call).as_deref())
                    && let Some(unit) = name
                        .strip_prefix("tointerval")
                        .or(name.strip_prefix("to_").filter(|unit| unit.ends_with('s'))) =>
            {
                (count, Some(unit.into()))
            }
            Expr::BinaryOp { left, op: Binary::Multiply, right } => {
                for (factor, interval) in [(left, right), (right, left)] {
                    if let Some((count, length)) = self.interval(interval)? {
                        let factor = self.typed(factor, Integer)?;
                        return Ok(Some((self.arithmetic(Operation::Multiply, count, factor)?, length)));
                    }
                }
                return Ok(None);
            }
            _ => return Ok(None),
        };
        let count = self.bind(value, Integer)?;
        let found = match (count.text(), &unit) {
            // Engines drop the fraction here, though not in `'1.5 days'`.
            (Some(text), Some(unit)) if text.contains('.') && unit_named(unit) != "second" => None,
            (Some(text), _) => parse_length(&format!("{text} {}", unit.as_deref().unwrap_or_default()))
                .map(|length| (Term::integer(1), length)),
            (None, Some(unit)) if count.kind == Integer => length_of(unit).map(|length| (count, length)),
            _ => None,
        };
        found.map(Some).ok_or_else(|| {
            Error::query(format!(
                "{} is no interval that is known; write one such as INTERVAL '90 days'",
                quoted(expression.to_string())
            ))
        })
    }

    pub(super) fn constant_interval(&mut self, expression: &Expr) -> Option<Length> {
        match self.interval(expression).ok()? {
            Some((count, (months, nanos))) if let Some(&Cell::Number(count)) = count.cell() => {
                count.checked_mul(months).zip(count.checked_mul(nanos))
            }
            _ => parse_length(self.bind(expression, ColumnType::Text).ok()?.text()?),
        }
    }

    /// `None` unless `interval` is one.
    pub(super) fn shifted(&mut self, time: &Expr, interval: &Expr, sign: i128) -> Result<Option<Term>> {
        let Some((count, (months, nanos))) = self.interval(interval)? else { return Ok(None) };
        // In `'24 hours'` the count is part of the length.
        let has_short_unit = count.cell().is_some()
            && ["hour", "min", "sec"].iter().any(|unit| interval.to_string().to_ascii_lowercase().contains(unit));
        self.shift_on_clocks(time, count, (sign * months, sign * nanos), !has_short_unit).map(Some)
    }

    /// In a zone, a day or a month later is the same time on the clocks, but 24 hours later need not be.
    fn shift_on_clocks(&mut self, time: &Expr, count: Term, length: Length, may_be_days: bool) -> Result<Term> {
        match self.zoned(time, None)? {
            time if may_be_days && length.1 % NANOS_PER_DAY == 0 => {
                self.on_clocks(time, |binder, local| binder.shift(local, count, length))
            }
            time => self.shift(time.0, count, length),
        }
    }

    /// A date stays one under whole days.
    fn shift(&mut self, time: Term, count: Term, (months, nanos): Length) -> Result<Term> {
        let (is_date, mut instant) = (time.kind == Date && nanos % NANOS_PER_DAY == 0, self.coerce(time, Timestamp)?);
        if months != 0 {
            let months = self.arithmetic(Operation::Multiply, count.clone(), Term::integer(months))?;
            instant = self.each_row("add_months", Timestamp, &[&instant, &months], |row, _| {
                Out::checked(add_months(row.number(0), row.number(1)))
            })?;
        }
        if nanos != 0 {
            let nanos = self.arithmetic(Operation::Multiply, count, Term::integer(nanos))?;
            let sum = self.step(Operation::Add, Integer, &[&instant, &nanos])?;
            instant = self.step(Operation::Instant(0), Timestamp, &[&sum])?;
        }
        if is_date { self.convert(instant, Date) } else { Ok(instant) }
    }

    /// `None` unless an operand is a date or a time.
    pub(crate) fn time_arithmetic(&mut self, operation: &Operation, left: &Term, right: &Term) -> Result<Option<Term>> {
        let (sign, is_clickhouse) =
            (if *operation == Operation::Add { 1 } else { -1 }, self.dialect() == Dialect::ClickHouse);
        match (operation, left.kind, right.kind) {
            (Operation::Add | Operation::Subtract, Date, Integer) => {
                self.shift(left.clone(), right.clone(), (0, sign * NANOS_PER_DAY))
            }
            (Operation::Add | Operation::Subtract, Timestamp, Integer) if is_clickhouse => {
                self.shift(left.clone(), right.clone(), (0, sign * NANOS_PER_SECOND))
            }
            (Operation::Add, Integer, Date) => self.shift(right.clone(), left.clone(), (0, NANOS_PER_DAY)),
            (Operation::Subtract, Date, Date) => self.step(Operation::Subtract, Integer, &[left, right]),
            (Operation::Subtract, Timestamp, Timestamp) if is_clickhouse => {
                self.step(Operation::Subtract, ColumnType::Decimal(9), &[left, right])
            }
            (Operation::Subtract, Timestamp, Timestamp) => Err(Error::query(format!(
                "{} gives an interval, which is no type of column; write extract(epoch FROM a - b), or date_diff",
                quoted(&self.source)
            ))),
            _ => return Ok(None),
        }
        .map(Some)
    }

    /// The difference of two instants is taken as the instant that long after 1970.
    pub(super) fn instant_or_span(&mut self, expression: &Expr) -> Result<Term> {
        let Expr::BinaryOp { left, op: Binary::Minus, right } = bare(expression) else {
            return self.instant(expression);
        };
        if self.interval(right)?.is_some() || self.bind(right, Timestamp)?.kind == Integer {
            return self.instant(expression);
        }
        if !self.source.to_ascii_lowercase().contains("epoch") {
            return self.instant(expression);
        }
        let [left, right] = [left, right].map(|side| self.instant(side).and_then(|time| self.coerce(time, Timestamp)));
        self.step(Operation::Subtract, Timestamp, &[&left?, &right?])
    }

    /// The whole units that fit between two times, or else the starts of units that lie between them.
    fn between(&mut self, unit: &str, start: &Expr, end: &Expr, is_whole: bool) -> Result<Term> {
        let (months, nanos) = length_of(unit).ok_or_else(|| {
            Error::query(format!("{} needs a unit from 'microsecond' to 'year'", quoted(&self.source)))
        })?;
        let is_whole = is_whole || (unit == "week" && self.dialect() != Dialect::ClickHouse);
        let [start, end] = [start, end].map(|side| {
            let time = self.instant(side).and_then(|time| self.coerce(time, Timestamp))?;
            let time = if nanos % NANOS_PER_DAY == 0 { self.on_its_clocks(side, time)? } else { time };
            match (is_whole, unit) {
                (false, _) => self.truncate(unit, time),
                (true, "week") if self.dialect() != Dialect::Spark => self.truncate("day", time),
                _ => Ok(time),
            }
        });
        let (start, end) = (start?, end?);
        if months == 0 {
            let gap = self.step(Operation::Subtract, Integer, &[&end, &start])?;
            return self.arithmetic(Operation::Divide, gap, Term::integer(nanos));
        }
        if is_whole && self.dialect() == Dialect::Spark {
            return self.each_row(format!("java_months({months})"), Integer, &[&start, &end], move |row, _| {
                Out::checked(months_as_in_java(row.number(0), row.number(1)).map(|whole| whole / months))
            });
        }
        self.each_row(format!("months_between({months})"), Integer, &[&start, &end], move |row, _| {
            let (first, last) = (row.number(0).min(row.number(1)), row.number(0).max(row.number(1)));
            let month = |nanos: i128| {
                date_of(nanos.div_euclid(NANOS_PER_DAY))
                    .map(|date| i128::from(date.year()) * 12 + i128::from(date.month()))
            };
            let whole = month(last)
                .zip(month(first))
                .and_then(|(to, from)| Some(to - from - i128::from(add_months(first, to - from)? > last)));
            Out::checked(whole.map(|whole| whole / months * (row.number(1) - row.number(0)).signum()))
        })
    }
}
