//! Reading one column of one Parquet row group, so many rows at a time.

use arrow_array::{Array, ArrayRef};
use parquet::arrow::arrow_reader::ParquetRecordBatchReader;
use parquet::errors::Result;

use super::convert::Converter;
use super::leaves::member_at;
use super::pages::Pages;
use crate::column::Column;

pub(super) enum Decoding {
    /// Straight from the pages, for the common encodings.
    Pages(Box<Pages>),
    /// By way of the crate's arrays, for any other.
    Arrays {
        reader: ParquetRecordBatchReader,
        /// What is left of its last batch.
        rest: Option<ArrayRef>,
        /// The path through structures to the member.
        path: Vec<usize>,
    },
}

pub(super) struct Cursor {
    pub decoding: Decoding,
    pub converter: Converter,
}

impl Cursor {
    /// The rows that can be read or skipped at once; 0 at the end.
    pub fn available(&mut self) -> Result<usize> {
        match &mut self.decoding {
            Decoding::Pages(pages) => pages.available(&self.converter),
            Decoding::Arrays { reader, rest, path } => {
                if rest.as_ref().is_none_or(|rest| rest.is_empty()) {
                    *rest = match reader.next() {
                        Some(batch) => Some(member_at(batch?.column(0), path)?),
                        None => None,
                    };
                }
                Ok(rest.as_ref().map_or(0, |rest| rest.len()))
            }
        }
    }

    /// `count` is no more than is available.
    pub fn skip(&mut self, count: usize) -> Result<()> {
        match &mut self.decoding {
            Decoding::Pages(pages) => pages.skip(count)?,
            Decoding::Arrays { rest: Some(rest), .. } => *rest = rest.slice(count, rest.len() - count),
            Decoding::Arrays { rest: None, .. } => {}
        }
        Ok(())
    }

    /// `count` is no more than is available.
    pub fn read(&mut self, count: usize, column: &mut Column) -> Result<()> {
        match &mut self.decoding {
            Decoding::Pages(pages) => pages.read(count, &mut self.converter, column),
            Decoding::Arrays { rest, .. } => {
                if let Some(rest) = rest {
                    self.converter.fill(&rest.slice(0, count), column);
                }
                self.skip(count)
            }
        }
    }
}
