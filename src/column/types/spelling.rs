//! Values as text, in the one spelling that every reader takes back.

use std::io::Write;
use std::net::{IpAddr, Ipv6Addr};

use super::float::float_of;
use super::odd_times::{word_for_day, write_day};
use crate::column::{Cell, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND};
use crate::error::quoted;

/// Appends `number` with zeros in front up to `width` digits.
fn write_digits(out: &mut Vec<u8>, number: u128, width: usize) {
    let Ok(mut rest) = u64::try_from(number) else {
        let _ = write!(out, "{number:0width$}");
        return;
    };
    let start = out.len();
    while rest != 0 || out.len() - start < width {
        out.push(b'0' + (rest % 10) as u8);
        rest /= 10;
    }
    out[start..].reverse();
}

fn write_decimal(out: &mut Vec<u8>, units: i128, scale: usize) {
    if units < 0 {
        out.push(b'-');
    }
    write_digits(out, units.unsigned_abs(), scale + 1);
    if scale > 0 {
        out.insert(out.len() - scale, b'.');
    }
}

fn write_time(out: &mut Vec<u8>, nanos: u64) {
    let seconds = nanos / NANOS_PER_SECOND as u64;
    let fraction = nanos % NANOS_PER_SECOND as u64;
    for (part, separator) in [(seconds / 3600, b':'), (seconds / 60 % 60, b':'), (seconds % 60, b'.')] {
        write_digits(out, part.into(), 2);
        out.push(separator);
    }
    match fraction {
        0 => drop(out.pop()),
        _ if fraction.is_multiple_of(1000) => write_digits(out, (fraction / 1000).into(), 6),
        _ => write_digits(out, fraction.into(), 9),
    }
}

fn write_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(v4) => {
            // Octets have random lengths, so all three digits are written and the zeros in front skipped.
            let mut text = [0; 20];
            let mut length = 0;
            for octet in v4.octets() {
                let digits = u32::from_le_bytes([b'0' + octet / 100, b'0' + octet / 10 % 10, b'0' + octet % 10, b'.']);
                let zeros = usize::from(octet < 100) + usize::from(octet < 10);
                text[length..length + 4].copy_from_slice(&(digits >> (8 * zeros)).to_le_bytes());
                length += 4 - zeros;
            }
            let end = out.len() + length - 1;
            out.extend_from_slice(&text);
            out.truncate(end);
        }
        IpAddr::V6(v6) => drop(write!(out, "{v6}")),
    }
}

/// Appends the value's exact text; nothing for NULL.
pub(crate) fn write_cell(out: &mut Vec<u8>, cell: &Cell, kind: ColumnType) {
    match (cell, kind) {
        (Cell::Null, _) => {}
        (Cell::Text(text), _) => out.extend_from_slice(text),
        (&Cell::Address(bits), ColumnType::Uuid) => {
            let hex = format!("{bits:032x}");
            out.extend_from_slice(
                [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-").as_bytes(),
            );
        }
        (&Cell::Address(bits), _) => {
            let address = Ipv6Addr::from(bits).to_canonical();
            write_address(out, address);
            if let ColumnType::Prefix(v4, v6) = kind {
                out.push(b'/');
                write_digits(out, if address.is_ipv4() { v4.min(32) } else { v6 }.into(), 1);
            }
        }
        (&Cell::Number(truth), ColumnType::Boolean) => {
            out.extend_from_slice(if truth == 0 { b"false" } else { b"true" })
        }
        (&Cell::Number(code), ColumnType::Double) => drop(write!(out, "{:?}", float_of(code as i64))),
        (&Cell::Number(code), ColumnType::Single) => drop(write!(out, "{:?}", float_of(code as i64) as f32)),
        (&Cell::Number(days), ColumnType::Date) => match word_for_day(days) {
            Some(word) => out.extend_from_slice(word.as_bytes()),
            None => write_day(out, days),
        },
        (&Cell::Number(nanos), ColumnType::Time) => {
            if nanos < 0 {
                out.push(b'-');
            }
            write_time(out, nanos.unsigned_abs() as u64);
        }
        (&Cell::Number(nanos), ColumnType::Timestamp)
            if nanos % NANOS_PER_DAY == 0
                && let Some(word) = word_for_day(nanos / NANOS_PER_DAY) =>
        {
            out.extend_from_slice(word.as_bytes())
        }
        (&Cell::Number(nanos), ColumnType::Timestamp) => {
            write_day(out, nanos.div_euclid(NANOS_PER_DAY));
            out.push(b'T');
            write_time(out, nanos.rem_euclid(NANOS_PER_DAY) as u64);
            out.push(b'Z');
        }
        (&Cell::Number(units), _) => write_decimal(out, units, kind.scale().unwrap_or(0).into()),
    }
}

/// The value for a message or a report.
pub(crate) fn render(cell: &Cell, kind: ColumnType) -> String {
    match cell {
        Cell::Null => "NULL".into(),
        Cell::Text(text) => quoted(text),
        _ => {
            let mut text = Vec::new();
            write_cell(&mut text, cell, kind);
            String::from_utf8_lossy(&text).into_owned()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::column::{Reading, parse_cell};

    #[test]
    fn canonical_text_reads_back_unchanged() {
        for (text, kind) in [
            ("0", ColumnType::Integer),
            ("-170141183460469231731687303715884105727", ColumnType::Integer),
            ("-0.05", ColumnType::Decimal(2)),
            ("true", ColumnType::Boolean),
            ("1969-12-31", ColumnType::Date),
            ("23:59:01.000001", ColumnType::Time),
            ("1969-12-31T23:59:59.999999999Z", ColumnType::Timestamp),
            ("2026-01-31T00:00:00Z", ColumnType::Timestamp),
            ("10.0.200.1", ColumnType::Address),
            ("2001:db8::/48", ColumnType::Prefix(24, 48)),
        ] {
            assert_eq!(render(&parse_cell(text.as_bytes(), kind, Reading::Exact).unwrap(), kind), text);
        }
    }
}
