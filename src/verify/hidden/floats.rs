//! The bounds of one group's sum of floats, from its hidden bands.
//!
//! The bands give the sum of the group's positive values and that of its negative ones, each a little short. So the
//! true sum is known to within a small share of the group's own magnitudes, whatever other groups hold. The server's
//! sum lies a little further off, since it rounded once for each value that it added.

use super::values::HiddenValues;
use crate::column::{Column, Tuples, code_of};
use crate::query::{FloatRounding, FloatSum};
use crate::synopsis::HiddenKind;
use crate::synopsis::bands::{Band, LOSS};

/// The most rounding that a proof allows for, as a share of a group's magnitudes: about 10^-9.
const CLOSE: f64 = 1.0 / (1_u64 << 30) as f64;
/// The same for a server that adds in 32 bits: about 10^-4.
const CLOSE_FOR_SINGLES: f64 = 1.0 / (1 << 13) as f64;

/// How far from the true sum of so many floats a server's may lie, as a share of their magnitudes.
///
/// In any order of adding, n - 1 roundings each lose at most half an epsilon of that. As much again, and a little
/// more, covers the roundings in the bounds themselves.
pub(in crate::verify) fn rounding_share(interpretation: FloatRounding, may_add_singles: bool, count: f64) -> f64 {
    let doubles = (count + 8.0) * f64::EPSILON;
    let singles = (count + 1.0) * f64::from(f32::EPSILON) / 2.0;
    match (interpretation, may_add_singles) {
        (FloatRounding::Singles, true) => singles.min(CLOSE_FOR_SINGLES),
        (FloatRounding::Worst, true) => singles,
        (FloatRounding::Worst, false) => doubles,
        _ => doubles.min(CLOSE),
    }
}

/// Whether the base alone, without bands, gives some row of a witness a tolerance too wide for a proof.
pub(in crate::verify) fn is_too_coarse(float: &FloatSum, tuples: &Tuples) -> bool {
    let Some(units) = tuples.weight(float.aggregate) else { return false };
    (0..tuples.len).any(|row| {
        let count = tuples.weight(float.count).map_or(1, |counts| counts.number(row)) as f64;
        let rounds_much = float.may_add_singles || count * f64::EPSILON > CLOSE;
        count > 0.0 && (rounds_much || count > CLOSE * units.magnitude(row) as f64)
    })
}

/// In two steps, since 2^power itself may be too small for a double.
fn times_power_of_two(number: i128, power: i32) -> f64 {
    number as f64 * 2_f64.powi(power / 2) * 2_f64.powi(power - power / 2)
}

/// One group's floats, as a witness has them.
struct GroupSum {
    count: i128,
    /// The base's sum of `floor(value * 2^bits)`.
    units: i128,
    bits: i32,
    positive: f64,
    negative: f64,
}

impl GroupSum {
    fn add_band(&mut self, band: Band, units: i128) {
        let magnitude = times_power_of_two(units, band.unit());
        *if band.is_negative { &mut self.negative } else { &mut self.positive } += magnitude;
    }

    /// The likeliest sum, and the least and the greatest that a server may have.
    fn bounds(&self, share: f64) -> [f64; 3] {
        let magnitudes = self.positive + self.negative;
        // The base is finer than the bands for the largest floats of the stream.
        let [sum, low, high] = if times_power_of_two(self.count, -self.bits) < LOSS * magnitudes {
            [self.units, self.units, self.units.saturating_add(self.count)]
                .map(|end| times_power_of_two(end, -self.bits))
        } else {
            let sum = self.positive - self.negative;
            [sum, sum - LOSS * self.negative, sum + LOSS * self.positive]
        };
        [sum, low - share * magnitudes, high + share * magnitudes]
    }
}

/// What turns a witness's sums of floats into floats with bounds.
#[derive(Clone, Copy)]
pub(in crate::verify) struct FloatBounds {
    pub interpretation: FloatRounding,
    /// The stream's rows, if the answer adds groups up. Any of them may then be in one sum on the server.
    pub regrouped_rows: Option<u64>,
}

impl FloatBounds {
    /// Fills three columns of doubles: each row's sum, and its two bounds.
    pub fn fill(&self, float: &FloatSum, tuples: &Tuples, hidden: &HiddenValues, mut columns: [&mut Column; 3]) {
        let of_this_sum = hidden.plan.known().filter(|(_, entry)| entry.id.aggregate == float.aggregate);
        let bands = Vec::from_iter(of_this_sum.filter_map(|(at, entry)| match entry.id.kind {
            HiddenKind::Band(band) => Some((at, band)),
            _ => None,
        }));
        let number = |aggregate: usize, row: usize| tuples.weight(aggregate).map_or(1, |column| column.number(row));
        columns.iter_mut().for_each(|column| column.reset(tuples.len));
        for row in 0..tuples.len {
            let count = number(float.count, row);
            let mut sum =
                GroupSum { count, units: number(float.aggregate, row), bits: float.bits, positive: 0.0, negative: 0.0 };
            for &(entry, band) in &bands {
                sum.add_band(band, hidden.get(entry, row).unwrap_or(0));
            }
            let added = self.regrouped_rows.map_or(count as f64, |rows| rows as f64);
            let bounds = sum.bounds(rounding_share(self.interpretation, float.may_add_singles, added));
            for (column, value) in columns.iter_mut().zip(bounds) {
                column.set_number(row, code_of(value).into());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use num_bigint::BigInt;
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// Every double is a whole number of 2^-1074, so these are exact rationals with one denominator.
    fn exact(value: f64) -> BigInt {
        let bits = value.abs().to_bits();
        let magnitude = match bits >> 52 {
            0 => BigInt::from(bits),
            exponent => BigInt::from(bits % (1 << 52) + (1 << 52)) << (exponent - 1),
        };
        if value < 0.0 { -magnitude } else { magnitude }
    }

    /// A few floats near one power of two, with zeros, values that cancel, and far smaller ones among them.
    fn group(random: &mut Xoshiro256PlusPlus, power: i32) -> Vec<f64> {
        let mut values = Vec::<f64>::new();
        for _ in 0..random.random_range(1..40) {
            let spread = [2, 20, 200][random.random_range(0..3)];
            let size = times_power_of_two(random.random_range(1..1 << 53), power - 53 - random.random_range(0..spread));
            values.push(match random.random_range(0..8) {
                0 => 0.0,
                1 => -values.last().copied().unwrap_or(0.0),
                2..5 => -size,
                _ => size,
            });
        }
        values
    }

    fn as_witnessed(values: &[f64], bits: i32) -> GroupSum {
        let units = values.iter().map(|value| (value * 2_f64.powi(bits)).floor() as i128).sum();
        let mut sum = GroupSum { count: values.len() as i128, units, bits, positive: 0.0, negative: 0.0 };
        let mut bands = BTreeMap::<Band, i128>::new();
        for (band, units) in values.iter().filter_map(|&value| Band::of(value)) {
            *bands.entry(band).or_default() += i128::from(units);
        }
        bands.into_iter().for_each(|(band, units)| sum.add_band(band, units));
        sum
    }

    #[test]
    fn bounds_hold_the_exact_sum_and_any_servers_and_lie_within_a_billionth_of_the_groups_own_values() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(25);
        for _ in 0..4000 {
            let power = random.random_range(-1070..1000);
            let mut values = group(&mut random, power);
            // Another group's outlier may have made the base's scale far too coarse.
            let outlier = [0, 10, 100, 1000][random.random_range(0..4)];
            let bits = (46 - power - outlier).clamp(-960, 960);
            let share = rounding_share(FloatRounding::Close, false, values.len() as f64);
            let [_, low, high] = as_witnessed(&values, bits).bounds(share).map(exact);

            let sum: BigInt = values.iter().map(|&value| exact(value)).sum();
            assert!(low <= sum && sum <= high, "{values:?} at {bits}");
            for _ in 0..3 {
                values.shuffle(&mut random);
                let servers = exact(values.iter().sum());
                assert!(low <= servers && servers <= high, "{values:?} at {bits}");
            }
            // Among the very least doubles, one step is more than that share.
            let magnitudes: BigInt = values.iter().map(|value| exact(value.abs())).sum();
            assert!((high - low - 2) * 1_000_000_000 <= magnitudes, "{values:?} at {bits}");
        }
    }

    #[test]
    fn a_band_holds_its_floats_and_loses_less_than_its_share_of_each() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(25);
        let edges = [f64::MAX, f64::MIN_POSITIVE, 5e-324, 1.0, 1_f64.next_down(), 65536.0, -65536_f64.next_down()];
        let others = (0..4000).map(|_| f64::from_bits(random.random())).filter(|value| value.is_normal());
        for value in edges.into_iter().chain(others) {
            let (band, units) = Band::of(value).unwrap();
            assert!(band.is_negative == (value < 0.0) && (1 << 32..1 << 48).contains(&units));
            // The least unit is below 2^-1074, so both sides get a larger denominator.
            let whole = exact(value.abs()) << 64;
            let lost = &whole - (BigInt::from(units) << (band.unit() + 1074 + 64));
            assert!(lost >= BigInt::ZERO && lost << 32 < whole, "{value}");
        }
        assert_eq!(Band::of(0.0), None);
    }
}
