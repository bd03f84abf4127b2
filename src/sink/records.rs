//! Parquet and Arrow files.
//!
//! Spark reads no nanoseconds, so times are written in microseconds where that loses nothing. Only the last row can
//! show that, and a schema comes first, so rows wait in a temporary file until one has nanoseconds or the table ends.

use std::fs::File;
use std::io::{self, BufWriter, Seek};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{ArrayRef, RecordBatch};
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use arrow_schema::{ArrowError, DataType, SchemaRef, TimeUnit};
use parquet::arrow::ArrowWriter;

use super::arrow::{needs_unit, schema};
use super::stream::Sink;
use crate::column::Request;
use crate::error::{Error, Result};
use crate::source::Encoding;

type Outcome<T> = std::result::Result<T, ArrowError>;

enum Writer<'a> {
    Parquet(ArrowWriter<Sink<'a>>),
    File(FileWriter<Sink<'a>>),
    Stream(StreamWriter<Sink<'a>>),
    /// The unit of times is still open, so the rows go to a temporary file.
    Waiting(StreamWriter<BufWriter<File>>, Sink<'a>),
}

pub(crate) struct RecordWriter<'a> {
    name: String,
    encoding: Encoding,
    columns: Vec<Request>,
    schema: SchemaRef,
    /// `None` only after a failure.
    writer: Option<Writer<'a>>,
}

/// Digs out the system's error, so that a closed pipe is still known as one.
fn failure(name: &str, cause: ArrowError) -> Error {
    let chain = std::iter::successors(Some(&cause as &dyn std::error::Error), |error| error.source());
    let own = match chain.filter_map(|error| error.downcast_ref::<io::Error>()).next() {
        Some(system) => io::Error::new(system.kind(), system.to_string()),
        None => io::Error::other(cause.to_string()),
    };
    Sink::failure(name, own)
}

fn external(cause: parquet::errors::ParquetError) -> ArrowError {
    ArrowError::ExternalError(cause.into())
}

fn in_nanoseconds(array: &ArrayRef, data_type: &DataType) -> Outcome<ArrayRef> {
    let scale = |micros: i64| {
        // An infinite time is the same number in every unit.
        if micros.unsigned_abs() == i64::MAX as u64 {
            return Ok(micros);
        }
        micros.checked_mul(1000).ok_or_else(|| {
            ArrowError::CastError(
                "some times have nanoseconds, and others lie outside 1677 to 2262; give --time-unit us, or write CSV"
                    .into(),
            )
        })
    };
    Ok(match array.data_type() {
        own if own == data_type => array.clone(),
        DataType::Time64(_) => {
            Arc::new(array.as_primitive::<Time64MicrosecondType>().try_unary::<_, Time64NanosecondType, _>(scale)?)
        }
        _ => Arc::new(
            array
                .as_primitive::<TimestampMicrosecondType>()
                .try_unary::<_, TimestampNanosecondType, _>(scale)?
                .with_data_type(data_type.clone()),
        ),
    })
}

impl<'a> RecordWriter<'a> {
    pub fn new(sink: Sink<'a>, encoding: Encoding, columns: &[Request], unit: Option<TimeUnit>) -> Result<Self> {
        let schema = schema(columns, unit.unwrap_or(TimeUnit::Microsecond));
        let mut writer = Self { name: sink.name.clone(), encoding, columns: columns.into(), schema, writer: None };
        let is_unit_open = unit.is_none() && columns.iter().any(needs_unit);
        let started = if is_unit_open { writer.wait(sink) } else { writer.begin(sink) };
        started.map_err(|cause| failure(&writer.name, cause))?;
        Ok(writer)
    }

    fn wait(&mut self, sink: Sink<'a>) -> Outcome<()> {
        let options = IpcWriteOptions::default().try_with_compression(Some(arrow_ipc::CompressionType::LZ4_FRAME))?;
        let file = BufWriter::new(tempfile::tempfile()?);
        self.writer = Some(Writer::Waiting(StreamWriter::try_new_with_options(file, &self.schema, options)?, sink));
        Ok(())
    }

    fn begin(&mut self, sink: Sink<'a>) -> Outcome<()> {
        // Row groups of this size keep the writer's memory small and many readers busy.
        let properties = parquet::file::properties::WriterProperties::builder()
            .set_compression(parquet::basic::Compression::SNAPPY)
            .set_max_row_group_row_count(Some(1 << 18));
        self.writer = Some(match self.encoding {
            Encoding::Parquet => Writer::Parquet(
                ArrowWriter::try_new(sink, self.schema.clone(), Some(properties.build())).map_err(external)?,
            ),
            Encoding::ArrowStream => Writer::Stream(StreamWriter::try_new(sink, &self.schema)?),
            _ => Writer::File(FileWriter::try_new(sink, &self.schema)?),
        });
        Ok(())
    }

    /// Begins the real output with times in `unit`, and writes the rows that have waited.
    fn stop_waiting(&mut self, unit: TimeUnit) -> Outcome<()> {
        let Some(Writer::Waiting(waiting, sink)) = self.writer.take_if(|writer| matches!(writer, Writer::Waiting(..)))
        else {
            return Ok(());
        };
        let mut file = waiting.into_inner()?.into_inner().map_err(io::Error::from)?;
        file.rewind()?;
        self.schema = schema(&self.columns, unit);
        self.begin(sink)?;
        arrow_ipc::reader::StreamReader::try_new_buffered(file, None)?.try_for_each(|batch| self.write(&batch?))
    }

    fn write(&mut self, batch: &RecordBatch) -> Outcome<()> {
        if batch.schema() != self.schema {
            self.stop_waiting(TimeUnit::Nanosecond)?;
        }
        let arrays = batch
            .columns()
            .iter()
            .zip(self.schema.fields())
            .map(|(array, field)| in_nanoseconds(array, field.data_type()));
        let batch = &RecordBatch::try_new(self.schema.clone(), arrays.collect::<Outcome<_>>()?)?;
        match &mut self.writer {
            Some(Writer::Parquet(writer)) => writer.write(batch).map_err(external),
            Some(Writer::File(writer)) => writer.write(batch),
            Some(Writer::Stream(writer)) => writer.write(batch),
            Some(Writer::Waiting(writer, _)) => writer.write(batch),
            None => Ok(()),
        }
    }

    pub fn append(&mut self, batch: &RecordBatch) -> Result<()> {
        self.write(batch).map_err(|cause| failure(&self.name, cause))
    }

    pub fn finish(mut self) -> Result<Sink<'a>> {
        let finished = self.stop_waiting(TimeUnit::Microsecond).and_then(|()| match self.writer.take() {
            Some(Writer::Parquet(writer)) => writer.into_inner().map_err(external),
            Some(Writer::File(writer)) => writer.into_inner(),
            Some(Writer::Stream(writer)) => writer.into_inner(),
            _ => Err(io::Error::other("an earlier write failed").into()),
        });
        finished.map_err(|cause| failure(&self.name, cause))
    }
}
