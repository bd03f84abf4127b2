//! The walk over SQL's expressions, tables and aggregates, which gives each its type and its steps.

pub(super) mod bounds;
pub(super) mod cast;
pub(super) mod collating;
pub(super) mod declared_text;
pub(super) mod expression;
pub(super) mod guessed;
pub(super) mod joins;
pub(super) mod scope;
pub(super) mod sum_type;
pub(super) mod unsettled;
pub(super) mod weights;
