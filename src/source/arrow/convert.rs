//! Arrow arrays as columns, with their dictionaries.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef};

use super::filler::Filler;
use super::nested::{fill_with_json, fill_with_presence};
use crate::column::{Batch, Column, LOW, Origin, Reading, Request};
use crate::error::{Error, Result, quoted};
use crate::simd::Backend;
use crate::source::Demand;

/// The rows converted at a time, which keeps a batch in the second-level cache.
pub(super) const BATCH_ROWS: usize = 8192;

/// Makes a dictionary of converted values. Few rows share an entry of a large one, so its text is spread only in the
/// rows that need that.
pub(super) fn as_entries(mut values: Column) -> Arc<Column> {
    if values.len() <= BATCH_ROWS {
        values.spread();
    }
    Arc::new(values)
}

/// Adds a NULL after the last value.
pub(super) fn with_null(mut values: Column) -> Column {
    let count = values.len();
    values.resize(count + 1);
    values.set_null(count);
    values
}

/// Converts one column's arrays, and remembers its dictionary from one to the next.
#[derive(Clone)]
pub(super) struct Converter {
    pub request: Request,
    pub backend: Backend,
    keeps_codes: bool,
    /// The last dictionary, converted.
    dictionary: Option<(ArrayRef, Arc<Column>)>,
    codes: Vec<u32>,
}

impl Converter {
    pub fn new(request: &Request, backend: Backend, keeps_codes: bool) -> Self {
        Self { request: request.clone(), backend, keeps_codes, dictionary: None, codes: Vec::new() }
    }

    pub fn fill(&mut self, array: &ArrayRef, column: &mut Column) {
        match self.request.reading {
            Reading::Nested | Reading::Whole if array.data_type().is_nested() => {
                return fill_with_json(array, &self.request, column, self.backend);
            }
            Reading::Presence => return fill_with_presence(array, column),
            _ => {}
        }
        let Some(dictionary) = array.as_any_dictionary_opt().filter(|dictionary| !dictionary.values().is_empty())
        else {
            return Filler::from_array(array, &self.request, column, self.backend);
        };
        let values = dictionary.values();
        let entries = match &self.dictionary {
            Some((known, entries)) if known.to_data().ptr_eq(&values.to_data()) => entries.clone(),
            _ => {
                let mut converted = Column::new(self.request.kind);
                Filler::from_array(values, &self.request, &mut converted, self.backend);
                let entries = as_entries(with_null(converted));
                self.dictionary = Some((values.clone(), entries.clone()));
                entries
            }
        };

        column.reset(array.len());
        let codes = column.plane_mut(LOW);
        for (code, key) in codes.iter_mut().zip(dictionary.normalized_keys()) {
            *code = key as u32;
        }
        if let Some(nulls) = array.nulls()
            && nulls.null_count() > 0
        {
            for (code, is_valid) in codes.iter_mut().zip(nulls) {
                if !is_valid {
                    *code = values.len() as u32;
                }
            }
        }
        self.finish_codes(entries, column);
    }

    /// `column` holds codes. An entry that does not fit is a fault only in the rows that use it.
    pub fn finish_codes(&mut self, entries: Arc<Column>, column: &mut Column) {
        if self.keeps_codes && entries.failures.is_empty() {
            column.entries = Some(entries);
        } else {
            self.decode(&entries, column);
        }
    }

    pub fn decode(&mut self, entries: &Column, column: &mut Column) {
        self.codes.clear();
        self.codes.extend_from_slice(column.plane(LOW));
        column.decode_from(entries, &self.codes);
    }
}

/// Which pages are read for rows that a filter drops depends on how the file was written. So a value that does not fit
/// is an error only where the evaluator uses it, which then names its row.
fn leave_failures_to_evaluator(batch: &mut Batch, requests: &[Request]) {
    for (column, request) in batch.columns.iter_mut().zip(requests) {
        for (_, reason) in &mut column.failures {
            *reason = Arc::new(Error::input(format!("column {}: {reason}", quoted(request.name()))));
        }
    }
}

/// Completes a batch whose columns are filled, and reports the first value that did not fit.
pub(super) fn finish_batch(batch: &mut Batch, rows: usize, demand: &Demand, origin: Origin) -> Result<()> {
    batch.len = rows;
    batch.lines.clear();
    if demand.is_for_evaluator && demand.requests.iter().any(|request| request.is_conditional) {
        leave_failures_to_evaluator(batch, demand.requests);
        return Ok(());
    }
    let Some((row, index, cause)) = batch.settle(demand.requests, demand.is_for_evaluator) else { return Ok(()) };
    let row = origin.row + row as u64 + 1;
    let name = quoted(demand.requests[index].name());
    Err(Error::input(format!("{} row {row}, column {name}: {cause}", origin.file)))
}
