//! Sums by key that a seal keeps beside its query's own, to prove what the totals cannot.
//!
//! A fingerprint of totals is blind in two ways. A total of 0 leaves no trace, so it cannot tell a sum of 0 from NULL,
//! or from no group at all. And one scale for all floats is too coarse for a group of small ones. So each row that is
//! not positive is also counted, and each float is also added in a unit that suits its size.
//!
//! These sums are outside the query's identity, and one exists only once a row has added to it. A stream of positive
//! integers has none.

mod adder;
pub(crate) mod bands;
mod key_counts;
mod signs;
mod sums;

pub(crate) use adder::HiddenAdder;
pub(crate) use key_counts::{KeyCounts, MOST_KEYS};
pub(crate) use signs::{find_not_positive, find_nulls};
pub(crate) use sums::{Hidden, HiddenId, HiddenKind, HiddenSum};
