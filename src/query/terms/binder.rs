//! Typed terms, the columns that they read, and the steps that compute them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use sqlparser::ast::Expr;

use super::catalog::Catalog;
use super::identity;
use crate::column::{
    Cell, ColumnType, Field, NANOS_PER_DAY, NumberKind, Offer, Quirk, Reading, Request, Rule, Slot, TextKind, Typing,
    code_of, float_of, parse_cell, render,
};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{Operation, Shared};
use crate::query::eval::plan::{Operand, Step};
use crate::query::eval::trusted::{TableColumn, Trusted};
use crate::query::syntax::nodes::{column_name, qualifier};

/// A bound expression.
#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub operand: Operand,
    pub kind: ColumnType,
    /// Equal for two terms that mean the same.
    pub identity: String,
    /// About its largest magnitude; 0 if that is unknown.
    pub reach: f64,
    /// Whether engines have it as a decimal or a float though it is whole, as `1.0` is. `/` then keeps the fraction.
    pub may_have_fraction: bool,
    pub text_kind: TextKind,
    /// The columns whose values it hands on as they are, if their types are guesses.
    pub guessed: BTreeMap<String, ColumnType>,
}

impl Term {
    pub fn new(operand: Operand, kind: ColumnType, identity: String, reach: f64) -> Self {
        Self {
            operand,
            kind,
            identity,
            reach,
            may_have_fraction: false,
            text_kind: TextKind::Plain,
            guessed: BTreeMap::new(),
        }
    }

    pub fn constant(cell: Cell<'static>, kind: ColumnType) -> Self {
        let reach = match (&cell, kind.scale()) {
            (&Cell::Number(code), _) if kind.is_float() => float_of(code as i64).abs(),
            (&Cell::Number(units), Some(scale)) => units.unsigned_abs() as f64 / 10_f64.powi(scale.into()),
            _ => 0.0,
        };
        let identity = identity::of_constant(&cell);
        Self::new(Operand::Constant(cell), kind, identity, reach)
    }

    pub fn integer(number: i128) -> Self {
        Self::constant(Cell::Number(number), ColumnType::Integer)
    }

    pub fn truth(holds: bool) -> Self {
        Self::constant(Cell::Number(holds.into()), ColumnType::Boolean)
    }

    pub fn float(value: f64) -> Self {
        Self::constant(Cell::Number(code_of(value).into()), ColumnType::Double)
    }

    pub fn string(text: &str) -> Self {
        Self::constant(Cell::Text(text.as_bytes().to_vec().into()), ColumnType::Text)
    }

    pub fn null() -> Self {
        Self::constant(Cell::Null, ColumnType::Integer)
    }

    pub fn cell(&self) -> Option<&Cell<'static>> {
        if let Operand::Constant(cell) = &self.operand { Some(cell) } else { None }
    }

    pub fn text(&self) -> Option<&str> {
        if let Some(Cell::Text(text)) = self.cell() { str::from_utf8(text).ok() } else { None }
    }

    /// A quoted string or NULL, which takes the type of what it meets.
    fn is_untyped(&self) -> bool {
        matches!(self.cell(), Some(Cell::Null | Cell::Text(_)))
    }

    pub fn with_fraction(self, may_have_fraction: bool) -> Self {
        Self { may_have_fraction, ..self }
    }

    pub fn retyped(self, kind: ColumnType) -> Self {
        Self { kind, ..self }
    }

    /// With no meaning but that of its type.
    pub fn plain(self) -> Self {
        Self { text_kind: TextKind::Plain, guessed: BTreeMap::new(), ..self }
    }

    /// The type that is wanted of what it meets.
    pub fn hint(&self) -> ColumnType {
        if self.text_kind == TextKind::Addresses { ColumnType::Text } else { self.kind }
    }
}

/// A trusted table in one place of a query.
pub(crate) struct Joined<'a> {
    pub table: &'a dyn Trusted,
    /// With a dot, it begins the qualified name of each column.
    pub alias: String,
    pub matches: usize,
    pub read: BTreeMap<String, Arc<TableColumn>>,
}

/// Compiles the expressions of one query.
pub(crate) struct Binder<'a, 'b> {
    pub catalog: &'b mut Catalog<'a>,
    pub steps: Vec<Step>,
    known: HashMap<String, usize>,
    /// The SQL being bound, for the messages of its steps.
    pub source: String,
    pub cautions: Vec<String>,
    /// How many times a part of an expression has been bound.
    pub parts: usize,
    /// The regular expressions that take much memory.
    pub large_patterns: Vec<String>,
    /// The parts of each name by which a column may be qualified.
    pub tables: Vec<Vec<String>>,
    pub joined: Vec<Joined<'a>>,
    /// The columns with guessed types whose values the query tells apart, and those that it computes with.
    pub told_apart: BTreeMap<String, ColumnType>,
    pub computed_with: BTreeSet<String>,
    /// Whether floats whose first values are whole are taken for integers.
    pub guesses_whole: bool,
    /// In an answer, the least and the greatest value that an engine may have, for each term where those differ.
    pub bounds: Option<HashMap<String, [Term; 2]>>,
    /// For each term whose bounds may not hold, what is true in the rows where they do not.
    pub unsettled: HashMap<String, Term>,
    /// Whether anything puts text in order.
    pub orders_text: bool,
    /// While sealing under no known collation, this is raised once two texts meet that one may order otherwise.
    pub collation_doubt: Option<Arc<AtomicBool>>,
    /// In an answer, the columns of whole numbers that PostgreSQL has as `numeric`.
    pub numeric_columns: Vec<String>,
    /// Whether an answer divides whole numbers, or computes something that a decimal would cut short.
    pub divides_whole_numbers: bool,
    pub may_cut_decimals: bool,
}

impl<'a, 'b> Binder<'a, 'b> {
    pub fn new(catalog: &'b mut Catalog<'a>) -> Self {
        Self {
            catalog,
            steps: Vec::new(),
            known: HashMap::new(),
            source: String::new(),
            cautions: Vec::new(),
            parts: 0,
            large_patterns: Vec::new(),
            tables: Vec::new(),
            joined: Vec::new(),
            told_apart: BTreeMap::new(),
            computed_with: BTreeSet::new(),
            guesses_whole: true,
            bounds: None,
            unsettled: HashMap::new(),
            orders_text: false,
            collation_doubt: None,
            numeric_columns: Vec::new(),
            divides_whole_numbers: false,
            may_cut_decimals: false,
        }
    }

    /// More of the SQL than a message shows. All of it in every step would take the square of its length.
    fn excerpt(&self) -> String {
        self.source.chars().take(256).collect()
    }

    /// Notes that the SQL in hand may mean something else to the server.
    pub fn caution(&mut self, rule: &str) {
        if !self.cautions.iter().any(|known| known.ends_with(rule)) {
            self.cautions.push(format!("engines differ on {}: here {rule}", quoted(&self.source)));
        }
    }

    /// The same, unless a dialect has settled it.
    pub fn caution_without_dialect(&mut self, rule: &str) {
        if self.dialect() == Dialect::Neutral {
            self.caution(&format!("{rule}; --dialect chooses an engine's meaning"));
        }
    }

    pub fn dialect(&self) -> Dialect {
        self.catalog.choices.dialect
    }

    pub fn read(&mut self, field: &Field, kind: ColumnType, reading: Reading) -> Result<Term> {
        self.read_under(field, kind, reading, None)
    }

    /// The reader holds the column's spellings to `rule`.
    pub fn read_under(
        &mut self,
        field: &Field,
        kind: ColumnType,
        reading: Reading,
        rule: Option<Rule>,
    ) -> Result<Term> {
        if self.catalog.joined.contains_key(&field.name) {
            return self.look_up(field, kind, reading, rule);
        }
        let request = self.catalog.request(field, kind, reading, rule);
        let name = if self.catalog.needs_case(field) { field.name.clone() } else { field.name.to_lowercase() };
        let term = Term::new(Operand::Slot(Slot::Input(request)), kind, identity::of_column(&name, kind), field.reach);
        let keeps_fraction = matches!(self.dialect(), Dialect::Postgres | Dialect::Spark)
            && field.number_kind == Some(NumberKind::Decimal);
        Ok(term.with_fraction(keeps_fraction || self.numeric_columns.contains(&field.name)))
    }

    fn look_up(&mut self, field: &Field, kind: ColumnType, reading: Reading, rule: Option<Rule>) -> Result<Term> {
        let (alias, name) = field.name.split_once('.').unwrap_or_default();
        let unknown = || Error::query(format!("no table has the column {}", quoted(&field.name)));
        let joined = self.joined.iter_mut().find(|joined| joined.alias == alias).ok_or_else(unknown)?;
        let guess = rule.map(|rule| field.guess(rule));
        let column = joined.table.column(&Request { guess, ..Request::new(vec![name.into()], kind, reading) })?;
        joined.read.insert(identity::of_column(&name.to_lowercase(), kind), column.clone());
        let operands = [
            Operand::Slot(Slot::Computed(joined.matches)),
            Operand::Constant(Cell::Null),
            Operand::Constant(Cell::Null),
        ];
        let step = Step { operation: Operation::Lookup(Shared(column)), operands, kind, source: self.excerpt() };
        Ok(self.add(step, format!("joined {}", identity::of_column(&field.name.to_lowercase(), kind)), field.reach))
    }

    pub fn add(&mut self, step: Step, identity: String, reach: f64) -> Term {
        let kind = step.kind;
        let index = *self.known.entry(identity.clone()).or_insert_with(|| {
            self.steps.push(step);
            self.steps.len() - 1
        });
        Term::new(Operand::Slot(Slot::Computed(index)), kind, identity, reach)
    }

    /// The column that an expression names, if that is all it does. What qualifies it is the table, or a structure.
    pub fn column_of(&self, expression: &Expr) -> Option<String> {
        let parts = match expression {
            Expr::Nested(inner) => return self.column_of(inner),
            Expr::CompoundIdentifier(parts) => Vec::from_iter(parts.iter().map(|part| &part.value[..])),
            _ => return column_name(expression).map(String::from),
        };

        let (whole, inside) = (parts.join("."), qualifier(&self.tables, &parts).map(|count| parts[count..].join(".")));
        Some(inside.filter(|inside| self.catalog.has(inside) || !self.catalog.has(&whole)).unwrap_or(whole))
    }

    /// `hint` is the type that is wanted. It decides for a column whose sample leaves that open.
    pub fn column(&mut self, name: &str, hint: ColumnType) -> Result<Term> {
        let field = &self.catalog.field(name)?;
        let is_like_hint = |kind: ColumnType| {
            kind.stored_like(hint)
                || kind.scale().and(hint.scale()).is_some()
                || (kind, hint) == (ColumnType::Date, ColumnType::Timestamp)
        };
        match (&field.quirk, &field.offer) {
            (&Some(Quirk::Also(kind)), _) if is_like_hint(kind) => return self.read(field, kind, Reading::Exact),
            (Some(Quirk::Binary { is_whole: true, .. }), _)
                if self.guesses_whole && !hint.is_float() && self.catalog.choices.float_bits.is_none() =>
            {
                return self.read(field, ColumnType::Integer, Reading::Exact);
            }
            (&Some(Quirk::Binary { kind, .. }), _) if self.catalog.choices.takes_floats => {
                return self.read(field, kind, Reading::Exact);
            }
            (_, Offer::Float) if self.catalog.choices.takes_floats => {
                return self.read_as_offered(field, ColumnType::Double, hint);
            }
            _ => {}
        }
        if let Some(Quirk::Merged(one, other)) = field.quirk.as_ref().filter(|_| hint == ColumnType::Text) {
            self.caution(&format!(
                "{} and {} are one value; a CAST to TEXT keeps them apart",
                quoted(one),
                quoted(other)
            ));
        }
        match &field.offer {
            &Offer::Fixed(kind) | &Offer::Convertible(kind) => self.read_as_offered(field, kind, hint),
            Offer::Unknown => self.read(field, hint, Reading::Exact),
            Offer::Float => Err(Error::query(format!(
                "the column {} holds floats, and an exact number is needed here; write CAST({name} AS DECIMAL(18, 2)) \
                 with the digits that you need",
                quoted(name)
            ))),
            Offer::Unsupported(_) if field.quirk == Some(Quirk::Parent) => Err(Error::query(format!(
                "the column {} is nested; name one of its members, as in {name}.member",
                quoted(name)
            ))),
            Offer::Unsupported(kind) => Err(Error::query(format!(
                "the column {} is {kind}, which cannot be sealed; export it as text",
                quoted(name)
            ))),
        }
    }

    /// The column as the type that was declared or guessed for it, with what that type leaves unsaid.
    fn read_as_offered(&mut self, field: &Field, kind: ColumnType, hint: ColumnType) -> Result<Term> {
        let text_kind = match field.compares_as(self.dialect() == Dialect::DuckDb) {
            TextKind::Addresses if hint.is_address() => TextKind::Plain,
            text_kind => text_kind,
        };
        let is_guessed = field.is_guessed() && kind != ColumnType::Text;
        let rule = if field.typing == Typing::DeclaredText && kind.is_address() && !hint.is_address() {
            Some(Rule::Canonical)
        } else if is_guessed && hint == ColumnType::Text && !kind.is_float() {
            Some(Rule::Value)
        } else {
            None
        };
        let mut term = Term { text_kind, ..self.read_under(field, kind, Reading::Exact, rule)? };
        if is_guessed {
            term.guessed.insert(field.name.clone(), kind);
        }
        Ok(term)
    }

    pub fn step(&mut self, operation: Operation, kind: ColumnType, operands: &[&Term]) -> Result<Term> {
        let operands = operands.iter().map(|term| self.operand_for(&operation, term)).collect::<Result<Vec<_>>>()?;
        let operands = &Vec::from_iter(&operands)[..];
        let operand = |at: usize| operands.get(at).map_or(Operand::Constant(Cell::Null), |term| term.operand.clone());
        let step = Step { operation, operands: [0, 1, 2].map(operand), kind, source: self.excerpt() };
        let may_have_fraction = kind == ColumnType::Integer && operands.iter().any(|term| term.may_have_fraction);
        if let Some(value) = step.fold() {
            let shown = operands[0].cell().map(|cell| render(cell, operands[0].kind)).unwrap_or_default();
            let refusal = || Error::query(format!("{shown} gives no {kind} in {}", quoted(&self.source)));
            return if value.failures.is_empty() {
                Ok(Term::constant(value.cell(0).into_owned(), kind).with_fraction(may_have_fraction))
            } else {
                Err(refusal())
            };
        }
        let inner: Vec<_> = operands.iter().map(|term| &term.identity[..]).collect();
        let identity = identity::of_step(&step.operation, kind, &inner);
        let reach = |at: usize| operands.get(at).map_or(0.0, |term| term.reach);
        let reach = match &step.operation {
            _ if kind == ColumnType::Boolean => 1.0,
            Operation::Add | Operation::Subtract => reach(0) + reach(1),
            Operation::Multiply => reach(0) * reach(1),
            Operation::ShiftLeft => reach(0) * reach(1).min(127.0).exp2(),
            Operation::Remainder | Operation::BitAnd => reach(0).min(reach(1)),
            Operation::Choose => reach(1).max(reach(2)),
            _ if operands[0].kind.scale().is_some() || operands[0].kind.is_float() => reach(0),
            _ => 0.0,
        };
        let (operation, term) =
            (step.operation.clone(), self.add(step, identity, reach).with_fraction(may_have_fraction));
        self.carry_unsettled(&operation, operands, &term)?;
        self.carry_bounds(&operation, operands, &term).map(|()| term)
    }

    /// Where the term's column is found; a constant is spread over one.
    pub fn slot(&mut self, term: &Term) -> Slot {
        if let Operand::Slot(slot) = term.operand {
            return slot;
        }
        let operands = [term.operand.clone(), Operand::Constant(Cell::Null), Operand::Constant(Cell::Null)];
        self.steps.push(Step { operation: Operation::Copy, operands, kind: term.kind, source: self.excerpt() });
        Slot::Computed(self.steps.len() - 1)
    }

    pub fn mismatch(&self, found: ColumnType, wanted: impl std::fmt::Display) -> Error {
        Error::query(format!("{} has {found} where it needs {wanted}; add a CAST", quoted(&self.source)))
    }

    /// The conversions that lose nothing, and so need no `CAST`.
    pub fn coerce(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        match (term.cell(), term.kind.scale(), kind.scale()) {
            (Some(Cell::Null), ..) => Ok(term.retyped(kind)),
            (Some(Cell::Text(text)), ..) => match parse_cell(text, kind, Reading::Exact) {
                Ok(cell) => Ok(Term::constant(cell.into_owned(), kind)),
                Err(_) => {
                    Err(Error::query(format!("{} is not a valid {kind}, in {}", quoted(text), quoted(&self.source))))
                }
            },
            _ if kind.is_float() && term.kind != kind && (term.kind.is_float() || term.kind.scale().is_some()) => {
                self.as_float(term, kind)
            }
            _ if term.kind.stored_like(kind) => Ok(term.retyped(kind)),
            _ if kind == ColumnType::Text && term.text_kind == TextKind::Addresses => self.spelt_out(term),
            (_, Some(from), Some(to)) if from < to => self.step(Operation::Rescale(from, to), kind, &[&term]),
            _ if (term.kind, kind) == (ColumnType::Date, ColumnType::Timestamp) => {
                self.step(Operation::Multiply, kind, &[&term, &Term::integer(NANOS_PER_DAY)])
            }
            _ => Err(self.mismatch(term.kind, kind)),
        }
    }

    /// Brings two terms to one type.
    pub fn unify(&mut self, a: Term, b: Term) -> Result<(Term, Term)> {
        let a = self.spelt_out_beside(a, &b)?;
        let b = self.spelt_out_beside(b, &a)?;
        let takes_b = match (a.kind.scale(), b.kind.scale()) {
            _ if b.cell() == Some(&Cell::Null) => false,
            _ if a.is_untyped() || b.is_untyped() => a.is_untyped(),
            _ if a.kind.is_float() || b.kind.is_float() => {
                let kind = self.common_float(&a, &b);
                return Ok((self.coerce(a, kind)?, self.coerce(b, kind)?));
            }
            (Some(a), Some(b)) => a < b,
            _ => a.kind == ColumnType::Date,
        };
        let kind = if takes_b { b.kind } else { a.kind };
        Ok((self.coerce(a, kind)?, self.coerce(b, kind)?))
    }

    /// The term as a number, and its scale, which is 0 for a float. True counts as 1.
    pub fn numeric(&mut self, term: Term) -> Result<(Term, u8)> {
        self.note_arithmetic(&term);
        match term.kind.scale().or((term.kind == ColumnType::Boolean).then_some(0)) {
            Some(scale) => Ok((term.retyped(ColumnType::with_scale(scale)), scale)),
            None if term.kind.is_float() => Ok((term, 0)),
            None => Err(self.mismatch(term.kind, "a number")),
        }
    }

    pub fn compare(&mut self, outcomes: [bool; 3], a: Term, b: Term) -> Result<Term> {
        self.note_comparison(&a, &b);
        let is_ordering = outcomes[0] != outcomes[2];
        let (a, b) = if is_ordering { self.orderable_pair(a, b)? } else { (a, b) };
        let (a, b) = self.unify(a, b)?;
        if a.kind == ColumnType::Text && is_ordering {
            return self.order_texts(outcomes, a, b);
        }
        self.step(Operation::Compare(outcomes), ColumnType::Boolean, &[&a, &b])
    }

    pub fn logic(&mut self, operation: Operation, operands: &[&Term]) -> Result<Term> {
        self.step(operation, ColumnType::Boolean, operands)
    }

    pub fn negate_if(&mut self, negated: bool, term: Term) -> Result<Term> {
        if negated { self.logic(Operation::Not, &[&term]) } else { Ok(term) }
    }

    pub fn choose(&mut self, condition: &Term, then: Term, otherwise: Term) -> Result<Term> {
        let mut guessed = then.guessed.clone();
        guessed.extend(otherwise.guessed.clone());
        let (then, otherwise) = self.unify(then, otherwise)?;
        let chosen = self.step(Operation::Choose, then.kind, &[condition, &then, &otherwise])?;
        Ok(Term { text_kind: then.text_kind_with(&otherwise), guessed, ..chosen })
    }
}
