//! The real keys behind Count-Min's heavy counters.
//!
//! A key is kept while its estimate reaches a threshold. An estimate is never too low, so a key that
//! is not kept has less than the threshold; over several parts, less than the sum of theirs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::hashing::cell_of;
use super::{Folded, Plane, Scratch};
use crate::batch::{Cell, Tuples};
use crate::field::Fp;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Candidates {
    /// By their forms.
    pub keys: BTreeMap<u64, Vec<Cell<'static>>>,
    /// The share of the total at which a key is kept. It rises if collisions let too many through.
    pub share: f64,
    /// Over all time, no key that is not kept has been given this much.
    pub threshold: u64,
    most: usize,
}

impl Candidates {
    pub fn new(share: f64, most: usize) -> Self {
        Self { keys: BTreeMap::new(), share, threshold: 0, most }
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

    /// Over all time, where `added` is the total without deletions.
    pub fn prune_plain(&mut self, plane: &Plane, added: u64) {
        let weight = |&form| plane.view(0).most_added(Fp::new(form)) as f64 / added.max(1) as f64;
        self.prune(&self.keys.keys().map(weight).collect::<Vec<_>>());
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
    suspects: Vec<u32>,
}

impl Watch {
    /// Follows [`Plane::add`] for the same batch. `added` is the total with it.
    pub fn admit(
        &mut self,
        candidates: &mut Candidates,
        plane: &mut Plane,
        scratch: &Scratch,
        (keys, tuples): (&Folded, &Tuples),
        added: u64,
    ) {
        /// Only a key of two full limbs has these, and it then takes the slow way every time.
        const NOBODY: u64 = u64::MAX;
        let Some((hashing, counters)) = plane.plain() else { return };
        let (width, folding) = (hashing.width, [keys.constant, keys.limbs[0].0, keys.limbs[1].0]);
        if self.residents.is_empty() || folding != self.folding {
            self.residents.clear();
            self.residents.resize(width, NOBODY);
            self.folding = folding;
        }
        let threshold = ((candidates.share * added as f64).ceil() as u64).max(1);
        candidates.threshold = candidates.threshold.max(threshold);
        let (wide, narrow) = counters.row(hashing.cells() - width..hashing.cells());
        let (wide, narrow, residents) = (&wide[..width], &narrow[..width], &mut self.residents[..width]);
        let pair = |(&low, &high): (&u32, &u32)| u64::from(high) << 32 | u64::from(low);
        let limbs = keys.limbs[0].1.iter().zip(keys.limbs[1].1).map(pair);
        self.suspects.resize(keys.len() + 1, 0);
        let (suspects, mut count) = (&mut self.suspects[..], 0);
        for (row, (&place, limbs)) in scratch.places.iter().zip(limbs).enumerate() {
            let cell = cell_of(place);
            suspects[count] = row as u32;
            count += usize::from(
                (wide[cell] + u64::from(narrow[cell]) >= threshold) & ((residents[cell] != limbs) | (limbs == NOBODY)),
            );
        }
        for row in suspects[..count].iter().map(|&row| row as usize) {
            let (form, limbs) = (keys.form(row), pair((&keys.limbs[0].1[row], &keys.limbs[1].1[row])));
            if hashing.cells_of(form).all(|cell| counters.added(cell) >= threshold) {
                candidates.keys.entry(form.get()).or_insert_with(|| tuples.key(row));
                residents[cell_of(scratch.places[row])] = limbs;
            }
        }
        if candidates.is_crowded() {
            candidates.prune_plain(plane, added);
            self.forget();
        }
    }

    /// Must follow any pruning.
    pub fn forget(&mut self) {
        self.residents.clear();
    }
}
