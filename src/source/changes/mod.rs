//! Change logs, and streams whose events count once.
//!
//! Any source can be read through a *sieve*, which says of each row whether it is put in, taken out or dropped.
//! `sifting` does that for the pipeline. There are three sieves:
//!
//! - `signs` is for a table in which a column says what each row does.
//! - `ledger` is for the events of a connector. The workers find those with `envelopes` and `endings`, and `decoder`
//!   makes columns of their rows. The ledger then follows them in their order, and drops those that come again.
//! - `unique` drops a row whose ID has come before.

mod decoder;
mod endings;
mod envelopes;
mod file;
mod intervals;
mod ledger;
mod positions;
mod refusals;
mod sample;
mod sifting;
mod signs;
mod types;
mod unique;
mod values;

#[cfg(feature = "kafka")]
pub(super) use decoder::{EventDecoder, EventLog};
pub(super) use file::open;
pub(crate) use ledger::Ledger;
pub(crate) use refusals::lacks_old_values;
#[cfg(feature = "kafka")]
pub(super) use sample::Sampled;
pub(crate) use sample::format_of_log;
pub(crate) use sifting::{Sieve, Sifting, Splitter};
pub(crate) use signs::Signs;
pub(crate) use unique::{Unique, UniqueOptions};
