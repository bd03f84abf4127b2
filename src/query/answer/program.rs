//! A derivation, compiled for the types of its base.

use std::collections::{HashMap, HashSet};

use super::interpretation::{FloatRounding, Interpretation, NullRank, Openings};
use crate::column::{Collation, ColumnType, Field, Offer, Reading, Slot, TextKind};
use crate::error::{Error, ErrorKind, Result};
use crate::query::eval::operation::Operation;
use crate::query::eval::plan::{Operand, Plan};
use crate::query::shape::base::SumType;
use crate::query::shape::base::{Function, Role, Shape};
use crate::query::shape::derivation::{Derivation, Direction, Fold, Limit, Regroup, Stage};
use crate::query::syntax::parsing::{on_deep_stack, parse_expression, words_of};
use crate::query::terms::catalog::{Catalog, Choices};
use crate::query::terms::{Binder, Term};

/// Where a value lies among the columns that a link computes.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    pub value: usize,
    /// The least and the greatest that an engine may have. Both are `value` if it is certain.
    pub ends: [usize; 2],
    pub kind: ColumnType,
    /// Whether it is a float that was computed, and so may differ in its last digits.
    pub is_rounded: bool,
    may_be_unsettled: bool,
    /// The key of the base that it is.
    base_key: Option<usize>,
    /// Whether it is a whole number that PostgreSQL has as `numeric`.
    is_numeric: bool,
    /// Whether it is a count or a sum, and so at least a `bigint`.
    is_total: bool,
    /// Whether it is text behind its sort key.
    is_keyed: bool,
    text_kind: TextKind,
}

impl Place {
    fn at(value: usize, kind: ColumnType) -> Self {
        Self {
            value,
            ends: [value; 2],
            kind,
            is_rounded: false,
            may_be_unsettled: false,
            base_key: None,
            is_numeric: false,
            is_total: false,
            is_keyed: false,
            text_kind: TextKind::Plain,
        }
    }

    pub fn is_exact(&self) -> bool {
        self.ends == [self.value; 2] && !self.is_rounded && !self.may_be_unsettled
    }
}

/// Gives the keys, the folds and the set's number.
pub(crate) struct Grouping {
    pub keys: Vec<usize>,
    /// The keys of each, and whether a sorted witness has each of its groups in one run.
    pub sets: Vec<(Vec<usize>, bool)>,
    /// The first is the sum of the rows' weights.
    pub folds: Vec<(Fold, usize)>,
    pub kinds: Vec<ColumnType>,
    /// Whether a set without keys has its one group even where there are no rows.
    pub totals_nothing: bool,
}

/// Gives its columns as they are.
pub(crate) struct Listing {
    pub outputs: Vec<Place>,
    pub order: Vec<(Place, Direction)>,
    pub repeats: Option<usize>,
    pub limit: Option<Limit>,
}

pub(crate) enum Outlet {
    Groups(Grouping),
    Rows(Listing),
}

/// Computes columns from those of the link before, and hands them to its outlet.
pub(crate) struct Link {
    /// Its keys are the columns.
    pub plan: Plan,
    /// The input's column for each of the plan's requests.
    pub reads: Vec<usize>,
    pub kinds: Vec<ColumnType>,
    /// Where a row passes the filter if it may: the columns that say whether it does here, and whether engines
    /// agree on that.
    pub doubt: Option<[usize; 2]>,
    /// The column that says whether an engine may have something outside a row's bounds.
    pub unsettled: Option<usize>,
    pub outlet: Outlet,
}

pub(crate) struct Program {
    pub links: Vec<Link>,
    pub interpretation: Interpretation,
    pub openings: Openings,
    pub cautions: Vec<String>,
}

type Relation = Vec<(String, Place)>;

struct Linker<'l, 'a, 'b> {
    binder: &'l mut Binder<'a, 'b>,
    input: &'l Relation,
    /// The places of the input's columns, by the identities of the terms that read them.
    inputs: HashMap<String, Place>,
    /// The names of those that are totals.
    totals: HashSet<&'l String>,
    program: &'l mut Program,
    columns: Vec<Term>,
    /// The position of each of those, by its identity and type.
    positions: HashMap<(String, ColumnType), usize>,
}

impl<'l, 'a, 'b> Linker<'l, 'a, 'b> {
    fn new(binder: &'l mut Binder<'a, 'b>, input: &'l Relation, program: &'l mut Program) -> Self {
        let inputs =
            input.iter().map(|(name, own)| (crate::query::terms::identity::of_column(name, own.kind), *own)).collect();
        let totals = input.iter().filter(|(_, own)| own.is_total).map(|(name, _)| name).collect();
        Self { binder, input, inputs, totals, program, columns: Vec::new(), positions: HashMap::new() }
    }

    fn bind(&mut self, sql: &str) -> Result<Term> {
        self.binder.bind(&parse_expression(sql)?, ColumnType::Integer)
    }

    fn column(&mut self, term: Term) -> usize {
        *self.positions.entry((term.identity.clone(), term.kind)).or_insert_with(|| {
            self.columns.push(term);
            self.columns.len() - 1
        })
    }

    fn place(&mut self, term: Term) -> Result<Place> {
        // A column keeps the type that it was computed in, so one that only stands for another type is copied.
        let typed = |binder: &mut Binder, term: Term| match term.operand {
            Operand::Slot(slot)
                if term.kind
                    != match slot {
                        Slot::Input(at) => binder.catalog.requests[at].kind,
                        Slot::Computed(at) => binder.steps[at].kind,
                    } =>
            {
                binder.step(Operation::Copy, term.kind, &[&term])
            }
            _ => Ok(term),
        };
        let own = self.inputs.get(&term.identity).copied();
        let (kind, [low, high]) = (term.kind, self.binder.ends_of(&term));
        let text_kind = term.text_kind;
        let may_be_unsettled = self.binder.unsettled.contains_key(&term.identity);
        let is_numeric = term.may_have_fraction && self.binder.traits().has_numeric_results;
        let [value, low, high] = [term, low, high].map(|term| typed(self.binder, term).map(|term| self.column(term)));
        Ok(Place {
            value: value?,
            ends: [low?, high?],
            kind,
            is_rounded: kind.is_float() && own.is_none_or(|own| own.is_rounded),
            may_be_unsettled,
            base_key: own.and_then(|own| own.base_key),
            is_numeric,
            is_total: own.is_some_and(|own| own.is_total),
            is_keyed: false,
            text_kind,
        })
    }

    /// What lets through every row that an engine may, and the columns of `Link::doubt`.
    fn filter(&mut self, here: Term) -> Result<(Term, Option<[usize; 2]>)> {
        let unsettled = self.binder.any_unsettled([&here])?;
        if unsettled.is_none() && self.binder.bounds_of(&here).is_none() {
            return Ok((here, None));
        }
        let [surely, possibly] = self.binder.ends_of(&here);
        let (condition, is_sure) = self.binder.without_bounds(|binder| match unsettled {
            Some(unsettled) => Ok::<_, Error>((
                binder.logic(Operation::Or, &[&possibly, &unsettled])?,
                binder.choose(&possibly, surely, Term::truth(true))?,
            )),
            None => Ok((possibly, surely)),
        })?;
        Ok((condition, Some([self.column(here), self.column(is_sure)])))
    }

    /// A value as the server orders it, but for text, which still needs its sort key.
    fn sortable(&mut self, term: Term) -> Result<Term> {
        let mut term = term.plain();
        self.program.openings.orders_addresses |= term.kind.is_address();
        if term.kind.is_address() && self.program.interpretation.sorts_addresses_as_text {
            term = self.binder.convert(term, ColumnType::Text)?;
        }
        self.binder.orders_text |= term.kind == ColumnType::Text;
        Ok(term)
    }

    /// The values that a fold is given.
    fn folded(&mut self, fold: Fold, sql: &str) -> Result<Place> {
        let term = match fold {
            Fold::Sum | Fold::SumDistinct => self.bind(sql).and_then(|term| self.binder.numeric(term))?.0,
            Fold::CountDistinct => self.bind(sql)?,
            _ => {
                let term = self.bind(sql)?;
                let term = self.binder.orderable(term)?;
                let term = self.sortable(term)?;
                if term.kind == ColumnType::Text && self.program.interpretation.collation != Collation::BYTES {
                    let keyed = self.binder.keyed(term)?;
                    return Ok(Place { is_keyed: true, ..self.place(keyed)? });
                }
                term
            }
        };
        self.place(term)
    }

    /// Whether PostgreSQL has a `SUM` that the query takes of these values as `numeric`.
    fn sum_is_numeric(&mut self, values: &Place) -> bool {
        if values.kind != ColumnType::Integer || !self.binder.traits().has_numeric_results {
            return false;
        }
        values.is_numeric || values.is_total || self.program.open_sum("a SUM over other groups' values")
    }

    /// `reads_base` says that the sums only add up the base's own again.
    fn groups(&mut self, regroup: &Regroup, reads_base: bool) -> Result<(Outlet, Relation)> {
        let keys = regroup
            .keys
            .iter()
            .map(|key| self.bind(key).and_then(|key| self.place(key)))
            .collect::<Result<Vec<_>>>()?;
        let mut output = Relation::new();
        for (at, key) in keys.iter().enumerate() {
            let place = Place {
                is_rounded: key.is_rounded,
                is_numeric: key.is_numeric,
                text_kind: key.text_kind,
                ..Place::at(at, key.kind)
            };
            output.push((format!("k{at}"), place));
        }
        let mut grouping = Grouping {
            keys: keys.iter().map(|key| key.value).collect(),
            sets: Vec::new(),
            folds: Vec::new(),
            kinds: keys.iter().map(|key| key.kind).collect(),
            totals_nothing: keys.is_empty() || self.binder.traits().grouping_sets_total_no_rows,
        };
        for (at, sql) in regroup.sums.iter().enumerate() {
            // Counts are sums too: of ones, or of whether a value is there.
            let is_count = at == 0 || sql.ends_with("IS NOT NULL");
            let place = self.add_fold(&mut grouping, Fold::Sum, sql, !reads_base && !is_count)?;
            output.push((format!("a{at}"), place));
        }
        for (at, (fold, sql)) in regroup.folds.iter().enumerate() {
            let place = self.add_fold(&mut grouping, *fold, sql, *fold == Fold::SumDistinct)?;
            output.push((format!("f{at}"), place));
        }
        output.push(("s".into(), Place::at(grouping.kinds.len(), ColumnType::Integer)));
        grouping.kinds.push(ColumnType::Integer);

        if regroup.sets.iter().flatten().any(|&key| key >= keys.len()) || regroup.sums.is_empty() {
            let message = "the seal's groupings do not fit its keys; seal the stream again";
            return Err(Error::new(ErrorKind::Damaged, message));
        }
        let is_clustered = |set: &[usize]| {
            let base_keys = HashSet::<usize>::from_iter(set.iter().filter_map(|&key| keys[key].base_key));
            (0..set.len()).all(|base| base_keys.contains(&base))
        };
        grouping.sets = regroup.sets.iter().map(|set| (set.clone(), is_clustered(set))).collect();
        Ok((Outlet::Groups(grouping), output))
    }

    /// Folds a value, and its bounds too if it has any. `is_own_sum` says that the query itself asks for this `SUM`.
    fn add_fold(&mut self, grouping: &mut Grouping, fold: Fold, sql: &str, is_own_sum: bool) -> Result<Place> {
        let own = self.folded(fold, sql)?;
        let is_sum = matches!(fold, Fold::Sum | Fold::SumDistinct);
        let is_count = fold == Fold::CountDistinct;
        let kind = match own.kind {
            _ if is_count => ColumnType::Integer,
            ColumnType::Single if is_sum => ColumnType::Double,
            kind => kind,
        };
        let is_numeric = if is_own_sum { self.sum_is_numeric(&own) } else { own.is_numeric && !is_count };

        let mut add = |column| {
            grouping.folds.push((fold, column));
            grouping.kinds.push(kind);
            grouping.kinds.len() - 1
        };
        let value = add(own.value);
        let ends = if own.ends == [own.value; 2] || is_count { [value; 2] } else { own.ends.map(add) };
        Ok(Place {
            ends,
            is_rounded: kind.is_float() && (own.is_rounded || is_sum),
            is_numeric,
            is_total: is_sum || is_count || own.is_total,
            is_keyed: own.is_keyed,
            ..Place::at(value, kind)
        })
    }

    fn output(&mut self, sql: &str) -> Result<Place> {
        let term = self.bind(sql)?;
        let mut place = self.place(term)?;
        // Arithmetic keeps a total's width. A condition or a cast need not.
        let words = words_of(sql);
        let has_total = words.iter().any(|word| self.totals.contains(word));
        let is_arithmetic = !words.iter().any(|word| ["case", "cast"].contains(&&word.to_lowercase()[..]));
        place.is_total = has_total && is_arithmetic && !sql.contains("::");
        Ok(place)
    }

    /// One key of `ORDER BY`. The server's way of sorting matters only beside a limit, or if the order is checked.
    fn sort_key(&mut self, sql: &str, mut direction: Direction, has_limit: bool) -> Result<(Place, Direction)> {
        let mut term = self.bind(sql)?;
        if has_limit {
            term = self.binder.orderable(term)?;
        }
        if has_limit || self.program.interpretation.checks_order {
            term = self.sortable(term)?;
        }
        if term.kind == ColumnType::Text {
            term = self.binder.sort_key(term.plain())?;
        }
        if let Some(rank) = self.program.interpretation.null_rank {
            direction.has_nulls_first = direction.is_descending == (rank == NullRank::Greatest);
        }
        // Where NaN has no order, it stands next to NULL.
        if direction.is_descending != direction.has_nulls_first {
            term = self.binder.if_unordered(term.clone(), Term::float(f64::NEG_INFINITY), term)?;
        }
        Ok((self.place(term)?, direction))
    }

    /// Hands every column on, with keyed texts turned back into their own.
    fn without_sort_keys(&mut self) -> Result<(Outlet, Relation)> {
        let mut output = Relation::new();
        for (name, own) in self.input {
            let mut term = self.bind(name)?;
            if own.is_keyed {
                term = self.binder.unkeyed(term)?;
            }
            output.push((name.clone(), self.place(term)?));
        }
        let outputs = output.iter().map(|(_, place)| *place).collect();
        Ok((Outlet::Rows(Listing { outputs, order: Vec::new(), repeats: None, limit: None }), output))
    }

    fn rows(&mut self, stage: &Stage, is_last: bool) -> Result<(Outlet, Relation)> {
        let outputs = stage.outputs.iter().map(|sql| self.output(sql)).collect::<Result<Vec<_>>>()?;
        let mut order = Vec::new();
        if is_last || stage.limit.is_some() {
            for (sql, direction) in &stage.order {
                order.push(self.sort_key(sql, *direction, stage.limit.is_some())?);
            }
        }
        let repeats = stage.repeats.as_ref().map(|sql| self.bind(sql).map(|term| self.column(term))).transpose()?;
        let output = outputs
            .iter()
            .enumerate()
            .map(|(at, &own)| {
                (format!("c{at}"), Place { base_key: own.base_key.filter(|_| stage.limit.is_none()), ..own })
            })
            .collect();
        Ok((Outlet::Rows(Listing { outputs, order, repeats, limit: stage.limit }), output))
    }
}

impl Program {
    pub fn compile(shape: &Shape, derivation: &Derivation, interpretation: Interpretation) -> Result<Self> {
        on_deep_stack(|| {
            let mut program =
                Self { links: Vec::new(), interpretation, openings: Openings::default(), cautions: Vec::new() };
            let mut relation = Relation::from_iter(derivation.inputs.iter().cloned().zip(program.base_places(shape)));
            for (at, stage) in derivation.stages.iter().enumerate() {
                if let Some(regroup) = &stage.regroup {
                    let filter = regroup.filter.as_deref();
                    relation = program.link(shape, &relation, filter, |linker| linker.groups(regroup, at == 0))?;
                }
                if relation.iter().any(|(_, place)| place.is_keyed) {
                    relation = program.link(shape, &relation, None, |linker| linker.without_sort_keys())?;
                }
                let is_last = at + 1 == derivation.stages.len();
                relation =
                    program.link(shape, &relation, stage.having.as_deref(), |linker| linker.rows(stage, is_last))?;
            }
            Ok(program)
        })
    }

    /// The columns that the first link reads. With hidden bands, each sum of floats comes as a float, and its two
    /// bounds follow the base's own columns.
    fn base_places(&mut self, shape: &Shape) -> Vec<Place> {
        let mut places =
            Vec::from_iter(shape.outputs.iter().enumerate().map(|(at, output)| Place::at(at, output.kind)));
        let (keys, aggregates) = shape.positions();
        for (key, &at) in keys.iter().enumerate() {
            places[at].base_key = Some(key);
            places[at].text_kind = shape.key_kinds.get(key).copied().unwrap_or_default();
        }
        for (aggregate, &at) in aggregates.iter().enumerate() {
            let output = &shape.outputs[at];
            let sums_integers = output.role == Role::Aggregate(Function::Sum) && output.kind == ColumnType::Integer;
            places[at].is_total = true;
            if sums_integers && shape.dialect.traits().has_numeric_results {
                places[at].is_numeric = match shape.sum_types.get(aggregate).copied().flatten() {
                    Some(known) => known == SumType::Numeric,
                    None => {
                        self.open_sum(output.names.iter().find(|name| name.contains('(')).unwrap_or(&output.names[0]))
                    }
                };
            }
        }
        if self.interpretation.floats != FloatRounding::Coarse {
            for (number, float) in shape.floats.iter().enumerate() {
                let at = aggregates[float.aggregate];
                let low = shape.outputs.len() + 2 * number;
                places[at] = Place { ends: [low, low + 1], is_rounded: true, ..Place::at(at, ColumnType::Double) };
            }
        }
        places
    }

    /// Notes a sum whose type is unknown, and gives whether it is `numeric` in this interpretation.
    fn open_sum(&mut self, name: &str) -> bool {
        self.openings.sums.push(name.into());
        self.interpretation.is_numeric(self.openings.sums.len() - 1)
    }

    fn link(
        &mut self,
        shape: &Shape,
        input: &Relation,
        filter: Option<&str>,
        outlet: impl FnOnce(&mut Linker) -> Result<(Outlet, Relation)>,
    ) -> Result<Relation> {
        let columns = |(name, own): &(String, Place)| {
            [(name.clone(), own.value), (format!("{name}_low"), own.ends[0]), (format!("{name}_high"), own.ends[1])]
                .map(|(name, at)| (Field { text_kind: own.text_kind, ..Field::new(name, Offer::Fixed(own.kind)) }, at))
        };
        let (fields, positions): (Vec<_>, Vec<_>) = input.iter().flat_map(columns).unzip();
        let mut catalog = Catalog::new(&fields, Vec::new());
        catalog.choices = Choices {
            dialect: shape.dialect,
            takes_floats: true,
            nothing_is_zero: self.interpretation.nothing_is_zero,
            cuts_decimals: self.interpretation.cuts_decimals,
            keeps_fractions: self.interpretation.keeps_fractions,
            collation: Some(self.interpretation.collation),
            ..Choices::default()
        };
        let mut binder = Binder::new(&mut catalog);
        let mut bounds = HashMap::new();
        binder.numeric_columns = input.iter().filter(|(_, own)| own.is_numeric).map(|(name, _)| name.clone()).collect();
        for ((_, own), fields) in
            input.iter().zip(fields.as_chunks::<3>().0).filter(|((_, own), _)| own.ends != [own.value; 2])
        {
            let [value, low, high] = fields.each_ref().map(|field| binder.read(field, own.kind, Reading::Exact));
            bounds.insert(value?.identity, [low?, high?]);
        }
        binder.bounds = Some(bounds);
        binder.source = "what the query computes from its groups".into();
        let condition = filter.map(|filter| binder.condition(&parse_expression(filter)?)).transpose()?;
        let mut linker = Linker::new(&mut binder, input, self);
        let (outlet, output) = outlet(&mut linker)?;
        let unsettled = linker.binder.any_unsettled(linker.columns.iter().chain(&condition))?;
        let unsettled = unsettled.map(|flag| linker.column(flag));
        let (condition, doubt) = condition.map(|condition| linker.filter(condition)).transpose()?.unzip();
        let columns = linker.columns;
        let plan = Plan {
            keys: columns.iter().map(|term| binder.slot(term)).collect(),
            filter: condition.map(|term| binder.slot(&term)),
            steps: binder.steps,
            ..Plan::default()
        };
        self.cautions.extend(binder.cautions);
        self.openings.orders_text |= binder.orders_text;
        self.openings.may_cut_decimals |= binder.may_cut_decimals;
        self.openings.divides_whole_numbers |= binder.divides_whole_numbers;
        let reads = catalog
            .requests
            .iter()
            .filter_map(|request| catalog.names.spelled(request.name()).first())
            .map(|&field| positions[field])
            .collect();
        let kinds = columns.iter().map(|term| term.kind).collect();
        self.links.push(Link { plan, reads, kinds, doubt: doubt.flatten(), unsettled, outlet });
        Ok(output)
    }

    /// The last link, whose rows are the answer.
    pub fn answer(&self) -> (&Link, &Listing) {
        let listed = |link| match link {
            &Link { outlet: Outlet::Rows(ref listing), .. } => Some((link, listing)),
            _ => None,
        };
        self.links.iter().rev().find_map(listed).expect("a sound derivation has a stage")
    }
}
