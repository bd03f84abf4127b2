//! One round of an audit: asking the server for the periods that are due, and recording what comes of it.

use std::cell::OnceCell;
use std::ops::Range;
use std::time::Instant;

use super::book::{Entry, EntryKey, State};
use super::feeds::{AuditFeed, Standing, has_stopped_at_end};
use super::follow::Follower;
use super::job::AuditJob;
use super::ledger::Ledger;
use super::periods::closed_slots;
use super::recheck::{Verified, runs, verified_in, whose_turn};
use super::seals::{Question, Seals};
use super::settle::{Evidence, awaits_exporter, awaits_save};
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Error, ErrorKind, Result};
use crate::verify::verdict::Verdict;

const LONGEST_WAIT: i128 = 300 * NANOS_PER_SECOND;

/// What a line of an audit tells.
#[non_exhaustive]
pub enum AuditChange<'c> {
    /// A period has a new state.
    Period {
        /// The period in that state.
        entry: &'c Entry,
        /// The verdict on the server's reply, if there is one.
        verdict: Option<&'c Verdict>,
    },
    /// A feed has died, or is alive again.
    Feed(&'c AuditFeed),
}

/// Spells and receives the lines of an audit, one for each change of a state.
pub trait AuditLines {
    /// The line for a change, with its line break. Lines are numbered from 1, across restarts.
    fn spell(&self, sequence: u64, change: &AuditChange) -> String;

    /// Receives lines that are safely in the state file. After a crash it may receive some again.
    fn publish(&mut self, lines: &str) -> Result<()>;
}

/// What came of a round.
#[derive(Default)]
pub(super) struct RoundOutcome {
    pub has_changed: bool,
    /// Whether the server has answered any question.
    pub has_reply: bool,
    /// Why the server gave no reply, which ends a round early.
    pub failure: Option<ServerFailure>,
    /// How many entries have become unchecked.
    pub unchecked: usize,
}

pub(super) struct ServerFailure {
    /// What was being asked for.
    pub key: EntryKey,
    pub error: Error,
}

/// A reply that did not verify. An error stands for an undecided verdict.
struct FailedTry {
    key: EntryKey,
    reply: Result<Verdict>,
}

/// What one round works with.
pub(super) struct Round<'r> {
    job: &'r AuditJob<'r>,
    seals: &'r Seals,
    /// For each sum of seals.
    standings: &'r [Standing],
    ledger: &'r mut Ledger,
    lines: &'r mut dyn AuditLines,
    started: i128,
    saved: Instant,
    /// The lines that the ledger does not have yet.
    new_lines: String,
    /// They are settled together, once it is known which later periods have passed.
    failed: Vec<FailedTry>,
    outcome: RoundOutcome,
}

/// The wait doubles with each try, but stays within an eighth of the period's age.
fn wait_before_next_try(entry: &Entry) -> i128 {
    let by_age = ((entry.last_try - entry.since) / 8).clamp(NANOS_PER_SECOND, LONGEST_WAIT);
    let by_tries = NANOS_PER_SECOND << entry.tries.min(20);
    by_age.min(by_tries)
}

impl<'r> Round<'r> {
    pub fn new(
        job: &'r AuditJob<'r>,
        seals: &'r Seals,
        standings: &'r [Standing],
        ledger: &'r mut Ledger,
        lines: &'r mut dyn AuditLines,
    ) -> Self {
        Self {
            job,
            seals,
            standings,
            ledger,
            lines,
            started: now(),
            saved: Instant::now(),
            new_lines: String::new(),
            failed: Vec::new(),
            outcome: RoundOutcome::default(),
        }
    }

    /// Adds the periods that have closed, reopens those that have gained rows, and records those that have expired.
    pub fn follow(&mut self) {
        let closed = |sum: usize| self.standings[sum].closed;
        let slots = self.seals.sums.iter().enumerate().map(|(at, sum)| closed_slots(&sum.seal.body, closed(at)));
        let slots = Vec::from_iter(slots);
        for question in &self.seals.questions {
            let mut follower = Follower {
                book: &mut self.ledger.book,
                query: question.query,
                now: self.started,
                lag: self.job.schedule.lag,
                unchecked: Vec::new(),
            };
            let sum = question.sum;
            follower.follow(&self.seals.sums[sum], question.query_in_sum, &slots[sum], self.standings[sum].closed);
            let mut unchecked = follower.unchecked;
            unchecked.sort();
            self.outcome.unchecked += unchecked.len();
            for key in unchecked {
                self.tell_period(key, None);
            }
        }
        self.outcome.has_changed = true;
    }

    /// Makes a line for each feed that has died, or is alive again.
    pub fn watch(&mut self, feeds: &[AuditFeed]) {
        let book = &mut self.ledger.book;
        book.dead_feeds.retain(|name| feeds.iter().any(|feed| feed.name == *name));
        for feed in feeds {
            let is_news = match feed.fault {
                Some(_) => book.dead_feeds.insert(feed.name.clone()),
                None => book.dead_feeds.remove(&feed.name),
            };
            if is_news {
                book.sequence += 1;
                self.new_lines += &self.lines.spell(book.sequence, &AuditChange::Feed(feed));
                self.outcome.has_changed = true;
            }
        }
    }

    /// Tries the periods that are not verified. A thorough round tries all that are past their lag, however lately that
    /// was done. Those after `last_failed` go first, so that one question that always fails holds up no other.
    pub fn try_due(&mut self, is_thorough: bool, last_failed: Option<EntryKey>) -> Result<()> {
        let entries = self.ledger.book.entries.values();
        let mut due = Vec::from_iter(entries.filter(|entry| self.is_due(entry, is_thorough)).map(Entry::key));
        let asked_before = due.partition_point(|&key| Some(key) <= last_failed);
        due.rotate_left(asked_before);
        for key in due {
            self.try_alone(key)?;
        }
        self.settle();
        Ok(())
    }

    /// Checks the newest verified time again.
    pub fn recheck(&mut self) -> Result<()> {
        let window = self.job.schedule.recheck;
        for question in &self.seals.questions {
            let closed = self.standings[question.sum].closed;
            let verified = verified_in(&self.ledger.book, question.query, closed, window);
            for key in whose_turn(verified, window, self.started) {
                self.try_alone(key)?;
            }
            // A period that has just failed now ends a run, which lays bare any fault that cancelled its own.
            self.settle();
            for run in runs(&verified_in(&self.ledger.book, question.query, closed, window)) {
                self.recheck_run(question, run)?;
            }
            self.settle();
        }
        Ok(())
    }

    /// Saves what has changed.
    pub fn finish(mut self) -> Result<RoundOutcome> {
        if self.outcome.has_changed || !self.ledger.book.unsent.lines.is_empty() {
            self.commit()?;
        }
        Ok(self.outcome)
    }

    fn question(&self, query: usize) -> Option<&'r Question> {
        self.seals.questions.iter().find(|question| question.query == query)
    }

    fn is_over(&self) -> bool {
        self.outcome.failure.is_some() || self.job.is_stopped()
    }

    fn is_due(&self, entry: &Entry, is_thorough: bool) -> bool {
        let Some(question) = self.question(entry.query) else { return false };
        let standing = &self.standings[question.sum];
        if matches!(entry.state, State::Verified | State::Unchecked) || entry.is_expired {
            return false;
        }
        let is_saved_since = awaits_save(entry) && entry.differs_since <= Some(standing.read_until);
        let has_news = is_saved_since && (!awaits_exporter(entry) || entry.time.end <= standing.unconfirmed_from);
        let earliest = if is_thorough { entry.since + self.job.schedule.lag } else { entry.next_try };
        entry.time.end <= standing.closed && (self.started >= earliest || has_news)
    }

    /// The verdict on the server's reply for a range of time, of which it has had `rejections` so far.
    fn ask(&self, question: &Question, time: Range<i128>, rejections: u64) -> Result<Verdict> {
        let seal = &self.seals.sums[question.sum].seal;
        let verifier = (self.job.verifier)(seal)?.base(question.query_in_sum).auditing(time);
        let mut verdict = verifier.verify(self.job.server_for(question.sql.as_deref())?)?;
        if verdict.exact && rejections > 0 {
            let caveat = seal.body.settings.repetitions_by.accept(bound_after(&verdict, rejections));
            let refusal = "undecided: nothing differs, but after so many tries a difference may be missed; check this \
                           period with `verify`, or seal with more --repetitions";
            let caveat = caveat.map_err(|_| Error::new(ErrorKind::Undecided, refusal))?;
            if verdict.caveats.is_empty() {
                verdict.caveats.extend(caveat);
            }
        }
        Ok(verdict)
    }

    /// Asks for one entry. A reply that verifies is recorded, and any other is left to be settled.
    fn try_alone(&mut self, key: EntryKey) -> Result<()> {
        let (Some(question), Some(entry)) = (self.question(key.query), self.ledger.book.entries.get(&key)) else {
            return Ok(());
        };
        if self.is_over() {
            return Ok(());
        }
        let was_verified = entry.state == State::Verified;
        let rejections = entry.tries.saturating_sub(was_verified.into());
        let reply = match self.ask(question, entry.time.clone(), rejections) {
            Err(error) if error.kind() != ErrorKind::Undecided => {
                self.outcome.failure = Some(ServerFailure { key, error });
                return Ok(());
            }
            reply => reply,
        };
        self.outcome.has_reply = true;
        self.outcome.has_changed = true;
        self.record(key, reply);
        if self.saved.elapsed().as_secs() >= 1 {
            self.commit()?;
        }
        Ok(())
    }

    fn record(&mut self, key: EntryKey, reply: Result<Verdict>) {
        let Some(entry) = self.ledger.book.entries.get_mut(&key) else { return };
        entry.last_try = now();
        match reply {
            Ok(verdict) if verdict.ok && entry.state == State::Verified => {}
            Ok(verdict) if verdict.ok => {
                entry.state = State::Verified;
                entry.bound = bound_after(&verdict, entry.tries);
                entry.tries += 1;
                entry.differs_since = None;
                entry.reasons.clear();
                entry.groups.clear();
                self.tell_period(key, Some(&verdict));
            }
            reply => {
                entry.tries += 1;
                entry.next_try = entry.last_try + wait_before_next_try(entry);
                self.failed.push(FailedTry { key, reply });
            }
        }
    }

    /// Asks for a run as a whole, and then for its halves unless it passes. That also serves a range whose bound is too
    /// weak, or that is too much for the server.
    fn recheck_run(&mut self, question: &Question, run: &[Verified]) -> Result<()> {
        if self.is_over() || run.iter().all(|entry| entry.last_try >= self.started) {
            return Ok(());
        }
        let [first, .., last] = run else { return self.try_alone(run[0].key) };
        let rejections = run.iter().map(|entry| entry.rejections).sum();
        if self.ask(question, first.time.start..last.time.end, rejections).is_ok_and(|verdict| verdict.ok) {
            self.outcome.has_reply = true;
            return Ok(());
        }
        let (earlier, later) = run.split_at(run.len() / 2);
        self.recheck_run(question, earlier)?;
        self.recheck_run(question, later)
    }

    /// Decides of each failed try whether its period is still pending, or wrong, or undecided.
    fn settle(&mut self) {
        // A topic is asked for its end only if a verdict hangs on that, and only after the server has replied.
        let at_end = vec![OnceCell::new(); self.standings.len()];
        for FailedTry { key, reply } in std::mem::take(&mut self.failed) {
            let Some(question) = self.question(key.query) else { continue };
            let entries = &mut self.ledger.book.entries;
            let overtakes =
                |later: &Entry| later.query == key.query && later.state == State::Verified && later.rows > 0;
            let is_overtaken = entries.range(key..).skip(1).any(|(_, later)| overtakes(later));
            let Some(entry) = entries.get_mut(&key) else { continue };
            let sum = &self.seals.sums[question.sum];
            let evidence = Evidence {
                shape: &sum.seal.body.shapes[question.query_in_sum],
                has_read_all: &|| *at_end[question.sum].get_or_init(|| has_stopped_at_end(sum)),
                has_guessed_rate: sum.seal.body.provenance.guessed_rates.bear_on(question.query_in_sum, &entry.time),
                standing: &self.standings[question.sum],
                is_overtaken,
                is_overdue: self.started >= entry.since + self.job.schedule.give_up,
            };

            let earlier_state = entry.state;
            let is_first_failure = entry.reasons.is_empty();
            evidence.settle(entry, &reply);
            if is_first_failure || entry.state != earlier_state {
                self.tell_period(key, reply.as_ref().ok());
            }
        }
    }

    fn tell_period(&mut self, key: EntryKey, verdict: Option<&Verdict>) {
        let book = &mut self.ledger.book;
        let Some(entry) = book.entries.get(&key) else { return };
        book.sequence += 1;
        self.new_lines += &self.lines.spell(book.sequence, &AuditChange::Period { entry, verdict });
    }

    fn commit(&mut self) -> Result<()> {
        let lines = std::mem::take(&mut self.new_lines);
        self.ledger.commit(&lines, &mut |unsent: &str| self.lines.publish(unsent))?;
        self.saved = Instant::now();
        Ok(())
    }
}

/// Each rejection was one more chance for a wrong reply to pass.
pub(super) fn bound_after(verdict: &Verdict, rejections: u64) -> f64 {
    (verdict.bound * (rejections + 1) as f64).min(1.0)
}
