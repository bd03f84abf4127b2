//! What a reply that did not verify means.
//!
//! Either side may only be late. The server may still be loading rows, and a live seal may have taken late rows that
//! are not in its file yet. So a period stays pending until something shows that the server has caught up, and then
//! until the seal has been saved with no new rows for that period.

use super::book::{Entry, State};
use super::feeds::Standing;
use crate::column::Value;
use crate::error::Result;
use crate::query::{Function, Role, Shape};
use crate::verify::verdict::Verdict;

/// The wrong groups that are kept for the page.
const MOST_GROUPS: usize = 100;

const AWAITS_SAVE: &str = "late rows may explain this, so it waits for the seal's next save";
const NOT_SAVED: &str = "undecided: late rows may explain this, and the seal has not caught up with its source since";
const DEAD_FEED: &str = "undecided: a feed was dead in this time, so the seal may lack rows";

/// The server's count of rows beside the seal's.
#[derive(Clone, Copy, PartialEq)]
enum RowCount {
    Unknown,
    Fewer,
    AtLeast,
}

impl RowCount {
    fn of(shape: &Shape, verdict: &Verdict) -> Self {
        let counts = shape.outputs.iter().filter(|output| output.role == Role::Aggregate(Function::CountAll));
        let names = Vec::from_iter(counts.map(|output| output.name()));
        if names.is_empty() {
            return Self::Unknown;
        }
        let mut gaps = verdict.totals.iter().filter(|gap| names.contains(&&gap.aggregate[..]));
        if gaps.any(|gap| gap.claimed < gap.sealed) { Self::Fewer } else { Self::AtLeast }
    }
}

/// What is known beside the reply.
pub(super) struct Evidence<'e> {
    pub shape: &'e Shape,
    pub standing: &'e Standing,
    /// Whether a later period of this query has verified with rows in it.
    pub is_overtaken: bool,
    /// Whether `--give-up` had passed before the server was asked.
    pub is_overdue: bool,
}

/// A state, and what must be said of it beside the verdict's own reasons.
struct Finding {
    state: State,
    remark: Option<&'static str>,
}

impl Evidence<'_> {
    fn server_has_caught_up(&self, entry: &Entry, count: RowCount) -> bool {
        let had_caught_up = entry.state != State::Pending || entry.differs_since.is_some();
        let is_overtaken = self.is_overtaken && !entry.is_reopened;
        had_caught_up || count == RowCount::AtLeast || is_overtaken || self.is_overdue
    }

    /// `differs_since` is when a server that had caught up was first found to differ.
    fn find(&self, entry: &Entry, differs_since: i128, count: RowCount, is_proof: bool) -> Finding {
        let standing = self.standing;
        // Rows that the seal has yet to save cannot explain why the server has too few.
        let lacks_rows = count == RowCount::Fewer && (self.is_overdue || standing.has_stalled);
        let may_be_unsaved = standing.read_until < differs_since && !lacks_rows;
        let has_waited = standing.has_stalled || entry.last_try - differs_since > standing.patience;

        if may_be_unsaved && !has_waited {
            // What has been reported is not taken back while the next save is awaited.
            let state = if entry.state == State::Verified { State::Pending } else { entry.state };
            Finding { state, remark: Some(AWAITS_SAVE) }
        } else if !is_proof {
            Finding { state: State::Undecided, remark: None }
        } else if may_be_unsaved {
            Finding { state: State::Undecided, remark: Some(NOT_SAVED) }
        } else if entry.has_dead_feed && count != RowCount::Fewer {
            Finding { state: State::Undecided, remark: Some(DEAD_FEED) }
        } else {
            Finding { state: State::Wrong, remark: None }
        }
    }

    /// Gives the entry its new state and reasons. An error stands for an undecided verdict.
    pub fn settle(&self, entry: &mut Entry, reply: &Result<Verdict>) {
        let count = reply.as_ref().map_or(RowCount::Unknown, |verdict| RowCount::of(self.shape, verdict));
        entry.has_dead_feed |= self.standing.silent_since.is_some_and(|since| since < entry.time.end);

        let mut finding = Finding { state: State::Pending, remark: None };
        if self.server_has_caught_up(entry, count) {
            let differs_since = *entry.differs_since.get_or_insert(entry.last_try);
            finding = self.find(entry, differs_since, count, reply.is_ok());
        }

        entry.state = finding.state;
        entry.reasons = match reply {
            Ok(verdict) => verdict.reasons.clone(),
            Err(error) => vec![error.to_string()],
        };
        entry.reasons.extend(finding.remark.map(String::from));
        entry.groups = reply.as_ref().map(group_rows).unwrap_or_default();
    }
}

/// Whether the server differs, and only the seal's next save can tell what that means.
pub(super) fn awaits_save(entry: &Entry) -> bool {
    entry.state == State::Pending && entry.differs_since.is_some()
}

/// A header and the first wrong groups, or nothing if the verdict names no group.
fn group_rows(verdict: &Verdict) -> Vec<Vec<String>> {
    if verdict.groups.is_empty() {
        return Vec::new();
    }
    let mut header = vec!["fault".to_owned()];
    header.extend(verdict.keys.iter().cloned());
    for name in &verdict.aggregates {
        header.extend([format!("claimed {name}"), format!("true {name}")]);
    }

    let mut rows = vec![header];
    for group in verdict.groups.iter().take(MOST_GROUPS) {
        let mut row = vec![group.fault.to_string()];
        row.extend(group.key.iter().map(Value::to_string));
        for at in 0..verdict.aggregates.len() {
            for side in [&group.claimed, &group.actual] {
                row.push(side.as_ref().map_or(String::new(), |values| values[at].to_string()));
            }
        }
        rows.push(row);
    }
    rows
}
