//! The tags, labels and tunnels around a generated packet.

use std::str::FromStr;

use crate::error::{Error, Result, choose};

/// What a flow's packets are wrapped in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Wrapping {
    /// One VLAN tag.
    Vlan,
    /// Two VLAN tags.
    QinQ,
    /// Two MPLS labels.
    Mpls,
    /// A VXLAN tunnel.
    Vxlan,
    /// A GTP-U tunnel, with one extension header.
    Gtp,
    /// ERSPAN's second type, in GRE.
    Erspan,
}

impl FromStr for Wrapping {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        use Wrapping::*;
        choose(
            "wrapping",
            name,
            &[("vlan", Vlan), ("qinq", QinQ), ("mpls", Mpls), ("vxlan", Vxlan), ("gtp-u", Gtp), ("erspan", Erspan)],
        )
    }
}

/// What comes before the packets of a generated capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkLayer {
    /// Ethernet.
    #[default]
    Ethernet,
    /// Linux's cooked header, as from the interface `any`.
    Cooked,
    /// Nothing, so that there can be no tags or labels.
    Raw,
}

impl FromStr for LinkLayer {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("link", name, &[("ethernet", Self::Ethernet), ("cooked", Self::Cooked), ("raw", Self::Raw)])
    }
}

impl LinkLayer {
    pub(super) fn code(self) -> u32 {
        match self {
            Self::Ethernet => 1,
            Self::Cooked => 113,
            Self::Raw => 101,
        }
    }

    /// Replaces an Ethernet frame's own header.
    pub(super) fn apply(self, frame: &mut Vec<u8>) {
        match self {
            Self::Ethernet => {}
            Self::Cooked => drop(frame.splice(..ADDRESS_BYTES, [0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0])),
            Self::Raw => drop(frame.drain(..ETHERNET_BYTES)),
        }
    }
}

pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
const GRE: u8 = 47;

/// The two addresses that begin an Ethernet frame, and those with the type after them.
const ADDRESS_BYTES: usize = 12;
pub(super) const ETHERNET_BYTES: usize = 14;

/// An IPv4 header without options, with its checksum.
pub(super) fn ipv4_header(length: usize, protocol: u8, [source, destination]: [u32; 2]) -> Vec<u8> {
    let mut header = [0x4500_0000 | length as u32, 0x4000, 64 << 24 | u32::from(protocol) << 16, source, destination];
    // The checksum is the complement of the sum of all halves of words, with carries added back in.
    let sum: u32 = header.iter().map(|word| (word >> 16) + (word & 0xffff)).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    header[2] |= !(folded + (folded >> 16)) & 0xffff;
    header.map(u32::to_be_bytes).concat()
}

fn bytes_of(words: &[u32]) -> impl Iterator<Item = u8> {
    words.iter().flat_map(|word| word.to_be_bytes())
}

/// Puts tags between an Ethernet frame's addresses and its type.
fn insert_tags(frame: &mut Vec<u8>, tags: &[u32]) {
    frame.splice(ADDRESS_BYTES..ADDRESS_BYTES, bytes_of(tags));
}

/// The headers of a tunnel, which go in an outer IPv4 packet.
struct Tunnel<'t> {
    protocol: u8,
    headers: &'t [u32],
    /// Whether it carries the whole frame, or only the IP packet in it.
    carries_ethernet: bool,
}

impl Tunnel<'_> {
    fn wrap(&self, frame: &mut Vec<u8>, id: u32) {
        let dropped = if self.carries_ethernet { 0 } else { ETHERNET_BYTES };
        let length = 20 + 4 * self.headers.len() + frame.len() - dropped;
        let mut outer = frame[..ADDRESS_BYTES].to_vec();
        outer.extend([0x08, 0x00]);
        outer.extend(ipv4_header(length, self.protocol, [0xc000_0201 + id % 8, 0xc633_6401]));
        outer.extend(bytes_of(self.headers));
        frame.splice(..dropped, outer);
    }
}

impl Wrapping {
    pub(super) fn needs_link(self) -> bool {
        matches!(self, Self::Vlan | Self::QinQ | Self::Mpls)
    }

    /// `frame` is Ethernet, and `flow` chooses the identifiers.
    pub(super) fn apply(self, frame: &mut Vec<u8>, flow: u32) {
        let id = 1 + flow % 1000;
        let length = frame.len() as u32;
        // The two words of a UDP header.
        let ports = |destination: u32| (0xc000 | flow >> 18) << 16 | destination;
        let udp_length = |payload: u32| (8 + payload) << 16;
        match self {
            Self::Vlan => insert_tags(frame, &[0x8100 << 16 | id]),
            Self::QinQ => insert_tags(frame, &[0x88a8 << 16 | id, 0x8100_0007]),
            Self::Mpls => {
                let labels = [(16 + id) << 12 | 64, 99 << 12 | 0x140];
                frame.splice(ADDRESS_BYTES..ETHERNET_BYTES, [0x88, 0x47].into_iter().chain(bytes_of(&labels)));
            }
            Self::Vxlan => {
                let headers = &[ports(4789), udp_length(8 + length), 0x0800_0000, id << 8];
                Tunnel { protocol: UDP, headers, carries_ethernet: true }.wrap(frame, id);
            }
            Self::Gtp => {
                let headers =
                    &[ports(2152), udp_length(2 + length), 0x34ff << 16 | (length - 6), id, 0x85, 0x0110_0100];
                Tunnel { protocol: UDP, headers, carries_ethernet: false }.wrap(frame, id);
            }
            Self::Erspan => {
                let headers = &[0x1000_88be, 0, 0x1000_0000 | id, 0];
                Tunnel { protocol: GRE, headers, carries_ethernet: true }.wrap(frame, id);
            }
        }
    }
}
