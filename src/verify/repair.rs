//! Writing a result again with its wrong groups mended.

use std::collections::HashMap;
use std::io::{self, Seek};

use super::digests::digest;
use super::header::{header, refuse_derived};
use super::judge::Mend;
use super::verifier::Findings;
use super::{Verdict, Verifier};
use crate::column::{Batch, Cell, ColumnType, Form, Offer, Origin, Quirk, Reading, Request, Rows};
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::pipeline::{Pass, Shard, refuse_overwriting};
use crate::query::Statement;
use crate::sink::{Encoder, Output, Sink, TableWriter};
use crate::source::LateMembers;
use crate::source::{Encoding, Input, Purpose, Replay, in_turn};
use crate::synopsis::Secrets;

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

/// Copies rows in the order of the file, so there is only one of these.
struct Mender<'r, 'w> {
    findings: &'r Findings<'r>,
    /// For each of the query's outputs, its column in the file.
    columns: &'r [usize],
    in_order: Vec<usize>,
    /// Each wrong group, and whether it has been written.
    mends: HashMap<u64, (&'r Mend, bool)>,
    placing: Form,
    places: Vec<u64>,
    batch: Batch,
    writer: TableWriter<'w>,
    encoder: Encoder,
}

impl Mender<'_, '_> {
    fn push_mended(&mut self, mend: &Mend, mut row: Vec<Cell>) {
        let Some(actual) = &mend.actual else { return };
        let (keys, aggregates) = self.findings.reading.shape.positions();
        keys.iter().zip(&mend.key).for_each(|(&output, cell)| row[self.columns[output]] = cell.clone());
        for (&output, value) in aggregates.iter().zip(actual) {
            row[self.columns[output]] = value.clone();
        }
        self.batch.push(&row);
    }

    fn write(&mut self, rows: Option<Rows>) -> Result<()> {
        self.encoder.encode(
            &rows.unwrap_or(self.batch.view(&self.in_order, Origin { file: "the mended result", ..Origin::default() })),
        )?;
        self.batch.reset(0);
        self.writer.append(&self.encoder)
    }

    fn finish(mut self) -> Result<()> {
        for mend in self.findings.mends.iter().filter(|mend| mend.group.claimed.is_none()) {
            self.push_mended(mend, vec![Cell::Null; self.in_order.len()]);
        }
        self.write(None)?;
        self.writer.finish()?.commit()
    }
}

impl Shard for Mender<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let reading = &self.findings.reading;
        let projection: Vec<_> = self.columns.iter().map(|&column| rows.position(column)).collect();
        reading.places(&mut self.placing, &reading.tuples(rows.projected(&projection)), &mut self.places);
        if !self.places.iter().any(|&place| self.mends.contains_key(&digest(place))) {
            return self.write(Some(rows));
        }
        for row in 0..rows.len() {
            let cells: Vec<_> = self.in_order.iter().map(|&column| rows.column(column).cell(row)).collect();
            match self
                .mends
                .get_mut(&digest(self.places[row]))
                .map(|(mend, written)| (*mend, std::mem::replace(written, true)))
            {
                None => self.batch.push(&cells),
                Some((mend, false)) => self.push_mended(mend, cells),
                Some((_, true)) => {}
            }
        }
        self.write(None)
    }

    fn merge(&mut self, _: Self) -> Result<()> {
        Err(Error::new(ErrorKind::Internal, "a repair ran on several threads; please report this"))
    }
}

/// Every column of the file: the query's as the seal has them, and the others as they are.
fn all_columns(findings: &Findings, result: &Replay, encoding: Encoding) -> Result<(Vec<Request>, Vec<usize>)> {
    let wanted = findings.reading.shape.requests();
    let (fields, columns) = &findings.account.columns;
    if fields.is_empty() || columns.contains(&usize::MAX) || fields.iter().all(|field| field.name.is_empty()) {
        return Ok((wanted.clone(), (0..wanted.len()).collect()));
    }
    let request = |(column, field): (usize, &crate::column::Field)| match (
        columns.iter().position(|&used| used == column),
        &field.offer,
    ) {
        (Some(output), _) => Ok(Request {
            names: [std::slice::from_ref(&field.name), &wanted[output].names[..]].concat(),
            ..wanted[output].clone()
        }),
        (None, offer) => {
            let from_json = findings.account.encoding == Some(Encoding::JsonLines);
            let (kind, reading) = match offer {
                _ if from_json && encoding == Encoding::JsonLines => (ColumnType::Text, Reading::Json),
                Offer::Unsupported(kind) => {
                    return Err(Error::input(format!(
                        "the column {} of {} is {kind}, which cannot be copied; export only the query's columns",
                        quoted(&field.name),
                        result.name
                    )));
                }
                _ if matches!(field.quirk, Some(Quirk::Binary { .. })) => (ColumnType::Text, Reading::Float),
                &Offer::Fixed(kind) | &Offer::Convertible(kind) if field.typing == crate::column::Typing::Declared => {
                    (kind, Reading::Exact)
                }
                _ => (ColumnType::Text, Reading::Exact),
            };
            Ok(Request::new(vec![field.name.clone()], kind, reading))
        }
    };
    let requests = fields.iter().enumerate().map(|(column, field)| {
        Ok(Request {
            #[cfg(feature = "arrow")]
            stored_as: field.stored_as.clone(),
            ..request((column, field))?
        })
    });
    Ok((requests.collect::<Result<_>>()?, columns.clone()))
}

pub(super) fn can_mend(verdict: &mut Verdict) -> bool {
    let is_cut = verdict.groups.iter().any(|group| !group.key_is_whole);
    verdict.notes.extend(is_cut.then(|| {
        "a missing group has a key longer than the 64 bytes of text that a seal recovers; add its row by hand".into()
    }));
    verdict.groups_complete && !is_cut
}

impl Verifier<'_> {
    /// The query whose base this is, once it is clear that a repair can be tried.
    pub(super) fn to_repair(&self, result: &Replay, output: &Output) -> Result<usize> {
        if !self.seal.body.settings.extras.can_list() {
            return Err(Error::usage("the seal cannot name wrong groups; seal the stream with --repair N"));
        }
        output.file_path().map(|path| refuse_overwriting(path, &result.inputs())).transpose()?;
        let query = self.choose_query(result)?;
        refuse_derived(result, &self.seal.body.shapes[query]).map(|()| query)
    }

    /// Whether the query keeps the stream's rows, and the result has each as often as it occurs.
    pub(super) fn lacks_counts(&self, query: usize, result: &Replay) -> Result<bool> {
        let shape = &self.seal.body.shapes[query];
        Ok(Statement::derivation(shape)?.lists_rows()
            && header(result, &shape.requests())?.len() + 1 == shape.outputs.len())
    }

    /// Writes the result with its wrong groups mended, in its own format unless the output names another.
    /// Nothing is written unless the mended result verifies.
    pub fn repair<'a, 'o>(&self, result: impl Into<Input<'a>>, output: impl Into<Output<'o>>) -> Result<Repair> {
        let (result, output) = (self.fetched(result.into())?, output.into());
        output.refuse_foreign_ending()?;
        let query = self.to_repair(&result, &output)?;
        if self.lacks_counts(query, &result)? {
            return Err(Error::usage(format!(
                "{} has rows and not totals, so no file is mended; list the rows with `diff`, or mend a table with --sql",
                result.name
            )));
        }
        let findings = self.examine(query, &result, &|_| ())?;
        let mut verdict = findings.verdict.clone();
        if !can_mend(&mut verdict) {
            return Ok(Repair { written: false, verdict });
        }
        let failed = |cause| Error::io("use a temporary file for the mended result (TMPDIR names the folder)", cause);
        let mut draft = tempfile::NamedTempFile::new().map_err(failed)?;
        let encoding = output.encoding(findings.account.encoding);
        let (requests, columns) = all_columns(&findings, &result, encoding)?;
        let (writer, encoder) = TableWriter::create(Output::writer(draft.as_file()), Some(encoding), &requests)?;
        let mender = Mender {
            findings: &findings,
            columns: &columns,
            in_order: (0..requests.len()).collect(),
            mends: findings.mends.iter().map(|mend| (mend.digest, (mend, false))).collect(),
            placing: Secrets::placing(findings.reading.layout),
            places: Vec::new(),
            batch: Batch::new(requests.iter().map(|request| request.kind)),
            writer,
            encoder,
        };
        let copied = result.with(|input| input.late_members(LateMembers::Refuse));
        let rows = in_turn(copied.inputs(), Purpose::Result(&requests));
        Pass::with_shards(&findings.reading.workers, &requests, [mender]).run(rows)?.0.finish()?;

        let mended = Input::path(draft.path()).named("the mended result");
        let mended = encoding.tsv_dialect().into_iter().fold(mended, Input::tsv);
        let check = self.examine(query, &mended.replayable()?, &|_| ())?.verdict;
        if !check.exact {
            verdict.notes.push(format!(
                "the mended result does not verify ({}), so nothing was written",
                check.reasons.join("; ")
            ));
            return Ok(Repair { written: false, verdict });
        }
        let mut sink = output.open()?;
        draft.rewind().map_err(failed)?;
        io::copy(&mut draft, &mut sink).map_err(|cause| Sink::failure(&sink.name, cause))?;
        sink.commit().map(|()| Repair { written: true, verdict })
    }
}
