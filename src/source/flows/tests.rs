//! Datagrams made by hand, for what the exporters at hand never send.

use std::net::SocketAddr;
use std::ops::Range;

use proptest::prelude::*;

use super::{Collector, fields};
use crate::column::{Cell, ColumnType, NANOS_PER_SECOND, Offer, Reading, Request, Rows, render};
use crate::simd::Backend;
use crate::source::account::Account;
use crate::source::reader::Demand;

/// 2023-11-14T22:13:20Z.
const START: u32 = 1_700_000_000;
const VARIABLE: u16 = u16::MAX;
const BYTES: (u16, u16) = (1, 4);

fn shorts(all: &[u16]) -> Vec<u8> {
    all.iter().flat_map(|own| own.to_be_bytes()).collect()
}

fn words(all: &[u32]) -> Vec<u8> {
    all.iter().flat_map(|own| own.to_be_bytes()).collect()
}

fn set(number: u16, contents: &[u8]) -> Vec<u8> {
    [&shorts(&[number, contents.len() as u16 + 4]), contents].concat()
}

/// `kind` is the set's number: 0 in v9, 2 in IPFIX.
fn template(kind: u16, number: u16, fields: &[(u16, u16)]) -> Vec<u8> {
    let listed = fields.iter().flat_map(|&(element, length)| [element, length]);
    set(kind, &shorts(&Vec::from_iter([number, fields.len() as u16].into_iter().chain(listed))))
}

/// Records of one field of four bytes, for the template 256.
fn data(values: &[u32]) -> Vec<u8> {
    set(256, &words(values))
}

fn ipfix(second: u32, sequence: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [shorts(&[10, 16 + sets.concat().len() as u16]), words(&[START + second, sequence, 0]), sets.concat()].concat()
}

fn nine(second: u32, uptime: u32, sequence: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [shorts(&[9, sets.len() as u16]), words(&[uptime, START + second, sequence, 0]), sets.concat()].concat()
}

fn five(second: u32, sequence: u32, count: u16) -> Vec<u8> {
    let record = [
        words(&[0x0a00_0001, 0x0a00_0002, 0x0a00_00fe]),
        shorts(&[3, 4]),
        words(&[5, 600, 7000, 9000]),
        shorts(&[1234, 80, 0x12, 0x0600, 64_500, 64_501, 0x1810, 0]),
    ]
    .concat();
    [
        shorts(&[5, count]),
        words(&[10_000, START + second, 500_000_000, sequence]),
        shorts(&[0x0102, 0x4000 | 100]),
        record.repeat(count.into()),
    ]
    .concat()
}

/// An item of one of sFlow's lists.
fn item(kind: u32, contents: &[u8]) -> Vec<u8> {
    [&words(&[kind, contents.len() as u32]), contents].concat()
}

fn sflow(sequence: u32, uptime: u32, samples: &[Vec<u8>]) -> Vec<u8> {
    [words(&[5, 1, 0xc633_6407, 0, sequence, uptime, samples.len() as u32]), samples.concat()].concat()
}

fn flow_sample(records: &[Vec<u8>]) -> Vec<u8> {
    item(1, &[words(&[1, 3, 512, 9999, 0, 3, 4, records.len() as u32]), records.concat()].concat())
}

fn sampled_header() -> Vec<u8> {
    let frame = [
        &[2; 6][..],
        &[4; 6],
        &shorts(&[0x8100, 42, 0x0800, 0x4500, 1400, 0, 0, 0x4011, 0, 0x0a00, 1, 0x0a00, 2, 5353, 53, 1380, 0]),
    ]
    .concat();
    item(1, &[words(&[1, 1422, 4, frame.len() as u32]), frame, vec![0; 2]].concat())
}

struct Bench {
    collector: Collector,
    requests: Vec<Request>,
    sender: Option<SocketAddr>,
}

impl Bench {
    fn new(columns: &str) -> Self {
        let names = Vec::from_iter(columns.split(' ').map(String::from));
        let request = |name: &String| {
            let kind = match fields(&names).into_iter().find(|field| field.name == *name).unwrap().offer {
                Offer::Fixed(kind) | Offer::Convertible(kind) => kind,
                _ => ColumnType::Double,
            };
            Request::new(vec![name.clone()], kind, Reading::Exact)
        };
        let mut bench = Self {
            collector: Collector::new(),
            requests: names.iter().map(request).collect(),
            sender: "192.0.2.1:4000".parse().ok(),
        };
        bench.with_demand(|collector, demand| collector.begin(demand).unwrap());
        bench
    }

    fn with_demand(&mut self, call: impl FnOnce(&mut Collector, &Demand)) {
        let all = &Vec::from_iter(0..self.requests.len());
        call(
            &mut self.collector,
            &Demand {
                requests: &self.requests,
                columns: all,
                in_order: all,
                backend: Backend::best(),
                workers: 1,
                is_tapped: false,
                is_for_evaluator: false,
                chunk_bytes: 0,
                rows_before: 0,
                only: None,
                period: Some(NANOS_PER_SECOND),
                advance: &drop,
            },
        );
    }

    fn sent_by(&mut self, sender: &str) -> &mut Self {
        self.sender = Some(sender.parse().unwrap());
        self
    }

    /// The rows that come of a datagram.
    fn send(&mut self, datagram: Vec<u8>) -> Vec<String> {
        self.collector.receive(&datagram, self.sender, i128::from(START) * NANOS_PER_SECOND);
        let mut lines = Vec::new();
        self.with_demand(|collector, demand| {
            let mut take = |rows: Rows| {
                let spell = |row, at| match rows.column(at).cell(row) {
                    Cell::Text(text) => String::from_utf8_lossy(&text).into(),
                    cell => render(&cell, rows.column(at).kind()),
                };
                lines.extend(
                    (0..rows.len()).map(|row| Vec::from_iter((0..rows.width()).map(|at| spell(row, at))).join(" ")),
                );
                Ok(())
            };
            collector.hand_on(demand, "test", &mut take).unwrap()
        });
        lines
    }

    fn end(&mut self) -> Account {
        self.collector.account(None)
    }

    /// How many in which seconds.
    fn losses(&mut self) -> Vec<(u64, Range<i128>)> {
        let second = |instant: i128| instant / NANOS_PER_SECOND - i128::from(START);
        self.end().losses.iter().map(|loss| (loss.packets, second(loss.time.start)..second(loss.time.end))).collect()
    }
}

#[test]
fn version_five_fills_every_usual_column() {
    let mut bench = Bench::new(
        "ts src_ip dst_ip next_hop in_if out_if packets bytes start_time end_time src_port dst_port tcp_flags proto src_as dst_as sampling_rate exporter domain ip_version sourceIPv4PrefixLength",
    );
    let row = "2023-11-14T22:13:20.500000Z 10.0.0.1 10.0.0.2 10.0.0.254 3 4 5 600 2023-11-14T22:13:17.500000Z 2023-11-14T22:13:19.500000Z 1234 80 18 6 64500 64501 100 192.0.2.1 258 4 24";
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
    let in_domain_one = |mut datagram: Vec<u8>| {
        datagram[15] = 1;
        datagram
    };
    bench.send(ipfix(0, 0, &[template(2, 256, &[BYTES])]));
    bench.send(in_domain_one(ipfix(0, 0, &[template(2, 256, &[(2, 4)])])));
    assert_eq!(bench.send(ipfix(0, 0, &[data(&[7])])), ["192.0.2.1 0 7 NULL"]);
    assert_eq!(bench.send(in_domain_one(ipfix(0, 0, &[data(&[7])]))), ["192.0.2.1 1 NULL 7"]);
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
    assert_eq!(bench.collector.account(Some(i128::from(START) * NANOS_PER_SECOND)).doubts.len(), 1);
    let templates = [template(2, 256, &[BYTES]), set(3, &shorts(&[300, 2, 1, 149, 4, 34, 4]))];
    assert_eq!(bench.send(ipfix(5, 3, &templates)), ["2023-11-14T22:13:20Z 1 64", "2023-11-14T22:13:20Z 2 64"]);
    assert_eq!(bench.losses(), []);
}

#[test]
fn a_hole_among_waiting_data_is_found_once_that_is_read() {
    let mut bench = Bench::new("bytes");
    bench.send(ipfix(0, 0, &[data(&[1, 2])]));
    bench.send(ipfix(1, 5, &[data(&[3])]));
    assert_eq!(bench.send(ipfix(2, 6, &[template(2, 256, &[BYTES])])).len(), 3);
    assert_eq!(bench.end().lost(), 3);
}

#[test]
fn data_that_never_gets_its_template_is_lost_in_its_period() {
    let mut bench = Bench::new("bytes");
    bench.send(nine(3, 0, 1, &[data(&[1])]));
    bench.send(nine(700, 0, 2, &[data(&[2])]));
    assert_eq!(bench.send(nine(701, 0, 3, &[template(0, 256, &[BYTES]), set(257, &[0; 4])])), ["2"]);
    assert_eq!(bench.losses(), [(1, 3..3), (1, 701..701)]);
}

#[test]
fn a_template_expires_unless_it_is_sent_again_or_lies_in_a_file() {
    for is_file in [false, true] {
        let (mut bench, life) = (Bench::new("bytes"), 3 * 3600);
        bench.sender = bench.sender.filter(|_| !is_file);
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
        bench.sender = bench.sender.filter(|_| !is_file);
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
    let (uptimes, expected) = (data(&[u32::MAX - 999, 1000]), ["2023-11-14T22:13:17Z", "2023-11-14T22:13:19Z"]);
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

#[test]
fn options_give_the_rate_of_a_sampler_or_an_interface() {
    let by_selector = [set(3, &shorts(&[300, 3, 1, 302, 4, 305, 4, 306, 4])), set(300, &words(&[1, 1, 99, 2, 1, 999]))];
    let sets = [by_selector.concat(), template(2, 256, &[(302, 4)]), data(&[2, 1])];
    assert_eq!(Bench::new("sampling_rate").send(ipfix(0, 0, &sets)), ["1000", "100"]);

    let by_interface = [set(1, &shorts(&[300, 4, 4, 2, 4, 34, 4, 0])), set(300, &words(&[7, 50]))];
    let sets = [by_interface.concat(), template(0, 256, &[(10, 4)]), data(&[7, 8])];
    assert_eq!(Bench::new("sampling_rate").send(nine(0, 0, 1, &sets)), ["50", "1"]);

    let by_both = [set(1, &shorts(&[300, 4, 8, 2, 4, 48, 4, 50, 4])), set(300, &words(&[7, 1, 100, 8, 2, 1000]))];
    let sets = [by_both.concat(), template(0, 256, &[(10, 4)]), data(&[7, 8])];
    assert_eq!(Bench::new("sampling_rate").send(nine(0, 0, 1, &sets)), ["100", "1000"]);
}

#[test]
fn a_hole_is_a_loss_between_its_neighbours() {
    let mut bench = Bench::new("bytes");
    for (second, sequence) in [(0, u32::MAX - 3), (1, u32::MAX - 1), (2, 0), (5, 9), (6, 11)] {
        bench.send(five(second, sequence, 2));
    }
    assert_eq!(bench.losses(), [(7, 2..5)]);

    let mut bench = Bench::new("bytes");
    for (second, sequence) in [(0, 1), (1, 2), (3, 5)] {
        bench.send(nine(second, 0, sequence, &[template(0, 256, &[BYTES]), data(&[1, 2, 3])]));
    }
    let account = bench.end();
    assert_eq!(
        (account.lost(), &account.warnings[..]),
        (2, &["flow records are missing: 1 hole in the exporters' sequence numbers".to_owned()][..])
    );
}

#[test]
fn each_way_to_number_ipfix_shows_holes_and_nothing_else() {
    // Each message has an options record too.
    let (counts, options) =
        ([3, 5, 2, 7, 4, 6], [set(3, &shorts(&[300, 2, 1, 149, 4, 34, 4])), set(300, &[1; 8])].concat());
    let before = |at: usize| counts[..at].iter().sum::<u32>();
    let ways: [(&dyn Fn(usize) -> u32, u64); 5] = [
        (&|at| before(at) + at as u32, 5),
        (&before, 4),
        (&|at| before(at + 1), 4),
        (&|at| before(at + 1) + at as u32 + 1, 5),
        (&|at| at as u32, 1),
    ];
    for (number, lost) in ways {
        for left_out in [None, Some(4)] {
            let mut bench = Bench::new("bytes");
            for at in (0..counts.len()).filter(|&at| Some(at) != left_out) {
                bench.send(ipfix(
                    0,
                    number(at),
                    &[options.clone(), template(2, 256, &[BYTES]), data(&vec![1; counts[at] as usize])],
                ));
            }
            assert_eq!(bench.end().lost(), left_out.map_or(0, |_| lost));
        }
    }
}

/// The rows and the lost records, of messages that each have a number and so many records. The first has the template.
fn of_messages(messages: &[(u32, usize)]) -> (usize, u64) {
    let (mut bench, mut sets, mut rows) = (Bench::new("bytes"), vec![template(2, 256, &[BYTES])], 0);
    for &(sequence, records) in messages {
        sets.extend((records > 0).then(|| data(&vec![1; records])));
        rows += bench.send(ipfix(0, sequence, &std::mem::take(&mut sets))).len();
    }
    (rows, bench.end().lost())
}

#[test]
fn a_hole_that_fits_another_way_to_number_is_still_one() {
    assert_eq!(of_messages(&[(0, 0), (25, 25), (50, 25), (75, 25)]), (75, 25));
    assert_eq!(of_messages(&[(0, 5), (5, 5), (15, 10), (25, 3), (28, 9), (41, 20)]), (52, 9));
}

#[test]
fn a_message_without_records_shares_its_number_with_the_next() {
    assert_eq!(of_messages(&[(0, 0), (5, 3), (0, 5), (8, 4)]), (12, 0));
    assert_eq!(of_messages(&[(0, 0), (0, 5), (5, 3), (5, 0), (8, 4)]), (12, 0));
    assert_eq!(of_messages(&[(100, 2), (102, 7), (109, 0), (114, 3), (109, 5), (117, 4)]), (21, 0));
}

#[test]
fn a_first_message_that_comes_twice_is_no_restart() {
    assert_eq!(of_messages(&[(0, 0), (0, 5), (5, 3), (0, 5), (8, 4)]), (17, 0));
}

#[test]
fn a_datagram_that_was_overtaken_fills_its_hole() {
    let mut bench = Bench::new("bytes");
    for sequence in [10, 12, 18, 14, 16, 20] {
        assert_eq!(bench.send(ipfix(0, sequence, &[template(2, 256, &[BYTES]), data(&[1, 2])])).len(), 2);
    }
    assert_eq!(bench.losses(), []);
}

#[test]
fn only_what_never_comes_is_lost_wherever_the_template_is() {
    const RECORDS: [u32; 6] = [5, 7, 11, 17, 29, 53];
    // Four places for the middle messages: one that has no place is lost, and one that has two comes twice.
    for (places, with_template) in (0..256).flat_map(|places| (0..6).map(move |message| (places, message))) {
        let order = [0, 1 + places % 4, 1 + places / 4 % 4, 1 + places / 16 % 4, 1 + places / 64, 5];
        let Some(known) = order.iter().position(|&message| message == with_template) else { continue };
        let mut bench = Bench::new("bytes");
        for message in order {
            let mut sets = Vec::from_iter((message == with_template).then(|| template(2, 256, &[BYTES])));
            sets.push(data(&vec![1; RECORDS[message] as usize]));
            bench.send(ipfix(0, 100 + RECORDS[..message].iter().sum::<u32>(), &sets));
        }
        let missing: u32 = (0..6).filter(|message| !order.contains(message)).map(|message| RECORDS[message]).sum();
        // A message that waits and comes twice leaves the size of a loss unknown.
        let is_unknown = (0..known).any(|at| order[at + 1..].contains(&order[at]));
        let lost = bench.end().lost();
        assert!(
            lost == u64::from(missing) || (is_unknown && lost > 0),
            "{lost} of {order:?}, template in {with_template}"
        );
    }
}

#[test]
fn a_datagram_that_comes_twice_fills_no_more_of_a_hole() {
    for sequences in [[10, 13, 11, 11], [10, 12, 13, 12]] {
        let mut bench = Bench::new("bytes");
        sequences.into_iter().for_each(|sequence| _ = bench.send(nine(0, 0, sequence, &[])));
        assert_eq!(bench.end().lost(), 1);
    }
}

#[test]
fn a_set_that_is_never_read_hides_no_hole() {
    let mut bench = Bench::new("bytes");
    bench.send(ipfix(10, 0, &[template(2, 256, &[BYTES]), set(257, &[1; 4])]));
    bench.send(ipfix(130, 2, &[data(&[1])]));
    assert_eq!(bench.losses(), [(1, 10..130)]);
}

#[test]
fn a_message_that_a_new_template_overtook_is_lost_and_changes_nothing() {
    let mut bench = Bench::new("bytes packets");
    bench.send(nine(9, 0, 1, &[]));
    bench.send(nine(11, 0, 3, &[template(0, 256, &[(2, 4)])]));
    assert!(bench.send(nine(10, 0, 2, &[template(0, 256, &[BYTES]), data(&[7])])).is_empty());
    assert_eq!(bench.send(nine(12, 0, 4, &[data(&[8])])), ["NULL 8"]);
    assert_eq!(bench.losses(), [(1, 10..10)]);
}

#[test]
fn a_loss_reaches_back_as_far_as_the_flows_own_times_do() {
    let mut bench = Bench::new("start_time");
    let datagram =
        |second, sequence| nine(second, 0, sequence, &[template(0, 256, &[(150, 4)]), data(&[START + second - 30])]);
    // The hole is final before any row has been handed on.
    for (second, sequence) in [(100, 1), (101, 3), (104, 4)] {
        bench.collector.receive(&datagram(second, sequence), bench.sender, 0);
    }
    bench.send(datagram(104, 5));
    assert_eq!(bench.losses(), [(1, 66..101)]);
}

#[test]
fn a_restart_ends_the_templates_and_is_no_loss() {
    for sequence in [5000, 3_000_000_000] {
        let mut bench = Bench::new("bytes packets");
        bench.send(nine(0, 900_000, sequence, &[template(0, 256, &[BYTES])]));
        assert!(bench.send(nine(60, 100, 0, &[data(&[7])])).is_empty());
        assert_eq!(bench.send(nine(60, 200, 1, &[template(0, 256, &[(2, 4)])])), ["NULL 7"]);
        assert_eq!(bench.losses(), []);
    }
}

#[test]
fn what_a_restarted_exporter_sent_first_may_be_lost() {
    let mut bench = Bench::new("bytes");
    bench.send(nine(0, 900_000, 5000, &[template(0, 256, &[BYTES])]));
    bench.send(nine(60, 100, 4, &[template(0, 256, &[BYTES])]));
    assert_eq!(bench.losses(), [(3, 0..60)]);

    bench = Bench::new("bytes");
    for (second, sequence) in [(0, 3000), (60, 30), (61, 60)] {
        bench.send(five(second, sequence, 30));
    }
    assert_eq!(bench.losses(), [(30, 0..60)]);
}

#[test]
fn a_restart_may_set_the_clock_back() {
    let mut bench = Bench::new("bytes");
    for (second, uptime, sequence) in [(500, 900_000, 5000), (0, 100, 2), (1, 1100, 3), (2, 2100, 9)] {
        bench.send(nine(second, uptime, sequence, &[]));
    }
    assert_eq!(bench.end().lost(), 1 + 5);
}

#[test]
fn an_sflow_agent_may_restart_while_its_device_runs_on() {
    let mut bench = Bench::new("bytes");
    for (sequence, uptime) in [(5000, 900_000), (2, 960_000), (3, 961_000), (9, 967_000)] {
        bench.send(sflow(sequence, uptime, &[]));
    }
    assert_eq!(bench.end().lost(), 1 + 5);
}

#[test]
fn a_restart_in_a_file_ends_the_rates_alone() {
    let mut bench = Bench { sender: None, ..Bench::new("sampling_rate") };
    let options = [set(3, &shorts(&[300, 2, 1, 149, 4, 34, 4])), set(300, &words(&[0, 100]))].concat();
    assert_eq!(bench.send(ipfix(0, 900, &[options, template(2, 256, &[BYTES]), data(&[1])])), ["100"]);
    assert_eq!(bench.send(ipfix(60, 0, &[data(&[1])])), ["1"]);
}

#[test]
fn waiting_data_has_limits() {
    for (sets, records, kept) in [(5000, 1, 4096), (300, 16_000, (16 << 20) / 64_000)] {
        let mut bench = Bench::new("bytes");
        (0..sets).for_each(|sequence| _ = bench.send(nine(0, 0, sequence, &[data(&vec![1; records])])));
        bench.collector.receive(&nine(0, 0, sets, &[template(0, 256, &[BYTES])]), bench.sender, 0);
        bench.with_demand(|collector, demand| collector.hand_on(demand, "test", &mut |_| Ok(())).unwrap());
        assert_eq!((bench.collector.rows, bench.end().lost()), (kept * records as u64, u64::from(sets) - kept));
    }
}

#[test]
fn templates_have_a_limit() {
    let (mut bench, wide) = (Bench::new("bytes"), vec![(1, 1); 16_000]);
    (0..140).for_each(|at| _ = bench.send(nine(0, 0, at.into(), &[template(0, 256 + at, &wide)])));
    assert_eq!(bench.send(nine(0, 0, 140, &[set(256 + 129, &[1; 16_000]), set(256 + 130, &[1; 16_000])])), ["1"]);
    assert_eq!(bench.end().lost(), 1);
}

#[test]
fn the_quietest_exporters_make_room() {
    let mut bench = Bench::new("bytes");
    (1..=4097).for_each(|port| {
        _ = bench.sent_by(&format!("192.0.2.1:{port}")).send(ipfix(0, 0, &[template(2, 256, &[BYTES])]))
    });
    assert_eq!(bench.sent_by("192.0.2.1:4000").send(ipfix(0, 0, &[data(&[1])])), ["1"]);
    assert!(bench.sent_by("192.0.2.1:1").send(ipfix(0, 0, &[data(&[1])])).is_empty());
    assert_eq!(bench.end().lost(), 1);
}

#[test]
fn other_traffic_is_no_export_and_a_cut_export_is_a_loss() {
    let (mut bench, whole) = (Bench::new("bytes"), five(0, 0, 2));
    assert!(!bench.collector.receive(&whole[..100], bench.sender, -20 * NANOS_PER_SECOND));
    assert!(bench.collector.receive(&whole, bench.sender, 0));
    assert!(!bench.collector.receive(b"hello", bench.sender, 0));
    assert!(bench.collector.receive(&whole[..100], bench.sender, 130 * NANOS_PER_SECOND));
    assert!(!bench.collector.receive(&whole[..100], "192.0.2.9:9".parse().ok(), 0));
    assert_eq!(bench.losses(), [(1, -20..0), (1, 130..130)]);
}

#[test]
fn sflow_gives_a_row_for_each_flow_sample() {
    let mut bench = Bench::new(
        "exporter src_ip dst_port proto vlan packets bytes sampling_rate in_if out_if next_hop src_as dst_as sourceMacAddress",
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
    let (summary, mut bench) =
        (item(3, &words(&[1400, 17, 0x0a00_0001, 0x0a00_0002, 5353, 53, 0, 0])), Bench::new("src_ip bytes"));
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

proptest! {
    #[test]
    fn no_damage_makes_it_panic(changes in prop::collection::vec((0..4_usize, any::<prop::sample::Index>(), any::<u8>()), 1..12)) {
        let listed = [(1, 4), (82, VARIABLE), (22, 4), (154, 8), (311, 4), (434, 2)];
        let options = [set(3, &shorts(&[300, 3, 1, 302, 4, 305, 4, 306, 4])), set(300, &words(&[1, 1, 99]))].concat();
        let mut datagrams = [
            five(0, 0, 1),
            nine(0, 0, 1, &[set(1, &shorts(&[300, 4, 4, 2, 4, 34, 4, 0])), template(0, 256, &listed), set(256, &[1; 48])]),
            ipfix(0, 0, &[options, template(2, 256, &listed), set(256, &[1; 48])]),
            sflow(1, 0, &[flow_sample(&[sampled_header()])]),
        ];
        let mut bench = Bench::new("ts src_ip bytes ip_version sampling_rate start_time interfaceName samplingProbability mibObjectValueInteger");
        for (which, place, byte) in changes {
            *place.get_mut(&mut datagrams[which]) = byte;
            prop_assert!(bench.send(datagrams[which].clone()).len() <= datagrams[which].len());
        }
        bench.end();

    }
}
