//! The real keys behind Count-Min's heavy counters.
//!
//! A key is kept while its estimate reaches a threshold. An estimate is never too low, so a key that
//! is not kept has less than the threshold; over several parts, less than the sum of theirs.

use std::collections::BTreeMap;

use super::plane::Plane;
use crate::column::{Cell, Tuples};
use crate::field::Fp;
use crate::simd::Backend;
use crate::summary::hashing::cell_of;
use crate::summary::{Folded, Scratch, stored};

#[derive(Clone)]
pub(crate) struct Candidates {
    /// Each key that is kept, under its form.
    pub keys: BTreeMap<u64, Vec<Cell<'static>>>,
    /// The share of the total at which a key is kept. It rises if collisions let too many through.
    pub share: f64,
    /// Over all time, no key that is not kept has been given this much.
    pub threshold: u64,
    /// With more keys than this, it is time to prune.
    most: usize,
}

impl Candidates {
    pub fn new(share: f64, most: usize) -> Self {
        Self { keys: BTreeMap::new(), share, threshold: 0, most }
    }

    pub fn from_stored(stored: stored::Candidates) -> Self {
        let keys = stored.keys.into_iter().map(|(form, key)| (form, stored::restore_cells(key))).collect();
        Self { keys, share: stored.share, threshold: stored.threshold, most: stored.most }
    }

    pub fn to_stored(&self) -> stored::Candidates {
        let keys = self.keys.iter().map(|(&form, key)| (form, stored::store_cells(key))).collect();
        stored::Candidates { keys, share: self.share, threshold: self.threshold, most: self.most }
    }

    pub fn is_crowded(&self) -> bool {
        self.keys.len() > self.most
    }

    /// Keeps the keys whose `weights`, as shares of the total, still reach the share.
    pub fn prune(&mut self, weights: &[f64]) {
        while weights.iter().filter(|&&weight| weight >= self.share).count() > self.most / 2 {
            self.share *= 1.1;
        }
        let mut weights = weights.iter();
        self.keys.retain(|_, _| weights.next().is_some_and(|&weight| weight >= self.share));
    }

    /// Prunes by counters over all time, where `added` is the total without deletions.
    pub fn prune_plain(&mut self, plane: &Plane, added: u64) {
        let weight = |&form| plane.view(0).most_added(Fp::new(form)) as f64 / added.max(1) as f64;
        let weights: Vec<_> = self.keys.keys().map(weight).collect();
        self.prune(&weights);
        self.threshold = self.threshold.max((self.share * added as f64).ceil() as u64);
    }

    pub fn merge(&mut self, other: &Self) {
        self.keys.extend(other.keys.clone());
        self.share = self.share.max(other.share);
        // Each part's threshold is one more than what a key can have there, rounded up.
        self.threshold = (self.threshold.saturating_sub(1) + other.threshold.saturating_sub(1)) + 1;
    }
}

/// Spares a worker a search among the candidates for each of their many tuples.
#[derive(Clone, Default)]
pub(crate) struct Watch {
    /// For each cell of the last row, the limbs of a candidate there, or of nothing.
    residents: Vec<u64>,
    /// How those limbs were folded. A batch with other planes in use folds differently.
    folding: [Fp; 3],
    /// Whether each of those cells has reached the threshold.
    hot: Vec<u8>,
    /// A bit for each row of the batch.
    suspects: Vec<u64>,
}

/// Marks a cell without a resident. Only a key of two full limbs looks the same, and it then takes the slow way every
/// time.
const NOBODY: u64 = u64::MAX;

#[inline(always)]
fn pair(low: u32, high: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// A bit for each of up to 64 rows that is in a hot cell and not known there. Which those are is
/// unpredictable, so nothing branches on it or stores by it.
#[inline(never)]
fn find_suspects(hot: &[u8], residents: &[u64], places: &[u64], low: &[u32], high: &[u32]) -> u64 {
    let residents = &residents[..hot.len()];
    places.iter().zip(low).zip(high).rev().fold(0, |rows, ((&place, &low), &high)| {
        let is_hot = hot[cell_of(place)];
        // A cold cell's resident does not matter, and the first is always in the cache.
        let resident = residents[cell_of(place) * usize::from(is_hot)];
        let is_unknown = (resident != pair(low, high)) | (resident == NOBODY);
        rows << 1 | u64::from(is_hot & u8::from(is_unknown))
    })
}

/// Sets the flag of each cell whose wide and narrow counters together reach `threshold`, and clears the others.
#[inline(always)]
fn flag_hot_cells(backend: Backend, flags: &mut [u8], wide: &[u64], narrow: &[u32], threshold: u64) {
    backend.vectorised(
        #[inline(always)]
        move || {
            for ((flag, &wide), &narrow) in flags.iter_mut().zip(wide).zip(narrow) {
                *flag = u8::from(wide + u64::from(narrow) >= threshold);
            }
        },
    );
}

impl Watch {
    /// Keeps the heavy keys of the batch that [`Plane::add`] has just had. `added` is the total with it.
    pub fn admit(
        &mut self,
        candidates: &mut Candidates,
        plane: &mut Plane,
        scratch: &Scratch,
        keys: &Folded,
        tuples: &Tuples,
        added: u64,
    ) {
        let Some((hashing, counters)) = plane.plain() else { return };
        let width = hashing.width;
        let [(first_coefficient, low), (second_coefficient, high)] = keys.limbs;
        let folding = [keys.constant, first_coefficient, second_coefficient];
        if self.residents.is_empty() || folding != self.folding {
            self.residents.clear();
            self.residents.resize(width, NOBODY);
            self.folding = folding;
        }
        let threshold = ((candidates.share * added as f64).ceil() as u64).max(1);
        candidates.threshold = candidates.threshold.max(threshold);

        // The last row of the array rules out nearly every key of the batch.
        let (wide, narrow) = counters.row(hashing.cells() - width..hashing.cells());
        let Self { residents, hot, suspects, .. } = self;
        hot.resize(width, 0);
        flag_hot_cells(scratch.backend, hot, wide, narrow, threshold);
        suspects.clear();
        let blocks = scratch.places.chunks(64).zip(low.chunks(64)).zip(high.chunks(64));
        suspects.extend(blocks.map(|((places, low), high)| find_suspects(hot, residents, places, low, high)));

        // The few that are left must reach the threshold in every row.
        for (block, mut rows) in suspects.iter().copied().enumerate() {
            while rows != 0 {
                let row = 64 * block + rows.trailing_zeros() as usize;
                rows &= rows - 1;
                let form = keys.form(row);
                let cell = cell_of(scratch.places[row]);
                if hashing.cells_of(form).all(|cell| counters.added(cell) >= threshold) {
                    candidates.keys.entry(form.get()).or_insert_with(|| tuples.key(row));
                    residents[cell] = pair(low[row], high[row]);
                }
            }
        }

        if candidates.is_crowded() {
            candidates.prune_plain(plane, added);
            // A resident may no longer be a candidate.
            self.residents.clear();
        }
    }
}
