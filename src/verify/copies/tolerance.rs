//! How far two values of a column may lie apart.

use std::cmp::Ordering;

use super::columns::pairs::Pair;
use crate::column::{
    Cell, ColumnType, MAX_SCALE, NANOS_PER_DAY, Reading, Value, parse_cell, parse_duration, plain_spelling, rescale,
};
use crate::error::{Error, Result, quoted};

/// A value that can lie near another.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Amount {
    /// Units of the last digit, and the digits after the point. A time is in nanoseconds.
    Exact(i128, u8),
    Float(f64),
    /// NULL, NaN and the like, which are near nothing.
    None,
}

impl Amount {
    pub const WORDS: usize = 3;

    pub fn of(value: &Value) -> Self {
        match *value {
            Value::Integer(units) | Value::Timestamp(units) => Self::Exact(units, 0),
            Value::Decimal(units, scale) => Self::Exact(units, scale),
            Value::Date(days) => Self::Exact(i128::from(days) * NANOS_PER_DAY, 0),
            Value::Time(nanos) => Self::Exact(nanos.into(), 0),
            Value::Float(float) if f64::from(float).is_finite() => Self::Float(float.into()),
            _ => Self::None,
        }
    }

    pub fn to_words(self) -> [u64; Self::WORDS] {
        match self {
            Self::Exact(units, scale) => [scale.into(), units as u64, (units >> 64) as u64],
            Self::Float(float) => [1 << 8, float.to_bits(), 0],
            Self::None => [1 << 9, 0, 0],
        }
    }

    pub fn from_words(words: &[u64]) -> Self {
        match u8::try_from(words[0]) {
            Ok(scale) => Self::Exact(i128::from(words[2] as i64) << 64 | i128::from(words[1]), scale),
            Err(_) if words[0] == 1 << 8 => Self::Float(f64::from_bits(words[1])),
            Err(_) => Self::None,
        }
    }

    fn units_at(self, scale: u8) -> Option<i128> {
        let Self::Exact(units, own) = self else { return None };
        rescale(units, own, scale, Reading::Exact).ok()
    }

    fn scale(self) -> u8 {
        if let Self::Exact(_, scale) = self { scale } else { 0 }
    }

    /// NaN for what is near nothing.
    fn to_float(self) -> f64 {
        match self {
            Self::Exact(units, scale) => units as f64 / 10_f64.powi(scale.into()),
            Self::Float(float) => float,
            Self::None => f64::NAN,
        }
    }

    /// By value, with what is near nothing last.
    pub fn order(self, other: Self) -> Ordering {
        let scale = self.scale().max(other.scale());
        match self.units_at(scale).zip(other.units_at(scale)) {
            Some((ours, theirs)) => ours.cmp(&theirs),
            None => self.to_float().total_cmp(&other.to_float()),
        }
    }
}

#[derive(Clone, Copy)]
enum Distance {
    Number(Amount),
    Time(Amount),
    /// Of the larger magnitude.
    Share(f64),
}

/// What `--within` gives for one column.
#[derive(Clone)]
pub(super) struct Tolerance {
    pub column: String,
    pub spelling: String,
    distance: Distance,
}

fn parse_number(text: &str) -> Option<Amount> {
    let plain = plain_spelling(text.as_bytes()).filter(|plain| !plain.starts_with('-'))?;
    let scale = plain.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    let scale = u8::try_from(scale).ok().filter(|&scale| scale <= MAX_SCALE)?;
    match parse_cell(plain.as_bytes(), ColumnType::with_scale(scale), Reading::Exact) {
        Ok(Cell::Number(units)) => Some(Amount::Exact(units, scale)),
        _ => None,
    }
}

impl Tolerance {
    /// `amount` is a number, a share such as `0.1%`, or a length of time.
    pub fn new(column: String, amount: &str) -> Result<Self> {
        let distance = match amount.strip_suffix('%') {
            Some(percent) => parse_number(percent.trim())
                .map(|own| own.to_float() / 100.0)
                .filter(|&share| share < 1.0)
                .map(Distance::Share),
            None => {
                let time = || parse_duration(amount).map(|nanos| Distance::Time(Amount::Exact(nanos, 0)));
                parse_number(amount).map(Distance::Number).or_else(time)
            }
        };
        let refusal = || {
            Error::usage(format!(
                "{} is no tolerance; give a number such as 0.005, a share below 100% such as 0.1%, or a time such as 1s",
                quoted(amount)
            ))
        };
        Ok(Self { column, spelling: amount.into(), distance: distance.ok_or_else(refusal)? })
    }

    pub fn require_fit(&self, pair: &Pair) -> Result<()> {
        let comparison = pair.comparison();
        let has_times = matches!(comparison.kinds[0], ColumnType::Date | ColumnType::Time | ColumnType::Timestamp);
        let remedy = match self.distance {
            Distance::Time(_) if has_times => return Ok(()),
            Distance::Number(_) | Distance::Share(_) if comparison.is_of_numbers() => return Ok(()),
            _ if has_times => "it holds times, so give a length of time such as 1s",
            _ if comparison.is_of_numbers() => "it holds numbers, so give a number, or a share such as 0.1%",
            // A column that has nothing but NULLs has no type.
            _ if pair.has_no_type() => return Ok(()),
            _ => "only numbers and times can be near each other; --as-numbers reads text as numbers",
        };
        Err(Error::usage(format!(
            "--within {} does not suit {}: {remedy}",
            quoted(&self.spelling),
            quoted(&self.column)
        )))
    }

    /// Whether two values that are not equal are near enough.
    pub fn allows(&self, ours: Amount, theirs: Amount) -> bool {
        let larger = ours.to_float().abs().max(theirs.to_float().abs());
        let most = match self.distance {
            Distance::Number(most) | Distance::Time(most) => most,
            Distance::Share(share) => Amount::Float(share * larger),
        };
        let scale = ours.scale().max(theirs.scale());
        let exact =
            ours.units_at(scale).zip(theirs.units_at(scale)).and_then(|(ours, theirs)| ours.checked_sub(theirs));
        let distance = match (exact.and_then(i128::checked_abs), most) {
            (Some(units), Amount::Exact(..)) => return Amount::Exact(units, scale).order(most).is_le(),
            (Some(units), _) => Amount::Exact(units, scale).to_float(),
            (None, _) => (ours.to_float() - theirs.to_float()).abs(),
        };
        // A float stands for any number that rounds to it, so 10.005 is within 0.005 of 10.
        let most = most.to_float();
        distance <= most + (f64::EPSILON * larger).min(most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_itself_is_within() {
        let allows = |amount: &str, ours, theirs| Tolerance::new("x".into(), amount).unwrap().allows(ours, theirs);
        assert!(allows("0.005", Amount::Exact(10_005, 3), Amount::Exact(10, 0)));
        assert!(!allows("0.005", Amount::Exact(100_050_000_000_000_000_001, 19), Amount::Exact(10, 0)));
        assert!(allows("0.005", Amount::Float(10.005), Amount::Exact(10, 0)));
        assert!(!allows("0.005", Amount::Float(10.00501), Amount::Exact(10, 0)));
        assert!(!allows("0", Amount::Float(0.3), Amount::Float(0.1 + 0.2)));
        assert!(allows("1%", Amount::Exact(-99, 0), Amount::Exact(-100, 0)));
        assert!(!allows("1%", Amount::Exact(98, 0), Amount::Exact(100, 0)));
        assert!(!allows("1", Amount::Exact(i128::MAX, 0), Amount::Exact(-i128::MAX, 0)));
        assert!(!allows("99%", Amount::None, Amount::Exact(0, 0)));
        for amount in [Amount::Exact(-5 << 70, 3), Amount::Float(-0.5), Amount::None] {
            assert!(Amount::from_words(&amount.to_words()) == amount);
        }
    }
}
