//! FM-PIRS (§5.4): buckets that take ever smaller shares of the groups, to count the wrong ones.

use super::grid::Grid;

/// The layers are the paper's partitions: a group enters one of them, at one level.
pub(super) const ESTIMATOR: Grid = Grid { groups: 0, layers: 64, buckets: 32 };

/// A rougher one, which tells how far past its capacity a repair table is.
pub(super) const GAUGE: Grid = Grid { groups: 0, layers: 16, buckets: 32 };

/// About how many there are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Count {
    /// The likeliest number.
    pub estimate: u64,
    /// The lower end of a 99% interval.
    pub lower: u64,
    /// The upper end, if one is known.
    pub upper: Option<u64>,
}

impl Count {
    pub(crate) fn exactly(count: u64) -> Self {
        Self { estimate: count, lower: count, upper: Some(count) }
    }

    pub(crate) fn at_least(count: u64) -> Self {
        Self { estimate: count, lower: count, upper: None }
    }
}

/// Level j takes one group in 2^(j+1), and the last level the rest.
#[inline]
pub(crate) fn place(grid: &Grid, hash: u64) -> usize {
    // The lowest set bit as a float shows its position in the exponent, which vectorises on any CPU.
    let bits = hash as u32 | 1 << (grid.buckets - 1);
    let lowest = bits & bits.wrapping_neg();
    let level = u64::from((lowest as i32 as f32).to_bits() >> 23 & 0xff) - 127;
    ((((hash >> 32) * grid.layers) >> 32) * grid.buckets + level) as usize
}

/// By maximum likelihood over every bucket. The paper's formula takes the highest wrong level with a
/// constant made for the lowest right one, which overestimates, and it cannot give small counts.
pub(crate) fn count(grid: &Grid, wrong: impl Iterator<Item = bool>) -> Count {
    /// Half the 99% point of χ² with one degree of freedom.
    const DROP: f64 = 3.317;
    let mut hits = vec![0_u64; grid.buckets as usize];
    for (cell, wrong) in wrong.enumerate() {
        hits[cell % grid.buckets as usize] += u64::from(wrong);
    }
    let seen: u64 = hits.iter().sum();
    if seen == 0 {
        return Count::exactly(0);
    }
    let likelihood = |groups: f64| -> f64 {
        let level = |(level, &hits): (usize, &u64)| {
            let expected = groups / grid.layers as f64 / 2_f64.powi((level as i32 + 1).min(grid.buckets as i32 - 1));
            hits as f64 * (-(-expected).exp_m1()).ln() - (grid.layers - hits) as f64 * expected
        };
        hits.iter().enumerate().map(level).sum()
    };

    // The numbers that are tried lie half a percent apart.
    let tried = (0..6000).map(|step| seen as f64 * 1.005_f64.powi(step));
    let candidates: Vec<_> = tried.map(|groups| (groups, likelihood(groups))).collect();
    let mut estimate = 0.0;
    let mut best = f64::MIN;
    for &(groups, likelihood) in &candidates {
        if likelihood > best {
            estimate = groups;
            best = likelihood;
        }
    }
    let mut plausible =
        candidates.iter().filter(|(_, likelihood)| *likelihood >= best - DROP).map(|&(groups, _)| groups);
    let lower = plausible.next().unwrap_or(estimate);
    let upper = plausible.next_back().unwrap_or(estimate);
    Count { estimate: estimate.round() as u64, lower: lower as u64, upper: Some(upper.ceil() as u64) }
}
