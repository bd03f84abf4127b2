//! Finding the requested columns among those that a file has.

use std::collections::HashSet;

use super::words::Words;
use crate::column::{ColumnType, NameIndex, Request, find_name, same_name};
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
            let (Some(name), None) = (request.names.get(rank), found[index]) else { continue };
            let mut free = columns.find(name).iter().filter(|&&column| !is_taken[column]);
            let (Some(&column), None) = (free.next(), free.next()) else { continue };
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
pub(super) fn find_column(file: &str, names: &NameIndex, request: &Request) -> Result<Option<usize>> {
    match names.find(request.name()) {
        [_, _, ..] => Err(Error::input(format!(
            "{file} has several columns named {}; give each its own name",
            quoted(request.name())
        ))),
        found => Ok(found.first().copied()),
    }
}

pub(super) fn lacks_column(file: &str, names: &[String], request: &Request) -> Error {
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

/// Whether a column's own name says that it is not what `request` asks for.
fn contradicts(name: &str, request: &Request, requested: &RequestNames) -> bool {
    let has = |request: &Request| request.names.iter().any(|own| same_name(own, name));
    let functions = Vec::from_iter(request.names.iter().filter_map(|own| aggregate_in(own)));
    let argument = |name: &str| {
        Some(name.split_once('(')?.1.trim_end_matches(')').rsplit('.').next()?.to_owned())
            .filter(|inner| !inner.is_empty() && inner.chars().all(|c| c.is_alphanumeric() || c == '_'))
    };
    let is_of_another = argument(name).is_some_and(|theirs| {
        request.names.iter().filter_map(|own| argument(own)).next().is_some_and(|ours| {
            !same_name(&ours, &theirs) && !theirs.starts_with(char::is_numeric) && !ours.starts_with(char::is_numeric)
        })
    });
    let is_another_function = aggregate_in(name).is_some_and(|theirs| {
        !functions.contains(&theirs)
            && (request.is_aggregate() || name.contains('('))
            && !(theirs == "sum" && functions.contains(&"count") && name.contains('('))
    });
    // A stored rollup is summed again, column by column.
    let sums_it =
        aggregate_in(name) == Some("sum") && argument(name).is_some_and(|inner| same_name(&inner, request.name()));
    !has(request)
        && !sums_it
        && (requested.index.has(name) || is_another_function || (request.is_aggregate() && is_of_another))
}

/// The position of each of a result's requests among `names`, which are empty for a file without a header.
pub(super) fn match_columns(
    file: &str,
    names: &[String],
    requests: &[Request],
    notes: &mut Vec<String>,
) -> Result<Vec<usize>> {
    let present = || listed(names.iter().map(String::as_str));
    let found = match_names(names, requests);
    let named = names.iter().any(|name| !name.is_empty());
    let taken = HashSet::<usize>::from_iter(found.iter().flatten().copied());
    let spare: Vec<_> = (0..names.len()).filter(|column| !taken.contains(column)).collect();
    let unmatched: Vec<_> =
        requests.iter().zip(&found).filter(|(_, found)| found.is_none()).map(|(request, _)| request.name()).collect();
    match (unmatched.len(), spare.len()) {
        (0, 0) => {}
        (0, _) => notes.push(format!(
            "not in the query, and so not checked: {}",
            listed(spare.iter().map(|&column| &names[column][..]))
        )),
        (wanted, left) if wanted == left => {
            let requested = RequestNames::of(requests);
            let open = requests.iter().zip(&found).filter(|(_, found)| found.is_none());
            if let Some(((request, _), &column)) = open
                .zip(&spare)
                .find(|((request, _), column)| named && contradicts(&names[**column], request, &requested))
            {
                return Err(Error::input(format!(
                    "{file} has {} where the query has {}; export the columns {}",
                    quoted(&names[column]),
                    quoted(request.name()),
                    listed(requests.iter().map(Request::name))
                )));
            }
            if named {
                let pairs: Vec<_> = spare
                    .iter()
                    .zip(&unmatched)
                    .map(|(&column, name)| format!("{} as {}", quoted(&names[column]), quoted(name)))
                    .collect();
                notes.push(format!("matched by position: {}", pairs.join(", ")));
            }
        }
        _ if find_name(names.iter().map(String::as_str), unmatched[0]).len() > 1 => {
            return Err(Error::input(format!("{file} has several columns named {}; keep one", quoted(unmatched[0]))));
        }
        _ => {
            let has =
                if named { present() } else { format!("{} and no header", counted(names.len() as u64, "column")) };
            return Err(Error::input(format!(
                "{file} has no column {}: it has {has}; export the columns {}",
                quoted(unmatched[0]),
                listed(requests.iter().map(Request::name))
            )));
        }
    }
    let mut spare = spare.into_iter();
    Ok(found.into_iter().filter_map(|column| column.or_else(|| spare.next())).collect())
}
