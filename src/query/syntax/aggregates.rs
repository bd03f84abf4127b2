//! The names of aggregates, and what a call of one asks for.

use sqlparser::ast::{self, Expr};

use super::nodes::{arguments, both, contains, enclosed, is_distinct, name_of};
use super::parsing::parse_expression;
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::Rank;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Count,
    Sum,
    Mean,
    Variance {
        is_sample: bool,
        is_root: bool,
    },
    Covariance {
        is_sample: bool,
    },
    Correlation,
    Least,
    Greatest,
    /// `None` interpolates.
    Quantile(Option<Rank>),
}

/// Those whose value depends on the order of the rows or on chance, or holds every row.
const UNVERIFIABLE: [&str; 25] = [
    "mode",
    "first",
    "last",
    "any",
    "any_value",
    "anylast",
    "arg_min",
    "arg_max",
    "argmin",
    "argmax",
    "min_by",
    "max_by",
    "uniq",
    "uniqcombined",
    "uniqhll12",
    "approx_count_distinct",
    "approx_quantile",
    "approx_percentile",
    "percentile_approx",
    "quantiletdigest",
    "topk",
    "bit_or",
    "string_agg",
    "array_agg",
    "grouparray",
];

fn kind_named(name: &str, dialect: Dialect) -> Option<Kind> {
    Some(match &name.replace('_', "")[..] {
        "count" | "uniqexact" | "countdistinct" => Kind::Count,
        "sum" => Kind::Sum,
        "avg" | "mean" => Kind::Mean,
        name @ ("variance" | "varpop" | "varsamp" | "stddev" | "std" | "stddevpop" | "stddevsamp" | "varpopstable"
        | "varsampstable" | "stddevpopstable" | "stddevsampstable") => {
            Kind::Variance { is_sample: !name.contains("pop"), is_root: name.starts_with("std") }
        }
        name @ ("covarpop" | "covarsamp") => Kind::Covariance { is_sample: name == "covarsamp" },
        "corr" => Kind::Correlation,
        "min" | "booland" | "every" => Kind::Least,
        "max" | "boolor" | "some" => Kind::Greatest,
        "quantile" if dialect == Dialect::ClickHouse => Kind::Quantile(None),
        "percentiledisc" if dialect == Dialect::Postgres => Kind::Quantile(Some(Rank::ReachedInFloats)),
        "quantile" | "quantiledisc" | "percentiledisc" => Kind::Quantile(Some(Rank::Reached)),
        "median" | "quantilecont" | "percentilecont" | "percentile" | "quantileexactinclusive" => Kind::Quantile(None),
        "quantileexact" | "medianexact" => Kind::Quantile(Some(Rank::Passed)),
        _ => return None,
    })
}

/// And whether its last argument is a condition.
pub(crate) fn kind_of(call: &ast::Function, dialect: Dialect) -> Option<(Kind, bool)> {
    let name = name_of(call);
    kind_named(&name, dialect)
        .map(|kind| (kind, false))
        .or_else(|| Some((kind_named(name.strip_suffix("if")?, dialect)?, true)))
}

pub(crate) fn is_aggregate(call: &ast::Function) -> bool {
    call.args != ast::FunctionArguments::None
        && (kind_of(call, Dialect::Neutral).is_some() || UNVERIFIABLE.contains(&&name_of(call)[..]))
}

pub(crate) fn has_aggregate(expression: &Expr) -> bool {
    contains(expression, |node| matches!(node, Expr::Function(call) if is_aggregate(call)))
}

/// A call, whichever way it was written.
pub(crate) struct Asked {
    pub kind: Kind,
    /// Each is NULL in the rows that the call's conditions leave out.
    pub values: Vec<Expr>,
    pub is_distinct: bool,
    /// A quantile's, and whether it counts from the top.
    pub share: Option<(Expr, bool)>,
}

impl Asked {
    pub fn of(call: &ast::Function, dialect: Dialect) -> Result<Self> {
        let shown = quoted(call.to_string());
        let Some((mut kind, has_condition)) = kind_of(call, dialect) else {
            return Err(Error::query(format!(
                "{shown} cannot be verified, since no sums by key decide its value; use an exact aggregate such as COUNT(DISTINCT x), MIN or quantile_disc"
            )));
        };
        if call.over.is_some() {
            return Err(Error::query(format!(
                "{shown} is a window function, which is not supported; verify the query inside it"
            )));
        }
        let (plain, mut given) = (
            |args: &ast::FunctionArguments| ast::Function {
                args: args.clone(),
                parameters: ast::FunctionArguments::None,
                within_group: Vec::new(),
                ..call.clone()
            },
            Vec::<Expr>::new(),
        );
        given.extend(arguments(&plain(&call.args))?.into_iter().cloned());
        let condition = has_condition
            .then(|| given.pop())
            .flatten()
            .into_iter()
            .chain(call.filter.as_deref().cloned())
            .reduce(|first, second| both(Some(first), second));
        let wrong = || Error::query(format!("{shown} has the wrong arguments; see docs/queries.md"));
        let share = match (kind, &call.within_group[..], &call.parameters) {
            (Kind::Quantile(_), [sorted], _) => Some((
                given.splice(.., [sorted.expr.clone()]).next().ok_or_else(wrong)?,
                sorted.options.sort == Some(ast::OrderBySort::Desc),
            )),
            (Kind::Quantile(_), [], parameters @ ast::FunctionArguments::List(_)) => {
                // Only ClickHouse writes it so.
                if name_of(call).trim_end_matches("if") == "quantile" {
                    kind = Kind::Quantile(None);
                }
                let [share] =
                    <[&Expr; 1]>::try_from(arguments(&plain(parameters))?).map_err(|_| wrong())?.map(Expr::clone);
                Some((share, false))
            }
            (Kind::Quantile(_), [], _) => {
                Some((if given.len() == 2 { given.remove(1) } else { parse_expression("0.5")? }, false))
            }
            (_, [], ast::FunctionArguments::None) => None,
            _ => return Err(wrong()),
        };
        let is_distinct =
            is_distinct(call) || name_of(call).starts_with("uniqexact") || name_of(call).starts_with("countdistinct");
        if kind == Kind::Count && given.is_empty() && condition.is_some() {
            given.push(parse_expression("1")?);
        }
        let is_whole = match (kind, given.len()) {
            (Kind::Count, 0)
            | (Kind::Covariance { .. } | Kind::Correlation, 2)
            | (Kind::Variance { .. } | Kind::Quantile(_), 1) => !is_distinct,
            (Kind::Count | Kind::Sum | Kind::Mean | Kind::Least | Kind::Greatest, 1) => true,
            _ => false,
        };
        // A pair counts only if it has both values.
        let condition = given.iter().filter(|_| given.len() == 2).try_fold(condition, |all, value| {
            Ok::<_, Error>(Some(both(all, parse_expression(&format!("{} IS NOT NULL", enclosed(value.clone())))?)))
        })?;
        let masked = |value: Expr| {
            condition.as_ref().map_or(Ok(value.clone()), |condition| {
                parse_expression(&format!("CASE WHEN {condition} THEN {value} END"))
            })
        };
        is_whole
            .then_some(Self { kind, values: given.into_iter().map(masked).collect::<Result<_>>()?, is_distinct, share })
            .ok_or_else(wrong)
    }
}

/// A variance or a deviation as SQL, from the names of its sums.
pub(crate) fn spread(is_sample: bool, is_root: bool, [count, sum, squares]: [&str; 3]) -> String {
    let variance = format!(
        "flowseal_mean(greatest(flowseal_comoment({count}, {sum}, {sum}, {squares}), 0), greatest({count} - {}, 0))",
        u8::from(is_sample)
    );
    if is_root { format!("sqrt({variance})") } else { variance }
}
