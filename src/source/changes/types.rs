//! The types that a log declares for its columns, and the values that JSON holds in a coded form.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value as Json;

use super::intervals;
use crate::column::{Clock, ColumnType, Datum, Field, MAX_SCALE, NANOS_PER_DAY, Offer, SqlType, TextKind, Width};
use crate::source::columns::connect::{Temporal, VARIABLE_DECIMAL, kind_of_string, scaled_decimal};
use crate::source::columns::{declared, of_bytes};

/// 100,000 years. Debezium writes PostgreSQL's infinity as various numbers beyond, which depend on how it came by the row.
const FURTHEST_DAYS: i128 = 36_500_000;

/// How a column's values are written.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Coding {
    #[default]
    Plain,
    Temporal(Temporal),
    /// An interval in ISO 8601.
    Interval,
    /// An interval in microseconds. Its months and days cannot be had back, so it stays that number.
    Duration,
    /// This and the next two are in base 64.
    Bytes,
    Decimal {
        scale: i64,
    },
    VariableDecimal,
}

fn from_base64<'b>(text: &[u8], bytes: &'b mut Vec<u8>) -> Option<&'b [u8]> {
    bytes.clear();
    BASE64_STANDARD.decode_vec(text, bytes).ok()?;
    Some(bytes)
}

/// The same for a string of JSON, in which a writer may have escaped each `/`.
fn from_string<'b>(json: &[u8], bytes: &'b mut Vec<u8>) -> Option<&'b [u8]> {
    match json {
        [b'"', text @ .., b'"'] if !text.contains(&b'\\') => from_base64(text, bytes),
        _ => from_base64(serde_json::from_slice::<String>(json).ok()?.as_bytes(), bytes),
    }
}

impl Coding {
    /// Whether a value needs [`decode`](Self::decode). Connect can also write a decimal as a plain number.
    #[inline]
    pub fn applies_to(self, json: &[u8]) -> bool {
        match self {
            Self::Plain | Self::Duration => false,
            Self::Temporal(_) => matches!(json, [b'-' | b'0'..=b'9', ..]),
            Self::Interval | Self::Bytes | Self::Decimal { .. } => json.starts_with(b"\""),
            Self::VariableDecimal => json.starts_with(b"{"),
        }
    }

    /// `None` for a value that is malformed or out of range, as an infinite timestamp is.
    pub fn decode<'b>(self, json: &[u8], room: &'b mut Vec<u8>) -> Option<Datum<'b>> {
        let (units, kind) = match self {
            Self::Plain | Self::Duration => return None,
            Self::Interval => return intervals::respell(json, room).map(Datum::Text),
            Self::Bytes => return from_string(json, room).map(Datum::Bytes),
            Self::Decimal { scale } => scaled_decimal(from_string(json, room)?, scale)?,
            Self::VariableDecimal => {
                let parts: Json = serde_json::from_slice(json).ok()?;
                scaled_decimal(from_base64(parts["value"].as_str()?.as_bytes(), room)?, parts["scale"].as_i64()?)?
            }
            Self::Temporal(Temporal { kind, factor }) => {
                let units = i128::from(str::from_utf8(json).ok()?.parse::<i64>().ok()?) * factor;
                let nanos = if kind == ColumnType::Date { units * NANOS_PER_DAY } else { units };
                if nanos.abs() > FURTHEST_DAYS * NANOS_PER_DAY {
                    return None;
                }
                (units, kind)
            }
        };
        Some(Datum::Number(units, kind))
    }
}

/// What a log declares of one column.
#[derive(Clone)]
pub(super) struct ColumnSchema {
    pub name: String,
    /// `None` where its values must tell.
    pub field: Option<Field>,
    pub coding: Coding,
    /// Whether the rows that the table had when the column was added may have got another value than NULL.
    pub may_have_default: bool,
}

impl ColumnSchema {
    pub fn plain(name: &str, field: Option<Field>) -> Self {
        Self { name: name.into(), field, coding: Coding::Plain, may_have_default: true }
    }
}

fn integer(name: &str, bits: u8) -> Field {
    Field { sql_type: SqlType::Integer(Width::signed(bits.into())), ..declared(name, ColumnType::Integer) }
}

fn decimal(name: &str, precision: Option<u8>, scale: i64) -> Option<Field> {
    let scale = u8::try_from(scale.max(0)).ok().filter(|&scale| scale <= MAX_SCALE)?;
    let sql_type = SqlType::Decimal { precision, scale: Some(scale) };
    Some(Field { sql_type, ..declared(name, ColumnType::with_scale(scale)) })
}

/// A decimal that is written as a string, if `column.propagate.source.type` has given its type and its digits.
fn decimal_in_source(name: &str, parameters: &Json) -> Option<Field> {
    let parameter = |key: &str| parameters[format!("__debezium.source.column.{key}")].as_str();
    if !matches!(parameter("type")?.split(' ').next()?, "NUMERIC" | "DECIMAL") {
        return None;
    }
    // A `numeric` that may have any digits has a length outside this range, and a scale that means nothing.
    let precision = parameter("length")?.parse().ok().filter(|digits| (1..=38).contains(digits))?;
    decimal(name, Some(precision), parameter("scale")?.parse().ok()?)
}

fn connect_column(schema: &Json) -> Option<ColumnSchema> {
    let name = schema["field"].as_str()?;
    let logical = schema["name"].as_str().unwrap_or_default();
    let parameter = |key: &str| schema["parameters"][key].as_str();
    let mut coding = Coding::Plain;
    let field = match schema["type"].as_str()? {
        "int32" | "int64" if let Some(temporal) = Temporal::named(logical) => {
            coding = Coding::Temporal(temporal);
            Some(Field { sql_type: temporal.sql_type(), ..declared(name, temporal.kind) })
        }
        "bytes" if logical == "org.apache.kafka.connect.data.Decimal" => {
            let scale = parameter("scale").and_then(|scale| scale.parse().ok()).unwrap_or(i64::MAX);
            coding = Coding::Decimal { scale };
            decimal(name, parameter("connect.decimal.precision").and_then(|digits| digits.parse().ok()), scale)
        }
        "string" if logical == "io.debezium.time.Interval" => {
            coding = Coding::Interval;
            Some(Field { text_kind: TextKind::Loose, ..declared(name, ColumnType::Text) })
        }
        "int64" if logical == "io.debezium.time.MicroDuration" => {
            coding = Coding::Duration;
            Some(integer(name, 64))
        }
        "string" if let Some(field) = decimal_in_source(name, &schema["parameters"]) => Some(field),
        "struct" if logical == VARIABLE_DECIMAL => {
            coding = Coding::VariableDecimal;
            None
        }
        "bytes" => {
            coding = Coding::Bytes;
            Some(of_bytes(name))
        }
        "int8" | "int16" => Some(integer(name, 16)),
        "int32" => Some(integer(name, 32)),
        "int64" => Some(integer(name, 64)),
        "float" | "float32" => Some(declared(name, ColumnType::Single)),
        "double" | "float64" => Some(declared(name, ColumnType::Double)),
        "boolean" => Some(declared(name, ColumnType::Boolean)),
        "string" => Some(declared(name, kind_of_string(logical))),
        _ => None,
    };
    let may_have_default = schema["optional"] != true || !schema["default"].is_null();
    Some(ColumnSchema { name: name.into(), field, coding, may_have_default })
}

/// The table's columns, from Kafka Connect's schema of a whole event.
pub(super) fn of_connect(json: &[u8]) -> Vec<ColumnSchema> {
    let envelope: Json = serde_json::from_slice(json).unwrap_or_default();
    let mut parts = envelope["fields"].as_array().into_iter().flatten();
    let row = parts.find(|part| (part["field"] == "after" || part["field"] == "before") && part["fields"].is_array());
    row.and_then(|row| row["fields"].as_array()).into_iter().flatten().filter_map(connect_column).collect()
}

fn unsupported(name: &str, form: &str) -> Field {
    Field { offer: Offer::Unsupported(form.into()), ..declared(name, ColumnType::Text) }
}

/// `own` is as MySQL writes it, such as `decimal(10,2) unsigned`.
fn mysql_field(name: &str, own: &str) -> Option<Field> {
    let own = own.to_ascii_lowercase();
    let mut words = own.split(['(', ',', ')', ' ']).filter(|word| !word.is_empty());
    Some(match words.next()? {
        "tinyint" | "smallint" | "mediumint" | "int" | "integer" | "bigint" | "year" => {
            declared(name, ColumnType::Integer)
        }
        "decimal" | "numeric" => {
            // Some writers leave the digits out, and the values must then tell them.
            let precision = words.next()?.parse().ok()?;
            decimal(name, Some(precision), words.next().and_then(|scale| scale.parse().ok()).unwrap_or(0))?
        }
        "float" => declared(name, ColumnType::Single),
        "double" => declared(name, ColumnType::Double),
        "date" => declared(name, ColumnType::Date),
        "datetime" | "timestamp" => {
            let sql_type = SqlType::Timestamp { clock: Clock::Local, digits: None };
            Field { sql_type, ..declared(name, ColumnType::Timestamp) }
        }
        "char" | "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" | "json" => {
            declared(name, ColumnType::Text)
        }
        "enum" | "set" => unsupported(name, "an enum or a set, which Canal writes as a number"),
        "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => {
            unsupported(name, "bytes, which Canal writes as text in Latin-1")
        }
        _ => return None,
    })
}

/// The table's columns, from Canal's `mysqlType`.
pub(super) fn of_canal(json: &[u8]) -> Vec<ColumnSchema> {
    let types: serde_json::Map<String, Json> = serde_json::from_slice(json).unwrap_or_default();
    let column =
        |(name, own): (&String, &Json)| ColumnSchema::plain(name, mysql_field(name, own.as_str().unwrap_or("")));
    types.iter().map(column).collect()
}
