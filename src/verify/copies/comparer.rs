//! The options of a comparison.

use std::sync::Arc;
use std::time::Duration;

use super::columns::names::{Named, Renaming};
use super::tolerance::Tolerance;
use crate::error::Result;
use crate::pipeline::Workers;
use crate::simd::Kernel;
use crate::source::Changes;

/// Compares two copies of a table, with no key, seal or query.
///
/// ```
/// # use flowseal::{Change, Comparer, Input};
/// let first = Input::bytes(b"id,name\n1,ann\n2,bob\n");
/// let second = Input::bytes(b"name,id\nrob,2\nann,1\n");
/// let diff = Comparer::new().identify_by(["id"]).compare(first, second)?;
/// assert_eq!((diff.differences[0].change, &diff.differences[0].changed[..]), (Change::Changed, &[1][..]));
/// # Ok::<(), flowseal::Error>(())
/// ```
#[derive(Clone)]
pub struct Comparer {
    pub(in crate::verify) identifiers: Vec<String>,
    pub(super) changes: Option<Changes>,
    /// That of a change log's table, or what a server has told of one of many tables.
    pub(super) primary_key: Vec<String>,
    pub(super) named: Named,
    /// Each side's own SQL.
    pub(super) first_query: Option<String>,
    pub(in crate::verify) second_query: Option<String>,
    pub(in crate::verify) filter: Option<String>,
    pub(super) tolerances: Vec<Tolerance>,
    pub(super) lag: Option<Duration>,
    pub(super) reads_rows: bool,
    pub(super) most: usize,
    pub(super) workers: Workers,
}

impl Default for Comparer {
    fn default() -> Self {
        Self {
            identifiers: Vec::new(),
            changes: None,
            primary_key: Vec::new(),
            named: Named::default(),
            first_query: None,
            second_query: None,
            filter: None,
            tolerances: Vec::new(),
            lag: None,
            reads_rows: false,
            most: 10_000,
            workers: Workers::default(),
        }
    }
}

impl std::fmt::Debug for Comparer {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Comparer").field("identifiers", &self.identifiers).finish_non_exhaustive()
    }
}

fn names(columns: impl IntoIterator<Item = impl Into<String>>) -> Vec<String> {
    columns.into_iter().map(Into::into).collect()
}

impl Comparer {
    /// With the default options.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// The columns that tell which row is which. Without them, a changed row is a missing one and an extra one.
        identify_by(columns: impl IntoIterator<Item = impl Into<String>>) => identifiers = names(columns);
        /// Columns to leave out.
        ignore(columns: impl IntoIterator<Item = impl Into<String>>) => named.ignored = names(columns);
        /// Columns to compare as text, so that `1.1` differs from `1.10`.
        as_text(columns: impl IntoIterator<Item = impl Into<String>>) => named.as_text = names(columns);
        /// Columns to compare as numbers, so that `1.1` equals `1.10`, and `007` equals `7`.
        as_numbers(columns: impl IntoIterator<Item = impl Into<String>>) => named.as_numbers = names(columns);
        /// Columns of text to compare as JSON, whatever the order of its members.
        as_json(columns: impl IntoIterator<Item = impl Into<String>>) => named.as_json = names(columns);
        /// The SQL for the first copy, in place of its whole table. For a file, it takes each row by itself.
        first_query(sql: impl Into<String>) => first_query = Some(sql.into());
        /// The SQL for the second copy.
        second_query(sql: impl Into<String>) => second_query = Some(sql.into());
        /// Compares only the rows that meet a condition in SQL, which has the first copy's names.
        filter(condition: impl Into<String>) => filter = Some(condition.into());
        /// Reads the copies again after so long, and counts only the rows that stay different.
        lag(time: Duration) => lag = Some(time);
        /// Has two servers send all their rows, and not hash them.
        read_rows(wanted: bool) => reads_rows = wanted;
        /// Past this many differences, they are only estimated; 10,000 by default.
        most(differences: usize) => most = differences.min(1 << 24);
        /// Reads the first copy as a change log, and compares the table that it leaves.
        changes(format: Changes) => changes = Some(format);
        /// The columns of that table's key, for a log that has old keys and no old values.
        primary_key(columns: impl IntoIterator<Item = impl Into<String>>) => primary_key = names(columns);
        /// The instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) =>
            workers.progress = Some(Arc::new(report));
    }

    /// Compares a column of the first copy with one of the second that has another name.
    pub fn rename(mut self, first: impl Into<String>, second: impl Into<String>) -> Self {
        self.named.renamed.push(Renaming { first: first.into(), second: second.into() });
        self
    }

    /// Lets a column differ by so much: a number such as `0.005`, a share such as `0.1%`, or a time such as `1s`.
    pub fn within(mut self, column: impl Into<String>, amount: &str) -> Result<Self> {
        self.tolerances.push(Tolerance::new(column.into(), amount)?);
        Ok(self)
    }

    pub(super) fn has_own_sql(&self) -> bool {
        self.first_query.is_some() || self.second_query.is_some()
    }

    pub(in crate::verify) fn has_tolerances(&self) -> bool {
        !self.tolerances.is_empty()
    }
}
