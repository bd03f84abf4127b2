//! PIRS^γ, PIRS^±γ and FM-PIRS: layers of buckets over one base synopsis, behind a small buffer.

use super::keyed_words::{self, INPUTS};
use super::secrets::{Block, MOST_LAYERS, Secrets, bucket, invert_all};
use crate::field::{Fp, mix};
use crate::simd::Backend;
use crate::synopsis::levels::{self, Count, ESTIMATOR};
use crate::synopsis::{Extras, Grid, Tolerance};

/// The buffer of §7.3: 384 KiB. A key's slot is fixed, which needs no list of recent use.
const BUFFER_SLOTS: usize = 1 << 14;
/// Each slot, and the room to flush it.
pub(crate) const BUFFER_BYTES: usize = BUFFER_SLOTS * 3 * size_of::<Pending>();

fn tolerance_cells(extras: &Extras) -> usize {
    extras.tolerance.map_or(0, |tolerance| tolerance.grid().cells())
}

/// The number of buckets in all. The tolerance's layers come first, then the estimator's.
pub(crate) fn cells(extras: &Extras) -> usize {
    tolerance_cells(extras) + if extras.estimate { ESTIMATOR.cells() } else { 0 }
}

/// Keys that agree in both forms are the same to every bucket, so adding up their weights is exact.
#[derive(Clone, Copy, Default)]
struct Pending {
    place: Fp,
    term: Fp,
    weight: Fp,
}

/// One worker's way into the buckets.
#[derive(Clone)]
pub(crate) struct Filler {
    /// Empty where the buffer does not pay.
    slots: Vec<Pending>,
    /// The slots that have been filled since the last flush. A form of zero marks the others.
    used: Vec<u32>,
    /// What has left the buffer, or passed it by, and is still to be added to its buckets.
    due: Vec<Pending>,
    inverses: Vec<u64>,
    scratch: Vec<u64>,
}

impl Filler {
    pub fn new(buffered: bool) -> Self {
        let slots = vec![Pending::default(); if buffered { BUFFER_SLOTS } else { 0 }];
        // Room for a flush of every slot, so that none allocates.
        let used = Vec::with_capacity(slots.len());
        let due = Vec::with_capacity(slots.len());
        Self { used, due, inverses: Vec::with_capacity(slots.len()), scratch: Vec::with_capacity(slots.len()), slots }
    }

    pub fn absorb(&mut self, block: &Block) {
        for ((&place, &term), &weight) in block.places.iter().zip(&block.terms).zip(&block.weights) {
            let next = Pending { place: Fp::new(place), term: Fp::new(term), weight: Fp::new(weight) };
            let index = mix(next.place.get()) as usize % BUFFER_SLOTS;
            match self.slots.get_mut(index) {
                None => self.due.push(next),
                // A term of zero would pass for an empty slot.
                Some(_) if next.term == Fp::ZERO => self.due.push(next),
                Some(slot) if slot.place == next.place && slot.term == next.term => slot.weight += next.weight,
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
        for (due, &inverse) in self.due.iter_mut().zip(&self.inverses) {
            due.weight *= Fp::new(inverse);
        }

        let (layers, estimator) = cells.split_at_mut(tolerance_cells(extras));
        match extras.tolerance {
            Some(Tolerance::Exact(grid)) => {
                for (layer, cells) in layers.chunks_mut(grid.buckets as usize).enumerate() {
                    for due in &self.due {
                        cells[bucket(secrets.hash(layer, due.place), grid.buckets)] += due.weight;
                    }
                }
            }
            Some(Tolerance::About(grid)) => self.add_by_keyed_hash(backend, &grid, secrets, layers),
            None => {}
        }
        if extras.estimate {
            for due in &self.due {
                estimator[levels::place(&ESTIMATOR, secrets.hash(MOST_LAYERS as usize, due.place))] += due.weight;
            }
        }
        self.due.clear();
    }

    /// The paper's γ-wise independent polynomial costs γ multiplications a layer. A keyed hash
    /// cannot be told from a wholly random one, and its cost does not grow with γ.
    #[inline(always)]
    fn add_by_keyed_hash(&self, backend: Backend, grid: &Grid, secrets: &Secrets, layers: &mut [Fp]) {
        let mut inputs = [0; INPUTS];
        let mut words = [[0; INPUTS]; 16];
        let width = grid.buckets as usize;
        for due in self.due.chunks(INPUTS) {
            for (input, due) in inputs.iter_mut().zip(due) {
                *input = due.place.get();
            }
            // One block of the hash has a word for each of sixteen layers.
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

/// `wrong` says for each bucket whether the stream and the result differ in it.
pub(crate) fn judge(extras: &Extras, wrong: &[bool]) -> Alarm {
    let (layers, estimator) = wrong.split_at(tolerance_cells(extras));
    let estimate = if extras.estimate { Some(levels::count(&ESTIMATOR, estimator.iter().copied())) } else { None };
    let Some(tolerance) = extras.tolerance else {
        return Alarm { raised: false, fewest: 0, count: Count::at_least(0), estimate };
    };

    let grid = tolerance.grid();
    let count_wrong = |layer: &[bool]| layer.iter().filter(|&&wrong| wrong).count() as u64;
    let per_layer: Vec<_> = layers.chunks(grid.buckets as usize).map(count_wrong).collect();
    let fewest = per_layer.iter().copied().max().unwrap_or(0);
    let wholly_wrong = per_layer.iter().filter(|&&wrong| wrong == grid.buckets).count() as u64;
    let raised = match tolerance {
        Tolerance::Exact(_) => fewest > grid.groups,
        Tolerance::About(_) => wholly_wrong > grid.layers / 2,
    };
    Alarm { raised, fewest, count: count_groups(grid, per_layer.iter().sum(), fewest), estimate }
}

/// Each wrong group spares a given bucket with chance 1 − 1/k, so the share of right buckets tells their number.
fn count_groups(grid: &Grid, wrong_buckets: u64, fewest: u64) -> Count {
    /// A normal variable lies within so many standard deviations 99 times in 100.
    const DEVIATIONS: f64 = 2.576;
    let cells = grid.cells() as f64;
    let right = cells - wrong_buckets as f64;
    let groups = |right: f64| {
        let likeliest = (right / cells).min(1.0).ln() / (-1.0 / grid.buckets as f64).ln_1p();
        (likeliest.round() as u64).max(fewest)
    };
    let margin = DEVIATIONS * (right * (1.0 - right / cells)).sqrt();
    match right - margin {
        least @ 1.0.. => Count {
            estimate: groups(right),
            lower: groups(right + margin + 3.0),
            upper: Some(groups(least * (1.0 - 2.0 / right.max(3.0)))),
        },
        _ => Count::at_least(groups(2.0 * right + 6.0)),
    }
}
