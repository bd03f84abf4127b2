//! Rows of the binary protocol, as the tab-separated text that every server's reply is read from.
//!
//! The protocol that sends text will not do, since it prints a `FLOAT` with six digits.

use std::fmt::{Display, LowerExp};
use std::io::{self, Write};

use super::columns::{Column, Encoding};
use super::packets::{Fields, malformed};
use crate::source::text::write_served;

/// The bits that say which values are NULL begin with two that say nothing.
const FIRST_NULL_BIT: usize = 2;

/// Writes at least `width` digits.
fn write_digits(out: &mut Vec<u8>, mut number: u64, width: usize) {
    let mut digits = [b'0'; 20];
    let mut start = digits.len();
    while number > 0 {
        start -= 1;
        digits[start] += (number % 10) as u8;
        number /= 10;
    }
    out.extend_from_slice(&digits[start.min(digits.len() - width)..]);
}

fn write_integer(out: &mut Vec<u8>, mut number: u64, bytes: usize, is_signed: bool) {
    let unused_bits = 64 - 8 * bytes;
    let signed = ((number << unused_bits) as i64) >> unused_bits;
    if is_signed && signed < 0 {
        out.push(b'-');
        number = signed.unsigned_abs();
    }
    write_digits(out, number, 1);
}

/// Writes the fewest digits that name the float.
fn write_float(out: &mut Vec<u8>, float: impl Display + LowerExp + Into<f64> + Copy) -> io::Result<()> {
    let magnitude = float.into().abs();
    if magnitude == 0.0 || (1e-4..1e15).contains(&magnitude) {
        write!(out, "{float}")
    } else {
        write!(out, "{float:e}")
    }
}

fn number_of(bits: &[u8]) -> u64 {
    bits.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

fn write_computed_bits(out: &mut Vec<u8>, sent: &[u8], width: u32) -> io::Result<()> {
    let may_be_bits = sent.len() == width.div_ceil(8) as usize && number_of(sent).unbounded_shr(width) == 0;
    let may_be_digits = sent.iter().all(u8::is_ascii_digit) && without_zerofill(sent) == sent;
    match (may_be_bits, may_be_digits) {
        (true, true) => return Err(io::Error::other("a BIT that is computed may be bytes or digits, so add 0 to it")),
        (false, true) => out.extend_from_slice(sent),
        _ => write_digits(out, number_of(sent), 1),
    }
    Ok(())
}

fn without_zerofill(mut number: &[u8]) -> &[u8] {
    while let [b'0', b'0'..=b'9', ..] = number {
        number = &number[1..];
    }
    number
}

/// The server leaves out the last fields of a day or a time if they are 0.
fn filled_up<const N: usize>(sent: &[u8]) -> io::Result<[u8; N]> {
    let mut all = [0; N];
    all.get_mut(..sent.len()).ok_or_else(malformed)?.copy_from_slice(sent);
    Ok(all)
}

fn write_day(out: &mut Vec<u8>, fields: &mut Fields) -> io::Result<()> {
    write_digits(out, fields.unsigned(2)?, 4);
    for _ in ["month", "day"] {
        out.push(b'-');
        write_digits(out, fields.unsigned(1)?, 2);
    }
    Ok(())
}

/// Writes `digits` of the second's fraction, or all six if the others are not 0.
fn write_clock(out: &mut Vec<u8>, days: u64, fields: &mut Fields, digits: u8) -> io::Result<()> {
    write_digits(out, 24 * days + fields.unsigned(1)?, 2);
    for _ in ["minute", "second"] {
        out.push(b':');
        write_digits(out, fields.unsigned(1)?, 2);
    }
    let micros = fields.unsigned(4)?;
    let unit = 10_u64.pow(6 - u32::from(digits));
    if micros % unit != 0 {
        out.push(b'.');
        write_digits(out, micros, 6);
    } else if digits > 0 {
        out.push(b'.');
        write_digits(out, micros / unit, digits.into());
    }
    Ok(())
}

fn write_value(out: &mut Vec<u8>, row: &mut Fields, encoding: Encoding) -> io::Result<()> {
    match encoding {
        Encoding::Integer { bytes, is_signed } => write_integer(out, row.unsigned(bytes)?, bytes, is_signed),
        Encoding::Single => write_float(out, f32::from_le_bytes(row.array()?))?,
        Encoding::Double => write_float(out, f64::from_le_bytes(row.array()?))?,
        Encoding::Decimal => write_served(out, Some(without_zerofill(row.counted()?))),
        Encoding::Bits => write_digits(out, number_of(row.counted()?), 1),
        Encoding::ComputedBits(width) => write_computed_bits(out, row.counted()?, width)?,
        Encoding::Date => write_day(out, &mut Fields(&filled_up::<11>(row.counted()?)?))?,
        Encoding::DateTime(digits) => {
            let mut fields = Fields(&filled_up::<11>(row.counted()?)?);
            write_day(out, &mut fields)?;
            out.push(b' ');
            write_clock(out, 0, &mut fields, digits)?;
        }
        Encoding::Time(digits) => {
            let mut fields = Fields(&filled_up::<12>(row.counted()?)?);
            if fields.u8()? != 0 {
                out.push(b'-');
            }
            let days = fields.unsigned(4)?;
            write_clock(out, days, &mut fields, digits)?;
        }
        Encoding::Bytes => write_served(out, Some(row.counted()?)),
    }
    Ok(())
}

/// Appends one line. `row` is its packet without the first byte.
pub(super) fn write_row(out: &mut Vec<u8>, row: &[u8], columns: &[Column]) -> io::Result<()> {
    let mut row = Fields(row);
    let nulls = row.bytes((FIRST_NULL_BIT + columns.len()).div_ceil(8))?;
    for (bit, column) in (FIRST_NULL_BIT..).zip(columns) {
        if bit > FIRST_NULL_BIT {
            out.push(b'\t');
        }
        if nulls[bit / 8] >> (bit % 8) & 1 == 1 {
            write_served(out, None);
        } else {
            write_value(out, &mut row, column.encoding)?;
        }
    }
    out.push(b'\n');
    if row.0.is_empty() { Ok(()) } else { Err(malformed()) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::handshake::Greeting;
    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..ProptestConfig::with_cases(4000) })]

        /// Whatever a server sends, a row that is taken is one line with one value.
        #[test]
        fn no_value_breaks_its_line(
            code in prop_oneof![0..=16_u8, 245..=255_u8],
            (length, flags, decimals, is_mariadb) in any::<(u8, u8, u8, bool)>(),
            value in prop::collection::vec(prop_oneof![any::<u8>(), Just(b'\t'), Just(b'\n')], 0..14),
        ) {
            let definition = [0, 0, 0, 0, 0, 0, 12, 63, 0, length, 0, 0, 0, code, flags, 0, decimals, 0, 0];
            let columns = [Column::parse(&definition, Greeting { connection_id: 0, is_mariadb, names_types: false })?];
            for row in [[&[0], &value[..]].concat(), [&[0, value.len() as u8], &value[..]].concat()] {
                let mut line = Vec::new();
                if write_row(&mut line, &row, &columns).is_ok() {
                    prop_assert_eq!(line.iter().position(|byte| b"\t\n".contains(byte)), Some(line.len() - 1));
                }
            }
        }
    }
}
