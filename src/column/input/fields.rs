//! Filling a column from fields of text: the usual spellings in bulk, and the others one by one.

use std::ops::Range;

use super::schema::Request;
use crate::column::parsing::guess::{Guess, Rule};
use crate::column::parsing::parse_fast::read_values;
use crate::column::storage::planes::Column;
use crate::column::types::bad_value::Reading;
use crate::column::types::kind::ColumnType;
use crate::simd::Backend;

/// A buffer that fields lie in.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a> {
    pub bytes: &'a [u8],
    pub backend: Backend,
    /// Whether the format marks them as strings.
    pub are_strings: bool,
    /// Whether little lies between them.
    pub is_dense: bool,
    /// Bytes that make a text more than it seems.
    pub escapes: &'a [u8],
}

/// `column` holds zeros. `careful` takes the rows that are not plain, and any whose field is empty.
#[inline(always)]
pub(crate) fn read_fields(
    request: &Request,
    from: Fields,
    fields: impl Iterator<Item = Range<usize>>,
    column: &mut Column,
    mut careful: impl FnMut(&mut Column, usize),
) {
    let kind = request.kind;
    let are_strings = from.are_strings || request.conventions.is_string;
    // The fast readers take no spelling that is of any doubt in a bare value that is no key.
    let guess = request.guess.as_deref().filter(|guess| are_strings || guess.rule != Rule::Value);
    let can_be_fast = match kind {
        _ if guess.is_some_and(Guess::needs_every_value) => false,
        _ if request.reading == Reading::AnyNumber => false,
        ColumnType::Text => request.conventions.keeps_text() && from.bytes.len() <= Column::MAX_TEXT,
        _ => !kind.is_float() && request.conventions.keeps_values(),
    };
    if !can_be_fast {
        return (0..column.len()).for_each(|row| careful(column, row));
    }
    if kind == ColumnType::Text {
        return read_texts(from, fields, column, careful);
    }
    if let Some(guess) = guess.filter(|guess| !guess.knows_plain_numbers(kind)) {
        let is_known = |field: &Range<usize>| guess.is_known(from.bytes.get(field.clone()).unwrap_or_default(), kind);
        let known = fields.map(|field| if is_known(&field) { field } else { 0..0 });
        return read_values(from.backend, column, from.bytes, known, careful);
    }
    let mut declined = 0;
    read_values(from.backend, column, from.bytes, fields, |column, row| {
        declined += 1;
        careful(column, row)
    });
    if declined < column.len()
        && let Some(Err(bad_value)) = guess.map(|guess| guess.hold_plain(kind))
    {
        let row = (0..column.len()).find(|&row| !column.is_null(row)).unwrap_or(0);
        let text = crate::column::types::spelling::render(&column.cell(row), kind);
        request.refuse(column, row, text.as_bytes(), bad_value);
    }
}

#[inline(always)]
fn read_texts(
    from: Fields,
    fields: impl Iterator<Item = Range<usize>>,
    column: &mut Column,
    mut careful: impl FnMut(&mut Column, usize),
) {
    column.set_texts(from.bytes, fields, from.is_dense);
    let is_plain =
        |text: &[u8]| text.is_ascii() && from.escapes.iter().all(|&escape| memchr::memchr(escape, text).is_none());
    let is_all_plain = is_plain(column.text_buffer().0);
    if is_all_plain && !column.plane(crate::column::storage::planes::MARK).contains(&0) {
        return;
    }
    for row in 0..column.len() {
        let text = column.text(row);
        if text.is_empty() || !(is_all_plain || is_plain(text)) {
            column.clear_row(row);
            careful(column, row);
        }
    }
    column.measure_texts();
}
