//! The types that ClickHouse and Zeek declare in their text files.

use crate::column::is_null_word;
use crate::error::{Error, quoted};
use crate::source::columns::{Purpose, may_be_result_row};

pub(crate) fn is_utc(zone: &str) -> bool {
    ["UTC", "UCT", "GMT", "Zulu", "Universal"].contains(&zone.trim_start_matches("Etc/"))
}

pub(super) fn are_clickhouse_types(names: &[String]) -> bool {
    /// By themselves these are more likely to be data.
    const SHAPES: [&str; 6] = ["Point", "Ring", "LineString", "MultiLineString", "Polygon", "MultiPolygon"];
    names.iter().any(|name| is_clickhouse_type(name))
        && names.iter().all(|name| is_clickhouse_type(name) || SHAPES.contains(&&name[..]))
}

/// Whether a line of type names could also be a row. In a stream, a type other than text shows that it is none.
pub(super) fn may_be_row(types: &[String], purpose: Purpose) -> bool {
    match purpose {
        Purpose::Stream { .. } => types.iter().all(|name| is_text_type(name)),
        Purpose::Result(requests) => may_be_result_row(types, requests),
    }
}

/// Whether a line of type names under the header declares the types. Where it may be a row, only the user can say.
pub(super) fn is_row_of_types(file: &str, line: u64, is_in_doubt: bool, keeps: Option<bool>) -> Result<bool, Error> {
    match keeps {
        _ if !is_in_doubt => Ok(true),
        Some(keeps) => Ok(!keeps),
        None => Err(Error::input(format!(
            "{file} line {line}: ClickHouse's row of types, or a row of text; give --repeated-header skip or \
             --repeated-header keep"
        ))),
    }
}

pub(super) fn is_clickhouse_type(name: &str) -> bool {
    const UNITS: [&str; 11] = [
        "Nanosecond",
        "Microsecond",
        "Millisecond",
        "Second",
        "Minute",
        "Hour",
        "Day",
        "Week",
        "Month",
        "Quarter",
        "Year",
    ];
    const PLAIN: [&str; 14] = [
        "Int", "UInt", "Float", "BFloat", "String", "Date", "DateTime", "Time", "UUID", "IPv", "Bool", "Nothing",
        "JSON", "Dynamic",
    ];
    const WITH_ARGUMENTS: [&str; 17] = [
        "JSON",
        "Object",
        "Dynamic",
        "Nested",
        "Nullable",
        "LowCardinality",
        "Decimal",
        "FixedString",
        "DateTime",
        "Time",
        "Enum",
        "Array",
        "Map",
        "Tuple",
        "Variant",
        "AggregateFunction",
        "SimpleAggregateFunction",
    ];
    let family = |name| str::trim_end_matches(name, |c: char| c.is_ascii_digit());
    match name.split_once('(') {
        Some((head, rest)) => rest.ends_with(')') && WITH_ARGUMENTS.contains(&family(head)),
        None => {
            PLAIN.contains(&family(name)) || name.strip_prefix("Interval").is_some_and(|unit| UNITS.contains(&unit))
        }
    }
}

/// False only if ClickHouse cannot have written the value in a column of that type.
pub(super) fn may_be_of_type(value: &str, kind: &str) -> bool {
    let has_digits = ["Int", "UInt", "Date", "Time", "Decimal"].iter().any(|family| kind.starts_with(family));
    let is_like_number = value.contains(|c: char| c.is_ascii_digit()) && !is_clickhouse_type(value);
    !has_digits || is_like_number || is_null_word(value.as_bytes())
}

/// Whether a type of either program is text.
pub(super) fn is_text_type(name: &str) -> bool {
    name == "string" || name.contains("String") || name.contains("Enum")
}

/// ClickHouse prints a time in the zone of its type, and by default without an offset. `first` is the column's first
/// value, if it has any.
pub(super) fn require_instant(name: &str, kind: &str, first: &[u8]) -> Result<(), String> {
    match kind.split_once("DateTime").and_then(|(_, arguments)| arguments.split('\'').nth(1)) {
        Some(zone) if !is_utc(zone) && first.last().is_some_and(|&last| last != b'Z') => Err(format!(
            "has the times of {} in {} without an offset; export it with date_time_output_format = 'iso'",
            quoted(name),
            quoted(zone)
        )),
        _ => Ok(()),
    }
}
