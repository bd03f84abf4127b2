//! Which file is checked against the seal, and which against the answer that follows from it.

use std::collections::HashSet;

use super::derive::answer_requests;
use super::deriving::{Deriving, Mapping};
use super::header::{derived_name, header, needs_witness};
use super::order_by::OrderCheck;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::{NameIndex, Request};
use crate::error::{Error, Result, quoted};
use crate::pipeline::refuse_overwriting;
use crate::query::{Derivation, Function, Manner, Program, Shape, Statement, hidden_name};
use crate::seal::Seal;
use crate::sink::Output;
use crate::source::{Input, Replay, match_names};
use crate::synopsis::Synopsis;

/// How a verdict is reached.
enum Plan<'p> {
    /// There is only a witness, and the seal checks it.
    WitnessAlone(&'p Replay<'p>),
    /// The query is its own base, so the seal checks the result itself. A witness settles what that leaves in doubt.
    Direct { result: &'p Replay<'p>, witness: Option<&'p Replay<'p>> },
    /// The seal checks a witness, and the answer that follows from it is compared with the result, or written.
    ThroughWitness { witness: &'p Replay<'p>, result: Option<&'p Replay<'p>> },
    /// The result has every column of its base, under this mapping if it has one, and so is its own witness.
    OwnWitness { result: &'p Replay<'p>, mapping: Option<Mapping> },
    /// The result lists rows of the stream, which the seal checks with each counted once.
    Rows { result: &'p Replay<'p>, mapping: Mapping },
}

/// How a result that has no witness beside it is read.
enum Role {
    Base,
    /// It has the base's columns by name, and the answer's too.
    Both,
    /// For each of the base's columns, the answer's that repeats it. `None` counts each row as one.
    Answer(Vec<Option<usize>>),
}

fn role_of(
    result: &Replay,
    shape: &Shape,
    derivation: &Derivation,
    answer: &[Request],
    sealed: &Synopsis,
) -> Result<Option<Role>> {
    let (base, names) = (shape.requests(), header(result, &[&shape.requests()[..], answer].concat())?);
    let has_all = |requests: &[Request]| match_names(&names, requests).iter().all(Option::is_some);
    let has_derived = derived_name(shape, derivation, &names).is_some();
    if has_all(&base) && (has_all(answer) || !has_derived) {
        return Ok(Some(if has_all(answer) && (has_derived || answer.len() >= base.len()) {
            Role::Both
        } else {
            Role::Base
        }));
    }
    if shape.beyond.derivation.is_none() && !has_derived && (names.is_empty() || names.len() >= base.len()) {
        return Ok(Some(Role::Base));
    }
    let columns = repeating_columns(shape, derivation, sealed);
    let lists_rows = derivation.keeps_rows()
        && derivation.stages[0].repeats.is_some()
        && columns.iter().flatten().count() == answer.len()
        && answer.len() + 1 == base.len();
    Ok((lists_rows || columns.iter().all(Option::is_some)).then_some(Role::Answer(columns)))
}

/// For each of the base's columns, the first of the answer's that has the same values.
fn repeating_columns(shape: &Shape, derivation: &Derivation, sealed: &Synopsis) -> Vec<Option<usize>> {
    let mut own_columns = vec![None; shape.outputs.len()];
    for (at, column) in derivation.columns.iter().enumerate() {
        if let Some(own) = column.base.and_then(|base| own_columns.get_mut(base)) {
            own.get_or_insert(at);
        }
    }
    // Where the stream had no NULL, every count is the count of rows.
    let mut row_counts = Vec::new();
    for (at, total) in shape.positions().1.into_iter().zip(&sealed.totals) {
        if shape.outputs[at].role != crate::query::Role::Aggregate(Function::Sum) && total.sum == sealed.tuples.into() {
            row_counts.push(at);
        }
    }
    let calls = Vec::from_iter(shape.outputs.iter().map(|output| output.names.iter().find(|name| name.contains('('))));
    let index = NameIndex::of(calls.iter().map(|call| call.map_or("", String::as_str)));
    let first_column = |at: usize| {
        let same_call = calls[at].map_or(&[][..], |call| index.alike(call));
        let same_count = if row_counts.binary_search(&at).is_ok() { &row_counts[..] } else { &[] };
        same_call.iter().chain(same_count).chain([&at]).filter_map(|&same| own_columns[same]).min()
    };
    (0..shape.outputs.len()).map(first_column).collect()
}

impl<'s> Verifier<'s> {
    /// Gives the verdict, or an error if the result cannot be read or judged. A result that does not determine its
    /// query's base needs [`verify_with`](Self::verify_with).
    pub fn verify<'a>(&self, result: impl Into<Input<'a>>) -> Result<Verdict> {
        self.check(Some(result.into()), None, None)
    }

    /// Checks a result by way of its witness, which is what the server gives for [`QueryInfo::server_sql`](crate::QueryInfo::server_sql).
    pub fn verify_with<'a, 'w>(&self, result: impl Into<Input<'a>>, witness: impl Into<Input<'w>>) -> Result<Verdict> {
        self.check(Some(result.into()), Some(witness.into()), None)
    }

    /// Checks a witness, and if it is exact, writes the query's right answer.
    pub fn answer<'w, 'o>(&self, witness: impl Into<Input<'w>>, output: impl Into<Output<'o>>) -> Result<Verdict> {
        self.check(None, Some(witness.into()), Some(output.into()))
    }

    /// Does the work of `verify`, `verify_with` or `answer`, by what is given.
    #[doc(hidden)]
    pub fn check(&self, result: Option<Input>, witness: Option<Input>, answer: Option<Output>) -> Result<Verdict> {
        let has_users_sql = result.iter().chain(&witness).any(|input| input.settings.server_query.is_some());
        let mut result = result.map(|result| self.fetched(result)).transpose()?;
        let mut witness = witness.map(|witness| self.fetched(witness)).transpose()?;
        // A server is asked for the base, and so gives a witness.
        if witness.is_none() {
            witness = result.take_if(|reply| reply.engine.is_some());
        }
        let Some(first) = witness.as_ref().or(result.as_ref()) else {
            return Err(Error::usage("there is nothing to verify; give a result or a witness"));
        };
        if let Some(output) = &answer {
            refuse_output(output, result.iter().chain(&witness))?;
        }
        let query = self.choose_query(first)?;
        let shape = &self.seal.body.shapes[query];
        let derivation = Statement::derivation(shape)?;
        let plan = match (&result, &witness) {
            (None, _) if answer.is_none() => Plan::WitnessAlone(first),
            (Some(result), witness) if answer.is_none() && shape.rewritten.is_none() => {
                Plan::Direct { result, witness: witness.as_ref() }
            }
            (Some(result), None) => self.plan_for_lone_result(query, &derivation, result, answer.is_some())?,
            (result, _) => Plan::ThroughWitness { witness: first, result: result.as_ref() },
        };
        let deriving = self.deriving(query, &derivation, &plan);
        let mut verdict = self.run(query, &plan, &deriving, answer)?;

        // The user's own SQL for a query that is its own base stands for that query, and so has its order.
        let is_users_reply = has_users_sql && first.engine.is_some() && shape.rewritten.is_none();
        let ordered = deriving.result.or(is_users_reply.then_some(first));
        if let (Some(result), true) = (ordered, verdict.ok) {
            OrderCheck::new(&Deriving { result: Some(result), ..deriving }, result)?.run(&mut verdict)?;
        }
        Ok(verdict)
    }

    /// The result's header says what it is.
    fn plan_for_lone_result<'p>(
        &self,
        query: usize,
        derivation: &Derivation,
        result: &'p Replay<'p>,
        writes_answer: bool,
    ) -> Result<Plan<'p>> {
        let shape = &self.seal.body.shapes[query];
        if shape.rewritten.is_none() {
            return Ok(Plan::OwnWitness { result, mapping: None });
        }
        let requests = answer_requests(shape, derivation, &Program::compile(shape, derivation, Manner::default())?);
        let sealed = self.seal.window(self.span()?)?;
        match role_of(result, shape, derivation, &requests, &sealed.stretch.records[query].base)? {
            None => Err(needs_witness(&result.name, &self.seal.witness_sql(query))),
            Some(Role::Base) if writes_answer => Ok(Plan::ThroughWitness { witness: result, result: None }),
            Some(Role::Base) => Ok(Plan::WitnessAlone(result)),
            Some(Role::Both) => Ok(Plan::OwnWitness { result, mapping: None }),
            Some(Role::Answer(columns)) if columns.contains(&None) && !writes_answer => {
                Ok(Plan::Rows { result, mapping: Mapping { requests, columns } })
            }
            Some(Role::Answer(columns)) => {
                Ok(Plan::OwnWitness { result, mapping: Some(Mapping { requests, columns }) })
            }
        }
    }

    /// What the answer would be derived from under a plan, and compared with.
    fn deriving<'p>(&'p self, query: usize, derivation: &'p Derivation, plan: &'p Plan<'p>) -> Deriving<'p> {
        let (witness, mapping, result) = match *plan {
            Plan::WitnessAlone(witness) => (witness, None, None),
            Plan::Direct { result, witness } => (witness.unwrap_or(result), None, Some(result)),
            Plan::ThroughWitness { witness, result } => (witness, None, result),
            Plan::OwnWitness { result, ref mapping } => (result, mapping.as_ref(), Some(result)),
            Plan::Rows { result, ref mapping } => (result, Some(mapping), Some(result)),
        };
        Deriving { verifier: self, query, derivation, witness, mapping, result }
    }

    /// Judges the rows, whatever their order.
    fn run(&self, query: usize, plan: &Plan, deriving: &Deriving, answer: Option<Output>) -> Result<Verdict> {
        let shape = &self.seal.body.shapes[query];
        match *plan {
            Plan::WitnessAlone(witness) => {
                let verdict = self.examine(query, witness, &|_| ())?.verdict;
                let has_hidden_columns = !self.hidden_columns_of(query, witness)?.is_empty();
                Ok(Verdict { is_of_witness: shape.rewritten.is_some() || has_hidden_columns, ..verdict })
            }
            Plan::Direct { result, witness: None } => Ok(self.examine(query, result, &|_| ())?.verdict),
            Plan::Direct { result, witness: Some(witness) } => {
                let of_witness = self.examine(query, witness, &|_| ())?.verdict;
                if !of_witness.ok {
                    return Ok(Verdict { is_of_witness: true, ..of_witness });
                }
                let findings = self.examine_in_part(query, result, &|_| ())?;
                if findings.verdict.ok && findings.needs_witness { deriving.judge(None) } else { Ok(findings.verdict) }
            }
            Plan::ThroughWitness { .. } => deriving.judge(answer),
            Plan::Rows { result, ref mapping } => Ok(self
                .examine(query, result, &|reading| reading.through(&mapping.requests, &mapping.columns))?
                .verdict),
            Plan::OwnWitness { result, .. } => {
                let mut verdict = deriving.judge(answer)?;
                // It may only lack the rows that its query leaves out.
                if verdict.is_of_witness && !verdict.ok && !deriving.derivation.keeps_rows() {
                    return Err(needs_witness(&result.name, &self.seal.witness_sql(query)));
                }
                verdict.is_of_witness = false;
                verdict.notes.retain(|note| !note.starts_with(UNCHECKED));
                let hidden = Vec::from_iter(self.seal.hidden_columns[query].iter().map(|&id| hidden_name(id)));
                verdict.notes.extend(unchecked(result, shape, &deriving.answer_requests()?, &hidden)?);
                Ok(verdict)
            }
        }
    }
}

/// The answer must not replace what it is made from.
fn refuse_output<'r>(output: &Output, mut inputs: impl Iterator<Item = &'r Replay<'r>>) -> Result<()> {
    output.refuse_foreign_ending()?;
    let Some(path) = output.file_path() else { return Ok(()) };
    inputs.try_for_each(|input| refuse_overwriting(path, &input.inputs()))
}

const UNCHECKED: &str = "not in the query, and so not checked";

/// For a result that was read both as the base and as the answer.
fn unchecked(result: &Replay, shape: &Shape, answer: &[Request], hidden: &[String]) -> Result<Option<String>> {
    let names = header(result, answer)?;
    let used = HashSet::<usize>::from_iter(
        [&shape.requests()[..], answer].iter().flat_map(|requests| match_names(&names, requests)).flatten(),
    );
    let spare = Vec::from_iter(
        (0..names.len())
            .filter(|column| names.len() > answer.len() && !used.contains(column) && !hidden.contains(&names[*column]))
            .map(|column| quoted(&names[column])),
    );
    Ok((!spare.is_empty()).then(|| format!("{UNCHECKED}: {}", spare.join(", "))))
}

impl Seal {
    /// Checks a result with the default options.
    pub fn verify<'a>(&self, result: impl Into<Input<'a>>) -> Result<Verdict> {
        self.verifier().verify(result)
    }
}
