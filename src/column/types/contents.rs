//! What a column holds, where it is read as text for want of a [`ColumnType`] of its own.

use std::sync::Arc;

use super::kind::ColumnType;

/// The type of a value, at any depth.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ValueType {
    /// Any JSON, whose text tells its types.
    Json,
    Plain(ColumnType),
    Bytes,
    Interval,
    /// Text of a fixed width without the spaces that fill it up, as MySQL gives a `CHAR`.
    Unpadded,
    List(Box<ValueType>),
    Map(Box<ValueType>, Box<ValueType>),
    /// The members of a tuple have empty names.
    Record(Vec<(String, ValueType)>),
}

impl ValueType {
    pub fn is_nested(&self) -> bool {
        !matches!(self, Self::Plain(_) | Self::Bytes | Self::Interval | Self::Unpadded)
    }
}

/// How a source writes its values.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Syntax {
    /// Bytes as they are, and nested values as JSON. flowseal's own readers give these.
    Json,
    Postgres,
    ClickHouse,
    /// The column is text, so each value must show its syntax.
    Unknown,
    /// Each value is a string, whatever it spells.
    Strings,
}

/// A format that has nested values of its own, and so tells them from strings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum NestingFormat {
    Json,
    Avro,
    /// Parquet too.
    #[cfg(feature = "arrow")]
    Arrow,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Contents {
    pub of: ValueType,
    pub syntax: Syntax,
}

impl Contents {
    pub fn new(of: ValueType, syntax: Syntax) -> Arc<Self> {
        Arc::new(Self { of, syntax })
    }

    /// Whether its text need not be UTF-8.
    pub fn has_any_bytes(&self) -> bool {
        self.of == ValueType::Bytes || self.syntax == Syntax::ClickHouse
    }
}
