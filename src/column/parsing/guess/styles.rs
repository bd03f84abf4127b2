//! The styles in which programs write addresses and numbers. No style spells one value in two ways, so a column that
//! keeps to one style has no two spellings of a value. A set of styles has a bit for each.

use std::io::Write;
use std::net::Ipv6Addr;
use std::ops::Range;

/// The style in which flowseal writes a value.
pub(super) const CANONICAL: u8 = 1;
/// Every positive number has a plus sign, as telephone numbers do.
const WITH_PLUS: u8 = 2;

/// The bits of three of [`ADDRESS_STYLES`].
const UPPER_CASE: u8 = 2 << 1;
const EVERY_GROUP: u8 = 2 << 3;
const EVERY_DIGIT: u8 = 2 << 4;

/// The styles of addresses beside the canonical one.
const ADDRESS_STYLES: [fn(Ipv6Addr) -> String; 5] = [
    |address| address.to_ipv4_mapped().map_or(String::new(), |v4| format!("::ffff:{v4}")),
    |address| address.to_string().to_uppercase(),
    |address| format!("{}/{}", address.to_canonical(), if address.to_canonical().is_ipv4() { 32 } else { 128 }),
    |address| address.segments().map(|group| format!("{group:x}")).join(":"),
    |address| address.segments().map(|group| format!("{group:04x}")).join(":"),
];

fn is_canonical(address: Ipv6Addr, text: &[u8]) -> bool {
    let Some(v4) = address.to_ipv4_mapped() else { return is_canonical_ipv6(address.segments(), text) };
    let mut spelling = std::io::Cursor::new([0; 15]);
    write!(spelling, "{v4}").is_ok() && spelling.get_ref()[..spelling.position() as usize] == *text
}

/// The groups that `::` stands for in RFC 5952: the first of the longest runs of two or more zeros.
fn elided_groups(groups: [u16; 8]) -> Range<usize> {
    let mut longest = 0..0;
    let mut start = 0;
    for (at, group) in groups.into_iter().enumerate() {
        if group != 0 {
            start = at + 1;
        } else if at + 1 - start > longest.len().max(1) {
            longest = start..at + 1;
        }
    }
    longest
}

/// Every IPv6 key in a text file comes here, and `Display` would take longer than all else in sealing its row.
fn is_canonical_ipv6(groups: [u16; 8], text: &[u8]) -> bool {
    let elided = elided_groups(groups);
    let mut spelling = [b':'; 48];
    let mut length = 0;
    for (at, group) in groups.into_iter().enumerate() {
        if elided.contains(&at) {
            length += if at == elided.start { 2 } else { 0 };
            continue;
        }
        // A colon goes before each group but the first, and the one after `::`.
        length += usize::from(at != 0 && at != elided.end);
        let digits = (group | 1).ilog2() / 4 + 1;
        for digit in (0..digits).rev() {
            spelling[length] = b"0123456789abcdef"[usize::from(group >> (4 * digit) & 15)];
            length += 1;
        }
    }
    spelling[..length] == *text
}

/// Those among the styles in `open` that spell the address as `text`.
pub(super) fn of_address(address: Ipv6Addr, text: &[u8], open: u8) -> u8 {
    if is_canonical(address, text) {
        return open & styles_of_canonical(address, text);
    }
    by_spelling(address, text, open)
}

/// A canonical spelling shows by itself which other styles give it too, so the usual value is never formatted again.
fn styles_of_canonical(address: Ipv6Addr, text: &[u8]) -> u8 {
    let mut styles = CANONICAL;
    if address.to_ipv4_mapped().is_some() {
        return styles;
    }
    if !text.iter().any(u8::is_ascii_lowercase) {
        styles |= UPPER_CASE;
    }
    if elided_groups(address.segments()).is_empty() {
        styles |= EVERY_GROUP;
    }
    if text.len() == "0000:0000:0000:0000:0000:0000:0000:0000".len() {
        styles |= EVERY_DIGIT;
    }
    styles
}

/// Tries each of the `open` styles but the canonical one.
fn by_spelling(address: Ipv6Addr, text: &[u8], open: u8) -> u8 {
    let mut styles = 0;
    for (at, spell) in ADDRESS_STYLES.iter().enumerate() {
        let style = 2 << at;
        if open & style != 0 && spell(address).as_bytes() == text {
            styles |= style;
        }
    }
    styles
}

/// The styles that a numeral may be in. One like `12e3` among integers is in none, since it is likely a code in
/// hexadecimal: programs that print a number so give it a point, or a sign after the `e`.
pub(super) fn of_number(numeral: &[u8], number: i128, is_integer: bool) -> u8 {
    let has_bare_exponent = numeral.windows(2).any(|pair| matches!(pair, [b'e' | b'E', b'0'..=b'9']));
    if is_integer && has_bare_exponent && !numeral.contains(&b'.') {
        0
    } else if number <= 0 {
        CANONICAL | WITH_PLUS
    } else if numeral.starts_with(b"+") {
        WITH_PLUS
    } else {
        CANONICAL
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_canonical_spelling_is_that_of_the_standard_library() {
        for zeros in 0..=u8::MAX {
            for others in [[1, 0xab, 0xf00, 0xffff], [0xffff; 4], [0x1234; 4], [1; 4]] {
                let groups: [u16; 8] = std::array::from_fn(|at| if zeros >> at & 1 == 1 { 0 } else { others[at % 4] });
                let address = Ipv6Addr::from(groups);
                let canonical = address.to_canonical().to_string();
                assert!(is_canonical(address, canonical.as_bytes()), "{canonical}");
                let spelt = CANONICAL | by_spelling(address, canonical.as_bytes(), u8::MAX);
                assert_eq!(of_address(address, canonical.as_bytes(), u8::MAX), spelt, "{canonical}");
                for other in ADDRESS_STYLES.map(|spell| spell(address)) {
                    assert_eq!(is_canonical(address, other.as_bytes()), other == canonical, "{other}");
                }
            }
        }
    }
}
