//! PostgreSQL's types.

use tokio_postgres::types::{Kind, Type};

use crate::column::{Clock, ColumnType, Contents, MAX_SCALE, SqlType, Syntax, TextKind, ValueType, Width};
use crate::source::columns::Declared;

fn text_kind(declared: &Type) -> TextKind {
    match *declared {
        Type::TEXT | Type::VARCHAR | Type::NAME | Type::CHAR | Type::UNKNOWN => TextKind::Plain,
        Type::BPCHAR => TextKind::Padded(b' '),
        Type::INTERVAL => TextKind::Loose,
        _ if declared.name() == "citext" => TextKind::Loose,
        _ if matches!(declared.kind(), Kind::Enum(_)) => TextKind::Ranked,
        _ => TextKind::Opaque,
    }
}

fn value_type(of: &Type) -> ValueType {
    match of.kind() {
        Kind::Domain(base) => value_type(base),
        _ => declared(of, -1).value_type(),
    }
}

/// What is in a type that is read as text, where other sources write that in another way.
fn contents_of(of: &Type) -> Option<ValueType> {
    let text = || Box::new(ValueType::Plain(ColumnType::Text));
    Some(match (of, of.kind()) {
        (&Type::JSON | &Type::JSONB, _) => ValueType::Json,
        (&Type::BYTEA, _) => ValueType::Bytes,
        (&Type::INTERVAL, _) => ValueType::Interval,
        (_, Kind::Array(item)) => ValueType::List(value_type(item).into()),
        (_, Kind::Composite(members)) => {
            ValueType::Record(members.iter().map(|member| (member.name().into(), value_type(member.type_()))).collect())
        }
        _ if of.name() == "hstore" => ValueType::Map(text(), text()),
        _ => return None,
    })
}

/// `modifier` is negative where there is none.
pub(super) fn declared(of: &Type, modifier: i32) -> Declared {
    match *of {
        Type::INT2 => Declared::Exact(ColumnType::Integer, SqlType::Integer(Width::signed(16))),
        Type::INT4 => Declared::Exact(ColumnType::Integer, SqlType::Integer(Width::signed(32))),
        Type::INT8 | Type::OID => Declared::Exact(ColumnType::Integer, SqlType::LONG),
        // The modifier has the scale in its low bits, after 4 has been added.
        Type::NUMERIC => match u8::try_from((modifier - 4) & 0x7ff) {
            Ok(scale @ ..=MAX_SCALE) if modifier >= 4 => {
                let precision = u8::try_from((modifier - 4) >> 16).ok().filter(|&digits| digits <= 76);
                Declared::Exact(ColumnType::with_scale(scale), SqlType::Decimal { precision, scale: Some(scale) })
            }
            _ => Declared::Number,
        },
        Type::FLOAT4 => Declared::Known(ColumnType::Single),
        Type::FLOAT8 => Declared::Known(ColumnType::Double),
        Type::BOOL => Declared::Known(ColumnType::Boolean),
        Type::DATE => Declared::Known(ColumnType::Date),
        Type::TIME => Declared::Known(ColumnType::Time),
        Type::TIMESTAMP => Declared::Exact(ColumnType::Timestamp, SqlType::timestamp(Clock::Local, 6)),
        Type::TIMESTAMPTZ => Declared::Exact(ColumnType::Timestamp, SqlType::timestamp(Clock::Utc, 6)),
        Type::UUID => Declared::Known(ColumnType::Uuid),
        Type::INET | Type::CIDR => Declared::Inet,
        _ => match contents_of(of) {
            Some(contents) => Declared::Holding(text_kind(of), Contents::new(contents, Syntax::Postgres)),
            None => Declared::Text(text_kind(of)),
        },
    }
}
