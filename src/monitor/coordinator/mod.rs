//! The coordinator: it keeps the answer, and gathers figures in rounds when a site leaves its zone.
//!
//! Any message may be lost. Whatever goes wrong, the site concerned ends up absent, says hello again, and
//! a round over everything starts all sites afresh.

mod event;
mod round;
mod seat;

use std::collections::{BTreeMap, BTreeSet};

use super::heavy::MOST_SUSPECTS;
use super::message::{Alarm, Channel, Figures, Hello, Keying, NamedKey, News, Order, Stamp, Wanted, Zone, unusable};
use super::{Question, Terms, self_join};
use crate::column::{Cell, Value};
use crate::error::{Error, Result, quoted};
use crate::field::{Fp, Seed};
use crate::summary::Hashing;
pub use event::{Event, Status};
use round::{Agenda, Round};
use seat::Seat;

const MOST_HEAVY: usize = 1024;
const MISSED_BEATS: usize = 3;

/// After a first phase the drifts may fill this much of the zone. With less room left, the next alarm
/// would come so soon that the second phase is cheaper.
const BALANCED: f64 = 0.8;

pub(super) struct Coordinator {
    terms: Terms,
    hashing: Hashing,
    pub channel: Channel,
    seats: Vec<Seat>,
    /// The first site's, which all others must be like.
    keying: Option<Keying>,
    /// The counts in the stamps of the latest beacons, oldest first.
    beacons: [u64; MISSED_BEATS],
    next_beacon: u64,
    round: Option<Round>,
    /// The round that the next tick starts.
    next: Option<Agenda>,
    rounds: u64,
    /// The number of the last round that ended with a zone.
    settled: u64,
    /// The length of each row of the summed sketch, at the last round over everything.
    pub lengths: Vec<f64>,
    /// The heavy keys' values, by their forms.
    pub heavy: BTreeMap<u64, Vec<Cell<'static>>>,
    is_crowded: bool,
    pub status: Status,
    pub events: Vec<(Event, Status)>,
    /// How many rounds were over part of the sketch.
    pub partial_rounds: u64,
    /// How many were over everything.
    pub full_rounds: u64,
}

impl Coordinator {
    pub fn new(seed: &Seed, terms: Terms, sites: &[String], session: [u8; 8]) -> Result<Self> {
        terms.check()?;
        if !(1..=4096).contains(&sites.len()) || BTreeSet::from_iter(sites).len() < sites.len() {
            return Err(Error::usage("--sites takes 1 to 4,096 different names"));
        }
        Ok(Self {
            terms,
            hashing: terms.hashing(seed),
            channel: Channel::new(seed, "coordinator", "site", session),
            seats: sites.iter().map(|name| Seat::new(name)).collect(),
            keying: None,
            beacons: [0; MISSED_BEATS],
            next_beacon: 0,
            round: None,
            next: None,
            rounds: 0,
            settled: 0,
            lengths: Vec::new(),
            heavy: BTreeMap::new(),
            is_crowded: false,
            status: Status::default(),
            events: Vec::new(),
            partial_rounds: 0,
            full_rounds: 0,
        })
    }

    /// Call it after messages, and several times in a heartbeat without any. Rounds start only here.
    pub fn tick(&mut self, now: u64) {
        if now >= self.next_beacon {
            self.drop_lost_sites(now);
            self.send_beacon(now);
            self.update_status(now);
        }
        if let Some(agenda) = self.next.take()
            && self.present().next().is_some()
        {
            self.start_round(now, agenda);
        }
    }

    /// An error means that the message is dropped.
    pub fn receive(&mut self, now: u64, bytes: &[u8]) -> Result<()> {
        let (stamp, news) = self.channel.open(bytes)?;
        let sender = self.seats.iter().position(|seat| seat.is_held_by(stamp.session));
        if let Some(site) = sender
            && let Some(heard) = &mut self.seats[site].heard
        {
            heard.advance(stamp)?;
        }
        match (news, sender) {
            (News::Hello(hello), _) => self.greet(now, stamp, hello)?,
            (News::Alive(beacon), Some(site)) => self.seats[site].alive = beacon.max(self.seats[site].alive),
            // An alarm during a round is dropped: the site looks again once it has its new zone.
            (News::Alarm { settled, alarm }, Some(site)) if settled == self.settled && self.round.is_none() => {
                self.plan_round(site, alarm);
            }
            (News::Report { round, figures }, Some(site)) => self.take_report(now, site, round, figures)?,
            _ => {}
        }
        Ok(())
    }

    fn present(&self) -> impl Iterator<Item = usize> {
        (0..self.seats.len()).filter(|&site| self.seats[site].is_present())
    }

    fn heartbeat(&self) -> u64 {
        self.terms.heartbeat.as_nanos() as u64
    }

    fn start_afresh(&mut self) {
        self.round = None;
        self.next = Some(Agenda::without_suspects(Wanted::Everything));
    }

    fn tell(&mut self, event: Event) {
        self.events.push((event, self.status.clone()));
    }

    fn update_status(&mut self, now: u64) {
        let mut status = Status::default();
        for seat in &self.seats {
            if !seat.is_in_answer {
                status.silent.push(seat.name.clone());
            } else if now < seat.warm_at {
                status.warming.push(seat.name.clone());
            }
        }
        if status != self.status {
            self.status = status;
            self.tell(Event::Status);
        }
    }

    /// A site is lost if it has answered none of the latest beacons, or has held up a round for as long.
    fn drop_lost_sites(&mut self, now: u64) {
        let patience = MISSED_BEATS as u64 * self.heartbeat();
        let overdue = self.round.as_ref().filter(|round| now - round.started >= patience);
        let is_lost = |site: &usize| {
            self.seats[*site].alive < self.beacons[0] || overdue.is_some_and(|round| round.awaited.contains(site))
        };
        for site in Vec::from_iter(self.present().filter(is_lost)) {
            self.seats[site].vacate();
            self.start_afresh();
        }
    }

    fn send_beacon(&mut self, now: u64) {
        let absent = (0..self.seats.len()).filter(|&site| !self.seats[site].is_present());
        let absent = absent.map(|site| site as u16).collect();
        self.channel.send(&Order::Beacon { settled: self.settled, absent });
        self.beacons.rotate_left(1);
        self.beacons[MISSED_BEATS - 1] = self.channel.stamp.count;
        self.next_beacon = now + self.heartbeat();
    }

    /// The seat for the sender of a hello, or why it cannot have one.
    fn seat_for(&self, session: [u8; 8], hello: &Hello) -> Result<usize, String> {
        let Some(site) = self.seats.iter().position(|seat| seat.name == hello.name) else {
            return Err(format!("{} is not among its --sites", quoted(&hello.name)));
        };
        if self.seats[site].was_taken_from(session) {
            return Err(format!("a later process has the name {}", quoted(&hello.name)));
        }
        if self.keying.as_ref().is_some_and(|known| !known.is_like(&hello.keying)) {
            return Err("its --by or --weight is unlike the other sites'".into());
        }
        Ok(site)
    }

    /// Welcomes or refuses a site.
    fn greet(&mut self, now: u64, stamp: Stamp, hello: Hello) -> Result<()> {
        if hello.beacon.session != self.channel.stamp.session || hello.beacon.count < self.beacons[0] {
            return Err(unusable("it answers an old beacon"));
        }
        let site = match self.seat_for(stamp.session, &hello) {
            Ok(site) => site,
            Err(why) => {
                self.channel.send(&Order::Refusal { hello: stamp, why: why.clone() });
                return Err(unusable(&format!("a site was refused: {why}")));
            }
        };
        if hello.beacon.count < self.seats[site].welcomed {
            // This hello crossed with its welcome.
            return Ok(());
        }

        self.channel.send(&Order::Welcome {
            hello: stamp,
            number: site as u16,
            sites: self.seats.len() as u16,
            settled: self.settled,
            terms: self.terms,
        });
        let counted = match hello.counted {
            Some(counted) if counted.terms.counts_like(&self.terms) => counted.nanos,
            _ => 0,
        };
        let warm_at = now + (self.terms.window.as_nanos() as u64).saturating_sub(counted);
        self.seats[site].occupy(stamp, self.channel.stamp, warm_at);
        self.keying.get_or_insert(hello.keying);
        self.start_afresh();
        self.update_status(now);
        Ok(())
    }

    /// Asks the site and an eighth of the others, who take turns; or all, where that would save little.
    fn drifts_around(&self, site: usize) -> Wanted {
        let mut others = Vec::from_iter(self.present().filter(|&other| other != site));
        let partners = (others.len() / 8).max(3);
        if others.len() <= 2 * partners {
            return Wanted::Drifts;
        }
        let turn = self.rounds as usize * partners % others.len();
        others.rotate_left(turn);
        Wanted::DriftsOf(others[..partners].iter().chain([&site]).map(|&number| number as u16).collect())
    }

    /// Widens the next round to cover an alarm.
    fn plan_round(&mut self, site: usize, alarm: Alarm) {
        let mut suspects = alarm.suspects;
        suspects.truncate(MOST_SUSPECTS);
        let mut cells = BTreeSet::new();
        for suspect in &suspects {
            cells.extend(self.hashing.cells_of(Fp::new(suspect.form)).map(|cell| cell as u32));
        }
        cells.extend(alarm.cells.into_iter().filter(|&cell| (cell as usize) < self.hashing.cells()));

        let wanted = match (self.terms.question, self.next.take()) {
            (_, Some(Agenda { wanted: Wanted::Everything, .. })) => Wanted::Everything,
            (Question::SelfJoin, None) => self.drifts_around(site),
            (Question::SelfJoin, Some(_)) => Wanted::Drifts,
            (Question::Above(_), planned) => {
                if let Some(Agenda { wanted: Wanted::Cells(more), suspects: others }) = planned {
                    cells.extend(more);
                    suspects.extend(others.into_iter().take(MOST_HEAVY));
                }
                if 2 * cells.len() > self.hashing.cells() {
                    Wanted::Everything
                } else {
                    Wanted::Cells(cells.into_iter().collect())
                }
            }
        };
        self.next = Some(Agenda { wanted, suspects });
    }

    fn start_round(&mut self, now: u64, agenda: Agenda) {
        self.rounds += 1;
        if agenda.wanted == Wanted::Everything {
            self.full_rounds += 1;
        } else {
            self.partial_rounds += 1;
        }
        self.channel.send(&Order::Ask { round: self.rounds, wanted: agenda.wanted.clone() });
        let awaited = self.present().filter(|&site| agenda.wanted.concerns(site as u16)).collect();
        self.round = Some(Round::new(self.rounds, now, agenda, awaited, &self.hashing));
    }

    fn take_report(&mut self, now: u64, site: usize, number: u64, figures: Figures) -> Result<()> {
        if let Some(round) = &mut self.round
            && round.number == number
            && round.awaited.contains(&site)
        {
            round.add_report(site, figures)?;
            if let Some(complete) = self.round.take_if(|round| round.awaited.is_empty()) {
                self.conclude(now, complete);
            }
        }
        Ok(())
    }

    /// Brings the answer up to date, and sends the sites their new zone.
    fn conclude(&mut self, now: u64, round: Round) {
        if round.agenda.wanted == Wanted::Everything {
            for seat in &mut self.seats {
                seat.is_in_answer = seat.is_present();
            }
            self.update_status(now);
        }
        let number = round.number;
        let zone = match self.terms.question {
            Question::Above(threshold) => Some(self.classify(threshold, round)),
            Question::SelfJoin if round.wants_drifts() => self.balance(&round),
            Question::SelfJoin => Some(self.estimate_self_join(round.counts)),
        };
        if let Some(zone) = zone {
            self.settled = number;
            self.channel.send(&Order::Settle { round: number, sites: self.present().count() as u16, zone });
        }
    }

    /// Lets the sites' drifts offset each other. If they are too large for that, it plans a wider round instead.
    fn balance(&mut self, round: &Round) -> Option<Zone> {
        let (asked, wider) = match &round.agenda.wanted {
            Wanted::DriftsOf(asked) => (asked.len(), Wanted::Drifts),
            _ => (self.present().count(), Wanted::Everything),
        };
        let mean = round.mean_drifts(asked);
        if !self_join::is_safe(&self.lengths, self.terms.theta, mean.iter().copied(), BALANCED) {
            self.next = Some(Agenda::without_suspects(wider));
            return None;
        }
        Some(Zone::Balanced { mean, after: self.settled })
    }

    fn estimate_self_join(&mut self, sums: Vec<u64>) -> Zone {
        self.lengths = self_join::lengths(&sums, self.hashing.width);
        let estimate = self_join::estimate(&self.lengths);
        let theta = self.terms.theta;
        self.tell(Event::SelfJoin { estimate, lower: estimate / (1.0 + theta), upper: estimate / (1.0 - theta) });
        Zone::Sums(sums)
    }

    fn with_column_names(&self, key: &[Cell]) -> Vec<(String, Value)> {
        let columns = self.keying.iter().flat_map(|keying| &keying.columns);
        columns.zip(key).map(|((name, kind), cell)| (name.clone(), Value::from_cell(cell, *kind))).collect()
    }

    /// A key becomes heavy at the threshold, and light again halfway down its zone, so that none flaps.
    fn classify(&mut self, threshold: u64, mut round: Round) -> Zone {
        let suspects = std::mem::take(&mut round.agenda.suspects);
        let hashing = self.hashing.clone();
        let estimate_of = |form: u64| hashing.cells_of(Fp::new(form)).filter_map(|cell| round.count_of(cell)).min();

        let floor = (1.0 - self.terms.theta / 2.0) * threshold as f64;
        let has_fallen = |form| estimate_of(form).is_some_and(|estimate| (estimate as f64) < floor);
        let mut cleared = Vec::new();
        for (form, key) in Vec::from_iter(self.heavy.extract_if(.., |&form, _| has_fallen(form))) {
            self.tell(Event::Below { key: self.with_column_names(&key) });
            cleared.push(form);
        }
        if self.heavy.len() <= MOST_HEAVY / 2 {
            self.is_crowded = false;
        }

        let mut named = Vec::new();
        for suspect in suspects {
            let Some(estimate) = estimate_of(suspect.form) else { continue };
            if estimate < threshold || self.heavy.contains_key(&suspect.form) {
                continue;
            }
            if self.heavy.len() < MOST_HEAVY {
                self.tell(Event::Above { key: self.with_column_names(&suspect.values), estimate });
                self.heavy.insert(suspect.form, suspect.values.clone());
                named.push(suspect);
            } else if !self.is_crowded {
                self.is_crowded = true;
                self.tell(Event::Crowded);
            }
        }
        if round.agenda.wanted == Wanted::Everything {
            named = self.heavy.iter().map(|(&form, values)| NamedKey { form, values: values.clone() }).collect();
        }
        Zone::Heavy { sums: round.counts, named, cleared }
    }
}
