//! What every check of a replica needs: waiting for the seal, and holding a reading to one of the table's states.

use std::rc::Rc;
use std::time::{Duration, Instant};

use super::applied::Applied;
use super::following::Following;
use super::states::newest_match;
use super::subject::{Claimed, Reading, Subject};
use crate::column::{NANOS_PER_SECOND, Value, now};
use crate::error::{Error, ErrorKind, Result};
use crate::seal::Seal;
use crate::source::Input;
use crate::source::net::Deadline;
use crate::store::KeptCommit;
use crate::verify::verdict::Verdict;
use crate::verify::verifier::Verifier;

const LONGEST_WAIT_FOR_SAVE: i128 = 30 * NANOS_PER_SECOND;
/// States with the same fingerprints differ at most in their zeros and NULLs. So many are tried.
const MOST_MATCHES: usize = 16;

pub(super) fn undecided(why: &str) -> Error {
    Error::new(ErrorKind::Undecided, format!("undecided: {why}"))
}

/// What came of a search among the states.
pub(super) enum Search<'a> {
    Found(Box<Judged<'a>>),
    NoState,
    /// Too many states have the replica's fingerprints.
    GivenUp,
}

pub(super) struct Judged<'a> {
    pub verdict: Verdict,
    /// The seal of the state that the verdict is of.
    pub seal: Seal,
    pub reading: Rc<Reading<'a>>,
}

pub(super) struct Inquiry<'i, 'a> {
    pub verifier: &'i Verifier<'i>,
    pub subject: &'i Subject<'a>,
    pub following: Following,
    pub lag: i128,
    /// Each was one more chance for a wrong replica to pass.
    states_tried: u64,
}

impl<'i, 'a> Inquiry<'i, 'a> {
    pub fn new(verifier: &'i Verifier<'i>, subject: &'i Subject<'a>) -> Self {
        let following = Following::new(verifier.seal, verifier.memory);
        let lag = verifier.lag.map_or(following.recent.lag, |lag| lag.as_nanos() as i128);
        Self { verifier, subject, following, lag, states_tried: 0 }
    }

    pub fn pause(&self, length: Duration) -> Result<()> {
        let until = Instant::now() + length;
        let interrupt = self.subject.server().and_then(Input::as_server).and_then(|own| own.patience.interrupt.clone());
        let nap = |tick| {
            std::thread::sleep(tick);
            if Instant::now() < until { None } else { Some(()) }
        };
        Deadline::new(None, interrupt, "").wait(nap).map_err(|cause| Error::io("check the replica", cause))
    }

    /// Waits for the seal's next save. `since` is when the wait for some change in it began.
    pub fn await_save(&mut self, since: i128) -> Result<()> {
        let saved = self.following.recent.saved;
        while self.following.recent.saved == saved {
            let recent = &self.following.recent;
            if !self.following.may_advance() || now() - since.min(saved) > LONGEST_WAIT_FOR_SAVE {
                return Err(undecided(&format!(
                    "the seal has read its log only up to {}; keep `flowseal seal` running, and check its file again",
                    Value::Timestamp(recent.read_until - recent.read_until % NANOS_PER_SECOND)
                )));
            }
            self.pause(Duration::from_millis(50))?;
            self.following.advance()?;
        }
        Ok(())
    }

    /// The usual verdict, against the seal without the rows that `is_undone` chooses.
    pub fn judge(
        &self,
        reading: &Rc<Reading<'a>>,
        as_of: String,
        is_undone: impl FnMut(usize, u64, &KeptCommit) -> bool,
    ) -> Result<Judged<'a>> {
        let seal =
            self.following.seal().rewound(&self.following.recent, self.verifier.workers.backend()?, is_undone)?;
        let mut verdict = self.verifier.on(&seal).check_read(reading, self.subject.has_users_sql, None)?;
        verdict.as_of = Some(as_of);
        verdict.bound = (verdict.bound * self.states_tried.max(1) as f64).min(1.0);
        if verdict.exact && verdict.caveats.is_empty() {
            verdict.caveats.extend(seal.body.settings.repetitions_by.accept(verdict.bound)?);
        }
        Ok(Judged { verdict, seal, reading: reading.clone() })
    }

    pub fn judge_state(&self, reading: &Rc<Reading<'a>>, state: u64) -> Result<Judged<'a>> {
        self.judge(reading, self.following.name_of(state), |_, number, _| number >= state)
    }

    /// The newest state from `first` to `last` that has the replica's fingerprints.
    fn newest_match(&self, claimed: &Claimed, first: u64, last: u64) -> Result<Option<u64>> {
        let following = &self.following;
        let backend = self.verifier.workers.backend()?;
        let sums = &claimed.record.base;
        Ok(newest_match(following.seal(), &following.recent, claimed.query, sums, first..=last, backend))
    }

    /// Looks for a state from `first` on in which the replica is the table.
    pub fn try_states(&mut self, reading: &Rc<Reading<'a>>, claimed: &Claimed, first: u64) -> Result<Search<'a>> {
        let mut end = self.following.recent.newest() + 1;
        self.states_tried += end.saturating_sub(first);
        for _ in 0..MOST_MATCHES {
            let found = if first < end { self.newest_match(claimed, first, end - 1)? } else { None };
            let Some(state) = found else { return Ok(Search::NoState) };
            let judged = self.judge_state(reading, state)?;
            if judged.verdict.ok || judged.verdict.only_order {
                return Ok(Search::Found(judged.into()));
            }
            end = state;
        }
        Ok(Search::GivenUp)
    }

    /// The oldest state that the replica can be in by its own word, if the seal still has that.
    pub fn stated_state(&self, reading: &Reading) -> Option<u64> {
        let Applied { position, is_certain, .. } = reading.applied.as_ref()?;
        let recent = &self.following.recent;
        let is_kept = position.has_reached(&recent.oldest.positions);
        if *is_certain && is_kept { Some(recent.state_before(|commit| !position.has(commit))) } else { None }
    }

    /// Refuses a replica that is the table in a state from `first` on, but before `recent_enough`.
    pub fn refuse_older_state(&self, claimed: &Claimed, first: u64, recent_enough: u64) -> Result<()> {
        let Some(last) = recent_enough.checked_sub(1) else { return Ok(()) };
        let Some(state) = self.newest_match(claimed, first, last)? else { return Ok(()) };
        Err(undecided(&format!(
            "the replica is behind: it is the table as of position {}, and the seal is at {}; check again once it has \
             caught up, or allow a longer --lag",
            self.following.name_of(state),
            self.following.positions()
        )))
    }
}
