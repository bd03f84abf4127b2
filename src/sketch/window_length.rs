//! The length of a sliding window.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::column::spell_duration;
use crate::error::{Error, Result};

/// The length of a sliding window, or of a range that ends with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Window {
    /// So much time, by the rows' own times.
    Time(Duration),
    /// So many rows.
    Rows(u64),
}

impl Window {
    /// In nanoseconds or in rows.
    pub(super) fn length(self) -> u64 {
        match self {
            Self::Time(time) => time.as_nanos().try_into().unwrap_or(u64::MAX),
            Self::Rows(rows) => rows,
        }
    }
}

impl From<Duration> for Window {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

/// `1h` is a time, and a bare number counts rows.
impl FromStr for Window {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rows = text.trim_end_matches("rows").trim().parse();
        rows.map(Self::Rows).or_else(|_| crate::column::duration(text).map(Self::Time))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => f.write_str(&spell_duration(time.as_nanos() as i128)),
            Self::Rows(rows) => write!(f, "{rows} rows"),
        }
    }
}
