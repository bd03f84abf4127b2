//! The inner columns, on frames built byte by byte. `tests/appliance` compares more with tshark.

use flowseal::{Exporter, Input, Output};

use crate::common::*;
use crate::pcap::*;

fn udp(port: u16, header: &[u8], inner: &[u8]) -> Vec<u8> {
    ipv4(17, 0, &[&[9, 9][..], &port.to_be_bytes(), &[0; 4], header, inner].concat())
}

fn capture(packet: &[u8], snap: usize) -> Vec<u8> {
    Writer::LITTLE.pcap(1, false, snap, &[(1 << 40, ethernet(&[8, 0], packet))])
}

fn inner(packet: &[u8], snap: usize) -> String {
    let sql = "SELECT tunnel, tunnel_id, inner_src_ip, inner_dst_port, inner_ip_len, inner_vlan, COUNT(*) FROM p GROUP BY ALL";
    let row = flowseal::group_by(sql, [Input::bytes(&capture(packet, snap))]).unwrap().rows().next().unwrap();
    Vec::from_iter(row[..6].iter().map(ToString::to_string)).join(" ").replace('"', "")
}

const NOTHING: &str = "NULL NULL NULL NULL NULL NULL";

#[test]
fn every_tunnel_gives_its_inner_packet_however_it_is_cut() {
    let packet = ipv6(6, &transport(20));
    let frame = ethernet(&[0x81, 0, 0, 9, 0x86, 0xdd], &packet);
    let gre = |header: &[u8], inner: &[u8]| ipv4(47, 0, &[header, inner].concat());
    for (outer, name, vlan) in [
        (udp(4789, &[8, 0, 0, 0, 0, 1, 0, 0], &frame), "vxlan 256", 9),
        (udp(4790, &[12, 0, 0, 2, 0, 0, 5, 0], &packet), "vxlan 5", 0),
        (udp(6081, &[1, 0, 0x65, 0x58, 0, 0, 5, 0, 1, 1, 1, 0], &frame), "geneve 5", 9),
        (udp(2152, &[0x34, 255, 0, 68, 0, 0, 0, 5, 0, 0, 0, 0x85, 1, 0, 9, 0], &packet), "gtp-u 5", 0),
        (gre(&[0xb0, 0, 0x86, 0xdd, 0, 0, 0, 0, 0, 0, 0, 5, 0, 0, 0, 1], &packet), "gre 5", 0),
        (gre(&[0, 0, 0x88, 0xbe], &frame), "erspan NULL", 9),
        (gre(&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0x18, 5, 0, 0, 0, 0], &frame), "erspan 5", 9),
        (ipv4(4, 0, &ipv4(41, 0, &packet)), "ipip NULL", 0),
    ] {
        assert_eq!(inner(&outer, 999), format!("{name} 2001:db8::1 2000 60 {vlan}"));
        assert_eq!(inner(&outer, 14 + outer.len() - 20), format!("{name} 2001:db8::1 0 60 {vlan}"));
        assert!((34..14 + outer.len() - 20).all(|snap| !inner(&outer, snap).contains("db8")));
    }
}

#[test]
fn what_only_looks_like_a_tunnel_is_null_and_nesting_has_an_end() {
    let packet = ipv4(17, 0, &transport(8));
    let (echo, endless) = ([0x30, 1, 0, 28, 0, 0, 0, 5], [0x34, 255, 0, 0, 0, 0, 0, 5, 0, 0, 0, 1, 0, 0, 0, 1]);
    for outer in [
        packet.clone(),
        ipv4(4, 100, &packet),
        udp(4789, &[8; 8], b"no frame"),
        udp(2152, &echo, &packet),
        udp(2152, &endless, &packet),
    ] {
        assert_eq!(inner(&outer, 999), NOTHING);
    }
    let nested = (0..100).fold(packet, |packet, _| ipv4(4, 0, &packet));
    assert_eq!(inner(&nested, 9999), format!("ipip NULL 10.0.0.1 0 {} 0", nested.len() - 8 * 20));
}

#[test]
fn inner_columns_are_copied_only_where_they_are_wanted() {
    let pcap = capture(&ipv4(41, 0, &ipv6(6, &transport(20))), 999);
    let [mut plain, mut opened, mut forwarded] = [(); 3].map(|()| Vec::new());
    Exporter::new().export([Input::bytes(&pcap)], Output::writer(&mut plain)).unwrap();
    Exporter::new().tunnels(true).export([Input::bytes(&pcap)], Output::writer(&mut opened)).unwrap();
    let sql = "SELECT src_ip, inner_src_ip, SUM(ip_len - inner_ip_len) FROM p GROUP BY ALL";
    let seal = sealer(sql).forward(Output::writer(&mut forwarded)).seal([Input::bytes(&pcap)]).unwrap();
    assert!(opened == forwarded && !String::from_utf8(plain).unwrap().contains("inner"));
    assert_right(&seal, "10.0.0.1,2001:db8::1,20\n");
    assert!(seal.verify(Input::table(&flowseal::group_by(sql, [Input::bytes(&opened)]).unwrap())).unwrap().ok);
}
