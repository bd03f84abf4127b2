//! From the inputs to a verdict: choose a plan, judge the rows by it, and then judge their order.

use super::asking::Offered;
use super::base::{BaseCheck, Mapping, header, needs_witness};
use super::derive::answer_requests;
use super::deriving::{Deriving, refuse_output};
use super::order_by::check_order;
use super::plan::{Columns, Given, Plan, Role, choose};
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::error::{Error, Result, quoted};
use crate::query::{Derivation, Interpretation, Program, Statement, hidden_name};
use crate::seal::Seal;
use crate::sink::Output;
use crate::source::{Input, Replay, match_names};

/// How the note on columns that the query does not have begins.
const UNCHECKED: &str = "not in the query, and so not checked";

/// How the tables of a query that has one base are judged.
pub(super) struct Planned<'t, 'a> {
    pub query: usize,
    derivation: Derivation,
    plan: Plan,
    /// The table that the seal checks.
    pub checked: &'t Replay<'a>,
    result: Option<&'t Replay<'a>>,
}

impl Planned<'_, '_> {
    pub fn mapping(&self) -> Option<&Mapping> {
        mapping_of(&self.plan)
    }
}

impl Seal {
    /// Checks a result with the default options.
    pub fn verify<'a>(&self, result: impl Into<Input<'a>>) -> Result<Verdict> {
        self.verifier().verify(result)
    }
}

impl Verifier<'_> {
    /// Gives the verdict, or an error if the result cannot be read or judged. A result that does not determine its
    /// query's base needs [`verify_with`](Self::verify_with).
    pub fn verify<'a>(&self, result: impl Into<Input<'a>>) -> Result<Verdict> {
        self.check(Some(result.into()), Vec::new(), None)
    }

    /// Checks a result by way of its witness, which is what the server gives for
    /// [`QueryInfo::server_sql`](crate::QueryInfo::server_sql).
    pub fn verify_with<'a, 'w>(&self, result: impl Into<Input<'a>>, witness: impl Into<Input<'w>>) -> Result<Verdict> {
        self.verify_with_all(result, [witness])
    }

    /// The same for a query that has several [`bases`](crate::QueryInfo::bases), with a witness for each in turn.
    pub fn verify_with_all<'a, 'w>(
        &self,
        result: impl Into<Input<'a>>,
        witnesses: impl IntoIterator<Item = impl Into<Input<'w>>>,
    ) -> Result<Verdict> {
        self.check(Some(result.into()), witnesses.into_iter().map(Into::into).collect(), None)
    }

    /// Checks a witness, and if it is exact, writes the query's right answer.
    pub fn answer<'w, 'o>(&self, witness: impl Into<Input<'w>>, output: impl Into<Output<'o>>) -> Result<Verdict> {
        self.answer_from_all([witness], output)
    }

    /// The same for a query that has several bases, with a witness for each in turn.
    pub fn answer_from_all<'w, 'o>(
        &self,
        witnesses: impl IntoIterator<Item = impl Into<Input<'w>>>,
        output: impl Into<Output<'o>>,
    ) -> Result<Verdict> {
        self.check(None, witnesses.into_iter().map(Into::into).collect(), Some(output.into()))
    }

    /// Does the work of `verify`, `verify_with` or `answer`, by what is given.
    #[doc(hidden)]
    pub fn check(&self, result: Option<Input>, witnesses: Vec<Input>, answer: Option<Output>) -> Result<Verdict> {
        let has_users_sql = result.iter().chain(&witnesses).any(|input| input.settings.server_query.is_some());
        let result = result.map(Offered::of).transpose()?;
        let witnesses = witnesses.into_iter().map(Offered::of).collect::<Result<Vec<_>>>()?;
        let has_server = result.iter().chain(&witnesses).any(|given| matches!(given, Offered::Server(_)));
        if self.checks_replica(has_server)? {
            return self.check_replica(result, witnesses, has_users_sql, answer);
        }
        self.check_offered(result, witnesses, has_users_sql, answer)
    }

    /// Holds the tables to the seal as it stands. `has_users_sql` says that a server's reply is for `--server-query`.
    pub(super) fn check_offered<'a>(
        &self,
        result: Option<Offered<'a>>,
        mut witnesses: Vec<Offered<'a>>,
        has_users_sql: bool,
        answer: Option<Output>,
    ) -> Result<Verdict> {
        if let Some(first) = result.as_ref().or(witnesses.first())
            && let Some(composition) = self.composition_for(first)?
        {
            return self.check_composed(&composition, result, witnesses, answer);
        }
        if witnesses.len() > 1 {
            return Err(Error::usage("the query has one base; give one --witness, or a folder of its parts"));
        }
        let result = result.map(|result| self.table_of(result)).transpose()?;
        let witness = witnesses.pop().map(|witness| self.table_of(witness)).transpose()?;
        self.check_simple(result.as_ref(), witness.as_ref(), has_users_sql, answer)
    }

    /// Chooses the query and the plan, for a query that has one base.
    pub(super) fn plan<'t, 'a>(
        &self,
        mut result: Option<&'t Replay<'a>>,
        mut witness: Option<&'t Replay<'a>>,
        has_users_sql: bool,
        writes_answer: bool,
    ) -> Result<Planned<'t, 'a>> {
        // A server is asked for the base, and so gives a witness.
        if witness.is_none() {
            witness = result.take_if(|reply| reply.engine.is_some());
        }
        let Some(checked) = witness.or(result) else {
            return Err(Error::usage("there is nothing to verify; give a result or a witness"));
        };

        let query = self.choose_query(checked)?;
        let derivation = Statement::derivation(self.shape(query))?;
        let query_is_base = self.shape(query).rewritten.is_none();
        let given = match (result, witness) {
            (None, _) => Given::Witness,
            (Some(reply), Some(_)) if reply.engine.is_some() && !has_users_sql && !query_is_base => {
                return Err(Error::usage("a server gives the witness; give its URL alone, or with --witness"));
            }
            (Some(_), Some(_)) => Given::ResultAndWitness { query_is_base },
            (Some(_), None) if query_is_base => Given::Lone(Role::Query),
            (Some(result), None) => Given::Lone(self.role_of(query, &derivation, result)?),
        };
        let plan = choose(given, writes_answer);
        if matches!(plan, Plan::NeedsWitness) {
            return Err(needs_witness(&checked.name, &self.seal.witness_sql(query)));
        }
        Ok(Planned { query, derivation, plan, checked, result })
    }

    fn check_simple<'a>(
        &self,
        result: Option<&Replay<'a>>,
        witness: Option<&Replay<'a>>,
        has_users_sql: bool,
        answer: Option<Output>,
    ) -> Result<Verdict> {
        if let Some(output) = &answer {
            refuse_output(output, result.into_iter().chain(witness))?;
        }
        let Planned { query, derivation, plan, checked, result } =
            self.plan(result, witness, has_users_sql, answer.is_some())?;
        let query_is_base = self.shape(query).rewritten.is_none();
        let mut deriving = Deriving {
            verifier: self,
            query,
            derivation: &derivation,
            witness: checked,
            mapping: mapping_of(&plan),
            composed: None,
            result: if matches!(plan, Plan::WitnessAlone | Plan::AnswerAlone) { None } else { result },
        };
        let mut verdict = judge_rows(&plan, &deriving, answer)?;

        // The user's own SQL for a query that is its own base stands for that query, and so has its order.
        if has_users_sql && query_is_base && checked.engine.is_some() {
            deriving.result.get_or_insert(checked);
        }
        if verdict.ok {
            check_order(&deriving, &mut verdict)?;
        }
        Ok(verdict)
    }

    fn role_of(&self, query: usize, derivation: &Derivation, table: &Replay) -> Result<Role> {
        let shape = self.shape(query);
        let program = Program::compile(shape, derivation, Interpretation::default())?;
        let answer = answer_requests(shape, derivation, &program);
        let sealed = self.sealed()?;
        let names = header(table, &[&shape.requests()[..], &answer].concat())?;
        let hidden = self.hidden_columns_of(query, table)?.len();
        let sealed = &sealed.stretch.records[query].base;
        Ok(Columns { shape, derivation, answer: &answer, hidden, sealed }.role_of(&names))
    }
}

fn mapping_of(plan: &Plan) -> Option<&Mapping> {
    match plan {
        Plan::OwnWitness(mapping) => mapping.as_ref(),
        Plan::Rows(mapping) => Some(mapping),
        _ => None,
    }
}

/// Runs a plan. The order of the rows plays no part here.
fn judge_rows(plan: &Plan, deriving: &Deriving, answer: Option<Output>) -> Result<Verdict> {
    match plan {
        Plan::Direct | Plan::Rows(_) => Ok(deriving.base_check().run(deriving.witness)?.verdict),
        Plan::WitnessAlone => judge_witness(deriving),
        Plan::DirectBesideWitness => judge_beside_witness(deriving),
        Plan::ThroughWitness | Plan::AnswerAlone => deriving.judge(answer),
        Plan::OwnWitness(_) => judge_as_own_witness(deriving, answer),
        Plan::NeedsWitness => Err(ask_for_witness(deriving)),
    }
}

fn judge_witness(deriving: &Deriving) -> Result<Verdict> {
    let mut verdict = deriving.base_check().run(deriving.witness)?.verdict;
    let hidden_columns = deriving.verifier.hidden_columns_of(deriving.query, deriving.witness)?;
    verdict.is_of_witness = deriving.shape().rewritten.is_some() || !hidden_columns.is_empty();
    Ok(verdict)
}

fn judge_beside_witness(deriving: &Deriving) -> Result<Verdict> {
    let of_witness = deriving.base_check().run(deriving.witness)?.verdict;
    let (true, Some(result)) = (of_witness.ok, deriving.result) else {
        return Ok(Verdict { is_of_witness: true, ..of_witness });
    };
    // The seal names wrong groups best, so the witness is turned to only for what the seal cannot see.
    let verifier = deriving.verifier.with_engine_of(deriving.witness);
    let findings = BaseCheck::new(&verifier, deriving.query).run_allowing_doubt(result)?;
    if findings.verdict.ok && findings.needs_witness {
        return deriving.judge(None);
    }
    Ok(findings.verdict)
}

fn judge_as_own_witness(deriving: &Deriving, answer: Option<Output>) -> Result<Verdict> {
    let mut verdict = deriving.judge(answer)?;
    // A result may be no witness only because its query leaves rows out, as LIMIT and HAVING do.
    if verdict.is_of_witness && !verdict.ok && !deriving.derivation.keeps_rows() {
        return Err(ask_for_witness(deriving));
    }
    verdict.is_of_witness = false;

    // It was read twice, as the base and as the answer, and each reading noted the other's columns.
    verdict.notes.retain(|note| !note.starts_with(UNCHECKED));
    let spare = spare_columns(deriving)?;
    if !spare.is_empty() {
        verdict.notes.push(format!("{UNCHECKED}: {}", spare.join(", ")));
    }
    Ok(verdict)
}

/// The quoted names of a table's columns that are neither the base's nor the answer's.
fn spare_columns(deriving: &Deriving) -> Result<Vec<String>> {
    let answer = deriving.answer_requests()?;
    let names = header(deriving.witness, &answer)?;
    if names.len() <= answer.len() {
        return Ok(Vec::new());
    }
    let mut is_used = vec![false; names.len()];
    for requests in [&deriving.shape().requests(), &answer] {
        for column in match_names(&names, requests).into_iter().flatten() {
            is_used[column] = true;
        }
    }
    let hidden = &deriving.verifier.seal.hidden_columns[deriving.query];
    let hidden_names = Vec::from_iter(hidden.iter().copied().map(hidden_name));
    let spare = names.iter().zip(is_used).filter(|(name, is_used)| !is_used && !hidden_names.contains(name));
    Ok(spare.map(|(name, _)| quoted(name)).collect())
}

fn ask_for_witness(deriving: &Deriving) -> Error {
    needs_witness(&deriving.witness.name, &deriving.verifier.seal.witness_sql(deriving.query))
}
