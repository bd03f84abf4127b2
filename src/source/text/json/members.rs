//! Reading one line of JSON with serde_json, which explains its faults well.

use std::borrow::Cow;
use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::column::Marking;
use crate::error::quoted;
use crate::source::text::sample::{MOST_COLUMNS, NOT_UTF8, too_many_columns};

/// A string that is borrowed unless it has escapes.
struct Text;

impl<'a> DeserializeSeed<'a> for Text {
    type Value = Cow<'a, str>;

    fn deserialize<D: Deserializer<'a>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        deserializer.deserialize_str(self)
    }
}

impl<'a> Visitor<'a> for Text {
    type Value = Cow<'a, str>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a string")
    }

    fn visit_borrowed_str<E>(self, text: &'a str) -> Result<Self::Value, E> {
        Ok(text.into())
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(text.to_owned().into())
    }
}

/// Hands each member of a line to a function: its position, its name (none in an array), its value.
struct Members<F> {
    visit: F,
}

impl<'a, F: FnMut(usize, Option<&str>, &'a RawValue)> Visitor<'a> for Members<F> {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<usize, A::Error> {
        let mut count = 0;
        while let Some(name) = map.next_key_seed(Text)? {
            (self.visit)(count, Some(&name), map.next_value()?);
            count += 1;
        }
        Ok(count)
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<usize, A::Error> {
        let mut count = 0;
        while let Some(value) = items.next_element()? {
            (self.visit)(count, None, value);
            count += 1;
        }
        Ok(count)
    }
}

/// Visits each member of a line, and gives how many it has. The error goes on from "line N".
pub(super) fn for_each_member<'a>(
    line: &'a [u8],
    visit: impl FnMut(usize, Option<&str>, &'a RawValue),
) -> Result<usize, String> {
    let mut parser = serde_json::Deserializer::from_slice(line);
    match parser.deserialize_any(Members { visit }).and_then(|count| parser.end().map(|()| count)) {
        Ok(count @ ..=MOST_COLUMNS) => Ok(count),
        Ok(_) => Err(too_many_columns()),
        Err(_) if str::from_utf8(line).is_err() => Err(NOT_UTF8.into()),
        Err(cause) => {
            let text = cause.to_string();
            let what = quoted(text.rsplit_once(" at line ").map_or(&text[..], |(what, _)| what));
            Err(format!(", column {}: not JSON Lines ({what}); export one whole object on each line", cause.column()))
        }
    }
}

pub(super) type Marked<'t> = (Cow<'t, [u8]>, Marking);

/// A value's text, or `None` for NULL. The error says what the value is instead.
pub(super) fn text_of(value: &[u8]) -> Result<Option<Marked<'_>>, &'static str> {
    match value {
        b"" | b"null" => Ok(None),
        [b'{' | b'[', ..] => Err("a nested value"),
        [b'"', inner @ .., b'"'] if !inner.contains(&b'\\') => Ok(Some((inner.into(), Marking::String))),
        [b'"', ..] => serde_json::from_slice::<String>(value)
            .map(|text| Some((text.into_bytes().into(), Marking::String)))
            .or(Err("a string that is not Unicode")),
        _ => Ok(Some((value.into(), Marking::Bare))),
    }
}
