//! Values that stand one after another, in a page or a dictionary.

use std::ops::Range;

use arrow_array::types::{Decimal256Type, DecimalType};
use arrow_buffer::i256;
use arrow_schema::{DataType, TimeUnit};
use bytes::{Buf, Bytes};
use parquet::basic::Type;
use parquet::errors::Result;
use parquet::file::metadata::ColumnChunkMetaData;

use super::runs::{cut_short, take};
use crate::column::ColumnType;
use crate::column::{Column, NANOS_PER_DAY};
use crate::source::arrow::convert::Converter;
use crate::source::arrow::filler::Filler;
use crate::source::arrow::intervals::stored_interval;
use crate::source::arrow::leaves::value_type;

/// The Julian day of 1970-01-01, from which INT96 counts.
const JULIAN_EPOCH: i128 = 2_440_588;

pub(super) struct Plain {
    physical: Type,
    /// The bytes of a value, or for byte arrays those of its length.
    size: usize,
    data_type: DataType,
    /// Room to work in.
    fields: Vec<Range<u32>>,
    words: Vec<i64>,
}

/// Takes so many values that each follow their length, and notes in `fields` where they lie.
fn take_byte_arrays(page: &mut Bytes, count: usize, fields: &mut Vec<Range<u32>>) -> Result<Bytes> {
    let bytes = &page[..];
    let mut at = 0;
    fields.resize(count, 0..0);
    for field in fields {
        let length = bytes.get(at..).and_then(<[u8]>::first_chunk).ok_or_else(cut_short)?;
        let end = at + 4 + u32::from_le_bytes(*length) as usize;
        *field = at as u32 + 4..end as u32;
        at = end;
    }
    take(page, at)
}

/// One to 32 bytes in two's complement.
fn wide_big_endian(bytes: &[u8]) -> i256 {
    let mut whole = [if bytes[0] >= 0x80 { 0xff } else { 0 }; 32];
    whole[32 - bytes.len()..].copy_from_slice(bytes);
    i256::from_be_bytes(whole)
}

/// A decimal's digits in two's complement, or `None` if they are too many.
fn big_endian(bytes: &[u8]) -> Option<i128> {
    let sign = -i128::from(bytes.first().is_some_and(|&first| first >= 0x80));
    bytes.iter().try_fold(sign, |number, &byte| Some(number.checked_mul(256)? | i128::from(byte)))
}

/// Makes `words` the decimals of `size` bytes each, and says whether they all fit.
fn decimals_as_words(bytes: &[u8], size: usize, words: &mut Vec<i64>) -> bool {
    let mut all_fit = true;
    words.clear();
    words.extend(bytes.chunks_exact(size).enumerate().map(|(row, value)| {
        // One load takes the value, and a shift drops the bytes of those that follow.
        match bytes[row * size..].first_chunk() {
            Some(&word) if size <= 8 => return i64::from_be_bytes(word) >> (64 - 8 * size),
            _ => {}
        }
        let number = match bytes[row * size..].first_chunk() {
            Some(&wide) if size <= 16 => Some(i128::from_be_bytes(wide) >> (128 - 8 * size)),
            _ => big_endian(value),
        };
        let word = number.and_then(|number| i64::try_from(number).ok());
        all_fit &= word.is_some();
        word.unwrap_or(0)
    }));
    all_fit
}

/// An INT96 is the nanoseconds of a day, and then that day.
fn nanos_of(value: &[u8; 12]) -> i128 {
    let mut parts = &value[..];
    i128::from(parts.get_i64_le()) + (i128::from(parts.get_i32_le()) - JULIAN_EPOCH) * NANOS_PER_DAY
}

impl Plain {
    pub fn new(chunk: &ColumnChunkMetaData, data_type: &DataType) -> Self {
        let physical = chunk.column_type();
        let size = match physical {
            Type::INT64 | Type::DOUBLE => 8,
            Type::INT96 => 12,
            Type::FIXED_LEN_BYTE_ARRAY => chunk.column_descr().type_length().max(1) as usize,
            _ => 4,
        };
        let data_type = match (physical, value_type(data_type)) {
            (Type::INT96, _) => DataType::Timestamp(TimeUnit::Nanosecond, None),
            (Type::INT32, DataType::Date64) => DataType::Date32,
            (_, own) => own.clone(),
        };
        Self { physical, size, data_type, fields: Vec::new(), words: Vec::new() }
    }

    /// Takes so many values off the front of `page`, and makes `column` those.
    pub fn read(&mut self, page: &mut Bytes, count: usize, converter: &Converter, column: &mut Column) -> Result<()> {
        // Every value takes at least a byte, which bounds what a damaged count can allocate.
        if count > page.len() {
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
        macro_rules! floats {
            ($type:ty) => {{
                let values = Vec::from_iter(bytes.as_chunks().0.iter().map(|&value| <$type>::from_le_bytes(value)));
                filler.floats(&values, <$type>::MANTISSA_DIGITS)
            }};
        }
        match self.physical {
            Type::INT32 if is_unsigned => filler.numbers_by(bytes.as_chunks().0, u32::from_le_bytes),
            Type::INT32 => filler.numbers_by(bytes.as_chunks().0, i32::from_le_bytes),
            Type::INT64 if is_unsigned => filler.numbers_by(bytes.as_chunks().0, u64::from_le_bytes),
            Type::INT64 => filler.numbers_by(bytes.as_chunks().0, i64::from_le_bytes),
            Type::FLOAT => floats!(f32),
            Type::DOUBLE => floats!(f64),
            Type::INT96 => filler.numbers(&Vec::from_iter(bytes.as_chunks().0.iter().map(nanos_of))),
            _ if let DataType::Decimal256(precision, scale) = self.data_type
                && filler.request.kind == ColumnType::Text
                && filler.request.reading.is_of_copy()
                && size <= 32 =>
            {
                filler.spelt(|row| {
                    Decimal256Type::format_decimal(wide_big_endian(&bytes[row * size..][..size]), precision, scale)
                })
            }
            _ if is_decimal && decimals_as_words(&bytes, size, &mut self.words) => filler.numbers(&self.words),
            _ if is_decimal => filler.each_number(|row| big_endian(&bytes[row * size..][..size])),
            _ if matches!(self.data_type, DataType::FixedSizeBinary(_)) => filler.fixed(&bytes, size),
            _ if matches!(self.data_type, DataType::Interval(_)) && size == 12 => {
                filler.spelt(|row| stored_interval(&bytes.as_chunks().0[row]))
            }
            _ => filler.wrong_type(),
        }
        Ok(())
    }
}
