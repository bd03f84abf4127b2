//! Filling and reading the variants: buckets that count the wrong groups, and tables that give them back.

pub(super) mod buckets;
mod keyed_words;
pub(super) mod lister;
pub(super) mod listing;
mod placing;
pub(super) mod repeats;
pub(super) mod secrets;
