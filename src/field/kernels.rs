//! The vector kernels, each written once over [`Lanes`].
//!
//! A kernel covers `rows`, a whole number of vectors; [`Backend`](super::Backend) gives the rows
//! left over to the scalar lanes.

use std::ops::Range;

use super::{Fp, P};
use crate::simd::{Lanes, prefetch};

/// Independent running values, enough to hide the latency of a multiplication on any back end.
pub(super) const CHAINS: usize = 64;

/// The most products that a [`Lanes::Sum`] holds.
pub(crate) const MOST_TERMS: usize = 32;

/// How far ahead of the row in hand a column is prefetched.
pub(super) const PREFETCH_ROWS: usize = 384;

/// Loose running values, which rows feed in turn.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Chains(pub(super) [u64; CHAINS]);

impl Chains {
    pub const ZEROS: Self = Self([0; CHAINS]);
    pub const ONES: Self = Self([1; CHAINS]);

    pub fn iter(&self) -> impl Iterator<Item = Fp> {
        self.0.iter().map(|&loose| Fp::new(loose))
    }

    pub fn has_zero(&self) -> bool {
        // A loose value is below 2p.
        self.0.iter().fold(false, |found, &loose| found | (loose == 0) | (loose == P))
    }
}

/// One limb of every row, and the coefficient that it is multiplied by.
pub(crate) type Limb<'a> = (Fp, &'a [u32]);

/// What each row is weighted by.
#[derive(Clone, Copy)]
pub(crate) enum Multipliers<'a> {
    Ones,
    Narrow(&'a [u32]),
    /// Canonical residues.
    Wide(&'a [u64]),
}

/// Each coefficient in every lane, with its limbs from `row` on.
#[inline(always)]
fn limb_terms<L: Lanes, const N: usize>(lanes: L, limbs: &[Limb; N], row: usize) -> [(L::Vector, L::Vector); N] {
    let mut terms = [(lanes.splat(0), lanes.splat(0)); N];
    for (term, (coefficient, limb)) in terms.iter_mut().zip(limbs) {
        prefetch(limb, row + PREFETCH_ROWS);
        *term = (lanes.splat(coefficient.get()), lanes.load_narrow(limb, row));
    }
    terms
}

/// forms ← constant − first + Σ coefficient·limb
#[inline(always)]
pub(super) fn start_forms<L: Lanes, const N: usize>(
    lanes: L,
    rows: Range<usize>,
    forms: &mut [u64],
    constant: Fp,
    first: &[u32],
    limbs: [Limb; N],
) {
    // Adding p keeps the difference from going below zero.
    let constant = lanes.splat(constant.get() + P);
    for row in rows.step_by(L::WIDTH) {
        prefetch(first, row + PREFETCH_ROWS);
        let start = lanes.sub(constant, lanes.load_narrow(first, row));
        lanes.store(lanes.add_narrow(start, limb_terms(lanes, &limbs, row)), forms, row);
    }
}

/// forms ← forms + Σ coefficient·limb
#[inline(always)]
pub(super) fn extend_forms<L: Lanes, const N: usize>(
    lanes: L,
    rows: Range<usize>,
    forms: &mut [u64],
    limbs: [Limb; N],
) {
    for row in rows.step_by(L::WIDTH) {
        let sum = lanes.add_narrow(lanes.load(forms, row), limb_terms(lanes, &limbs, row));
        lanes.store(sum, forms, row);
    }
}

/// forms ← start + Σ coefficient·limb over up to [`MOST_TERMS`] limbs, with one reduction for all. The start is
/// constant − first if those are given, and otherwise the forms as they are.
#[inline(always)]
pub(super) fn sum_forms<L: Lanes>(
    lanes: L,
    rows: Range<usize>,
    forms: &mut [u64],
    start: Option<(Fp, &[u32])>,
    limbs: &[Limb],
) {
    let mut terms = [(L::Pieces::default(), &[][..]); MOST_TERMS];
    let terms = &mut terms[..limbs.len()];
    for (term, (coefficient, limb)) in terms.iter_mut().zip(limbs) {
        *term = (L::pieces(coefficient.get()), &limb[..rows.end]);
    }
    for row in rows.step_by(L::WIDTH) {
        let mut sum = lanes.begin_sum(match start {
            Some((constant, first)) => lanes.sub(lanes.splat(constant.get() + P), lanes.load_narrow(first, row)),
            None => lanes.load(forms, row),
        });
        for (coefficient, limb) in &*terms {
            prefetch(limb, row + PREFETCH_ROWS);
            sum = lanes.add_term(sum, coefficient, lanes.load_narrow(limb, row));
        }
        lanes.store(lanes.end_sum(sum), forms, row);
    }
}

/// Where the forms of a run of rows come from.
#[derive(Clone, Copy)]
pub(crate) enum Forms<'a> {
    Stored(&'a [u64]),
    /// constant − first + coefficient·limb. Keys of up to two limbs are folded just before they are used, so
    /// that their loads overlap with the multiplications.
    Short(Fp, &'a [u32], Limb<'a>),
}

/// Adds u/d to each fraction N/D without dividing: N ← N·d + u·D, D ← D·d.
#[inline(always)]
pub(super) fn add_fractions<L: Lanes, const N: usize>(
    lanes: L,
    rows: Range<usize>,
    denominators: &mut Chains,
    numerators: &mut [Chains; N],
    forms: Forms,
    weights: [Multipliers; N],
) {
    // `quick_sum` takes its coefficients multiplied by `UNSCALE`.
    let forms = match forms {
        Forms::Short(constant, first, (coefficient, limb)) => {
            Forms::Short(constant, first, (coefficient * Fp::new(L::UNSCALE), limb))
        }
        stored => stored,
    };
    let are_small = are_small::<L>(&weights, rows.clone());
    let mut folded = Chains::ZEROS;
    for start in rows.clone().step_by(CHAINS) {
        let round = start..rows.end.min(start + CHAINS);
        let forms = match forms {
            Forms::Stored(forms) => &forms[round.clone()],
            Forms::Short(constant, first, (coefficient, limb)) => {
                let first = &first[round.clone()];
                let limb = &limb[round.clone()];
                // The same work is compiled again for a whole round, whose length needs no checks.
                if first.len() == CHAINS {
                    fold_round(lanes, &mut folded, constant, &first[..CHAINS], (coefficient, &limb[..CHAINS]));
                } else {
                    fold_round(lanes, &mut folded, constant, first, (coefficient, limb));
                }
                &folded.0[..round.len()]
            }
        };
        let mut own = weights;
        for weights in &mut own {
            *weights = weights.slice(round.clone());
        }
        match (forms.first_chunk(), usual_weights(own)) {
            (Some(forms), Some(narrow)) if are_small && matches!(own[0], Multipliers::Ones) => {
                add_usual_round::<L, N, true>(lanes, denominators, numerators, forms, narrow)
            }
            (Some(forms), Some(narrow)) if are_small => {
                add_usual_round::<L, N, false>(lanes, denominators, numerators, forms, narrow)
            }
            _ => add_round(lanes, denominators, numerators, forms, own, are_small),
        }
    }
    // Scaled products may lie above the range of loose values, and are brought back into it once.
    for Chains(values) in numerators.iter_mut().chain([denominators]) {
        for chain in (0..CHAINS).step_by(L::WIDTH) {
            lanes.store(lanes.settle(lanes.load(values, chain)), values, chain);
        }
    }
}

/// Whether `scaled_mul_add` takes every narrow weight.
#[inline(always)]
fn are_small<L: Lanes>(weights: &[Multipliers], rows: Range<usize>) -> bool {
    let mut used = 0;
    for weights in weights {
        if let Multipliers::Narrow(weights) = weights {
            used |= weights[rows.clone()].iter().fold(0, |used, weight| used | weight);
        }
    }
    u64::from(used) >> L::SCALED_NARROW_BITS == 0
}

/// Short forms are folded in a loop of their own. In one loop with the products, the chain of dependent instructions
/// would be longer than a CPU looks ahead.
#[inline(always)]
fn fold_round<L: Lanes>(lanes: L, forms: &mut Chains, constant: Fp, first: &[u32], limb: Limb) {
    for row in (0..first.len() / L::WIDTH).map(|vector| vector * L::WIDTH) {
        prefetch(first, row + PREFETCH_ROWS);
        let start = lanes.sub(lanes.splat(constant.get() + P), lanes.load_narrow(first, row));
        lanes.store(lanes.quick_sum(start, limb_terms(lanes, &[limb], row)), &mut forms.0, row);
    }
}

/// The weights of a whole round, if none is wide.
#[inline(always)]
fn usual_weights<const N: usize>(weights: [Multipliers<'_>; N]) -> Option<[&[u32; CHAINS]; N]> {
    let mut narrow = [&[1; CHAINS]; N];
    for (narrow, weights) in narrow.iter_mut().zip(weights) {
        match weights {
            Multipliers::Ones => {}
            Multipliers::Narrow(weights) => *narrow = weights.first_chunk()?,
            Multipliers::Wide(_) => return None,
        }
    }
    Some(narrow)
}

/// [`add_round`] for small weights and every chain, which leaves nothing to test in the loop. With `COUNTS` the first
/// aggregate's weights are all 1.
#[inline(always)]
fn add_usual_round<L: Lanes, const N: usize, const COUNTS: bool>(
    lanes: L,
    denominators: &mut Chains,
    numerators: &mut [Chains; N],
    forms: &[u64; CHAINS],
    weights: [&[u32; CHAINS]; N],
) {
    for chain in (0..CHAINS / L::WIDTH).map(|vector| vector * L::WIDTH) {
        let form = lanes.load(forms, chain);
        let denominator = lanes.load(&denominators.0, chain);
        lanes.store(lanes.scaled_mul(denominator, form), &mut denominators.0, chain);
        for (aggregate, (numerators, weights)) in numerators.iter_mut().zip(weights).enumerate() {
            let numerator = lanes.load(&numerators.0, chain);
            let next = if COUNTS && aggregate == 0 {
                lanes.scaled_mul_plus(numerator, form, denominator)
            } else {
                prefetch(weights, chain + PREFETCH_ROWS);
                lanes.scaled_mul_add(numerator, form, lanes.load_narrow(weights, chain), denominator)
            };
            lanes.store(next, &mut numerators.0, chain);
        }
    }
}

/// Adds one fraction to each of the first chains.
#[inline(always)]
fn add_round<L: Lanes, const N: usize>(
    lanes: L,
    denominators: &mut Chains,
    numerators: &mut [Chains; N],
    forms: &[u64],
    weights: [Multipliers; N],
    are_small: bool,
) {
    for chain in (0..forms.len().min(CHAINS) / L::WIDTH).map(|vector| vector * L::WIDTH) {
        let form = lanes.load(forms, chain);
        let denominator = lanes.load(&denominators.0, chain);
        lanes.store(lanes.scaled_mul(denominator, form), &mut denominators.0, chain);
        for (numerators, weights) in numerators.iter_mut().zip(weights) {
            let numerator = lanes.load(&numerators.0, chain);
            let next = match weights {
                Multipliers::Ones => lanes.scaled_mul_plus(numerator, form, denominator),
                Multipliers::Narrow(weights) if are_small => {
                    prefetch(weights, chain + PREFETCH_ROWS);
                    lanes.scaled_mul_add(numerator, form, lanes.load_narrow(weights, chain), denominator)
                }
                Multipliers::Narrow(weights) => {
                    lanes.scaled_mul_plus(numerator, form, lanes.mul(denominator, lanes.load_narrow(weights, chain)))
                }
                Multipliers::Wide(weights) => {
                    lanes.scaled_mul_plus(numerator, form, lanes.mul(denominator, lanes.load(weights, chain)))
                }
            };
            lanes.store(next, &mut numerators.0, chain);
        }
    }
}

/// Multiplies in every factor.
#[inline(always)]
pub(super) fn multiply_all<L: Lanes>(lanes: L, rows: Range<usize>, products: &mut Chains, factors: &[u64]) {
    for row in rows.step_by(L::WIDTH) {
        let chain = row % CHAINS;
        lanes.store(lanes.mul(lanes.load(&products.0, chain), lanes.load(factors, row)), &mut products.0, chain);
    }
}

/// Multiplies in the factors whose exponent has a bit of `probe` set.
#[inline(always)]
pub(super) fn multiply_chosen<L: Lanes>(
    lanes: L,
    rows: Range<usize>,
    products: &mut Chains,
    factors: &[u64],
    exponents: &[u64],
    probe: u64,
) {
    let probe = lanes.splat(probe);
    for row in rows.step_by(L::WIDTH) {
        let chain = row % CHAINS;
        let factor = lanes.or_one(lanes.load(factors, row), lanes.load(exponents, row), probe);
        lanes.store(lanes.mul(lanes.load(&products.0, chain), factor), &mut products.0, chain);
    }
}

/// products ← products·factors, row by row.
#[inline(always)]
pub(super) fn multiply_rows<L: Lanes>(lanes: L, rows: Range<usize>, products: &mut [u64], factors: &[u64]) {
    for row in rows.step_by(L::WIDTH) {
        lanes.store(lanes.mul(lanes.load(products, row), lanes.load(factors, row)), products, row);
    }
}

/// products ← factors·limbs, row by row.
#[inline(always)]
pub(super) fn scale_rows<L: Lanes>(lanes: L, rows: Range<usize>, products: &mut [u64], factors: &[u64], limbs: &[u32]) {
    for row in rows.step_by(L::WIDTH) {
        let product = lanes.add_narrow(lanes.splat(0), [(lanes.load(factors, row), lanes.load_narrow(limbs, row))]);
        lanes.store(product, products, row);
    }
}

pub(crate) const LINE_WORDS: usize = 8;

/// One cache line of residues, each at most p + 7 in a table and loose in an addend.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(crate) struct Line(pub [u64; LINE_WORDS]);

/// Adds each row's line to its cell in every layer; `targets` holds the cells layer by layer.
#[inline(always)]
pub(super) fn add_lines<L: Lanes, const N: usize>(
    _: L,
    rows: Range<usize>,
    cells: &mut [Line],
    addends: &[Line],
    targets: [&[u32]; N],
) {
    let addends = &addends[rows.clone()];
    let targets = targets.map(|layer| &layer[rows.clone()]);
    for (row, &Line(addend)) in addends.iter().enumerate() {
        for layer in targets {
            let cell = &mut cells[layer[row] as usize].0;
            let mut sums = *cell;
            for (sum, word) in sums.iter_mut().zip(addend) {
                // Both are below 2^62, so nothing overflows, and the fold is at most p + 7.
                let unreduced = *sum + word;
                *sum = (unreduced & P) + (unreduced >> 61);
            }
            *cell = sums;
        }
    }
}

/// Adds Σ weight·term.
#[inline(always)]
pub(super) fn add_weighted<L: Lanes>(
    lanes: L,
    rows: Range<usize>,
    sums: &mut Chains,
    terms: &[u64],
    weights: Multipliers,
) {
    let one = lanes.splat(1);
    for row in rows.step_by(L::WIDTH) {
        let chain = row % CHAINS;
        let sum = lanes.load(&sums.0, chain);
        let term = lanes.load(terms, row);
        let next = match weights {
            Multipliers::Ones => lanes.add_narrow(sum, [(term, one)]),
            Multipliers::Narrow(weights) => lanes.add_narrow(sum, [(term, lanes.load_narrow(weights, row))]),
            Multipliers::Wide(weights) => lanes.mul_add(term, lanes.load(weights, row), one, sum),
        };
        lanes.store(next, &mut sums.0, chain);
    }
}

/// The plain integer sum, left to the compiler to vectorise for the back end at hand.
#[inline(always)]
pub(super) fn add_up<L: Lanes>(_: L, rows: Range<usize>, total: &mut u64, values: &[u32]) {
    *total += values[rows].iter().fold(0, |sum: u64, &value| sum.wrapping_add(value.into()));
}

impl Multipliers<'_> {
    #[inline(always)]
    fn slice(self, rows: Range<usize>) -> Self {
        match self {
            Self::Ones => Self::Ones,
            Self::Narrow(weights) => Self::Narrow(&weights[rows]),
            Self::Wide(weights) => Self::Wide(&weights[rows]),
        }
    }

    #[inline]
    pub fn at(&self, row: usize) -> Fp {
        match self {
            Self::Ones => Fp::ONE,
            Self::Narrow(weights) => weights[row].into(),
            Self::Wide(weights) => Fp::new(weights[row]),
        }
    }
}
