//! Verifying a query that has several bases, or a question that was not sealed.
//!
//! Each base has a witness of its own. The answer counts only if every one of them passes, each time that it is read.

use super::asking::Offered;
use super::base::header;
use super::deriving::{Composed, Deriving, Witness, refuse_output};
use super::order_by::check_order;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::same_name;
use crate::error::{Error, ErrorKind, Result, counted, printable};
use crate::query::{Ambiguity, Composition, Dialect, SealedBase, Shape, compose_question};
use crate::seal::BaseIn;
use crate::sink::Output;
use crate::source::Replay;
use crate::synopsis::{HiddenId, HiddenKind};

/// A shape that stands for the whole query wherever its answer is judged.
fn shape_of_whole(composition: &Composition, bases: &[BaseIn]) -> Shape {
    let shapes = || bases.iter().map(BaseIn::shape);
    let cautions = shapes().flat_map(|shape| &shape.cautions).chain(&composition.cautions);
    Shape {
        sql: composition.sql.clone(),
        derivation: Some(composition.derivation.clone()),
        rewritten: Some(bases[0].witness_sql()),
        cautions: cautions.cloned().collect(),
        floats: shapes().flat_map(|shape| shape.floats.clone()).collect(),
        wide: shapes().flat_map(|shape| shape.wide.clone()).collect(),
        reads_enum: shapes().any(|shape| shape.reads_enum),
        ..bases[0].shape().clone()
    }
}

fn needs_witnesses(bases: &[BaseIn], given: usize) -> Error {
    let statements = Vec::from_iter(bases.iter().map(|base| printable(&base.witness_sql())));
    let which = if bases.len() == 1 { "this, and give its result" } else { "these, and give each result in turn" };
    Error::usage(format!(
        "the query needs {}, and has {given}; have the server run {which} with --witness: {}",
        if bases.len() == 1 { "1 witness".into() } else { format!("{} witnesses", bases.len()) },
        statements.join("; ")
    ))
}

impl Verifier<'_> {
    /// The composed query or the question that is meant, if one is. `table` is the result, or else a witness.
    pub(super) fn composition_for(&self, table: &Offered) -> Result<Option<Composition>> {
        let shapes = &self.seal.body.shapes;
        if let Some(question) = &self.question {
            return compose_question(question, &self.sealed_bases()?).map(Some);
        }
        if self.is_for_base || shapes.iter().all(|shape| shape.composition.is_none()) {
            return Ok(None);
        }
        let query = match (self.named_query()?, table) {
            (Some(query), _) => query,
            (None, _) if self.seal.query_count() == 1 => 0,
            (None, Offered::File(table)) => self.query_answered_by(table)?,
            (None, Offered::Server(_)) => self.required_query()?,
        };
        Ok(shapes[query].composition.clone())
    }

    /// A composed query that has just this result's columns goes before any base.
    fn query_answered_by(&self, result: &Replay) -> Result<usize> {
        let mut fitting = Vec::new();
        for (query, shape) in self.seal.body.shapes.iter().enumerate() {
            let Some(composition) = &shape.composition else { continue };
            let columns = &composition.derivation.columns;
            let names = header(result, &shape.requests())?;
            let is_there = |own: &Vec<String>| own.iter().any(|own| names.iter().any(|name| same_name(own, name)));
            if names.len() == columns.len() && columns.iter().all(|column| is_there(&column.names)) {
                fitting.push(query);
            }
        }
        match (&fitting[..], self.choose_query(result)) {
            (&[query], Err(_)) => Ok(query),
            (&[query], Ok(base)) if base >= self.seal.query_count() || self.shape(base).composition.is_some() => {
                Ok(query)
            }
            ([], chosen) => chosen,
            _ => self.required_query(),
        }
    }

    /// The bases from which a question may be answered.
    fn sealed_bases(&self) -> Result<Vec<SealedBase<'_>>> {
        let named = if self.query.is_some() { self.named_query()? } else { None };
        let sealed = self.sealed()?;
        let mut bases = Vec::new();
        for (place, shape) in self.seal.body.shapes.iter().enumerate() {
            let hidden = &sealed.stretch.hidden[place];
            let met_null =
                |aggregate| hidden.in_use().any(|(id, _)| id == HiddenId { aggregate, kind: HiddenKind::Null });
            let mut never_null = shape.counted_aggregates();
            never_null.retain(|&aggregate| !hidden.is_lacking && !met_null(aggregate));
            if named.is_none_or(|named| named == place) {
                bases.extend(SealedBase::of(shape, place, &never_null)?);
            }
        }
        Ok(bases)
    }

    /// One server stands for all the witnesses.
    pub(super) fn check_composed<'a>(
        &self,
        composition: &Composition,
        mut result: Option<Offered<'a>>,
        mut witnesses: Vec<Offered<'a>>,
        answer: Option<Output>,
    ) -> Result<Verdict> {
        let bases = self.seal.bases_in(composition)?;
        if witnesses.is_empty() {
            witnesses.extend(result.take_if(|result| matches!(result, Offered::Server(_))));
        }
        let verifiers = Vec::from_iter(bases.iter().map(|base| self.for_base(base)));
        let tables = fetch_witnesses(witnesses, &bases, &verifiers)?;
        let result = match result {
            Some(Offered::Server(server)) if server.settings.server_query.is_none() => {
                return Err(Error::usage("a server gives the witnesses; give its URL alone, or with --witness"));
            }
            Some(Offered::Server(server)) => Some(self.clone().base(0).fetched(*server)?),
            Some(Offered::File(result)) => Some(result),
            None => None,
        };

        let witness = |at: usize| Witness { verifier: &verifiers[at], query: bases[at].base, table: &tables[at] };
        let witnesses = Vec::from_iter((0..bases.len()).map(witness));
        let first = bases.iter().position(|base| base.table.is_none()).unwrap_or(0);
        let composed = Composed { shape: shape_of_whole(composition, &bases), witnesses };
        let deriving = Deriving {
            verifier: self,
            query: bases[first].base,
            derivation: &composition.derivation,
            witness: &tables[first],
            mapping: None,
            result: result.as_ref(),
            composed: Some(&composed),
        };
        if let Some(output) = &answer {
            refuse_output(output, tables.iter().chain(&result))?;
        }
        let mut verdict =
            if result.is_some() || answer.is_some() { deriving.judge(answer) } else { deriving.judge_witnesses() }?;
        if verdict.ok {
            check_order(&deriving, &mut verdict)?;
        }
        require_unambiguous(composition, self.engine(deriving.query, deriving.witness.served()), &verdict)?;
        Ok(verdict)
    }
}

/// Refuses to call a result wrong if its engine may have read the query otherwise.
fn require_unambiguous(composition: &Composition, engine: Option<Dialect>, verdict: &Verdict) -> Result<()> {
    let explains = |own: &&Ambiguity| {
        engine.is_none_or(|engine| own.engines.contains(&engine)) && (verdict.only_order || !own.is_of_order)
    };
    match composition.ambiguities.iter().find(explains) {
        Some(ambiguity) if !verdict.ok && !verdict.is_of_witness => {
            let message =
                format!("undecided: the result differs from its answer, but {}, or name a --dialect", ambiguity.words);
            Err(Error::new(ErrorKind::Undecided, message))
        }
        _ => Ok(()),
    }
}

/// A table for each base.
fn fetch_witnesses<'a>(
    mut given: Vec<Offered<'a>>,
    bases: &[BaseIn],
    verifiers: &[Verifier],
) -> Result<Vec<Replay<'a>>> {
    if let [Offered::Server(server)] = &given[..]
        && bases.len() > 1
    {
        if server.settings.server_query.is_some() {
            let bases = counted(bases.len() as u64, "base");
            return Err(Error::usage(format!(
                "--server-query stands for one base, and the query has {bases}; leave it out"
            )));
        }
        given =
            bases.iter().filter_map(|_| server.server_again()).map(|server| Offered::Server(server.into())).collect();
    }
    if given.len() != bases.len() {
        return Err(needs_witnesses(bases, given.len()));
    }
    let fetch = |(given, verifier): (Offered<'a>, &Verifier)| verifier.table_of(given);
    given.into_iter().zip(verifiers).map(fetch).collect()
}
