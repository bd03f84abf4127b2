//! What the first lines of JSON Lines say: an object, or an array, is on each.

use std::collections::HashMap;

use serde_json::value::RawValue;

use super::members::{Marked, for_each_member, text_of};
use crate::column::{
    Contents, Conventions, Field, Marking, NestingFormat, Offer, Quirk, Syntax, Typing, ValueType, is_like_literal,
};
use crate::error::{Error, Result};
use crate::query::JsonValue;
use crate::source::LateMembers;
use crate::source::columns::{Purpose, match_names};
use crate::source::text::declared::{are_clickhouse_types, is_row_of_types, may_be_row};
use crate::source::text::sample::{MOST_COLUMNS, Sample, UTF8_MARK, too_long};

/// A line of CSV may begin with a bracket too, but hardly like this.
pub(crate) fn is_json(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii();
    match (line.first(), text.get(1..).unwrap_or_default().trim_ascii_start().first()) {
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{')) => true,
        (Some(b'['), _) => serde_json::from_slice::<&RawValue>(line).is_ok(),
        _ => false,
    }
}

#[derive(Clone)]
pub(crate) struct JsonLines {
    /// The bytes and the lines before the first row.
    pub header_bytes: usize,
    pub header_lines: u64,
    pub names: Vec<String>,
    pub are_arrays: bool,
    pub late_members: LateMembers,
}

/// What the first lines have for one column.
#[derive(Default)]
struct Sampled<'a> {
    name: String,
    /// The values are kept only if the column's type is needed.
    is_wanted: bool,
    values: Vec<Marked<'a>>,
    has_object: bool,
    has_list: bool,
    lists: Vec<JsonValue<'a>>,
}

impl Sampled<'_> {
    fn into_field(self, conventions: &Conventions) -> Field {
        let Self { name, values, has_object, has_list, lists, .. } = self;
        let nesting_format = Some(NestingFormat::Json);
        if has_object || has_list {
            let quirk = if !has_list && values.is_empty() { Some(Quirk::Parent) } else { None };
            return Field {
                quirk,
                nesting_format,
                conventions: conventions.clone(),
                contents: Some(Contents::new(ValueType::Json, Syntax::Json)),
                items: if lists.is_empty() { Vec::new() } else { Field::items_of(&lists) },
                ..Field::new(name, Offer::Unsupported("nested".into()))
            };
        }
        let are_strings = values.iter().all(|(_, marking)| *marking == Marking::String);
        let typing = if are_strings { Typing::Strings } else { Typing::Guessed };
        let field = Field::infer(name, &values, typing, conventions.clone());
        let is_quoted_literal = |(text, marking): &Marked| *marking == Marking::String && is_like_literal(text);
        let mixes_quotes = !are_strings && values.iter().any(is_quoted_literal);
        Field { mixes_quotes, nesting_format, ..field }
    }
}

/// What a column is known by: in an object its dotted name, and in an array its position.
#[derive(PartialEq, Eq, Hash)]
enum Key {
    Name(String),
    Position(usize),
}

struct Sampler<'a, 'p> {
    purpose: Purpose<'p>,
    columns: Vec<Sampled<'a>>,
    known: HashMap<Key, usize>,
}

impl<'a> Sampler<'a, '_> {
    /// The members of objects within objects are columns down to here.
    const DEEPEST: usize = 16;

    /// The position of a member's column, which is added if it is new and there is room.
    fn column(&mut self, position: usize, name: Option<&str>) -> Option<usize> {
        let key = name.map_or(Key::Position(position), |name| Key::Name(name.into()));
        if let Some(&at) = self.known.get(&key) {
            return Some(at);
        }
        if self.columns.len() >= MOST_COLUMNS {
            return None;
        }
        let at = self.columns.len();
        let is_wanted = name.is_none_or(|name| self.purpose.needs_type_of(name));
        self.columns.push(Sampled { name: name.unwrap_or_default().into(), is_wanted, ..Sampled::default() });
        self.known.insert(key, at);
        Some(at)
    }

    /// Adds the members of a line, or of an object that lies at `path` within one.
    fn add(&mut self, text: &'a [u8], path: &str, depth: usize) -> Result<usize, String> {
        let opens_objects = depth < Self::DEEPEST && matches!(self.purpose, Purpose::Stream { .. });
        for_each_member(text, |position, name, value| {
            let name = name.map(|name| format!("{path}{name}"));
            let value = value.get().as_bytes();
            let Some(at) = self.column(position, name.as_deref()) else { return };
            let column = &mut self.columns[at];
            match (value[0], name) {
                (b'{', Some(name)) if opens_objects => {
                    column.has_object = true;
                    let _ = self.add(value, &(name + "."), depth + 1);
                }
                (b'[', _) if column.is_wanted => {
                    column.has_list = true;
                    column.lists.push(JsonValue(value));
                }
                (b'{' | b'[', _) => column.has_list = true,
                _ if column.is_wanted
                    && let Ok(Some(text)) = text_of(value) =>
                {
                    column.values.push(text)
                }
                _ => {}
            }
        })
    }
}

/// Gives the columns of arrays their names, or adds to those of objects the names that they lack.
fn apply_names(columns: &mut Vec<Sampled>, mut names: Vec<String>, are_arrays: bool) {
    if are_arrays {
        columns.resize_with(names.len(), Sampled::default);
        for (column, name) in columns.iter_mut().zip(names) {
            column.name = name;
        }
    } else {
        names.retain(|name| columns.iter().all(|column| column.name != *name));
        columns.extend(names.into_iter().map(|name| Sampled { name, ..Sampled::default() }));
    }
}

/// Whether a first line that is an array of these strings names the columns.
fn is_header(first: &[String], purpose: Purpose) -> bool {
    match purpose {
        Purpose::Stream { words, .. } => {
            words.in_order().is_empty() || first.iter().any(|name| purpose.needs_type_of(name))
        }
        Purpose::Result(requests) => match_names(first, requests).iter().all(Option::is_some),
    }
}

/// The strings of a line that is an array of nothing else.
fn strings(line: &[u8]) -> Option<Vec<String>> {
    serde_json::from_slice(line).ok()
}

impl JsonLines {
    /// The columns of whole lines of objects.
    pub fn fields_of(name: &str, bytes: &[u8], conventions: &Conventions, purpose: Purpose) -> Result<Vec<Field>> {
        let sample = Sample { bytes, start: 0, is_whole: true };
        let (fields, _) = Self::sniff(name, sample, None, conventions, None, purpose)?;
        Ok(fields)
    }

    /// `names` are those of the values, if the lines are arrays.
    pub fn sniff(
        file: &str,
        sample: Sample,
        mut names: Option<Vec<String>>,
        conventions: &Conventions,
        keeps_repeated_header: Option<bool>,
        purpose: Purpose,
    ) -> Result<(Vec<Field>, Self)> {
        let text = sample.text();
        let whole = if sample.is_whole { text.len() } else { memchr::memrchr(b'\n', text).unwrap_or(0) };
        let refuse = |line: usize, cause: String| Error::input(format!("{file} line {}{cause}", line + 1));
        if whole == 0 && !sample.is_whole {
            return Err(refuse(0, too_long()));
        }

        let are_arrays = text.trim_ascii_start().starts_with(b"[") || (text.trim_ascii().is_empty() && names.is_some());
        let mut sampler = Sampler { purpose, columns: Vec::new(), known: HashMap::new() };
        let mut header_bytes = sample.start;
        let mut header_lines = 0;
        for (index, line) in text[..whole].split_inclusive(|&byte| byte == b'\n').enumerate() {
            let bare = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii();
            // Arrays may begin with a line of names, and then one of types.
            let may_be_head = are_arrays && index < 2 && index as u64 == header_lines;
            let words = if may_be_head { strings(bare) } else { None };
            let declares_types = |types: &[String]| -> Result<bool> {
                let is_in_doubt = may_be_row(types, purpose);
                Ok(are_clickhouse_types(types) && is_row_of_types(file, 2, is_in_doubt, keeps_repeated_header)?)
            };
            match (index, words) {
                (0, Some(header)) if names.is_none() && is_header(&header, purpose) => names = Some(header),
                (1, Some(types)) if declares_types(&types)? => {}
                _ if bare.is_empty() => continue,
                // The decoder takes a little more than this parser does, and names any fault.
                _ => match sampler.add(bare, "", 0) {
                    Err(cause) if sampler.columns.is_empty() => return Err(refuse(index, cause)),
                    _ => continue,
                },
            }
            header_bytes += line.len();
            header_lines += 1;
        }

        let mut columns = sampler.columns;
        if let Some(names) = names {
            apply_names(&mut columns, names, are_arrays);
        }
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let fields = columns.into_iter().map(|column| column.into_field(conventions)).collect();
        Ok((fields, Self { header_bytes, header_lines, names, are_arrays, late_members: LateMembers::Ignore }))
    }
}
