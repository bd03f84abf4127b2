//! How a query's answer follows from its bases: a tree that scans them, and filters, aggregates, projects, joins, unites,
//! sorts and limits their rows.
//!
//! Each node is one pass over the rows of its input, so a filter belongs to the node that it feeds. An order and a
//! limit belong to a projection, since they may go by values that it does not hand on.
//!
//! A query with one base needs only the first three kinds of node, whose columns go by position. The others make up a
//! composed query. Their columns are numbered throughout that query, and each node lists the numbers that it `keeps` of
//! its input.

use super::formula::{Formula, Input, Operator};

#[derive(Clone, Debug, Default, PartialEq)]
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
    Read(Box<Read>),
    /// One row without columns.
    OneRow,
    Extend(Box<Extension>),
    Join(Box<Join>),
    Window(Box<Window>),
    Union(Box<Union>),
    Series(Box<Series>),
}

/// Gives the rows that follow from one base of a composed query.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Read {
    /// Its position among the query's bases.
    pub base: usize,
    pub derivation: Derivation,
    /// The numbers of the derivation's first outputs.
    pub columns: Vec<usize>,
}

/// Adds columns to the rows that pass the filter.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Extension {
    pub input: Node,
    pub filter: Option<Formula>,
    pub columns: Vec<(usize, Formula)>,
    pub keeps: Vec<usize>,
}

/// Two rows meet if they agree in the keys, and the condition holds for them.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Join {
    pub kind: JoinKind,
    pub left: Node,
    pub right: Node,
    pub keys: Vec<JoinKey>,
    pub condition: Option<Formula>,
    /// Whether a server may fill the rows that meet nothing with zeros. It may if the query itself has this join, and
    /// does not ask for NULL.
    pub may_fill: bool,
    pub keeps: Vec<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum JoinKind {
    Inner,
    Left,
    Full,
    /// A left join in which no row may meet two.
    Single,
    /// Gives each left row once, with this column. It is the `OR` of the condition over the rows with the same keys.
    Mark(usize),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct JoinKey {
    pub left: Formula,
    pub right: Formula,
    /// Whether NULL agrees with NULL.
    pub matches_null: bool,
}

/// Adds columns that depend on the other rows of each row's partition.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Window {
    pub input: Node,
    /// How many times each row of the input stands. Each copy becomes a row of its own.
    pub repeats: Option<Formula>,
    pub partition: Vec<Formula>,
    pub order: Vec<Sorted>,
    /// The values of the first key at which frames of `RANGE` start or end.
    pub reaches: Vec<Formula>,
    pub measures: Vec<Measure>,
    pub keeps: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Measure {
    pub column: usize,
    pub function: WindowFunction,
    pub value: Formula,
    pub frame: Frame,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum WindowFunction {
    RowNumber,
    Rank,
    DenseRank,
    PercentRank,
    CumeDist,
    Ntile(u64),
    /// Whether the limit keeps the row.
    Within(Limit),
    /// This and all that follow read the values in the row's frame.
    Fold(Fold),
    /// From 0.
    Nth(u64),
    Last,
    FirstPresent,
    LastPresent,
}

/// Both of its edges belong to it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Frame {
    pub start: Edge,
    pub end: Edge,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Edge {
    Unbounded,
    /// So many rows after the row itself.
    Rows(i64),
    /// So many groups of peers after its own.
    Groups(i64),
    /// One of the window's reaches.
    Reach(usize),
}

impl Frame {
    pub const WHOLE: Self = Self { start: Edge::Unbounded, end: Edge::Unbounded };
}

/// Gives the rows of all its branches.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Union {
    pub branches: Vec<Branch>,
    pub columns: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Branch {
    pub input: Node,
    /// One for each column of the union.
    pub values: Vec<Formula>,
}

/// Gives a column that goes from `start` to `stop`, which read the input's one row.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Series {
    pub input: Node,
    pub column: usize,
    pub start: Formula,
    pub stop: Formula,
    /// The value after the column's own.
    pub next: Formula,
    pub includes_stop: bool,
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
    /// What a choice goes by.
    pub by: Option<Formula>,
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
    /// The value of the row that has the greatest or the least of another. This alone may choose a NULL.
    Choice {
        is_greatest: bool,
        tie: Tie,
    },
    /// The value that is there most often.
    Mode(Tie),
}

/// Which is taken of several values that are equally right.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Tie {
    Least,
    Greatest,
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
    pub fn inputs(&self) -> Vec<&Self> {
        match self {
            Self::Scan | Self::OneRow => Vec::new(),
            Self::Aggregate(aggregation) => vec![&aggregation.input],
            Self::Project(projection) => vec![&projection.input],
            Self::Read(read) => vec![&read.derivation.root.input],
            Self::Extend(extension) => vec![&extension.input],
            Self::Join(join) => vec![&join.left, &join.right],
            Self::Window(window) => vec![&window.input],
            Self::Union(union) => union.branches.iter().map(|branch| &branch.input).collect(),
            Self::Series(series) => vec![&series.input],
        }
    }

    /// It and all the nodes under it, from the top down.
    pub fn all(&self) -> impl Iterator<Item = &Self> {
        let mut waiting = vec![self];
        std::iter::from_fn(move || {
            let node = waiting.pop()?;
            waiting.extend(node.inputs().into_iter().rev());
            Some(node)
        })
    }

    /// Gives `change` each read under it, from left to right.
    pub fn change_reads(&mut self, change: &mut impl FnMut(&mut Read)) {
        match self {
            Self::Scan | Self::OneRow => {}
            Self::Read(read) => change(read),
            Self::Aggregate(aggregation) => aggregation.input.change_reads(change),
            Self::Project(projection) => projection.input.change_reads(change),
            Self::Extend(extension) => extension.input.change_reads(change),
            Self::Window(window) => window.input.change_reads(change),
            Self::Series(series) => series.input.change_reads(change),
            Self::Join(join) => {
                join.left.change_reads(change);
                join.right.change_reads(change);
            }
            Self::Union(union) => union.branches.iter_mut().for_each(|branch| branch.input.change_reads(change)),
        }
    }
}

impl Derivation {
    /// The nodes under the root, from the top down.
    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.root.input.all()
    }

    pub fn aggregations(&self) -> impl Iterator<Item = &Aggregation> {
        self.nodes().filter_map(|node| if let Node::Aggregate(own) = node { Some(&**own) } else { None })
    }

    /// From the root down.
    pub fn projections(&self) -> impl Iterator<Item = &Projection> {
        let below = self.nodes().filter_map(|node| match node {
            Node::Project(projection) => Some(&**projection),
            Node::Read(read) => Some(&read.derivation.root),
            _ => None,
        });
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

    /// Whether the answer cannot have more than one row. `base_has_one_row` says so of the base that is scanned.
    pub fn has_one_row(&self, base_has_one_row: bool) -> bool {
        let mut projection = &self.root;
        loop {
            if projection.limit.is_some_and(|limit| limit.count <= 1 && !limit.has_ties) {
                return true;
            }
            match &projection.input {
                _ if projection.repeats.is_some() => return false,
                Node::Project(below) => projection = below,
                Node::Aggregate(aggregation) => return aggregation.keys.is_empty() && aggregation.sets.len() <= 1,
                Node::Scan => return base_has_one_row,
                other => return *other == Node::OneRow,
            }
        }
    }

    /// Whether it adds up sums that a base has for finer groups than the query's own.
    pub fn adds_parts(&self) -> bool {
        let mut sums = self.aggregations().flat_map(|aggregation| &aggregation.sums);
        sums.any(|sum| matches!(sum, Formula::Apply(Operator::Part, _)))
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
