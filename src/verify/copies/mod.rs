//! Comparing two copies of a table, row by row.
//!
//! Each side is read once, and a hash of each row goes to a temporary file. Tables of those hashes, in which equal rows
//! cancel, give the few that differ; a second reading then fetches just their rows.

mod columns;
mod comparer;
mod floats;
mod hashes;
mod outcome;
mod pairing;
mod peeling;
mod queries;
mod sealed;
mod sides;
mod types;

pub use comparer::Comparer;
pub use outcome::{Change, RowDifference, TableDiff};
pub use pairing::{Pairing, SealDiff};
