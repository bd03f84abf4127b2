//! The states that a table has lately been in, for a replica that lags behind it.
//!
//! While a log is followed, the seal keeps the rows that its last commits gave each query (`journal`, `keeper`, `rows`). It is
//! linear, so putting those in with the other sign gives the seal of an earlier state (`rewinding`). That can be done
//! for each group apart, too.

mod journal;
mod keeper;
mod rewinding;
mod rows;

pub(crate) use rows::{TupleBuffer, kept_rows};
