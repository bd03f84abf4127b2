//! The columns that two copies have in common, and the types in which each is compared.

pub(super) mod floats;
pub(super) mod names;
pub(super) mod pairs;
pub(super) mod spellings;
pub(super) mod types;
