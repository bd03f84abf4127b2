//! Turning the nodes of a derivation into chains of links. `relations` has the nodes that begin a stage.

use std::collections::HashMap;
use std::sync::Arc;

use super::formulas::damaged;
use super::interpretation::{FloatRounding, Interpretation, Meaning, Openings};
use super::link::{Link, Outlet, Place};
use super::linker::{Linked, Linker, Relation};
use super::stage::{Source, Stage};
use super::statistics::doubt_nothing;
use crate::column::{ColumnType, Field, Offer, Reading};
use crate::error::Result;
use crate::query::dialect::table::Traits;
use crate::query::eval::operation::EQUAL;
use crate::query::eval::plan::Plan;
use crate::query::shape::base::{Function, Role, Shape, SumType};
use crate::query::shape::derivation::{Aggregation, AnswerColumn, Derivation, Node, Projection, Read};
use crate::query::shape::formula::{Formula, Input, Operator};
use crate::query::syntax::aggregates::{BARE_VARIANCES, SAMPLE_VARIANCES};
use crate::query::syntax::parsing::words_of;
use crate::query::terms::catalog::{Catalog, Choices};
use crate::query::terms::{Binder, Term};

/// What a link can read: for each column of its input the value, its two bounds, and whether it is unsettled.
struct Readable {
    fields: Vec<Field>,
    /// The input's column for each field.
    positions: Vec<usize>,
}

impl Readable {
    fn of(input: &Relation) -> Self {
        let mut readable = Self { fields: Vec::new(), positions: Vec::new() };
        for (name, place) in input {
            for (suffix, position) in [("", place.value), ("_low", place.ends[0]), ("_high", place.ends[1])] {
                let field = Field::new(format!("{name}{suffix}"), Offer::Fixed(place.kind));
                readable.fields.push(Field { text_kind: place.text_kind, sql_type: place.sql_type, ..field });
                readable.positions.push(position);
            }
            readable.fields.push(Field::new(format!("{name}_unsettled"), Offer::Fixed(ColumnType::Boolean)));
            readable.positions.push(place.unsettled.unwrap_or(place.value));
        }
        readable
    }

    /// Tells the binder which of the input's columns are `numeric`, and the bounds of those that have any.
    fn describe(&self, input: &Relation, binder: &mut Binder) -> Result<()> {
        let numeric = input.iter().filter(|(_, place)| place.is_numeric);
        binder.numeric_columns = numeric.map(|(name, _)| name.to_string()).collect();
        let mut bounds = HashMap::new();
        let (columns, _) = self.fields.as_chunks::<4>();
        for ((_, place), [value, low, high, unsettled]) in input.iter().zip(columns) {
            if place.has_bounds() {
                let [value, low, high] = [value, low, high].map(|field| binder.read(field, place.kind, Reading::Exact));
                bounds.insert(value?.identity, [low?, high?]);
            }
            if place.unsettled.is_some() {
                let value = binder.read(value, place.kind, Reading::Exact)?;
                let flag = binder.read(unsettled, ColumnType::Boolean, Reading::Exact)?;
                binder.unsettled.insert(value.identity, flag);
            }
        }
        binder.bounds = Some(bounds);
        Ok(())
    }

    /// The input's column for each of the catalog's requests.
    fn reads(&self, catalog: &Catalog) -> Vec<usize> {
        let fields = catalog.requests.iter().filter_map(|request| catalog.names.spelled(request.name()).first());
        fields.map(|&field| self.positions[field]).collect()
    }
}

/// A stage that more links may be added to.
pub(super) struct Chain {
    pub stage: Stage,
    /// The columns of its last link, or of its source.
    pub output: Relation,
}

impl Chain {
    pub fn new(source: Source, kinds: Vec<ColumnType>, output: Relation) -> Self {
        Self { stage: Stage { source, kinds, links: Vec::new() }, output }
    }
}

/// The base that a scan reads, and what its columns are to the scan.
#[derive(Clone, Copy)]
pub(super) struct Scanned<'s> {
    base: usize,
    inputs: &'s [Input],
}

pub(super) struct Compiler<'c> {
    sql: Arc<str>,
    /// The names and keywords of the whole query.
    words: Vec<String>,
    /// As much of its text as a message shows.
    opening_words: String,
    bases: &'c [&'c Shape],
    pub interpretation: Interpretation,
    /// Those that are complete.
    pub stages: Vec<Stage>,
    pub openings: Openings,
    pub cautions: Vec<String>,
    pub meaning: Meaning,
}

impl<'c> Compiler<'c> {
    pub fn new(sql: &str, bases: &'c [&'c Shape], interpretation: Interpretation) -> Self {
        Self {
            sql: sql.into(),
            words: words_of(sql),
            opening_words: sql.chars().take(256).collect(),
            bases,
            interpretation,
            stages: Vec::new(),
            openings: Openings::default(),
            cautions: Vec::new(),
            meaning: Meaning::default(),
        }
    }

    pub fn answer(&mut self, derivation: &Derivation) -> Result<()> {
        let chain = self.projection(
            &derivation.root,
            Scanned { base: 0, inputs: &derivation.base },
            Some(&derivation.columns),
        )?;
        self.stages.push(chain.stage);
        Ok(())
    }

    /// Compiles a node and all below it.
    pub fn node(&mut self, node: &Node, scanned: Scanned) -> Result<Chain> {
        match node {
            Node::Scan => {
                let shape = self.bases.get(scanned.base).ok_or_else(damaged)?;
                let output = scanned.inputs.iter().copied().zip(self.base_places(shape)).collect();
                Ok(Chain::new(Source::Base(scanned.base), Vec::new(), output))
            }
            Node::OneRow => Ok(Chain::new(Source::OneRow, Vec::new(), Relation::new())),
            Node::Project(projection) => self.projection(projection, scanned, None),
            Node::Read(read) => self.read(read),
            Node::Aggregate(aggregation) => {
                let mut chain = self.node(&aggregation.input, scanned)?;
                let filter = self.filter_of(aggregation);
                self.add_link(&mut chain, filter.as_ref(), |linker| linker.groups(aggregation))?;
                self.without_sort_keys(chain)
            }
            Node::Extend(extension) => {
                let mut chain = self.node(&extension.input, scanned)?;
                self.add_link(&mut chain, extension.filter.as_ref(), |linker| linker.extended(extension))?;
                Ok(chain)
            }
            Node::Join(join) => self.join(join, scanned),
            Node::Window(window) => self.window(window, scanned),
            Node::Union(union) => self.union(union, scanned),
            Node::Series(series) => self.series(series, scanned),
        }
    }

    /// Which rows an aggregation reads. In a correlated subquery, outer values that meet no row have one that is not
    /// counted. A rival may leave that out, and so have no group for them.
    fn filter_of(&mut self, aggregation: &Aggregation) -> Option<Formula> {
        if self.interpretation.rival.is_some()
            && self.traits().drops_empty_correlated_totals
            && let Some(Formula::Apply(Operator::Part, rows)) = aggregation.sums.first()
            && let [Formula::Apply(Operator::OnlyIf, masked)] = &rows[..]
            && let [_, is_counted] = &masked[..]
        {
            self.meaning.departure = Some(
                "has a correlated subquery that meets no rows, where ClickHouse may give NULL for any aggregate; put \
                 the whole subquery in a coalesce",
            );
            let conditions = aggregation.filter.iter().chain([is_counted]);
            return Some(Formula::Apply(Operator::All, conditions.cloned().collect()));
        }
        aggregation.filter.clone()
    }

    pub fn without_sort_keys(&mut self, mut chain: Chain) -> Result<Chain> {
        if chain.output.iter().any(|(_, place)| place.is_keyed) {
            self.add_link(&mut chain, None, |linker| linker.without_sort_keys())?;
        }
        Ok(chain)
    }

    fn projection(
        &mut self,
        projection: &Projection,
        scanned: Scanned,
        columns: Option<&[AnswerColumn]>,
    ) -> Result<Chain> {
        let mut chain = self.node(&projection.input, scanned)?;
        self.add_link(&mut chain, projection.filter.as_ref(), |linker| linker.rows(projection, columns))?;
        Ok(chain)
    }

    fn read(&mut self, read: &Read) -> Result<Chain> {
        let scanned = Scanned { base: read.base, inputs: &read.derivation.base };
        let mut chain = self.projection(&read.derivation.root, scanned, None)?;
        let numbered =
            read.columns.iter().zip(&chain.output).map(|(&number, &(_, place))| (Input::Column(number), place));
        chain.output = numbered.collect();
        Ok(chain)
    }

    /// The columns that the first link reads. With hidden bands, each sum of floats comes as a float, and its two
    /// bounds follow the base's own columns.
    fn base_places(&mut self, shape: &Shape) -> Vec<Place> {
        let mut places =
            Vec::from_iter(shape.outputs.iter().enumerate().map(|(at, output)| Place::at(at, output.kind)));
        for (place, &sql_type) in places.iter_mut().zip(shape.types_under(self.interpretation.rival)) {
            place.sql_type = sql_type;
        }
        let (keys, aggregates) = shape.positions();
        for (key, &at) in keys.iter().enumerate() {
            places[at].base_key = Some(key);
            places[at].text_kind = shape.key_kinds.get(key).copied().unwrap_or_default();
        }
        for (aggregate, &at) in aggregates.iter().enumerate() {
            places[at].is_total = true;
            places[at].is_numeric = self.is_numeric(shape, aggregate, at);
        }
        if self.interpretation.floats != FloatRounding::Coarse {
            for (number, float) in shape.floats.iter().enumerate() {
                let at = aggregates[float.aggregate];
                let low = shape.outputs.len() + 2 * number;
                places[at] = Place {
                    ends: [low, low + 1],
                    is_rounded: true,
                    sql_type: places[at].sql_type,
                    ..Place::at(at, ColumnType::Double)
                };
            }
        }
        places
    }

    /// Whether an aggregate, which is the base's column `at`, is a whole number that PostgreSQL has as `numeric`.
    fn is_numeric(&mut self, shape: &Shape, aggregate: usize, at: usize) -> bool {
        let output = &shape.outputs[at];
        let sums_integers = output.role == Role::Aggregate(Function::Sum) && output.kind == ColumnType::Integer;
        if !sums_integers || !self.interpretation.dialect_of(shape).traits().has_numeric_results {
            return false;
        }
        if let Some(Some(known)) = shape.sum_types.get(aggregate) {
            return *known == SumType::Numeric;
        }
        let call = output.names.iter().find(|name| name.contains('('));
        self.openings.open_sum(call.unwrap_or(&output.names[0]), self.interpretation)
    }

    /// Whether the answer has the meaning of another engine with this trait, and the query has one of these words.
    /// Splitting has read those by the seal's own dialect, so no step shows the difference.
    pub fn is_foreign_with(&self, has_trait: impl Fn(&Traits) -> bool, words: &[&str]) -> bool {
        let shape = self.bases[0];
        has_trait(self.interpretation.dialect_of(shape).traits())
            && !has_trait(shape.dialect.traits())
            && self.has_word(words)
    }

    pub fn traits(&self) -> &'static Traits {
        self.interpretation.dialect_of(self.bases[0]).traits()
    }

    pub fn has_word(&self, words: &[&str]) -> bool {
        let is_listed = |word: &String| words.iter().any(|listed| listed.eq_ignore_ascii_case(word));
        self.words.iter().any(is_listed)
    }

    /// Whether the query has these two words one after the other.
    pub fn has_words(&self, first: &str, second: &str) -> bool {
        self.words.windows(2).any(|pair| pair[0].eq_ignore_ascii_case(first) && pair[1].eq_ignore_ascii_case(second))
    }

    /// Doubts the totals that are 0, where a count of conditions may be NULL instead.
    fn doubt_empty_counts(&self, input: &Relation, binder: &mut Binder) -> Result<()> {
        if !self.is_foreign_with(|traits| traits.count_if_of_nothing_is_null, &["count_if", "countif"]) {
            return Ok(());
        }
        for (name, place) in input.iter().filter(|(_, place)| place.is_total) {
            let total = binder.column(&name.to_string(), place.kind)?;
            let reason = "has a count_if of no conditions, which is NULL in DuckDB; seal with the server's --dialect";
            binder.doubt_where(&total, reason, |binder| binder.compare(EQUAL, total.clone(), Term::integer(0)))?;
        }
        Ok(())
    }

    /// Doubts the folds that are NULL, where some may be 0 or empty instead.
    fn doubt_empty_folds(&self, input: &Relation, binder: &mut Binder) -> Result<()> {
        if !self.interpretation.nothing_is_mixed {
            return Ok(());
        }
        for (name, place) in input.iter().filter(|(name, _)| matches!(name, Input::Fold(_))) {
            let fold = binder.column(&name.to_string(), place.kind)?;
            doubt_nothing(binder, &fold)?;
        }
        Ok(())
    }

    pub fn choices(&self) -> Choices<'static> {
        let interpretation = self.interpretation;
        let traits = self.traits();
        let variances_are_of_population =
            self.is_foreign_with(|traits| traits.bare_variance_is_of_population, &BARE_VARIANCES);
        Choices {
            dialect: self.bases[0].dialect,
            rival: interpretation.rival,
            sole_doubt: interpretation.sole_doubt,
            variances_are_of_population,
            variances_are_mixed: variances_are_of_population && self.has_word(&SAMPLE_VARIANCES),
            totals_no_rows: traits.grouping_sets_total_no_rows
                || (traits.listed_sets_total_no_rows && self.has_word(&["sets"])),
            takes_floats: true,
            nothing_is_zero: interpretation.nothing_is_zero,
            nothing_is_mixed: interpretation.nothing_is_mixed,
            cuts_decimals: interpretation.cuts_decimals,
            keeps_fractions: interpretation.keeps_fractions,
            collation: Some(interpretation.collation),
            ..Choices::default()
        }
    }

    pub fn add_link(
        &mut self,
        chain: &mut Chain,
        filter: Option<&Formula>,
        compile: impl FnOnce(&mut Linker) -> Result<Linked>,
    ) -> Result<()> {
        let (link, output) = self.link(&chain.output, filter, compile)?;
        chain.stage.links.push(link);
        chain.output = output;
        Ok(())
    }

    /// Makes a link, which filters its input and gives the rest to the outlet that `compile` makes.
    pub fn link(
        &mut self,
        input: &Relation,
        filter: Option<&Formula>,
        compile: impl FnOnce(&mut Linker) -> Result<Linked>,
    ) -> Result<(Link, Relation)> {
        let readable = Readable::of(input);
        let mut catalog = Catalog::new(&readable.fields, Vec::new());
        catalog.choices = self.choices();
        let mut binder = Binder::new(&mut catalog);
        binder.source.clone_from(&self.opening_words);
        binder.wording.query.clone_from(&self.opening_words);
        binder.wording.whole_query = self.sql.clone();
        readable.describe(input, &mut binder)?;
        self.doubt_empty_counts(input, &mut binder)?;
        self.doubt_empty_folds(input, &mut binder)?;

        let mut linker = Linker::new(&mut binder, input, self.interpretation, &mut self.openings);
        linker.allow_stored_inputs()?;
        let mut condition = None;
        if let Some(formula) = filter {
            let term = linker.bind(formula)?;
            condition = Some(linker.binder.as_condition(term)?);
        }
        let Linked { outlet, output } = compile(&mut linker)?;
        let unsettled = linker.unsettled(condition.as_ref())?;
        let filter = condition.map(|condition| linker.filter(condition)).transpose()?;
        let columns = linker.columns;

        let plan = Plan {
            keys: columns.iter().map(|term| binder.slot(term)).collect(),
            filter: filter.as_ref().map(|filter| binder.slot(&filter.condition)),
            steps: binder.steps,
            ..Plan::default()
        };
        self.cautions.extend(binder.cautions);
        self.meaning.reasons.extend(binder.reasons);
        self.meaning.departure = self.meaning.departure.or(binder.departure);
        let condition = filter.as_ref().map(|filter| &filter.condition);
        self.meaning.identities.extend(columns.iter().chain(condition).map(|term| term.identity.clone()));
        match &outlet {
            Outlet::Groups(grouping) => self.meaning.identities.push(grouping.totals_nothing.to_string()),
            Outlet::Rows(listing) => {
                let identity = |place: &Place| {
                    let doubt = place.unsettled.map_or("", |flag| &columns[flag].identity);
                    format!("{} {doubt}", columns[place.value].identity)
                };
                self.meaning.outputs = listing.outputs.iter().map(identity).collect();
            }
            _ => {}
        }
        self.openings.orders_text |= binder.orders_text;
        self.openings.may_cut_decimals |= binder.may_cut_decimals;
        self.openings.divides_whole_numbers |= binder.divides_whole_numbers;
        let kinds = columns.iter().map(|term| term.kind).collect();
        let doubt = filter.and_then(|filter| filter.doubt);
        Ok((Link { plan, reads: readable.reads(&catalog), kinds, doubt, unsettled, outlet }, output))
    }
}
