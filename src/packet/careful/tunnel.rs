//! The packet inside a tunnel. Nothing here runs unless a query names one of its columns.

use super::bytes::{be16, word};
use super::ip::{Packet, UDP};
use super::{Link, link};

/// Of tunnels in tunnels, the innermost counts, down to this depth.
const DEEPEST: usize = 8;

const ETHERNET: u16 = 0x6558;
/// Stands for either version, which the header itself tells.
const IP: u16 = 0x0800;

#[derive(Clone, Copy)]
pub(crate) struct Tunnelled {
    pub kind: &'static str,
    pub id: Option<u32>,
    pub packet: Packet,
}

/// A tunnel's name and identifier, the Ethernet type of what it carries, and where that begins.
struct Header(&'static str, Option<u32>, u16, usize);

fn gre(bytes: &[u8]) -> Option<Header> {
    const CHECKSUM: u16 = 0x8000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ROUTING_OR_VERSION: u16 = 0x4007;
    let flags = be16(bytes, 0).filter(|flags| flags & ROUTING_OR_VERSION == 0)?;
    let after = |fields: u16| 4 + 4 * (flags & fields).count_ones() as usize;
    let at = after(CHECKSUM | KEY | SEQUENCE);
    let session = be16(bytes, at + 2).map(|bits| u32::from(bits & 0x3ff));
    Some(match be16(bytes, 2)? {
        // ERSPAN's first type has no header, and is known by having no sequence number.
        0x88be if flags & SEQUENCE == 0 => Header("erspan", None, ETHERNET, at),
        0x88be => Header("erspan", session, ETHERNET, at + 8),
        0x22eb => {
            let last = be16(bytes, at + 10)?;
            let carried = if last >> 10 & 31 == 2 { IP } else { ETHERNET };
            Header("erspan", session, carried, at + 12 + 8 * usize::from(last & 1))
        }
        carried => Header("gre", word(bytes, after(CHECKSUM), true).filter(|_| flags & KEY != 0), carried, at),
    })
}

/// From the UDP header on.
fn gtp(bytes: &[u8]) -> Option<Header> {
    const USER_DATA: u8 = 255;
    let &[flags @ 0x30..=0x3f, USER_DATA, ..] = bytes.get(8..)? else { return None };
    let mut at = if flags & 7 == 0 { 16 } else { 20 };
    // Each extension header ends with the type of the next.
    while flags & 4 != 0 && *bytes.get(at - 1)? != 0 {
        at += 4 * usize::from(*bytes.get(at).filter(|&&length| length != 0)?);
    }
    Some(Header("gtp-u", word(bytes, 12, true), IP, at))
}

fn header(outer: &Packet, bytes: &[u8]) -> Option<Header> {
    let network = word(bytes, 12, true).map(|bits| bits >> 8);
    match (outer.protocol, outer.source_port, outer.destination_port) {
        (4 | 41, ..) => Some(Header("ipip", None, IP, 0)),
        (47, ..) => gre(bytes),
        // Linux's own port for VXLAN is older than the standard's.
        (UDP, _, 4789 | 8472) => Some(Header("vxlan", network, ETHERNET, 16)),
        (UDP, _, 4790) => match bytes.get(11)? {
            1 | 2 => Some(Header("vxlan", network, IP, 16)),
            3 => Some(Header("vxlan", network, ETHERNET, 16)),
            _ => None,
        },
        (UDP, _, 6081) => {
            let options = bytes.get(8).filter(|&&first| first >> 6 == 0)?;
            Some(Header("geneve", network, be16(bytes, 10)?, 16 + 4 * usize::from(*options)))
        }
        (UDP, 2152, _) | (UDP, _, 2152) => gtp(bytes),
        _ => None,
    }
}

/// `None` unless `outer`, a packet of `frame`, carries a whole IP header in a known tunnel.
pub(crate) fn innermost(mut frame: &[u8], mut outer: Packet) -> Option<Tunnelled> {
    let next = || {
        let (start, end) = (outer.payload.0 as usize, outer.payload.1 as usize);
        let payload = frame.get(start..end.min(frame.len()))?;
        let Header(kind, id, carried, at) = header(&outer, payload)?;
        frame = payload.get(at..)?;
        let on_wire = (end - start - at) as u32;
        outer = match carried {
            ETHERNET => Link::Ethernet.parse(frame, on_wire),
            _ => link::parse_behind(carried, frame, on_wire),
        }?;
        Some(Tunnelled { kind, id, packet: outer })
    };
    std::iter::from_fn(next).take(DEEPEST).last()
}
