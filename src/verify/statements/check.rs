//! Conditions that a mend depends on. flowseal asks the server about them, and the statements test them again.

use super::plan::Rows;
use super::target::Target;
use crate::column::Value;
use crate::error::Result;
use crate::source::{Record, Server};
use crate::verify::verdict::{Fault, WrongGroup};

/// One question holds no more than this, well below ClickHouse's limits on a query's size.
const MOST_QUERIES: usize = 100;
const MOST_BYTES: usize = 100_000;

pub(super) const NOT_AS_VERIFIED: &str = "the table is not as it was verified";
pub(super) const NOT_MENDED: &str = "the table did not take the true values";
pub(super) const CLAIMS_NOTHING: &str = "its sums are 0, so its row may be there for a column outside the query, which \
                                         would be lost; remove it by hand if it is not";

/// What is printed.
pub(super) struct Script {
    /// Each is one line, without its semicolon.
    pub statements: Vec<String>,
    pub warnings: Vec<String>,
}

pub(super) struct Check {
    /// An aggregate that is true if all is well, and never NULL.
    pub test: String,
    /// The rows that it is of: a table, and a `WHERE` clause.
    pub rows: String,
    /// The row or group that it protects, for a message.
    pub subject: String,
    /// What is wrong if it fails, and what to do.
    pub complaint: String,
}

impl Check {
    pub fn new(test: impl Into<String>, rows: String, subject: String, complaint: impl Into<String>) -> Self {
        Self { test: test.into(), rows, subject, complaint: complaint.into() }
    }
}

impl Rows {
    /// The test that there are so many.
    pub fn test(self) -> String {
        match self {
            Self::Exactly(count) => format!("COUNT(*) = {count}"),
            Self::Some => "COUNT(*) > 0".into(),
            Self::Several => "COUNT(*) > 1".into(),
        }
    }
}

pub(super) fn ask(server: &Server, target: &Target, sql: &str) -> Result<Vec<Record>> {
    server.records(sql).map_err(|error| {
        // The usual remedy is for SQL that the user has written.
        let error = error.if_refused("check its name and its types, or mend it by hand");
        error.at(format_args!("cannot tell whether {} is safe to mend", target.table))
    })
}

/// The one value that each query gives.
pub(super) fn values_of(server: &Server, target: &Target, queries: &[String]) -> Result<Vec<String>> {
    let longest = queries.iter().map(String::len).max().unwrap_or(1);
    let mut values = Vec::new();
    for batch in queries.chunks((MOST_BYTES / longest).clamp(1, MOST_QUERIES)) {
        let items = Vec::from_iter(batch.iter().enumerate().map(|(at, query)| format!("({query}) AS flowseal_{at}")));
        let reply = ask(server, target, &format!("SELECT {}", items.join(", ")))?;
        let value = |at: usize| reply.first().map_or("", |record| record.text(&format!("flowseal_{at}"))).to_owned();
        values.extend((0..batch.len()).map(value));
    }
    Ok(values)
}

/// Refuses with the complaint of the first check that fails.
pub(super) fn require(server: &Server, target: &Target, checks: &[Check]) -> Result<()> {
    let query = |check: &Check| format!("SELECT CASE WHEN {} THEN 1 ELSE 0 END FROM {}", check.test, check.rows);
    let outcomes = values_of(server, target, &Vec::from_iter(checks.iter().map(query)))?;
    let Some((check, _)) = checks.iter().zip(outcomes).find(|(_, outcome)| outcome != "1") else { return Ok(()) };
    let remedy = match &check.complaint[..] {
        NOT_AS_VERIFIED => "; check that the result is read from this table, and that nothing writes to these rows",
        _ => "",
    };
    Err(target.refusal(format!("for {}, {}{remedy}", check.subject, check.complaint)))
}

/// How many rows the table has for each group, where the result does not show that. `rows_of` makes a `FROM` clause.
pub(super) fn count_rows(
    server: Option<&Server>,
    target: &Target,
    groups: &[WrongGroup],
    rows_of: impl Fn(&[Value]) -> String,
) -> Result<Option<Vec<u64>>> {
    let Some(server) = server else { return Ok(None) };
    if !target.is_summed {
        return Ok(None);
    }
    let changed = Vec::from_iter((0..groups.len()).filter(|&at| groups[at].fault == Fault::Changed));
    let queries =
        Vec::from_iter(changed.iter().map(|&at| format!("SELECT COUNT(*) FROM {}", rows_of(&groups[at].key))));
    let mut counts = vec![0; groups.len()];
    for (at, count) in changed.into_iter().zip(values_of(server, target, &queries)?) {
        counts[at] = count.parse().unwrap_or(0);
    }
    Ok(Some(counts))
}
