//! The options that several commands have, and the headings under which the help groups them.

use super::named::{About, option};

pub(super) const TUNING: &str = "Tuning";
pub(super) const READING: &str = "Reading";

pub(super) const LOGS: &str = "Change logs";

pub(super) const CHANGES: About = option(
    LOGS,
    "changes",
    "FORMAT",
    "Read a change log as the table that it leaves: debezium, maxwell or canal, each with an optional :TABLE; delta; \
     sign:COLUMN; or postgres, for a URL with ?table=, publication= and slot=",
);
pub(super) const PRIMARY_KEY: About =
    option(LOGS, "primary-key", "COLUMNS", "The table's key, for a log that has old keys and no old values");

pub(super) const TIME: About = option(
    "Time",
    "time",
    "COLUMN",
    "A table's time column, or an expression such as 'to_timestamp(seconds)' [default: ts]",
);

pub(super) const DELTA: About = option(
    TUNING,
    "delta",
    "CHANCE",
    "The chance that a tolerance goes the wrong way [default: 1e-6], or that a count passes its bound [default: \
     0.01]",
);

pub(super) const KERNEL: About =
    option(TUNING, "kernel", "KERNEL", "auto, scalar, avx2 or avx512; all give the same values [default: auto]");

pub(super) const MAX_MEMORY: About =
    option(TUNING, "max-memory", "SIZE", "Refuse options that could need more memory than this [default: 1G]");

pub(super) const THREADS: About = option(TUNING, "threads", "N", "Worker threads [default: one for each CPU]");

/// Reads a size such as `512M` or `2GiB`, in powers of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let unreadable = || "write a size such as 512M or 4G".to_string();
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let count: u64 = digits.parse().map_err(|_| unreadable())?;
    let unit = unit.trim().to_ascii_lowercase();
    let prefix = unit.trim_end_matches(['i', 'b']);
    let power = ["", "k", "m", "g", "t"].iter().position(|&known| known == prefix).ok_or_else(unreadable)?;
    count.checked_mul(1 << (10 * power)).ok_or_else(unreadable)
}

/// The names in a list with commas.
pub(super) fn names_in(list: &str) -> impl Iterator<Item = &str> {
    list.split(',').map(str::trim)
}
