//! Decoding a chunk of delimited text: first all its fields are found, and then they are read a column at a time.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::grid::Grid;
use super::non_rows::NonRows;
use super::tokenizer::{Stop, is_blank, split_record};
use super::totals::Totals;
use crate::ColumnType;
use crate::column::{Batch, Column, Fields, Request, read_fields};
use crate::error::{counted, quoted};
use crate::simd::Backend;
use crate::source::encoding::Dialect;
use crate::source::reader::Demand;
use crate::source::text::sample::{LONGEST_LINE, too_long};
use crate::source::{Account, Decoded, Decoder, Fault};

/// What a file's first lines say.
#[derive(Clone)]
pub(crate) struct Delimited {
    pub non_rows: NonRows,
    pub totals: Totals,
    pub dialect: Dialect,
    /// The fields in each row.
    pub width: usize,
    /// The bytes and the lines before the first row.
    pub header_bytes: usize,
    pub header_lines: u64,
}

#[derive(Clone)]
pub(crate) struct DelimitedDecoder {
    dialect: Dialect,
    width: usize,
    non_rows: NonRows,
    totals: Totals,
    requests: Vec<Request>,
    /// The file's column for each request.
    columns: Vec<usize>,
    is_for_evaluator: bool,
    backend: Backend,
    /// The chunk's fields are in the grid if it is regular, and otherwise in `fields`.
    grid: Grid,
    fields: Vec<Range<u32>>,
    scratch: Vec<u8>,
}

impl DelimitedDecoder {
    pub fn new(file: &Delimited, demand: &Demand) -> Self {
        Self {
            dialect: file.dialect,
            width: file.width,
            non_rows: file.non_rows.clone(),
            totals: file.totals.clone(),
            requests: demand.requests.into(),
            columns: demand.columns.into(),
            is_for_evaluator: demand.is_for_evaluator,
            backend: demand.backend,
            grid: Grid::default(),
            fields: Vec::new(),
            scratch: Vec::new(),
        }
    }

    /// Whether the table is one column of aggregates.
    fn is_of_totals(&self) -> bool {
        self.width == 1 && self.requests.iter().any(Request::is_aggregate) && !self.non_rows.is_beside_partitions
    }

    /// With one column, an empty line is how a NULL is written. It is a row, unless the table is a single total.
    fn skips_blank_lines(&self) -> bool {
        let is_lone_total = || self.is_of_totals() && self.requests.iter().any(|request| request.is_of_one_row);
        !self.non_rows.has_none && (self.width > 1 || is_lone_total())
    }

    /// Whether a record is a row. The error goes on from "line N".
    #[inline(always)]
    fn is_row(&self, bytes: &[u8], line: &[u8], record: &[Range<u32>]) -> Result<bool, String> {
        let non_rows = &self.non_rows;
        let has_width = record.len() == self.width;
        if non_rows.has_none && has_width {
            return Ok(true);
        }
        if is_blank(bytes, record) && self.skips_blank_lines() {
            non_rows.met.blank_line.store(true, Relaxed);
            return Ok(false);
        }
        // With one column, a footer may be a value, unless that is a total.
        if non_rows.skips(line, has_width && !self.is_of_totals())? {
            return Ok(false);
        }
        if !has_width {
            let line = quoted(line.trim_ascii());
            let found = counted(record.len() as u64, "field");
            return Err(format!(": {line} has {found}, but the table has {}; mend or remove the line", self.width));
        }
        if self.width > 1 && record.iter().all(Range::is_empty) {
            non_rows.met.empty_row.store(true, Relaxed);
        }
        Ok(true)
    }

    /// Splits any text into `fields`, and notes each row's line.
    fn split(&mut self, bytes: &[u8], at_end: bool, lines: &mut Vec<u32>) -> Result<Decoded, Fault> {
        let mut decoded = Decoded::default();
        self.fields.clear();
        while decoded.consumed < bytes.len() {
            let start = decoded.consumed;
            let rest = &bytes[start..];
            let line_number = decoded.lines;
            let fault = |cause| Fault::OnLine(line_number, cause);
            if self.dialect.comments && rest[0] == b'#' {
                let length = match memchr::memchr(b'\n', rest) {
                    Some(end) => end + 1,
                    None if at_end || rest.len() > LONGEST_LINE => rest.len(),
                    None => break,
                };
                self.non_rows.check_comment(&rest[..length]).map_err(fault)?;
                decoded.consumed += length;
                decoded.lines += 1;
                continue;
            }

            let first = self.fields.len();
            let end = match split_record(&self.dialect, bytes, start, at_end, &mut self.fields) {
                Ok(end) if end.next - start <= LONGEST_LINE => end,
                Ok(_) => return Err(fault(too_long())),
                Err(Stop::Unfinished) if rest.len() <= LONGEST_LINE => break,
                Err(stop) => return Err(fault(stop.explain())),
            };
            if self.is_row(bytes, &bytes[start..end.next], &self.fields[first..]).map_err(fault)? {
                lines.push(line_number as u32);
            } else {
                self.fields.truncate(first);
            }
            decoded.consumed = end.next;
            decoded.lines += end.lines;
        }
        Ok(decoded)
    }

    /// Tries to split whole lines with the grid, which knows nothing but rows.
    fn scan_grid(&mut self, lines: &[u8]) -> bool {
        !self.non_rows.may_be_in(lines, self.dialect.comments)
            && self.grid.scan(self.backend, &self.dialect, lines, self.width)
            && !self.grid.has_empty_row(self.width, lines.ends_with(b"\r\n"))
    }

    /// Reads the fields that have been found into the batch's columns.
    fn fill(&mut self, bytes: &[u8], is_regular: bool, batch: &mut Batch) {
        let Self { dialect, width, backend, .. } = *self;
        let Self { grid, fields, scratch, requests, columns, .. } = self;
        let grid = &*grid;
        // A field with one of these bytes is left to the careful reader. Zeek writes the empty text as `(empty)`.
        let escapes: &[u8] = match (dialect.escaped, dialect.comments) {
            (true, true) => b"\\(",
            (true, false) => b"\\",
            (false, _) => b"\\\"",
        };
        let from = Fields { bytes, backend, are_strings: false, is_dense: false, escapes };

        for ((column, request), &position) in batch.columns.iter_mut().zip(&*requests).zip(&*columns) {
            let is_last = position == width - 1;
            let without_return =
                |field: Range<usize>| field.start..field.end - usize::from(bytes[field.clone()].ends_with(b"\r"));
            let raw = |row: usize| match row * width + position {
                index if !is_regular => fields[index].start as usize..fields[index].end as usize,
                index if is_last => without_return(grid.field(index)),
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
            if is_regular && !grid.has_quotes && !(is_last && memchr::memchr(b'\r', bytes).is_some()) {
                read_fields(request, from, grid.column(position, width), column, careful)
            } else {
                read_fields(request, from, (0..batch.len).map(raw).map(inside_quotes), column, careful)
            }
        }
    }
}

impl Decoder for DelimitedDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        memchr::memchr(self.dialect.newline, bytes).map(|at| at + 1)
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let dialect = self.dialect;
        let whole_lines = memchr::memrchr(dialect.newline, bytes).map_or(0, |at| at + 1);
        let is_odd =
            at_end || dialect.padded || dialect.backslash_quotes || self.width == 1 || bytes.len() > LONGEST_LINE / 16;
        let is_regular = !is_odd && self.scan_grid(&bytes[..whole_lines]);
        batch.lines.clear();
        let decoded = if is_regular {
            batch.lines.extend(0..self.grid.rows as u32);
            Decoded { consumed: whole_lines, lines: self.grid.rows as u64, ..Decoded::default() }
        } else {
            self.split(bytes, at_end, &mut batch.lines)?
        };

        batch.reset(batch.lines.len());
        self.fill(bytes, is_regular, batch);
        if let Some((row, index, cause)) = batch.settle(&self.requests, self.is_for_evaluator) {
            let number = self.columns[index] + 1;
            let name = quoted(self.requests[index].name());
            return Err(Fault::OnLine(batch.lines[row].into(), format!(", column {number} ({name}): {cause}")));
        }
        Ok(decoded)
    }

    fn report(&self, file: &str, account: &mut Account) {
        self.non_rows.report(file, account);
        account.ends_in_blank_row |= !self.skips_blank_lines() && self.non_rows.ending.is_blank_line();
        if let Some(line) = self.totals.line() {
            account.totals_rows.push(format!("the last line of {file}, {}, looks like a row of totals", quoted(line)));
        }
    }
}
