//! A schema as a list of types, each of which refers to others by position.

use std::collections::HashMap;

use serde_json::Value as Json;

use crate::column::{Clock, ColumnType, MAX_SCALE, NANOS_PER_SECOND, SqlType, Width};
use crate::error::{Error, Result, quoted};
use crate::source::columns::connect::{Temporal, VARIABLE_DECIMAL, kind_of_string};

#[derive(Clone)]
pub(super) enum Type {
    Null,
    Boolean,
    Float,
    Double,
    /// A string, which is text or a UUID.
    String(ColumnType),
    Integer(Width),
    /// A date or a time in an int or a long. The factor turns it into the column's unit.
    Temporal {
        kind: ColumnType,
        factor: i128,
        sql_type: SqlType,
    },
    /// Here and below, `fixed` is the length, unless each value has its own.
    Bytes {
        fixed: Option<usize>,
    },
    Decimal {
        fixed: Option<usize>,
        kind: ColumnType,
        precision: Option<u8>,
    },
    /// Debezium's record of a scale and the digits.
    VariableDecimal,
    FixedUuid {
        size: usize,
    },
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record(Vec<Member>),
}

/// A field of a record.
#[derive(Clone)]
pub(super) struct Member {
    pub name: String,
    pub type_at: usize,
}

#[derive(Clone, Default)]
pub(crate) struct Schema {
    pub(super) types: Vec<Type>,
    pub(super) root: usize,
    /// The position of each named type, by its namespace, a dot and its name.
    names: HashMap<String, usize>,
    /// Whether the names that Kafka Connect gives its types count, as they do in a change log.
    reads_connect_types: bool,
    /// Whether its rows are compared with a copy's, so that a NULL record must differ from a record of NULLs.
    pub(super) is_of_copy: bool,
}

fn unknown(what: impl ToString) -> Error {
    Error::input(format!(
        "the Avro schema cannot be used, at {}; check it against the specification",
        quoted(what.to_string())
    ))
}

fn text_in(json: &Json) -> Result<String> {
    json.as_str().map(String::from).ok_or_else(|| unknown(json))
}

fn list_in<'j>(json: &'j Json, key: &str) -> Result<&'j Vec<Json>> {
    json[key].as_array().ok_or_else(|| unknown(json))
}

/// Local times are read as any others are. A logical type that is not known is ignored, as the specification asks.
fn logical_type(json: &Json) -> &str {
    json["logicalType"].as_str().unwrap_or("").trim_start_matches("local-")
}

fn whole_number(json: &Json, width: Width) -> Type {
    let (kind, factor) = match logical_type(json) {
        "date" => (ColumnType::Date, 1),
        "time-millis" => (ColumnType::Time, 1_000_000),
        "time-micros" => (ColumnType::Time, 1000),
        "time-nanos" => (ColumnType::Time, 1),
        "timestamp-millis" => (ColumnType::Timestamp, 1_000_000),
        "timestamp-micros" => (ColumnType::Timestamp, 1000),
        "timestamp-nanos" => (ColumnType::Timestamp, 1),
        _ => return Type::Integer(width),
    };
    let mut sql_type = SqlType::Unknown;
    if kind == ColumnType::Timestamp {
        let is_local = json["logicalType"].as_str().is_some_and(|name| name.starts_with("local-"));
        let digits = (NANOS_PER_SECOND / factor).ilog10() as u8;
        sql_type = SqlType::timestamp(if is_local { Clock::Local } else { Clock::Utc }, digits);
    }
    Type::Temporal { kind, factor, sql_type }
}

fn bytes(json: &Json, fixed: Option<usize>) -> Type {
    let scale = json["scale"].as_u64().unwrap_or(0);
    match (logical_type(json), fixed) {
        ("decimal", _) if scale <= MAX_SCALE.into() => {
            let precision = json["precision"].as_u64().map(|digits| digits.min(76) as u8);
            Type::Decimal { fixed, kind: ColumnType::with_scale(scale as u8), precision }
        }
        ("uuid", Some(size)) => Type::FixedUuid { size },
        _ => Type::Bytes { fixed },
    }
}

/// A type that only Kafka Connect's name for it tells.
fn connect_type(own: &str, json: &Json) -> Option<Type> {
    let name = json["connect.name"].as_str()?;
    match own {
        "int" | "long" => {
            let temporal = Temporal::named(name)?;
            Some(Type::Temporal { kind: temporal.kind, factor: temporal.factor, sql_type: temporal.sql_type() })
        }
        "string" => Some(Type::String(kind_of_string(name))),
        _ => None,
    }
}

impl Schema {
    pub fn new(reads_connect_types: bool) -> Self {
        Self { reads_connect_types, ..Self::default() }
    }

    /// The last schema that is added is the root, and may name the types of the others.
    pub fn add(&mut self, text: &[u8]) -> Result<()> {
        self.root = self.parse(&serde_json::from_slice(text).map_err(unknown)?, "")?;
        Ok(())
    }

    fn push(&mut self, own: Type) -> usize {
        self.types.push(own);
        self.types.len() - 1
    }

    /// Adds a type that lies in a namespace, and gives its position.
    fn parse(&mut self, json: &Json, namespace: &str) -> Result<usize> {
        match json {
            Json::Array(branches) => {
                let branches = branches.iter().map(|branch| self.parse(branch, namespace)).collect::<Result<_>>()?;
                Ok(self.push(Type::Union(branches)))
            }
            Json::String(name) => self.parse_as(name, json, namespace),
            _ => match &json["type"] {
                Json::String(name) => self.parse_as(name, json, namespace),
                Json::Null => Err(unknown(json)),
                inner => self.parse(inner, namespace),
            },
        }
    }

    /// `name` is one of Avro's own types, or one that has been defined before.
    fn parse_as(&mut self, name: &str, json: &Json, namespace: &str) -> Result<usize> {
        let own = match name {
            _ if self.reads_connect_types
                && let Some(own) = connect_type(name, json) =>
            {
                own
            }
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "float" => Type::Float,
            "double" => Type::Double,
            "string" if logical_type(json) == "uuid" => Type::String(ColumnType::Uuid),
            "string" => Type::String(ColumnType::Text),
            "int" => whole_number(json, Width::signed(32)),
            "long" => whole_number(json, Width::LONG),
            "bytes" => bytes(json, None),
            "array" => Type::Array(self.parse(&json["items"], namespace)?),
            "map" => Type::Map(self.parse(&json["values"], namespace)?),
            "record" | "error" | "enum" | "fixed" => return self.define(name, json, namespace),
            _ => return self.find(name, namespace).ok_or_else(|| unknown(name)),
        };
        Ok(self.push(own))
    }

    fn find(&self, name: &str, namespace: &str) -> Option<usize> {
        let full_names = [format!("{namespace}.{name}"), name.into(), format!(".{name}")];
        full_names.iter().find_map(|full| self.names.get(full).copied())
    }

    /// Adds a type that has a name of its own.
    fn define(&mut self, kind: &str, json: &Json, outer_namespace: &str) -> Result<usize> {
        let given = json["name"].as_str().ok_or_else(|| unknown(json))?;
        let usual_namespace = json["namespace"].as_str().unwrap_or(outer_namespace);
        let (namespace, name) = given.rsplit_once('.').unwrap_or((usual_namespace, given));
        // The name is known before the fields are parsed, since a record may hold itself.
        let at = self.push(Type::Null);
        self.names.insert(format!("{namespace}.{name}"), at);

        self.types[at] = match kind {
            "record" if self.reads_connect_types && format!("{namespace}.{name}") == VARIABLE_DECIMAL => {
                Type::VariableDecimal
            }
            "enum" => Type::Enum(list_in(json, "symbols")?.iter().map(text_in).collect::<Result<_>>()?),
            "fixed" => bytes(json, Some(json["size"].as_u64().ok_or_else(|| unknown(json))? as usize)),
            _ => {
                let mut members = Vec::new();
                for field in list_in(json, "fields")? {
                    members.push(Member {
                        name: text_in(&field["name"])?,
                        type_at: self.parse(&field["type"], namespace)?,
                    });
                }
                Type::Record(members)
            }
        };
        Ok(at)
    }
}
