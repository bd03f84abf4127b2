//! Reading one column of one Parquet row group, so many rows at a time.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef};
use arrow_schema::ArrowError;
use parquet::errors::Result;

use super::convert::Converter;
use super::leaves::member_at;
use super::pages::Pages;
use crate::column::Column;

/// The values of one of a schema's outermost columns, a batch at a time.
pub(super) type Arrays = Box<dyn Iterator<Item = Result<ArrayRef, ArrowError>>>;

pub(super) enum Decoding {
    /// Straight from the pages, for the common encodings.
    Pages(Box<Pages>),
    /// By way of the crate's arrays, for any other.
    Arrays {
        reader: Arrays,
        /// What is left of its last batch.
        rest: Option<ArrayRef>,
        /// The path through structures to the member.
        path: Vec<usize>,
    },
}

pub(super) struct Cursor {
    decoding: Decoding,
    converter: Converter,
    /// The last dictionary that was held against the request's range, and whether all of it lies outside.
    judged: Option<(Arc<Column>, bool)>,
}

impl Cursor {
    pub fn new(decoding: Decoding, converter: Converter) -> Self {
        Self { decoding, converter, judged: None }
    }

    /// Whether a column that it has read is sure to have no value in the request's range.
    pub fn is_out_of_range(&mut self, column: &Column) -> bool {
        let Some(range) = &self.converter.request.range else { return false };
        let is_outside = |values: &Column| {
            !self.converter.backend.vectorised(
                #[inline(always)]
                || values.may_have_number_in(range),
            )
        };
        let Some(entries) = &column.entries else { return is_outside(column) };
        self.judged.take_if(|(known, _)| !Arc::ptr_eq(known, entries));
        self.judged.get_or_insert_with(|| (entries.clone(), is_outside(entries))).1
    }

    /// The rows that can be read or skipped at once; 0 at the end.
    pub fn available(&mut self) -> Result<usize> {
        match &mut self.decoding {
            Decoding::Pages(pages) => pages.available(&self.converter),
            Decoding::Arrays { reader, rest, path } => {
                if rest.as_ref().is_none_or(|rest| rest.is_empty()) {
                    *rest = match reader.next() {
                        Some(array) => Some(member_at(&array?, path)?),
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
