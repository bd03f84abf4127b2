//! PostgreSQL's arrays, composite values and `hstore`, read and written.
//!
//! A part that is nested in turn is a quoted string, so only its type tells whether to look into it.

use std::borrow::Cow;

use super::bytes::{self, hex_of};
use super::nested;
use super::tree::{DEEPEST, Node};
use crate::column::{Contents, Syntax, ValueType};

/// Takes a string off the front, after its opening quote. A quote in it is escaped, or doubled.
fn quoted(rest: &mut &[u8]) -> Option<Vec<u8>> {
    let mut text = Vec::new();
    loop {
        match *rest.split_off_first()? {
            b'"' if rest.first() != Some(&b'"') => return Some(text),
            b'"' | b'\\' => text.push(*rest.split_off_first()?),
            byte => text.push(byte),
        }
    }
}

fn takes(rest: &mut &[u8], mark: &[u8]) -> bool {
    let is_next = rest.starts_with(mark);
    *rest = &rest[if is_next { mark.len() } else { 0 }..];
    is_next
}

/// Takes one part off the front, up to one of the `ends`. Without quotes, the word `null` is NULL.
fn part(rest: &mut &[u8], ends: &[u8], null: &[u8], of: &ValueType) -> Option<Node<'static>> {
    let text = if takes(rest, b"\"") {
        quoted(rest)?
    } else {
        let length = rest.iter().position(|byte| ends.contains(byte)).unwrap_or(rest.len());
        match rest.split_off(..length)? {
            word if word == null => return Some(Node::Null),
            word => word.into(),
        }
    };
    match of {
        ValueType::Plain(_) | ValueType::Bytes | ValueType::Interval => Some(Node::Word(text.into())),
        ValueType::Json => Some(Node::Json(text)),
        nested => parse(&text, nested),
    }
}

/// The opening brace has been taken. An array's type does not say how many dimensions it has.
fn array(rest: &mut &[u8], item: &ValueType, depth: usize) -> Option<Node<'static>> {
    let mut items = Vec::new();
    while !takes(rest, b"}") {
        if depth > DEEPEST || (!items.is_empty() && !takes(rest, b",")) {
            return None;
        }
        items.push(match item {
            ValueType::List(inner) if takes(rest, b"{") => array(rest, inner, depth + 1)?,
            _ if takes(rest, b"{") => array(rest, item, depth + 1)?,
            _ => part(rest, b",}", b"NULL", item)?,
        });
    }
    Some(Node::List(items))
}

fn composite(rest: &mut &[u8], members: &[(String, ValueType)]) -> Option<Node<'static>> {
    let mut values = Vec::new();
    for (_, of) in members {
        if !values.is_empty() && !takes(rest, b",") {
            return None;
        }
        values.push(part(rest, b",)", b"", of)?);
    }
    if takes(rest, b")") { Some(Node::Tuple(values)) } else { None }
}

fn hstore(rest: &mut &[u8], of: &ValueType) -> Option<Node<'static>> {
    let mut members = Vec::new();
    while takes(rest, if members.is_empty() { b"\"" } else { b", \"" }) {
        let key = Cow::from(quoted(rest)?);
        if !takes(rest, b"=>") {
            return None;
        }
        members.push((key, part(rest, b",", b"NULL", of)?));
    }
    Some(Node::Members(members))
}

/// An array that does not start at 1 begins with its bounds, and gives `None`, since no other source can equal it.
pub(super) fn parse(text: &[u8], of: &ValueType) -> Option<Node<'static>> {
    let rest = &mut &text[..];
    let tree = match of {
        ValueType::List(item) if takes(rest, b"{") => array(rest, item, 0)?,
        ValueType::Record(members) if takes(rest, b"(") => composite(rest, members)?,
        ValueType::Map(_, value) => hstore(rest, value)?,
        _ => return None,
    };
    if rest.is_empty() { Some(tree) } else { None }
}

fn in_quotes(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

fn write_part(node: &Node, of: &ValueType, null: &str) -> Option<String> {
    match node {
        Node::Null => Some(null.into()),
        _ => write(node, of).map(|text| in_quotes(&text)),
    }
}

/// The text that PostgreSQL reads as a value, which has been parsed from JSON. `None` if it has another type.
pub(super) fn write(node: &Node, of: &ValueType) -> Option<String> {
    let joined = |parts: Option<Vec<String>>| Some(parts?.join(","));
    match (node, of) {
        (_, ValueType::Json) => {
            let contents = Contents { of: ValueType::Json, syntax: Syntax::Json };
            let mut json = Vec::new();
            nested::write(node, &contents, &contents, &mut json);
            String::from_utf8(json).ok()
        }
        (Node::Word(text), ValueType::Bytes) => Some(hex_of(&bytes::decode_shown(text))),
        (Node::Word(text), ValueType::Plain(_) | ValueType::Interval) => String::from_utf8(text.to_vec()).ok(),
        (Node::Literal(text), ValueType::Plain(_)) => String::from_utf8(text.to_vec()).ok(),
        (Node::List(items), ValueType::List(item)) => {
            let is_dimension = |node: &Node| matches!(node, Node::List(_)) && **item != ValueType::Json;
            let written = |node| if is_dimension(node) { write(node, of) } else { write_part(node, item, "NULL") };
            Some(format!("{{{}}}", joined(items.iter().map(written).collect())?))
        }
        (Node::Members(members), ValueType::Map(_, value)) => {
            let pair = |(key, node): &(Cow<[u8]>, Node)| {
                Some(format!("{}=>{}", in_quotes(str::from_utf8(key).ok()?), write_part(node, value, "NULL")?))
            };
            joined(members.iter().map(pair).collect())
        }
        (Node::Members(members), ValueType::Record(types)) if members.len() == types.len() => {
            let member = |(name, of): &(String, ValueType)| {
                write_part(&members.iter().find(|(own, _)| **own == *name.as_bytes())?.1, of, "")
            };
            Some(format!("({})", joined(types.iter().map(member).collect())?))
        }
        _ => None,
    }
}
