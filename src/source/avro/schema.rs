//! A schema as a list of types, each of which refers to others by position.

use std::collections::HashMap;

use serde_json::Value as Json;

use crate::column::{ColumnType, MAX_SCALE, NANOS_PER_SECOND, NumberKind};
use crate::error::{Error, Result, quoted};

#[derive(Clone)]
pub(super) enum Type {
    Null,
    Boolean,
    Float,
    Double,
    Text,
    Integer(NumberKind),
    /// A date or a time in an int or a long: the column's type, and the factor to its unit.
    Whole(ColumnType, i128),
    /// With the length if that is fixed, and the type if they are a decimal or a UUID.
    Bytes(Option<usize>, Option<ColumnType>),
    Enum(Vec<String>),
    Array(usize),
    Map(usize),
    Union(Vec<usize>),
    Record(Vec<(String, usize)>),
}

#[derive(Clone, Default)]
pub(crate) struct Schema {
    pub(super) types: Vec<Type>,
    pub(super) root: usize,
    names: HashMap<String, usize>,
}

fn unknown(what: impl ToString) -> Error {
    Error::input(format!(
        "the Avro schema cannot be used, at {}; check it against the specification",
        quoted(what.to_string())
    ))
}

impl Schema {
    /// The last that is added is the root, and may name the types of the others.
    pub fn add(&mut self, text: &[u8]) -> Result<()> {
        self.root = self.parse(&serde_json::from_slice(text).map_err(unknown)?, "")?;
        Ok(())
    }

    fn push(&mut self, own: Type) -> usize {
        self.types.push(own);
        self.types.len() - 1
    }

    fn parse(&mut self, json: &Json, space: &str) -> Result<usize> {
        let own = match json {
            Json::Array(branches) => {
                Type::Union(branches.iter().map(|branch| self.parse(branch, space)).collect::<Result<_>>()?)
            }
            Json::String(name) => return self.typed(name, json, space),
            _ => {
                return match &json["type"] {
                    Json::String(name) => self.typed(name, json, space),
                    Json::Null => Err(unknown(json)),
                    inner => self.parse(inner, space),
                };
            }
        };
        Ok(self.push(own))
    }

    fn typed(&mut self, name: &str, json: &Json, space: &str) -> Result<usize> {
        let (logical, list) =
            (json["logicalType"].as_str().unwrap_or("").trim_start_matches("local-"), |name: &str| {
                json[name].as_array().ok_or_else(|| unknown(json))
            });
        let decimal = u8::try_from(json["scale"].as_u64().unwrap_or(0))
            .ok()
            .filter(|&scale| logical == "decimal" && scale <= MAX_SCALE)
            .map(ColumnType::with_scale);
        let unit = [("-millis", 1_000_000), ("-micros", 1000), ("-nanos", 1)]
            .iter()
            .find(|own| logical.ends_with(own.0))
            .map_or(NANOS_PER_SECOND, |own| own.1);
        let own = match name {
            "null" => Type::Null,
            "boolean" => Type::Boolean,
            "float" => Type::Float,
            "double" => Type::Double,
            "string" => Type::Text,
            "int" | "long" => match logical.split('-').next() {
                Some("date") => Type::Whole(ColumnType::Date, 1),
                Some("time") if unit < NANOS_PER_SECOND => Type::Whole(ColumnType::Time, unit),
                Some("timestamp") if unit < NANOS_PER_SECOND => Type::Whole(ColumnType::Timestamp, unit),
                _ => Type::Integer(if name == "int" { NumberKind::Narrow } else { NumberKind::Wide }),
            },
            "bytes" => Type::Bytes(None, decimal),
            "array" => Type::Array(self.parse(&json["items"], space)?),
            "map" => Type::Map(self.parse(&json["values"], space)?),
            "record" | "error" | "enum" | "fixed" => {
                let given = json["name"].as_str().ok_or_else(|| unknown(json))?;
                let (space, short) =
                    given.rsplit_once('.').unwrap_or((json["namespace"].as_str().unwrap_or(space), given));
                let at = self.push(Type::Null);
                self.names.insert(format!("{space}.{short}"), at);
                let word = |json: &Json| json.as_str().map(String::from).ok_or_else(|| unknown(json));
                self.types[at] = match name {
                    "enum" => Type::Enum(list("symbols")?.iter().map(word).collect::<Result<_>>()?),
                    "fixed" => Type::Bytes(
                        Some(json["size"].as_u64().ok_or_else(|| unknown(json))? as usize),
                        decimal.or((logical == "uuid").then_some(ColumnType::Uuid)),
                    ),
                    _ => Type::Record(
                        list("fields")?
                            .iter()
                            .map(|field| Ok((word(&field["name"])?, self.parse(&field["type"], space)?)))
                            .collect::<Result<_>>()?,
                    ),
                };
                return Ok(at);
            }
            _ => {
                return [format!("{space}.{name}"), name.into(), format!(".{name}")]
                    .iter()
                    .find_map(|full| self.names.get(full).copied())
                    .ok_or_else(|| unknown(name));
            }
        };
        Ok(self.push(own))
    }
}
