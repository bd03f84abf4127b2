//! The values that a derivation computes from one row of its input.
//!
//! All that flowseal adds to a query is an operator of its own. What the query itself computes from its groups stays as
//! it is written, around its operands. Its types depend on the server's, so it is bound anew for each interpretation.

use std::fmt;

/// A column of what a node reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Input {
    /// This and the next are columns of the base, or of an aggregation.
    Key(usize),
    Sum(usize),
    /// This and the next are columns of an aggregation.
    Fold(usize),
    /// The number of the row's grouping set.
    Set,
    /// A column of a projection, or of a base that has one for each item of its query.
    Output(usize),
    /// A column of a composed query.
    Column(usize),
}

impl Input {
    /// The sum that tells how many of the stream's rows a row stands for.
    pub const ROWS: Self = Self::Sum(0);

    /// Its number, if it is a column of a composed query.
    pub fn number(self) -> Option<usize> {
        if let Self::Column(number) = self { Some(number) } else { None }
    }

    /// The column that prints as `name`.
    pub fn named(name: &str) -> Option<Self> {
        let (letter, number) = name.split_at_checked(1)?;
        match (letter, number.parse()) {
            ("k", Ok(key)) => Some(Self::Key(key)),
            ("a", Ok(sum)) => Some(Self::Sum(sum)),
            ("f", Ok(fold)) => Some(Self::Fold(fold)),
            ("c", Ok(output)) => Some(Self::Output(output)),
            ("s", _) if number.is_empty() => Some(Self::Set),
            _ => None,
        }
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Key(key) => write!(f, "k{key}"),
            Self::Sum(sum) => write!(f, "a{sum}"),
            Self::Fold(fold) => write!(f, "f{fold}"),
            Self::Set => f.write_str("s"),
            Self::Output(output) => write!(f, "c{output}"),
            Self::Column(number) => write!(f, "v{number}"),
        }
    }
}

/// Each variant's comment begins with its operands.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Operator {
    /// Any: an expression of the query's own, in which `$1`, `$2` and so on stand for them.
    Written(String),
    /// A value: whether it is not NULL.
    IsPresent,
    /// A value and a weight: the weight, or 0 if the value is NULL.
    WeightIfPresent,
    /// A count of rows, and perhaps a condition: whether there are rows and it holds.
    HasRows,
    /// The set's number: SQL's `GROUPING`. For each of its keys, these are the sets that leave the key out.
    Grouping(Vec<Vec<usize>>),
    /// A sum and the count of its values: the sum, or NULL if there are none.
    Total,
    /// A sum of whole numbers: the same, marked as a decimal.
    WholeDecimal,
    /// A sum in units of 2^-bits, and the count of its values: a float that a server adds in `precision` bits.
    FloatSum { bits: i32, precision: u32 },
    /// A sum and the count of its values.
    Mean,
    /// The count and the sums of x, y and xy: Σxy − Σx·Σy / n.
    Comoment,
    /// The comoment of x with itself, and the count.
    Variance { is_sample: bool },
    /// The comoment of x and y, and the count.
    Covariance { is_sample: bool },
    /// The comoments of x and y, of x with itself and of y with itself.
    Correlation,
    /// A number: its square root.
    Root,
    /// A count of values: how far a quantile lies from one value to the next. Its share is in units of 10^-12.
    QuantileOffset { share: u64 },
    /// Two values and an offset: what lies so far from the first to the second.
    Between,
    /// Conditions: whether all of them hold.
    All,
    /// Two values: whether they are equal.
    Equal,
    /// A value and a condition: the value where that holds, and otherwise NULL.
    OnlyIf,
    /// A count of rows: the same, or 1 in a row that an outer join has filled.
    AtLeastOne,
    /// A number and counts of rows: their product, which has the number's type.
    Weighted,
    /// A sum or a count: the same, marked as a part of one that the query asks for.
    Part,
    /// The least and the greatest value that a tie allows, either way round: the first, unsettled where the two differ.
    Either,
    /// Whether a row is there, its value, and a default: the value or else the default, as `lag` gives them.
    OrDefault,
    /// Whether `IN` has found its subject, what the other rows make of that, and the subject: SQL's `IN`.
    Among,
    /// A date: its start, as a timestamp of which it is unknown whether it has a zone.
    Midnight,
    /// A value that no other row of its group has: whether `COUNT(DISTINCT …)` counts it.
    CountsAsDistinct,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Formula {
    Input(Input),
    Integer(i64),
    Apply(Operator, Vec<Formula>),
}

impl From<Input> for Formula {
    fn from(input: Input) -> Self {
        Self::Input(input)
    }
}

impl Operator {
    pub fn of<const N: usize>(self, operands: [Formula; N]) -> Formula {
        Formula::Apply(self, operands.into())
    }
}

impl Formula {
    /// Whether it, or any part of it, is wanted.
    pub fn any(&self, is_wanted: &impl Fn(&Self) -> bool) -> bool {
        match self {
            _ if is_wanted(self) => true,
            Self::Apply(_, operands) => operands.iter().any(|operand| operand.any(is_wanted)),
            _ => false,
        }
    }

    pub fn column(number: usize) -> Self {
        Input::Column(number).into()
    }

    /// Gives `visit` each column that it reads.
    pub fn for_each_input(&self, visit: &mut impl FnMut(Input)) {
        match self {
            Self::Input(input) => visit(*input),
            Self::Integer(_) => {}
            Self::Apply(_, operands) => operands.iter().for_each(|operand| operand.for_each_input(visit)),
        }
    }

    /// The same formula, with what `change` gives in the place of each column.
    pub fn with_inputs(&self, change: &mut impl FnMut(Input) -> Self) -> Self {
        match self {
            Self::Input(input) => change(*input),
            Self::Integer(_) => self.clone(),
            Self::Apply(operator, operands) => {
                Self::Apply(operator.clone(), operands.iter().map(|operand| operand.with_inputs(change)).collect())
            }
        }
    }

    /// The column that it repeats. A total counts as its sum, which differs only where that has nothing to add.
    pub fn repeated_input(&self) -> Option<Input> {
        match self {
            Self::Input(input) => Some(*input),
            Self::Apply(Operator::Total, operands) => operands.first()?.repeated_input(),
            _ => None,
        }
    }
}
