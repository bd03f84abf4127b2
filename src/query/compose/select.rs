//! Planning one `SELECT`, clause by clause in the order in which SQL applies them.

use sqlparser::ast::{self, Expr, SelectItem, SetExpr, TableFactor};

use super::flow::{Flow, Parameter, Planned, all};
use super::from::Group;
use super::groups::Correlation;
use super::joins::join;
use super::names::{Names, Outer};
use super::planner::Planner;
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Item;
use crate::query::shape::derivation::{AnswerColumn, JoinKind, Limit, Sorted};
use crate::query::shape::formula::{Formula, Operator};
use crate::query::split::base::{answer_column, clause};
use crate::query::split::outline::Outline;
use crate::query::syntax::aggregates::{has_aggregate, is_aggregate};
use crate::query::syntax::clauses::{Block, refuse};
use crate::query::syntax::nodes::{column_name, conjuncts, has_subquery, rewrite};
use crate::query::syntax::parsing::parse_expression;
use crate::query::syntax::survey::series_call;

/// A `SELECT` whose `FROM` has been taken apart. The group's conditions include those of `WHERE`.
struct Select {
    group: Group,
    outline: Outline,
    names: Names,
}

impl Select {
    fn expressions(&self) -> impl Iterator<Item = &Expr> {
        let items = self.outline.items.iter().map(|item| &item.expression);
        items
            .chain(&self.group.conditions)
            .chain(self.outline.sets.iter().flatten())
            .chain(self.outline.later_clauses())
    }
}

/// A series that is selected without a `FROM` becomes that `FROM`. So does one between two aggregates of a table.
fn with_series_as_table(mut block: Block) -> Result<Block> {
    let is_alone = block.items.len() == 1
        && block.group_by == ast::GroupByExpr::Expressions(Vec::new(), Vec::new())
        && block.having.is_none();
    let rows = clause("FROM", &block.from) + &clause("WHERE", &block.filter);
    let mut calls = Vec::new();
    for item in &mut block.items {
        let (SelectItem::UnnamedExpr(expr) | SelectItem::ExprWithAlias { expr, .. }) = item else { continue };
        *expr = rewrite(expr, |node| {
            let Some(call) = series_call(node) else { return Ok(None) };
            calls.push(Expr::Function(call.clone()));
            Ok(Some(Expr::Identifier(call.name.to_string().as_str().into())))
        })?;
    }
    let Some(call) = calls.pop() else { return Ok(block) };
    let is_of_one_row = block.from.is_empty() || (is_alone && has_aggregate(&call));
    if !is_of_one_row || !calls.is_empty() {
        return Err(Error::query(format!(
            "{} stands in SELECT beside other rows or another series; move it to the end of FROM",
            quoted(call.to_string())
        )));
    }
    let expr = rewrite(&call, |node| match node {
        Expr::Function(own) if is_aggregate(own) => parse_expression(&format!("(SELECT {node}{rows})")).map(Some),
        _ => Ok(None),
    })?;
    if !block.from.is_empty() {
        block.filter = None;
    }
    block.from =
        vec![ast::TableWithJoins { relation: TableFactor::TableFunction { expr, alias: None }, joins: Vec::new() }];
    Ok(block)
}

/// Whether a query is no more than its body.
fn is_bare(query: &ast::Query) -> bool {
    query.order_by.is_none() && query.limit_clause.is_none() && query.fetch.is_none()
}

impl Planner<'_> {
    /// The rows of the whole query, whose order and limit are left to the caller.
    pub fn answer(&mut self, query: &ast::Query) -> Result<Planned> {
        self.query(query, None, true)
    }

    pub fn subquery(&mut self, query: &ast::Query, outer: Option<&Outer>) -> Result<Planned> {
        let mut planned = self.query(query, outer, false)?;
        self.apply_limit(&mut planned);
        Ok(planned)
    }

    fn query(&mut self, query: &ast::Query, outer: Option<&Outer>, is_answer: bool) -> Result<Planned> {
        self.spend(1)?;
        // This refuses the clauses that nothing would honour, whatever the body is.
        let block = Block::of(query.clone())?;
        match &*query.body {
            SetExpr::SetOperation { left, op, set_quantifier, right } if is_bare(query) => {
                self.set_operation([left, right], *op, *set_quantifier)
            }
            SetExpr::Values(values) if is_bare(query) => self.values(values),
            body => {
                if matches!(body, SetExpr::SetOperation { .. }) {
                    let words = "ClickHouse gives an ORDER BY or a LIMIT after a set operation to its last SELECT alone; \
                                 put that SELECT in brackets, or the whole operation in a subquery";
                    self.refuse_where(|traits| traits.last_select_takes_order, words, block.limit.is_none())?;
                }
                let mut select = self.take_apart(block)?;
                if !is_answer && select.outline.limit.is_none() && select.outline.distinct_on.is_empty() {
                    select.outline.order.clear();
                }
                self.select(select, outer)
            }
        }
    }

    fn take_apart(&mut self, block: Block) -> Result<Select> {
        let block = with_series_as_table(block)?;
        let mut group = self.group_of(&block.from)?;
        let names = Names::of(group.scope());
        let outline = Outline::of(&block, &names.scope, self.sources.fields(), self.dialect)?;
        group.conditions.extend(outline.filter.iter().flat_map(conjuncts));
        Ok(Select { group, outline, names })
    }

    /// The names in a subquery that none of its tables has.
    pub fn free_names(&mut self, query: &ast::Query) -> Result<Vec<Expr>> {
        let select = self.take_apart(Block::of(query.clone())?)?;
        self.names_outside(select.expressions(), &select.names)
    }

    fn names_outside<'e>(&mut self, expressions: impl Iterator<Item = &'e Expr>, names: &Names) -> Result<Vec<Expr>> {
        let mut outside = Vec::new();
        for expression in expressions {
            for name in self.all_names_in(expression)? {
                if names.column(&name)?.is_none() && !outside.contains(&name) {
                    outside.push(name);
                }
            }
        }
        Ok(outside)
    }

    fn select(&mut self, mut select: Select, outer: Option<&Outer>) -> Result<Planned> {
        let (mut flow, mut correlation) = self.rows_of(&mut select, outer)?;
        let Select { outline, mut names, .. } = select;
        if !outline.sets.is_empty() {
            self.group(&mut flow, &outline, &mut correlation, &mut names)?;
            self.filter(&mut flow, &Vec::from_iter(outline.having.iter().flat_map(conjuncts)), &mut names)?;
        }

        let items = || outline.items.iter().map(|item| &item.expression);
        let parameters = Vec::from_iter(correlation.parameters.iter().map(|own| Formula::column(own.inner)));
        self.add_subqueries(&mut flow, items().chain(outline.later_clauses()), &mut names)?;
        self.add_windows(&mut flow, items().chain(outline.later_clauses()), &parameters, &mut names)?;
        flow.filters.extend(self.formulas(&outline.qualify, &names)?);

        let outputs = self.formulas(items(), &names)?;
        let mut order = Vec::new();
        for (key, direction) in &outline.order {
            order.push(Sorted { value: self.formula(key, &names)?, direction: *direction });
        }
        if !outline.distinct_on.is_empty() {
            let partition = [parameters, self.formulas(&outline.distinct_on, &names)?].concat();
            self.keep_within(&mut flow, Limit { count: 1, offset: 0, has_ties: false }, partition, order.clone());
        }
        let labels = outline.items.iter().zip(&outputs).map(|(item, output)| self.label_of(item, output)).collect();
        let parameters = correlation.parameters;
        let mut planned = Planned { flow, outputs, labels, parameters, order, limit: outline.limit };
        if outline.is_distinct {
            self.apply_distinct(&mut planned)?;
        }
        Ok(planned)
    }

    /// A subquery's column that is handed on keeps all the names that it may have.
    fn label_of(&self, item: &Item, output: &Formula) -> AnswerColumn {
        let inherited = match (&item.alias, column_name(&item.expression), output) {
            (None, Some(name), Formula::Input(input)) => self.labels.get(&(input.number().unwrap_or(0), name.into())),
            _ => None,
        };
        inherited.cloned().unwrap_or_else(|| answer_column(item, None))
    }

    fn apply_distinct(&mut self, planned: &mut Planned) -> Result<()> {
        let values = [planned.outputs.clone(), planned.parameter_columns()].concat();
        let numbers = self.distinct(&mut planned.flow, values);
        for sorted in &mut planned.order {
            let Some(at) = planned.outputs.iter().position(|output| *output == sorted.value) else {
                return Err(Error::query("with DISTINCT, ORDER BY can use only what is selected; select it too"));
            };
            sorted.value = Formula::column(numbers[at]);
        }
        let (outputs, parameters) = numbers.split_at(planned.outputs.len());
        planned.outputs = outputs.iter().copied().map(Formula::column).collect();
        for (parameter, &number) in planned.parameters.iter_mut().zip(parameters) {
            parameter.inner = number;
        }
        Ok(())
    }

    /// The rows that pass `WHERE`, for each value of the parameters if there are any.
    fn rows_of(&mut self, select: &mut Select, outer: Option<&Outer>) -> Result<(Flow, Correlation)> {
        let mut used = Vec::new();
        if let Some(outer) = outer {
            for name in self.names_outside(select.expressions(), &select.names)? {
                if outer.names.has(&name)? {
                    self.require_outer_meaning(&name, &select.names)?;
                    used.push(name);
                }
            }
        }
        let mut group = std::mem::take(&mut select.group);
        let (Some(outer), false) = (outer, used.is_empty()) else {
            return Ok((self.flow_of(group)?, Correlation::default()));
        };

        let mut correlated = Vec::new();
        for condition in std::mem::take(&mut group.conditions) {
            let is_correlated = self.all_names_in(&condition)?.iter().any(|name| used.contains(name));
            if is_correlated { correlated.push(condition) } else { group.conditions.push(condition) }
        }
        let own = self.flow_of(group)?;
        self.correlate(own, correlated, used, select, outer)
    }

    /// A name without a table's means the subquery's own column first, so all of those must be known.
    fn require_outer_meaning(&self, name: &Expr, names: &Names) -> Result<()> {
        let Expr::Identifier(name) = name else { return Ok(()) };
        let reads_a_table = names.scope.numbers().iter().any(|&number| self.columns[number].leaf.is_some());
        if reads_a_table && !self.sources.knows_all_columns() {
            return Err(Error::query(format!(
                "the seal does not tell whether the stream has a column {}; put its table's name in front",
                quoted(&name.value)
            )));
        }
        Ok(())
    }

    /// Joins a subquery's rows to the values of the outer columns that it `used`, on the conditions that use them.
    fn correlate(
        &mut self,
        mut own: Flow,
        conditions: Vec<Expr>,
        used: Vec<Expr>,
        Select { outline, names, .. }: &mut Select,
        outer: &Outer,
    ) -> Result<(Flow, Correlation)> {
        refuse([("ROLLUP or its like in a subquery that uses outer columns", outline.sets.len() > 1)])?;
        let values = self.formulas(&used, outer.names)?;
        let mut flow = self.copy(outer.flow)?;
        let numbers = self.distinct(&mut flow, values.clone());
        for (name, &number) in used.iter().zip(&numbers) {
            names.learn(name, Formula::column(number))?;
        }
        let parameters = values.into_iter().zip(numbers).map(|(outer, inner)| Parameter { outer, inner }).collect();
        let mut correlation = Correlation { names: used, parameters, is_counted: None };

        let (late, conditions): (Vec<_>, Vec<_>) = conditions.into_iter().partition(has_subquery);
        let meeting = self.meeting(&conditions, &names.scope.numbers(), names)?;
        let has_group_without_rows = outline.sets.iter().any(Vec::is_empty);
        if !has_group_without_rows {
            join(&mut flow, own, JoinKind::Inner, meeting, false);
            self.filter(&mut flow, &late, names)?;
            return Ok((flow, correlation));
        }

        // No value of the parameters may be lost, so the rows that would be are only left out of the count.
        let marker = self.new_column(false);
        own.extend(vec![(marker, Formula::Integer(1))]);
        join(&mut flow, own, JoinKind::Left, meeting, false);
        self.add_subqueries(&mut flow, &late, names)?;
        let mut is_counted = vec![Operator::IsPresent.of([Formula::column(marker)])];
        is_counted.extend(self.formulas(&late, names)?);
        correlation.is_counted = all(is_counted);
        Ok((flow, correlation))
    }
}
