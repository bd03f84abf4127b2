//! One repetition of a base synopsis while tuples arrive.

use std::ops::Range;

use super::monomial::Monomial;
use super::weights::Weights;
use crate::column::{Form, Tuples};
use crate::field::{Chains, Forms, Fp, Multipliers, Seed};
use crate::simd::Backend;
use crate::synopsis::{Fingerprint, Layout, Scheme};

/// Rows whose forms are computed before they are used; they stay in the first-level cache.
const BLOCK_ROWS: usize = 512;

/// Aggregates that share one pass over a block, and so one denominator.
const FUSED: usize = 3;

/// What a scheme computes from a key.
#[derive(Clone)]
pub(crate) enum Basis {
    Linear(Form),
    Monomial(Monomial),
}

impl Basis {
    pub fn new(layout: &Layout, seed: &Seed) -> Self {
        match layout.scheme {
            Scheme::Pirs2 => Self::Monomial(Monomial::new(seed, layout.keys.len())),
            _ => Self::Linear(Form::new(seed, layout.keys.len())),
        }
    }

    pub fn apply(&mut self, backend: Backend, tuples: &Tuples, rows: Range<usize>, out: &mut [u64]) {
        match self {
            Self::Linear(form) => form.apply(backend, tuples, rows, out),
            Self::Monomial(monomial) => monomial.apply(backend, tuples, rows, out),
        }
    }
}

#[derive(Clone)]
#[repr(align(64))]
struct Block(pub [u64; BLOCK_ROWS]);

/// Each chain holds a quotient, so that nothing is inverted until the end.
#[derive(Clone)]
pub(in crate::synopsis) struct Running {
    pub scheme: Scheme,
    pub basis: Basis,
    /// One for each aggregate.
    numerators: Vec<Chains>,
    /// One for every [`FUSED`] aggregates in `fraction`, one each in `pirs1`, none in `pirs2`.
    denominators: Vec<Chains>,
    poles: Vec<Fp>,
    /// The chains as they were before this batch.
    saved: Vec<Chains>,
    forms: Box<Block>,
    exponents: Vec<u64>,
}

impl Running {
    pub fn new(layout: &Layout, repetition: usize) -> Self {
        let denominators = match layout.scheme {
            Scheme::Fraction => layout.aggregates.div_ceil(FUSED),
            Scheme::Pirs1 => layout.aggregates,
            Scheme::Pirs2 => 0,
        };
        let mut running = Self {
            scheme: layout.scheme,
            basis: Basis::new(layout, &layout.repetition_seed(repetition)),
            numerators: vec![Chains::ZEROS; layout.aggregates],
            denominators: vec![Chains::ONES; denominators],
            poles: vec![Fp::ZERO; layout.aggregates],
            saved: Vec::new(),
            forms: Box::new(Block([0; BLOCK_ROWS])),
            exponents: Vec::new(),
        };
        running.clear();
        running
    }

    fn clear(&mut self) {
        self.numerators.fill(if self.scheme == Scheme::Pirs1 { Chains::ONES } else { Chains::ZEROS });
        self.denominators.fill(Chains::ONES);
        self.poles.fill(Fp::ZERO);
    }

    /// A form of zero would zero its chain for good. That is so rare that the batch is run first
    /// without looking for one, and again with care if a chain has died.
    pub fn absorb(&mut self, backend: Backend, tuples: &Tuples, weights: &Weights) {
        self.saved.clear();
        self.saved.extend_from_slice(&self.numerators);
        self.saved.extend_from_slice(&self.denominators);
        self.run(backend, tuples, weights, false);
        let products = if self.scheme == Scheme::Pirs1 { &self.numerators[..] } else { &[] };
        if self.denominators.iter().chain(products).any(Chains::has_zero) {
            let (numerators, denominators) = self.saved.split_at(self.numerators.len());
            self.numerators.copy_from_slice(numerators);
            self.denominators.copy_from_slice(denominators);
            self.run(backend, tuples, weights, true);
        }
    }

    fn run(&mut self, backend: Backend, tuples: &Tuples, weights: &Weights, find_poles: bool) {
        if self.scheme == Scheme::Fraction
            && !find_poles
            && let Basis::Linear(form) = &self.basis
            && let Some(forms) = form.short(tuples)
        {
            return self.add_fractions(backend, tuples.len, Some(forms), |aggregate| {
                weights.get(tuples, aggregate, 0..tuples.len)
            });
        }
        for start in (0..tuples.len).step_by(BLOCK_ROWS) {
            let rows = start..tuples.len.min(start + BLOCK_ROWS);
            let weight = |aggregate| weights.get(tuples, aggregate, rows.clone());
            self.basis.apply(backend, tuples, rows.clone(), &mut self.forms.0[..rows.len()]);
            if find_poles {
                self.take_poles(rows.len(), weight);
            }
            match self.scheme {
                Scheme::Fraction => self.add_fractions(backend, rows.len(), None, weight),
                Scheme::Pirs1 => self.multiply_powers(backend, rows.len(), weight),
                Scheme::Pirs2 => {
                    for (aggregate, sums) in self.numerators.iter_mut().enumerate() {
                        backend.add_weighted(rows.len(), sums, &self.forms.0, weight(aggregate));
                    }
                }
            }
        }
    }

    /// Adds the weights of the rows whose form is zero to the poles, and lets those rows go on with a form of 1.
    fn take_poles<'a>(&mut self, rows: usize, weight: impl Fn(usize) -> Multipliers<'a>) {
        for (row, form) in self.forms.0[..rows].iter_mut().enumerate().filter(|(_, form)| Fp::new(**form) == Fp::ZERO) {
            *form = 1;
            for (aggregate, pole) in self.poles.iter_mut().enumerate() {
                *pole += weight(aggregate).at(row);
            }
        }
    }

    fn add_fractions<'a>(
        &mut self,
        backend: Backend,
        rows: usize,
        short: Option<Forms>,
        weight: impl Fn(usize) -> Multipliers<'a>,
    ) {
        let forms = short.unwrap_or(Forms::Stored(&self.forms.0));
        let groups = self.numerators.chunks_mut(FUSED).zip(&mut self.denominators);
        for (group, (numerators, denominators)) in groups.enumerate() {
            let weight = |index| weight(FUSED * group + index);
            if let Some(three) = numerators.first_chunk_mut::<FUSED>() {
                backend.add_fractions(rows, denominators, three, forms, std::array::from_fn(weight));
            } else if let Some(two) = numerators.first_chunk_mut::<2>() {
                backend.add_fractions(rows, denominators, two, forms, std::array::from_fn(weight));
            } else if let Some(one) = numerators.first_chunk_mut::<1>() {
                backend.add_fractions(rows, denominators, one, forms, std::array::from_fn(weight));
            }
        }
    }

    /// Positive weights raise the numerator and negative ones the denominator.
    fn multiply_powers<'a>(&mut self, backend: Backend, rows: usize, weight: impl Fn(usize) -> Multipliers<'a>) {
        let forms = &self.forms.0[..rows];
        let quotients = self.numerators.iter_mut().zip(&mut self.denominators);
        for (aggregate, (numerators, denominators)) in quotients.enumerate() {
            let weights = weight(aggregate);
            if let Multipliers::Ones = weights {
                backend.multiply_all(rows, numerators, forms);
                continue;
            }
            for (sign, products) in [(1, numerators), (-1, denominators)] {
                self.exponents.clear();
                self.exponents.extend((0..rows).map(|row| (sign * weights.at(row).signed()).max(0) as u64));
                backend.multiply_powers(products, forms, &self.exponents);
            }
        }
    }

    /// Adds what has arrived to `fingerprints`, and starts again.
    pub fn drain_into(&mut self, fingerprints: &mut [Fingerprint]) {
        for (aggregate, (numerators, fingerprint)) in self.numerators.iter().zip(fingerprints).enumerate() {
            let value = match self.scheme {
                Scheme::Fraction => {
                    let mut top = Fp::ZERO;
                    let mut bottom = Fp::ONE;
                    for (numerator, denominator) in numerators.iter().zip(self.denominators[aggregate / FUSED].iter()) {
                        top = top * denominator + numerator * bottom;
                        bottom *= denominator;
                    }
                    top * bottom.inverse()
                }
                Scheme::Pirs1 => {
                    numerators.iter().product::<Fp>() * self.denominators[aggregate].iter().product::<Fp>().inverse()
                }
                Scheme::Pirs2 => numerators.iter().sum(),
            };
            fingerprint.add(&Fingerprint { value, pole: self.poles[aggregate] }, self.scheme);
        }
        self.clear();
    }
}
