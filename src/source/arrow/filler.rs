//! Stored values as a column of the type that is asked for.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, GenericByteArray, GenericByteViewArray, downcast_integer_array};
use arrow_buffer::{ArrowNativeType, NullBuffer};
use arrow_schema::{DataType, TimeUnit};

use super::intervals::{duration, interval_at};
use super::leaves::natural;
use crate::column::{
    BadValue, Cell, Column, ColumnType, Fields, INFINITE_DAY, IPV4_MAPPED, LOW, MARK, Marking, NANOS_PER_DAY,
    NANOS_PER_SECOND, NEGATIVE, Reading, Request, code_of, parse_cell, read_fields, read_float, rescale, write_cell,
};
use crate::error::{Error, quoted};
use crate::simd::Backend;

/// A number as a column holds it, if its magnitude `fits` in 64 bits.
#[derive(Clone, Copy)]
struct Word {
    magnitude: u64,
    is_negative: bool,
    fits: bool,
}

impl Word {
    #[inline(always)]
    fn of(value: i128) -> Self {
        Self { magnitude: value.unsigned_abs() as u64, is_negative: value < 0, fits: value.unsigned_abs() >> 64 == 0 }
    }

    /// For a value from a type of at most 64 bits. It computes in 64 bits throughout, so that the loops vectorise.
    #[inline(always)]
    fn of_narrow(value: i128) -> Self {
        let sign = u64::from(value < 0);
        let magnitude = ((value as u64) ^ sign.wrapping_neg()).wrapping_add(sign);
        Self { magnitude, is_negative: sign != 0, fits: true }
    }
}

/// What an array's integers are, with the factor to that type's units, where `kind` is asked for. ClickHouse writes
/// IPv4, DateTime and Date as bare unsigned integers.
pub(super) fn meaning(data_type: &DataType, kind: ColumnType) -> Option<(ColumnType, i128)> {
    match (data_type, kind) {
        (DataType::UInt32, kind) if kind.is_address() => Some((kind, 1)),
        (DataType::UInt32, ColumnType::Timestamp) => Some((ColumnType::Timestamp, NANOS_PER_SECOND)),
        (DataType::UInt16, ColumnType::Date) => Some((ColumnType::Date, 1)),
        (data_type, _) => natural(data_type),
    }
}

/// Fills one column from one array or page. At first `column` holds a zero for each value.
pub(super) struct Filler<'a> {
    /// What the values mean.
    pub data_type: &'a DataType,
    pub nulls: Option<&'a NullBuffer>,
    pub request: &'a Request,
    pub column: &'a mut Column,
    pub backend: Backend,
}

impl Filler<'_> {
    pub fn from_array(array: &dyn Array, request: &Request, column: &mut Column, backend: Backend) {
        use DataType::*;
        column.reset(array.len());
        if array.logical_null_count() == array.len() {
            for row in 0..array.len() {
                column.set_null(row);
            }
            return;
        }
        let mut filler = Filler {
            data_type: array.data_type(),
            nulls: array.nulls().filter(|nulls| nulls.null_count() > 0),
            request,
            column,
            backend,
        };
        macro_rules! numbers {
            ($type:ty) => {
                filler.numbers(array.as_primitive::<$type>().values())
            };
        }
        downcast_integer_array!(
            array => filler.numbers(array.values()),
            Decimal32(..) => numbers!(Decimal32Type),
            Decimal64(..) => numbers!(Decimal64Type),
            Decimal128(..) => numbers!(Decimal128Type),
            Decimal256(..) if request.kind == ColumnType::Text && request.reading.is_of_copy() => {
                filler.spelt(|row| array.as_primitive::<Decimal256Type>().value_as_string(row))
            }
            Interval(_) | Duration(_) => filler.spelt(|row| interval_at(array, row)),
            Decimal256(..) => filler.each_number(|row| array.as_primitive::<Decimal256Type>().value(row).to_i128()),
            Date32 => numbers!(Date32Type),
            Date64 => numbers!(Date64Type),
            Time32(TimeUnit::Second) => numbers!(Time32SecondType),
            Time32(_) => numbers!(Time32MillisecondType),
            Time64(TimeUnit::Microsecond) => numbers!(Time64MicrosecondType),
            Time64(_) => numbers!(Time64NanosecondType),
            Timestamp(TimeUnit::Second, _) => numbers!(TimestampSecondType),
            Timestamp(TimeUnit::Millisecond, _) => numbers!(TimestampMillisecondType),
            Timestamp(TimeUnit::Microsecond, _) => numbers!(TimestampMicrosecondType),
            Timestamp(TimeUnit::Nanosecond, _) => numbers!(TimestampNanosecondType),
            Boolean => filler.each_number(|row| Some(array.as_boolean().value(row).into())),
            Float32 => filler.floats(array.as_primitive::<Float32Type>().values(), f32::MANTISSA_DIGITS),
            Float64 => filler.floats(array.as_primitive::<Float64Type>().values(), f64::MANTISSA_DIGITS),
            Utf8 => filler.strings(array.as_string::<i32>()),
            LargeUtf8 => filler.strings(array.as_string::<i64>()),
            Binary => filler.strings(array.as_binary::<i32>()),
            LargeBinary => filler.strings(array.as_binary::<i64>()),
            Utf8View => filler.views(array.as_string_view()),
            BinaryView => filler.views(array.as_binary_view()),
            &FixedSizeBinary(size) => filler.fixed(array.as_fixed_size_binary().value_data(), size as usize),
            _ => filler.wrong_type()
        )
    }

    pub fn wrong_type(&mut self) {
        let found = quoted(self.data_type.to_string());
        let kind = self.request.kind;
        let reason = std::sync::Arc::new(Error::input(format!(
            "the type {found} cannot be read as {kind}; CAST the column to that, or to text, when exporting"
        )));
        self.each(|column, row| column.fail(row, reason.clone()));
    }

    /// For values that only a copy reads, as text.
    pub fn spelt(&mut self, text: impl Fn(usize) -> String) {
        if self.request.kind != ColumnType::Text || !self.request.reading.is_of_copy() {
            return self.wrong_type();
        }
        self.each(|column, row| column.set_text(row, text(row).as_bytes()))
    }

    /// `set` takes the rows that are not NULL.
    fn each(&mut self, mut set: impl FnMut(&mut Column, usize)) {
        for row in 0..self.column.len() {
            if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
                self.column.set_null(row)
            } else {
                set(self.column, row)
            }
        }
    }

    /// The fast path, a plane at a time. If some value does not fit, it gives false and leaves the column as it was.
    #[inline(always)]
    fn words<T: Copy>(&mut self, values: &[T], word: impl Fn(T) -> Word) -> bool {
        let column = &mut *self.column;
        let all_fit = self.backend.vectorised(
            #[inline(always)]
            move || {
                let mut seen = 0;
                let mut signs = 0;
                let mut too_large = 0;
                for (limb, &value) in column.plane_mut(LOW).iter_mut().zip(values) {
                    let Word { magnitude, is_negative, fits } = word(value);
                    *limb = magnitude as u32;
                    seen |= magnitude;
                    signs |= u64::from(is_negative);
                    too_large |= u64::from(!fits);
                }
                if too_large == 0 && seen >> 32 != 0 {
                    for (limb, &value) in column.plane_mut(LOW + 1).iter_mut().zip(values) {
                        *limb = (word(value).magnitude >> 32) as u32;
                    }
                }
                if too_large == 0 && signs != 0 {
                    for (mark, &value) in column.plane_mut(MARK).iter_mut().zip(values) {
                        *mark = NEGATIVE * u32::from(word(value).is_negative);
                    }
                }
                too_large == 0
            },
        );
        if !all_fit {
            self.column.reset(values.len());
            return false;
        }
        if let Some(nulls) = self.nulls {
            for row in (0..nulls.len()).filter(|&row| nulls.is_null(row)) {
                self.column.clear_row(row);
                self.column.set_null(row);
            }
        }
        true
    }

    pub fn numbers<T: Copy + Into<i128>>(&mut self, values: &[T]) {
        self.numbers_by(values, |value| value);
    }

    /// `number` reads a value as it is stored.
    pub fn numbers_by<S: Copy, T: Into<i128>>(&mut self, values: &[S], number: impl Fn(S) -> T + Copy) {
        let is_narrow = size_of::<T>() <= 8;
        let done = match meaning(self.data_type, self.request.kind) {
            Some((own, 1)) if own.stored_like(self.request.kind) && is_narrow => {
                self.words(values, move |value| Word::of_narrow(number(value).into()))
            }
            Some((own, 1)) if own.stored_like(self.request.kind) => {
                self.words(values, move |value| Word::of(number(value).into()))
            }
            Some((ColumnType::Timestamp, factor)) if self.request.kind == ColumnType::Timestamp && is_narrow => {
                let factor = factor as u64;
                let most = u64::MAX / factor;
                self.words(values, move |value| {
                    let word = Word::of_narrow(number(value).into());
                    Word { magnitude: word.magnitude.wrapping_mul(factor), fits: word.magnitude <= most, ..word }
                })
            }
            _ => false,
        };
        if !done {
            self.each_number(|row| Some(number(values[row]).into()))
        }
    }

    /// The careful path, for numbers of any size and type. `value` gives `None` for one that is too large.
    pub fn each_number(&mut self, value: impl Fn(usize) -> Option<i128>) {
        if let DataType::Duration(unit) = self.data_type {
            return self.spelt(|row| duration(value(row).unwrap_or(0), unit));
        }
        let Some((own, factor)) = meaning(self.data_type, self.request.kind) else { return self.wrong_type() };
        let request @ &Request { kind, reading, .. } = self.request;
        // DuckDB stores infinity as the greatest number of any unit. In nanoseconds, that is also a real instant.
        let may_be_infinite = reading.is_of_copy() && own == ColumnType::Timestamp && factor > 1;
        let infinity = i128::from(i64::MAX).saturating_mul(factor);
        let mut text = Vec::new();
        self.each(|column, row| {
            let number = value(row).and_then(|number| number.checked_mul(factor)).filter(|&number| number != i128::MIN);
            let number = match number {
                Some(number) if may_be_infinite && number.abs() == infinity => {
                    number.signum() * INFINITE_DAY * NANOS_PER_DAY
                }
                Some(number) => number,
                None if reading == Reading::Aggregate => i128::MAX,
                None => return request.refuse(column, row, b"a value", BadValue::TooLarge),
            };
            let direct = match (own.scale().zip(kind.scale()), own, kind) {
                (Some((from, to)), ..) => rescale(number, from, to, reading).ok().map(Cell::Number),
                _ if own.is_address() => Some(Cell::Address(number as u128 | IPV4_MAPPED)),
                (_, ColumnType::Date, ColumnType::Timestamp) => Some(Cell::Number(number * NANOS_PER_DAY)),
                _ if own == kind => Some(Cell::Number(number)),
                _ => None,
            };
            if let Some(cell) = direct {
                return column.set(row, &cell);
            }
            // Any other pair of types meets as it would in a text file.
            text.clear();
            write_cell(&mut text, &Cell::Number(number), own);
            match parse_cell(&text, kind, reading) {
                Ok(cell) => column.set(row, &cell),
                Err(bad_value) => request.refuse(column, row, &text, bad_value),
            }
        })
    }

    pub fn floats<F>(&mut self, values: &[F], digits: u32)
    where
        F: Copy + Into<f64> + std::fmt::LowerExp + std::fmt::Debug,
    {
        /// Adding this moves a whole number below it into the low bits of the double.
        const SHIFT: f64 = (1_u64 << 52) as f64;
        let request @ &Request { kind, reading, .. } = self.request;
        if kind == ColumnType::Text && reading != Reading::Key {
            return self.each(|column, row| column.set_text(row, format!("{:?}", values[row]).as_bytes()));
        }
        if kind.is_float() {
            let narrowed = |value: f64| if kind == ColumnType::Single { f64::from(value as f32) } else { value };
            self.words(values, |value| {
                let code = code_of(narrowed(value.into()));
                Word { magnitude: code.unsigned_abs(), is_negative: code < 0, fits: true }
            });
            return;
        }
        let Some(scale) = kind.scale() else { return self.wrong_type() };
        let limit = SHIFT.min((1_u64 << digits) as f64);
        let whole = |value: f64| Word {
            magnitude: (value + SHIFT).to_bits() ^ SHIFT.to_bits(),
            is_negative: false,
            fits: (value + SHIFT - SHIFT == value) & (value >= 0.0) & (value < limit),
        };
        if scale == 0 && self.words(values, |value| whole(value.into())) {
            return;
        }
        self.each(|column, row| match read_float(values[row], digits, scale, reading) {
            Ok(units) => column.set_number(row, units),
            Err(bad_value) => request.refuse(column, row, format!("{:?}", values[row]).as_bytes(), bad_value),
        })
    }

    /// Each row's text lies in `bytes`, and little else does.
    #[inline(always)]
    pub fn texts(&mut self, bytes: &[u8], field: impl Fn(usize) -> Range<usize>) {
        let Self { request, nulls, .. } = *self;
        let from = Fields { bytes, backend: self.backend, are_strings: true, is_dense: true, escapes: b"" };
        let is_null = |row| nulls.is_some_and(|nulls| nulls.is_null(row));
        let fields = (0..self.column.len()).map(|row| if is_null(row) { 0..0 } else { field(row) });
        read_fields(request, from, fields, self.column, |column, row| match is_null(row) {
            true => column.set_null(row),
            false => request.set_from_text(column, row, &bytes[field(row)], Marking::String),
        });
    }

    fn strings<T: ByteArrayType>(&mut self, array: &GenericByteArray<T>) {
        let offsets = array.value_offsets();
        let start = offsets[0].as_usize();
        let end = offsets[array.len()].as_usize();
        self.texts(&array.value_data()[start..end], |row| {
            offsets[row].as_usize() - start..offsets[row + 1].as_usize() - start
        });
    }

    fn views<T: ByteViewType>(&mut self, array: &GenericByteViewArray<T>) {
        let mut bytes = Vec::with_capacity(16 * array.len());
        let mut ends = Vec::with_capacity(array.len() + 1);
        ends.push(0);
        for text in array.bytes_iter() {
            bytes.extend_from_slice(text);
            ends.push(bytes.len());
        }
        self.texts(&bytes, |row| ends[row]..ends[row + 1]);
    }

    /// Sixteen bytes are a UUID, or ClickHouse's IPv6.
    pub fn fixed(&mut self, bytes: &[u8], size: usize) {
        let kind = self.request.kind;
        let mut text = Vec::new();
        if size != 16 || !(kind.holds_bits() || kind == ColumnType::Text) {
            return self.texts(bytes, |row| row * size..(row + 1) * size);
        }
        self.each(|column, row| {
            let cell = Cell::Address(u128::from_be_bytes(bytes.as_chunks().0[row]));
            if kind != ColumnType::Text {
                return column.set(row, &cell);
            }
            text.clear();
            write_cell(&mut text, &cell, ColumnType::Uuid);
            column.set_text(row, &text);
        })
    }
}
