//! Writing a nested value as JSON, with its members in order and one spelling for each plain value.

use super::bytes::{self, hex_of};
use super::tree::{Node, parse_json};
use super::{intervals, numbers};
use crate::column::{
    Cell, ColumnType, Contents, NANOS_PER_DAY, Reading, Syntax, ValueType, needs_hex, parse_cell, parse_odd_time,
    render,
};

/// The types that the two sides declare for one part of a value.
#[derive(Clone, Copy)]
struct Types<'t> {
    own: &'t ValueType,
    other: &'t ValueType,
}

impl<'t> Types<'t> {
    const NONE: Self = Self { own: &ValueType::Json, other: &ValueType::Json };

    /// A declared type goes before none.
    fn meant(self) -> &'t ValueType {
        if *self.own == ValueType::Json { self.other } else { self.own }
    }

    fn inner(self, part: impl Fn(&'t ValueType) -> Option<&'t ValueType>) -> Self {
        Self { own: part(self.own).unwrap_or(&ValueType::Json), other: part(self.other).unwrap_or(&ValueType::Json) }
    }

    fn of_item(self, position: usize) -> Self {
        self.inner(|of| match of {
            ValueType::List(item) => Some(item),
            ValueType::Record(members) => members.get(position).map(|(_, member)| member),
            // PostgreSQL's arrays of any number of dimensions have one type.
            plain => Some(plain),
        })
    }

    fn of_key(self) -> Self {
        self.inner(|of| if let ValueType::Map(key, _) = of { Some(key) } else { None })
    }

    fn of_member(self, name: &[u8]) -> Self {
        self.inner(|of| match of {
            ValueType::Map(_, value) => Some(value),
            ValueType::Record(members) => members.iter().find(|(own, _)| own.as_bytes() == name).map(|(_, own)| own),
            _ => None,
        })
    }

    /// The names for a tuple of so many values, if either side has any.
    fn names(self, count: usize) -> Option<&'t [(String, ValueType)]> {
        [self.own, self.other].into_iter().find_map(|of| match of {
            ValueType::Record(members)
                if members.len() == count && members.iter().all(|(name, _)| !name.is_empty()) =>
            {
                Some(&members[..])
            }
            _ => None,
        })
    }
}

/// A plain value in its one spelling.
enum Spelt {
    Bare(String),
    Quoted(String),
}

fn spell_typed(text: &[u8], kind: ColumnType) -> Option<Spelt> {
    let kind = if kind == ColumnType::Date { ColumnType::Timestamp } else { kind };
    let cell = parse_cell(text, kind, Reading::Compared).ok().or_else(|| parse_odd_time(text, kind))?;
    Some(match (kind, &cell) {
        (ColumnType::Boolean, _) => Spelt::Bare(render(&cell, kind)),
        (ColumnType::Timestamp, Cell::Number(nanos)) if nanos % NANOS_PER_DAY == 0 => {
            Spelt::Quoted(render(&Cell::Number(nanos / NANOS_PER_DAY), ColumnType::Date))
        }
        _ => Spelt::Quoted(render(&cell, kind)),
    })
}

fn spell_number(text: &[u8], types: Types) -> Option<Spelt> {
    let number = numbers::respelt(text, types.own, types.other)?;
    // JSON has no NaN and no infinity.
    Some(if number.ends_with(char::is_alphabetic) { Spelt::Quoted(number) } else { Spelt::Bare(number) })
}

struct Writer<'o> {
    out: &'o mut Vec<u8>,
    /// Whether the side declares JSON, in which a string is no number and no boolean. An export may quote those.
    is_declared_json: bool,
}

impl Writer<'_> {
    /// `is_literal` says that JSON has it without quotes.
    fn spell(text: &[u8], is_literal: bool, types: Types) -> Spelt {
        let as_text = |text: &[u8]| str::from_utf8(text).map_or_else(|_| hex_of(text), String::from);
        let typed = match *types.meant() {
            ValueType::Plain(ColumnType::Text) => None,
            ValueType::Plain(kind) if kind.is_float() || kind.scale().is_some() => spell_number(text, types),
            ValueType::Plain(kind) => spell_typed(text, kind),
            ValueType::Interval => intervals::respelt(text).map(Spelt::Quoted),
            ValueType::Bytes if !is_literal => {
                let bytes = bytes::decode(
                    text,
                    if *types.own == ValueType::Bytes { Syntax::Postgres } else { Syntax::Unknown },
                );
                let is_beside_text = *types.other == ValueType::Plain(ColumnType::Text);
                Some(Spelt::Quoted(if needs_hex(&bytes) && !is_beside_text { hex_of(&bytes) } else { as_text(&bytes) }))
            }
            _ => None,
        };
        match typed {
            Some(spelt) => spelt,
            None if is_literal => spell_number(text, Types::NONE).unwrap_or_else(|| Spelt::Bare(as_text(text))),
            None => Spelt::Quoted(as_text(text)),
        }
    }

    fn string(&mut self, text: &str) {
        // Memory takes every byte.
        let _ = serde_json::to_writer(&mut *self.out, text);
    }

    fn plain(&mut self, text: &[u8], is_literal: bool, types: Types) {
        match Self::spell(text, is_literal, types) {
            Spelt::Bare(_) if self.is_declared_json && !is_literal => self.string(&String::from_utf8_lossy(text)),
            Spelt::Bare(text) => self.out.extend_from_slice(text.as_bytes()),
            Spelt::Quoted(text) => self.string(&text),
        }
    }

    fn list(&mut self, items: &[Node], types: Types) {
        self.out.push(b'[');
        for (position, item) in items.iter().enumerate() {
            if position > 0 {
                self.out.push(b',');
            }
            self.value(item, types.of_item(position));
        }
        self.out.push(b']');
    }

    /// A name that occurs twice keeps both of its values, in their order.
    fn members(&mut self, mut members: Vec<(String, &Node, Types)>) {
        members.sort_by(|(ours, ..), (theirs, ..)| ours.cmp(theirs));
        self.out.push(b'{');
        for (position, (name, value, types)) in members.into_iter().enumerate() {
            if position > 0 {
                self.out.push(b',');
            }
            self.string(&name);
            self.out.push(b':');
            self.value(value, types);
        }
        self.out.push(b'}');
    }

    fn value(&mut self, node: &Node, types: Types) {
        match node {
            Node::Null => self.out.extend_from_slice(b"null"),
            Node::Literal(text) => self.plain(text, true, types),
            Node::Word(text) => self.plain(text, false, types),
            Node::Json(text) => match parse_json(text) {
                // It is not SQL's NULL, which no JSON can show.
                Ok(Some(Node::Null)) => self.out.extend_from_slice(b"JSON null"),
                Ok(Some(document)) => self.value(&document, types),
                _ => self.plain(text, false, Types::NONE),
            },
            Node::Tuple(values) if let Some(names) = types.names(values.len()) => {
                let member = |(position, (name, _)): (usize, &(String, _))| {
                    let by_name = types.of_member(name.as_bytes());
                    let by_position = types.of_item(position);
                    let other = if *by_name.other == ValueType::Json { by_position.other } else { by_name.other };
                    (name.clone(), &values[position], Types { own: by_position.own, other })
                };
                self.members(names.iter().enumerate().map(member).collect());
            }
            Node::List(items) | Node::Tuple(items) => self.list(items, types),
            Node::Members(members) => {
                let mut named = Vec::new();
                for (key, value) in members {
                    let (Spelt::Bare(name) | Spelt::Quoted(name)) = Self::spell(key, false, types.of_key());
                    named.push((name, value, types.of_member(key)));
                }
                self.members(named);
            }
        }
    }
}

/// `own` is what the value's side declares, and `other` what the other side does.
pub(super) fn write(tree: &Node, own: &Contents, other: &Contents, out: &mut Vec<u8>) {
    let is_declared_json = own.of == ValueType::Json && own.syntax == Syntax::Postgres;
    Writer { out, is_declared_json }.value(tree, Types { own: &own.of, other: &other.of });
}
