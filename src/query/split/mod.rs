//! Splitting a query into a base of sums by key, which is sealed, and the tree that derives its answer.
//!
//! A query that is nothing but sums by key is `linear`, and its own base. Any other is `derived`, a `level` at a time.

pub(super) mod base;
pub(super) mod columns;
pub(super) mod derived;
pub(super) mod formulas;
pub(super) mod level;
pub(super) mod linear;
mod names;
pub(super) mod needs;
pub(super) mod older;
pub(super) mod outline;
pub(super) mod rival_types;
pub(super) mod rows;
