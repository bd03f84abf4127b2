//! Aliases that have the name of a column.
//!
//! In most engines the name still means the column, within the same `SELECT`. In ClickHouse it means the alias
//! everywhere but in the alias's own expression. Names are resolved before anything is bound, so no rival shows this.

use sqlparser::ast::{self, Expr, OrderByKind, SelectItem, SetExpr};

use super::dialect::Dialect;
use super::dialect::doubt::{Cause, Doubt, Reach};
use super::syntax::aggregates::{has_aggregate, is_aggregate};
use super::syntax::nodes::{bare, column_name, contains, find_all};
use super::syntax::parsing::{on_deep_stack, parse_query};
use super::syntax::walk::{Step, walk};
use super::terms::catalog::Catalog;
use crate::column::same_name;
use crate::error::Result;

/// An alias that is used where it may mean a column.
struct Clash {
    name: String,
    /// The item that has the alias.
    sql: String,
    /// Whether flowseal takes it for the column even under a dialect whose aliases hide columns.
    is_always_column: bool,
}

fn uses(expression: &Expr, name: &str) -> bool {
    contains(expression, |node| matches!(node, Expr::Identifier(own) if same_name(&own.value, name)))
}

fn uses_in_aggregate(expression: &Expr, name: &str) -> bool {
    let calls = find_all(expression, |node| matches!(node, Expr::Function(call) if is_aggregate(call)));
    calls.iter().any(|call| uses(call, name))
}

fn expression_of(item: &SelectItem) -> Option<&Expr> {
    match item {
        SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. } => Some(expr),
        _ => None,
    }
}

/// The keys of `ORDER BY` that are more than a name. A name alone means the alias in every engine.
fn computed_order(query: &ast::Query) -> Vec<&Expr> {
    let Some(OrderByKind::Expressions(keys)) = query.order_by.as_ref().map(|order| &order.kind) else {
        return Vec::new();
    };
    keys.iter().map(|key| &key.expr).filter(|key| !matches!(key, Expr::Identifier(_))).collect()
}

fn add_clashes(select: &ast::Select, order: &[&Expr], clashes: &mut Vec<Clash>) {
    let is_grouped = select.projection.iter().filter_map(expression_of).any(has_aggregate);
    for (at, item) in select.projection.iter().enumerate() {
        let SelectItem::ExprWithAlias { expr, alias } = item else { continue };
        let name = &alias.value[..];
        // An aggregate cannot stand where a column can, so such a query fails or has one meaning.
        if has_aggregate(expr) || column_name(bare(expr)).is_some_and(|own| same_name(own, name)) {
            continue;
        }
        let earlier = Vec::from_iter(select.projection[..at].iter().filter_map(expression_of));
        let later = Vec::from_iter(select.projection[at + 1..].iter().filter_map(expression_of));
        let mut after_grouping = Vec::from_iter(select.having.iter().chain(&select.qualify));
        after_grouping.extend(order);

        let is_always_column = earlier.iter().any(|other| uses(other, name))
            || later.iter().chain(&after_grouping).any(|other| uses_in_aggregate(other, name));
        let is_used = later.iter().copied().chain(&select.selection).any(|other| uses(other, name))
            || (!is_grouped && after_grouping.iter().any(|other| uses(other, name)));
        if is_always_column || is_used {
            clashes.push(Clash { name: name.into(), sql: item.to_string(), is_always_column });
        }
    }
}

fn each_select(body: &SetExpr, visit: &mut impl FnMut(&ast::Select)) {
    match body {
        SetExpr::Select(select) => visit(select),
        SetExpr::SetOperation { left, right, .. } => {
            each_select(left, visit);
            each_select(right, visit);
        }
        _ => {}
    }
}

/// The clashes of a whole query, and all of its aliases.
fn survey(sql: &str) -> Result<(Vec<Clash>, Vec<String>)> {
    let mut clashes = Vec::new();
    let mut aliases = Vec::new();
    walk(&mut parse_query(sql)?, &mut |step| {
        let Step::IntoQuery(query) = step else { return Ok(()) };
        let is_one_select = matches!(*query.body, SetExpr::Select(_));
        let order = if is_one_select { computed_order(query) } else { Vec::new() };
        each_select(&query.body, &mut |select| {
            add_clashes(select, &order, &mut clashes);
            for item in &select.projection {
                if let SelectItem::ExprWithAlias { alias, .. } = item {
                    aliases.push(alias.value.clone());
                }
            }
        });
        Ok(())
    })?;
    Ok((clashes, aliases))
}

/// A doubt for each alias of the query that some engine would take for a column, or the other way round.
pub(crate) fn doubts_of_aliases(sql: &str, catalog: &Catalog) -> Result<Vec<Doubt>> {
    let (clashes, aliases) = on_deep_stack(|| survey(sql))?;
    let hides_columns = catalog.choices.dialect.traits().aliases_hide_columns;
    let mut doubts = Vec::new();
    for Clash { name, sql, is_always_column } in clashes {
        let mut is_column = catalog.has(&name) || aliases.iter().filter(|own| same_name(own, &name)).count() > 1;
        for table in catalog.choices.tables {
            is_column = is_column || table.fields()?.iter().any(|field| same_name(&field.name, &name));
        }
        let is_taken_for_alias = hides_columns && !is_always_column;
        let differs = |engine: &Dialect| engine.traits().aliases_hide_columns != is_taken_for_alias;
        if is_column {
            let engines = Dialect::ENGINES.into_iter().filter(differs).collect();
            doubts.push(Doubt { sql, reach: Reach::Rows, cause: Cause::Alias, engines });
        }
    }
    Ok(doubts)
}
