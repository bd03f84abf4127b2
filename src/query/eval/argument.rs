//! What a kernel works on.

use std::ops::Range;

use crate::column::{BLOCK, BadValue, Cell, Column, ColumnType};

/// The rows in which a kernel failed, in rising order, each with the reason.
pub(crate) type Faults = Vec<(u32, BadValue)>;

/// A column, or one block of a constant that stands for every block.
#[derive(Clone, Copy)]
pub(crate) struct Argument<'a> {
    pub column: &'a Column,
    pub is_constant: bool,
}

/// A column that repeats a constant, for up to one block of rows.
pub(crate) fn constant(cell: &Cell, rows: usize) -> Column {
    let kind = match cell {
        Cell::Text(_) => ColumnType::Text,
        Cell::Address(_) => ColumnType::Address,
        _ => ColumnType::Integer,
    };
    let rows = rows.min(BLOCK);
    let mut column = Column::new(kind);
    column.reset(rows);
    // Text is read a row at a time, so its first row is enough.
    let filled = if kind == ColumnType::Text { 1 } else { rows };
    for row in 0..filled {
        column.set(row, cell);
    }
    column.drop_zero_planes();
    column
}

impl<'a> Argument<'a> {
    #[inline(always)]
    pub fn rows(self, rows: Range<usize>) -> Range<usize> {
        if self.is_constant { 0..rows.len() } else { rows }
    }

    #[inline(always)]
    pub fn row(self, row: usize) -> usize {
        if self.is_constant { 0 } else { row }
    }

    #[inline(always)]
    pub fn limbs(self, plane: usize, rows: &Range<usize>) -> &'a [u32] {
        self.column.limbs(plane, self.rows(rows.clone()))
    }

    #[inline(always)]
    pub fn has(self, plane: usize) -> bool {
        !self.column.plane(plane).is_empty()
    }

    #[inline(always)]
    pub fn is_null(self, row: usize) -> bool {
        self.column.is_null(self.row(row))
    }

    #[inline(always)]
    pub fn number(self, row: usize) -> i128 {
        self.column.number(self.row(row))
    }

    /// The text is empty for NULL, and for a column of another type.
    #[inline(always)]
    pub fn text(self, row: usize) -> &'a [u8] {
        if self.column.kind() == ColumnType::Text { self.column.text(self.row(row)) } else { &[] }
    }
}
