//! Templates, and the values in their records.

use super::bench::Bench;
use super::datagrams::*;

#[test]
fn version_five_fills_every_usual_column() {
    let mut bench = Bench::new(
        "ts src_ip dst_ip next_hop in_if out_if packets bytes start_time end_time src_port dst_port tcp_flags \
         proto src_as dst_as sampling_rate exporter domain ip_version sourceIPv4PrefixLength",
    );
    let row = "2023-11-14T22:13:20.500000Z 10.0.0.1 10.0.0.2 10.0.0.254 3 4 5 600 2023-11-14T22:13:17.500000Z \
               2023-11-14T22:13:19.500000Z 1234 80 18 6 64500 64501 100 192.0.2.1 258 4 24";
    assert_eq!(bench.send(five(0, 0, 2)), [row; 2]);
}

#[test]
fn a_template_may_change() {
    let mut bench = Bench::new("bytes packets");
    assert_eq!(
        bench.send(ipfix(0, 0, &[template(2, 256, &[BYTES]), data(&[7]), template(2, 256, &[(2, 4)]), data(&[8])])),
        ["7 NULL", "NULL 8"]
    );
    assert_eq!(bench.send(ipfix(1, 2, &[template(2, 256, &[(2, 2), (1, 2)]), data(&[0x0003_0009])])), ["9 3"]);
    assert_eq!(bench.losses(), []);
}

#[test]
fn templates_are_kept_apart_by_exporter_and_domain() {
    let mut bench = Bench::new("exporter domain bytes packets");
    bench.send(ipfix(0, 0, &[template(2, 256, &[BYTES])]));
    bench.send(in_domain(1, ipfix(0, 0, &[template(2, 256, &[(2, 4)])])));
    assert_eq!(bench.send(ipfix(0, 0, &[data(&[7])])), ["192.0.2.1 0 7 NULL"]);
    assert_eq!(bench.send(in_domain(1, ipfix(0, 0, &[data(&[7])]))), ["192.0.2.1 1 NULL 7"]);
    for other in ["192.0.2.2:4000", "192.0.2.1:4001"] {
        assert!(bench.sent_by(other).send(ipfix(0, 1, &[data(&[7])])).is_empty());
    }
    assert_eq!(bench.end().lost(), 2);
}

#[test]
fn version_nine_may_go_on_from_another_port() {
    let mut bench = Bench::new("bytes");
    bench.send(nine(0, 0, 1, &[template(0, 256, &[BYTES])]));
    assert_eq!(bench.sent_by("192.0.2.1:4001").send(nine(0, 0, 2, &[data(&[7])])), ["7"]);
    assert_eq!(bench.losses(), []);
    assert!(bench.sent_by("192.0.2.1:4002").send(nine(0, 0, 900, &[data(&[7])])).is_empty());
}

#[test]
fn data_waits_for_its_template_and_its_options() {
    let mut bench = Bench::new("ts bytes sampling_rate");
    assert!(bench.send(ipfix(0, 0, &[data(&[1, 2])])).is_empty());
    assert!(bench.send(ipfix(1, 2, &[set(300, &words(&[0, 64]))])).is_empty());
    assert_eq!(bench.collector.missing_so_far().doubts.len(), 1);
    let templates = [template(2, 256, &[BYTES]), set(3, &shorts(&[300, 2, 1, 149, 4, 34, 4]))];
    assert_eq!(bench.send(ipfix(5, 3, &templates)), ["2023-11-14T22:13:20Z 1 64", "2023-11-14T22:13:20Z 2 64"]);
    assert_eq!(bench.losses(), []);
}

#[test]
fn a_template_expires_unless_it_is_sent_again_or_lies_in_a_file() {
    for is_file in [false, true] {
        let life = 3 * 3600;
        let mut bench = Bench::new("bytes");
        if is_file {
            bench.sender = None;
        }
        bench.send(ipfix(0, 0, &[template(2, 256, &[BYTES])]));
        assert_eq!(bench.send(ipfix(life - 1, 0, &[data(&[1])])), ["1"]);
        assert_eq!(bench.send(ipfix(life, 1, &[data(&[2])])).len(), usize::from(is_file));
        assert_eq!(bench.send(ipfix(life, 2, &[template(2, 256, &[BYTES])])).len(), usize::from(!is_file));
        assert_eq!(bench.send(ipfix(2 * life - 1, 2, &[data(&[3])])), ["3"]);
        assert_eq!(bench.losses(), []);
    }
}

#[test]
fn withdrawals_count_only_in_a_file() {
    for (is_file, withdrawn) in [(false, 256), (false, 2), (true, 256), (true, 2)] {
        let mut bench = Bench::new("bytes");
        if is_file {
            bench.sender = None;
        }
        let rows = bench.send(ipfix(0, 0, &[template(2, 256, &[BYTES]), template(2, withdrawn, &[]), data(&[1])]));
        assert_eq!((rows.len(), bench.end().lost()), if is_file { (0, 1) } else { (1, 0) });
    }
}

#[test]
fn lengths_may_be_reduced_or_variable() {
    let mut bench = Bench::new("bytes packets interfaceName mibObjectValueInteger ie_9_77");
    let listed = shorts(&[256, 5, 1, 3, 82, VARIABLE, 2, 8, 434, 1, 0x8000 | 77, 2, 0, 9]);
    let record = |name: &[u8]| [&[1, 0, 0], name, &(1_u64 << 40).to_be_bytes(), &[0xfe, 1, 1]].concat();
    let long = [&[255, 1, 44][..], &[b'x'; 300]].concat();
    let records = [record(b"\x04eth0"), record(&long), record(b"\0"), vec![0; 3]].concat();
    let expected = ["eth0", &"x".repeat(300), ""].map(|name| format!("65536 1099511627776 {name} -2 257"));
    assert_eq!(bench.send(ipfix(0, 0, &[set(2, &listed), set(256, &records)])), expected);
    assert_eq!(bench.losses(), []);

    assert!(bench.send(ipfix(4, 3, &[set(256, &record(b"\x09eth0"))])).is_empty());
    assert_eq!(bench.losses(), [(1, 4..4)]);
}

#[test]
fn a_counter_has_any_length_up_to_eight() {
    for length in 1..=8 {
        let sets = [
            template(2, 256, &[(4, 1), (1, length), (8, 4)]),
            set(256, &[[0xff].repeat(usize::from(length) + 5).repeat(2), vec![0; 3]].concat()),
        ];
        assert_eq!(
            Bench::new("bytes src_ip").send(ipfix(0, 0, &sets)),
            vec![format!("{} 255.255.255.255", u64::MAX >> (64 - 8 * length)); 2]
        );
    }
}

#[test]
fn a_template_may_have_both_kinds_of_address() {
    let records = words(&[0x0a00_0001, 0, 0, 0, 0, 0, 0x2001_0db8, 0, 0, 1]);
    let rows =
        Bench::new("src_ip ip_version").send(ipfix(0, 0, &[template(2, 256, &[(8, 4), (27, 16)]), set(256, &records)]));
    assert_eq!(rows, ["10.0.0.1 4", "2001:db8::1 6"]);
}

#[test]
fn an_address_of_zeros_has_the_version_of_its_record() {
    let fields = [(8, 4), (12, 4), (15, 4), (27, 16), (28, 16), (62, 16)];
    let solicitation = words(&[0, 0, 0, 0, 0, 0, 0, 0xff02_0000, 0, 0, 2, 0, 0, 0, 0]);
    let discovery = words(&[0, u32::MAX, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xfe80_0000, 0, 0, 1]);
    let mut bench = Bench::new("src_ip dst_ip next_hop ip_version");
    let rows = bench.send(ipfix(0, 0, &[template(2, 256, &fields), set(256, &[solicitation, discovery].concat())]));
    assert_eq!(rows, [":: ff02::2 :: 6", "0.0.0.0 255.255.255.255 fe80::1 4"]);

    let sets = [template(2, 256, &[(8, 4), (27, 16), (60, 4)]), data(&[0, 0, 0, 0, 0, 6, 0, 0, 0, 0, 0, 4])];
    assert_eq!(Bench::new("src_ip").send(ipfix(0, 0, &sets)), ["::", "0.0.0.0"]);
}

#[test]
fn a_template_may_have_the_ports_of_both_protocols() {
    let sets = [template(2, 256, &[(183, 2), (181, 2)]), set(256, &shorts(&[443, 0, 0, 53, 0, 0]))];
    assert_eq!(Bench::new("dst_port").send(ipfix(0, 0, &sets)), ["443", "53", "0"]);
}

#[test]
fn a_switch_counts_frames_on_physical_ports() {
    let sets = [template(2, 256, &[(352, 4), (430, 4), (252, 4), (253, 4)]), data(&[118, 1, 7, 8])];
    assert_eq!(Bench::new("bytes packets in_if out_if").send(ipfix(0, 0, &sets)), ["118 1 7 8"]);
}

#[test]
fn each_way_to_write_a_time_is_read() {
    let ntp = START + 2_208_988_800;
    for (element, value, expected) in [
        (150, words(&[START - 1]), "2023-11-14T22:13:19Z"),
        (152, (u64::from(START) * 1000 + 250).to_be_bytes().into(), "2023-11-14T22:13:20.250000Z"),
        (154, words(&[ntp, 4096]), "2023-11-14T22:13:20.000001Z"),
        (156, words(&[ntp, 1 << 31]), "2023-11-14T22:13:20.500000Z"),
        (156, words(&[0, 0]), "2036-02-07T06:28:16Z"),
        (158, words(&[1_500_000]), "2023-11-14T22:13:18.500000Z"),
        (22, words(&[5]), "NULL"),
    ] {
        let sets = [template(2, 256, &[(element, value.len() as u16)]), set(256, &value)];
        assert_eq!(Bench::new("start_time").send(ipfix(0, 0, &sets)), [expected]);
    }
}

#[test]
fn uptime_may_wrap() {
    let uptimes = data(&[u32::MAX - 999, 1000]);
    let expected = ["2023-11-14T22:13:17Z", "2023-11-14T22:13:19Z"];
    assert_eq!(
        Bench::new("start_time").send(nine(0, 2000, 1, &[template(0, 256, &[(22, 4)]), uptimes.clone()])),
        expected
    );

    let started = u64::from(START) * 1000 - (1 << 32) - 2000;
    let options =
        [set(3, &shorts(&[300, 2, 1, 143, 4, 160, 8])), set(300, &[&[0; 4][..], &started.to_be_bytes()].concat())];
    assert_eq!(
        Bench::new("start_time").send(ipfix(0, 0, &[options.concat(), template(2, 256, &[(22, 4)]), uptimes])),
        expected
    );
}

#[test]
fn a_flow_may_have_begun_a_month_ago() {
    let sets = [template(0, 256, &[(22, 4)]), data(&[0, 30 * 86_400_000 + 1000])];
    let rows = Bench::new("start_time").send(nine(0, 30 * 86_400_000, 1, &sets));
    assert_eq!(rows, ["2023-10-15T22:13:20Z", "2023-11-14T22:13:21Z"]);
}
