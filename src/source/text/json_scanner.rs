//! Finding the wanted members of lines of JSON, and checking the rest without building it.

use std::collections::HashMap;
use std::ops::Range;

use wide::u8x16;

use super::json_paths::Paths;
use super::other_members::OtherMember;
use super::sample::MOST_COLUMNS;

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    /// Of a member that is left out.
    pub const ABSENT: Self = Self { start: 0, end: 0 };

    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Why a line is refused.
pub(super) enum Flaw {
    Syntax,
    Twice(usize),
    /// A member that should hold the column holds something else than an object.
    NoObject(usize),
    Unknown(String),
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
        let found = self.paths.position(path).or_else(|| self.paths.any_within(&format!("{path}.")));
        found.map(drop).ok_or_else(|| Flaw::Unknown(path.into()))
    }
}

/// The members that belong to no column, as the text that [`OtherMember`] describes.
#[derive(Clone, Default)]
pub(super) struct Others {
    pub text: Vec<u8>,
    /// Where each line's part of the text ends.
    pub ends: Vec<usize>,
}

#[derive(Clone, Copy, Default)]
struct Action {
    column: Option<u32>,
    child: Option<u32>,
}

#[derive(Clone)]
struct Member {
    /// As it is written, with its quotes. The first 16 bytes are also kept as a number, with their mask.
    key: Box<[u8]>,
    head: (u128, u128),
    action: Action,
    /// The member that followed it last time, which mostly does again.
    next: usize,
}

/// An object at one path.
#[derive(Clone, Default)]
struct Node {
    path: String,
    members: Vec<Member>,
    positions: HashMap<Box<[u8]>, usize>,
    first: usize,
}

#[derive(Clone)]
pub(super) struct Scanner {
    /// Each column's dotted name; or its position, where lines are arrays of `width` values.
    names: Paths,
    positions: Option<(Vec<usize>, usize)>,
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

#[inline(always)]
fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\t' | b'\r')) {
        at += 1;
    }
    at
}

/// `at` is its opening quote.
#[inline(always)]
fn skip_string(bytes: &[u8], mut at: usize) -> Option<usize> {
    at += 1;
    loop {
        let rest = bytes.get(at..)?;
        at += match rest.first_chunk::<16>() {
            Some(&block) => {
                let block = u8x16::new(block);
                let stops = block.simd_eq(u8x16::splat(b'"'))
                    | block.simd_eq(u8x16::splat(b'\\'))
                    | block.simd_eq(block.min(u8x16::splat(0x1f)));
                match stops.to_bitmask() {
                    0 => {
                        at += 16;
                        continue;
                    }
                    found => found.trailing_zeros() as usize,
                }
            }
            None => rest.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20))?,
        };
        at += match &bytes[at..] {
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => 6,
            _ => return None,
        };
    }
}

/// At least one.
#[inline(always)]
fn skip_digits(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start;
    while let Some(&word) = bytes.get(at..).and_then(<[u8]>::first_chunk::<8>) {
        let values = u64::from_le_bytes(word) ^ 0x3030_3030_3030_3030;
        match (values | values.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080 {
            0 => at += 8,
            others => return Some(at + others.trailing_zeros() as usize / 8).filter(|&end| end > start),
        }
    }
    Some(at + bytes.get(at..)?.iter().take_while(|byte| byte.is_ascii_digit()).count()).filter(|&end| end > start)
}

/// Python and DuckDB also write NaN and Infinity.
#[inline(always)]
fn skip_scalar(bytes: &[u8], at: usize) -> Option<usize> {
    let first = *bytes.get(at)?;
    if first == b'"' {
        return skip_string(bytes, at);
    }
    let Some(mut end) = skip_digits(bytes, at + usize::from(first == b'-')) else {
        let words: [&[u8]; 6] = [b"null", b"true", b"false", b"NaN", b"Infinity", b"-Infinity"];
        return words.iter().find(|word| bytes[at..].starts_with(word)).map(|word| at + word.len());
    };
    if bytes.get(end) == Some(&b'.') {
        end = skip_digits(bytes, end + 1)?;
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = skip_digits(bytes, end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}

/// From the end of a name to its value.
#[inline(always)]
fn skip_colon(bytes: &[u8], at: usize) -> Option<usize> {
    let at = skip_space(bytes, at);
    (bytes.get(at) == Some(&b':')).then(|| skip_space(bytes, at + 1))
}

/// An object or an array, to any depth.
fn skip_nested(bytes: &[u8], mut at: usize, open: &mut Vec<u8>) -> Option<usize> {
    open.clear();
    loop {
        if open.last() == Some(&b'}') {
            at = skip_colon(bytes, skip_string(bytes, Some(at).filter(|&at| bytes.get(at) == Some(&b'"'))?)?)?;
        }
        match *bytes.get(at)? {
            // A closing bracket is two past its opening one.
            bracket @ (b'{' | b'[') => {
                at = skip_space(bytes, at + 1);
                if bytes.get(at) != Some(&(bracket + 2)) {
                    open.push(bracket + 2);
                    continue;
                }
                at += 1;
            }
            _ => at = skip_scalar(bytes, at)?,
        }
        loop {
            let Some(&closing) = open.last() else { return Some(at) };
            at = skip_space(bytes, at) + 1;
            match *bytes.get(at - 1)? {
                b',' => break at = skip_space(bytes, at),
                byte if byte == closing => open.pop(),
                _ => return None,
            };
        }
    }
}

impl Scanner {
    /// `names` are different from each other.
    pub fn new(names: Vec<String>, positions: Option<(Vec<usize>, usize)>) -> Self {
        Self {
            spans: vec![Vec::new(); names.len()],
            names: Paths::of(&names),
            positions,
            expected: None,
            others: None,
            nodes: vec![Node::default()],
            children: HashMap::new(),
            rows: 0,
            open: Vec::new(),
        }
    }

    pub fn clear(&mut self) {
        self.spans.iter_mut().for_each(Vec::clear);
        self.rows = 0;
        if let Some(others) = &mut self.others {
            others.text.clear();
            others.ends.clear();
        }
    }

    /// Reads the line that begins at `at`, and gives where its last space ends.
    pub fn line(&mut self, bytes: &[u8], at: usize) -> Result<usize, Flaw> {
        let end = match (bytes[at], self.positions.is_some()) {
            (b'{', false) => self.object(bytes, at, 0)?,
            (b'[', true) => self.array(bytes, at)?,
            (b'{' | b'[', _) => return Err(Flaw::Shape),
            _ => return Err(Flaw::Syntax),
        };
        self.rows += 1;
        if let Some(others) = &mut self.others {
            others.ends.push(others.text.len());
        }
        self.spans.iter_mut().filter(|spans| spans.len() < self.rows).for_each(|spans| spans.push(Span::ABSENT));
        Some(skip_space(bytes, end)).filter(|&end| matches!(bytes.get(end), None | Some(b'\n'))).ok_or(Flaw::Syntax)
    }

    #[inline(always)]
    fn skip(&mut self, bytes: &[u8], at: usize) -> Result<usize, Flaw> {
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
            let Some((positions, width)) = &self.positions else { break };
            positions
                .iter()
                .zip(&mut self.spans)
                .filter(|(own, _)| **own == position)
                .for_each(|(_, spans)| spans.push(Span { start: start as u32, end: end as u32 }));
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
        let (mut previous, mut expected) = (None, self.nodes[node].first);
        loop {
            let rest = bytes.get(at..).unwrap_or_default();
            let is_next = |member: &&Member| {
                rest.first_chunk().is_some_and(|&head| u128::from_le_bytes(head) & member.head.1 == member.head.0)
                    && (member.key.len() <= 16 || rest.starts_with(&member.key))
            };
            let (index, member) = match self.nodes[node].members.get(expected).filter(is_next) {
                Some(member) => (expected, member),
                None => self.learn(rest, node, previous)?,
            };
            let (action, length) = (member.action, member.key.len());
            (previous, expected) = (Some(index), member.next);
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

    /// The node for the object at this path, if any column lies within it.
    fn child_at(&mut self, path: String) -> Option<u32> {
        self.names.any_within(&path)?;
        Some(*self.children.entry(path).or_insert_with_key(|path| {
            self.nodes.push(Node { path: path.clone(), ..Node::default() });
            self.nodes.len() as u32 - 1
        }))
    }

    /// The member whose name begins `text`, which was not the one expected.
    #[cold]
    fn learn(&mut self, text: &[u8], node: usize, previous: Option<usize>) -> Result<(usize, &Member), Flaw> {
        let key = &text[..skip_string(text, 0).filter(|_| text[0] == b'"').ok_or(Flaw::Syntax)?];
        let index = match self.nodes[node].positions.get(key) {
            Some(&index) => index,
            None => {
                let path = self.nodes[node].path.clone() + &serde_json::from_slice::<String>(key).unwrap_or_default();
                self.expected.as_ref().map_or(Ok(()), |expected| expected.admit(&path))?;
                let column = self.names.position(&path).map(|column| column as u32);
                let child = self.child_at(path + ".");
                let own = &mut self.nodes[node];
                // Where names are data there is no end to them, so they are forgotten now and then.
                if own.members.len() == MOST_COLUMNS {
                    own.members.clear();
                    own.positions.clear();
                }
                let head = key
                    .iter()
                    .take(16)
                    .rev()
                    .fold((0, 0), |(head, mask), &byte| (head << 8 | u128::from(byte), mask << 8 | 0xff));
                own.members.push(Member { key: key.into(), head, action: Action { column, child }, next: 0 });
                own.positions.insert(key.into(), own.members.len() - 1);
                own.members.len() - 1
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
