//! Checking a result against the seal's hidden sums.
//!
//! A result does not have those sums, so it is completed first. A count that the seal still keeps by key is looked up
//! for each row. Any other sum must be a column of a witness. The completed result is then fingerprinted as any other,
//! so a group that it lacks shows even if all its totals are 0.

mod floats;
mod plan;
mod values;
mod zeros;

pub(super) use floats::{FloatBounds, is_too_coarse, rounding_share};
pub(super) use plan::{HiddenPlan, Source};
pub(super) use values::HiddenValues;
pub(super) use zeros::{Group, ZeroRules, ZeroTally};
