//! Rows held in memory, for programs that make their own.

use std::fmt;

use super::{Batch, Cell, ColumnType, Value};
use crate::error::{Error, Result, quoted};

/// Small enough for the second-level cache, large enough to hide the cost of a batch.
const BATCH_ROWS: usize = 8192;

/// Rows in memory, to seal or to verify through [`Input::table`](crate::Input::table).
#[derive(Clone)]
pub struct Table {
    columns: Vec<(String, ColumnType)>,
    batches: Vec<Batch>,
}

impl Table {
    /// An empty table with these columns.
    pub fn new<N: Into<String>>(columns: impl IntoIterator<Item = (N, ColumnType)>) -> Self {
        Self { columns: columns.into_iter().map(|(name, kind)| (name.into(), kind)).collect(), batches: Vec::new() }
    }

    /// Adds a row. If a value does not fit its column exactly, the table stays as it was.
    pub fn push(&mut self, row: &[Value]) -> Result<()> {
        if row.len() != self.columns.len() {
            return Err(Error::input(format!(
                "a row has {} values, but the table has {} columns",
                row.len(),
                self.columns.len()
            )));
        }
        let cells = row.iter().zip(&self.columns).map(|(value, (name, kind))| {
            value
                .to_cell(*kind)
                .ok_or_else(|| Error::input(format!("{value} does not fit the {kind} column {}", quoted(name))))
        });
        let cells = cells.collect::<Result<Vec<_>>>()?;
        self.push_cells(&cells);
        Ok(())
    }

    pub(crate) fn push_cells(&mut self, cells: &[Cell]) {
        if self.batches.last().is_none_or(|batch| batch.len == BATCH_ROWS) {
            self.batches.push(Batch::new(self.columns.iter().map(|&(_, kind)| kind)));
        }
        if let Some(batch) = self.batches.last_mut() {
            batch.push(cells);
        }
    }

    /// The rows, in the order in which they were added.
    pub fn rows(&self) -> impl Iterator<Item = Vec<Value>> {
        let row = |batch: &Batch, row| {
            batch.columns.iter().map(|column| Value::from_cell(&column.cell(row), column.kind())).collect()
        };
        self.batches.iter().flat_map(move |batch| (0..batch.len).map(move |index| row(batch, index)))
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.batches.last().map_or(0, |last| (self.batches.len() - 1) * BATCH_ROWS + last.len)
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// The name and the type of each column.
    pub fn columns(&self) -> &[(String, ColumnType)] {
        &self.columns
    }

    pub(crate) fn batches(&self) -> &[Batch] {
        &self.batches
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table").field("columns", &self.columns).field("rows", &self.len()).finish()
    }
}
