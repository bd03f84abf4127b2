//! The careful decoder against etherparse, and the burst decoder against the careful one.

use etherparse::{LaxNetSlice, LaxSlicedPacket, PacketBuilder, TransportSlice, VlanId, VlanSlice};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::pcap::{Pcap, PcapDecoder};
use super::pcapng::PcapngDecoder;
use crate::column::{Batch, IPV4_MAPPED, Request};
use crate::packet::agreement;
use crate::packet::{Link, Packet};
use crate::simd::Backend;
use crate::sink::{LinkLayer, Trace, Wrapping};
use crate::source::Decoder;

fn built_frame() -> impl Strategy<Value = Vec<u8>> {
    (any::<[[u8; 16]; 2]>(), any::<[u16; 2]>(), 0..3, any::<bool>(), 0..3, 0..40_usize).prop_map(
        |([a, b], [from, to], tags, six, transport, payload)| {
            let link = PacketBuilder::ethernet2([2; 6], [4; 6]);
            let tag = |id: u16| VlanId::try_new(id % 4096).unwrap();
            let four = |address: [u8; 16]| *address.first_chunk().unwrap();
            macro_rules! network {
                ($link:expr) => {
                    if six { $link.ipv6(a, b, 64) } else { $link.ipv4(four(a), four(b), 64) }
                };
            }
            let network = match tags {
                0 => network!(link),
                1 => network!(link.single_vlan(tag(from))),
                _ => network!(link.double_vlan(tag(from), tag(to))),
            };
            let mut frame = Vec::new();
            let payload = vec![0xee; payload];
            match transport {
                0 => network.udp(from, to).write(&mut frame, &payload).unwrap(),
                1 => network.tcp(from, to, 1, 1).syn().ack(1).write(&mut frame, &payload).unwrap(),
                _ => network.write(&mut frame, etherparse::IpNumber::GRE, &payload).unwrap(),
            }
            frame
        },
    )
}

fn by_etherparse(frame: &[u8]) -> Packet {
    let sliced = LaxSlicedPacket::from_ethernet(frame).unwrap();
    let mapped = |address| IPV4_MAPPED | u128::from(u32::from_be_bytes(address));
    let (source, destination, length, version) = match sliced.net.as_ref().unwrap() {
        LaxNetSlice::Ipv4(ip) => {
            (mapped(ip.header().source()), mapped(ip.header().destination()), ip.header().total_len().into(), 4)
        }
        LaxNetSlice::Ipv6(ip) => (
            ip.header().source_addr().into(),
            ip.header().destination_addr().into(),
            u32::from(ip.header().payload_length()) + 40,
            6,
        ),
        _ => unreachable!(),
    };
    let (source_port, destination_port, tcp_flags) = match &sliced.transport {
        Some(TransportSlice::Udp(udp)) => (udp.source_port(), udp.destination_port(), 0),
        Some(TransportSlice::Tcp(tcp)) => {
            (tcp.source_port(), tcp.destination_port(), u8::from(tcp.syn()) << 1 | u8::from(tcp.ack()) << 4)
        }
        _ => (0, 0, 0),
    };
    let vlan = sliced.vlan().map_or(0, |tags| match tags {
        VlanSlice::SingleVlan(tag) => tag.vlan_identifier().value(),
        VlanSlice::DoubleVlan(tags) => tags.outer.vlan_identifier().value(),
    });
    let protocol = sliced.ip_payload().unwrap().ip_number.0;
    Packet {
        source,
        destination,
        length,
        version,
        protocol,
        source_port,
        destination_port,
        tcp_flags,
        vlan,
        ttl: 64,
        fragment: if version == 4 { 0x4000 } else { 0 },
        ..Packet::default()
    }
}

/// The columns before `in_if`, which only pcapng has.
const ALL_BUT_INTERFACE: usize = 32;

/// Bytes that mean something in some link layer's header.
const TELLING_BYTES: &[u8] = &[0, 1, 8, 0x21, 0x45, 0x47, 0x60, 0x64, 0x81, 0x86, 0x88, 0xdd];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1500,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn whole_frames_decode_as_etherparse_has_them(frame in built_frame()) {
        // etherparse does not pad short frames, so an IPv6 payload can truly be empty.
        let parsed = Link::Ethernet.parse(&frame, frame.len() as u32);
        let parsed = parsed.map(|packet| Packet { payload_start: 0, payload_end: 0, ..packet });
        prop_assert_eq!(parsed, Some(by_etherparse(&frame)));
    }

    #[test]
    fn no_bytes_make_a_link_layer_panic(bytes in prop::collection::vec(prop::sample::select(TELLING_BYTES), 0..120)) {
        let usual = [Link::Ethernet, Link::Raw, Link::Loopback, Link::Cooked, Link::Cooked2, Link::CiscoHdlc];
        let rare = [9, 51, 105, 107, 127, 192, 204, 239].map(|code| Link::from_code(code).unwrap());
        for link in usual.into_iter().chain(rare) {
            prop_assert!(link.parse(&bytes, 1500).is_none_or(|packet| packet.length >= 20));
        }
    }
}

/// Generated frames of every shape, a third of them with a few bytes changed or cut off.
fn mangled_frames(link: LinkLayer, random: &mut Xoshiro256PlusPlus) -> Vec<(Vec<u8>, u32)> {
    use Wrapping::*;
    let wrappings = [Vlan, QinQ, Mpls, Vxlan, Gtp, Erspan].into_iter().skip(if link == LinkLayer::Raw { 3 } else { 0 });
    let trace = wrappings
        .fold(Trace::new(3000).skew(0.0).ipv6(0.3).link(link).frames(crate::Frames::Fixed(90)), |trace, wrapping| {
            trace.wrap(wrapping, 0.14)
        });
    mangled(trace, 1.0, random)
}

/// Only this share of the frames is at risk.
fn mangled(trace: Trace, share: f64, random: &mut Xoshiro256PlusPlus) -> Vec<(Vec<u8>, u32)> {
    let pcap = trace.seed(random.random()).to_bytes().unwrap();
    let mut frames = Vec::new();
    let mut at = Pcap::HEADER_BYTES;
    while let Some(length) = crate::packet::word(&pcap, at + 8, false) {
        let mut frame = pcap[at + 16..][..length as usize].to_vec();
        at += 16 + frame.len();
        if !random.random_bool(share) {
            frames.push((frame, length));
            continue;
        }
        const WORDS: [u16; 20] = [
            0, 4, 41, 47, 0x0800, 0x86dd, 0x8100, 0x8847, 0x6558, 4789, 4790, 6081, 2152, 0x22eb, 0x2000, 0x4500,
            0x6000, 0x30ff, 0x2c00, 24,
        ];
        for _ in 0..random.random_range(-5..4) {
            let place = 2 * random.random_range(0..frame.len().min(100) / 2);
            let word = if random.random() { WORDS[random.random_range(0..20)] } else { random.random() };
            frame[place..place + 2].copy_from_slice(&word.to_be_bytes());
        }
        frame.truncate(random.random_range(0..1200));
        frames.push((
            frame,
            length + random.random_range(0..80_u32).saturating_sub(10) * u32::from(random.random_bool(0.1)),
        ));
    }
    frames
}

#[test]
fn bursts_decode_as_single_frames_do() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let links = [(LinkLayer::Ethernet, 1), (LinkLayer::Cooked, 113), (LinkLayer::Raw, 101), (LinkLayer::Cooked, 276)];
    for (round, (layer, code)) in links.into_iter().cycle().take(24).enumerate() {
        let mut frames = mangled_frames(layer, &mut random);
        for (frame, on_wire) in frames.iter_mut().filter(|(frame, _)| code == 276 && frame.len() >= 16) {
            let kind = [frame[14], frame[15]];
            frame.splice(..16, kind.into_iter().chain([0; 18]));
            *on_wire += 4;
        }
        // What is decoded depends on the columns.
        let columns = [11, 22, ALL_BUT_INTERFACE][round % 3];
        let requests = agreement::requests(|column| column < columns && (round < 8 || random.random_bool(0.3)));
        assert_files_agree(code, &frames, &requests);
    }
}

#[test]
fn frames_that_are_nearly_all_alike_decode_as_single_frames_do() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    for round in 0..24 {
        let trace = Trace::new(3000).skew(0.0).frames(crate::Frames::Fixed([64, 90][round / 2 % 2]));
        let trace = if round % 2 == 0 { trace } else { trace.wrap(Wrapping::Vlan, 1.0) };
        let frames = mangled(trace, [0.02, 0.1, 0.5][round % 3], &mut random);
        let is_outer = |column| column < 11 || (round % 4 < 2 && (22..ALL_BUT_INTERFACE).contains(&column));
        let requests = agreement::requests(|column| is_outer(column) && (round < 12 || random.random_bool(0.4)));
        assert_files_agree(1, &frames, &requests);
    }
}

/// Each shape of kernel gets traffic that it suits, with a few frames that it does not, and then the next shape's.
#[test]
fn frames_decode_as_single_ones_do_while_their_shape_changes() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(3);
    for (round, tunnel) in [None, Some(Wrapping::Vxlan), Some(Wrapping::Gtp)].into_iter().cycle().take(6).enumerate() {
        let mut frames = Vec::new();
        for (tags, six) in [(0.0, 0.0), (0.5, 0.3), (0.5, 0.0), (0.0, 0.02)] {
            let mut trace = Trace::new(2500).skew(0.0).ipv6(six).wrap(Wrapping::Vlan, tags);
            if let Some(tunnel) = tunnel {
                trace = trace.wrap(tunnel, 1.0 - tags);
            }
            frames.extend(mangled(trace, 0.03, &mut random));
        }
        let columns = if tunnel.is_some() { 22 } else { 11 };
        let requests = agreement::requests(|column| column < columns && (round < 3 || random.random_bool(0.5)));
        assert_files_agree(1, &frames, &requests);
    }
}

/// The frames one by one, in bursts, as pcap and as pcapng.
fn assert_files_agree(code: u16, frames: &[(Vec<u8>, u32)], requests: &[Request]) {
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
    let link = Link::from_code(code).unwrap();
    let expected = agreement::agreed_rows(link, frames, requests);
    let mut records = Vec::new();
    let mut blocks = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, 0, 0, 28, 1, 20, code.into(), 0, 20]);
    for (second, (frame, on_wire)) in (1..).zip(frames) {
        let captured = frame.len() as u32;
        let micros = u64::from(second) * 1_000_000;
        records.extend([&words(&[second, 0, captured, *on_wire]), &frame[..]].concat());
        let length = 32 + captured.next_multiple_of(4);
        let header = words(&[6, length, 0, (micros >> 32) as u32, micros as u32, captured, *on_wire]);
        blocks.extend([&header, &frame[..], &[0; 3][..(length - 32 - captured) as usize], &words(&[length])].concat());
    }
    let pcap = Pcap::parse(&words(&[0xa1b2_c3d4, 0, 0, 0, 0, code.into()])).unwrap();
    let mut batch = Batch::new(requests.iter().map(|request| request.kind));
    for backend in Backend::available() {
        let decoded =
            PcapDecoder::new(pcap, requests, backend).unwrap().decode(&records, true, &mut (), &mut batch).unwrap();
        assert_eq!(batch.len + decoded.tally.skipped as usize, frames.len());
        assert!(agreement::cells(&batch) == expected, "pcap of {link:?} on {backend:?}");
        PcapngDecoder::new(requests, backend)
            .unwrap()
            .decode(&blocks, true, &mut Default::default(), &mut batch)
            .unwrap();
        assert!(agreement::cells(&batch) == expected, "pcapng of {link:?} on {backend:?}");
    }
}
