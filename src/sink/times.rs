//! Dates and instants that lie outside the calendar's years of ±9999.
//!
//! Parquet and Arrow have no infinite times. DuckDB writes the largest number that the column holds, or its negative,
//! in whatever unit the column has.

use std::io::Write;

use crate::column::{Cell, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND, write_cell};

/// 1 for `infinity`, -1 for `-infinity`, and `None` for any other value.
pub(super) fn infinite_sign(number: i128, kind: ColumnType) -> Option<i128> {
    let is_infinite = match kind {
        ColumnType::Date => number.abs() >= i32::MAX.into(),
        ColumnType::Timestamp => [1, 1000, 1_000_000, NANOS_PER_SECOND]
            .iter()
            .any(|unit| number.abs() == i128::from(i64::MAX) * unit || number == i128::from(i64::MIN) * unit),
        _ => false,
    };
    if is_infinite { Some(number.signum()) } else { None }
}

/// Appends a value's text, and spells far and infinite times as databases read them.
pub(super) fn write_value(out: &mut Vec<u8>, cell: &Cell, kind: ColumnType) {
    /// The calendar repeats itself after 400 years.
    const CYCLE_DAYS: i128 = 146_097;
    /// From 1970 to the year 10000, and to the year -9999.
    const CALENDAR_DAYS: std::ops::Range<i128> = -4_371_587..2_932_897;
    let (&Cell::Number(number), ColumnType::Date | ColumnType::Timestamp) = (cell, kind) else {
        return write_cell(out, cell, kind);
    };
    if let Some(sign) = infinite_sign(number, kind) {
        return out.extend_from_slice(if sign < 0 { b"-infinity" } else { b"infinity" });
    }
    let day = if kind == ColumnType::Date { 1 } else { NANOS_PER_DAY };
    if (CALENDAR_DAYS.start * day..CALENDAR_DAYS.end * day).contains(&number) {
        return write_cell(out, cell, kind);
    }
    // The same day in the cycle that begins in 1970 has a year of four digits.
    let mut near = Vec::new();
    write_cell(&mut near, &Cell::Number(number.rem_euclid(CYCLE_DAYS * day)), kind);
    let (digits, rest) = near.split_at(4);
    let year = digits.iter().fold(0, |year, digit| 10 * year + i128::from(digit - b'0'));
    let _ = write!(out, "{}", year + 400 * number.div_euclid(CYCLE_DAYS * day));
    out.extend_from_slice(rest);
}
