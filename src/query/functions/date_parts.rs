//! The parts of dates and times, such as the hour or the day of the week, and their counts of units since 1970.

use ColumnType::{Date, Decimal, Integer, Timestamp};
use jiff::civil;
use sqlparser::ast::Expr;

use super::kernel::Out;
use crate::column::{Clock, ColumnType, EPOCH, NANOS_PER_SECOND, SqlType, Width, code_of};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::answers::Millisecond;
use crate::query::dialect::rival::Variation;
use crate::query::dialect::table::Traits;
use crate::query::eval::operation::Operation;
use crate::query::terms::{Binder, Term};

const MICROSECOND: i128 = 1000;
const MILLISECOND: i128 = 1_000_000;

/// The parts that have functions of their own, with or without `to` before the name.
const NAMED_PARTS: [&str; 21] = [
    "century",
    "decade",
    "millisecond",
    "year",
    "quarter",
    "month",
    "week",
    "weekofyear",
    "day",
    "dayofmonth",
    "dayofyear",
    "dayofweek",
    "weekday",
    "isodow",
    "isoyear",
    "isoweek",
    "hour",
    "minute",
    "second",
    "yyyymm",
    "yyyymmdd",
];

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        ("date_part" | "datepart", &[part, time]) => {
            let part = binder.unit(part)?;
            binder.extract(&part, time)?
        }
        ("epoch", &[time]) => {
            let time = binder.instant_or_span(time)?;
            part_of(binder, "epoch", time)?
        }
        ("unix_timestamp" | "to_unix_timestamp" | "unix_seconds" | "tounixtimestamp", &[time]) => {
            let time = binder.instant_or_span(time)?;
            binder.seconds_of(&time)?
        }
        ("unix_millis" | "tounixtimestamp64milli", &[time]) => units_since_1970(binder, time, MILLISECOND)?,
        ("epoch_us" | "unix_micros" | "tounixtimestamp64micro", &[time]) => {
            units_since_1970(binder, time, MICROSECOND)?
        }
        ("epoch_ns" | "tounixtimestamp64nano", &[time]) => units_since_1970(binder, time, 1)?,
        (_, &[time]) => return named_part(binder, name, time, None),
        (_, &[time, zone]) => return named_part(binder, name, time, Some(zone)),
        _ => return Ok(None),
    };
    Ok(Some(term))
}

pub(super) fn date_of(days: i128) -> Option<civil::Date> {
    let days = i64::from(i32::try_from(days).ok()?);
    EPOCH.checked_add(jiff::SignedDuration::from_secs(days * 86_400)).ok()
}

pub(super) fn days_of(date: civil::Date) -> i128 {
    (date.duration_since(EPOCH).as_secs() / 86_400).into()
}

/// One name for each unit, however it is abbreviated.
pub(super) fn unit_named(word: &str) -> String {
    let word = word.trim_matches('\'').to_ascii_lowercase();
    let unit = match &word[..] {
        "y" | "yr" | "yy" | "yyyy" => "year",
        "q" | "qq" => "quarter",
        "mon" | "mons" | "mm" => "month",
        "w" | "wk" | "weekofyear" | "isoweek" => "week",
        "d" | "dd" | "dayofmonth" => "day",
        "h" | "hr" | "hh" => "hour",
        "m" | "mi" | "min" | "mins" => "minute",
        "s" | "ss" | "sec" | "secs" => "second",
        "ms" => "millisecond",
        "us" => "microsecond",
        "ns" => "nanosecond",
        "dayofyear" => "doy",
        "dayofweek" => "dow",
        other => other.trim_end_matches('s'),
    };
    unit.into()
}

fn units_since_1970(binder: &mut Binder, time: &Expr, nanos_each: i128) -> Result<Term> {
    let time = binder.instant(time)?;
    binder.count_of(time, nanos_each)
}

/// A function such as `year` or `toYear`. The names with `to` are ClickHouse's, and have its meaning in every dialect.
fn named_part(binder: &mut Binder, name: &str, time: &Expr, zone: Option<&Expr>) -> Result<Option<Term>> {
    let part = name.strip_prefix("to").unwrap_or(name);
    let has_to = part != name;
    let takes_zone = has_to && !matches!(part, "week" | "dayofweek");
    if !NAMED_PARTS.contains(&part) || (zone.is_some() && !takes_zone) {
        return Ok(None);
    }
    let local = binder.local_time(time, zone)?;
    let part = match part {
        "dayofweek" if has_to || binder.traits().dayofweek_is_iso => "isodow",
        "week" if has_to || binder.traits().weeks_start_on_sunday => "week_from_sunday",
        "second" => "whole_second",
        "millisecond" if has_to => "millisecond_of_second",
        other => other,
    };
    part_of(binder, part, local).map(Some)
}

fn part_of(binder: &mut Binder, part: &str, time: Term) -> Result<Term> {
    let part = unit_named(part);
    let value = value_of_part(binder, &part, time)?;
    let sql_type = match (value.kind, &part[..]) {
        (Decimal(_), "epoch") => SqlType::DOUBLE,
        (Decimal(scale), _) => SqlType::decimal(8, scale),
        _ if !binder.traits().widens_and_wraps => SqlType::Integer(Width::signed(32)),
        (_, "epoch" | "yyyymm" | "yyyymmdd" | "microsecond") => SqlType::Integer(Width::unsigned(32)),
        (_, "year" | "isoyear" | "doy" | "millisecond" | "millisecond_of_second") => {
            SqlType::Integer(Width::unsigned(16))
        }
        _ => SqlType::Integer(Width::unsigned(8)),
    };
    Ok(value.of_type(sql_type))
}

fn value_of_part(binder: &mut Binder, part: &str, time: Term) -> Result<Term> {
    let traits = binder.traits();
    if matches!(part, "dow" | "weekday" | "second") {
        binder.caution_without_dialect("a week's days go from 0 for Sunday, and seconds are whole");
    }
    let micros_of_minute = |binder: &mut Binder, time| cyclic_count(binder, time, MICROSECOND, 60_000_000);
    match part {
        "epoch" if traits.epoch_is_whole => binder.seconds_of(&time),
        "epoch" => epoch_with_fraction(binder, time),
        "hour" => cyclic_count(binder, time, 3600 * NANOS_PER_SECOND, 24),
        "minute" => cyclic_count(binder, time, 60 * NANOS_PER_SECOND, 60),
        "second" if traits.second_has_fraction => Ok(micros_of_minute(binder, time)?.retyped(Decimal(6))),
        "second" | "whole_second" => cyclic_count(binder, time, NANOS_PER_SECOND, 60),
        "millisecond" => match traits.millisecond {
            Millisecond::OfMinute => cyclic_count(binder, time, MILLISECOND, 60_000),
            Millisecond::FractionalOfMinute => Ok(micros_of_minute(binder, time)?.retyped(Decimal(3))),
            Millisecond::OfSecond => cyclic_count(binder, time, MILLISECOND, 1000),
        },
        "millisecond_of_second" => cyclic_count(binder, time, MILLISECOND, 1000),
        "microsecond" if traits.microsecond_is_of_second => cyclic_count(binder, time, MICROSECOND, 1_000_000),
        "microsecond" => micros_of_minute(binder, time),
        _ => match part_of_date(part, traits) {
            Some((name, value)) => binder.of_date(name, Integer, time, value),
            None => Err(Error::query(format!(
                "{} has the unknown part {}; see docs/functions.md",
                quoted(&binder.source),
                quoted(part)
            ))),
        },
    }
}

/// The seconds since 1970. They are held exactly, so one rival has the double that is a rounding further off.
fn epoch_with_fraction(binder: &mut Binder, time: Term) -> Result<Term> {
    let may_be_instant = time.kind == Timestamp && time.sql_type.clock() != Some(Clock::Local);
    let micros = binder.count_of(time, MICROSECOND)?;
    let is_rival = binder.variation() == Some(Variation::More) && !binder.is_answer();
    if !is_rival || !may_be_instant || !binder.traits().adds_epoch_in_parts {
        return Ok(micros.retyped(Decimal(6)));
    }
    binder.each_row("epoch_in_parts", ColumnType::Double, &[&micros], |row, _| {
        let millis = row.number(0).div_euclid(1000) as f64;
        let rest = row.number(0).rem_euclid(1000) as f64;
        Out::Number(code_of(millis / 1e3 + rest / 1e6).into())
    })
}

/// A count of units that starts again at 0 after every `period` of them.
fn cyclic_count(binder: &mut Binder, time: Term, nanos_each: i128, period: i128) -> Result<Term> {
    let count = binder.count_of(time, nanos_each)?;
    binder.each_word(
        format!("modulo({period})"),
        Integer,
        &[&count],
        move |count, _| count.rem_euclid(period as i64),
        move |count, _| Some(count.rem_euclid(period)),
    )
}

type OfDate = fn(civil::Date) -> i128;

/// The name of a part's kernel, and its value for a date.
fn part_of_date(part: &str, traits: &Traits) -> Option<(&'static str, OfDate)> {
    Some(match part {
        "year" => ("year", |date| date.year().into()),
        "decade" => ("decade", |date| (date.year() / 10).into()),
        "century" => ("century", |date| ((date.year() + 99) / 100).into()),
        "quarter" => ("quarter", |date| ((date.month() + 2) / 3).into()),
        "month" => ("month", |date| date.month().into()),
        "day" => ("day", |date| date.day().into()),
        "doy" => ("doy", |date| date.day_of_year().into()),
        "week" => ("week", |date| date.iso_week_date().week().into()),
        "week_from_sunday" => ("week_from_sunday", |date| {
            ((date.day_of_year() + 6 - i16::from(date.weekday().to_sunday_zero_offset())) / 7).into()
        }),
        "isoyear" | "yearofweek" => ("isoyear", |date| date.iso_week_date().year().into()),
        "dow" if traits.dow_starts_at_one => ("dow_from_1", |date| date.weekday().to_sunday_one_offset().into()),
        "weekday" if traits.dow_starts_at_one => {
            ("isodow_from_0", |date| date.weekday().to_monday_zero_offset().into())
        }
        "dow" | "weekday" => ("dow", |date| date.weekday().to_sunday_zero_offset().into()),
        "isodow" | "dayofweek_iso" | "dow_iso" => ("isodow", |date| date.weekday().to_monday_one_offset().into()),
        "yyyymm" => ("yyyymm", |date| i128::from(date.year()) * 100 + i128::from(date.month())),
        "yyyymmdd" => ("yyyymmdd", |date| {
            i128::from(date.year()) * 10_000 + i128::from(date.month()) * 100 + i128::from(date.day())
        }),
        _ => return None,
    })
}

impl Binder<'_, '_> {
    /// A unit of time, written in quotes or as a bare word.
    pub(super) fn unit(&mut self, unit: &Expr) -> Result<String> {
        match unit {
            Expr::Identifier(word) => Ok(unit_named(&word.value)),
            _ => Ok(unit_named(&self.constant_text(unit, "a unit")?)),
        }
    }

    /// The whole units since 1970, or since midnight for a time of day.
    pub(super) fn count_of(&mut self, time: Term, nanos_each: i128) -> Result<Term> {
        let nanos = if time.kind == Date { self.coerce(time, Timestamp)? } else { time };
        let start = self.step(Operation::Floor(nanos_each, 0), Timestamp, &[&nanos])?;
        self.step(Operation::Divide, Integer, &[&start, &Term::integer(nanos_each)])
    }

    pub(crate) fn seconds_of(&mut self, time: &Term) -> Result<Term> {
        let width = if self.traits().widens_and_wraps { Width::unsigned(32) } else { Width::LONG };
        Ok(self.count_of(time.clone(), NANOS_PER_SECOND)?.of_type(SqlType::Integer(width)))
    }

    /// A function of a time's date. `name` is the kernel's.
    pub(super) fn of_date(&mut self, name: &str, kind: ColumnType, time: Term, value: OfDate) -> Result<Term> {
        let date = self.convert(time, Date)?;
        self.each_row(name, kind, &[&date], move |row, _| Out::checked(date_of(row.number(0)).map(value)))
    }

    /// `EXTRACT(part FROM time)`.
    pub(crate) fn extract(&mut self, part: &str, time: &Expr) -> Result<Term> {
        let mut term = self.instant_or_span(time)?;
        if unit_named(part) != "epoch" {
            term = self.on_its_clocks(term)?;
        }
        let value = part_of(self, part, term)?;
        if !self.traits().has_numeric_results {
            return Ok(value.with_fraction(false));
        }
        let sql_type = SqlType::Decimal { precision: None, scale: value.kind.scale() };
        Ok(value.of_type(sql_type).with_fraction(true))
    }
}
