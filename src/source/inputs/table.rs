//! Rows in memory. Their batches are used where they lie, unless a column must change its type.

use crate::column::{Batch, ColumnType, Field, Offer, Origin, Request, Rows, Table, Value};
use crate::error::{Error, Result, quoted};
use crate::source::encoding::Encoding;
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Demand, Pieces, Take};

/// Several batches are taken at a time, so that the hardware's prefetcher has a run to follow.
fn batches_in_piece(demand: &Demand) -> usize {
    if demand.is_forwarded { 1 } else { 8 }
}

pub(super) fn open_table<'a>(name: &str, table: &'a Table) -> Opened<'a> {
    let field = |(at, (name, kind)): (usize, &(String, ColumnType))| Field {
        reach: table.batches().first().map_or(0.0, |batch| batch.columns[at].reach()),
        ..Field::new(name, Offer::Fixed(*kind))
    };
    let fields = table.columns().iter().enumerate().map(field).collect();
    Opened {
        rows: Some(table.len() as u64),
        ..Opened::new(name, fields, Content::Pieces(Box::new(table)), Encoding::CSV)
    }
}

impl Pieces for &Table {
    fn sizes(&self, demand: &Demand) -> Vec<u64> {
        self.batches()
            .chunks(batches_in_piece(demand))
            .map(|run| run.iter().map(|batch| batch.len as u64).sum())
            .collect()
    }

    fn read(
        &self,
        piece: usize,
        mut origin: Origin,
        demand: &Demand,
        converted: &mut Batch,
        take: &mut Take,
    ) -> Result<()> {
        let mut wanted = demand.requests.iter().zip(demand.columns);
        let as_is = wanted.all(|(request, &column)| self.columns()[column].1.stored_like(request.kind));
        for batch in self.batches()[piece * batches_in_piece(demand)..].iter().take(batches_in_piece(demand)) {
            let rows = batch.view(demand.columns, origin);
            if as_is {
                take(rows)?;
            } else {
                convert(&rows, demand.requests, converted)?;
                take(converted.view(demand.in_order, origin))?;
            }
            origin = origin.after(batch.len as u64);
        }
        Ok(())
    }
}

fn convert(rows: &Rows, requests: &[Request], batch: &mut Batch) -> Result<()> {
    batch.reset(rows.len());
    batch.lines.clear();
    for (index, (request, column)) in requests.iter().zip(&mut batch.columns).enumerate() {
        for row in 0..rows.len() {
            let value = Value::from_cell(&rows.column(index).cell(row), rows.column(index).kind());
            let Some(cell) = value.to_cell(request.kind) else {
                let message = format!("{value} does not fit the {} column {}", request.kind, quoted(request.name()));
                return Err(Error::input(message).at(rows.place(row)));
            };
            column.set(row, &cell);
        }
    }
    Ok(())
}
