//! Bytes, from the text that stands for them.

use std::borrow::Cow;

use crate::column::Syntax;

pub(super) fn hex_of(bytes: &[u8]) -> String {
    format!("\\x{}", hex::encode(bytes))
}

/// PostgreSQL writes `\x` and then each byte in lower case.
fn from_hex(text: &[u8]) -> Option<Vec<u8>> {
    let digits = text.strip_prefix(br"\x")?;
    if digits.iter().any(u8::is_ascii_uppercase) { None } else { hex::decode(digits).ok() }
}

/// DuckDB writes a printable character as it is, and any other byte as `\x` and two digits in upper case.
fn from_escapes(text: &[u8]) -> Option<Vec<u8>> {
    let is_printed = |byte: u8| (b' '..=b'~').contains(&byte) && !br#"\'""#.contains(&byte);
    let mut bytes = Vec::new();
    let mut rest = text;
    while let Some(&first) = rest.first() {
        if is_printed(first) {
            bytes.push(first);
            rest = &rest[1..];
            continue;
        }
        let (digits, after) = rest.strip_prefix(br"\x")?.split_at_checked(2)?;
        let byte = hex::decode(digits).ok()?[0];
        if is_printed(byte) || digits.iter().any(u8::is_ascii_lowercase) {
            return None;
        }
        bytes.push(byte);
        rest = after;
    }
    Some(bytes)
}

/// flowseal writes bytes in hexadecimal only where they are no plain text.
pub(super) fn decode_shown(text: &[u8]) -> Cow<'_, [u8]> {
    from_hex(text).map_or(text.into(), Cow::from)
}

/// The bytes of a whole column's value.
pub(super) fn decode(text: &[u8], syntax: Syntax) -> Cow<'_, [u8]> {
    match syntax {
        Syntax::Json | Syntax::ClickHouse | Syntax::Strings => text.into(),
        Syntax::Postgres => decode_shown(text),
        Syntax::Unknown => from_hex(text).or_else(|| from_escapes(text)).map_or(text.into(), Cow::from),
    }
}
