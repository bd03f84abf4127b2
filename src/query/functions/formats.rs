//! Dates and times to text and back, by each engine's own patterns.
//!
//! A pattern is first translated to the codes of `strftime`, and that translation is part of the query's identity.

use ColumnType::{Date, Text, Timestamp};
use jiff::fmt::strtime::BrokenDownTime;
use jiff::tz::Offset;
use sqlparser::ast::Expr;

use super::kernel::Out;
use super::zones::{Shift, Zoned, timestamp_of};
use crate::column::{BadValue, Clock, ColumnType, NANOS_PER_SECOND, SqlType};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::answers::TimePatterns;
use crate::query::dialect::type_names::Target;
use crate::query::syntax::nodes::is_string;
use crate::query::terms::{Binder, Term};

/// `strftime` has no code for the name of a month or a day that is padded to nine letters, so these stand for one.
const PADDED_MONTH: &str = "\u{1}";
const PADDED_DAY: &str = "\u{2}";
const PADDED_WIDTH: usize = 9;

/// Pairs of an engine's code and `strftime`'s. Of two codes that begin alike, the longer comes first.
type Codes = &'static [(&'static str, &'static str)];

/// The codes that mean the same in every language whose codes begin with `%`.
const SHARED: [&str; 19] =
    ["%Y", "%y", "%m", "%d", "%H", "%I", "%S", "%j", "%p", "%a", "%b", "%u", "%w", "%V", "%G", "%z", "%T", "%F", "%%"];

#[rustfmt::skip]
const DUCKDB: Codes = &[
    ("%-d", "%-d"), ("%-m", "%-m"), ("%-H", "%-H"), ("%-I", "%-I"), ("%M", "%M"), ("%A", "%A"), ("%B", "%B"),
    ("%U", "%U"), ("%W", "%W"), ("%f", "%6f"), ("%g", "%3f"), ("%n", "%9f"), ("%x", "%F"), ("%X", "%T"),
    ("%c", "%F %T"),
];

#[rustfmt::skip]
const CLICKHOUSE: Codes = &[
    ("%i", "%M"), ("%M", "%B"), ("%W", "%A"), ("%s", "%S"), ("%e", "%e"), ("%c", "%m"), ("%h", "%I"), ("%f", "%6f"),
    ("%R", "%R"), ("%D", "%D"),
];

#[rustfmt::skip]
const MYSQL: Codes = &[
    ("%Y", "%Y"), ("%y", "%y"), ("%m", "%m"), ("%c", "%-m"), ("%M", "%B"), ("%b", "%b"), ("%d", "%d"), ("%e", "%-d"),
    ("%j", "%j"), ("%W", "%A"), ("%a", "%a"), ("%w", "%w"), ("%U", "%U"), ("%v", "%V"), ("%x", "%G"), ("%H", "%H"),
    ("%k", "%-H"), ("%h", "%I"), ("%I", "%I"), ("%l", "%-I"), ("%i", "%M"), ("%s", "%S"), ("%S", "%S"), ("%f", "%6f"),
    ("%p", "%p"), ("%T", "%T"), ("%%", "%%"),
];

#[rustfmt::skip]
const POSTGRES: Codes = &[
    ("YYYY", "%Y"), ("IYYY", "%G"), ("HH24", "%H"), ("HH12", "%I"), ("FMMonth", "%B"), ("FMDay", "%A"), ("FMDD", "%-d"),
    ("FMMM", "%-m"), ("Month", PADDED_MONTH), ("Day", PADDED_DAY), ("Mon", "%b"), ("Dy", "%a"), ("DDD", "%j"),
    ("YY", "%y"), ("MM", "%m"), ("DD", "%d"), ("HH", "%I"), ("MI", "%M"), ("SS", "%S"), ("MS", "%3f"), ("US", "%6f"),
    ("am", "%P"), ("pm", "%P"), ("AM", "%p"), ("PM", "%p"), ("IW", "%V"), ("ID", "%u"), ("TZH:TZM", "%:z"), ("Q", "%q"),
    ("T", "T"),
];

#[rustfmt::skip]
const JAVA: Codes = &[
    ("yyyy", "%Y"), ("yy", "%y"), ("MMMM", "%B"), ("MMM", "%b"), ("MM", "%m"), ("M", "%-m"), ("dd", "%d"), ("d", "%-d"),
    ("DDD", "%j"), ("HH", "%H"), ("H", "%-H"), ("hh", "%I"), ("h", "%-I"), ("mm", "%M"), ("ss", "%S"),
    ("SSSSSS", "%6f"), ("SSS", "%3f"), ("EEEE", "%A"), ("EEE", "%a"), ("EE", "%a"), ("E", "%a"), ("a", "%p"),
    ("XXX", "%:z"), ("Z", "%z"), ("QQQ", "Q%q"), ("QQ", "0%q"), ("Q", "%q"), ("y", "%Y"), ("D", "%-j"),
];

/// A language of patterns. A query may use any of them, in any dialect.
#[derive(Clone, Copy, PartialEq)]
enum Language {
    DuckDb,
    ClickHouse,
    MySql,
    Postgres,
    Java,
}

impl Language {
    /// The function's name decides if it can, then the dialect, and then the look of the pattern.
    fn of(function: &str, pattern: &str, usual: TimePatterns) -> Self {
        let may_be_template = matches!(function, "to_char" | "to_date" | "to_timestamp");
        match (function, usual) {
            ("strftime" | "strptime" | "try_strptime", _) => Self::DuckDb,
            _ if function.ends_with("injodasyntax") => Self::Java,
            ("date_format" | "str_to_date" | "from_unixtime", TimePatterns::MySql) if pattern.contains('%') => {
                Self::MySql
            }
            (_, TimePatterns::Guessed | TimePatterns::Java | TimePatterns::MySql) if pattern.contains('%') => {
                Self::ClickHouse
            }
            (_, TimePatterns::Templates) if may_be_template => Self::Postgres,
            (_, TimePatterns::Guessed | TimePatterns::MySql) if may_be_template && !pattern.contains("yyyy-MM") => {
                Self::Postgres
            }
            _ => Self::Java,
        }
    }

    /// The mark around literal text. Languages whose codes begin with `%` need none.
    fn quote(self) -> Option<char> {
        match self {
            Self::DuckDb | Self::ClickHouse | Self::MySql => None,
            Self::Postgres => Some('"'),
            Self::Java => Some('\''),
        }
    }

    fn begins_with(self, text: &str, code: &str) -> bool {
        let may_be_lower = self == Self::Postgres && code == code.to_uppercase();
        text.starts_with(code) || (may_be_lower && text.starts_with(&code.to_lowercase()))
    }

    /// The code with which a text begins, and `strftime`'s for it.
    fn code_at(self, text: &str) -> Option<(&'static str, &'static str)> {
        let (own, shared): (Codes, &[&'static str]) = match self {
            Self::DuckDb => (DUCKDB, &SHARED),
            Self::ClickHouse => (CLICKHOUSE, &SHARED),
            Self::MySql => (MYSQL, &[]),
            Self::Postgres => (POSTGRES, &[]),
            Self::Java => (JAVA, &[]),
        };
        let mut codes = own.iter().copied().chain(shared.iter().map(|&code| (code, code)));
        codes.find(|(code, _)| self.begins_with(text, code))
    }

    /// The error is the rest of the pattern, from a code that is not known.
    fn translate(self, pattern: &str) -> Result<String, &str> {
        let mut rest = pattern;
        let mut translated = String::new();
        while let Some(first) = rest.chars().next() {
            // These are the seconds since midnight, and not `SS` twice.
            if self == Self::Postgres && self.begins_with(rest, "SSSS") {
                return Err(rest);
            }
            let begins_code = if self.quote().is_none() { first == '%' } else { first.is_ascii_alphabetic() };
            let length = if let Some((code, meaning)) = self.code_at(rest) {
                // In Java, a letter means something else for each number of times that it is repeated.
                if self == Self::Java && rest[code.len()..].starts_with(first) {
                    return Err(rest);
                }
                translated += meaning;
                code.len()
            } else if self.quote() == Some(first) {
                let (literal, _) = rest[1..].split_once(first).ok_or(rest)?;
                translated += &literal.replace('%', "%%");
                literal.len() + 2
            } else if begins_code {
                return Err(rest);
            } else {
                translated += &first.to_string().replace('%', "%%");
                first.len_utf8()
            };
            rest = &rest[length..];
        }
        Ok(translated)
    }
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let zone = arguments.get(2).copied();
    let term = match (name, arguments) {
        ("strftime", &[pattern, time]) if is_string(pattern) && !is_string(time) => {
            format_by_pattern(binder, name, time, pattern, None)?
        }
        (
            "strftime" | "to_char" | "date_format" | "formatdatetime" | "formatdatetimeinjodasyntax",
            &[time, pattern] | &[time, pattern, _],
        ) => format_by_pattern(binder, name, time, pattern, zone)?,
        ("dayname" | "monthname", &[time]) => {
            let format = match (name, binder.traits().abbreviates_day_names) {
                ("dayname", true) => "%a",
                ("dayname", false) => "%A",
                (_, true) => "%b",
                (_, false) => "%B",
            };
            let zoned = binder.zoned(time, None)?;
            format_time(binder, zoned, format.into())?
        }
        ("from_unixtime", &[seconds] | &[seconds, _]) => {
            let (seconds, _) = binder.number(seconds)?;
            let instant = binder.instant_after(seconds, NANOS_PER_SECOND)?;
            let format = match arguments.get(1) {
                Some(pattern) => format_of(binder, name, pattern)?,
                None if binder.traits().from_unixtime_gives_text => "%F %T".into(),
                None => return Ok(Some(instant)),
            };
            binder.doubt_narrow_time(&instant)?;
            format_time(binder, Zoned::without_zone(instant), format)?
        }
        ("try_to_timestamp", &[text]) => binder.try_cast_to(text, Target::plain(Timestamp))?,
        ("parsedatetimebesteffort" | "parsedatetime64besteffort", &[text]) => binder.cast(text, Timestamp)?,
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
            &[text, pattern] | &[text, pattern, _],
        ) => parse_by_pattern(binder, name, text, pattern, zone)?,
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// A function's pattern, in the codes of `strftime`.
fn format_of(binder: &mut Binder, function: &str, pattern: &Expr) -> Result<String> {
    let pattern = binder.constant_text(pattern, "a pattern")?;
    let mut language = Language::of(function, &pattern, binder.traits().time_patterns);
    if binder.is_foreign() && language.translate(&pattern).is_err() {
        // The pattern is not meant for that engine.
        language = Language::of(function, &pattern, binder.catalog.choices.dialect.traits().time_patterns);
    }
    language.translate(&pattern).map_err(|rest| {
        Error::query(format!(
            "the pattern in {} has a code that is not supported, at {}; see docs/functions.md",
            quoted(&binder.source),
            quoted(rest)
        ))
    })
}

/// Replaces a code, but not text that only looks like it after `%%`.
fn replace_code(format: &str, code: &str, new: &str) -> String {
    Vec::from_iter(format.split("%%").map(|part| part.replace(code, new))).join("%%")
}

fn format_by_pattern(
    binder: &mut Binder,
    name: &str,
    time: &Expr,
    pattern: &Expr,
    zone: Option<&Expr>,
) -> Result<Term> {
    let mut format = format_of(binder, name, pattern)?;
    let zoned = binder.zoned(time, zone)?;
    if name == "strftime" {
        // DuckDB leaves out an offset's minutes if there are none.
        format = replace_code(&format, "%z", "%:::z");
    } else if zoned.zone.is_none() && binder.traits().writes_utc_as_z {
        format = replace_code(&format, "%:z", "Z");
    }
    format_time(binder, zoned, format)
}

pub(super) fn format_time(binder: &mut Binder, zoned: Zoned, format: String) -> Result<Term> {
    let zone_name = zoned.zone.unwrap_or("UTC".into());
    let time = binder.coerce(zoned.time, Timestamp)?;
    let zone = binder.zone_named(&zone_name)?;
    binder.each_row(format!("strftime({zone_name}, {format})"), Text, &[&time], move |row, out| {
        let Some(instant) = timestamp_of(row.number(0)) else { return Out::Fault(BadValue::TooLarge) };
        let offset = zone.to_offset(instant);
        let mut parts = BrokenDownTime::from(offset.to_datetime(instant));
        parts.set_offset(Some(offset));
        if write_time(&parts, &format, out).is_ok() { Out::Written } else { Out::Fault(BadValue::TooLarge) }
    })
}

fn write_time(parts: &BrokenDownTime, format: &str, out: &mut Vec<u8>) -> Result<(), jiff::Error> {
    const PADDED: [char; 2] = [PADDED_MONTH.as_bytes()[0] as char, PADDED_DAY.as_bytes()[0] as char];
    for piece in format.split_inclusive(PADDED) {
        parts.format(piece.trim_end_matches(PADDED), &mut *out)?;
        if piece.ends_with(PADDED) {
            let start = out.len();
            parts.format(if piece.ends_with(PADDED_MONTH) { "%B" } else { "%A" }, &mut *out)?;
            out.resize(start + PADDED_WIDTH, b' ');
        }
    }
    Ok(())
}

fn parse_by_pattern(binder: &mut Binder, name: &str, text: &Expr, pattern: &Expr, zone: Option<&Expr>) -> Result<Term> {
    let format = format_of(binder, name, pattern)?.replace(PADDED_MONTH, "%B ").replace(PADDED_DAY, "%A ");
    let text = binder.text(text)?;
    let forgives = name.starts_with("try_") || name.ends_with("ornull");
    let kernel_name = format!("strptime({forgives}, {format})");
    let has_short_year = binder.traits().short_years_follow_2000 && replace_code(&format, "%y", "") != format;
    let kernel_name = if has_short_year { format!("{kernel_name} from 2000") } else { kernel_name };
    let is_instant = name == "to_timestamp" || zone.is_some() || format.contains('z');
    let local = binder.each_row(kernel_name, Timestamp, &[&text], move |row, _| {
        match parse(&format, row.text(0), has_short_year) {
            Some(nanos) => Out::Number(nanos),
            None if forgives => Out::Null,
            None => Out::Fault(BadValue::NotATime),
        }
    })?;

    let zone = binder.optional_zone_name(zone)?;
    let instant = binder.shift_zone(local, zone.as_deref(), Shift::ToInstant)?;
    match name {
        "to_date" => binder.convert(instant, Date),
        "unix_timestamp" => binder.seconds_of(&instant),
        _ => Ok(instant.of_type(SqlType::timestamp(if is_instant { Clock::Utc } else { Clock::Local }, 0))),
    }
}

/// A month or a day that the pattern lacks is the first. `Z` may stand for an offset at the end.
fn parse(format: &str, text: &[u8], is_after_1999: bool) -> Option<i128> {
    let without_offset = format.strip_suffix("%:z").or(format.strip_suffix("%z"));
    let mut parts = match (without_offset, text.strip_suffix(b"Z")) {
        (Some(format), Some(text)) => BrokenDownTime::parse(format, text).ok()?,
        _ => BrokenDownTime::parse(format, text).ok()?,
    };
    if let (true, Some(year)) = (is_after_1999, parts.year()) {
        parts.set_year(Some(2000 + year % 100)).ok()?;
    }
    if parts.day_of_year().is_none() && parts.iso_week().is_none() {
        parts.set_month(parts.month().or(Some(1))).ok()?;
        parts.set_day(parts.day().or(Some(1))).ok()?;
    }
    let offset = parts.offset().unwrap_or(Offset::UTC);
    Some(offset.to_timestamp(parts.to_datetime().ok()?).ok()?.as_nanosecond())
}
