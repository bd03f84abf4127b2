//! Compiling one node of a derivation into a link.
//!
//! Every value gets a place among the link's columns. Where engines may round it differently, its least and greatest
//! value get places too, and the next link reads all three.

use std::collections::{HashMap, HashSet};

use sqlparser::ast::Expr;

use super::formulas::{self, damaged};
use super::interpretation::{FloatRounding, Interpretation, NullRank, Openings};
use super::link::{Folding, Grouping, GroupingSet, Listing, Outlet, Place};
use crate::column::{Cell, Collation, ColumnType, Slot, SqlType, TextKind, Width};
use crate::error::Result;
use crate::query::eval::operation::{NOT_EQUAL, Operation};
use crate::query::eval::plan::Operand;
use crate::query::shape::derivation::{
    Aggregation, AnswerColumn, Direction, Extension, Fold, Folded, Node, Projection, Sorted,
};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::nodes::contains;
use crate::query::syntax::parsing::parse_expression;
use crate::query::terms::{Binder, Term, identity};

/// The share of their magnitudes by which a server's sum of single rows' doubles may be off, and that of their singles.
const DOUBLES_LOSE: f64 = 1.0 / (1_u64 << 36) as f64;
const SINGLES_LOSE: f64 = 1.0 / (1 << 14) as f64;

/// The digits after the point that MariaDB keeps of a `percent_rank` or a `cume_dist`.
const SCALE_OF_RELATIVE_RANKS: u8 = 10;

/// The columns that one link hands to the next.
pub(super) type Relation = Vec<(Input, Place)>;

/// What a node makes of its rows.
pub(super) struct Linked {
    pub outlet: Outlet,
    pub output: Relation,
}

/// A filter that lets through every row that an engine may.
pub(super) struct Filter {
    pub condition: Term,
    /// The columns of `Link::doubt`.
    pub doubt: Option<[usize; 2]>,
}

pub(super) struct Linker<'l, 'a, 'b> {
    pub binder: &'l mut Binder<'a, 'b>,
    pub input: &'l Relation,
    /// The places of the input's columns, by the identities of the terms that read them.
    inputs: HashMap<String, Place>,
    totals: HashSet<Input>,
    interpretation: Interpretation,
    openings: &'l mut Openings,
    pub columns: Vec<Term>,
    /// The position of each of those columns, by its identity and type.
    positions: HashMap<(String, ColumnType), usize>,
    /// Whether the outlet hands on which of its values are unsettled.
    pub hands_on_flags: bool,
    /// Conditions that hold in a row if an engine may join, group or order it otherwise.
    doubts: Vec<Term>,
}

impl AnswerColumn {
    /// The item as the query has it. Only an alias goes before that among its names.
    pub(crate) fn sql(&self) -> &str {
        let sql = self.names.iter().take(2).max_by_key(|name| (name.contains(['(', ' ']), name.len()));
        sql.map_or("", String::as_str)
    }
}

/// Whether a part of a formula may give a narrower type than its operands have. Arithmetic never does.
fn may_narrow(part: &Formula) -> bool {
    let Formula::Apply(Operator::Written(sql), _) = part else { return false };
    let is_case_or_cast = |node: &Expr| matches!(node, Expr::Case { .. } | Expr::Cast { .. });
    parse_expression(sql).is_ok_and(|expression| contains(&expression, is_case_or_cast))
}

/// Whether a formula gives the values of a `SUM` that the query asks for. Counts are sums too, but have one type.
pub(super) fn is_own_sum(value: &Formula) -> bool {
    use Operator::{CountsAsDistinct, IsPresent, Part, WeightIfPresent};
    !matches!(value, Formula::Apply(IsPresent | CountsAsDistinct | WeightIfPresent | Part, _))
}

/// Hands these columns on to the next link.
fn passed_on(output: Relation) -> Linked {
    let outputs = output.iter().map(|(_, place)| *place).collect();
    Linked { outlet: Outlet::Rows(Listing { outputs, order: Vec::new(), repeats: None, limit: None }), output }
}

impl<'l, 'a, 'b> Linker<'l, 'a, 'b> {
    pub fn new(
        binder: &'l mut Binder<'a, 'b>,
        input: &'l Relation,
        interpretation: Interpretation,
        openings: &'l mut Openings,
    ) -> Self {
        let traits = binder.traits();
        binder.catalog.choices.sums_stay_single = traits.sums_singles_as_singles
            && match interpretation.floats {
                FloatRounding::Coarse => traits.is_engine,
                FloatRounding::Close => false,
                FloatRounding::Singles | FloatRounding::Worst => true,
            };
        let by_identity = |(name, own): &(Input, Place)| (identity::of_column(&name.to_string(), own.kind), *own);
        Self {
            binder,
            input,
            inputs: input.iter().map(by_identity).collect(),
            totals: input.iter().filter(|(_, own)| own.is_total).map(|(name, _)| *name).collect(),
            interpretation,
            openings,
            columns: Vec::new(),
            positions: HashMap::new(),
            hands_on_flags: false,
            doubts: Vec::new(),
        }
    }

    pub fn bind(&mut self, formula: &Formula) -> Result<Term> {
        formulas::bind(self.binder, formula)
    }

    /// Allows for the digits that a server drops from the columns of a subquery or a window, if it stores them.
    pub fn allow_stored_inputs(&mut self) -> Result<()> {
        let doubles = self.input.iter().filter(|(_, place)| place.kind == ColumnType::Double);
        for (name, place) in doubles.filter(|(name, _)| matches!(name, Input::Output(_) | Input::Column(_))) {
            let shown = self.binder.digits_shown_of(place.sql_type);
            let of_rank = place.is_of_relative_rank.then_some(SCALE_OF_RELATIVE_RANKS);
            if let Some(scale) = shown.or(of_rank) {
                let column = self.bind(&(*name).into())?;
                self.binder.allow_rounding_to(&column, scale)?;
            }
        }
        Ok(())
    }

    fn reads_relative_rank(&self, formula: &Formula) -> bool {
        let mut ranks = self.input.iter().filter(|(_, place)| place.is_of_relative_rank);
        ranks.any(|(name, _)| formula.any(&|part| *part == Formula::Input(*name)))
    }

    /// The position of a column that has the term's values.
    pub fn column(&mut self, term: Term) -> usize {
        *self.positions.entry((term.identity.clone(), term.kind)).or_insert_with(|| {
            self.columns.push(term);
            self.columns.len() - 1
        })
    }

    /// The position of a column that no other term shares, so that a later stage may change it.
    pub fn own_column(&mut self, term: Term) -> usize {
        self.columns.push(term);
        self.columns.len() - 1
    }

    /// A column keeps the type that it was computed in, so one that only stands for another type is copied.
    pub fn typed_column(&mut self, mut term: Term) -> Result<usize> {
        let computed_as = match term.operand {
            Operand::Slot(Slot::Input(at)) => self.binder.catalog.requests[at].kind,
            Operand::Slot(Slot::Computed(at)) => self.binder.steps[at].kind,
            _ => term.kind,
        };
        if computed_as != term.kind {
            term = self.binder.step(Operation::Copy, term.kind, &[&term])?;
        }
        Ok(self.column(term))
    }

    pub fn place(&mut self, term: Term) -> Result<Place> {
        let flag = self.binder.unsettled.get(&term.identity).cloned();
        let input = self.inputs.get(&term.identity).copied();
        let [low, high] = self.binder.ends_of(&term);
        Ok(Place {
            kind: term.kind,
            sql_type: term.sql_type,
            is_rounded: term.kind.is_float() && input.is_none_or(|input| input.is_rounded),
            unsettled: flag.map(|flag| self.typed_column(flag)).transpose()?,
            is_null: term.cell() == Some(&Cell::Null) || input.is_some_and(|input| input.is_null),
            base_key: input.and_then(|input| input.base_key),
            is_numeric: term.may_have_fraction && self.binder.traits().has_numeric_results,
            is_total: input.is_some_and(|input| input.is_total),
            is_of_relative_rank: input.is_some_and(|input| input.is_of_relative_rank),
            is_keyed: false,
            text_kind: term.text_kind,
            value: self.typed_column(term)?,
            ends: [self.typed_column(low)?, self.typed_column(high)?],
        })
    }

    pub fn place_of(&mut self, formula: &Formula) -> Result<Place> {
        let term = self.bind(formula)?;
        self.place(term)
    }

    /// Notes that a value decides more than its own row, so that all is in doubt if it is unsettled.
    pub fn require_settled(&mut self, place: &Place) {
        self.doubts.extend(place.unsettled.map(|flag| self.columns[flag].clone()));
    }

    /// The same, and all is in doubt too if engines may round it differently.
    pub fn require_certain(&mut self, place: &Place) -> Result<()> {
        self.require_settled(place);
        if place.has_bounds() {
            let [low, high] = place.ends.map(|end| self.columns[end].clone());
            let are_apart = self.binder.without_bounds(|binder| binder.compare(NOT_EQUAL, low, high))?;
            self.doubts.push(are_apart);
        }
        Ok(())
    }

    /// The column for `Link::unsettled`, once all others are there.
    pub fn unsettled(&mut self, condition: Option<&Term>) -> Result<Option<usize>> {
        let columns = if self.hands_on_flags { &[] } else { &self.columns[..] };
        let mut flags = std::mem::take(&mut self.doubts);
        flags.extend(self.binder.any_unsettled(columns.iter().chain(condition))?);
        Ok(self.binder.either(flags)?.map(|flag| self.column(flag)))
    }

    /// `here` is the condition as flowseal computes it.
    pub fn filter(&mut self, here: Term) -> Result<Filter> {
        let unsettled = self.binder.any_unsettled([&here])?;
        if unsettled.is_none() && self.binder.bounds_of(&here).is_none() {
            return Ok(Filter { condition: here, doubt: None });
        }
        let [mut is_sure, mut condition] = self.binder.ends_of(&here);
        if let Some(unsettled) = unsettled {
            let possibly = condition;
            condition = self.binder.without_bounds(|binder| binder.logic(Operation::Or, &[&possibly, &unsettled]))?;
            is_sure = self.binder.without_bounds(|binder| binder.choose(&possibly, is_sure, Term::truth(true)))?;
        }
        Ok(Filter { condition, doubt: Some([self.column(here), self.column(is_sure)]) })
    }

    /// A value as the server orders it, but for text, which still needs its sort key.
    fn sortable(&mut self, term: Term) -> Result<Term> {
        let mut term = term.plain();
        self.openings.orders_addresses |= term.kind.is_address();
        if term.kind.is_address() && self.interpretation.sorts_addresses_as_text {
            term = self.binder.convert(term, ColumnType::Text)?;
        }
        self.binder.orders_text |= term.kind == ColumnType::Text;
        Ok(term)
    }

    /// Gives a float the bounds that allow for a server's rounding as it adds.
    fn before_adding(&mut self, number: Term) -> Result<Term> {
        let adds_singles = number.kind == ColumnType::Single && self.binder.traits().sums_singles_as_singles;
        let share = if adds_singles { SINGLES_LOSE } else { DOUBLES_LOSE };
        let sql_type = if adds_singles { SqlType::Float { is_single: true } } else { number.sql_type };
        let number = self.binder.as_float(number, ColumnType::Double)?;
        let added = self.binder.step(Operation::Copy, ColumnType::Double, &[&number])?;
        self.binder.loosen(&added, &Term::float(share), &Term::float(0.0))?;
        Ok(added.of_type(sql_type))
    }

    /// The values that a fold is given.
    fn folded(&mut self, fold: Fold, value: &Formula, is_own_sum: bool) -> Result<Place> {
        let term = self.bind(value)?;
        match fold {
            Fold::Sum | Fold::SumDistinct => {
                let (mut number, _) = self.binder.numeric(term)?;
                if is_own_sum && number.kind.is_float() {
                    number = self.binder.as_maybe_stored(number)?;
                    number = self.before_adding(number)?;
                }
                self.place(number)
            }
            Fold::Choice { .. } => self.place(term),
            Fold::CountDistinct | Fold::Mode(_) => {
                self.binder.doubt_of_distinct(&term, &term)?;
                let place = self.place(term)?;
                self.require_certain(&place)?;
                Ok(place)
            }
            Fold::Least | Fold::Greatest | Fold::Quantile(..) => {
                let term = self.binder.orderable(term)?;
                let text_kind = term.text_kind;
                let term = self.sortable(term)?;
                self.binder.doubt_unordered(&term, &term)?;
                if term.kind != ColumnType::Text || self.interpretation.collation == Collation::BYTES {
                    return Ok(Place { text_kind, ..self.place(term)? });
                }
                let keyed = self.binder.keyed(term)?;
                Ok(Place { is_keyed: true, text_kind, ..self.place(keyed)? })
            }
        }
    }

    /// Whether PostgreSQL has a `SUM` that the query takes of these values as `numeric`.
    fn sum_is_numeric(&mut self, values: &Place) -> bool {
        if values.kind != ColumnType::Integer || !self.binder.traits().has_numeric_results {
            return false;
        }
        values.is_numeric
            || values.is_total
            || self.openings.open_sum("a SUM over other groups' values", self.interpretation)
    }

    pub fn groups(&mut self, node: &Aggregation) -> Result<Linked> {
        if node.sets.iter().flatten().any(|&key| key >= node.keys.len()) || node.sums.is_empty() {
            return Err(damaged());
        }
        let keys = node.keys.iter().map(|key| self.place_of(key)).collect::<Result<Vec<_>>>()?;
        let comes_in_runs = |set: &[usize]| {
            let base_keys = HashSet::<usize>::from_iter(set.iter().filter_map(|&key| keys[key].base_key));
            (0..set.len()).all(|base| base_keys.contains(&base))
        };
        let mut grouping = Grouping {
            keys: keys.iter().map(|key| key.value).collect(),
            sets: node
                .sets
                .iter()
                .map(|set| GroupingSet { keys: set.clone(), comes_in_runs: comes_in_runs(set) })
                .collect(),
            folds: Vec::new(),
            kinds: keys.iter().map(|key| key.kind).collect(),
            totals_nothing: keys.is_empty() || self.binder.catalog.choices.totals_no_rows,
        };

        let mut output = Relation::new();
        let mut add = |folding: Folding, kind: ColumnType| {
            grouping.folds.push(folding);
            grouping.kinds.push(kind);
            grouping.kinds.len() - 1
        };
        for (at, value) in node.sums.iter().enumerate() {
            // Sums of the base's sums keep their types.
            let is_own_sum = node.input != Node::Scan && Input::Sum(at) != Input::ROWS && is_own_sum(value);
            output.push((Input::Sum(at), self.fold(Fold::Sum, value, None, is_own_sum, &mut add)?));
        }
        for (at, Folded { fold, value, by }) in node.folds.iter().enumerate() {
            self.openings.may_break_ties |= matches!(fold, Fold::Choice { .. } | Fold::Mode(_));
            let by = by.as_ref().map(|by| self.chosen_by(by)).transpose()?;
            output.push((Input::Fold(at), self.fold(*fold, value, by, *fold == Fold::SumDistinct, &mut add)?));
        }
        for (at, key) in keys.iter().enumerate() {
            self.require_certain(key)?;
            let mut ends = [at; 2];
            if key.has_bounds() {
                let [low, high] = key.ends;
                ends[0] = add(Folding { fold: Fold::Least, column: low, by: None }, key.kind);
                ends[1] = add(Folding { fold: Fold::Greatest, column: high, by: None }, key.kind);
            }
            output.push((Input::Key(at), Place { value: at, ends, unsettled: None, base_key: None, ..*key }));
        }
        output.push((Input::Set, Place::at(grouping.kinds.len(), ColumnType::Integer)));
        grouping.kinds.push(ColumnType::Integer);
        Ok(Linked { outlet: Outlet::Groups(grouping), output })
    }

    pub fn type_of_count(&self) -> SqlType {
        SqlType::Integer(Width { bits: 64, is_signed: !self.binder.traits().widens_and_wraps })
    }

    /// The column whose order decides a choice.
    fn chosen_by(&mut self, by: &Formula) -> Result<usize> {
        let direction = Direction { is_descending: false, has_nulls_first: false };
        let (place, _) = self.sort_key(&Sorted { value: by.clone(), direction }, true)?;
        self.require_certain(&place)?;
        Ok(place.value)
    }

    /// Folds a value, and its bounds too if it has any. `is_own_sum` says that the query itself asks for this `SUM`.
    /// `add` gives the column in which a fold of this type will stand.
    pub fn fold(
        &mut self,
        fold: Fold,
        value: &Formula,
        by: Option<usize>,
        is_own_sum: bool,
        add: &mut dyn FnMut(Folding, ColumnType) -> usize,
    ) -> Result<Place> {
        let own = self.folded(fold, value, is_own_sum)?;
        self.require_settled(&own);
        let is_sum = matches!(fold, Fold::Sum | Fold::SumDistinct);
        let is_count = fold == Fold::CountDistinct;
        let is_of_relative_rank = self.reads_relative_rank(value);
        let kind = match own.kind {
            _ if is_count => ColumnType::Integer,
            ColumnType::Single if is_sum => ColumnType::Double,
            kind => kind,
        };
        let is_numeric = if is_own_sum { self.sum_is_numeric(&own) } else { own.is_numeric && !is_count };

        let sql_type = match fold {
            Fold::CountDistinct => self.type_of_count(),
            _ if is_sum && (is_own_sum || own.sql_type.is_decimal()) => self.binder.type_of_total(own.sql_type),
            _ => own.sql_type,
        };

        let mut add = |column| add(Folding { fold, column, by }, kind);
        let value = add(own.value);
        let ends = if own.has_bounds() && !is_count { own.ends.map(add) } else { [value; 2] };
        Ok(Place {
            ends,
            sql_type,
            is_rounded: kind.is_float() && (own.is_rounded || is_sum),
            is_numeric,
            is_total: is_sum || is_count || own.is_total,
            is_of_relative_rank,
            is_keyed: own.is_keyed,
            text_kind: if is_count { TextKind::Plain } else { own.text_kind },
            ..Place::at(value, kind)
        })
    }

    fn output(&mut self, formula: &Formula, is_answer: bool) -> Result<Place> {
        let is_total = |part: &Formula| matches!(part, Formula::Input(input) if self.totals.contains(input));
        let is_total = formula.any(&is_total) && !formula.any(&may_narrow);
        let mut term = self.bind(formula)?;
        let is_of_relative_rank = self.reads_relative_rank(formula);
        if is_answer && is_of_relative_rank {
            term = self.binder.maybe_rounded(term, SCALE_OF_RELATIVE_RANKS)?;
        }
        if is_answer {
            term = self.binder.as_written_out(term)?;
        }
        Ok(Place { is_total, is_of_relative_rank, ..self.place(term)? })
    }

    /// One key of `ORDER BY`. The server's way of sorting matters only beside a limit, or if the order is checked.
    pub fn sort_key(&mut self, sorted: &Sorted, has_limit: bool) -> Result<(Place, Direction)> {
        let mut term = self.bind(&sorted.value)?;
        if has_limit {
            term = self.binder.orderable(term)?;
        }
        if has_limit || self.interpretation.checks_order {
            term = self.sortable(term)?;
        }
        if term.kind == ColumnType::Text {
            term = self.binder.sort_key(term.plain())?;
        }

        let mut direction = sorted.direction;
        if let Some(rank) = self.interpretation.null_rank {
            direction.has_nulls_first = direction.is_descending == (rank == NullRank::Greatest);
        }
        // Where NaN has no order, it stands next to NULL.
        if direction.is_descending != direction.has_nulls_first {
            term = self.binder.if_unordered(term.clone(), Term::float(f64::NEG_INFINITY), term)?;
        }
        Ok((self.place(term)?, direction))
    }

    /// Hands every column on, with keyed texts turned back into their own.
    pub fn without_sort_keys(&mut self) -> Result<Linked> {
        let mut output = Relation::new();
        for &(input, own) in self.input {
            let mut term = self.bind(&input.into())?;
            if own.is_keyed {
                term = Term { text_kind: own.text_kind, ..self.binder.unkeyed(term.plain())? };
            }
            output.push((input, self.place(term)?));
        }
        self.hands_on_flags = true;
        Ok(passed_on(output))
    }

    /// The places of these of the input's numbered columns.
    pub fn kept(&mut self, numbers: &[usize]) -> Result<Relation> {
        self.hands_on_flags = true;
        numbers.iter().map(|&number| Ok((Input::Column(number), self.place_of(&Formula::column(number))?))).collect()
    }

    pub fn extended(&mut self, node: &Extension) -> Result<Linked> {
        let mut output = self.kept(&node.keeps)?;
        for (number, formula) in &node.columns {
            output.push((Input::Column(*number), self.output(formula, false)?));
        }
        Ok(passed_on(output))
    }

    /// Only the answer has `columns`. The order of a subquery matters only if it has a limit.
    pub fn rows(&mut self, node: &Projection, columns: Option<&[AnswerColumn]>) -> Result<Linked> {
        let is_answer = columns.is_some();
        let general_source = self.binder.source.clone();
        let mut outputs = Vec::new();
        for (at, formula) in node.outputs.iter().enumerate() {
            if let Some(column) = columns.and_then(|columns| columns.get(at)) {
                self.binder.source = column.sql().into();
            }
            outputs.push(self.output(formula, is_answer)?);
        }
        self.binder.source = general_source;
        let has_limit = node.limit.is_some();
        self.hands_on_flags = !is_answer && !has_limit;
        let mut order = Vec::new();
        if is_answer || has_limit {
            for sorted in &node.order {
                order.push(self.sort_key(sorted, has_limit)?);
            }
        }
        let mut repeats = None;
        if let Some(formula) = &node.repeats {
            let times = self.bind(formula)?;
            repeats = Some(self.column(times));
        }

        let mut output = Relation::new();
        for (at, &place) in outputs.iter().enumerate() {
            // A limit hands its rows on in another order than the witness's.
            let base_key = if has_limit { None } else { place.base_key };
            output.push((Input::Output(at), Place { base_key, ..place }));
        }
        Ok(Linked { outlet: Outlet::Rows(Listing { outputs, order, repeats, limit: node.limit }), output })
    }
}
