//! Check another system's `GROUP BY` result against a tiny secret seal of the stream.

mod batch;
mod error;
mod field;
mod input;
mod pipeline;
mod query;
mod store;
mod synopsis;

pub use batch::{ColumnType, Table, Value};
pub use error::{Error, ErrorKind, Result};
