//! Numbers in base 128, as Avro, Protobuf and Thrift write them.

/// Takes a number in base 128 off the front.
#[inline(always)]
pub(crate) fn take_varint(bytes: &mut &[u8]) -> Option<u64> {
    /// The top bit of each byte says that another follows.
    const MORE: u64 = 0x8080_8080_8080_8080;
    // Lengths vary with the values, so a word is read at once, with no branch on its length.
    if let Some(word) = bytes.first_chunk().map(|&word| u64::from_le_bytes(word))
        && !word & MORE != 0
    {
        let ends = !word & MORE;
        // Keep the bytes up to the first end, and then close the gaps between their seven-bit digits in three steps.
        let digits = word & (ends ^ (ends - 1)) & !MORE;
        let pairs = digits & 0x007f_007f_007f_007f | (digits & 0x7f00_7f00_7f00_7f00) >> 1;
        let quads = pairs & 0x0000_3fff_0000_3fff | (pairs & 0x3fff_0000_3fff_0000) >> 2;
        *bytes = &bytes[ends.trailing_zeros() as usize / 8 + 1..];
        return Some(quads & 0x0fff_ffff | (quads >> 32) << 28);
    }
    let mut number = 0;
    for (at, &byte) in bytes.iter().take(10).enumerate() {
        number |= u64::from(byte & 0x7f) << (7 * at);
        if byte < 0x80 {
            *bytes = &bytes[at + 1..];
            return Some(number);
        }
    }
    None
}

/// Takes a tag, a length or a branch, which is nearly always one byte.
#[inline(always)]
pub(crate) fn take_small_varint(bytes: &mut &[u8]) -> Option<u64> {
    match *bytes {
        [byte @ ..0x80, rest @ ..] => {
            *bytes = rest;
            Some((*byte).into())
        }
        _ => take_varint(bytes),
    }
}

pub(crate) fn put_varint(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Signed numbers are stored in the order 0, −1, 1, −2, and so on.
#[inline(always)]
pub(crate) fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_varint_of_any_length_is_read_whatever_follows() {
        for number in (0..64).flat_map(|shift| [1 << shift, u64::MAX >> shift, 0x9e37_79b9_7f4a_7c15 >> shift]) {
            let mut spelt = Vec::new();
            put_varint(&mut spelt, number);
            assert_eq!(spelt, postcard::to_stdvec(&number).unwrap());
            for after in [&[][..], &[0; 9], &[0xff; 9]] {
                for take in [take_varint, take_small_varint] {
                    let mut bytes = &[&spelt, after].concat()[..];
                    assert_eq!((take(&mut bytes), bytes), (Some(number), after));
                }
            }
            assert_eq!(take_varint(&mut &spelt[..spelt.len() - 1]), None);
        }
    }
}
