//! The bytes of each format.

/// 2023-11-14T22:13:20Z.
pub(super) const START: u32 = 1_700_000_000;
pub(super) const VARIABLE: u16 = u16::MAX;
pub(super) const BYTES: (u16, u16) = (1, 4);

pub(super) fn shorts(all: &[u16]) -> Vec<u8> {
    all.iter().flat_map(|own| own.to_be_bytes()).collect()
}

pub(super) fn words(all: &[u32]) -> Vec<u8> {
    all.iter().flat_map(|own| own.to_be_bytes()).collect()
}

pub(super) fn set(number: u16, contents: &[u8]) -> Vec<u8> {
    [&shorts(&[number, contents.len() as u16 + 4]), contents].concat()
}

/// `kind` is the set's number: 0 in v9, 2 in IPFIX.
pub(super) fn template(kind: u16, number: u16, fields: &[(u16, u16)]) -> Vec<u8> {
    let listed = fields.iter().flat_map(|&(element, length)| [element, length]);
    set(kind, &shorts(&Vec::from_iter([number, fields.len() as u16].into_iter().chain(listed))))
}

/// Records of one field of four bytes, for the template 256.
pub(super) fn data(values: &[u32]) -> Vec<u8> {
    set(256, &words(values))
}

pub(super) fn ipfix(second: u32, sequence: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [shorts(&[10, 16 + sets.concat().len() as u16]), words(&[START + second, sequence, 0]), sets.concat()].concat()
}

/// Puts a message of IPFIX into another observation domain.
pub(super) fn in_domain(domain: u8, mut message: Vec<u8>) -> Vec<u8> {
    message[15] = domain;
    message
}

/// A template of options for IPFIX and its records. Each field has four bytes, and the first is the scope.
pub(super) fn options(elements: &[u16], values: &[u32]) -> Vec<u8> {
    let fields = elements.iter().flat_map(|&element| [element, 4]);
    let listed = Vec::from_iter([300, elements.len() as u16, 1].into_iter().chain(fields));
    [set(3, &shorts(&listed)), set(300, &words(values))].concat()
}

pub(super) fn nine(second: u32, uptime: u32, sequence: u32, sets: &[Vec<u8>]) -> Vec<u8> {
    [shorts(&[9, sets.len() as u16]), words(&[uptime, START + second, sequence, 0]), sets.concat()].concat()
}

pub(super) fn five(second: u32, sequence: u32, count: u16) -> Vec<u8> {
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
pub(super) fn item(kind: u32, contents: &[u8]) -> Vec<u8> {
    [&words(&[kind, contents.len() as u32]), contents].concat()
}

pub(super) fn sflow(sequence: u32, uptime: u32, samples: &[Vec<u8>]) -> Vec<u8> {
    [words(&[5, 1, 0xc633_6407, 0, sequence, uptime, samples.len() as u32]), samples.concat()].concat()
}

pub(super) fn flow_sample(records: &[Vec<u8>]) -> Vec<u8> {
    item(1, &[words(&[1, 3, 512, 9999, 0, 3, 4, records.len() as u32]), records.concat()].concat())
}

pub(super) fn sampled_header() -> Vec<u8> {
    let frame = [
        &[2; 6][..],
        &[4; 6],
        &shorts(&[0x8100, 42, 0x0800, 0x4500, 1400, 0, 0, 0x4011, 0, 0x0a00, 1, 0x0a00, 2, 5353, 53, 1380, 0]),
    ]
    .concat();
    item(1, &[words(&[1, 1422, 4, frame.len() as u32]), frame, vec![0; 2]].concat())
}
