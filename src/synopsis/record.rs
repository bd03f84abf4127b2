//! A base synopsis together with its variants.

use serde::{Deserialize, Serialize};

use super::buckets::{self, Alarm, Filler};
use super::cells::Cells;
use super::levels::GAUGE;
use super::listing::{self, Lister, Listing};
use super::long_texts::Recovery;
use super::secrets::{BLOCK_ROWS, Block, Secrets};
use super::weights::Weights;
use super::{Extras, Layout, Synopsis};
use crate::column::Tuples;
use crate::field::Fp;
use crate::simd::Backend;

/// Everything kept about one query over one stream, period or result.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Record {
    pub base: Synopsis,
    buckets: Vec<Fp>,
    peelable: Cells,
    gauge: Vec<Fp>,
    bits: Cells,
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
        self.buckets.iter_mut().zip(&other.buckets).for_each(|(ours, &theirs)| *ours += theirs);
        self.gauge.iter_mut().zip(&other.gauge).for_each(|(ours, &theirs)| *ours += theirs);
        self.peelable.add(&other.peelable);
        self.bits.add(&other.bits);
    }

    /// Keeps its memory.
    pub fn clear(&mut self, layout: &Layout) {
        self.base = Synopsis::empty(layout);
        [&mut self.buckets, &mut self.gauge].into_iter().for_each(|sums| sums.fill(Fp::ZERO));
        [&mut self.peelable, &mut self.bits].into_iter().for_each(Cells::clear);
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
        let secrets = layout.extras.can_list().then(|| Secrets::new(layout))?;
        let peeled = layout.extras.peeling.map(|grid| {
            listing::peel(layout, &secrets, &grid, self.peelable.minus(&other.peelable), [&self.gauge, &other.gauge])
        });
        let locate = |grid| listing::locate(layout, &secrets, &grid, self.bits.minus(&other.bits));
        match peeled {
            Some(peeled) if peeled.complete => Some(peeled),
            _ => layout.extras.locating.map(locate).filter(|located| located.complete || peeled.is_none()).or(peeled),
        }
    }
}

/// One worker's means of adding tuples to the variants of any record.
#[derive(Clone)]
pub(crate) struct Recorder {
    backend: Backend,
    extras: Extras,
    secrets: Secrets,
    weights: Weights,
    block: Block,
    filler: Filler,
    listers: [Lister; 2],
}

impl Recorder {
    /// `None` for a plain seal. `keys_repeat` says whether a buffer can save any work.
    pub fn new(layout: &Layout, backend: Backend, keys_repeat: bool) -> Option<Self> {
        (!layout.extras.is_empty()).then(|| Self {
            backend,
            extras: layout.extras.clone(),
            secrets: Secrets::new(layout),
            weights: Weights::new(layout.aggregates),
            block: Block::default(),
            filler: Filler::new(keys_repeat && layout.extras.tolerance.is_some()),
            listers: [(); 2].map(|()| Lister::new(layout.extras.recovery)),
        })
    }

    /// `flags` is empty, or 1 for each row that is to count as a wrong group without its values being used.
    /// Call [`flush`](Self::flush) before reading `record`, or turning to another.
    pub fn absorb(&mut self, tuples: &Tuples, flags: &[u32], record: &mut Record) {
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
                self.listers[0].add_peelable(*backend, grid, secrets, tuples, block, &mut record.peelable);
            }
            if let Some(grid) = &extras.locating {
                self.listers[1].add_bits(*backend, grid, secrets, tuples, block, &mut record.bits);
            }
        }
        self.filler.settle(*backend, extras, secrets, &mut record.buckets);
    }

    pub fn flush(&mut self, record: &mut Record) {
        self.listers[0].flush(&mut record.gauge);
        self.filler.flush();
        self.filler.settle(self.backend, &self.extras, &self.secrets, &mut record.buckets);
    }
}
