//! How one file spells a column's values, and reading them that way.

use std::sync::Arc;

use super::guess::{Guess, Marking};
use super::notation::Notation;
use super::parse::{parse_odd_time, parse_uuid};
use crate::column::types::bad_value::{BadValue, Reading};
use crate::column::types::cell::Cell;
use crate::column::types::kind::ColumnType;

/// Which text stands for NULL in a column of text.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum NullMark {
    /// The format has a NULL of its own.
    #[default]
    None,
    /// An empty field without quotes.
    Empty,
    /// An empty field without quotes, or `\N`.
    EmptyOrEscape,
    /// An empty field without quotes. Nothing has shown whether `\N` is NULL too.
    InDoubt,
    /// This word without quotes, or if it is empty, any empty text.
    Word(Arc<[u8]>),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Conventions {
    pub null: NullMark,
    pub notation: Notation,
    /// Space around text is no part of it.
    pub trims: bool,
    pub lowers_uuids: bool,
    /// The file declares the column as text, though its format has no types.
    pub is_string: bool,
    /// The column is declared as numbers, though only its values tell their scale.
    pub is_number: bool,
    /// The file is tab-separated, and its start did not show whether it has escapes.
    pub doubts_escapes: bool,
}

/// Outside text, these can mean nothing but NULL.
pub(crate) fn is_null_word(text: &[u8]) -> bool {
    matches!(text.trim_ascii(), b"" | b"NULL" | b"null" | br"\N")
}

/// Whether each backslash could begin an escape of ClickHouse's or PostgreSQL's.
pub(crate) fn has_only_escapes(text: &[u8]) -> bool {
    let mut bytes = text.iter();
    std::iter::from_fn(|| bytes.find(|&&byte| byte == b'\\').map(|_| bytes.next()))
        .all(|code| code.is_some_and(|code| b"tnr\\'0bfvN".contains(code)))
}

impl Conventions {
    /// Whether text that is not empty and has no backslash is read as it stands.
    pub fn keeps_text(&self) -> bool {
        !(self.trims || self.lowers_uuids || matches!(self.null, NullMark::Word(_)))
    }

    /// Whether plain numbers, times and addresses are read as they stand.
    pub fn keeps_values(&self) -> bool {
        self.notation.has_decimal_comma != Some(true)
            && !matches!(&self.null, NullMark::Word(word) if word.iter().any(u8::is_ascii_digit))
    }

    pub fn is_null(&self, text: &[u8], marking: Marking) -> bool {
        match &self.null {
            NullMark::Word(word) => **word == *text && (marking != Marking::Quoted || word.is_empty()),
            NullMark::None => false,
            mark => {
                marking == Marking::Bare && (text.is_empty() || (*mark == NullMark::EmptyOrEscape && text == br"\N"))
            }
        }
    }

    #[inline]
    pub fn read<'a>(
        &self,
        text: &'a [u8],
        marking: Marking,
        (kind, reading): (ColumnType, Reading),
        guess: Option<&Guess>,
    ) -> Result<Cell<'a>, BadValue> {
        let text = if self.trims { text.trim_ascii() } else { text };
        let is_null = self.is_null(text, marking);
        if kind == ColumnType::Text && reading != Reading::AnyNumber {
            return match text {
                _ if is_null => Ok(Cell::Null),
                br"\N" if self.null == NullMark::InDoubt && marking == Marking::Bare && !reading.is_result() => {
                    Err(BadValue::NullInDoubt)
                }
                _ if self.doubts_escapes
                    && marking == Marking::Bare
                    && text.contains(&b'\\')
                    && has_only_escapes(text) =>
                {
                    Err(BadValue::EscapeInDoubt)
                }
                _ if reading != Reading::AnyBytes && !text.is_ascii() && simdutf8::basic::from_utf8(text).is_err() => {
                    Err(BadValue::NotUtf8)
                }
                _ if self.lowers_uuids && text.len() == 36 && parse_uuid(text).is_some() => {
                    Ok(Cell::Text(text.to_ascii_lowercase().into()))
                }
                _ => super::parse::parse_cell(text, kind, reading),
            };
        }
        let marking = if self.is_string { Marking::String } else { marking };
        let guess = if self.is_number { None } else { guess };
        if is_null || is_null_word(text) {
            match guess {
                Some(guess) if is_null => guess.hold_null(b"", Marking::Bare)?,
                Some(guess) => guess.hold_null(text, marking)?,
                None => {}
            }
            return Ok(Cell::Null);
        }

        let cell = match self.notation.parse(text, kind, reading) {
            Ok(_) if reading == Reading::AnyNumber => Cell::Text(self.notation.any_number(text.trim_ascii())?),
            Err(bad_value) if reading == Reading::Compared => return parse_odd_time(text, kind).ok_or(bad_value),
            cell => cell?,
        };
        if let Some(guess) = guess {
            guess.hold(text, marking, self.notation, kind, &cell)?;
        }
        Ok(cell)
    }
}
