//! Dates and times to text and back, by each engine's own patterns.

use ColumnType::{Date, Text, Timestamp};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use sqlparser::ast::{self, Expr};

use super::kernel::Out;
use super::zones::{Zoned, timestamp_of};
use crate::column::{ColumnType, Misfit, NANOS_PER_SECOND};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::terms::{Binder, Term};

/// An engine's codes and strftime's, in turn. Longer ones come first.
type Codes = &'static [&'static str];

const SHARED: [&str; 19] =
    ["%Y", "%y", "%m", "%d", "%H", "%I", "%S", "%j", "%p", "%a", "%b", "%u", "%w", "%V", "%G", "%z", "%T", "%F", "%%"];
const DUCKDB: Codes = &[
    "%-d", "%-d", "%-m", "%-m", "%-H", "%-H", "%-I", "%-I", "%M", "%M", "%A", "%A", "%B", "%B", "%U", "%U", "%W", "%W",
    "%f", "%6f", "%g", "%3f", "%n", "%9f", "%x", "%F", "%X", "%T", "%c", "%F %T",
];
const CLICKHOUSE: Codes = &[
    "%i", "%M", "%M", "%B", "%W", "%A", "%s", "%S", "%e", "%e", "%c", "%m", "%h", "%I", "%f", "%6f", "%R", "%R", "%D",
    "%D",
];
const POSTGRES: Codes = &[
    "YYYY", "%Y", "IYYY", "%G", "HH24", "%H", "HH12", "%I", "FMMonth", "%B", "FMDay", "%A", "FMDD", "%-d", "FMMM",
    "%-m", "Month", "\u{1}", "Day", "\u{2}", "Mon", "%b", "Dy", "%a", "DDD", "%j", "YY", "%y", "MM", "%m", "DD", "%d",
    "HH", "%I", "MI", "%M", "SS", "%S", "MS", "%3f", "US", "%6f", "am", "%P", "pm", "%P", "AM", "%p", "PM", "%p", "IW",
    "%V", "ID", "%u", "TZH:TZM", "%:z", "Q", "%q", "T", "T",
];
const JAVA: Codes = &[
    "yyyy", "%Y", "yy", "%y", "MMMM", "%B", "MMM", "%b", "MM", "%m", "M", "%-m", "dd", "%d", "d", "%-d", "DDD", "%j",
    "HH", "%H", "H", "%-H", "hh", "%I", "h", "%-I", "mm", "%M", "ss", "%S", "SSSSSS", "%6f", "SSS", "%3f", "EEEE",
    "%A", "EEE", "%a", "EE", "%a", "E", "%a", "a", "%p", "XXX", "%:z", "Z", "%z", "QQQ", "Q%q", "QQ", "0%q", "Q", "%q",
    "y", "%Y", "D", "%-j",
];

/// The error is the rest of the pattern, from a code that is not known.
fn translate(pattern: &str, codes: Codes) -> Result<String, &str> {
    let (has_percents, is_postgres) = (codes[0].starts_with('%'), codes == POSTGRES);
    let (mut rest, mut spelt) = (pattern, String::new());
    let pairs = || {
        codes.as_chunks::<2>().0.iter().copied().chain(SHARED.iter().filter(|_| has_percents).map(|&code| [code; 2]))
    };
    while let Some(first) = rest.chars().next() {
        let is_next = |code: &str| {
            rest.starts_with(code)
                || (is_postgres && code == code.to_uppercase() && rest.starts_with(&code.to_lowercase()))
        };
        let length = match pairs().find(|[own, _]| is_next(own)) {
            // The seconds since midnight.
            _ if is_postgres && is_next("SSSS") => return Err(rest),
            // In Java, a letter means something else for each number of times that it is repeated.
            Some([own, _]) if codes == JAVA && rest[own.len()..].starts_with(first) => return Err(rest),
            Some([own, code]) => {
                spelt += code;
                own.len()
            }
            None if !has_percents && first == if is_postgres { '"' } else { '\'' } => {
                let (literal, _) = rest[1..].split_once(first).ok_or(rest)?;
                spelt += &literal.replace('%', "%%");
                literal.len() + 2
            }
            None if if has_percents { first == '%' } else { first.is_ascii_alphabetic() } => return Err(rest),
            None => {
                spelt += &first.to_string().replace('%', "%%");
                first.len_utf8()
            }
        };
        rest = &rest[length..];
    }
    Ok(spelt)
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let dialect = binder.dialect();
    let is_string = |expression: &Expr| matches!(expression, Expr::Value(value) if matches!(value.value, ast::Value::SingleQuotedString(_)));
    let codes = |pattern: &str| match name {
        "strftime" | "strptime" | "try_strptime" => DUCKDB,
        _ if name.ends_with("injodasyntax") => JAVA,
        _ if pattern.contains('%') && dialect != Dialect::Postgres => CLICKHOUSE,
        "to_char" | "to_date" | "to_timestamp"
            if dialect == Dialect::Postgres || (dialect != Dialect::Spark && !pattern.contains("yyyy-MM")) =>
        {
            POSTGRES
        }
        _ => JAVA,
    };
    let pattern = |binder: &mut Binder, pattern: &Expr| {
        let text = binder.constant_text(pattern, "a pattern")?;
        translate(&text, codes(&text)).map_err(|rest| {
            Error::query(format!(
                "the pattern in {} has a code that is not supported, at {}; see docs/functions.md",
                quoted(&binder.source),
                quoted(rest)
            ))
        })
    };
    match (name, arguments) {
        ("strftime", &[format, time]) if is_string(format) && !is_string(time) => {
            return call(binder, name, &[time, format], Text);
        }
        (
            "strftime" | "to_char" | "date_format" | "formatdatetime" | "formatdatetimeinjodasyntax",
            &[time, format, ref zone @ ..],
        ) if zone.len() < 2 => {
            let (format, time) = (pattern(binder, format)?, binder.zoned(time, zone.first().copied())?);
            // DuckDB leaves out an offset's minutes if there are none, and Spark has a letter for UTC.
            let respelt = |code, new| Vec::from_iter(format.split("%%").map(|part| part.replace(code, new))).join("%%");
            let format = match (name, dialect, &time.1) {
                ("strftime", ..) => respelt("%z", "%:::z"),
                (_, Dialect::Spark, None) => respelt("%:z", "Z"),
                _ => format,
            };
            binder.format_time(time, format)
        }
        ("dayname" | "monthname", &[time]) => {
            let (format, time) = (
                match (name, dialect) {
                    ("dayname", Dialect::Spark) => "%a",
                    ("dayname", _) => "%A",
                    (_, Dialect::Spark) => "%b",
                    _ => "%B",
                },
                binder.zoned(time, None)?,
            );
            binder.format_time(time, format.into())
        }
        ("from_unixtime", &[seconds, ref format @ ..]) if format.len() < 2 => {
            let instant =
                binder.number(seconds).and_then(|(seconds, _)| binder.instant_after(seconds, NANOS_PER_SECOND))?;
            match format.first() {
                Some(format) => {
                    pattern(binder, format).and_then(|format| binder.format_time(Zoned(instant, None), format))
                }
                None if dialect == Dialect::Spark => binder.format_time(Zoned(instant, None), "%F %T".into()),
                None => Ok(instant),
            }
        }
        ("try_to_timestamp", &[text]) => binder.try_cast(text, Timestamp, true),
        ("parsedatetimebesteffort" | "parsedatetime64besteffort", &[text]) => binder.cast(text, Timestamp),
        (
            "strptime"
            | "try_strptime"
            | "to_date"
            | "to_timestamp"
            | "try_to_timestamp"
            | "unix_timestamp"
            | "parsedatetime"
            | "parsedatetimeornull"
            | "parsedatetimeinjodasyntax"
            | "str_to_date",
            &[text, format, ref zone @ ..],
        ) if zone.len() < 2 => {
            let (format, text, forgives) = (
                pattern(binder, format)?.replace('\u{1}', "%B ").replace('\u{2}', "%A "),
                binder.text(text)?,
                name.starts_with("try_") || name.ends_with("ornull"),
            );
            let local =
                binder.each_row(format!("strptime({forgives}, {format})"), Timestamp, &[&text], move |row, _| {
                    parse(&format, row.text(0))
                        .map_or(if forgives { Out::Null } else { Out::Fault(Misfit::NotATime) }, Out::Number)
                })?;
            let zone = zone.first().map(|zone| binder.constant_text(zone, "a time zone")).transpose()?;
            let instant = binder.shift_zone(local, zone.as_deref(), true)?;
            match name {
                "to_date" => binder.convert(instant, Date),
                "unix_timestamp" => binder.seconds_of(&instant),
                _ => Ok(instant),
            }
        }
        _ => return Ok(None),
    }
    .map(Some)
}

/// A month or a day that the pattern lacks is the first.
fn parse(format: &str, text: &[u8]) -> Option<i128> {
    let in_utc = format.strip_suffix("%:z").or(format.strip_suffix("%z")).zip(text.strip_suffix(b"Z"));
    let (format, text) = in_utc.unwrap_or((format, text));
    let mut parts = BrokenDownTime::parse(format, text).ok()?;
    if parts.day_of_year().is_none() && parts.iso_week().is_none() {
        parts.set_month(parts.month().or(Some(1))).ok()?;
        parts.set_day(parts.day().or(Some(1))).ok()?;
    }
    Some(parts.offset().unwrap_or(Offset::UTC).to_timestamp(parts.to_datetime().ok()?).ok()?.as_nanosecond())
}

impl Binder<'_, '_> {
    fn format_time(&mut self, Zoned(time, name): Zoned, format: String) -> Result<Term> {
        let (name, time) = (name.unwrap_or("UTC".into()), self.coerce(time, Timestamp)?);
        let zone = self.zone_named(&name)?;
        self.each_row(format!("strftime({name}, {format})"), Text, &[&time], move |row, out| {
            let Some(instant) = timestamp_of(row.number(0)) else { return Out::Fault(Misfit::TooLarge) };
            let offset = zone.to_offset(instant);
            let mut parts = BrokenDownTime::from(offset.to_datetime(instant));
            parts.set_offset(Some(offset));
            // PostgreSQL pads the names of months and days to the longest.
            let written = format.split_inclusive(['\u{1}', '\u{2}']).try_for_each(|piece| {
                parts.format(piece.trim_end_matches(['\u{1}', '\u{2}']), &mut *out)?;
                let (start, code) = (
                    out.len(),
                    match piece.as_bytes().last() {
                        Some(1) => "%B",
                        Some(2) => "%A",
                        _ => return Ok(()),
                    },
                );
                parts.format(code, &mut *out).map(|()| out.resize(start + 9, b' '))
            });
            if written.is_ok() { Out::Written } else { Out::Fault(Misfit::TooLarge) }
        })
    }

    /// As engines cast one to text.
    pub(crate) fn spell_instant(&mut self, time: &Term) -> Result<Term> {
        self.format_time(Zoned(time.clone(), None), "%F %T%.f".into())
    }
}
