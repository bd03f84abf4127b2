//! Queries that are one grouping of exact counts, sums, averages and deviations.
//!
//! The base of such a query follows its items one for one, and nothing is added. The identity of stored seals depends
//! on that. Its derivation is not stored, since the query's text gives it.

use std::collections::HashSet;

use sqlparser::ast::{self, Expr, GroupByExpr};

use super::base::{Base, Part, answer_column, call_of, clause};
use super::formulas::{Moments, formula_of};
use super::needs::is_whole_decimal;
use super::outline::{Outline, has_column};
use super::rows::{Rows, StreamRows};
use crate::column::ColumnType;
use crate::error::Result;
use crate::query::bind::scope::Item;
use crate::query::dialect::Dialect;
use crate::query::dialect::type_names::Target;
use crate::query::shape::derivation::{Derivation, Projection};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::aggregates::{Kind, has_aggregate, kind_of};
use crate::query::syntax::nodes::{arguments, contains, is_distinct, name_of};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::Term;

/// What a call is, if it is a count or a sum, or an average or a deviation of one value.
fn linear_kind(call: &ast::Function) -> Option<Kind> {
    let (kind, has_condition) = kind_of(call, Dialect::Neutral)?;
    let values = arguments(call).ok()?;
    let name = name_of(call);
    match kind {
        _ if is_distinct(call) => None,
        Kind::Count | Kind::Sum if !name.contains("uniq") && !name.contains("distinct") => Some(kind),
        Kind::Mean | Kind::Variance { .. } if !has_condition && values.len() == 1 => Some(kind),
        _ => None,
    }
}

/// Whether the query has the form of a linear one. Its types may yet make it another.
pub(crate) fn looks_linear(outline: &Outline) -> bool {
    let is_linear = |item: &Item| match call_of(&item.expression) {
        Some(call) => linear_kind(call).is_some(),
        None => !has_aggregate(&item.expression),
    };
    let has_every_group =
        outline.sets.len() == 1 && outline.having.is_none() && outline.limit.is_none() && !outline.is_distinct;
    has_every_group
        && outline.items.iter().all(is_linear)
        && outline.items.iter().any(|item| call_of(&item.expression).is_some())
}

/// Adds the sum and the count of an average's or a deviation's values, and for a deviation the sum of their squares.
fn add_moments(parts: &mut Vec<Part>, item: &Item, call: &ast::Function, has_squares: bool) -> Result<()> {
    let value = arguments(call)?[0];
    let filter = call.filter.as_ref().map_or(String::new(), |filter| format!(" FILTER (WHERE {filter})"));
    let part = |suffix: &str, sql: String| -> Result<Part> {
        let alias = item.alias.as_ref().map(|alias| format!("{alias}_{suffix}"));
        let item = Item { expression: parse_expression(&(sql + &filter))?, alias };
        Ok(Part { written: Some(call.to_string()), ..Part::plain(item) })
    };
    let counted_by = Some(parts.len() + 1);
    parts.push(Part { counted_by, ..part("sum", format!("SUM({value})"))? });
    parts.push(part("count", format!("COUNT({value})"))?);
    if has_squares {
        let factor = if matches!(value, Expr::BinaryOp { .. }) { format!("({value})") } else { value.to_string() };
        parts.push(Part { counted_by, is_product: true, ..part("squares", format!("SUM({factor} * {factor})"))? });
    }
    Ok(())
}

/// The keys, counts and sums that the items need, in their order, and how the items follow from those.
pub(crate) fn take_apart(items: &[Item]) -> Result<(Vec<Part>, Derivation)> {
    let mut parts = Vec::new();
    let mut outputs = Vec::new();
    let mut columns = Vec::new();
    for item in items {
        let at = parts.len();
        let [sum, count, squares] = [at, at + 1, at + 2].map(|part| Formula::from(Input::Output(part)));
        let statistic = match call_of(&item.expression).map(|call| (call, linear_kind(call))) {
            Some((call, Some(Kind::Mean))) => {
                add_moments(&mut parts, item, call, false)?;
                Operator::Mean.of([sum, count])
            }
            Some((call, Some(Kind::Variance { is_sample, is_root }))) => {
                add_moments(&mut parts, item, call, true)?;
                Moments { count, sum, squares }.spread(is_sample, is_root)
            }
            _ => {
                parts.push(Part::plain(item.clone()));
                outputs.push(Input::Output(at).into());
                columns.push(answer_column(item, Some(at)));
                continue;
            }
        };
        // Any casts around the call stay around its value.
        let for_call = |node: &Expr| Ok(if let Expr::Function(_) = node { Some(statistic.clone()) } else { None });
        outputs.push(formula_of(&item.expression, for_call)?);
        columns.push(answer_column(item, None));
    }
    let base = (0..parts.len()).map(Input::Output).collect();
    Ok((parts, Derivation { base, root: Projection { outputs, ..Projection::default() }, columns }))
}

/// A cast around a sum is the server's affair, so long as it loses no digits.
fn keeps_digits(item: &Expr, kind: ColumnType, dialect: Dialect) -> bool {
    match item {
        Expr::Nested(inner) => keeps_digits(inner, kind, dialect),
        Expr::Cast { expr, data_type, format, kind: way } => {
            // A cast that may give NULL does so for a total that a narrow type cannot hold.
            let may_give_null = matches!(way, ast::CastKind::TryCast | ast::CastKind::SafeCast);
            let holds_all = |cast: Target| {
                (cast.kind == ColumnType::Text || cast.kind.scale() >= kind.scale())
                    && !cast.may_cut_total(dialect)
                    && !(may_give_null && cast.sql_type.width().is_some_and(|width| width.bits < 64))
            };
            format.is_none() && Target::of(data_type, dialect).is_ok_and(holds_all) && keeps_digits(expr, kind, dialect)
        }
        _ => true,
    }
}

/// Whether the result shows an aggregate exactly. `has_statistics` says that the query has an average or a deviation.
fn is_exact(item: &Item, call: &ast::Function, has_statistics: bool, rows: &mut StreamRows) -> Result<bool> {
    let dialect = rows.binder.dialect();
    let summed = match arguments(call)?.first() {
        Some(value) if linear_kind(call) == Some(Kind::Sum) => rows.number(value)?,
        _ => None,
    };
    if has_statistics && summed.as_ref().is_some_and(|term| is_whole_decimal(term, dialect)) {
        return Ok(false);
    }
    let kind = summed.map_or(ColumnType::Integer, |term| term.kind);
    Ok(!kind.is_float() && keeps_digits(&item.expression, kind, dialect))
}

/// Whether the query selects what it groups by, and beside that only constants.
fn selects_its_groups(keys: &[Term], groups: &[Expr], rows: &mut StreamRows) -> Result<bool> {
    let grouped = groups.iter().map(|group| Ok(rows.bind(group)?.identity)).collect::<Result<HashSet<_>>>()?;
    let selected = HashSet::<&String>::from_iter(keys.iter().map(|key| &key.identity));
    let selects_each = grouped.iter().all(|group| selected.contains(group));
    Ok(selects_each && keys.iter().all(|key| key.cell().is_some() || grouped.contains(&key.identity)))
}

/// The base of a query that looks linear, if its sums are exact and it selects what it groups by.
pub(crate) fn linear_base(outline: &Outline, group_by: &GroupByExpr, rows: &mut StreamRows) -> Result<Option<Base>> {
    // The derivation of a linear query is made again from its text alone, with no dialect.
    let dialect = rows.binder.dialect();
    let mut calls = outline.items.iter().filter_map(|item| call_of(&item.expression));
    if calls.any(|call| kind_of(call, dialect) != kind_of(call, Dialect::Neutral)) {
        return Ok(None);
    }
    let (parts, _) = take_apart(&outline.items)?;
    let has_statistics = parts.len() > outline.items.len();
    let is_grouping = |node: &Expr| matches!(node, Expr::Function(call) if name_of(call).starts_with("grouping"));
    let mut keys = Vec::new();
    let mut is_linear = true;
    for Part { item, written, .. } in &parts {
        rows.binder.wording.call.clone_from(written);
        match call_of(&item.expression) {
            Some(call) if is_exact(item, call, has_statistics, rows)? => {}
            None if !contains(&item.expression, is_grouping) => keys.push(rows.bind(&item.expression)?),
            _ => {
                is_linear = false;
                break;
            }
        }
    }
    rows.binder.wording.call = None;
    let groups = &outline.sets[0];
    if !is_linear || !selects_its_groups(&keys, groups, rows)? {
        return Ok(None);
    }

    let group_by = match group_by {
        _ if !has_statistics => None,
        GroupByExpr::All(_) => Some(" GROUP BY ALL".into()),
        _ => Some(clause("GROUP BY", groups.iter().filter(|key| has_column(key) || groups.len() == 1))),
    };
    Ok(Some(Base { parts, group_by, derivation: None }))
}
