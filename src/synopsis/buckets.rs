//! PIRS^γ, PIRS^±γ and FM-PIRS: layers of buckets over one base synopsis, behind a small buffer.

use super::keyed_words::{self, INPUTS};
use super::levels::{self, Count, ESTIMATOR};
use super::secrets::{Block, MOST_LAYERS, Secrets, bucket, invert_all};
use super::{Extras, Tolerance};
use crate::field::{Fp, mix};
use crate::simd::Backend;

/// The buffer of §7.3: 384 KiB. A key's slot is fixed, which needs no list of recent use.
const BUFFER_SLOTS: usize = 1 << 14;
/// Each slot, and the room to flush it.
pub(super) const BUFFER_BYTES: usize = BUFFER_SLOTS * 3 * size_of::<Pending>();

/// The tolerance's layers come first, then the estimator's.
pub(super) fn cells(extras: &Extras) -> usize {
    extras.tolerance.map_or(0, |tolerance| tolerance.grid().cells())
        + if extras.estimate { ESTIMATOR.cells() } else { 0 }
}

/// Keys that agree in both forms are the same to every bucket, so adding up their weights is exact.
#[derive(Clone, Copy, Default)]
struct Pending {
    place: Fp,
    term: Fp,
    weight: Fp,
}

#[derive(Clone)]
pub(super) struct Filler {
    /// Empty where the buffer does not pay.
    slots: Vec<Pending>,
    /// The slots that have been filled since the last flush. A form of zero marks the others.
    used: Vec<u32>,
    due: Vec<Pending>,
    inverses: Vec<u64>,
    scratch: Vec<u64>,
}

impl Filler {
    pub fn new(buffered: bool) -> Self {
        let slots = vec![Pending::default(); if buffered { BUFFER_SLOTS } else { 0 }];
        // Room for a flush of every slot, so that none allocates.
        let (used, due) = (Vec::with_capacity(slots.len()), Vec::with_capacity(slots.len()));
        Self { used, due, inverses: Vec::with_capacity(slots.len()), scratch: Vec::with_capacity(slots.len()), slots }
    }

    pub fn absorb(&mut self, block: &Block) {
        for ((&place, &term), &weight) in block.places.iter().zip(&block.terms).zip(&block.weights) {
            let next = Pending { place: Fp::new(place), term: Fp::new(term), weight: Fp::new(weight) };
            let index = mix(next.place.get()) as usize % BUFFER_SLOTS;
            match self.slots.get_mut(index).filter(|_| next.term != Fp::ZERO) {
                None => self.due.push(next),
                Some(slot) if (slot.place, slot.term) == (next.place, next.term) => slot.weight += next.weight,
                Some(slot) if slot.term == Fp::ZERO => {
                    *slot = next;
                    self.used.push(index as u32);
                }
                Some(slot) => self.due.push(std::mem::replace(slot, next)),
            }
        }
    }

    /// Makes everything in the buffer due.
    pub fn flush(&mut self) {
        self.due.extend(self.used.drain(..).map(|index| std::mem::take(&mut self.slots[index as usize])));
    }

    /// Adds what is due to its buckets.
    pub fn settle(&mut self, backend: Backend, extras: &Extras, secrets: &Secrets, cells: &mut [Fp]) {
        if self.due.is_empty() {
            return;
        }
        self.inverses.clear();
        self.inverses.extend(self.due.iter().map(|due| due.term.get()));
        invert_all(backend, &mut self.inverses, &mut self.scratch);
        self.due.iter_mut().zip(&self.inverses).for_each(|(due, &inverse)| due.weight *= Fp::new(inverse));

        let (layers, estimator) = cells.split_at_mut(extras.tolerance.map_or(0, |tolerance| tolerance.grid().cells()));
        match extras.tolerance {
            Some(Tolerance::Exact(grid)) => {
                for (layer, cells) in layers.chunks_mut(grid.buckets as usize).enumerate() {
                    self.due
                        .iter()
                        .for_each(|due| cells[bucket(secrets.hash(layer, due.place), grid.buckets)] += due.weight);
                }
            }
            // The paper's γ-wise independent polynomial costs γ multiplications a layer. A keyed hash
            // cannot be told from a wholly random one, and its cost does not grow with γ.
            Some(Tolerance::About(grid)) => {
                let (mut inputs, mut words, width) = ([0; INPUTS], [[0; INPUTS]; 16], grid.buckets as usize);
                for due in self.due.chunks(INPUTS) {
                    inputs.iter_mut().zip(due).for_each(|(input, due)| *input = due.place.get());
                    for (block, layers) in (0..).zip(layers.chunks_mut(words.len() * width)) {
                        keyed_words::fill(backend, secrets.stream_key.bytes(), &inputs, block, &mut words);
                        for (cells, words) in layers.chunks_exact_mut(width).zip(&words) {
                            for (due, &word) in due.iter().zip(words) {
                                cells[bucket(u64::from(word) << 32, grid.buckets)] += due.weight;
                            }
                        }
                    }
                }
            }
            None => {}
        }
        if extras.estimate {
            self.due.iter().for_each(|due| {
                estimator[levels::place(&ESTIMATOR, secrets.hash(MOST_LAYERS as usize, due.place))] += due.weight
            });
        }
        self.due.clear();
    }
}

/// What the buckets of a stream and of a result say together.
pub(crate) struct Alarm {
    pub raised: bool,
    /// The most wrong buckets in one layer. At least so many groups are wrong.
    pub fewest: u64,
    /// How many are wrong, by the tolerance's layers alone.
    pub count: Count,
    pub estimate: Option<Count>,
}

pub(super) fn judge(extras: &Extras, wrong: &[bool]) -> Alarm {
    let (layers, estimator) = wrong.split_at(extras.tolerance.map_or(0, |tolerance| tolerance.grid().cells()));
    let estimate = extras.estimate.then(|| levels::count(&ESTIMATOR, estimator.iter().copied()));
    let Some(tolerance) = extras.tolerance else {
        return Alarm { raised: false, fewest: 0, count: Count::at_least(0), estimate };
    };
    let per_layer = layers
        .chunks(tolerance.grid().buckets as usize)
        .map(|layer| layer.iter().filter(|&&wrong| wrong).count() as u64);
    let fewest = per_layer.clone().max().unwrap_or(0);
    let raised = match tolerance {
        Tolerance::Exact(grid) => fewest > grid.groups,
        Tolerance::About(grid) => {
            per_layer.clone().filter(|&wrong| wrong == grid.buckets).count() as u64 > grid.layers / 2
        }
    };
    // Each wrong group spares a given bucket with chance 1 − 1/k, so the share of right buckets tells their number.
    let grid = tolerance.grid();
    let (cells, right) = (grid.cells() as f64, grid.cells() as f64 - per_layer.sum::<u64>() as f64);
    let groups = |right: f64| {
        (((right / cells).min(1.0).ln() / (-1.0 / grid.buckets as f64).ln_1p()).round() as u64).max(fewest)
    };
    let margin = 2.576 * (right * (1.0 - right / cells)).sqrt();
    let count = match right - margin {
        least @ 1.0.. => Count {
            estimate: groups(right),
            lower: groups(right + margin + 3.0),
            upper: Some(groups(least * (1.0 - 2.0 / right.max(3.0)))),
        },
        _ => Count::at_least(groups(2.0 * right + 6.0)),
    };
    Alarm { raised, fewest, count, estimate }
}
