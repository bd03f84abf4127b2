//! From SQL text to the parser's trees, and what those trees name. Nothing here knows a column or a type.

pub(super) mod aggregates;
pub(super) mod clauses;
pub(super) mod final_keyword;
mod named_windows;
pub(super) mod nodes;
pub(super) mod parsing;
pub(super) mod queries;
pub(super) mod quotes;
pub(super) mod survey;
pub(super) mod templates;
pub(super) mod unnesting;
pub(super) mod walk;
