//! A hash of each row of one copy, in a temporary file.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use super::floats::FloatMatch;
use crate::column::{Column, ColumnType, Form, LOW, Rows};
use crate::error::{Error, Result};
use crate::field::{Fp, Seed};
use crate::pipeline::Shard;
use crate::simd::{Backend, P};
use crate::source::read_at;

fn failure(cause: std::io::Error) -> Error {
    Error::io("use a temporary file for the rows' hashes (TMPDIR names the folder)", cause)
}

/// Eight bytes for each row, at its number.
pub(super) struct Hashes(Mutex<File>);

impl Hashes {
    pub fn new() -> Result<Self> {
        tempfile::tempfile().map(|file| Self(Mutex::new(file))).map_err(failure)
    }

    /// Visits them in order, with the number of the first of each run.
    pub fn scan(&self, rows: u64, mut visit: impl FnMut(u64, &[u64])) -> Result<()> {
        const RUN: u64 = 1 << 14;
        let file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut run: Vec<u64> = Vec::new();
        for start in (0..rows).step_by(RUN as usize) {
            run.resize(RUN.min(rows - start) as usize, 0);
            read_at(&file, bytemuck::cast_slice_mut(&mut run), 8 * start).map_err(failure)?;
            visit(start, &run);
        }
        Ok(())
    }
}

/// A row's hash is a secret linear form of its limbs, so two rows share one with a chance of 1 in p.
pub(super) struct Hasher<'h> {
    file: &'h Hashes,
    form: Form,
    backend: Backend,
    /// For each column, the last dictionary and what each of its entries adds.
    entries: Vec<Option<(Arc<Column>, Vec<u64>)>>,
    /// For each column, how it meets a copy of floats.
    floats: &'h [Option<FloatMatch>],
    spread: Column,
    hashes: Vec<u64>,
    looked_up: Vec<u64>,
    /// The product of all the hashes. The form has a secret constant, so this tells any two collections apart.
    pub product: Fp,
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

impl<'h> Hasher<'h> {
    pub fn new(file: &'h Hashes, seed: &Seed, floats: &'h [Option<FloatMatch>], backend: Backend) -> Self {
        Self {
            file,
            form: Form::new(seed, floats.len()),
            backend,
            entries: vec![None; floats.len()],
            floats,
            spread: Column::new(ColumnType::Text),
            hashes: Vec::new(),
            looked_up: Vec::new(),
            product: Fp::ONE,
        }
    }
}

impl Shard for Hasher<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let Self { form, backend, hashes, looked_up, .. } = self;
        for (sums, start) in [(&mut *hashes, form.constant().get()), (&mut *looked_up, 0)] {
            sums.clear();
            sums.resize(rows.len(), start);
        }
        for (index, known) in self.entries.iter_mut().enumerate() {
            let column = rows.column(index);
            if let Some(floats) = self.floats[index]
                && !column.kind().is_float()
            {
                self.spread.flatten(column);
                floats.turn_to_floats(&mut self.spread);
                add_terms(form, *backend, index, &self.spread, hashes);
                continue;
            }
            match &column.entries {
                Some(entries) => {
                    known.take_if(|known| !Arc::ptr_eq(&known.0, entries));
                    let (_, terms) = known.get_or_insert_with(|| {
                        let mut terms = vec![0; entries.len()];
                        self.spread.flatten(entries);
                        add_terms(form, *backend, index, &self.spread, &mut terms);
                        (entries.clone(), terms.into_iter().map(|term| Fp::new(term).get()).collect())
                    });
                    for (sum, &code) in looked_up.iter_mut().zip(column.plane(LOW)) {
                        *sum = (*sum & P) + (*sum >> 61) + terms[code as usize];
                    }
                }
                None if column.is_spread() => add_terms(form, *backend, index, column, hashes),
                None => {
                    self.spread.flatten(column);
                    add_terms(form, *backend, index, &self.spread, hashes);
                }
            }
        }
        // Four products, so that none waits for the one before.
        let mut products = [Fp::ONE; 4];
        for (row, (hash, &more)) in hashes.iter_mut().zip(&*looked_up).enumerate() {
            let own = Fp::new(*hash) + Fp::new(more);
            *hash = own.get();
            products[row % 4] *= own;
        }
        self.product = products.into_iter().fold(self.product, |all, product| all * product);
        let mut file = self.file.0.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(8 * rows.origin.ordinal))
            .and_then(|_| file.write_all(bytemuck::cast_slice(hashes)))
            .map_err(failure)
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.product *= other.product;
        Ok(())
    }
}
