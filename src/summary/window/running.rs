//! Sliding-window counters that are read all the time, and so must say when expiry changes them.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::counter::{Bucket, Counter, Span, Tuning, WindowCounter};
use super::histogram::Histogram;

pub(crate) struct Running {
    tuning: Tuning,
    histograms: Vec<Histogram>,
    /// Each cell's estimate over the whole window.
    pub values: Vec<u64>,
    /// When each cell that has any bucket next changes by itself.
    due: BinaryHeap<Reverse<(u64, usize)>>,
    /// The instant of each cell's own entry in `due`. Any other entry is out of date.
    next: Vec<u64>,
}

impl Running {
    pub fn new(cells: usize, length: u64, epsilon: f64) -> Self {
        Self {
            tuning: Tuning { counter: Counter::Histogram, length, epsilon, delta: 0.0, seed: 0 },
            histograms: vec![Histogram::default(); cells],
            values: vec![0; cells],
            due: BinaryHeap::new(),
            next: vec![u64::MAX; cells],
        }
    }

    /// Adds a row, which may be late, and returns the cell's value before it.
    pub fn add(&mut self, cell: usize, instant: u64, amount: u64) -> u64 {
        self.histograms[cell].add(Bucket::new(Span::at(instant), amount), &self.tuning, 0);
        if instant + self.tuning.length < self.next[cell] {
            self.next[cell] = instant + self.tuning.length;
            self.due.push(Reverse((self.next[cell], cell)));
        }
        self.values[cell] += amount;
        self.values[cell] - amount
    }

    /// The next cell that time has changed, and its value before.
    pub fn expire(&mut self, now: u64) -> Option<(usize, u64)> {
        let Reverse((when, cell)) = *self.due.peek().filter(|Reverse((when, _))| *when <= now)?;
        self.due.pop();
        if when != self.next[cell] {
            return Some((cell, self.values[cell]));
        }
        let histogram = &self.histograms[cell];
        let start = (now + 1).saturating_sub(self.tuning.length);
        let edges = histogram.newest_first().flat_map(|bucket| [bucket.end, bucket.start]);
        let next = edges.take_while(|&edge| edge >= start).last().map(|edge| edge + self.tuning.length);
        if let Some(when) = next {
            self.due.push(Reverse((when, cell)));
        }
        self.next[cell] = next.unwrap_or(u64::MAX);

        let before = self.values[cell];
        self.values[cell] = histogram.since(start, &self.tuning).estimate as u64;
        Some((cell, before))
    }
}
