//! Parquet files, whose row groups are read on many threads.

use std::io::{self, BufRead, BufReader};
use std::ops::Range;
use std::sync::Arc;

use arrow_array::{Array, ArrayRef};

use super::convert::{BATCH_ROWS, Converter, as_entries, finish_batch};
use super::filler::Filler;
use super::guard::guarded;
use super::heap::keep_freed_buffers;
use super::leaves::{Leaf, leaves, member_at, unread_index, value_type};
use super::pages::Pages;
use super::sizes::{DEEPEST_SCHEMA, is_too_deep};
use crate::column::{Batch, Column, Field, Origin, Request};
use crate::error::{Error, Result};
use crate::simd::Backend;
use crate::source::bytes::{RangeReader, Ranges};
use crate::source::encoding::Encoding;
use crate::source::reader::{Demand, Pieces, Take};
use crate::source::{Bytes, Content, Opened, Purpose};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::file::statistics::Statistics;

/// The crate's own reader for files shares one cursor among all threads.
#[derive(Clone)]
struct Shared {
    file: Arc<dyn Ranges>,
}

impl Shared {
    fn footer(&self) -> Option<bytes::Bytes> {
        let end = self.file.length().checked_sub(8)?;
        let last = self.get_bytes(end, 4).ok()?;
        let size = u32::from_le_bytes([last[0], last[1], last[2], last[3]]);
        self.get_bytes(end.checked_sub(u64::from(size))?, size as usize).ok()
    }
}

impl Length for Shared {
    fn len(&self) -> u64 {
        self.file.length()
    }
}

impl ChunkReader for Shared {
    type T = BufReader<RangeReader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        let mut reader = BufReader::with_capacity(1024, RangeReader::new(self.file.clone(), start));
        super::sizes::check_page(reader.fill_buf()?)?;
        Ok(reader)
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<bytes::Bytes, ParquetError> {
        if start.checked_add(length as u64).is_none_or(|end| end > self.file.length()) {
            return Err(io::Error::other("a page lies past the end of the file").into());
        }
        let mut buffer = vec![0; length];
        self.file.read_at(&mut buffer, start)?;
        Ok(buffer.into())
    }
}

/// A row group with more rows than this may be shared out.
const LONGEST_PIECE: usize = 1 << 20;

enum Decoding {
    Pages(Box<Pages>),
    /// By the crate, with what is left of its last batch, and the path to the member.
    Arrays(ParquetRecordBatchReader, Option<ArrayRef>, Vec<usize>),
}

/// One column of one row group.
struct Cursor {
    decoding: Decoding,
    converter: Converter,
}

impl Cursor {
    /// The rows that can be read or skipped at once; 0 at the end.
    fn available(&mut self) -> Result<usize, ParquetError> {
        match &mut self.decoding {
            Decoding::Pages(pages) => pages.available(&self.converter),
            Decoding::Arrays(reader, rest, path) => {
                if rest.as_ref().is_none_or(|rest| rest.is_empty()) {
                    *rest = reader.next().transpose()?.map(|batch| member_at(batch.column(0), path)).transpose()?;
                }
                Ok(rest.as_ref().map_or(0, |rest| rest.len()))
            }
        }
    }

    /// Without a column, the rows are skipped.
    fn advance(&mut self, count: usize, column: Option<&mut Column>) -> Result<(), ParquetError> {
        match (&mut self.decoding, column) {
            (Decoding::Pages(pages), Some(column)) => pages.read(count, &mut self.converter, column)?,
            (Decoding::Pages(pages), None) => pages.skip(count)?,
            (Decoding::Arrays(_, rest, _), column) => {
                for (rest, column) in rest.iter_mut().zip([column]) {
                    column.into_iter().for_each(|column| self.converter.fill(&rest.slice(0, count), column));
                    *rest = rest.slice(count, rest.len() - count);
                }
            }
        }
        Ok(())
    }
}

struct ParquetFile {
    name: String,
    source: Shared,
    metadata: ArrowReaderMetadata,
    leaves: Vec<Leaf>,
}

impl ParquetFile {
    fn rows(&self, group: usize) -> usize {
        self.metadata.metadata().row_group(group).num_rows().max(0) as usize
    }

    fn cursor(&self, group: usize, leaf: &Leaf, converter: Converter) -> Result<Cursor, ParquetError> {
        let chunk = self.metadata.metadata().row_group(group).column(leaf.stored);
        if Pages::can_read(chunk) && !leaf.field.data_type().is_nested() {
            let reader = SerializedPageReader::new(Arc::new(self.source.clone()), chunk, self.rows(group), None)?;
            let pages = Pages::new(Box::new(reader), chunk, leaf.field.data_type(), &converter);
            return Ok(Cursor { decoding: Decoding::Pages(Box::new(pages)), converter });
        }
        let mask = match leaf.path[..] {
            [root] => ProjectionMask::roots(self.metadata.parquet_schema(), [root]),
            _ => ProjectionMask::leaves(self.metadata.parquet_schema(), [leaf.stored]),
        };
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(self.source.clone(), self.metadata.clone());
        let reader = builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(BATCH_ROWS).build()?;
        Ok(Cursor { decoding: Decoding::Arrays(reader, None, vec![0; leaf.path.len() - 1]), converter })
    }

    /// Each is some rows of a group. A group that would keep one worker busy alone is cut for all of them.
    fn pieces(&self, workers: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
        let groups = self.metadata.metadata().num_row_groups();
        (0..groups).flat_map(move |group| {
            let rows = self.rows(group);
            let count =
                if groups < 2 * workers && workers > 1 { workers.min(rows.div_ceil(LONGEST_PIECE)).max(1) } else { 1 };
            (0..count).map(move |piece| {
                (group, rows / count * piece..if piece + 1 == count { rows } else { rows / count * (piece + 1) })
            })
        })
    }

    /// Whether the group's statistics prove that no row is in the request's range.
    fn is_excluded(&self, group: usize, leaf: &Leaf, request: &Request) -> bool {
        let (chunk, data_type) =
            (self.metadata.metadata().row_group(group).column(leaf.stored), value_type(leaf.field.data_type()));
        let ends = match chunk.statistics() {
            Some(Statistics::Int32(ends)) if *data_type != arrow_schema::DataType::Date64 => {
                ends.min_opt().zip(ends.max_opt()).map(|(&least, &most)| [least.into(), most.into()])
            }
            Some(Statistics::Int64(ends)) => ends.min_opt().zip(ends.max_opt()).map(|(&least, &most)| [least, most]),
            _ => None,
        };
        // Writers have ordered unsigned numbers in two ways, and only a column of the same type keeps its order for certain.
        let is_certain = !data_type.is_unsigned_integer()
            && request.reading == crate::column::Reading::Exact
            && super::leaves::natural(data_type).is_some_and(|(own, _)| own.stored_like(request.kind));
        let (Some(range), Some(ends), true) = (&request.range, ends, is_certain) else { return false };
        let mut column = Column::new(request.kind);
        column.reset(2);
        Filler { data_type, nulls: None, request, column: &mut column, backend: Backend::Scalar }.numbers::<i64>(&ends);
        column.failures.is_empty()
            && ends[0] <= ends[1]
            && (column.number(1) < *range.start() || column.number(0) > *range.end())
    }

    /// The largest magnitude in the statistics of a column of numbers, if there are any.
    fn reach(&self, leaf: &Leaf) -> Option<f64> {
        let scale = match value_type(leaf.field.data_type()) {
            data_type if data_type.is_floating() => 0,
            data_type => super::leaves::natural(data_type)?.0.scale()?,
        };
        let is_unsigned = value_type(leaf.field.data_type()).is_unsigned_integer();
        let ends = |statistics: &Statistics| {
            Some(match statistics {
                Statistics::Int32(ends) if is_unsigned => {
                    [ends.min_opt()?, ends.max_opt()?].map(|&end| f64::from(end as u32))
                }
                Statistics::Int64(ends) if is_unsigned => {
                    [ends.min_opt()?, ends.max_opt()?].map(|&end| end as u64 as f64)
                }
                Statistics::Int32(ends) => [ends.min_opt()?, ends.max_opt()?].map(|&end| f64::from(end)),
                Statistics::Int64(ends) => [ends.min_opt()?, ends.max_opt()?].map(|&end| end as f64),
                Statistics::Float(ends) => [ends.min_opt()?, ends.max_opt()?].map(|&end| f64::from(end)),
                Statistics::Double(ends) => [*ends.min_opt()?, *ends.max_opt()?],
                _ => return None,
            })
        };
        let groups = self.metadata.metadata().row_groups().iter();
        let all = groups.filter_map(|group| ends(group.columns().get(leaf.stored)?.statistics()?)).flatten();
        all.map(f64::abs).filter(|end| end.is_finite()).reduce(f64::max).map(|most| most / 10_f64.powi(scale.into()))
    }

    fn miscounted(&self, group: usize) -> Error {
        Error::input(format!(
            "{} is damaged: row group {group} does not have the rows that its footer says; export it again",
            self.name
        ))
    }

    /// The most rows, up to `most`, that every cursor has at hand.
    fn available(&self, group: usize, cursors: &mut [Cursor], most: usize) -> Result<usize> {
        let count = guarded(&self.name, || {
            cursors.iter_mut().try_fold(most, |count, cursor| cursor.available().map(|own| own.min(count)))
        })?;
        if count == 0 { Err(self.miscounted(group)) } else { Ok(count) }
    }
}

impl Pieces for ParquetFile {
    fn sizes(&self, demand: &Demand) -> Vec<u64> {
        self.pieces(demand.workers).map(|(_, rows)| rows.len() as u64).collect()
    }

    fn read(
        &self,
        piece: usize,
        mut origin: Origin,
        demand: &Demand,
        batch: &mut Batch,
        take: &mut Take,
    ) -> Result<()> {
        let Some((group, rows)) = self.pieces(demand.workers).nth(piece).filter(|(_, rows)| !rows.is_empty()) else {
            return Ok(());
        };
        // The rows from here to the next that is of use.
        let ahead = |origin: Origin| {
            demand.only.map_or(0, |only| {
                only.get(only.partition_point(|&own| own < origin.ordinal))
                    .map_or(usize::MAX, |next| (next - origin.ordinal) as usize)
            })
        };
        if ahead(origin) >= rows.len() {
            return Ok(());
        }
        let wanted = demand.requests.iter().zip(demand.columns.iter().map(|&column| &self.leaves[column]));
        let is_excluded = demand.is_for_evaluator
            && wanted.clone().any(|(request, leaf)| request.range.is_some() && self.is_excluded(group, leaf, request));
        let nulls =
            Vec::from_iter(demand.requests.iter().map(|request| {
                (is_excluded && !request.is_always_needed).then(|| as_entries(Column::new(request.kind)))
            }));
        let cursor = |((request, leaf), _)| {
            self.cursor(group, leaf, Converter::new(request, demand.backend, demand.is_for_evaluator))
        };
        let mut cursors: Vec<_> = guarded(&self.name, || {
            wanted.zip(&nulls).filter(|(_, null)| null.is_none()).map(cursor).collect::<Result<_, _>>()
        })?;
        let (mut at, mut next) = (0, rows.start);
        while ahead(origin) < rows.end - next {
            (next, origin) = (next + ahead(origin), origin.after(ahead(origin) as u64));
            while at < next {
                let count = self.available(group, &mut cursors, next - at)?;
                guarded(&self.name, || cursors.iter_mut().try_for_each(|cursor| cursor.advance(count, None)))?;
                at += count;
            }
            let count = self.available(
                group,
                &mut cursors,
                if demand.only.is_some() { 1 } else { BATCH_ROWS.min(rows.end - at) },
            )?;
            for (column, null) in batch.columns.iter_mut().zip(&nulls).filter(|(_, null)| null.is_some()) {
                column.reset(count);
                column.entries.clone_from(null);
            }
            let read =
                batch.columns.iter_mut().zip(&nulls).filter(|(_, null)| null.is_none()).map(|(column, _)| column);
            guarded(&self.name, || {
                cursors.iter_mut().zip(read).try_for_each(|(cursor, column)| cursor.advance(count, Some(column)))
            })?;
            finish_batch(batch, count, demand, origin)?;
            take(batch.view(demand.in_order, origin))?;
            (origin, at, next) = (origin.after(count as u64), at + count, at + count);
        }
        if at == self.rows(group)
            && guarded(&self.name, || cursors.iter_mut().map(Cursor::available).sum::<Result<usize, _>>())? > 0
        {
            return Err(self.miscounted(group));
        }
        let size = self.metadata.metadata().row_group(group).compressed_size() as f64;
        (demand.advance)((size * rows.len() as f64 / self.rows(group) as f64) as u64);
        Ok(())
    }
}

pub(crate) fn open_parquet<'a>(bytes: Bytes, purpose: Purpose) -> Result<Opened<'a>> {
    let name = bytes.name.clone();
    keep_freed_buffers();
    let source = Shared { file: bytes.into_ranges()? };
    if source.footer().and_then(|footer| is_too_deep(&footer)) == Some(true) {
        return Err(Error::input(format!(
            "{name} has a schema over {DEEPEST_SCHEMA} deep; export only the query's columns"
        )));
    }
    // A writer's own Arrow schema may have types that the crate lacks, and Parquet's then tells enough.
    let load = |is_plain| {
        guarded(&name, || {
            ArrowReaderMetadata::load(&source, ArrowReaderOptions::new().with_skip_arrow_metadata(is_plain))
        })
    };
    let metadata = load(false).or_else(|_| load(true))?;
    let mut leaves = leaves(metadata.schema().fields());
    let stored = metadata.parquet_schema().columns();
    leaves.iter_mut().for_each(|leaf| {
        leaf.is_uuid |=
            stored.get(leaf.stored).is_some_and(|column| column.logical_type_ref() == Some(&LogicalType::Uuid))
    });
    let parquet = ParquetFile { name: name.clone(), source, metadata, leaves };
    let first = (0..parquet.metadata.metadata().num_row_groups()).find(|&group| parquet.rows(group) > 0);
    let describe = |leaf: &Leaf| {
        let known = parquet.reach(leaf);
        let field = leaf.describe(|request| {
            if known.is_some() && !value_type(leaf.field.data_type()).is_floating() {
                return Ok(None);
            }

            let Some(group) = first.filter(|_| purpose.needs_type_of(&leaf.name)) else { return Ok(None) };
            let mut cursor =
                [guarded(&name, || parquet.cursor(group, leaf, Converter::new(request, Backend::Scalar, false)))?];
            let (count, mut column) = (parquet.available(group, &mut cursor, BATCH_ROWS)?, Column::new(request.kind));
            guarded(&name, || cursor[0].advance(count, Some(&mut column))).map(|()| Some(column))
        });
        field.map(|field| Field { reach: field.reach.max(known.unwrap_or(0.0)), ..field })
    };
    let rows = Some(parquet.metadata.metadata().file_metadata().num_rows().max(0) as u64);
    let fields = parquet.leaves.iter().map(describe).collect::<Result<_>>()?;
    let notes = Vec::from_iter(unread_index(&name, parquet.metadata.schema().metadata()));
    Ok(Opened {
        may_lack_columns: true,
        notes,
        rows,
        ..Opened::new(&name, fields, Content::Pieces(Box::new(parquet)), Encoding::Parquet)
    })
}
