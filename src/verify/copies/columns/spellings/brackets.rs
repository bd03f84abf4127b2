//! Nested values as ClickHouse and DuckDB print them: `['a', NULL]`, `(1, 'b')`, `{'k': 1}` and `{k=1}`.

use std::borrow::Cow;

use super::tree::{DEEPEST, Node};

struct Parser<'t> {
    rest: &'t [u8],
}

fn unescaped(code: u8) -> u8 {
    match code {
        b'0' => 0,
        b'b' => 8,
        b'f' => 12,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        other => other,
    }
}

impl<'t> Parser<'t> {
    /// Passes over this mark, if it is next.
    fn takes(&mut self, mark: u8) -> bool {
        self.rest = self.rest.trim_ascii_start();
        let is_next = self.rest.first() == Some(&mark);
        self.rest = &self.rest[usize::from(is_next)..];
        is_next
    }

    /// The opening quote has been taken.
    fn string(&mut self) -> Option<Cow<'t, [u8]>> {
        let mut text = Vec::new();
        loop {
            match *self.rest.split_off_first()? {
                b'\'' => return Some(text.into()),
                b'\\' => text.push(unescaped(*self.rest.split_off_first()?)),
                byte => text.push(byte),
            }
        }
    }

    /// A string, or else all up to one of the `ends`.
    fn word(&mut self, ends: &[u8]) -> Option<Node<'t>> {
        if self.takes(b'\'') {
            return self.string().map(Node::Word);
        }
        let length = self.rest.iter().position(|byte| ends.contains(byte))?;
        Some(match self.rest.split_off(..length)? {
            b"NULL" => Node::Null,
            word => Node::Word(word.into()),
        })
    }

    /// The parts between commas, up to the closing bracket.
    fn parts<T>(&mut self, end: u8, mut part: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut parts = Vec::new();
        while !self.takes(end) {
            if !parts.is_empty() && !self.takes(b',') {
                return None;
            }
            parts.push(part(self)?);
        }
        Some(parts)
    }

    fn member(&mut self, depth: usize) -> Option<(Cow<'t, [u8]>, Node<'t>)> {
        let Node::Word(key) = self.word(b":=")? else { return None };
        if !self.takes(b':') && !self.takes(b'=') {
            return None;
        }
        Some((key, self.value(depth)?))
    }

    fn value(&mut self, depth: usize) -> Option<Node<'t>> {
        if depth > DEEPEST {
            None
        } else if self.takes(b'[') {
            self.parts(b']', |parser| parser.value(depth + 1)).map(Node::List)
        } else if self.takes(b'(') {
            self.parts(b')', |parser| parser.value(depth + 1)).map(Node::Tuple)
        } else if self.takes(b'{') {
            self.parts(b'}', |parser| parser.member(depth + 1)).map(Node::Members)
        } else {
            self.word(b",])}")
        }
    }
}

pub(super) fn parse(text: &[u8]) -> Option<Node<'_>> {
    let mut parser = Parser { rest: text };
    let tree = parser.value(0)?;
    if parser.rest.is_empty() { Some(tree) } else { None }
}
