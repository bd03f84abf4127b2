//! PIRS-2's term α·Π α_j^(byte j of the key).
//!
//! One secret for each byte, and not for each limb, keeps the degree at 255 a byte and makes each
//! power one table lookup.

use std::ops::Range;

use crate::column::{PLANES, Tuples};
use crate::field::{Elements, Fp, Seed};
use crate::simd::Backend;

/// Bytes further into a key than this have no table, so a very long text cannot exhaust memory.
const TABLED_BYTES: usize = 4 * PLANES + 256;

#[derive(Clone)]
pub(crate) struct Monomial {
    leading: Fp,
    columns: Vec<Bases>,
    factors: Vec<u64>,
}

/// The secrets of one key column, by byte position: four for each plane, then the tail.
#[derive(Clone)]
struct Bases {
    source: Elements,
    drawn: Vec<Fp>,
    tables: Vec<Option<Box<[u64; 256]>>>,
}

impl Bases {
    fn base(&mut self, position: usize) -> Fp {
        while self.drawn.len() <= position {
            self.drawn.push(self.source.draw());
        }
        self.drawn[position]
    }

    fn table(&mut self, position: usize) -> &[u64; 256] {
        let base = self.base(position);
        self.tables[position].get_or_insert_with(|| {
            let mut powers = Box::new([0; 256]);
            let mut next = Fp::ONE;
            for power in powers.iter_mut() {
                *power = next.get();
                next *= base;
            }
            powers
        })
    }
}

impl Monomial {
    pub fn new(seed: &Seed, key_columns: usize) -> Self {
        let column = |index| Bases {
            source: seed.numbered("column", index).elements(),
            drawn: Vec::new(),
            tables: vec![None; TABLED_BYTES],
        };
        Self {
            leading: seed.child("constant", "").elements().draw(),
            columns: (0..key_columns).map(column).collect(),
            factors: Vec::new(),
        }
    }

    pub fn leading(&self) -> Fp {
        self.leading
    }

    /// The powers 0 to 255 of the secret for one byte of a plane.
    pub fn powers(&mut self, column: usize, plane: usize, byte: usize) -> &[u64; 256] {
        self.columns[column].table(4 * plane + byte)
    }

    /// What the tail of a long text multiplies the term by.
    pub fn tail_factor(&mut self, column: usize, tail: &[u8]) -> Fp {
        let bases = &mut self.columns[column];
        let power = |(position, &byte): (usize, &u8)| {
            if position < TABLED_BYTES {
                Fp::new(bases.table(position)[usize::from(byte)])
            } else {
                bases.base(position).pow(byte.into())
            }
        };
        (4 * PLANES..).zip(tail).map(power).product()
    }

    /// Writes the loose term of each of `rows` to `terms`.
    pub fn apply(&mut self, backend: Backend, tuples: &Tuples, rows: Range<usize>, terms: &mut [u64]) {
        let mut factors = std::mem::take(&mut self.factors);
        terms.fill(self.leading().get());
        for (index, column) in tuples.key_columns().enumerate() {
            for (plane, limbs) in column.live_planes() {
                let limbs = &limbs[rows.clone()];
                let used = limbs.iter().fold(0, |used, limb| used | limb).to_le_bytes();
                for byte in (0..4).filter(|&byte| used[byte] != 0) {
                    let powers = self.powers(index, plane, byte);
                    factors.clear();
                    factors.extend(limbs.iter().map(|limb| powers[usize::from((limb >> (8 * byte)) as u8)]));
                    backend.multiply_rows(rows.len(), terms, &factors);
                }
            }
            for (row, tail) in column.tails(rows.clone()) {
                let term = &mut terms[row - rows.start];
                *term = (Fp::new(*term) * self.tail_factor(index, tail)).get();
            }
        }
        self.factors = factors;
    }
}
