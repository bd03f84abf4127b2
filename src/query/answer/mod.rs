//! The program that derives a query's answer from its base, and the order that the answer must have.

pub(super) mod interpretation;
pub(super) mod ordering;
pub(super) mod program;
