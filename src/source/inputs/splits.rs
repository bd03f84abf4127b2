//! One task's share of a table that a cluster reads from Parquet files.
//!
//! All tasks must give the columns the same types, or their seals could not be added up. So the types come from the
//! table's schema and a sample of its rows, and not from the files that a task happens to have.

use std::ops::Range;
use std::path::PathBuf;

use arrow_array::{RecordBatch, RecordBatchIterator};
use arrow_schema::SchemaRef;

use crate::error::Result;
use crate::source::arrow::open_batches;
use crate::source::columns::{NO_WORDS, Purpose};
use crate::source::folder::Partition;
use crate::source::opened::{Content, Opened};
use crate::source::reader::Source;

/// Some row groups of a Parquet file.
#[derive(Clone, Debug)]
pub struct Split {
    /// The file.
    pub path: PathBuf,
    /// Ranges that tile the file have each of its row groups once.
    pub bytes: Range<u64>,
    /// The columns that the file lacks, each with the text of its value in all rows, or `None` for NULL.
    pub constants: Vec<(String, Option<String>)>,
}

impl Split {
    pub(super) fn partitions(&self) -> Vec<Partition> {
        let partition = |(name, value): (String, Option<String>)| Partition {
            name,
            value: value.map(String::into_bytes),
            is_in_doubt: false,
            is_inside: true,
        };
        self.constants.iter().cloned().map(partition).collect()
    }
}

#[derive(Clone)]
pub(crate) struct Share {
    pub schema: SchemaRef,
    pub sample: Option<RecordBatch>,
    pub splits: Vec<Split>,
}

impl Share {
    /// The files are opened only to be read, so none of their columns needs a sample.
    pub(super) const PURPOSE: Purpose<'static> = Purpose::Stream { words: &NO_WORDS, every_column: false };

    /// A table with the columns that a stream of this schema would have, and the rows of `files`.
    pub(super) fn open<'a>(self, name: &str, files: Box<dyn Source + 'a>) -> Result<Opened<'a>> {
        let no_rows = Box::new(RecordBatchIterator::new([], self.schema));
        let stream = open_batches(name, no_rows, self.sample)?;
        Ok(Opened { content: Content::Serial(files), notes: Vec::new(), ..stream })
    }
}
