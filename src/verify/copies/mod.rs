//! Comparing two copies of a table, row by row.
//!
//! `comparer` has the options, and `comparing` chooses the way. `local` compares rows that are at hand, with `columns`
//! and `rows`. Two servers first hash their own rows, and send only those that may differ (`remote`). `lag` repeats a
//! comparison, and `schemas` makes one for each of many tables. `log` takes a change log as the first copy.

mod columns;
mod comparer;
mod comparing;
mod filter_doubt;
mod lag;
mod local;
mod log;
mod outcome;
mod pairing;
mod queries;
mod remote;
mod rows;
mod schemas;
mod sealed;
mod summary;
mod tolerance;

pub(super) use columns::spellings::{for_postgres, number_for_float};
pub use comparer::Comparer;
pub use outcome::{Change, ColumnDifference, RowDifference, TableDiff};
pub use pairing::{Pairing, SealDiff};
pub(super) use remote::mysql_float_text;
pub use schemas::{TableOutcome, TableReport};
