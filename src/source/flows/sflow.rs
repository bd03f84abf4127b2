//! sFlow's lists of samples, and of the records in each.

use super::datagram::take_address;
use super::elements::iana::*;
use super::sample::{DESTINATION, NEXT_HOP, SOURCE, Sample};
use super::template::take;
use crate::packet::Link;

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

fn skip_words(bytes: &mut &[u8], count: usize) -> Option<()> {
    bytes.split_off(..4 * count).map(drop)
}

/// Takes a word off the front for each of the elements.
fn read_numbers(sample: &mut Sample, elements: &[u16], bytes: &mut &[u8]) -> Option<()> {
    for &element in elements {
        sample.set_number(element, take(bytes, 4)?);
    }
    Some(())
}

/// Reads the first bytes of the sampled frame.
fn read_header(sample: &mut Sample, bytes: &mut &[u8]) -> Option<()> {
    let protocol = take(bytes, 4)?;
    let on_wire = take(bytes, 4)?;
    let _stripped = take(bytes, 4)?;
    let length = take(bytes, 4)?;
    let frame = bytes.get(..length as usize)?;
    sample.set_number(OCTETS, on_wire);

    let link = match protocol {
        1 => Link::Ethernet,
        7 => Link::Ppp(0),
        11 | 12 => Link::Raw,
        13 => Link::Behind(0x8847),
        _ => return Some(()),
    };
    sample.read_frame(link, frame, on_wire as u32);
    Some(())
}

/// The destination's AS is the last on the path, or the router's own if the path is empty.
fn read_gateway(sample: &mut Sample, bytes: &mut &[u8]) -> Option<()> {
    let _next_hop = take_address(bytes)?;
    let mut last = take(bytes, 4)?;
    read_numbers(sample, &[SOURCE_AS], bytes)?;
    let _peer_as = take(bytes, 4)?;
    let segments = take(bytes, 4)?;
    for _ in 0..segments {
        let _kind = take(bytes, 4)?;
        for _ in 0..take(bytes, 4)? {
            last = take(bytes, 4)?;
        }
    }
    sample.set_number(DESTINATION_AS, last);
    Some(())
}

fn read_record(sample: &mut Sample, kind: u64, mut bytes: &[u8]) -> Option<()> {
    let bytes = &mut bytes;
    match kind {
        SAMPLED_HEADER => read_header(sample, bytes)?,
        SAMPLED_ETHERNET => {
            read_numbers(sample, &[OCTETS], bytes)?;
            for element in [SOURCE_MAC, DESTINATION_MAC] {
                let padded = bytes.split_off(..8)?;
                sample.set(element, &padded[..6]);
            }
        }
        SAMPLED_IPV4 | SAMPLED_IPV6 => {
            let length = if kind == SAMPLED_IPV4 { 4 } else { 16 };
            read_numbers(sample, &[IP_TOTAL_LENGTH, PROTOCOL], bytes)?;
            sample.set_address(SOURCE, bytes.split_off(..length)?);
            sample.set_address(DESTINATION, bytes.split_off(..length)?);
            read_numbers(sample, &[SOURCE_PORT, DESTINATION_PORT, TCP_FLAGS], bytes)?;
        }
        EXTENDED_SWITCH => sample.set_vlan(take(bytes, 4)?),
        EXTENDED_ROUTER => sample.set_address(NEXT_HOP, take_address(bytes)?),
        EXTENDED_GATEWAY => read_gateway(sample, bytes)?,
        _ => {}
    }
    Some(())
}

/// An expanded sample has two words for its source and for each interface, which the compact one packs into one.
fn parse_sample(bytes: &mut &[u8], is_expanded: bool) -> Option<Sample> {
    let mut sample = Sample::default();
    // The rate lies behind the sample's number and source, and before the counts of packets seen and dropped.
    skip_words(bytes, if is_expanded { 3 } else { 2 })?;
    read_numbers(&mut sample, &[SAMPLING_INTERVAL], bytes)?;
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
    for_each_item(bytes, |kind, contents| read_record(&mut sample, kind, contents))?;
    Some(sample)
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

/// Appends a record for each flow sample. Gives `None` if the datagram is damaged.
pub(super) fn rewrite(body: &[u8], records: &mut Vec<u8>) -> Option<()> {
    for_each_item(body, |kind, mut bytes| {
        if kind == FLOW_SAMPLE || kind == EXPANDED_FLOW_SAMPLE {
            parse_sample(&mut bytes, kind == EXPANDED_FLOW_SAMPLE)?.write(records);
        }
        Some(())
    })
}
