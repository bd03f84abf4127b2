//! What a seal knows of its sources, beside their rows.

pub(super) mod feeds;
pub(super) mod guessed_rates;
pub(super) mod log;
pub(super) mod rate_history;
pub(super) mod recent;
pub(super) mod repeats;
pub(super) mod slot;
pub(super) mod totals_rows;
pub(super) mod trail;
