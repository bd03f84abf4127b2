//! The PIRS family: fingerprints of a vector of group totals.
//!
//! `fingerprint.rs` defines a synopsis, and `base` computes it. `variants` adds what counts and recovers the wrong
//! groups, and `hidden` what the totals alone cannot prove. A `Record` holds a synopsis with its variants.

mod base;
mod cells;
mod coupon_collector;
mod extras;
mod fingerprint;
mod footprint;
mod grid;
mod hidden;
pub(crate) mod levels;
mod long_texts;
mod record;
mod scheme;
#[cfg(test)]
mod tests;
mod turnover;
mod variants;
mod wide;

pub(crate) use base::Accumulator;
#[cfg(feature = "gpu")]
pub(crate) use base::Basis;
pub(crate) use cells::{Cells, Word};
pub(crate) use extras::{Extras, Tolerance};
pub(crate) use fingerprint::{Fingerprint, Layout, Synopsis, TOTAL_LIMIT, Total, Wide};
pub(crate) use grid::Grid;
pub(crate) use hidden::{
    Hidden, HiddenAdder, HiddenId, HiddenKind, HiddenSum, KeyCounts, MOST_KEYS, bands, find_not_positive, find_nulls,
};
pub use levels::Count;
pub(crate) use long_texts::{Cut, Recovery};
pub(crate) use record::{Record, Recorder};
pub use scheme::Scheme;
pub(crate) use turnover::{Counts, Turnover};
pub(crate) use variants::listing::{Difference, Listing};
pub(crate) use variants::secrets::{MOST_LAYERS, Secrets};
pub(crate) use wide::WideSums;
