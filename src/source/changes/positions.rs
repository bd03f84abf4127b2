//! An event's position in its database's log as one number, and a digest that tells events at one position apart.

use crate::column::digits;

/// The digits in some text, whatever stands around them. It is 0 if there are none.
#[inline]
pub(super) fn number_in(text: &[u8]) -> Option<u64> {
    let mut number = 0_u64;
    let mut at = 0;
    while let Some(&byte) = text.get(at) {
        if !byte.is_ascii_digit() {
            at += 1;
            continue;
        }
        let (count, scale, value) = match digits(text, at + 8, 8) {
            Some(eight) => (8, 100_000_000, eight),
            None => (1, 10, u32::from(byte - b'0')),
        };
        number = number.checked_mul(scale)?.checked_add(value.into())?;
        at += count;
    }
    Some(number)
}

/// PostgreSQL's is the LSN of the last commit, which may be null, and then the event's own. That alone does not rise,
/// since transactions are sent in the order of their commits.
#[inline]
pub(super) fn of_sequence(json: &[u8]) -> Option<u128> {
    let (commit, own) = json.split_at(json.iter().position(|&byte| byte == b',')?);
    let own = number_in(own).filter(|&lsn| lsn > 0)?;
    Some(u128::from(number_in(commit)?) << 64 | u128::from(own))
}

/// MySQL's is the number of a file such as `binlog.000006`, an offset in that, and a row of the event there.
pub(super) fn of_binlog(file: &[u8], offset: &[u8], row: &[u8]) -> Option<u128> {
    let file = u32::try_from(number_in(&file[memchr::memrchr(b'.', file)?..])?).ok()?;
    let offset = number_in(offset).filter(|&offset| offset > 0)?;
    let row = u32::try_from(number_in(row)?).ok()?;
    Some(u128::from(file) << 96 | u128::from(offset) << 32 | u128::from(row))
}

/// Maxwell writes the file and the offset in one string, with a colon between.
pub(super) fn of_maxwell(json: &[u8]) -> Option<u128> {
    let (file, offset) = json.split_at(memchr::memrchr(b':', json)?);
    of_binlog(file, offset, b"")
}

/// A seal stores some digests, so this must never change.
#[inline]
pub(super) fn digest_of<const PARTS: usize>(start: u64, parts: [&[u8]; PARTS]) -> u64 {
    let stir = |digest: u64, block: u128| {
        let factors = [block as u64 ^ digest ^ 0x243f_6a88_85a3_08d3, (block >> 64) as u64 ^ 0xb7e1_5162_8aed_2a6b];
        let product = u128::from(factors[0]) * u128::from(factors[1]);
        product as u64 ^ (product >> 64) as u64
    };
    let mut digest = start;
    for part in parts {
        let (blocks, rest) = part.as_chunks::<16>();
        digest = blocks.iter().copied().map(u128::from_le_bytes).fold(digest, stir);
        // JSON has no zero bytes, so the padding also marks where a part ends.
        let last = match part.last_chunk() {
            Some(&end) => u128::from_le_bytes(end).unbounded_shr(8 * (16 - rest.len() as u32)),
            None => rest.iter().rev().fold(0, |last, &byte| last << 8 | u128::from(byte)),
        };
        digest = stir(digest, last);
    }
    digest
}

#[inline]
pub(super) fn digest_of_json(json: &[u8]) -> u64 {
    digest_of(0, [json])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_rise_as_numbers_and_not_as_text() {
        let sequences = [r#""[null,\"900\"]""#, r#""[\"99\",\"1000\"]""#, r#""[\"100\",\"98\"]""#, r#"["100", "101"]"#];
        let positions = sequences.map(|json| of_sequence(json.as_bytes()).unwrap());
        assert!(positions.is_sorted_by(|a, b| a < b));
        let binlogs = ["\"db1.999999:99\"", "\"db1.999999:100\"", "\"db1.1000000:4\""];
        assert!(binlogs.map(|json| of_maxwell(json.as_bytes()).unwrap()).is_sorted_by(|a, b| a < b));
        for none in ["null", "", r#""[null,null]""#, r#""[\"1\",\"99999999999999999999\"]""#] {
            assert_eq!(of_sequence(none.as_bytes()), None, "{none}");
        }
    }

    #[test]
    fn digests_are_those_that_seals_have_stored() {
        assert_eq!(digest_of(1, [b"", br#"{"id":1,"name":"a longer text"}"#, b"7"]), 0x7fa0_e576_7c4e_89c0);
        assert_ne!(digest_of(1, [b"a", b"", b""]), digest_of(1, [b"", b"a", b""]));
    }
}
