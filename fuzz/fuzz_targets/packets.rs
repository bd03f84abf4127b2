//! One frame, in a capture, against etherparse.
#![no_main]

mod common;

use std::net::IpAddr;

use etherparse::{NetSlice, SlicedPacket, TransportSlice};

fn record(frame: &[u8]) -> Vec<u8> {
    [[1, 0, frame.len() as u32, frame.len().max(1) as u32].map(u32::to_le_bytes).as_flattened(), frame].concat()
}

/// The addresses and the ports, where etherparse reads the frame by the same rules.
fn expected(frame: &[u8]) -> Option<([IpAddr; 2], Option<[u16; 2]>)> {
    let sliced = SlicedPacket::from_ethernet(frame).ok()?;
    let (addresses, is_authenticated): ([IpAddr; 2], _) = match sliced.net? {
        _ if sliced.link_exts.iter().any(|layer| !matches!(layer, etherparse::LinkExtSlice::Vlan(_))) => return None,
        NetSlice::Ipv4(ip) => {
            ([ip.header().source_addr().into(), ip.header().destination_addr().into()], ip.extensions().auth.is_some())
        }
        NetSlice::Ipv6(ip) => {
            let is_authenticated = ip
                .extensions()
                .clone()
                .into_iter()
                .any(|header| matches!(header, etherparse::Ipv6ExtensionSlice::Authentication(_)));
            ([ip.header().source_addr().into(), ip.header().destination_addr().into()], is_authenticated)
        }
        _ => return None,
    };
    let ports = match sliced.transport.filter(|_| !is_authenticated) {
        Some(TransportSlice::Tcp(tcp)) => Some([tcp.source_port(), tcp.destination_port()]),
        Some(TransportSlice::Udp(udp)) => Some([udp.source_port(), udp.destination_port()]),
        _ => None,
    };
    Some((addresses.map(|address| address.to_canonical()), ports))
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let [link, frame @ ..] = bytes else { return };
    let link = [1, 1, 1, 101, 0, 113, 276, 104][usize::from(link % 8)];
    let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, link].map(u32::to_le_bytes);
    // An IPv6 packet in the middle switches to the paths for both versions, and 70 frames fill a burst.
    let six = [&[2; 12][..], &[0x86, 0xdd, 0x60, 0, 0, 0, 0, 8, 17], &[9; 41]].concat();
    let capture = [header.as_flattened(), &record(frame).repeat(2), &record(&six), &record(frame).repeat(70)].concat();
    let rows = common::export_both_ways(&capture).unwrap();
    if let Some((addresses, ports)) = expected(frame).filter(|_| link == 1) {
        let row = Vec::from_iter(rows.lines().nth(1).unwrap().split(','));
        assert_eq!([row[1], row[2]].map(|text| text.parse::<IpAddr>().unwrap()), addresses);
        assert!(
            ports.is_none_or(|ports| ports == [row[4], row[5]].map(|text| text.parse::<u16>().unwrap())),
            "{row:?}"
        );
    }
});
