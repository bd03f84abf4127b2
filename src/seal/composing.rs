//! Compiling a sealer's queries into the bases that one pass seals.
//!
//! Each query has its first base of the stream at its own position, so a seal of simple queries has one for each. The
//! further bases of composed queries follow after those.

use super::contents::stored::Seal;
use super::sealer::Sealer;
use super::tables::TrustedTable;
use crate::error::{Error, Result};
use crate::query::{
    BasePlace, Catalog, Derivation, Draft, Interpretation, LeafQuery, Plan, Program, Shape, Statement, TableSeal,
    Trusted, doubts_of_aliases,
};
use crate::stored::form::Form;
use crate::stored::synopsis::Record;

/// One base of the stream.
struct Base {
    statement: Statement,
    shape: Shape,
    plan: Plan,
}

/// All bases of the stream, in the seal's order.
#[derive(Default)]
pub(super) struct Bases {
    pub statements: Vec<Statement>,
    pub shapes: Vec<Shape>,
    pub plans: Vec<Plan>,
}

/// The bases of one composed query, while they are found.
#[derive(Default)]
struct Found {
    places: Vec<BasePlace>,
    /// One for each of those.
    shapes: Vec<Shape>,
    of_stream: Vec<Base>,
}

impl Base {
    fn of(statement: Statement, catalog: &mut Catalog) -> Result<Self> {
        let (shape, plan) = statement.compile_base(catalog)?;
        Ok(Self { statement, shape, plan })
    }
}

impl Found {
    /// Two leaves with the same sums by the same keys share a base, and so a witness.
    fn position_of(&self, shape: &Shape, is_same_source: impl Fn(&BasePlace) -> bool) -> Option<usize> {
        let is_same =
            |own: &Shape| own.meaning() == shape.meaning() && own.wide == shape.wide && own.tables == shape.tables;
        self.shapes.iter().zip(&self.places).position(|(own, place)| is_same(own) && is_same_source(place))
    }

    fn add(&mut self, place: BasePlace, shape: Shape) -> usize {
        self.places.push(place);
        self.shapes.push(shape);
        self.places.len() - 1
    }
}

fn derivation_of(shape: &Shape) -> Derivation {
    shape.derivation.clone().expect("a leaf is never its own base")
}

impl Sealer<'_> {
    pub(super) fn bases(&self, catalog: &mut Catalog) -> Result<Bases> {
        let mut firsts = Vec::new();
        let mut further = Vec::new();
        for (query, statement) in self.statements()?.into_iter().enumerate() {
            // The names of a leaf have been resolved already.
            let doubts = if self.is_for_leaf { Vec::new() } else { doubts_of_aliases(&self.queries[query], catalog)? };
            let Some(draft) = statement.draft(catalog)? else {
                let mut base = Base::of(statement, catalog)?;
                base.shape.doubts.extend(doubts);
                self.identify(&mut base.shape)?;
                firsts.push(base);
                continue;
            };
            if !self.identifiers.is_empty() {
                return Err(Error::usage("--id needs a query that selects rows from one read of the stream"));
            }
            let next_further = self.queries.len() + further.len();
            let position = |nth: usize| if nth == 0 { query } else { next_further + nth - 1 };
            let mut bases = self.compose(&self.queries[query], draft, position, catalog)?;
            bases[0].shape.doubts.extend(doubts);
            let mut bases = bases.into_iter();
            firsts.extend(bases.next());
            further.extend(bases);
        }
        let mut bases = Bases::default();
        for Base { statement, shape, plan } in firsts.into_iter().chain(further) {
            bases.statements.push(statement);
            bases.shapes.push(shape);
            bases.plans.push(plan);
        }
        Ok(bases)
    }

    /// Gives a query's bases of the stream, the first of which has its composition. `position` says where the seal will
    /// have each.
    fn compose(
        &self,
        sql: &str,
        draft: Draft,
        position: impl Fn(usize) -> usize,
        catalog: &mut Catalog,
    ) -> Result<Vec<Base>> {
        let mut found = Found::default();
        let mut answers = Vec::new();
        for leaf in &draft.leaves {
            answers.push(match &leaf.table {
                Some(name) => self.add_table(leaf, name, &mut found)?,
                None => {
                    let base = Base::of(Statement::of_leaf_query(leaf), catalog)?;
                    let derivation = derivation_of(&base.shape);
                    let known = found.position_of(&base.shape, |place| matches!(place, BasePlace::Stream(_)));
                    let at = known.unwrap_or_else(|| {
                        let at = found.add(BasePlace::Stream(position(found.of_stream.len())), base.shape.clone());
                        found.of_stream.push(base);
                        at
                    });
                    (at, derivation)
                }
            });
        }

        let Found { places, shapes, mut of_stream } = found;
        let Some(first) = of_stream.first_mut() else {
            return Err(Error::query("the query's answer does not depend on the stream; select something of it"));
        };
        // What cannot be derived is refused now, and not once the stream is gone.
        let mut composition = draft.finish(sql, places, &answers);
        let bases = Vec::from_iter(&shapes);
        composition.cautions =
            Program::compile_over(sql, &bases, &composition.derivation, Interpretation::default())?.cautions;
        composition.cautions.retain(|caution| !shapes.iter().any(|shape| shape.cautions.contains(caution)));
        first.shape.composition = Some(composition);
        Ok(of_stream)
    }

    /// Seals a leaf of trusted tables. Gives the position of its base, and how its rows follow from that.
    fn add_table(&self, leaf: &LeafQuery, name: &str, found: &mut Found) -> Result<(usize, Derivation)> {
        let rows = self.tables.iter().filter(|table| table.name() == name).flat_map(TrustedTable::inputs);
        let seal = self.for_leaf(name, &leaf.sql).seal(rows)?;
        let shape = &seal.body.shapes[0];
        let place =
            BasePlace::Table(TableSeal { name: name.into(), digest: digest_of(&seal)?, file: seal.to_bytes()? });
        let known = found.position_of(shape, |own| *own == place);
        Ok((known.unwrap_or_else(|| found.add(place, shape.clone())), derivation_of(shape)))
    }
}

/// It is secret, as the fingerprints are.
fn digest_of(seal: &Seal) -> Result<[u8; 16]> {
    let record = Record::of(&seal.body.timeline.rest.records[0]);
    let bytes =
        postcard::to_stdvec(&record).map_err(|cause| Error::io("seal a table", std::io::Error::other(cause)))?;
    Ok(blake3::hash(&bytes).as_bytes().as_chunks().0[0])
}
