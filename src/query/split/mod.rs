//! Splitting a query into a base of sums by key, which is sealed, and the stages that give its answer.

pub(super) mod base;
pub(super) mod columns;
pub(super) mod level;
pub(super) mod outline;
