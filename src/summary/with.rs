//! The names by which summaries are asked for.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, choose};

/// What a sketch can keep beside its Count-Min array, named by the question that it answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum With {
    /// The heaviest keys. It is kept unless turned off.
    Top,
    /// Counts over ranges of the first key column, its quantiles, and heavy address prefixes.
    Ranges,
    /// The largest changes between two sketches, even among light keys.
    Changes,
    /// In a window, the tighter counters that join sizes need to stay within ε.
    Join,
    /// How many different keys there are.
    Distinct,
    /// The share of keys that were seen exactly once, or any other number of times.
    Rarity,
    /// How many keys two streams have in common.
    Similarity,
    /// Quantiles of a value, with certain bounds.
    Quantiles,
    /// Heavy keys, with no chance of a miss.
    Frequent,
    /// Rows from which to estimate a sum under any condition.
    Sample,
    /// The second moment, and distances between two streams.
    Norms,
    /// The volume over time.
    Shape,
}

impl With {
    /// A variant is shown by the first name that it has here.
    const NAMES: [(&str, Self); 13] = [
        ("top", Self::Top),
        ("ranges", Self::Ranges),
        ("changes", Self::Changes),
        ("join", Self::Join),
        ("distinct", Self::Distinct),
        ("rarity", Self::Rarity),
        ("similarity", Self::Similarity),
        ("quantiles", Self::Quantiles),
        ("frequent", Self::Frequent),
        ("sample", Self::Sample),
        ("norms", Self::Norms),
        ("shape", Self::Shape),
        ("prefixes", Self::Ranges),
    ];

    /// Every variant, of which some come twice.
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.into_iter().map(|(_, with)| with)
    }
}

impl fmt::Display for With {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, _) = Self::NAMES.iter().find(|(_, with)| with == self).ok_or(fmt::Error)?;
        f.pad(name)
    }
}

impl FromStr for With {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("summary", name.trim(), &Self::NAMES)
    }
}
