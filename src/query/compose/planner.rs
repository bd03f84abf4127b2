//! The state of planning one query, and the way from an expression to a formula. Other files add the planner's methods
//! for their own part of SQL.

use std::collections::HashMap;

use sqlparser::ast::{self, BinaryOperator, Expr, UnaryOperator};

use super::flow::Flow;
use super::leaf::Leaf;
use super::names::Names;
use super::sources::Sources;
use crate::column::NameIndex;
use crate::error::{Error, Result, quoted};
use crate::query::bind::scope::Item;
use crate::query::dialect::Dialect;
use crate::query::dialect::table::Traits;
use crate::query::shape::composition::Ambiguity;
use crate::query::shape::derivation::AnswerColumn;
use crate::query::shape::formula::Formula;
use crate::query::split::formulas::formula_of;
use crate::query::split::rows::is_unit;
use crate::query::syntax::aggregates::is_aggregate;
use crate::query::syntax::nodes::{bare, contains, find_all, is_window, name_of, parts_of, subquery_of};

/// A subquery reads the rows around it again, so a tree can double with each that is nested.
const MOST_STEPS: usize = 10_000;

#[derive(Clone, Copy, Default)]
pub(super) struct Column {
    /// If it is a table's own column, the leaf that can give it. It must be asked for.
    pub leaf: Option<usize>,
    /// Whether it comes from counts or sums, which a server may spell in more ways than a key.
    pub is_total: bool,
}

pub(super) struct Planner<'p> {
    pub sources: &'p dyn Sources,
    pub dialect: Dialect,
    /// By their numbers.
    pub columns: Vec<Column>,
    pub leaves: Vec<Leaf>,
    /// The other names that a server may give a subquery's column, by its number and its name.
    pub labels: HashMap<(usize, String), AnswerColumn>,
    /// Every name that the query uses for a column.
    pub used_names: NameIndex,
    pub ambiguities: Vec<Ambiguity>,
    /// Whether the query tells the server to fill the rows of its outer joins with NULL.
    pub joins_with_nulls: bool,
    /// The query's own aggregate, while leaves are asked for what it needs.
    pub call: Option<String>,
    steps: usize,
}

/// Whether it is neither an aggregate, a window nor a subquery.
pub(super) fn is_plain(node: &Expr) -> bool {
    !(matches!(node, Expr::Function(call) if is_aggregate(call)) || is_window(node) || subquery_of(node).is_some())
}

/// Whether it has a value of its own. These others are only a part of the form around them.
pub(super) fn can_stand_alone(node: &Expr) -> bool {
    !matches!(bare(node), Expr::Interval(_) | Expr::Tuple(_) | Expr::Collate { .. } | Expr::Array(_))
}

pub(super) fn names_in(expression: &Expr) -> Vec<Expr> {
    find_all(expression, |node| parts_of(node).is_some())
}

/// Whether it is NULL wherever its columns are, so that it may be computed before an outer join fills them.
fn keeps_null(expression: &Expr) -> bool {
    use BinaryOperator::{Minus, Multiply, Plus};
    match expression {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => keeps_null(inner),
        Expr::UnaryOp { op: UnaryOperator::Minus, expr } => keeps_null(expr),
        Expr::BinaryOp { left, op: Plus | Minus | Multiply, right } => keeps_null(left) && keeps_null(right),
        _ => matches!(expression, Expr::Value(_)) || parts_of(expression).is_some(),
    }
}

/// Whether engines may differ in its last digits. A key of a base must be exact, but an answer allows for those.
fn may_be_rounded(expression: &Expr) -> bool {
    const FUNCTIONS: [&str; 9] = ["divide", "exp", "ln", "log", "log2", "log10", "pow", "power", "cbrt"];
    let rounds = |node: &Expr| match node {
        Expr::Function(call) => FUNCTIONS.contains(&&name_of(call)[..]),
        _ => matches!(node, Expr::BinaryOp { op: BinaryOperator::Divide, .. }),
    };
    !matches!(bare(expression), Expr::Floor { .. } | Expr::Ceil { .. }) && contains(expression, rounds)
}

impl<'p> Planner<'p> {
    pub fn new(sources: &'p dyn Sources, dialect: Dialect, used_names: NameIndex) -> Self {
        Self {
            sources,
            dialect,
            columns: Vec::new(),
            leaves: Vec::new(),
            labels: HashMap::new(),
            used_names,
            ambiguities: Vec::new(),
            joins_with_nulls: false,
            call: None,
            steps: 0,
        }
    }

    /// Counts steps of the plan, or of planning.
    pub fn spend(&mut self, steps: usize) -> Result<()> {
        self.steps += steps;
        if self.steps > MOST_STEPS {
            return Err(Error::limit(format!("the query's plan has over {MOST_STEPS} steps; nest fewer subqueries")));
        }
        Ok(())
    }

    /// Refuses a form under a dialect that has this trait. Without a dialect, it keeps a difference from being a proof.
    pub fn refuse_where(&mut self, has_trait: impl Fn(&Traits) -> bool, words: &str, is_of_order: bool) -> Result<()> {
        if has_trait(self.dialect.traits()) {
            return Err(Error::query(words.to_owned()));
        }
        let engines = Vec::from_iter(Dialect::ENGINES.into_iter().filter(|engine| has_trait(engine.traits())));
        self.note_ambiguity(Ambiguity { words: words.into(), engines, is_of_order });
        Ok(())
    }

    pub fn note_ambiguity(&mut self, ambiguity: Ambiguity) {
        if !self.dialect.traits().is_engine && !self.ambiguities.contains(&ambiguity) {
            self.ambiguities.push(ambiguity);
        }
    }

    /// The same rows, to be read a second time.
    pub fn copy(&mut self, flow: &Flow) -> Result<Flow> {
        self.spend(flow.node.all().count())?;
        Ok(flow.clone())
    }

    pub fn new_column(&mut self, is_total: bool) -> usize {
        self.columns.push(Column { leaf: None, is_total });
        self.columns.len() - 1
    }

    pub fn is_total(&self, formula: &Formula) -> bool {
        let is_total = |number: usize| self.columns[number].is_total;
        formula.any(&|part| matches!(part, Formula::Input(input) if input.number().is_some_and(is_total)))
    }

    /// The numbers of columns that have these values. Only those that are new are computed.
    pub fn columns_for(&mut self, flow: &mut Flow, values: Vec<Formula>) -> Vec<usize> {
        let mut added = Vec::new();
        let mut numbers = Vec::new();
        for value in values {
            if let Formula::Input(input) = value
                && let Some(number) = input.number()
            {
                numbers.push(number);
                continue;
            }
            let number = self.new_column(self.is_total(&value));
            numbers.push(number);
            added.push((number, value));
        }
        if !added.is_empty() {
            flow.extend(added);
        }
        numbers
    }

    /// The one leaf that can compute an expression from its own rows, if there is one.
    pub fn leaf_of(&self, expression: &Expr, names: &Names) -> Result<Option<usize>> {
        if names.is_grouped || !can_stand_alone(expression) || contains(expression, |node| !is_plain(node)) {
            return Ok(None);
        }
        let mut found = None;
        for name in names_in(expression) {
            let leaf = match names.column(&name)? {
                Some(number) => self.columns[number].leaf,
                None if names.has(&name)? => None,
                None => continue,
            };
            if leaf.is_none() || found.is_some_and(|earlier| leaf != Some(earlier)) {
                return Ok(None);
            }
            found = leaf;
        }
        Ok(found.filter(|&leaf| !self.leaves[leaf].is_filled || self.survives_filling(expression)))
    }

    /// Whether the server may fill the rows of an outer join with other values than NULL.
    pub fn fills_defaults(&self) -> bool {
        self.dialect.traits().left_join_fills_defaults && !self.joins_with_nulls
    }

    fn survives_filling(&self, expression: &Expr) -> bool {
        if self.fills_defaults() {
            return parts_of(bare(expression)).is_some();
        }
        keeps_null(expression)
    }

    /// The column in which a leaf gives an expression. `alias` names it in the witness, unless it would hide a column.
    pub fn ask_leaf(&mut self, leaf: usize, expression: &Expr, alias: Option<&str>, names: &Names) -> Result<Formula> {
        let spelling = names.canonical(expression)?;
        if let Some(&number) = self.leaves[leaf].numbers.get(&spelling) {
            return Ok(Formula::column(number));
        }
        let number = self.new_column(contains(expression, |node| !is_plain(node)));
        let alias = alias.filter(|alias| !names.scope.has(alias)).map(String::from);
        self.leaves[leaf].items.push((number, Item { expression: bare(expression).clone(), alias }));
        self.leaves[leaf].numbers.insert(spelling, number);
        if let Some(call) = &self.call {
            self.leaves[leaf].origins.insert(bare(expression).to_string(), call.clone());
        }
        Ok(Formula::column(number))
    }

    /// An expression over the rows in hand. Its subqueries and windows must be known already.
    pub fn formula(&mut self, expression: &Expr, names: &Names) -> Result<Formula> {
        formula_of(expression, |node| {
            if let Some(known) = names.known(node)? {
                return Ok(Some(known));
            }
            if !is_plain(node) {
                let node = quoted(node.to_string());
                return Err(Error::query(format!("{node} cannot stand in this clause; compute it in a subquery")));
            }
            if !may_be_rounded(node)
                && let Some(leaf) = self.leaf_of(node, names)?
            {
                return self.ask_leaf(leaf, node, None, names).map(Some);
            }
            let Some(parts) = parts_of(node) else { return Ok(None) };
            match names.column(node)? {
                _ if names.is_grouped && is_unit(node) => Ok(None),
                Some(_) if names.is_grouped => Err(Error::query(format!(
                    "{} is selected but not grouped by; add it to GROUP BY",
                    quoted(node.to_string())
                ))),
                Some(number) => Ok(Some(Formula::column(number))),
                None if is_unit(node) => Ok(None),
                None => Err(self.sources.unknown(&parts.join("."))),
            }
        })
    }

    pub fn formulas<'e>(
        &mut self,
        expressions: impl IntoIterator<Item = &'e ast::Expr>,
        names: &Names,
    ) -> Result<Vec<Formula>> {
        expressions.into_iter().map(|expression| self.formula(expression, names)).collect()
    }
}
