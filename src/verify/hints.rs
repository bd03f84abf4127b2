//! Other readings under which a failed result would be right. A hint is no pardon: the verdict stays.

use std::collections::BTreeSet;

use super::claim::Reading;
use super::verdict::Verdict;
use crate::column::{ColumnType, NANOS_PER_DAY, Rows, parse_uuid};
use crate::error::{Result, quoted};
use crate::pipeline::Shard;
use crate::query::Statement;
use crate::source::{Input, Replay};

const NULL_WORDS: [&str; 15] =
    ["NULL", "null", "Null", r"\N", "NaN", "nan", "None", "NA", "N/A", "<NA>", "(null)", "<null>", "nil", "-", "ᴺᵁᴸᴸ"];

/// What a result's keys have that may be meant otherwise.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sign {
    Word(&'static str),
    Null,
    Empty,
    Padding,
    UpperUuid,
    OffMidnight,
}

struct Survey<'r, 'a> {
    reading: &'r Reading<'a>,
    signs: BTreeSet<Sign>,
}

impl Shard for Survey<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        for column in self.reading.tuples(rows).key_columns() {
            let sign = |row| match column.kind() {
                ColumnType::Timestamp => (column.number(row) % NANOS_PER_DAY != 0).then_some(Sign::OffMidnight),
                ColumnType::Text if column.is_null(row) => Some(Sign::Null),
                ColumnType::Text => match column.text(row) {
                    [] => Some(Sign::Empty),
                    text if text.trim_ascii().len() < text.len() => Some(Sign::Padding),
                    text if text.len() == 36
                        && text.iter().any(u8::is_ascii_uppercase)
                        && parse_uuid(text).is_some() =>
                    {
                        Some(Sign::UpperUuid)
                    }
                    text => NULL_WORDS.into_iter().find(|word| word.as_bytes() == text).map(Sign::Word),
                },
                _ => None,
            };
            self.signs.extend((0..rows.len()).filter_map(sign));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.signs.extend(other.signs);
        Ok(())
    }
}

fn has_buckets_of_days(sql: &str) -> bool {
    let sql = sql.to_ascii_lowercase();
    let words = Statement::words_of(&sql);
    words.iter().any(|word| word.contains("trunc") || word.contains("bucket") || word.starts_with("tostartof"))
        && ["day", "week", "month", "quarter", "year", "d'"].iter().any(|unit| sql.contains(unit))
}

/// `is_right` judges the result as it is read in another way.
pub(super) fn hints(
    reading: &Reading,
    result: &Replay,
    verdict: &Verdict,
    is_right: impl Fn(&Replay) -> bool,
) -> Result<Vec<String>> {
    // No reading of the keys mends a total.
    if !verdict.totals.is_empty()
        || !reading.layout.keys.iter().any(|kind| matches!(kind, ColumnType::Text | ColumnType::Timestamp))
    {
        return Ok(Vec::new());
    }
    let signs = reading.pass(result, || Survey { reading, signs: BTreeSet::new() })?.0.signs;
    let hint = |sign: Sign| {
        let (reading, flag) = match sign {
Sign::OffMidnight => return has_buckets_of_days(&reading.shape.sql).then(|| "some of its days do not begin at midnight in UTC, as the seal's do; set the server's time zone to UTC".into()),
Sign::Word(word) => (format!("{} stands for NULL", quoted(word)), format!("--null '{word}'")),
Sign::Null => ("what was read as NULL is text, such as the empty string".into(), String::new()),
Sign::Empty => ("the empty string stands for NULL".into(), "--null ''".into()),
Sign::Padding => ("leading and trailing spaces are only padding".into(), "--trim".into()),
Sign::UpperUuid => ("its UUIDs are read in lower case".into(), "--lower-uuids".into()), };
        let flag = match sign {
            Sign::Null => [r"\N", ""]
                .into_iter()
                .find(|word| is_right(&result.with(|input| input.null(word))))
                .map(|word| format!("--null '{word}'"))?,
            _ => Some(flag).filter(|_| is_right(&result.with(|input| sign.applied(input))))?,
        };
        Some(format!("it would be right if {reading}; if that is how it was written, add {flag}"))
    };
    Ok(Vec::from_iter(signs.into_iter().find_map(hint)))
}

impl Sign {
    fn applied(self, input: Input) -> Input {
        match self {
            Self::Word(word) => input.null(word),
            Self::Empty => input.null(""),
            Self::Padding => input.trim(true),
            Self::UpperUuid => input.lower_uuids(true),
            Self::Null | Self::OffMidnight => input,
        }
    }
}
