//! From the start of a frame to its outermost IP header.

use super::ip::Packet;
use super::wireless::{Payload, Radio};
use crate::packet::bytes::{be16, word};

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const MPLS: u16 = 0x8847;
const TRILL: u16 = 0x22f3;
const FABRIC_PATH: u16 = 0x8903;
const NSH: u16 = 0x894f;
const ARISTA: u16 = 0xd28b;
const MACSEC: u16 = 0x88e5;
const BACKBONE_BRIDGE: u16 = 0x88e7;
const CISCO_METADATA: u16 = 0x8909;
const VN_TAG: u16 = 0x8926;
const HSR: u16 = 0x892f;
const E_TAG: u16 = 0x893f;
const R_TAG: u16 = 0xf1c1;
/// Smaller values in Ethernet's type field are lengths, with LLC behind them.
const FIRST_ETHERTYPE: u16 = 0x0600;

/// A pseudowire does not say what it carries, so each is tried two ways; this bounds the tries.
const DEEPEST_PSEUDOWIRE: u8 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Ethernet,
    Raw,
    Loopback,
    Cooked,
    Cooked2,
    CiscoHdlc,
    /// No header at all, but the frame is known to have this Ethernet type.
    Behind(u16),
    /// PPP, behind so many bytes.
    Ppp(u8),
    FrameRelay,
    Nflog,
    Wireless(Radio),
}

impl Link {
    /// From a `LINKTYPE_` number. The error names the type and the remedy.
    pub fn from_code(code: u16) -> Result<Self, String> {
        let name = match code {
            1 => return Ok(Self::Ethernet),
            12 | 14 | 101 | 228 | 229 => return Ok(Self::Raw),
            0 | 108 => return Ok(Self::Loopback),
            113 => return Ok(Self::Cooked),
            276 => return Ok(Self::Cooked2),
            104 | 112 => return Ok(Self::CiscoHdlc),
            9 | 50 => return Ok(Self::Ppp(0)),
            204 => return Ok(Self::Ppp(1)),
            51 => return Ok(Self::Ppp(6)),
            107 => return Ok(Self::FrameRelay),
            239 => return Ok(Self::Nflog),
            105 => return Ok(Self::Wireless(Radio::None)),
            127 => return Ok(Self::Wireless(Radio::Radiotap)),
            192 => return Ok(Self::Wireless(Radio::Ppi)),
            6 => " (Token Ring)",
            10 => " (FDDI)",
            117 => " (pflog)",
            187 | 201 | 251 => " (Bluetooth)",
            189 | 220 | 249 => " (USB)",
            197 => " (ERF)",
            227 => " (SocketCAN)",
            253 => " (netlink)",
            _ => "",
        };
        Err(format!(
            "link type {code}{name} is not supported; capture as Ethernet, raw IP or Linux cooked, \
             or see docs/inputs.md for the others"
        ))
    }

    /// `None` for a frame without a whole IP header.
    pub(crate) fn parse(self, frame: &[u8], wire_length: u32) -> Option<Packet> {
        let walk = Walk { frame, wire_length, vlan: None, label: None, depth: 0 };
        match self {
            Self::Ethernet => walk.ethernet(0),
            // Some systems label a dial-up link so, and leave PPP's address and control bytes on it.
            Self::Raw | Self::Loopback if frame.starts_with(&[0xff, 3]) => walk.ppp(2),
            Self::Raw => walk.ip(0),
            // The family is in the byte order of the machine that captured.
            Self::Loopback => match frame.first_chunk()? {
                [2 | 10 | 23 | 24 | 28 | 30, 0, 0, 0] | [0, 0, 0, 2 | 10 | 23 | 24 | 28 | 30] => walk.ip(4),
                // A few systems put an Ethernet type there, some behind two bytes of their own.
                &([low, high @ 6..=255, 0, 0] | [_, _, high @ 6..=255, low]) => {
                    walk.ethertype(u16::from_be_bytes([high, low]), 4)
                }
                _ => None,
            },
            Self::Ppp(skipped) => match frame.get(skipped.into()..)? {
                [0xff, 3, ..] => walk.ppp(usize::from(skipped) + 2),
                [0x0f | 0x8f, 0, ..] => Self::CiscoHdlc.parse(frame, wire_length),
                _ => walk.ppp(skipped.into()),
            },
            Self::Behind(kind) => parse_behind(kind, frame, wire_length),
            Self::FrameRelay => walk.frame_relay(),
            Self::Nflog => walk.nflog(),
            Self::Wireless(radio) => match radio.payload(frame)? {
                Payload::Llc { at } => walk.ethertype(0, at),
                Payload::Link { code, at } => match Self::from_code(code) {
                    Ok(link) if link != self => link.parse_from(at, frame, wire_length),
                    _ => None,
                },
            },
            Self::Cooked => walk.cooked(be16(frame, 14)?, 16),
            Self::Cooked2 => walk.cooked(be16(frame, 0)?, 20),
            Self::CiscoHdlc => walk.behind_type(be16(frame, 2)?, 4),
        }
    }

    /// For a frame of this link that lies at `at` in another.
    fn parse_from(self, at: usize, frame: &[u8], wire_length: u32) -> Option<Packet> {
        let mut packet = self.parse(frame.get(at..)?, wire_length.saturating_sub(at as u32))?;
        packet.payload_start += at as u32;
        packet.payload_end = packet.payload_end.saturating_add(at as u32);
        Some(packet)
    }

    /// Linux's cooked headers have the sender's address behind its length.
    pub(crate) fn source_mac(self, frame: &[u8]) -> Option<[u8; 6]> {
        let at = match self {
            Self::Ethernet => 6,
            Self::Cooked if be16(frame, 4)? == 6 => 6,
            Self::Cooked2 if *frame.get(11)? == 6 => 12,
            _ => return None,
        };
        frame.get(at..)?.first_chunk().copied()
    }

    pub(crate) fn destination_mac(self, frame: &[u8]) -> Option<[u8; 6]> {
        if self == Self::Ethernet { frame.first_chunk().copied() } else { None }
    }

    /// The kernel's number for the interface, where the link's header has it.
    pub(crate) fn interface(self, frame: &[u8]) -> Option<u32> {
        if self == Self::Cooked2 { word(frame, 4, true) } else { None }
    }
}

/// Parses what follows an Ethernet type in a tunnel's header.
pub(super) fn parse_behind(ethertype: u16, frame: &[u8], wire_length: u32) -> Option<Packet> {
    Walk { frame, wire_length, vlan: None, label: None, depth: 0 }.behind_type(ethertype, 0)
}

/// A way through a frame's headers. Each method is named for the header that it expects at `at`.
#[derive(Clone, Copy)]
struct Walk<'a> {
    frame: &'a [u8],
    wire_length: u32,
    /// The first tag's identifier.
    vlan: Option<u16>,
    /// The first MPLS label.
    label: Option<u32>,
    /// How many pseudowires have been entered.
    depth: u8,
}

impl Walk<'_> {
    fn ip(self, at: usize) -> Option<Packet> {
        let packet = Packet::parse(self.frame, at, self.wire_length.saturating_sub(at as u32))?;
        Some(Packet { vlan: self.vlan.unwrap_or(0), label: self.label, ..packet })
    }

    fn ethernet(self, at: usize) -> Option<Packet> {
        self.ethertype(be16(self.frame, at + 12)?, at + 14)
    }

    fn cooked(self, protocol: u16, at: usize) -> Option<Packet> {
        const ETHERNET: u16 = 3;
        const LLC: u16 = 4;
        match protocol {
            ETHERNET => self.ethernet(at),
            LLC | FIRST_ETHERTYPE.. => self.ethertype(protocol, at),
            _ => None,
        }
    }

    /// For a field that must hold an Ethernet type, and cannot hold a length.
    fn behind_type(self, kind: u16, at: usize) -> Option<Packet> {
        if kind < FIRST_ETHERTYPE { None } else { self.ethertype(kind, at) }
    }

    /// Passes over tags, from what has the type `kind` and begins at `at`.
    fn ethertype(mut self, mut kind: u16, mut at: usize) -> Option<Packet> {
        loop {
            // The bytes from here to the next type field.
            let skipped = match kind {
                IPV4 => return self.ip(at),
                IPV6 => return self.ip(at).filter(|packet| packet.version == 6),
                MPLS | 0x8848 => return self.mpls(at),
                0x8864 => return self.ppp(at + 6),
                0x8100 | 0x88a8 | 0x9100 | 0x9200 => {
                    self.vlan = self.vlan.or(Some(be16(self.frame, at)? & 0xfff));
                    2
                }
                VN_TAG | HSR | R_TAG => 4,
                E_TAG | CISCO_METADATA => 6,
                BACKBONE_BRIDGE => 16,
                FABRIC_PATH => 14,
                NSH => return self.service_header(at),
                // A timestamp of 64 or 48 bits, by the version.
                ARISTA => match self.frame.get(at..)? {
                    [0, 1, _, 0x10 | 0x11, ..] => 12,
                    [0, 1, _, 0x20 | 0x21, ..] => 10,
                    _ => return None,
                },
                // Its options come in words, and a whole Ethernet frame follows.
                TRILL => 18 + 4 * usize::from(be16(self.frame, at)? >> 6 & 31),
                // Only signed traffic can be read, with or without the name of its channel.
                MACSEC => match self.frame.get(at)? & 0xac {
                    0 => 6,
                    0x20 => 14,
                    _ => return None,
                },
                ..FIRST_ETHERTYPE => match self.frame.get(at..)? {
                    [0xaa, 0xaa, 3, 0, 0, 0 | 0xf8, ..] => 6,
                    [6, 6, 3, ..] => return self.ip(at + 3),
                    _ => return None,
                },
                _ => return None,
            };
            kind = be16(self.frame, at + skipped)?;
            at += skipped + 2;
        }
    }

    fn service_header(mut self, at: usize) -> Option<Packet> {
        self.depth += 1;
        let words = self.frame.get(at + 1)? & 63;
        if self.depth > DEEPEST_PSEUDOWIRE || words < 2 {
            return None;
        }
        let inner = at + 4 * usize::from(words);
        match self.frame.get(at + 3)? {
            1 | 2 => self.ip(inner),
            3 => self.ethernet(inner),
            4 => self.service_header(inner),
            5 => self.mpls(inner),
            _ => None,
        }
    }

    /// RFC 2427's encapsulation, or Cisco's with an Ethernet type.
    fn frame_relay(self) -> Option<Packet> {
        // The lowest bit ends the address.
        let at = self.frame.iter().take(4).position(|byte| byte & 1 == 1)? + 1;
        let at = match self.frame.get(at..)? {
            [3, 0, ..] => at + 2,
            [3, ..] => at + 1,
            _ => return self.behind_type(be16(self.frame, at)?, at + 2),
        };
        match self.frame.get(at..)? {
            [0xcc | 0x8e, ..] => self.ip(at + 1),
            [0xcf, ..] => self.ppp(at + 1),
            [0x80, 0, 0, 0, ..] => self.ethertype(be16(self.frame, at + 4)?, at + 6),
            [0x80, 0, 0x80, 0xc2, 0, 1 | 7, ..] => self.ethernet(at + 6),
            _ => None,
        }
    }

    /// Attributes are in the byte order of the machine that captured, which their small type numbers show.
    fn nflog(self) -> Option<Packet> {
        const PAYLOAD: u16 = 9;
        let mut at = 4;
        loop {
            let &[a, b, c, d] = self.frame.get(at..)?.first_chunk()?;
            let read = if d & 0x3f == 0 { u16::from_le_bytes } else { u16::from_be_bytes };
            let length = usize::from(read([a, b]));
            if length < 4 {
                return None;
            }
            if read([c, d]) & 0x3fff == PAYLOAD {
                // The first byte is the family: IPv4, a bridge or IPv6.
                return if matches!(self.frame[0], 2 | 7 | 10) { self.ip(at + 4) } else { None };
            }
            at += length.next_multiple_of(4);
        }
    }

    fn ppp(self, at: usize) -> Option<Packet> {
        match self.frame.get(at..)? {
            [0, 0x21 | 0x57, ..] => self.ip(at + 2),
            [0x21 | 0x57, ..] => self.ip(at + 1),
            [2, 0x81 | 0x83, ..] => self.mpls(at + 2),
            _ => None,
        }
    }

    fn mpls(mut self, mut at: usize) -> Option<Packet> {
        self.label = self.label.or(Some(word(self.frame, at, true)? >> 12));
        while self.frame.get(at + 2)? & 1 == 0 {
            at += 4;
        }
        at += 4;
        self.depth += 1;
        if self.depth > DEEPEST_PSEUDOWIRE {
            return None;
        }
        let on_wire = self.wire_length.saturating_sub(at as u32);
        match self.frame.get(at)? >> 4 {
            // An Ethernet address can begin like an IP header, but seldom with a length that fits.
            4 | 6 => match self.ip(at) {
                Some(packet) if (packet.length..packet.length + 64).contains(&on_wire) => Some(packet),
                doubtful => self.ethernet(at).or(doubtful),
            },
            0 => self.ethernet(at + 4).or_else(|| self.ethernet(at)),
            1 if matches!(be16(self.frame, at + 2)?, 0x21 | 0x57) => self.ip(at + 4),
            _ => self.ethernet(at),
        }
    }
}
