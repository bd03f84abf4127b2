//! The times of a pipe's rows as they come: when a period closes, and which periods a cut leaves in doubt.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::column::{Column, Rows, now};
use crate::error::Result;
use crate::pipeline::Shard;
use crate::query::Evaluator;
use crate::seal::shard::Blueprint;

/// The times in one batch.
#[derive(Clone, Copy)]
struct BatchTimes {
    ordinal: u64,
    earliest: i128,
    latest: i128,
}

/// What all workers have seen.
#[derive(Clone, Copy, Default)]
pub(super) struct Arrivals {
    /// The earliest and the latest time of all.
    span: Option<(i128, i128)>,
    /// The batch that lies furthest on in the stream.
    last: Option<BatchTimes>,
    /// The most by which a row has lain behind one before it.
    lateness: i128,
    /// Whether the stream has passed from one period to another, or back, since this was cleared.
    pub has_closed_a_period: bool,
}

impl Arrivals {
    fn note(&mut self, batch: BatchTimes, lateness: i128, every: i128) {
        let (first, newest) = self.span.unwrap_or((batch.earliest, batch.earliest));
        self.span = Some((first.min(batch.earliest), newest.max(batch.latest)));
        self.lateness = self.lateness.max(lateness);
        // A late row changes a period that has been saved as closed.
        self.has_closed_a_period |= batch.earliest.div_euclid(every) < newest.div_euclid(every);
        match self.last {
            // Workers may pass each other.
            Some(last) if last.ordinal > batch.ordinal => {
                self.lateness = self.lateness.max(batch.latest - last.earliest);
                self.has_closed_a_period |= batch.earliest.div_euclid(every) != last.latest.div_euclid(every);
            }
            last => {
                let before = last.map_or(batch.earliest, |last| last.latest);
                self.lateness = self.lateness.max(newest - batch.earliest);
                self.has_closed_a_period |= batch.latest.div_euclid(every) != before.div_euclid(every);
                self.last = Some(batch);
            }
        }
    }

    /// The times that the rows still to come may have. They are taken to come no later than rows have so far.
    /// `is_one_input` is false where a later input may have followed the pipe, whose own last time is then unknown.
    pub fn unseen(&self, every: i128, is_one_input: bool) -> Range<i128> {
        let (Some((first, newest)), Some(last)) = (self.span, self.last) else { return 0..now() + 1 };
        let start = if is_one_input { last.latest.min(newest - self.lateness).max(first) } else { first };
        let end_of_period = (newest.div_euclid(every) + 1) * every;
        start..end_of_period.max(now())
    }
}

#[derive(Clone, Default)]
pub(super) struct SharedArrivals(Arc<Mutex<Arrivals>>);

impl SharedArrivals {
    pub fn lock(&self) -> MutexGuard<'_, Arrivals> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// One worker's view of the rows' times.
pub(super) struct ArrivalShard {
    clock: Evaluator,
    every: i128,
    /// Packets come in order, or within microseconds of it, so a batch of them is not searched row by row.
    has_frames: bool,
    shared: SharedArrivals,
}

impl ArrivalShard {
    /// `None` for a seal without periods.
    pub fn new(blueprint: &Blueprint, has_frames: bool, shared: &SharedArrivals) -> Option<Self> {
        Some(Self {
            every: blueprint.settings.periods?.every,
            clock: Evaluator::new(blueprint.clock.as_ref()?, blueprint.backend),
            has_frames,
            shared: shared.clone(),
        })
    }
}

fn lateness_within(instants: &Column, rows: usize, earliest: i128) -> i128 {
    let mut newest = earliest;
    let mut lateness = 0;
    for row in (0..rows).filter(|&row| !instants.is_null(row)) {
        let instant = instants.number(row);
        newest = newest.max(instant);
        lateness = lateness.max(newest - instant);
    }
    lateness
}

impl Shard for ArrivalShard {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.clock.run(rows)?;
        let instants = tuples.column(tuples.keys[0]);
        let Some((earliest, latest)) = instants.span() else { return Ok(()) };
        let lateness = if self.has_frames { 0 } else { lateness_within(instants, rows.len(), earliest) };
        let batch = BatchTimes { ordinal: rows.origin.ordinal, earliest, latest };
        self.shared.lock().note(batch, lateness, self.every);
        Ok(())
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}
