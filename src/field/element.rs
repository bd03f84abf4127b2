//! One canonical element of the field.

use std::fmt;
use std::iter::{Product, Sum};
use std::ops::{Add, AddAssign, Mul, MulAssign, Neg, Sub, SubAssign};

use serde::{Deserialize, Serialize};

use crate::simd::P;

/// A residue in `0..P`, so zero has one spelling.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "[u8; 8]", into = "[u8; 8]")]
pub(crate) struct Fp(u64);

impl Fp {
    pub const ZERO: Self = Self(0);
    pub const ONE: Self = Self(1);

    #[inline]
    pub const fn new(value: u64) -> Self {
        // Since 2^61 ≡ 1, the top three bits wrap round to the bottom. The sum is at most p + 7.
        let folded = (value & P) + (value >> 61);
        Self(if folded >= P { folded - P } else { folded })
    }

    #[inline]
    pub const fn from_wide(value: u128) -> Self {
        // The three parts of 61, 61 and 6 bits add up to less than 2^62 + 2^6.
        Self::new((value as u64 & P) + ((value >> 61) as u64 & P) + (value >> 122) as u64)
    }

    #[inline]
    pub fn from_signed(value: i64) -> Self {
        let magnitude = Self::new(value.unsigned_abs());
        if value < 0 { -magnitude } else { magnitude }
    }

    #[inline]
    pub const fn get(self) -> u64 {
        self.0
    }

    /// The number of least magnitude with this residue: the true one, if that is below 2^60.
    #[inline]
    pub fn signed(self) -> i64 {
        if self.0 > P / 2 { self.0 as i64 - P as i64 } else { self.0 as i64 }
    }

    pub fn pow(self, mut exponent: u64) -> Self {
        let mut square = self;
        let mut power = Self::ONE;
        while exponent != 0 {
            if exponent & 1 == 1 {
                power *= square;
            }
            square *= square;
            exponent >>= 1;
        }
        power
    }

    /// The multiplicative inverse, by Fermat; zero maps to zero.
    pub fn inverse(self) -> Self {
        self.pow(P - 2)
    }
}

/// Secrets and fingerprints are elements, so none may reach a log through `{:?}`.
impl fmt::Debug for Fp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if cfg!(test) { write!(f, "{}", self.0) } else { f.write_str("<secret>") }
    }
}

impl From<[u8; 8]> for Fp {
    fn from(bytes: [u8; 8]) -> Self {
        Self::new(u64::from_le_bytes(bytes))
    }
}

impl From<Fp> for [u8; 8] {
    fn from(element: Fp) -> Self {
        element.0.to_le_bytes()
    }
}

impl From<u32> for Fp {
    #[inline]
    fn from(limb: u32) -> Self {
        Self(limb.into())
    }
}

impl Add for Fp {
    type Output = Self;
    #[inline]
    fn add(self, other: Self) -> Self {
        let sum = self.0 + other.0;
        Self(if sum >= P { sum - P } else { sum })
    }
}

impl Neg for Fp {
    type Output = Self;
    #[inline]
    fn neg(self) -> Self {
        Self(if self.0 == 0 { 0 } else { P - self.0 })
    }
}

impl Sub for Fp {
    type Output = Self;
    #[inline]
    fn sub(self, other: Self) -> Self {
        self.add(other.neg())
    }
}

impl Mul for Fp {
    type Output = Self;
    #[inline]
    fn mul(self, other: Self) -> Self {
        Self::from_wide(u128::from(self.0) * u128::from(other.0))
    }
}

impl AddAssign for Fp {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Fp {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl MulAssign for Fp {
    #[inline]
    fn mul_assign(&mut self, other: Self) {
        *self = *self * other;
    }
}

impl Sum for Fp {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl Product for Fp {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::ONE, Mul::mul)
    }
}
