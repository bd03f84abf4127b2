//! Writing a result again with its wrong groups mended.
//!
//! The mended result goes to a temporary file, which is verified as any other result is. Only then is it handed out, so
//! no repair rests on the list of wrong groups being right.

mod columns;
mod mender;
mod sorting;

use std::io::{self, Seek};

use columns::FileColumns;
use mender::Mender;
use sorting::Sorting;
use tempfile::NamedTempFile;

use super::base::{BaseCheck, Findings, header, refuse_derived};
use super::order_by::check_order_of_base;
use super::verdict::Verdict;
use super::verifier::Verifier;
use crate::error::{Error, ErrorKind, Result, printable, quoted};
use crate::pipeline::{Pass, refuse_overwriting};
use crate::query::Statement;
use crate::sink::{Output, Sink};
use crate::source::{Encoding, Input, LateMembers, Purpose, Replay, in_turn};
use crate::synopsis::Recovery;

/// What became of a repair.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[must_use = "a result past repair is not an error"]
pub struct Repair {
    /// Whether the mended result verified and was written. If not, the notes of the verdict say why.
    pub written: bool,
    /// The verdict on the result as it came.
    pub verdict: Verdict,
}

/// A text that is cut short must never be written as if it were whole.
pub(super) fn can_mend(verdict: &mut Verdict) -> bool {
    let cuts = verdict.groups.iter().flat_map(|group| &group.cuts);
    let Some(&longest) = cuts.max_by_key(|cut| cut.length) else { return verdict.groups_complete };
    let remedy = match longest.length {
        length @ ..=Recovery::MOST_BYTES => format!("or seal with --repair-text {length} or more"),
        _ => format!("since --repair-text is at most {}", Recovery::MOST_BYTES),
    };
    verdict.notes.push(format!(
        "a missing row has a text of {} bytes in {}, which is more than the seal recovers; mend that row by hand, \
         {remedy}",
        longest.length,
        quoted(&verdict.keys[longest.column])
    ));
    false
}

impl Verifier<'_> {
    /// The query whose base this is, once it is clear that a repair can be tried.
    pub(super) fn to_repair(&self, result: &Replay, output: &Output) -> Result<usize> {
        if !self.seal.body.settings.extras.can_list() {
            return Err(Error::usage("the seal cannot name wrong groups; seal the stream with --repair N"));
        }
        if self.as_of.is_some() || self.lag.is_some() || self.question.is_some() {
            return Err(Error::usage(
                "--as-of, --lag and --ask are for `verify`; a repair goes by the sealed query, as the seal stands",
            ));
        }
        if let Some(path) = output.file_path() {
            refuse_overwriting(path, &result.inputs())?;
        }
        self.require_settled_log(result)?;
        let query = self.choose_query(result)?;
        refuse_derived(result, self.shape(query))?;
        Ok(query)
    }

    /// Whether the query keeps the stream's rows, and the result has each as often as it occurs.
    pub(super) fn lacks_counts(&self, query: usize, result: &Replay) -> Result<bool> {
        let shape = self.shape(query);
        if !Statement::derivation(shape)?.lists_rows() {
            return Ok(false);
        }
        Ok(header(result, &shape.requests())?.len() + 1 == shape.outputs.len())
    }

    /// Writes the result with its wrong groups mended, in its own format unless the output names another.
    /// Nothing is written unless the mended result verifies.
    pub fn repair<'a, 'o>(&self, result: impl Into<Input<'a>>, output: impl Into<Output<'o>>) -> Result<Repair> {
        let result = self.fetched(result.into())?;
        let output = output.into();
        output.refuse_foreign_ending()?;
        let query = self.to_repair(&result, &output)?;
        let findings = self.find_mends(query, &result)?;

        let drafting = Drafting {
            verifier: self,
            findings: &findings,
            result: &result,
            encoding: output.encoding(findings.account.encoding),
            keeps_order: result.engine.is_none() && self.hidden_columns_of(query, &result)?.is_empty(),
        };
        let mut verdict = findings.verdict.clone();
        drafting.check_order(&result, &mut verdict)?;
        if !can_mend(&mut verdict) {
            return Ok(Repair { written: false, verdict });
        }
        let mut draft = drafting.draft(None)?;
        if draft.verdict.only_order {
            draft = drafting.draft(Some(Sorting::new(self, query)?))?;
        }
        if !draft.verdict.exact {
            let reasons = draft.verdict.reasons.join("; ");
            verdict.notes.push(format!("the mended result does not verify ({reasons}), so nothing was written"));
            return Ok(Repair { written: false, verdict });
        }

        if draft.has_lost_bands {
            verdict.notes.push("the hidden columns of floats cannot be mended, and are left out".into());
        }
        for caveat in &draft.verdict.caveats {
            verdict.notes.push(format!("the mended result is right, but {caveat}"));
        }
        let mut sink = output.open()?;
        draft.file.rewind().map_err(temporary_failure)?;
        io::copy(&mut draft.file, &mut sink).map_err(|cause| Sink::failure(&sink.name, cause))?;
        sink.commit()?;
        Ok(Repair { written: true, verdict })
    }

    fn find_mends(&self, query: usize, result: &Replay) -> Result<Findings<'_>> {
        if self.lacks_counts(query, result)? {
            return Err(Error::usage(format!(
                "{} has rows and not totals, so no file is mended; list the rows with `diff`, or mend a table with \
                 --sql",
                result.name
            )));
        }
        let findings = BaseCheck::new(self, query).run(result)?;
        if findings.needs_witness {
            let message = format!(
                "undecided: so many groups have a value that is zero, negative or NULL that only a witness can be \
                 mended; have the server run this, and repair its result: {}",
                printable(&self.seal.witness_sql(query))
            );
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        Ok(findings)
    }
}

/// What a mended result is made from.
struct Drafting<'d> {
    verifier: &'d Verifier<'d>,
    findings: &'d Findings<'d>,
    result: &'d Replay<'d>,
    encoding: Encoding,
    /// False for a witness, which need not be in the query's order.
    keeps_order: bool,
}

/// A mended result that has not been handed out yet, and the verdict on it.
struct Draft {
    file: NamedTempFile,
    verdict: Verdict,
    has_lost_bands: bool,
}

impl Drafting<'_> {
    fn draft(&self, sorting: Option<Sorting>) -> Result<Draft> {
        let file = NamedTempFile::new().map_err(temporary_failure)?;
        let mut columns = FileColumns::of(self.findings, &self.result.name, self.encoding)?;
        let has_lost_bands = columns.drop_bands(self.findings);
        let mender = Mender::new(self.findings, &columns, Output::writer(file.as_file()), self.encoding, sorting)?;
        let copied = self.result.with(|input| input.late_members(LateMembers::Refuse));
        let rows = in_turn(copied.inputs(), Purpose::Result(&columns.requests));
        let (mender, ..) = Pass::with_shards(&self.findings.reader.workers, &columns.requests, [mender]).run(rows)?;
        mender.finish()?;

        let mut mended = Input::path(file.path()).named("the mended result");
        if let Some(dialect) = self.encoding.tsv_dialect() {
            mended = mended.tsv(dialect);
        }
        let mut mended = mended.replayable()?;
        mended.engine = self.result.engine;
        let mut verdict = BaseCheck::new(self.verifier, self.findings.verdict.query).run(&mended)?.verdict;
        self.check_order(&mended, &mut verdict)?;
        Ok(Draft { file, verdict, has_lost_bands })
    }

    fn check_order(&self, table: &Replay, verdict: &mut Verdict) -> Result<()> {
        if self.keeps_order && verdict.exact {
            check_order_of_base(self.verifier, table, verdict)?;
        }
        Ok(())
    }
}

fn temporary_failure(cause: io::Error) -> Error {
    Error::io("use a temporary file for the mended result (TMPDIR names the folder)", cause)
}
