//! One pass over a result that compares each row with the next.
//!
//! Each key starts with all its ways of sorting. Two neighbours rule out those ways of the first key in which they
//! differ that would have them the other way round. The result is in order if every key has a way left.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use super::ways::KeyWays;
use crate::column::{Cell, Key, Request, Rows, render};
use crate::error::{Result, quoted};
use crate::pipeline::{Pass, Shard, Workers};
use crate::source::{Purpose, Replay, in_turn};

pub(super) struct Course {
    /// Why the result is out of order.
    pub fault: Option<String>,
    /// Why it is undecided whether it is.
    pub doubt: Option<String>,
    pub meanings: Vec<String>,
    /// Whether some two neighbours tie in all these keys.
    pub has_ties: bool,
}

const NULLS_FIRST: u8 = 1;
const NULLS_LAST: u8 = 2;

/// What has not been ruled out for one key.
#[derive(Clone, Copy)]
struct Left {
    /// A bit for each way.
    ways: u64,
    null_ends: u8,
}

impl Left {
    fn all(key: &KeyWays) -> Self {
        let null_ends = match key.key {
            key if !key.places_nulls => NULLS_FIRST | NULLS_LAST,
            key if key.direction.has_nulls_first => NULLS_FIRST,
            _ => NULLS_LAST,
        };
        Self { ways: u64::MAX >> (64 - key.ways.len()), null_ends }
    }

    fn is_nothing(self) -> bool {
        self.ways == 0 || self.null_ends == 0
    }

    /// Rules out what would put `b` before `a`, which differs from it. Gives whether all that is left calls them a tie.
    fn narrow(&mut self, key: &KeyWays, a: &Cell, b: &Cell) -> bool {
        if *a == Cell::Null || *b == Cell::Null {
            self.null_ends &= if *a == Cell::Null { NULLS_FIRST } else { NULLS_LAST };
            return false;
        }
        let mut is_tie = true;
        for (number, way) in key.ways.iter().enumerate() {
            if self.ways >> number & 1 == 1 {
                match key.compare(way, a, b) {
                    Some(Ordering::Greater) => self.ways &= !(1 << number),
                    Some(Ordering::Equal) => {}
                    Some(Ordering::Less) | None => is_tie = false,
                }
            }
        }
        is_tie && self.ways != 0
    }
}

/// The first and the last row of a batch, whose other neighbours another worker may have.
struct Ends {
    first: Key,
    last: Key,
    first_place: String,
}

struct Follower<'f> {
    keys: &'f [KeyWays<'f>],
    left: Vec<Left>,
    has_ties: bool,
    /// The earliest row at which a key was left without a way, by its number.
    fault: Option<(u64, String)>,
    /// By the number of each batch's first row.
    ends: BTreeMap<u64, Ends>,
}

impl Follower<'_> {
    /// `a` and `b` give the values of each key in two neighbours. `later` gives the number and the place of `b`.
    fn step<'c>(
        &mut self,
        a: impl Fn(usize) -> Cell<'c>,
        b: impl Fn(usize) -> Cell<'c>,
        later: impl FnOnce() -> (u64, String),
    ) {
        for (at, (key, left)) in self.keys.iter().zip(&mut self.left).enumerate() {
            let [a, b] = [a(at), b(at)];
            if a == b {
                continue;
            }
            let had_a_way = !left.is_nothing();
            if left.narrow(key, &a, &b) {
                continue;
            }
            if had_a_way && left.is_nothing() {
                let (ordinal, place) = later();
                let [a, b] = [a, b].map(|cell| render(&cell, key.kind));
                self.note_fault(ordinal, format!("{place} has {b} after {a} in {}", quoted(&key.key.sql)));
            }
            return;
        }
        self.has_ties = true;
    }

    fn note_fault(&mut self, ordinal: u64, fault: String) {
        if self.fault.as_ref().is_none_or(|(earliest, _)| ordinal < *earliest) {
            self.fault = Some((ordinal, fault));
        }
    }

    /// Compares the last row of each batch with the first of the next.
    fn join_batches(&mut self) {
        let ends = Vec::from_iter(std::mem::take(&mut self.ends));
        for ((_, before), (ordinal, after)) in ends.iter().zip(ends.iter().skip(1)) {
            let later = || (*ordinal, after.first_place.clone());
            self.step(|key| before.last[key].clone(), |key| after.first[key].clone(), later);
        }
    }

    fn finish(self) -> Course {
        let mut course = Course { fault: None, doubt: None, meanings: Vec::new(), has_ties: self.has_ties };
        for (key, left) in self.keys.iter().zip(&self.left) {
            if left.is_nothing() {
                let of_key = || format!("{} is in no one order throughout", quoted(&key.key.sql));
                return Course {
                    fault: Some(self.fault.map_or_else(of_key, |(_, fault)| fault)),
                    doubt: None,
                    ..course
                };
            }
            let plainest = &key.ways[left.ways.trailing_zeros() as usize];
            course.meanings.extend(plainest.meaning.clone());
            course.doubt = course.doubt.or(plainest.doubt.clone());
        }
        course
    }
}

impl Shard for Follower<'_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let Some(last) = rows.len().checked_sub(1) else { return Ok(()) };
        let columns = Vec::from_iter(self.keys.iter().map(|key| rows.column(key.column)));
        let start = rows.origin.ordinal;
        for row in 1..rows.len() {
            let later = || (start + row as u64, rows.place(row));
            self.step(|key| columns[key].cell(row - 1), |key| columns[key].cell(row), later);
        }
        let key_of = |row: usize| columns.iter().map(|column| column.cell(row).into_owned()).collect();
        self.ends.insert(start, Ends { first: key_of(0), last: key_of(last), first_place: rows.place(0) });
        Ok(())
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        for (ours, theirs) in self.left.iter_mut().zip(other.left) {
            ours.ways &= theirs.ways;
            ours.null_ends &= theirs.null_ends;
        }
        self.has_ties |= other.has_ties;
        self.ends.append(&mut other.ends);
        if let Some((ordinal, fault)) = other.fault {
            self.note_fault(ordinal, fault);
        }
        Ok(())
    }
}

pub(super) fn follow(result: &Replay, requests: &[Request], keys: &[KeyWays], workers: &Workers) -> Result<Course> {
    let mut left = Vec::from_iter(keys.iter().map(Left::all));
    loop {
        let follower = || Follower { keys, left: left.clone(), has_ties: false, fault: None, ends: BTreeMap::new() };
        let rows = in_turn(result.inputs(), Purpose::Result(requests));
        let (mut sum, ..) = Pass::new(workers, requests, None, follower)?.run(rows)?;
        sum.join_batches();

        // Two rows may have been told apart by a way that was ruled out later. If they tie in the ways that are left,
        // the next key must decide, so the rows are followed again.
        let has_lost_way = sum.left.iter().zip(&left).any(|(now, before)| now.ways != before.ways);
        if !has_lost_way || sum.left.iter().any(|left| left.is_nothing()) {
            return Ok(sum.finish());
        }
        left = sum.left;
    }
}
