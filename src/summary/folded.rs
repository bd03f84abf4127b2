//! A batch as a sketch takes it: each key as two limbs of a linear form, and a signed amount.

use std::ops::Range;

use crate::column::{Batch, Cell, Column, ColumnType, Form, LOW, MARK, NEGATIVE, Slot, Tuples};
use crate::field::{Forms, Fp, Seed};
use crate::simd::Backend;

/// The keys of a batch, each as one field element, its form: constant + Σ coefficient·limb.
#[derive(Clone, Copy)]
pub(crate) struct Folded<'a> {
    pub constant: Fp,
    /// Two coefficients, each with its limb of every row.
    pub limbs: [(Fp, &'a [u32]); 2],
}

impl<'a> Folded<'a> {
    /// From the low and the high halves of forms.
    pub fn halves(low: &'a [u32], high: &'a [u32]) -> Self {
        Self { constant: Fp::ZERO, limbs: [(Fp::ONE, low), (Fp::new(1 << 32), high)] }
    }

    /// The limbs without their coefficients.
    #[inline]
    pub fn planes(&self) -> [&'a [u32]; 2] {
        let [(_, first), (_, second)] = self.limbs;
        [first, second]
    }

    pub fn len(&self) -> usize {
        let [first, _] = self.planes();
        first.len()
    }

    pub fn slice(&self, rows: Range<usize>) -> Self {
        Self { limbs: self.limbs.map(|(coefficient, limbs)| (coefficient, &limbs[rows.clone()])), ..*self }
    }

    #[inline]
    pub fn form(&self, row: usize) -> Fp {
        let term = |(coefficient, limbs): (Fp, &[u32])| u128::from(coefficient.get()) * u128::from(limbs[row]);
        self.constant + Fp::from_wide(term(self.limbs[0]) + term(self.limbs[1]))
    }
}

/// The sum of some positive amounts, and the magnitude of the sum of the negative ones.
#[derive(Clone, Copy)]
pub(crate) struct Totals {
    pub added: u128,
    pub removed: u128,
}

/// What each row of a batch adds to its key.
#[derive(Clone, Copy)]
pub(crate) enum Amounts<'a> {
    Ones,
    Narrow(&'a [u32]),
    Signed(&'a [i64]),
}

impl<'a> Amounts<'a> {
    /// NULL weighs nothing. A value past 2^62 is cut short, and then fails the limit on totals.
    pub fn of(column: Option<&'a Column>, signed: &'a mut Vec<i64>) -> Self {
        match column {
            None => Self::Ones,
            Some(column) if !column.has_high_limbs() && !column.plane(MARK).contains(&NEGATIVE) => {
                Self::Narrow(column.plane(LOW))
            }
            Some(column) => {
                signed.clear();
                signed.extend((0..column.len()).map(|row| column.number(row).clamp(-1 << 62, 1 << 62) as i64));
                Self::Signed(signed)
            }
        }
    }

    #[inline]
    pub fn at(&self, row: usize) -> i64 {
        match self {
            Self::Ones => 1,
            Self::Narrow(amounts) => amounts[row].into(),
            Self::Signed(amounts) => amounts[row],
        }
    }

    /// What the first `rows` add, and what they take away.
    pub fn totals(&self, backend: Backend, rows: usize) -> Totals {
        match self {
            Self::Ones => Totals { added: rows as u128, removed: 0 },
            Self::Narrow(amounts) => {
                let mut sum: u64 = 0;
                backend.add_up(rows, &mut sum, amounts);
                Totals { added: sum.into(), removed: 0 }
            }
            Self::Signed(amounts) => {
                let side = |sign: i64| amounts[..rows].iter().map(|&amount| (sign * amount).max(0) as u128).sum();
                Totals { added: side(1), removed: side(-1) }
            }
        }
    }
}

/// Folds keys with one secret form.
#[derive(Clone)]
pub(crate) struct Folder {
    form: Form,
    backend: Backend,
    kinds: Vec<ColumnType>,
    forms: Vec<u64>,
    halves: [Vec<u32>; 2],
}

impl Folder {
    pub fn new(seed: &Seed, kinds: &[ColumnType], backend: Backend) -> Self {
        Self {
            form: Form::new(seed, kinds.len()),
            backend,
            kinds: kinds.to_vec(),
            forms: Vec::new(),
            halves: Default::default(),
        }
    }

    /// Keys of up to two limbs are used where they lie.
    pub fn fold<'a>(&'a mut self, tuples: &Tuples<'a>) -> Folded<'a> {
        match self.form.short(tuples) {
            Some(Forms::Short(constant, first, second)) => Folded { constant, limbs: [(-Fp::ONE, first), second] },
            _ => self.fold_to_halves(tuples),
        }
    }

    /// The limbs are the halves of each canonical form.
    pub fn fold_to_halves(&mut self, tuples: &Tuples) -> Folded<'_> {
        self.forms.resize(tuples.len, 0);
        self.form.apply(self.backend, tuples, 0..tuples.len, &mut self.forms);
        let [low, high] = &mut self.halves;
        low.resize(tuples.len, 0);
        high.resize(tuples.len, 0);

        let low_halves = &mut low[..];
        let high_halves = &mut high[..];
        let forms = &self.forms[..];
        self.backend.vectorised(
            #[inline(always)]
            move || {
                for ((low, high), &loose) in low_halves.iter_mut().zip(high_halves).zip(forms) {
                    let form = Fp::new(loose).get();
                    *low = form as u32;
                    *high = (form >> 32) as u32;
                }
            },
        );
        Folded::halves(low, high)
    }

    pub fn form_of(&mut self, key: &[Cell]) -> Fp {
        let mut batch = Batch::new(self.kinds.iter().copied());
        batch.push(key);
        let keys: Vec<_> = (0..key.len()).map(Slot::Computed).collect();
        let tuples = Tuples { len: 1, input: None, computed: &batch.columns, keys: &keys, weights: &[] };
        self.fold_to_halves(&tuples).form(0)
    }
}
