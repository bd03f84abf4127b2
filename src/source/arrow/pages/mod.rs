//! Parquet's pages in the common encodings, read without the crate's arrays.

mod chunk;
mod column;
mod plain;
mod runs;

pub(super) use column::Pages;
