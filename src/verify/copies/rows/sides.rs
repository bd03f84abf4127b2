//! Reading both copies for the hashes of their rows, in types that fit every row, and again for the few that differ.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use super::hashes::{Hashes, Hashing, RowHasher};
use super::table::{Table, Taken, Visitor};
use crate::column::{Column, LOW, Request, Value};
use crate::error::{Error, ErrorKind, Result};
use crate::field::{Fp, Seed};
use crate::pipeline::Workers;
use crate::source::Account;
use crate::store::Key;
use crate::verify::copies::columns::pairs::Pair;
use crate::verify::copies::outcome::Originals;

/// One copy, once it has been read.
pub(crate) struct Side<'s> {
    table: &'s Table<'s>,
    requests: Vec<Request>,
    pub hashes: Hashes,
    pub product: Fp,
    /// Those that are compared. The account has all of the input's.
    pub rows: u64,
    pub account: Account,
}

/// Both copies, with what every reading of them needs.
pub(crate) struct Sides<'s> {
    pub both: [Side<'s>; 2],
    pub pairs: Vec<Pair>,
    /// Of the first side's rows that have been fetched.
    pub originals: Mutex<Originals>,
    seed: Seed,
    workers: &'s Workers,
}

/// The requests for one reading of each side.
fn requests_of(pairs: &[Pair]) -> [Vec<Request>; 2] {
    [0, 1].map(|side| pairs.iter().map(|pair| pair.request(side)).collect())
}

struct Reader<'s> {
    tables: &'s [Table<'s>; 2],
    seed: Seed,
    workers: &'s Workers,
}

impl<'s> Reader<'s> {
    fn read(&self, pairs: &[Pair], requests: &[Vec<Request>; 2]) -> Result<[Side<'s>; 2]> {
        let backend = self.workers.backend()?;
        let read = |side: usize| -> Result<Side<'s>> {
            let table = &self.tables[side];
            let hashes = Hashes::default();
            let hasher = || RowHasher::new(&hashes, Hashing::new(&self.seed, pairs, backend));
            let (RowHasher { product, rows, .. }, account) =
                table.read(pairs, &requests[side], None, self.workers, hasher)?;
            Ok(Side { table, requests: requests[side].clone(), hashes, product, rows, account })
        };
        Ok([read(0)?, read(1)?])
    }

    /// Finds the columns that have rows which do not fit, by halving, and gives only those another type.
    fn fit(&self, pairs: &mut [Pair]) -> Result<()> {
        if pairs.is_empty() {
            return Ok(());
        }
        let requests = requests_of(pairs);
        let error = match self.read(pairs, &requests) {
            Err(error) if error.kind() == ErrorKind::Input => error,
            sides => return sides.map(drop),
        };
        if let [only] = pairs {
            let can_go_on = only.try_another([&requests[0][0], &requests[1][0]]);
            return if can_go_on { self.fit(pairs) } else { Err(error) };
        }
        self.fit_halves(pairs)
    }

    fn fit_halves(&self, pairs: &mut [Pair]) -> Result<()> {
        let (front, back) = pairs.split_at_mut(pairs.len() / 2);
        self.fit(front)?;
        self.fit(back)
    }
}

impl<'s> Sides<'s> {
    pub fn read(tables: &'s [Table<'s>; 2], mut pairs: Vec<Pair>, workers: &'s Workers) -> Result<Self> {
        let reader = Reader { tables, seed: Key::generate()?.seed("copies", ""), workers };
        let both = match reader.read(&pairs, &requests_of(&pairs)) {
            // A later row may have overturned a guess.
            Err(error) if error.kind() == ErrorKind::Input => {
                reader.fit_halves(&mut pairs)?;
                reader.read(&pairs, &requests_of(&pairs))
            }
            both => both,
        }?;
        Ok(Self { both, pairs, originals: Mutex::default(), seed: reader.seed, workers })
    }

    pub fn rows(&self) -> [u64; 2] {
        self.both.each_ref().map(|side| side.rows)
    }

    fn changed(&self, side: usize) -> Error {
        let name = &self.both[side].table.input.name;
        Error::input(format!("{name} changed between two readings; compare a copy that stays still"))
    }

    /// Reads a side again. `visitor` is given a way to hash its columns.
    pub fn read_again<V: Visitor>(
        &self,
        side: usize,
        only: Option<&[u64]>,
        visitor: impl Fn(Hashing) -> V,
    ) -> Result<V> {
        let Side { table, requests, account: before, .. } = &self.both[side];
        let backend = self.workers.backend()?;
        let visitor = || visitor(Hashing::new(&self.seed, &self.pairs, backend));
        let (visitor, account) = table.read(&self.pairs, requests, only, self.workers, visitor)?;
        if account.rows != before.rows {
            return Err(self.changed(side));
        }
        Ok(visitor)
    }

    /// The rows that have these numbers, which rise, in that order.
    pub fn fetch(&self, side: usize, numbers: &[u64]) -> Result<Vec<Vec<Value>>> {
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let fetcher =
            |_| Fetcher { wanted: numbers, pairs: &self.pairs, side, originals: &self.originals, rows: Vec::new() };
        let mut rows = self.read_again(side, Some(numbers), fetcher)?.rows;
        if rows.len() != numbers.len() {
            return Err(self.changed(side));
        }
        rows.sort_by_key(|&(number, _)| number);
        Ok(rows.into_iter().map(|(_, values)| values).collect())
    }
}

/// Keeps the rows that have these numbers, which rise.
struct Fetcher<'f> {
    wanted: &'f [u64],
    pairs: &'f [Pair],
    side: usize,
    originals: &'f Mutex<Originals>,
    rows: Vec<(u64, Vec<Value>)>,
}

/// A row's value, as the report shows it.
pub(crate) fn value_at(column: &Column, row: usize, pair: &Pair, side: usize) -> Value {
    match &column.entries {
        Some(entries) => value_at(entries, column.limb(LOW, row) as usize, pair, side),
        None => pair.comparison().shown(side, &column.cell(row)),
    }
}

impl Fetcher<'_> {
    fn wanted_in(&self, span: &Range<u64>) -> &[u64] {
        let before = |end: u64| self.wanted.partition_point(|&own| own < end);
        &self.wanted[before(span.start)..before(span.end)]
    }
}

impl Visitor for Fetcher<'_> {
    fn wants(&self, span: &Range<u64>) -> bool {
        !self.wanted_in(span).is_empty()
    }

    fn visit(&mut self, rows: &Taken) -> Result<()> {
        let wanted = self.wanted_in(&rows.span);
        let found = Vec::from_iter((0..rows.len).filter(|&row| wanted.binary_search(&rows.number(row)).is_ok()));
        for row in found {
            let values =
                rows.columns.iter().zip(self.pairs).map(|(column, pair)| value_at(column, row, pair, self.side));
            let values = Vec::from_iter(values);
            if self.side == 0 && rows.originals.iter().any(Option::is_some) {
                let text = |column: &Option<&Column>| String::from_utf8(column.as_ref()?.text(row).into()).ok();
                let texts = rows.originals.iter().map(text).collect();
                self.originals.lock().unwrap_or_else(PoisonError::into_inner).insert(values.clone(), texts);
            }
            self.rows.push((rows.number(row), values));
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) {
        self.rows.extend(other.rows);
    }
}
