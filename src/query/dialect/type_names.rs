//! The names of types. This goes by their words, since engines have many spellings for each type.

use std::ops::RangeInclusive;

use sqlparser::ast::DataType;

use super::Dialect;
use super::answers::CastOverflow;
use super::table::Traits;
use crate::column::{Clock, ColumnType, MAX_SCALE, SqlType, Width, power_of_ten};
use crate::error::{Error, Result};

/// The type that a cast names.
#[derive(Clone, Copy)]
pub(crate) struct Target {
    pub kind: ColumnType,
    pub sql_type: SqlType,
    /// The characters of a text, or the digits of the second in a time, if the name gives them.
    pub length: Option<u32>,
    /// Whether it is `CHAR`, and not `VARCHAR`.
    pub is_fixed_text: bool,
}

impl Target {
    pub fn plain(kind: ColumnType) -> Self {
        Self { kind, sql_type: SqlType::Unknown, length: None, is_fixed_text: false }
    }

    pub fn integer(width: Width) -> Self {
        Self { sql_type: SqlType::Integer(width), ..Self::plain(ColumnType::Integer) }
    }

    pub fn decimal(precision: Option<u8>, scale: u8) -> Self {
        Self {
            sql_type: SqlType::Decimal { precision, scale: Some(scale) },
            ..Self::plain(ColumnType::with_scale(scale))
        }
    }

    /// Whether the engine gives another value, and no error, for a total that this type cannot hold.
    pub fn may_cut_total(self, dialect: Dialect) -> bool {
        let traits = dialect.traits();
        match self.sql_type {
            SqlType::Integer(width) => width.bits < 64 && traits.cast_overflow == CastOverflow::Wraps,
            SqlType::Decimal { precision, .. } => {
                precision.is_some_and(|digits| digits < 18) && traits.casts_never_fail
            }
            _ => traits.cast_cuts_text && (self.length.is_some() || (self.is_fixed_text && traits.cast_pads_char)),
        }
    }

    /// The units of this scale that it holds, if the engine may give another value, and no error, for any others.
    pub fn range_of_totals(self, dialect: Dialect, scale: u8) -> Option<RangeInclusive<i128>> {
        let traits = dialect.traits();
        match self.sql_type {
            SqlType::Integer(width) if width.bits <= 64 && traits.cast_overflow != CastOverflow::Fails => {
                Some(width.range())
            }
            SqlType::Decimal { precision: Some(precision), scale: Some(own) } if traits.casts_never_fail => {
                let most = power_of_ten(precision.saturating_sub(own) + scale)? - 1;
                Some(-most..=most)
            }
            _ => None,
        }
    }

    pub fn of(data_type: &DataType, dialect: Dialect) -> Result<Self> {
        let written = data_type.to_string();
        let spelling = written.to_ascii_lowercase();
        let words = spelling.split(|c: char| !c.is_ascii_alphanumeric());
        let words = Vec::from_iter(words.filter(|word| !matches!(*word, "" | "nullable" | "lowcardinality")));
        let numbers = Vec::from_iter(words.iter().filter_map(|word| word.parse::<u32>().ok()));
        let name = words.first().copied().unwrap_or_default();
        let length = numbers.first().copied();
        let traits = dialect.traits();

        Ok(match name.trim_end_matches(|c: char| c.is_ascii_digit()) {
            "double" => Self::plain(ColumnType::Double),
            "real" | "float" => Self::plain(match (name, length) {
                ("float8" | "float64", _) | ("float", Some(25..)) => ColumnType::Double,
                ("float", None) if traits.bare_float_is_double => ColumnType::Double,
                _ => ColumnType::Single,
            }),
            "decimal" | "numeric" | "dec" => decimal(name, &numbers, traits)
                .ok_or_else(|| Error::query(format!("{data_type} needs a scale of 0 to 38, as in DECIMAL(18, 2)")))?,
            _ if let Some(width) = width_named(name, words.contains(&"unsigned"), traits) => Self::integer(width),
            stem @ ("text" | "varchar" | "char" | "character" | "string") => {
                let is_fixed_text = stem.starts_with("char") && !words.contains(&"varying");
                Self { length, is_fixed_text, ..Self::plain(ColumnType::Text) }
            }
            "bool" | "boolean" => Self::plain(ColumnType::Boolean),
            "date" => Self::plain(ColumnType::Date),
            "time" => Self { length, ..Self::plain(ColumnType::Time) },
            "timestamp" | "timestamptz" | "datetime" => timestamp(&words, written.split('\'').nth(1), length, traits),
            "inet" | "cidr" | "ipv" | "address" => Self::plain(ColumnType::Address),
            "protocol" => Self::plain(ColumnType::Protocol),
            "uuid" | "uniqueidentifier" => Self::plain(ColumnType::Uuid),
            _ => {
                return Err(Error::query(format!(
                    "cannot CAST to {data_type}; use a type such as BIGINT, DECIMAL(18, 2), DOUBLE or TEXT"
                )));
            }
        })
    }
}

fn decimal(name: &str, numbers: &[u32], traits: &Traits) -> Option<Target> {
    let (precision, scale) = match *numbers {
        // A type such as `Decimal64(2)` has its precision in its name.
        [scale] if name.ends_with(|c: char| c.is_ascii_digit()) => (None, scale),
        [precision, scale] => (Some(precision), scale),
        [precision] => (Some(precision), 0),
        _ => (traits.bare_decimal_precision.map(u32::from), traits.bare_decimal_scale?.into()),
    };
    let scale = u8::try_from(scale).ok().filter(|&scale| scale <= MAX_SCALE)?;
    Some(Target::decimal(precision.map(|digits| digits.min(76) as u8), scale))
}

fn width_named(name: &str, is_called_unsigned: bool, traits: &Traits) -> Option<Width> {
    let signed_name = if name == "unsigned" { "signed" } else { name.strip_prefix('u').unwrap_or(name) };
    let is_signed = signed_name == name && !is_called_unsigned;
    let bits = match signed_name {
        "int8" if traits.integer_names_count_bits || !is_signed => 8,
        "tinyint" | "int1" => 8,
        "smallint" | "int2" | "int16" => 16,
        "int" | "integer" | "int4" | "int32" | "mediumint" => 32,
        "bigint" | "long" | "signed" | "int8" | "int64" => 64,
        "hugeint" | "int128" => 128,
        "int256" | "varint" => 256,
        _ => return None,
    };
    Some(Width { bits, is_signed })
}

fn timestamp(words: &[&str], zone: Option<&str>, length: Option<u32>, traits: &Traits) -> Target {
    let has = |word: &str| words.contains(&word);
    let clock = match zone {
        Some(zone) => Clock::of_zone(zone),
        None if has("timestamptz") || has("with") || has("ltz") => Clock::Utc,
        None => Clock::Local,
    };
    let usual = match words {
        ["datetime64", ..] | [_, "ms"] => Some(3),
        [_, "s"] => Some(0),
        _ if traits.times_have_fixed_digits => Some(0),
        _ => None,
    };
    let length = length.or(usual);
    let sql_type = SqlType::Timestamp { clock, digits: length.map(|digits| digits.min(9) as u8) };
    Target { sql_type, length, ..Target::plain(ColumnType::Timestamp) }
}
