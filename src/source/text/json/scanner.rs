//! Finding the wanted members of lines of JSON, and checking the rest without building it.
//!
//! Lines mostly have the same members in the same order. So each member remembers which one followed it last time, and
//! a single comparison usually finds the next.

use std::collections::HashMap;
use std::ops::Range;

use super::other_members::OtherMember;
use super::paths::Paths;
use super::skip::{skip_colon, skip_nested, skip_scalar, skip_space, skip_string};
use crate::source::text::sample::MOST_COLUMNS;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// The span of a member that is left out.
    pub const ABSENT: Self = Self { start: 0, end: 0 };

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Why a line is refused.
pub(super) enum Flaw {
    Syntax,
    /// The line has this column twice.
    Twice(usize),
    /// A member that should hold the column holds something else than an object.
    NoObject(usize),
    /// The line has a member that is not expected.
    Unknown(String),
    /// It is an array among objects or the reverse, or an array of another length.
    Shape,
}

/// The only members that lines may have.
#[derive(Clone)]
pub(super) struct Expected {
    pub names: Vec<String>,
    paths: Paths,
}

impl Expected {
    /// Those of `more` that are new follow `names`.
    pub fn new<'n>(names: &[String], more: impl Iterator<Item = &'n str>) -> Self {
        let known = Paths::of(names);
        let new = more.filter(|name| known.position(name).is_none()).map(String::from);
        let names = Vec::from_iter(names.iter().cloned().chain(new));
        Self { paths: Paths::of(&names), names }
    }

    fn admit(&self, path: &str) -> Result<(), Flaw> {
        let is_known = self.paths.position(path).is_some() || self.paths.any_within(&format!("{path}.")).is_some();
        if is_known { Ok(()) } else { Err(Flaw::Unknown(path.into())) }
    }
}

/// The members that belong to no column, as the text that [`OtherMember`] describes.
#[derive(Clone, Default)]
pub(super) struct Others {
    pub text: Vec<u8>,
    /// Where each line's part of the text ends.
    pub ends: Vec<usize>,
}

/// What becomes of a member's value.
#[derive(Clone, Copy, Default)]
struct Action {
    column: Option<u32>,
    /// The node that reads the value, if some column lies within it.
    child: Option<u32>,
}

#[derive(Clone)]
struct Member {
    /// Its name as it is written, with the quotes.
    key: Box<[u8]>,
    /// Up to 16 bytes of the key as a number, and the mask that covers them.
    head: u128,
    head_mask: u128,
    action: Action,
    /// The member that followed it last time, which mostly does again.
    next: usize,
}

impl Member {
    fn new(key: &[u8], action: Action) -> Self {
        let length = key.len().min(16);
        let mut head = [0; 16];
        head[..length].copy_from_slice(&key[..length]);
        let head_mask = u128::MAX >> (8 * (16 - length));
        Self { key: key.into(), head: u128::from_le_bytes(head), head_mask, action, next: 0 }
    }

    /// Whether `text` begins with its key. Near the end of a chunk it may say no all the same.
    #[inline(always)]
    fn begins(&self, text: &[u8]) -> bool {
        text.first_chunk().is_some_and(|&head| u128::from_le_bytes(head) & self.head_mask == self.head)
            && (self.key.len() <= 16 || text.starts_with(&self.key))
    }
}

/// Where the columns lie in lines that are arrays.
#[derive(Clone)]
pub(super) struct ArrayShape {
    pub positions: Vec<usize>,
    pub width: usize,
}

/// An object at one path.
#[derive(Clone, Default)]
struct Node {
    path: String,
    members: Vec<Member>,
    positions: HashMap<Box<[u8]>, usize>,
    first: usize,
}

impl Node {
    /// Gives the new member's position.
    fn add(&mut self, member: Member) -> usize {
        // Where names are data there is no end to them, so they are forgotten now and then.
        if self.members.len() == MOST_COLUMNS {
            self.members.clear();
            self.positions.clear();
        }
        let position = self.members.len();
        self.positions.insert(member.key.clone(), position);
        self.members.push(member);
        position
    }
}

#[derive(Clone)]
pub(super) struct Scanner {
    /// Each column's dotted name.
    names: Paths,
    /// This is `None` where lines are objects.
    arrays: Option<ArrayShape>,
    pub expected: Option<Expected>,
    /// `None` where they are not wanted.
    pub others: Option<Others>,
    nodes: Vec<Node>,
    /// Each node below the first, by its path.
    children: HashMap<String, u32>,
    /// For each column, its value in each line.
    pub spans: Vec<Vec<Span>>,
    rows: usize,
    open: Vec<u8>,
}

impl Scanner {
    /// `names` are different from each other.
    pub fn new(names: Vec<String>, arrays: Option<ArrayShape>) -> Self {
        Self {
            spans: vec![Vec::new(); names.len()],
            names: Paths::of(&names),
            arrays,
            expected: None,
            others: None,
            nodes: vec![Node::default()],
            children: HashMap::new(),
            rows: 0,
            open: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        for spans in &mut self.spans {
            spans.clear();
        }
        self.rows = 0;
        if let Some(others) = &mut self.others {
            others.text.clear();
            others.ends.clear();
        }
    }

    /// Reads the line that begins at `at`, and gives where its last space ends.
    pub fn line(&mut self, bytes: &[u8], at: usize) -> Result<usize, Flaw> {
        let end = match (bytes[at], self.arrays.is_some()) {
            (b'{', false) => self.object(bytes, at, 0)?,
            (b'[', true) => self.array(bytes, at)?,
            (b'{' | b'[', _) => return Err(Flaw::Shape),
            _ => return Err(Flaw::Syntax),
        };
        self.rows += 1;
        if let Some(others) = &mut self.others {
            others.ends.push(others.text.len());
        }
        for spans in &mut self.spans {
            if spans.len() < self.rows {
                spans.push(Span::ABSENT);
            }
        }
        let end = skip_space(bytes, end);
        if matches!(bytes.get(end), None | Some(b'\n')) { Ok(end) } else { Err(Flaw::Syntax) }
    }

    /// Reads one object in place of any lines. A column that it lacks has no span.
    #[inline]
    pub fn lone_object(&mut self, bytes: &[u8], at: usize) -> Result<usize, Flaw> {
        self.clear();
        if bytes.get(at) == Some(&b'{') { self.object(bytes, at, 0) } else { Err(Flaw::Shape) }
    }

    #[inline(always)]
    pub fn skip(&mut self, bytes: &[u8], at: usize) -> Result<usize, Flaw> {
        match bytes.get(at) {
            Some(b'{' | b'[') => skip_nested(bytes, at, &mut self.open),
            _ => skip_scalar(bytes, at),
        }
        .ok_or(Flaw::Syntax)
    }

    fn array(&mut self, bytes: &[u8], mut at: usize) -> Result<usize, Flaw> {
        for position in 0.. {
            let start = skip_space(bytes, at + 1);
            let end = self.skip(bytes, start)?;
            let Some(ArrayShape { positions, width }) = &self.arrays else { break };
            for (&wanted, spans) in positions.iter().zip(&mut self.spans) {
                if wanted == position {
                    spans.push(Span { start: start as u32, end: end as u32 });
                }
            }
            at = skip_space(bytes, end);
            match bytes.get(at) {
                Some(b',') => {}
                Some(b']') if position + 1 == *width => return Ok(at + 1),
                Some(b']') => return Err(Flaw::Shape),
                _ => break,
            }
        }
        Err(Flaw::Syntax)
    }

    fn object(&mut self, bytes: &[u8], mut at: usize, node: usize) -> Result<usize, Flaw> {
        at = skip_space(bytes, at + 1);
        if bytes.get(at) == Some(&b'}') {
            return Ok(at + 1);
        }
        let mut previous = None;
        let mut expected = self.nodes[node].first;
        loop {
            let rest = bytes.get(at..).unwrap_or_default();
            let (index, member) = match self.nodes[node].members.get(expected) {
                Some(member) if member.begins(rest) => (expected, member),
                _ => self.learn(rest, node, previous)?,
            };
            let action = member.action;
            let length = member.key.len();
            previous = Some(index);
            expected = member.next;

            let start = skip_colon(bytes, at + length).ok_or(Flaw::Syntax)?;
            let end = match (action.child, bytes.get(start)) {
                (Some(child), Some(b'{')) => self.object(bytes, start, child as usize)?,
                (Some(child), Some(first)) if *first != b'n' && action.column.is_none() => {
                    let path = &self.nodes[child as usize].path;
                    return Err(Flaw::NoObject(self.names.any_within(path).unwrap_or(0)));
                }
                _ => self.skip(bytes, start)?,
            };
            if let Some(column) = action.column.map(|column| column as usize) {
                if self.spans[column].len() > self.rows {
                    return Err(Flaw::Twice(column));
                }
                self.spans[column].push(Span { start: start as u32, end: end as u32 });
            } else if let Some(others) = &mut self.others
                && action.child.is_none()
            {
                let member = OtherMember { key: &bytes[at..at + length], value: &bytes[start..end] };
                member.append(&self.nodes[node].path, &mut others.text);
            }
            at = skip_space(bytes, end);
            match bytes.get(at) {
                Some(b',') => at = skip_space(bytes, at + 1),
                Some(b'}') => return Ok(at + 1),
                _ => return Err(Flaw::Syntax),
            }
        }
    }

    /// Decides what becomes of a member that is new to a node.
    fn action_for(&mut self, key: &[u8], node: usize) -> Result<Action, Flaw> {
        let path = self.nodes[node].path.clone() + &serde_json::from_slice::<String>(key).unwrap_or_default();
        if let Some(expected) = &self.expected {
            expected.admit(&path)?;
        }
        let column = self.names.position(&path).map(|column| column as u32);

        let inside = path + ".";
        if self.names.any_within(&inside).is_none() {
            return Ok(Action { column, child: None });
        }
        let child = *self.children.entry(inside).or_insert_with_key(|path| {
            self.nodes.push(Node { path: path.clone(), ..Node::default() });
            self.nodes.len() as u32 - 1
        });
        Ok(Action { column, child: Some(child) })
    }

    /// Finds the member whose name begins `text`, which was not the one expected, and expects it there from now on.
    #[cold]
    fn learn(&mut self, text: &[u8], node: usize, previous: Option<usize>) -> Result<(usize, &Member), Flaw> {
        if !text.starts_with(b"\"") {
            return Err(Flaw::Syntax);
        }
        let key = &text[..skip_string(text, 0).ok_or(Flaw::Syntax)?];
        let index = match self.nodes[node].positions.get(key) {
            Some(&index) => index,
            None => {
                let action = self.action_for(key, node)?;
                self.nodes[node].add(Member::new(key, action))
            }
        };
        let own = &mut self.nodes[node];
        match previous.and_then(|previous| own.members.get_mut(previous)) {
            Some(previous) => previous.next = index,
            None => own.first = index,
        }
        Ok((index, &own.members[index]))
    }
}
