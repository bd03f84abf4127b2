//! One Parquet column in the common encodings, read straight from its pages so that dictionaries stay dictionaries.

use std::ops::Range;
use std::sync::Arc;

use arrow_schema::{DataType, TimeUnit};
use bytes::{Buf, Bytes};
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ColumnChunkMetaData;

use super::convert::{Converter, as_entries};
use super::filler::Filler;
use super::leaves::value_type;
use super::runs::{Runs, cut_short};
use crate::column::{Column, LOW, NANOS_PER_DAY};

/// The Julian day of 1970-01-01, from which INT96 counts.
const JULIAN_EPOCH: i128 = 2_440_588;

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

/// How values that stand one after another are read.
struct Plain {
    physical: Type,
    size: usize,
    data_type: DataType,
    fields: Vec<Range<u32>>,
}

pub(super) struct Pages {
    reader: Box<dyn PageReader>,
    plain: Plain,
    /// The level of a value that is not NULL.
    defined: u32,
    entries: Option<Arc<Column>>,
    /// The rows that are left in the page, and those that were passed over before it was opened.
    left: usize,
    passed: usize,
    open: Option<OpenPage>,
    levels: Vec<u32>,
    spare: Column,
}

fn take(bytes: &mut Bytes, count: usize) -> Result<Bytes> {
    if count <= bytes.len() { Ok(bytes.split_to(count)) } else { Err(cut_short()) }
}

/// Takes so many values that each follow their length, and notes in `fields` where they lie.
fn take_byte_arrays(page: &mut Bytes, count: usize, fields: &mut Vec<Range<u32>>) -> Result<Bytes> {
    let bytes = &page[..];
    let mut at = 0;
    fields.clear();
    for _ in 0..count {
        let length = bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or_else(cut_short)?;
        let end = at + 4 + u32::from_le_bytes(*length) as usize;
        fields.push(at as u32 + 4..end as u32);
        at = end;
    }
    take(page, at)
}

/// A decimal's digits in two's complement, or `None` if they are too many.
fn big_endian(bytes: &[u8]) -> Option<i128> {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes.iter().try_fold(sign, |number, &byte| Some(number.checked_mul(256)? | i128::from(byte)))
}

impl Plain {
    fn read(&mut self, page: &mut Bytes, count: usize, converter: &Converter, column: &mut Column) -> Result<()> {
        // Every value takes at least a byte, which bounds what a damaged count can allocate.
        if count > page.len() && self.size > 0 {
            return Err(cut_short());
        }
        column.reset(count);
        let mut filler = Filler {
            data_type: &self.data_type,
            nulls: None,
            request: &converter.request,
            column,
            backend: converter.backend,
        };
        let is_decimal = self.data_type.is_decimal();
        let is_unsigned = self.data_type.is_unsigned_integer();
        let size = self.size;
        if self.physical == Type::BYTE_ARRAY {
            let bytes = take_byte_arrays(page, count, &mut self.fields)?;
            let field = |row: usize| self.fields[row].start as usize..self.fields[row].end as usize;
            if is_decimal {
                filler.each_number(|row| big_endian(&bytes[field(row)]))
            } else {
                filler.texts(&bytes, field)
            }
            return Ok(());
        }
        let bytes = take(page, count * size)?;
        macro_rules! values {
            ($type:ty) => {
                &Vec::from_iter(bytes.as_chunks().0.iter().map(|&value| <$type>::from_le_bytes(value)))
            };
        }
        match self.physical {
            Type::INT32 if is_unsigned => filler.numbers(values!(u32)),
            Type::INT32 => filler.numbers(values!(i32)),
            Type::INT64 if is_unsigned => filler.numbers(values!(u64)),
            Type::INT64 => filler.numbers(values!(i64)),
            Type::FLOAT => filler.floats(values!(f32), f32::MANTISSA_DIGITS),
            Type::DOUBLE => filler.floats(values!(f64), f64::MANTISSA_DIGITS),
            Type::INT96 => filler.each_number(|row| {
                let mut value = &bytes[12 * row..];
                Some(i128::from(value.get_i64_le()) + (i128::from(value.get_i32_le()) - JULIAN_EPOCH) * NANOS_PER_DAY)
            }),
            _ if is_decimal => filler.each_number(|row| big_endian(&bytes[row * size..][..size])),
            _ if matches!(self.data_type, DataType::FixedSizeBinary(_)) => filler.fixed(&bytes, size),
            _ => filler.wrong_type(),
        }
        Ok(())
    }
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
        reader: Box<dyn PageReader>,
        chunk: &ColumnChunkMetaData,
        data_type: &DataType,
        converter: &Converter,
    ) -> Self {
        let column = chunk.column_descr();
        let physical = chunk.column_type();
        let size = match physical {
            Type::INT64 | Type::DOUBLE => 8,
            Type::INT96 => 12,
            Type::FIXED_LEN_BYTE_ARRAY => column.type_length().max(1) as usize,
            _ => 4,
        };
        let data_type = match (physical, value_type(data_type)) {
            (Type::INT96, _) => DataType::Timestamp(TimeUnit::Nanosecond, None),
            (Type::INT32, DataType::Date64) => DataType::Date32,
            (_, own) => own.clone(),
        };
        Self {
            reader,
            plain: Plain { physical, size, data_type, fields: Vec::new() },
            defined: column.max_def_level() as u32,
            entries: None,
            left: 0,
            passed: 0,
            open: None,
            levels: Vec::new(),
            spare: Column::new(converter.request.kind),
        }
    }

    /// The rows that are left in the page; 0 at the end of the column.
    pub fn available(&mut self, converter: &Converter) -> Result<usize> {
        while self.left == 0 {
            self.open = None;
            self.passed = 0;
            let Some(next) = self.reader.peek_next_page()? else { break };
            self.left = if next.is_dict { 0 } else { next.num_levels.unwrap_or(0) };
            if self.left == 0
                && let Some(Page::DictionaryPage { mut buf, num_values, .. }) = self.reader.get_next_page()?
            {
                let mut values = Column::new(converter.request.kind);
                self.plain.read(&mut buf, num_values as usize, converter, &mut values)?;
                self.entries = Some(as_entries(values));
            }
        }
        Ok(self.left)
    }

    fn open_page(&mut self) -> Result<OpenPage> {
        let (mut page, encoding, levels) = match self.reader.get_next_page()? {
            Some(Page::DataPage { buf, encoding, .. }) if self.defined == 0 => (buf, encoding, 0),
            Some(Page::DataPage { mut buf, encoding, def_level_encoding: Encoding::RLE, .. }) => {
                let length = take(&mut buf, 4)?.get_u32_le();
                (buf, encoding, length)
            }
            Some(Page::DataPageV2 { mut buf, encoding, def_levels_byte_len, rep_levels_byte_len, .. }) => {
                take(&mut buf, rep_levels_byte_len as usize)?;
                (buf, encoding, def_levels_byte_len)
            }
            _ => return Err(ParquetError::General("a page is not of the kind that its column lists".into())),
        };
        let levels = Runs::new(take(&mut page, levels as usize)?, (u32::BITS - self.defined.leading_zeros()) as usize)?;
        let values = match encoding {
            Encoding::PLAIN => Values::Plain(page),
            Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY => {
                let width = page.try_get_u8().unwrap_or(0);
                Values::Codes(Runs::new(page, width.into())?)
            }
            _ => return Err(ParquetError::General("a page has an encoding that its column does not list".into())),
        };
        Ok(OpenPage { levels: if self.defined > 0 { Some(levels) } else { None }, values })
    }

    /// `count` is no more than is available. A page of which no row is read is not decompressed.
    pub fn skip(&mut self, count: usize) -> Result<()> {
        self.left -= count;
        self.passed += count;
        if self.left == 0 && self.open.is_none() { self.reader.skip_next_page() } else { Ok(()) }
    }

    /// `count` is no more than is available.
    pub fn read(&mut self, count: usize, converter: &mut Converter, column: &mut Column) -> Result<()> {
        let mut open = self.open.take().map_or_else(|| self.open_page(), Ok)?;
        while self.passed > 0 {
            let count = self.passed.min(super::convert::BATCH_ROWS);
            self.decode(&mut open, count, converter, column)?;
            self.passed -= count;
        }
        self.decode(&mut open, count, converter, column)?;
        self.open = Some(open);
        self.left -= count;
        Ok(())
    }

    fn decode(
        &mut self,
        OpenPage { levels, values }: &mut OpenPage,
        count: usize,
        converter: &mut Converter,
        column: &mut Column,
    ) -> Result<()> {
        let mut present = count;
        if let Some(levels) = levels
            && !levels.skip_if_all(self.defined, count)?
        {
            self.levels.resize(count, 0);
            levels.read(&mut self.levels)?;
            present = self.levels.iter().filter(|&&level| level == self.defined).count();
        }
        // From the end, each value's code moves to its row.
        let make_room = |codes: &mut [u32], null: u32| {
            if present == count {
                return;
            }
            let mut next = present;
            for row in (0..count).rev() {
                let is_present = self.levels[row] == self.defined;
                next -= usize::from(is_present);
                codes[row] = if is_present { codes[next] } else { null };
            }
        };
        match values {
            Values::Plain(page) if present == count => self.plain.read(page, count, converter, column)?,
            Values::Plain(page) => {
                // The values serve as a dictionary, whose last entry is NULL.
                self.plain.read(page, present, converter, &mut self.spare)?;
                self.spare.resize(present + 1);
                self.spare.set_null(present);
                column.reset(count);
                for (code, position) in column.plane_mut(LOW).iter_mut().zip(0..) {
                    *code = position;
                }
                make_room(column.plane_mut(LOW), present as u32);
                converter.decode(&self.spare, column);
            }
            Values::Codes(runs) => {
                let entries = self.entries.clone().unwrap_or_else(|| as_entries(Column::new(converter.request.kind)));
                column.reset(count);
                let codes = column.plane_mut(LOW);
                let null = entries.len() as u32 - 1;
                runs.read(&mut codes[..present])?;
                if converter.backend.vectorised(
                    #[inline(always)]
                    || codes[..present].iter().fold(false, |any, &code| any | (code >= null)),
                ) {
                    return Err(ParquetError::General("a code lies past the end of its dictionary".into()));
                }
                make_room(codes, null);
                converter.finish_codes(entries, column);
            }
        }
        Ok(())
    }
}
