//! How an answer follows from its base, as the newest format holds it.

use super::form::mirror;
use super::stages::{AnswerColumn, Direction, Limit, Rank};
use crate::query;

mirror! {
    struct Derivation for query::Derivation { base: Vec<Input>, root: Projection, columns: Vec<AnswerColumn> }
}

mirror! {
    enum Node for query::Node {
        Scan,
        Aggregate(node: Box<Aggregation>),
        Project(node: Box<Projection>),
        Read(node: Box<Read>),
        OneRow,
        Extend(node: Box<Extension>),
        Join(node: Box<Join>),
        Window(node: Box<Window>),
        Union(node: Box<Union>),
        Series(node: Box<Series>),
    }
}

mirror! {
    struct Read for query::Read { base: usize, derivation: Derivation, columns: Vec<usize> }
}

mirror! {
    struct Extension for query::Extension {
        input: Node,
        filter: Option<Formula>,
        columns: Vec<(usize, Formula)>,
        keeps: Vec<usize>,
    }
}

mirror! {
    struct Join for query::Join {
        kind: JoinKind,
        left: Node,
        right: Node,
        keys: Vec<JoinKey>,
        condition: Option<Formula>,
        may_fill: bool,
        keeps: Vec<usize>,
    }
}

mirror! {
    enum JoinKind for query::JoinKind { Inner, Left, Full, Single, Mark(column: usize) }
}

mirror! {
    struct JoinKey for query::JoinKey { left: Formula, right: Formula, matches_null: bool }
}

mirror! {
    struct Window for query::Window {
        input: Node,
        repeats: Option<Formula>,
        partition: Vec<Formula>,
        order: Vec<Sorted>,
        reaches: Vec<Formula>,
        measures: Vec<Measure>,
        keeps: Vec<usize>,
    }
}

mirror! {
    struct Measure for query::Measure { column: usize, function: WindowFunction, value: Formula, frame: Frame }
}

mirror! {
    enum WindowFunction for query::WindowFunction {
        RowNumber,
        Rank,
        DenseRank,
        PercentRank,
        CumeDist,
        Ntile(tiles: u64),
        Within(limit: Limit),
        Fold(fold: Fold),
        Nth(row: u64),
        Last,
        FirstPresent,
        LastPresent,
    }
}

mirror! {
    struct Frame for query::Frame { start: Edge, end: Edge }
}

mirror! {
    enum Edge for query::Edge { Unbounded, Rows(offset: i64), Groups(offset: i64), Reach(reach: usize) }
}

mirror! {
    struct Union for query::Union { branches: Vec<Branch>, columns: Vec<usize> }
}

mirror! {
    struct Branch for query::Branch { input: Node, values: Vec<Formula> }
}

mirror! {
    struct Series for query::Series {
        input: Node,
        column: usize,
        start: Formula,
        stop: Formula,
        next: Formula,
        includes_stop: bool,
    }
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
    struct Folded for query::Folded { fold: Fold, value: Formula, by: Option<Formula> }
}

mirror! {
    enum Fold for query::Fold {
        Sum,
        Least,
        Greatest,
        CountDistinct,
        SumDistinct,
        Quantile(rank: Rank, numerator: u64, denominator: u64),
        Choice { is_greatest: bool, tie: Tie },
        Mode(tie: Tie),
    }
}

mirror! {
    enum Tie for query::Tie { Least, Greatest }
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
    enum Input for query::Input {
        Key(at: usize),
        Sum(at: usize),
        Fold(at: usize),
        Set,
        Output(at: usize),
        Column(number: usize),
    }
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
        All,
        Equal,
        OnlyIf,
        AtLeastOne,
        Weighted,
        Part,
        Either,
        OrDefault,
        Among,
        Midnight,
        CountsAsDistinct,
    }
}
