//! The keys, sums and folds that the aggregates of one level need, and each aggregate as a formula over them.
//!
//! Counts, sums and all that follows from those need sums. `MIN`, `DISTINCT` and quantiles need each value, which
//! becomes a further key. A fold then reads that key's values within each group.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use sqlparser::ast::{self, Expr};

use super::formulas::Moments;
use super::rows::Rows;
use crate::column::{Cell, ColumnType, Reading, parse_cell};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::{Fold, Rank, Tie};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::aggregates::{Asked, Kind};
use crate::query::syntax::nodes::{bare, enclosed};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::Term;
use crate::query::terms::catalog::Choices;

/// A float keeps about this many bits, which leaves room in 64 for far larger ones.
const FLOAT_BITS: f64 = 46.0;
/// A quantile's share is a fraction of this.
const WHOLE_SHARE: u64 = 1_000_000_000_000;

#[derive(Clone, PartialEq)]
pub(crate) enum Sum {
    Rows,
    Count(Expr),
    /// The server must compute a sum of products in wide numbers, whatever its size.
    Exact {
        value: Expr,
        is_product: bool,
    },
    /// The sum of a float, in units of 2^-bits.
    Fixed {
        value: Expr,
        bits: i32,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) struct KeyFold {
    /// `None` counts the rows in which the key is not NULL.
    pub fold: Option<Fold>,
    pub key: usize,
    pub by: Option<ChosenBy>,
}

/// What a choice goes by.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct ChosenBy {
    /// `None` is a constant, so that all rows tie.
    pub key: Option<usize>,
    /// Whether a row counts only if the value that is chosen is not NULL.
    pub skips_nulls: bool,
}

/// Why values are added up.
#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    /// The query asks for their `SUM`.
    Sum,
    /// A mean or a deviation needs their sum.
    Statistic,
    /// They are the products that a deviation needs.
    Product,
}

/// How many of each kind there are.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Size {
    keys: usize,
    sums: usize,
    folds: usize,
}

pub(crate) struct Needs<'r> {
    rows: &'r mut dyn Rows,
    pub choices: Choices<'r>,
    pub keys: Vec<Expr>,
    /// The position of each key, by its canonical spelling.
    spellings: HashMap<String, usize>,
    pub sums: Vec<Sum>,
    /// For each sum of values, the sum that counts them.
    pub counted_by: BTreeMap<usize, usize>,
    /// The sums of floats that a server may add in 32 bits.
    pub single_sums: BTreeSet<usize>,
    pub folds: Vec<KeyFold>,
    /// For each key and sum that an aggregate has added, the query's own words for that aggregate.
    pub calls: HashMap<Input, String>,
}

/// The item's position. It is added if the list lacks it.
fn position_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

fn sum_at(position: usize) -> Formula {
    Input::Sum(position).into()
}

/// Spark rounds the means and quotients of such a number, but the type of its sum shows only an integer.
pub(super) fn is_whole_decimal(term: &Term, dialect: Dialect) -> bool {
    dialect.traits().rounds_decimal_means && term.kind == ColumnType::Integer && term.may_have_fraction
}

/// The share that a quantile's call asks for, as a fraction of [`WHOLE_SHARE`].
fn share_in(call: &Expr, share: &Expr) -> Result<u64> {
    let digits = match share {
        Expr::Cast { expr, .. } => expr.to_string(),
        _ => share.to_string(),
    };
    match parse_cell(digits.as_bytes(), ColumnType::Decimal(12), Reading::Exact) {
        Ok(Cell::Number(part)) if (0..=WHOLE_SHARE.into()).contains(&part) => Ok(part as u64),
        _ => Err(Error::query(format!("{} needs one share from 0 to 1, such as 0.95", quoted(call.to_string())))),
    }
}

impl<'r> Needs<'r> {
    pub fn new(rows: &'r mut dyn Rows, choices: Choices<'r>) -> Self {
        Self {
            rows,
            choices,
            keys: Vec::new(),
            spellings: HashMap::new(),
            sums: vec![Sum::Rows],
            counted_by: BTreeMap::new(),
            single_sums: BTreeSet::new(),
            folds: Vec::new(),
            calls: HashMap::new(),
        }
    }

    pub fn size(&self) -> Size {
        Size { keys: self.keys.len(), sums: self.sums.len(), folds: self.folds.len() }
    }

    /// Forgets what has been added since it had this size.
    pub fn shrink_to(&mut self, size: Size) {
        self.keys.truncate(size.keys);
        self.spellings.retain(|_, key| *key < size.keys);
        self.sums.truncate(size.sums);
        self.calls.retain(|&input, _| match input {
            Input::Key(key) => key < size.keys,
            Input::Sum(sum) => sum < size.sums,
            _ => true,
        });
        self.folds.truncate(size.folds);
    }

    /// The position of a key, which is added if it is new.
    pub fn key(&mut self, expression: &Expr) -> Result<usize> {
        let at = *self.spellings.entry(self.rows.canonical(expression)?).or_insert(self.keys.len());
        if at == self.keys.len() {
            self.keys.push(bare(expression).clone());
        }
        Ok(at)
    }

    pub fn known_key(&self, expression: &Expr) -> Result<Option<usize>> {
        Ok(self.spellings.get(&self.rows.canonical(expression)?).copied())
    }

    pub fn aggregate(&mut self, call: &Expr, asked: Asked) -> Result<Formula> {
        let known = self.size();
        let written = self.rows.attend_to(Some(call)).unwrap_or_default();
        let formula = self.formula_for(call, asked);
        self.rows.attend_to(None);
        let keys = (known.keys..self.keys.len()).map(Input::Key);
        let sums = (known.sums..self.sums.len()).map(Input::Sum);
        self.calls.extend(keys.chain(sums).map(|input| (input, written.clone())));
        formula
    }

    fn formula_for(&mut self, call: &Expr, asked: Asked) -> Result<Formula> {
        let Asked { kind, values, is_distinct, share } = asked;
        let (Some(x), Some(y)) = (values.first(), values.last()) else { return Ok(Input::ROWS.into()) };
        match (kind, share) {
            (Kind::Least, _) => self.fold(Some(Fold::Least), x),
            (Kind::Greatest, _) => self.fold(Some(Fold::Greatest), x),
            (Kind::Quantile(rank), Some((share, is_from_top))) => {
                self.quantile(call, rank, x, share_in(call, &share)?, is_from_top)
            }
            (Kind::Mode(tie), _) => {
                let other = if tie == Tie::Least { Tie::Greatest } else { Tie::Least };
                Ok(Operator::Either.of([self.fold(Some(Fold::Mode(tie)), x)?, self.fold(Some(Fold::Mode(other)), x)?]))
            }
            (Kind::Choice { is_greatest, skips_nulls }, _) => self.choice(x, y, is_greatest, skips_nulls),
            _ if is_distinct => self.of_distinct_values(kind, x),
            _ => self.of_sums(kind, x, y),
        }
    }

    fn of_distinct_values(&mut self, kind: Kind, value: &Expr) -> Result<Formula> {
        let count = self.fold(Some(Fold::CountDistinct), value)?;
        if kind == Kind::Count {
            return Ok(count);
        }
        let sum = self.fold(Some(Fold::SumDistinct), value)?;
        let operator = if kind == Kind::Mean { Operator::Mean } else { Operator::Total };
        Ok(operator.of([sum, count]))
    }

    /// `y` is `x` again, unless the aggregate takes pairs.
    fn of_sums(&mut self, kind: Kind, x: &Expr, y: &Expr) -> Result<Formula> {
        let count = self.count(x);
        if kind == Kind::Count {
            return Ok(sum_at(count));
        }
        let sum = self.total(x, count, if kind == Kind::Sum { Purpose::Sum } else { Purpose::Statistic })?;
        match kind {
            Kind::Mean => Ok(Operator::Mean.of([sum, sum_at(count)])),
            Kind::Variance { is_sample, is_root } => Ok(self.moments(x, sum, count)?.spread(is_sample, is_root)),
            Kind::Covariance { .. } | Kind::Correlation => {
                let sum_of_y = self.total(y, count, Purpose::Statistic)?;
                let products = self.product(x, y, count)?;
                let of_both = Operator::Comoment.of([sum_at(count), sum.clone(), sum_of_y.clone(), products]);
                if let Kind::Covariance { is_sample } = kind {
                    return Ok(Operator::Covariance { is_sample }.of([of_both, sum_at(count)]));
                }
                let of_x = self.moments(x, sum, count)?.comoment();
                let of_y = self.moments(y, sum_of_y, count)?.comoment();
                Ok(Operator::Correlation.of([of_both, of_x, of_y]))
            }
            _ => Ok(Operator::Total.of([sum, sum_at(count)])),
        }
    }

    fn moments(&mut self, value: &Expr, sum: Formula, count: usize) -> Result<Moments> {
        Ok(Moments { count: sum_at(count), sum, squares: self.product(value, value, count)? })
    }

    /// The position of the sum that counts these values.
    fn count(&mut self, value: &Expr) -> usize {
        let is_constant = matches!(value, Expr::Value(own) if own.value != ast::Value::Null);
        position_in(&mut self.sums, if is_constant { Sum::Rows } else { Sum::Count(value.clone()) })
    }

    /// The position of a sum of the values that `count` counts.
    fn sum(&mut self, sum: Sum, count: usize) -> usize {
        let at = position_in(&mut self.sums, sum);
        self.counted_by.insert(at, count);
        at
    }

    /// The sum of the values, which is 0 where there is nothing to add.
    fn total(&mut self, value: &Expr, count: usize, purpose: Purpose) -> Result<Formula> {
        let term = self.rows.number(value)?;
        if let Some(float) = term.as_ref().filter(|term| term.kind.is_float()) {
            // PostgreSQL would take the units of a decimal from more digits than the double has.
            if float.stands_for_decimal() && self.choices.dialect.traits().has_numeric_results {
                let double = parse_expression(&format!("CAST({value} AS DOUBLE PRECISION)"))?;
                return Ok(self.float_total(&double, float, count, purpose));
            }
            return Ok(self.float_total(value, float, count, purpose));
        }
        let exact = Sum::Exact { value: value.clone(), is_product: purpose == Purpose::Product };
        let sum = sum_at(self.sum(exact, count));
        let is_marked = term.is_some_and(|term| is_whole_decimal(&term, self.choices.dialect));
        Ok(if is_marked { Operator::WholeDecimal.of([sum]) } else { sum })
    }

    fn float_total(&mut self, value: &Expr, float: &Term, count: usize, purpose: Purpose) -> Formula {
        // The scale moves in steps of eight bits, so that the parts of a stream mostly choose alike.
        let size = if float.reach > 0.0 { float.reach.log2() } else { 8.0 };
        let usual_bits = ((FLOAT_BITS - size) / 8.0).floor().clamp(-120.0, 120.0) as i32 * 8;
        let earlier =
            self.choices.earlier_floats.iter().find(|earlier| earlier.value == enclosed(value.clone()).to_string());
        let bits = self.choices.float_bits.or(earlier.map(|earlier| earlier.bits)).unwrap_or(usual_bits);
        let units = self.sum(Sum::Fixed { value: value.clone(), bits }, count);

        // PostgreSQL's SUM of reals is a real. Its other aggregates, and all other engines, add in doubles.
        let is_single = float.kind == ColumnType::Single
            && purpose == Purpose::Sum
            && self.choices.dialect.traits().sums_singles_as_singles;
        if is_single {
            self.single_sums.insert(units);
        }
        let precision = if is_single { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS };
        Operator::FloatSum { bits, precision }.of([sum_at(units), sum_at(count)])
    }

    /// The sum of x·y. The server computes it too, and `power` makes it multiply floats as doubles.
    fn product(&mut self, x: &Expr, y: &Expr, count: usize) -> Result<Formula> {
        let factors = [self.rows.number(x)?, self.rows.number(y)?];
        let is_float = factors.iter().flatten().any(|term| term.kind.is_float());
        let widening = if is_float { "power(2, 0) * " } else { "" };
        let product = format!("{} * {widening}{}", enclosed(x.clone()), enclosed(y.clone()));
        self.total(&parse_expression(&product)?, count, Purpose::Product)
    }

    fn fold(&mut self, fold: Option<Fold>, value: &Expr) -> Result<Formula> {
        let key = self.key(value)?;
        Ok(Input::Fold(position_in(&mut self.folds, KeyFold { fold, key, by: None })).into())
    }

    fn choice(&mut self, value: &Expr, by: &Expr, is_greatest: bool, skips_nulls: bool) -> Result<Formula> {
        let key = self.key(value)?;
        let is_constant = matches!(by, Expr::Value(own) if own.value != ast::Value::Null);
        let by = Some(ChosenBy { key: if is_constant { None } else { Some(self.key(by)?) }, skips_nulls });
        let extremes = [Tie::Greatest, Tie::Least].map(|tie| {
            let fold = Some(Fold::Choice { is_greatest, tie });
            Input::Fold(position_in(&mut self.folds, KeyFold { fold, key, by })).into()
        });
        Ok(Operator::Either.of(extremes))
    }

    /// Without a rank, the quantile lies between two values.
    fn quantile(
        &mut self,
        call: &Expr,
        rank: Option<Rank>,
        value: &Expr,
        share: u64,
        is_from_top: bool,
    ) -> Result<Formula> {
        let is_sampled = self.choices.dialect.traits().quantiles_are_approximate
            && rank.is_none()
            && !call.to_string().to_lowercase().contains("exact");
        if is_sampled {
            self.rows.caution(
                call,
                "a quantile is exact, but ClickHouse samples a group of over 8,192 rows; write quantileExactInclusive",
            );
        }

        let share = if is_from_top { WHOLE_SHARE - share } else { share };
        let mut pick = |rank| self.fold(Some(Fold::Quantile(rank, share, WHOLE_SHARE)), value);
        if let Some(rank) = rank {
            return pick(if is_from_top { Rank::Passed } else { rank });
        }
        let below = pick(Rank::Below)?;
        let above = pick(Rank::Above)?;
        let offset = Operator::QuantileOffset { share }.of([self.fold(None, value)?]);
        Ok(Operator::Between.of([below, above, offset]))
    }
}
