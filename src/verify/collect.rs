//! A further pass over a result, for the rows of a few keys.

use std::collections::{BTreeMap, HashSet};

use super::claim::Reading;
use super::digests::digest;
use super::screen::Screen;
use crate::column::{Cell, Form, Key, Rows};
use crate::error::Result;
use crate::field::{Fp, P};
use crate::pipeline::Shard;
use crate::source::Replay;
use crate::synopsis::Secrets;

/// All the rows of one key.
pub(super) struct Found {
    pub digest: u64,
    pub rows: u64,
    /// The number and the place of the first two.
    pub places: Vec<(u64, String)>,
    /// Their aggregates added up.
    pub claimed: Vec<Cell<'static>>,
    /// What the variants were given for them: flagged rows are left out.
    pub absorbed: Vec<Fp>,
    /// What they were completed with, for each entry of the hidden plan.
    pub hidden: Vec<i128>,
}

impl Found {
    fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.places.extend(other.places);
        self.places.sort();
        self.places.truncate(2);
        self.absorbed.iter_mut().zip(other.absorbed).for_each(|(ours, theirs)| *ours += theirs);
        self.hidden.iter_mut().zip(other.hidden).for_each(|(ours, theirs)| *ours = ours.saturating_add(theirs));
        for (ours, theirs) in self.claimed.iter_mut().zip(other.claimed) {
            match (&mut *ours, theirs) {
                (Cell::Number(sum), Cell::Number(more)) => *sum = sum.saturating_add(more),
                (Cell::Null, theirs) => *ours = theirs,
                _ => {}
            }
        }
    }
}

struct Collector<'r, 'a> {
    reading: &'r Reading<'a>,
    wanted: &'r HashSet<u64>,
    /// One bit for each range of digests that holds a wanted one: far cheaper to ask than the set.
    sieve: &'r [u64],
    placing: Form,
    screen: Screen,
    places: Vec<u64>,
    found: BTreeMap<Key, Found>,
}

const SIEVE_BITS: u32 = 18;

fn sieve_bit(digest: u64) -> (usize, u64) {
    let index = digest >> (64 - SIEVE_BITS);
    (index as usize / 64, 1 << (index % 64))
}

impl Collector<'_, '_> {
    fn keep(&mut self, key: Key, found: Found) {
        match self.found.get_mut(&key) {
            Some(known) => known.add(found),
            None => drop(self.found.insert(key, found)),
        }
    }
}

impl Shard for Collector<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.reading.tuples(rows);
        self.reading.places(&mut self.placing, &tuples, &mut self.places);
        self.screen.run(&tuples);
        for row in 0..tuples.len {
            let digest = digest(self.places[row]);
            let (word, bit) = sieve_bit(digest);
            if self.sieve[word] & bit != 0 && self.wanted.contains(&digest) {
                let cells = (0..tuples.weights.len()).map(|aggregate| {
                    tuples.weight(aggregate).map_or(Cell::Number(1), |column| column.cell(row).into_owned())
                });
                let residue = |number: i128| {
                    if self.screen.is_flagged(row) { Fp::ZERO } else { Fp::new(number.rem_euclid(P.into()) as u64) }
                };
                let hidden = &self.screen.hidden;
                let found = Found {
                    digest,
                    rows: 1,
                    places: vec![(rows.origin.ordinal + row as u64, rows.place(row))],
                    claimed: cells.clone().collect(),
                    hidden: (0..hidden.plan.entries.len()).map(|entry| hidden.get(entry, row).unwrap_or(0)).collect(),
                    absorbed: cells
                        .map(|cell| if let Cell::Number(number) = cell { residue(number) } else { Fp::ZERO })
                        .collect(),
                };
                self.keep(tuples.key(row), found);
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        other.found.into_iter().for_each(|(key, found)| self.keep(key, found));
        Ok(())
    }
}

/// Does [`collect`], wherever the result lies.
pub(super) type Finder<'a> = dyn Fn(&HashSet<u64>) -> Result<BTreeMap<Key, Found>> + 'a;

/// The rows whose digests are `wanted`, by their exact keys.
pub(super) fn collect(reading: &Reading, result: &Replay, wanted: &HashSet<u64>) -> Result<BTreeMap<Key, Found>> {
    let mut sieve = vec![0; 1 << (SIEVE_BITS - 6)];
    wanted.iter().map(|&digest| sieve_bit(digest)).for_each(|(word, bit)| sieve[word] |= bit);
    let shard = || Collector {
        reading,
        wanted,
        sieve: &sieve,
        placing: Secrets::placing(reading.layout),
        screen: reading.screen.clone(),
        places: Vec::new(),
        found: BTreeMap::new(),
    };
    Ok(reading.pass(result, shard)?.0.found)
}
