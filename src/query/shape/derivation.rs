//! How a query's answer follows from its base: a tree that scans the base, and filters, aggregates, projects, sorts and
//! limits its rows.
//!
//! Each node is one pass over the rows of its input, so a filter belongs to the node that it feeds. An order and a
//! limit belong to a projection, since they may go by values that it does not hand on.

use super::formula::{Formula, Input, Operator};

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Derivation {
    /// What each column of the base is to the node that scans it.
    pub base: Vec<Input>,
    /// Its rows are the answer.
    pub root: Projection,
    pub columns: Vec<AnswerColumn>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct AnswerColumn {
    /// The names that a server may give it, best first.
    pub names: Vec<String>,
    pub is_aggregate: bool,
    /// The column of the base that it repeats, if each of the answer's rows is one of the base's.
    pub base: Option<usize>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum Node {
    /// The rows of the base.
    #[default]
    Scan,
    Aggregate(Box<Aggregation>),
    Project(Box<Projection>),
}

/// Gives a row for each group of each set, with the keys, the sums, the folds and the set's number.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Aggregation {
    pub input: Node,
    pub filter: Option<Formula>,
    pub keys: Vec<Formula>,
    /// The keys of each grouping set.
    pub sets: Vec<Vec<usize>>,
    /// The first is how many of the stream's rows each row stands for.
    pub sums: Vec<Formula>,
    pub folds: Vec<Folded>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Folded {
    pub fold: Fold,
    pub value: Formula,
}

/// Gives a row of outputs for each row that passes the filter and the limit.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Projection {
    pub input: Node,
    pub filter: Option<Formula>,
    pub outputs: Vec<Formula>,
    /// How many times each row stands.
    pub repeats: Option<Formula>,
    pub order: Vec<Sorted>,
    pub limit: Option<Limit>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sorted {
    pub value: Formula,
    pub direction: Direction,
}

/// What is made of a group's values, NULLs left out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fold {
    Sum,
    Least,
    Greatest,
    CountDistinct,
    SumDistinct,
    /// With the share's numerator and denominator.
    Quantile(Rank, u64, u64),
}

/// Which of n sorted values is the quantile for a share p.
#[derive(Clone, Copy, Debug, PartialEq)]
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
        let in_floats = numerator as f64 / denominator as f64 * count as f64;
        let [count, numerator, denominator] = [count, numerator, denominator.max(1)].map(u128::from);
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Direction {
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Limit {
    pub count: u64,
    pub offset: u64,
    pub has_ties: bool,
}

impl Node {
    fn input(&self) -> Option<&Self> {
        match self {
            Self::Scan => None,
            Self::Aggregate(aggregation) => Some(&aggregation.input),
            Self::Project(projection) => Some(&projection.input),
        }
    }
}

impl Derivation {
    /// The nodes under the root, from the top down.
    fn nodes(&self) -> impl Iterator<Item = &Node> {
        std::iter::successors(Some(&self.root.input), |node| node.input())
    }

    pub fn aggregations(&self) -> impl Iterator<Item = &Aggregation> {
        self.nodes().filter_map(|node| if let Node::Aggregate(own) = node { Some(&**own) } else { None })
    }

    /// From the root down.
    pub fn projections(&self) -> impl Iterator<Item = &Projection> {
        let below = self.nodes().filter_map(|node| if let Node::Project(own) = node { Some(&**own) } else { None });
        std::iter::once(&self.root).chain(below)
    }

    /// The node that adds the base's own rows up again, if any does.
    pub fn aggregation_of_base(&self) -> Option<&Aggregation> {
        self.aggregations().find(|aggregation| aggregation.input == Node::Scan)
    }

    /// Whether the answer has the stream's own rows, so that the base's count is a number of copies.
    pub fn lists_rows(&self) -> bool {
        self.keeps_rows() && self.root.repeats.is_some()
    }

    /// Whether it adds floats in the base's fixed units.
    pub fn sums_floats(&self) -> bool {
        let is_float_sum = |part: &Formula| matches!(part, Formula::Apply(Operator::FloatSum { .. }, _));
        self.projections().any(|projection| {
            let order = projection.order.iter().map(|sorted| &sorted.value);
            projection.outputs.iter().chain(&projection.filter).chain(order).any(|formula| formula.any(&is_float_sum))
        })
    }

    /// Whether the answer has a row for each of the base's, and no other.
    pub fn keeps_rows(&self) -> bool {
        matches!(self.root, Projection { input: Node::Scan, filter: None, limit: None, .. })
    }
}
