//! How much memory some work on columns takes.

use std::iter::Sum;
use std::ops::Add;

/// One worker's, in bytes. The estimate errs on the large side.
#[derive(Clone, Copy, Default)]
pub(crate) struct Footprint {
    /// What it needs however few the rows are.
    pub fixed: usize,
    /// What it needs for each row in hand, after any joins.
    pub each_row: usize,
}

impl Add for Footprint {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { fixed: self.fixed + other.fixed, each_row: self.each_row + other.each_row }
    }
}

impl Sum for Footprint {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
