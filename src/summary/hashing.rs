//! The rows of a Count-Min array, each with its own secret hash a·form + b modulo p.

use super::folded::Folded;
use super::stored::{self, RowHash};
use crate::field::{Fp, Placing, Seed, bucket_of};
use crate::simd::Backend;

/// Rows that are placed at a time, so that their cells stay in the first-level cache.
pub(super) const BLOCK_ROWS: usize = 512;

#[derive(Clone, PartialEq)]
pub(crate) struct Hashing {
    pub width: usize,
    /// Empty for a single row in which each form is its own cell, and so nothing collides.
    rows: Vec<RowHash>,
}

/// One worker's buffers.
#[derive(Clone)]
pub(crate) struct Scratch {
    pub backend: Backend,
    /// A word for each key of a batch, whose high half is the key's cell.
    pub(super) places: Vec<u64>,
    /// The same for the row before the last, once a batch has been counted over all time.
    pub(super) earlier_places: Vec<u64>,
    /// A row of counters, all zero between uses.
    pub(super) sums: Vec<u64>,
}

impl Scratch {
    pub fn new(backend: Backend) -> Self {
        Self { backend, places: Vec::new(), earlier_places: Vec::new(), sums: Vec::new() }
    }
}

#[inline(always)]
pub(super) fn cell_of(place: u64) -> usize {
    (place >> 32) as usize
}

/// Adds each amount to the counter at its place. Taking four at a time unrolls the loop.
#[inline(never)]
pub(super) fn scatter<T: Copy + std::ops::AddAssign>(counters: &mut [T], places: &[u64], amounts: &[T]) {
    let (four_places, other_places) = places.as_chunks::<4>();
    let (four_amounts, other_amounts) = amounts[..places.len()].as_chunks::<4>();
    for (places, amounts) in four_places.iter().zip(four_amounts) {
        for (&place, &amount) in places.iter().zip(amounts) {
            counters[cell_of(place)] += amount;
        }
    }
    for (&place, &amount) in other_places.iter().zip(other_amounts) {
        counters[cell_of(place)] += amount;
    }
}

/// The same placing at half the cost, where the second limb counts for nothing.
fn first_limb_alone(placing: Placing<2>) -> Option<Placing<1>> {
    let Placing { constant, limbs: [first, (second_coefficient, _)], width } = placing;
    if second_coefficient == Fp::ZERO { Some(Placing { constant, limbs: [first], width }) } else { None }
}

impl Hashing {
    pub fn new(seed: &Seed, depth: usize, width: usize) -> Self {
        let mut secrets = seed.elements();
        let rows = (0..depth).map(|_| RowHash { factor: secrets.draw(), offset: secrets.draw() }).collect();
        Self { width, rows }
    }

    pub(super) fn from_stored(stored: stored::Hashing) -> Self {
        Self { width: stored.width, rows: stored.rows }
    }

    pub(super) fn to_stored(&self) -> stored::Hashing {
        stored::Hashing { width: self.width, rows: self.rows.clone() }
    }

    /// One row in which nothing collides. Every form must be below `width`.
    pub fn exact(width: usize) -> Self {
        Self { width, rows: Vec::new() }
    }

    pub fn depth(&self) -> usize {
        self.rows.len().max(1)
    }

    pub fn cells(&self) -> usize {
        self.depth().saturating_mul(self.width)
    }

    /// The share of the total by which a count may be too high, but for a chance of [`delta`](Self::delta).
    pub fn epsilon(&self) -> f64 {
        if self.rows.is_empty() { 0.0 } else { std::f64::consts::E / self.width as f64 }
    }

    pub fn delta(&self) -> f64 {
        if self.rows.is_empty() { 0.0 } else { (-(self.depth() as f64)).exp() }
    }

    /// The form's cell in each row, counted over the whole array.
    #[inline]
    pub fn cells_of(&self, form: Fp) -> impl Iterator<Item = usize> + Clone {
        (0..self.depth()).map(move |row| match self.rows.get(row) {
            Some(&RowHash { factor, offset }) => {
                row * self.width + bucket_of(factor * form + offset, self.width as u32)
            }
            None => form.get() as usize,
        })
    }

    /// Adds each amount to its key's counter within one row, and leaves the keys' cells in the high halves of `places`.
    pub(super) fn count(
        &self,
        backend: Backend,
        row: usize,
        keys: &Folded,
        places: &mut [u64],
        counters: &mut [u32],
        amounts: &[u32],
    ) {
        match self.placing(row, keys) {
            Some(both) => match first_limb_alone(both) {
                Some(first) => backend.count_rows(keys.len(), places, first, counters, amounts),
                None => backend.count_rows(keys.len(), places, both, counters, amounts),
            },
            None => {
                self.place(backend, row, keys, places);
                scatter(counters, &places[..keys.len()], amounts);
            }
        }
    }

    /// `None` if each form is its own cell.
    fn placing<'a>(&self, row: usize, keys: &Folded<'a>) -> Option<Placing<'a, 2>> {
        let &RowHash { factor, offset } = self.rows.get(row)?;
        let limbs = keys.limbs.map(|(coefficient, limbs)| (factor * coefficient, limbs));
        Some(Placing { constant: factor * keys.constant + offset, limbs, width: self.width as u32 })
    }

    /// Writes each key's cell within one row to the high halves of `places`.
    pub(super) fn place(&self, backend: Backend, row: usize, keys: &Folded, places: &mut [u64]) {
        match self.placing(row, keys) {
            Some(both) => match first_limb_alone(both) {
                Some(first) => backend.place_rows(keys.len(), places, first),
                None => backend.place_rows(keys.len(), places, both),
            },
            None => {
                let [low, _] = keys.planes();
                for (place, &cell) in places.iter_mut().zip(low) {
                    *place = u64::from(cell) << 32;
                }
            }
        }
    }
}
