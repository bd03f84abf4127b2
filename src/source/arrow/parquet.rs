//! Parquet files, whose row groups are read on many threads.

use std::io::{self, BufRead, BufReader};
use std::ops::Range;
use std::sync::Arc;

use super::convert::{BATCH_ROWS, Converter, as_entries, finish_batch, with_null};
use super::cursor::{Cursor, Decoding};
#[cfg(feature = "lakes")]
use super::fitted::{Fit, Fitted};
use super::guard::guarded;
use super::heap::keep_freed_buffers;
use super::leaves::{Leaf, leaves, unread_index, value_type, width};
use super::pages::Pages;
use super::sizes::{DEEPEST_SCHEMA, is_too_deep};
use super::statistics;
use crate::column::{Batch, Column, Contents, Field, Origin, Reading, Request, Syntax, ValueType};
use crate::error::{Error, Result, quoted};
use crate::simd::Backend;
use crate::source::bytes::{RangeReader, Ranges};
use crate::source::encoding::Encoding;
use crate::source::reader::{Demand, Pieces, Take};
use crate::source::{Bytes, Content, Opened, Purpose};
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{ConvertedType, LogicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};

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

/// The bytes of a column that are fetched at once from an object store, to read it and to take a sample of it.
const READ_STRIDE: u64 = 4 << 20;
const SAMPLE_STRIDE: u64 = 256 << 10;

/// Some rows of one group.
struct Piece {
    group: usize,
    rows: Range<usize>,
}

/// How many rows come before the next that is wanted, from `origin` on.
fn rows_to_skip(demand: &Demand, origin: Origin) -> usize {
    let Some(wanted) = demand.only else { return 0 };
    let next = wanted.get(wanted.partition_point(|&ordinal| ordinal < origin.ordinal));
    next.map_or(usize::MAX, |next| (next - origin.ordinal) as usize)
}

/// Makes a column so many NULLs, as codes of a dictionary that has nothing else.
fn make_null(column: &mut Column, rows: usize) {
    column.reset(rows);
    column.entries = Some(as_entries(with_null(Column::new(column.kind()))));
}

struct ParquetFile {
    name: String,
    source: Shared,
    metadata: ArrowReaderMetadata,
    leaves: Vec<Leaf>,
    /// The row groups that are read.
    groups: Vec<usize>,
    /// What makes it a part of a table with a log. Its leaves and its rows are then the table's.
    #[cfg(feature = "lakes")]
    fitted: Option<Fitted>,
}

/// The row groups whose middle lies in a range of the file's bytes. Of ranges that tile the file, each group is in one.
fn groups_in(groups: &[RowGroupMetaData], bytes: &Range<u64>, file_length: u64) -> Vec<usize> {
    let middle = |group: &RowGroupMetaData| {
        let first = group.columns().first();
        let start = first.map_or(0, |column| column.data_page_offset());
        let size = group.columns().iter().fold(0_i64, |size, column| size.saturating_add(column.compressed_size()));
        (start.saturating_add(size / 2).max(0) as u64).min(file_length - 1)
    };
    (0..groups.len()).filter(|&group| bytes.contains(&middle(&groups[group]))).collect()
}

impl ParquetFile {
    fn rows(&self, group: usize) -> usize {
        #[cfg(feature = "lakes")]
        if let Some(fitted) = &self.fitted {
            return fitted.rows[group];
        }
        self.metadata.metadata().row_group(group).num_rows().max(0) as usize
    }

    /// The columns of Parquet that are read for a leaf.
    fn chunks(&self, leaf: &Leaf) -> Range<usize> {
        #[cfg(feature = "lakes")]
        if let Some(fitted) = &self.fitted {
            return fitted.chunks(leaf);
        }
        leaf.stored..leaf.stored + width(leaf.field.data_type())
    }

    /// The file, for one who reads these leaves of a group.
    fn source_for<'l>(&self, group: usize, leaves: impl Iterator<Item = &'l Leaf>, stride: u64) -> Shared {
        let chunks = self.metadata.metadata().row_group(group).columns();
        let bytes_of = |chunk: &ColumnChunkMetaData| {
            let start = chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) as u64;
            start..start.saturating_add(chunk.compressed_size() as u64)
        };
        let runs =
            Vec::from_iter(leaves.flat_map(|leaf| self.chunks(leaf)).filter_map(|at| chunks.get(at)).map(bytes_of));
        self.source.file.for_runs(&runs, stride).map_or_else(|| self.source.clone(), |file| Shared { file })
    }

    fn cursor(&self, source: &Shared, group: usize, leaf: &Leaf, converter: Converter) -> Result<Cursor, ParquetError> {
        #[cfg(feature = "lakes")]
        if let Some(fitted) = self.fitted.as_ref().filter(|fitted| !fitted.is_in_pages(group, leaf)) {
            let reader = fitted.arrays(source.clone(), group, leaf.path[0])?;
            return Ok(Cursor::new(Decoding::Arrays { reader, rest: None, path: leaf.path[1..].into() }, converter));
        }
        let chunk = self.metadata.metadata().row_group(group).column(leaf.stored);
        if Pages::can_read(chunk) && !leaf.field.data_type().is_nested() {
            let pages = Pages::new(source.clone(), chunk, self.rows(group), leaf.field.data_type(), &converter)?;
            return Ok(Cursor::new(Decoding::Pages(Box::new(pages)), converter));
        }
        let columns = self.metadata.parquet_schema().columns().iter().skip(leaf.stored);
        let mut columns = columns.take(width(leaf.field.data_type()));
        let is_read_whole = converter.request.reading.is_of_copy() && converter.request.reading != Reading::Presence;
        // The crate's own reader drops their months.
        if is_read_whole && columns.any(|column| column.converted_type() == ConvertedType::INTERVAL) {
            let name = quoted(&leaf.name);
            let cause = format!("the intervals in {name} are nested or delta-encoded; leave them out with --ignore");
            return Err(ParquetError::NYI(cause));
        }
        let mask = match leaf.path[..] {
            [root] => ProjectionMask::roots(self.metadata.parquet_schema(), [root]),
            _ => ProjectionMask::leaves(
                self.metadata.parquet_schema(),
                leaf.stored..leaf.stored + width(leaf.field.data_type()),
            ),
        };
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(source.clone(), self.metadata.clone());
        let reader = builder.with_row_groups(vec![group]).with_projection(mask).with_batch_size(BATCH_ROWS).build()?;
        let reader = Box::new(reader.map(|batch| Ok(batch?.column(0).clone())));
        Ok(Cursor::new(Decoding::Arrays { reader, rest: None, path: vec![0; leaf.path.len() - 1] }, converter))
    }

    /// A piece is a whole group, unless that would keep one worker busy alone. Then it is cut for all of them.
    fn pieces(&self, workers: usize) -> impl Iterator<Item = Piece> {
        let are_few = self.groups.len() < 2 * workers && workers > 1;
        self.groups.iter().flat_map(move |&group| {
            let rows = self.rows(group);
            let count = if are_few { workers.min(rows.div_ceil(LONGEST_PIECE)).max(1) } else { 1 };
            (0..count).map(move |piece| {
                let end = if piece + 1 == count { rows } else { rows / count * (piece + 1) };
                Piece { group, rows: rows / count * piece..end }
            })
        })
    }

    /// A cursor for each request. If the filter keeps no row of the group, only the columns that are always needed
    /// get one.
    fn cursors(&self, group: usize, demand: &Demand) -> Result<Vec<Option<Cursor>>> {
        let wanted = demand.requests.iter().zip(demand.columns.iter().map(|&column| &self.leaves[column]));
        let metadata = self.metadata.metadata().row_group(group);
        let is_excluded = demand.is_for_evaluator
            && wanted.clone().any(|(request, leaf)| statistics::is_excluded(metadata, leaf, request));
        let is_read = |request: &Request| !is_excluded || request.is_clock;
        let read = wanted.clone().filter(|(request, _)| is_read(request)).map(|(_, leaf)| leaf);
        let source = self.source_for(group, read, READ_STRIDE);
        let mut cursors = Vec::new();
        for (request, leaf) in wanted {
            if !is_read(request) {
                cursors.push(None);
            } else {
                let converter = Converter::new(request, demand.backend, demand.is_for_evaluator);
                cursors.push(Some(guarded(&self.name, || self.cursor(&source, group, leaf, converter))?));
            }
        }
        Ok(cursors)
    }

    fn miscounted(&self, group: usize) -> Error {
        Error::input(format!(
            "{} is damaged: row group {group} does not have the rows that its footer says; export it again",
            self.name
        ))
    }

    /// The most rows, up to `most`, that every cursor has at hand.
    fn available(&self, group: usize, cursors: &mut [Option<Cursor>], most: usize) -> Result<usize> {
        let mut count = most;
        for cursor in cursors.iter_mut().flatten() {
            count = count.min(guarded(&self.name, || cursor.available())?);
        }
        if count == 0 { Err(self.miscounted(group)) } else { Ok(count) }
    }

    fn skip(&self, group: usize, cursors: &mut [Option<Cursor>], mut rows: usize) -> Result<()> {
        while rows > 0 {
            let count = self.available(group, cursors, rows)?;
            for cursor in cursors.iter_mut().flatten() {
                guarded(&self.name, || cursor.skip(count))?;
            }
            rows -= count;
        }
        Ok(())
    }

    /// Reads the next rows. The columns that the filter holds to a range go first. Once one has no value in its range,
    /// the others are passed over, and a page of which no row is needed is never decompressed.
    fn fill(&self, cursors: &mut [Option<Cursor>], count: usize, demand: &Demand, batch: &mut Batch) -> Result<()> {
        let with_range = (0..cursors.len()).filter(|&at| demand.requests[at].range.is_some());
        let others = (0..cursors.len()).filter(|&at| demand.requests[at].range.is_none());
        let mut is_excluded = false;
        for at in with_range.chain(others) {
            let column = &mut batch.columns[at];
            match &mut cursors[at] {
                Some(cursor) if !is_excluded || demand.requests[at].is_clock => {
                    guarded(&self.name, || cursor.read(count, column))?;
                    is_excluded |= demand.is_for_evaluator && cursor.is_out_of_range(column);
                }
                Some(cursor) => {
                    guarded(&self.name, || cursor.skip(count))?;
                    make_null(column, count);
                }
                None => make_null(column, count),
            }
        }
        Ok(())
    }

    /// The first rows of a column, as a request reads them.
    fn sample(&self, group: usize, leaf: &Leaf, request: &Request) -> Result<Column> {
        let converter = Converter::new(request, Backend::Scalar, false);
        let source = self.source_for(group, [leaf].into_iter(), SAMPLE_STRIDE);
        let mut cursor = guarded(&self.name, || self.cursor(&source, group, leaf, converter))?;
        let count = guarded(&self.name, || cursor.available())?.min(BATCH_ROWS);
        if count == 0 {
            return Err(self.miscounted(group));
        }
        let mut column = Column::new(request.kind);
        guarded(&self.name, || cursor.read(count, &mut column))?;
        Ok(column)
    }

    fn describe(&self, leaf: &Leaf, purpose: Purpose) -> Result<Field> {
        let groups = self.metadata.metadata().row_groups();
        let reach = statistics::reach(groups, leaf);
        // Of whole numbers and decimals, the statistics tell all that a sample would.
        let is_known = reach.is_some() && !value_type(leaf.field.data_type()).is_floating();
        let field = leaf.describe(|request| match (0..groups.len()).find(|&group| self.rows(group) > 0) {
            Some(first) if !is_known && purpose.needs_type_of(&leaf.name) => {
                self.sample(first, leaf, request).map(Some)
            }
            _ => Ok(None),
        })?;
        let stored = self.metadata.parquet_schema().columns().get(leaf.stored);
        let is_json = !leaf.field.data_type().is_nested()
            && stored.is_some_and(|column| column.converted_type() == ConvertedType::JSON);
        let contents = if is_json { Some(Contents::new(ValueType::Json, Syntax::Json)) } else { field.contents };
        Ok(Field { reach: field.reach.max(reach.unwrap_or(0.0)), contents, ..field })
    }
}

impl Pieces for ParquetFile {
    fn sizes(&self, demand: &Demand) -> Vec<u64> {
        self.pieces(demand.workers).map(|piece| piece.rows.len() as u64).collect()
    }

    fn read(
        &self,
        piece: usize,
        mut origin: Origin,
        demand: &Demand,
        batch: &mut Batch,
        take: &mut Take,
    ) -> Result<()> {
        let Some(Piece { group, rows }) = self.pieces(demand.workers).nth(piece) else { return Ok(()) };
        if rows_to_skip(demand, origin) >= rows.len() {
            return Ok(());
        }
        let mut cursors = self.cursors(group, demand)?;

        // The cursors stand at the group's row `at`, and `origin` is that of its row `next`.
        let mut at = 0;
        let mut next = rows.start;
        let size = self.metadata.metadata().row_group(group).compressed_size() as f64;
        let bytes_before = |row: usize| (size * row as f64 / self.rows(group) as f64) as u64;
        while let skipped = rows_to_skip(demand, origin)
            && skipped < rows.end - next
        {
            next += skipped;
            origin = origin.after(skipped as u64);
            self.skip(group, &mut cursors, next - at)?;

            let most = if demand.only.is_some() { 1 } else { BATCH_ROWS.min(rows.end - next) };
            let count = self.available(group, &mut cursors, most)?;
            self.fill(&mut cursors, count, demand, batch)?;
            finish_batch(batch, count, demand, origin)?;
            take(batch.view(demand.in_order, origin))?;
            origin = origin.after(count as u64);
            next += count;
            (demand.advance)(bytes_before(next) - bytes_before(at.max(rows.start)));
            at = next;
        }

        if at == self.rows(group) {
            for cursor in cursors.iter_mut().flatten() {
                if guarded(&self.name, || cursor.available())? > 0 {
                    return Err(self.miscounted(group));
                }
            }
        }
        (demand.advance)(bytes_before(rows.end) - bytes_before(at.max(rows.start)));
        Ok(())
    }
}

impl ParquetFile {
    /// With `is_plain`, the types are only those that Parquet itself declares, and not those of the writer's Arrow schema.
    fn load(bytes: Bytes, is_plain: bool) -> Result<Self> {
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
        let metadata = load(is_plain).or_else(|_| load(true))?;
        let mut leaves = leaves(metadata.schema().fields());
        let stored = metadata.parquet_schema().columns();
        for leaf in &mut leaves {
            leaf.is_uuid |=
                stored.get(leaf.stored).is_some_and(|column| column.logical_type_ref() == Some(&LogicalType::Uuid));
        }
        let groups = Vec::from_iter(0..metadata.metadata().num_row_groups());
        Ok(Self {
            name,
            source,
            metadata,
            leaves,
            groups,
            #[cfg(feature = "lakes")]
            fitted: None,
        })
    }

    fn into_opened<'a>(self, rows: u64, purpose: Purpose) -> Result<Opened<'a>> {
        let name = self.name.clone();
        let fields = self.leaves.iter().map(|leaf| self.describe(leaf, purpose)).collect::<Result<_>>()?;
        let notes = Vec::from_iter(unread_index(&name, self.metadata.schema().metadata()));
        Ok(Opened {
            may_lack_columns: true,
            notes,
            rows: Some(rows),
            ..Opened::new(&name, fields, Content::Pieces(Box::new(self)), Encoding::Parquet)
        })
    }
}

/// With `split`, only the row groups in that range of bytes are read.
pub(crate) fn open_parquet<'a>(bytes: Bytes, split: Option<Range<u64>>, purpose: Purpose) -> Result<Opened<'a>> {
    let mut parquet = ParquetFile::load(bytes, false)?;
    let metadata = parquet.metadata.metadata();
    let rows = metadata.file_metadata().num_rows().max(0) as u64;
    parquet.groups = groups_in(metadata.row_groups(), &split.unwrap_or(0..u64::MAX), parquet.source.len());
    parquet.into_opened(rows, purpose)
}

/// Opens a file as a part of the table whose log lists it.
#[cfg(feature = "lakes")]
pub(crate) fn open_fitted<'a>(bytes: Bytes, fit: Arc<Fit>, purpose: Purpose) -> Result<Opened<'a>> {
    let mut parquet = ParquetFile::load(bytes, true)?;
    let fitted = Fitted::new(&parquet.name, fit, &parquet.metadata)?;
    let rows = fitted.rows.iter().map(|&rows| rows as u64).sum();
    parquet.leaves = fitted.leaves();
    parquet.fitted = Some(fitted);
    parquet.into_opened(rows, purpose)
}
