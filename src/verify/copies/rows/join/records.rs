//! Which rows a join takes, and what it keeps of each.

use std::cmp::Ordering;

use super::spool::Spool;
use crate::error::Result;
use crate::verify::copies::rows::hashes::{Hashing, spool_failure};
use crate::verify::copies::rows::peeling::scrambled;
use crate::verify::copies::rows::sides::{Sides, value_at};
use crate::verify::copies::rows::table::{Taken, Visitor};
use crate::verify::copies::tolerance::{Amount, Tolerance};

/// The hash of its key, its number, and the hash of the columns that must be equal.
const HEAD_WORDS: usize = 3;

/// The head, a hash for each column, and the amount in each column that has a tolerance.
#[derive(Clone, Copy)]
pub(super) struct Record<'r>(pub &'r [u64]);

impl Record<'_> {
    pub fn key(self) -> u64 {
        self.0[0]
    }

    pub fn number(self) -> u64 {
        self.0[1]
    }

    pub fn exact_hash(self) -> u64 {
        self.0[2]
    }
}

/// The records of a join that is only a sample take no more than this.
const MOST_SAMPLE_BYTES: u64 = 256 << 20;

pub(crate) struct Join<'j> {
    pub(super) sides: &'j Sides<'j>,
    /// The positions of the columns that tell which row is which.
    key: Vec<usize>,
    /// Each with its column's position.
    pub(super) tolerances: &'j [(usize, Tolerance)],
    /// It takes one key in `2^thinning`.
    pub thinning: u32,
    /// It lists no more rows of a side.
    pub(super) most: usize,
}

impl<'j> Join<'j> {
    /// It takes every row. With an empty `key`, rows are paired by the columns that have no tolerance.
    pub fn of_all(sides: &'j Sides, key: &[usize], tolerances: &'j [(usize, Tolerance)], most: usize) -> Self {
        let mut join = Self { sides, key: key.into(), tolerances, thinning: 0, most };
        if key.is_empty() {
            join.key = join.exact_columns().collect();
        }
        join
    }

    /// It takes only some keys, if the rows are very many.
    pub fn of_sample(sides: &'j Sides, key: &[usize]) -> Self {
        let mut join = Self::of_all(sides, key, &[], 0);
        let bytes = 8 * join.record_words() as u64 * sides.rows().iter().sum::<u64>();
        join.thinning = bytes.div_ceil(MOST_SAMPLE_BYTES).next_power_of_two().ilog2();
        join
    }

    fn exact_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.sides.pairs.len()).filter(|&column| self.tolerances.iter().all(|&(own, _)| own != column))
    }
}

impl Join<'_> {
    pub(super) fn record_words(&self) -> usize {
        HEAD_WORDS + self.sides.pairs.len() + Amount::WORDS * self.tolerances.len()
    }

    /// `tolerance` is a position among those of the join.
    fn amount(&self, record: Record, tolerance: usize) -> Amount {
        Amount::from_words(&record.0[HEAD_WORDS + self.sides.pairs.len() + Amount::WORDS * tolerance..])
    }

    pub(super) fn agree_in(&self, column: usize, [ours, theirs]: [Record; 2]) -> bool {
        if ours.0[HEAD_WORDS + column] == theirs.0[HEAD_WORDS + column] {
            return true;
        }
        let Some(at) = self.tolerances.iter().position(|&(own, _)| own == column) else { return false };
        self.tolerances[at].1.allows(self.amount(ours, at), self.amount(theirs, at))
    }

    pub(super) fn agree(&self, rows: [Record; 2]) -> bool {
        rows[0].exact_hash() == rows[1].exact_hash()
            && self.tolerances.iter().all(|&(column, _)| self.agree_in(column, rows))
    }

    /// Rows that agree lie next to each other, if no more than one column has a tolerance.
    pub(super) fn order(&self, ours: Record, theirs: Record) -> Ordering {
        let by_amount = |(at, &(column, _)): (usize, &(usize, _))| {
            let by_hash = || ours.0[HEAD_WORDS + column].cmp(&theirs.0[HEAD_WORDS + column]);
            self.amount(ours, at).order(self.amount(theirs, at)).then_with(by_hash)
        };
        let by_amounts = || self.tolerances.iter().enumerate().map(by_amount).find(|order| order.is_ne());
        let by_hashes = (ours.key(), ours.exact_hash()).cmp(&(theirs.key(), theirs.exact_hash()));
        by_hashes.then_with(|| by_amounts().unwrap_or(Ordering::Equal))
    }
}

/// Makes the records of one side.
pub(super) struct Recorder<'r> {
    join: &'r Join<'r>,
    side: usize,
    hashing: Hashing,
    /// For the rows in hand: the hashes of the key, of the exact columns, and of each column.
    hashes: Vec<Vec<u64>>,
    /// Its own, and those of the workers that it has been merged with.
    pub spools: Vec<Spool>,
}

impl<'r> Recorder<'r> {
    pub fn new(join: &'r Join, side: usize, hashing: Hashing) -> Self {
        Self { join, side, hashing, hashes: vec![Vec::new(); 2 + join.sides.pairs.len()], spools: vec![Spool::new()] }
    }
}

impl Visitor for Recorder<'_> {
    fn visit(&mut self, rows: &Taken) -> Result<()> {
        let Join { sides, key, tolerances, thinning, .. } = self.join;
        let [keys, exact, columns @ ..] = &mut self.hashes[..] else { return Ok(()) };
        self.hashing.hash(rows, key.iter().copied(), keys);
        self.hashing.hash(rows, self.join.exact_columns(), exact);
        for (column, hashes) in columns.iter_mut().enumerate() {
            self.hashing.hash(rows, [column], hashes);
        }

        let mut record = Vec::new();
        for row in 0..rows.len {
            let key = scrambled(keys[row]);
            if key.trailing_zeros() < *thinning {
                continue;
            }
            record.clear();
            record.extend([key, rows.number(row), exact[row]]);
            record.extend(columns.iter().map(|hashes| hashes[row]));
            for &(column, _) in *tolerances {
                record.extend(
                    Amount::of(&value_at(rows.columns[column], row, &sides.pairs[column], self.side)).to_words(),
                );
            }
            self.spools[0].push(&record).map_err(spool_failure)?;
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) {
        self.spools.extend(other.spools);
    }
}
