//! One value as a column holds it.

use std::borrow::Cow;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// `::ffff:0.0.0.0`, the IPv6 prefix under which IPv4 addresses are kept.
pub(crate) const IPV4_MAPPED: u128 = 0xffff << 32;

/// One value as a column holds it. What a number means depends on the column's type.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Cell<'a> {
    Null,
    /// Units of the last decimal digit, days or nanoseconds.
    Number(i128),
    Address(u128),
    Text(Cow<'a, [u8]>),
}

impl Cell<'_> {
    pub fn into_owned(self) -> Cell<'static> {
        match self {
            Self::Null => Cell::Null,
            Self::Number(number) => Cell::Number(number),
            Self::Address(address) => Cell::Address(address),
            Self::Text(text) => Cell::Text(text.into_owned().into()),
        }
    }

    pub fn from_ip(address: IpAddr) -> Self {
        Self::Address(match address {
            IpAddr::V4(v4) => v4.to_ipv6_mapped().into(),
            IpAddr::V6(v6) => v6.into(),
        })
    }
}
