//! Aliases that have the name of a column.
//!
//! In most engines the name still means the column, within the same `SELECT`. In ClickHouse it means the alias
//! everywhere but in the alias's own expression. Names are resolved before anything is bound, so no rival shows this.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use sqlparser::ast::{self, Expr, OrderByKind, SelectItem, SetExpr};

use super::dialect::Dialect;
use super::dialect::doubt::{Cause, Doubt, Reach};
use super::syntax::aggregates::{has_aggregate, is_aggregate};
use super::syntax::nodes::{bare, column_name, find_all};
use super::syntax::parsing::{on_deep_stack, parse_query};
use super::syntax::survey::each_select;
use super::syntax::walk::{Step, walk};
use super::terms::catalog::Catalog;
use crate::column::{NameIndex, plain_name, same_name};
use crate::error::Result;

/// An alias that is used where it may mean a column.
struct Clash {
    name: String,
    /// The item that has the alias.
    sql: String,
    /// Whether flowseal takes it for the column even under a dialect whose aliases hide columns.
    is_always_column: bool,
}

/// The [plain](plain_name) names that an expression uses.
fn names_in(expression: &Expr) -> impl Iterator<Item = String> + use<> {
    let nodes = find_all(expression, |node| matches!(node, Expr::Identifier(_)));
    nodes.into_iter().filter_map(|node| column_name(&node).map(plain_name))
}

fn names_in_aggregates(expression: &Expr) -> Vec<String> {
    let calls = find_all(expression, |node| matches!(node, Expr::Function(call) if is_aggregate(call)));
    calls.iter().flat_map(names_in).collect()
}

/// The first and the last place at which each name is used. A clause has the place after the last item.
#[derive(Default)]
struct Places(HashMap<String, RangeInclusive<usize>>);

impl Places {
    /// Places must be added in their order.
    fn add(&mut self, names: impl IntoIterator<Item = String>, place: usize) {
        for name in names {
            let known = self.0.entry(name).or_insert(place..=place);
            *known = *known.start()..=place;
        }
    }

    fn has_before(&self, name: &str, place: usize) -> bool {
        self.0.get(name).is_some_and(|known| *known.start() < place)
    }

    fn has_after(&self, name: &str, place: usize) -> bool {
        self.0.get(name).is_some_and(|known| *known.end() > place)
    }
}

/// Where one `SELECT` uses its names.
#[derive(Default)]
struct Uses {
    anywhere: Places,
    in_aggregates: Places,
}

impl Uses {
    fn of(select: &ast::Select, order: &[&Expr]) -> Self {
        let mut uses = Self::default();
        for (place, item) in select.projection.iter().enumerate() {
            let Some(expression) = expression_of(item) else { continue };
            uses.anywhere.add(names_in(expression), place);
            uses.in_aggregates.add(names_in_aggregates(expression), place);
        }

        let end = select.projection.len();
        let is_grouped = select.projection.iter().filter_map(expression_of).any(has_aggregate);
        uses.anywhere.add(select.selection.iter().flat_map(names_in), end);
        for clause in select.having.iter().chain(&select.qualify).chain(order.iter().copied()) {
            uses.in_aggregates.add(names_in_aggregates(clause), end);
            if !is_grouped {
                uses.anywhere.add(names_in(clause), end);
            }
        }
        uses
    }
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
    let uses = Uses::of(select, order);
    for (place, item) in select.projection.iter().enumerate() {
        let SelectItem::ExprWithAlias { expr, alias } = item else { continue };
        // An aggregate cannot stand where a column can, so such a query fails or has one meaning.
        if has_aggregate(expr) || column_name(bare(expr)).is_some_and(|own| same_name(own, &alias.value)) {
            continue;
        }
        let name = plain_name(&alias.value);
        let is_always_column = uses.anywhere.has_before(&name, place) || uses.in_aggregates.has_after(&name, place);
        if is_always_column || uses.anywhere.has_after(&name, place) {
            clashes.push(Clash { name: alias.value.clone(), sql: item.to_string(), is_always_column });
        }
    }
}

/// The clashes of a whole query, and all of its aliases.
fn survey(sql: &str) -> Result<(Vec<Clash>, NameIndex)> {
    let mut clashes = Vec::new();
    let mut aliases = NameIndex::default();
    walk(&mut parse_query(sql)?, &mut |step| {
        let Step::IntoQuery(query) = step else { return Ok(()) };
        let is_one_select = matches!(*query.body, SetExpr::Select(_));
        let order = if is_one_select { computed_order(query) } else { Vec::new() };
        each_select(&query.body, &mut |select| {
            add_clashes(select, &order, &mut clashes);
            for item in &select.projection {
                if let SelectItem::ExprWithAlias { alias, .. } = item {
                    aliases.push(&alias.value);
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
        let mut is_column = catalog.has(&name) || aliases.alike(&name).len() > 1;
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
