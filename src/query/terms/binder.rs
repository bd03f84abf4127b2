//! The state of compiling one query's expressions, and the one place that adds a step.
//!
//! A step reads only inputs and earlier steps. Terms with the same identity share one step, and a step whose operands
//! are all constants is computed at once. Other files add the binder's methods for their own part of SQL.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::catalog::Catalog;
use super::form::Form;
use super::identity;
use super::term::Term;
use super::wording::Wording;
use crate::column::{ColumnType, Slot, render};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::doubt::Doubt;
use crate::query::dialect::rival::Variation;
use crate::query::dialect::table::Traits;
use crate::query::eval::operation::Operation;
use crate::query::eval::plan::{Operand, Step};
use crate::query::eval::trusted::{TableColumn, Trusted};

/// A trusted table in one place of a query.
pub(crate) struct Joined<'a> {
    pub table: &'a dyn Trusted,
    /// With a dot, it begins the qualified name of each column.
    pub alias: String,
    /// The step that holds, for each row, the row of this table that it has met.
    pub matches: usize,
    /// The columns that the query reads, by their identities.
    pub read: BTreeMap<String, Arc<TableColumn>>,
}

/// A list whose items are rows, in one place of a query.
pub(crate) struct Unnested {
    pub list: Slot,
    /// The step that holds the JSON of each row's item.
    pub items: usize,
    /// Whether a row stays if its list has no items.
    pub keeps_all: bool,
    pub identity: String,
}

/// Compiles the expressions of one query.
pub(crate) struct Binder<'a, 'b> {
    pub catalog: &'b mut Catalog<'a>,
    pub steps: Vec<Step>,
    /// The step for each identity.
    known: HashMap<String, usize>,
    /// The SQL being bound, for the messages of its steps.
    pub source: String,
    pub wording: Wording,
    pub cautions: Vec<String>,
    /// How many times a part of an expression has been bound.
    pub parts: usize,
    /// The regular expressions that take much memory.
    pub large_patterns: Vec<String>,
    /// The parts of each name by which a column may be qualified.
    pub tables: Vec<Vec<String>>,
    pub joined: Vec<Joined<'a>>,
    pub unnested: Vec<Unnested>,
    /// For each column that stands for an item of a list, the JSON that it is read from, and its path in that.
    pub(super) items: HashMap<String, (Term, String)>,
    /// The columns with guessed types whose values the query tells apart.
    pub told_apart: BTreeMap<String, ColumnType>,
    /// The columns with guessed types that the query computes with.
    pub computed_with: BTreeSet<String>,
    /// Whether floats whose first values are whole are taken for integers.
    pub guesses_whole: bool,
    /// In an answer, what `$1`, `$2` and so on stand for in the expression in hand.
    pub operands: Vec<Term>,
    /// In an answer, the least and the greatest value that an engine may have, for each term where those differ.
    pub bounds: Option<HashMap<String, [Term; 2]>>,
    /// For each term whose bounds may not hold, what is true in the rows where they do not.
    pub unsettled: HashMap<String, Term>,
    /// Whether the terms in hand only describe another's bounds or doubts, and so have none of their own.
    pub(super) is_describing: bool,
    /// The expressions that decide what is sealed.
    pub forms: Vec<Form>,
    /// The doubts that hold whatever the rows are.
    pub doubts: Vec<Doubt>,
    /// How many aggregates have been bound.
    pub aggregates: usize,
    /// Under a rival, why terms are unsettled.
    pub reasons: Vec<&'static str>,
    /// Under a rival, why a term has another value than the same dialect gives it otherwise.
    pub departure: Option<&'static str>,
    /// Whether anything puts text in order.
    pub orders_text: bool,
    /// While sealing under no known collation, this is raised once two texts meet that one may order otherwise.
    pub collation_doubt: Option<Arc<AtomicBool>>,
    /// In an answer, the columns of whole numbers that PostgreSQL has as `numeric`.
    pub numeric_columns: Vec<String>,
    /// Whether anything divides whole numbers.
    pub divides_whole_numbers: bool,
    /// Whether anything is computed that a server with decimals would cut short.
    pub may_cut_decimals: bool,
}

/// An estimate of the largest magnitude that a step gives.
fn reach_of(step: &Step, operands: &[&Term]) -> f64 {
    let reach = |at: usize| operands.get(at).map_or(0.0, |term| term.reach);
    match step.operation {
        _ if step.kind == ColumnType::Boolean => 1.0,
        Operation::Add | Operation::Subtract => reach(0) + reach(1),
        Operation::Multiply => reach(0) * reach(1),
        Operation::ShiftLeft => reach(0) * reach(1).min(127.0).exp2(),
        Operation::Remainder | Operation::BitAnd => reach(0).min(reach(1)),
        Operation::Choose => reach(1).max(reach(2)),
        _ if operands[0].kind.scale().is_some() || operands[0].kind.is_float() => reach(0),
        _ => 0.0,
    }
}

impl<'a, 'b> Binder<'a, 'b> {
    pub fn new(catalog: &'b mut Catalog<'a>) -> Self {
        Self {
            catalog,
            steps: Vec::new(),
            known: HashMap::new(),
            source: String::new(),
            wording: Wording::default(),
            cautions: Vec::new(),
            parts: 0,
            large_patterns: Vec::new(),
            tables: Vec::new(),
            joined: Vec::new(),
            unnested: Vec::new(),
            items: HashMap::new(),
            told_apart: BTreeMap::new(),
            computed_with: BTreeSet::new(),
            guesses_whole: true,
            operands: Vec::new(),
            bounds: None,
            unsettled: HashMap::new(),
            is_describing: false,
            forms: Vec::new(),
            doubts: Vec::new(),
            aggregates: 0,
            reasons: Vec::new(),
            departure: None,
            orders_text: false,
            collation_doubt: None,
            numeric_columns: Vec::new(),
            divides_whole_numbers: false,
            may_cut_decimals: false,
        }
    }

    pub fn dialect(&self) -> Dialect {
        let choices = &self.catalog.choices;
        choices.rival.map_or(choices.dialect, |rival| rival.dialect)
    }

    /// Whether the terms in hand have the meaning of another engine than the query's own.
    pub fn is_foreign(&self) -> bool {
        self.dialect() != self.catalog.choices.dialect
    }

    pub fn variation(&self) -> Option<Variation> {
        self.catalog.choices.rival.map(|rival| rival.variation)
    }

    pub fn traits(&self) -> &'static Traits {
        self.dialect().traits()
    }

    /// Whether these terms are an answer's, which have bounds. Those of the stream, and bounds themselves, have none.
    pub fn is_answer(&self) -> bool {
        self.bounds.is_some()
    }

    /// The start of the SQL in hand, as much as any message shows. All of it in every step would take quadratic memory.
    pub fn excerpt(&self) -> String {
        self.source.chars().take(256).collect()
    }

    /// A part of the SQL in hand, for a message. In an answer a part has names of flowseal's own, so the whole stands
    /// for it.
    pub fn as_written(&self, part: &impl ToString) -> String {
        if self.is_answer() { self.source.clone() } else { part.to_string() }
    }

    /// Notes that the SQL in hand may mean something else to the server. Each rule is noted once.
    pub fn caution(&mut self, rule: &str) {
        if !self.cautions.iter().any(|known| known.ends_with(rule)) {
            self.cautions.push(format!("engines differ on {}: here {rule}", quoted(&self.source)));
        }
    }

    /// Notes a meaning that was assumed only because the query has no dialect.
    pub fn caution_without_dialect(&mut self, rule: &str) {
        if !self.traits().is_engine {
            self.caution(&format!("{rule}; --dialect chooses an engine's meaning"));
        }
    }

    /// Adds a step as it is, unless one has this identity already.
    pub fn add(&mut self, step: Step, identity: String, reach: f64) -> Term {
        let kind = step.kind;
        let index = *self.known.entry(identity.clone()).or_insert_with(|| {
            self.steps.push(step);
            self.steps.len() - 1
        });
        Term::new(Operand::Slot(Slot::Computed(index)), kind, identity, reach)
    }

    /// Applies an operation to up to three operands, which have the types that it needs. The result is of type `kind`.
    pub fn step(&mut self, operation: Operation, kind: ColumnType, operands: &[&Term]) -> Result<Term> {
        let prepared = operands.iter().map(|term| self.operand_for(&operation, term)).collect::<Result<Vec<_>>>()?;
        let operands = Vec::from_iter(&prepared);
        let operand = |at: usize| operands.get(at).map_or(Operand::NULL, |term| term.operand.clone());
        let step =
            Step { operation: operation.clone(), operands: [0, 1, 2].map(operand), kind, source: self.excerpt() };
        let may_have_fraction = kind == ColumnType::Integer && operands.iter().any(|term| term.may_have_fraction);

        if let Some(value) = step.fold() {
            if !value.failures.is_empty() {
                let shown = operands[0].cell().map(|cell| render(cell, operands[0].kind)).unwrap_or_default();
                return Err(Error::query(format!("{shown} gives no {kind} in {}", quoted(&self.source))));
            }
            return Ok(Term::constant(value.cell(0).into_owned(), kind).with_fraction(may_have_fraction));
        }

        let identities = Vec::from_iter(operands.iter().map(|term| &term.identity[..]));
        let identity = identity::of_step(&operation, kind, &identities);
        let reach = reach_of(&step, &operands);
        let term = self.add(step, identity, reach).with_fraction(may_have_fraction);
        self.carry_unsettled(&operation, &operands, &term)?;
        self.carry_bounds(&operation, &operands, &term)?;
        Ok(term)
    }

    /// Where the term's column is found. A constant is spread over a new one.
    pub fn slot(&mut self, term: &Term) -> Slot {
        if let Operand::Slot(slot) = term.operand {
            return slot;
        }
        let operands = [term.operand.clone(), Operand::NULL, Operand::NULL];
        self.steps.push(Step { operation: Operation::Copy, operands, kind: term.kind, source: self.excerpt() });
        Slot::Computed(self.steps.len() - 1)
    }

    /// A step whose result is a condition.
    pub fn logic(&mut self, operation: Operation, operands: &[&Term]) -> Result<Term> {
        self.step(operation, ColumnType::Boolean, operands)
    }

    pub fn negate_if(&mut self, is_negated: bool, term: Term) -> Result<Term> {
        if is_negated { self.logic(Operation::Not, &[&term]) } else { Ok(term) }
    }
}
