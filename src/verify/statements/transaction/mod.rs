//! What the engines with transactions share: the catalog of a table, and the statements and checks for each edit.

mod catalog;
mod table;
mod writer;

pub(super) use catalog::{Catalog, Event};
pub(super) use table::{Ignoring, NewRow, Spelling, Surplus, Table};
pub(super) use writer::Writer;
