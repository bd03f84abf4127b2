//! Values from text.

use std::net::IpAddr;

use crate::column::types::bad_value::BadValue;
use crate::column::types::float::code_of;
use crate::column::types::number::{Numeral, read_float};
use crate::column::types::odd_times::{parse_odd_clock, parse_odd_instant};
use crate::column::types::protocols::protocol_number;
use crate::column::types::time::{parse_instant, parse_time};
use crate::column::{Cell, Column, ColumnType, IPV4_MAPPED, NANOS_PER_DAY, Reading};

pub(in crate::column) fn parse_truth(word: &[u8]) -> Option<bool> {
    let among = |words: [&str; 3]| words.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(word));
    if among(["true", "t", "yes"]) {
        Some(true)
    } else if among(["false", "f", "no"]) {
        Some(false)
    } else {
        None
    }
}

fn parse_number(text: &[u8], scale: u8, reading: Reading) -> Result<i128, BadValue> {
    if let Some(numeral) = Numeral::parse(text) {
        return match numeral.units(scale, reading) {
            Err(BadValue::TooPrecise) if reading.is_result() => {
                let float = printed_float(text).ok_or(BadValue::TooPrecise)?;
                read_float(float, f64::MANTISSA_DIGITS, scale, reading).or(Err(BadValue::TooPrecise))
            }
            units => units,
        };
    }
    Err(match text.split_last() {
        Some((unit, number)) if b"KkMGT".contains(unit) && Numeral::parse(number.trim_ascii()).is_some() => {
            BadValue::Abbreviated
        }
        Some((last, _)) if last.is_ascii_digit() && text.contains(&b',') => BadValue::Punctuated,
        _ => BadValue::NotANumber,
    })
}

/// The bits that a prefix of these lengths keeps of an address.
pub(crate) fn prefix_mask(address: u128, v4: u8, v6: u8) -> u128 {
    let length = if address >> 32 << 32 == IPV4_MAPPED { 96 + v4.min(32) } else { v6 };
    !u128::MAX.checked_shr(length.into()).unwrap_or(0)
}

/// An address, and the length after its slash in IPv6 terms.
pub(crate) fn parse_subnet(text: &[u8]) -> Option<(u128, Option<u8>)> {
    let text = str::from_utf8(text).ok()?;
    let (address, length) = text.split_once('/').map_or((text, None), |(address, length)| (address, Some(length)));
    let (bits, skipped) = match address.parse().ok()? {
        IpAddr::V4(v4) => (v4.to_ipv6_mapped().into(), 96),
        IpAddr::V6(v6) => (v6.into(), 0),
    };
    let Some(length) = length else { return Some((bits, None)) };
    let length = length.parse::<u8>().ok()?.checked_add(skipped)?;
    if length <= 128 { Some((bits, Some(length))) } else { None }
}

fn parse_address(text: &[u8], v4: u8, v6: u8) -> Result<u128, BadValue> {
    match parse_subnet(text).ok_or(BadValue::NotAnAddress)? {
        (address, Some(length)) if u32::from(length) != prefix_mask(address, v4, v6).count_ones() => {
            Err(BadValue::WrongPrefix)
        }
        (address, _) => Ok(address),
    }
}

/// Text keeps every byte; for the other types, space around the value is ignored.
pub(crate) fn parse_cell(text: &[u8], kind: ColumnType, reading: Reading) -> Result<Cell<'_>, BadValue> {
    let word = text.trim_ascii();
    Ok(match kind {
        ColumnType::Text if text.len() > Column::MAX_TEXT => return Err(BadValue::TextTooLong),
        ColumnType::Text => Cell::Text(text.into()),
        ColumnType::Integer => Cell::Number(match parse_number(word, 0, reading) {
            // A server may have taken a column of 0 and 1 for booleans.
            Err(bad_value) if reading == Reading::Key => parse_truth(word).ok_or(bad_value)?.into(),
            number => number?,
        }),
        ColumnType::Double | ColumnType::Single => {
            let word = str::from_utf8(word).unwrap_or_default();
            let value = if kind == ColumnType::Single { word.parse::<f32>().map(f64::from) } else { word.parse() };
            Cell::Number(code_of(value.or(Err(BadValue::NotANumber))?).into())
        }
        ColumnType::Uuid => Cell::Address(parse_uuid(word).ok_or(BadValue::NotAUuid)?),
        ColumnType::Decimal(scale) => Cell::Number(parse_number(word, scale, reading)?),
        ColumnType::Protocol => Cell::Number(
            parse_number(word, 0, reading)
                .ok()
                .or_else(|| protocol_number(word).map(i128::from))
                .ok_or(BadValue::NotAProtocol)?,
        ),
        ColumnType::Boolean => Cell::Number(match word {
            b"0" | b"1" => (word[0] - b'0').into(),
            _ => parse_truth(word).ok_or(BadValue::NotABoolean)?.into(),
        }),
        ColumnType::Date => match parse_instant(word)? {
            nanos if nanos % NANOS_PER_DAY == 0 || reading == Reading::Rounded => {
                Cell::Number(nanos.div_euclid(NANOS_PER_DAY))
            }
            _ => return Err(BadValue::NotATime),
        },
        ColumnType::Time => Cell::Number(parse_time(word)?),
        ColumnType::Timestamp => Cell::Number(parse_instant(word)?),
        ColumnType::Address => Cell::Address(parse_address(word, 32, 128)?),
        ColumnType::Prefix(v4, v6) => Cell::Address(parse_address(word, v4, v6)?),
    })
}

/// A day, an instant or a time of day that a database may hold, and that [`parse_cell`] refuses.
#[cold]
pub(crate) fn parse_odd_time(text: &[u8], kind: ColumnType) -> Option<Cell<'static>> {
    let word = text.trim_ascii();
    let number = match kind {
        ColumnType::Timestamp => parse_odd_instant(word)?,
        ColumnType::Date => parse_odd_instant(word).filter(|nanos| nanos % NANOS_PER_DAY == 0)? / NANOS_PER_DAY,
        ColumnType::Time => parse_odd_clock(word)?,
        _ => return None,
    };
    Some(Cell::Number(number))
}

/// The double of which `text` is the shortest spelling.
fn printed_float(text: &[u8]) -> Option<f64> {
    let text = str::from_utf8(text).ok()?;
    text.parse().ok().filter(|float: &f64| float.to_string() == text)
}

/// With its hyphens or without, in braces, or as PostgreSQL prints bytes.
pub(crate) fn parse_uuid(word: &[u8]) -> Option<u128> {
    let digits = match word {
        [b'{', inner @ .., b'}'] | [b'\\' | b'0', b'x', inner @ ..] | inner => inner,
    };
    let is_grouped = digits.len() == 36;
    if digits.len() != 32 && !is_grouped {
        return None;
    }
    let mut bits = 0;
    for (at, &byte) in digits.iter().enumerate() {
        if !(is_grouped && matches!(at, 8 | 13 | 18 | 23)) {
            bits = bits << 4 | u128::from(char::from(byte).to_digit(16)?);
        } else if byte != b'-' {
            return None;
        }
    }
    Some(bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_agree() {
        let read = |text: &'static str, kind| parse_cell(text.as_bytes(), kind, Reading::Key);
        for text in ["::ffff:10.0.0.1", "10.0.0.1/32", "::FFFF:a00:1/128", " 10.0.0.1 "] {
            assert_eq!(read(text, ColumnType::Address), read("10.0.0.1", ColumnType::Address));
        }
        assert_eq!(read("2001:DB8:0::1", ColumnType::Address), Ok(Cell::Address(0x2001_0db8 << 96 | 1)));
        assert_eq!(read("10.0.0.0/24", ColumnType::Address), Err(BadValue::WrongPrefix));
        assert_eq!(read("10.0.0.0/24", ColumnType::Prefix(24, 48)), read("10.0.0.0", ColumnType::Address));
        assert_eq!(read("010.0.0.1", ColumnType::Address), Err(BadValue::NotAnAddress));
    }
}
