//! Putting a value of a declared type into the column that a pass has asked for.

use super::datum::{Datum, needs_hex};
use super::json_text::JsonText;
use super::schema::Request;
use crate::column::parsing::guess::Marking;
use crate::column::parsing::parse::parse_cell;
use crate::column::parsing::parse_ipv4::read_address;
use crate::column::storage::planes::Column;
use crate::column::types::bad_value::{BadValue, Reading};
use crate::column::types::cell::{Cell, IPV4_MAPPED};
use crate::column::types::float::code_of;
use crate::column::types::kind::ColumnType;
use crate::column::types::number::read_float;
use crate::column::types::spelling::render;

impl Request {
    /// Sets a row that is still zero, or marks it as failed.
    #[inline(always)]
    pub fn set(&self, column: &mut Column, row: usize, datum: Datum) {
        match datum {
            Datum::Null => column.set_null(row),
            Datum::Number(number, kind) if kind == self.kind => column.set_number(row, number),
            Datum::Bytes(&[a, b, c, d]) if self.kind == ColumnType::Address => {
                column.set_address(row, IPV4_MAPPED | u128::from(u32::from_be_bytes([a, b, c, d])))
            }
            _ => self.set_converted(column, row, datum),
        }
    }

    /// `None` leaves the text to the careful reader.
    fn plain_ipv4(&self, text: &[u8]) -> Option<u32> {
        if self.kind != ColumnType::Address || !self.conventions.keeps_values() {
            return None;
        }
        let limb = read_address(text)?;
        match &self.guess {
            Some(guess) if guess.hold_plain(self.kind).is_err() => None,
            _ => Some(limb),
        }
    }

    /// Sets a row to JSON text, which no option for reading text may change.
    pub fn set_json(&self, column: &mut Column, row: usize, text: &[u8]) {
        match parse_cell(text, ColumnType::Text, self.reading) {
            Ok(cell) => column.set(row, &cell),
            Err(bad_value) => self.refuse(column, row, text, bad_value),
        }
    }

    /// For a plain value in a column that earlier schemas had as a list or a union.
    fn set_as_json(&self, column: &mut Column, row: usize, datum: Datum) {
        let mut json = JsonText::default();
        match json.value(datum, ColumnType::Text) {
            Some(()) => self.set(column, row, json.datum()),
            None => self.refuse(column, row, b"", BadValue::NotUtf8),
        }
    }

    fn set_converted(&self, column: &mut Column, row: usize, datum: Datum) {
        let mut spelt = |text: String| self.set_from_text(column, row, text.as_bytes(), Marking::Bare);
        let units = match (datum, self.kind.scale()) {
            (Datum::Null, _) => return column.set_null(row),
            (Datum::Json(text), _) => return self.set_json(column, row, text),
            _ if self.reading.keeps_json() => return self.set_as_json(column, row, datum),
            (Datum::Number(number, kind), _) if kind.stored_like(self.kind) => Ok(number),
            (Datum::Number(number, kind), _) => return spelt(render(&Cell::Number(number), kind)),
            (Datum::Double(value), _) if self.kind == ColumnType::Double => Ok(code_of(value).into()),
            (Datum::Single(value), _) if self.kind.is_float() => Ok(code_of(value.into()).into()),
            (Datum::Double(value), Some(scale)) => read_float(value, f64::MANTISSA_DIGITS, scale, self.reading),
            (Datum::Single(value), Some(scale)) => read_float(value, f32::MANTISSA_DIGITS, scale, self.reading),
            (Datum::Double(value), None) => return spelt(format!("{value:?}")),
            (Datum::Single(value), None) => return spelt(format!("{value:?}")),
            (Datum::Text(text), _) if let Some(limb) = self.plain_ipv4(text) => {
                return column.set_address(row, IPV4_MAPPED | u128::from(limb));
            }
            (Datum::Bytes([]), _) if self.kind.holds_bits() => return column.set_null(row),
            (Datum::Bytes(bytes), _)
                if self.kind.holds_bits()
                    && let Ok(bits) = bytes.try_into() =>
            {
                return column.set_address(row, u128::from_be_bytes(bits));
            }
            (Datum::Bytes(bytes), _)
                if self.kind == ColumnType::Text && self.reading != Reading::AnyBytes && needs_hex(bytes) =>
            {
                return spelt(format!("\\x{}", hex::encode(bytes)));
            }
            (Datum::Text(text) | Datum::Bytes(text), _) => {
                return self.set_from_text(column, row, text, Marking::String);
            }
        };
        match units {
            Ok(units) => column.set_number(row, units),
            Err(bad_value) => {
                // The message shows `Double(1.5)` as `1.5`.
                let described = format!("{datum:?}");
                let value = described.trim_start_matches(char::is_alphabetic).trim_matches(['(', ')']);
                self.refuse(column, row, value.as_bytes(), bad_value);
            }
        }
    }
}
