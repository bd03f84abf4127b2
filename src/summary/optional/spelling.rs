//! Keys as text, for the summaries that other tools read.

use crate::column::{Cell, Tuples, write_cell};

/// The key as other tools can spell it: its columns' text between commas, with `\N` for NULL, and
/// a backslash before any comma or backslash in text.
pub(super) fn spell(tuples: &Tuples, row: usize, text: &mut Vec<u8>) {
    text.clear();
    for (index, column) in tuples.key_columns().enumerate() {
        if index > 0 {
            text.push(b',');
        }
        match column.cell(row) {
            Cell::Null => text.extend_from_slice(br"\N"),
            Cell::Text(bytes) => {
                text.reserve(bytes.len());
                for &byte in bytes.iter() {
                    if matches!(byte, b',' | b'\\') {
                        text.push(b'\\');
                    }
                    text.push(byte);
                }
            }
            cell => write_cell(text, &cell, column.kind()),
        }
    }
}

/// The inverse of [`spell`]: each column's text, or `None` for NULL.
pub(crate) fn spelled_columns(spelling: &str) -> Vec<Option<String>> {
    let mut columns = Vec::new();
    let mut open = Some(String::new());
    let mut characters = spelling.chars();
    while let Some(character) = characters.next() {
        let escaped = if character == '\\' { characters.next() } else { None };
        if character == ',' {
            columns.push(open);
            open = Some(String::new());
        } else if escaped == Some('N') {
            open = None;
        } else if let Some(text) = &mut open {
            text.push(escaped.unwrap_or(character));
        }
    }
    columns.push(open);
    columns
}
