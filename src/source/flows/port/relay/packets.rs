//! A UDP datagram as IP packets, by RFC 768, 791 and 8200.

use std::net::{IpAddr, SocketAddr};

const UDP: u8 = 17;
const IPV6_FRAGMENT: u8 = 44;
const HOP_LIMIT: u8 = 64;
const UDP_HEADER_BYTES: usize = 8;
/// With its headers, a fragment fits the 1,280 bytes that every IPv6 link carries. It is a multiple of 8.
const FRAGMENT_BYTES: usize = 1232;

/// A datagram with its UDP header. Both addresses are of one family.
pub(super) struct Segment {
    source: IpAddr,
    destination: IpAddr,
    bytes: Vec<u8>,
}

/// The place of a fragment in its datagram.
struct Fragment {
    id: u16,
    offset: u16,
    has_more: bool,
}

fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// The sum of big-endian words, with a zero after any odd byte.
fn sum_of_words(bytes: &[u8]) -> u64 {
    bytes.chunks(2).map(|pair| u64::from(u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]))).sum()
}

impl Segment {
    /// `payload` has come in a datagram, so its length fits the header.
    pub fn new(source: SocketAddr, destination: SocketAddr, payload: &[u8]) -> Self {
        let length = (UDP_HEADER_BYTES + payload.len()) as u16;
        let mut bytes = Vec::with_capacity(length.into());
        for word in [source.port(), destination.port(), length, 0] {
            bytes.extend(word.to_be_bytes());
        }
        bytes.extend_from_slice(payload);
        let addresses = sum_of_words(&octets(source.ip())) + sum_of_words(&octets(destination.ip()));
        let sum = addresses + u64::from(UDP) + u64::from(length) + sum_of_words(&bytes);
        // A sum in ones' complement is one modulo 0xffff. The checksum is never 0, which would mean that there is none.
        let checksum = 0xffff - (sum % 0xffff) as u16;
        bytes[6..8].copy_from_slice(&checksum.to_be_bytes());
        Self { source: source.ip(), destination: destination.ip(), bytes }
    }

    /// The kernel fills in the checksum of an IPv4 header, and an identification that is 0.
    fn packet(&self, part: &[u8], fragment: Option<Fragment>) -> Vec<u8> {
        let mut packet = Vec::with_capacity(48 + part.len());
        let mut extension = Vec::new();
        if self.source.is_ipv4() {
            let Fragment { id, offset, has_more } = fragment.unwrap_or(Fragment { id: 0, offset: 0, has_more: false });
            let place = (u16::from(has_more) << 13) | (offset / 8);
            for word in [0x4500, 20 + part.len() as u16, id, place, u16::from_be_bytes([HOP_LIMIT, UDP]), 0] {
                packet.extend(word.to_be_bytes());
            }
        } else {
            if let Some(Fragment { id, offset, has_more }) = fragment {
                extension.extend([UDP, 0]);
                extension.extend((offset | u16::from(has_more)).to_be_bytes());
                extension.extend(u32::from(id).to_be_bytes());
            }
            packet.extend([0x60, 0, 0, 0]);
            packet.extend(((extension.len() + part.len()) as u16).to_be_bytes());
            packet.extend([if extension.is_empty() { UDP } else { IPV6_FRAGMENT }, HOP_LIMIT]);
        }
        packet.extend(octets(self.source));
        packet.extend(octets(self.destination));
        packet.extend(extension);
        packet.extend_from_slice(part);
        packet
    }

    pub fn whole(&self) -> Vec<u8> {
        self.packet(&self.bytes, None)
    }

    /// `id` tells them from the fragments of other datagrams.
    pub fn fragments(&self, id: u16) -> impl Iterator<Item = Vec<u8>> {
        self.bytes.chunks(FRAGMENT_BYTES).enumerate().map(move |(number, part)| {
            let offset = number * FRAGMENT_BYTES;
            let has_more = offset + part.len() < self.bytes.len();
            self.packet(part, Some(Fragment { id, offset: offset as u16, has_more }))
        })
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    #[test]
    fn a_packet_is_what_etherparse_builds() {
        let source: std::net::SocketAddrV6 = "[2001:db8::1]:4000".parse().unwrap();
        let destination: std::net::SocketAddrV6 = "[2001:db8::2]:2055".parse().unwrap();
        // The first two bytes take every value, and so does the checksum.
        for word in 0..=u16::MAX {
            let payload = [word.to_be_bytes()[0], word.to_be_bytes()[1], 7];
            let mut expected = Vec::new();
            PacketBuilder::ipv6(source.ip().octets(), destination.ip().octets(), HOP_LIMIT)
                .udp(source.port(), destination.port())
                .write(&mut expected, &payload)
                .unwrap();
            assert_eq!(Segment::new(source.into(), destination.into(), &payload).whole(), expected);
        }
    }
}
