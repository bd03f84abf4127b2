//! Records that hold the start of a frame.

use super::bench::Bench;
use super::datagrams::*;

const COLUMNS: &str = "src_ip dst_port proto vlan ip_version packets bytes ipTotalLength";

/// The headers of a UDP packet of 1,400 bytes.
fn packet() -> Vec<u8> {
    shorts(&[0x4500, 1400, 0, 0, 0x4011, 0, 0x0a00, 1, 0x0a00, 2, 5353, 53, 1380, 0])
}

fn frame() -> Vec<u8> {
    [vec![2; 12], shorts(&[0x8100, 42, 0x0800]), packet()].concat()
}

/// The row of a record that has these fields of two bytes, and then a section.
fn row(fields: &[(u16, u16)], element: u16, section: &[u8]) -> String {
    let listed = Vec::from_iter(fields.iter().map(|&(element, _)| (element, 2)).chain([(element, VARIABLE)]));
    let values = Vec::from_iter(fields.iter().map(|&(_, value)| value));
    let record = [&shorts(&values)[..], &[section.len() as u8], section].concat();
    Bench::new(COLUMNS).send(ipfix(0, 0, &[template(2, 256, &listed), set(256, &record)])).concat()
}

#[test]
fn a_frame_fills_the_columns_that_its_template_lacks() {
    assert_eq!(row(&[(312, 1418)], 315, &frame()), "10.0.0.1 53 17 42 4 1 1418 1400");
    assert_eq!(row(&[(103, 1418)], 104, &frame()), "10.0.0.1 53 17 42 4 1 1418 1400");
    assert_eq!(row(&[(312, 1418), (58, 7), (2, 3), (1, 900)], 315, &frame()), "10.0.0.1 53 17 7 4 3 900 1400");
    assert_eq!(row(&[], 313, &packet()), "10.0.0.1 53 17 0 4 1 1400 1400");
}

#[test]
fn a_frame_that_cannot_be_decoded_still_counts() {
    let undecoded = "NULL 0 NULL 0 NULL 1 1418 NULL";
    assert_eq!(row(&[(312, 1418)], 315, &[]), undecoded);
    assert_eq!(row(&[(312, 1418), (408, 2)], 315, &frame()), undecoded);
    assert_eq!(row(&[(312, 1418), (409, 4)], 315, &frame()), undecoded);
    assert_eq!(row(&[(312, 1418), (410, 10)], 315, &frame()), undecoded);
}
