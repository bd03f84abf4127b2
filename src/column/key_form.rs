//! The secret linear form d(key) = α − k0 − r1·k1 − r2·k2 − … over a key's limbs.

use std::ops::Range;

use super::{LOW, PLANES, Tuples, limbs_of};
use crate::field::{Elements, Forms, Fp, Limb, MOST_TERMS, Seed};
use crate::simd::Backend;

/// Two different keys have different forms as polynomials in the secrets, whatever their width.
#[derive(Clone)]
pub(crate) struct Form {
    constant: Fp,
    columns: Vec<Coefficients>,
}

#[derive(Clone)]
struct Coefficients {
    /// One for each plane, then one for each limb of the longest tail so far.
    drawn: Vec<Fp>,
    source: Elements,
}

impl Coefficients {
    fn at_least(&mut self, count: usize) -> &[Fp] {
        while self.drawn.len() < count {
            self.drawn.push(self.source.draw());
        }
        &self.drawn
    }
}

impl Form {
    pub fn new(seed: &Seed, key_columns: usize) -> Self {
        let column = |index| {
            let mut column = Coefficients { drawn: Vec::new(), source: seed.numbered("column", index).elements() };
            column.at_least(PLANES);
            if index == 0 {
                // The first limb needs no secret of its own, which saves a multiplication.
                column.drawn[LOW] = -Fp::ONE;
            }
            column
        };
        Self { constant: seed.child("constant", "").elements().draw(), columns: (0..key_columns).map(column).collect() }
    }

    pub fn constant(&self) -> Fp {
        self.constant
    }

    /// What a limb is multiplied by before it is added. Limbs of the tail follow the planes.
    pub fn coefficient(&self, column: usize, plane: usize) -> Fp {
        self.columns[column].drawn[plane]
    }

    /// The form of one key from each column's planes, without any tails.
    pub fn of_limbs(&self, limbs: &[[u32; PLANES]]) -> Fp {
        let terms = limbs.iter().zip(&self.columns).flat_map(|(limbs, column)| limbs.iter().zip(&column.drawn));
        self.constant + terms.map(|(&limb, &coefficient)| Fp::from(limb) * coefficient).sum()
    }

    /// Moves the constant, so that a test can put a key on the form's zero.
    #[cfg(test)]
    pub fn shift(&mut self, by: Fp) {
        self.constant += by;
    }

    /// What the tail of a long text adds.
    pub fn tail_term(&mut self, column: usize, tail: &[u8]) -> Fp {
        let coefficients = &self.columns[column].at_least(PLANES + tail.len().div_ceil(4))[PLANES..];
        // Each product is below 2^93, and a text has fewer than 2^28 limbs.
        Fp::from_wide(limbs_of(tail).zip(coefficients).map(|(limb, r)| u128::from(limb) * u128::from(r.get())).sum())
    }

    /// The forms, still to be folded, of keys that fill no more than two limbs in this batch.
    pub fn short<'a>(&self, tuples: &Tuples<'a>) -> Option<Forms<'a>> {
        let first = tuples.key_columns().next()?.plane(LOW);
        let mut others = tuples
            .key_columns()
            .enumerate()
            .flat_map(|(index, column)| column.live_planes().map(move |(plane, limbs)| (index, plane, limbs)));
        let mut next = || others.find(|&(index, plane, _)| (index, plane) != (0, LOW));
        let second = next().map_or((Fp::ZERO, first), |(index, plane, limbs)| (self.coefficient(index, plane), limbs));
        if next().is_some() {
            return None;
        }
        Some(Forms::Short(self.constant, first, second))
    }

    /// Writes the loose form of each of `rows` to `forms`.
    pub fn apply(&mut self, backend: Backend, tuples: &Tuples, rows: Range<usize>, forms: &mut [u64]) {
        let Some(first) = tuples.key_columns().next() else {
            return forms.fill(self.constant.get());
        };
        let count = rows.len();
        let start = rows.start;
        let mut limbs =
            tuples.key_columns().zip(&self.columns).enumerate().flat_map(|(index, (column, coefficients))| {
                let planes = column.live_planes().filter(move |&(plane, _)| (index, plane) != (0, LOW));
                planes.map(move |(plane, limbs)| -> Limb { (coefficients.drawn[plane], &limbs[start..]) })
            });
        let first = &first.plane(LOW)[start..];
        let mut head = Some((self.constant, first));
        loop {
            let mut terms: [Limb; MOST_TERMS] = [(Fp::ZERO, &[]); MOST_TERMS];
            let mut taken = 0;
            for (term, limb) in terms.iter_mut().zip(&mut limbs) {
                *term = limb;
                taken += 1;
            }
            match (head.take(), &terms[..taken]) {
                (None, []) => break,
                (Some(_), []) => backend.start_forms(count, forms, self.constant, first, []),
                (Some(_), &[a]) => backend.start_forms(count, forms, self.constant, first, [a]),
                (Some(_), &[a, b]) => backend.start_forms(count, forms, self.constant, first, [a, b]),
                (head, terms) => backend.sum_forms(count, forms, head, terms),
            }
            if taken < MOST_TERMS {
                break;
            }
        }
        drop(limbs);
        for (index, column) in tuples.key_columns().enumerate() {
            for (row, tail) in column.tails(rows.clone()) {
                forms[row - start] = (Fp::new(forms[row - start]) + self.tail_term(index, tail)).get();
            }
        }
    }
}
