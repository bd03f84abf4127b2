//! A hash of each row of one copy.

use std::io::{Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::table::{Taken, Visitor};
use crate::column::{Column, ColumnType, Form, LOW};
use crate::error::{Error, Result};
use crate::field::{Fp, Seed};
use crate::simd::{Backend, P};
use crate::verify::copies::columns::floats::FloatMatch;
use crate::verify::copies::columns::pairs::Pair;

/// More hashes than these go to a temporary file.
const MOST_BYTES_IN_MEMORY: usize = 8 << 20;

/// Marks the hash of a row that is compared. The others are zero.
const IS_COMPARED: u64 = 1 << 63;

pub(crate) fn spool_failure(cause: std::io::Error) -> Error {
    Error::io("use a temporary file for the rows' hashes (TMPDIR names the folder)", cause)
}

/// Eight bytes for each row of the input, at its number.
pub(crate) struct Hashes(Mutex<SpooledTempFile>);

impl Default for Hashes {
    fn default() -> Self {
        Self(Mutex::new(SpooledTempFile::new(MOST_BYTES_IN_MEMORY)))
    }
}

impl Hashes {
    fn write(&self, first_row: u64, hashes: &[u64]) -> Result<()> {
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(8 * first_row)).map_err(spool_failure)?;
        file.write_all(bytemuck::cast_slice(hashes)).map_err(spool_failure)
    }

    /// Visits the number and the hash of each row that is compared, in order.
    pub fn scan(&self, mut visit: impl FnMut(u64, u64)) -> Result<()> {
        const RUN: u64 = 1 << 14;
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let rows = file.seek(SeekFrom::End(0)).map_err(spool_failure)? / 8;
        file.rewind().map_err(spool_failure)?;
        let mut run: Vec<u64> = Vec::new();
        for start in (0..rows).step_by(RUN as usize) {
            run.resize(RUN.min(rows - start) as usize, 0);
            file.read_exact(bytemuck::cast_slice_mut(&mut run)).map_err(spool_failure)?;
            for (number, &hash) in (start..).zip(&run).filter(|&(_, &hash)| hash != 0) {
                visit(number, hash & !IS_COMPARED);
            }
        }
        Ok(())
    }
}

/// The hash of some columns is a secret linear form of their limbs, so two rows share one with a chance of 1 in p.
pub(crate) struct Hashing {
    form: Form,
    backend: Backend,
    /// For each column, the last dictionary and what each of its entries adds.
    entries: Vec<Option<(Arc<Column>, Vec<u64>)>>,
    /// For each column, how it meets a copy of floats.
    floats: Vec<Option<FloatMatch>>,
    spread: Column,
    looked_up: Vec<u64>,
}

fn add_terms(form: &mut Form, backend: Backend, index: usize, column: &Column, sums: &mut [u64]) {
    let mut planes = column.live_planes().map(|(plane, limbs)| (form.coefficient(index, plane), limbs));
    while let Some(first) = planes.next() {
        match planes.next() {
            Some(second) => backend.extend_forms(column.len(), sums, [first, second]),
            None => backend.extend_forms(column.len(), sums, [first]),
        }
    }
    drop(planes);
    for (row, tail) in column.tails(0..column.len()) {
        sums[row] = (Fp::new(sums[row]) + form.tail_term(index, tail)).get();
    }
}

impl Hashing {
    pub fn new(seed: &Seed, pairs: &[Pair], backend: Backend) -> Self {
        Self {
            form: Form::new(seed, pairs.len()),
            backend,
            entries: vec![None; pairs.len()],
            floats: pairs.iter().map(|pair| pair.comparison().floats).collect(),
            spread: Column::new(ColumnType::Text),
            looked_up: Vec::new(),
        }
    }

    /// Adds a dictionary's terms to `looked_up`, and any other column's to `hashes`.
    fn add_column(&mut self, index: usize, column: &Column, hashes: &mut [u64]) {
        let Self { form, backend, spread, .. } = self;
        if let Some(floats) = self.floats[index]
            && !column.kind().is_float()
        {
            spread.flatten(column);
            floats.turn_to_floats(spread);
            return add_terms(form, *backend, index, spread, hashes);
        }
        match &column.entries {
            Some(entries) => {
                let known = &mut self.entries[index];
                known.take_if(|known| !Arc::ptr_eq(&known.0, entries));
                let (_, terms) = known.get_or_insert_with(|| {
                    let mut terms = vec![0; entries.len()];
                    spread.flatten(entries);
                    add_terms(form, *backend, index, spread, &mut terms);
                    (entries.clone(), terms.into_iter().map(|term| Fp::new(term).get()).collect())
                });
                for (sum, &code) in self.looked_up.iter_mut().zip(column.plane(LOW)) {
                    *sum = (*sum & P) + (*sum >> 61) + terms[code as usize];
                }
            }
            None if column.is_spread() => add_terms(form, *backend, index, column, hashes),
            None => {
                spread.flatten(column);
                add_terms(form, *backend, index, spread, hashes);
            }
        }
    }

    /// Makes `hashes` those of each row's values in the columns at these positions.
    pub fn hash(&mut self, rows: &Taken, columns: impl IntoIterator<Item = usize>, hashes: &mut Vec<u64>) {
        hashes.clear();
        hashes.resize(rows.len, self.form.constant().get());
        self.looked_up.clear();
        self.looked_up.resize(rows.len, 0);
        for index in columns {
            self.add_column(index, rows.columns[index], hashes);
        }
        for (hash, &more) in hashes.iter_mut().zip(&self.looked_up) {
            *hash = (Fp::new(*hash) + Fp::new(more)).get();
        }
    }
}

pub(crate) struct RowHasher<'h> {
    file: &'h Hashes,
    hashing: Hashing,
    hashes: Vec<u64>,
    stored: Vec<u64>,
    /// The product of all the hashes. The form has a secret constant, so this tells any two collections apart.
    pub product: Fp,
    pub rows: u64,
}

impl<'h> RowHasher<'h> {
    pub fn new(file: &'h Hashes, hashing: Hashing) -> Self {
        Self { file, hashing, hashes: Vec::new(), stored: Vec::new(), product: Fp::ONE, rows: 0 }
    }
}

impl Visitor for RowHasher<'_> {
    fn visit(&mut self, rows: &Taken) -> Result<()> {
        self.hashing.hash(rows, 0..rows.columns.len(), &mut self.hashes);
        self.stored.clear();
        self.stored.resize((rows.span.end - rows.span.start) as usize, 0);
        // Four products, so that none waits for the one before.
        let mut products = [Fp::ONE; 4];
        for (row, &hash) in self.hashes.iter().enumerate() {
            self.stored[(rows.number(row) - rows.span.start) as usize] = hash | IS_COMPARED;
            products[row % 4] *= Fp::new(hash);
        }
        self.product = products.into_iter().fold(self.product, |all, product| all * product);
        self.rows += rows.len as u64;
        self.file.write(rows.span.start, &self.stored)
    }

    fn merge(&mut self, other: Self) {
        self.product *= other.product;
        self.rows += other.rows;
    }
}
