//! Reading values from text, in the notation that their file has.

pub(super) mod conventions;
pub(super) mod guess;
pub(super) mod notation;
pub(super) mod parse;
pub(super) mod parse_fast;
pub(super) mod parse_ipv4;
