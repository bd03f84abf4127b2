//! The types of columns.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The most digits that a decimal may have after its point.
pub(crate) const MAX_SCALE: u8 = 38;

/// The type of a column. It is fixed when sealing, and decides how a result is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ColumnType {
    /// A signed integer of up to 127 bits.
    Integer,
    /// An exact decimal with this many digits after the point.
    Decimal(u8),
    /// An IP protocol number, which may be written as its name.
    Protocol,
    /// True or false.
    Boolean,
    /// A calendar day.
    Date,
    /// A time of day, to the nanosecond.
    Time,
    /// An instant, to the nanosecond.
    Timestamp,
    /// An IPv4 or IPv6 address.
    Address,
    /// A network, with its prefix length for IPv4 and for IPv6.
    Prefix(u8, u8),
    /// Text, compared byte for byte.
    Text,
    /// A UUID, or any other 16 bytes.
    Uuid,
    /// A float of 64 bits.
    Double,
    /// A float of 32 bits.
    Single,
}

impl ColumnType {
    /// The digits after the point, for the types that take part in arithmetic.
    pub(crate) fn scale(self) -> Option<u8> {
        match self {
            Self::Integer | Self::Protocol => Some(0),
            Self::Decimal(scale) => Some(scale),
            _ => None,
        }
    }

    pub(crate) fn with_scale(scale: u8) -> Self {
        if scale == 0 { Self::Integer } else { Self::Decimal(scale) }
    }

    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::Double | Self::Single)
    }

    pub(crate) fn is_address(self) -> bool {
        matches!(self, Self::Address | Self::Prefix(..))
    }

    /// Whether its values are 128 bits without a sign.
    pub(crate) fn holds_bits(self) -> bool {
        self.is_address() || self == Self::Uuid
    }

    /// Whether a column of one type can stand in for the other as it is.
    pub(crate) fn stored_like(self, other: Self) -> bool {
        self == other
            || (self.is_address() && other.is_address())
            || (self.scale().is_some() && self.scale() == other.scale())
    }
}

/// Part of a query's identity, from which its secrets derive: these spellings never change.
impl fmt::Display for ColumnType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Integer => f.write_str("integer"),
            Self::Decimal(scale) => write!(f, "decimal(38, {scale})"),
            Self::Protocol => f.write_str("protocol"),
            Self::Boolean => f.write_str("boolean"),
            Self::Date => f.write_str("date"),
            Self::Time => f.write_str("time"),
            Self::Timestamp => f.write_str("timestamp"),
            Self::Address => f.write_str("address"),
            Self::Prefix(v4, v6) => write!(f, "prefix({v4}, {v6})"),
            Self::Text => f.write_str("text"),
            Self::Uuid => f.write_str("uuid"),
            Self::Double => f.write_str("double"),
            Self::Single => f.write_str("real"),
        }
    }
}
