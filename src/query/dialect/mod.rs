//! Whose meaning a query has, where engines differ.
//!
//! A [`Dialect`] is only a name. What it means is in `table.rs`, and is asked through [`Dialect::traits`].

mod escapes;
pub(super) mod table;

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, choose};
use table::{NullOrder, Traits};

/// The engine whose meaning a query has, where engines differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Dialect {
    /// No engine's: the manual gives each meaning, and a note says where that matters.
    #[default]
    Neutral,
    /// DuckDB.
    DuckDb,
    /// PostgreSQL.
    Postgres,
    /// ClickHouse.
    ClickHouse,
    /// Spark SQL.
    Spark,
}

impl Dialect {
    /// The names are in the order of the variants, and are part of query identities.
    const NAMES: [(&str, Self); 5] = [
        ("neutral", Self::Neutral),
        ("duckdb", Self::DuckDb),
        ("postgres", Self::Postgres),
        ("clickhouse", Self::ClickHouse),
        ("spark", Self::Spark),
    ];

    pub(crate) fn traits(self) -> &'static Traits {
        match self {
            Self::Neutral => &table::NEUTRAL,
            Self::DuckDb => &table::DUCKDB,
            Self::Postgres => &table::POSTGRES,
            Self::ClickHouse => &table::CLICKHOUSE,
            Self::Spark => &table::SPARK,
        }
    }

    /// Whether NULL comes first in a sort that does not place it.
    pub(super) fn sorts_nulls_first(self, is_descending: bool) -> bool {
        match self.traits().null_order {
            NullOrder::Last => false,
            NullOrder::Greatest => is_descending,
            NullOrder::Least => !is_descending,
        }
    }

    /// The text that a string between quotes stands for.
    pub(super) fn unescape(self, text: &str) -> String {
        escapes::unescape(text, self.traits().string_escapes)
    }
}

impl std::fmt::Display for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (name, _) = Self::NAMES[*self as usize];
        f.pad(name)
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let name = if name.eq_ignore_ascii_case("postgresql") { "postgres" } else { name };
        choose("dialect", name, &Self::NAMES)
    }
}
