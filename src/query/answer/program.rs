//! A derivation, compiled for the types of its base under one interpretation.
//!
//! Each node of the tree becomes a link, from the scan up. The links run on the evaluator that sealed the stream.

use std::collections::HashMap;

use super::interpretation::{FloatRounding, Interpretation, Openings};
use super::link::{Link, Listing, Outlet, Place};
use super::linker::{Linked, Linker, Relation};
use crate::column::{ColumnType, Field, Offer, Reading};
use crate::error::Result;
use crate::query::eval::plan::Plan;
use crate::query::shape::base::{Function, Role, Shape, SumType};
use crate::query::shape::derivation::{Derivation, Node, Projection};
use crate::query::shape::formula::Formula;
use crate::query::syntax::parsing::on_deep_stack;
use crate::query::terms::Binder;
use crate::query::terms::catalog::{Catalog, Choices};

pub(crate) struct Program {
    pub links: Vec<Link>,
    pub interpretation: Interpretation,
    pub openings: Openings,
    pub cautions: Vec<String>,
}

impl Program {
    pub fn compile(shape: &Shape, derivation: &Derivation, interpretation: Interpretation) -> Result<Self> {
        let program = Self { links: Vec::new(), interpretation, openings: Openings::default(), cautions: Vec::new() };
        let mut compiler = Compiler { shape, derivation, program };
        on_deep_stack(|| compiler.projection(&derivation.root, true))?;
        Ok(compiler.program)
    }

    /// The last link, whose rows are the answer.
    pub fn answer(&self) -> (&Link, &Listing) {
        match self.links.last() {
            Some(link @ Link { outlet: Outlet::Rows(listing), .. }) => (link, listing),
            _ => unreachable!("the root of a derivation is a projection"),
        }
    }
}

/// What a link can read: for each column of its input the value, and then its two bounds.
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
                readable.fields.push(Field { text_kind: place.text_kind, ..field });
                readable.positions.push(position);
            }
        }
        readable
    }

    /// Tells the binder which of the input's columns are `numeric`, and the bounds of those that have any.
    fn describe(&self, input: &Relation, binder: &mut Binder) -> Result<()> {
        let numeric = input.iter().filter(|(_, place)| place.is_numeric);
        binder.numeric_columns = numeric.map(|(name, _)| name.to_string()).collect();
        let mut bounds = HashMap::new();
        let (triples, _) = self.fields.as_chunks::<3>();
        for ((_, place), fields) in input.iter().zip(triples) {
            if place.has_bounds() {
                let [value, low, high] = fields.each_ref().map(|field| binder.read(field, place.kind, Reading::Exact));
                bounds.insert(value?.identity, [low?, high?]);
            }
        }
        binder.bounds = Some(bounds);
        binder.source = "what the query computes from its groups".into();
        Ok(())
    }

    /// The input's column for each of the catalog's requests.
    fn reads(&self, catalog: &Catalog) -> Vec<usize> {
        let fields = catalog.requests.iter().filter_map(|request| catalog.names.spelled(request.name()).first());
        fields.map(|&field| self.positions[field]).collect()
    }
}

struct Compiler<'c> {
    shape: &'c Shape,
    derivation: &'c Derivation,
    program: Program,
}

impl Compiler<'_> {
    /// Adds the links of a node and of all below it, and gives its columns.
    fn node(&mut self, node: &Node) -> Result<Relation> {
        match node {
            Node::Scan => Ok(self.derivation.base.iter().copied().zip(self.base_places()).collect()),
            Node::Project(projection) => self.projection(projection, false),
            Node::Aggregate(aggregation) => {
                let input = self.node(&aggregation.input)?;
                let groups = self.link(&input, aggregation.filter.as_ref(), |linker| linker.groups(aggregation))?;
                if groups.iter().any(|(_, place)| place.is_keyed) {
                    return self.link(&groups, None, |linker| linker.without_sort_keys());
                }
                Ok(groups)
            }
        }
    }

    fn projection(&mut self, projection: &Projection, is_answer: bool) -> Result<Relation> {
        let input = self.node(&projection.input)?;
        self.link(&input, projection.filter.as_ref(), |linker| linker.rows(projection, is_answer))
    }

    /// The columns that the first link reads. With hidden bands, each sum of floats comes as a float, and its two
    /// bounds follow the base's own columns.
    fn base_places(&mut self) -> Vec<Place> {
        let shape = self.shape;
        let mut places =
            Vec::from_iter(shape.outputs.iter().enumerate().map(|(at, output)| Place::at(at, output.kind)));
        let (keys, aggregates) = shape.positions();
        for (key, &at) in keys.iter().enumerate() {
            places[at].base_key = Some(key);
            places[at].text_kind = shape.key_kinds.get(key).copied().unwrap_or_default();
        }
        for (aggregate, &at) in aggregates.iter().enumerate() {
            places[at].is_total = true;
            places[at].is_numeric = self.is_numeric(aggregate, at);
        }
        if self.program.interpretation.floats != FloatRounding::Coarse {
            for (number, float) in shape.floats.iter().enumerate() {
                let at = aggregates[float.aggregate];
                let low = shape.outputs.len() + 2 * number;
                places[at] = Place { ends: [low, low + 1], is_rounded: true, ..Place::at(at, ColumnType::Double) };
            }
        }
        places
    }

    /// Whether an aggregate, which is the base's column `at`, is a whole number that PostgreSQL has as `numeric`.
    fn is_numeric(&mut self, aggregate: usize, at: usize) -> bool {
        let output = &self.shape.outputs[at];
        let sums_integers = output.role == Role::Aggregate(Function::Sum) && output.kind == ColumnType::Integer;
        if !sums_integers || !self.shape.dialect.traits().has_numeric_results {
            return false;
        }
        if let Some(Some(known)) = self.shape.sum_types.get(aggregate) {
            return *known == SumType::Numeric;
        }
        let call = output.names.iter().find(|name| name.contains('('));
        self.program.openings.open_sum(call.unwrap_or(&output.names[0]), self.program.interpretation)
    }

    fn choices(&self) -> Choices<'static> {
        let interpretation = self.program.interpretation;
        Choices {
            dialect: self.shape.dialect,
            takes_floats: true,
            nothing_is_zero: interpretation.nothing_is_zero,
            cuts_decimals: interpretation.cuts_decimals,
            keeps_fractions: interpretation.keeps_fractions,
            collation: Some(interpretation.collation),
            ..Choices::default()
        }
    }

    /// Adds one link, which filters its input and gives the rest to the outlet that `compile` makes.
    fn link(
        &mut self,
        input: &Relation,
        filter: Option<&Formula>,
        compile: impl FnOnce(&mut Linker) -> Result<Linked>,
    ) -> Result<Relation> {
        let readable = Readable::of(input);
        let mut catalog = Catalog::new(&readable.fields, Vec::new());
        catalog.choices = self.choices();
        let mut binder = Binder::new(&mut catalog);
        readable.describe(input, &mut binder)?;

        let program = &mut self.program;
        let mut linker = Linker::new(&mut binder, input, program.interpretation, &mut program.openings);
        let mut condition = None;
        if let Some(formula) = filter {
            let term = linker.bind(formula)?;
            condition = Some(linker.binder.as_condition(term)?);
        }
        let Linked { outlet, output } = compile(&mut linker)?;
        let is_unsettled = linker.binder.any_unsettled(linker.columns.iter().chain(&condition))?;
        let unsettled = is_unsettled.map(|flag| linker.column(flag));
        let filter = condition.map(|condition| linker.filter(condition)).transpose()?;
        let columns = linker.columns;

        let plan = Plan {
            keys: columns.iter().map(|term| binder.slot(term)).collect(),
            filter: filter.as_ref().map(|filter| binder.slot(&filter.condition)),
            steps: binder.steps,
            ..Plan::default()
        };
        program.cautions.extend(binder.cautions);
        program.openings.orders_text |= binder.orders_text;
        program.openings.may_cut_decimals |= binder.may_cut_decimals;
        program.openings.divides_whole_numbers |= binder.divides_whole_numbers;
        let kinds = columns.iter().map(|term| term.kind).collect();
        let doubt = filter.and_then(|filter| filter.doubt);
        program.links.push(Link { plan, reads: readable.reads(&catalog), kinds, doubt, unsettled, outlet });
        Ok(output)
    }
}
