//! The parts of dates and times, and the starts of their days, weeks and months.

use ColumnType::{Date, Integer, Timestamp};
use jiff::civil;
use sqlparser::ast::{self, Expr};

use super::kernel::Out;
use super::zones::Zoned;
use crate::column::{Cell, ColumnType, EPOCH, NANOS_PER_DAY, NANOS_PER_SECOND, parse_duration};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::Operation;
use crate::query::terms::{Binder, Term};

/// Monday 2000-01-03, from which DuckDB and TimescaleDB count their buckets too.
const BUCKET_ORIGIN: i128 = 10_959 * NANOS_PER_DAY;

pub(super) fn date_of(days: i128) -> Option<civil::Date> {
    EPOCH.checked_add(jiff::SignedDuration::from_secs(i64::from(i32::try_from(days).ok()?) * 86_400)).ok()
}

pub(super) fn days_of(date: civil::Date) -> i128 {
    (date.duration_since(EPOCH).as_secs() / 86_400).into()
}

/// One name for each unit.
pub(super) fn unit_named(word: &str) -> String {
    let word = word.trim_matches('\'').to_ascii_lowercase();
    match &word[..] {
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
    }
    .into()
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    const PARTS: [&str; 21] = [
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
    let is_clickhouse = binder.dialect() == Dialect::ClickHouse;
    match (name, arguments) {
        ("date_part" | "datepart", &[part, time]) => binder.unit(part).and_then(|part| binder.extract(&part, time)),
        ("epoch" | "unix_timestamp" | "to_unix_timestamp" | "unix_seconds" | "tounixtimestamp", &[time]) => binder
            .instant_or_span(time)
            .and_then(|time| if name == "epoch" { binder.part_of(name, time) } else { binder.seconds_of(&time) }),
        (
            "epoch_us"
            | "epoch_ns"
            | "unix_millis"
            | "unix_micros"
            | "tounixtimestamp64milli"
            | "tounixtimestamp64micro"
            | "tounixtimestamp64nano",
            &[time],
        ) => binder.instant(time).and_then(|time| binder.count_of(time, nanos_in(name))),
        ("epoch_ms", &[value]) => match binder.bind(value, Integer)? {
            time if matches!(time.kind, Date | Timestamp) => binder.count_of(time, 1_000_000),
            count => binder.instant_after(count, 1_000_000),
        },
        (
            "to_timestamp"
            | "timestamp_seconds"
            | "fromunixtimestamp"
            | "timestamp_millis"
            | "timestamp_micros"
            | "make_timestamp"
            | "fromunixtimestamp64milli"
            | "fromunixtimestamp64micro"
            | "fromunixtimestamp64nano",
            &[count],
        ) => match binder.bind(count, Integer)? {
            term if name == "to_timestamp" && matches!(term.kind, ColumnType::Text | Date | Timestamp) => {
                binder.convert(term, Timestamp)
            }
            count => binder.instant_after(count, nanos_in(name)),
        },
        ("todatetime" | "todatetime64" | "timestamp", &[value, ref rest @ ..])
            if rest.len() <= 1 + usize::from(name == "todatetime64") =>
        {
            let (digits, zone) =
                if name == "todatetime64" { (rest.first(), rest.get(1)) } else { (None, rest.first()) };
            let digits = digits
                .map_or(Ok(if name == "timestamp" { 9 } else { 0 }), |digits| {
                    binder.constant_integer(digits, "a precision")
                })?
                .clamp(0, 9);
            let (term, zone) = (
                binder.bind(value, Timestamp)?,
                zone.map(|zone| binder.constant_text(zone, "a time zone")).transpose()?,
            );
            let instant = match term.kind {
                Timestamp => term,
                ColumnType::Text | Date => {
                    binder.convert(term, Timestamp).and_then(|local| binder.shift_zone(local, zone.as_deref(), true))?
                }
                _ => binder.instant_after(term, NANOS_PER_SECOND)?,
            };
            binder.floor(instant, Operation::Floor(10_i128.pow(9 - digits as u32), 0))
        }
        ("todate" | "todate32" | "date" | "to_date", &[time, ref zone @ ..])
            if zone.len() <= usize::from(name.starts_with("todate")) =>
        {
            match binder.bind(time, Date)? {
                seconds if let (Integer, [zone]) = (seconds.kind, zone) => {
                    let (instant, zone) =
                        (binder.instant_after(seconds, NANOS_PER_SECOND)?, binder.constant_text(zone, "a time zone")?);
                    binder.local(Zoned(instant, Some(zone))).and_then(|local| binder.convert(local, Date))
                }
                seconds if seconds.kind == Integer => binder.each_word(
                    "days_or_seconds",
                    Date,
                    &[&seconds],
                    |number, _| if number < 65_536 { number } else { number / 86_400 },
                    |_, _| None,
                ),
                _ => binder
                    .zoned(time, zone.first().copied())
                    .and_then(|time| binder.local(time))
                    .and_then(|local| binder.convert(local, Date)),
            }
        }
        ("make_date" | "makedate", &[year, month, day]) => {
            let [year, month, day] = [year, month, day].map(|part| binder.typed(part, Integer));
            binder.each_row("make_date", Date, &[&year?, &month?, &day?], |row, _| {
                let date = || {
                    civil::Date::new(
                        row.number(0).try_into().ok()?,
                        row.number(1).try_into().ok()?,
                        row.number(2).try_into().ok()?,
                    )
                    .ok()
                };
                Out::checked(date().map(days_of))
            })
        }
        ("last_day" | "tolastdayofmonth", &[time]) => binder
            .zoned(time, None)
            .and_then(|time| binder.local(time))
            .and_then(|time| binder.of_day("last_day", Date, time, |date| days_of(date.last_of_month()))),
        ("time_bucket", &[width, time]) => {
            binder.instant(time).and_then(|time| binder.bucket(width, time, BUCKET_ORIGIN))
        }
        ("time_bucket" | "date_bin", &[width, time, origin]) => {
            match (binder.instant(time)?, binder.typed(origin, Timestamp)?.cell()) {
                (time, Some(&Cell::Number(origin))) => binder.bucket(width, time, origin),
                _ => return Ok(None),
            }
        }
        ("date_trunc" | "datetrunc", &[unit, time, ref zone @ ..]) if zone.len() < 2 => {
            let (unit, time) = (binder.unit(unit)?, binder.zoned(time, zone.first().copied())?);
            binder.on_clocks(time, |binder, local| binder.truncate(&unit, local))
        }
        ("trunc", &[time, unit @ Expr::Value(word)]) if matches!(word.value, ast::Value::SingleQuotedString(_)) => {
            let (unit, time) = (binder.unit(unit)?, binder.instant(time)?);
            binder.truncate(&unit, time).and_then(|start| binder.convert(start, Date))
        }
        ("tostartofinterval", &[time, width, ref zone @ ..]) if zone.len() < 2 => {
            let (time, spelling) = (binder.zoned(time, zone.first().copied())?, width.to_string().to_ascii_lowercase());
            let is_daily = ["week", "month", "quarter", "year"].iter().any(|unit| spelling.contains(unit));
            binder.on_clocks(time, |binder, local| {
                // Hours are counted from midnight, and weeks from the first Monday of 1970.
                let start = match binder.fixed_width(width) {
                    Some(nanos) if spelling.contains("hour") => {
                        let local = binder.coerce(local, Timestamp)?;
                        binder.each_row(format!("hours({nanos})"), Timestamp, &[&local], move |row, _| {
                            Out::Number(row.number(0) - row.number(0).rem_euclid(NANOS_PER_DAY) % nanos)
                        })?
                    }
                    _ => binder.bucket(width, local, if spelling.contains("week") { 4 * NANOS_PER_DAY } else { 0 })?,
                };
                if is_daily { binder.convert(start, Date) } else { Ok(start) }
            })
        }
        ("tostartofweek", &[time, ref rest @ ..]) if rest.len() < 3 => {
            let is_from_monday = rest.first().map_or(Ok(0), |mode| binder.constant_integer(mode, "a mode"))? % 2 == 1;
            let local = binder.zoned(time, rest.get(1).copied()).and_then(|time| binder.local(time))?;
            binder
                .floor(
                    local,
                    Operation::Floor(7 * NANOS_PER_DAY, BUCKET_ORIGIN - i128::from(!is_from_monday) * NANOS_PER_DAY),
                )
                .and_then(|start| binder.convert(start, Date))
        }
        (_, &[time, ref zone @ ..])
            if zone.len() < 2 && (name.starts_with("tostartof") || matches!(name, "tomonday" | "timeslot")) =>
        {
            let unit = match name.trim_start_matches("tostartof").trim_end_matches('s') {
                "fiveminute" => "5 minute",
                "tenminute" => "10 minute",
                "fifteenminute" => "15 minute",
                "timeslot" => "30 minute",
                "tomonday" => "week",
                unit => unit,
            };
            let time = binder.zoned(time, zone.first().copied())?;
            if let (Date, "day", [zone]) = (time.0.kind, unit, zone) {
                let zone = binder.constant_text(zone, "a time zone")?;
                return binder
                    .coerce(time.0, Timestamp)
                    .and_then(|midnight| binder.shift_zone(midnight, Some(&zone), true))
                    .map(Some);
            }
            binder.on_clocks(time, |binder, local| {
                let start = binder.truncate(unit, local)?;
                if matches!(unit, "week" | "month" | "quarter" | "year") {
                    binder.convert(start, Date)
                } else {
                    Ok(start)
                }
            })
        }
        ("totimezone", &[time, zone]) => binder
            .zoned(time, Some(zone))
            .and_then(|time| binder.on_clocks(Zoned(time.0, time.1.and(None)), |_, same| Ok(same))),
        ("timezone", &[zone, time]) => binder.at_time_zone(time, zone),
        ("from_utc_timestamp" | "to_utc_timestamp" | "fromutctimestamp" | "toutctimestamp", &[time, zone]) => {
            let (time, zone) = (binder.instant(time)?, binder.constant_text(zone, "a time zone")?);
            binder.shift_zone(time, Some(&zone), name.starts_with("to"))
        }
        ("convert_timezone", &[from, to, time]) => {
            let (time, from, to) = (
                binder.instant(time)?,
                binder.constant_text(from, "a time zone")?,
                binder.constant_text(to, "a time zone")?,
            );
            binder.shift_zone(time, Some(&from), true).and_then(|instant| binder.shift_zone(instant, Some(&to), false))
        }
        (_, &[time, ref zone @ ..])
            if let part = name.strip_prefix("to").unwrap_or(name)
                && PARTS.contains(&part)
                && zone.len() <= usize::from(part != name && part != "week" && part != "dayofweek") =>
        {
            let local = binder.zoned(time, zone.first().copied()).and_then(|time| binder.local(time))?;
            let part = match part {
                "dayofweek" if part != name || is_clickhouse => "isodow",
                "week" if part != name || is_clickhouse => "week_from_sunday",
                "second" => "whole_second",
                "millisecond" if part != name => "millisecond_of_second",
                other => other,
            };
            binder.part_of(part, local)
        }
        _ => return Ok(None),
    }
    .map(Some)
}

/// The unit that a function's name ends in.
fn nanos_in(name: &str) -> i128 {
    let ends = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    match () {
        () if ends(&["_ns", "nano"]) => 1,
        () if ends(&["_us", "micro", "micros", "make_timestamp"]) => 1000,
        () if ends(&["milli", "millis"]) => 1_000_000,
        () => NANOS_PER_SECOND,
    }
}

impl Binder<'_, '_> {
    /// In quotes, or as a bare word.
    pub(super) fn unit(&mut self, unit: &Expr) -> Result<String> {
        Ok(unit_named(&match unit {
            Expr::Identifier(word) => word.value.clone(),
            _ => self.constant_text(unit, "a unit")?,
        }))
    }

    pub(super) fn floor(&mut self, time: Term, operation: Operation) -> Result<Term> {
        let instant = self.coerce(time, Timestamp)?;
        self.step(operation, Timestamp, &[&instant])
    }

    pub(super) fn truncate(&mut self, unit: &str, time: Term) -> Result<Term> {
        let operation = match (unit, parse_duration(&format!("1 {unit}")).or_else(|| parse_duration(unit))) {
            ("month", _) => Operation::FloorMonths(1),
            ("quarter", _) => Operation::FloorMonths(3),
            ("year", _) => Operation::FloorMonths(12),
            (_, Some(width)) => Operation::Floor(width, BUCKET_ORIGIN),
            _ => {
                return Err(Error::query(format!(
                    "{} needs a unit from 'microsecond' to 'year', in quotes",
                    quoted(&self.source)
                )));
            }
        };
        self.floor(time, operation)
    }

    /// `'5m'`, `INTERVAL '5 minutes'` or `INTERVAL 5 MINUTE`.
    fn fixed_width(&mut self, width: &Expr) -> Option<i128> {
        if matches!(width, Expr::Interval(own) if own.leading_field.is_some())
            && self.constant_interval(width).is_none()
        {
            return None;
        }
        let text = width.to_string().to_ascii_lowercase().replace('\'', "");
        parse_duration(text.trim_start_matches("interval").trim_end_matches("::interval")).or_else(|| {
            self.constant_interval(width).filter(|&(months, nanos)| months == 0 && nanos > 0).map(|(_, nanos)| nanos)
        })
    }

    fn bucket(&mut self, width: &Expr, time: Term, origin: i128) -> Result<Term> {
        match (self.fixed_width(width), self.constant_interval(width)) {
            (Some(width), _) => self.floor(time, Operation::Floor(width, origin)),
            (_, Some((months @ (1 | 2 | 3 | 4 | 6 | 12), 0))) => match date_of(origin.div_euclid(NANOS_PER_DAY)) {
                Some(date) if i128::from(date.month() - 1) % months == 0 => {
                    self.floor(time, Operation::FloorMonths(months as i8))
                }
                _ => Err(Error::query(format!(
                    "{} has buckets of months that do not begin in January; subtract an INTERVAL from the time instead",
                    quoted(&self.source)
                ))),
            },
            _ => Err(Error::query(format!(
                "{} needs a fixed width such as '5m', or months that divide a year",
                quoted(&self.source)
            ))),
        }
    }

    pub(super) fn instant_after(&mut self, count: Term, nanos_each: i128) -> Result<Term> {
        let count = if count.kind.is_float() { self.convert(count, ColumnType::Decimal(6))? } else { count };
        let (count, scale) = self.numeric(count)?;
        let nanos = self.arithmetic(Operation::Multiply, count, Term::integer(nanos_each))?;
        self.step(Operation::Instant(scale), Timestamp, &[&nanos])
    }

    /// The whole units since 1970, or since midnight.
    pub(super) fn count_of(&mut self, time: Term, nanos_each: i128) -> Result<Term> {
        let nanos = if time.kind == Date { self.coerce(time, Timestamp)? } else { time };
        let start = self.step(Operation::Floor(nanos_each, 0), Timestamp, &[&nanos])?;
        self.step(Operation::Divide, Integer, &[&start, &Term::integer(nanos_each)])
    }

    pub(crate) fn seconds_of(&mut self, time: &Term) -> Result<Term> {
        self.count_of(time.clone(), NANOS_PER_SECOND)
    }

    fn of_day(&mut self, name: &str, kind: ColumnType, time: Term, value: fn(civil::Date) -> i128) -> Result<Term> {
        let day = self.convert(time, Date)?;
        self.each_row(name, kind, &[&day], move |row, _| Out::checked(date_of(row.number(0)).map(value)))
    }

    pub(super) fn extract(&mut self, part: &str, time: &Expr) -> Result<Term> {
        let instant = self.instant_or_span(time)?;
        let instant = if unit_named(part) == "epoch" { instant } else { self.on_its_clocks(time, instant)? };
        self.part_of(part, instant).map(|part| part.with_fraction(self.dialect() == Dialect::Postgres))
    }

    fn part_of(&mut self, part: &str, time: Term) -> Result<Term> {
        let (part, dialect) = (unit_named(part), self.dialect());
        let within = |binder: &mut Self, time: Term, unit: i128, whole: i128| {
            let count = binder.count_of(time, unit)?;
            binder.each_word(
                format!("modulo({whole})"),
                Integer,
                &[&count],
                move |count, _| count.rem_euclid(whole as i64),
                move |count, _| Some(count.rem_euclid(whole)),
            )
        };
        if matches!(&part[..], "dow" | "weekday" | "second") {
            self.caution_without_dialect("a week's days go from 0 for Sunday, and seconds are whole");
        }
        let (name, value): (_, fn(civil::Date) -> i128) = match &part[..] {
            "epoch" if dialect == Dialect::ClickHouse => return self.seconds_of(&time),
            "epoch" => return self.count_of(time, 1000).map(|micros| micros.retyped(ColumnType::Decimal(6))),
            "hour" => return within(self, time, 3600 * NANOS_PER_SECOND, 24),
            "minute" => return within(self, time, 60 * NANOS_PER_SECOND, 60),
            "second" if matches!(dialect, Dialect::Postgres | Dialect::Spark) => {
                return within(self, time, 1000, 60_000_000).map(|micros| micros.retyped(ColumnType::Decimal(6)));
            }
            "second" | "whole_second" => return within(self, time, NANOS_PER_SECOND, 60),
            "millisecond" if dialect == Dialect::Postgres => {
                return within(self, time, 1000, 60_000_000).map(|micros| micros.retyped(ColumnType::Decimal(3)));
            }
            "millisecond" | "millisecond_of_second" if dialect == Dialect::ClickHouse || part != "millisecond" => {
                return within(self, time, 1_000_000, 1000);
            }
            "millisecond" => return within(self, time, 1_000_000, 60_000),
            "microsecond" => return within(self, time, 1000, 60_000_000),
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
            "dow" if dialect == Dialect::Spark => ("dow_from_1", |date| date.weekday().to_sunday_one_offset().into()),
            "weekday" if dialect == Dialect::Spark => {
                ("isodow_from_0", |date| date.weekday().to_monday_zero_offset().into())
            }
            "dow" | "weekday" => ("dow", |date| date.weekday().to_sunday_zero_offset().into()),
            "isodow" | "dayofweek_iso" | "dow_iso" => ("isodow", |date| date.weekday().to_monday_one_offset().into()),
            "yyyymm" => ("yyyymm", |date| i128::from(date.year()) * 100 + i128::from(date.month())),
            "yyyymmdd" => ("yyyymmdd", |date| {
                i128::from(date.year()) * 10_000 + i128::from(date.month()) * 100 + i128::from(date.day())
            }),
            _ => {
                return Err(Error::query(format!(
                    "{} has the unknown part {}; see docs/functions.md",
                    quoted(&self.source),
                    quoted(&part)
                )));
            }
        };
        self.of_day(name, Integer, time, value)
    }
}
