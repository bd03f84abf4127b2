//! The columns of a capture, and the planes that they are decoded into.

use crate::column::{ColumnType, Field, Offer, same_name};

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
pub(super) const PLANES: usize = 34;
/// The time has no plane, and is kept apart in 64 bits.
pub(super) const TIME: usize = PLANES;
/// The bytes of [`UDP_PAYLOAD`] are kept apart, and the planes of a tunnel's identifier hold their start and length.
pub(super) const PAYLOAD: usize = TIME + 1;
/// A column for the reader of flow exports alone. It is empty but for UDP, and cannot go with a tunnel's columns.
pub(crate) const UDP_PAYLOAD: &str = "\0udp";

pub(super) const TUNNELS: [&str; 6] = ["vxlan", "geneve", "gtp-u", "gre", "erspan", "ipip"];

/// Each column's name, its first plane and its type.
pub(super) const COLUMNS: [(&str, usize, ColumnType); 22] = [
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

/// The columns of a capture.
pub(crate) fn fields() -> Vec<Field> {
    COLUMNS.iter().map(|&(name, _, kind)| Field::new(name, Offer::Fixed(kind))).collect()
}

/// Whether it names a column that needs tunnels opened.
pub(crate) fn is_inner(name: &str) -> bool {
    COLUMNS.iter().any(|(known, plane, _)| (INNER..PLANES).contains(plane) && same_name(known, name))
}
