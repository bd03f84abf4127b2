//! Checking a table of counts and sums by key against a seal.
//!
//! The table is read once into a claim, which has the same fingerprints and totals that sealing its rows would give.
//! Equal fingerprints prove that each key has the right totals modulo p = 2^61 - 1, once its rows are added up. They
//! are equal by chance only within the verdict's bound. Four more checks make that a proof of the table itself:
//!
//! - No key is repeated (`sorted_keys`, or else `digests`), so each row is a whole group.
//! - No value passes the stream's total of absolute values (`screen`), so none has wrapped modulo p.
//! - The hidden sums agree too, so no group of zeros is missing or invented.
//! - Each 0 and each NULL is the one that those sums imply (`screen`).
//!
//! Where a group may be split over rows, only the second is made. Under a tolerance a table may pass that is not exact.
//!
//! `judge` turns the claim into a verdict, and `examine` runs the steps in order. `device` says how much of that a GPU
//! is trusted with.

mod claim;
mod collect;
mod device;
mod digests;
mod examine;
mod header;
mod hints;
mod judge;
mod log_forms;
mod loose_keys;
mod reader;
mod screen;
mod sorted_keys;
mod sums;
mod wrong_groups;

pub(super) use claim::{Claim, EXAMPLES, Example, read_on_cpu};
pub(super) use collect::{Found, collect};
pub(super) use examine::{BaseCheck, Findings};
pub(super) use header::{derived_name, header, needs_witness, refuse_derived};
pub(super) use judge::{SealedQuery, compare_totals, judge};
pub(super) use log_forms::{doubt_of_ordered_key, require_no_coded_order, require_no_decoded_key, require_same_forms};
pub(super) use loose_keys::has_loose_keys;
pub(super) use reader::{KeyPlaces, Mapping, ResultReader};
pub(super) use screen::Screen;
pub(super) use wrong_groups::{HiddenPair, Mend, list_hidden, values, within_reach};
