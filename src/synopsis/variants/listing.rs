//! Reading the groups that differ out of the difference of two tables.
//!
//! A cell that holds one group alone gives its key and values. Taking that group out of its other cells may leave
//! another alone, and so on. The list is complete if nothing is left.

use std::collections::BTreeMap;

use super::placing::{Peeling, locating_cells, peeling_cells};
use super::secrets::Secrets;
use crate::column::{Cell, Column, Form, PLANES};
use crate::field::Fp;
use crate::synopsis::cells::{Sums, Word};
use crate::synopsis::levels::{self, Count, GAUGE};
use crate::synopsis::long_texts::{Cut, Digest, PIECE_BYTES, Recovery};
use crate::synopsis::{Grid, Layout};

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

/// What a cell holds, if it looks like a single group.
struct Single {
    cell: usize,
    weight: Fp,
    /// The inverse of the weight.
    inverse: Fp,
    /// The planes of each key column.
    limbs: Vec<[u32; PLANES]>,
}

/// A group that has been read, and its cell in every layer.
struct Found {
    difference: Difference,
    cells: Vec<u32>,
}

impl Decoder<'_> {
    fn get(&self, word: Word, cell: usize) -> Fp {
        self.sums.get(&word).map_or(Fp::ZERO, |values| values[cell])
    }

    /// The aggregates and the flag.
    fn values(&self, cell: usize) -> impl Iterator<Item = Fp> {
        (0..=self.layout.aggregates).map(move |aggregate| self.get(Word::Value(aggregate as u16), cell))
    }

    /// `None` unless the cell's sums, divided by its weight, could be the limbs of a key.
    fn single(&self, cell: usize) -> Option<Single> {
        let weight = self.secrets.combine(self.values(cell));
        if weight == Fp::ZERO {
            return None;
        }
        let inverse = weight.inverse();
        let mut limbs = vec![[0; PLANES]; self.layout.keys.len()];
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
        Some(Single { cell, weight, inverse, limbs })
    }

    /// The value of a form at the group's key, whose tails are summed under `Word::Tails(tails)`.
    fn form_of(&self, single: &Single, form: &Form, tails: u8) -> Fp {
        form.of_limbs(&single.limbs) + self.get(Word::Tails(tails), single.cell) * single.inverse
    }

    /// The key of the group that a cell holds alone, and the texts of which it has only the start.
    fn key(&self, single: &Single) -> (Vec<Cell<'static>>, Vec<Cut>) {
        let recovery = self.layout.extras.recovery;
        let unweighted = |word: Word| self.get(word, single.cell) * single.inverse;
        let mut key = Vec::new();
        let mut cuts = Vec::new();
        for (column, (limbs, &kind)) in single.limbs.iter().zip(&self.layout.keys).enumerate() {
            let (mut value, _) = Column::decode(kind, limbs);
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

    /// The cell's values times `factor` are the group's.
    fn difference(&self, single: &Single, place: Fp, factor: Fp) -> Difference {
        let (key, cuts) = self.key(single);
        let deltas = self.values(single.cell).take(self.layout.aggregates).map(|value| value * factor).collect();
        Difference { key, cuts, place, deltas }
    }

    /// Takes what `cell` holds out of each of `cells`, which include it.
    fn remove(&mut self, cell: usize, cells: &[u32]) {
        for values in self.sums.values_mut() {
            let amount = values[cell];
            for &other in cells.iter() {
                values[other as usize] -= amount;
            }
        }
    }

    /// `identify` gives the group that a cell seems to hold alone, unless it can tell that it does not.
    fn peel(mut self, cells: usize, identify: impl Fn(&Self, &Single) -> Option<Found>) -> Listing {
        let mut groups = BTreeMap::new();
        let mut queue = Vec::from_iter(0..cells as u32);
        while let Some(cell) = queue.pop() {
            if let Some(single) = self.single(cell as usize)
                && let Some(found) = identify(&self, &single)
                && found.cells.contains(&cell)
            {
                // A group that comes twice was never alone in its cell, and nothing that was read can be trusted.
                if groups.insert(found.difference.place.get(), found.difference).is_some() {
                    return Listing::default();
                }
                self.remove(single.cell, &found.cells);
                queue.extend(found.cells);
            }
        }
        let complete = self.sums.values().flatten().all(|&value| value == Fp::ZERO);
        Listing { groups: groups.into_values().collect(), complete, estimate: None }
    }
}

/// Reads the peelable table. Where that is too full, the two `gauges` tell about how many groups differ.
pub(crate) fn peel(layout: &Layout, secrets: &Secrets, grid: &Grid, sums: Sums, gauges: [&[Fp]; 2]) -> Listing {
    let mut listing = Decoder { layout, secrets, sums }.peel(grid.cells(), |table, single| {
        let place = table.form_of(single, &secrets.placing, 0);
        let Peeling { cells, hash } = peeling_cells(grid.buckets as u32, place);
        if table.get(Word::Check, single.cell) != single.weight * Fp::new(hash >> 3) {
            return None;
        }
        Some(Found { difference: table.difference(single, place, Fp::ONE), cells: cells.into() })
    });
    if !listing.complete {
        let wrong = gauges[0].iter().zip(gauges[1]).map(|(ours, theirs)| ours != theirs);
        listing.estimate = Some(levels::count(&GAUGE, wrong));
    }
    listing
}

/// Reads the locating table. A group's value is its bucket's times its term, as the paper gets it from PIRS-2 by a
/// division.
pub(crate) fn locate(layout: &Layout, secrets: &Secrets, grid: &Grid, sums: Sums) -> Listing {
    Decoder { layout, secrets, sums }.peel(grid.cells(), |table, single| {
        let place = table.form_of(single, &secrets.placing, 0);
        // A term of zero counted as 1 when the table was filled.
        let term = Fp::new(table.form_of(single, &secrets.term, 1).get().max(1));
        let cells = locating_cells(grid, secrets, place).collect();
        Some(Found { difference: table.difference(single, place, term), cells })
    })
}
