//! The names of ClickHouse's types.

use crate::column::{ColumnType, MAX_SCALE, NumberKind, TextKind};
use crate::source::columns::Declared;

pub(super) fn declared(name: &str) -> Declared {
    let name =
        ["LowCardinality(", "Nullable("].iter().fold(name, |name, wrapper| name.strip_prefix(wrapper).unwrap_or(name));
    let name = name.trim_end_matches(')');
    let (family, arguments) = name.split_once('(').unwrap_or((name, ""));
    match family.trim_end_matches(|c: char| c.is_ascii_digit()) {
        _ if matches!(family, "Int8" | "Int16" | "Int32" | "UInt8" | "UInt16") => {
            Declared::Exact(ColumnType::Integer, NumberKind::Narrow)
        }
        "Int" | "UInt" => Declared::Exact(ColumnType::Integer, NumberKind::Wide),
        "Decimal" => match arguments.rsplit(',').next().and_then(|scale| scale.trim().parse().ok()) {
            Some(scale @ ..=MAX_SCALE) => Declared::Exact(ColumnType::with_scale(scale), NumberKind::Decimal),
            _ => Declared::Number,
        },
        "Float" if family == "Float32" => Declared::Known(ColumnType::Single),
        "Float" => Declared::Known(ColumnType::Double),
        "Bool" => Declared::Known(ColumnType::Boolean),
        "Date" => Declared::Known(ColumnType::Date),
        "DateTime" => Declared::Known(ColumnType::Timestamp),
        "UUID" => Declared::Known(ColumnType::Uuid),
        "IPv" => Declared::Known(ColumnType::Address),
        "FixedString" => Declared::Text(TextKind::Padded(0)),
        "Enum" => Declared::Text(TextKind::Ranked),
        "Array" | "Tuple" | "Map" => Declared::Text(TextKind::Opaque),
        "SimpleAggregateFunction" => declared(arguments.split_once(", ").map_or("", |(_, inner)| inner)),
        _ => Declared::Text(TextKind::Plain),
    }
}
