//! Floats, held as numbers that have their order, so that comparing, sorting and sealing need know nothing of them.

use std::fmt;

/// The sign and the magnitude of the bits. There is one zero and one NaN, which is the greatest, as in SQL.
#[inline(always)]
pub(crate) fn code_of(value: f64) -> i64 {
    let magnitude = if value.is_nan() { f64::NAN.abs() } else { value.abs() }.to_bits() as i64;
    if value < 0.0 { -magnitude } else { magnitude }
}

#[inline(always)]
pub(crate) fn float_of(code: i64) -> f64 {
    f64::from_bits(code.unsigned_abs() | (code as u64 & 1 << 63))
}

/// A binary floating-point number, ordered as in SQL: there is one zero, and NaN is the greatest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Float(pub(crate) i64);

impl From<f64> for Float {
    fn from(value: f64) -> Self {
        Self(code_of(value))
    }
}

impl From<Float> for f64 {
    fn from(value: Float) -> Self {
        float_of(value.0)
    }
}

impl fmt::Debug for Float {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        float_of(self.0).fmt(f)
    }
}
