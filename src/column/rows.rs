//! Batches of columns, and the borrowed views that pass them along.

use std::ops::Range;
use std::sync::Arc;

use super::events::Events;
use super::input::schema::Request;
use super::{Cell, Column, ColumnType};
use crate::error::Error;

/// A recycled set of columns that a reader fills.
#[derive(Clone, Default)]
pub(crate) struct Batch {
    pub columns: Vec<Column>,
    pub len: usize,
    /// For text, the line on which each row starts, counted from the batch's first.
    pub lines: Vec<u32>,
    /// For rows that were chosen from another batch, each one's number there.
    pub numbers: Vec<u32>,
    /// For a change log, until its rows have their signs.
    pub events: Option<Box<Events>>,
}

impl Batch {
    pub fn new(kinds: impl IntoIterator<Item = ColumnType>) -> Self {
        Self { columns: kinds.into_iter().map(Column::new).collect(), ..Self::default() }
    }

    pub fn reset(&mut self, rows: usize) {
        self.columns.iter_mut().for_each(|column| column.reset(rows));
        self.len = rows;
    }

    /// Becomes empty, with room for so many rows of any values but long text.
    pub fn reserve(&mut self, rows: usize) {
        self.columns.iter_mut().for_each(|column| column.saturate(rows, true));
        self.reset(0);
    }

    /// Makes what a reader has filled fit to pass on. Gives the first failure that ends the run: its row, its column
    /// and the reason. For the evaluator, text needs no planes yet, and a `CAST` may fail in a row that is not used.
    pub fn settle(&mut self, requests: &[Request], is_for_evaluator: bool) -> Option<(usize, usize, Arc<Error>)> {
        if !is_for_evaluator {
            self.columns.iter_mut().for_each(Column::spread);
        }

        let mut first: Option<(usize, usize, Arc<Error>)> = None;
        for (index, (column, request)) in self.columns.iter().zip(requests).enumerate() {
            if request.is_for_rival || (is_for_evaluator && request.is_lenient) {
                continue;
            }
            let Some((row, reason)) = column.failures.iter().min_by_key(|(row, _)| *row) else { continue };
            let row = *row as usize;
            if first.as_ref().is_none_or(|(earliest, ..)| row < *earliest) {
                first = Some((row, index, reason.clone()));
            }
        }
        first
    }

    pub fn push<'a, 'b: 'a>(&mut self, cells: impl IntoIterator<Item = &'a Cell<'b>>) {
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            column.resize(self.len + 1);
            column.set(self.len, cell);
            column.bounds = match (cell, column.bounds) {
                (&Cell::Number(number), _) if self.len == 0 => Some((number, number)),
                (&Cell::Number(number), Some((least, greatest))) => Some((least.min(number), greatest.max(number))),
                _ => None,
            };
        }
        self.len += 1;
    }

    /// Becomes a copy of some of `rows`, with its columns in the order of their requests.
    pub fn copy_from(&mut self, rows: &Rows, part: Range<usize>) {
        let chosen = Vec::from_iter(part.start as u32..part.end as u32);
        self.columns.resize_with(rows.projection.len(), || Column::new(ColumnType::Integer));
        for (request, column) in self.columns.iter_mut().enumerate() {
            column.select(rows.column(request), &chosen);
        }
        self.len = part.len();
        self.lines.clear();
        self.lines.extend(rows.batch.lines.get(part).unwrap_or_default());
    }

    /// Becomes the `chosen` rows, which rise, of the first `width` requests. They keep their places in the input.
    pub fn choose_from(&mut self, rows: &Rows, width: usize, chosen: &[u32]) {
        self.columns.resize_with(width, || Column::new(ColumnType::Integer));
        for (request, column) in self.columns.iter_mut().enumerate() {
            column.select(rows.column(request), chosen);
        }
        self.len = chosen.len();
        self.lines.clear();
        self.lines.extend(chosen.iter().filter_map(|&row| rows.batch.lines.get(row as usize)));
        self.numbers.clear();
        self.numbers.extend_from_slice(chosen);
    }

    pub fn view<'a>(&'a self, projection: &'a [usize], origin: Origin<'a>) -> Rows<'a> {
        Rows { batch: self, more: &[], projection, origin }
    }
}

/// Where a batch's first row stands.
#[derive(Clone, Copy, Default)]
pub(crate) struct Origin<'a> {
    pub file: &'a str,
    /// Rows before it in all inputs.
    pub ordinal: u64,
    /// Rows before it in this file.
    pub row: u64,
    /// Lines before it in this file.
    pub line: u64,
    /// Whether its lines are a topic's offsets.
    pub has_offsets: bool,
    pub change: Change,
    /// Where a log is followed, the commit that made the rows. A batch then has rows of no other.
    pub commit: Option<Commit>,
}

/// What the rows of a batch do to the table that a change log stands for. The default is that of any other input.
#[derive(Clone, Copy, Default)]
pub(crate) struct Change {
    /// Whether they are taken out of the table, and not put in.
    pub is_removal: bool,
    /// How often this run has emptied the table before them. Rows with a lower count than others no longer matter.
    pub truncations: u32,
}

/// A point in a log at which a replica may stand: a transaction of PostgreSQL, or a record of a topic.
#[derive(Clone, Copy)]
pub(crate) struct Commit {
    pub partition: i32,
    pub position: u64,
    /// When it was made.
    pub nanos: i128,
}

impl Origin<'_> {
    #[cfg(any(feature = "servers", feature = "kafka"))]
    pub fn in_commit(self, partition: i32, position: u64, nanos: i128) -> Self {
        Self { commit: Some(Commit { partition, position, nanos }), ..self }
    }

    pub fn after(self, rows: u64) -> Self {
        Self { ordinal: self.ordinal.wrapping_add(rows), row: self.row.wrapping_add(rows), ..self }
    }
}

/// A batch whose columns are seen in the order in which they were requested.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    batch: &'a Batch,
    /// Columns that follow the batch's own.
    more: &'a [Column],
    projection: &'a [usize],
    pub origin: Origin<'a>,
}

impl<'a> Rows<'a> {
    #[inline]
    pub fn len(&self) -> usize {
        self.batch.len
    }

    #[inline]
    pub fn column(&self, request: usize) -> &'a Column {
        let own = &self.batch.columns;
        let position = self.projection[request];
        own.get(position).unwrap_or_else(|| &self.more[position - own.len()])
    }

    /// Where in the batch a request's column lies.
    pub fn position(&self, request: usize) -> usize {
        self.projection[request]
    }

    /// The same rows with other columns, given by [`position`](Self::position).
    pub fn projected(self, projection: &'a [usize]) -> Self {
        Self { projection, ..self }
    }

    /// The same rows, where positions past the batch's own columns are in `more`.
    pub fn beside(self, more: &'a [Column], projection: &'a [usize]) -> Self {
        Self { more, projection, ..self }
    }

    pub fn events(&self) -> Option<&'a Events> {
        self.batch.events.as_deref()
    }

    /// The columns of the batch itself.
    pub fn width(&self) -> usize {
        self.batch.columns.len()
    }

    /// The file and the line or row, counted from 1.
    pub fn place(&self, row: usize) -> String {
        match self.batch.lines.get(row) {
            Some(&step) if self.origin.has_offsets => {
                format!("{} offset {}", self.origin.file, self.origin.line + u64::from(step))
            }
            Some(&line) => format!("{} line {}", self.origin.file, self.origin.line + u64::from(line) + 1),
            None => {
                let number = self.batch.numbers.get(row).map_or(row as u64, |&number| number.into());
                format!("{} row {}", self.origin.file, self.origin.row + number + 1)
            }
        }
    }
}

/// Where a key or a weight is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Slot {
    Input(usize),
    Computed(usize),
}

/// Rows as a synopsis sees them: key columns, and a weight for each aggregate.
#[derive(Clone, Copy)]
pub(crate) struct Tuples<'a> {
    pub len: usize,
    pub input: Option<Rows<'a>>,
    pub computed: &'a [Column],
    pub keys: &'a [Slot],
    /// `None` weighs every row as 1.
    pub weights: &'a [Option<Slot>],
}

impl<'a> Tuples<'a> {
    #[inline]
    pub fn column(&self, slot: Slot) -> &'a Column {
        match (slot, &self.input) {
            (Slot::Input(request), Some(rows)) => rows.column(request),
            (Slot::Input(index) | Slot::Computed(index), _) => &self.computed[index],
        }
    }

    pub fn key_columns(&self) -> impl Iterator<Item = &'a Column> {
        self.keys.iter().map(|&slot| self.column(slot))
    }

    pub fn weight(&self, aggregate: usize) -> Option<&'a Column> {
        self.weights[aggregate].map(|slot| self.column(slot))
    }

    pub fn key(&self, row: usize) -> Vec<Cell<'static>> {
        self.key_columns().map(|column| column.cell(row).into_owned()).collect()
    }
}

/// Recycled columns that hold some of a batch's tuples.
#[derive(Clone, Default)]
pub(crate) struct Selection {
    columns: Vec<Column>,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

impl Selection {
    /// `chosen` rises. Every call must bring tuples of the same types.
    pub fn gather<'a>(&'a mut self, tuples: &Tuples<'a>, chosen: &[u32]) -> Tuples<'a> {
        if chosen.len() == tuples.len {
            return *tuples;
        }
        let mut used = 0;
        let mut gather = |slot: Slot| {
            let source = tuples.column(slot);
            if used == self.columns.len() {
                self.columns.push(Column::new(source.kind()));
            }
            self.columns[used].gather(source, chosen);
            used += 1;
            Slot::Computed(used - 1)
        };
        self.keys.clear();
        self.keys.extend(tuples.keys.iter().map(|&slot| gather(slot)));
        self.weights.clear();
        self.weights.extend(tuples.weights.iter().map(|slot| slot.map(&mut gather)));
        Tuples { len: chosen.len(), input: None, computed: &self.columns, keys: &self.keys, weights: &self.weights }
    }
}

/// The values that name a group.
pub(crate) type Key = Vec<Cell<'static>>;
