//! Reading one copy: for its columns, for the hashes of its rows, and again for the few rows that differ.

use super::columns::Pair;
use super::floats::FloatMatch;
use super::hashes::{Hasher, Hashes};
use crate::column::{Column, Field, LOW, NameIndex, Request, Rows, Value};
use crate::error::{Error, Result};
use crate::field::{Fp, Seed};
use crate::pipeline::{Shard, Stream, Workers};
use crate::source::{Account, LateMembers, NO_WORDS, Purpose, Replay};

/// The stream has every column of the copy, so that it does not refuse one that only a later file has.
fn open<'s>(input: &Replay<'s>) -> Result<Stream<'s>> {
    let mut stream =
        Stream::open(input.with(|part| part.late_members(LateMembers::Refuse)).inputs(), Vec::new(), true, None)?;
    if stream.has_frames {
        return Ok(stream);
    }
    let mut known = NameIndex::of(stream.fields.iter().map(|field| &field.name));
    // A file is opened for its names alone, and is sampled only if one of them is new.
    for (part, again) in input.inputs().into_iter().zip(input.inputs()).skip(1) {
        let names = part.open(Purpose::Stream { words: &NO_WORDS, every_column: false })?.names();
        if names.iter().any(|name| known.find(name).is_empty()) {
            let mut sampled = again.open(Purpose::Stream { words: &NO_WORDS, every_column: true })?.fields;
            sampled.retain(|field| known.find(&field.name).is_empty());
            for field in &sampled {
                known.push(&field.name);
            }
            stream.fields.extend(sampled);
        }
    }
    Ok(stream)
}

/// The columns of a copy, with those that only a later file of a folder has.
pub(super) fn fields_of(input: &Replay) -> Result<Vec<Field>> {
    Ok(open(input)?.fields)
}

/// One copy, once it has been read.
pub(super) struct Side<'s> {
    input: &'s Replay<'s>,
    requests: Vec<Request>,
    /// For each column, how it meets a copy of floats, or its floats an exact copy.
    floats: Vec<Option<FloatMatch>>,
    pub hashes: Hashes,
    pub product: Fp,
    pub account: Account,
}

impl<'s> Side<'s> {
    /// `requests` are this side's, of `pairs`.
    pub fn read(
        input: &'s Replay<'s>,
        pairs: &[Pair],
        requests: &[Request],
        seed: &Seed,
        workers: &Workers,
    ) -> Result<Self> {
        let floats = Vec::from_iter(pairs.iter().map(|pair| pair.comparison().floats));
        let hashes = Hashes::new()?;
        let backend = workers.backend()?;
        let (Hasher { product, .. }, account, _) =
            open(input)?.run(workers, requests, || Hasher::new(&hashes, seed, &floats, backend))?;
        Ok(Self { input, requests: requests.into(), floats, hashes, product, account })
    }

    /// The rows that have these numbers, which rise. Each comes with its number.
    pub fn fetch(&self, numbers: &[u64], workers: &Workers) -> Result<Vec<(u64, Vec<Value>)>> {
        let mut stream = open(self.input)?;
        stream.only = Some(numbers.into());
        let fetcher = || Fetcher { wanted: numbers, floats: &self.floats, rows: Vec::new() };
        let (Fetcher { rows, .. }, account, _) = stream.run(workers, &self.requests, fetcher)?;
        if account.rows != self.account.rows || rows.len() != numbers.len() {
            return Err(Error::input(format!(
                "{} changed between two readings; compare a copy that stays still",
                self.input.name
            )));
        }
        Ok(rows)
    }
}

/// Keeps the rows that have these numbers, which rise.
struct Fetcher<'f> {
    wanted: &'f [u64],
    floats: &'f [Option<FloatMatch>],
    rows: Vec<(u64, Vec<Value>)>,
}

fn value_at(column: &Column, row: usize, floats: Option<FloatMatch>) -> Value {
    match (&column.entries, floats) {
        (Some(entries), _) => value_at(entries, column.limb(LOW, row) as usize, floats),
        (None, Some(floats)) => floats.shown(&column.cell(row), column.kind()),
        (None, None) => Value::from_cell(&column.cell(row), column.kind()),
    }
}

impl Shard for Fetcher<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let start = rows.origin.ordinal;
        let later = &self.wanted[self.wanted.partition_point(|&own| own < start)..];
        for &number in later.iter().take_while(|&&own| own < start + rows.len() as u64) {
            let row = (number - start) as usize;
            let values = self.floats.iter().enumerate().map(|(at, &floats)| value_at(rows.column(at), row, floats));
            self.rows.push((number, values.collect()));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.rows.extend(other.rows);
        Ok(())
    }
}
