//! Putting a mended result's rows in its query's order. Rows that tie keep the order that they had.

use crate::column::{Cell, Collator, Rows};
use crate::error::Result;
use crate::query::{Ordering, SortKey, Statement};
use crate::verify::derive::{Sorter, encode};
use crate::verify::verifier::Verifier;

pub(super) struct Sorting {
    ordering: Ordering,
    collator: Collator,
    pub rows: Sorter,
    count: u64,
}

impl Sorting {
    pub fn new(verifier: &Verifier, query: usize) -> Result<Self> {
        let shape = verifier.shape(query);
        Ok(Self {
            ordering: Ordering::of(shape, &Statement::derivation(shape)?)?,
            collator: verifier.known_collation(query)?.unwrap_or_default().collator()?,
            rows: Sorter::new(verifier.memory),
            count: 0,
        })
    }

    /// Takes rows that are `width` columns wide. `columns` has the column for each of the query's outputs.
    pub fn take(&mut self, rows: &Rows, columns: &[usize], width: usize) -> Result<()> {
        for row in 0..rows.len() {
            let cells = Vec::from_iter((0..width).map(|column| rows.column(column).cell(row)));
            let write_key = |key: &mut Vec<u8>| {
                for sort_key in self.ordering.shown_keys() {
                    let SortKey { column: Some(output), direction, .. } = *sort_key else { continue };
                    encode(&collated(&cells[columns[output]], &self.collator), direction, key);
                }
                key.extend(self.count.to_be_bytes());
            };
            self.rows.push(write_key, &cells)?;
            self.count += 1;
        }
        Ok(())
    }
}

/// A value whose plain order is the one that the collation gives the cell.
fn collated<'c>(cell: &Cell<'c>, collator: &Collator) -> Cell<'c> {
    let Cell::Text(text) = cell else { return cell.clone() };
    let mut sort_key = Vec::new();
    collator.write_sort_key(text, &mut sort_key);
    Cell::Text(sort_key.into())
}
