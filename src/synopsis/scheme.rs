//! The three base synopses, and how their values combine.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, choose};
use crate::field::Fp;

/// How a seal fingerprints the totals v of the groups, with d a secret linear form of the key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Scheme {
    /// Σ v / d(key): the fastest, with a bound that does not grow with the values.
    #[default]
    Fraction,
    /// Π d(key)^v, the paper's PIRS-1.
    Pirs1,
    /// Σ v·α^key with one α for each byte of the key, the paper's PIRS-2.
    Pirs2,
}

impl Scheme {
    const NAMES: [(&str, Self); 3] = [("fraction", Self::Fraction), ("pirs1", Self::Pirs1), ("pirs2", Self::Pirs2)];

    /// The value of an empty stream.
    pub(crate) fn identity(self) -> Fp {
        if self == Self::Pirs1 { Fp::ONE } else { Fp::ZERO }
    }

    /// The value of two streams together.
    #[inline]
    pub(crate) fn combine(self, a: Fp, b: Fp) -> Fp {
        if self == Self::Pirs1 { a * b } else { a + b }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].0)
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("scheme", name, &Self::NAMES)
    }
}
