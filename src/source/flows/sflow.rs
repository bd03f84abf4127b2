//! sFlow's samples, rewritten as the records of one template, so that they are read as IPFIX is.
//!
//! A sample has a list of records, several of which may tell the same thing. The first value of each element stands.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::LazyLock;

use super::datagram::take_address;
use super::elements::iana::*;
use super::template::{Specifier, Template, VARIABLE, take};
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
const SOURCE: [u16; 2] = [SOURCE_IPV4, SOURCE_IPV6];
const DESTINATION: [u16; 2] = [DESTINATION_IPV4, DESTINATION_IPV6];
const NEXT_HOP: [u16; 2] = [NEXT_HOP_IPV4, NEXT_HOP_IPV6];

// The kinds of samples that are read.
const FLOW_SAMPLE: u64 = 1;
const EXPANDED_FLOW_SAMPLE: u64 = 3;

// The kinds of records that are read.
const SAMPLED_HEADER: u64 = 1;
const SAMPLED_ETHERNET: u64 = 2;
const SAMPLED_IPV4: u64 = 3;
const SAMPLED_IPV6: u64 = 4;
const EXTENDED_SWITCH: u64 = 1001;
const EXTENDED_ROUTER: u64 = 1002;
const EXTENDED_GATEWAY: u64 = 1003;

/// Every field is variable, so that what a sample lacks can have no length.
pub(super) static SFLOW_RECORD: LazyLock<Template> =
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
struct Sample {
    /// They are in the order of [`ELEMENTS`].
    values: [Value; ELEMENTS.len()],
}

fn skip_words(bytes: &mut &[u8], count: usize) -> Option<()> {
    bytes.split_off(..4 * count).map(drop)
}

impl Sample {
    fn get(&self, element: u16) -> Value {
        ELEMENTS.iter().position(|&own| own == element).map_or_else(Value::default, |at| self.values[at])
    }

    fn set(&mut self, element: u16, bytes: &[u8]) {
        let Some(at) = ELEMENTS.iter().position(|&own| own == element) else { return };
        let value = &mut self.values[at];
        if value.length == 0 {
            value.length = bytes.len();
            value.bytes[..bytes.len()].copy_from_slice(bytes);
        }
    }

    fn set_address(&mut self, [four, six]: [u16; 2], bytes: &[u8]) {
        if self.get(four).length == 0 && self.get(six).length == 0 {
            self.set(if bytes.len() == 4 { four } else { six }, bytes);
        }
    }

    fn set_number(&mut self, element: u16, number: impl Into<u64>) {
        self.set(element, &number.into().to_be_bytes());
    }

    fn set_vlan(&mut self, vlan: u64) {
        // Zero stands for a VLAN that is unknown.
        if vlan != 0 {
            self.set_number(VLAN, vlan);
        }
    }

    /// Takes a word off the front for each of the elements.
    fn read_numbers(&mut self, elements: &[u16], bytes: &mut &[u8]) -> Option<()> {
        for &element in elements {
            self.set_number(element, take(bytes, 4)?);
        }
        Some(())
    }

    /// Reads the first bytes of the sampled frame.
    fn read_header(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let protocol = take(bytes, 4)?;
        let on_wire = take(bytes, 4)?;
        let _stripped = take(bytes, 4)?;
        let length = take(bytes, 4)?;
        let frame = bytes.get(..length as usize)?;
        self.set_number(OCTETS, on_wire);

        let link = match protocol {
            1 => Link::Ethernet,
            7 => Link::Ppp(0),
            11 | 12 => Link::Raw,
            13 => Link::Behind(0x8847),
            _ => return Some(()),
        };
        if link == Link::Ethernet && frame.len() >= 12 {
            self.set(DESTINATION_MAC, &frame[..6]);
            self.set(SOURCE_MAC, &frame[6..12]);
            if let [0x81, 0, high, low, ..] | [0x88, 0xa8, high, low, ..] = frame[12..] {
                self.set_vlan((u16::from_be_bytes([high, low]) & 0xfff).into());
            }
        }

        let Some(packet) = link.parse(frame, on_wire as u32) else { return Some(()) };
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
        Some(())
    }

    /// The destination's AS is the last on the path, or the router's own if the path is empty.
    fn read_gateway(&mut self, bytes: &mut &[u8]) -> Option<()> {
        let _next_hop = take_address(bytes)?;
        let mut last = take(bytes, 4)?;
        self.read_numbers(&[SOURCE_AS], bytes)?;
        let _peer_as = take(bytes, 4)?;
        let segments = take(bytes, 4)?;
        for _ in 0..segments {
            let _kind = take(bytes, 4)?;
            for _ in 0..take(bytes, 4)? {
                last = take(bytes, 4)?;
            }
        }
        self.set_number(DESTINATION_AS, last);
        Some(())
    }

    fn read_record(&mut self, kind: u64, mut bytes: &[u8]) -> Option<()> {
        let bytes = &mut bytes;
        match kind {
            SAMPLED_HEADER => self.read_header(bytes)?,
            SAMPLED_ETHERNET => {
                self.read_numbers(&[OCTETS], bytes)?;
                for element in [SOURCE_MAC, DESTINATION_MAC] {
                    let padded = bytes.split_off(..8)?;
                    self.set(element, &padded[..6]);
                }
            }
            SAMPLED_IPV4 | SAMPLED_IPV6 => {
                let length = if kind == SAMPLED_IPV4 { 4 } else { 16 };
                self.read_numbers(&[IP_TOTAL_LENGTH, PROTOCOL], bytes)?;
                self.set_address(SOURCE, bytes.split_off(..length)?);
                self.set_address(DESTINATION, bytes.split_off(..length)?);
                self.read_numbers(&[SOURCE_PORT, DESTINATION_PORT, TCP_FLAGS], bytes)?;
            }
            EXTENDED_SWITCH => self.set_vlan(take(bytes, 4)?),
            EXTENDED_ROUTER => self.set_address(NEXT_HOP, take_address(bytes)?),
            EXTENDED_GATEWAY => self.read_gateway(bytes)?,
            _ => {}
        }
        Some(())
    }

    /// An expanded sample has two words for its source and for each interface, which the compact one packs into one.
    fn parse(bytes: &mut &[u8], is_expanded: bool) -> Option<Self> {
        let mut sample = Self::default();
        // The rate lies behind the sample's number and source, and before the counts of packets seen and dropped.
        skip_words(bytes, if is_expanded { 3 } else { 2 })?;
        sample.read_numbers(&[SAMPLING_INTERVAL], bytes)?;
        skip_words(bytes, 2)?;

        for element in [INGRESS_INTERFACE, EGRESS_INTERFACE] {
            let word = take(bytes, 4)?;
            let form = if is_expanded { word } else { word >> 30 };
            let index = if is_expanded { take(bytes, 4)? } else { word & 0x3fff_ffff };
            // The other forms mean that the packet was dropped, or went to several interfaces.
            if form == 0 {
                sample.set_number(element, index);
            }
        }
        sample.set_number(PACKETS, 1_u8);
        for_each_item(bytes, |kind, contents| sample.read_record(kind, contents))?;

        // Without a frame's length, the packet's must do.
        let ip_length = sample.get(IP_TOTAL_LENGTH);
        sample.set(OCTETS, ip_length.as_slice());
        Some(sample)
    }
}

/// Visits each item of a list, with its kind and its contents.
fn for_each_item(mut bytes: &[u8], mut visit: impl FnMut(u64, &[u8]) -> Option<()>) -> Option<()> {
    for _ in 0..take(&mut bytes, 4)? {
        let kind = take(&mut bytes, 4)?;
        let length = take(&mut bytes, 4)?;
        visit(kind, bytes.split_off(..length as usize)?)?;
    }
    Some(())
}

/// Appends a record of [`SFLOW_RECORD`] for each flow sample. Gives `None` if the datagram is damaged.
pub(super) fn rewrite(body: &[u8], records: &mut Vec<u8>) -> Option<()> {
    for_each_item(body, |kind, mut bytes| {
        if kind == FLOW_SAMPLE || kind == EXPANDED_FLOW_SAMPLE {
            for value in &Sample::parse(&mut bytes, kind == EXPANDED_FLOW_SAMPLE)?.values {
                records.push(value.length as u8);
                records.extend_from_slice(value.as_slice());
            }
        }
        Some(())
    })
}
