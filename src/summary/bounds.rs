//! An estimate between bounds, and how wide those must be.

use std::ops::Add;

/// A whole number that is known to lie from `lower` to `upper`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub estimate: i128,
    pub lower: i128,
    pub upper: i128,
}

impl Bounds {
    pub fn exactly(value: i128) -> Self {
        Self { estimate: value, lower: value, upper: value }
    }

    /// An estimate outside the bounds is moved to the nearer one.
    pub fn new(estimate: i128, lower: i128, upper: i128) -> Self {
        Self { estimate: estimate.min(upper).max(lower.min(upper)), lower: lower.min(upper), upper }
    }

    /// The lesser of each of the three numbers.
    pub(super) fn least(self, other: Self) -> Self {
        Self {
            estimate: self.estimate.min(other.estimate),
            lower: self.lower.min(other.lower),
            upper: self.upper.min(other.upper),
        }
    }
}

impl Add for Bounds {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            estimate: self.estimate + other.estimate,
            lower: self.lower + other.lower,
            upper: self.upper + other.upper,
        }
    }
}

impl std::iter::Sum for Bounds {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}

/// The same as [`Bounds`] for a number that need not be whole.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interval {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Interval {
    /// In units of `1 / scale`, with the estimate rounded to the nearest and the bounds rounded outward.
    pub fn rounded(self, scale: f64) -> Bounds {
        let lower = (self.lower * scale).floor() as i128;
        let upper = (self.upper * scale).ceil() as i128;
        Bounds::new((self.estimate * scale).round() as i128, lower, upper)
    }
}

/// Where `divergence`, which rises from 0 at `from`, reaches `limit` on the way to `to`.
fn reach(mut from: f64, mut to: f64, limit: f64, divergence: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..60 {
        let middle = f64::midpoint(from, to);
        if divergence(middle) < limit {
            from = middle;
        } else {
            to = middle;
        }
    }
    to
}

fn relative_entropy(observed: f64, expected: f64) -> f64 {
    if observed > 0.0 { observed * (observed / expected).ln() } else { 0.0 }
}

/// By Chernoff's bound, the least and the greatest mean under which `count` rare events would not be a surprise of
/// `delta`.
pub(crate) fn poisson_interval(count: f64, delta: f64) -> [f64; 2] {
    let limit = (2.0 / delta).ln();
    [0.0, 2.0 * count + 4.0 * limit]
        .map(|end| reach(count, end, limit, |mean| relative_entropy(count, mean) + mean - count))
}

/// By Chernoff's bound, the least and the greatest share under which `hits` in `trials` would not be a surprise of
/// `delta`.
pub(crate) fn binomial_interval(hits: f64, trials: f64, delta: f64) -> [f64; 2] {
    let divergence =
        |share: f64| relative_entropy(hits, share * trials) + relative_entropy(trials - hits, (1.0 - share) * trials);
    [0.0, 1.0].map(|end| reach(hits / trials, end, (2.0 / delta).ln(), divergence))
}
