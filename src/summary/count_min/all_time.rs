//! Count-Min's counters over all time (the survey, §5.2.3).

use std::ops::Range;

use crate::summary::hashing::{BLOCK_ROWS, cell_of, scatter};
use crate::summary::{Amounts, Folded, Hashing, Scratch, stored};

/// The caller keeps the sum of absolute amounts below 2^60, so no counter wraps.
#[derive(Clone)]
pub(crate) struct CountMin {
    added: Vec<u64>,
    /// Deletions are counted apart, so that bounds hold even where a count goes below zero. Empty without any.
    removed: Vec<u64>,
    /// Recent additions. At half the size, twice as much of a row stays in the cache.
    narrow: Vec<u32>,
    /// The most that any narrow counter can hold by now.
    narrow_total: u64,
}

impl CountMin {
    pub fn new(cells: usize) -> Self {
        Self { added: vec![0; cells], removed: Vec::new(), narrow: Vec::new(), narrow_total: 0 }
    }

    pub fn from_stored(stored: stored::AllTime) -> Self {
        Self { added: stored.added, removed: stored.removed, narrow: Vec::new(), narrow_total: 0 }
    }

    pub fn to_stored(&self) -> stored::AllTime {
        let added = (0..self.added.len()).map(|cell| self.added(cell)).collect();
        stored::AllTime { added, removed: self.removed.clone() }
    }

    pub fn fits(&self, cells: usize) -> bool {
        self.added.len() == cells && (self.removed.is_empty() || self.removed.len() == cells)
    }

    #[inline]
    pub fn added(&self, cell: usize) -> u64 {
        self.added[cell] + u64::from(self.narrow.get(cell).copied().unwrap_or(0))
    }

    pub fn removed(&self, cell: usize) -> u64 {
        self.removed.get(cell).copied().unwrap_or(0)
    }

    /// The wide and the narrow counters of one row, once something has been added.
    pub(super) fn row(&self, cells: Range<usize>) -> (&[u64], &[u32]) {
        (&self.added[cells.clone()], &self.narrow[cells])
    }

    /// Empties the narrow counters into the wide ones.
    pub fn settle(&mut self) {
        for (wide, narrow) in self.added.iter_mut().zip(&mut self.narrow) {
            *wide += u64::from(std::mem::take(narrow));
        }
        self.narrow_total = 0;
    }

    /// One row at a time over the whole batch, so that rows do not evict each other. `total` is what
    /// the amounts add. The places in the last two rows are left in `scratch`.
    pub fn add(&mut self, hashing: &Hashing, scratch: &mut Scratch, keys: &Folded, amounts: Amounts, total: u128) {
        let fits_narrow = total <= u32::MAX.into() && !matches!(amounts, Amounts::Signed(_));
        self.narrow.resize(self.added.len(), 0);
        if fits_narrow {
            if self.narrow_total + total as u64 > u32::MAX.into() {
                self.settle();
            }
            self.narrow_total += total as u64;
        }
        // Signed amounts of which none is negative can go straight into the wide counters.
        let wide: Option<&[u64]> = match amounts {
            Amounts::Signed(amounts) if amounts.iter().fold(0, |signs, amount| signs | amount) >= 0 => {
                Some(bytemuck::cast_slice(amounts))
            }
            _ => None,
        };

        scratch.places.resize(keys.len().max(BLOCK_ROWS), 0);
        scratch.earlier_places.resize(scratch.places.len(), 0);
        for row in 0..hashing.depth() {
            let is_kept = row + 2 >= hashing.depth();
            let all_places = if row + 2 == hashing.depth() { &mut scratch.earlier_places } else { &mut scratch.places };
            let cells = row * hashing.width..(row + 1) * hashing.width;
            for start in (0..keys.len()).step_by(BLOCK_ROWS) {
                let rows = start..keys.len().min(start + BLOCK_ROWS);
                let places = &mut all_places[if is_kept { start } else { 0 }..][..rows.len()];
                let keys = keys.slice(rows.clone());
                let narrow = match amounts {
                    Amounts::Ones if fits_narrow => Some(&[1; BLOCK_ROWS][..]),
                    Amounts::Narrow(amounts) if fits_narrow => Some(&amounts[rows.clone()]),
                    _ => None,
                };
                if let Some(narrow) = narrow {
                    hashing.count(scratch.backend, row, &keys, places, &mut self.narrow[cells.clone()], narrow);
                    continue;
                }
                hashing.place(scratch.backend, row, &keys, places);
                match wide {
                    Some(amounts) => scatter(&mut self.added[cells.clone()], places, &amounts[rows]),
                    None => {
                        for (row, &place) in rows.zip(&*places) {
                            self.add_wide(cells.start + cell_of(place), amounts.at(row));
                        }
                    }
                }
            }
        }
    }

    #[inline]
    fn add_wide(&mut self, cell: usize, amount: i64) {
        if amount < 0 && self.removed.is_empty() {
            self.removed.resize(self.added.len(), 0);
        }
        let counters = if amount < 0 { &mut self.removed } else { &mut self.added };
        counters[cell] += amount.unsigned_abs();
    }

    pub fn merge(&mut self, other: &Self) {
        for (cell, ours) in self.added.iter_mut().enumerate() {
            *ours += other.added(cell);
        }
        self.removed.resize(self.removed.len().max(other.removed.len()), 0);
        for (ours, theirs) in self.removed.iter_mut().zip(&other.removed) {
            *ours += theirs;
        }
    }
}

impl PartialEq for CountMin {
    fn eq(&self, other: &Self) -> bool {
        let is_same = |cell| self.added(cell) == other.added(cell) && self.removed(cell) == other.removed(cell);
        self.added.len() == other.added.len() && (0..self.added.len()).all(is_same)
    }
}
