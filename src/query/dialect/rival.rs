//! The other meanings that a query may have to the server.
//!
//! flowseal gives a query one meaning, and for that it assumes things: an engine, the types of columns that nothing
//! declares, and the last digit of a logarithm. A rival drops one assumption. Where the query has another value under a
//! rival, a result that differs from the seal is not proved wrong.

use super::Dialect;
use crate::column::{Clock, ColumnType, SqlType};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Rival {
    pub dialect: Dialect,
    pub variation: Variation,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variation {
    /// The dialect as it is, with the values on which even its own servers differ.
    None,
    /// Of the columns without a declared type, numbers with a point are decimals, and times have no zone.
    DecimalsAndLocalTimes,
    /// Of those columns, numbers with a point are floats, and times are instants.
    FloatsAndInstants,
    /// What flowseal can only approximate is a little less, or a little more.
    Less,
    More,
    /// Texts are equal whatever their case and their accents.
    LooseCollation,
    /// Each column of times has a zone of its own, though the input gives it none.
    OtherZone,
}

impl Rival {
    /// The same engine, with nothing else changed.
    pub fn plain(self) -> Self {
        Self { variation: Variation::None, ..self }
    }

    /// The rivals of a query in this dialect. Those of one engine stand together, with the plain one first.
    pub fn all_of(dialect: Dialect) -> Vec<Self> {
        use Variation::*;
        let mut rivals = Vec::new();
        for engine in Dialect::ENGINES {
            let variations: &[Variation] = if engine == dialect && engine.traits().has_loose_collation {
                &[None, DecimalsAndLocalTimes, FloatsAndInstants, Less, More, LooseCollation]
            } else if engine == dialect || !dialect.traits().is_engine {
                &[None, DecimalsAndLocalTimes, FloatsAndInstants, Less, More]
            } else {
                &[None]
            };
            rivals.extend(variations.iter().map(|&variation| Self { dialect: engine, variation }));
            if engine.traits().times_keep_zones {
                rivals.push(Self { dialect: engine, variation: OtherZone });
            }
        }
        rivals
    }
}

impl Variation {
    /// Whether it gives a type to the columns that have none declared.
    pub fn chooses_types(self) -> bool {
        matches!(self, Self::DecimalsAndLocalTimes | Self::FloatsAndInstants)
    }

    /// The type that it gives to such a column of this kind.
    pub fn type_of_undeclared(self, kind: ColumnType) -> Option<SqlType> {
        match (self, kind) {
            (Self::DecimalsAndLocalTimes, ColumnType::Decimal(scale)) => Some(SqlType::decimal(38, scale)),
            (Self::DecimalsAndLocalTimes, ColumnType::Timestamp) => Some(SqlType::timestamp(Clock::Local, 0)),
            (Self::FloatsAndInstants, ColumnType::Decimal(_)) => Some(SqlType::DOUBLE),
            (Self::FloatsAndInstants, ColumnType::Timestamp) => Some(SqlType::timestamp(Clock::Utc, 6)),
            _ => None,
        }
    }

    /// What was assumed, and how to settle it. This follows the quoted SQL in a message.
    pub fn explanation(self) -> Option<&'static str> {
        Some(match self {
            Self::None => return None,
            Self::DecimalsAndLocalTimes | Self::FloatsAndInstants => {
                "depends on a column's type on the server, which the input does not declare; CAST the column to that \
                 type"
            }
            Self::Less | Self::More => {
                "depends on the last digits of a root, a power, a logarithm, an epoch or a quotient of decimals; \
                 round it, or CAST the decimals to DOUBLE first"
            }
            Self::OtherZone => {
                "is read in the zone that the server's column has, and the input does not; name it, as in \
                 toTimeZone(ts, 'Europe/Paris')"
            }
            Self::LooseCollation => {
                "met texts that the server's collation may take for the same; if it compares their bytes, add \
                 --collation bytes"
            }
        })
    }
}
