//! Writing a result again with its wrong groups mended.

use std::collections::HashMap;
use std::io::{self, Seek};

use tempfile::NamedTempFile;

use super::derive::{Sorter, encode};
use super::digests::digest;
use super::header::{header, refuse_derived};
use super::verifier::Findings;
use super::wrong_groups::Mend;
use super::{Verdict, Verifier};
use crate::column::{Batch, Cell, Collator, ColumnType, Form, Offer, Origin, Quirk, Reading, Request, Rows};
use crate::error::{Error, ErrorKind, Result, printable, quoted};
use crate::pipeline::{Pass, Shard, refuse_overwriting};
use crate::query::{Direction, Ordering, Statement};
use crate::sink::{Encoder, Output, Sink, TableWriter};
use crate::source::LateMembers;
use crate::source::{Encoding, Input, Purpose, Replay, in_turn};
use crate::synopsis::{Recovery, Secrets};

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

/// Puts a result's rows in its query's order. Rows that tie keep theirs.
struct Sorting {
    /// Each key's column among the query's outputs.
    keys: Vec<(usize, Direction)>,
    collator: Collator,
    rows: Sorter,
    count: u64,
}

impl Sorting {
    /// `columns` has the file's column for each of the query's outputs.
    fn take(&mut self, rows: &Rows, columns: &[usize], width: usize) -> Result<()> {
        for row in 0..rows.len() {
            let cells = Vec::from_iter((0..width).map(|column| rows.column(column).cell(row)));
            let write_key = |key: &mut Vec<u8>| {
                for &(output, direction) in &self.keys {
                    let mut cell = cells[columns[output]].clone();
                    if let Cell::Text(text) = &mut cell {
                        let mut sort_key = Vec::new();
                        self.collator.write_sort_key(text, &mut sort_key);
                        *text = sort_key.into();
                    }
                    encode(&cell, direction, key);
                }
                key.extend(self.count.to_be_bytes());
            };
            self.rows.push(write_key, &cells)?;
            self.count += 1;
        }
        Ok(())
    }
}

/// Copies rows in the order of the file, so there is only one of these.
struct Mender<'r, 'w> {
    findings: &'r Findings<'r>,
    /// For each of the query's outputs, and then each hidden column, its column in the file.
    columns: &'r [usize],
    in_order: Vec<usize>,
    /// Each wrong group, and whether it has been written.
    mends: HashMap<u64, (&'r Mend, bool)>,
    placing: Form,
    places: Vec<u64>,
    batch: Batch,
    writer: TableWriter<'w>,
    encoder: Encoder,
    /// Holds the rows back, if they are to be sorted.
    sorting: Option<Sorting>,
}

impl Mender<'_, '_> {
    fn push_mended(&mut self, mend: &Mend, mut row: Vec<Cell>) {
        let Some(actual) = &mend.actual else { return };
        let (keys, aggregates) = self.findings.reading.shape.positions();
        keys.iter().zip(&mend.key).for_each(|(&output, cell)| row[self.columns[output]] = cell.clone());
        for (&output, value) in aggregates.iter().zip(actual) {
            row[self.columns[output]] = value.clone();
        }
        for &(hidden, value) in &mend.hidden {
            row[self.columns[keys.len() + aggregates.len() + hidden]] = Cell::Number(value);
        }
        self.batch.push(&row);
    }

    /// Writes these rows, or else those of the batch.
    fn write(&mut self, rows: Option<Rows>) -> Result<()> {
        let origin = Origin { file: "the mended result", ..Origin::default() };
        let rows = rows.unwrap_or(self.batch.view(&self.in_order, origin));
        match &mut self.sorting {
            Some(sorting) => sorting.take(&rows, self.columns, self.in_order.len())?,
            None => {
                self.encoder.encode(&rows)?;
                self.writer.append(&self.encoder)?;
            }
        }
        self.batch.reset(0);
        Ok(())
    }

    fn write_sorted(&mut self, rows: Sorter) -> Result<()> {
        const BATCH_ROWS: usize = 8192;
        let mut sorted = rows.sorted()?;
        while let Some(row) = sorted.take::<Vec<Cell>>(None)? {
            self.batch.push(&row);
            if self.batch.len == BATCH_ROWS {
                self.write(None)?;
            }
        }
        self.write(None)
    }

    fn finish(mut self) -> Result<()> {
        for mend in self.findings.mends.iter().filter(|mend| mend.group.claimed.is_none()) {
            self.push_mended(mend, vec![Cell::Null; self.in_order.len()]);
        }
        self.write(None)?;
        if let Some(sorting) = self.sorting.take() {
            self.write_sorted(sorting.rows)?;
        }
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
    let wanted = findings.reading.requests.clone();
    let (fields, columns) = &findings.account.columns;
    if fields.is_empty() || columns.contains(&usize::MAX) || fields.iter().all(|field| field.name.is_empty()) {
        return Ok((wanted.clone(), (0..wanted.len()).collect()));
    }
    let outputs =
        HashMap::<usize, usize>::from_iter(columns.iter().enumerate().rev().map(|(at, &column)| (column, at)));
    let request = |(column, field): (usize, &crate::column::Field)| match (outputs.get(&column).copied(), &field.offer)
    {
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

/// Leaves out the hidden bands of a witness, since no cell can restore a wrong group's. They follow all other columns
/// that are read, so the places of those stay.
fn without_bands(findings: &Findings, requests: &mut Vec<Request>, columns: &mut Vec<usize>) -> bool {
    let plan = &findings.reading.screen.hidden.plan;
    let bands = Vec::from_iter(plan.known().filter(|(_, entry)| !entry.id.is_count()).map(|(_, entry)| entry.id));
    let mut dropped = columns.split_off(columns.len() - bands.len());
    dropped.sort_unstable();
    for &band in dropped.iter().rev() {
        requests.remove(band);
        columns.iter_mut().filter(|column| **column > band).for_each(|column| *column -= 1);
    }
    !dropped.is_empty()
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
        "a missing row has a text of {} bytes in {}, which is more than the seal recovers; mend that row by hand, {remedy}",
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
        if findings.needs_witness {
            return Err(Error::new(
                ErrorKind::Undecided,
                format!(
                    "undecided: so many groups have a value that is zero, negative or NULL that only a witness can be \
                     mended; have the server run this, and repair its result: {}",
                    printable(&self.seal.witness_sql(query))
                ),
            ));
        }
        let mut verdict = findings.verdict.clone();
        let keeps_order = result.engine.is_none() && self.hidden_columns_of(query, &result)?.is_empty();
        if keeps_order && verdict.exact {
            self.check_own_order(query, &result, &mut verdict)?;
        }
        if !can_mend(&mut verdict) {
            return Ok(Repair { written: false, verdict });
        }
        let encoding = output.encoding(findings.account.encoding);
        let mut draft = self.draft(&findings, &result, encoding, None, keeps_order)?;
        if draft.verdict.only_order {
            draft = self.draft(&findings, &result, encoding, Some(self.sorting(query)?), keeps_order)?;
        }
        if !draft.verdict.exact {
            let reasons = draft.verdict.reasons.join("; ");
            verdict.notes.push(format!("the mended result does not verify ({reasons}), so nothing was written"));
            return Ok(Repair { written: false, verdict });
        }
        if draft.has_lost_bands {
            verdict.notes.push("the hidden columns of floats cannot be mended, and are left out".into());
        }
        verdict
            .notes
            .extend(draft.verdict.caveats.iter().map(|caveat| format!("the mended result is right, but {caveat}")));
        let mut sink = output.open()?;
        draft.file.rewind().map_err(temporary_failure)?;
        io::copy(&mut draft.file, &mut sink).map_err(|cause| Sink::failure(&sink.name, cause))?;
        sink.commit().map(|()| Repair { written: true, verdict })
    }

    fn sorting(&self, query: usize) -> Result<Sorting> {
        let shape = &self.seal.body.shapes[query];
        let ordering = Ordering::of(shape, &Statement::derivation(shape)?)?;
        Ok(Sorting {
            keys: ordering.shown_keys().iter().filter_map(|key| Some((key.column?, key.direction))).collect(),
            collator: self.known_collation(query)?.unwrap_or_default().collator()?,
            rows: Sorter::new(self.memory),
            count: 0,
        })
    }

    /// Writes the mended result to a temporary file, and verifies that.
    fn draft(
        &self,
        findings: &Findings,
        result: &Replay,
        encoding: Encoding,
        sorting: Option<Sorting>,
        checks_order: bool,
    ) -> Result<Draft> {
        let file = NamedTempFile::new().map_err(temporary_failure)?;
        let (mut requests, mut columns) = all_columns(findings, result, encoding)?;
        let has_lost_bands = without_bands(findings, &mut requests, &mut columns);
        let (writer, encoder) = TableWriter::create(Output::writer(file.as_file()), Some(encoding), &requests)?;
        let mender = Mender {
            findings,
            columns: &columns,
            in_order: (0..requests.len()).collect(),
            mends: findings.mends.iter().map(|mend| (mend.digest, (mend, false))).collect(),
            placing: Secrets::placing(findings.reading.layout),
            places: Vec::new(),
            batch: Batch::new(requests.iter().map(|request| request.kind)),
            writer,
            encoder,
            sorting,
        };
        let copied = result.with(|input| input.late_members(LateMembers::Refuse));
        let rows = in_turn(copied.inputs(), Purpose::Result(&requests));
        Pass::with_shards(&findings.reading.workers, &requests, [mender]).run(rows)?.0.finish()?;

        let mended = Input::path(file.path()).named("the mended result");
        let mut mended = encoding.tsv_dialect().into_iter().fold(mended, Input::tsv).replayable()?;
        mended.engine = result.engine;
        let query = findings.verdict.query;
        let mut verdict = self.examine(query, &mended, &|_| ())?.verdict;
        if checks_order && verdict.exact {
            self.check_own_order(query, &mended, &mut verdict)?;
        }
        Ok(Draft { file, verdict, has_lost_bands })
    }
}

/// A mended result that has not been written yet.
struct Draft {
    file: NamedTempFile,
    verdict: Verdict,
    has_lost_bands: bool,
}

fn temporary_failure(cause: io::Error) -> Error {
    Error::io("use a temporary file for the mended result (TMPDIR names the folder)", cause)
}
