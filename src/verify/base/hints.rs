//! Other readings under which a failed result would be right. A hint is no pardon: the verdict stays.
//!
//! Each function here is given `is_right`, which judges the result as it is read in another way.

use std::collections::BTreeSet;

use super::reader::ResultReader;
use crate::column::{Column, ColumnType, NANOS_PER_DAY, Rows, parse_uuid};
use crate::error::{Error, Result, quoted};
use crate::pipeline::Shard;
use crate::query::Statement;
use crate::source::{Account, Encoding, Replay, TsvDialect};
use crate::verify::verdict::Verdict;

const NULL_WORDS: [&str; 15] =
    ["NULL", "null", "Null", r"\N", "NaN", "nan", "None", "NA", "N/A", "<NA>", "(null)", "<null>", "nil", "-", "ᴺᵁᴸᴸ"];

/// Something in a result's keys that its writer may have meant otherwise.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Clue {
    NullWord(&'static str),
    Null,
    Empty,
    Padding,
    UpperUuid,
    OffMidnight,
}

fn clue_in(column: &Column, row: usize) -> Option<Clue> {
    let is_upper_uuid =
        |text: &[u8]| text.len() == 36 && text.iter().any(u8::is_ascii_uppercase) && parse_uuid(text).is_some();
    match column.kind() {
        ColumnType::Timestamp if column.number(row) % NANOS_PER_DAY != 0 => Some(Clue::OffMidnight),
        ColumnType::Text if column.is_null(row) => Some(Clue::Null),
        ColumnType::Text => match column.text(row) {
            [] => Some(Clue::Empty),
            text if text.trim_ascii().len() < text.len() => Some(Clue::Padding),
            text if is_upper_uuid(text) => Some(Clue::UpperUuid),
            text => NULL_WORDS.into_iter().find(|word| word.as_bytes() == text).map(Clue::NullWord),
        },
        _ => None,
    }
}

struct Survey<'r> {
    reader: &'r ResultReader<'r>,
    clues: BTreeSet<Clue>,
}

impl Shard for Survey<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        for column in self.reader.tuples(rows).key_columns() {
            self.clues.extend((0..rows.len()).filter_map(|row| clue_in(column, row)));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.clues.extend(other.clues);
        Ok(())
    }
}

fn has_buckets_of_days(sql: &str) -> bool {
    let sql = sql.to_ascii_lowercase();
    let is_bucket = |word: &String| word.contains("trunc") || word.contains("bucket") || word.starts_with("tostartof");
    let has_days = ["day", "week", "month", "quarter", "year", "d'"].iter().any(|unit| sql.contains(unit));
    has_days && Statement::words_of(&sql).iter().any(is_bucket)
}

/// Gives words on a clue, if following it up makes the result right.
fn follow_up(clue: Clue, sql: &str, result: &Replay, is_right: &impl Fn(&Replay) -> bool) -> Option<String> {
    let advice = |reading: &str, flag: &str| {
        Some(format!("it would be right if {reading}; if that is how it was written, add {flag}"))
    };
    let is_right_with_null = |word: &str| is_right(&result.with(|input| input.null(word)));
    match clue {
        Clue::NullWord(word) if is_right_with_null(word) => {
            advice(&format!("{} stands for NULL", quoted(word)), &format!("--null '{word}'"))
        }
        Clue::Null => {
            let word = [r"\N", ""].into_iter().find(|word| is_right_with_null(word))?;
            advice("what was read as NULL is text, such as the empty string", &format!("--null '{word}'"))
        }
        Clue::Empty if is_right_with_null("") => advice("the empty string stands for NULL", "--null ''"),
        Clue::Padding if is_right(&result.with(|input| input.trim(true))) => {
            advice("leading and trailing spaces are only padding", "--trim")
        }
        Clue::UpperUuid if is_right(&result.with(|input| input.lower_uuids(true))) => {
            advice("its UUIDs are read in lower case", "--lower-uuids")
        }
        Clue::OffMidnight if has_buckets_of_days(sql) => {
            let hint = "some of its days do not begin at midnight in UTC, as the seal's do; set the server's time zone \
                        to UTC";
            Some(hint.into())
        }
        _ => None,
    }
}

pub(super) fn hint(
    reader: &ResultReader,
    result: &Replay,
    verdict: &Verdict,
    is_right: impl Fn(&Replay) -> bool,
) -> Result<Option<String>> {
    let may_have_clues = reader.layout.keys.iter().any(|kind| matches!(kind, ColumnType::Text | ColumnType::Timestamp));
    // No other reading of the keys mends a grand total.
    if !may_have_clues || !verdict.totals.is_empty() {
        return Ok(None);
    }
    let (survey, _) = reader.pass(result, || Survey { reader, clues: BTreeSet::new() })?;
    Ok(survey.clues.into_iter().find_map(|clue| follow_up(clue, &reader.shape.sql, result, &is_right)))
}

/// Where flowseal itself guessed how TSV was written, a result that is right in the other way is not called wrong.
pub(super) fn refuse_other_tsv_dialect(
    reader: &ResultReader,
    account: &Account,
    result: &Replay,
    is_right: impl Fn(&Replay) -> bool,
) -> Result<()> {
    let Some(Encoding::Delimited { dialect, .. }) = account.encoding else { return Ok(()) };
    if !account.dialect_guessed || !reader.layout.keys.contains(&ColumnType::Text) {
        return Ok(());
    }
    let other = if dialect.escaped { TsvDialect::Quoted } else { TsvDialect::Escaped };
    if is_right(&result.with(|input| input.tsv(other))) {
        let name = if dialect.escaped { "quoted" } else { "escaped" };
        return Err(Error::input(format!(
            "{} can be read in two ways, and is right in only one; if that is how it was written, add --tsv {name}",
            result.name
        )));
    }
    Ok(())
}
