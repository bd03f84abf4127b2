//! Lists, maps and other values of a format with a schema, written as JSON so that a copy can keep them.

use super::datum::{Datum, needs_hex};
use crate::column::types::cell::{Cell, IPV4_MAPPED};
use crate::column::types::float::code_of;
use crate::column::types::kind::ColumnType;
use crate::column::types::spelling::write_cell;

/// A few bytes of Avro can stand for a list of any length, so the text is given up well past what a column holds.
const LONGEST: usize = 64 << 20;

/// One value, which is written from left to right. Commas are put in as they are needed.
#[derive(Default)]
pub(crate) struct JsonText {
    text: Vec<u8>,
}

impl JsonText {
    fn separate(&mut self) {
        if self.text.last().is_some_and(|last| !b"[{:,".contains(last)) {
            self.text.push(b',');
        }
    }

    /// Starts again, and keeps its memory.
    #[cfg(feature = "arrow")]
    pub fn clear(&mut self) {
        self.text.clear();
    }

    /// Begins an array or an object.
    pub fn open(&mut self, bracket: u8) {
        self.separate();
        self.text.push(bracket);
    }

    pub fn close(&mut self, bracket: u8) {
        self.text.push(bracket);
    }

    /// Begins a member. Its name is a string, whatever the key's type.
    pub fn key(&mut self, key: Datum) -> Option<()> {
        self.separate();
        match key {
            Datum::Number(number, kind) => self.quoted(&Cell::Number(number), kind),
            Datum::Double(key) => self.quoted(&Cell::Number(code_of(key).into()), ColumnType::Double),
            Datum::Single(key) => self.quoted(&Cell::Number(code_of(key.into()).into()), ColumnType::Single),
            _ => self.value(key, ColumnType::Text)?,
        }
        self.text.push(b':');
        Some(())
    }

    /// Writes a value as its column would spell it. `bytes_are` says what bytes stand for. Gives `None` for a string
    /// that is not UTF-8, or if the whole has grown too long.
    pub fn value(&mut self, datum: Datum, bytes_are: ColumnType) -> Option<()> {
        self.separate();
        match datum {
            Datum::Null => self.text.extend_from_slice(b"null"),
            Datum::Json(text) => self.text.extend_from_slice(text),
            Datum::Number(number, kind) if kind.scale().is_some() || kind == ColumnType::Boolean => {
                write_cell(&mut self.text, &Cell::Number(number), kind)
            }
            Datum::Number(number, kind) => self.quoted(&Cell::Number(number), kind),
            Datum::Double(value) => self.float(value, ColumnType::Double),
            Datum::Single(value) => self.float(value.into(), ColumnType::Single),
            Datum::Text(text) => self.string(text)?,
            Datum::Bytes(&[a, b, c, d]) if bytes_are == ColumnType::Address => {
                self.quoted(&Cell::Address(IPV4_MAPPED | u128::from(u32::from_be_bytes([a, b, c, d]))), bytes_are)
            }
            Datum::Bytes(bytes)
                if bytes_are.holds_bits()
                    && let Ok(bits) = bytes.try_into() =>
            {
                self.quoted(&Cell::Address(u128::from_be_bytes(bits)), bytes_are)
            }
            Datum::Bytes(bytes) if needs_hex(bytes) => self.string(format!("\\x{}", hex::encode(bytes)).as_bytes())?,
            Datum::Bytes(bytes) => self.string(bytes)?,
        }
        if self.text.len() <= LONGEST { Some(()) } else { None }
    }

    fn string(&mut self, text: &[u8]) -> Option<()> {
        serde_json::to_writer(&mut self.text, str::from_utf8(text).ok()?).ok()
    }

    /// For a value whose spelling needs no escapes.
    fn quoted(&mut self, cell: &Cell, kind: ColumnType) {
        self.text.push(b'"');
        write_cell(&mut self.text, cell, kind);
        self.text.push(b'"');
    }

    /// JSON has no NaN and no infinity, so those are written as strings.
    fn float(&mut self, value: f64, kind: ColumnType) {
        let cell = Cell::Number(code_of(value).into());
        if value.is_finite() { write_cell(&mut self.text, &cell, kind) } else { self.quoted(&cell, kind) }
    }

    pub fn datum(&self) -> Datum<'_> {
        if self.text == b"null" { Datum::Null } else { Datum::Json(&self.text) }
    }
}
