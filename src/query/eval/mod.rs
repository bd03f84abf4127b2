//! Plans, and the evaluator that runs them on batches of rows. Nothing here knows SQL.

pub(super) mod argument;
pub(super) mod coded;
mod conjuncts;
pub(super) mod evaluator;
mod filter;
pub(super) mod footprint;
pub(super) mod grouping;
pub(super) mod index;
pub(super) mod kernels;
pub(super) mod operation;
pub(super) mod pattern;
pub(super) mod plan;
pub(super) mod ranges;
#[cfg(test)]
mod reference;
pub(super) mod trusted;
