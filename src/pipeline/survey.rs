//! Finding every column of the inputs before they are copied, since a table's header comes first.

use std::collections::{BTreeMap, HashSet};

use serde_json::Value;

use super::pass::Pass;
use super::shard::Shard;
use super::workers::Workers;
use crate::column::{ColumnType, Field, NameIndex, Offer, Quirk, Reading, Request, Rows, Typing};
use crate::error::{Error, Result};
use crate::source::text::{MOST_COLUMNS, OtherMember};
use crate::source::{Input, NO_WORDS, Opened, Purpose, Sequence};

/// Names are enough to tell whether an input has anything new.
const UNTYPED: Purpose = Purpose::Stream { words: &NO_WORDS, every_column: false };
const TYPED: Purpose = Purpose::Stream { words: &NO_WORDS, every_column: true };

/// The columns of an input that are not among `known`.
pub(super) fn further_fields<'o>(opened: &'o Opened, known: &[Field]) -> Vec<&'o Field> {
    let exact: HashSet<&str> = known.iter().map(|field| &field.name[..]).collect();
    let own = NameIndex::of(opened.fields.iter().map(|field| &field.name));
    // A reader finds a column under another spelling too.
    let mut is_found = vec![false; opened.fields.len()];
    for field in known {
        if let &[at] = own.find(&field.name) {
            is_found[at] = true;
        }
    }
    let is_new = |&(at, field): &(usize, &Field)| {
        field.quirk != Some(Quirk::Parent) && !exact.contains(&field.name[..]) && !is_found[at]
    };
    opened.fields.iter().enumerate().filter(is_new).map(|(_, field)| field).collect()
}

/// Adds to `fields` the columns that later parts have. With `reads_json`, each line of JSON is searched for members
/// too.
pub(super) fn survey(parts: &[Input], fields: &mut Vec<Field>, reads_json: bool, workers: &Workers) -> Result<()> {
    // A column can be added only while the parts before can do without it.
    let mut can_add = true;
    for part in parts {
        let open = |purpose| part.again().map(|input| input.open(purpose)).transpose();
        let Some(opened) = open(UNTYPED)? else { continue };
        if can_add
            && !further_fields(&opened, fields).is_empty()
            && let Some(typed) = open(TYPED)?
        {
            let further = further_fields(&typed, fields);
            fields.extend(further.into_iter().cloned());
        }
        can_add &= opened.may_lack_columns || opened.fields.is_empty();
        if can_add && reads_json && opened.has_more_columns {
            let late = late_members(opened, fields, workers)?;
            let untyped = |name| Field { typing: Typing::Guessed, ..Field::new(name, Offer::Unknown) };
            fields.extend(late.into_iter().map(untyped));
        }
        require_few(fields.len())?;
    }
    Ok(())
}

fn require_few(columns: usize) -> Result<()> {
    if columns > MOST_COLUMNS {
        return Err(Error::limit(format!("the inputs have over {MOST_COLUMNS} columns together; write JSON Lines")));
    }
    Ok(())
}

/// The dotted names of the members that are not among `known`, in the order in which they first come.
fn late_members(opened: Opened, known: &[Field], workers: &Workers) -> Result<Vec<String>> {
    let as_written = |field: &Field| Request::new(vec![field.name.clone()], ColumnType::Text, Reading::Json);
    let requests = Vec::from_iter([OtherMember::request()].into_iter().chain(known.iter().map(as_written)));
    let quiet = Workers { progress: None, ..workers.clone() };
    let source =
        Sequence { inputs: std::iter::once(Ok(Opened { partitions: Vec::new(), ..opened })), purpose: UNTYPED };
    let (Names(names), ..) = Pass::new(&quiet, &requests, None, Names::default)?.run(Box::new(source))?;

    let mut names = Vec::from_iter(names);
    names.sort_by_key(|&(_, first)| first);
    Ok(names.into_iter().map(|(name, _)| name).collect())
}

/// Where a member stands. Places are ordered as in the input.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    row: u64,
    member: usize,
}

/// Each name, with the place at which it first stands.
#[derive(Default)]
struct Names(BTreeMap<String, Place>);

impl Names {
    fn note(&mut self, name: String, place: Place) {
        let first = self.0.entry(name).or_insert(place);
        *first = place.min(*first);
    }
}

/// The members of an object are columns of their own.
fn leaves(name: String, value: &Value, found: &mut Vec<String>) {
    match value {
        Value::Object(members) => {
            for (key, inner) in members {
                leaves(format!("{name}.{key}"), inner, found);
            }
        }
        Value::Null => {}
        _ => found.push(name),
    }
}

impl Shard for Names {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let column = rows.column(0);
        let mut found = Vec::new();
        for row in (0..rows.len()).filter(|&row| !column.is_null(row)) {
            for member in OtherMember::all_in(column.text(row)).filter(|member| !member.is_blank()) {
                if member.value.starts_with(b"{")
                    && let Ok(object) = serde_json::from_slice(member.value)
                {
                    leaves(member.name(), &object, &mut found);
                } else {
                    found.push(member.name());
                }
            }
            for (member, name) in found.drain(..).enumerate() {
                self.note(name, Place { row: rows.origin.ordinal + row as u64, member });
            }
        }
        require_few(self.0.len())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (name, place) in other.0 {
            self.note(name, place);
        }
        Ok(())
    }
}
