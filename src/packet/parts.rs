//! The columns of a capture, and the planes that they are decoded into.

use crate::column::{ColumnType, Field, Offer, same_name};
use crate::error::{Error, Result, quoted};

// The planes of one IP packet. An address has four, as a column holds it.
pub(super) const SOURCE: usize = 0;
pub(super) const DESTINATION: usize = 4;
pub(super) const PROTOCOL: usize = 8;
pub(super) const SOURCE_PORT: usize = 9;
pub(super) const DESTINATION_PORT: usize = 10;
pub(super) const TCP_FLAGS: usize = 11;
pub(super) const IP_LENGTH: usize = 12;
pub(super) const VERSION: usize = 13;
pub(super) const VLAN: usize = 14;
pub(super) const FRAME_LENGTH: usize = 15;
/// The planes of the packet in a tunnel begin here. They are zero in a row that has none.
pub(super) const INNER: usize = 16;
/// A position in [`TUNNELS`], from 1.
pub(super) const TUNNEL: usize = 31;
pub(super) const TUNNEL_ID: usize = 32;
pub(super) const HAS_TUNNEL_ID: usize = 33;
/// The planes of the further columns begin here. They are filled only if one is requested, and have [`ABSENT`] for
/// NULL.
pub(super) const FURTHER: usize = 34;
pub(super) const ICMP_TYPE: usize = 34;
pub(super) const ICMP_CODE: usize = 35;
pub(super) const DSCP: usize = 36;
pub(super) const TTL: usize = 37;
pub(super) const IS_FRAGMENT: usize = 38;
pub(super) const FRAGMENT_OFFSET: usize = 39;
pub(super) const FRAGMENT_FLAGS: usize = 40;
pub(super) const MPLS_LABEL: usize = 41;
pub(super) const INTERFACE: usize = 42;
// A MAC address has a plane for its first two bytes, and one for the other four.
pub(super) const SOURCE_MAC: usize = 43;
pub(super) const DESTINATION_MAC: usize = 45;
pub(super) const PLANES: usize = 47;
pub(super) const ABSENT: u32 = u32::MAX;
/// The time has no plane, and is kept apart in 64 bits.
pub(super) const TIME: usize = PLANES;
/// The bytes of [`UDP_PAYLOAD`] are kept apart, and the planes of a tunnel's identifier hold their start and length.
pub(super) const PAYLOAD: usize = TIME + 1;
/// A column for the reader of flow exports alone. It is empty but for UDP, and cannot go with a tunnel's columns.
pub(crate) const UDP_PAYLOAD: &str = "\0udp";

pub(super) const TUNNELS: [&str; 6] = ["vxlan", "geneve", "gtp-u", "gre", "erspan", "ipip"];

/// Each column's name, its first plane and its type.
const COLUMNS: [(&str, usize, ColumnType); 22] = [
    ("ts", TIME, ColumnType::Timestamp),
    ("src_ip", SOURCE, ColumnType::Address),
    ("dst_ip", DESTINATION, ColumnType::Address),
    ("proto", PROTOCOL, ColumnType::Protocol),
    ("src_port", SOURCE_PORT, ColumnType::Integer),
    ("dst_port", DESTINATION_PORT, ColumnType::Integer),
    ("ip_len", IP_LENGTH, ColumnType::Integer),
    ("frame_len", FRAME_LENGTH, ColumnType::Integer),
    ("ip_version", VERSION, ColumnType::Integer),
    ("tcp_flags", TCP_FLAGS, ColumnType::Integer),
    ("vlan", VLAN, ColumnType::Integer),
    ("tunnel", TUNNEL, ColumnType::Text),
    ("tunnel_id", TUNNEL_ID, ColumnType::Integer),
    ("inner_src_ip", INNER + SOURCE, ColumnType::Address),
    ("inner_dst_ip", INNER + DESTINATION, ColumnType::Address),
    ("inner_proto", INNER + PROTOCOL, ColumnType::Protocol),
    ("inner_src_port", INNER + SOURCE_PORT, ColumnType::Integer),
    ("inner_dst_port", INNER + DESTINATION_PORT, ColumnType::Integer),
    ("inner_ip_len", INNER + IP_LENGTH, ColumnType::Integer),
    ("inner_ip_version", INNER + VERSION, ColumnType::Integer),
    ("inner_tcp_flags", INNER + TCP_FLAGS, ColumnType::Integer),
    ("inner_vlan", INNER + VLAN, ColumnType::Integer),
];

/// The columns that a capture has only where they are named. Some go by the name of their element in IPFIX too.
const FURTHER_COLUMNS: [(&str, usize, ColumnType); 18] = [
    ("icmp_type", ICMP_TYPE, ColumnType::Integer),
    ("icmp_code", ICMP_CODE, ColumnType::Integer),
    ("dscp", DSCP, ColumnType::Integer),
    ("ttl", TTL, ColumnType::Integer),
    ("is_fragment", IS_FRAGMENT, ColumnType::Boolean),
    ("fragment_offset", FRAGMENT_OFFSET, ColumnType::Integer),
    ("fragment_flags", FRAGMENT_FLAGS, ColumnType::Integer),
    ("src_mac", SOURCE_MAC, ColumnType::Text),
    ("dst_mac", DESTINATION_MAC, ColumnType::Text),
    ("mpls_label", MPLS_LABEL, ColumnType::Integer),
    ("in_if", INTERFACE, ColumnType::Integer),
    ("ipDiffServCodePoint", DSCP, ColumnType::Integer),
    ("ipTTL", TTL, ColumnType::Integer),
    ("fragmentOffset", FRAGMENT_OFFSET, ColumnType::Integer),
    ("fragmentFlags", FRAGMENT_FLAGS, ColumnType::Integer),
    ("sourceMacAddress", SOURCE_MAC, ColumnType::Text),
    ("destinationMacAddress", DESTINATION_MAC, ColumnType::Text),
    ("ingressInterface", INTERFACE, ColumnType::Integer),
];

fn field_of(&(name, _, kind): &(&str, usize, ColumnType)) -> Field {
    Field::new(name, Offer::Fixed(kind))
}

/// The columns of a capture, without the further ones.
pub(crate) fn fields() -> Vec<Field> {
    COLUMNS.iter().map(field_of).collect()
}

/// Every column that can be requested.
pub(crate) fn all_fields() -> Vec<Field> {
    COLUMNS.iter().chain(&FURTHER_COLUMNS).map(field_of).collect()
}

pub(crate) fn further_field(name: &str) -> Option<Field> {
    FURTHER_COLUMNS.iter().find(|(known, ..)| same_name(known, name)).map(field_of)
}

/// A column's first plane and its type.
pub(super) fn find_column(name: &str) -> Option<(usize, ColumnType)> {
    let &(_, plane, kind) = COLUMNS.iter().chain(&FURTHER_COLUMNS).find(|(known, ..)| same_name(known, name))?;
    Some((plane, kind))
}

/// A copy must not lack a column because its name in `--columns` was misspelt.
pub(crate) fn require_columns(named: &[String]) -> Result<()> {
    let Some(name) = named.iter().find(|name| find_column(name).is_none()) else { return Ok(()) };
    Err(Error::usage(format!("--columns names {}, which is no column of packets; see docs/packets.md", quoted(name))))
}

/// Gives what `compile` makes of the columns, with any further ones that it cannot do without. So a query in which such
/// a name is an alias, or a column of another table, keeps that meaning.
pub(crate) fn fit<T>(compile: impl Fn(&[Field]) -> Result<T>) -> Result<T> {
    let mut fields = fields();
    loop {
        let error = match compile(&fields) {
            Ok(compiled) => return Ok(compiled),
            Err(error) => error,
        };
        match error.missing.as_deref().and_then(further_field) {
            Some(field) if fields.iter().all(|known| known.name != field.name) => fields.push(field),
            _ => return Err(error),
        }
    }
}

/// Whether it names a column that needs tunnels opened.
pub(crate) fn is_inner(name: &str) -> bool {
    find_column(name).is_some_and(|(plane, _)| (INNER..FURTHER).contains(&plane))
}
