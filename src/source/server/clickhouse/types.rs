//! The names of ClickHouse's types.

use crate::column::{Clock, ColumnType, Contents, MAX_SCALE, SqlType, Syntax, TextKind, ValueType, Width};
use crate::source::columns::Declared;

/// A reply's types may nest this deep.
const DEEPEST: usize = 64;

/// A type's family, and what stands between its brackets. Wrappers that change no value are left out.
fn parts_of(mut name: &str) -> (&str, &str) {
    loop {
        let Some((family, arguments)) = name.strip_suffix(')').and_then(|name| name.split_once('(')) else {
            return (name, "");
        };
        name = match family {
            "LowCardinality" | "Nullable" => arguments,
            "SimpleAggregateFunction" => arguments.split_once(", ").map_or("", |(_, inner)| inner),
            _ => return (family, arguments),
        };
    }
}

/// Splits at the commas that no bracket or quote encloses.
fn each_argument(arguments: &str) -> impl Iterator<Item = &str> {
    let mut depth = 0_i32;
    let mut quote = None;
    let mut is_escaped = false;
    let is_separator = move |character: char| {
        match (quote, character) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some(_), '\\') => is_escaped = true,
            (Some(open), _) if open == character => quote = None,
            (None, '\'' | '`') => quote = Some(character),
            (None, '(') => depth += 1,
            (None, ')') => depth -= 1,
            (None, ',') => return depth == 0,
            _ => {}
        }
        false
    };
    arguments.split(is_separator).map(str::trim)
}

/// The name and the type of a tuple's element. The name may be empty.
fn element(text: &str) -> (&str, &str) {
    let quoted = text.strip_prefix('`').and_then(|rest| rest.split_once("` "));
    let plain = text.split_once(' ').filter(|(name, _)| !name.contains('('));
    quoted.or(plain).unwrap_or(("", text))
}

fn value_type(name: &str, depth: usize) -> ValueType {
    let inner = |name: &str| value_type(name, depth + 1);
    let (family, arguments) = parts_of(name);
    let members = || {
        ValueType::Record(each_argument(arguments).map(element).map(|(name, own)| (name.into(), inner(own))).collect())
    };
    match (family, &Vec::from_iter(each_argument(arguments))[..]) {
        _ if depth > DEEPEST => ValueType::Json,
        ("Array", [item]) => ValueType::List(inner(item).into()),
        ("Map", [key, value]) => ValueType::Map(inner(key).into(), inner(value).into()),
        ("Tuple", _) => members(),
        ("Nested", _) => ValueType::List(members().into()),
        ("JSON" | "Object", _) => ValueType::Json,
        ("Array" | "Map", _) => ValueType::Json,
        _ => declared(name).value_type(),
    }
}

pub(super) fn declared(name: &str) -> Declared {
    let holding = |text_kind, of| Declared::Holding(text_kind, Contents::new(of, Syntax::ClickHouse));
    let (family, arguments) = parts_of(name);
    let stem = family.trim_end_matches(|c: char| c.is_ascii_digit());
    let first_number = arguments.split(',').next().and_then(|number| number.trim().parse().ok());
    match stem {
        "Int" | "UInt" => {
            let width =
                Width { bits: family[stem.len()..].parse().unwrap_or(64).clamp(8, 256), is_signed: stem == "Int" };
            Declared::Exact(ColumnType::Integer, SqlType::Integer(width))
        }
        "Decimal" => match arguments.rsplit(',').next().and_then(|scale| scale.trim().parse().ok()) {
            Some(scale @ ..=MAX_SCALE) => {
                let precision = if arguments.contains(',') { first_number } else { None };
                Declared::Exact(ColumnType::with_scale(scale), SqlType::Decimal { precision, scale: Some(scale) })
            }
            _ => Declared::Number,
        },
        "Float" if family == "Float32" => Declared::Known(ColumnType::Single),
        "Float" => Declared::Known(ColumnType::Double),
        "Bool" => Declared::Known(ColumnType::Boolean),
        "Date" => Declared::Known(ColumnType::Date),
        "DateTime" => {
            let clock = arguments.split('\'').nth(1).map_or(Clock::Utc, Clock::of_zone);
            Declared::Exact(ColumnType::Timestamp, SqlType::timestamp(clock, first_number.unwrap_or(0).min(9)))
        }
        "UUID" => Declared::Known(ColumnType::Uuid),
        "IPv" => Declared::Known(ColumnType::Address),
        "String" => holding(TextKind::Plain, ValueType::Plain(ColumnType::Text)),
        "FixedString" => holding(TextKind::Padded(0), ValueType::Plain(ColumnType::Text)),
        "Enum" => Declared::Text(TextKind::Ranked),
        "Array" | "Tuple" | "Map" | "Nested" => holding(TextKind::Opaque, value_type(name, 0)),
        "JSON" | "Object" => holding(TextKind::Plain, ValueType::Json),
        _ => Declared::Text(TextKind::Plain),
    }
}
