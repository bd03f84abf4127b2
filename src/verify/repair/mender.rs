//! Copying a result row by row, with each wrong group's right row in the place of its first.

use std::collections::{HashMap, HashSet};

use super::columns::FileColumns;
use super::sorting::Sorting;
use crate::column::{Batch, Cell, Origin, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::Shard;
use crate::sink::{Encoder, Output, TableWriter};
use crate::source::Encoding;
use crate::verify::base::{Findings, KeyPlaces, Mend};

/// How many sorted rows are written at once.
const BATCH_ROWS: usize = 8192;

/// It keeps the order of the file, so there is only one of these.
pub(super) struct Mender<'r, 'w> {
    findings: &'r Findings<'r>,
    columns: &'r FileColumns,
    /// The wrong groups, by their digests.
    mends: HashMap<u64, &'r Mend>,
    /// The digests of those that have been written.
    done: HashSet<u64>,
    places: KeyPlaces,
    /// Rows that wait to be written.
    batch: Batch,
    writer: TableWriter<'w>,
    encoder: Encoder,
    /// Holds the rows back, if they are to be sorted.
    sorting: Option<Sorting>,
}

impl<'r, 'w> Mender<'r, 'w> {
    pub fn new(
        findings: &'r Findings<'r>,
        columns: &'r FileColumns,
        output: Output<'w>,
        encoding: Encoding,
        sorting: Option<Sorting>,
    ) -> Result<Self> {
        let (writer, encoder) = TableWriter::create(output, Some(encoding), &columns.requests)?;
        Ok(Self {
            findings,
            columns,
            mends: findings.mends.iter().map(|mend| (mend.digest, mend)).collect(),
            done: HashSet::new(),
            places: KeyPlaces::new(&findings.reader),
            batch: Batch::new(columns.requests.iter().map(|request| request.kind)),
            writer,
            encoder,
            sorting,
        })
    }

    fn width(&self) -> usize {
        self.columns.requests.len()
    }

    /// Puts a group's true values in a row, whose other columns stay. An invented group gets no row.
    fn push_mended(&mut self, mend: &Mend, mut row: Vec<Cell>) {
        let Some(actual) = &mend.actual else { return };
        let (keys, aggregates) = self.findings.reader.shape.positions();
        let column_of = &self.columns.of_query;
        for (&output, value) in keys.iter().zip(&mend.key).chain(aggregates.iter().zip(actual)) {
            row[column_of[output]] = value.clone();
        }
        for (&hidden, &value) in &mend.hidden {
            row[column_of[keys.len() + aggregates.len() + hidden]] = Cell::Number(value);
        }
        self.batch.push(&row);
    }

    fn write(&mut self, rows: &Rows) -> Result<()> {
        let width = self.width();
        if let Some(sorting) = &mut self.sorting {
            return sorting.take(rows, &self.columns.of_query, width);
        }
        self.encoder.encode(rows)?;
        self.writer.append(&self.encoder)
    }

    fn write_batch(&mut self) -> Result<()> {
        let batch = std::mem::take(&mut self.batch);
        let in_order = Vec::from_iter(0..self.width());
        self.write(&batch.view(&in_order, Origin { file: "the mended result", ..Origin::default() }))?;
        self.batch = batch;
        self.batch.reset(0);
        Ok(())
    }

    /// Adds the missing groups, and ends the file.
    pub fn finish(mut self) -> Result<()> {
        for mend in self.findings.mends.iter().filter(|mend| mend.group.claimed.is_none()) {
            self.push_mended(mend, vec![Cell::Null; self.width()]);
        }
        self.write_batch()?;
        if let Some(sorting) = self.sorting.take() {
            let mut sorted = sorting.rows.sorted()?;
            while let Some(row) = sorted.take::<Vec<Cell>>(None)? {
                self.batch.push(&row);
                if self.batch.len == BATCH_ROWS {
                    self.write_batch()?;
                }
            }
            self.write_batch()?;
        }
        self.writer.finish()?.commit()
    }
}

impl Shard for Mender<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let projection = Vec::from_iter(self.columns.of_query.iter().map(|&column| rows.position(column)));
        let tuples = self.findings.reader.tuples(rows.projected(&projection));
        let digests = Vec::from_iter(self.places.digests(&tuples));
        if !digests.iter().any(|digest| self.mends.contains_key(digest)) {
            return self.write(&rows);
        }
        for (row, digest) in digests.into_iter().enumerate() {
            let cells = Vec::from_iter((0..self.width()).map(|column| rows.column(column).cell(row)));
            match self.mends.get(&digest) {
                None => self.batch.push(&cells),
                Some(&mend) if self.done.insert(digest) => self.push_mended(mend, cells),
                // The further rows of a repeated key are dropped.
                Some(_) => {}
            }
        }
        self.write_batch()
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Err(Error::new(ErrorKind::Internal, "a repair ran on several threads; please report this"))
    }
}
