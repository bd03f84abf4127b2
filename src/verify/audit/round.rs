//! One round of an audit: when a period is tried, and what a failed try means.
//!
//! A reply that fails may only be late. Its period stays pending until something shows that the server has caught up,
//! and that is decided at the end of the round, once it is known which later periods have passed.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::follow::follow;
use super::ledger::{Entry, EntryKey, Ledger, State};
use crate::column::{NANOS_PER_SECOND, Value, now};
use crate::error::{Error, ErrorKind, Result};
use crate::query::{Function, Role, Shape};
use crate::source::Input;
use crate::verify::verdict::Verdict;
use crate::verify::verifier::Verifier;

/// The wrong groups that are kept for the page.
const MOST_GROUPS: usize = 100;
const LONGEST_WAIT: i128 = 300 * NANOS_PER_SECOND;

/// Spells and receives the lines of an audit, one for each change in a period's state.
pub trait AuditLines {
    /// The line for an entry's new state, with its line break. Lines are numbered from 1, across restarts.
    fn spell(&self, sequence: u64, entry: &Entry, verdict: Option<&Verdict>) -> String;

    /// Receives lines that are safely in the state file. After a crash it may receive some again.
    fn publish(&mut self, lines: &str) -> Result<()>;
}

/// What one round works with. Times are in nanoseconds.
pub(super) struct Round<'r, 's> {
    pub ledger: &'r mut Ledger,
    pub verifier: Verifier<'s>,
    pub server: &'r dyn Fn() -> Result<Input<'static>>,
    pub lines: &'r mut dyn AuditLines,
    pub stop: &'r AtomicBool,
    /// Whether to try every period that is not verified, however lately that was done.
    pub is_thorough: bool,
    /// How long after its end a period is first tried.
    pub lag: i128,
    /// How long after its end a period that still fails is wrong.
    pub patience: i128,
}

/// What came of a round.
#[derive(Default)]
pub(super) struct RoundOutcome {
    pub has_changed: bool,
    /// Why the server gave no reply, which ends a round early.
    pub failure: Option<Error>,
    /// The lines that the ledger does not have yet.
    new_lines: String,
}

/// A reply that did not verify. An error stands for an undecided verdict.
struct FailedTry {
    key: EntryKey,
    verdict: Result<Verdict>,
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

/// Whether the query counts rows, and the server has counted at least as many as the seal.
fn has_all_rows(shape: &Shape, verdict: &Verdict) -> bool {
    let counts = shape.outputs.iter().filter(|output| output.role == Role::Aggregate(Function::CountAll));
    let names = Vec::from_iter(counts.map(|output| output.name()));
    let lacks_rows = verdict.totals.iter().any(|gap| names.contains(&&gap.aggregate[..]) && gap.claimed < gap.sealed);
    !names.is_empty() && !lacks_rows
}

/// The wait doubles with each try, but stays within an eighth of the period's age.
fn wait_before_next_try(entry: &Entry) -> i128 {
    let by_age = ((now() - entry.since) / 8).clamp(NANOS_PER_SECOND, LONGEST_WAIT);
    let by_tries = NANOS_PER_SECOND << entry.tries.min(20);
    by_age.min(by_tries)
}

impl Round<'_, '_> {
    /// Tries each period that is due, and saves what has changed.
    pub fn run(mut self) -> Result<RoundOutcome> {
        let server = self.server_name()?;
        let has_changed = follow(&mut self.ledger.book, &self.verifier, &server, self.lag)?;
        let mut outcome = RoundOutcome { has_changed, ..RoundOutcome::default() };

        let started = now();
        let due = self.due_at(started);
        let failed = self.try_each(due, &mut outcome)?;
        self.settle(failed, started, &mut outcome.new_lines);

        if outcome.has_changed || !self.ledger.book.unsent.lines.is_empty() {
            self.commit(&mut outcome.new_lines)?;
        }
        Ok(outcome)
    }

    /// The server's name, and any SQL of the user's own that it is asked.
    fn server_name(&self) -> Result<String> {
        let server = (self.server)()?;
        let name = server.name().to_owned();
        match server.settings.server_query.as_deref() {
            Some(sql) => Ok(format!("{name} {sql}")),
            None => Ok(name),
        }
    }

    fn due_at(&self, time: i128) -> Vec<EntryKey> {
        let body = &self.verifier.seal.body;
        let oldest_sealed = match (body.timeline.periods.keys().next(), body.settings.periods) {
            (Some(period), Some(periods)) => period * periods.every,
            _ => i128::MAX,
        };
        let mut due = Vec::new();
        for (&key, entry) in &self.ledger.book.entries {
            let earliest = if self.is_thorough { entry.since + self.lag } else { entry.next_try };
            let is_wanted = self.verifier.query.is_none_or(|query| query == key.query);
            if entry.state != State::Verified && time >= earliest && key.start >= oldest_sealed && is_wanted {
                due.push(key);
            }
        }
        due
    }

    /// Asks the server for each entry. Records the replies that verify, and returns the others.
    fn try_each(&mut self, due: Vec<EntryKey>, outcome: &mut RoundOutcome) -> Result<Vec<FailedTry>> {
        let mut failed = Vec::new();
        let mut saved = Instant::now();
        for key in due {
            if self.stop.load(Ordering::Relaxed) {
                break;
            }
            let book = &mut self.ledger.book;
            let Some(entry) = book.entries.get_mut(&key) else { continue };
            let verifier = self.verifier.clone().query(key.query).between(entry.time.clone());
            let verdict = match verifier.verify((self.server)()?) {
                Err(error) if error.kind() != ErrorKind::Undecided => {
                    outcome.failure = Some(error);
                    break;
                }
                verdict => verdict,
            };

            outcome.has_changed = true;
            entry.tries += 1;
            entry.next_try = now() + wait_before_next_try(entry);
            match verdict {
                Ok(verdict) if verdict.ok => {
                    entry.state = State::Verified;
                    // Each try was one more chance for a wrong reply to pass.
                    entry.bound = (verdict.bound * entry.tries as f64).min(1.0);
                    entry.reasons.clear();
                    entry.groups.clear();
                    book.sequence += 1;
                    outcome.new_lines += &self.lines.spell(book.sequence, entry, Some(&verdict));
                }
                verdict => failed.push(FailedTry { key, verdict }),
            }
            if saved.elapsed().as_secs() >= 1 {
                self.commit(&mut outcome.new_lines)?;
                saved = Instant::now();
            }
        }
        Ok(failed)
    }

    /// Decides of each failed try whether its period is still pending, or wrong, or undecided.
    fn settle(&mut self, failed: Vec<FailedTry>, started: i128, new_lines: &mut String) {
        let book = &mut self.ledger.book;
        let verified = book.entries.values().filter(|entry| entry.state == State::Verified && entry.rows > 0);
        let newest_verified = verified.map(|entry| entry.time.start).max();

        for FailedTry { key, verdict } in failed {
            let Some(entry) = book.entries.get_mut(&key) else { continue };
            let shape = &self.verifier.seal.body.shapes[key.query];
            let is_complete = verdict.as_ref().is_ok_and(|verdict| has_all_rows(shape, verdict));
            let is_overtaken = !entry.is_reopened && newest_verified > Some(key.start);
            let is_overdue = started >= entry.since + self.patience;
            let has_caught_up = is_complete || is_overtaken || is_overdue;

            let state = match &verdict {
                _ if !has_caught_up && entry.state == State::Pending => State::Pending,
                Ok(_) => State::Wrong,
                Err(_) => State::Undecided,
            };
            let is_news = entry.state != state || entry.reasons.is_empty();
            entry.state = state;
            entry.reasons = match &verdict {
                Ok(verdict) => verdict.reasons.clone(),
                Err(error) => vec![error.to_string()],
            };
            entry.groups = verdict.as_ref().map(group_rows).unwrap_or_default();
            if is_news {
                book.sequence += 1;
                *new_lines += &self.lines.spell(book.sequence, entry, verdict.as_ref().ok());
            }
        }
    }

    fn commit(&mut self, new_lines: &mut String) -> Result<()> {
        let lines = std::mem::take(new_lines);
        self.ledger.commit(&lines, &mut |unsent: &str| self.lines.publish(unsent))
    }
}
