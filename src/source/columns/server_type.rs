//! The types that a server gives for the columns of its reply.

use crate::column::{ColumnType, NumberKind, TextKind};

/// The type that a server gives for a column.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "servers"), expect(dead_code))]
pub(crate) enum Declared {
    Known(ColumnType),
    /// Integers, or decimals of a known scale.
    Exact(ColumnType, NumberKind),
    Text(TextKind),
    /// Addresses, or else networks, which are read as text.
    Inet,
    /// A decimal whose values tell its scale.
    Number,
}
