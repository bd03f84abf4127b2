//! How witnesses turn into a count.

use crate::summary::poisson_interval;

pub(super) const LEVELS: usize = 32;

/// The standard error of the likeliest count over one sketch; more divide it by their number's root.
const STANDARD_ERROR: f64 = 0.65;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Gauge {
    /// Every sensor is a witness.
    Exact,
    /// Each sensor is a witness by this chance.
    Sampled(f64),
    /// The witnesses hold the bits of so many Flajolet–Martin sketches.
    Sketched(u32),
}

/// The bit that a sensor sets. Half of its lot chooses a sketch, and the other half level j by a chance of 2^−(j+1).
pub(super) fn cell_of(sketches: u32, lot: u64) -> u32 {
    let sketch = (((lot >> 32) * u64::from(sketches)) >> 32) as u32;
    let level = (lot as u32 | 1 << (LEVELS - 1)).trailing_zeros();
    sketch * LEVELS as u32 + level
}

impl Gauge {
    /// Whether a sensor with this lot answers at all.
    pub fn takes(self, lot: u64) -> bool {
        match self {
            Self::Sampled(chance) => (lot as f64) < chance * u64::MAX as f64,
            Self::Exact | Self::Sketched(_) => true,
        }
    }

    /// What an honest poll of so many sensors falls short by less than once in two hundred times.
    pub fn usual_epsilon(self, sensors: f64) -> f64 {
        match self {
            Self::Exact => 0.0,
            Self::Sampled(chance) => 3.0 / (chance * sensors).sqrt(),
            Self::Sketched(sketches) => -(-3.5 * STANDARD_ERROR / f64::from(sketches).sqrt()).exp_m1(),
        }
    }

    /// The fewest sensors behind an estimate, but for a chance of half of `delta`. Dropping witnesses only lowers it.
    pub fn at_least(self, estimate: f64, delta: f64) -> f64 {
        let least = match self {
            Self::Exact => estimate,
            Self::Sampled(chance) => (poisson_interval(estimate * chance, delta)[0] / chance).max(estimate * chance),
            Self::Sketched(sketches) => {
                estimate * (-STANDARD_ERROR * (2.0 * (2.0 / delta).ln() / f64::from(sketches)).sqrt()).exp()
            }
        };
        (least - 1e-6).ceil().max(0.0)
    }
}
