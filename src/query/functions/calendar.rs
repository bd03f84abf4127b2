//! Making dates and times, and finding the starts of their days, weeks, months and other buckets.

use ColumnType::{Date, Integer, Timestamp};
use jiff::civil;
use sqlparser::ast::Expr;

use super::date_parts::{date_of, days_of};
use super::intervals::Length;
use super::kernel::{Out, Row};
use super::types::rounding::Rounding;
use super::zones::{Shift, UNITS_OF_DATES, Zoned};
use crate::column::{BadValue, Cell, Clock, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND, SqlType, parse_duration};
use crate::error::{Error, Result, quoted};
use crate::query::eval::operation::Operation;
use crate::query::syntax::nodes::is_string;
use crate::query::terms::{Binder, Term};

/// Monday 2000-01-03, from which DuckDB and TimescaleDB count their buckets too.
const BUCKET_ORIGIN: i128 = 10_959 * NANOS_PER_DAY;
const FIRST_MONDAY_OF_1970: i128 = 4 * NANOS_PER_DAY;

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    match make_time(binder, name, arguments)? {
        Some(term) => Ok(Some(term)),
        None => start_of_bucket(binder, name, arguments),
    }
}

/// The functions that make a date or a time of numbers, text or another time.
fn make_time(binder: &mut Binder, name: &str, arguments: &[&Expr]) -> Result<Option<Term>> {
    let optional = |at: usize| arguments.get(at).copied();
    let term = match (name, arguments) {
        // This one goes both ways.
        ("epoch_ms", &[value]) => match binder.bind(value, Integer)? {
            time if matches!(time.kind, Date | Timestamp) => milliseconds_since_1970(binder, time)?,
            count => binder.instant_after(count, 1_000_000)?.of_type(SqlType::timestamp(Clock::Local, 3)),
        },
        (_, &[count]) if let Some(nanos_each) = unit_of_count(name) => {
            let count = binder.bind(count, Integer)?;
            if name == "to_timestamp" && matches!(count.kind, ColumnType::Text | Date | Timestamp) {
                binder.convert(count, Timestamp)?
            } else {
                let clock = if name == "make_timestamp" { Clock::Local } else { Clock::Utc };
                let digits = (NANOS_PER_SECOND / nanos_each).ilog10() as u8;
                let instant = match binder.traits().float_epoch_origin {
                    Some(origin) if name == "to_timestamp" => instant_of_double(binder, count, origin)?,
                    _ => binder.instant_after(count, nanos_each)?,
                };
                instant.of_type(SqlType::timestamp(clock, digits))
            }
        }
        ("timestamp", &[value] | &[value, _]) => to_instant(binder, value, 9, optional(1))?,
        ("todatetime", &[value] | &[value, _]) => to_instant(binder, value, 0, optional(1))?,
        ("todatetime64", &[value] | &[value, _] | &[value, _, _]) => {
            let digits = binder.constant_integer_or(arguments.get(1), "a precision", 0)?.clamp(0, 9);
            to_instant(binder, value, digits as u32, optional(2))?
        }
        ("todate" | "todate32" | "date" | "to_date", &[value]) => to_date(binder, value, None)?,
        ("todate" | "todate32", &[value, zone]) => to_date(binder, value, Some(zone))?,
        ("make_date" | "makedate", &[year, month, day]) => {
            let year = binder.typed(year, Integer)?;
            let month = binder.typed(month, Integer)?;
            let day = binder.typed(day, Integer)?;
            binder.each_row("make_date", Date, &[&year, &month, &day], |row, _| Out::checked(date_from_parts(row)))?
        }
        ("last_day" | "tolastdayofmonth", &[time]) => {
            let local = binder.local_time(time, None)?;
            binder.of_date("last_day", Date, local, |date| days_of(date.last_of_month()))?
        }
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The instant for some seconds since 1970, in an engine that counts its microseconds from `origin` in a double.
fn instant_of_double(binder: &mut Binder, seconds: Term, origin: u32) -> Result<Term> {
    const MICROS_PER_SECOND: i128 = 1_000_000;
    // A double holds the microseconds of so many whole seconds, which are over 17,000 years.
    const EXACT_SECONDS: i128 = 1 << 39;

    let (seconds, _) = binder.numeric(seconds)?;
    if seconds.kind == Integer {
        let instant = binder.instant_after(seconds.clone(), NANOS_PER_SECOND)?;
        let reason = "met so many seconds that the server loses digits of them; divide milliseconds by 1000 first";
        binder.doubt_where(&instant, reason, |binder| binder.is_outside(&seconds, -EXACT_SECONDS..=EXACT_SECONDS))?;
        return Ok(instant);
    }
    let seconds = binder.as_float(seconds, ColumnType::Double)?;
    let micros = binder.each_row(format!("micros_from({origin})"), Integer, &[&seconds], move |row, _| {
        let micros = ((row.float(0) - f64::from(origin)) * MICROS_PER_SECOND as f64).round_ties_even();
        if micros.abs() < i64::MAX as f64 {
            Out::Number(micros as i128 + i128::from(origin) * MICROS_PER_SECOND)
        } else {
            Out::Fault(BadValue::TooLarge)
        }
    })?;
    binder.instant_after(micros, NANOS_PER_SECOND / MICROS_PER_SECOND)
}

fn milliseconds_since_1970(binder: &mut Binder, time: Term) -> Result<Term> {
    let whole = binder.count_of(time.clone(), 1_000_000)?;
    if !binder.traits().rounds_epoch_milliseconds || time.kind == Date {
        return Ok(whole);
    }
    binder.round_exact(time.retyped(ColumnType::Decimal(6)), 0, Rounding::HalfAway)
}

/// The nanoseconds in each unit, for a function that makes an instant of a count since 1970.
fn unit_of_count(name: &str) -> Option<i128> {
    match name {
        "to_timestamp" | "timestamp_seconds" | "fromunixtimestamp" => Some(NANOS_PER_SECOND),
        "timestamp_millis" | "fromunixtimestamp64milli" => Some(1_000_000),
        "timestamp_micros" | "make_timestamp" | "fromunixtimestamp64micro" => Some(1000),
        "fromunixtimestamp64nano" => Some(1),
        _ => None,
    }
}

fn date_from_parts(row: Row) -> Option<i128> {
    let year = row.number(0).try_into().ok()?;
    let month = row.number(1).try_into().ok()?;
    let day = row.number(2).try_into().ok()?;
    civil::Date::new(year, month, day).ok().map(days_of)
}

/// An instant with so many digits of a second. Text and dates are read on the zone's clocks, and numbers are seconds.
fn to_instant(binder: &mut Binder, value: &Expr, digits: u32, zone: Option<&Expr>) -> Result<Term> {
    let term = binder.bind(value, Timestamp)?;
    let zone = binder.optional_zone_name(zone)?;
    let clock = zone.as_deref().map(Clock::of_zone).or(term.sql_type.clock()).unwrap_or(Clock::Utc);
    let instant = match term.kind {
        Timestamp => term,
        ColumnType::Text | Date => {
            let local = binder.convert(term, Timestamp)?;
            binder.shift_zone(local, zone.as_deref(), Shift::ToInstant)?
        }
        _ => binder.instant_after(term, NANOS_PER_SECOND)?,
    };
    let cut = binder.floor(instant, Operation::Floor(10_i128.pow(9 - digits), 0))?;
    Ok(cut.of_type(SqlType::timestamp(clock, digits as u8)))
}

fn to_date(binder: &mut Binder, value: &Expr, zone: Option<&Expr>) -> Result<Term> {
    let term = binder.bind(value, Date)?;
    let local = match (term.kind, zone) {
        (Integer, None) => {
            // ClickHouse takes a small number for days, and any other for seconds.
            let days = |number, _| if number < 65_536 { number } else { number / 86_400 };
            return binder.each_word("days_or_seconds", Date, &[&term], days, |_, _| None);
        }
        (Integer, Some(zone)) => {
            let time = binder.instant_after(term, NANOS_PER_SECOND)?;
            let zone = Some(binder.zone_name(zone)?);
            binder.local(Zoned { time, zone })?
        }
        _ => binder.local_time(value, zone)?,
    };
    binder.convert(local, Date)
}

/// The functions that round a time down.
fn start_of_bucket(binder: &mut Binder, name: &str, arguments: &[&Expr]) -> Result<Option<Term>> {
    let optional = |at: usize| arguments.get(at).copied();
    let term = match (name, arguments) {
        ("time_bucket", &[width, time]) => {
            let time = binder.instant(time)?;
            bucket(binder, width, time, BUCKET_ORIGIN)?
        }
        ("time_bucket" | "date_bin", &[width, time, origin]) => {
            let time = binder.instant(time)?;
            let Some(&Cell::Number(origin)) = binder.typed(origin, Timestamp)?.cell() else { return Ok(None) };
            bucket(binder, width, time, origin)?
        }
        ("date_trunc" | "datetrunc", &[unit, time] | &[unit, time, _]) => {
            let unit = binder.unit(unit)?;
            let zoned = binder.zoned(time, optional(2))?;
            let sql_type = type_of_truncated(binder, &zoned, &unit);
            if sql_type == SqlType::Date {
                let local = binder.local(zoned)?;
                return Ok(Some(binder.truncate(&unit, local)?.of_type(sql_type)));
            }
            binder.on_clocks(zoned, |binder, local| binder.truncate(&unit, local))?.of_type(sql_type)
        }
        ("trunc", &[time, unit]) if is_string(unit) => {
            let unit = binder.unit(unit)?;
            let time = binder.instant(time)?;
            let start = binder.truncate(&unit, time)?;
            binder.convert(start, Date)?
        }
        ("tostartofinterval", &[time, width] | &[time, width, _]) => {
            let zoned = binder.zoned(time, optional(2))?;
            start_in_zone(binder, zoned, |binder, local| start_of_interval(binder, local, width))?
        }
        ("tostartofweek", &[time] | &[time, _] | &[time, _, _]) => {
            let is_from_monday = binder.constant_integer_or(arguments.get(1), "a mode", 0)? % 2 == 1;
            let origin = if is_from_monday { BUCKET_ORIGIN } else { BUCKET_ORIGIN - NANOS_PER_DAY };
            let local = binder.local_time(time, optional(2))?;
            let start = binder.floor(local, Operation::Floor(7 * NANOS_PER_DAY, origin))?;
            binder.convert(start, Date)?
        }
        (_, &[time] | &[time, _]) if name.starts_with("tostartof") || matches!(name, "tomonday" | "timeslot") => {
            start_of_unit(binder, name, time, optional(1))?
        }
        _ => return Ok(None),
    };
    Ok(Some(term))
}

fn type_of_truncated(binder: &Binder, zoned: &Zoned, unit: &str) -> SqlType {
    let traits = binder.traits();
    let clock = match zoned.time.sql_type {
        _ if traits.times_keep_zones && UNITS_OF_DATES.contains(&unit) => return SqlType::Date,
        _ if traits.times_keep_zones => return zoned.type_with(Some(0)),
        _ if zoned.zone.is_some() => Clock::Utc,
        SqlType::Timestamp { clock, .. } => clock,
        _ if zoned.time.kind != Date => return SqlType::Unknown,
        _ if traits.truncates_dates_as_instants => Clock::Utc,
        _ => Clock::Local,
    };
    SqlType::Timestamp { clock, digits: None }
}

/// The start of a bucket, which keeps the time's zone unless it is a date.
fn start_in_zone(
    binder: &mut Binder,
    zoned: Zoned,
    start_of: impl FnOnce(&mut Binder, Term) -> Result<Term>,
) -> Result<Term> {
    let sql_type = zoned.type_with(Some(0));
    let start = binder.on_clocks(zoned, start_of)?;
    Ok(if start.kind == Date { start } else { start.of_type(sql_type) })
}

/// `toStartOfInterval` counts hours from midnight, weeks from the first Monday of 1970, and all else from its start.
fn start_of_interval(binder: &mut Binder, local: Term, width: &Expr) -> Result<Term> {
    let spelling = width.to_string().to_ascii_lowercase();
    let start = match fixed_width(binder, width) {
        Some(nanos) if spelling.contains("hour") => {
            let local = binder.coerce(local, Timestamp)?;
            binder.each_row(format!("hours({nanos})"), Timestamp, &[&local], move |row, _| {
                Out::Number(row.number(0) - row.number(0).rem_euclid(NANOS_PER_DAY) % nanos)
            })?
        }
        _ if spelling.contains("week") => bucket(binder, width, local, FIRST_MONDAY_OF_1970)?,
        _ => bucket(binder, width, local, 0)?,
    };
    if UNITS_OF_DATES.iter().any(|unit| spelling.contains(unit)) { binder.convert(start, Date) } else { Ok(start) }
}

/// A function with the unit in its name, such as `toStartOfHour`.
fn start_of_unit(binder: &mut Binder, name: &str, time: &Expr, zone: Option<&Expr>) -> Result<Term> {
    let unit = match name.trim_start_matches("tostartof").trim_end_matches('s') {
        "fiveminute" => "5 minute",
        "tenminute" => "10 minute",
        "fifteenminute" => "15 minute",
        "timeslot" => "30 minute",
        "tomonday" => "week",
        unit => unit,
    };
    let zoned = binder.zoned(time, zone)?;
    if let Some(zone) = zone
        && zoned.time.kind == Date
        && unit == "day"
    {
        let zone = binder.zone_name(zone)?;
        let midnight = binder.coerce(zoned.time, Timestamp)?;
        let start = binder.shift_zone(midnight, Some(&zone), Shift::ToInstant)?;
        return Ok(start.of_type(SqlType::timestamp(Clock::of_zone(&zone), 0)));
    }
    start_in_zone(binder, zoned, |binder, local| {
        let start = binder.truncate(unit, local)?;
        if UNITS_OF_DATES.contains(&unit) { binder.convert(start, Date) } else { Ok(start) }
    })
}

/// The nanoseconds in a width such as `'5m'`, `INTERVAL '5 minutes'` or `INTERVAL 5 MINUTE`.
fn fixed_width(binder: &mut Binder, width: &Expr) -> Option<i128> {
    let has_unit_word = matches!(width, Expr::Interval(interval) if interval.leading_field.is_some());
    if has_unit_word && binder.constant_interval(width).is_none() {
        return None;
    }
    let text = width.to_string().to_ascii_lowercase().replace('\'', "");
    if let Some(nanos) = parse_duration(text.trim_start_matches("interval").trim_end_matches("::interval")) {
        return Some(nanos);
    }
    match binder.constant_interval(width)? {
        Length { months: 0, nanos } if nanos > 0 => Some(nanos),
        _ => None,
    }
}

/// The start of the time's bucket, where one bucket starts at `origin`.
fn bucket(binder: &mut Binder, width: &Expr, time: Term, origin: i128) -> Result<Term> {
    let fixed = fixed_width(binder, width);
    let length = binder.constant_interval(width);
    if let Some(nanos) = fixed {
        return binder.floor(time, Operation::Floor(nanos, origin));
    }
    let Some(Length { months: months @ (1 | 2 | 3 | 4 | 6 | 12), nanos: 0 }) = length else {
        return Err(Error::query(format!(
            "{} needs a fixed width such as '5m', or months that divide a year",
            quoted(&binder.source)
        )));
    };
    let origin = date_of(origin.div_euclid(NANOS_PER_DAY));
    if origin.is_none_or(|date| i128::from(date.month() - 1) % months != 0) {
        return Err(Error::query(format!(
            "{} has buckets of months that do not begin in January; subtract an INTERVAL from the time instead",
            quoted(&binder.source)
        )));
    }
    binder.floor(time, Operation::FloorMonths(months as i8))
}

impl Binder<'_, '_> {
    fn floor(&mut self, time: Term, operation: Operation) -> Result<Term> {
        let instant = self.coerce(time, Timestamp)?;
        Ok(self.step(operation, Timestamp, &[&instant])?.of_type(instant.sql_type))
    }

    /// The start of the unit in which a time lies.
    pub(super) fn truncate(&mut self, unit: &str, time: Term) -> Result<Term> {
        let operation = match unit {
            "month" => Operation::FloorMonths(1),
            "quarter" => Operation::FloorMonths(3),
            "year" => Operation::FloorMonths(12),
            _ => {
                let Some(width) = parse_duration(&format!("1 {unit}")).or_else(|| parse_duration(unit)) else {
                    return Err(Error::query(format!(
                        "{} needs a unit from 'microsecond' to 'year', in quotes",
                        quoted(&self.source)
                    )));
                };
                Operation::Floor(width, BUCKET_ORIGIN)
            }
        };
        let start = self.floor(time.clone(), operation)?;
        if unit == "week" {
            // Of all units, only the first week of 1970 begins before that year.
            self.doubt_moved_time(&start, &time)?;
        }
        Ok(start)
    }

    /// The instant that is so many units after the start of 1970.
    pub(super) fn instant_after(&mut self, count: Term, nanos_each: i128) -> Result<Term> {
        let count = if count.kind.is_float() { self.convert(count, ColumnType::Decimal(6))? } else { count };
        let (count, scale) = self.numeric(count)?;
        let nanos = self.arithmetic(Operation::Multiply, count, Term::integer(nanos_each))?;
        self.step(Operation::Instant(scale), Timestamp, &[&nanos])
    }
}
