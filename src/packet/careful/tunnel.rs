//! The packet inside a tunnel. Nothing here runs unless a query names one of its columns.

use super::ip::{Packet, UDP};
use super::link::{self, Link};
use crate::packet::bytes::{be16, word};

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

/// What a tunnel's own headers say.
struct Header {
    kind: &'static str,
    id: Option<u32>,
    /// The Ethernet type of what it carries.
    carried: u16,
    /// The bytes before that begins.
    length: usize,
}

fn gre(bytes: &[u8]) -> Option<Header> {
    const CHECKSUM: u16 = 0x8000;
    const KEY: u16 = 0x2000;
    const SEQUENCE: u16 = 0x1000;
    const ROUTING_OR_VERSION: u16 = 0x4007;
    let flags = be16(bytes, 0).filter(|flags| flags & ROUTING_OR_VERSION == 0)?;
    let after = |fields: u16| 4 + 4 * (flags & fields).count_ones() as usize;
    let at = after(CHECKSUM | KEY | SEQUENCE);
    let session = be16(bytes, at + 2).map(|bits| u32::from(bits & 0x3ff));
    let erspan = |id, carried, length| Header { kind: "erspan", id, carried, length };
    Some(match be16(bytes, 2)? {
        // ERSPAN's first type has no header, and is known by having no sequence number.
        0x88be if flags & SEQUENCE == 0 => erspan(None, ETHERNET, at),
        0x88be => erspan(session, ETHERNET, at + 8),
        0x22eb => {
            let last = be16(bytes, at + 10)?;
            let carried = if last >> 10 & 31 == 2 { IP } else { ETHERNET };
            erspan(session, carried, at + 12 + 8 * usize::from(last & 1))
        }
        carried => {
            let id = if flags & KEY == 0 { None } else { word(bytes, after(CHECKSUM), true) };
            Header { kind: "gre", id, carried, length: at }
        }
    })
}

/// `bytes` begin with the UDP header.
fn gtp(bytes: &[u8]) -> Option<Header> {
    const USER_DATA: u8 = 255;
    let &[flags @ 0x30..=0x3f, USER_DATA, ..] = bytes.get(8..)? else { return None };
    let mut at = if flags & 7 == 0 { 16 } else { 20 };
    // Each extension header ends with the type of the next.
    while flags & 4 != 0 && *bytes.get(at - 1)? != 0 {
        at += 4 * usize::from(*bytes.get(at).filter(|&&length| length != 0)?);
    }
    Some(Header { kind: "gtp-u", id: word(bytes, 12, true), carried: IP, length: at })
}

fn header(outer: &Packet, bytes: &[u8]) -> Option<Header> {
    let network = word(bytes, 12, true).map(|bits| bits >> 8);
    let vxlan = |carried| Some(Header { kind: "vxlan", id: network, carried, length: 16 });
    match (outer.protocol, outer.source_port, outer.destination_port) {
        (4 | 41, ..) => Some(Header { kind: "ipip", id: None, carried: IP, length: 0 }),
        (47, ..) => gre(bytes),
        // Linux's own port for VXLAN is older than the standard's.
        (UDP, _, 4789 | 8472) => vxlan(ETHERNET),
        // VXLAN's generic extension names what it carries.
        (UDP, _, 4790) => match bytes.get(11)? {
            1 | 2 => vxlan(IP),
            3 => vxlan(ETHERNET),
            _ => None,
        },
        (UDP, _, 6081) => {
            let options = bytes.get(8).filter(|&&first| first >> 6 == 0)?;
            let length = 16 + 4 * usize::from(*options);
            Some(Header { kind: "geneve", id: network, carried: be16(bytes, 10)?, length })
        }
        (UDP, 2152, _) | (UDP, _, 2152) => gtp(bytes),
        _ => None,
    }
}

/// `None` unless `outer`, a packet of `frame`, carries a whole IP header in a known tunnel.
pub(crate) fn innermost(mut frame: &[u8], mut outer: Packet) -> Option<Tunnelled> {
    let open_next = || {
        let start = outer.payload_start as usize;
        let end = outer.payload_end as usize;
        let payload = frame.get(start..end.min(frame.len()))?;
        let Header { kind, id, carried, length } = header(&outer, payload)?;
        frame = payload.get(length..)?;
        let on_wire = (end - start - length) as u32;
        outer = match carried {
            ETHERNET => Link::Ethernet.parse(frame, on_wire)?,
            _ => link::parse_behind(carried, frame, on_wire)?,
        };
        Some(Tunnelled { kind, id, packet: outer })
    };
    std::iter::from_fn(open_next).take(DEEPEST).last()
}
