//! Finding the header among the first records of a delimited file.
//!
//! The names that the query uses are the best evidence. Without them, the header is the first record that is no title,
//! unless it looks like a row.

use std::ops::Range;

use super::split_sample::{JUDGED_RECORDS, Record, SplitSample};
use crate::column::{ColumnType, NameIndex, Reading, Request, is_null_word, parse_cell, same_name};
use crate::error::{Error, Result, quoted};
use crate::source::columns::{Purpose, match_names, may_be_result_row};

/// Where a table begins among a sample's records. Those before it are titles.
#[derive(Clone, Copy)]
pub(super) struct TableStart {
    pub record: usize,
    /// Whether that record is a header, and not the first row.
    pub is_header: bool,
}

/// A record, and how many of the expected names it has.
#[derive(Clone, Copy, Default)]
pub(super) struct Named {
    pub record: usize,
    pub names: usize,
}

/// A value such as `$900` or `NaN`: no number that can be read, and no name either.
fn is_odd_number(text: &str) -> bool {
    text.parse::<f64>().is_ok() || (text.contains(|c: char| c.is_ascii_digit()) && !text.contains(char::is_alphabetic))
}

/// Whether a record is too narrow or too wide for the table, or has only its first field.
fn is_title(record: &Record, width: usize) -> bool {
    record.fields.len() != width || (width > 2 && record.fields[1..].iter().all(Range::is_empty))
}

/// A query's words without its table, its aliases, and those that it may have though it names no column.
fn columns_among(words: &[String]) -> impl Iterator<Item = &String> {
    let is_among =
        |at: usize, list: &str| words.get(at).is_some_and(|word| list.split(' ').any(|own| same_name(own, word)));
    let is_column = move |&at: &usize| {
        !(is_among(at, "select distinct count as from by all limit")
            || is_among(at + 1, "by")
            || is_among(at.wrapping_sub(1), "as from join"))
    };
    (0..words.len()).filter(is_column).map(|at| &words[at])
}

fn count_expected_names(split: &SplitSample, record: &Record, purpose: Purpose) -> usize {
    let names = split.names(record);
    match purpose {
        Purpose::Stream { words, .. } => names.iter().filter(|name| words.has(name)).count(),
        Purpose::Result(requests) => {
            let found = match_names(&names, requests).iter().flatten().count();
            // A key may well spell a column's name.
            if found != requests.len() && split.looks_like_data(record) { 0 } else { found }
        }
    }
}

/// The record that has the most of the expected names, up to the first that looks like data.
pub(super) fn best_named(split: &SplitSample, purpose: Purpose) -> Named {
    let named = |record| Named { record, names: count_expected_names(split, &split.records[record], purpose) };
    let up_to_data = split.first_data().map_or(split.records.len(), |first| first + 1);
    let mut best = Named::default();
    for candidate in (0..up_to_data.min(JUDGED_RECORDS / 2)).map(named) {
        if candidate.names > best.names {
            best = candidate;
        }
    }

    // A stream has a header. Below a line that can be one, a row may hold any of the query's words.
    let Purpose::Stream { words, .. } = purpose else { return best };
    let Some(chosen) = split.records.get(best.record) else { return best };
    let columns = NameIndex::of(columns_among(words.in_order()));
    let count_columns = |record: &Record| split.names(record).iter().filter(|name| columns.has(name)).count();
    let is_as_good = |record: &Record| columns.is_empty() || count_columns(record) >= count_columns(chosen).max(1);
    let earlier = &split.records[..best.record];
    earlier.iter().position(|record| !is_title(record, chosen.fields.len()) && is_as_good(record)).map_or(best, named)
}

/// Whether a record that has none of the expected names may be a header all the same.
fn may_be_header(split: &SplitSample, record: &Record, purpose: Purpose) -> bool {
    let Purpose::Result(requests) = purpose else { return true };
    // Only a data frame's index column goes unnamed; otherwise an empty field is a NULL.
    let has_index = split.width() > requests.len();
    let has_null = record.fields.iter().skip(usize::from(has_index)).any(|field| is_null_word(split.raw(field)));
    !has_null && !split.looks_like_data(record) && !split.names(record).iter().any(|name| is_odd_number(name))
}

pub(super) fn find_table(split: &SplitSample, purpose: Purpose) -> TableStart {
    let best = best_named(split, purpose);
    if best.names > 0 {
        return TableStart { record: best.record, is_header: true };
    }
    let width = split.width();
    let titles =
        split.records.iter().take_while(|record| is_title(record, width) && !split.looks_like_data(record)).count();
    if split.records.get(titles).is_some_and(|record| may_be_header(split, record, purpose)) {
        return TableStart { record: titles, is_header: true };
    }
    // Without a header, a short first line may as well be a damaged row as a title.
    let lone_titles = split.records[..titles].iter().take_while(|record| record.fields.len() == 1).count();
    TableStart { record: lone_titles, is_header: false }
}

fn words_in(name: &str) -> impl Iterator<Item = &str> {
    name.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// Whether an engine may have made the name up for a column, as `max` and `?column?` are.
fn may_be_made_up(name: &str, request: &Request) -> bool {
    let mut own_words = request.names.iter().flat_map(|own| words_in(own));
    let is_numbered = name.strip_prefix("_c").is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()));
    name == "?column?" || is_numbered || own_words.any(|own| words_in(name).any(|word| same_name(own, word)))
}

/// Where a result begins, given where its table seems to. No line is passed over that could be one of its rows.
pub(super) fn start_of_result(
    file: &str,
    split: &SplitSample,
    likely: TableStart,
    requests: &[Request],
) -> Result<TableStart> {
    let Some(first) = split.records.get(likely.record) else { return Ok(likely) };
    let is_header = likely.is_header && !is_first_row(file, split, first, requests)?;
    let titles = &split.records[..likely.record];
    let Some(like_a_row) = titles.iter().position(|title| title.fields.len() == first.fields.len()) else {
        return Ok(TableStart { is_header, ..likely });
    };
    if !is_header {
        return Ok(TableStart { record: like_a_row, is_header });
    }
    // Nothing above a header is a row, but the header may itself be one.
    if may_be_result_row(&split.names(first), requests) {
        return Err(Error::input(format!(
            "{file} line {}: a title above the header, or a row of a table that has none; remove the title, or give \
             --columns",
            titles[like_a_row].line_number()
        )));
    }
    Ok(likely)
}

/// Whether a result's first line, which looks like a header, is a row. Where it may be either, that is an error.
fn is_first_row(file: &str, split: &SplitSample, line: &Record, requests: &[Request]) -> Result<bool> {
    let names = split.names(line);
    let fields = || names.iter().zip(requests);
    let fits = |(name, request): (&String, &Request)| parse_cell(name.as_bytes(), request.kind, Reading::Key).is_ok();
    let is_named = match_names(&names, requests).iter().any(Option::is_some)
        || fields().any(|(name, request)| may_be_made_up(name, request));
    if is_named || names.len() != requests.len() || !fields().all(fits) {
        return Ok(false);
    }
    if requests.iter().any(|request| request.kind != ColumnType::Text) {
        return Ok(true);
    }
    Err(Error::input(format!(
        "{file} line {}: {} names none of the query's columns, so it may be a header or a row; give --columns with \
         those names if it is a header, or with {} if it is a row",
        line.line_number(),
        quoted(names.join(",")),
        quoted(Vec::from_iter(requests.iter().map(Request::name)).join(","))
    )))
}
