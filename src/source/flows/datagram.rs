//! The headers of the four formats.

use std::net::IpAddr;
use std::sync::LazyLock;

use super::template::{Specifier, Template, take};
use super::times::Moment;
use crate::column::NANOS_PER_SECOND;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Format {
    NetflowV5,
    NetflowV9,
    Ipfix,
    Sflow,
}

#[derive(Clone, Copy)]
pub(super) struct Header {
    pub format: Format,
    /// The sender, or sFlow's agent. A file has none.
    pub exporter: Option<IpAddr>,
    pub domain: u32,
    pub sequence: u32,
    /// When it was exported. sFlow does not say, so there it is when it arrived.
    pub time: i128,
    /// When it arrived. A file does not say, so there it is when it was exported.
    pub received: i128,
    /// In milliseconds. IPFIX has none.
    pub uptime: Option<u32>,
    pub sampling_rate: Option<u64>,
}

/// A record of NetFlow v5, as a template would describe it. Element 210 is padding.
pub(super) static V5_RECORD: LazyLock<Template> = LazyLock::new(|| {
    let numbers = [8, 12, 15, 10, 14, 2, 1, 22, 21, 7, 11, 210, 6, 4, 5, 16, 17, 9, 13, 210];
    let lengths = [4, 4, 4, 2, 2, 4, 4, 4, 4, 2, 2, 1, 1, 1, 1, 2, 2, 1, 1, 2];
    let fields = numbers.into_iter().zip(lengths).map(|(number, length)| Specifier::iana(number, length));
    Template::new(fields.collect(), false)
});
const V5_RECORD_BYTES: usize = 48;

/// Takes a set off the front: its number and its contents.
pub(super) fn take_set<'b>(bytes: &mut &'b [u8]) -> Option<(u16, &'b [u8])> {
    let mut rest = *bytes;
    let number = take(&mut rest, 2)? as u16;
    let length = take(&mut rest, 2)? as usize;
    let contents = rest.split_off(..length.checked_sub(4)?)?;
    *bytes = rest;
    Some((number, contents))
}

/// Takes an address off the front, as sFlow writes it: none, IPv4 or IPv6.
pub(super) fn take_address<'b>(bytes: &mut &'b [u8]) -> Option<&'b [u8]> {
    let length = *[0, 4, 16].get(take(bytes, 4)? as usize)?;
    bytes.split_off(..length)
}

fn take_word(bytes: &mut &[u8]) -> Option<u32> {
    Some(take(bytes, 4)? as u32)
}

fn take_seconds(bytes: &mut &[u8]) -> Option<i128> {
    Some(i128::from(take_word(bytes)?) * NANOS_PER_SECOND)
}

/// Whether the bytes are whole sets, with nothing but padding after them.
fn are_whole_sets(mut sets: &[u8]) -> bool {
    while take_set(&mut sets).is_some() {}
    sets.iter().all(|&byte| byte == 0)
}

impl Header {
    /// Gives the header and what follows it. The lengths must agree, so that no other traffic passes for an export.
    pub fn parse(datagram: &[u8], sender: Option<IpAddr>, arrival: i128) -> Option<(Self, &[u8])> {
        let mut body = datagram;
        let version = take(&mut body, 2)?;
        // NetFlow counts records here, and IPFIX bytes. sFlow's version takes up all four bytes.
        let count = take(&mut body, 2)? as usize;
        let mut header = match (version, count) {
            (5, _) => Self::take_v5(&mut body, sender)?,
            (9, _) => Self::take_v9(&mut body, sender)?,
            (10, _) => Self::take_ipfix(&mut body, sender)?,
            (0, 5) => Self::take_sflow(&mut body, sender, arrival)?,
            _ => return None,
        };
        if sender.is_some() {
            header.received = arrival;
        }

        let is_whole = match header.format {
            Format::NetflowV5 => body.len() == V5_RECORD_BYTES * count,
            Format::NetflowV9 => are_whole_sets(body) && (count == 0 || !body.is_empty()),
            Format::Ipfix => count == datagram.len() && are_whole_sets(body),
            Format::Sflow => body.len() >= 4,
        };
        if is_whole { Some((header, body)) } else { None }
    }

    pub fn moment(&self) -> Moment {
        Moment { exported: self.time, received: self.received }
    }

    fn take_v5(bytes: &mut &[u8], exporter: Option<IpAddr>) -> Option<Self> {
        let uptime = Some(take_word(bytes)?);
        let time = take_seconds(bytes)? + i128::from(take_word(bytes)?);
        let sequence = take_word(bytes)?;
        let domain = take(bytes, 2)? as u32;
        // The top two bits are the way of sampling.
        let sampling_rate = Some(take(bytes, 2)? & 0x3fff);
        let format = Format::NetflowV5;
        Some(Self { format, exporter, domain, sequence, time, received: time, uptime, sampling_rate })
    }

    fn take_v9(bytes: &mut &[u8], exporter: Option<IpAddr>) -> Option<Self> {
        let uptime = Some(take_word(bytes)?);
        // The rest is laid out as in IPFIX.
        Some(Self { format: Format::NetflowV9, uptime, ..Self::take_ipfix(bytes, exporter)? })
    }

    fn take_ipfix(bytes: &mut &[u8], exporter: Option<IpAddr>) -> Option<Self> {
        let time = take_seconds(bytes)?;
        let sequence = take_word(bytes)?;
        let domain = take_word(bytes)?;
        let format = Format::Ipfix;
        Some(Self { format, exporter, domain, sequence, time, received: time, uptime: None, sampling_rate: None })
    }

    fn take_sflow(bytes: &mut &[u8], sender: Option<IpAddr>, arrival: i128) -> Option<Self> {
        let agent = take_address(bytes)?;
        let exporter = match (<[u8; 4]>::try_from(agent), <[u8; 16]>::try_from(agent)) {
            (Ok(four), _) => Some(four.into()),
            (_, Ok(six)) => Some(six.into()),
            _ => sender,
        };
        let domain = take_word(bytes)?;
        let sequence = take_word(bytes)?;
        let uptime = Some(take_word(bytes)?);
        let format = Format::Sflow;
        // A sample that states no rate gets none from elsewhere.
        let sampling_rate = Some(1);
        Some(Self { format, exporter, domain, sequence, time: arrival, received: arrival, uptime, sampling_rate })
    }
}
