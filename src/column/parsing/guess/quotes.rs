//! The strings that JSON could also write bare, and that a reader would take for the bare value.

use crate::column::types::cell::Cell;
use crate::column::types::kind::ColumnType;
use crate::column::types::number::Numeral;

/// Whether a text is spelt as a number or a boolean.
pub(crate) fn is_like_literal(text: &[u8]) -> bool {
    match text.first() {
        Some(b'-' | b'0'..=b'9') => Numeral::parse(text).is_some(),
        _ => text == b"true" || text == b"false",
    }
}

/// Whether a bare value could give the cell that this string has been read as.
pub(super) fn could_be_bare(string: &[u8], cell: &Cell, kind: ColumnType) -> bool {
    match cell {
        Cell::Text(text) => is_like_literal(text),
        _ if kind == ColumnType::Boolean => true,
        // `NaN` and the name of a protocol need their quotes.
        _ => !string.strip_prefix(b"-").unwrap_or(string).first().is_some_and(u8::is_ascii_alphabetic),
    }
}
