//! Turning a batch of rows into what a table's writer appends: lines of text, or an Arrow record batch.

#[cfg(feature = "arrow")]
use arrow_schema::TimeUnit;

use super::other_members::OtherMembers;
use super::output::Output;
use super::times::write_value;
use crate::column::{Cell, ColumnType, Reading, Request, Rows};
use crate::error::Result;
use crate::source::{Dialect, Encoding};

/// One thread's encoded batch.
#[derive(Clone)]
pub(crate) struct Encoder {
    encoding: Encoding,
    columns: Vec<Request>,
    other_members: Option<OtherMembers>,
    pub(super) text: Vec<u8>,
    /// Room for one value of JSON, until it is known whether it needs quotes.
    cell: Vec<u8>,
    #[cfg(feature = "arrow")]
    pub(super) records: Option<arrow_array::RecordBatch>,
    #[cfg(feature = "arrow")]
    pub(super) unit: Option<TimeUnit>,
}

fn write_json_string(out: &mut Vec<u8>, text: &[u8]) {
    // Writing to a vector cannot fail.
    let _ = serde_json::to_writer(out, &String::from_utf8_lossy(text));
}

impl Encoder {
    #[cfg_attr(not(feature = "arrow"), expect(unused_variables))]
    pub(super) fn new(encoding: Encoding, columns: &[Request], output: &Output) -> Self {
        Self {
            encoding,
            columns: columns.into(),
            other_members: None,
            text: Vec::new(),
            cell: Vec::new(),
            #[cfg(feature = "arrow")]
            records: None,
            #[cfg(feature = "arrow")]
            unit: output.has_nanoseconds.map(|has| if has { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }),
        }
    }

    /// The column after the table's holds each row's other members of JSON.
    pub fn with_other_members(self) -> Self {
        Self { other_members: Some(OtherMembers::new(&self.columns)), ..self }
    }

    /// Takes the first columns of `rows`, one for each of the table's.
    pub fn encode(&mut self, rows: &Rows) -> Result<()> {
        self.text.clear();
        if self.encoding == Encoding::JsonLines {
            return (0..rows.len()).try_for_each(|row| self.write_object(rows, row));
        }
        self.refuse_other_members(rows)?;
        if let Encoding::Delimited { dialect, .. } = self.encoding {
            for row in 0..rows.len() {
                self.write_line(dialect, rows, row);
            }
            return Ok(());
        }
        #[cfg(feature = "arrow")]
        {
            self.records = Some(super::arrow::record_batch(&self.columns, rows, self.unit)?);
        }
        Ok(())
    }

    fn refuse_other_members(&self, rows: &Rows) -> Result<()> {
        let Some(others) = &self.other_members else { return Ok(()) };
        let members = rows.column(self.columns.len());
        for row in (0..rows.len()).filter(|&row| !members.is_null(row)) {
            others.refuse(members.text(row)).map_err(|error| error.at(rows.place(row)))?;
        }
        Ok(())
    }

    fn write_line(&mut self, dialect: Dialect, rows: &Rows, row: usize) {
        for (index, column) in self.columns.iter().enumerate() {
            if index > 0 {
                self.text.push(dialect.delimiter);
            }
            match &rows.column(index).cell(row) {
                Cell::Null => dialect.write(&mut self.text, None),
                Cell::Text(text) => dialect.write(&mut self.text, Some(text)),
                cell => write_value(&mut self.text, cell, column.kind),
            }
        }
        self.text.push(b'\n');
    }

    fn write_object(&mut self, rows: &Rows, row: usize) -> Result<()> {
        for (index, column @ Request { kind, reading, .. }) in self.columns.iter().enumerate() {
            let cell = rows.column(index).cell(row);
            self.text.push(if index == 0 { b'{' } else { b',' });
            write_json_string(&mut self.text, column.name().as_bytes());
            self.text.push(b':');
            self.cell.clear();
            write_value(&mut self.cell, &cell, *kind);
            // JSON has no NaN and no infinity, so those are written as strings.
            let is_float = *reading == Reading::Float || kind.is_float();
            let is_finite_float = is_float && self.cell.last().is_some_and(u8::is_ascii_digit);
            let is_bare =
                *reading == Reading::Json || is_finite_float || kind.scale().is_some() || *kind == ColumnType::Boolean;
            match cell {
                Cell::Null => self.text.extend_from_slice(b"null"),
                _ if is_bare => self.text.extend_from_slice(&self.cell),
                _ => write_json_string(&mut self.text, &self.cell),
            }
        }
        if let Some(others) = &self.other_members {
            let members = rows.column(self.columns.len());
            if !members.is_null(row) {
                others.write(members.text(row), &mut self.text).map_err(|error| error.at(rows.place(row)))?;
            }
        }
        self.text.extend_from_slice(b"}\n");
        Ok(())
    }
}
