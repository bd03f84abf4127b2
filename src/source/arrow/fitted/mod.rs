//! A Parquet file as a part of a table with a log, which says what its columns are and which rows are deleted.

mod columns;
mod file;

pub(crate) use self::columns::{Shape, TableColumn};
pub(super) use self::file::Fitted;
pub(crate) use self::file::{Fit, schema_of};
