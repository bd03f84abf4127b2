//! What the first lines of JSON Lines say: an object, or an array, is on each.

use std::borrow::Cow;
use std::collections::HashMap;
use std::fmt;

use serde::Deserializer;
use serde::de::{DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::declared::are_clickhouse_types;
use super::sample::{MOST_COLUMNS, Sample, UTF8_MARK, too_long};
use crate::column::{Field, Habits, Marking, Offer, Quirk, Typing};
use crate::error::{Error, Result, quoted};
use crate::source::LateMembers;
use crate::source::columns::{Purpose, match_names};

/// A line of CSV may begin with a bracket too, but hardly like this.
pub(super) fn is_json(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let line = text.split(|&byte| byte == b'\n').next().unwrap_or_default().trim_ascii();
    match (line.first(), text.get(1..).unwrap_or_default().trim_ascii_start().first()) {
        (Some(b'{'), Some(b'"' | b'}')) | (Some(b'['), Some(b'{')) => true,
        (Some(b'['), _) => serde_json::from_slice::<&RawValue>(line).is_ok(),
        _ => false,
    }
}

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
struct Members<F>(F);

impl<'a, F: FnMut(usize, Option<&str>, &'a RawValue)> Visitor<'a> for Members<F> {
    type Value = usize;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<usize, A::Error> {
        let mut count = 0;
        while let Some(name) = map.next_key_seed(Text)? {
            self.0(count, Some(&name), map.next_value()?);
            count += 1;
        }
        Ok(count)
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<usize, A::Error> {
        let mut count = 0;
        while let Some(value) = items.next_element()? {
            self.0(count, None, value);
            count += 1;
        }
        Ok(count)
    }
}

/// The error goes on from "line N".
pub(super) fn for_each_member<'a>(
    line: &'a [u8],
    visit: impl FnMut(usize, Option<&str>, &'a RawValue),
) -> Result<usize, String> {
    let mut parser = serde_json::Deserializer::from_slice(line);
    match parser.deserialize_any(Members(visit)).and_then(|count| parser.end().map(|()| count)) {
        Ok(count @ ..=MOST_COLUMNS) => Ok(count),
        Ok(_) => Err(super::tokenizer::Stop::TooManyColumns.explain()),
        Err(_) if str::from_utf8(line).is_err() => {
            Err(": not UTF-8; name the file's encoding, as in --encoding windows-1252".into())
        }
        Err(cause) => {
            let text = cause.to_string();
            let what = quoted(text.rsplit_once(" at line ").map_or(&text[..], |(what, _)| what));
            Err(format!(", column {}: not JSON Lines ({what}); export one whole object on each line", cause.column()))
        }
    }
}

type Marked<'t> = (Cow<'t, [u8]>, Marking);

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

#[derive(Clone)]
pub(crate) struct JsonLines {
    /// The bytes and the lines before the first row.
    pub start: (usize, u64),
    pub names: Vec<String>,
    pub are_arrays: bool,
    pub late_members: LateMembers,
}

#[derive(Default)]
struct Sampled<'a> {
    name: String,
    values: Vec<(Cow<'a, [u8]>, Marking)>,
    has_object: bool,
    has_list: bool,
}

struct Sampler<'a, 'p> {
    purpose: Purpose<'p>,
    columns: Vec<(Sampled<'a>, bool)>,
    known: HashMap<Result<String, usize>, usize>,
}

impl<'a> Sampler<'a, '_> {
    /// The members of objects within objects are columns down to here.
    const DEEPEST: usize = 16;

    fn object(&mut self, text: &'a [u8], path: &str, depth: usize) -> Result<usize, String> {
        for_each_member(text, |position, name, value| {
            let (name, value) = (name.map(|name| format!("{path}{name}")), value.get().as_bytes());
            let key = name.clone().ok_or(position);
            if self.columns.len() >= MOST_COLUMNS && !self.known.contains_key(&key) {
                return;
            }
            let at = *self.known.entry(key).or_insert_with(|| {
                let is_wanted = name.as_ref().is_none_or(|name| self.purpose.needs_type_of(name));
                self.columns
                    .push((Sampled { name: name.clone().unwrap_or_default(), ..Sampled::default() }, is_wanted));
                self.columns.len() - 1
            });
            let (column, is_wanted) = &mut self.columns[at];
            match (value[0], name) {
                (b'{', Some(name)) if depth < Self::DEEPEST && matches!(self.purpose, Purpose::Stream { .. }) => {
                    column.has_object = true;
                    let _ = self.object(value, &(name + "."), depth + 1);
                }
                (b'{' | b'[', _) => column.has_list = true,
                _ => column.values.extend(is_wanted.then(|| text_of(value).ok()).flatten().flatten()),
            }
        })
    }
}

/// The strings of a line that is an array of nothing else.
fn strings(line: &[u8]) -> Option<Vec<String>> {
    serde_json::from_slice(line).ok()
}

impl JsonLines {
    /// The columns of whole lines of objects.
    #[cfg(feature = "kafka")]
    pub fn fields_of(name: &str, bytes: &[u8], purpose: Purpose) -> Result<Vec<Field>> {
        Self::sniff(name, Sample { bytes, start: 0, is_whole: true }, None, &Habits::default(), purpose)
            .map(|found| found.0)
    }

    /// `names` are those of the values, if the lines are arrays.
    pub(super) fn sniff(
        file: &str,
        sample: Sample,
        mut names: Option<Vec<String>>,
        habits: &Habits,
        purpose: Purpose,
    ) -> Result<(Vec<Field>, Self)> {
        let text = &sample.bytes[sample.start..];
        let whole = if sample.is_whole { text.len() } else { memchr::memrchr(b'\n', text).unwrap_or(0) };
        let refuse = |line: usize, cause: String| Error::input(format!("{file} line {}{cause}", line + 1));
        if whole == 0 && !sample.is_whole {
            return Err(refuse(0, too_long()));
        }
        let (mut sampler, mut start) =
            (Sampler { purpose, columns: Vec::new(), known: HashMap::new() }, (sample.start, 0));
        let are_arrays = text.trim_ascii_start().starts_with(b"[") || (text.trim_ascii().is_empty() && names.is_some());
        let is_header = |first: &Vec<String>| match purpose {
            Purpose::Stream { words, .. } => {
                words.in_order().is_empty() || first.iter().any(|name| purpose.needs_type_of(name))
            }
            Purpose::Result(requests) => match_names(first, requests).iter().all(Option::is_some),
        };
        for (index, line) in text[..whole].split_inclusive(|&byte| byte == b'\n').enumerate() {
            let bare = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii();
            let words = strings(bare).filter(|_| index < 2 && are_arrays && start.1 == index as u64);
            match (index, words) {
                (0, Some(header)) if names.is_none() && is_header(&header) => names = Some(header),
                (1, Some(types)) if are_clickhouse_types(&types) => {}
                _ if bare.is_empty() => continue,
                // The decoder takes a little more than this parser does, and names any fault.
                _ => match sampler.object(bare, "", 0) {
                    Err(cause) if sampler.columns.is_empty() => return Err(refuse(index, cause)),
                    _ => continue,
                },
            }
            start = (start.0 + line.len(), start.1 + 1);
        }
        let mut columns = Vec::from_iter(sampler.columns.into_iter().map(|column| column.0));
        match names {
            Some(names) if are_arrays => {
                columns.resize_with(names.len(), Sampled::default);
                columns.iter_mut().zip(names).for_each(|(column, name)| column.name = name);
            }
            Some(mut more) => {
                more.retain(|name| columns.iter().all(|column| column.name != *name));
                columns.extend(more.into_iter().map(|name| Sampled { name, ..Sampled::default() }));
            }
            None => {}
        }
        let names = columns.iter().map(|column| column.name.clone()).collect();
        let field = |Sampled { name, values, has_object, has_list }| match values
            .iter()
            .all(|value| value.1 == Marking::String)
        {
            _ if has_object || has_list => Field {
                quirk: (!has_list && values.is_empty()).then_some(Quirk::Parent),
                habits: habits.clone(),
                ..Field::new(name, Offer::Unsupported("nested".into()))
            },
            are_strings => {
                Field::infer(name, &values, if are_strings { Typing::Strings } else { Typing::Guessed }, habits.clone())
            }
        };
        Ok((
            columns.into_iter().map(field).collect(),
            Self { start, names, are_arrays, late_members: LateMembers::Ignore },
        ))
    }
}
