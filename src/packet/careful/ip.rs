//! An IP header and the ports behind it.

use super::bytes::{be16, word};
use crate::column::IPV4_MAPPED;

pub(crate) const TCP: u8 = 6;
pub(crate) const UDP: u8 = 17;
pub(crate) const SCTP: u8 = 132;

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
    /// Where in the frame its payload starts, and where that ends on the wire.
    pub payload: (u32, u32),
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
        if let (TCP | UDP | SCTP, Some(source), Some(destination)) =
            (packet.protocol, be16(payload, 0), be16(payload, 2))
        {
            (packet.source_port, packet.destination_port) = (source, destination);
            packet.tcp_flags = payload.get(13).copied().filter(|_| packet.protocol == TCP).unwrap_or(0);
        }
        let end = at.saturating_add(packet.length as usize);
        packet.payload = ((end.min(frame.len()) - payload.len()) as u32, end.try_into().unwrap_or(u32::MAX));
        Some(packet)
    }

    /// The payload is empty for a later fragment, and never reaches into the frame's padding.
    fn version4(bytes: &[u8], on_wire: u32) -> Option<(Self, &[u8])> {
        let header: &[u8; 20] = bytes.first_chunk()?;
        let header_length = usize::from(header[0] & 15) * 4;
        let length = Some(be16(header, 2)?.into()).filter(|&length| length != 0).unwrap_or(on_wire);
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
            ..Self::default()
        };
        let payload = bytes
            .get(header_length..bytes.len().min(length as usize))
            .filter(|_| be16(header, 6).is_some_and(|offset| offset & 0x1fff == 0));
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
        while let (HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION, &[next, units, ..]) = (protocol, payload) {
            let size = match protocol {
                FRAGMENT if be16(payload, 2).is_none_or(|offset| offset >> 3 != 0) => payload.len(),
                FRAGMENT => 8,
                _ => 8 + 8 * usize::from(units),
            };
            (protocol, payload) = (next, payload.get(size..).unwrap_or_default());
        }
        let address = |at: usize| header[at..].first_chunk().map(|&bytes| u128::from_be_bytes(bytes));
        Some((
            Self { source: address(8)?, destination: address(24)?, length, version: 6, protocol, ..Self::default() },
            payload,
        ))
    }
}
