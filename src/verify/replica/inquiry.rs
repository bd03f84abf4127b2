//! Reading a replica, again and again if need be, until it is proved right or wrong or the time is up.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::{Duration, Instant};

use super::applied::Applied;
use super::evidence::{Finding, Suspicion};
use super::following::Following;
use super::states::matching_states;
use super::subject::{Claimed, Reading, Subject};
use super::versions::{Survey, Surveyor};
use crate::column::{NANOS_PER_SECOND, Value, now};
use crate::error::{Error, ErrorKind, Result, counted};
use crate::query::Statement;
use crate::seal::Seal;
use crate::source::Input;
use crate::source::net::Deadline;
use crate::store::KeptCommit;
use crate::synopsis::Fingerprint;
use crate::verify::verdict::Verdict;
use crate::verify::verifier::Verifier;

/// What a save, a reading and the pause between two may add to the lag.
const GRACE: i128 = 5 * NANOS_PER_SECOND;
/// States with the same fingerprints differ at most in their zeros and NULLs. So many are tried.
const MOST_MATCHES: usize = 16;

pub(super) fn undecided(why: &str) -> Error {
    Error::new(ErrorKind::Undecided, format!("undecided: {why}"))
}

/// The verdict against one state, or why there is none yet.
enum Outcome<'a> {
    Decided(Box<Judged<'a>>),
    Open(String),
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
    started: i128,
    /// Each was one more chance for a wrong replica to pass.
    states_tried: u64,
    suspicion: Option<Suspicion>,
}

impl<'i, 'a> Inquiry<'i, 'a> {
    pub fn new(verifier: &'i Verifier<'i>, subject: &'i Subject<'a>) -> Self {
        let following = Following::new(verifier.seal, verifier.memory);
        let lag = verifier.lag.map_or(following.recent.lag, |lag| lag.as_nanos() as i128);
        Self { verifier, subject, following, lag, started: now(), states_tried: 0, suspicion: None }
    }

    pub fn spelt_lag(&self) -> String {
        format!("{:?}", Duration::from_nanos(self.lag as u64))
    }

    fn pause(&self, length: Duration) -> Result<()> {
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
            if !self.following.may_advance() || now() - since.min(saved) > self.lag + 2 * GRACE {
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

    /// Takes each group in the state nearest to `closest`, from `first` on, in which it is right, or else in that one.
    fn judge_by_group(
        &self,
        reading: &Rc<Reading<'a>>,
        query: usize,
        survey: &Survey,
        first: u64,
        closest: u64,
    ) -> Result<Judged<'a>> {
        let mut places = survey.places.iter();
        self.judge(reading, self.following.name_of(closest), |own, number, _| {
            let history = if own == query { places.next().and_then(|place| survey.groups.get(place)) } else { None };
            number >= history.and_then(|history| history.right_state(first, closest)).unwrap_or(closest)
        })
    }

    /// The first few states from `first` to `last` that have the replica's fingerprints, newest first.
    pub fn matches(&self, claimed: &Claimed, first: u64, last: u64, most: usize) -> Result<Vec<u64>> {
        let Following { recent, .. } = &self.following;
        let backend = self.verifier.workers.backend()?;
        let all =
            matching_states(self.following.seal(), recent, claimed.query, &claimed.record.base, first..=last, backend);
        Ok(all.take(most).collect())
    }

    /// Gives a verdict if the replica is the table in some state from `first` on. Otherwise gives whether it surely is
    /// in none of them.
    pub fn try_states(
        &mut self,
        reading: &Rc<Reading<'a>>,
        claimed: &Claimed,
        first: u64,
    ) -> Result<Result<Judged<'a>, bool>> {
        let mut last = self.following.recent.newest();
        self.states_tried += (last + 1).saturating_sub(first);
        for _ in 0..MOST_MATCHES {
            let Some(&state) = self.matches(claimed, first, last, 1)?.first() else { return Ok(Err(true)) };
            let judged = self.judge_state(reading, state)?;
            if judged.verdict.ok || judged.verdict.only_order {
                return Ok(Ok(judged));
            }
            let Some(before) = state.checked_sub(1) else { return Ok(Err(true)) };
            last = before;
        }
        Ok(Err(false))
    }

    /// The oldest state that the replica can be in by its own word, if the seal still has that.
    pub fn stated_state(&self, reading: &Reading) -> Option<u64> {
        let Applied { position, is_certain } = reading.applied.as_ref()?;
        let recent = &self.following.recent;
        let is_kept = position.has_reached(&recent.oldest.positions);
        if *is_certain && is_kept { Some(recent.state_before(|commit| !position.has(commit))) } else { None }
    }

    /// Refuses a replica that is the table in a state from `first` on, but before `recent_enough`.
    pub fn refuse_older_state(&self, claimed: &Claimed, first: u64, recent_enough: u64) -> Result<()> {
        let Some(last) = recent_enough.checked_sub(1) else { return Ok(()) };
        let Some(&state) = self.matches(claimed, first, last, 1)?.first() else { return Ok(()) };
        Err(undecided(&format!(
            "the replica is behind: it is the table as of position {}, and the seal is at {}; check again once it has \
             caught up, or allow a longer --lag",
            self.following.name_of(state),
            self.following.positions()
        )))
    }

    /// For a seal that is still being saved.
    pub fn run(mut self) -> Result<Judged<'a>> {
        let mut pause = Duration::from_millis(250);
        let mut last_seen: Vec<Fingerprint> = Vec::new();
        let mut last_change = self.started;
        loop {
            self.following.start_afresh()?;
            let seal = self.following.seal().clone();
            let verifier = self.verifier.on(&seal);
            let mut ended = 0;
            let (reading, claimed) = self.following.during(|| {
                let reading = self.subject.read(&verifier)?;
                ended = now();
                self.subject.claim(&verifier, &reading).map(|claimed| (reading, claimed))
            })?;
            let why = match self.weigh(&reading, &claimed, ended)? {
                Outcome::Decided(judged) => return Ok(*judged),
                Outcome::Open(why) => why,
            };

            if claimed.record.base.fingerprints != last_seen {
                last_seen = claimed.record.base.fingerprints;
                last_change = reading.started;
            }
            // Fresh damage takes a lag to become suspect, and a group that keeps changing takes another to be proved.
            let has_stood_still = reading.started - last_change > self.lag;
            let is_late = reading.started - self.started > 2 * self.lag + GRACE;
            if self.subject.server().is_none() || has_stood_still || is_late {
                return Err(undecided(&why));
            }
            // The server is left alone for at least as long as it was busy.
            self.pause(pause.max(Duration::from_nanos((ended - reading.started).max(0) as u64)))?;
            pause = (2 * pause).min(Duration::from_nanos(self.lag as u64 / 8));
        }
    }

    /// `ended` is a time by which the replica had been read.
    fn weigh(&mut self, reading: &Rc<Reading<'a>>, claimed: &Claimed, ended: i128) -> Result<Outcome<'a>> {
        let since = reading.started - self.lag;
        // A seal that is far behind its log has no state that is recent enough for a server.
        while self.subject.server().is_some() && self.following.recent.read_until < since {
            self.await_save(ended)?;
        }
        let mut is_sure = true;
        let mut untried = 0;
        loop {
            let first = self.following.recent.state_at(since).max(self.stated_state(reading).unwrap_or(0));
            match self.try_states(reading, claimed, first.max(untried))? {
                Ok(judged) => return Ok(Outcome::Decided(judged.into())),
                Err(has_tried_all) => is_sure &= has_tried_all,
            }
            if self.following.recent.read_until >= ended {
                break;
            }
            untried = self.following.recent.newest() + 1;
            self.await_save(ended)?;
        }

        let first = self.following.recent.state_at(since);
        let stated = self.stated_state(reading);
        self.refuse_older_state(claimed, stated.unwrap_or(0), first)?;
        if !self.subject.is_lone() || !is_sure {
            return Ok(Outcome::Open(format!(
                "what was read is the table in no one state of the last {}; take the result and each witness from one snapshot, and give its \
                 position with --as-of",
                self.spelt_lag()
            )));
        }
        let surveyor = Surveyor {
            seal: self.following.seal(),
            recent: &self.following.recent,
            query: claimed.query,
            backend: self.verifier.workers.backend()?,
        };
        let is_of_this_log = |applied: &Applied| self.following.positions().has_reached(&applied.position.by_partition);
        match (stated, &reading.applied) {
            (Some(stated), Some(applied)) if is_of_this_log(applied) => {
                let closest = surveyor.survey(&claimed.record, stated).and_then(|mut survey| survey.closest.pop());
                let mut judged = self.judge_state(reading, closest.unwrap_or(stated))?;
                if !judged.verdict.ok {
                    let position = &applied.position;
                    let reason =
                        format!("the replica has applied the log up to {position}, and is the table in no state since");
                    judged.verdict.reasons.insert(0, reason);
                }
                Ok(Outcome::Decided(judged.into()))
            }
            _ => match surveyor.survey(&claimed.record, first) {
                Some(survey) => self.weigh_groups(reading, claimed.query, &survey, first),
                None => {
                    Ok(self.open("more groups differ than the seal can list (--repair), so it may be slow or damaged"))
                }
            },
        }
    }

    fn open(&self, remark: &str) -> Outcome<'a> {
        let lag = self.spelt_lag();
        Outcome::Open(format!("the replica is the table in no state of the last {lag}; {remark}"))
    }

    /// For a replica that need not apply whole transactions, nor keep the order of different rows.
    fn weigh_groups(
        &mut self,
        reading: &Rc<Reading<'a>>,
        query: usize,
        survey: &Survey,
        first: u64,
    ) -> Result<Outcome<'a>> {
        let recent = &self.following.recent;
        let partitions = BTreeSet::from_iter(self.following.positions().by_partition.into_keys());
        let closest = survey.closest.last().copied().unwrap_or(first);

        // A server is given time to take on all that was committed before the check, so no change is lost unseen.
        let due = if self.subject.server().is_some() { recent.state_at(self.started).max(first) } else { first };
        // In one order, a total that is always a little behind is more likely short of a row.
        let may_be_apart =
            partitions.len() > 1 || Statement::derivation(&self.following.seal().body.shapes[query])?.lists_rows();
        if may_be_apart && survey.groups.values().all(|history| history.right_state(due, closest).is_some()) {
            let mut judged = self.judge_by_group(reading, query, survey, due, closest)?;
            if judged.verdict.ok {
                let from = self.following.name_of(due);
                judged.verdict.as_of = Some(format!("{from} to {}", self.following.positions()));
                judged.verdict.caveats.push("each row is so at its own position in that range".into());
                return Ok(Outcome::Decided(judged.into()));
            }
        }

        let Some(later) = Suspicion::of(survey, first, recent, reading.started) else {
            self.suspicion = None;
            return Ok(self.open("it may be applying changes in another order"));
        };
        let suspects = counted(later.count() as u64, "group");
        if recent.oldest.nanos > reading.started - self.lag {
            self.suspicion = None;
            return Ok(self.open(&format!(
                "it differs in {suspects}, but the seal has not kept all of that time; wait, or seal with a longer --lag \
                 and more --max-memory"
            )));
        }
        let finding =
            self.suspicion.as_mut().map(|earlier| earlier.weigh(&later, survey, recent, &partitions, self.lag));
        match finding {
            Some(Finding::Damaged(state)) => {
                let mut judged = self.judge_by_group(reading, query, survey, first, state)?;
                if !judged.verdict.ok {
                    let reason = "the same rows stayed wrong while the replica applied later changes";
                    judged.verdict.reasons.insert(0, reason.into());
                }
                return Ok(Outcome::Decided(judged.into()));
            }
            Some(Finding::Open) => {}
            Some(Finding::Void) | None => self.suspicion = Some(later),
        }
        Ok(self.open(&format!(
            "it differs in {suspects}, but may only be slow, since nothing shows that it has applied later changes; \
             check again while the table is being written, or give its position with --as-of"
        )))
    }
}
