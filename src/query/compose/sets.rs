//! Rows that no `SELECT` gives: those of `UNION`, `INTERSECT` and `EXCEPT`, and of `VALUES`.

use sqlparser::ast::{self, Expr, SetExpr, SetOperator, SetQuantifier};

use super::flow::{Flow, Planned, Weight, written};
use super::names::Names;
use super::planner::Planner;
use crate::column::same_name;
use crate::error::{Error, Result};
use crate::query::bind::scope::Scope;
use crate::query::shape::composition::Ambiguity;
use crate::query::shape::derivation::{Aggregation, AnswerColumn, Branch, Node, Union};
use crate::query::shape::formula::{Formula, Operator};
use crate::query::syntax::clauses::query_of;

fn planned(flow: Flow, columns: &[usize], labels: Vec<AnswerColumn>) -> Planned {
    let outputs = columns.iter().copied().map(Formula::column).collect();
    Planned { flow, outputs, labels, parameters: Vec::new(), order: Vec::new(), limit: None }
}

fn label(names: Vec<String>) -> AnswerColumn {
    AnswerColumn { names, is_aggregate: false, base: None }
}

/// Gives all operands the same columns, in the order in which their names first come. One that lacks a name has NULL.
fn align_by_name(operands: &mut [Planned]) {
    let is_same = |a: &AnswerColumn, b: &AnswerColumn| same_name(&a.names[0], &b.names[0]);
    let mut labels = Vec::<AnswerColumn>::new();
    for label in operands.iter().flat_map(|operand| &operand.labels) {
        if !labels.iter().any(|known| is_same(known, label)) {
            labels.push(label.clone());
        }
    }
    for operand in operands {
        let output = |label| match operand.labels.iter().position(|own| is_same(own, label)) {
            Some(at) => operand.outputs[at].clone(),
            None => written("NULL", []),
        };
        operand.outputs = labels.iter().map(output).collect();
        operand.labels.clone_from(&labels);
    }
}

impl Planner<'_> {
    /// Of the names that engines give a column, the one that the query uses comes first.
    pub fn label_among(&self, mut names: Vec<String>) -> AnswerColumn {
        names.sort_by_key(|name| !self.used_names.has(name));
        label(names)
    }

    /// The rows of all operands. `more` gives each the values of further columns, by its position and its weight.
    fn unite(
        &mut self,
        operands: Vec<Planned>,
        more: impl Fn(usize, Formula) -> Vec<Formula>,
    ) -> Result<(Flow, Vec<usize>)> {
        let mut branches = Vec::<Branch>::new();
        for (at, mut operand) in operands.into_iter().enumerate() {
            let weight = operand.flow.weight().unwrap_or(Formula::Integer(1));
            let values = [operand.outputs, more(at, weight)].concat();
            if branches.first().is_some_and(|first| first.values.len() != values.len()) {
                return Err(Error::query("the parts of UNION, INTERSECT, EXCEPT or VALUES need equally many columns"));
            }
            branches.push(Branch { input: operand.flow.take_node(), values });
        }
        self.spend(branches.len())?;
        let mut columns = Vec::new();
        for at in 0..branches[0].values.len() {
            columns.push(self.new_column(branches.iter().any(|branch| self.is_total(&branch.values[at]))));
        }
        Ok((Flow::of(Node::Union(Union { branches, columns: columns.clone() }.into())), columns))
    }

    pub fn set_operation(
        &mut self,
        [left, right]: [&SetExpr; 2],
        operator: SetOperator,
        quantifier: SetQuantifier,
    ) -> Result<Planned> {
        use SetQuantifier::{All, AllByName, ByName, Distinct, DistinctByName};
        let is_union = operator == SetOperator::Union;
        if !is_union && quantifier != Distinct {
            let words = format!("ClickHouse's releases differ on the copies that {operator} keeps; add DISTINCT");
            self.refuse_where(|traits| traits.set_operations_keep_copies, &words, false)?;
        }
        if matches!(right, SetExpr::SetOperation { .. }) {
            let words = "SQLite does not take INTERSECT before UNION or EXCEPT; put one of them in a subquery".into();
            self.note_ambiguity(Ambiguity { words, engines: Vec::new(), is_of_order: false });
        }
        // A chain of the same unions is one union.
        let mut bodies = vec![right];
        let mut first = left;
        while let SetExpr::SetOperation { left, op: SetOperator::Union, set_quantifier, right } = first
            && is_union
            && *set_quantifier == quantifier
        {
            bodies.push(right);
            first = left;
        }
        bodies.push(first);
        let plan = |body: &SetExpr| self.subquery(&query_of(body.clone()), None);
        let mut operands = bodies.into_iter().rev().map(plan).collect::<Result<Vec<_>>>()?;
        if matches!(quantifier, ByName | AllByName | DistinctByName) {
            align_by_name(&mut operands);
        }

        let keeps_copies = matches!(quantifier, All | AllByName);
        let labels = operands[0].labels.clone();
        let (flow, columns) = if is_union {
            self.union(operands, keeps_copies)?
        } else {
            self.compare_sets(operands, operator, keeps_copies)?
        };
        Ok(planned(flow, &columns, labels))
    }

    fn union(&mut self, operands: Vec<Planned>, keeps_copies: bool) -> Result<(Flow, Vec<usize>)> {
        let (mut flow, mut columns) = self.unite(operands, |_, weight| vec![weight])?;
        let count = Formula::column(columns.pop().expect("the weight was added"));
        if keeps_copies {
            flow.weights.push(Weight { count, leaf: None });
        } else {
            columns = self.distinct(&mut flow, columns.into_iter().map(Formula::column).collect());
        }
        Ok((flow, columns))
    }

    /// `INTERSECT` and `EXCEPT`, by how often each side has each row.
    fn compare_sets(
        &mut self,
        operands: Vec<Planned>,
        operator: SetOperator,
        keeps_copies: bool,
    ) -> Result<(Flow, Vec<usize>)> {
        let counts = |side: usize, weight: Formula| {
            let mut counts = vec![Formula::Integer(0); 2];
            counts[side] = weight;
            counts
        };
        let (mut flow, columns) = self.unite(operands, counts)?;
        let mut values = Vec::from_iter(columns.into_iter().map(Formula::column));
        let sums = values.split_off(values.len() - 2).into_iter().map(|count| Operator::Part.of([count])).collect();
        let mut columns = self.regroup(&mut flow, values, Aggregation { sums, ..Aggregation::default() });
        let counts = [2, 1].map(|back| Formula::column(columns[columns.len() - back]));
        columns.truncate(columns.len() - 2);

        let copies = match (operator, keeps_copies) {
            (SetOperator::Intersect, _) => "CASE WHEN $1 < $2 THEN $1 ELSE $2 END",
            (_, true) => "CASE WHEN $1 > $2 THEN $1 - $2 ELSE 0 END",
            (_, false) => "CASE WHEN $2 = 0 THEN $1 ELSE 0 END",
        };
        let count = written(copies, counts);
        flow.filters.push(Operator::HasRows.of([count.clone()]));
        if keeps_copies {
            flow.weights.push(Weight { count, leaf: None });
        }
        Ok((flow, columns))
    }

    /// One row, with the values of expressions that read no table of their own.
    fn one_row<'e>(&mut self, values: impl IntoIterator<Item = &'e Expr> + Clone) -> Result<Planned> {
        let mut flow = Flow::of(Node::OneRow);
        let mut names = Names::of(Scope::default());
        self.add_subqueries(&mut flow, values.clone(), &mut names)?;
        Ok(Planned { outputs: self.formulas(values, &names)?, ..planned(flow, &[], Vec::new()) })
    }

    pub fn values(&mut self, values: &ast::Values) -> Result<Planned> {
        let rows = values.rows.iter().map(|row| self.one_row(&row.content)).collect::<Result<Vec<_>>>()?;
        let (flow, columns) = self.unite(rows, |_, _| Vec::new())?;
        let names = |at: usize| vec![format!("column{}", at + 1), format!("col{at}")];
        let labels = (0..columns.len()).map(|at| self.label_among(names(at))).collect();
        Ok(planned(flow, &columns, labels))
    }
}
