//! Columns as Arrow record batches.

use std::sync::Arc;

use arrow_array::builder::{FixedSizeBinaryBuilder, GenericByteBuilder, GenericByteViewBuilder};
use arrow_array::types::*;
use arrow_array::{
    ArrayRef, ArrowPrimitiveType, BooleanArray, PrimitiveArray, RecordBatch, RecordBatchOptions, downcast_integer,
    new_null_array,
};
use arrow_buffer::i256;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};

use super::times::infinite_sign;
use crate::column::{
    Cell, Column, ColumnType, IPV4_MAPPED, NANOS_PER_DAY, NANOS_PER_SECOND, Reading, Request, Rows, parse_uuid, render,
    rescale, write_cell,
};
use crate::error::{Error, Result, quoted};
use crate::source::arrow::leaves::nanos_per;

fn field(request: &Request, unit: TimeUnit) -> Field {
    if let Some(own) = &request.stored_as {
        let data_type = match own.data_type() {
            DataType::Dictionary(_, values) => values,
            plain => plain,
        };
        return Field::clone(own).with_data_type(data_type.clone()).with_nullable(true);
    }
    let data_type = match request.kind {
        _ if request.reading == Reading::Float => DataType::Float64,
        ColumnType::Integer | ColumnType::Protocol => DataType::Int64,
        ColumnType::Decimal(scale) => DataType::Decimal128(38, scale as i8),
        ColumnType::Boolean => DataType::Boolean,
        ColumnType::Double => DataType::Float64,
        ColumnType::Single => DataType::Float32,
        ColumnType::Date => DataType::Date32,
        ColumnType::Time => DataType::Time64(unit),
        ColumnType::Timestamp => DataType::Timestamp(unit, Some("UTC".into())),
        ColumnType::Address | ColumnType::Prefix(..) | ColumnType::Text => DataType::Utf8,
        ColumnType::Uuid => {
            return Field::new(request.name(), DataType::FixedSizeBinary(16), true)
                .with_metadata([("ARROW:extension:name", "arrow.uuid")]);
        }
    };
    Field::new(request.name(), data_type, true)
}

/// `unit` is that of times which have none of their own.
pub(crate) fn schema(columns: &[Request], unit: TimeUnit) -> SchemaRef {
    Arc::new(Schema::new(Vec::from_iter(columns.iter().map(|column| field(column, unit)))))
}

pub(super) fn needs_unit(request: &Request) -> bool {
    matches!(request.kind, ColumnType::Time | ColumnType::Timestamp) && request.stored_as.is_none()
}

/// Makes an Arrow array of a column. An error is the number of the row whose value does not fit the type.
struct Builder<'a> {
    column: &'a Column,
    data_type: &'a DataType,
    /// Whether times may lose their last digits.
    cuts: bool,
}

impl Builder<'_> {
    fn each<T>(&self, value: impl Fn(usize) -> Option<T>) -> impl Iterator<Item = Result<Option<T>, usize>> {
        (0..self.column.len())
            .map(move |row| if self.column.is_null(row) { Ok(None) } else { value(row).map(Some).ok_or(row) })
    }

    fn spelt(&self, row: usize) -> Vec<u8> {
        let mut text = Vec::new();
        write_cell(&mut text, &self.column.cell(row), self.column.kind());
        text
    }

    /// The value in the units of the Arrow type, which may be another than the column's.
    fn number(&self, row: usize) -> Option<i128> {
        let number = match self.column.cell(row) {
            Cell::Address(bits) => return i128::try_from(bits ^ IPV4_MAPPED).ok(),
            Cell::Text(text) => return str::from_utf8(&text).ok()?.parse().ok(),
            _ => self.column.number(row),
        };
        if let Some(sign) = infinite_sign(number, self.column.kind()) {
            match self.data_type {
                DataType::Timestamp(..) => return Some(sign * i128::from(i64::MAX)),
                DataType::Date32 => return Some(sign * i128::from(i32::MAX)),
                _ => {}
            }
        }
        let per =
            |nanos: i128, unit: i128| if self.cuts || nanos % unit == 0 { Some(nanos.div_euclid(unit)) } else { None };
        let nanos = if self.column.kind() == ColumnType::Date { number * NANOS_PER_DAY } else { number };
        match (self.data_type, self.column.kind()) {
            (DataType::Timestamp(unit, _) | DataType::Time32(unit) | DataType::Time64(unit), _) => {
                per(nanos, nanos_per(unit))
            }
            (DataType::Date64, _) => per(nanos, 1_000_000),
            (DataType::Date32, _) => per(nanos, NANOS_PER_DAY),
            (_, ColumnType::Timestamp) => per(nanos, NANOS_PER_SECOND),
            (
                &(DataType::Decimal32(digits, scale)
                | DataType::Decimal64(digits, scale)
                | DataType::Decimal128(digits, scale)
                | DataType::Decimal256(digits, scale)),
                kind,
            ) => rescale(number, kind.scale()?, scale.try_into().ok()?, Reading::Exact)
                .ok()
                .filter(|units| units.unsigned_abs().checked_ilog10() < Some(digits.into())),
            (_, kind) => rescale(number, kind.scale().unwrap_or(0), 0, Reading::Exact).ok(),
        }
    }

    fn primitives<T: ArrowPrimitiveType>(&self, value: impl Fn(usize) -> Option<T::Native>) -> Result<ArrayRef, usize> {
        Ok(Arc::new(self.each(value).collect::<Result<PrimitiveArray<T>, _>>()?.with_data_type(self.data_type.clone())))
    }

    fn numbers<T: ArrowPrimitiveType<Native: TryFrom<i128>>>(&self) -> Result<ArrayRef, usize> {
        self.primitives::<T>(|row| self.number(row)?.try_into().ok())
    }

    fn floats<T: ArrowPrimitiveType<Native: std::str::FromStr>>(&self) -> Result<ArrayRef, usize> {
        self.primitives::<T>(|row| str::from_utf8(&self.spelt(row)).ok()?.parse().ok())
    }

    fn texts(&self, mut append: impl FnMut(Option<&str>)) {
        let mut text = Vec::new();
        for row in 0..self.column.len() {
            if self.column.is_null(row) {
                append(None);
                continue;
            }
            text.clear();
            write_cell(&mut text, &self.column.cell(row), self.column.kind());
            append(Some(&String::from_utf8_lossy(&text)));
        }
    }

    fn fixed(&self, size: i32) -> Result<ArrayRef, usize> {
        let mut builder = FixedSizeBinaryBuilder::new(size);
        let bytes = |row| match self.column.cell(row) {
            Cell::Address(bits) if size == 16 => Some(bits.to_be_bytes().to_vec()),
            Cell::Text(text) if size == 16 => parse_uuid(&text).map(|bits| bits.to_be_bytes().to_vec()),
            _ => Some(self.spelt(row)),
        };
        for (row, value) in self.each(bytes).enumerate() {
            match value? {
                Some(value) => builder.append_value(value).or(Err(row))?,
                None => builder.append_null(),
            }
        }
        Ok(Arc::new(builder.finish()))
    }

    fn booleans(&self) -> Result<ArrayRef, usize> {
        let values = self.each(|row| Some(self.number(row)? != 0));
        Ok(Arc::new(values.collect::<Result<BooleanArray, _>>()?))
    }

    /// A type that cannot be written holds nothing but NULLs.
    fn nulls(&self) -> Result<ArrayRef, usize> {
        match (0..self.column.len()).find(|&row| !self.column.is_null(row)) {
            Some(row) => Err(row),
            None => Ok(new_null_array(self.data_type, self.column.len())),
        }
    }

    fn array(&self) -> Result<ArrayRef, usize> {
        use DataType::*;
        macro_rules! numbers {
            ($type:ty) => {
                self.numbers::<$type>()
            };
        }
        macro_rules! texts {
            ($builder:ty) => {{
                let mut builder = <$builder>::new();
                self.texts(|text| builder.append_option(text));
                Ok(Arc::new(builder.finish()))
            }};
        }
        downcast_integer! {
            self.data_type => (numbers),
            Decimal32(..) => numbers!(Decimal32Type),
            Decimal64(..) => numbers!(Decimal64Type),
            Decimal128(..) => numbers!(Decimal128Type),
            Decimal256(..) => self.primitives::<Decimal256Type>(|row| self.number(row).map(i256::from_i128)),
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
            Float32 => self.floats::<Float32Type>(),
            Float64 => self.floats::<Float64Type>(),
            Boolean => self.booleans(),
            Utf8 => texts!(GenericByteBuilder<Utf8Type>),
            LargeUtf8 => texts!(GenericByteBuilder<LargeUtf8Type>),
            Binary => texts!(GenericByteBuilder<BinaryType>),
            LargeBinary => texts!(GenericByteBuilder<LargeBinaryType>),
            Utf8View => texts!(GenericByteViewBuilder<StringViewType>),
            BinaryView => texts!(GenericByteViewBuilder<BinaryViewType>),
            FixedSizeBinary(size) => self.fixed(*size),
            _ => self.nulls(),
        }
    }
}

/// `columns` describes the first columns of `rows`. Without a `unit`, times are in microseconds if that loses nothing.
pub(crate) fn record_batch(columns: &[Request], rows: &Rows, unit: Option<TimeUnit>) -> Result<RecordBatch> {
    let has_nanos =
        |(index, request)| needs_unit(request) && (0..rows.len()).any(|row| rows.column(index).number(row) % 1000 != 0);
    let chosen = unit.unwrap_or_else(|| {
        if columns.iter().enumerate().any(has_nanos) { TimeUnit::Nanosecond } else { TimeUnit::Microsecond }
    });
    let schema = schema(columns, chosen);
    let convert = |(index, request): (usize, &Request)| {
        let column = rows.column(index);
        let data_type = schema.field(index).data_type();
        let builder = Builder { column, data_type, cuts: unit.is_some() && needs_unit(request) };
        builder.array().map_err(|row| {
            let value = render(&column.cell(row), request.kind);
            let room = if request.stored_as.is_some() { quoted(data_type.to_string()) } else { "64 bits".into() };
            let name = quoted(request.name());
            let message = format!("{value} in the column {name} does not fit {room}; write CSV instead");
            Error::limit(message).at(rows.place(row))
        })
    };
    let arrays = columns.iter().enumerate().map(convert).collect::<Result<_>>()?;
    RecordBatch::try_new_with_options(schema, arrays, &RecordBatchOptions::new())
        .map_err(|cause| Error::input(format!("cannot write the table: {cause}")))
}
