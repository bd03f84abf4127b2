//! One spelling for each value that has no type of its own, whichever source has written it.
//!
//! Such a column is read as text, and each side rewrites its texts. Equal values then have equal texts, and different
//! values never do.

mod brackets;
mod bytes;
mod intervals;
mod nested;
mod numbers;
mod postgres;
mod tree;

use std::sync::Arc;

use crate::column::{
    BadValue, Cell, Column, ColumnType, Contents, MAX_SCALE, Reading, Syntax, Value, ValueType, is_code, needs_hex,
    parse_cell,
};
use bytes::hex_of;
use tree::{Node, parse_json};

/// How one side's texts are rewritten.
#[derive(Clone)]
pub(crate) struct Respelling {
    /// What this side declares, and what the other does. One that declares nothing holds JSON in an unknown syntax.
    own: Arc<Contents>,
    other: Arc<Contents>,
    /// Whether a number may have zeros in front.
    takes_codes: bool,
    /// Whether nothing says that it is text, so that some words are NULL, and its syntax may be one that is not known.
    is_guessed: bool,
}

/// A text file writes NULL in these ways, outside a column of text. The word `null` is JSON's.
fn is_null_word(text: &[u8]) -> bool {
    matches!(text, b"" | b"NULL" | br"\N")
}

/// `None` if the text is not written in that syntax. `expected` is its type, by either side's word.
fn parse_tree<'t>(text: &'t [u8], syntax: Syntax, expected: &ValueType) -> Result<Option<Node<'t>>, BadValue> {
    match (syntax, expected) {
        (Syntax::Strings, _) => Ok(Some(Node::Word(text.into()))),
        (Syntax::Json, _) | (_, ValueType::Json) => parse_json(text),
        (Syntax::Postgres, _) => Ok(postgres::parse(text, expected)),
        (Syntax::ClickHouse, _) => Ok(brackets::parse(text)),
        (Syntax::Unknown, ValueType::List(_)) if text.starts_with(b"{") => Ok(postgres::parse(text, expected)),
        (Syntax::Unknown, _) => match parse_json(text)? {
            None => Ok(postgres::parse(text, expected).or_else(|| brackets::parse(text))),
            tree => Ok(tree),
        },
    }
}

/// Text for a report. Bytes that are no text are shown as PostgreSQL shows them.
pub(crate) fn shown_text(text: &[u8]) -> Value {
    Value::Text(str::from_utf8(text).map_or_else(|_| hex_of(text), String::from))
}

impl Respelling {
    /// For each side of a column, given what they declare, and whether their types are guessed.
    pub fn of_both(declared: [Option<Arc<Contents>>; 2], are_guessed: [bool; 2], takes_codes: bool) -> [Self; 2] {
        let contents = declared.map(|own| own.unwrap_or_else(|| Contents::new(ValueType::Json, Syntax::Unknown)));
        [0, 1].map(|side| Self {
            own: contents[side].clone(),
            other: contents[1 - side].clone(),
            takes_codes,
            is_guessed: are_guessed[side] && contents[side].syntax == Syntax::Unknown,
        })
    }

    /// A declared type goes before none.
    fn value_type(&self) -> &ValueType {
        if self.own.syntax == Syntax::Unknown { &self.other.of } else { &self.own.of }
    }

    pub fn is_of_numbers(&self) -> bool {
        matches!(self.value_type(), ValueType::Plain(_))
    }

    pub fn is_of_nested(&self) -> bool {
        self.value_type().is_nested()
    }

    /// Whether even a plain value must come as its JSON.
    pub fn needs_json(&self) -> bool {
        self.own.of == ValueType::Json && self.own.syntax == Syntax::Json
    }

    /// Gives false for NULL. A text that is no value of the type stays as it is, and so differs from all that are.
    fn rewrite(&self, text: &[u8], out: &mut Vec<u8>) -> Result<bool, BadValue> {
        let syntax = self.own.syntax;
        match self.value_type() {
            ValueType::Bytes => out.extend_from_slice(&bytes::decode(text, syntax)),
            ValueType::Unpadded => {
                let padding = text.iter().rev().take_while(|&&byte| byte == b' ').count();
                out.extend_from_slice(&text[..text.len() - padding]);
            }
            _ if self.is_guessed && is_null_word(text) => return Ok(false),
            ValueType::Plain(_) if is_code(text) && !self.takes_codes => return Err(BadValue::LeadingZero),
            ValueType::Plain(_) => {
                let number = numbers::respelt(text, &self.own.of, &self.other.of).ok_or(BadValue::NotANumber)?;
                out.extend_from_slice(number.as_bytes());
            }
            ValueType::Interval => {
                out.extend_from_slice(intervals::respelt(text).as_ref().map_or(text, String::as_bytes))
            }
            expected => match parse_tree(text, syntax, expected)? {
                Some(tree) => nested::write(&tree, &self.own, &self.other, out),
                None if self.is_guessed && *expected == ValueType::Json => return Err(BadValue::NotJson),
                None => out.extend_from_slice(text),
            },
        }
        Ok(true)
    }

    /// Makes `respelt` the rewritten texts of a column that has no dictionary. The error has its row.
    pub fn apply(&self, column: &Column, respelt: &mut Column) -> Result<(), (usize, BadValue)> {
        respelt.reset(column.len());
        let mut text = Vec::new();
        for row in 0..column.len() {
            text.clear();
            let is_value =
                !column.is_null(row) && self.rewrite(column.text(row), &mut text).map_err(|bad| (row, bad))?;
            if is_value { respelt.set_text(row, &text) } else { respelt.set_null(row) }
        }
        Ok(())
    }

    /// A rewritten text, for a report.
    pub fn shown(&self, text: &[u8]) -> Value {
        match self.value_type() {
            ValueType::Bytes if needs_hex(text) => Value::Text(hex_of(text)),
            ValueType::Plain(_) => shown_number(text),
            _ => shown_text(text),
        }
    }
}

/// A number of over 38 digits is shown as its text.
fn shown_number(text: &[u8]) -> Value {
    let scale = text.iter().rev().position(|&byte| byte == b'.').unwrap_or(0);
    let kind = match text.last() {
        Some(last) if last.is_ascii_alphabetic() => ColumnType::Double,
        _ => ColumnType::with_scale(scale.min(MAX_SCALE.into()) as u8),
    };
    match parse_cell(text, kind, Reading::Compared) {
        Ok(cell @ Cell::Number(_)) => Value::from_cell(&cell, kind),
        _ => shown_text(text),
    }
}

/// The exact number that equals a float of this type.
pub(in crate::verify) fn number_for_float(float: f64, kind: ColumnType) -> Option<String> {
    numbers::respelt(
        kind.shortest_spelling(float).as_bytes(),
        &ValueType::Plain(kind),
        &ValueType::Plain(ColumnType::Integer),
    )
}

/// A value of a report as PostgreSQL reads it into a column with these contents. `None` if it has another shape.
pub(in crate::verify) fn for_postgres(shown: &str, contents: &Contents) -> Option<String> {
    match &contents.of {
        ValueType::Json | ValueType::Plain(_) | ValueType::Interval | ValueType::Unpadded => Some(shown.into()),
        ValueType::Bytes => Some(hex_of(&bytes::decode_shown(shown.as_bytes()))),
        nested => postgres::write(&parse_tree(shown.as_bytes(), Syntax::Json, nested).ok()??, nested),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn respelt(text: &str, own: Option<(ValueType, Syntax)>, other: ValueType) -> String {
        let declared = [own.map(|(of, syntax)| Contents::new(of, syntax)), Some(Contents::new(other, Syntax::Json))];
        let [respelling, _] = Respelling::of_both(declared, [false; 2], false);
        let mut out = Vec::new();
        assert_eq!(respelling.rewrite(text.as_bytes(), &mut out), Ok(true), "{text}");
        String::from_utf8(out).unwrap()
    }

    fn list(item: ValueType) -> ValueType {
        ValueType::List(item.into())
    }

    #[test]
    fn json_loses_only_its_order_and_its_spacing() {
        let json = |text| respelt(text, Some((ValueType::Json, Syntax::Postgres)), ValueType::Json);
        assert_eq!(json(r#" {"z": [1.50, 1e2, "\u0041"], "a": {}} "#), r#"{"a":{},"z":[1.5,100,"A"]}"#);
        let long = "123456789012345678901234567890123456789012345";
        for text in [r#"{"a":1,"a":2}"#, r#"["1",1,"true",true,"null",null]"#, long, "[2,1]", "{a:1}"] {
            assert_eq!(json(text), text);
        }
    }

    #[test]
    fn text_takes_the_syntax_that_it_shows() {
        let texts = list(ValueType::Plain(ColumnType::Text));
        for text in [r#"["a b",null,"NULL"]"#, r#"{"a b",NULL,"NULL"}"#, "['a b',NULL,'NULL']", "[a b, NULL, 'NULL']"] {
            assert_eq!(respelt(text, None, texts.clone()), r#"["a b",null,"NULL"]"#);
        }
        assert_eq!(respelt("{}", None, texts.clone()), "[]");
        assert_eq!(respelt("[1]", None, texts), "[1]");
    }

    #[test]
    fn what_is_nested_too_deeply_is_refused() {
        let [respelling, _] = Respelling::of_both([None, None], [false; 2], false);
        let deep = "[".repeat(100_000) + &"]".repeat(100_000);
        assert_eq!(respelling.rewrite(deep.as_bytes(), &mut Vec::new()), Err(BadValue::TooDeep));
    }
}
