//! A nested value, taken apart. Its plain values are still text.

use std::borrow::Cow;

use serde::de::IgnoredAny;

use crate::column::BadValue;
use crate::query::JsonValue;

/// Values may lie this deep in each other.
pub(super) const DEEPEST: usize = 128;

pub(super) enum Node<'t> {
    Null,
    /// JSON's numbers, `true` and `false`.
    Literal(&'t [u8]),
    /// A string, or a value of a syntax that marks no types.
    Word(Cow<'t, [u8]>),
    /// A document that lies in another syntax's string.
    Json(Vec<u8>),
    List(Vec<Node<'t>>),
    /// The members of a record, without their names.
    Tuple(Vec<Node<'t>>),
    Members(Vec<(Cow<'t, [u8]>, Node<'t>)>),
}

fn of_json(json: JsonValue<'_>, depth: usize) -> Result<Node<'_>, BadValue> {
    if depth > DEEPEST {
        return Err(BadValue::TooDeep);
    }
    if json.is_array() {
        return json.items().map(|item| of_json(item, depth + 1)).collect::<Result<_, _>>().map(Node::List);
    }
    if json.is_object() {
        let mut members = Vec::new();
        for (name, value) in json.members() {
            members.push((name.string().ok_or(BadValue::NotUtf8)?, of_json(value, depth + 1)?));
        }
        return Ok(Node::Members(members));
    }
    Ok(match json.string() {
        Some(text) => Node::Word(text),
        None if json.is_null() => Node::Null,
        None => Node::Literal(json.0),
    })
}

/// `None` if it is no JSON.
pub(super) fn parse_json(text: &[u8]) -> Result<Option<Node<'_>>, BadValue> {
    if serde_json::from_slice::<IgnoredAny>(text).is_err() {
        return Ok(None);
    }
    match of_json(JsonValue(text.trim_ascii()), 0) {
        Err(BadValue::NotUtf8) => Ok(None),
        tree => tree.map(Some),
    }
}
