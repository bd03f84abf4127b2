//! How a table is written, so that another can be written like it.

mod dialect;
mod log_format;

use std::str::FromStr;

pub(crate) use self::dialect::Dialect;
pub use self::log_format::Changes;
pub(crate) use self::log_format::{Connector, LogFormat, LogOptions};
use crate::error::{Error, Result, choose};

/// The two ways in which tab-separated files spell awkward values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TsvDialect {
    /// As in CSV: quotes protect tabs, and an empty field is NULL. DuckDB, Spark and spreadsheets write this.
    Quoted,
    /// Backslash escapes, and an empty field is the empty string. ClickHouse and PostgreSQL write this.
    Escaped,
}

impl FromStr for TsvDialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("TSV dialect", name, &[("quoted", Self::Quoted), ("escaped", Self::Escaped)])
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Encoding {
    Delimited {
        dialect: Dialect,
        header: bool,
    },
    JsonLines,
    Parquet,
    ArrowFile,
    #[cfg_attr(not(feature = "arrow"), expect(dead_code))]
    ArrowStream,
}

impl Encoding {
    pub const CSV: Self = Self::Delimited { dialect: Dialect::CSV, header: true };

    pub fn tsv_dialect(self) -> Option<TsvDialect> {
        match self {
            Self::Delimited { dialect, .. } if dialect.escaped => Some(TsvDialect::Escaped),
            Self::Delimited { dialect, .. } if dialect.delimiter == b'\t' => Some(TsvDialect::Quoted),
            _ => None,
        }
    }
}
