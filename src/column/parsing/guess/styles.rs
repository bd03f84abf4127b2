//! The styles in which programs write addresses and numbers. No style spells one value in two ways, so a column that
//! keeps to one style has no two spellings of a value. A set of styles has a bit for each.

use std::io::Write;
use std::net::Ipv6Addr;

/// The style in which flowseal writes a value.
pub(super) const CANONICAL: u8 = 1;
/// Every positive number has a plus sign, as telephone numbers do.
const WITH_PLUS: u8 = 2;

/// The styles of addresses beside the canonical one.
const ADDRESS_STYLES: [fn(Ipv6Addr) -> String; 5] = [
    |address| address.to_ipv4_mapped().map_or(String::new(), |v4| format!("::ffff:{v4}")),
    |address| address.to_string().to_uppercase(),
    |address| format!("{}/{}", address.to_canonical(), if address.to_canonical().is_ipv4() { 32 } else { 128 }),
    |address| address.segments().map(|group| format!("{group:x}")).join(":"),
    |address| address.segments().map(|group| format!("{group:04x}")).join(":"),
];

fn is_canonical(address: Ipv6Addr, text: &[u8]) -> bool {
    let mut spelling = std::io::Cursor::new([0; 40]);
    write!(spelling, "{}", address.to_canonical()).is_ok()
        && spelling.get_ref()[..spelling.position() as usize] == *text
}

/// Those among the styles in `open` that spell the address as `text`.
pub(super) fn of_address(address: Ipv6Addr, text: &[u8], open: u8) -> u8 {
    let mut styles = 0;
    if open & CANONICAL != 0 && is_canonical(address, text) {
        styles |= CANONICAL;
    }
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
