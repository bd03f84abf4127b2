//! Writing tables. Any thread can encode a batch; one at a time appends it.

use std::fs::File;

use super::encoder::Encoder;
use super::output::Output;
#[cfg(feature = "arrow")]
use super::records::RecordWriter;
use super::stream::Sink;
use crate::column::Request;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{Dialect, Encoding};

fn header_line(dialect: Dialect, columns: &[Request]) -> Vec<u8> {
    let mut line = Vec::new();
    for (index, column) in columns.iter().enumerate() {
        if index > 0 {
            line.push(dialect.delimiter);
        }
        dialect.write(&mut line, Some(column.name().as_bytes()));
    }
    line.push(b'\n');
    line
}

#[allow(clippy::large_enum_variant, reason = "a pass has one")]
pub(crate) enum TableWriter<'a> {
    Text(Sink<'a>),
    #[cfg(feature = "arrow")]
    Records(Box<RecordWriter<'a>>),
}

impl<'a> TableWriter<'a> {
    /// `like` is the format to use where the output names none.
    pub fn create(output: Output<'a>, like: Option<Encoding>, columns: &[Request]) -> Result<(Self, Encoder)> {
        output.refuse_foreign_ending()?;
        let encoding = output.encoding(like);
        let encoder = Encoder::new(encoding, columns, &output);
        let is_continued = output.is_continued;
        let mut sink = output.open()?;
        let writer = match encoding {
            Encoding::Delimited { dialect, header: true } if !is_continued => {
                sink.put(&header_line(dialect, columns))?;
                Self::Text(sink)
            }
            Encoding::Delimited { .. } | Encoding::JsonLines => Self::Text(sink),
            #[cfg(feature = "arrow")]
            _ => Self::Records(Box::new(RecordWriter::new(sink, encoding, columns, encoder.unit)?)),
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
            Self::Records(writer) => match &encoded.records {
                Some(batch) => writer.append(batch),
                None => Ok(()),
            },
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
