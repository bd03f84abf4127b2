//! A sampled packet, rewritten as a record of one template, so that it is read as a flow is.
//!
//! sFlow sends such samples, and so do routers that put the start of a frame into NetFlow v9 or IPFIX (RFC 7133).
//! Several parts of a sample may tell the same thing. The first value of each element stands.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::LazyLock;

use super::elements::Element;
use super::elements::iana::*;
use super::template::{Record, Specifier, Template, VARIABLE};
use crate::packet::Link;

const ELEMENTS: [u16; 22] = [
    SAMPLING_INTERVAL,
    INGRESS_INTERFACE,
    EGRESS_INTERFACE,
    PACKETS,
    OCTETS,
    SOURCE_IPV4,
    SOURCE_IPV6,
    DESTINATION_IPV4,
    DESTINATION_IPV6,
    PROTOCOL,
    SOURCE_PORT,
    DESTINATION_PORT,
    TCP_FLAGS,
    IP_VERSION,
    VLAN,
    NEXT_HOP_IPV4,
    NEXT_HOP_IPV6,
    SOURCE_AS,
    DESTINATION_AS,
    SOURCE_MAC,
    DESTINATION_MAC,
    IP_TOTAL_LENGTH,
];

// The elements of an address in IPv4 and in IPv6.
pub(super) const SOURCE: [u16; 2] = [SOURCE_IPV4, SOURCE_IPV6];
pub(super) const DESTINATION: [u16; 2] = [DESTINATION_IPV4, DESTINATION_IPV6];
pub(super) const NEXT_HOP: [u16; 2] = [NEXT_HOP_IPV4, NEXT_HOP_IPV6];

/// Every field is variable, so that what a sample lacks can have no length.
pub(super) static SAMPLE_RECORD: LazyLock<Template> =
    LazyLock::new(|| Template::new(ELEMENTS.map(|number| Specifier::iana(number, VARIABLE)).into(), false));

#[derive(Clone, Copy, Default)]
struct Value {
    length: usize,
    bytes: [u8; 16],
}

impl Value {
    fn as_slice(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

#[derive(Default)]
pub(super) struct Sample {
    /// They are in the order of [`ELEMENTS`].
    values: [Value; ELEMENTS.len()],
}

impl Sample {
    fn get(&self, element: u16) -> Value {
        ELEMENTS.iter().position(|&own| own == element).map_or_else(Value::default, |at| self.values[at])
    }

    pub fn set(&mut self, element: u16, bytes: &[u8]) {
        let Some(at) = ELEMENTS.iter().position(|&own| own == element) else { return };
        let value = &mut self.values[at];
        if value.length == 0 {
            value.length = bytes.len();
            value.bytes[..bytes.len()].copy_from_slice(bytes);
        }
    }

    pub fn set_address(&mut self, [four, six]: [u16; 2], bytes: &[u8]) {
        if self.get(four).length == 0 && self.get(six).length == 0 {
            self.set(if bytes.len() == 4 { four } else { six }, bytes);
        }
    }

    pub fn set_number(&mut self, element: u16, number: impl Into<u64>) {
        self.set(element, &number.into().to_be_bytes());
    }

    pub fn set_vlan(&mut self, vlan: u64) {
        // Zero stands for a VLAN that is unknown.
        if vlan != 0 {
            self.set_number(VLAN, vlan);
        }
    }

    /// Reads the first bytes of a frame that had `on_wire` in all.
    pub fn read_frame(&mut self, link: Link, frame: &[u8], on_wire: u32) {
        if link == Link::Ethernet && frame.len() >= 12 {
            self.set(DESTINATION_MAC, &frame[..6]);
            self.set(SOURCE_MAC, &frame[6..12]);
            if let [0x81, 0, high, low, ..] | [0x88, 0xa8, high, low, ..] = frame[12..] {
                self.set_vlan((u16::from_be_bytes([high, low]) & 0xfff).into());
            }
        }

        let Some(packet) = link.parse(frame, on_wire) else { return };
        for (elements, bits) in [(SOURCE, packet.source), (DESTINATION, packet.destination)] {
            match Ipv6Addr::from(bits).to_canonical() {
                IpAddr::V4(address) => self.set_address(elements, &address.octets()),
                IpAddr::V6(address) => self.set_address(elements, &address.octets()),
            }
        }
        self.set_number(PROTOCOL, packet.protocol);
        self.set_number(SOURCE_PORT, packet.source_port);
        self.set_number(DESTINATION_PORT, packet.destination_port);
        self.set_number(TCP_FLAGS, packet.tcp_flags);
        self.set_number(IP_VERSION, packet.version);
        self.set_number(IP_TOTAL_LENGTH, packet.length);
        self.set_vlan(packet.vlan.into());
    }

    /// Appends a record of [`SAMPLE_RECORD`].
    pub fn write(mut self, records: &mut Vec<u8>) {
        self.set_number(PACKETS, 1_u8);
        // Without a frame's length, the packet's must do.
        let ip_length = self.get(IP_TOTAL_LENGTH);
        self.set(OCTETS, ip_length.as_slice());
        for value in &self.values {
            records.push(value.length as u8);
            records.extend_from_slice(value.as_slice());
        }
    }
}

/// The positions in a template of a sampled frame, and of the fields that describe it.
pub(super) struct FrameFields {
    section: usize,
    link: Link,
    size: Option<usize>,
    kind: Option<usize>,
    offset: Option<usize>,
    /// How much of a section of fixed length is not padding.
    filled: Option<usize>,
}

impl FrameFields {
    pub fn of(template: &Template) -> Option<Self> {
        let at = |number| template.position(Element::iana(number));
        let (section, link) = match at(FRAME_SECTION).or(at(OLD_FRAME_SECTION)) {
            Some(section) => (section, Link::Ethernet),
            None => (at(IP_SECTION)?, Link::Raw),
        };
        Some(Self {
            section,
            link,
            size: at(FRAME_SIZE).or(at(OLD_FRAME_SIZE)),
            kind: at(FRAME_TYPE),
            offset: at(SECTION_OFFSET).or(at(OLD_SECTION_OFFSET)),
            filled: at(SECTION_OCTETS),
        })
    }

    pub fn sample(&self, record: Record) -> Sample {
        const ETHERNET: u64 = 1;
        let mut sample = Sample::default();
        let size = record.number(self.size);
        if let Some(size) = size {
            sample.set_number(OCTETS, size);
        }
        let is_known_link = self.link == Link::Raw || record.number(self.kind).is_none_or(|kind| kind == ETHERNET);
        let is_start = record.number(self.offset).is_none_or(|offset| offset == 0);
        if is_known_link && is_start {
            let section = record.field(self.section);
            let filled = record.number(self.filled).and_then(|length| section.get(..length as usize));
            let frame = filled.unwrap_or(section);
            sample.read_frame(self.link, frame, size.unwrap_or(frame.len() as u64) as u32);
        }
        sample
    }
}
