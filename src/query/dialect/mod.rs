//! Whose meaning a query has, where engines differ.
//!
//! A [`Dialect`] is only a name. What it means is in `table.rs`, and is asked through [`Dialect::traits`].

pub(super) mod answers;
pub(super) mod doubt;
mod escapes;
pub(super) mod nested;
pub(super) mod rival;
pub(super) mod table;
pub(super) mod type_names;

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, choose};
use answers::NullOrder;
use table::Traits;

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
    /// MySQL and MariaDB.
    MySql,
}

impl Dialect {
    /// The names are in the order of the variants, and are part of query identities.
    const NAMES: [(&str, Self); 6] = [
        ("neutral", Self::Neutral),
        ("duckdb", Self::DuckDb),
        ("postgres", Self::Postgres),
        ("clickhouse", Self::ClickHouse),
        ("spark", Self::Spark),
        ("mysql", Self::MySql),
    ];
    pub(super) const ENGINES: [Self; 5] = [Self::DuckDb, Self::Postgres, Self::ClickHouse, Self::Spark, Self::MySql];

    pub(crate) fn traits(self) -> &'static Traits {
        match self {
            Self::Neutral => &table::NEUTRAL,
            Self::DuckDb => &table::DUCKDB,
            Self::Postgres => &table::POSTGRES,
            Self::ClickHouse => &table::CLICKHOUSE,
            Self::Spark => &table::SPARK,
            Self::MySql => &table::MYSQL,
        }
    }

    /// Whether NULL comes first in a sort that does not place it.
    pub(crate) fn sorts_nulls_first(self, is_descending: bool) -> bool {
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
        let name = match &name.to_ascii_lowercase()[..] {
            "postgresql" => "postgres",
            "mariadb" => "mysql",
            _ => name,
        };
        choose("dialect", name, &Self::NAMES)
    }
}
