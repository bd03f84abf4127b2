//! Writing tables. Any thread can encode a batch; one at a time appends it.

use std::fs::File;

#[cfg(feature = "arrow")]
use arrow_schema::TimeUnit;

use super::Output;
use super::other_members::OtherMembers;
use super::output::Sink;
use super::times::write_value;
use crate::column::{Cell, ColumnType, Reading, Request, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::source::Encoding;
use crate::source::text::Dialect;

/// One thread's encoded batch.
#[derive(Clone)]
pub(crate) struct Encoder {
    encoding: Encoding,
    columns: Vec<Request>,
    other_members: Option<OtherMembers>,
    text: Vec<u8>,
    cell: Vec<u8>,
    #[cfg(feature = "arrow")]
    records: Option<arrow_array::RecordBatch>,
    #[cfg(feature = "arrow")]
    unit: Option<TimeUnit>,
}

fn write_json_string(out: &mut Vec<u8>, text: &[u8]) {
    // Writing to a vector cannot fail.
    let _ = serde_json::to_writer(out, &String::from_utf8_lossy(text));
}

impl Encoder {
    /// The column after the table's holds each row's other members of JSON. `left_out` are those that may be lost.
    pub fn with_other_members(self, left_out: &[String]) -> Self {
        Self { other_members: Some(OtherMembers::new(&self.columns, left_out)), ..self }
    }

    /// Takes the first columns of `rows`, one for each of the table's.
    pub fn encode(&mut self, rows: &Rows) -> Result<()> {
        self.text.clear();
        if self.encoding == Encoding::JsonLines {
            return (0..rows.len()).try_for_each(|row| self.write_object(rows, row));
        }
        self.refuse_other_members(rows)?;
        if let Encoding::Delimited { dialect, .. } = self.encoding {
            (0..rows.len()).for_each(|row| self.write_line(dialect, rows, row));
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
            // JSON has no NaN and no infinity.
            let is_bare = *reading == Reading::Json
                || ((*reading == Reading::Float || kind.is_float())
                    && self.cell.last().is_some_and(u8::is_ascii_digit));
            match cell {
                Cell::Null => self.text.extend_from_slice(b"null"),
                _ if is_bare || kind.scale().is_some() || *kind == ColumnType::Boolean => {
                    self.text.extend_from_slice(&self.cell)
                }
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

#[allow(clippy::large_enum_variant, reason = "a pass has one")]
pub(crate) enum TableWriter<'a> {
    Text(Sink<'a>),
    #[cfg(feature = "arrow")]
    Records(Box<super::records::RecordWriter<'a>>),
}

impl<'a> TableWriter<'a> {
    /// `like` is the format to use where the output names none.
    pub fn create(output: Output<'a>, like: Option<Encoding>, columns: &[Request]) -> Result<(Self, Encoder)> {
        output.refuse_foreign_ending()?;
        let encoding = output.encoding(like);
        let encoder = Encoder {
            encoding,
            columns: columns.into(),
            other_members: None,
            text: Vec::new(),
            cell: Vec::new(),
            #[cfg(feature = "arrow")]
            records: None,
            #[cfg(feature = "arrow")]
            unit: output.has_nanoseconds.map(|has| if has { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }),
        };
        let is_continued = output.is_continued;
        let mut sink = output.open()?;
        let writer = match encoding {
            Encoding::Delimited { dialect, header: true } if !is_continued => {
                let mut line = Vec::new();
                for (index, column) in columns.iter().enumerate() {
                    line.extend((index > 0).then_some(dialect.delimiter));
                    dialect.write(&mut line, Some(column.name().as_bytes()));
                }
                line.push(b'\n');
                sink.put(&line)?;
                Self::Text(sink)
            }
            Encoding::Delimited { .. } | Encoding::JsonLines => Self::Text(sink),
            #[cfg(feature = "arrow")]
            _ => Self::Records(Box::new(super::records::RecordWriter::new(sink, encoding, columns, encoder.unit)?)),
            #[cfg(not(feature = "arrow"))]
            _ => {
                return Err(Error::usage(format!(
                    "{} would be Parquet or Arrow; build flowseal with its `arrow` feature",
                    sink.name
                )));
            }
        };
        Ok((writer, encoder))
    }

    pub fn append(&mut self, encoded: &Encoder) -> Result<()> {
        match self {
            Self::Text(sink) => sink.put(&encoded.text),
            #[cfg(feature = "arrow")]
            Self::Records(writer) => encoded.records.iter().try_for_each(|batch| writer.append(batch)),
        }
    }

    /// Hands the rows so far to the output's reader. False if nobody can read them before the table ends.
    pub fn flush(&mut self) -> Result<bool> {
        match self {
            Self::Text(sink) if sink.is_direct() => sink.end_part().map(|_| true),
            _ => Ok(false),
        }
    }

    /// The rows since the last call, for an output that is spooled.
    pub fn take_spool(&mut self) -> Result<File> {
        let spool = match self {
            Self::Text(sink) => sink.end_part()?,
            #[cfg(feature = "arrow")]
            Self::Records(_) => None,
        };
        spool.ok_or_else(|| Error::new(ErrorKind::Internal, "an output has no spool; please report this"))
    }

    /// Ends the table. The file appears when the sink is committed.
    pub fn finish(self) -> Result<Sink<'a>> {
        match self {
            Self::Text(sink) => Ok(sink),
            #[cfg(feature = "arrow")]
            Self::Records(writer) => writer.finish(),
        }
    }
}
