//! The order that a query asks of its result.

use sqlparser::ast::{self, Expr, OrderByKind, OrderByOptions, OrderBySort};

use super::interpretation::Interpretation;
use super::program::Program;
use crate::column::{Collation, same_name};
use crate::error::Result;
use crate::query::bind::scope::Item;
use crate::query::shape::base::Shape;
use crate::query::shape::derivation::{Derivation, Direction, Sorted};
use crate::query::shape::formula::Formula;
use crate::query::split::formulas::formula_of;
use crate::query::split::rows::spelling;
use crate::query::syntax::nodes::{arguments, bare, column_name, name_of, rewrite};
use crate::query::syntax::parsing::{on_deep_stack, parse_expression, parse_query};
use crate::query::syntax::quotes;

/// One entry of `ORDER BY`, with its value among the answer's.
pub(crate) struct SortKey {
    /// As it is written.
    pub sql: String,
    pub direction: Direction,
    /// False if neither the query nor a dialect says at which end NULL stands.
    pub places_nulls: bool,
    /// That of `COLLATE`, if flowseal knows it.
    pub collation: Option<Collation>,
    /// The result's column that shows it.
    pub column: Option<usize>,
}

#[derive(Default)]
pub(crate) struct Ordering {
    /// The first entries, for as long as the base gives their values.
    pub keys: Vec<SortKey>,
    /// The entry after those, if there is one.
    pub unknown: Option<String>,
}

impl Ordering {
    pub fn of(shape: &Shape, derivation: &Derivation) -> Result<Self> {
        let root = &derivation.root;
        on_deep_stack(|| {
            let written = written_keys(shape, root.outputs.len())?;
            let key = |(written, sorted): (&Written, &Sorted)| SortKey {
                sql: written.name(derivation),
                direction: sorted.direction,
                places_nulls: written.options.nulls_first.is_some() || shape.dialect.traits().is_engine,
                collation: written.collation,
                column: root.outputs.iter().position(|output| *output == sorted.value),
            };
            let keys = Vec::from_iter(written.iter().zip(&root.order).map(key));
            let unknown = written.get(keys.len()).map(|written| written.name(derivation));
            Ok(Self { keys, unknown })
        })
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.unknown.is_none()
    }

    /// The first keys, for as long as the result has a column for each.
    pub fn shown_keys(&self) -> &[SortKey] {
        &self.keys[..self.keys.iter().take_while(|key| key.column.is_some()).count()]
    }
}

/// An entry of the outermost `ORDER BY`.
struct Written {
    expression: Expr,
    options: OrderByOptions,
    collation: Option<Collation>,
}

impl Written {
    /// Its place in the `SELECT` list, from 0, if that is how it is written.
    fn position(&self) -> Option<usize> {
        let Expr::Value(number) = &self.expression else { return None };
        number.to_string().parse::<usize>().ok()?.checked_sub(1)
    }

    fn name(&self, derivation: &Derivation) -> String {
        let column = self.position().and_then(|at| derivation.columns.get(at));
        column.map_or_else(|| self.expression.to_string(), |column| column.names[0].clone())
    }
}

/// `ALL` is written out as the positions of so many columns.
fn written_keys(shape: &Shape, columns: usize) -> Result<Vec<Written>> {
    let mut query = if shape.dialect.traits().double_quotes_make_strings {
        parse_query(&quotes::from_spark(&shape.sql))?
    } else {
        parse_query(&shape.sql)?
    };
    while query.order_by.is_none()
        && let ast::SetExpr::Query(inner) = &*query.body
    {
        query = (**inner).clone();
    }
    let all = |options: &OrderByOptions| {
        let position = |at: usize| Expr::value(ast::Value::Number(at.to_string(), false));
        (1..=columns)
            .map(|at| Written { expression: position(at), options: options.clone(), collation: None })
            .collect()
    };
    let entry = |entry: &ast::OrderByExpr| match bare(&entry.expr) {
        Expr::Collate { expr, collation } => Written {
            expression: bare(expr).clone(),
            options: entry.options.clone(),
            collation: collation.to_string().trim_matches(['"', '\'']).parse().ok(),
        },
        _ => Written { expression: entry.expr.clone(), options: entry.options.clone(), collation: None },
    };
    Ok(match query.order_by.as_ref().map(|order| &order.kind) {
        None => Vec::new(),
        Some(OrderByKind::All(options)) => all(options),
        Some(OrderByKind::Expressions(entries)) => match &entries[..] {
            [only] if only.expr.to_string().eq_ignore_ascii_case("all") => all(&only.options),
            _ => entries.iter().map(entry).collect(),
        },
    })
}

/// Gives a query that is stored without a derivation as much of its order as its items decide.
pub(crate) fn add_linear_order(shape: &Shape, items: &[Item], derivation: &mut Derivation) -> Result<()> {
    for written in written_keys(shape, items.len())? {
        let outputs = &derivation.root.outputs;
        let value = match written.position() {
            _ if matches!(written.options.sort, Some(OrderBySort::Using(_))) => None,
            Some(at) => outputs.get(at).cloned(),
            None => over_items(&written.expression, items, outputs)?,
        };
        let Some(value) = value else { break };
        let is_output = outputs.contains(&value);
        let is_descending = written.options.sort == Some(OrderBySort::Desc);
        let usual_end = shape.dialect.sorts_nulls_first(is_descending);
        let direction = Direction { is_descending, has_nulls_first: written.options.nulls_first.unwrap_or(usual_end) };
        derivation.root.order.push(Sorted { value, direction });
        // What is left of a column or an aggregate that is not selected does not compile.
        if !is_output && Program::compile(shape, derivation, Interpretation::default()).is_err() {
            derivation.root.order.pop();
            break;
        }
    }
    Ok(())
}

/// The expression as a formula over the items that it uses, or `None` if it needs another column.
fn over_items(expression: &Expr, items: &[Item], outputs: &[Formula]) -> Result<Option<Formula>> {
    let spellings = items.iter().map(|item| plain_spelling(&item.expression)).collect::<Result<Vec<_>>>()?;
    let by_alias = |node: &Expr| {
        let Expr::Identifier(name) = node else { return None };
        items.iter().position(|item| item.alias.as_ref().is_some_and(|alias| same_name(alias, &name.value)))
    };
    let by_spelling = |node: &Expr| plain_spelling(node).map(|own| spellings.iter().position(|item| *item == own));
    // Alone, a name is an alias before it is a column. Inside an expression it is the other way round.
    if let Some(at) = by_alias(bare(expression)).or(by_spelling(expression)?) {
        return Ok(Some(outputs[at].clone()));
    }
    let mut has_other_column = false;
    let formula = formula_of(expression, |node| {
        let item = by_spelling(node)?.or(by_alias(node));
        has_other_column |= item.is_none() && matches!(node, Expr::Identifier(_) | Expr::CompoundIdentifier(_));
        Ok(item.map(|at| outputs[at].clone()))
    });
    Ok(if has_other_column { None } else { formula.ok() })
}

/// A spelling that ignores a column's table, and the form in which `COUNT(*)` is written.
fn plain_spelling(expression: &Expr) -> Result<String> {
    let counts_rows = |call: &ast::Function| {
        let is_constant = |value: &&Expr| matches!(value, Expr::Value(own) if own.value != ast::Value::Null);
        name_of(call) == "count"
            && call.filter.is_none()
            && arguments(call).is_ok_and(|all| all.iter().all(is_constant))
    };
    let plain = rewrite(expression, |node| match node {
        Expr::CompoundIdentifier(_) => Ok(column_name(node).map(|name| Expr::Identifier(name.into()))),
        Expr::Function(call) if counts_rows(call) => parse_expression("count(*)").map(Some),
        _ => Ok(None),
    })?;
    Ok(spelling(&plain))
}
