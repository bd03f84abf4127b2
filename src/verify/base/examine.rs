//! The steps of checking one table against the seal, in order.

use std::sync::Arc;

use super::claim::Claim;
use super::collect::collect;
use super::device::judge_on_device;
use super::hints::{hint, refuse_other_tsv_dialect};
use super::judge::{Judgement, SealedQuery, judge};
use super::log_forms::{require_no_decoded_key, with_hint_of_times};
use super::reader::{Mapping, ResultReader};
use super::screen::Screen;
use super::wrong_groups::Mend;
use crate::column::{Collation, Value};
use crate::error::{Error, ErrorKind, Result, printable};
use crate::query::Dialect;
use crate::seal::{OVERDRAWN, Sealed};
use crate::source::{Account, Engine, Replay};
use crate::synopsis::{Count, HiddenId};
use crate::verify::balance::Balance;
use crate::verify::derive::{Deriver, Job};
use crate::verify::doubts::Unequal;
use crate::verify::hidden::{HiddenPlan, HiddenValues, ZeroRules};
use crate::verify::rates::{RateDoubt, require_known_rates};
use crate::verify::verdict::{ENDS_IN_BLANK_ROW, Verdict};
use crate::verify::verifier::Verifier;

/// A verdict on a base, and what a repair or a derivation needs beside it.
pub(in crate::verify) struct Findings<'s> {
    pub verdict: Verdict,
    pub mends: Vec<Mend>,
    unequal: Vec<Unequal>,
    pub reader: ResultReader<'s>,
    pub account: Account,
    /// What was derived from the rows in the same pass.
    pub deriver: Option<Deriver>,
    /// Whether the result may have a group of zeros or a NULL wrong, in a way that only a witness would show.
    pub needs_witness: bool,
    /// Whether a witness lacks hidden bands that its floats need.
    pub has_coarse_floats: bool,
}

/// What is kept of a claim once it has been judged.
struct Outcome {
    judgement: Judgement,
    account: Account,
    deriver: Option<Deriver>,
    has_coarse_floats: bool,
}

fn judge_claim(
    reader: &ResultReader,
    table: &Replay,
    stream: SealedQuery,
    mut claim: Claim,
    verdict: &mut Verdict,
) -> Result<Outcome> {
    let account = claim.account.clone();
    if account.encoding.is_none() && verdict.tuples > 0 {
        return Err(Error::input(format!(
            "{} is empty, without even a header; the export may have failed, so run it again",
            table.name
        )));
    }
    require_known_rates(&table.name, &account)?;
    verdict.rows = account.rows;
    verdict.notes.extend_from_slice(&account.notes);

    let deriver = claim.deriver.take();
    let has_coarse_floats = claim.has_coarse_floats;
    let judgement = judge(reader, &|wanted| collect(reader, table, wanted), stream, claim, verdict)?;
    Ok(Outcome { judgement, account, deriver, has_coarse_floats })
}

pub(in crate::verify) struct BaseCheck<'c, 's> {
    verifier: &'c Verifier<'s>,
    query: usize,
    /// Set if the table has the answer's columns in place of the base's.
    pub mapping: Option<&'c Mapping>,
    /// What to derive from the rows while they are checked.
    pub job: Option<Arc<Job>>,
}

impl<'c, 's> BaseCheck<'c, 's> {
    pub fn new(verifier: &'c Verifier<'s>, query: usize) -> Self {
        Self { verifier, query, mapping: None, job: None }
    }

    /// Checks a table, and refuses to pass it while only a witness could settle it.
    pub fn run(&self, table: &Replay) -> Result<Findings<'s>> {
        let findings = self.run_allowing_doubt(table)?;
        if findings.verdict.ok && findings.needs_witness {
            return Err(self.undecided_without_witness(&table.name));
        }
        Ok(findings)
    }

    /// Checks a table. A pass is a proof only if the caller finds that it [needs no witness](Findings::needs_witness).
    pub fn run_allowing_doubt(&self, table: &Replay) -> Result<Findings<'s>> {
        let sealed = self.verifier.sealed()?;
        let served = table.served();
        let judged = self.read_and_judge(table, &sealed).map_err(|error| with_hint_of_times(self.verifier.seal, error));
        let mut findings = judged.map_err(|error| self.verifier.with_doubt(self.query, served, error))?;
        if !findings.verdict.ok {
            require_no_decoded_key(self.verifier.seal, self.query, &findings.reader, Some(table))?;
            let is_right = |reread: &Replay| self.read_and_judge(reread, &sealed).is_ok_and(|own| own.verdict.exact);
            refuse_other_tsv_dialect(&findings.reader, &findings.account, table, is_right)?;
            let hint = hint(&findings.reader, table, &findings.verdict, is_right)?;
            findings.verdict.notes.extend(hint);
            let totals_rows = findings.account.totals_rows.iter();
            findings.verdict.notes.extend(totals_rows.map(|row| format!("{row}; if it is one, leave it out")));
        }
        self.require_no_blank_row(&findings)?;
        self.conclude(&sealed, served, &findings.unequal, &mut findings.verdict)?;
        Ok(findings)
    }

    fn read_and_judge(&self, table: &Replay, sealed: &Sealed) -> Result<Findings<'s>> {
        let stream = SealedQuery::of(sealed, self.query);
        let engine = table.served().dialect;
        let hidden_columns = self.verifier.hidden_columns_of(self.query, table)?;
        let reader = self.reader(stream, &hidden_columns, engine)?;

        let mut verdict = self.blank_verdict(sealed);
        let outcome = judge_on_device(self.verifier.device, &reader, table, &mut verdict, |claim, verdict| {
            judge_claim(&reader, table, stream, claim, verdict)
        })?;
        let Outcome { judgement, account, deriver, has_coarse_floats } = outcome;
        let Judgement { mends, unequal, needs_witness } = judgement;
        Ok(Findings { verdict, mends, unequal, reader, account, deriver, needs_witness, has_coarse_floats })
    }

    /// For a table with these hidden columns, from an engine with this dialect as far as that is known.
    pub fn reader(&self, stream: SealedQuery, columns: &[HiddenId], engine: Dialect) -> Result<ResultReader<'s>> {
        let verifier = self.verifier;
        let shape = verifier.shape(self.query);
        let layout = &verifier.seal.layouts[self.query];
        let totals = &stream.record.base;
        let mut plan = HiddenPlan::unused();
        let mut zeros = None;
        if !verifier.additive {
            plan = HiddenPlan::new(shape, layout, totals, stream.hidden, columns);
            zeros = Some(ZeroRules::new(shape, layout, totals, &plan, engine)?);
        }
        let hidden = HiddenValues::new(plan, layout, verifier.workers.backend()?);
        let screen = Screen::new(shape, layout, totals, hidden, zeros);

        let mut reader = ResultReader::new(shape, layout, screen, verifier.workers.clone(), verifier.memory)?;
        if let Some(mapping) = self.mapping {
            reader.read_through(mapping);
        }
        reader.job.clone_from(&self.job);
        Ok(reader)
    }

    /// A verdict that has only what the seal alone tells.
    pub fn blank_verdict(&self, sealed: &Sealed) -> Verdict {
        let body = &self.verifier.seal.body;
        let mut warnings = body.provenance.warnings.clone();
        if let Some(missed) = sealed.shortfall() {
            warnings.push(format!("the capture {missed} in this time"));
        }
        let skipped = body.provenance.tally.skipped;
        let rows = body.timeline.stretches().map(|stretch| stretch.rows).fold(0, u64::saturating_add);
        if skipped > rows {
            warnings.push(format!(
                "most frames ({skipped}) had no IP header and were not sealed; check the capture's link type"
            ));
        }
        Verdict {
            time: sealed.time.clone(),
            tuples: sealed.stretch.records[self.query].base.tuples,
            lost_packets: sealed.stretch.lost,
            warnings,
            ..Verdict::blank(self.query, self.verifier.shape(self.query))
        }
    }

    /// Lets a verdict stand only if no assumption could explain a difference, and the bound of a match is strong.
    pub fn conclude(&self, sealed: &Sealed, served: Engine, unequal: &[Unequal], verdict: &mut Verdict) -> Result<()> {
        let verifier = self.verifier;
        let unequal = &self.weigh_rates(sealed, unequal, verdict)?;
        sealed.require_decided(verdict.ok)?;
        self.require_no_overdrawn_group(verdict)?;
        self.require_no_totals_row(verdict)?;
        let has_surplus = Balance::of(verifier.shape(self.query), verdict) == Balance::MoreRows;
        if !verdict.ok && has_surplus && sealed.is_unconfirmed && !verifier.is_for_audit {
            let message = "undecided: the result has more than the seal, which may have missed an exporter's last \
                           datagrams; verify again once each exporter has sent another, or seal with --relay";
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        let hangs_on_collation = verifier.shape(self.query).hangs_on_collation;
        if !verdict.ok && hangs_on_collation && verifier.collation != Some(Collation::BYTES) {
            let message = "undecided: the result differs from the seal, but the query compared texts whose order \
                           depends on the server's collation, and the seal ordered their bytes; if the server does \
                           too, add --collation bytes, and otherwise seal with its --collation";
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        verifier.require_proof(served, &sealed.stretch.records[self.query].base, unequal, verdict)?;
        // A result that is only tolerated has the bound that `--delta` chose.
        if verdict.exact {
            verdict.caveats.extend(verifier.seal.body.settings.repetitions_by.accept(verdict.bound)?);
        }
        if verdict.ok {
            verdict.caveats.extend(sealed.caveat());
        }
        if verdict.ok && verifier.additive {
            let caveat = "only once its rows are added up by key, with 0 for NULL or no row (--additive)";
            verdict.caveats.push(caveat.into());
        }
        Ok(())
    }

    /// Gives the differences that no sampling rate could explain.
    fn weigh_rates(&self, sealed: &Sealed, unequal: &[Unequal], verdict: &mut Verdict) -> Result<Vec<Unequal>> {
        let mut unequal = unequal.to_vec();
        let Some(doubt) = RateDoubt::of(sealed, self.query) else { return Ok(unequal) };
        if verdict.ok {
            verdict.caveats.push(doubt.accept_match()?);
        } else if self.verifier.seal.body.settings.extras.tolerance.is_some() {
            // The groups that differ for another cause may be few enough.
            return Err(doubt.undecided());
        } else {
            let note = doubt.keep_proofs(self.verifier.shape(self.query), &mut unequal, &mut verdict.totals)?;
            verdict.notes.push(note);
        }
        // Nothing may be mended to the seal's values.
        if !verdict.exact {
            verdict.groups.clear();
            verdict.groups_complete = false;
            verdict.wrong_count = if verdict.ok { None } else { Some(Count::at_least(1)) };
        }
        Ok(unequal)
    }

    /// The cells of a change log's seal may show a group that no table can have.
    fn require_no_overdrawn_group(&self, verdict: &Verdict) -> Result<()> {
        let shape = self.verifier.shape(self.query);
        let (Some(count), Some(_)) = (shape.row_count(), &self.verifier.seal.body.provenance.log) else {
            return Ok(());
        };
        let mut counts = verdict.groups.iter().filter_map(|group| group.actual.as_ref()?.get(count));
        if shape.is_grouped && counts.any(|rows| matches!(rows, Value::Integer(..1))) {
            return Err(Error::new(ErrorKind::Undecided, format!("undecided: {OVERDRAWN}")));
        }
        Ok(())
    }

    fn require_no_blank_row(&self, Findings { verdict, account, .. }: &Findings) -> Result<()> {
        let has_surplus = Balance::of(self.verifier.shape(self.query), verdict) == Balance::MoreRows;
        if verdict.ok || !has_surplus || !account.ends_in_blank_row {
            return Ok(());
        }
        let message = format!("undecided: the result has more rows than the seal, but {ENDS_IN_BLANK_ROW}");
        Err(Error::new(ErrorKind::Undecided, message))
    }

    /// A server that has left out the stream's row of totals is right. It then has fewer rows.
    fn require_no_totals_row(&self, verdict: &Verdict) -> Result<()> {
        let shape = self.verifier.shape(self.query);
        let totals_rows = &self.verifier.seal.body.provenance.totals_rows;
        let may_explain = shape.row_count().is_none() || Balance::of(shape, verdict) == Balance::FewerRows;
        if verdict.ok || totals_rows.count == 0 || !may_explain {
            return Ok(());
        }
        let message = format!(
            "undecided: the result differs from the seal, but {}, and was sealed as data; if it is one, seal the \
             table without it",
            totals_rows.first
        );
        Err(Error::new(ErrorKind::Undecided, message))
    }

    pub fn undecided_without_witness(&self, table: &str) -> Error {
        let message = format!(
            "undecided: so many groups have a value that is zero, negative or NULL that {table} cannot show whether \
             its zeros and NULLs are right, and whether it has every group; have the server run this, and give its \
             result with --witness: {}",
            printable(&self.verifier.seal.witness_sql(self.query))
        );
        Error::new(ErrorKind::Undecided, message)
    }
}
