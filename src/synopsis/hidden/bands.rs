//! Adding floats as integers, each in a unit that suits its size.
//!
//! Floats are sorted into bands by their sign and their power of two. A band's unit is at most 2^-32 of any float in
//! it, so cutting a float down to whole units loses less than that share of it. Every step is exact in doubles, so a
//! server that is given the same steps in SQL gets the same integers.

/// The powers of two that one band spans.
const WIDTH: i32 = 16;
/// The bits that the least float of a band keeps.
const KEPT_BITS: i32 = 32;

/// Cutting a float down to whole units loses less than this share of it.
pub(crate) const LOSS: f64 = 1.0 / (1_u64 << KEPT_BITS) as f64;

/// The floats of one sign whose magnitude is at least 2^`floor()`, and below 2^`ceiling()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Band {
    pub is_negative: bool,
    pub level: i8,
}

impl Band {
    /// A finite float's band, and its magnitude in that band's units, which is below 2^48. Zero has no band.
    #[inline]
    pub fn of(value: f64) -> Option<(Self, u64)> {
        // The magnitude is mantissa · 2^exponent.
        let bits = value.abs().to_bits();
        let (mantissa, exponent) = match bits >> 52 {
            0 => (bits, -1074),
            biased => (bits & ((1 << 52) - 1) | 1 << 52, biased as i32 - 1075),
        };
        let power = exponent + mantissa.checked_ilog2()? as i32;
        let band = Self { is_negative: value < 0.0, level: power.div_euclid(WIDTH) as i8 };
        let shift = exponent - band.unit();
        Some((band, if shift < 0 { mantissa >> -shift } else { mantissa << shift }))
    }

    pub fn floor(self) -> i32 {
        i32::from(self.level) * WIDTH
    }

    pub fn ceiling(self) -> i32 {
        self.floor() + WIDTH
    }

    /// The power of two that is its unit.
    pub fn unit(self) -> i32 {
        self.floor() - KEPT_BITS
    }
}
