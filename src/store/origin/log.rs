//! What a seal knows of a change log: above all, whether it takes out rows that it never put in.
//!
//! Such a log leaves no table, and no result may be judged by it. No small state can find every such row. But a log
//! that starts after its table did has many, and a sample of the rows then shows some.

use std::collections::{BTreeMap, BTreeSet};

use crate::column::Forms;
use crate::error::{Error, ErrorKind, Result};

/// The rows that a stored sample has at most.
const STORED_ROWS: usize = 256;

/// How often each row is in a table, for the rows whose secret digest is at most a limit.
///
/// The limit only falls, and a row below it has been counted from the start. So samples add up as their tables do.
#[derive(Clone, PartialEq)]
pub(crate) struct RowSample {
    pub limit: u32,
    /// No count is 0.
    pub counts: BTreeMap<u32, i64>,
}

impl Default for RowSample {
    fn default() -> Self {
        Self { limit: u32::MAX, counts: BTreeMap::new() }
    }
}

impl RowSample {
    /// Keeps the `most` lowest digests.
    fn trim(&mut self, most: usize) {
        while self.counts.len() > most
            && let Some((highest, _)) = self.counts.pop_last()
        {
            self.limit = highest - 1;
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.limit = self.limit.min(other.limit);
        for (&digest, &count) in &other.counts {
            let sum = self.counts.entry(digest).or_default();
            *sum = sum.saturating_add(count);
        }
        self.counts.retain(|&digest, &mut count| digest <= self.limit && count != 0);
    }
}

/// A key that was sealed as text, though all its values could be in a form that the table does not have them in.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CodedKey {
    /// The place of its base in the seal, and its own among the keys of that.
    pub query: usize,
    pub key: usize,
    pub column: String,
    pub forms: Forms,
    /// Whether the answer depends on the order of its values.
    pub is_ordered: bool,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct LogOrigin {
    /// Whether the log has emptied its table, so that nothing from before it counts.
    pub is_truncated: bool,
    /// Whether one run, which had every row in view, took out a row that it had not put in.
    pub has_unknown_row: bool,
    /// Doubts that later events may settle, so each save replaces them. Each follows the word "but".
    pub open_doubts: Vec<String>,
    pub coded_keys: Vec<CodedKey>,
    /// By the identity of a query. There is none where a part was sealed without one.
    pub samples: BTreeMap<String, RowSample>,
}

impl LogOrigin {
    pub fn is_overdrawn(&self) -> bool {
        let mut counts = self.samples.values().flat_map(|sample| sample.counts.values());
        self.has_unknown_row || counts.any(|&count| count < 0)
    }

    /// Adds those of further rows, each with its query's identity.
    pub fn add_samples<'s>(&mut self, samples: impl Iterator<Item = (&'s String, &'s RowSample)>) {
        // Two queries may have one identity, and then the same rows.
        for (identity, more) in BTreeMap::from_iter(samples) {
            self.samples.entry(identity.clone()).and_modify(|sample| sample.add(more));
        }
    }

    /// Cuts the samples to the size that is stored.
    pub fn trim(&mut self) {
        for sample in self.samples.values_mut() {
            sample.trim(STORED_ROWS);
        }
    }

    /// For the sum of two parts, either of which may be of a plain table.
    pub fn of_sum(ours: Option<&Self>, theirs: Option<&Self>) -> Result<Option<Self>> {
        if ours.iter().chain(&theirs).any(|log| log.is_truncated) {
            let message = "one part's log empties its table, which voids any part before it; seal the later part \
                           with --base and the earlier one";
            return Err(Error::new(ErrorKind::Incompatible, message));
        }
        if ours.is_none() && theirs.is_none() {
            return Ok(None);
        }
        let plain = Self::default();
        let [ours, theirs] = [ours, theirs].map(|log| log.unwrap_or(&plain));
        let coded_keys = BTreeSet::from_iter(ours.coded_keys.iter().chain(&theirs.coded_keys));
        let mut sum = Self {
            // A part that has no unknown row may have put in those of the other.
            has_unknown_row: ours.has_unknown_row && theirs.has_unknown_row,
            coded_keys: coded_keys.into_iter().cloned().collect(),
            ..Self::default()
        };
        for (identity, own) in &ours.samples {
            if let Some(other) = theirs.samples.get(identity) {
                sum.samples.entry(identity.clone()).or_insert(own.clone()).add(other);
            }
        }
        sum.trim();
        Ok(Some(sum))
    }
}
