//! The closed periods of a seal, and what it holds for each.

use std::ops::Range;

use super::book::Sealed;
use crate::column::NANOS_PER_DAY;
use crate::seal::{Body, Stretch};
use crate::store::overlaps;

/// A longer run of empty periods is asked for as one.
const MOST_EMPTY_PERIODS: i128 = 1000;
/// Stray rows that lie further off come from a wrong clock, so the time up to them is no part of the stream.
const LONGEST_BREAK: i128 = 31 * NANOS_PER_DAY;

const STRAY: &str = "this time lies between a few stray rows and the rest, so the seal cannot tell that it was watched";
const NOT_KEPT: &str = "rows that were dated ahead have left the seal no room for this time or any later; mend their \
                        clock, and start a new seal";

/// A period, or a run of empty ones.
pub(super) struct Slot {
    pub time: Range<i128>,
    pub sealed: Sealed,
    /// Why the seal cannot vouch for it, if it cannot.
    pub obstacle: Option<&'static str>,
}

/// Makes the slots of one seal. Its ranges of numbers count periods.
struct Lister<'b> {
    body: &'b Body,
    every: i128,
    /// The periods that are not stray.
    credible: Range<i128>,
    /// The periods in which some feed has watched, or all of them for a seal without feeds.
    watched: Range<i128>,
    /// The times that some tap has missed.
    unwatched: Vec<Range<i128>>,
}

impl Lister<'_> {
    fn slot(&self, numbers: Range<i128>, obstacle: Option<&'static str>) -> Slot {
        let timeline = &self.body.timeline;
        let time = numbers.start * self.every..numbers.end * self.every;
        let stretch = timeline.periods.get(&numbers.start);
        let sealed = Sealed {
            rows: stretch.map_or(0, |own| own.rows),
            lost: stretch.map_or(0, |own| own.lost),
            is_interrupted: timeline.is_interrupted(Some(time.clone())) || overlaps(&self.unwatched, &time),
            digest: Stretch::digest(stretch),
        };
        Slot { time, sealed, obstacle }
    }

    /// The slots for the periods between two that the seal has. The server should have no rows in them.
    fn between(&self, empty: Range<i128>) -> Vec<Slot> {
        let numbers = empty.start.max(self.watched.start)..empty.end.min(self.watched.end);
        if numbers.is_empty() {
            return Vec::new();
        }
        let count = numbers.end - numbers.start;
        let is_checkable = self.credible.contains(&numbers.start);
        if !is_checkable && count * self.every > LONGEST_BREAK {
            return Vec::new();
        }
        if !is_checkable {
            return vec![self.slot(numbers, Some(STRAY))];
        }
        if count > MOST_EMPTY_PERIODS {
            return vec![self.slot(numbers, None)];
        }
        numbers.map(|number| self.slot(number..number + 1, None)).collect()
    }

    /// The closed time whose rows the seal counts only in the whole stream, since it once dropped strays there.
    fn not_kept(&self, closed: i128) -> Option<Slot> {
        let (_, last_row) = self.body.provenance.tally.span?;
        let end = closed.div_euclid(self.every).min(last_row.div_euclid(self.every) + 1);
        let numbers = self.body.timeline.open.end..end;
        if numbers.is_empty() { None } else { Some(self.slot(numbers, Some(NOT_KEPT))) }
    }
}

/// The slots that end by `closed`, in their order.
pub(super) fn closed_slots(body: &Body, closed: i128) -> Vec<Slot> {
    let Some(periods) = body.settings.periods else { return Vec::new() };
    let Some(credible) = body.timeline.credible(periods) else { return Vec::new() };
    let every = periods.every;
    let watched = match body.provenance.feeds.watched() {
        Some(time) => time.start.div_euclid(every)..time.end.div_euclid(every) + 1,
        None => i128::MIN..i128::MAX,
    };
    let lister = Lister { body, every, credible, watched, unwatched: body.provenance.feeds.unwatched() };

    let mut slots = Vec::new();
    let mut previous = None;
    for &number in body.timeline.periods.keys() {
        if let Some(previous) = previous {
            slots.extend(lister.between(previous + 1..number));
        }
        slots.push(lister.slot(number..number + 1, None));
        previous = Some(number);
    }
    slots.retain(|slot| slot.time.end <= closed);
    slots.extend(lister.not_kept(closed));
    slots
}
