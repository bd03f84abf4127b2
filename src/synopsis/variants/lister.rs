//! Filling the tables that give back the keys and values of the groups that differ.
//!
//! The peelable table weighs each limb of a key by the row's weight, so a cell that holds one group
//! gives the limb by a division. PIRS^γ* (§5.2) keeps a synopsis for each bit of the key instead.

use super::placing::{Peeling, locating_cells, peeling_cells};
use super::secrets::{Block, Secrets, invert_all};
use crate::column::{Form, Tuples};
use crate::field::Fp;
use crate::simd::Backend;
use crate::synopsis::Grid;
use crate::synopsis::cells::{Addends, BLOCK_ROWS, Cells, Word};
use crate::synopsis::levels::{self, GAUGE};
use crate::synopsis::long_texts::{Recovery, piece_of};

/// Each row's cells, the factor of its checksum, and its bucket in the gauge.
#[inline(always)]
fn place_all(
    width: u32,
    places: &[u64],
    targets: &mut [[u32; BLOCK_ROWS]; 4],
    factors: &mut [u64],
    gauged: &mut [u32; BLOCK_ROWS],
) {
    for row in 0..BLOCK_ROWS.min(places.len()).min(factors.len()) {
        let Peeling { cells, hash } = peeling_cells(width, Fp::new(places[row]));
        [targets[0][row], targets[1][row], targets[2][row], targets[3][row]] = cells;
        factors[row] = hash >> 3;
        gauged[row] = levels::place(&GAUGE, hash) as u32;
    }
}

/// One worker's way into one table.
#[derive(Clone, Default)]
pub(crate) struct Lister {
    recovery: Recovery,
    addends: Addends,
    factors: Vec<u64>,
    products: Vec<u64>,
    scratch: Vec<u64>,
    /// What is still to be added to the gauge, unreduced.
    gauge: Vec<u128>,
}

impl Lister {
    pub fn new(recovery: Recovery) -> Self {
        Self { recovery, ..Self::default() }
    }

    /// Weighs the digest of each column's tails, and the pieces of them that are to be recovered.
    fn set_long_texts(
        &mut self,
        table: &mut Cells,
        cells: usize,
        placing: &mut Form,
        tuples: &Tuples,
        block: &Block,
        weights: &[u64],
    ) {
        if self.recovery == Recovery::Heads {
            return;
        }
        for (index, column) in tuples.key_columns().enumerate() {
            let tails = || column.tails(block.rows.clone());
            let Some(longest) = tails().map(|(row, _)| column.text(row).len()).max() else { continue };
            let mut set = |word: Word, value_of: &mut dyn FnMut(&[u8]) -> Fp| {
                self.products.clear();
                self.products.resize(block.rows.len(), 0);
                for (row, tail) in tails() {
                    let row = row - block.rows.start;
                    self.products[row] = (value_of(tail) * Fp::new(weights[row])).get();
                }
                self.addends.set(table, cells, word, self.products.iter().copied());
            };
            set(Word::Digest(index as u16), &mut |tail| placing.tail_term(index, tail));
            for piece in 0..self.recovery.pieces_of(longest) {
                set(Word::Piece(index as u16, piece as u16), &mut |tail| Fp::new(piece_of(tail, piece)));
            }
        }
    }

    /// Weighs what the tails of long texts add to a form, so that they need not be recovered.
    fn set_tails(
        &mut self,
        table: &mut Cells,
        cells: usize,
        (word, form): (Word, &mut Form),
        tuples: &Tuples,
        block: &Block,
        weights: &[u64],
    ) {
        self.products.clear();
        for (index, column) in tuples.key_columns().enumerate() {
            for (row, tail) in column.tails(block.rows.clone()) {
                self.products.resize(block.rows.len(), 0);
                let row = row - block.rows.start;
                self.products[row] =
                    (Fp::new(self.products[row]) + form.tail_term(index, tail) * Fp::new(weights[row])).get();
            }
        }
        if !self.products.is_empty() {
            self.addends.set(table, cells, word, self.products.iter().copied());
        }
    }

    pub fn add_peelable(
        &mut self,
        backend: Backend,
        grid: &Grid,
        secrets: &mut Secrets,
        tuples: &Tuples,
        block: &Block,
        table: &mut Cells,
    ) {
        let rows = block.rows.len();
        let cells = grid.cells();
        self.addends.targets.resize(4, [0; BLOCK_ROWS]);
        self.products.resize(rows, 0);
        let mut gauged = [0; BLOCK_ROWS];
        let targets = &mut self.addends.targets.as_chunks_mut().0[0];
        backend.vectorised(
            #[inline(always)]
            || place_all(grid.buckets as u32, &block.places, targets, &mut self.products, &mut gauged),
        );
        backend.multiply_rows(rows, &mut self.products, &block.weights);
        self.addends.set(table, cells, Word::Check, self.products.iter().copied());
        self.gauge.resize(GAUGE.cells(), 0);
        let gauge = &mut self.gauge[..GAUGE.cells()];
        for (&cell, &check) in gauged.iter().zip(&self.products) {
            gauge[cell as usize % GAUGE.cells()] += u128::from(check);
        }
        for (aggregate, values) in block.values.iter().enumerate().filter(|(_, values)| !values.is_empty()) {
            self.addends.set(table, cells, Word::Value(aggregate as u16), values.iter().copied());
        }
        for (index, column) in tuples.key_columns().enumerate() {
            for (plane, limbs) in column.live_planes() {
                backend.scale_rows(rows, &mut self.products, &block.weights, &limbs[block.rows.clone()]);
                self.addends.set(table, cells, Word::Limb(index as u16, plane as u8), self.products.iter().copied());
            }
        }
        self.set_tails(table, cells, (Word::Tails(0), &mut secrets.placing), tuples, block, &block.weights);
        self.set_long_texts(table, cells, &mut secrets.placing, tuples, block, &block.weights);
        self.addends.scatter(backend, table, rows);
    }

    pub fn flush(&mut self, gauge: &mut [Fp]) {
        for (cell, sum) in gauge.iter_mut().zip(self.gauge.drain(..)) {
            *cell += Fp::from_wide(sum);
        }
    }

    /// The synopses are linear, so the one for a clear bit is the bucket's less the one for a set bit.
    pub fn add_bits(
        &mut self,
        backend: Backend,
        grid: &Grid,
        secrets: &mut Secrets,
        tuples: &Tuples,
        block: &Block,
        table: &mut Cells,
    ) {
        let rows = block.rows.len();
        let cells = grid.cells();
        self.addends.targets.resize(grid.layers as usize, [0; BLOCK_ROWS]);
        for (row, &place) in block.places.iter().enumerate() {
            for (layer, cell) in self.addends.targets.iter_mut().zip(locating_cells(grid, secrets, Fp::new(place))) {
                layer[row] = cell;
            }
        }
        let mut terms = std::mem::take(&mut self.factors);
        terms.clone_from(&block.terms);
        invert_all(backend, &mut terms, &mut self.scratch);
        for (aggregate, values) in block.values.iter().enumerate().filter(|(_, values)| !values.is_empty()) {
            self.products.clone_from(values);
            backend.multiply_rows(rows, &mut self.products, &terms);
            self.addends.set(table, cells, Word::Value(aggregate as u16), self.products.iter().copied());
        }
        backend.multiply_rows(rows, &mut terms, &block.weights);
        for (index, column) in tuples.key_columns().enumerate() {
            for (plane, limbs) in column.live_planes() {
                let limbs = &limbs[block.rows.clone()];
                let used = limbs.iter().fold(0, |used, limb| used | limb);
                for bit in (0..32).filter(|bit| used >> bit & 1 == 1) {
                    let chosen = limbs.iter().zip(&terms).map(|(limb, &term)| u64::from(limb >> bit & 1) * term);
                    self.addends.set(table, cells, Word::Bit(index as u16, plane as u8, bit), chosen);
                }
            }
        }
        self.set_tails(table, cells, (Word::Tails(0), &mut secrets.placing), tuples, block, &terms);
        self.set_tails(table, cells, (Word::Tails(1), &mut secrets.term), tuples, block, &terms);
        self.set_long_texts(table, cells, &mut secrets.placing, tuples, block, &terms);
        self.addends.scatter(backend, table, rows);
        self.factors = terms;
    }
}
