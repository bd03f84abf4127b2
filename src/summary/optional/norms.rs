//! L2 by signed sums (Alon, Matias and Szegedy; the survey, §5.2.1) and L1 by Cauchy projections (Indyk; §5.2.2).

use std::f64::consts::PI;

use super::contract::{Arrival, Parameters, Summary};
use crate::error::Result;
use crate::field::{Fp, mix};
use crate::simd::Backend;
use crate::summary::bounds::binomial_interval;
use crate::summary::groups::Group;
use crate::summary::{Interval, With, stored};

const ROWS: usize = 7;
const WIDTH: usize = 8192;
const PROJECTIONS: usize = 1024;

/// The chance that a bound from here fails.
const DELTA: f64 = 0.01;

/// A way to measure a vector of counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Norm {
    /// Σ |count|
    L1,
    /// √Σ count²
    L2,
    /// Σ count²
    F2,
}

#[derive(Clone)]
pub(crate) struct Norms {
    /// A cubic for each row, which makes its signs and cells four-wise independent.
    cubics: [[Fp; 4]; ROWS],
    /// A key adds to one cell of a row. That has the variance of adding to all of them, at a cost of one.
    signed_sums: Vec<i64>,
    /// Each is the sum of every key's count times a Cauchy number of that key's own.
    projections: Vec<f64>,
}

/// cot(πv) for v uniform in (−½, ½) is Cauchy. This form keeps the tails precise, and vectorises.
#[inline(always)]
fn cauchy(bits: u32) -> f32 {
    let v = ((bits | 1) as i32) as f32 / 4_294_967_296.0;
    let square = v * v;
    (1.0 - 4.0 * square) * (1.0 + square * (0.6909 + square * 0.9552)) / (std::f32::consts::PI * v)
}

/// Adds `amount` times one of the key's Cauchy numbers to each projection. They are drawn by hashing a counter.
#[inline(always)]
fn project(projections: &mut [f64], hash: u64, amount: f64) {
    const BLOCK: usize = 128;
    let mut counter = hash as u32;
    let step = (hash >> 32) as u32 | 1;
    // Two loops, so that the doubles do not halve the lanes of the first.
    let mut numbers = [0.0; BLOCK];
    for sums in projections.as_chunks_mut::<BLOCK>().0 {
        for number in &mut numbers {
            let bits = (counter ^ counter >> 16).wrapping_mul(0x7feb_352d);
            let bits = (bits ^ bits >> 15).wrapping_mul(0x846c_a68b);
            *number = cauchy(bits ^ bits >> 16);
            counter = counter.wrapping_add(step);
        }
        for (sum, &number) in sums.iter_mut().zip(&numbers) {
            *sum += amount * f64::from(number);
        }
    }
}

impl Norms {
    fn add(&mut self, backend: Backend, group: &Group) {
        for (cubic, sums) in self.cubics.iter().zip(self.signed_sums.chunks_exact_mut(WIDTH)) {
            let hash = cubic[1..].iter().fold(cubic[0], |sum, &coefficient| sum * group.form() + coefficient).get();
            let sign = 1 - 2 * (hash as i64 & 1);
            sums[(hash >> 1) as usize % WIDTH] += sign * group.amount;
        }
        let projections = &mut self.projections[..];
        let hash = mix(group.form().get());
        let amount = group.amount as f64;
        backend.vectorised(
            #[inline(always)]
            move || project(projections, hash, amount),
        );
    }

    /// `sign` is 1 to merge and −1 to take the difference.
    pub fn combine(&mut self, other: &Self, sign: i64) {
        for (ours, theirs) in self.signed_sums.iter_mut().zip(&other.signed_sums) {
            *ours += sign * theirs;
        }
        for (ours, theirs) in self.projections.iter_mut().zip(&other.projections) {
            *ours += sign as f64 * theirs;
        }
    }

    /// Σ count², and its bounds. By Chebyshev a row misses them one time in eight at most, and four
    /// rows of seven less than once in a hundred.
    fn second_moment(&self) -> Interval {
        let mut rows: Vec<f64> =
            self.signed_sums.chunks(WIDTH).map(|row| row.iter().map(|&sum| (sum as f64).powi(2)).sum()).collect();
        rows.sort_by(f64::total_cmp);
        let error = (16.0 / WIDTH as f64).sqrt();
        let median = rows[ROWS / 2];
        Interval { estimate: median, lower: median / (1.0 + error), upper: median / (1.0 - error) }
    }

    /// Σ |count|, and its bounds. Each projection is that times a Cauchy number, whose magnitude has median 1.
    fn first_norm(&self) -> Interval {
        let mut magnitudes: Vec<_> = self.projections.iter().map(|sum| sum.abs()).collect();
        magnitudes.sort_by(f64::total_cmp);
        let [low, high] = binomial_interval(PROJECTIONS as f64 / 2.0, PROJECTIONS as f64, DELTA);
        // The norm, if the median of the magnitudes is in truth their quantile at `share`.
        let norm_at = |share: f64| magnitudes[PROJECTIONS / 2] / (PI / 2.0 * share).tan();
        Interval { estimate: norm_at(0.5), lower: norm_at(high), upper: norm_at(low) }
    }
}

impl Summary for Norms {
    const TAG: &str = "norms";
    const WITH: With = With::Norms;
    /// A key costs a thousand projections, and sparser ones would not merge with those of stored sketches.
    const GROUPS: usize = 1 << 18;

    type Stored = stored::Norms;
    type Question<'a> = Norm;
    type Answer = Interval;

    fn start(parameters: &Parameters) -> Result<Option<Self>> {
        let mut secrets = (parameters.seed)("norms").elements();
        Ok(Some(Self {
            cubics: [(); ROWS].map(|()| [(); 4].map(|()| secrets.draw())),
            signed_sums: vec![0; ROWS * WIDTH],
            projections: vec![0.0; PROJECTIONS],
        }))
    }

    fn from_stored(stored: stored::Norms) -> Result<Self> {
        Ok(Self { cubics: stored.cubics, signed_sums: stored.signed_sums, projections: stored.projections })
    }

    fn to_stored(&self) -> Result<stored::Norms> {
        Ok(stored::Norms {
            cubics: self.cubics,
            signed_sums: self.signed_sums.clone(),
            projections: self.projections.clone(),
        })
    }

    fn update(&mut self, arrival: &Arrival) {
        for group in arrival.groups.iter() {
            self.add(arrival.backend, group);
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.combine(other, 1);
        Ok(())
    }

    fn answer(&self, norm: Norm) -> Interval {
        match norm {
            Norm::L1 => self.first_norm(),
            Norm::L2 => {
                let square = self.second_moment();
                Interval { estimate: square.estimate.sqrt(), lower: square.lower.sqrt(), upper: square.upper.sqrt() }
            }
            Norm::F2 => self.second_moment(),
        }
    }

    fn is_sound(&self) -> bool {
        self.signed_sums.len() == ROWS * WIDTH && self.projections.len() == PROJECTIONS
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_quick_cotangent_is_within_two_thousandths() {
        for bits in (0..u32::MAX).step_by(65_521).chain([1, 1 << 10, u32::MAX]) {
            let exact = 1.0 / (super::PI * f64::from((bits | 1) as i32) / 4_294_967_296.0).tan();
            assert!((f64::from(super::cauchy(bits)) - exact).abs() <= 2e-3 * exact.abs() + 1e-6, "{bits}");
        }
    }
}
