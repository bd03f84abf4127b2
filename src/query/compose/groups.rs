//! Grouping a flow of rows. A leaf does as much of it as it can, so that its base is as coarse as the query allows.

use sqlparser::ast::Expr;

use super::flow::{Flow, Parameter, Weight, weighted};
use super::names::Names;
use super::planner::{Planner, can_stand_alone, is_plain, names_in};
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Item;
use crate::query::shape::derivation::{Aggregation, Extension, Node, Projection};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::split::level::Level;
use crate::query::split::needs::Sum;
use crate::query::split::outline::Outline;
use crate::query::syntax::aggregates::{has_aggregate, is_aggregate};
use crate::query::syntax::nodes::{bare, contains, find_all, has_subquery, is_window, name_of, rewrite, subquery_of};
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::catalog::Choices;

/// The columns of the query around a subquery that it uses, as it names them.
#[derive(Default)]
pub(super) struct Correlation {
    pub names: Vec<Expr>,
    pub parameters: Vec<Parameter>,
    /// If each value of the parameters has a group even without rows: whether a row is one of that group's.
    pub is_counted: Option<Formula>,
}

/// The largest parts of an expression that can be computed from one group alone.
fn parts_of_groups(expression: &Expr, keys: &[String], names: &Names) -> Result<Vec<Expr>> {
    let is_of_group = |node: &Expr| matches!(node, Expr::Function(call) if is_aggregate(call) || name_of(call).starts_with("grouping"));
    let mut parts = Vec::new();
    rewrite(expression, |node| {
        let is_late = contains(node, |part| is_window(part) || subquery_of(part).is_some());
        let mut has_column = contains(node, is_of_group);
        for name in names_in(node) {
            has_column |= names.has(&name)?;
        }
        let is_part = is_of_group(node)
            || (!is_late && has_column && can_stand_alone(node))
            || (is_late && keys.contains(&names.canonical(node)?));
        if !is_part {
            return Ok(None);
        }
        parts.push(bare(node).clone());
        Ok(Some(node.clone()))
    })?;
    Ok(parts)
}

impl Planner<'_> {
    /// Groups the rows as the outline says. Afterwards `names` knows all that its later clauses need of the groups.
    pub fn group(
        &mut self,
        flow: &mut Flow,
        outline: &Outline,
        correlation: &mut Correlation,
        names: &mut Names,
    ) -> Result<()> {
        let keys = outline.sets.iter().flatten().map(|key| names.canonical(key)).collect::<Result<Vec<_>>>()?;
        let mut items = Vec::new();
        for item in &outline.items {
            for part in parts_of_groups(&item.expression, &keys, names)? {
                let alias = if part == *bare(&item.expression) { item.alias.clone() } else { None };
                items.push(Item { expression: part, alias });
            }
        }
        // A subquery may use any key.
        for expression in outline.later_clauses().chain(outline.sets.iter().flatten()).chain(&correlation.names) {
            let parts = parts_of_groups(expression, &keys, names)?;
            items.extend(parts.into_iter().map(|expression| Item { expression, alias: None }));
        }
        require_own_aggregates(&items, correlation, names)?;

        let has_subqueries = items.iter().any(|item| has_subquery(&item.expression));
        let values = match &flow.node {
            Node::Read(read)
                if flow.filters.is_empty()
                    && !has_subqueries
                    && matches!(flow.weights[..], [Weight { leaf: Some(_), .. }]) =>
            {
                let leaf = read.base;
                self.leaves[leaf].sets = Some(outline.sets.clone());
                let ask = |item: &Item| self.ask_leaf(leaf, &item.expression, item.alias.as_deref(), names);
                items.iter().map(ask).collect::<Result<Vec<_>>>()?
            }
            _ => self.group_in_answer(flow, &items, &outline.sets, correlation, names)?,
        };

        flow.weights.clear();
        names.group();
        for (item, value) in items.iter().zip(values) {
            names.learn(&item.expression, value)?;
        }
        for (name, parameter) in correlation.names.iter().zip(&mut correlation.parameters) {
            parameter.inner = self.columns_for(flow, Vec::from_iter(names.known(name)?))[0];
        }
        Ok(())
    }

    /// Gives the column for each item.
    fn group_in_answer(
        &mut self,
        flow: &mut Flow,
        items: &[Item],
        sets: &[Vec<Expr>],
        correlation: &Correlation,
        names: &mut Names,
    ) -> Result<Vec<Formula>> {
        let sets = sets.iter().map(|set| [&correlation.names[..], set].concat()).collect();
        let outline = Outline { items: items.to_vec(), sets, ..Outline::default() };
        let inside = items.iter().map(|item| &item.expression);
        self.add_subqueries(flow, inside, names)?;
        let (mut aggregation, projection) =
            self.aggregation(&outline, &flow.weights, correlation.is_counted.as_ref(), names)?;
        (aggregation.input, aggregation.filter) = flow.take();

        let numbers = Vec::from_iter(items.iter().map(|item| self.new_column(has_aggregate(&item.expression))));
        let columns = numbers.iter().copied().zip(projection.outputs).collect();
        let input = Node::Aggregate(aggregation.into());
        flow.node = Node::Extend(Extension { input, filter: projection.filter, columns, keeps: Vec::new() }.into());
        Ok(numbers.into_iter().map(Formula::column).collect())
    }

    /// The node that gives an outline's groups, and the projection that computes its items. Neither has an input yet.
    pub fn aggregation(
        &mut self,
        outline: &Outline,
        weights: &[Weight],
        is_counted: Option<&Formula>,
        names: &Names,
    ) -> Result<(Aggregation, Projection)> {
        let mut rows = &*names.scope;
        let level = Level::of(outline, &mut rows, Choices { dialect: self.dialect, ..Choices::default() })?;
        let masked = |value: Formula| match is_counted {
            Some(is_counted) => Operator::OnlyIf.of([value, is_counted.clone()]),
            None => value,
        };
        let mut keys = Vec::new();
        for (at, key) in level.needs.keys.iter().enumerate() {
            self.call = level.needs.calls.get(&Input::Key(at)).cloned();
            keys.push(self.formula(key, names)?);
        }
        let mut sums = Vec::new();
        for (at, sum) in level.needs.sums.iter().enumerate() {
            self.call = level.needs.calls.get(&Input::Sum(at)).cloned();
            let (value, is_part) = self.summand(sum, weights, names)?;
            sums.push(if is_part { Operator::Part.of([masked(value)]) } else { masked(value) });
        }
        self.call = None;

        let grouped = keys[..level.grouped].to_vec();
        keys = keys.into_iter().map(masked).collect();
        let aggregation = Aggregation { keys: grouped, ..level.aggregation(&keys, sums, false) };
        Ok((aggregation, level.projection))
    }

    /// What each row adds to a sum, and whether that is a count or a part of the sum already.
    fn summand(&mut self, sum: &Sum, weights: &[Weight], names: &Names) -> Result<(Formula, bool)> {
        let (function, value) = match sum {
            Sum::Rows => return Ok((weighted(Formula::Integer(1), weights), true)),
            // The factors stay apart, since their product may not fit the server's type.
            Sum::Exact { value: Expr::BinaryOp { left, right, .. }, is_product: true } => {
                let factors = [self.formula(left, names)?, self.formula(right, names)?];
                return Ok((weighted(Operator::Weighted.of(factors), weights), false));
            }
            Sum::Count(value) => ("COUNT", value),
            Sum::Exact { value, .. } | Sum::Fixed { value, .. } => ("SUM", value),
        };
        if let Some(leaf) = self.leaf_of(value, names)?
            && weights.iter().any(|weight| weight.leaf == Some(leaf))
            && !(self.leaves[leaf].is_filled && self.fills_defaults())
        {
            let part = self.ask_leaf(leaf, &parse_expression(&format!("{function}({value})"))?, None, names)?;
            return Ok((weighted(part, weights.iter().filter(|weight| weight.leaf != Some(leaf))), true));
        }
        let value = self.formula(value, names)?;
        let is_count = matches!(sum, Sum::Count(_));
        Ok((weighted(if is_count { Operator::IsPresent.of([value]) } else { value }, weights), is_count))
    }

    /// Leaves one row for each combination of these values, and gives their columns.
    pub fn distinct(&mut self, flow: &mut Flow, values: Vec<Formula>) -> Vec<usize> {
        self.regroup(flow, values, Aggregation::default())
    }

    /// The same, with the sums and folds of `more`, whose columns follow those of the values.
    pub fn regroup(&mut self, flow: &mut Flow, values: Vec<Formula>, more: Aggregation) -> Vec<usize> {
        let mut columns = Vec::new();
        for (at, value) in values.iter().enumerate() {
            columns.push((self.new_column(self.is_total(value)), Input::Key(at).into()));
        }
        let further = (1..=more.sums.len()).map(Input::Sum).chain((0..more.folds.len()).map(Input::Fold));
        columns.extend(further.map(|input| (self.new_column(true), input.into())));
        let numbers = columns.iter().map(|(number, _)| *number).collect();

        // Without keys, there would be one group even of no rows.
        let has_rows = if values.is_empty() { Some(Operator::HasRows.of([Input::ROWS.into()])) } else { None };
        let (input, filter) = flow.take();
        let sets = vec![(0..values.len()).collect()];
        let sums = [vec![Formula::Integer(1)], more.sums].concat();
        let input = Node::Aggregate(Aggregation { input, filter, keys: values, sets, sums, folds: more.folds }.into());
        *flow = Flow::of(Node::Extend(Extension { input, filter: has_rows, columns, keeps: Vec::new() }.into()));
        numbers
    }
}

/// In SQL, an aggregate of nothing but outer columns belongs to the query around.
fn require_own_aggregates(items: &[Item], correlation: &Correlation, names: &Names) -> Result<()> {
    if correlation.names.is_empty() {
        return Ok(());
    }
    let is_call = |node: &Expr| !is_plain(node) && matches!(node, Expr::Function(_));
    for call in items.iter().flat_map(|item| find_all(&item.expression, is_call)) {
        let used = names_in(&call);
        let own = used.iter().map(|name| names.column(name)).collect::<Result<Vec<_>>>()?;
        if !used.is_empty() && own.iter().all(Option::is_none) {
            let call = quoted(call.to_string());
            return Err(Error::query(format!("{call} belongs to the query around its subquery; compute it there")));
        }
    }
    Ok(())
}
