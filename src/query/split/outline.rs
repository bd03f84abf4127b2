//! A `SELECT` with its positions, aliases and `*` written out.

use sqlparser::ast::{self, Expr, GroupByExpr, GroupByWithModifier, OrderByKind};

use crate::column::{Field, same_name};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::{Item, Scope};
use crate::query::dialect::Dialect;
use crate::query::shape::derivation::{Direction, Limit};
use crate::query::syntax::aggregates::has_aggregate;
use crate::query::syntax::clauses::{Block, refuse};
use crate::query::syntax::nodes::{bare, column_name, contains, name_of, parts_of};

const MOST_SETS: usize = 64;

pub(crate) struct Outline {
    pub items: Vec<Item>,
    pub filter: Option<Expr>,
    /// The expressions of each grouping; none at all if rows are not grouped.
    pub sets: Vec<Vec<Expr>>,
    pub having: Option<Expr>,
    pub is_distinct: bool,
    pub order: Vec<(Expr, Direction)>,
    pub limit: Option<Limit>,
}

/// The groupings for which one entry of `GROUP BY` stands.
fn groupings(entry: &Expr) -> Vec<Vec<Expr>> {
    match entry {
        Expr::Rollup(parts) => (0..=parts.len().min(MOST_SETS)).rev().map(|count| parts[..count].concat()).collect(),
        Expr::Cube(parts) => (0..1_usize << parts.len().min(7))
            .rev()
            .map(|chosen| {
                parts
                    .iter()
                    .take(7)
                    .enumerate()
                    .filter(|(at, _)| chosen >> at & 1 == 1)
                    .flat_map(|(_, part)| part.clone())
                    .collect()
            })
            .collect(),
        Expr::GroupingSets(sets) => sets.iter().flat_map(|set| product(set)).collect(),
        Expr::Tuple(parts) => vec![parts.clone()],
        _ => vec![vec![entry.clone()]],
    }
}

fn product(entries: &[Expr]) -> Vec<Vec<Expr>> {
    let mut all = vec![Vec::new()];
    for entry in entries {
        match &groupings(entry)[..] {
            [only] => all.iter_mut().for_each(|set| set.extend_from_slice(only)),
            several => {
                let sets = all.iter().flat_map(|set| several.iter().map(move |more| [&set[..], more].concat()));
                all = sets.take(MOST_SETS + 1).collect();
            }
        }
    }
    all
}

impl Outline {
    pub fn of(block: &Block, scope: &Scope, fields: &[Field], dialect: Dialect) -> Result<Self> {
        let (items, is_clickhouse) = (scope.items(&block.items, fields, dialect)?, dialect == Dialect::ClickHouse);
        let plain = Vec::from_iter(items.iter().filter(|item| !has_aggregate(&item.expression)).cloned());
        let at_position = |expression: &Expr, clause: &str| match expression {
            Expr::Value(_) => expression
                .to_string()
                .parse::<usize>()
                .ok()
                .and_then(|position| items.get(position.checked_sub(1)?))
                .map(|item| Some(item.expression.clone()))
                .ok_or_else(|| Error::query(format!("{clause} {expression} is not a position in the SELECT list"))),
            _ => Ok(None),
        };
        let group = |group: &Expr| {
            if let Expr::Identifier(ast::Ident { value: name, .. }) = bare(group)
                && dialect == Dialect::Neutral
                && scope.has(name)
                && plain.iter().any(|item| item.alias.as_ref().is_some_and(|alias| same_name(alias, name)))
                && !plain.iter().any(|item| column_name(&item.expression).is_some_and(|own| same_name(own, name)))
            {
                return Err(Error::query(format!(
                    "GROUP BY {} names both a column and an alias, and engines disagree on which is meant; group by its position, or choose another alias or a --dialect",
                    quoted(name)
                )));
            }
            at_position(group, "GROUP BY")?.map_or_else(
                || {
                    scope
                        .without_aliases(group, &plain, fields, &|_| {
                            is_clickhouse && matches!(group, Expr::Identifier(_))
                        })
                        .map(|group| bare(&group).clone())
                },
                Ok,
            )
        };
        let (entries, modifiers) = match &block.group_by {
            GroupByExpr::All(modifiers) => (
                (1..)
                    .zip(&items)
                    .filter(|(_, item)| !has_aggregate(&item.expression) && has_column(&item.expression))
                    .map(|(position, _)| Expr::value(ast::Value::Number(format!("{position}"), false)))
                    .collect(),
                modifiers,
            ),
            GroupByExpr::Expressions(entries, modifiers) => (entries.clone(), modifiers),
        };
        let parts = || entries.iter().map(|entry| vec![entry.clone()]).collect();
        let sets = match &modifiers[..] {
            _ if !block.is_grouped() => Vec::new(),
            [] => product(&entries),
            [GroupByWithModifier::Rollup] => groupings(&Expr::Rollup(parts())),
            [GroupByWithModifier::Cube] => groupings(&Expr::Cube(parts())),
            [GroupByWithModifier::GroupingSets(sets)] => groupings(sets),
            _ => {
                return Err(Error::query(
                    "WITH TOTALS is not supported, since formats print its row apart; write ROLLUP or GROUPING SETS",
                ));
            }
        };
        if sets.len() > MOST_SETS {
            return Err(Error::limit(format!("a query may have {MOST_SETS} groupings; use fewer keys in CUBE")));
        }
        let sets = sets.iter().map(|set| set.iter().map(group).collect()).collect::<Result<Vec<Vec<_>>>>()?;
        let is_no_key = |name: &str| {
            is_clickhouse
                || (!sets.is_empty()
                    && !sets.iter().flatten().any(|key| column_name(key).is_some_and(|own| same_name(own, name))))
        };
        let direction = |ast::OrderByOptions { sort, nulls_first }: &ast::OrderByOptions| {
            refuse([("ORDER BY USING", block.limit.is_some() && matches!(sort, Some(ast::OrderBySort::Using(_))))])?;
            let is_descending = *sort == Some(ast::OrderBySort::Desc);
            Ok::<_, Error>(Direction {
                is_descending,
                has_nulls_first: nulls_first.unwrap_or(dialect.sorts_nulls_first(is_descending)),
            })
        };
        let every_item = |options| {
            items.iter().map(|item| Ok((item.expression.clone(), direction(options)?))).collect::<Result<_>>()
        };
        let sorted = |ast::OrderByExpr { expr, options, with_fill: _ }: &ast::OrderByExpr| {
            let own = || {
                scope.without_aliases(expr, &items, fields, &|name| {
                    matches!(expr, Expr::Identifier(_)) || is_no_key(name)
                })
            };
            Ok((at_position(expr, "ORDER BY")?.map_or_else(own, Ok)?, direction(options)?))
        };
        let order = match &block.order {
            OrderByKind::All(options) => every_item(options),
            OrderByKind::Expressions(all)
                if let [only] = &all[..]
                    && only.expr.to_string().eq_ignore_ascii_case("all") =>
            {
                every_item(&only.options)
            }
            OrderByKind::Expressions(all) => all.iter().map(sorted).collect::<Result<_>>(),
        };
        Ok(Self {
            filter: block
                .filter
                .as_ref()
                .map(|filter| scope.without_aliases(filter, &plain, fields, &|_| is_clickhouse))
                .transpose()?,
            having: block
                .having
                .as_ref()
                .map(|having| scope.without_aliases(having, &items, fields, &is_no_key))
                .transpose()?,
            // Without a limit, the order decides nothing about the rows.
            order: if block.limit.is_some() { order? } else { order.unwrap_or_default() },
            is_distinct: block.is_distinct,
            limit: block.limit,
            items,
            sets,
        })
    }
}

pub(crate) fn has_column(expression: &Expr) -> bool {
    contains(expression, |node| parts_of(node).is_some())
}

impl Item {
    /// The alias, then the names that engines make up.
    pub fn names(&self, counts_all: bool) -> Vec<String> {
        let mut inner = &self.expression;
        let mut names: Vec<_> = self.alias.iter().cloned().collect();
        names.push(column_name(inner).map_or_else(|| inner.to_string(), String::from));
        if let Expr::CompoundIdentifier(_) = inner {
            names.push(inner.to_string());
        }
        while let Expr::Cast { expr, .. } = inner {
            inner = expr;
            names.push(inner.to_string());
        }
        if counts_all {
            names.extend(["count_star()", "count()", "count(1)"].map(String::from));
        }
        if let Expr::Function(function) = inner {
            names.push(name_of(function));
        }
        names
    }
}
