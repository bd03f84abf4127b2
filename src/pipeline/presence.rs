//! Whether columns ever hold a value.

use std::collections::HashSet;

use super::shard::Shard;
use crate::column::Rows;
use crate::error::Result;

/// The requests that have been NULL in every row so far.
#[derive(Clone, Default)]
pub(crate) struct Absent(pub Vec<usize>);

impl Shard for Absent {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.0.retain(|&request| !rows.column(request).has_value());
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        let theirs = HashSet::<usize>::from_iter(other.0);
        self.0.retain(|request| theirs.contains(request));
        Ok(())
    }
}
