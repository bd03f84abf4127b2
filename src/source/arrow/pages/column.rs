//! One Parquet column in the common encodings, read straight from its pages so that dictionaries stay dictionaries.

use std::sync::Arc;

use arrow_schema::DataType;
use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::reader::ChunkReader;

use super::chunk::{Chunk, DataPage, DictionaryPage};
use super::plain::Plain;
use super::runs::Runs;
use crate::column::{Column, LOW};
use crate::simd::Backend;
use crate::source::arrow::convert::{BATCH_ROWS, Converter, as_entries, with_null};

enum Values {
    Codes(Runs),
    Plain(Bytes),
}

/// A page that has been decompressed, with what is left of it.
struct OpenPage {
    /// These say which rows have a value. A column that cannot be NULL has none.
    levels: Option<Runs>,
    values: Values,
}

/// A column's dictionary. An entry for NULL slows every look-up, so it is added only when a row needs it.
struct Dictionary {
    entries: Arc<Column>,
    /// How many entries the file has, which is also the code of NULL.
    stored: u32,
}

impl Dictionary {
    fn new(values: Column) -> Self {
        Self { stored: values.len() as u32, entries: as_entries(values) }
    }

    fn add_null(&mut self) {
        if self.entries.len() == self.stored as usize {
            self.entries = Arc::new(with_null(Column::clone(&self.entries)));
        }
    }

    fn check(&self, codes: &[u32], backend: Backend) -> Result<()> {
        let highest = backend.vectorised(
            #[inline(always)]
            move || codes.iter().fold(0, |highest, &code| code.max(highest)),
        );
        if !codes.is_empty() && highest >= self.stored {
            return Err(ParquetError::General("a code lies past the end of its dictionary".into()));
        }
        Ok(())
    }
}

pub(in crate::source::arrow) struct Pages {
    chunk: Chunk,
    plain: Plain,
    /// The level of a value that is not NULL.
    defined: u32,
    dictionary: Dictionary,
    /// The rows that are left in the page, and those that were passed over before it was opened.
    left: usize,
    passed: usize,
    open: Option<OpenPage>,
    levels: Vec<u32>,
    spare: Column,
}

impl Pages {
    pub fn can_read(chunk: &ColumnChunkMetaData) -> bool {
        #[expect(deprecated, reason = "old writers list it for levels that they do not have")]
        const BIT_PACKED: Encoding = Encoding::BIT_PACKED;
        let is_known = |encoding| {
            matches!(
                encoding,
                Encoding::PLAIN | Encoding::RLE | Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY | BIT_PACKED
            )
        };
        let column = chunk.column_descr();
        column.max_rep_level() == 0
            && column.physical_type() != Type::BOOLEAN
            && chunk.encodings().all(is_known)
            && (column.max_def_level() == 0
                || chunk.encodings().any(|encoding| encoding == Encoding::RLE)
                || chunk.encodings().all(|encoding| encoding != BIT_PACKED))
    }

    pub fn new(
        file: impl ChunkReader + 'static,
        metadata: &ColumnChunkMetaData,
        rows: usize,
        data_type: &DataType,
        converter: &Converter,
    ) -> Result<Self> {
        Ok(Self {
            chunk: Chunk::new(file, metadata, rows, converter.backend)?,
            plain: Plain::new(metadata, data_type),
            defined: metadata.column_descr().max_def_level() as u32,
            dictionary: Dictionary::new(Column::new(converter.request.kind)),
            left: 0,
            passed: 0,
            open: None,
            levels: Vec::new(),
            spare: Column::new(converter.request.kind),
        })
    }

    /// The rows that are left in the page; 0 at the end of the column.
    pub fn available(&mut self, converter: &Converter) -> Result<usize> {
        while self.left == 0 {
            self.open = None;
            self.passed = 0;
            let Some(next) = self.chunk.peek()? else { break };
            self.left = if next.is_dict { 0 } else { next.num_levels.unwrap_or(0) };
            if self.left == 0
                && let Some(DictionaryPage { count, mut values }) = self.chunk.take_dictionary()?
            {
                let mut entries = Column::new(converter.request.kind);
                self.plain.read(&mut values, count, converter, &mut entries)?;
                self.dictionary = Dictionary::new(entries);
            }
        }
        Ok(self.left)
    }

    fn open_page(&mut self, backend: Backend) -> Result<OpenPage> {
        let DataPage { levels, encoding, mut values } = self.chunk.take_data()?;
        let levels = Runs::new(levels, (u32::BITS - self.defined.leading_zeros()) as usize, backend)?;
        let values = match encoding {
            Encoding::PLAIN => Values::Plain(values),
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => {
                let width = values.try_get_u8().unwrap_or(0);
                Values::Codes(Runs::new(values, width.into(), backend)?)
            }
            _ => return Err(ParquetError::General("a page has an encoding that its column does not list".into())),
        };
        Ok(OpenPage { levels: if self.defined > 0 { Some(levels) } else { None }, values })
    }

    /// `count` is no more than is available. A page of which no row is read is not decompressed.
    pub fn skip(&mut self, count: usize) -> Result<()> {
        self.left -= count;
        self.passed += count;
        if self.left == 0 && self.open.is_none() { self.chunk.skip() } else { Ok(()) }
    }

    /// `count` is no more than is available.
    pub fn read(&mut self, count: usize, converter: &mut Converter, column: &mut Column) -> Result<()> {
        let mut open = self.open.take().map_or_else(|| self.open_page(converter.backend), Ok)?;
        while self.passed > 0 {
            let count = self.passed.min(BATCH_ROWS);
            self.decode(&mut open, count, converter, column)?;
            self.passed -= count;
        }
        self.decode(&mut open, count, converter, column)?;
        self.open = Some(open);
        self.left -= count;
        Ok(())
    }

    /// How many of the next rows have a value. Unless all do, `self.levels` then says which.
    fn count_present(&mut self, levels: &mut Runs, count: usize, backend: Backend) -> Result<usize> {
        if levels.skip_if_all(self.defined, count)? {
            return Ok(count);
        }
        self.levels.resize(count, 0);
        levels.read(&mut self.levels)?;
        let levels = &self.levels[..];
        let defined = self.defined;
        let present = backend.vectorised(
            #[inline(always)]
            move || levels.iter().map(|&level| u32::from(level == defined)).sum::<u32>(),
        );
        Ok(present as usize)
    }

    /// The first `present` codes are those of the values. From the end, each moves to its row.
    fn make_room_for_nulls(&self, codes: &mut [u32], present: usize, null: u32) {
        let mut next = present;
        for (row, &level) in self.levels[..codes.len()].iter().enumerate().rev() {
            let is_present = level == self.defined;
            next -= usize::from(is_present);
            codes[row] = std::hint::select_unpredictable(is_present, codes[next], null);
        }
    }

    fn decode(
        &mut self,
        page: &mut OpenPage,
        count: usize,
        converter: &mut Converter,
        column: &mut Column,
    ) -> Result<()> {
        let present = match &mut page.levels {
            Some(levels) => self.count_present(levels, count, converter.backend)?,
            None => count,
        };
        match &mut page.values {
            Values::Plain(values) if present == count => self.plain.read(values, count, converter, column)?,
            Values::Plain(values) => {
                // The values serve as a dictionary, whose last entry is NULL.
                self.plain.read(values, present, converter, &mut self.spare)?;
                self.spare.resize(present + 1);
                self.spare.set_null(present);
                column.reset(count);
                for (code, position) in column.plane_mut(LOW).iter_mut().zip(0..) {
                    *code = position;
                }
                self.make_room_for_nulls(column.plane_mut(LOW), present, present as u32);
                converter.decode(&self.spare, column);
            }
            Values::Codes(runs) => {
                column.reset_for_overwriting(count);
                let codes = column.plane_mut(LOW);
                runs.read(&mut codes[..present])?;
                self.dictionary.check(&codes[..present], converter.backend)?;
                if present < count {
                    self.dictionary.add_null();
                    self.make_room_for_nulls(codes, present, self.dictionary.stored);
                }
                converter.finish_codes(self.dictionary.entries.clone(), column);
            }
        }
        Ok(())
    }
}
