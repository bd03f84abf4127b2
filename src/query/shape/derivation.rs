//! How a query's answer follows from its base, as a seal stores it.
//!
//! The expressions are SQL over numbered columns. A stage reads `c0`, `c1` and so on, but the first reads the base
//! under
//! the names in `inputs`. Regrouping gives the keys `k0`…, the sums `a0`…, the folds `f0`… and the set's number `s`.
use serde::{Deserialize, Serialize};

// Seals store the position of each field and variant: add new variants at the end.

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Derivation {
    pub inputs: Vec<String>,
    pub stages: Vec<Stage>,
    pub columns: Vec<AnswerColumn>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct AnswerColumn {
    /// The names that a server may give it, best first.
    pub names: Vec<String>,
    pub is_aggregate: bool,
    /// The column of the base that it repeats, if each of the answer's rows is one of the base's.
    pub base: Option<usize>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stage {
    pub regroup: Option<Regroup>,
    pub having: Option<String>,
    pub outputs: Vec<String>,
    /// How many times each row stands.
    pub repeats: Option<String>,
    pub order: Vec<(String, Direction)>,
    pub limit: Option<Limit>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Regroup {
    pub filter: Option<String>,
    pub keys: Vec<String>,
    pub sets: Vec<Vec<usize>>,
    /// The first is how many of the stream's rows each row stands for.
    pub sums: Vec<String>,
    pub folds: Vec<(Fold, String)>,
}

/// What is made of a group's values, NULLs left out.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Fold {
    Sum,
    Least,
    Greatest,
    CountDistinct,
    SumDistinct,
    /// With the share as a fraction.
    Quantile(Rank, u64, u64),
}

/// Which of n sorted values is the quantile for a share p.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Rank {
    /// The two between which to interpolate.
    Below,
    Above,
    /// The first with which p·n values are reached.
    Reached,
    ReachedInFloats,
    /// The first with which they are passed.
    Passed,
}

impl Rank {
    /// From 0. `count` is not 0.
    pub fn among(self, count: u64, numerator: u64, denominator: u64) -> u64 {
        let (in_floats, [count, numerator, denominator]) = (
            numerator as f64 / denominator as f64 * count as f64,
            [count, numerator, denominator.max(1)].map(u128::from),
        );
        let rank = match self {
            Self::Below => (count - 1) * numerator / denominator,
            Self::Above => ((count - 1) * numerator).div_ceil(denominator),
            Self::Reached => (count * numerator).div_ceil(denominator).saturating_sub(1),
            Self::ReachedInFloats => (in_floats.ceil() as u128).saturating_sub(1),
            Self::Passed => in_floats as u128,
        };
        rank.min(count - 1) as u64
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Direction {
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Limit {
    pub count: u64,
    pub offset: u64,
    pub has_ties: bool,
}

impl Derivation {
    /// Whether the answer has the stream's own rows, so that the base's count is a number of copies.
    pub fn lists_rows(&self) -> bool {
        self.keeps_rows() && self.stages[0].repeats.is_some()
    }

    /// Whether it adds floats in the base's fixed units.
    pub fn sums_floats(&self) -> bool {
        let Some(first) = self.stages.first() else { return false };
        let order = first.order.iter().map(|(sql, _)| sql);
        first.outputs.iter().chain(&first.having).chain(order).any(|sql| sql.contains("flowseal_sum("))
    }

    /// Whether the answer has a row for each of the base's, and no other.
    pub fn keeps_rows(&self) -> bool {
        matches!(&self.stages[..], [Stage { regroup: None, having: None, limit: None, .. }])
    }
}
