//! Streaming algorithms from Muthukrishnan's survey *Data Streams: Algorithms and Applications*, by themselves.
//!
//! Where two answer one question, a [`Sketch`](crate::Sketch) uses the one that measures better.

mod frequent;
mod greenwald_khanna;
mod group_testing;
mod q_digest;
mod recovery;
mod series;

pub(super) use frequent::misra_gries_size;
pub use frequent::{Frequency, LossyCounting, MisraGries};
pub use greenwald_khanna::GreenwaldKhanna;
pub use group_testing::Toppers;
pub use q_digest::QDigest;
pub use recovery::SparseRecovery;
pub use series::{Piece, Steps, Wavelets};

use crate::error::{Error, Result};

/// A quantile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Quantile {
    /// A value whose rank is within ε of the one asked for.
    pub estimate: i128,
    /// The true quantile is certainly no less.
    pub lower: i128,
    /// The true quantile is certainly no greater.
    pub upper: i128,
}

/// The rank, from 1, of the least value with `share` of `count` at or below it.
fn rank_of(share: f64, count: u64) -> u64 {
    // A share such as 0.3 is stored a little above or below itself.
    ((share * count as f64 * (1.0 - 4.0 * f64::EPSILON)).ceil() as u64).clamp(1, count.max(1))
}

fn checked_epsilon(epsilon: f64) -> Result<f64> {
    if (1e-7..1.0).contains(&epsilon) { Ok(epsilon) } else { Err(Error::usage("epsilon must be from 1e-7 to below 1")) }
}
