//! The columns that an input offers, and filling those that a pass asks for.

pub(super) mod datum;
pub(super) mod fields;
mod infer;
pub(super) mod json_text;
pub(super) mod schema;
mod setting;
