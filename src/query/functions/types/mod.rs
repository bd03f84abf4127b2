//! What follows from an engine's own types: where its integers wrap, how its decimals round, and how it spells values.

mod choices;
pub(super) mod decimals;
mod fixed_floats;
mod integers;
mod narrow_times;
pub(super) mod rounding;
mod spelling;
