//! Reading a file's columns as the table's, without its deleted rows.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{DataType, FieldRef, Schema, TimeUnit};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder, RowSelection, RowSelectionPolicy,
};
use parquet::basic::Type;
use parquet::errors::ParquetError;
use parquet::file::reader::ChunkReader;
use roaring::RoaringTreemap;

use super::columns::{TableColumn, id_of, repeated};
use crate::error::{Error, Result};
use crate::source::arrow::convert::BATCH_ROWS;
use crate::source::arrow::cursor::Arrays;
use crate::source::arrow::guard::guarded;
use crate::source::arrow::leaves::{Leaf, leaves, width};
use crate::source::arrow::pages::Pages;

/// What a table's log says of one of its files.
pub(crate) struct Fit {
    pub columns: Arc<[TableColumn]>,
    /// For a column that the file lacks, by its name, one row with the value in all of them.
    pub constants: HashMap<String, ArrayRef>,
    /// The positions of rows in the file.
    pub deleted: RoaringTreemap,
    /// Its rows, with those that are deleted.
    pub rows: Option<u64>,
}

pub(crate) fn schema_of(columns: &[TableColumn]) -> Schema {
    Schema::new(Vec::from_iter(columns.iter().map(TableColumn::field)))
}

/// Where a file has one of the table's columns.
struct Stored {
    root: usize,
    /// The columns of Parquet that it is made of.
    chunks: Range<usize>,
    needs_no_change: bool,
}

pub(in crate::source::arrow) struct Fitted {
    fit: Arc<Fit>,
    metadata: ArrowReaderMetadata,
    stored: Vec<Option<Stored>>,
    /// The rows that are left of each row group, if it has lost any.
    selections: Vec<Option<RowSelection>>,
    /// How many rows are left of each.
    pub rows: Vec<usize>,
}

/// Spark's INT96 would overflow as nanoseconds, after the year 2262. `types` are those of the file's columns in order.
fn with_int96_as_micros(field: &FieldRef, types: &mut impl Iterator<Item = Type>) -> FieldRef {
    let data_type = match field.data_type() {
        DataType::Struct(members) => {
            DataType::Struct(members.iter().map(|own| with_int96_as_micros(own, types)).collect())
        }
        DataType::List(item) => DataType::List(with_int96_as_micros(item, types)),
        DataType::Map(entries, is_sorted) => DataType::Map(with_int96_as_micros(entries, types), *is_sorted),
        _ if types.next() == Some(Type::INT96) => DataType::Timestamp(TimeUnit::Microsecond, None),
        other => other.clone(),
    };
    Arc::new(field.as_ref().clone().with_data_type(data_type))
}

fn without_overflow(metadata: &ArrowReaderMetadata) -> Result<ArrowReaderMetadata, ParquetError> {
    let mut types = metadata.parquet_schema().columns().iter().map(|column| column.physical_type());
    if types.clone().all(|stored| stored != Type::INT96) {
        return Ok(metadata.clone());
    }
    let fields = Vec::from_iter(metadata.schema().fields().iter().map(|field| with_int96_as_micros(field, &mut types)));
    let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
    ArrowReaderMetadata::try_new(metadata.metadata().clone(), options)
}

/// `sizes` are the rows of each group.
fn selections(sizes: &[usize], deleted: &RoaringTreemap) -> Vec<Option<RowSelection>> {
    let mut deleted = deleted.iter().map(|position| position as usize).peekable();
    let mut first = 0;
    let mut selections = Vec::new();
    for &size in sizes {
        let mut kept = Vec::new();
        let mut start = 0;
        while let Some(position) = deleted.next_if(|&position| position < first + size) {
            kept.push(start..position - first);
            start = position - first + 1;
        }
        kept.push(start..size);
        selections.push(if start == 0 {
            None
        } else {
            Some(RowSelection::from_consecutive_ranges(kept.into_iter(), size))
        });
        first += size;
    }
    selections
}

impl Fitted {
    /// `metadata` has only the types that Parquet itself declares.
    pub fn new(name: &str, fit: Arc<Fit>, metadata: &ArrowReaderMetadata) -> Result<Self> {
        let metadata = guarded(name, || without_overflow(metadata))?;
        let sizes =
            Vec::from_iter(metadata.metadata().row_groups().iter().map(|group| group.num_rows().max(0) as usize));
        let total = sizes.iter().fold(0_u64, |total, &size| total.saturating_add(size as u64));
        if fit.rows.is_some_and(|rows| rows != total) || fit.deleted.max().is_some_and(|last| last >= total) {
            return Err(Error::input(format!("{name} does not have the rows that its table's log says; restore it")));
        }

        let fields = metadata.schema().fields();
        let has_ids = fields.iter().any(|field| id_of(field).is_some());
        if !has_ids
            && fit.columns.iter().all(|column| column.stored_names.is_empty())
            && fit.columns.iter().any(|column| column.id.is_some())
        {
            return Err(Error::input(format!(
                "{name} has no field IDs, and its table does not map names to them; rewrite it with the table's engine"
            )));
        }
        let locate = |column: &TableColumn| {
            let root = column.find(fields)?;
            let first = fields[..root].iter().map(|field| width(field.data_type())).sum();
            let stored = fields[root].data_type();
            Some(Stored {
                root,
                chunks: first..first + width(stored),
                needs_no_change: column.shape.is_stored_as(stored),
            })
        };
        let stored = fit.columns.iter().map(locate).collect();

        let selections = selections(&sizes, &fit.deleted);
        let left = |(kept, &size): (&Option<RowSelection>, _)| kept.as_ref().map_or(size, RowSelection::row_count);
        let rows = selections.iter().zip(&sizes).map(left).collect();
        Ok(Self { fit, metadata, stored, selections, rows })
    }

    /// The table's columns. Only one whose values need no change points at the file's pages and statistics.
    pub fn leaves(&self) -> Vec<Leaf> {
        let mut leaves = leaves(schema_of(&self.fit.columns).fields());
        for leaf in &mut leaves {
            let unchanged = self.stored[leaf.path[0]].as_ref().filter(|stored| stored.needs_no_change);
            leaf.stored = unchanged.map_or(usize::MAX, |stored| stored.chunks.start);
        }
        leaves
    }

    /// Whether a group's pages hold just the leaf's values, and can be read directly.
    pub fn is_in_pages(&self, group: usize, leaf: &Leaf) -> bool {
        let chunks = self.metadata.metadata().row_group(group).columns();
        self.selections[group].is_none() && chunks.get(leaf.stored).is_some_and(Pages::can_read)
    }

    /// The columns of Parquet that are read for a leaf.
    pub fn chunks(&self, leaf: &Leaf) -> Range<usize> {
        self.stored[leaf.path[0]].as_ref().map_or(0..0, |stored| stored.chunks.clone())
    }

    /// One group's values of the table's column at this position.
    pub fn arrays(&self, source: impl ChunkReader + 'static, group: usize, at: usize) -> Result<Arrays, ParquetError> {
        let Some(stored) = &self.stored[at] else {
            let column = &self.fit.columns[at];
            let rows = self.rows[group];
            let value = self.fit.constants.get(&column.name).or(column.default.as_ref());
            let full = repeated(value, &column.shape, rows.min(BATCH_ROWS))?;
            let starts = (0..rows).step_by(BATCH_ROWS);
            return Ok(Box::new(starts.map(move |start| Ok(full.slice(0, BATCH_ROWS.min(rows - start))))));
        };
        let mut builder = ParquetRecordBatchReaderBuilder::new_with_metadata(source, self.metadata.clone())
            .with_row_groups(vec![group])
            .with_projection(ProjectionMask::roots(self.metadata.parquet_schema(), [stored.root]))
            .with_batch_size(BATCH_ROWS);
        if let Some(selection) = &self.selections[group] {
            // The other policy filters with a crate that release builds do not optimise.
            builder =
                builder.with_row_selection(selection.clone()).with_row_selection_policy(RowSelectionPolicy::Selectors);
        }
        let columns = self.fit.columns.clone();
        Ok(Box::new(builder.build()?.map(move |batch| columns[at].shape.conform(batch?.column(0)))))
    }
}
