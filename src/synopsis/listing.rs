//! Tables that give back the keys and values of the groups that differ.
//!
//! The peelable table weighs each limb of a key by the row's weight, so a cell that holds one group
//! gives the limb by a division. PIRS^γ* (§5.2) keeps a synopsis for each bit of the key instead.

use std::collections::BTreeMap;

use super::Layout;
use super::cells::{Addends, Cells, Sums, Word};
use super::grid::Grid;
use super::levels::{self, Count, GAUGE};
use super::long_texts::{Cut, Digest, PIECE_BYTES, Recovery, piece_of};
use super::secrets::{BLOCK_ROWS, Block, Secrets, bucket, invert_all};
use crate::column::{Cell, Column, Form, PLANES, Tuples};
use crate::field::{Fp, mix};
use crate::simd::Backend;

/// A group's cell in each of the four layers, and a hash whose top 61 bits weigh its checksum.
#[inline(always)]
fn peeling_cells(width: u32, place: Fp) -> ([u32; 4], u64) {
    let first = mix(place.get());
    let second = mix(first);
    let cell = |layer: u32, half: u64| {
        layer.wrapping_mul(width).wrapping_add((((half & 0xffff_ffff) * u64::from(width)) >> 32) as u32)
    };
    ([cell(0, first), cell(1, first >> 32), cell(2, second), cell(3, second >> 32)], first ^ second.rotate_left(16))
}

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
        let (cells, hash) = peeling_cells(width, Fp::new(places[row]));
        [targets[0][row], targets[1][row], targets[2][row], targets[3][row]] = cells;
        (factors[row], gauged[row]) = (hash >> 3, levels::place(&GAUGE, hash) as u32);
    }
}

fn locating_cells(grid: &Grid, secrets: &Secrets, place: Fp) -> impl Iterator<Item = u32> {
    (0..grid.layers as usize)
        .map(move |layer| (layer * grid.buckets as usize + bucket(secrets.hash(layer, place), grid.buckets)) as u32)
}

#[derive(Clone, Default)]
pub(super) struct Lister {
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
        let (rows, cells) = (block.rows.len(), grid.cells());
        self.addends.targets.resize(4, [0; BLOCK_ROWS]);
        self.products.resize(rows, 0);
        let (mut gauged, targets) = ([0; BLOCK_ROWS], &mut self.addends.targets.as_chunks_mut().0[0]);
        backend.vectorised(
            #[inline(always)]
            || place_all(grid.buckets as u32, &block.places, targets, &mut self.products, &mut gauged),
        );
        backend.multiply_rows(rows, &mut self.products, &block.weights);
        self.addends.set(table, cells, Word::Check, self.products.iter().copied());
        self.gauge.resize(GAUGE.cells(), 0);
        let gauge = &mut self.gauge[..GAUGE.cells()];
        gauged
            .iter()
            .zip(&self.products)
            .for_each(|(&cell, &check)| gauge[cell as usize % GAUGE.cells()] += u128::from(check));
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
        gauge.iter_mut().zip(self.gauge.drain(..)).for_each(|(cell, sum)| *cell += Fp::from_wide(sum));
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
        let (rows, cells) = (block.rows.len(), grid.cells());
        self.addends.targets.resize(grid.layers as usize, [0; BLOCK_ROWS]);
        for (row, &place) in block.places.iter().enumerate() {
            self.addends
                .targets
                .iter_mut()
                .zip(locating_cells(grid, secrets, Fp::new(place)))
                .for_each(|(layer, cell)| layer[row] = cell);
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

/// One group in which two vectors differ.
#[derive(Clone, Debug)]
pub(crate) struct Difference {
    pub key: Vec<Cell<'static>>,
    /// The texts of which it has only the start.
    pub cuts: Vec<Cut>,
    /// The key's placing form.
    pub place: Fp,
    /// The first vector's aggregates less the second's.
    pub deltas: Vec<Fp>,
}

#[derive(Default)]
pub(crate) struct Listing {
    pub groups: Vec<Difference>,
    /// Whether the groups account for the whole difference.
    pub complete: bool,
    pub estimate: Option<Count>,
}

/// Reads single groups out of the difference of two tables.
struct Decoder<'a> {
    layout: &'a Layout,
    secrets: &'a Secrets,
    sums: Sums,
}

type Limbs = Vec<[u32; PLANES]>;

impl Decoder<'_> {
    fn get(&self, word: Word, cell: usize) -> Fp {
        self.sums.get(&word).map_or(Fp::ZERO, |values| values[cell])
    }

    /// The aggregates and the flag.
    fn values(&self, cell: usize) -> impl Iterator<Item = Fp> {
        (0..=self.layout.aggregates).map(move |aggregate| self.get(Word::Value(aggregate as u16), cell))
    }

    /// The cell's weight, and its key's limbs if they look like a single group's.
    fn limbs(&self, cell: usize) -> Option<(Fp, Fp, Limbs)> {
        let weight = Some(self.secrets.combine(self.values(cell))).filter(|&weight| weight != Fp::ZERO)?;
        let (inverse, mut limbs) = (weight.inverse(), vec![[0; PLANES]; self.layout.keys.len()]);
        for (&word, values) in &self.sums {
            let (column, plane, bits) = match word {
                Word::Limb(column, plane) => (column, plane, u32::try_from((values[cell] * inverse).get()).ok()?),
                Word::Bit(column, plane, bit) if values[cell] == weight => {
                    (column, plane, 1_u32.checked_shl(bit.into())?)
                }
                Word::Bit(..) if values[cell] != Fp::ZERO => return None,
                _ => continue,
            };
            *limbs.get_mut(usize::from(column))?.get_mut(usize::from(plane))? |= bits;
        }
        Some((weight, inverse, limbs))
    }

    /// The key of the group that a cell holds alone. `inverse` is that of the cell's weight.
    fn key(&self, cell: usize, inverse: Fp, limbs: &Limbs) -> (Vec<Cell<'static>>, Vec<Cut>) {
        let recovery = self.layout.extras.recovery;
        let unweighted = |word: Word| self.get(word, cell) * inverse;
        let mut key = Vec::new();
        let mut cuts = Vec::new();
        for (column, (limbs, &kind)) in limbs.iter().zip(&self.layout.keys).enumerate() {
            let mut value = Column::decode(kind, limbs).0;
            let length = Column::text_length(limbs);
            if let Cell::Text(text) = &mut value {
                let text = text.to_mut();
                for piece in 0..recovery.pieces_of(length) {
                    let number = unweighted(Word::Piece(column as u16, piece as u16)).get();
                    text.extend_from_slice(&number.to_le_bytes()[..PIECE_BYTES]);
                }
                text.truncate(length.min(recovery.bytes()));
            }
            if length > recovery.bytes() {
                let word = if recovery == Recovery::Heads { Word::Tails(0) } else { Word::Digest(column as u16) };
                cuts.push(Cut { column, length, digest: Digest::of(unweighted(word)) });
            }
            key.push(value);
        }
        (key, cuts)
    }

    fn difference(&self, cell: usize, inverse: Fp, limbs: &Limbs, place: Fp, factor: Fp) -> Difference {
        let (key, cuts) = self.key(cell, inverse, limbs);
        let deltas = self.values(cell).take(self.layout.aggregates).map(|value| value * factor).collect();
        Difference { key, cuts, place, deltas }
    }

    /// Takes what `cell` holds out of each of `cells`, which include it.
    fn remove(&mut self, cell: usize, cells: &[u32]) {
        for values in self.sums.values_mut() {
            let amount = values[cell];
            cells.iter().for_each(|&other| values[other as usize] -= amount);
        }
    }

    /// `single` gives the group that a cell holds alone, and all that group's cells.
    fn peel(mut self, cells: usize, single: impl Fn(&Self, usize) -> Option<(Difference, Vec<u32>)>) -> Listing {
        let (mut found, mut queue) = (BTreeMap::new(), Vec::from_iter(0..cells as u32));
        while let Some(cell) = queue.pop() {
            if let Some((difference, own)) = single(&self, cell as usize).filter(|(_, own)| own.contains(&cell)) {
                if found.insert(difference.place.get(), difference).is_some() {
                    return Listing::default();
                }
                self.remove(cell as usize, &own);
                queue.extend(own);
            }
        }
        let complete = self.sums.values().flatten().all(|&value| value == Fp::ZERO);
        Listing { groups: found.into_values().collect(), complete, estimate: None }
    }
}

pub(super) fn peel(layout: &Layout, secrets: &Secrets, grid: &Grid, sums: Sums, gauges: [&[Fp]; 2]) -> Listing {
    let listing = Decoder { layout, secrets, sums }.peel(grid.cells(), |table, cell| {
        let (weight, inverse, limbs) = table.limbs(cell)?;
        let place = secrets.placing.of_limbs(&limbs) + table.get(Word::Tails(0), cell) * inverse;
        let (cells, hash) = peeling_cells(grid.buckets as u32, place);
        (table.get(Word::Check, cell) == weight * Fp::new(hash >> 3))
            .then(|| (table.difference(cell, inverse, &limbs, place, Fp::ONE), cells.into()))
    });
    let wrong = gauges[0].iter().zip(gauges[1]).map(|(ours, theirs)| ours != theirs);
    Listing { estimate: (!listing.complete).then(|| levels::count(&GAUGE, wrong)), ..listing }
}

/// A group's value is its bucket's times its term, as the paper gets it from PIRS-2 by a division.
pub(super) fn locate(layout: &Layout, secrets: &Secrets, grid: &Grid, sums: Sums) -> Listing {
    Decoder { layout, secrets, sums }.peel(grid.cells(), |table, cell| {
        let (_, inverse, limbs) = table.limbs(cell)?;
        let form = |form: &Form, which| form.of_limbs(&limbs) + table.get(Word::Tails(which), cell) * inverse;
        let (place, term) = (form(&secrets.placing, 0), Fp::new(form(&secrets.term, 1).get().max(1)));
        Some((table.difference(cell, inverse, &limbs, place, term), locating_cells(grid, secrets, place).collect()))
    })
}
