//! The real keys behind Count-Min's heavy counters.
//!
//! A key is kept while its estimate reaches a threshold. An estimate is never too low, so a key that
//! is not kept has less than the threshold; over several parts, less than the sum of theirs.

use std::collections::BTreeMap;
use std::hint::select_unpredictable;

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
    /// The two limbs of each row of the batch.
    pairs: Vec<u64>,
    /// The rows of the batch that may have a new candidate.
    suspects: Vec<u32>,
}

/// Marks a cell without a resident. Any limbs would do: a batch that has a key with these ignores the residents.
const NOBODY: u64 = 0xffff_ffff_9e37_79b9;

/// The wide and the narrow counters of one row of the array.
type Counters<'a> = (&'a [u64], &'a [u32]);

/// Lists the rows whose cell has reached `threshold`, and is not known to hold their key. It gives how many they are.
/// Which those are is unpredictable, so nothing branches on it.
#[inline(never)]
fn find_suspects(
    (wide, narrow): Counters,
    threshold: u64,
    residents: &[u64],
    places: &[u64],
    pairs: &[u64],
    suspects: &mut [u32],
) -> usize {
    const STEP: usize = 8;
    let narrow = &narrow[..wide.len()];
    let residents = &residents[..wide.len()];
    let is_suspect = |place: u64, pair: u64| {
        let cell = cell_of(place);
        select_unpredictable(residents[cell] == pair, 0, wide[cell] + u64::from(narrow[cell])) >= threshold
    };
    let mut count = 0;
    let steps = places.as_chunks::<STEP>().0.iter().zip(pairs.as_chunks::<STEP>().0);
    for (first, (places, pairs)) in (0..).step_by(STEP).zip(steps) {
        for row in 0..STEP {
            suspects[count] = first + row as u32;
            count += usize::from(is_suspect(places[row], pairs[row]));
        }
    }
    for row in pairs.len() / STEP * STEP..pairs.len() {
        suspects[count] = row as u32;
        count += usize::from(is_suspect(places[row], pairs[row]));
    }
    count
}

/// Moves the suspects whose cell has reached `threshold` in another row to the front, and gives how many they are.
fn sift((wide, narrow): Counters, threshold: u64, places: &[u64], suspects: &mut [u32]) -> usize {
    let mut count = 0;
    for index in 0..suspects.len() {
        let row = suspects[index];
        let cell = cell_of(places[row as usize]);
        suspects[count] = row;
        count += usize::from(wide[cell] + u64::from(narrow[cell]) >= threshold);
    }
    count
}

/// Joins each row's limbs. It gives whether any are those of [`NOBODY`].
#[inline(always)]
fn join_limbs(backend: Backend, [low, high]: [&[u32]; 2], pairs: &mut [u64]) -> bool {
    backend.vectorised(
        #[inline(always)]
        move || {
            let mut nobodies = 0_u64;
            for (pair, (&low, &high)) in pairs.iter_mut().zip(low.iter().zip(high)) {
                *pair = u64::from(high) << 32 | u64::from(low);
                nobodies += u64::from(*pair == NOBODY);
            }
            nobodies > 0
        },
    )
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
        let [(first_coefficient, _), (second_coefficient, _)] = keys.limbs;
        let folding = [keys.constant, first_coefficient, second_coefficient];
        if self.residents.is_empty() || folding != self.folding {
            self.residents.clear();
            self.residents.resize(width, NOBODY);
            self.folding = folding;
        }
        let threshold = ((candidates.share * added as f64).ceil() as u64).max(1);
        candidates.threshold = candidates.threshold.max(threshold);

        // The last row of the array rules out most keys of the batch, and the one before it most of the others.
        let Self { residents, pairs, suspects, .. } = self;
        let counters_of = |row: usize| counters.row(row * width..(row + 1) * width);
        let last = hashing.depth() - 1;
        pairs.resize(keys.len(), 0);
        suspects.resize(keys.len(), 0);
        let mut count = keys.len();
        if join_limbs(scratch.backend, keys.planes(), pairs) {
            for (row, suspect) in (0..).zip(suspects.iter_mut()) {
                *suspect = row;
            }
        } else {
            count = find_suspects(counters_of(last), threshold, residents, &scratch.places, pairs, suspects);
        }
        if last > 0 {
            count = sift(counters_of(last - 1), threshold, &scratch.earlier_places, &mut suspects[..count]);
        }

        // The few that are left must reach the threshold in every row.
        let mut admitted = None;
        for row in suspects[..count].iter().map(|&row| row as usize) {
            let key = pairs[row];
            let form = keys.form(row);
            if admitted != Some(key) && hashing.cells_of(form).all(|cell| counters.added(cell) >= threshold) {
                candidates.keys.entry(form.get()).or_insert_with(|| tuples.key(row));
                residents[cell_of(scratch.places[row])] = key;
                admitted = Some(key);
            }
        }

        if candidates.is_crowded() {
            candidates.prune_plain(plane, added);
            // A resident may no longer be a candidate.
            self.residents.clear();
        }
    }
}
