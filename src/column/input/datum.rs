//! Values of formats that declare their types and are read a row at a time.

use crate::column::types::kind::ColumnType;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Datum<'a> {
    Null,
    /// As a column of this type holds it.
    Number(i128, ColumnType),
    Double(f64),
    Single(f32),
    Text(&'a [u8]),
    /// An address or a UUID where one is asked for, and otherwise text, in hexadecimal if need be.
    Bytes(&'a [u8]),
    /// A list, a map or the like, which can only be copied.
    Json(&'a [u8]),
}

impl Datum<'_> {
    #[inline]
    pub fn integer(number: impl Into<i128>) -> Self {
        Self::Number(number.into(), ColumnType::Integer)
    }
}

/// Bytes that are no text are spelt as PostgreSQL spells them. So is text that looks like that, or two values would be
/// one.
pub(crate) fn needs_hex(bytes: &[u8]) -> bool {
    bytes.contains(&0) || bytes.starts_with(b"\\x") || simdutf8::basic::from_utf8(bytes).is_err()
}
