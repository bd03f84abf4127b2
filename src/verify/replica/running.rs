//! Against a seal that is still being saved: reading the replica until it is proved right or wrong, or time is up.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::time::Duration;

use super::evidence::{Finding, Suspicion};
use super::inquiry::{Inquiry, Judged, Search, undecided};
use super::subject::{Claimed, Reading};
use super::versions::{Survey, Surveyor};
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Result, counted};
use crate::query::Statement;

/// What saves, readings and the pauses between them may add to the lag.
const GRACE: i128 = 5 * NANOS_PER_SECOND;
/// A replica that does not change for a whole lag, or for so long, is not waited for.
const LONGEST_STANDSTILL: i128 = 30 * NANOS_PER_SECOND;

enum Outcome<'a> {
    Decided(Box<Judged<'a>>),
    /// Why there is no verdict yet.
    Open(String),
}

fn wrong_because<'a>(mut judged: Judged<'a>, reason: String) -> Outcome<'a> {
    if !judged.verdict.ok {
        judged.verdict.reasons.insert(0, reason);
    }
    Outcome::Decided(judged.into())
}

fn length(nanos: i128) -> Duration {
    Duration::from_nanos(nanos.clamp(0, u64::MAX.into()) as u64)
}

/// One reading, and its sums.
struct Try<'a> {
    reading: Rc<Reading<'a>>,
    claimed: Claimed,
}

pub(super) struct Watch<'i, 'a> {
    inquiry: Inquiry<'i, 'a>,
    started: i128,
    suspicion: Option<Suspicion>,
}

impl<'i, 'a> Watch<'i, 'a> {
    pub fn new(inquiry: Inquiry<'i, 'a>) -> Self {
        Self { inquiry, started: now(), suspicion: None }
    }

    pub fn run(mut self) -> Result<Judged<'a>> {
        let lag = self.inquiry.lag;
        let mut pause = NANOS_PER_SECOND / 4;
        let mut last_seen = Vec::new();
        let mut last_change = self.started;
        loop {
            let this = self.read()?;
            let why = match self.weigh(&this)? {
                Outcome::Decided(judged) => return Ok(*judged),
                Outcome::Open(why) => why,
            };

            let Reading { started, ended, .. } = *this.reading;
            if this.claimed.record.base.fingerprints != last_seen {
                last_seen = this.claimed.record.base.fingerprints;
                last_change = started;
            }
            let has_stood_still = started - last_change > lag.min(LONGEST_STANDSTILL);
            // Fresh damage takes a lag to become suspect, and a group that keeps changing takes another to be proved.
            let is_late = started - self.started > 2 * lag + GRACE;
            if self.inquiry.subject.server().is_none() || has_stood_still || is_late {
                return Err(undecided(&why));
            }
            // The server is left alone for at least as long as it was busy.
            self.inquiry.pause(length(pause.max(ended - started)))?;
            pause = (2 * pause).min(lag / 8);
        }
    }

    fn read(&mut self) -> Result<Try<'a>> {
        let Inquiry { verifier, subject, following, .. } = &mut self.inquiry;
        following.start_afresh()?;
        let seal = following.seal().clone();
        let verifier = verifier.on(&seal);
        following.during(|| {
            let reading = subject.read(&verifier)?;
            Ok(Try { claimed: subject.claim(&verifier, &reading)?, reading })
        })
    }

    /// The oldest state that is within the lag of a reading.
    fn first_state(&self, reading: &Reading) -> u64 {
        self.inquiry.following.recent.state_at(reading.started - self.inquiry.lag)
    }

    /// Tries the states within the lag, and each new one, until the seal has passed the reading.
    fn search(&mut self, Try { reading, claimed }: &Try<'a>) -> Result<Search<'a>> {
        let received = reading.applied.iter().find(|own| own.is_certain).map(|own| &own.received.by_partition);
        let mut untried = 0;
        let mut outcome = Search::NoState;
        loop {
            let first = self.first_state(reading).max(self.inquiry.stated_state(reading).unwrap_or(0));
            match self.inquiry.try_states(reading, claimed, first.max(untried))? {
                found @ Search::Found(_) => return Ok(found),
                Search::GivenUp => outcome = Search::GivenUp,
                Search::NoState => {}
            }
            let following = &self.inquiry.following;
            let has_all_received = received.is_none_or(|received| following.positions().has_reached(received));
            if has_all_received && following.recent.read_until >= reading.ended {
                return Ok(outcome);
            }
            untried = following.recent.newest() + 1;
            self.inquiry.await_save(reading.ended)?;
        }
    }

    fn weigh(&mut self, this: &Try<'a>) -> Result<Outcome<'a>> {
        let Try { reading, claimed } = this;
        // A seal that is far behind its log has no state that is recent enough for a server.
        let since = reading.started - self.inquiry.lag;
        while self.inquiry.subject.server().is_some() && self.inquiry.following.recent.read_until < since {
            self.inquiry.await_save(reading.ended)?;
        }
        let is_lone = self.inquiry.subject.is_lone();
        match self.search(this)? {
            Search::Found(judged) => return Ok(Outcome::Decided(judged)),
            Search::NoState if is_lone => {}
            _ => {
                let remedy = "take the result and each witness from one snapshot, and give its position with --as-of";
                return Ok(self.open(remedy));
            }
        }

        let first = self.first_state(reading);
        let stated = self.inquiry.stated_state(reading);
        self.inquiry.refuse_older_state(claimed, stated.unwrap_or(0), first)?;
        let surveyor = Surveyor {
            seal: self.inquiry.following.seal(),
            recent: &self.inquiry.following.recent,
            query: claimed.query,
            backend: self.inquiry.verifier.workers.backend()?,
        };
        let survey = surveyor.survey(&claimed.record, stated.unwrap_or(first));
        if let (Some(stated), Some(applied)) = (stated, &reading.applied) {
            let closest = survey.and_then(|mut survey| survey.closest.pop()).unwrap_or(stated);
            let position = &applied.position;
            let reason =
                format!("the replica has applied the log up to {position}, and is the table in no state since");
            return Ok(wrong_because(self.inquiry.judge_state(reading, closest)?, reason));
        }
        let Some(survey) = survey else {
            return Ok(self.open("more groups differ than the seal can list (--repair), so it may be slow or damaged"));
        };
        match self.pass_by_group(this, &survey)? {
            Some(judged) => Ok(Outcome::Decided(judged.into())),
            None => self.weigh_suspects(this, &survey),
        }
    }

    fn open(&self, remark: &str) -> Outcome<'a> {
        let lag = length(self.inquiry.lag);
        Outcome::Open(format!("the replica is the table in no state of the last {lag:?}; {remark}"))
    }

    fn partitions(&self) -> BTreeSet<i32> {
        self.inquiry.following.positions().by_partition.into_keys().collect()
    }

    /// Takes each group in the state nearest to `closest`, from `first` on, in which it is right, or else in that one.
    fn judge_by_group(&self, this: &Try<'a>, survey: &Survey, first: u64, closest: u64) -> Result<Judged<'a>> {
        let mut places = survey.places.iter();
        self.inquiry.judge(&this.reading, self.inquiry.following.name_of(closest), |query, number, _| {
            let place = if query == this.claimed.query { places.next() } else { None };
            let history = place.and_then(|place| survey.groups.get(place));
            number >= history.and_then(|history| history.right_state(first, closest)).unwrap_or(closest)
        })
    }

    /// For a replica that need not apply whole transactions, nor keep the order of different rows.
    fn pass_by_group(&self, this: &Try<'a>, survey: &Survey) -> Result<Option<Judged<'a>>> {
        let following = &self.inquiry.following;
        // In one order, a total that is always a little behind is more likely short of a row.
        let shape = &following.seal().body.shapes[this.claimed.query];
        if self.partitions().len() <= 1 && !Statement::derivation(shape)?.lists_rows() {
            return Ok(None);
        }
        let mut due = self.first_state(&this.reading);
        // A server is given time to take on all that was committed before the check, so no change is lost unseen.
        if self.inquiry.subject.server().is_some() {
            due = due.max(following.recent.state_at(self.started));
        }
        let closest = survey.closest.last().copied().unwrap_or(due);
        if survey.groups.values().any(|history| history.right_state(due, closest).is_none()) {
            return Ok(None);
        }
        let mut judged = self.judge_by_group(this, survey, due, closest)?;
        judged.verdict.as_of = Some(format!("{} to {}", following.name_of(due), following.positions()));
        judged.verdict.caveats.push("each row is so at its own position in that range".into());
        Ok(if judged.verdict.ok { Some(judged) } else { None })
    }

    fn weigh_suspects(&mut self, this: &Try<'a>, survey: &Survey) -> Result<Outcome<'a>> {
        let Inquiry { following, lag, .. } = &self.inquiry;
        let started = this.reading.started;
        let first = self.first_state(&this.reading);
        let earlier = self.suspicion.take();
        let Some(later) = Suspicion::of(survey, first, &following.recent, started) else {
            return Ok(self.open("it may be applying changes in another order, which a query of rows would allow for"));
        };
        let suspects = counted(later.count() as u64, "group");
        if following.recent.oldest.nanos > started - lag {
            return Ok(self.open(&format!(
                "it differs in {suspects}, but the seal has not kept all of that time; wait, or seal with a longer \
                 --lag and more --max-memory"
            )));
        }
        if let Some(mut earlier) = earlier {
            match earlier.weigh(&later, survey, &following.recent, &self.partitions(), *lag) {
                Finding::Damaged(state) => {
                    let reason = "the same rows stayed wrong while the replica applied later changes";
                    return Ok(wrong_because(self.judge_by_group(this, survey, first, state)?, reason.into()));
                }
                Finding::Open => self.suspicion = Some(earlier),
                Finding::Void => {}
            }
        }
        self.suspicion.get_or_insert(later);
        Ok(self.open(&format!(
            "it differs in {suspects}, but may only be slow, since nothing shows that it has applied later changes; \
             check again while the table is being written, or give its position with --as-of"
        )))
    }
}
