//! A query's rows as a commit keeps them, and as tuples again.

use std::borrow::Cow;

use crate::column::{Batch, Cell, ColumnType, Slot, Tuples};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Shape;
use crate::store::KeptCommit;
use crate::stored::logs::{KeptCell, KeptRow};

fn kept<'c>(cell: &'c Cell) -> KeptCell<'c> {
    match cell {
        Cell::Null => KeptCell::Null,
        Cell::Number(number) => KeptCell::Number(*number),
        Cell::Address(address) => KeptCell::Address(*address),
        Cell::Text(text) => KeptCell::Text(text),
    }
}

fn restored<'c>(cell: &KeptCell<'c>) -> Cell<'c> {
    match *cell {
        KeptCell::Null => Cell::Null,
        KeptCell::Number(number) => Cell::Number(number),
        KeptCell::Address(address) => Cell::Address(address),
        KeptCell::Text(text) => Cell::Text(Cow::Borrowed(text)),
    }
}

pub(super) fn encode(tuples: &Tuples, query: usize, is_removal: bool, bytes: &mut Vec<u8>) -> Result<()> {
    for row in 0..tuples.len {
        let weight = |at| tuples.weight(at).map_or(Cell::Number(1), |column| column.cell(row));
        let keys = tuples.key_columns().map(|column| column.cell(row));
        let cells = Vec::from_iter(keys.chain((0..tuples.weights.len()).map(weight)));
        let row = KeptRow { query, is_removal, cells: cells.iter().map(kept).collect() };
        postcard::to_io(&row, &mut *bytes).map_err(|cause| Error::new(ErrorKind::Internal, cause.to_string()))?;
    }
    Ok(())
}

/// The rows that a commit gave one query.
pub(crate) fn kept_rows(commit: &KeptCommit, query: usize) -> impl Iterator<Item = KeptRow<'_>> {
    let mut rest = &commit.rows[..];
    let all = std::iter::from_fn(move || {
        let (row, after) = postcard::take_from_bytes::<KeptRow>(rest).ok()?;
        rest = after;
        Some(row)
    });
    all.filter(move |row| row.query == query)
}

/// Gathers kept rows of one query.
pub(crate) struct TupleBuffer {
    batch: Batch,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
    aggregates: usize,
}

impl TupleBuffer {
    const MOST_ROWS: usize = 4096;

    pub fn new(shape: &Shape) -> Self {
        let keys = shape.keys().count();
        let outputs = shape.keys().chain(shape.aggregates()).map(|output| output.kind);
        let batch = Batch::new(outputs.chain(shape.floats.iter().map(|_| ColumnType::Double)));
        let weights = (keys..batch.columns.len()).map(|at| Some(Slot::Computed(at))).collect();
        Self { batch, keys: (0..keys).map(Slot::Computed).collect(), weights, aggregates: shape.aggregates().count() }
    }

    pub fn push(&mut self, row: &KeptRow) {
        self.batch.push(&Vec::from_iter(row.cells.iter().map(restored)));
    }

    pub fn is_full(&self) -> bool {
        self.batch.len >= Self::MOST_ROWS
    }

    /// Shows the rows, if there are any, and forgets them. The floats follow the weights.
    pub fn drain_with_floats(&mut self, take: impl FnOnce(&Tuples)) {
        let Self { batch, keys, weights, .. } = self;
        if batch.len > 0 {
            take(&Tuples { len: batch.len, input: None, computed: &batch.columns, keys, weights });
            batch.reset(0);
        }
    }

    /// The same, with the weights of the aggregates alone.
    pub fn drain(&mut self, take: impl FnOnce(&Tuples)) {
        let aggregates = self.aggregates;
        self.drain_with_floats(|tuples| take(&Tuples { weights: &tuples.weights[..aggregates], ..*tuples }));
    }

    /// What a row adds to each aggregate, before its sign.
    pub fn weights_of<'r>(&self, row: &'r KeptRow) -> impl Iterator<Item = i128> + use<'r> {
        let weights = row.cells.iter().skip(self.keys.len()).take(self.aggregates);
        weights.map(|cell| if let KeptCell::Number(number) = cell { *number } else { 0 })
    }
}
