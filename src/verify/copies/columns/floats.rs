//! A column that one copy has as floats, and the other as exact numbers.
//!
//! A float equals an exact number if its exact value is that number, or if its shortest spelling is and has at most 15
//! significant digits. So a float may equal two numbers, but a number equals one float at the most. Each number is
//! therefore hashed as its float, or else as something that no float is.

use crate::column::{Cell, Column, ColumnType, Reading, Value, code_of, float_of, parse_cell, render};

/// A double tells apart all numbers of up to 15 digits.
const SURE_UNITS: u128 = 10_u128.pow(f64::DIGITS);
/// The greatest power of ten that is a double.
const EXACT_POWER: u8 = 22;
/// No float's code is as large as this.
const PAST_FLOATS: i128 = 1 << 64;

#[derive(Clone, Copy)]
pub(crate) struct FloatMatch {
    pub float: ColumnType,
    pub exact: ColumnType,
    /// Whether they come from text that may be these very floats, printed in any number of digits.
    pub may_be_printed: bool,
}

fn significant_digits(units: i128) -> u32 {
    units.unsigned_abs().to_string().trim_end_matches('0').len() as u32
}

impl FloatMatch {
    fn scale(self) -> u8 {
        self.exact.scale().unwrap_or(0)
    }

    fn units_of(self, text: &str) -> Option<i128> {
        match parse_cell(text.as_bytes(), self.exact, Reading::Exact) {
            Ok(Cell::Number(units)) => Some(units),
            _ => None,
        }
    }

    /// The number that a float's shortest spelling is, if that is short enough to be what its author wrote.
    fn spelt_by(self, float: f64) -> Option<i128> {
        let text = self.float.shortest_spelling(float);
        self.units_of(&text).filter(|&units| significant_digits(units) <= f64::DIGITS)
    }

    /// A float's exact value. It has as many decimals as it has binary digits after the point.
    fn held_by(self, float: f64) -> Option<i128> {
        let fits = (float * f64::from(self.scale()).exp2()).fract() == 0.0;
        if fits { self.units_of(&format!("{float:.0$}", self.scale().into())) } else { None }
    }

    /// The float that equals an exact number.
    fn float_of_number(self, units: i128) -> Option<f64> {
        let is_single = self.float == ColumnType::Single;
        if !is_single && units.unsigned_abs() < SURE_UNITS && self.scale() <= EXACT_POWER {
            // Both operands are doubles, so their quotient is the nearest one.
            return Some(units as i64 as f64 / 10_i128.pow(self.scale().into()) as f64);
        }
        let text = render(&Cell::Number(units), self.exact);
        let nearest = if is_single { text.parse::<f32>().ok()?.into() } else { text.parse::<f64>().ok()? };
        if !self.float.is_spelling(text.as_bytes(), nearest) {
            return None;
        }
        // A float that lies halfway between two numbers has both as its shortest spelling.
        let is_shortest = || self.spelt_by(nearest).map(significant_digits) == Some(significant_digits(units));
        let is_equal = self.may_be_printed || is_shortest() || self.held_by(nearest) == Some(units);
        if is_equal { Some(nearest) } else { None }
    }

    /// Changes the exact copy's column, so that its hashes are those of the floats that it equals.
    pub fn turn_to_floats(self, column: &mut Column) {
        for row in 0..column.len() {
            if column.is_null(row) {
                continue;
            }
            let units = column.number(row);
            let code = match self.float_of_number(units) {
                Some(float) => code_of(float).into(),
                None => units.signum() * units.abs().saturating_add(PAST_FLOATS),
            };
            column.clear_row(row);
            column.set_number(row, code);
        }
    }

    /// A value of either copy for the report, in which equal values must look alike.
    pub fn shown(self, cell: &Cell, kind: ColumnType) -> Value {
        let float = match *cell {
            Cell::Number(code) if kind.is_float() => Some(float_of(code as i64)),
            Cell::Number(units) => self.float_of_number(units),
            _ => None,
        };
        let Some(float) = float else { return Value::from_cell(cell, kind) };
        match self.spelt_by(float).or_else(|| self.held_by(float)) {
            Some(units) => Value::from_cell(&Cell::Number(units), self.exact),
            None => Value::Float(float.into()),
        }
    }
}
