//! Arithmetic modulo the Mersenne prime p = 2^61 − 1.
//!
//! [`Fp`] is one element, always canonical. The kernels work on slices of *loose* `u64` residues,
//! which become an [`Fp`] before they are compared or stored.

mod dispatch;
mod element;
mod kernels;
mod placing;
mod seed;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use element::Fp;
pub(crate) use kernels::{Chains, Forms, LINE_WORDS, Limb, Line, MOST_TERMS, Multipliers};
pub(crate) use placing::{Placing, bucket_of};
pub(crate) use seed::{Elements, Seed, mix};

pub(crate) use crate::simd::P;
