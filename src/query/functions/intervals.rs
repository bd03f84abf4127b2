//! Adding to dates and times, and the time between two.
//!
//! No column has the type of an interval. One is bound where it is used, as a count of some constant [`Length`].

use ColumnType::{Date, Integer, Timestamp};
use sqlparser::ast::{self, BinaryOperator as Binary, Expr};

use super::date_parts::{date_of, days_of, unit_named};
use super::kernel::Out;
use crate::column::{
    Cell, Clock, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND, Reading, SqlType, Width, parse_cell, parse_duration,
};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::answers::DateDiff;
use crate::query::eval::operation::Operation;
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::terms::{Binder, Term};

/// A length of time. Months are kept apart, since they differ in their days.
#[derive(Clone, Copy, Default)]
pub(super) struct Length {
    pub months: i128,
    pub nanos: i128,
}

impl Length {
    const SECOND: Self = Self { months: 0, nanos: NANOS_PER_SECOND };
    const DAY: Self = Self { months: 0, nanos: NANOS_PER_DAY };
    const MONTH: Self = Self { months: 1, nanos: 0 };

    fn of_unit(unit: &str) -> Option<Self> {
        Some(match &unit_named(unit)[..] {
            "year" => Self { months: 12, nanos: 0 },
            "quarter" => Self { months: 3, nanos: 0 },
            "month" => Self::MONTH,
            unit => Self { months: 0, nanos: parse_duration(&format!("1 {unit}"))? },
        })
    }

    /// Reads text such as `1 year 2 months`, `1.5 hours`, `3 days 04:00:00` or `90m`.
    fn parse(text: &str) -> Option<Self> {
        const BILLION: i128 = 1_000_000_000;
        let mut words = text.split_whitespace();
        let mut sum = Self::default();
        while let Some(word) = words.next() {
            let (digits, unit) = word.split_at(word.find(|c: char| c.is_ascii_alphabetic()).unwrap_or(word.len()));
            let count = parse_cell(digits.as_bytes(), ColumnType::Decimal(9), Reading::Exact);
            let Ok(Cell::Number(billionths)) = count else {
                sum.nanos += parse_duration(word)?;
                continue;
            };
            let unit = if unit.is_empty() { words.next()? } else { unit };
            let scaled = Self::of_unit(unit)?.times(billionths)?;
            if scaled.months % BILLION != 0 {
                return None;
            }
            sum.months += scaled.months / BILLION;
            sum.nanos += scaled.nanos / BILLION;
        }
        Some(sum)
    }

    fn times(self, count: i128) -> Option<Self> {
        Some(Self { months: count.checked_mul(self.months)?, nanos: count.checked_mul(self.nanos)? })
    }

    /// `sign` is 1 or -1.
    fn signed(self, sign: i128) -> Self {
        Self { months: sign * self.months, nanos: sign * self.nanos }
    }

    fn is_whole_days(self) -> bool {
        self.nanos % NANOS_PER_DAY == 0
    }
}

struct Interval {
    count: Term,
    length: Length,
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let sign = if name.contains("sub") { -1 } else { 1 };
    let add = |binder: &mut Binder, time: &Expr, count: &Expr, length: Length| {
        let count = binder.typed(count, Integer)?;
        add_on_clocks(binder, time, Interval { count, length: length.signed(sign) }, true)
    };
    let term = match (name, arguments) {
        ("date_add" | "dateadd" | "date_sub" | "datesub", &[time, length]) => {
            if let Some(later) = binder.shifted(time, length, sign)? {
                return Ok(Some(later));
            }
            let later = add(binder, time, length, Length::DAY)?;
            binder.convert(later, Date)?.of_type(SqlType::Unknown)
        }
        ("date_add" | "dateadd" | "timestampadd" | "timestamp_add", &[unit, count, time])
            if let Some(length) = Length::of_unit(&binder.unit(unit)?) =>
        {
            add(binder, time, count, length)?
        }
        ("add_months", &[time, count]) => {
            let later = add(binder, time, count, Length::MONTH)?;
            binder.convert(later, Date)?.of_type(SqlType::Unknown)
        }
        (_, &[time, count]) if let Some(length) = length_in_name(name) => add(binder, time, count, length)?,
        ("datediff" | "date_diff", &[end, start]) => {
            between(binder, "day", start, end, false)?.of_type(SqlType::Integer(Width::signed(32)))
        }
        ("datediff" | "date_diff" | "timestampdiff" | "date_sub" | "datesub" | "age", &[unit, start, end]) => {
            let is_whole = sign < 0 || name == "age" || binder.traits().date_diff == DateDiff::WholeUnits;
            let unit = binder.unit(unit)?;
            let count = between(binder, &unit, start, end, is_whole)?;
            if binder.traits().times_keep_zones && binder.zoned(start, None)?.zone != binder.zoned(end, None)?.zone {
                let reason = "counts between times of different zones; give both one zone with toTimeZone";
                binder.doubt_where(&count, reason, |binder| binder.is_present(&count))?;
            }
            count.of_type(SqlType::LONG)
        }
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The unit of a function such as `addDays` or `subtractHours`, where it is not abbreviated.
fn length_in_name(name: &str) -> Option<Length> {
    let unit = name.strip_prefix("add").or(name.strip_prefix("subtract"))?;
    if unit.len() > 3 { Length::of_unit(unit) } else { None }
}

/// The unit of a function such as `toIntervalDay` or `to_days`.
fn unit_of_constructor(name: &str) -> Option<&str> {
    name.strip_prefix("tointerval").or(name.strip_prefix("to_").filter(|unit| unit.ends_with('s')))
}

/// Gives `None` if the expression is no interval.
fn interval_of(binder: &mut Binder, expression: &Expr) -> Result<Option<Interval>> {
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
            if let Ok(&[count]) = arguments(call).as_deref()
                && let Some(unit) = unit_of_constructor(&name_of(call)) =>
        {
            (count, Some(unit.into()))
        }
        Expr::BinaryOp { left, op: Binary::Multiply, right } => {
            for (factor, other) in [(left, right), (right, left)] {
                if let Some(Interval { count, length }) = interval_of(binder, other)? {
                    let factor = binder.typed(factor, Integer)?;
                    let count = binder.arithmetic(Operation::Multiply, count, factor)?;
                    return Ok(Some(Interval { count, length }));
                }
            }
            return Ok(None);
        }
        _ => return Ok(None),
    };

    let count = binder.bind(value, Integer)?;
    let interval = match (count.text(), &unit) {
        // Engines drop the fraction here, though not in `'1.5 days'`.
        (Some(text), Some(unit)) if text.contains('.') && unit_named(unit) != "second" => None,
        (Some(text), _) => {
            let length = Length::parse(&format!("{text} {}", unit.as_deref().unwrap_or_default()));
            length.map(|length| Interval { count: Term::integer(1), length })
        }
        (None, Some(unit)) if count.kind == Integer => Length::of_unit(unit).map(|length| Interval { count, length }),
        _ => None,
    };
    if interval.is_none() {
        return Err(Error::query(format!(
            "{} is no interval that is known; write one such as INTERVAL '90 days'",
            quoted(expression.to_string())
        )));
    }
    Ok(interval)
}

/// In a zone, a day or a month later is the same time on the clocks, but 24 hours later need not be.
fn add_on_clocks(binder: &mut Binder, time: &Expr, interval: Interval, may_be_days: bool) -> Result<Term> {
    let zoned = binder.zoned(time, None)?;
    let traits = binder.traits();
    let stays_date = interval.length.is_whole_days() && !traits.intervals_make_timestamps;
    let sql_type = match zoned.time.sql_type {
        SqlType::Unknown if zoned.time.kind == Date && !stays_date => SqlType::timestamp(Clock::Local, 0),
        SqlType::Timestamp { clock: Clock::Zone(_), digits } if !traits.times_keep_zones => {
            SqlType::Timestamp { clock: Clock::Utc, digits }
        }
        own => own,
    };
    let later = if may_be_days && interval.length.is_whole_days() {
        binder.on_clocks(zoned, |binder, local| add_interval(binder, local, interval))?
    } else {
        add_interval(binder, zoned.time, interval)?
    };
    Ok(later.of_type(sql_type))
}

/// A date stays a date if whole days are added.
fn add_interval(binder: &mut Binder, time: Term, Interval { count, length }: Interval) -> Result<Term> {
    let stays_date = time.kind == Date && length.is_whole_days();
    let mut instant = binder.coerce(time.clone(), Timestamp)?;
    if length.months != 0 {
        let months = binder.arithmetic(Operation::Multiply, count.clone(), Term::integer(length.months))?;
        instant = binder.each_row("add_months", Timestamp, &[&instant, &months], |row, _| {
            Out::checked(add_months(row.number(0), row.number(1)))
        })?;
    }
    if length.nanos != 0 {
        let nanos = binder.arithmetic(Operation::Multiply, count, Term::integer(length.nanos))?;
        let sum = binder.step(Operation::Add, Integer, &[&instant, &nanos])?;
        instant = binder.step(Operation::Instant(0), Timestamp, &[&sum])?;
    }
    let moved = if stays_date { binder.convert(instant, Date)? } else { instant };
    binder.doubt_moved_time(&moved, &time)?;
    Ok(moved)
}

/// A day that the month lacks becomes its last.
fn add_months(nanos: i128, months: i128) -> Option<i128> {
    let months = jiff::Span::new().try_months(i64::try_from(months).ok()?).ok()?;
    let later = date_of(nanos.div_euclid(NANOS_PER_DAY))?.checked_add(months).ok()?;
    Some(days_of(later) * NANOS_PER_DAY + nanos.rem_euclid(NANOS_PER_DAY))
}

/// The whole units that fit between two times, or else the starts of units that lie between them.
fn between(binder: &mut Binder, unit: &str, start: &Expr, end: &Expr, is_whole: bool) -> Result<Term> {
    let Some(length) = Length::of_unit(unit) else {
        return Err(Error::query(format!("{} needs a unit from 'microsecond' to 'year'", quoted(&binder.source))));
    };
    let counting = binder.traits().date_diff;
    let is_whole = is_whole || (unit == "week" && counting != DateDiff::Starts);
    let mut bind_side = |side: &Expr| {
        let mut time = binder.timestamp(side)?;
        if length.is_whole_days() {
            time = binder.on_its_clocks(time)?;
        }
        if !is_whole {
            binder.truncate(unit, time)
        } else if unit == "week" && counting != DateDiff::WholeUnits {
            binder.truncate("day", time)
        } else {
            Ok(time)
        }
    };
    let start = bind_side(start)?;
    let end = bind_side(end)?;

    let months = length.months;
    if months == 0 {
        let gap = binder.step(Operation::Subtract, Integer, &[&end, &start])?;
        return binder.arithmetic(Operation::Divide, gap, Term::integer(length.nanos));
    }
    if is_whole && counting == DateDiff::WholeUnits {
        return binder.each_row(format!("java_months({months})"), Integer, &[&start, &end], move |row, _| {
            Out::checked(months_as_in_java(row.number(0), row.number(1)).map(|whole| whole / months))
        });
    }
    binder.each_row(format!("months_between({months})"), Integer, &[&start, &end], move |row, _| {
        Out::checked(whole_months(row.number(0), row.number(1)).map(|whole| whole / months))
    })
}

fn months_since_year_zero(date: jiff::civil::Date) -> i128 {
    i128::from(date.year()) * 12 + i128::from(date.month())
}

/// The most months that can be added to the earlier instant without passing the later. It is negative going back.
fn whole_months(start: i128, end: i128) -> Option<i128> {
    let first = start.min(end);
    let last = start.max(end);
    let month_of = |nanos: i128| date_of(nanos.div_euclid(NANOS_PER_DAY)).map(months_since_year_zero);
    let mut months = month_of(last)? - month_of(first)?;
    if add_months(first, months)? > last {
        months -= 1;
    }
    Some(months * (end - start).signum())
}

/// Java goes by the days of the month, so the 31st is not a month before the 29th. The end's day counts only if it is
/// whole.
fn months_as_in_java(start: i128, end: i128) -> Option<i128> {
    let first_day = start.div_euclid(NANOS_PER_DAY);
    let last_day = first_day + (end - start) / NANOS_PER_DAY;
    let place = |day| date_of(day).map(|date| months_since_year_zero(date) * 32 + i128::from(date.day()));
    Some((place(last_day)? - place(first_day)?) / 32)
}

impl Binder<'_, '_> {
    /// Binds an instant, or a date as its midnight.
    fn timestamp(&mut self, expression: &Expr) -> Result<Term> {
        let time = self.instant(expression)?;
        self.coerce(time, Timestamp)
    }

    /// The length of an interval that is the same for every row, or of a string that spells one.
    pub(super) fn constant_interval(&mut self, expression: &Expr) -> Option<Length> {
        if let Some(Interval { count, length }) = interval_of(self, expression).ok()?
            && let Some(&Cell::Number(count)) = count.cell()
        {
            return length.times(count);
        }
        Length::parse(self.bind(expression, ColumnType::Text).ok()?.text()?)
    }

    /// Adds an interval to a time, or subtracts it if `sign` is -1. Gives `None` if `interval` is none.
    pub(crate) fn shifted(&mut self, time: &Expr, interval: &Expr, sign: i128) -> Result<Option<Term>> {
        let Some(Interval { count, length }) = interval_of(self, interval)? else { return Ok(None) };
        // In `'24 hours'` the count is part of the length, so only the spelling tells it from a day.
        let has_short_unit = count.cell().is_some()
            && ["hour", "min", "sec"].iter().any(|unit| interval.to_string().to_ascii_lowercase().contains(unit));
        add_on_clocks(self, time, Interval { count, length: length.signed(sign) }, !has_short_unit).map(Some)
    }

    /// `+` and `-` on dates, times and integers. Gives `None` for any other operands.
    pub(crate) fn time_arithmetic(&mut self, operation: &Operation, left: &Term, right: &Term) -> Result<Option<Term>> {
        use Operation::{Add, Subtract};
        let sign = if *operation == Add { 1 } else { -1 };
        let add = |binder: &mut Self, time: &Term, count: &Term, unit: Length| {
            add_interval(binder, time.clone(), Interval { count: count.clone(), length: unit.signed(sign) })
        };
        let adds_seconds = self.traits().adds_seconds_to_times;
        let term = match (operation, left.kind, right.kind) {
            (_, Date | Timestamp, _) | (_, _, Date | Timestamp)
                if self.traits().dates_are_numerals && !self.is_foreign() =>
            {
                return Err(Error::query(format!(
                    "in {}, MySQL would take a date for the number that its digits spell; use INTERVAL or datediff",
                    quoted(&self.source)
                )));
            }
            (Add | Subtract, Date, Integer) => add(self, left, right, Length::DAY)?,
            (Add | Subtract, Timestamp, Integer) if adds_seconds => {
                add(self, left, right, Length::SECOND)?.of_type(left.sql_type)
            }
            (Add, Integer, Date) => add(self, right, left, Length::DAY)?,
            (Subtract, Date, Date) if left.sql_type.clock().or(right.sql_type.clock()).is_none() => {
                self.step(Subtract, Integer, &[left, right])?
            }
            (Subtract, Date, Date) if self.is_foreign() => {
                let days = self.step(Subtract, Integer, &[left, right])?;
                let reason = "is an interval where a date plus an interval is a timestamp; CAST both sides to DATE";
                self.doubt_where(&days, reason, |binder| binder.is_present(&days))?;
                days
            }
            (Subtract, Timestamp, Timestamp) if adds_seconds => {
                self.step(Subtract, ColumnType::Decimal(9), &[left, right])?
            }
            (Subtract, Timestamp, Timestamp) | (Subtract, Date, Date) => {
                return Err(Error::query(format!(
                    "{} gives an interval, which is no type of column; write extract(epoch FROM a - b), or date_diff",
                    quoted(&self.source)
                )));
            }
            _ => return Ok(None),
        };
        Ok(Some(term))
    }

    /// Binds a time. Under `epoch`, the difference of two instants is taken as the instant that long after 1970.
    pub(super) fn instant_or_span(&mut self, expression: &Expr) -> Result<Term> {
        let Expr::BinaryOp { left, op: Binary::Minus, right } = bare(expression) else {
            return self.instant(expression);
        };
        let subtracts_length = interval_of(self, right)?.is_some() || self.bind(right, Timestamp)?.kind == Integer;
        if subtracts_length || !self.source.to_ascii_lowercase().contains("epoch") {
            return self.instant(expression);
        }
        let left = self.timestamp(left)?;
        let right = self.timestamp(right)?;
        self.step(Operation::Subtract, Timestamp, &[&left, &right])
    }
}
