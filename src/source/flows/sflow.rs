//! sFlow's samples, rewritten as the records of one template.

use std::net::{IpAddr, Ipv6Addr};
use std::sync::LazyLock;

use super::datagram::take_address;
use super::template::{Template, VARIABLE, take};
use crate::packet::Link;

/// Sampling rate, interfaces, packets, bytes, addresses, protocol, ports, flags, version, VLAN, next hop, AS numbers, MAC
/// addresses, and the IP length.
const ELEMENTS: [u16; 22] = [34, 10, 14, 2, 1, 8, 27, 12, 28, 4, 7, 11, 6, 60, 58, 15, 62, 16, 17, 56, 80, 224];

/// The elements of an address in IPv4 and in IPv6.
const SOURCE: [u16; 2] = [8, 27];
const DESTINATION: [u16; 2] = [12, 28];
const NEXT_HOP: [u16; 2] = [15, 62];

/// What a sample lacks has no length.
pub(super) static SAMPLE: LazyLock<Template> =
    LazyLock::new(|| Template::new(ELEMENTS.map(|number| ((0, number), VARIABLE)).into(), false));

#[derive(Default)]
struct Sample([(usize, [u8; 16]); ELEMENTS.len()]);

impl Sample {
    /// The first value stands.
    fn bytes(&mut self, element: u16, bytes: &[u8]) {
        for (_, (length, value)) in
            ELEMENTS.iter().zip(&mut self.0).filter(|(own, slot)| **own == element && slot.0 == 0)
        {
            *length = bytes.len();
            value[..bytes.len()].copy_from_slice(bytes);
        }
    }

    fn address(&mut self, [four, six]: [u16; 2], bytes: &[u8]) {
        if ELEMENTS.iter().zip(&self.0).all(|(own, slot)| slot.0 == 0 || ![four, six].contains(own)) {
            self.bytes(if bytes.len() == 4 { four } else { six }, bytes);
        }
    }

    /// Zero stands for one that is unknown.
    fn vlan(&mut self, vlan: u64) {
        (vlan != 0).then(|| self.number(58, vlan));
    }

    fn number(&mut self, element: u16, number: impl Into<u64>) {
        self.bytes(element, &number.into().to_be_bytes());
    }

    fn numbers(&mut self, elements: &[u16], bytes: &mut &[u8]) -> Option<()> {
        elements.iter().try_for_each(|&element| take(bytes, 4).map(|number| self.number(element, number)))
    }

    fn header(&mut self, mut bytes: &[u8]) -> Option<()> {
        let [protocol, on_wire, _, length] =
            [take(&mut bytes, 4)?, take(&mut bytes, 4)?, take(&mut bytes, 4)?, take(&mut bytes, 4)?];
        let frame = bytes.get(..length as usize)?;
        self.number(1, on_wire);
        let link = match protocol {
            1 => Link::Ethernet,
            7 => Link::Ppp(0),
            11 | 12 => Link::Raw,
            13 => Link::Behind(0x8847),
            _ => return Some(()),
        };
        if let Some(macs) = frame.get(..12).filter(|_| protocol == 1) {
            self.bytes(80, &macs[..6]);
            self.bytes(56, &macs[6..]);
            if let [0x81, 0, high, low, ..] | [0x88, 0xa8, high, low, ..] = frame[12..] {
                self.vlan((u16::from_be_bytes([high, low]) & 0xfff).into());
            }
        }
        if let Some(packet) = link.parse(frame, on_wire as u32) {
            for (elements, bits) in [(SOURCE, packet.source), (DESTINATION, packet.destination)] {
                match Ipv6Addr::from(bits).to_canonical() {
                    IpAddr::V4(address) => self.address(elements, &address.octets()),
                    IpAddr::V6(address) => self.address(elements, &address.octets()),
                }
            }
            [
                (4, packet.protocol.into()),
                (7, packet.source_port.into()),
                (11, packet.destination_port.into()),
                (6, packet.tcp_flags.into()),
                (60, packet.version.into()),
                (224, packet.length),
            ]
            .into_iter()
            .for_each(|(element, number): (_, u32)| self.number(element, number));
            self.vlan(packet.vlan.into());
        }
        Some(())
    }

    fn record(&mut self, kind: u64, mut bytes: &[u8]) -> Option<()> {
        let bytes = &mut bytes;
        match kind {
            1 => self.header(bytes)?,
            2 => {
                self.numbers(&[1], bytes)?;
                [56, 80]
                    .into_iter()
                    .try_for_each(|element| bytes.split_off(..8).map(|padded| self.bytes(element, &padded[..6])))?;
            }
            3 | 4 => {
                self.numbers(&[224, 4], bytes)?;
                [SOURCE, DESTINATION].into_iter().try_for_each(|elements| {
                    bytes.split_off(..if kind == 3 { 4 } else { 16 }).map(|address| self.address(elements, address))
                })?;
                self.numbers(&[7, 11, 6], bytes)?;
            }
            1001 => self.vlan(take(bytes, 4)?),
            1002 => self.address(NEXT_HOP, take_address(bytes)?),
            1003 => {
                let (_, mut last) = (take_address(bytes)?, take(bytes, 4)?);
                self.numbers(&[16, 0], bytes)?;
                for _ in 0..take(bytes, 4)? {
                    let (_, length) = (take(bytes, 4)?, take(bytes, 4)?);
                    (0..length).try_for_each(|_| take(bytes, 4).map(|number| last = number))?;
                }
                self.number(17, last);
            }
            _ => {}
        }
        Some(())
    }
}

/// Each item of a list: its kind and its contents.
fn each(mut bytes: &[u8], mut visit: impl FnMut(u64, &[u8]) -> Option<()>) -> Option<()> {
    (0..take(&mut bytes, 4)?).try_for_each(|_| {
        let (kind, length) = (take(&mut bytes, 4)?, take(&mut bytes, 4)?);
        visit(kind, bytes.split_off(..length as usize)?)
    })
}

/// Appends a record of [`SAMPLE`] for each flow sample. `None` if the datagram is damaged.
pub(super) fn rewrite(body: &[u8], records: &mut Vec<u8>) -> Option<()> {
    each(body, |kind, mut bytes| {
        let (mut sample, bytes, is_expanded) = (Sample::default(), &mut bytes, kind == 3);
        if kind != 1 && !is_expanded {
            return Some(());
        }
        sample.numbers(if is_expanded { &[0, 0, 0, 34, 0, 0] } else { &[0, 0, 34, 0, 0] }, bytes)?;
        for element in [10, 14] {
            let first = take(bytes, 4)?;
            let (form, index) = if is_expanded { (first, take(bytes, 4)?) } else { (first >> 30, first & 0x3fff_ffff) };
            // The other forms mean that the packet was dropped, or went to several.
            (form == 0).then(|| sample.number(element, index));
        }
        sample.number(2, 1_u8);
        each(bytes, |kind, contents| sample.record(kind, contents))?;
        // Without a frame's length, the packet's must do.
        let [.., (length, ip_length)] = sample.0;
        sample.bytes(1, &ip_length[..length]);
        sample.0.iter().for_each(|(length, value)| records.extend([*length as u8].iter().chain(&value[..*length])));
        Some(())
    })
}
