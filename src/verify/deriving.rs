//! Judging a result by the answer that follows from its witness.
//!
//! The answer is derived in the pass that checks the witness against the seal, so from the very rows that were checked.
//! Servers may give a query several meanings, each of which is an `Interpretation`. An `Attempt` derives the answer
//! under one, and its `Openings` and `Outcome` show which others could change it. Those are the `Candidate`s that are
//! tried next.

use super::base::{BaseCheck, Mapping, doubt_of_ordered_key, has_loose_keys};
use super::derive::{Candidate, Outcome, Task, answer_requests, candidates};
use super::doubts::not_ruled_out;
use super::hidden::{FloatBounds, HiddenPlan, rounding_share};
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::column::Request;
use crate::error::{Error, ErrorKind, Result, printable};
use crate::pipeline::refuse_overwriting;
use crate::query::{Derivation, FloatRounding, Interpretation, Openings, Program, Reach, Shape};
use crate::sink::Output;
use crate::source::Replay;
use crate::synopsis::bands::LOSS;

/// A witness, and the result that is to follow from it. The two may be the same table.
#[derive(Clone, Copy)]
pub(super) struct Deriving<'d> {
    pub verifier: &'d Verifier<'d>,
    pub query: usize,
    pub derivation: &'d Derivation,
    pub witness: &'d Replay<'d>,
    pub mapping: Option<&'d Mapping>,
    pub result: Option<&'d Replay<'d>>,
    /// If the query is composed, the query and the witness above are only those of its first base of the stream.
    pub composed: Option<&'d Composed<'d>>,
}

/// A table that is checked as one base.
#[derive(Clone, Copy)]
pub(super) struct Witness<'w> {
    pub verifier: &'w Verifier<'w>,
    pub query: usize,
    pub table: &'w Replay<'w>,
}

pub(super) struct Composed<'c> {
    /// It stands for the whole query.
    pub shape: Shape,
    /// One for each base.
    pub witnesses: Vec<Witness<'c>>,
}

/// What checking the witnesses has found.
struct Examined {
    /// That of the first which is wrong, or else of all together.
    verdict: Verdict,
    /// A witness that lacks hidden bands which its floats need.
    coarse: Option<usize>,
    /// Whether a base was sealed without hidden sums.
    is_older_seal: bool,
}

impl<'w> Witness<'w> {
    fn shape(&self) -> &'w Shape {
        self.verifier.shape(self.query)
    }

    fn has_bands(&self) -> Result<bool> {
        let Self { verifier, query, table } = *self;
        let window = verifier.sealed()?.stretch;
        let columns = verifier.hidden_columns_of(query, table)?;
        let layout = &verifier.seal.layouts[query];
        let plan = HiddenPlan::new(self.shape(), layout, &window.records[query].base, &window.hidden[query], &columns);
        Ok(plan.has_bands(self.shape()))
    }

    /// A right witness has every key, so it settles a doubt that is about those alone.
    fn doubt_of_merged_texts(&self, mapping: Option<&Mapping>) -> Result<Option<String>> {
        let Self { verifier, query, table } = *self;
        let Some((reach, words)) = verifier.doubt_of_loose_result(query, table.served()) else { return Ok(None) };
        if reach == Reach::Groups {
            let mut check = BaseCheck::new(verifier, query);
            check.mapping = mapping;
            let findings = check.run_allowing_doubt(table)?;
            if !has_loose_keys(&findings.reader, table)? {
                return Ok(None);
            }
        }
        Ok(Some(words))
    }

    fn needs_bands(&self) -> Error {
        let message = format!(
            "undecided: {} lacks the hidden columns that hold some group's floats closely enough; have the server \
             run this, and give its result with --witness: {}",
            self.table.name,
            printable(&self.verifier.seal.witness_sql(self.query))
        );
        Error::new(ErrorKind::Undecided, message)
    }
}

/// One derivation, under one interpretation.
pub(super) struct Attempt {
    pub verdict: Verdict,
    pub outcome: Outcome,
    openings: Openings,
    /// False for a witness that is wrong, even within a tolerance.
    has_exact_witness: bool,
}

fn undecided(doubt: &str) -> Error {
    let message = format!("undecided: the witness is right and the result differs from its answer, but {doubt}");
    Error::new(ErrorKind::Undecided, message)
}

impl<'d> Deriving<'d> {
    pub fn shape(&self) -> &Shape {
        self.composed.map_or(self.verifier.shape(self.query), |composed| &composed.shape)
    }

    fn witnesses(&self) -> Vec<Witness<'d>> {
        let Self { verifier, query, witness: table, .. } = *self;
        self.composed.map_or_else(|| vec![Witness { verifier, query, table }], |composed| composed.witnesses.clone())
    }

    pub fn compile(&self, interpretation: Interpretation) -> Result<Program> {
        let bases = Vec::from_iter(self.witnesses().iter().map(Witness::shape));
        Program::compile_over(&self.shape().sql, &bases, self.derivation, interpretation)
    }

    /// Checks every witness against its seal, and derives nothing.
    pub fn judge_witnesses(&self) -> Result<Verdict> {
        let mut verdicts = Vec::new();
        for (at, witness) in self.witnesses().iter().enumerate() {
            let verdict = BaseCheck::new(witness.verifier, witness.query).run(witness.table)?.verdict;
            if !verdict.ok {
                return Ok(Verdict { is_of_witness: true, ..self.about_witness(at, verdict) });
            }
            verdicts.push(Some(verdict));
        }
        Ok(Verdict { is_of_witness: true, ..self.together(verdicts) })
    }

    /// The verdict on a witness that is wrong.
    fn about_witness(&self, at: usize, mut verdict: Verdict) -> Verdict {
        let Some(Composed { shape, witnesses }) = self.composed else { return verdict };
        if witnesses.len() > 1 {
            let Witness { verifier, query, table } = witnesses[at];
            let sql = printable(&verifier.seal.witness_sql(query));
            verdict.reasons.insert(0, format!("witness {} ({}) is not the result of: {sql}", at + 1, table.name));
        }
        Verdict { query: self.query, sql: shape.sql.clone(), ..verdict }
    }

    /// The verdict on witnesses that have all passed. The stream's comes first, since it has the time.
    fn together(&self, verdicts: Vec<Option<Verdict>>) -> Verdict {
        let witnesses = self.witnesses();
        let mut verdicts =
            Vec::from_iter(witnesses.iter().zip(verdicts).filter_map(|(own, verdict)| Some((own, verdict?))));
        verdicts.sort_by_key(|(witness, _)| witness.verifier.is_for_table);
        let (_, mut all) = verdicts.remove(0);
        for (witness, verdict) in verdicts {
            all.add(verdict, !witness.verifier.is_for_table);
        }
        Verdict { query: self.query, sql: self.shape().sql.clone(), ..all }
    }

    /// Checks the witness against the seal, and derives nothing.
    pub fn base_check(&self) -> BaseCheck<'d, 'd> {
        let mut check = BaseCheck::new(self.verifier, self.query);
        check.mapping = self.mapping;
        check
    }

    /// The columns that a result must have.
    pub fn answer_requests(&self) -> Result<Vec<Request>> {
        let program = self.compile(Interpretation::default())?;
        Ok(answer_requests(self.shape(), self.derivation, &program))
    }

    /// Judges the result's rows, whatever their order, and writes the answer if there is an output for it.
    pub fn judge(&self, answer: Option<Output>) -> Result<Verdict> {
        let Attempt { mut verdict, has_exact_witness, .. } = self.search(self.first_interpretation()?, answer)?;
        if !verdict.ok && !verdict.is_of_witness {
            let is_own_witness = self.result.is_some_and(|result| std::ptr::eq(result, self.witness));
            if !has_exact_witness && !is_own_witness {
                let message = "undecided: the result differs from what its witness gives, but the witness is only \
                               within the tolerance; mend the witness, or ask the server for both again";
                return Err(Error::new(ErrorKind::Undecided, message));
            }
            verdict.wrong_count = None;
            verdict.groups_complete = false;
            verdict
                .notes
                .push("the witness is right, so the server has the rows; --answer writes the right result".into());
            verdict.notes.extend_from_slice(&self.shape().cautions);
        }
        Ok(verdict)
    }

    /// Judges the rows and their order together, for an order by values that the result does not show.
    pub fn judge_in_order(&self) -> Result<Attempt> {
        self.search(Interpretation { checks_order: true, ..self.first_interpretation()? }, None)
    }

    fn first_interpretation(&self) -> Result<Interpretation> {
        let Self { verifier, query, .. } = *self;
        if verifier.additive {
            return Err(Error::usage(
                "an answer is derived from whole groups; leave out --additive, and have the server add up the parts",
            ));
        }
        let mut interpretation = Interpretation {
            collation: verifier.known_collation(query)?.unwrap_or_default(),
            ..Interpretation::default()
        };
        let with_floats = self.witnesses().into_iter().filter(|witness| !witness.shape().floats.is_empty());
        let have_bands = with_floats.map(|witness| witness.has_bands()).collect::<Result<Vec<_>>>()?;
        if !have_bands.is_empty() && !have_bands.contains(&false) {
            interpretation.floats = FloatRounding::Close;
        }
        Ok(interpretation)
    }

    /// Gives the first attempt that passes, or else the one that comes nearest.
    fn search(&self, first: Interpretation, answer: Option<Output>) -> Result<Attempt> {
        let mut nearest = match self.attempt(first, answer) {
            Ok(attempt) => attempt,
            Err(error) if error.kind() == ErrorKind::Input => return self.after_unreadable(first, error),
            Err(error) => return Err(error),
        };
        if nearest.verdict.is_of_witness && !nearest.verdict.ok {
            return Ok(nearest);
        }
        let is_collation_known = self.verifier.known_collation(self.query)?.is_some();
        let (own, others) = candidates(self.shape(), first, &nearest.openings, &nearest.outcome, is_collation_known);
        if nearest.verdict.ok {
            return conclude(nearest, own);
        }
        let mut doubt = nearest.outcome.doubt;
        // A candidate that could not be tried has not been ruled out, though a later one may still pass.
        let mut failure = None;
        for candidate in others {
            let attempt = match self.attempt_if_readable(candidate.interpretation) {
                Ok(Some(attempt)) => attempt,
                Ok(None) => continue,
                Err(error) => {
                    let words =
                        candidate.doubt.unwrap_or(format!("it may be that {}", candidate.meanings.join(", and ")));
                    failure.get_or_insert(not_ruled_out(&words, error));
                    continue;
                }
            };
            if attempt.verdict.ok {
                return conclude(attempt, candidate);
            }
            if candidate.doubt.is_none() {
                doubt = doubt.or(attempt.outcome.doubt);
                if attempt.outcome.wrong_rows < nearest.outcome.wrong_rows {
                    nearest = attempt;
                }
            }
        }
        if nearest.openings.divides_whole_numbers && nearest.openings.sums.len() > Interpretation::SUM_BITS {
            doubt = Some("the query divides more sums of unknown types than are tried; CAST their columns");
        }
        if let Some(doubt) = doubt {
            return Err(undecided(doubt));
        }
        if let Some(error) = failure {
            return Err(error);
        }
        if let Some(doubt) = self.doubt_beside_witnesses() {
            return Err(undecided(&doubt));
        }
        for witness in self.witnesses() {
            if let Some(doubt) = witness.doubt_of_merged_texts(self.mapping)? {
                return Err(undecided(&doubt));
            }
        }
        match self.rival_doubt(first, &nearest.outcome)? {
            Some(doubt) => Err(undecided(&doubt)),
            None => Ok(nearest),
        }
    }

    /// A doubt that right witnesses leave open. flowseal has a server fill its left joins with NULL, compare texts by
    /// their bytes, and read SQL whose aliases are written out. The result may have been computed otherwise.
    fn doubt_beside_witnesses(&self) -> Option<String> {
        self.witnesses().into_iter().find_map(|Witness { verifier, query, table }| {
            let served = table.served();
            let may_regroup = self.composed.is_some() || verifier.shape(query).keys().count() > 1;
            verifier
                .doubt_settled_by_asking(query, served)
                .or_else(|| if may_regroup { verifier.doubt_of_regrouped_texts(query, served) } else { None })
                .or_else(|| verifier.doubt_of_alias(query, served))
                .or_else(|| doubt_of_ordered_key(verifier.seal, query))
        })
    }

    /// The first attempt has ended in `error`. A rival may explain that. Or the result is unreadable only because it has
    /// a fraction where PostgreSQL's `/` gives an integer, and is then wrong.
    fn after_unreadable(&self, first: Interpretation, error: Error) -> Result<Attempt> {
        match self.rival_doubt(first, &Outcome::default()) {
            Ok(Some(doubt)) => return Err(undecided(&doubt)),
            Ok(None) => {}
            // The rivals have most likely met the same fault.
            Err(_) => return Err(error),
        }
        let traits = self.shape().dialect.traits();
        if !(traits.is_engine && traits.integer_division) || self.mapping.is_some() {
            return Err(error);
        }
        let Ok(mut attempt) = self.attempt(Interpretation { keeps_fractions: true, ..first }, None) else {
            return Err(error);
        };
        if !attempt.verdict.is_of_witness {
            attempt.verdict.ok = false;
            attempt.verdict.exact = false;
            let reason = "the result has a fraction, but by the types in the stream and the query, `/` drops it";
            attempt.verdict.reasons = vec![reason.into()];
        }
        Ok(attempt)
    }

    fn attempt(&self, interpretation: Interpretation, answer: Option<Output>) -> Result<Attempt> {
        let task = self.task(self.compile(interpretation)?, answer.is_some())?;
        self.run(task, answer)
    }

    /// Gives `None` if the result cannot even be read under this interpretation, and so is not right under it.
    pub fn attempt_if_readable(&self, interpretation: Interpretation) -> Result<Option<Attempt>> {
        match self.task(self.compile(interpretation)?, false) {
            Ok(task) => self.run(task, None).map(Some),
            Err(error) if error.kind() == ErrorKind::Input => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Reads the result, by the types of a program's answer.
    fn task(&self, program: Program, is_written: bool) -> Result<Task> {
        let requests = answer_requests(self.shape(), self.derivation, &program);
        Task::new(requests, program, self.result, is_written, &self.verifier.workers, self.verifier.memory / 8)
    }

    fn run(&self, mut task: Task, answer: Option<Output>) -> Result<Attempt> {
        let Self { derivation, result, .. } = *self;
        let interpretation = task.program().interpretation;
        let openings = task.program().openings.clone();
        let Examined { mut verdict, coarse, is_older_seal } = self.examine(&mut task, interpretation)?;
        let has_exact_witness = verdict.exact;
        verdict.is_of_witness = !verdict.ok || result.is_none();
        if !verdict.ok {
            return Ok(Attempt { verdict, outcome: Outcome::default(), openings, has_exact_witness });
        }

        let witness_rows = verdict.rows;
        let output = if verdict.exact && coarse.is_none() { answer } else { None };
        let mut outcome = task.finish(result.map_or("", |result| &result.name), output, &mut verdict)?;
        outcome.witness_rows = witness_rows;
        outcome.tuples = verdict.tuples;
        if verdict.is_of_witness {
            verdict.rows = witness_rows;
        }
        if let (true, Some(base)) = (verdict.ok, coarse) {
            return Err(self.witnesses()[base].needs_bands());
        }
        if verdict.ok && derivation.sums_floats() {
            self.state_float_tolerance(interpretation, is_older_seal, &mut verdict);
        }
        Ok(Attempt { verdict, outcome, openings, has_exact_witness })
    }

    /// Runs the task's stages, and checks a witness each time that one is read. It stops at the first that is wrong.
    fn examine(&self, task: &mut Task, interpretation: Interpretation) -> Result<Examined> {
        let witnesses = self.witnesses();
        let mut verdicts = vec![None; witnesses.len()];
        let mut coarse = None;
        let mut is_older_seal = false;
        while let Some(base) = task.next_base() {
            let witness = witnesses[base];
            let mut check = BaseCheck::new(witness.verifier, witness.query);
            check.mapping = self.mapping;
            check.job = Some(task.next_job(self.float_bounds(witness, interpretation)?));
            let findings = check.run(witness.table)?;
            if !findings.verdict.ok {
                return Ok(Examined { verdict: self.about_witness(base, findings.verdict), coarse, is_older_seal });
            }
            task.end_stage(findings.deriver.expect("a check with a job derives"));
            verdicts[base] = Some(findings.verdict);
            is_older_seal |= findings.reader.screen.hidden.plan.is_lacking;
            if findings.has_coarse_floats {
                coarse = Some(base);
            }
        }
        Ok(Examined { verdict: self.together(verdicts), coarse, is_older_seal })
    }

    fn float_bounds(&self, witness: Witness, interpretation: Interpretation) -> Result<Option<FloatBounds>> {
        if interpretation.floats == FloatRounding::Coarse {
            return Ok(None);
        }
        let mut regrouped_rows = None;
        if self.derivation.aggregation_of_base().is_some() || self.derivation.adds_parts() {
            let window = witness.verifier.sealed()?;
            regrouped_rows = Some(window.stretch.records[witness.query].base.tuples);
        }
        Ok(Some(FloatBounds { interpretation: interpretation.floats, regrouped_rows }))
    }

    fn state_float_tolerance(&self, interpretation: Interpretation, is_older_seal: bool, verdict: &mut Verdict) {
        let floats = &self.shape().floats;
        if floats.is_empty() || is_older_seal {
            let caveat = "its sums of floats have one tolerance for all groups, as with --float-bits, --tolerate or \
                          an older seal";
            verdict.caveats.push(caveat.into());
        } else if interpretation.floats != FloatRounding::Coarse {
            let may_add_singles = floats.iter().any(|float| float.may_add_singles);
            verdict.float_share =
                Some(LOSS + rounding_share(interpretation.floats, may_add_singles, verdict.tuples as f64));
        }
    }
}

/// The answer must not replace what it is made from.
pub(super) fn refuse_output<'r>(output: &Output, inputs: impl Iterator<Item = &'r Replay<'r>>) -> Result<()> {
    output.refuse_foreign_ending()?;
    if let Some(path) = output.file_path() {
        for input in inputs {
            refuse_overwriting(path, &input.inputs())?;
        }
    }
    Ok(())
}

/// An attempt has passed. That is a proof only under an interpretation that flowseal may take for the server's.
fn conclude(mut attempt: Attempt, candidate: Candidate) -> Result<Attempt> {
    if let Some(doubt) = candidate.doubt {
        return Err(undecided(&doubt));
    }
    attempt.verdict.meanings.extend(candidate.meanings);
    if candidate.interpretation.floats == FloatRounding::Singles {
        attempt.verdict.caveats.push("its sums of floats are only as close as the server's adding in 32 bits".into());
    }
    Ok(attempt)
}
