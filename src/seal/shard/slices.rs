//! Cutting a batch into slices, so that what the queries compute from it fits in memory.
//!
//! Each query keeps its own computed columns, and a join may make many rows of one. A blueprint therefore says how many
//! rows may be in hand at once. A usual batch is smaller than that, and is not copied.

use crate::column::{Batch, Rows};

/// A join gains nothing from making more rows at once.
const MOST_JOINED: usize = 1 << 17;

#[derive(Default)]
pub(super) struct Slicer {
    most_rows: usize,
    /// The length of the next slice.
    rows: usize,
    copy: Batch,
    in_order: Vec<usize>,
}

impl Slicer {
    pub fn new(most_rows: usize) -> Self {
        Self { most_rows, rows: most_rows, copy: Batch::default(), in_order: Vec::new() }
    }

    /// The most rows that a join may make of a slice of this length. A single row cannot be cut.
    pub fn room_for(most_rows: usize, rows: usize) -> Option<usize> {
        if rows > 1 { Some(most_rows.min(MOST_JOINED).max(rows)) } else { None }
    }

    /// The slice that begins at `start`.
    pub fn slice<'s>(&'s mut self, rows: Rows<'s>, start: usize) -> Rows<'s> {
        let end = rows.len().min(start.saturating_add(self.rows));
        if end - start == rows.len() {
            return rows;
        }
        self.copy.copy_from(&rows, start..end);
        self.in_order.clear();
        self.in_order.extend(0..self.copy.columns.len());
        self.copy.view(&self.in_order, rows.origin.after(start as u64))
    }

    /// A slice of this length made too much.
    pub fn shrink(&mut self, failed: usize) {
        self.rows = (failed / 2).max(1);
    }

    /// Slices grow back slowly, so that few tries are wasted.
    pub fn grow(&mut self) {
        self.rows = self.most_rows.min(self.rows.saturating_add(self.rows / 16 + 1));
    }
}
