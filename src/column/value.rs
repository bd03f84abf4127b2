//! Single values, as the library's users see them.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};

use super::parsing::parse::parse_cell;
use super::types::bad_value::Reading;
use super::types::cell::Cell;
use super::types::float::Float;
use super::types::kind::ColumnType;
use super::types::number::rescale;
use super::types::spelling::render;

/// One value of a row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Value {
    /// SQL's NULL.
    Null,
    /// A whole number.
    Integer(i128),
    /// Units of the last digit, and the digits after the point: `Decimal(1230, 2)` is 12.30.
    Decimal(i128, u8),
    /// True or false.
    Boolean(bool),
    /// Days since 1970-01-01.
    Date(i32),
    /// Nanoseconds since midnight.
    Time(i64),
    /// Nanoseconds since 1970-01-01T00:00:00Z.
    Timestamp(i128),
    /// An address, or the first address of a network.
    Address(IpAddr),
    /// Text. A [`Table`](super::Table) parses it where the column has another type.
    Text(String),
    /// A UUID, with its first byte highest.
    Uuid(u128),
    /// A float.
    Float(Float),
}

impl Value {
    /// A number's units and scale. Any other value counts as zero.
    pub(crate) fn units(&self) -> (i128, u8) {
        match *self {
            Self::Integer(units) => (units, 0),
            Self::Decimal(units, scale) => (units, scale),
            _ => (0, 0),
        }
    }

    pub(crate) fn from_cell(cell: &Cell, kind: ColumnType) -> Self {
        match (cell, kind) {
            (Cell::Null, _) => Self::Null,
            (Cell::Text(text), _) => Self::Text(String::from_utf8_lossy(text).into_owned()),
            (&Cell::Address(bits), ColumnType::Uuid) => Self::Uuid(bits),
            (&Cell::Address(bits), _) => Self::Address(Ipv6Addr::from(bits).to_canonical()),
            (&Cell::Number(units), ColumnType::Decimal(scale)) => Self::Decimal(units, scale),
            (&Cell::Number(truth), ColumnType::Boolean) => Self::Boolean(truth != 0),
            (&Cell::Number(days), ColumnType::Date) => Self::Date(days as i32),
            (&Cell::Number(nanos), ColumnType::Time) => Self::Time(nanos as i64),
            (&Cell::Number(nanos), ColumnType::Timestamp) => Self::Timestamp(nanos),
            (&Cell::Number(code), ColumnType::Double | ColumnType::Single) => Self::Float(Float(code as i64)),
            (&Cell::Number(number), _) => Self::Integer(number),
        }
    }

    fn parts(&self) -> (Cell<'_>, ColumnType) {
        match *self {
            Self::Null => (Cell::Null, ColumnType::Text),
            Self::Integer(number) => (Cell::Number(number), ColumnType::Integer),
            Self::Decimal(units, scale) => (Cell::Number(units), ColumnType::Decimal(scale)),
            Self::Boolean(truth) => (Cell::Number(truth.into()), ColumnType::Boolean),
            Self::Date(days) => (Cell::Number(days.into()), ColumnType::Date),
            Self::Time(nanos) => (Cell::Number(nanos.into()), ColumnType::Time),
            Self::Timestamp(nanos) => (Cell::Number(nanos), ColumnType::Timestamp),
            Self::Float(value) => (Cell::Number(value.0.into()), ColumnType::Double),
            Self::Uuid(bits) => (Cell::Address(bits), ColumnType::Uuid),
            Self::Address(address) => (Cell::from_ip(address), ColumnType::Address),
            Self::Text(ref text) => (Cell::Text(text.as_bytes().into()), ColumnType::Text),
        }
    }

    /// The value as a column of `kind` holds it, if it fits exactly.
    pub(crate) fn to_cell(&self, kind: ColumnType) -> Option<Cell<'_>> {
        match (self, self.parts()) {
            (Self::Null, _) => Some(Cell::Null),
            (Self::Text(text), _) => parse_cell(text.as_bytes(), kind, Reading::Exact).ok(),
            (&Self::Float(value), (cell, _)) if kind == ColumnType::Single => {
                let narrowed = f64::from(value) as f32;
                if Float::from(f64::from(narrowed)) == value { Some(cell) } else { None }
            }
            (Self::Integer(_) | Self::Decimal(..), _) if kind.is_float() => {
                parse_cell(self.to_string().as_bytes(), kind, Reading::Exact).ok().map(Cell::into_owned)
            }
            (_, (Cell::Number(i128::MIN), _)) => None,
            (&Self::Timestamp(nanos), _) if !super::is_instant(nanos) => None,
            (_, (cell, own)) if own.stored_like(kind) => Some(cell),
            (_, (Cell::Number(units), own)) => {
                rescale(units, own.scale()?, kind.scale()?, Reading::Exact).ok().map(Cell::Number)
            }
            _ => None,
        }
    }
}

/// Text is shown in quotes, with its control characters escaped.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (cell, kind) = self.parts();
        f.pad(&render(&cell, kind))
    }
}

macro_rules! value_from {
    ($($variant:ident: $($type:ty),+;)+) => {$($(
        impl From<$type> for Value {
            fn from(value: $type) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

value_from! {
    Integer: i32, i64, i128, u16, u32, u64;
    Boolean: bool;
    Float: f64;
    Address: IpAddr, std::net::Ipv4Addr, Ipv6Addr;
    Text: &str, String;
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
