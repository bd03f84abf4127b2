//! Passing over the tokens and values of JSON, and checking them without building them.
//!
//! Each function takes the place where a thing begins, and gives the place after it, or `None` if it is malformed.
//! None passes a line feed, since that ends the row.

use wide::u8x16;

#[inline(always)]
pub(super) fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while matches!(bytes.get(at), Some(b' ' | b'\t' | b'\r')) {
        at += 1;
    }
    at
}

/// `at` is the opening quote. Sixteen bytes at a time are searched for a quote, a backslash or a control character.
#[inline(always)]
pub(super) fn skip_string(bytes: &[u8], mut at: usize) -> Option<usize> {
    at += 1;
    loop {
        let rest = bytes.get(at..)?;
        at += match rest.first_chunk::<16>() {
            Some(&block) => {
                let block = u8x16::new(block);
                let stops = block.simd_eq(u8x16::splat(b'"'))
                    | block.simd_eq(u8x16::splat(b'\\'))
                    | block.simd_eq(block.min(u8x16::splat(0x1f)));
                match stops.to_bitmask() {
                    0 => {
                        at += 16;
                        continue;
                    }
                    found => found.trailing_zeros() as usize,
                }
            }
            None => rest.iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20))?,
        };
        at += match &bytes[at..] {
            [b'"', ..] => return Some(at + 1),
            [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
            [b'\\', b'u', rest @ ..] if rest.get(..4)?.iter().all(u8::is_ascii_hexdigit) => 6,
            _ => return None,
        };
    }
}

/// There must be at least one digit. Eight bytes are tested at a time.
#[inline(always)]
fn skip_digits(bytes: &[u8], start: usize) -> Option<usize> {
    let mut at = start;
    while let Some(&word) = bytes.get(at..).and_then(<[u8]>::first_chunk::<8>) {
        // A digit becomes its value. Any other byte then has its top bit set, or gets it when 0x76 is added.
        let values = u64::from_le_bytes(word) ^ 0x3030_3030_3030_3030;
        match (values | values.wrapping_add(0x7676_7676_7676_7676)) & 0x8080_8080_8080_8080 {
            0 => at += 8,
            others => return Some(at + others.trailing_zeros() as usize / 8).filter(|&end| end > start),
        }
    }
    Some(at + bytes.get(at..)?.iter().take_while(|byte| byte.is_ascii_digit()).count()).filter(|&end| end > start)
}

/// Python and DuckDB also write NaN and Infinity.
#[inline(always)]
pub(super) fn skip_scalar(bytes: &[u8], at: usize) -> Option<usize> {
    let first = *bytes.get(at)?;
    if first == b'"' {
        return skip_string(bytes, at);
    }
    let Some(mut end) = skip_digits(bytes, at + usize::from(first == b'-')) else {
        let words: [&[u8]; 6] = [b"null", b"true", b"false", b"NaN", b"Infinity", b"-Infinity"];
        return words.iter().find(|word| bytes[at..].starts_with(word)).map(|word| at + word.len());
    };
    if bytes.get(end) == Some(&b'.') {
        end = skip_digits(bytes, end + 1)?;
    }
    if matches!(bytes.get(end), Some(b'e' | b'E')) {
        end = skip_digits(bytes, end + 1 + usize::from(matches!(bytes.get(end + 1), Some(b'+' | b'-'))))?;
    }
    Some(end)
}

/// Goes from the end of a name to its value.
#[inline(always)]
pub(super) fn skip_colon(bytes: &[u8], at: usize) -> Option<usize> {
    let at = skip_space(bytes, at);
    if bytes.get(at) == Some(&b':') { Some(skip_space(bytes, at + 1)) } else { None }
}

/// Passes over an object or an array of any depth. `open` is scratch space for the brackets that have yet to close.
pub(super) fn skip_nested(bytes: &[u8], mut at: usize, open: &mut Vec<u8>) -> Option<usize> {
    open.clear();
    loop {
        if open.last() == Some(&b'}') {
            if bytes.get(at) != Some(&b'"') {
                return None;
            }
            at = skip_colon(bytes, skip_string(bytes, at)?)?;
        }
        match *bytes.get(at)? {
            // A closing bracket is two past its opening one.
            bracket @ (b'{' | b'[') => {
                at = skip_space(bytes, at + 1);
                if bytes.get(at) != Some(&(bracket + 2)) {
                    open.push(bracket + 2);
                    continue;
                }
                at += 1;
            }
            _ => at = skip_scalar(bytes, at)?,
        }
        loop {
            let Some(&closing) = open.last() else { return Some(at) };
            at = skip_space(bytes, at) + 1;
            match *bytes.get(at - 1)? {
                b',' => break,
                byte if byte == closing => open.pop(),
                _ => return None,
            };
        }
        at = skip_space(bytes, at);
    }
}
