//! What the rows show of their times, and so in which periods the missing ones may lie.
//!
//! Rows come roughly in the order of their times. If none has been more than some lateness behind an earlier row of its
//! partition, then a missing row lies no further than that before the rows in front of it, or after the row behind it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::column::{NANOS_PER_DAY, now};
use crate::source::reader::Account;

/// A row that is further than this from its neighbours has a wrong clock, and says nothing about other rows.
const STRAY: i128 = NANOS_PER_DAY;

/// The times of consecutive rows.
#[derive(Clone, Copy)]
pub(super) struct Run {
    pub first: i128,
    pub latest: i128,
    pub lateness: i128,
}

impl Run {
    /// `before` is the latest time of the partition's earlier rows.
    pub fn of(times: impl Iterator<Item = i128>, before: Option<i128>) -> Option<Self> {
        let mut times = times.peekable();
        let first = times.next()?;
        let second = times.peek().copied().unwrap_or(first);
        let mut run = Self { first, latest: first, lateness: 0 };
        if second.saturating_sub(first) > STRAY {
            run.first = second;
        }

        let mut front = before.unwrap_or(first);
        for time in std::iter::once(first).chain(times) {
            run.latest = run.latest.max(time);
            match front.saturating_sub(time) {
                behind @ 0..=STRAY => run.lateness = run.lateness.max(behind),
                _ => front = time,
            }
        }
        Some(run)
    }
}

/// Why rows are missing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Cause {
    /// They were gone before the first run began.
    BeforeStart,
    Deleted,
    /// They were bad, and are counted as a loss between their neighbours.
    Skipped,
}

/// Holes that are alike in all this are kept as one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    partition: i32,
    cause: Cause,
    first_period: i128,
    last_period: i128,
}

/// Missing rows, which later rows may yet show to reach into more periods.
struct Hole {
    /// The times of their neighbours.
    between: RangeInclusive<i128>,
    /// They had all been written by then.
    noticed: i128,
    /// The periods that the seal has been told of.
    told: Option<RangeInclusive<i128>>,
}

pub(super) struct Times {
    /// The latest time in each partition's rows.
    pub latest: BTreeMap<i32, i128>,
    pub lateness: i128,
    period: Option<i128>,
    holes: BTreeMap<Place, Hole>,
}

fn periods_of(time: &RangeInclusive<i128>, period: Option<i128>) -> RangeInclusive<i128> {
    period.map_or(0..=0, |period| time.start().div_euclid(period)..=time.end().div_euclid(period))
}

impl Times {
    pub fn new(latest: BTreeMap<i32, i128>, lateness: i128, period: Option<i128>) -> Self {
        Self { latest, lateness, period, holes: BTreeMap::new() }
    }

    pub fn advance(&mut self, partition: i32, time: i128, lateness: i128) {
        let latest = self.latest.entry(partition).or_insert(time);
        *latest = time.max(*latest);
        self.lateness = self.lateness.max(lateness);
    }

    /// Notes rows that are missing between rows of the times `before` and `after`.
    pub fn add_hole(&mut self, partition: i32, cause: Cause, before: i128, after: i128) {
        // A stray from the future hides how far the other rows had come.
        let is_hidden = before.saturating_sub(after) > STRAY;
        let between = if is_hidden { after.min(0)..=after } else { before.min(after)..=before.max(after) };
        let periods = periods_of(&between, self.period);
        let place = Place { partition, cause, first_period: *periods.start(), last_period: *periods.end() };
        let hole = self.holes.entry(place).or_insert(Hole { between: between.clone(), noticed: 0, told: None });
        hole.noticed = now();
        hole.between = *between.start().min(hole.between.start())..=*between.end().max(hole.between.end());
        if cause == Cause::Skipped && !is_hidden {
            hole.told.get_or_insert(periods);
        }
    }

    /// Adds the holes that are new, or have come to reach into more periods. A hole is forgotten once its partition is
    /// a whole period past it.
    pub fn tell(&mut self, account: &mut Account) {
        let Self { latest, lateness, period, holes } = self;
        holes.retain(|place, hole| {
            let after = *hole.between.end();
            let reach = hole.between.start() - *lateness..=(after + *lateness).min(hole.noticed.max(after));
            let periods = periods_of(&reach, *period);
            if hole.told.as_ref() != Some(&periods) {
                hole.told = Some(periods);
                let time = *reach.start()..reach.end() + 1;
                if place.cause == Cause::BeforeStart { account.edges.push(time) } else { account.gaps.push(time) }
            }
            let passed = latest.get(&place.partition).copied().unwrap_or(i128::MIN);
            period.is_some_and(|period| passed < reach.end() + period)
        });
    }
}
