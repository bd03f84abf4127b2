//! Queries whose answer is derived from a base that flowseal writes for them.
//!
//! The innermost level gives the base: its keys, and then its sums. Each level, from that one outward, adds nodes to
//! the tree.

use std::collections::{HashMap, HashSet};

use sqlparser::ast::{self, Expr};

use super::base::{Base, FloatPart, Part, WIDE_ONE, answer_column, clause};
use super::formulas::formula_of;
use super::level::Level;
use super::names::PartNames;
use super::needs::{Needs, Sum};
use super::outline::Outline;
use super::rows::{StreamRows, is_unit};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::{Item, Scope};
use crate::query::shape::derivation::{Aggregation, Derivation, Node, Projection, Sorted};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::clauses::Block;
use crate::query::syntax::nodes::{column_name, parts_of, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::catalog::Choices;

/// `outer` are the levels around the first. `words` are the query's own, which the names made up here must not hide.
pub(crate) fn derived_base(
    first: &Outline,
    outer: &[(Block, Option<ast::TableAlias>)],
    words: &[String],
    rows: &mut StreamRows,
) -> Result<Base> {
    let choices = rows.binder.catalog.choices;
    let scope = rows.scope;
    let level = Level::of(first, rows, choices)?;
    let mut root = with_distinct(over_base(&level), first)?;
    let mut items = first.items.clone();
    for (block, alias) in outer {
        let scope = Scope::over(&items, alias.as_ref());
        let outline = Outline::of(block, &scope, &[], choices.dialect)?;
        root = over_subquery(root, &outline, &scope, choices)?;
        items = outline.items;
    }

    let mut derivation = Derivation { base: Vec::new(), root, columns: Vec::new() };
    derivation.base = base_inputs(&level.needs, &derivation);
    let parts = named_parts(&derivation.base, &level, &first.items, PartNames::new(scope, words))?;
    let keys = &parts[..level.needs.keys.len()];
    let mut group_by = clause("GROUP BY", keys.iter().map(|part| &part.item.expression));
    if derivation.aggregations().next().is_some() {
        group_by += &clause("ORDER BY", keys.iter().map(Part::reference));
    }

    let positions = HashMap::<Input, usize>::from_iter(derivation.base.iter().copied().zip(0..));
    for (item, output) in items.iter().zip(&derivation.root.outputs) {
        let repeated = if derivation.root.input == Node::Scan { output.repeated_input() } else { None };
        derivation.columns.push(answer_column(item, repeated.and_then(|input| positions.get(&input).copied())));
    }
    Ok(Base { parts, group_by: Some(group_by), derivation: Some(derivation) })
}

/// The nodes of the first level.
fn over_base(level: &Level) -> Projection {
    let mut projection = level.projection.clone();
    if level.regroups() {
        let keys = Vec::from_iter((0..level.needs.keys.len()).map(|key| Input::Key(key).into()));
        let sums = Vec::from_iter((0..level.needs.sums.len()).map(|sum| Input::Sum(sum).into()));
        // The base has one row for each value of its only further key.
        let has_unique_values = keys.len() == level.grouped + 1 && level.sets.len() == 1;
        projection.input = Node::Aggregate(level.aggregation(&keys, sums, has_unique_values).into());
    }
    projection
}

/// The nodes of a level over another.
fn over_subquery(subquery: Projection, outline: &Outline, scope: &Scope, choices: Choices) -> Result<Projection> {
    let input = Node::Project(subquery.into());
    let formula = |expression: &Expr| over_outputs(expression, scope);
    let filter = outline.filter.as_ref().map(formula).transpose()?;
    if outline.sets.is_empty() && !outline.is_distinct {
        let mut order = Vec::new();
        for (expression, direction) in &outline.order {
            order.push(Sorted { value: formula(expression)?, direction: *direction });
        }
        let outputs = outline.items.iter().map(|item| formula(&item.expression)).collect::<Result<_>>()?;
        return Ok(Projection { input, filter, outputs, repeats: None, order, limit: outline.limit });
    }

    let mut rows = scope;
    let level = Level::of(outline, &mut rows, choices)?;
    let added = |sum: &Sum| match sum {
        Sum::Rows => Ok(Formula::Integer(1)),
        Sum::Count(value) => Ok(Operator::IsPresent.of([formula(value)?])),
        Sum::Exact { value, .. } | Sum::Fixed { value, .. } => formula(value),
    };
    let keys = level.needs.keys.iter().map(formula).collect::<Result<Vec<_>>>()?;
    let sums = level.needs.sums.iter().map(added).collect::<Result<_>>()?;
    let aggregation = Aggregation { input, filter, ..level.aggregation(&keys, sums, false) };
    with_distinct(Projection { input: Node::Aggregate(aggregation.into()), ..level.projection }, outline)
}

/// An expression as a formula over the outputs of the subquery that `scope` stands for.
fn over_outputs(expression: &Expr, scope: &Scope) -> Result<Formula> {
    let resolved = rewrite(expression, |node| {
        if parts_of(node).is_none() {
            return Ok(None);
        }
        let own = scope.resolve(node, &[])?;
        if own == *node && !is_unit(node) && !scope.has(&node.to_string()) {
            let name = quoted(node.to_string());
            return Err(Error::query(format!("{name} is not among the columns of the subquery; select it there")));
        }
        Ok(Some(own))
    })?;
    formula_of(&resolved, |node| Ok(column_name(node).and_then(Input::named).map(Formula::from)))
}

/// `DISTINCT` over groups is one more grouping, which then has the order and the limit.
fn with_distinct(mut groups: Projection, outline: &Outline) -> Result<Projection> {
    if !outline.is_distinct || outline.sets.is_empty() {
        return Ok(groups);
    }
    let mut order = Vec::new();
    for sorted in &groups.order {
        let Some(at) = groups.outputs.iter().position(|output| *output == sorted.value) else {
            return Err(Error::query("with DISTINCT, ORDER BY can use only what is selected; select it too"));
        };
        order.push(Sorted { value: Input::Key(at).into(), direction: sorted.direction });
    }
    let limit = groups.limit.take();
    let columns = 0..groups.outputs.len();
    let distinct = Aggregation {
        input: Node::Project(groups.into()),
        keys: columns.clone().map(|at| Input::Output(at).into()).collect(),
        sets: vec![columns.clone().collect()],
        sums: vec![Formula::Integer(1)],
        ..Aggregation::default()
    };
    let outputs = columns.map(|at| Input::Key(at).into()).collect();
    Ok(Projection { input: Node::Aggregate(distinct.into()), outputs, order, limit, ..Projection::default() })
}

/// The base's keys and then its sums. With the next level's keys first, a sorted witness brings that level's groups one
/// after the other.
fn base_inputs(needs: &Needs, derivation: &Derivation) -> Vec<Input> {
    let mut leading = HashSet::new();
    for next in derivation.aggregations() {
        let Node::Project(first) = &next.input else { continue };
        for key in &next.keys {
            if first.input == Node::Scan
                && let Formula::Input(Input::Output(at)) = key
                && let Formula::Input(input) = first.outputs[*at]
            {
                leading.insert(input);
            }
        }
    }
    let mut inputs = Vec::from_iter((0..needs.keys.len()).map(Input::Key));
    inputs.sort_by_key(|key| !leading.contains(key));
    inputs.extend((0..needs.sums.len()).map(Input::Sum));
    inputs
}

/// A part for each of the base's columns. Of several items that are the same, the first gives its name.
fn named_parts(inputs: &[Input], level: &Level, items: &[Item], mut names: PartNames) -> Result<Vec<Part>> {
    let mut item_of = HashMap::new();
    for (output, item) in level.projection.outputs.iter().zip(items) {
        if let Some(input) = output.repeated_input() {
            item_of.entry(input).or_insert(item);
        }
    }
    let mut parts = Vec::new();
    for input in inputs {
        let (mut part, stem) = match *input {
            Input::Key(key) => (Part::unnamed(level.needs.keys[key].clone()), "key"),
            Input::Sum(sum) => part_of_sum(&level.needs, sum)?,
            _ => unreachable!("a base has only keys and sums"),
        };
        part.written = level.needs.calls.get(input).cloned();
        let given = item_of.get(input).and_then(|item| item.alias.as_deref());
        part.item.alias = names.alias_for(&part.item.expression, given, stem);
        parts.push(part);
    }
    Ok(parts)
}

/// One of the first level's sums, and the stem of a name to make up for it.
fn part_of_sum(needs: &Needs, number: usize) -> Result<(Part, &'static str)> {
    let sum = &needs.sums[number];
    let (sql, stem) = match sum {
        Sum::Rows => ("COUNT(*)".into(), "row_count"),
        Sum::Count(value) => (format!("COUNT({value})"), "count"),
        Sum::Exact { value, .. } => (format!("SUM({value})"), "sum"),
        Sum::Fixed { value, bits } => (format!("SUM(flowseal_fixed({value}, {bits}))"), "fixed"),
    };
    let mut part = Part::unnamed(parse_expression(&sql)?);
    part.is_product = matches!(sum, Sum::Exact { is_product: true, .. });
    part.counted_by = needs.counted_by.get(&number).map(|count| needs.keys.len() + count);
    if let &Sum::Fixed { ref value, bits } = sum {
        // Polars raises an integer in 32 bits, and PostgreSQL rounds a decimal's negative powers.
        let two = if bits < 0 { "2" } else { "2.0" };
        let units = format!("CAST(floor(coalesce({value}, 0) * power({two}, {bits})) AS BIGINT)");
        part.sent = Some(format!("SUM({WIDE_ONE} * {units})"));
        let may_add_singles = needs.single_sums.contains(&number);
        part.float = Some(FloatPart { value: value.clone(), bits, may_add_singles });
    }
    Ok((part, stem))
}
