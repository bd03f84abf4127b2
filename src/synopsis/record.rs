//! A base synopsis together with its variants.

use super::base::Weights;
use super::cells::{BLOCK_ROWS, Cells};
use super::levels::GAUGE;
use super::long_texts::Recovery;
use super::variants::buckets::{self, Alarm, Filler};
use super::variants::lister::Lister;
use super::variants::listing::{self, Listing};
use super::variants::repeats::Repeats;
use super::variants::secrets::{Block, Secrets};
use super::{Extras, Layout, Synopsis};
use crate::column::Tuples;
use crate::field::Fp;
use crate::simd::Backend;

/// Everything kept about one query over one stream, period or result.
#[derive(Clone, PartialEq)]
pub(crate) struct Record {
    pub base: Synopsis,
    pub buckets: Vec<Fp>,
    pub peelable: Cells,
    pub gauge: Vec<Fp>,
    pub bits: Cells,
}

impl Record {
    pub fn empty(layout: &Layout) -> Self {
        Self {
            base: Synopsis::empty(layout),
            buckets: vec![Fp::ZERO; buckets::cells(&layout.extras)],
            peelable: Cells::default(),
            gauge: vec![Fp::ZERO; layout.extras.peeling.map_or(0, |_| GAUGE.cells())],
            bits: Cells::default(),
        }
    }

    pub fn fits(&self, layout: &Layout) -> bool {
        let Extras { peeling, locating, .. } = &layout.extras;
        self.base.fits(layout)
            && self.buckets.len() == buckets::cells(&layout.extras)
            && self.gauge.len() == peeling.map_or(0, |_| GAUGE.cells())
            && self.peelable.fits(peeling.map_or(0, |grid| grid.cells()))
            && self.bits.fits(locating.map_or(0, |grid| grid.cells()))
    }

    pub fn add(&mut self, other: &Self, layout: &Layout) {
        self.base.add(&other.base, layout.scheme);
        for (ours, &theirs) in self.buckets.iter_mut().zip(&other.buckets) {
            *ours += theirs;
        }
        for (ours, &theirs) in self.gauge.iter_mut().zip(&other.gauge) {
            *ours += theirs;
        }
        self.peelable.add(&other.peelable);
        self.bits.add(&other.bits);
    }

    /// Makes it the record whose addition takes its rows out.
    pub fn negate(&mut self, layout: &Layout) {
        self.base.negate(layout.scheme);
        for sum in self.buckets.iter_mut().chain(&mut self.gauge) {
            *sum = -*sum;
        }
        self.peelable = Cells::default().minus(&self.peelable).into();
        self.bits = Cells::default().minus(&self.bits).into();
    }

    /// Empties it, and keeps its memory.
    pub fn clear(&mut self, layout: &Layout) {
        self.base = Synopsis::empty(layout);
        self.buckets.fill(Fp::ZERO);
        self.gauge.fill(Fp::ZERO);
        self.peelable.clear();
        self.bits.clear();
    }

    /// Becomes what it would be if it had been made to recover only so much.
    pub fn shorten_texts(&mut self, recovery: Recovery) {
        self.peelable.retain(|word| recovery.keeps(word));
        self.bits.retain(|word| recovery.keeps(word));
    }

    /// Leaves only the base.
    pub fn drop_variants(&mut self) {
        self.buckets = Vec::new();
        self.peelable = Cells::default();
        self.gauge = Vec::new();
        self.bits = Cells::default();
    }

    /// A bucket is wrong if the two records of any pair differ in it. All place their keys alike.
    pub fn alarm<'r>(pairs: impl IntoIterator<Item = [&'r Self; 2]>, layout: &Layout) -> Alarm {
        let mut wrong = vec![false; buckets::cells(&layout.extras)];
        for [ours, theirs] in pairs {
            for (is_wrong, (ours, theirs)) in wrong.iter_mut().zip(ours.buckets.iter().zip(&theirs.buckets)) {
                *is_wrong |= ours != theirs;
            }
        }
        buckets::judge(&layout.extras, &wrong)
    }

    /// The groups in which the two differ, if a table was kept.
    pub fn list(&self, other: &Self, layout: &Layout) -> Option<Listing> {
        if !layout.extras.can_list() {
            return None;
        }
        let secrets = Secrets::new(layout);
        let peeled = layout.extras.peeling.map(|grid| {
            listing::peel(layout, &secrets, &grid, self.peelable.minus(&other.peelable), [&self.gauge, &other.gauge])
        });
        if peeled.as_ref().is_some_and(|peeled| peeled.complete) {
            return peeled;
        }
        let Some(grid) = layout.extras.locating else { return peeled };
        let located = listing::locate(layout, &secrets, &grid, self.bits.minus(&other.bits));
        if located.complete || peeled.is_none() { Some(located) } else { peeled }
    }
}

/// One worker's means of adding tuples to the variants of any record.
#[derive(Clone)]
pub(crate) struct Recorder {
    repeats: Option<Repeats>,
    adder: Adder,
}

/// What adds each tuple to every variant.
#[derive(Clone)]
struct Adder {
    backend: Backend,
    extras: Extras,
    secrets: Secrets,
    weights: Weights,
    block: Block,
    filler: Filler,
    peelable: Lister,
    bits: Lister,
}

impl Recorder {
    pub const BUFFER_BYTES: usize = Repeats::BYTES;

    /// `None` for a plain seal. `keys_repeat` says whether a buffer can save any work.
    pub fn new(layout: &Layout, backend: Backend, keys_repeat: bool) -> Option<Self> {
        if layout.extras.is_empty() {
            return None;
        }
        let adder = Adder {
            backend,
            extras: layout.extras.clone(),
            secrets: Secrets::new(layout),
            weights: Weights::new(layout.aggregates),
            block: Block::default(),
            filler: Filler::new(keys_repeat && layout.extras.tolerance.is_some()),
            peelable: Lister::new(layout.extras.recovery),
            bits: Lister::new(layout.extras.recovery),
        };
        Some(Self { repeats: None, adder })
    }

    /// Lets it take [`BUFFER_BYTES`](Self::BUFFER_BYTES) more, to add up the repeated keys of a long stream first.
    pub fn add_buffer(&mut self, layout: &Layout) {
        self.repeats = Repeats::new(layout, self.adder.backend);
        self.adder.weights.reserve(2 * BLOCK_ROWS);
    }

    /// `flags` is empty, or 1 for each row that is to count as a wrong group without its values being used.
    /// Call [`flush`](Self::flush) before reading `record`, or turning to another.
    pub fn absorb(&mut self, tuples: &Tuples, flags: &[u32], record: &mut Record) {
        match &mut self.repeats {
            Some(repeats) if flags.is_empty() => {
                repeats.absorb(tuples, &mut |tuples| self.adder.absorb(tuples, &[], record));
            }
            _ => self.adder.absorb(tuples, flags, record),
        }
    }

    pub fn flush(&mut self, record: &mut Record) {
        if let Some(repeats) = &mut self.repeats {
            repeats.flush(&mut |tuples| self.adder.absorb(tuples, &[], record));
        }
        self.adder.flush(record);
    }
}

impl Adder {
    fn absorb(&mut self, tuples: &Tuples, flags: &[u32], record: &mut Record) {
        let Self { backend, extras, secrets, block, .. } = self;
        self.weights.load(*backend, tuples);
        for start in (0..tuples.len).step_by(BLOCK_ROWS) {
            block.load(*backend, secrets, tuples, &self.weights, flags, start..tuples.len.min(start + BLOCK_ROWS));
            if extras.has_buckets() || extras.locating.is_some() {
                block.load_terms(*backend, secrets, tuples);
            }
            if extras.has_buckets() {
                self.filler.absorb(block);
            }
            if let Some(grid) = &extras.peeling {
                self.peelable.add_peelable(*backend, grid, secrets, tuples, block, &mut record.peelable);
            }
            if let Some(grid) = &extras.locating {
                self.bits.add_bits(*backend, grid, secrets, tuples, block, &mut record.bits);
            }
        }
        self.filler.settle(*backend, extras, secrets, &mut record.buckets);
    }

    fn flush(&mut self, record: &mut Record) {
        self.peelable.flush(&mut record.gauge);
        self.filler.flush();
        self.filler.settle(self.backend, &self.extras, &self.secrets, &mut record.buckets);
    }
}
