//! How many fingerprints a seal keeps, and when the bound that they give is too weak to act on.
//!
//! One fingerprint lets a wrong result pass with a chance of about rows / 2^61, and each further one multiplies that
//! chance by itself. No verdict is weaker than [`WEAKEST`] unless somebody chose so.

use crate::error::{Error, ErrorKind, Result};
use crate::synopsis::Scheme;

/// 2^-30.
const WEAKEST: f64 = 1.0 / (1_u64 << 30) as f64;

/// One fingerprint is enough for four times as many rows. The margin is for compressed files and for joins.
const MOST_ROWS_FOR_ONE: f64 = (1 << 28) as f64;

/// What is known of a stream before it is read.
#[derive(Clone, Copy)]
pub(crate) struct Outlook {
    pub has_frames: bool,
    /// Whether its seal may be added to later, as that of a live source or a shard is.
    pub is_live: bool,
    /// False for a pipe, a live source or a shard.
    pub has_known_end: bool,
    /// A guess that errs on the large side, or 0 if there is none.
    pub likely_rows: f64,
}

impl Outlook {
    pub(in crate::seal) fn usual_repetitions(self, scheme: Scheme) -> u32 {
        // The bound of pirs1 grows with the values, which no size of a file tells.
        let is_modest = self.has_known_end && self.likely_rows <= MOST_ROWS_FOR_ONE && scheme != Scheme::Pirs1;
        if is_modest { 1 } else { 2 }
    }
}

/// Who chose the number of fingerprints.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Chooser {
    /// Formats 1 and 2 do not say.
    #[default]
    Unknown,
    User,
    Flowseal,
}

impl Chooser {
    /// For the sum of two parts that have the same number.
    pub(in crate::seal) fn with(self, other: Self) -> Self {
        match (self, other) {
            (Self::Unknown, _) | (_, Self::Unknown) => Self::Unknown,
            (Self::User, Self::User) => Self::User,
            _ => Self::Flowseal,
        }
    }

    /// Refuses a match whose bound is too weak, or gives the caveat with which it stands.
    pub fn accept(self, bound: f64) -> Result<Option<String>> {
        if !is_weak(bound) {
            return Ok(None);
        }
        let chance = spell(bound);
        match self {
            Self::User => {
                Ok(Some(format!("with the --repetitions that were chosen, a wrong one passes with {chance}")))
            }
            Self::Unknown => Ok(Some(format!("with this older seal a wrong one passes with {chance}"))),
            Self::Flowseal => Err(Error::new(
                ErrorKind::Undecided,
                format!(
                    "undecided: nothing differs, but over so much data a difference is missed with {chance}; {REMEDY}"
                ),
            )),
        }
    }
}

const REMEDY: &str = "check a shorter range with --from and --to, or seal with more --repetitions";

pub(in crate::seal) fn is_weak(bound: f64) -> bool {
    bound > WEAKEST
}

/// For a seal that is too large to be checked whole.
pub(in crate::seal) fn warning(bound: f64) -> String {
    format!("over the whole stream a wrong result would pass with {}; {REMEDY}", spell(bound))
}

fn spell(bound: f64) -> String {
    format!("a chance of up to 2^{:.0}", bound.log2().ceil())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_that_may_be_huge_gets_two_fingerprints() {
        let file = Outlook { has_frames: true, is_live: false, has_known_end: true, likely_rows: 1e8 };
        assert_eq!(file.usual_repetitions(Scheme::Fraction), 1);
        assert_eq!(file.usual_repetitions(Scheme::Pirs1), 2);
        assert_eq!(Outlook { likely_rows: 1e9, ..file }.usual_repetitions(Scheme::Fraction), 2);
        assert_eq!(Outlook { has_known_end: false, ..file }.usual_repetitions(Scheme::Fraction), 2);
    }
}
