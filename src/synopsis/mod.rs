//! The PIRS family: fingerprints of a vector of group totals.

mod accumulator;
mod buckets;
mod cells;
mod coupon_collector;
mod extras;
mod fingerprint;
mod footprint;
mod grid;
mod hidden;
mod keyed_words;
pub(crate) mod levels;
mod listing;
mod long_texts;
mod monomial;
mod record;
mod running;
mod scheme;
mod secrets;
#[cfg(test)]
mod tests;
mod weights;
mod wide;

pub(crate) use accumulator::Accumulator;
pub(crate) use extras::{Extras, Tolerance};
pub(crate) use fingerprint::{Fingerprint, Layout, Synopsis, TOTAL_LIMIT, Total};
pub(crate) use grid::Grid;
pub(crate) use hidden::{
    Hidden, HiddenAdder, HiddenId, HiddenKind, HiddenSum, KeyCounts, MOST_KEYS, bands, find_not_positive, find_nulls,
};
pub use levels::Count;
pub(crate) use listing::{Difference, Listing};
pub(crate) use long_texts::{Cut, Recovery};
pub(crate) use record::{Record, Recorder};
pub use scheme::Scheme;
pub(crate) use secrets::{MOST_LAYERS, Secrets};
#[cfg(feature = "gpu")]
pub(crate) use weights::add_totals;
#[cfg(feature = "gpu")]
pub(crate) use {running::Basis, weights::Weights};

pub(crate) use fingerprint::Wide;
pub(crate) use wide::WideSums;
