//! Columns that lie in an embedding program's own arrays.

use std::ops::Range;

use crate::column::{Column, ColumnType, LOW, MARK, NEGATIVE};

/// The values of one column. Decimals are in units of their last digit, and instants in nanoseconds
/// since 1970-01-01T00:00:00Z.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Values<'a> {
    /// Numbers.
    U8(&'a [u8]),
    /// Numbers.
    U16(&'a [u16]),
    /// Numbers, or IPv4 addresses with 10.0.0.1 as `0x0a00_0001`.
    U32(&'a [u32]),
    /// Numbers.
    U64(&'a [u64]),
    /// Numbers.
    I32(&'a [i32]),
    /// Numbers.
    I64(&'a [i64]),
    /// Addresses as they are on the wire, with IPv4 as `::ffff:a.b.c.d`.
    Ipv6(&'a [[u8; 16]]),
    /// Text, and offsets into it: row i runs from offset i to offset i + 1.
    Text(&'a str, &'a [u32]),
    /// Other values, with a byte for each row that is not zero where the row is NULL.
    Nullable(&'a Values<'a>, &'a [u8]),
}

#[inline(always)]
fn append_numbers<T: Copy + Into<i128>>(column: &mut Column, numbers: &[T]) {
    let start = column.len();
    let magnitude = |&number: &T| number.into().unsigned_abs() as u64;
    column.extend_narrow(numbers.iter().map(|number| magnitude(number) as u32));
    if numbers.iter().map(magnitude).fold(0, |bits, next| bits | next) >> 32 != 0 {
        let high = column.plane_mut(LOW + 1)[start..].iter_mut();
        high.zip(numbers).for_each(|(limb, number)| *limb = (magnitude(number) >> 32) as u32);
    }
    if numbers.iter().fold(false, |any, &number| any | (number.into() < 0)) {
        let marks = column.plane_mut(MARK)[start..].iter_mut();
        marks.zip(numbers).for_each(|(mark, &number)| *mark = if number.into() < 0 { NEGATIVE } else { 0 });
    }
}

impl Values<'_> {
    /// The number of rows, or why these cannot be a column of this type.
    pub(crate) fn rows_as(&self, kind: ColumnType) -> Result<usize, &'static str> {
        let is_number = kind != ColumnType::Text && !kind.is_address();
        match *self {
            Self::U8(values) if is_number => Ok(values.len()),
            Self::U16(values) if is_number => Ok(values.len()),
            Self::U32(values) if kind != ColumnType::Text => Ok(values.len()),
            Self::U64(values) if is_number => Ok(values.len()),
            Self::I32(values) if is_number => Ok(values.len()),
            Self::I64(values) if is_number => Ok(values.len()),
            Self::Ipv6(values) if kind.is_address() => Ok(values.len()),
            Self::Text(text, offsets) if kind == ColumnType::Text => {
                let fits = |&[start, end]: &[u32; 2]| {
                    text.get(start as usize..end as usize).is_some_and(|row| row.len() <= Column::MAX_TEXT)
                };
                if !offsets.array_windows().all(fits) {
                    return Err("its offsets must rise, and cut the text between characters");
                }
                Ok(offsets.len().saturating_sub(1))
            }
            Self::Nullable(values, nulls) => {
                if values.rows_as(kind)? != nulls.len() {
                    return Err("it needs one NULL flag for each row");
                }
                Ok(nulls.len())
            }
            _ => Err("its values are of another type"),
        }
    }

    /// Adds some of the rows to a column whose type [`rows_as`](Self::rows_as) has accepted.
    #[inline]
    pub(crate) fn append_to(&self, column: &mut Column, rows: Range<usize>) {
        let start = column.len();
        match *self {
            Self::U8(values) => append_numbers(column, &values[rows]),
            Self::U16(values) => append_numbers(column, &values[rows]),
            Self::U32(values) => append_numbers(column, &values[rows]),
            Self::U64(values) => append_numbers(column, &values[rows]),
            Self::I32(values) => append_numbers(column, &values[rows]),
            Self::I64(values) => append_numbers(column, &values[rows]),
            Self::Ipv6(values) => {
                column.resize(start + rows.len());
                for (row, &bytes) in (start..).zip(&values[rows]) {
                    column.set_address(row, u128::from_be_bytes(bytes));
                }
            }
            Self::Text(text, offsets) => {
                column.resize(start + rows.len());
                for (row, at) in (start..).zip(rows) {
                    column.set_text(row, &text.as_bytes()[offsets[at] as usize..offsets[at + 1] as usize]);
                }
            }
            Self::Nullable(values, nulls) => {
                values.append_to(column, rows.clone());
                for (row, _) in (start..).zip(&nulls[rows]).filter(|(_, null)| **null != 0) {
                    column.clear_row(row);
                    column.set_null(row);
                }
            }
        }
    }
}
