//! Entering the kernels with a back end's instruction set.

#![allow(unsafe_code)]

use super::element::Fp;
use super::kernels::{self, CHAINS, Chains, Forms, Limb, Line, Multipliers};
use super::placing::{self, Placing};
#[cfg(target_arch = "x86_64")]
use crate::simd::x86::{Avx2, Avx512, Halves, Ifma, Twice};
use crate::simd::{Backend, Lanes, Scalar};

/// Gives [`Backend`] a method for each kernel. It takes the number of rows, runs the whole vectors
/// in a function compiled for the back end's instruction set, and the rest on the scalar lanes.
macro_rules! dispatch {
    ($(fn $module:ident::$name:ident$(<$n:ident>)?($($argument:ident: $type:ty),*);)*) => {
        impl Backend {$(
            pub fn $name$(<const $n: usize>)?(self, rows: usize, $($argument: $type),*) {
                dispatch!(@entry avx2, "avx2", Halves<Twice<Avx2>>, $module::$name, [$($n)?], $($argument: $type),*);
                dispatch!(@entry avx512, "avx512f", Halves<Avx512>, $module::$name, [$($n)?], $($argument: $type),*);
                dispatch!(@entry ifma, "avx512f,avx512ifma", Ifma, $module::$name, [$($n)?], $($argument: $type),*);
                // SAFETY: each variant holds the token that proves the features which its entry enables.
                let done = match self {
                    Self::Scalar => 0,
                    #[cfg(target_arch = "x86_64")]
                    Self::Avx2(lanes) => unsafe { avx2(lanes, rows, $($argument),*) },
                    #[cfg(target_arch = "x86_64")]
                    Self::Avx512(lanes) => unsafe { avx512(lanes, rows, $($argument),*) },
                    #[cfg(target_arch = "x86_64")]
                    Self::Ifma(lanes) => unsafe { ifma(lanes, rows, $($argument),*) },
                };
                if done < rows {
                    $module::$name(Scalar, done..rows, $($argument),*);
                }
            }
        )*}
    };
    (
        @entry $entry:ident, $features:literal, $lanes:ty,
        $module:ident::$name:ident, [$($n:ident)?], $($argument:ident: $type:ty),*
    ) => {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = $features)]
        fn $entry$(<const $n: usize>)?(lanes: $lanes, rows: usize, $($argument: $type),*) -> usize {
            let whole = rows - rows % <$lanes>::WIDTH;
            $module::$name(lanes, 0..whole, $($argument),*);
            whole
        }
    };
}

dispatch! {
    fn kernels::start_forms<N>(forms: &mut [u64], constant: Fp, first: &[u32], limbs: [Limb; N]);
    fn kernels::extend_forms<N>(forms: &mut [u64], limbs: [Limb; N]);
    fn kernels::sum_forms(forms: &mut [u64], start: Option<(Fp, &[u32])>, limbs: &[Limb]);
    fn kernels::add_fractions<N>(
        denominators: &mut Chains, numerators: &mut [Chains; N], forms: Forms, weights: [Multipliers; N]
    );
    fn kernels::multiply_all(products: &mut Chains, factors: &[u64]);
    fn kernels::multiply_chosen(products: &mut Chains, factors: &[u64], exponents: &[u64], probe: u64);
    fn kernels::multiply_rows(products: &mut [u64], factors: &[u64]);
    fn kernels::add_weighted(sums: &mut Chains, terms: &[u64], weights: Multipliers);
    fn kernels::scale_rows(products: &mut [u64], factors: &[u64], limbs: &[u32]);
    fn kernels::add_lines<N>(cells: &mut [Line], addends: &[Line], targets: [&[u32]; N]);
    fn kernels::add_up(total: &mut u64, values: &[u32]);
    fn placing::place_rows<N>(places: &mut [u64], placing: Placing<N>);
    fn placing::count_rows<N>(places: &mut [u64], placing: Placing<N>, counters: &mut [u32], amounts: &[u32]);
}

impl Backend {
    /// products ← products · Π factor^exponent. Horner's rule over the exponents' bits shares each
    /// squaring among all rows, so a row costs one multiplication a bit.
    pub fn multiply_powers(self, products: &mut Chains, factors: &[u64], exponents: &[u64]) {
        let used = exponents.iter().fold(0, |used, exponent| used | exponent);
        let mut powers = Chains::ONES;
        for bit in (0..u64::BITS - used.leading_zeros()).rev() {
            let root = powers;
            self.multiply_rows(CHAINS, &mut powers.0, &root.0);
            if used >> bit & 1 == 1 {
                self.multiply_chosen(factors.len(), &mut powers, factors, exponents, 1 << bit);
            }
        }
        self.multiply_rows(CHAINS, &mut products.0, &powers.0);
    }
}
