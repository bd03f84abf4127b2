//! Sharing `--max-memory` out between the workers, the rows that they have in hand, and the periods that are kept.

use super::unknown_rows::SAMPLE_BYTES;
use crate::column::{Footprint, Request};
use crate::query::Plan;
use crate::seal::contents::timeline::{MOST_SPARE_BYTES, MOST_STRAYS};
use crate::synopsis::{Layout, Recorder};

/// With fewer rows at once, the work for each query would outweigh that for its rows.
const FEWEST_ROWS: f64 = 16.0;
/// Few batches are larger, so the default number of periods leaves room for so many.
const USUAL_ROWS: f64 = (1 << 15) as f64;
/// The most copies of the kept periods. While a stream runs, the seal has one, and the workers' pool may have another
/// until the next save; each may hold a few more, since periods expire in bulk. At the end, the seal and its bytes do.
const TIMELINES: f64 = 2.2;
const STRAY_PERIODS: f64 = 2.0 * MOST_STRAYS as f64 + 2.0;
/// Hidden sums are trimmed in bulk too.
const HELD_PER_SPARED: f64 = 1.25;
/// The share of the memory for the periods that all workers together have in hand.
const SHARE_IN_HAND: f64 = 1.0 / 32.0;
/// Rows come out of order around the end of a period.
const FEWEST_IN_HAND: f64 = 2.0;

/// What each worker may take of the memory.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub workers: usize,
    /// The rows that each query may compute at once.
    pub rows: usize,
    /// The periods that it may have in hand.
    pub periods: usize,
    /// The bytes for what the hidden sums of one timeline keep beside their fingerprints.
    pub spare_bytes: f64,
    /// Whether there is room for a buffer in front of each query's variants.
    pub has_buffers: bool,
}

/// What a seal's queries need, in bytes.
pub(in crate::seal) struct Memory {
    limit: f64,
    workers: f64,
    /// For each worker.
    fixed: f64,
    each_row: f64,
    buffers: f64,
    /// For each timeline.
    each_period: f64,
    spare_each_period: f64,
}

impl Memory {
    pub fn new(limit: u64, workers: usize, plans: &[Plan], layouts: &[Layout], requests: &[Request]) -> Self {
        let evaluators = plans.iter().map(|plan| plan.footprint(requests));
        let footprint: Footprint = evaluators.chain(layouts.iter().map(Layout::footprint)).sum();
        Self {
            limit: limit as f64,
            workers: workers as f64,
            fixed: footprint.fixed as f64,
            each_row: footprint.each_row as f64,
            buffers: (layouts.iter().filter(|layout| !layout.extras.is_empty()).count() * Recorder::BUFFER_BYTES)
                as f64,
            each_period: layouts.iter().map(Layout::period_bytes).sum(),
            spare_each_period: layouts.iter().map(Layout::spare_bytes).sum(),
        }
    }

    /// A worker has two shards for a change log, and a sample of each query's rows.
    pub fn allow_for_changes(&mut self, queries: usize) {
        self.fixed = 2.0 * self.fixed + (queries * SAMPLE_BYTES) as f64;
        self.each_row *= 2.0;
        self.buffers *= 2.0;
        self.each_period *= 2.0;
        self.spare_each_period *= 2.0;
    }

    /// Leaves no more workers than can compute the queries in half of the memory.
    pub fn limit_workers(&mut self) {
        let each = self.fixed + FEWEST_ROWS * self.each_row + self.spare_each_period;
        self.workers = (self.limit / 2.0 / each - 1.0).floor().clamp(1.0, self.workers);
    }

    fn spare_allowance(&self) -> f64 {
        MOST_SPARE_BYTES.min(self.limit / 8.0 / TIMELINES)
    }

    /// The most that one period takes, with all of its hidden sums.
    fn whole_period(&self) -> f64 {
        self.each_period + self.spare_each_period
    }

    /// For each worker.
    fn periods_in_hand(&self, kept: u64) -> f64 {
        let affordable = (SHARE_IN_HAND * self.limit / self.workers / self.whole_period()).floor();
        affordable.min(kept as f64 + STRAY_PERIODS).max(FEWEST_IN_HAND)
    }

    /// What all timelines take, with so many periods kept or without any.
    fn records(&self, periods: Option<u64>) -> f64 {
        // Each timeline has a stretch for the rows outside its periods.
        let rests = (self.workers + 1.0) * self.whole_period();
        let Some(kept) = periods else { return rests };
        let in_hand = self.workers * self.periods_in_hand(kept) * self.whole_period();
        let held = kept as f64 + STRAY_PERIODS;
        let trimmed = HELD_PER_SPARED * self.spare_allowance() + self.spare_each_period;
        let spare = trimmed.min(self.spare_each_period * held);
        rests + in_hand + TIMELINES * (self.each_period * held + spare)
    }

    fn computing(&self, rows: f64) -> f64 {
        self.workers * (self.fixed + rows * self.each_row)
    }

    /// How many periods fit, from 1 to `most`. Rows in hand may have a quarter of the memory first.
    pub fn affordable_periods(&self, most: u64) -> u64 {
        let rows = (self.limit / 4.0 / self.workers / self.each_row).clamp(FEWEST_ROWS, USUAL_ROWS);
        let left = self.limit - self.computing(rows);
        let mut affordable = 1;
        // Each bit of the number, from the highest, is set if it still fits.
        for bit in (0..=most.ilog2()).rev() {
            let more = most.min(affordable + (1 << bit));
            if self.records(Some(more)) <= left {
                affordable = more;
            }
        }
        affordable
    }

    /// The least with which so many periods can be kept.
    pub fn needed(&self, periods: Option<u64>) -> f64 {
        self.computing(FEWEST_ROWS) + self.records(periods)
    }

    /// Rows in hand get what the periods leave. Buffers only save time, and may have half of that.
    pub fn allowance(&self, periods: Option<u64>) -> Allowance {
        let mut left = self.limit - self.computing(0.0) - self.records(periods);
        let has_buffers = self.workers * self.buffers <= left / 2.0;
        if has_buffers {
            left -= self.workers * self.buffers;
        }
        Allowance {
            has_buffers,
            workers: self.workers as usize,
            rows: (left / self.workers / self.each_row).max(FEWEST_ROWS) as usize,
            periods: self.periods_in_hand(periods.unwrap_or(0)) as usize,
            spare_bytes: self.spare_allowance(),
        }
    }
}
