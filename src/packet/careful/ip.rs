//! An IP header and the ports behind it.

use crate::column::IPV4_MAPPED;
use crate::packet::bytes::{be16, word};

pub(crate) const ICMP: u8 = 1;
pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const ICMP_V6: u8 = 58;
pub(crate) const SCTP: u8 = 132;

// The parts of `Packet::fragment`.
pub(crate) const MORE_FRAGMENTS: u16 = 0x2000;
pub(crate) const FRAGMENT_OFFSET_BITS: u16 = 0x1fff;

// What may follow an IPv6 header, beside the protocols above.
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const NOTHING: u8 = 59;
const DESTINATION: u8 = 60;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Packet {
    pub source: u128,
    pub destination: u128,
    pub length: u32,
    pub version: u8,
    pub protocol: u8,
    pub source_port: u16,
    pub destination_port: u16,
    pub tcp_flags: u8,
    pub vlan: u16,
    /// The top MPLS label.
    pub label: Option<u32>,
    pub traffic_class: u8,
    pub ttl: u8,
    /// The flags and the offset, as IPv4 has them.
    pub fragment: u16,
    /// The type and the code.
    pub icmp: Option<[u8; 2]>,
    /// Where in the frame its payload starts.
    pub payload_start: u32,
    /// Where in the frame its payload ends on the wire, which may be past what was captured.
    pub payload_end: u32,
}

impl Packet {
    /// `on_wire` is the length of the frame from `at` on, captured or not.
    pub fn parse(frame: &[u8], at: usize, on_wire: u32) -> Option<Self> {
        let bytes = frame.get(at..)?;
        let (mut packet, payload) = match bytes.first()? >> 4 {
            4 => Self::version4(bytes, on_wire)?,
            6 => Self::version6(bytes, on_wire)?,
            _ => return None,
        };
        if matches!(packet.protocol, TCP | UDP | SCTP)
            && let Some(source) = be16(payload, 0)
            && let Some(destination) = be16(payload, 2)
        {
            packet.source_port = source;
            packet.destination_port = destination;
            if packet.protocol == TCP {
                packet.tcp_flags = payload.get(13).copied().unwrap_or(0);
            }
        }
        if matches!(packet.protocol, ICMP | ICMP_V6) {
            packet.icmp = payload.first_chunk().copied();
        }
        let end = at.saturating_add(packet.length as usize);
        packet.payload_start = (end.min(frame.len()) - payload.len()) as u32;
        packet.payload_end = end.try_into().unwrap_or(u32::MAX);
        Some(packet)
    }

    /// The payload is empty for a later fragment, and never reaches into the frame's padding.
    fn version4(bytes: &[u8], on_wire: u32) -> Option<(Self, &[u8])> {
        let header: &[u8; 20] = bytes.first_chunk()?;
        let header_length = usize::from(header[0] & 15) * 4;
        // A card that segments packets itself may leave the length at zero.
        let length = match be16(header, 2)? {
            0 => on_wire,
            length => length.into(),
        };
        if header_length < 20 || (length as usize) < header_length {
            return None;
        }
        let address = |at| word(header, at, true).map(|address| IPV4_MAPPED | u128::from(address));
        let packet = Self {
            source: address(12)?,
            destination: address(16)?,
            length,
            version: 4,
            protocol: header[9],
            traffic_class: header[1],
            ttl: header[8],
            fragment: be16(header, 6)?,
            ..Self::default()
        };
        let is_later_fragment = packet.fragment & FRAGMENT_OFFSET_BITS != 0;
        let payload = if is_later_fragment { None } else { bytes.get(header_length..bytes.len().min(length as usize)) };
        Some((packet, payload.unwrap_or_default()))
    }

    fn version6(bytes: &[u8], on_wire: u32) -> Option<(Self, &[u8])> {
        let header: &[u8; 40] = bytes.first_chunk()?;
        let mut protocol = header[6];
        let length = match be16(header, 4)? {
            0 if protocol != NOTHING => on_wire.max(40),
            payload => u32::from(payload) + 40,
        };
        let mut payload = &bytes[40..bytes.len().min(length as usize)];
        let mut fragment = 0;
        while matches!(protocol, HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION)
            && let &[next, units, ..] = payload
        {
            if protocol == FRAGMENT
                && let Some(bits) = be16(payload, 2)
            {
                fragment = bits >> 3 | if bits & 1 == 1 { MORE_FRAGMENTS } else { 0 };
            }
            let size = match protocol {
                FRAGMENT if be16(payload, 2).is_none_or(|offset| offset >> 3 != 0) => payload.len(),
                FRAGMENT => 8,
                _ => 8 + 8 * usize::from(units),
            };
            protocol = next;
            payload = payload.get(size..).unwrap_or_default();
        }
        let address = |at: usize| header[at..].first_chunk().map(|&bytes| u128::from_be_bytes(bytes));
        let packet = Self {
            source: address(8)?,
            destination: address(24)?,
            length,
            version: 6,
            protocol,
            traffic_class: (be16(header, 0)? >> 4) as u8,
            ttl: header[7],
            fragment,
            ..Self::default()
        };
        Some((packet, payload))
    }
}
