//! What a reply that did not verify means.
//!
//! Either side may only be late. The server may still be loading rows, and a live seal may have taken late rows that
//! are not in its file yet. So a period stays pending until something shows that the server has caught up, and then
//! until the seal has been saved with no new rows for that period. A port may also have missed an exporter's last
//! datagrams, so a server that has more rows is not wrong until that exporter has been heard again.

use super::book::{Entry, State};
use super::feeds::Standing;
use crate::column::Value;
use crate::error::Result;
use crate::query::Shape;
use crate::verify::balance::Balance;
use crate::verify::verdict::Verdict;

/// The wrong groups that are kept for the page.
const MOST_GROUPS: usize = 100;

const AWAITS_SAVE: &str = "late rows may explain this, so it waits for the seal's next save";
const AWAITS_EXPORTER: &str =
    "the seal may have missed an exporter's last datagrams, so it waits for that one's next, or for --give-up";
const NOT_SAVED: &str = "undecided: late rows may explain this, and the seal has not caught up with its source since";
const DEAD_FEED: &str = "undecided: a feed was dead in this time, so the seal may lack rows";

/// What is known beside the reply.
pub(super) struct Evidence<'e> {
    pub shape: &'e Shape,
    pub standing: &'e Standing,
    /// Asks whether the seal has every row that its source has now, though it has not been saved lately.
    pub has_read_all: &'e dyn Fn() -> bool,
    /// Whether the seal's totals rest on a guess, so that only a fault that no rate explains decides the period.
    pub has_guessed_rate: bool,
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
    fn server_has_caught_up(&self, entry: &Entry, balance: Option<Balance>) -> bool {
        let had_caught_up = entry.state != State::Pending || entry.differs_since.is_some();
        let is_overtaken = self.is_overtaken && !entry.is_reopened;
        let has_count = self.shape.row_count().is_some();
        let has_enough = has_count && matches!(balance, Some(Balance::SameRows | Balance::MoreRows));
        had_caught_up || has_enough || is_overtaken || self.is_overdue
    }

    /// Whether rows that the seal has yet to save may explain why a server that had caught up differs.
    fn may_be_unsaved(&self, differs_since: i128, balance: Option<Balance>) -> bool {
        // They cannot explain why the server has too few rows, nor in the end why it has no more.
        let lacks_rows = match balance {
            Some(Balance::FewerRows) => self.is_overdue || self.standing.has_stalled,
            Some(Balance::SameRows) => self.is_overdue,
            _ => false,
        };
        self.standing.read_until < differs_since && !lacks_rows
    }

    /// `differs_since` is when a server that had caught up was first found to differ. An undecided reply has no balance.
    fn find(&self, entry: &Entry, differs_since: i128, balance: Option<Balance>) -> Finding {
        let standing = self.standing;
        let may_be_unsaved = self.may_be_unsaved(differs_since, balance);
        let may_be_missed = balance == Some(Balance::MoreRows) && standing.unconfirmed_from < entry.time.end;
        // What has been reported is not taken back while something is awaited.
        let meanwhile = if entry.state == State::Verified { State::Pending } else { entry.state };
        let has_waited = standing.has_stalled || entry.last_try - differs_since > standing.patience;

        if may_be_unsaved && !has_waited {
            Finding { state: meanwhile, remark: Some(AWAITS_SAVE) }
        } else if balance.is_none() {
            Finding { state: State::Undecided, remark: None }
        } else if may_be_unsaved {
            Finding { state: State::Undecided, remark: Some(NOT_SAVED) }
        } else if entry.has_dead_feed && balance != Some(Balance::FewerRows) {
            Finding { state: State::Undecided, remark: Some(DEAD_FEED) }
        } else if may_be_missed && !self.is_overdue {
            Finding { state: meanwhile, remark: Some(AWAITS_EXPORTER) }
        } else {
            Finding { state: State::Wrong, remark: None }
        }
    }

    /// Gives the entry its new state and reasons. An error stands for an undecided verdict.
    pub fn settle(&self, entry: &mut Entry, reply: &Result<Verdict>) {
        let balance = reply.as_ref().ok().map(|verdict| Balance::of(self.shape, verdict));
        entry.has_dead_feed |= self.standing.silent_since.is_some_and(|since| since < entry.time.end);

        let mut finding = Finding { state: State::Pending, remark: None };
        if self.has_guessed_rate && reply.is_err() {
            finding.state = State::Undecided;
        } else if self.server_has_caught_up(entry, balance) {
            let mut differs_since = entry.differs_since.unwrap_or(entry.last_try);
            if self.may_be_unsaved(differs_since, balance) && (self.has_read_all)() {
                // The last save is as good as one made now.
                differs_since = self.standing.read_until;
            }
            entry.differs_since = Some(differs_since);
            finding = self.find(entry, differs_since, balance);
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

/// Whether that save is no use unless an exporter has been heard again.
pub(super) fn awaits_exporter(entry: &Entry) -> bool {
    entry.reasons.last().is_some_and(|remark| remark == AWAITS_EXPORTER)
}

/// A header and the first wrong groups, or nothing if the verdict names no group.
pub(super) fn group_rows(verdict: &Verdict) -> Vec<Vec<String>> {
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
