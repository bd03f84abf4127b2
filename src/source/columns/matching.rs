//! Finding the requested columns among those that a file has.

use std::collections::HashSet;

use super::words::Words;
use crate::column::{ColumnType, NameIndex, Reading, Request, find_name, parse_cell, same_name};
use crate::error::{Error, Result, counted, quoted};

/// Why a table is read, which decides how its header is found and its columns are matched.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// It has a header, likely with some of these words in it.
    Stream { words: &'a Words, every_column: bool },
    /// It may lack a header, or name its columns otherwise.
    Result(&'a [Request]),
}

impl Purpose<'_> {
    /// For each column, whether it may be read as times.
    pub fn may_read_times(self, names: &[String]) -> Vec<bool> {
        let Self::Result(requests) = self else { return names.iter().map(|name| self.needs_type_of(name)).collect() };
        let mut are_times = vec![false; names.len()];
        for (request, found) in requests.iter().zip(match_names(names, requests)) {
            match found {
                _ if request.kind != ColumnType::Timestamp => {}
                Some(column) => are_times[column] = true,
                // It may yet be matched by its position.
                None => return vec![true; names.len()],
            }
        }
        are_times
    }

    /// Whether a column is worth sampling.
    pub fn needs_type_of(self, column: &str) -> bool {
        let Self::Stream { words, every_column } = self else { return false };
        let spellings = [column, column.rsplit('.').next().unwrap_or(column), &column.replace('-', "_")];
        every_column || spellings.iter().any(|name| words.has(name))
    }
}

/// Whether a line of these words, which reads as a header of some kind, could also be a row of a result.
pub(crate) fn may_be_result_row(words: &[String], requests: &[Request]) -> bool {
    let kinds = HashSet::<ColumnType>::from_iter(requests.iter().map(|request| request.kind));
    let has_value = |kind| words.iter().any(|word| parse_cell(word.as_bytes(), kind, Reading::Key).is_ok());
    kinds.into_iter().all(has_value)
}

/// The names of all requests together.
struct RequestNames {
    index: NameIndex,
    /// For each name, its request.
    owners: Vec<usize>,
}

impl RequestNames {
    fn of(requests: &[Request]) -> Self {
        let owners = requests.iter().enumerate().flat_map(|(at, request)| std::iter::repeat_n(at, request.names.len()));
        Self { index: NameIndex::of(requests.iter().flat_map(|request| &request.names)), owners: owners.collect() }
    }

    /// The requests that go by this name.
    fn requests_named(&self, name: &str) -> impl Iterator<Item = usize> {
        self.index.alike(name).iter().map(|&at| self.owners[at])
    }
}

/// Each request's column where its name tells it, taking better names first.
pub(crate) fn match_names(names: &[String], requests: &[Request]) -> Vec<Option<usize>> {
    let columns = NameIndex::of(names);
    let requested = RequestNames::of(requests);
    let mut found: Vec<Option<usize>> = vec![None; requests.len()];
    let mut is_taken = vec![false; names.len()];
    for rank in 0..requests.iter().map(|request| request.names.len()).max().unwrap_or(0) {
        for (index, request) in requests.iter().enumerate() {
            if found[index].is_some() {
                continue;
            }
            let Some(name) = request.names.get(rank) else { continue };
            let mut free = columns.find(name).iter().filter(|&&column| !is_taken[column]);
            let Some(&column) = free.next() else { continue };
            if free.next().is_some() {
                continue;
            }
            // A lesser name counts only if no other request that is still open goes by it.
            if rank == 0 || !requested.requests_named(name).any(|other| other != index && found[other].is_none()) {
                found[index] = Some(column);
                is_taken[column] = true;
            }
        }
    }
    found
}

fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    names.take(40).map(quoted).collect::<Vec<_>>().join(", ")
}

/// Where a stream's column is; `None` if the file lacks it.
pub(crate) fn find_column(file: &str, names: &NameIndex, request: &Request) -> Result<Option<usize>> {
    match names.find(request.name()) {
        [_, _, ..] => Err(Error::input(format!(
            "{file} has several columns named {}; give each its own name",
            quoted(request.name())
        ))),
        found => Ok(found.first().copied()),
    }
}

pub(crate) fn lacks_column(file: &str, names: &[String], request: &Request) -> Error {
    Error::input(format!(
        "{file} needs a column named {}, as the first input has, but has {}; give every input the same columns",
        quoted(request.name()),
        listed(names.iter().map(String::as_str))
    ))
}

/// The aggregate that a name made up by an engine begins with: `max` in `max(v)`, `max_v` or `max`.
fn aggregate_in(name: &str) -> Option<&'static str> {
    const AGGREGATES: [&str; 9] = ["count", "sum", "avg", "mean", "min", "max", "median", "stddev", "var"];
    let name = name.trim().to_ascii_lowercase();
    let word = name.split(|c: char| !c.is_ascii_alphabetic()).next()?;
    AGGREGATES.into_iter().find(|&known| known == word || word.strip_suffix("if") == Some(known))
}

/// The column that a name made up by an engine is an aggregate of: `v` in `max(t.v)`.
fn argument_in(name: &str) -> Option<&str> {
    let (_, inside) = name.split_once('(')?;
    let argument = inside.trim_end_matches(')').rsplit('.').next()?;
    let is_a_name = !argument.is_empty() && argument.chars().all(|c| c.is_alphanumeric() || c == '_');
    if is_a_name { Some(argument) } else { None }
}

/// Whether `name` is that of an aggregate of another column than the request's.
fn has_other_argument(name: &str, request: &Request) -> bool {
    let Some(theirs) = argument_in(name) else { return false };
    let Some(ours) = request.names.iter().find_map(|own| argument_in(own)) else { return false };
    !same_name(ours, theirs) && !theirs.starts_with(char::is_numeric) && !ours.starts_with(char::is_numeric)
}

/// Whether `name` is that of another aggregate function than the request's.
fn has_other_function(name: &str, request: &Request) -> bool {
    let Some(theirs) = aggregate_in(name) else { return false };
    let ours = Vec::from_iter(request.names.iter().filter_map(|own| aggregate_in(own)));
    let is_a_call = name.contains('(');
    let sums_counts = theirs == "sum" && ours.contains(&"count") && is_a_call;
    !ours.contains(&theirs) && (request.is_aggregate() || is_a_call) && !sums_counts
}

/// Whether a column's own name says that it is not what `request` asks for.
fn contradicts(name: &str, request: &Request, requested: &RequestNames) -> bool {
    let is_own_name = request.names.iter().any(|own| same_name(own, name));
    // A stored rollup is summed again, column by column.
    let sums_it =
        aggregate_in(name) == Some("sum") && argument_in(name).is_some_and(|inner| same_name(inner, request.name()));
    if is_own_name || sums_it {
        return false;
    }
    requested.index.has(name)
        || has_other_function(name, request)
        || (request.is_aggregate() && has_other_argument(name, request))
}

/// What is left of a result's columns and of the requests, once names have matched all that they can.
struct Unmatched<'u> {
    file: &'u str,
    names: &'u [String],
    requests: &'u [Request],
    /// The positions of the columns that no request has.
    spare: Vec<usize>,
    /// The requests that have no column.
    open: Vec<&'u Request>,
}

impl Unmatched<'_> {
    fn has_header(&self) -> bool {
        self.names.iter().any(|name| !name.is_empty())
    }

    fn spare_names(&self) -> impl Iterator<Item = &str> {
        self.spare.iter().map(|&column| &self.names[column][..])
    }

    fn remedy(&self) -> String {
        format!("export the columns {}", listed(self.requests.iter().map(Request::name)))
    }

    /// A note on which column stands for which request, unless the name of one speaks against that.
    fn pair_by_position(&self) -> Result<String> {
        let requested = RequestNames::of(self.requests);
        let mut pairs = Vec::new();
        for (name, request) in self.spare_names().zip(&self.open) {
            let theirs = quoted(name);
            let ours = quoted(request.name());
            if contradicts(name, request, &requested) {
                let remedy = self.remedy();
                return Err(Error::input(format!("{} has {theirs} where the query has {ours}; {remedy}", self.file)));
            }
            pairs.push(format!("{theirs} as {ours}"));
        }
        Ok(format!("matched by position: {}", pairs.join(", ")))
    }

    fn refusal(&self, missing: &str) -> Error {
        let Self { file, names, .. } = self;
        if find_name(names.iter().map(String::as_str), missing).len() > 1 {
            return Error::input(format!("{file} has several columns named {}; keep one", quoted(missing)));
        }
        let present = if self.has_header() {
            listed(names.iter().map(String::as_str))
        } else {
            format!("{} and no header", counted(names.len() as u64, "column"))
        };
        Error::input(format!("{file} has no column {}: it has {present}; {}", quoted(missing), self.remedy()))
    }
}

/// The position of each of a result's requests among `names`, which are empty for a file without a header.
pub(crate) fn match_columns(
    file: &str,
    names: &[String],
    requests: &[Request],
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let found = match_names(names, requests);
    let taken = HashSet::<usize>::from_iter(found.iter().flatten().copied());
    let spare = (0..names.len()).filter(|column| !taken.contains(column)).collect();
    let open = requests.iter().zip(&found).filter(|(_, found)| found.is_none()).map(|(request, _)| request).collect();
    let left = Unmatched { file, names, requests, spare, open };

    match left.open.first() {
        None if left.spare.is_empty() => {}
        None => notes.push(format!("not in the query, and so not checked: {}", listed(left.spare_names()))),
        Some(first) if left.open.len() != left.spare.len() => return Err(left.refusal(first.name())),
        Some(_) if left.has_header() => notes.push(left.pair_by_position()?),
        Some(_) => {}
    }
    let mut spare = left.spare.into_iter();
    Ok(found.into_iter().filter_map(|column| column.or_else(|| spare.next())).collect())
}
