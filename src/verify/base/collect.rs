//! A further pass over a result, for the rows of a few keys that are known only by their digests.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, HashSet};

use super::claim::Example;
use super::reader::{KeyPlaces, ResultReader};
use super::screen::Screen;
use crate::column::{Cell, Key, Rows, Tuples};
use crate::error::Result;
use crate::field::{Fp, P};
use crate::pipeline::Shard;
use crate::source::Replay;

/// All the rows of one key.
pub(in crate::verify) struct Found {
    pub digest: u64,
    pub rows: u64,
    /// Where the first two are.
    pub places: Vec<Example>,
    /// Their aggregates, added up.
    pub claimed: Vec<Cell<'static>>,
    /// What they added to the buckets and cells, to which a flagged row adds nothing.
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
        for (ours, theirs) in self.absorbed.iter_mut().zip(other.absorbed) {
            *ours += theirs;
        }
        for (ours, theirs) in self.hidden.iter_mut().zip(other.hidden) {
            *ours = ours.saturating_add(theirs);
        }
        for (ours, theirs) in self.claimed.iter_mut().zip(other.claimed) {
            match (&mut *ours, theirs) {
                (Cell::Number(sum), Cell::Number(more)) => *sum = sum.saturating_add(more),
                (Cell::Null, theirs) => *ours = theirs,
                _ => {}
            }
        }
    }
}

/// A set of digests, behind a bit for each range of digests that holds one. The bit is far cheaper to ask.
struct Wanted<'w> {
    digests: &'w HashSet<u64>,
    bits: Vec<u64>,
}

impl<'w> Wanted<'w> {
    const RANGE_BITS: u32 = 18;

    fn new(digests: &'w HashSet<u64>) -> Self {
        let mut bits = vec![0; (1 << Self::RANGE_BITS) / 64];
        for &digest in digests {
            let range = Self::range_of(digest);
            bits[range / 64] |= 1 << (range % 64);
        }
        Self { digests, bits }
    }

    fn range_of(digest: u64) -> usize {
        (digest >> (u64::BITS - Self::RANGE_BITS)) as usize
    }

    fn contains(&self, digest: u64) -> bool {
        let range = Self::range_of(digest);
        self.bits[range / 64] >> (range % 64) & 1 == 1 && self.digests.contains(&digest)
    }
}

struct Collector<'r> {
    reader: &'r ResultReader<'r>,
    wanted: &'r Wanted<'r>,
    places: KeyPlaces,
    screen: Screen,
    found: BTreeMap<Key, Found>,
}

fn keep(all: &mut BTreeMap<Key, Found>, key: Key, found: Found) {
    match all.entry(key) {
        Entry::Occupied(mut known) => known.get_mut().add(found),
        Entry::Vacant(place) => _ = place.insert(found),
    }
}

/// Describes one row of a batch that `screen` has run over.
fn describe(screen: &Screen, rows: Rows, tuples: &Tuples, row: usize, digest: u64) -> Found {
    let cell = |aggregate| tuples.weight(aggregate).map_or(Cell::Number(1), |column| column.cell(row).into_owned());
    let claimed = Vec::from_iter((0..tuples.weights.len()).map(cell));
    let residue = |cell: &Cell| match cell {
        Cell::Number(number) if !screen.is_flagged(row) => Fp::new(number.rem_euclid(P.into()) as u64),
        _ => Fp::ZERO,
    };
    let entries = 0..screen.hidden.plan.entries.len();
    Found {
        digest,
        rows: 1,
        places: vec![Example { row: rows.origin.ordinal + row as u64, words: rows.place(row) }],
        absorbed: claimed.iter().map(residue).collect(),
        claimed,
        hidden: entries.map(|entry| screen.hidden.get(entry, row).unwrap_or(0)).collect(),
    }
}

impl Shard for Collector<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.reader.tuples(rows);
        self.screen.run(&tuples);
        for (row, digest) in self.places.digests(&tuples).enumerate() {
            if self.wanted.contains(digest) {
                keep(&mut self.found, tuples.key(row), describe(&self.screen, rows, &tuples, row, digest));
            }
        }
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        for (key, found) in other.found {
            keep(&mut self.found, key, found);
        }
        Ok(())
    }
}

/// Does the work of [`collect`], wherever the result lies.
pub(super) type Finder<'a> = dyn Fn(&HashSet<u64>) -> Result<BTreeMap<Key, Found>> + 'a;

/// The rows that have one of these digests, by their exact keys.
pub(in crate::verify) fn collect(
    reader: &ResultReader,
    result: &Replay,
    digests: &HashSet<u64>,
) -> Result<BTreeMap<Key, Found>> {
    let wanted = Wanted::new(digests);
    let shard = || Collector {
        reader,
        wanted: &wanted,
        places: KeyPlaces::new(reader),
        screen: reader.screen.clone(),
        found: BTreeMap::new(),
    };
    let (collector, _) = reader.pass(result, shard)?;
    Ok(collector.found)
}
