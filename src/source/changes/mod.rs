//! Change logs, and streams whose events count once.
//!
//! Any source can be read through a *sieve*, which says of each row whether it is put in, taken out or dropped.
//! `sifting` does that for the pipeline, and `signs` is the sieve for tables that have a column for it.

mod sifting;
mod signs;

pub(crate) use sifting::{Sieve, Sifting};
pub(crate) use signs::Signs;

use crate::error::{Error, quoted};

/// The refusal of a log that does not say what this column held before a change.
pub(crate) fn lacks_old_values(column: &str) -> Error {
    Error::input(format!(
        "the log lacks the old values of {}, so it can prove only which keys the table has; log whole rows, with ALTER \
         TABLE … REPLICA IDENTITY FULL in PostgreSQL or binlog_row_image=FULL in MySQL, and take a new snapshot",
        quoted(column)
    ))
}
