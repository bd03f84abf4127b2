//! Exact numbers from text, from other scales and from floats.

use super::bad_value::{BadValue, Reading};
use super::kind::ColumnType;

/// From here on a double no longer tells neighbouring integers apart.
const DOUBLE_LIMIT: u128 = 1 << 53;

pub(crate) fn power_of_ten(exponent: u8) -> Option<i128> {
    10_i128.checked_pow(exponent.into())
}

fn signed(magnitude: Option<i128>, negative: bool, reading: Reading) -> Result<i128, BadValue> {
    let magnitude = match magnitude {
        Some(magnitude) => magnitude,
        None if reading == Reading::Aggregate => i128::MAX,
        None => return Err(BadValue::TooLarge),
    };
    Ok(if negative { -magnitude } else { magnitude })
}

/// The same number with `to` digits after the point in place of `from`.
pub(crate) fn rescale(units: i128, from: u8, to: u8, reading: Reading) -> Result<i128, BadValue> {
    let magnitude = units.checked_abs();
    if to >= from {
        let scaled =
            magnitude.zip(power_of_ten(to - from)).and_then(|(magnitude, factor)| magnitude.checked_mul(factor));
        return signed(scaled, units < 0, reading);
    }
    let (magnitude, divisor) = magnitude.zip(power_of_ten(from - to)).ok_or(BadValue::TooPrecise)?;
    let rest = magnitude % divisor;
    if rest != 0 && !reading.rounds() {
        return Err(BadValue::TooPrecise);
    }
    let rounds_up = rest >= divisor - rest && reading != Reading::Cut;
    signed(Some(magnitude / divisor + i128::from(rounds_up)), units < 0, reading)
}

/// A number as it is written: `-12.50e3`.
pub(in crate::column) struct Numeral<'a> {
    negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: Option<i32>,
}

impl<'a> Numeral<'a> {
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let digits = |text: &'a [u8]| text.split_at(text.iter().take_while(|byte| byte.is_ascii_digit()).count());
        let negative = text.first() == Some(&b'-');
        let (whole, rest) = digits(&text[usize::from(negative || text.first() == Some(&b'+'))..]);
        let (fraction, rest) = rest.strip_prefix(b".").map_or((&rest[..0], rest), digits);
        let exponent = match rest {
            [] => None,
            [b'e' | b'E', exponent @ ..] => Some(str::from_utf8(exponent).ok()?.parse::<i16>().ok()?.into()),
            _ => return None,
        };
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        Some(Self { negative, whole, fraction, exponent })
    }

    /// The digits that it is written with after the point.
    pub fn scale(&self) -> usize {
        (self.fraction.len() as i64 - i64::from(self.exponent.unwrap_or(0))).max(0) as usize
    }

    /// Its digits, without the zeros at either end.
    fn significant_digits(&self) -> Vec<u8> {
        let digits = self.whole.iter().chain(self.fraction).copied();
        let mut digits = Vec::from_iter(digits.skip_while(|&digit| digit == b'0'));
        while digits.pop_if(|digit| *digit == b'0').is_some() {}
        digits
    }

    /// In units of 10^−scale.
    pub fn units(&self, scale: u8, reading: Reading) -> Result<i128, BadValue> {
        let mut digits = self.whole.iter().chain(self.fraction).map(|digit| i128::from(digit - b'0'));
        let kept = self.whole.len() as i64 + i64::from(self.exponent.unwrap_or(0)) + i64::from(scale);
        let mut magnitude = Some(0_i128);
        for _ in 0..kept {
            let digit = digits.next().unwrap_or(0);
            magnitude = magnitude.and_then(|magnitude| magnitude.checked_mul(10)?.checked_add(digit));
        }
        if reading.rounds() {
            let stays_even = reading == Reading::RoundedToEven && magnitude.is_some_and(|magnitude| magnitude % 2 == 0);
            let up = kept >= 0
                && reading != Reading::Cut
                && digits
                    .next()
                    .is_some_and(|digit| digit > 5 || (digit == 5 && (!stays_even || digits.any(|digit| digit != 0))));
            return signed(magnitude.and_then(|magnitude| magnitude.checked_add(up.into())), self.negative, reading);
        }
        if digits.any(|digit| digit != 0) {
            return Err(BadValue::TooPrecise);
        }
        // Only floats are printed with an exponent, and a large one has already lost its last digits.
        let lost = magnitude.is_none_or(|magnitude| magnitude.unsigned_abs() >= DOUBLE_LIMIT);
        if self.exponent.is_some() && lost && !matches!(reading, Reading::Exact | Reading::Compared) {
            return Err(BadValue::Float);
        }
        signed(magnitude, self.negative, reading)
    }
}

/// Whether a word is NaN or an infinity, as some program prints it. `Nan` is a name.
pub(in crate::column) fn is_odd_number(word: &[u8]) -> bool {
    let unsigned = if let [b'+' | b'-', rest @ ..] = word { rest } else { word };
    matches!(unsigned, b"nan" | b"NaN" | b"NAN" | b"inf" | b"Inf" | b"INF" | b"infinity" | b"Infinity" | b"INFINITY")
}

/// The one spelling of a number of any size. It has no zeros that could be left out, and an exponent only where those
/// would be very many.
pub(crate) fn plain_spelling(text: &[u8]) -> Option<String> {
    let numeral = Numeral::parse(text)?;
    let digits = String::from_utf8(numeral.significant_digits()).ok()?;
    if digits.is_empty() {
        return Some("0".into());
    }
    let zeros_in_front = numeral.whole.iter().chain(numeral.fraction).take_while(|&&digit| digit == b'0').count();
    // So many of the digits stand before the point.
    let point = numeral.whole.len() as i64 - zeros_in_front as i64 + i64::from(numeral.exponent.unwrap_or(0));
    let sign = if numeral.negative { "-" } else { "" };
    Some(match point {
        ..-40 | 81.. => format!("{sign}0.{digits}e{point}"),
        ..=0 => format!("{sign}0.{}{digits}", "0".repeat(-point as usize)),
        _ if point as usize >= digits.len() => format!("{sign}{digits:0<0$}", point as usize),
        _ => format!("{sign}{}.{}", &digits[..point as usize], &digits[point as usize..]),
    })
}

/// A float, in units of 10^−scale. `digits` is the precision of its type in bits.
pub(crate) fn read_float<F>(value: F, digits: u32, scale: u8, reading: Reading) -> Result<i128, BadValue>
where
    F: Copy + Into<f64> + std::fmt::LowerExp,
{
    let wide: f64 = value.into();
    if wide.fract() == 0.0 && wide.abs() < (1_u64 << digits) as f64 {
        return rescale((wide as i64).into(), 0, scale, reading);
    }
    if reading.is_result() {
        return named_by_float(wide, digits, scale).ok_or(BadValue::Float);
    }
    if !reading.rounds() {
        return Err(BadValue::Float);
    }
    // The shortest digits that name the float are what its author wrote: 0.285 rounds up.
    let mut buffer = std::io::Cursor::new([0; 32]);
    let _ = std::io::Write::write_fmt(&mut buffer, format_args!("{value:e}"));
    let text = &buffer.get_ref()[..buffer.position() as usize];
    Numeral::parse(text).ok_or(BadValue::NotANumber)?.units(scale, reading)
}

impl ColumnType {
    /// Whether a program could have printed a float of this type as `word`, of which it is the nearest: in its shortest
    /// digits, or rounded to any number of them. Otherwise reading the word as a float loses some of its digits.
    pub(crate) fn is_spelling(self, word: &[u8], value: f64) -> bool {
        let Some(numeral) = Numeral::parse(word) else { return true };
        let sure = if self == Self::Single { f32::DIGITS } else { f64::DIGITS } as usize;
        if numeral.whole.len() + numeral.fraction.len() <= sure && numeral.exponent.is_none() {
            return true;
        }
        let digits = numeral.significant_digits();
        let has_them =
            |text: String| Numeral::parse(text.as_bytes()).is_some_and(|own| own.significant_digits() == digits);
        // No float has more than 767 significant digits.
        has_them(self.shortest_spelling(value)) || has_them(format!("{value:.0$e}", digits.len().clamp(1, 800) - 1))
    }

    /// The fewest digits that name a float of this type, with an exponent.
    pub(crate) fn shortest_spelling(self, value: f64) -> String {
        if self == Self::Single { format!("{:e}", value as f32) } else { format!("{value:e}") }
    }
}

/// The one number at this scale that equals the float in all the digits of which its type is sure.
fn named_by_float(value: f64, bits: u32, scale: u8) -> Option<i128> {
    let sure = if bits == f64::MANTISSA_DIGITS { f64::DIGITS } else { f32::DIGITS } as usize;
    let units = Numeral::parse(format!("{value:.0$e}", sure - 1).as_bytes())?.units(scale, Reading::Exact).ok()?;
    if units.unsigned_abs() < 10_u128.pow(sure as u32) { Some(units) } else { None }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn units(text: &str, scale: u8, reading: Reading) -> Result<i128, BadValue> {
        Numeral::parse(text.as_bytes()).ok_or(BadValue::NotANumber)?.units(scale, reading)
    }

    #[test]
    fn spellings_of_one_number_agree() {
        for text in ["12", "12.0", "+12.", "1.2e1", "1200E-2", "0012.000", ".12e+2"] {
            assert_eq!(units(text, 0, Reading::Aggregate), Ok(12), "{text}");
        }
        assert_eq!(units("-123.3", 2, Reading::Key), Ok(-12330));
        assert_eq!(units("12345678901234567", 0, Reading::Aggregate), Ok(12345678901234567));
    }

    #[test]
    fn inexact_numbers_are_refused() {
        for text in ["", ".", "-", "1e", "1 2", "0x10", "NaN", "1,5", "402.4 M"] {
            assert_eq!(units(text, 0, Reading::Exact), Err(BadValue::NotANumber), "{text}");
        }
        assert_eq!(units("12.5", 0, Reading::Aggregate), Err(BadValue::TooPrecise));
        assert_eq!(units("1e-30", 2, Reading::Exact), Err(BadValue::TooPrecise));
        assert_eq!(units("1.2345678901234568e16", 0, Reading::Aggregate), Err(BadValue::Float));
        assert_eq!(units(&"9".repeat(50), 0, Reading::Exact), Err(BadValue::TooLarge));
        assert_eq!(units(&"9".repeat(50), 0, Reading::Aggregate), Ok(i128::MAX));
    }

    #[test]
    fn casts_round() {
        assert_eq!(units("-1.005", 2, Reading::Rounded), Ok(-101));
        assert_eq!(units("9e-5", 2, Reading::Rounded), Ok(0));
        assert_eq!(rescale(-1005, 3, 2, Reading::Rounded), Ok(-101));
        assert_eq!(rescale(1004, 3, 2, Reading::Rounded), Ok(100));
        assert_eq!(read_float(0.285_f64, 53, 2, Reading::Rounded), Ok(29));
        let even = [2.5, 3.5, -0.5, 2.501].map(|value: f64| read_float(value, 53, 0, Reading::RoundedToEven));
        assert_eq!(even, [2, 4, 0, 3].map(Ok));
        assert_eq!(
            [0.1 + 0.2, 0.305, 1e14 + 0.25].map(|value: f64| read_float(value, 53, 2, Reading::Aggregate)),
            [Ok(30), Err(BadValue::Float), Err(BadValue::Float)]
        );
        assert_eq!(read_float(9007199254740991.0_f64, 53, 0, Reading::Aggregate), Ok((1 << 53) - 1));
        assert_eq!(read_float(9007199254740992.0_f64, 53, 0, Reading::Aggregate), Err(BadValue::Float));
    }
}
