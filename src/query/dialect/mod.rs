//! Whose meaning a query has, where engines differ.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, choose};

/// The engine whose meaning a query has, where engines differ.
// Seals store the position of a variant: add new ones at the end.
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
    const NAMES: [(&str, Self); 5] = [
        ("neutral", Self::Neutral),
        ("duckdb", Self::DuckDb),
        ("postgres", Self::Postgres),
        ("clickhouse", Self::ClickHouse),
        ("spark", Self::Spark),
    ];

    /// These two share many habits that the others lack.
    pub(crate) fn is_clickhouse_or_spark(self) -> bool {
        matches!(self, Self::ClickHouse | Self::Spark)
    }

    pub(crate) fn sorts_nulls_first(self, is_descending: bool) -> bool {
        match self {
            Self::Postgres => is_descending,
            Self::Spark => !is_descending,
            _ => false,
        }
    }

    /// What a string between quotes stands for.
    pub(crate) fn unescape(self, text: &str) -> String {
        let (mut characters, mut plain) = (text.chars(), String::new());
        while let Some(character) = characters.next() {
            match (character == '\\' && self.is_clickhouse_or_spark()).then(|| characters.next()).flatten() {
                None => plain.push(character),
                Some('n') => plain.push('\n'),
                Some('r') => plain.push('\r'),
                Some('t') => plain.push('\t'),
                Some(first)
                    if self == Self::Spark
                        && let Some((coded, rest)) = spark_code(first, characters.as_str()) =>
                {
                    plain.push(coded);
                    characters = rest.chars();
                }
                Some('0') => plain.push('\0'),
                Some('b') => plain.push('\x08'),
                Some(own @ ('\\' | '\'' | '"')) => plain.push(own),
                Some(other) if self == Self::ClickHouse || matches!(other, '%' | '_') => plain.extend(['\\', other]),
                Some(other) => plain.push(other),
            }
        }
        plain
    }
}

/// The character of an escape such as `u00e9` or `101`, and the text after it.
fn spark_code(first: char, rest: &str) -> Option<(char, &str)> {
    let (length, radix, high) = match first {
        'u' => (4, 16, 0),
        'U' => (8, 16, 0),
        '0' | '1' => (2, 8, 64 * first.to_digit(8)?),
        _ => return None,
    };
    let (digits, rest) = rest.split_at_checked(length).filter(|(digits, _)| !digits.starts_with('+'))?;
    Some((char::from_u32(high + u32::from_str_radix(digits, radix).ok()?)?, rest))
}

impl std::fmt::Display for Dialect {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(Self::NAMES[*self as usize].0)
    }
}

impl FromStr for Dialect {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("dialect", if name.eq_ignore_ascii_case("postgresql") { "postgres" } else { name }, &Self::NAMES)
    }
}
