//! The columns of sFlow's samples.

use super::bench::Bench;
use super::datagrams::*;

#[test]
fn sflow_gives_a_row_for_each_flow_sample() {
    let mut bench = Bench::new(
        "exporter src_ip dst_port proto vlan packets bytes sampling_rate in_if out_if next_hop src_as dst_as \
         sourceMacAddress",
    );
    let gateway = item(1003, &words(&[1, 0, 64_496, 64_497, 64_498, 1, 2, 2, 64_499, 64_500, 0, 100]));
    let plain = flow_sample(&[
        item(9 << 12 | 1, &[9; 8]),
        sampled_header(),
        item(1002, &words(&[1, 0x0a00_00fe, 24, 24])),
        gateway,
    ]);
    let six = item(4, &words(&[1280, 6, 0x2001_0db8, 0, 0, 1, 0x2001_0db8, 0, 0, 2, 1000, 443, 2, 0]));
    let expanded = item(3, &[words(&[1, 0, 3, 64, 9999, 0, 0, 1 << 31, 1, 257, 1]), six].concat());
    assert_eq!(
        bench.send(sflow(1, 50_000, &[plain, item(2, &[0; 12]), expanded])),
        [
            "198.51.100.7 10.0.0.1 53 17 42 1 1422 512 3 4 10.0.0.254 64497 64500 04:04:04:04:04:04",
            "198.51.100.7 2001:db8::1 443 6 0 1 1280 64 2147483648 NULL NULL NULL NULL NULL",
        ]
    );
    bench.send(sflow(4, 51_000, &[]));
    assert_eq!(bench.end().lost(), 2);
}

#[test]
fn an_sflow_sample_has_its_frames_length_and_its_packet_behind_any_header() {
    let summary = item(3, &words(&[1400, 17, 0x0a00_0001, 0x0a00_0002, 5353, 53, 0, 0]));
    let mut bench = Bench::new("src_ip bytes");
    let behind = |protocol, header: u32| {
        item(1, &words(&[protocol, 1404, 0, 28, header, 0x4500_0578, 0, 0x4011_0000, 0x0a00_0001, 2, 53]))
    };
    let samples = [
        vec![summary.clone(), sampled_header()],
        vec![summary],
        vec![behind(7, 0xff03_0021)],
        vec![behind(13, 0x0001_0140)],
    ];
    let rows = bench.send(sflow(1, 0, &samples.map(|records| flow_sample(&records))));
    assert_eq!(rows, ["10.0.0.1 1422", "10.0.0.1 1400", "10.0.0.1 1404", "10.0.0.1 1404"]);
}

#[test]
fn an_sflow_sample_fills_the_elements_that_it_has() {
    let unknown_vlan = item(1001, &words(&[0; 4]));
    let tagged_arp = item(1, &words(&[1, 64, 4, 20, 0x0202_0202, 0x0202_0606, 0x0606_0606, 0x8100_0007, 0x0806_0001]));
    let ethernet = item(2, &words(&[64, 0x0808_0808, 0x0808_0000, 0x0202_0202, 0x0202_0000, 0x86dd]));
    let six = item(4, &words(&[1280, 6, 0x2001_0db8, 0, 0, 1, 0x2001_0db8, 0, 0, 2, 1000, 443, 2, 0]));
    let samples = [vec![unknown_vlan, sampled_header()], vec![tagged_arp], vec![ethernet, six]];
    let mut bench = Bench::new("vlan sourceMacAddress sourceIPv4Address sourceIPv6Address ip_version");
    assert_eq!(
        bench.send(sflow(1, 0, &samples.map(|records| flow_sample(&records)))),
        [
            "42 04:04:04:04:04:04 10.0.0.1 NULL 4",
            "7 06:06:06:06:06:06 NULL NULL NULL",
            "0 08:08:08:08:08:08 NULL 2001:db8::1 6"
        ]
    );
}
