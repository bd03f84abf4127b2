//! What shows from a whole query's text, before any name is looked up.

use std::ptr;

use sqlparser::ast::{self, Expr, SetExpr, TableFactor};

use super::nodes::{arguments, call_of, is_window, name_of, subquery_of};
use super::unnesting::is_unnested;
use super::walk::{Step, walk};
use crate::error::{Error, Result};

/// The call that gives a series, if a node is one or unnests one.
pub(crate) fn series_call(node: &Expr) -> Option<&ast::Function> {
    let Expr::Function(call) = node else { return None };
    match (&name_of(call)[..], &arguments(call).ok()?[..]) {
        ("generate_series", _) => Some(call),
        ("unnest", [Expr::Function(inner)]) if ["generate_series", "range"].contains(&&name_of(inner)[..]) => {
            Some(inner)
        }
        _ => None,
    }
}

/// The call that gives a table's rows and its alias, if it is a series.
pub(crate) fn series_of(table: &TableFactor) -> Option<(ast::Function, Option<&ast::TableAlias>)> {
    let (call, alias) = match table {
        TableFactor::Table {
            name,
            args: Some(ast::TableFunctionArgs { args, .. }),
            alias,
            with_ordinality: false,
            ..
        }
        | TableFactor::Function { name, args, alias, with_ordinality: false, lateral: _ } => {
            (call_of(name, args), alias)
        }
        TableFactor::UNNEST { array_exprs, alias, with_offset: false, with_ordinality: false, .. } => {
            let [only] = &array_exprs[..] else { return None };
            (only.clone(), alias)
        }
        TableFactor::TableFunction { expr, alias } => (expr.clone(), alias),
        _ => return None,
    };
    if let Some(series) = series_call(&call) {
        return Some((series.clone(), alias.as_ref()));
    }
    let Expr::Function(call) = call else { return None };
    let is_series = ["generate_series", "range", "numbers"].contains(&&name_of(&call)[..]);
    if is_series { Some((call, alias.as_ref())) } else { None }
}

fn has_composed_clause(query: &ast::Query) -> bool {
    match &*query.body {
        SetExpr::SetOperation { .. } | SetExpr::Values(_) => true,
        SetExpr::Select(select) => select.qualify.is_some() || matches!(select.distinct, Some(ast::Distinct::On(_))),
        _ => false,
    }
}

/// Whether a tree has a window, a set operation, a series, or a subquery in an expression. One base and its levels
/// cannot stand for any of those.
pub(crate) fn has_composed_form(tree: &mut impl ast::VisitMut) -> bool {
    let found = walk(tree, &mut |step| {
        let is_composed = match step {
            Step::IntoExpression(node) => is_window(node) || subquery_of(node).is_some() || series_call(node).is_some(),
            Step::IntoQuery(query) => has_composed_clause(query),
            Step::OutOfTable(table) => series_of(table).is_some(),
            _ => false,
        };
        if is_composed { Err(Error::query("")) } else { Ok(()) }
    });
    found.is_err()
}

/// Visits a `SELECT`, or each one that a set operation has outside brackets.
pub(crate) fn each_select(body: &SetExpr, visit: &mut impl FnMut(&ast::Select)) {
    match body {
        SetExpr::Select(select) => visit(select),
        SetExpr::SetOperation { left, right, .. } => {
            each_select(left, visit);
            each_select(right, visit);
        }
        _ => {}
    }
}

/// What follows `ARRAY JOIN` looks like any table, so it is known by its address.
fn find_joined_lists(body: &SetExpr, lists: &mut Vec<*const TableFactor>) {
    each_select(body, &mut |select| {
        let joins = select.from.iter().flat_map(|from| &from.joins);
        let joins = joins.filter(|join| is_unnested(&join.relation, Some(&join.join_operator)));
        lists.extend(joins.map(|join| ptr::from_ref(&join.relation)));
    });
}

/// Each table that a tree names, as often as it does. `WITH` must have been written out.
pub(crate) fn tables_in(tree: &mut impl ast::VisitMut) -> Result<Vec<TableFactor>> {
    let (mut tables, mut lists) = (Vec::new(), Vec::new());
    walk(tree, &mut |step| {
        match step {
            Step::IntoQuery(query) => find_joined_lists(&query.body, &mut lists),
            Step::OutOfTable(table @ TableFactor::Table { .. }) => {
                let is_list = is_unnested(table, None) || lists.contains(&ptr::from_ref(table));
                if !is_list && series_of(table).is_none() {
                    tables.push(table.clone());
                }
            }
            _ => {}
        }
        Ok(())
    })?;
    Ok(tables)
}
