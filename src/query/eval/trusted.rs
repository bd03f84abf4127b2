//! Tables that are joined to the stream, and held in memory.

use std::sync::Arc;

use crate::column::{Cell, Column, Field, LOW, Request, hash_rows};
use crate::error::Result;
use hashbrown::HashTable;

/// A table whose columns are read when a query first needs them.
pub(crate) trait Trusted: Sync {
    fn name(&self) -> &str;
    fn fields(&self) -> Result<&[Field]>;
    fn column(&self, request: &Request) -> Result<Arc<TableColumn>>;
}

/// What a seal records of a table.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct TableRecord {
    pub name: String,
    pub rows: u64,
    /// A digest of the columns that the query reads, whatever their format and the order of the rows.
    pub digest: [u8; 16],
}

/// Seals store the digest of these bytes, so they must never change.
fn digested_form(cell: &Cell) -> Vec<u8> {
    let bytes = match cell {
        Cell::Null => postcard::to_stdvec(&0_u8),
        Cell::Number(number) => postcard::to_stdvec(&(1_u8, number)),
        Cell::Address(bits) => postcard::to_stdvec(&(2_u8, bits)),
        Cell::Text(text) => postcard::to_stdvec(&(3_u8, text)),
    };
    bytes.unwrap_or_default()
}

impl TableRecord {
    pub(crate) fn of(name: &str, rows: usize, columns: &[&TableColumn]) -> Self {
        let entry = |entries: &Column, at| {
            let cell = digested_form(&entries.cell(at));
            u128::from_le_bytes(blake3::hash(&cell).as_bytes().as_chunks().0[0])
        };
        let mut digests = vec![0_u128; rows];
        for column in columns {
            let entries = Vec::from_iter((0..column.entries.len()).map(|at| entry(&column.entries, at)));
            for (digest, &code) in digests.iter_mut().zip(&column.codes) {
                // The product ties a row's values together, where a sum would let two rows swap one.
                *digest = (digest.rotate_left(61) | 1).wrapping_mul(entries[code as usize] | 1).wrapping_add(*digest);
            }
        }
        Self {
            name: name.into(),
            rows: rows as u64,
            digest: digests.into_iter().fold(0, u128::wrapping_add).to_le_bytes(),
        }
    }
}

/// A column as a dictionary, so that a query's steps run once for each of its values.
pub(crate) struct TableColumn {
    /// A code for each row, and then that of NULL.
    codes: Vec<u32>,
    entries: Arc<Column>,
}

impl TableColumn {
    /// `values` is spread, and has fewer than 2^31 rows.
    pub fn new(mut values: Column) -> Self {
        let rows = values.len();
        values.resize(rows + 1);
        values.set_null(rows);
        let mut hashes = Vec::new();
        hash_rows([&values].into_iter(), rows + 1, &mut hashes);

        // Each value gets the next code in the row where it is first seen.
        let mut firsts = Vec::<u32>::new();
        let mut seen = HashTable::<u32>::new();
        let mut codes = Vec::with_capacity(rows + 1);
        for row in 0..=rows {
            let first = |code: &u32| firsts[*code as usize] as usize;
            let is_same =
                |code: &u32| hashes[first(code)] == hashes[row] && values.cell(first(code)) == values.cell(row);
            let next_code = firsts.len() as u32;
            let code = *seen.entry(hashes[row], is_same, |code| hashes[first(code)]).or_insert(next_code).get();
            if code == next_code {
                firsts.push(row as u32);
            }
            codes.push(code);
        }

        let mut entries = Column::new(values.kind());
        entries.gather(&values, &firsts);
        Self { codes, entries: Arc::new(entries) }
    }

    pub fn rows(&self) -> usize {
        self.codes.len() - 1
    }

    /// The values in these rows. Any row past the last is NULL.
    pub(crate) fn look_up(&self, matches: &[u32], out: &mut Column) {
        out.reset(matches.len());
        for (code, &row) in out.plane_mut(LOW).iter_mut().zip(matches) {
            *code = self.codes[self.rows().min(row as usize)];
        }
        out.entries = Some(self.entries.clone());
    }
}
