//! How an answer follows from its base, as the newest format holds it.

use super::form::mirror;
use super::stages::{AnswerColumn, Direction, Fold, Limit};
use crate::query;

mirror! {
    struct Derivation for query::Derivation { base: Vec<Input>, root: Projection, columns: Vec<AnswerColumn> }
}

mirror! {
    enum Node for query::Node { Scan, Aggregate(node: Box<Aggregation>), Project(node: Box<Projection>) }
}

mirror! {
    struct Aggregation for query::Aggregation {
        input: Node,
        filter: Option<Formula>,
        keys: Vec<Formula>,
        sets: Vec<Vec<usize>>,
        sums: Vec<Formula>,
        folds: Vec<Folded>,
    }
}

mirror! {
    struct Folded for query::Folded { fold: Fold, value: Formula }
}

mirror! {
    struct Projection for query::Projection {
        input: Node,
        filter: Option<Formula>,
        outputs: Vec<Formula>,
        repeats: Option<Formula>,
        order: Vec<Sorted>,
        limit: Option<Limit>,
    }
}

mirror! {
    struct Sorted for query::Sorted { value: Formula, direction: Direction }
}

mirror! {
    enum Formula for query::Formula {
        Input(input: Input),
        Integer(number: i64),
        Apply(operator: Operator, operands: Vec<Formula>),
    }
}

mirror! {
    enum Input for query::Input { Key(at: usize), Sum(at: usize), Fold(at: usize), Set, Output(at: usize) }
}

mirror! {
    enum Operator for query::Operator {
        Written(sql: String),
        IsPresent,
        WeightIfPresent,
        HasRows,
        Grouping(sets_without: Vec<Vec<usize>>),
        Total,
        WholeDecimal,
        FloatSum { bits: i32, precision: u32 },
        Mean,
        Comoment,
        Variance { is_sample: bool },
        Covariance { is_sample: bool },
        Correlation,
        Root,
        QuantileOffset { share: u64 },
        Between,
    }
}
