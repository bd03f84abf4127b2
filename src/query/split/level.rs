//! Splitting one level of a query into sums by key, and a stage that computes the rest from them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::fmt;

use sqlparser::ast::{self, Expr};

use super::outline::{Outline, has_column};
use crate::column::{Cell, ColumnType, Reading, parse_cell, render};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::{Fold, Rank, Stage};
use crate::query::syntax::aggregates::{Asked, Kind, has_aggregate, is_aggregate, spread};
use crate::query::syntax::nodes::{arguments, bare, enclosed, name_of, parts_of, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::Term;
use crate::query::terms::catalog::Choices;

/// A float keeps about this many bits, which leaves room in 64 for far larger ones.
const FLOAT_BITS: f64 = 46.0;

/// One sum that the stage needs.
#[derive(Clone, PartialEq)]
pub(crate) enum Sum {
    Rows,
    Count(Expr),
    /// And whether the server must compute it in wide numbers, whatever its size.
    Exact(Expr, bool),
    /// Of a float, in units of 2 to the minus this.
    Fixed(Expr, i32),
}

/// The position of a sum that counts values. It prints as its name in the stage.
#[derive(Clone, Copy)]
struct Count(usize);

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a{}", self.0)
    }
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

/// What splitting must know of the rows.
pub(crate) trait Subject {
    /// The same for two ways to write one expression.
    fn canonical(&self, expression: &Expr) -> Result<String>;
    /// `None` where the sums are not sealed, and so may be of any type.
    fn number(&mut self, expression: &Expr) -> Result<Option<Term>>;
    fn caution(&mut self, _call: &Expr, _rule: &str) {}
}

pub(crate) struct Split<'r> {
    rows: &'r mut dyn Subject,
    choices: Choices<'r>,
    /// Those of `GROUP BY` come first.
    pub keys: Vec<Expr>,
    /// The position of each key, by its canonical spelling.
    spellings: HashMap<String, usize>,
    pub grouped: usize,
    pub sets: Vec<Vec<usize>>,
    pub sums: Vec<Sum>,
    /// For each sum of values, the sum that counts them.
    pub counted_by: BTreeMap<usize, usize>,
    /// The sums of floats that a server may add in 32 bits.
    pub single_sums: BTreeSet<usize>,
    /// Each with its key. `None` counts the rows in which that is not NULL.
    pub folds: Vec<(Option<Fold>, usize)>,
    /// Without its regrouping, which depends on what it reads.
    pub stage: Stage,
    /// For each output, the key or the sum that it is.
    pub plain: Vec<String>,
}

fn position_in<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl<'r> Split<'r> {
    pub fn of(outline: &Outline, rows: &'r mut dyn Subject, choices: Choices<'r>) -> Result<Self> {
        let mut split = Self {
            rows,
            choices,
            keys: Vec::new(),
            spellings: HashMap::new(),
            grouped: 0,
            sets: Vec::new(),
            sums: vec![Sum::Rows],
            counted_by: BTreeMap::new(),
            single_sums: BTreeSet::new(),
            folds: Vec::new(),
            stage: Stage::default(),
            plain: Vec::new(),
        };
        let selected = outline.items.iter().map(|item| &item.expression);
        let is_grouped = !outline.sets.is_empty();
        let order_picks_rows = !outline.is_distinct && outline.limit.is_some();
        let sorted = if order_picks_rows { &outline.order[..] } else { &[] }.iter().map(|(key, _)| key);
        let ungrouped = [Vec::from_iter(selected.clone().chain(sorted).cloned())];
        for set in if is_grouped { &outline.sets[..] } else { &ungrouped } {
            let keys =
                set.iter().filter(|key| has_column(key)).map(|key| split.key(key)).collect::<Result<BTreeSet<_>>>()?;
            split.sets.push(keys.into_iter().collect());
        }
        split.grouped = split.keys.len();
        split.stage.outputs = selected.map(|expression| split.lower(expression)).collect::<Result<_>>()?;
        let plain = |output: &String| {
            output
                .strip_prefix("flowseal_total(")
                .and_then(|rest| rest.split_once(", "))
                .filter(|(_, count)| count.trim_end_matches(')').chars().all(char::is_alphanumeric))
                .map_or(output.clone(), |(sum, _)| sum.into())
        };
        split.plain = split.stage.outputs.iter().map(plain).collect();
        split.stage.having = outline.having.as_ref().map(|having| split.lower(having)).transpose()?;
        // Keys that are all constant give no row for no rows, though no keys give one.
        if split.grouped == 0 && (!is_grouped || outline.sets.iter().all(|set| !set.is_empty())) {
            split.stage.having =
                Some(split.stage.having.take().map_or("a0 > 0".into(), |having| format!("a0 > 0 AND ({having})")));
        }
        split.add_order(outline)?;
        split.stage.repeats = (!is_grouped && !outline.is_distinct).then(|| "a0".into());
        split.stage.limit = outline.limit;
        Ok(split)
    }

    /// How many keys, sums and folds there are so far.
    fn size(&self) -> [usize; 3] {
        [self.keys.len(), self.sums.len(), self.folds.len()]
    }

    /// An order alone is not worth a larger base, so without a limit it ends at the first key that needs one.
    fn add_order(&mut self, outline: &Outline) -> Result<()> {
        for (expression, direction) in &outline.order {
            let before = self.size();
            let lowered = self.lower(expression);
            if outline.limit.is_none() && (lowered.is_err() || self.size() != before) {
                let [keys, sums, folds] = before;
                self.keys.truncate(keys);
                self.spellings.retain(|_, key| *key < keys);
                self.sums.truncate(sums);
                self.folds.truncate(folds);
                break;
            }
            self.stage.order.push((lowered?, *direction));
        }
        Ok(())
    }

    pub fn regroups(&self) -> bool {
        self.sets.len() > 1
            || !self.folds.is_empty()
            || self.stage.outputs.iter().any(|output| output.contains("WHEN s IN"))
    }

    fn key(&mut self, expression: &Expr) -> Result<usize> {
        let at = *self.spellings.entry(self.rows.canonical(expression)?).or_insert(self.keys.len());
        if at == self.keys.len() {
            self.keys.push(bare(expression).clone());
        }
        Ok(at)
    }

    fn group_key(&self, expression: &Expr) -> Result<Option<usize>> {
        let spelling = self.rows.canonical(expression)?;
        Ok(self.spellings.get(&spelling).copied().filter(|&key| key < self.grouped))
    }

    /// As SQL over the keys, sums and folds.
    fn lower(&mut self, expression: &Expr) -> Result<String> {
        let lowered = rewrite(bare(expression), |node| {
            let sql = match node {
                Expr::Function(call) if is_aggregate(call) => {
                    self.aggregate(node, Asked::of(call, self.choices.dialect)?)?
                }
                Expr::Function(call) if matches!(&name_of(call)[..], "grouping" | "grouping_id") => {
                    self.grouping(node, &arguments(call)?)?
                }
                _ if has_aggregate(node) => return Ok(None),
                _ if let Some(key) = self.group_key(node)? => format!("k{key}"),
                _ if parts_of(node).is_some() && !is_unit(node) => {
                    return Err(Error::query(format!(
                        "{} is selected but not grouped by; add it to GROUP BY",
                        quoted(node.to_string())
                    )));
                }
                _ => return Ok(None),
            };
            parse_expression(&sql).map(|sql| Some(enclosed(sql)))
        })?;
        Ok(bare(&lowered).to_string())
    }

    fn grouping(&mut self, call: &Expr, keys: &[&Expr]) -> Result<String> {
        if keys.is_empty() {
            return Err(Error::query(format!(
                "{} needs its columns; name those of GROUP BY",
                quoted(call.to_string())
            )));
        }
        keys.iter().try_fold("0".into(), |higher: String, key| {
            let key = self.group_key(key)?.ok_or_else(|| {
                Error::query(format!("{} names something that is not grouped by", quoted(call.to_string())))
            })?;
            let without = Vec::from_iter(
                (0..self.sets.len()).filter(|&set| !self.sets[set].contains(&key)).map(|set| set.to_string()),
            );
            Ok(if without.is_empty() {
                format!("2 * ({higher})")
            } else {
                format!("2 * ({higher}) + CASE WHEN s IN ({}) THEN 1 ELSE 0 END", without.join(", "))
            })
        })
    }

    /// The name of a sum of the values that `count` counts.
    fn sum(&mut self, sum: Sum, count: Count) -> String {
        let at = position_in(&mut self.sums, sum);
        self.counted_by.insert(at, count.0);
        format!("a{at}")
    }

    fn fold(&mut self, fold: Option<Fold>, value: &Expr) -> Result<String> {
        let key = self.key(value)?;
        Ok(format!("f{}", position_in(&mut self.folds, (fold, key))))
    }

    fn count(&mut self, value: &Expr) -> Count {
        let is_constant = matches!(value, Expr::Value(own) if own.value != ast::Value::Null);
        Count(position_in(&mut self.sums, if is_constant { Sum::Rows } else { Sum::Count(value.clone()) }))
    }

    /// It is 0 where there is nothing to add.
    fn total(&mut self, value: &Expr, count: Count, purpose: Purpose) -> Result<String> {
        let term = self.rows.number(value)?;
        let Some(float) = term.as_ref().filter(|term| term.kind.is_float()) else {
            let sum = self.sum(Sum::Exact(value.clone(), purpose == Purpose::Product), count);
            let is_marked = term.is_some_and(|term| is_whole_decimal(&term, self.choices.dialect));
            return Ok(if is_marked { format!("({sum} * 1.0)") } else { sum });
        };
        // Few steps, so that the parts of a stream mostly choose alike.
        let size = if float.reach > 0.0 { float.reach.log2() } else { 8.0 };
        let usual_bits = ((FLOAT_BITS - size) / 8.0).floor().clamp(-120.0, 120.0) as i32 * 8;
        let bits = self.choices.float_bits.unwrap_or(usual_bits);
        // PostgreSQL's SUM of reals is a real. Its other aggregates, and all other engines, add in doubles.
        let is_single = float.kind == ColumnType::Single
            && purpose == Purpose::Sum
            && self.choices.dialect.traits().sums_singles_as_singles;
        let fixed = Sum::Fixed(value.clone(), bits);
        if is_single {
            let at = position_in(&mut self.sums, fixed.clone());
            self.single_sums.insert(at);
        }
        let precision = if is_single { f32::MANTISSA_DIGITS } else { f64::MANTISSA_DIGITS };
        Ok(format!("flowseal_sum({}, {count}, {bits}, {precision})", self.sum(fixed, count)))
    }

    fn product(&mut self, x: &Expr, y: &Expr, count: Count) -> Result<String> {
        let is_float = [self.rows.number(x)?, self.rows.number(y)?].iter().flatten().any(|term| term.kind.is_float());
        let product = format!(
            "{} * {}{}",
            enclosed(x.clone()),
            if is_float { "power(2, 0) * " } else { "" },
            enclosed(y.clone())
        );
        self.total(&parse_expression(&product)?, count, Purpose::Product)
    }

    fn aggregate(&mut self, call: &Expr, Asked { kind, values, is_distinct, share }: Asked) -> Result<String> {
        let (Some(x), Some(y)) = (values.first(), values.last()) else { return Ok("a0".into()) };
        if let Kind::Least | Kind::Greatest = kind {
            return self.fold(Some(if kind == Kind::Least { Fold::Least } else { Fold::Greatest }), x);
        }
        if let (Kind::Quantile(rank), Some(share)) = (kind, share) {
            return self.quantile(call, rank, x, share);
        }
        if is_distinct {
            let count = self.fold(Some(Fold::CountDistinct), x)?;
            return Ok(match kind {
                Kind::Count => count,
                Kind::Mean => format!("flowseal_mean({}, {count})", self.fold(Some(Fold::SumDistinct), x)?),
                _ => format!("flowseal_total({}, {count})", self.fold(Some(Fold::SumDistinct), x)?),
            });
        }
        let count = self.count(x);
        if kind == Kind::Count {
            return Ok(count.to_string());
        }
        let sum = self.total(x, count, if kind == Kind::Sum { Purpose::Sum } else { Purpose::Statistic })?;
        Ok(match kind {
            Kind::Mean => format!("flowseal_mean({sum}, {count})"),
            Kind::Variance { is_sample, is_root } => {
                spread(is_sample, is_root, [&count.to_string(), &sum, &self.product(x, x, count)?])
            }
            Kind::Covariance { .. } | Kind::Correlation => {
                let other = self.total(y, count, Purpose::Statistic)?;
                let mut moment = |a, b, sums: [&str; 2]| {
                    Ok::<_, Error>(format!(
                        "flowseal_comoment({count}, {}, {}, {})",
                        sums[0],
                        sums[1],
                        self.product(a, b, count)?
                    ))
                };
                let both = moment(x, y, [&sum, &other])?;
                match kind {
                    Kind::Covariance { is_sample } => {
                        format!("flowseal_mean({both}, greatest({count} - {}, 0))", u8::from(is_sample))
                    }
                    _ => format!(
                        "flowseal_mean({both}, sqrt(greatest({}, 0) * greatest({}, 0)))",
                        moment(x, x, [&sum; 2])?,
                        moment(y, y, [&other; 2])?
                    ),
                }
            }
            _ => format!("flowseal_total({sum}, {count})"),
        })
    }

    fn quantile(
        &mut self,
        call: &Expr,
        rank: Option<Rank>,
        value: &Expr,
        (share, is_from_top): (Expr, bool),
    ) -> Result<String> {
        const WHOLE: i128 = 1_000_000_000_000;
        let digits = match &share {
            Expr::Cast { expr, .. } => expr.to_string(),
            _ => share.to_string(),
        };
        let Ok(Cell::Number(part @ 0..=WHOLE)) = parse_cell(digits.as_bytes(), ColumnType::Decimal(12), Reading::Exact)
        else {
            return Err(Error::query(format!(
                "{} needs one share from 0 to 1, such as 0.95",
                quoted(call.to_string())
            )));
        };
        if self.choices.dialect.traits().quantiles_are_approximate
            && rank.is_none()
            && !call.to_string().to_lowercase().contains("exact")
        {
            self.rows.caution(
                call,
                "a quantile is exact, but ClickHouse samples a group of over 8,192 rows; write quantileExactInclusive",
            );
        }
        let (part, rank) = match (is_from_top, rank) {
            (false, _) => (part, rank),
            (true, None) => (WHOLE - part, None),
            (true, Some(_)) => (WHOLE - part, Some(Rank::Passed)),
        };
        let mut pick = |rank| self.fold(Some(Fold::Quantile(rank, part as u64, WHOLE as u64)), value);
        let Some(rank) = rank else {
            let (below, above) = (pick(Rank::Below)?, pick(Rank::Above)?);
            return Ok(format!(
                "flowseal_between({below}, {above}, ({} - 1) * {} % 1)",
                self.fold(None, value)?,
                render(&Cell::Number(part), ColumnType::Decimal(12))
            ));
        };
        pick(rank)
    }
}

/// Spark rounds the means and quotients of such a number, but the type of its sum shows only an integer.
pub(crate) fn is_whole_decimal(term: &Term, dialect: Dialect) -> bool {
    dialect.traits().rounds_decimal_means && term.kind == ColumnType::Integer && term.may_have_fraction
}

/// A bare word that a function takes for a unit of time.
pub(crate) fn is_unit(node: &Expr) -> bool {
    ["second", "minute", "hour", "day", "week", "month", "quarter", "year"]
        .contains(&&node.to_string().to_lowercase()[..])
}

/// Without space, or the case of its words.
pub(crate) fn spelling(expression: &Expr) -> String {
    use sqlparser::tokenizer::{Token, Tokenizer};
    let tokens = Tokenizer::new(&sqlparser::dialect::GenericDialect, &bare(expression).to_string())
        .tokenize()
        .unwrap_or_default();
    tokens
        .into_iter()
        .map(|token| if let Token::Word(word) = token { word.value.to_lowercase() } else { token.to_string() })
        .collect()
}
