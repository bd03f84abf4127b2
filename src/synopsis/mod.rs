//! The PIRS family: fingerprints of a vector of group totals.

mod accumulator;
mod fingerprint;
mod monomial;
mod running;
mod scheme;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use accumulator::Accumulator;
pub(crate) use fingerprint::{Fingerprint, Layout, Synopsis, TOTAL_LIMIT, Total};
pub use scheme::Scheme;
