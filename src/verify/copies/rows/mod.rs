//! Reading two copies, and finding the rows that differ.
//!
//! `table` reads a copy as the columns that are compared. Each side is read once for a hash of each row (`sides`,
//! `hashes`). Tables of those hashes, in which equal rows cancel, give the few that differ (`search`, `peeling`), and a
//! second reading fetches just their rows. Under a tolerance, and for a summary, the rows are paired instead (`join`).

pub(super) mod hashes;
pub(super) mod join;
mod peeling;
pub(super) mod search;
pub(super) mod sides;
pub(super) mod table;
