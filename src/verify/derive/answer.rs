//! Before and after the witness's pass: reading the result, and comparing or writing the answer.

use std::sync::Arc;

use super::comparison::Comparison;
use super::pass::{Deriver, Harvest, Job};
use super::relate::run_stage;
use super::row::{AT_A_TIE, AT_A_TIE_OR_EDGE, AT_AN_EDGE, AnswerRow, Claimed, FILLS_WITH_ZERO, TOLERANCE};
use super::sequence::Sequence;
use super::sorter::{RISING, Sorter, encode};
use super::top::Claims;
use crate::column::{Batch, Cell, ColumnType, Origin, Reading, Request, Rows, hash_rows};
use crate::error::{Error, Result, counted};
use crate::pipeline::{Pass, Shard, Workers};
use crate::query::{Derivation, Listing, Program, Shape, Source};
use crate::sink::{Output, TableWriter};
use crate::source::{Account, Purpose, Replay, in_turn};
use crate::verify::hidden::FloatBounds;
use crate::verify::rates::require_known_rates;
use crate::verify::verdict::{ENDS_IN_BLANK_ROW, Verdict};

/// The columns that a result must have.
pub(in crate::verify) fn answer_requests(shape: &Shape, derivation: &Derivation, program: &Program) -> Vec<Request> {
    let is_of_one_row = derivation.has_one_row(!shape.is_grouped);
    let columns = derivation.columns.iter().zip(&program.answer().1.outputs);
    columns
        .map(|(column, place)| {
            let reading = if column.is_aggregate { Reading::Aggregate } else { Reading::Key };
            let request = Request { is_of_one_row, ..Request::new(column.names.clone(), place.kind, reading) };
            if column.is_aggregate && !shape.wide.is_empty() { request.widened() } else { request }
        })
        .collect()
}

/// Keeps a result's rows: in memory if the answer has a limit, and otherwise sorted.
struct Claimer<'a> {
    listing: &'a Listing,
    kept: Vec<(u64, Claimed)>,
    sorter: Sorter,
    hashes: Vec<u64>,
}

impl Shard for Claimer<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let exact = || {
            self.listing.outputs.iter().enumerate().filter(|(_, place)| place.is_exact()).map(|(at, _)| rows.column(at))
        };
        let claimed = |row| Claimed {
            cells: (0..self.listing.outputs.len()).map(|at| rows.column(at).cell(row).into_owned()).collect(),
            place: rows.place(row),
            ordinal: rows.origin.ordinal + row as u64,
        };
        let Some(limit) = self.listing.limit else {
            for row in 0..rows.len() {
                let write_key = |key: &mut Vec<u8>| {
                    for column in exact() {
                        encode(&column.cell(row), RISING, key);
                    }
                };
                self.sorter.push(write_key, &claimed(row))?;
            }
            return Ok(());
        };
        // One row past the limit is enough to show that there are too many.
        let room = if limit.has_ties {
            u64::MAX
        } else {
            limit.count.saturating_add(1).saturating_sub(self.kept.len() as u64)
        };
        hash_rows(exact(), rows.len(), &mut self.hashes);
        for (row, &hash) in self.hashes.iter().enumerate().take(room.try_into().unwrap_or(usize::MAX)) {
            self.kept.push((hash, claimed(row)));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.kept.extend(other.kept);
        self.sorter.merge(other.sorter)
    }
}

/// What a derivation finds beside the verdict.
#[derive(Default)]
pub(in crate::verify) struct Outcome {
    /// Why a result that differs may still be right.
    pub doubt: Option<&'static str>,
    pub witness_rows: u64,
    /// The rows of the stream that it stands for.
    pub tuples: u64,
    /// The rows that only the result has, or only the answer.
    pub wrong_rows: u64,
    /// Whether a key of `ORDER BY` was NULL in some row, where that could matter.
    pub has_sorted_null: bool,
    /// If the order was checked, whether it leaves some two neighbours tied.
    pub has_ties: bool,
}

pub(in crate::verify) struct Task {
    /// That of the last stage.
    job: Job,
    /// What each stage has given, until a later one takes it.
    harvests: Vec<Option<Harvest>>,
    /// Why a result that differs may still be right, by the stages so far.
    doubt: Option<&'static str>,
    has_sorted_null: bool,
    /// It counts only if every witness is right.
    failure: Option<Error>,
    requests: Vec<Request>,
    /// Of the result, if there is one.
    result: Option<(Sorter, Account)>,
}

impl Task {
    pub fn new(
        requests: Vec<Request>,
        program: Program,
        result: Option<&Replay>,
        is_written: bool,
        workers: &Workers,
        memory: usize,
    ) -> Result<Self> {
        let (_, listing) = program.answer();
        let budget = memory / workers.count()?;
        let read = |result: &Replay| {
            let shard = || Claimer { listing, kept: Vec::new(), sorter: Sorter::new(budget / 2), hashes: Vec::new() };
            Pass::new(workers, &requests, None, shard)?.run(in_turn(result.inputs(), Purpose::Result(&requests)))
        };
        let mut claims = Claims::default();
        let mut own = None;
        if let Some(result) = result {
            let (Claimer { kept, sorter, .. }, account, _) = read(result)?;
            require_known_rates(&result.name, &account)?;
            for (hash, row) in kept {
                claims.by_hash.entry(hash).or_default().push(claims.rows.len());
                claims.rows.push(row);
            }
            own = Some((sorter, account));
        }
        let job = Job {
            claims: result.and(Some(Arc::new(claims))),
            is_compared: result.is_some(),
            is_written,
            budget,
            backend: workers.backend()?,
            stage: program.stages.len() - 1,
            program: Arc::new(program),
            floats: None,
        };
        Ok(Self {
            job,
            harvests: Vec::new(),
            doubt: None,
            has_sorted_null: false,
            failure: None,
            requests,
            result: own,
        })
    }

    pub fn program(&self) -> &Program {
        &self.job.program
    }

    /// Runs the stages that need no witness. Gives the base that the next stage reads, or `None` once all have run.
    pub fn next_base(&mut self) -> Option<usize> {
        loop {
            if let Source::Base(base) = self.job.program.stages.get(self.harvests.len())?.source {
                return Some(base);
            }
            if self.failure.is_some() {
                self.harvests.push(None);
                continue;
            }
            let harvest = run_stage(&self.next_job(None), &mut self.harvests);
            self.keep(harvest);
        }
    }

    /// `floats` says how the stage's witness gives sums of floats their bounds.
    pub fn next_job(&self, floats: Option<FloatBounds>) -> Arc<Job> {
        Arc::new(Job { stage: self.harvests.len(), floats, ..self.job.clone() })
    }

    /// Ends the stage whose witness has passed.
    pub fn end_stage(&mut self, deriver: Deriver) {
        self.keep(deriver.finish());
    }

    fn keep(&mut self, harvest: Result<Harvest>) {
        match harvest {
            Ok(harvest) => {
                self.doubt = self.doubt.or(harvest.doubt);
                self.has_sorted_null |= harvest.has_sorted_null;
                self.harvests.push(Some(harvest));
            }
            Err(error) => {
                self.failure.get_or_insert(error);
                self.harvests.push(None);
            }
        }
    }

    /// What may have unsettled a value of this program.
    fn cause_of_unsettling(program: &Program) -> &'static str {
        if program.openings.fills_columns {
            return FILLS_WITH_ZERO;
        }
        let mut links = program.stages.iter().flat_map(|stage| &stage.links);
        let has_floats = links.any(|link| link.kinds.iter().any(|kind| kind.is_float()));
        match (program.openings.may_break_ties, has_floats) {
            (true, true) => AT_A_TIE_OR_EDGE,
            (true, false) => AT_A_TIE,
            (false, _) => AT_AN_EDGE,
        }
    }

    /// Once every witness has passed. Writes the answer, and adds to the verdict how the result differs from it.
    pub fn finish(mut self, result: &str, output: Option<Output>, verdict: &mut Verdict) -> Result<Outcome> {
        let Harvest { top, by_values, in_order, .. } = match (self.failure, self.harvests.pop().flatten()) {
            (Some(failure), _) => return Err(failure),
            (None, harvest) => harvest.expect("the last stage has run"),
        };
        let unsettling = Self::cause_of_unsettling(&self.job.program);
        let doubt = self.doubt.map(|doubt| if doubt == AT_AN_EDGE { unsettling } else { doubt });
        let has_sorted_null = self.has_sorted_null;
        let (link, listing) = self.job.program.answer();
        let window = listing.limit.map(|limit| top.window(limit));
        if let Some(output) = output {
            verdict.rows = write(output, &self.requests, listing, rows_in_order(window.as_deref(), in_order)?)?;
        }
        let mut outcome = Outcome { doubt, has_sorted_null, ..Outcome::default() };
        let Some((mut claims, account)) = self.result else { return Ok(outcome) };

        let mut claimed = Vec::from_iter(self.job.claims.iter().flat_map(|claims| claims.rows.clone()));
        // A lone NULL in a CSV file is a blank line.
        if account.rows == 0 && account.has_blank_line && listing.outputs.len() == 1 {
            let blank = Claimed { cells: vec![Cell::Null], place: result.into(), ordinal: 0 };
            let exact = listing.outputs.iter().filter(|place| place.is_exact());
            claims.push(|key| exact.for_each(|_| encode(&Cell::Null, RISING, key)), &blank)?;
            claimed.push(blank);
        }
        let checks_order = self.job.program.interpretation.checks_order;
        let sequence = if checks_order { Some(Sequence::new(self.job.budget)) } else { None };
        let mut comparison = Comparison::new(listing, sequence);
        comparison.has_fixed_rows = link.doubt.is_none();
        let tie = match listing.limit {
            Some(limit) => comparison.of_top(top, limit, claimed)?,
            None => comparison.of_all(by_values.sorted()?, claims.sorted()?).map(|()| None)?,
        };
        let is_excused = match &window {
            Some(rows) => rows.iter().any(|row| row.is_unsettled),
            None => !comparison.is_surely_wrong,
        };
        outcome.wrong_rows = comparison.wrong_rows();
        if listing.outputs.iter().any(|place| place.is_approximate()) {
            verdict.float_bound = Some((TOLERANCE, comparison.slack));
        }
        let has_only_surplus_nulls = comparison.has_only_surplus_nulls();
        let sequence = comparison.sequence.take();
        let due = window.map(|rows| rows.iter().map(|row| row.repeats).fold(0, u64::saturating_add));
        let mut reasons = match due.filter(|&due| account.rows > due) {
            Some(due) => vec![format!("the result has {}, and the answer has {due}", counted(account.rows, "row"))],
            None => comparison.reasons().into_iter().chain(tie).collect(),
        };
        refuse_empty_file(result, &account, &reasons)?;
        if !reasons.is_empty() {
            let of_blank_lines = doubt_of_blank_lines(&self.requests, &account, has_only_surplus_nulls);
            outcome.doubt = of_blank_lines.or(outcome.doubt).or(is_excused.then_some(unsettling));
        }
        if reasons.is_empty()
            && let Some(sequence) = sequence
        {
            let course = sequence.follow(listing)?;
            outcome.has_ties = course.has_ties;
            reasons.extend(course.fault);
        }
        record(verdict, account, reasons);
        Ok(outcome)
    }
}

/// How the blank lines of a result with one column could explain its difference.
fn doubt_of_blank_lines(requests: &[Request], account: &Account, has_only_surplus_nulls: bool) -> Option<&'static str> {
    let [column] = requests else { return None };
    if account.ends_in_blank_row && has_only_surplus_nulls {
        return Some(ENDS_IN_BLANK_ROW);
    }
    // A file of nothing but blank lines counts as one row, however many it has.
    let may_be_many_nulls = account.encoding.is_none() && !column.is_of_one_row;
    if account.rows == 0 && account.has_blank_line && (column.kind == ColumnType::Text || may_be_many_nulls) {
        return Some("a blank line may be NULL, or a text of only spaces or none; export JSON or Parquet");
    }
    None
}

/// A file with nothing in it is right for an answer without rows, and otherwise no result at all.
fn refuse_empty_file(result: &str, account: &Account, reasons: &[String]) -> Result<()> {
    if account.encoding.is_none() && !account.has_blank_line && !reasons.is_empty() {
        return Err(Error::input(format!(
            "{result} is empty, without even a header; the export may have failed, so run it again"
        )));
    }
    Ok(())
}

/// Adds to a verdict what was read of the result, and how it differs from the answer.
fn record(verdict: &mut Verdict, account: Account, reasons: Vec<String>) {
    verdict.rows = account.rows;
    verdict.ok &= reasons.is_empty();
    verdict.exact &= reasons.is_empty();
    verdict.reasons.extend(reasons);
    verdict.notes.extend(account.notes);
}

/// The answer's rows: those of its window if it has a limit, and otherwise those that were sorted.
fn rows_in_order(window: Option<&[AnswerRow]>, in_order: Sorter) -> Result<impl Iterator<Item = Result<AnswerRow>>> {
    let listed = window.unwrap_or_default().iter().cloned().map(Ok);
    let mut sorted = in_order.sorted()?;
    Ok(listed.chain(std::iter::from_fn(move || sorted.take(None).transpose())))
}

/// Writes the answer, and gives the number of rows.
fn write(
    output: Output,
    requests: &[Request],
    listing: &Listing,
    rows: impl Iterator<Item = Result<AnswerRow>>,
) -> Result<u64> {
    let (mut writer, mut encoder) = TableWriter::create(output, None, requests)?;
    let mut batch = Batch::new(requests.iter().map(|request| request.kind));
    let in_order = Vec::from_iter(0..requests.len());
    let mut count = 0;
    let mut flush = |batch: &mut Batch| {
        encoder.encode(&batch.view(&in_order, Origin { file: "the answer", ..Origin::default() }.after(count)))?;
        count += batch.len as u64;
        batch.reset(0);
        writer.append(&encoder)
    };
    for row in rows {
        let row = row?;
        let cells = Vec::from_iter(listing.outputs.iter().map(|place| row.shown(place)));
        for _ in 0..row.repeats {
            batch.push(&cells);
            if batch.len == 8192 {
                flush(&mut batch)?;
            }
        }
    }
    flush(&mut batch)?;
    writer.finish()?.commit()?;
    Ok(count)
}
