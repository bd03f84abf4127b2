//! Deltoids by group testing (the survey, §6.1.1): beside each Count-Min cell, a sum for each bit of the key.

use std::collections::{BTreeMap, BTreeSet};

use crate::column::{Cell, Column, ColumnType, PLANES, Tuples};
use crate::summary::hashing::cell_of;
use crate::summary::stored::{self, KeyWord};
use crate::summary::{Amounts, Folded, Hashing, Scratch};

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Changes {
    /// For each word of the key that is in use, and each cell: the amounts of the keys with each bit set.
    sums: BTreeMap<KeyWord, Vec<[i64; 32]>>,
}

#[inline(always)]
fn add_bits(cells: &mut [[i64; 32]], places: &[u64], limbs: &[u32], amounts: Amounts) {
    for (row, (&place, &limb)) in places.iter().zip(limbs).enumerate() {
        let amount = amounts.at(row);
        for (bit, sum) in cells[cell_of(place)].iter_mut().enumerate() {
            let is_set = u64::from(limb) & (1 << bit) != 0;
            *sum = sum.wrapping_add(if is_set { amount } else { 0 });
        }
    }
}

impl Changes {
    pub fn from_stored(stored: stored::Changes) -> Self {
        Self { sums: stored.sums }
    }

    pub fn to_stored(&self) -> stored::Changes {
        stored::Changes { sums: self.sums.clone() }
    }

    pub fn fits(&self, cells: usize) -> bool {
        self.sums.values().all(|sums| sums.len() == cells)
    }

    pub fn memory(&self) -> usize {
        self.sums.values().map(|sums| size_of_val(&sums[..])).sum()
    }

    pub fn add(&mut self, hashing: &Hashing, scratch: &mut Scratch, keys: &Folded, tuples: &Tuples, amounts: Amounts) {
        scratch.places.resize(tuples.len, 0);
        for row in 0..hashing.depth() {
            hashing.place(scratch.backend, row, keys, &mut scratch.places);
            for (index, column) in tuples.key_columns().enumerate() {
                for (plane, limbs) in column.live_planes().filter(|(_, limbs)| limbs.iter().any(|&limb| limb != 0)) {
                    let word = KeyWord { column: index as u16, plane: plane as u8 };
                    let sums = self.sums.entry(word).or_insert_with(|| vec![[0; 32]; hashing.cells()]);
                    let cells = &mut sums[row * hashing.width..];
                    let places = &scratch.places[..];
                    scratch.backend.vectorised(
                        #[inline(always)]
                        move || add_bits(cells, places, limbs, amounts),
                    );
                }
            }
        }
    }

    pub fn merge(&mut self, other: &Self) {
        for (&word, theirs) in &other.sums {
            let ours = self.sums.entry(word).or_insert_with(|| vec![[0; 32]; theirs.len()]);
            for (ours, theirs) in ours.as_flattened_mut().iter_mut().zip(theirs.as_flattened()) {
                *ours += theirs;
            }
        }
    }

    /// The key that would dominate a cell's `change` since `earlier`, read bit by bit. The caller must check that the
    /// key belongs to the cell.
    pub fn suspect(
        &self,
        earlier: &Self,
        kinds: &[ColumnType],
        cell: usize,
        change: i128,
    ) -> Option<Vec<Cell<'static>>> {
        let mut limbs = vec![[0; PLANES]; kinds.len()];
        let words: BTreeSet<_> = self.sums.keys().chain(earlier.sums.keys()).collect();
        for word in words {
            let after = self.sums_at(word, cell);
            let before = earlier.sums_at(word, cell);
            // A bit is set if the keys that have it changed more than those that do not.
            let is_set = |&bit: &usize| {
                let with_bit = i128::from(after[bit] - before[bit]);
                with_bit.abs() > (change - with_bit).abs()
            };
            let limb = limbs.get_mut(usize::from(word.column))?.get_mut(usize::from(word.plane))?;
            *limb = (0..32).filter(is_set).map(|bit| 1 << bit).sum();
        }

        let mut key = Vec::new();
        for (limbs, &kind) in limbs.iter().zip(kinds) {
            let (value, is_whole) = Column::decode(kind, limbs);
            if !is_whole {
                return None;
            }
            key.push(value);
        }
        Some(key)
    }

    fn sums_at(&self, word: &KeyWord, cell: usize) -> [i64; 32] {
        self.sums.get(word).map_or([0; 32], |sums| sums[cell])
    }
}
