//! Building a synopsis from batches of tuples.

use super::running::Running;
use super::weights::{Weights, add_totals};
use crate::column::Tuples;
use crate::simd::Backend;
use crate::synopsis::{Layout, Synopsis};

/// One worker's private synopsis of one query.
#[derive(Clone)]
pub(crate) struct Accumulator {
    backend: Backend,
    weights: Weights,
    pub(in crate::synopsis) repetitions: Vec<Running>,
    synopsis: Synopsis,
}

impl Accumulator {
    pub fn new(layout: &Layout, backend: Backend) -> Self {
        Self {
            backend,
            weights: Weights::new(layout.aggregates),
            repetitions: (0..layout.repetitions).map(|repetition| Running::new(layout, repetition)).collect(),
            synopsis: Synopsis::empty(layout),
        }
    }

    pub fn absorb(&mut self, tuples: &Tuples) {
        self.absorb_sums(tuples, None);
    }

    /// Where `tuples` were added up from `rows`, the exact totals are still those of the rows.
    pub fn absorb_sums(&mut self, tuples: &Tuples, rows: Option<&Tuples>) {
        self.weights.load(self.backend, tuples);
        for running in &mut self.repetitions {
            running.absorb(self.backend, tuples, &self.weights);
        }
        self.synopsis.note_texts(tuples);
        add_totals(self.backend, rows.unwrap_or(tuples), &mut self.synopsis);
    }

    /// The first aggregate that has passed the limit on totals.
    pub fn overflow(&self) -> Option<usize> {
        self.synopsis.overflow()
    }

    /// Adds what has arrived to `synopsis`, and starts again.
    pub fn drain_into(&mut self, synopsis: &mut Synopsis) {
        if self.synopsis.tuples == 0 {
            return;
        }
        let fingerprints = synopsis.fingerprints.chunks_mut(self.synopsis.totals.len());
        for (running, prints) in self.repetitions.iter_mut().zip(fingerprints) {
            running.drain_into(prints);
        }
        synopsis.add_counts(&self.synopsis);
        self.synopsis.tuples = 0;
        self.synopsis.longest_text = 0;
        self.synopsis.totals.fill(Default::default());
    }
}
