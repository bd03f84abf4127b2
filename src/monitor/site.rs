//! A site: it counts its own stream, and speaks only when it leaves its zone or is asked.
//!
//! Times are nanoseconds on any clock that never goes back. Sites need not agree on it.

use super::heavy::{SyncedCell, Zones};
use super::message::{Alarm, Channel, Counted, Figures, Hello, Keying, News, Order, Stamp, Wanted, Zone, unusable};
use super::self_join::Drift;
use super::{Question, Terms};
use crate::column::Cell;
use crate::error::{Error, Result};
use crate::field::{Fp, Seed};
use crate::summary::Hashing;
use crate::summary::window::Running;

/// What watches for the counters to leave their zone.
enum Guard {
    Heavy(Zones),
    SelfJoin(Drift),
}

/// What a site has reported in the round that is under way.
struct Reported {
    round: u64,
    wanted: Wanted,
    figures: Figures,
}

/// A site's sketch. It outlives a coordinator, if the next one counts in the same way.
pub(super) struct Counting {
    pub terms: Terms,
    since: u64,
    hashing: Hashing,
    pub counters: Running,
    guard: Guard,
}

impl Counting {
    fn new(seed: &Seed, terms: Terms, sites: f64, earlier: Option<Self>, now: u64) -> Self {
        let hashing = terms.hashing(seed);
        let (since, counters) = match earlier {
            Some(earlier) if earlier.terms == terms => return earlier,
            Some(earlier) if earlier.terms.counts_like(&terms) => (earlier.since, earlier.counters),
            _ => (now, terms.counters(&hashing)),
        };
        let guard = match terms.question {
            Question::Above(threshold) => Guard::Heavy(Zones::new(&hashing, threshold, terms.theta, sites)),
            Question::SelfJoin => {
                let zeros = vec![0; hashing.cells()];
                Guard::SelfJoin(Drift::new(hashing.width, sites, zeros.clone(), zeros, &counters.values))
            }
        };
        Self { terms, since, hashing, counters, guard }
    }

    fn expire(&mut self, now: u64) {
        while let Some((cell, before)) = self.counters.expire(now) {
            match &mut self.guard {
                Guard::Heavy(zones) => zones.expire(),
                Guard::SelfJoin(drift) => drift.change(cell, before, self.counters.values[cell]),
            }
        }
    }

    fn alarm(&mut self) -> Option<Alarm> {
        match &mut self.guard {
            Guard::Heavy(zones) => zones.alarm(&self.counters.values),
            Guard::SelfJoin(drift) if drift.is_safe(self.terms.theta) => None,
            Guard::SelfJoin(_) => Some(Alarm::default()),
        }
    }

    fn figures(&self, wanted: &Wanted) -> Option<Figures> {
        let values = &self.counters.values;
        match (wanted, &self.guard) {
            (Wanted::Everything, _) => Some(Figures::Counts(values.clone())),
            (Wanted::Cells(cells), _) => {
                cells.iter().map(|&cell| values.get(cell as usize).copied()).collect::<Option<_>>().map(Figures::Counts)
            }
            (Wanted::Drifts | Wanted::DriftsOf(_), Guard::SelfJoin(drift)) => {
                Some(Figures::Drifts(drift.drifts().collect()))
            }
            _ => None,
        }
    }

    /// Moves to a new zone. Returns false if that does not fit what was reported.
    fn settle(&mut self, reported: Reported, zone: Zone, sites: f64) -> bool {
        let values = &self.counters.values;
        let wanted = reported.wanted;
        match (&mut self.guard, reported.figures, zone) {
            (Guard::Heavy(zones), Figures::Counts(own), Zone::Heavy { sums, named, cleared })
                if sums.len() == own.len() =>
            {
                let synced = |at: usize| {
                    let cell = if let Wanted::Cells(cells) = &wanted { cells[at] as usize } else { at };
                    SyncedCell { cell, sum: sums[at], reported: own[at] }
                };
                zones.settle_cells((0..own.len()).map(synced), sites, values);
                let cleared = if wanted == Wanted::Everything { None } else { Some(&cleared[..]) };
                zones.settle_keys(named, cleared, values);
            }
            (Guard::SelfJoin(drift), Figures::Counts(own), Zone::Sums(sums))
                if wanted == Wanted::Everything && sums.len() == own.len() =>
            {
                *drift = Drift::new(self.hashing.width, sites, sums, own, values);
            }
            (Guard::SelfJoin(drift), Figures::Drifts(own), Zone::Balanced { mean, .. })
                if mean.len() == self.hashing.depth() =>
            {
                drift.balance(&mean, &own);
            }
            _ => return false,
        }
        true
    }
}

/// A site's standing with the coordinator that has welcomed it.
struct Membership {
    /// The stamp of the latest order.
    heard: Stamp,
    number: u16,
    /// The round that its zone is from.
    settled: u64,
    reported: Option<Reported>,
    has_alarmed: bool,
}

impl Membership {
    /// A round ends with its zone, or gives way to a wider one. Otherwise only a round over everything can put the
    /// site right.
    fn has_missed_a_round(&self, next: &Wanted) -> bool {
        let Some(reported) = &self.reported else { return false };
        !matches!((&reported.wanted, next), (_, Wanted::Everything) | (Wanted::DriftsOf(_), Wanted::Drifts))
    }

    /// Takes the zone that ends a round. If the site has missed the round, the next beacon shows that it is behind.
    fn settle(&mut self, round: u64, zone: Zone, sites: u16, counting: &mut Counting) {
        if let Zone::Balanced { after, .. } = zone {
            if after != self.settled {
                return;
            }
            if self.reported.is_none() {
                // Other sites have balanced each other, so this one's zone stands.
                return self.mark_settled(round);
            }
        }
        if let Some(reported) = self.reported.take_if(|reported| reported.round == round)
            && counting.settle(reported, zone, sites.into())
        {
            self.mark_settled(round);
        }
    }

    fn mark_settled(&mut self, round: u64) {
        self.settled = round;
        self.has_alarmed = false;
    }
}

pub(super) struct Site {
    seed: Seed,
    name: String,
    keying: Keying,
    pub channel: Channel,
    /// Hellos up to this count have been answered, so a welcome for one of them is a replay.
    answered: u64,
    membership: Option<Membership>,
    pub counting: Option<Counting>,
}

impl Site {
    pub fn new(seed: &Seed, name: &str, keying: Keying, session: [u8; 8]) -> Self {
        let channel = Channel::new(seed, "site", "coordinator", session);
        Self { seed: seed.clone(), name: name.into(), keying, channel, answered: 0, membership: None, counting: None }
    }

    /// Nothing is counted before the first welcome, which brings the terms.
    pub fn arrive(&mut self, instant: u64, form: Fp, amount: u64, key: impl FnOnce() -> Vec<Cell<'static>>) {
        let Some(Counting { hashing, counters, guard, .. }) = &mut self.counting else { return };
        if amount == 0 {
            return;
        }
        for cell in hashing.cells_of(form) {
            let before = counters.add(cell, instant, amount);
            if let Guard::SelfJoin(drift) = guard {
                drift.change(cell, before, before + amount);
            }
        }
        if let Guard::Heavy(zones) = guard {
            zones.arrive(form.get(), &counters.values, key);
        }
    }

    /// Raises an alarm if the site has left its zone. Call it after arrivals and orders, and now and then without any,
    /// since rows expire.
    pub fn check(&mut self, now: u64) {
        let (Some(counting), Some(membership)) = (&mut self.counting, &mut self.membership) else { return };
        counting.expire(now);
        if !membership.has_alarmed
            && membership.reported.is_none()
            && let Some(alarm) = counting.alarm()
        {
            self.channel.send(&News::Alarm { settled: membership.settled, alarm });
            membership.has_alarmed = true;
        }
    }

    /// An error of kind `Usage` means that the coordinator will not have this site. Any other means that the message is
    /// dropped.
    pub fn receive(&mut self, now: u64, bytes: &[u8]) -> Result<()> {
        let (stamp, order) = self.channel.open(bytes)?;
        if let Some(counting) = &mut self.counting {
            counting.expire(now);
        }
        let session = self.channel.stamp.session;
        let is_unanswered = |hello: Stamp| hello.session == session && hello.count > self.answered;
        // The site is no member as far as any other coordinator is concerned.
        let mut membership = self.membership.as_mut().filter(|own| own.heard.session == stamp.session);
        if let Some(own) = &mut membership {
            own.heard.advance(stamp)?;
        }

        match (order, membership) {
            (Order::Beacon { settled, absent }, Some(own))
                if settled == own.settled && !absent.contains(&own.number) =>
            {
                // An alarm may have been lost.
                own.has_alarmed = false;
                self.channel.send(&News::Alive(stamp.count));
            }
            (Order::Beacon { .. }, _) => self.say_hello(now, stamp),
            (Order::Ask { round, wanted }, Some(own))
                if wanted.concerns(own.number) && !own.has_missed_a_round(&wanted) =>
            {
                let figures = self.counting.as_ref().and_then(|counting| counting.figures(&wanted));
                let figures = figures.ok_or_else(|| unusable("it asks for what the sketch does not have"))?;
                self.channel.send(&News::Report { round, figures: figures.clone() });
                own.reported = Some(Reported { round, wanted, figures });
            }
            (Order::Settle { round, sites, zone }, Some(own)) => {
                if let Some(counting) = &mut self.counting {
                    own.settle(round, zone, sites, counting);
                }
            }
            (Order::Welcome { hello, number, sites, settled, terms }, _) if is_unanswered(hello) => {
                terms.check().map_err(|_| unusable("its terms are not valid"))?;
                self.answered = hello.count;
                self.counting = Some(Counting::new(&self.seed, terms, sites.into(), self.counting.take(), now));
                self.membership = Some(Membership { heard: stamp, number, settled, reported: None, has_alarmed: true });
            }
            (Order::Refusal { hello, why }, _) if is_unanswered(hello) => {
                return Err(Error::usage(format!("the coordinator refuses this site: {why}")));
            }
            _ => {}
        }
        Ok(())
    }

    fn say_hello(&mut self, now: u64, beacon: Stamp) {
        let counted = self.counting.as_ref().map(|own| Counted { terms: own.terms, nanos: now - own.since });
        let hello = Hello { beacon, name: self.name.clone(), keying: self.keying.clone(), counted };
        self.channel.send(&News::Hello(hello));
    }
}
