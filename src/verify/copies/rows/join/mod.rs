//! Pairing the rows of two copies by a key.
//!
//! Each row leaves a record of hashes in a spool. The records of one partition are then sorted, and those of one key are
//! matched: first the rows that agree, and then the others, as changed rows.

mod records;
mod spool;

use super::hashes::spool_failure;
use crate::column::PARTITIONS;
use crate::error::{Error, ErrorKind, Result};
use crate::verify::copies::outcome::EXAMPLES;
pub(crate) use records::Join;
use records::{Record, Recorder};

/// A row that has no partner which agrees with it.
#[derive(Clone, Copy)]
pub(crate) struct Unmatched {
    pub number: u64,
    /// Whether it agrees with a row that has another partner.
    pub has_twin: bool,
}

/// The changed rows that differ in one column.
#[derive(Clone, Default)]
pub(crate) struct Changes {
    pub rows: u64,
    /// The numbers on both sides of the first few.
    pub examples: Vec<[u64; 2]>,
}

#[derive(Default)]
pub(crate) struct Joined {
    /// For each side, how many rows are unmatched, and those rows as far as they are listed.
    pub counts: [u64; 2],
    pub unmatched: [Vec<Unmatched>; 2],
    pub by_column: Vec<Changes>,
}

impl Join<'_> {
    pub fn run(&self) -> Result<Joined> {
        let record = |side| self.sides.read_again(side, None, |hashing| Recorder::new(self, side, hashing));
        let spools = [record(0)?.spools, record(1)?.spools];
        let mut joined = Joined { by_column: vec![Changes::default(); self.sides.pairs.len()], ..Joined::default() };
        let mut words = [Vec::new(), Vec::new()];
        for partition in 0..PARTITIONS {
            for (words, spools) in words.iter_mut().zip(&spools) {
                words.clear();
                spools.iter().try_for_each(|spool| spool.read(partition, words)).map_err(spool_failure)?;
            }
            let [ours, theirs] = words.each_ref().map(|words| self.sorted(words));
            let mut rest = [&ours[..], &theirs[..]];
            while let Some(key) = rest.iter().filter_map(|rows| Some(rows.first()?.key())).min() {
                let lengths = rest.map(|rows| rows.iter().take_while(|row| row.key() == key).count());
                self.match_rows([0, 1].map(|side| &rest[side][..lengths[side]]), &mut joined)?;
                rest = [0, 1].map(|side| &rest[side][lengths[side]..]);
            }
        }
        Ok(joined)
    }

    fn sorted<'w>(&self, words: &'w [u64]) -> Vec<Record<'w>> {
        let mut records = Vec::from_iter(words.chunks_exact(self.record_words()).map(Record));
        records.sort_unstable_by(|&ours, &theirs| self.order(ours, theirs));
        records
    }

    /// The rows of one key that find no partner which agrees with them. Both sides are sorted, so that taking the least
    /// row each time leaves as few as any way does, if no more than one column has a tolerance.
    fn leftovers<'r>(&self, [mut ours, mut theirs]: [&[Record<'r>]; 2]) -> [Vec<Record<'r>>; 2] {
        let mut left = [Vec::new(), Vec::new()];
        while let (Some(&first), Some(&second)) = (ours.first(), theirs.first()) {
            if self.agree([first, second]) {
                ours = &ours[1..];
                theirs = &theirs[1..];
            } else if self.order(first, second).is_lt() {
                left[0].push(first);
                ours = &ours[1..];
            } else {
                left[1].push(second);
                theirs = &theirs[1..];
            }
        }
        left[0].extend(ours);
        left[1].extend(theirs);
        left
    }

    /// With several tolerances, another way to pair the rows that are alike in all else might have left none.
    fn require_no_choice(&self, rows: [&[Record]; 2], left: &[Vec<Record>; 2]) -> Result<()> {
        let alike = |rows: &[Record], hash: u64| {
            rows.partition_point(|row| row.exact_hash() <= hash) - rows.partition_point(|row| row.exact_hash() < hash)
        };
        let has_choice = |row: &Record| {
            let hash = row.exact_hash();
            alike(&left[1], hash) > 0 && alike(rows[0], hash) + alike(rows[1], hash) > 2
        };
        if self.tolerances.len() > 1 && left[0].iter().any(has_choice) {
            let message = "some rows differ only in the columns of --within, so it is not known which belong together; \
                           compare a column that tells them apart too, or give one column a tolerance at a time";
            return Err(Error::new(ErrorKind::Undecided, message));
        }
        Ok(())
    }

    fn match_rows(&self, rows: [&[Record]; 2], joined: &mut Joined) -> Result<()> {
        let left = self.leftovers(rows);
        self.require_no_choice(rows, &left)?;
        for (side, own) in left.iter().enumerate() {
            joined.counts[side] += own.len() as u64;
            let room = self.most.saturating_sub(joined.unmatched[side].len());
            for &row in own.iter().take(room) {
                let others = rows[1 - side];
                let next = others.partition_point(|&other| self.order(other, row).is_lt());
                let mut neighbours = others.iter().skip(next.saturating_sub(1)).take(2);
                let has_twin = neighbours.any(|&other| self.agree([row, other]));
                joined.unmatched[side].push(Unmatched { number: row.number(), has_twin });
            }
        }

        let ([first], [second]) = (&left[0][..], &left[1][..]) else { return Ok(()) };
        for (column, changes) in joined.by_column.iter_mut().enumerate() {
            if !self.agree_in(column, [*first, *second]) {
                changes.rows += 1;
                changes.examples.push([first.number(), second.number()]);
                changes.examples.sort_unstable();
                changes.examples.truncate(EXAMPLES);
            }
        }
        Ok(())
    }
}
