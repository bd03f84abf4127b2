//! The types that a server gives for the columns of its reply.

use std::sync::Arc;

#[cfg(feature = "servers")]
use crate::column::ValueType;
use crate::column::{ColumnType, Contents, SqlType, TextKind};

/// The type that a server gives for a column.
#[derive(Clone, PartialEq)]
#[cfg_attr(not(feature = "servers"), expect(dead_code))]
pub(crate) enum Declared {
    Known(ColumnType),
    /// Integers, decimals of a known scale, or timestamps.
    Exact(ColumnType, SqlType),
    Text(TextKind),
    /// It is read as text, and a copy looks into that.
    Holding(TextKind, Arc<Contents>),
    /// Addresses, or else networks, which are read as text.
    Inet,
    /// A decimal whose values tell its scale.
    Number,
}

impl Declared {
    /// What a value of this type is within a list or the like.
    #[cfg(feature = "servers")]
    pub fn value_type(&self) -> ValueType {
        match self {
            &Self::Known(kind) | &Self::Exact(kind, _) => ValueType::Plain(kind),
            Self::Text(_) => ValueType::Plain(ColumnType::Text),
            Self::Holding(_, contents) => contents.of.clone(),
            Self::Inet => ValueType::Plain(ColumnType::Address),
            Self::Number => ValueType::Plain(ColumnType::Integer),
        }
    }
}
