//! The names of aggregates, and what a call of one asks for.

use sqlparser::ast::{self, Expr};

use super::nodes::{all_of, arguments, both, contains, enclosed, is_distinct, name_of};
use super::parsing::parse_expression;
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::{Rank, Tie};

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
    /// With `None`, it is a value between two rows.
    Quantile(Option<Rank>),
    /// The first value, in the row that has the greatest or the least second one.
    Choice {
        is_greatest: bool,
        skips_nulls: bool,
    },
    /// Of values that are equally frequent, engines that promise anything give this one.
    Mode(Tie),
}

/// The aggregates whose value depends on the order of the rows or on chance, or holds every row.
const UNVERIFIABLE: [&str; 17] = [
    "first",
    "last",
    "any",
    "anylast",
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

/// The names that say neither sample nor population.
pub(crate) const BARE_VARIANCES: [&str; 3] = ["variance", "stddev", "std"];
pub(crate) const SAMPLE_VARIANCES: [&str; 2] = ["var_samp", "stddev_samp"];

fn kind_named(name: &str, dialect: Dialect) -> Option<Kind> {
    Some(match &name.replace('_', "")[..] {
        "count" | "uniqexact" | "countdistinct" => Kind::Count,
        "sum" => Kind::Sum,
        "avg" | "mean" => Kind::Mean,
        name @ ("variance" | "varpop" | "varsamp" | "stddev" | "std" | "stddevpop" | "stddevsamp" | "varpopstable"
        | "varsampstable" | "stddevpopstable" | "stddevsampstable") => {
            let is_bare = BARE_VARIANCES.contains(&name);
            let is_of_population = name.contains("pop") || (is_bare && dialect.traits().bare_variance_is_of_population);
            Kind::Variance { is_sample: !is_of_population, is_root: name.starts_with("std") }
        }
        name @ ("covarpop" | "covarsamp") => Kind::Covariance { is_sample: name == "covarsamp" },
        "corr" => Kind::Correlation,
        "min" | "booland" | "every" => Kind::Least,
        "max" | "boolor" | "some" => Kind::Greatest,
        "quantile" if dialect.traits().quantile_interpolates => Kind::Quantile(None),
        "percentiledisc" if dialect.traits().ranks_in_floats => Kind::Quantile(Some(Rank::ReachedInFloats)),
        "quantile" | "quantiledisc" | "percentiledisc" => Kind::Quantile(Some(Rank::Reached)),
        "median" | "quantilecont" | "percentilecont" | "percentile" | "quantileexactinclusive" => Kind::Quantile(None),
        "quantileexact" | "medianexact" => Kind::Quantile(Some(Rank::Passed)),
        "argmin" | "argmax" | "anyvalue" => Kind::Choice { is_greatest: !name.contains("min"), skips_nulls: true },
        "argminnull" | "argmaxnull" => Kind::Choice { is_greatest: name.contains("max"), skips_nulls: false },
        "minby" | "maxby" => {
            Kind::Choice { is_greatest: name.contains("max"), skips_nulls: !dialect.traits().max_by_takes_null }
        }
        "mode" => Kind::Mode(Tie::Least),
        _ => return None,
    })
}

/// The kind of an aggregate, and whether its last argument is a condition, as that of `sumIf` is.
pub(crate) fn kind_of(call: &ast::Function, dialect: Dialect) -> Option<(Kind, bool)> {
    let name = name_of(call);
    if let Some(kind) = kind_named(&name, dialect) {
        return Some((kind, false));
    }
    Some((kind_named(name.strip_suffix("if")?, dialect)?, true))
}

pub(crate) fn is_aggregate(call: &ast::Function) -> bool {
    call.args != ast::FunctionArguments::None
        && call.over.is_none()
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
    /// A quantile's share of the rows, and whether it counts from the top.
    pub share: Option<(Expr, bool)>,
}

impl Asked {
    pub fn of(call: &ast::Function, dialect: Dialect) -> Result<Self> {
        let shown = quoted(call.to_string());
        let Some((mut kind, has_condition)) = kind_of(call, dialect) else {
            return Err(Error::query(format!(
                "{shown} cannot be verified, since no sums by key decide its value; use an exact aggregate such as \
                 COUNT(DISTINCT x), MIN or quantile_disc"
            )));
        };
        let name = name_of(call);
        if name.ends_with("_by") && !dialect.traits().is_engine {
            return Err(Error::query(format!("engines disagree on whether {shown} may give NULL; choose a --dialect")));
        }
        let mut values = listed(call, &call.args)?;
        let mut last_argument = if has_condition { values.pop() } else { None };
        if kind == Kind::Count
            && values.is_empty()
            && dialect.traits().count_if_of_nothing_is_null
            && let Some(test) = last_argument.take().map(enclosed)
        {
            kind = Kind::Sum;
            values.push(parse_expression(&format!("CASE WHEN {test} THEN 1 WHEN NOT {test} THEN 0 END"))?);
        }
        let condition = all_of(last_argument.into_iter().chain(call.filter.as_deref().cloned()));
        let has_parameters = call.parameters != ast::FunctionArguments::None;
        let mut share = None;
        if matches!(kind, Kind::Quantile(_)) {
            share = Some(take_share(call, &mut values)?);
        } else if let (Kind::Mode(_), [sorted], []) = (kind, &call.within_group[..], &values[..]) {
            let is_descending = sorted.options.sort == Some(ast::OrderBySort::Desc);
            kind = Kind::Mode(if is_descending { Tie::Greatest } else { Tie::Least });
            values.push(sorted.expr.clone());
        } else if has_parameters || !call.within_group.is_empty() {
            return Err(wrong_arguments(call));
        }
        // Only ClickHouse writes `quantile(0.9)(x)`, so that has its meaning in every dialect.
        let has_share_in_front = matches!(call.parameters, ast::FunctionArguments::List(_));
        if has_share_in_front && call.within_group.is_empty() && name.trim_end_matches("if") == "quantile" {
            kind = Kind::Quantile(None);
        }
        if kind == Kind::Count && values.is_empty() && condition.is_some() {
            values.push(parse_expression("1")?);
        }

        // Any value will do, so all rows tie.
        if name.starts_with("any") && values.len() == 1 {
            values.push(parse_expression("1")?);
        }

        let is_distinct = is_distinct(call) || name.starts_with("uniqexact") || name.starts_with("countdistinct");
        let has_right_arguments = match (kind, values.len()) {
            (Kind::Count, 0)
            | (Kind::Covariance { .. } | Kind::Correlation | Kind::Choice { .. }, 2)
            | (Kind::Variance { .. } | Kind::Quantile(_) | Kind::Mode(_), 1) => !is_distinct,
            (Kind::Count | Kind::Sum | Kind::Mean | Kind::Least | Kind::Greatest, 1) => true,
            _ => false,
        };
        let values = masked(values, condition, matches!(kind, Kind::Covariance { .. } | Kind::Correlation))?;
        if !has_right_arguments {
            return Err(wrong_arguments(call));
        }
        Ok(Self { kind, values, is_distinct, share })
    }
}

fn wrong_arguments(call: &ast::Function) -> Error {
    Error::query(format!("{} has the wrong arguments; see docs/queries.md", quoted(call.to_string())))
}

/// The expressions in one of a call's two lists: its arguments, or the parameters before those.
fn listed(call: &ast::Function, list: &ast::FunctionArguments) -> Result<Vec<Expr>> {
    let plain = ast::Function {
        args: list.clone(),
        parameters: ast::FunctionArguments::None,
        within_group: Vec::new(),
        ..call.clone()
    };
    Ok(arguments(&plain)?.into_iter().cloned().collect())
}

/// A quantile's share, and whether it counts from the top. This leaves in `values` only what is ranked.
fn take_share(call: &ast::Function, values: &mut Vec<Expr>) -> Result<(Expr, bool)> {
    match (&call.within_group[..], &call.parameters) {
        // percentile_disc(0.9) WITHIN GROUP (ORDER BY x)
        ([sorted], _) => {
            let given = std::mem::replace(values, vec![sorted.expr.clone()]);
            let share = given.into_iter().next().ok_or_else(|| wrong_arguments(call))?;
            Ok((share, sorted.options.sort == Some(ast::OrderBySort::Desc)))
        }
        // quantile(0.9)(x)
        ([], ast::FunctionArguments::List(_)) => match &listed(call, &call.parameters)?[..] {
            [share] => Ok((share.clone(), false)),
            _ => Err(wrong_arguments(call)),
        },
        // quantile(x, 0.9)
        ([], _) if values.len() == 2 => Ok((values.remove(1), false)),
        // median(x)
        ([], _) => Ok((parse_expression("0.5")?, false)),
        _ => Err(wrong_arguments(call)),
    }
}

/// Makes the values NULL in the rows that the condition leaves out. With `needs_all`, so is a row that lacks one.
fn masked(values: Vec<Expr>, mut condition: Option<Expr>, needs_all: bool) -> Result<Vec<Expr>> {
    if needs_all {
        for value in &values {
            let is_there = parse_expression(&format!("{} IS NOT NULL", enclosed(value.clone())))?;
            condition = Some(both(condition, is_there));
        }
    }
    let Some(condition) = condition else { return Ok(values) };
    values.iter().map(|value| parse_expression(&format!("CASE WHEN {condition} THEN {value} END"))).collect()
}
