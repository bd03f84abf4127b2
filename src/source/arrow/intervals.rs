//! Arrow's intervals and durations, as the text of ISO 8601.

use arrow_array::Array;
use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_schema::{DataType, IntervalUnit, TimeUnit};

use super::leaves::nanos_per;
use crate::column::{Cell, ColumnType, render};

const NANOS_PER_MILLISECOND: i128 = 1_000_000;

fn spelt(months: i32, days: i32, nanos: i128) -> String {
    format!("P{months}M{days}DT{}S", render(&Cell::Number(nanos), ColumnType::Decimal(9)))
}

pub(super) fn duration(count: i128, unit: &TimeUnit) -> String {
    spelt(0, 0, count * nanos_per(unit))
}

fn duration_at(array: &dyn Array, unit: &TimeUnit, row: usize) -> i64 {
    match unit {
        TimeUnit::Second => array.as_primitive::<DurationSecondType>().value(row),
        TimeUnit::Millisecond => array.as_primitive::<DurationMillisecondType>().value(row),
        TimeUnit::Microsecond => array.as_primitive::<DurationMicrosecondType>().value(row),
        TimeUnit::Nanosecond => array.as_primitive::<DurationNanosecondType>().value(row),
    }
}

/// The array is of intervals or of durations.
pub(super) fn interval_at(array: &dyn Array, row: usize) -> String {
    match array.data_type() {
        DataType::Duration(unit) => duration(duration_at(array, unit, row).into(), unit),
        DataType::Interval(IntervalUnit::YearMonth) => {
            spelt(array.as_primitive::<IntervalYearMonthType>().value(row), 0, 0)
        }
        DataType::Interval(IntervalUnit::DayTime) => {
            let value = array.as_primitive::<IntervalDayTimeType>().value(row);
            spelt(0, value.days, i128::from(value.milliseconds) * NANOS_PER_MILLISECOND)
        }
        _ => {
            let value = array.as_primitive::<IntervalMonthDayNanoType>().value(row);
            spelt(value.months, value.days, value.nanoseconds.into())
        }
    }
}

/// Parquet stores months, days and milliseconds, in four bytes each.
pub(super) fn stored_interval(bytes: &[u8; 12]) -> String {
    let [months, days, milliseconds] = bytemuck::cast::<_, [[u8; 4]; 3]>(*bytes).map(i32::from_le_bytes);
    spelt(months, days, i128::from(milliseconds) * NANOS_PER_MILLISECOND)
}
