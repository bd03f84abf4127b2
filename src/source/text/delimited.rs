//! CSV and its relatives, decoded a column at a time.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::furniture::Furniture;
use super::sample::LONGEST_LINE;
use super::tokenizer::{Grid, Stop, is_blank, split_record};
use crate::ColumnType;
use crate::column::{Batch, Column, Fields, Request, read_fields};
use crate::error::{counted, quoted};
use crate::simd::Backend;
use crate::source::encoding::Dialect;
use crate::source::reader::Demand;
use crate::source::{Account, Decoded, Decoder, Fault};

/// What a file's first lines say.
#[derive(Clone)]
pub(crate) struct Delimited {
    pub(super) furniture: Furniture,
    pub dialect: Dialect,
    /// The fields in each row.
    pub width: usize,
    /// The bytes and the lines before the first row.
    pub start: usize,
    pub lines_before: u64,
}

#[derive(Clone)]
pub(crate) struct DelimitedDecoder {
    dialect: Dialect,
    width: usize,
    furniture: Furniture,
    requests: Vec<Request>,
    /// The file's column for each request.
    columns: Vec<usize>,
    is_for_evaluator: bool,
    backend: Backend,
    grid: Grid,
    fields: Vec<Range<u32>>,
    scratch: Vec<u8>,
}

impl DelimitedDecoder {
    pub fn new(file: &Delimited, demand: &Demand) -> Self {
        Self {
            dialect: file.dialect,
            width: file.width,
            furniture: file.furniture.clone(),
            requests: demand.requests.into(),
            columns: demand.columns.into(),
            is_for_evaluator: demand.is_for_evaluator,
            backend: demand.backend,
            grid: Grid::default(),
            fields: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Splits any text into `fields`, and notes each row's line.
    fn split(&mut self, bytes: &[u8], at_end: bool, lines: &mut Vec<u32>) -> Result<Decoded, Fault> {
        let mut decoded = Decoded::default();
        self.fields.clear();
        while decoded.consumed < bytes.len() {
            let (first, rest) = (self.fields.len(), &bytes[decoded.consumed..]);
            if self.dialect.comments && rest[0] == b'#' {
                let Some(length) = memchr::memchr(b'\n', rest)
                    .map(|end| end + 1)
                    .or((at_end || rest.len() > LONGEST_LINE).then_some(rest.len()))
                else {
                    break;
                };
                self.furniture.check_comment(&rest[..length]).map_err(|cause| Fault::OnLine(decoded.lines, cause))?;
                (decoded.consumed, decoded.lines) = (decoded.consumed + length, decoded.lines + 1);
                continue;
            }
            let (next, passed) = match split_record(&self.dialect, bytes, decoded.consumed, at_end, &mut self.fields) {
                Ok((next, passed)) if next - decoded.consumed <= LONGEST_LINE => (next, passed),
                Err(Stop::Unfinished) if bytes.len() - decoded.consumed <= LONGEST_LINE => break,
                stopped => {
                    return Err(Fault::OnLine(decoded.lines, stopped.err().unwrap_or(Stop::Unfinished).explain()));
                }
            };
            let record = &self.fields[first..];
            let (line, is_total) = (
                &bytes[decoded.consumed..next],
                self.requests.iter().any(Request::is_aggregate) && !self.furniture.is_beside_partitions,
            );
            let fits = record.len() == self.width && !(self.width == 1 && is_total);
            // With one column, an empty line is how a NULL is written.
            if self.furniture.has_none && record.len() == self.width {
                lines.push(decoded.lines as u32);
            } else if !self.furniture.has_none && is_blank(bytes, record) && (self.width > 1 || is_total) {
                self.furniture.met.blank_line.store(true, Relaxed);
                self.fields.truncate(first);
            } else if self.furniture.skips(line, fits).map_err(|cause| Fault::OnLine(decoded.lines, cause))? {
                self.fields.truncate(first);
            } else if record.len() == self.width {
                if self.width > 1 && record.iter().all(Range::is_empty) {
                    self.furniture.met.empty_row.store(true, Relaxed);
                }
                lines.push(decoded.lines as u32);
            } else {
                let line = quoted(line.trim_ascii());
                let found = counted(record.len() as u64, "field");
                let message =
                    format!(": {line} has {found}, but the table has {}; mend or remove the line", self.width);
                return Err(Fault::OnLine(decoded.lines, message));
            }
            (decoded.consumed, decoded.lines) = (next, decoded.lines + passed);
        }
        Ok(decoded)
    }
}

impl Decoder for DelimitedDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        memchr::memchr(self.dialect.newline, bytes).map(|at| at + 1)
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let (dialect, width, backend) = (self.dialect, self.width, self.backend);
        let whole_lines = memchr::memrchr(dialect.newline, bytes).map_or(0, |at| at + 1);
        let is_odd =
            at_end || dialect.padded || dialect.backslash_quotes || width == 1 || bytes.len() > LONGEST_LINE / 16;
        let regular = !is_odd
            && !self.furniture.may_be_in(&bytes[..whole_lines], dialect.comments)
            && self.grid.scan(backend, &dialect, &bytes[..whole_lines], width)
            && !self.grid.has_empty_row(width, bytes[..whole_lines].ends_with(b"\r\n"));
        batch.lines.clear();
        let decoded = if regular {
            batch.lines.extend(0..self.grid.rows as u32);
            Decoded { consumed: whole_lines, lines: self.grid.rows as u64, ..Decoded::default() }
        } else {
            self.split(bytes, at_end, &mut batch.lines)?
        };
        batch.reset(batch.lines.len());

        let (grid, fields, scratch) = (&self.grid, &self.fields, &mut self.scratch);
        let escapes = if dialect.escaped { &b"\\("[..1 + usize::from(dialect.comments)] } else { b"\\\"" };
        let from = Fields { bytes, backend, are_strings: false, is_dense: false, escapes };
        for ((column, request), &position) in batch.columns.iter_mut().zip(&self.requests).zip(&self.columns) {
            let without_return =
                |field: Range<usize>| field.start..field.end - usize::from(bytes[field.clone()].ends_with(b"\r"));
            let raw = |row: usize| match row * width + position {
                index if !regular => fields[index].start as usize..fields[index].end as usize,
                index if position == width - 1 => without_return(grid.field(index)),
                index => grid.field(index),
            };
            let careful = |column: &mut Column, row: usize| match dialect.read(&bytes[raw(row)], scratch) {
                Some((text, marking)) => request.set_from_text(column, row, text, marking),
                None => column.set_null(row),
            };
            let inside_quotes = |field: Range<usize>| match bytes[field.clone()] {
                _ if dialect.padded && request.kind == ColumnType::Text => 0..0,
                [b'"', .., b'"'] if !dialect.escaped => field.start + 1..field.end - 1,
                _ => field,
            };
            if regular && !grid.has_quotes && !(position == width - 1 && memchr::memchr(b'\r', bytes).is_some()) {
                read_fields(request, from, grid.column(position, width), column, careful)
            } else {
                read_fields(request, from, (0..batch.len).map(raw).map(inside_quotes), column, careful)
            }
        }
        batch.settle(&self.requests, self.is_for_evaluator).map_or(Ok(decoded), |(row, index, cause)| {
            let (number, name) = (self.columns[index] + 1, quoted(self.requests[index].name()));
            Err(Fault::OnLine(batch.lines[row].into(), format!(", column {number} ({name}): {cause}")))
        })
    }

    fn report(&self, file: &str, account: &mut Account) {
        self.furniture.report(file, account);
    }
}
