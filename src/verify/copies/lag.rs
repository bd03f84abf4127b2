//! Comparing tables that are being written. A row counts only if it stays different.
//!
//! A row is settled once the two sides have had the same version of it, at the same reading or at two that follow each
//! other. It stays different if neither side has changed it over the lag, or if the second never changes it at all.

use std::collections::BTreeMap;
use std::time::Duration;

use super::comparer::Comparer;
use super::outcome::TableDiff;
use super::summary;
use crate::column::{Value, spell_duration};
use crate::error::{Error, ErrorKind, Result, counted};
use crate::synopsis::Count;

/// How often a row that keeps changing is read again.
const MOST_REREADINGS: usize = 3;

/// For each side, its rows of one identity that the other has not as often, and how often it has them.
type Versions = [Vec<(Vec<Value>, u64)>; 2];

fn versions_in(diff: &TableDiff) -> BTreeMap<Vec<Value>, Versions> {
    let mut all: BTreeMap<_, Versions> = BTreeMap::new();
    for row in &diff.uneven {
        let values = row.values();
        let versions = all.entry(diff.identity_of(&values)).or_default();
        for (own, count) in versions.iter_mut().zip(row.counts).filter(|&(_, count)| count > 0) {
            own.push((values.clone(), count));
            own.sort();
        }
    }
    all
}

/// Whether one side now has just the rows that the other had.
fn has_caught_up(now: &Versions, before: &Versions) -> bool {
    (0..2).any(|side| !now[side].is_empty() && now[side] == before[1 - side])
}

struct Pending {
    identity: Vec<Value>,
    versions: Versions,
    has_second_moved: bool,
}

/// The rows that differed at the first reading, by what has become of them.
#[derive(Default)]
struct Rows {
    pending: Vec<Pending>,
    different: Vec<Vec<Value>>,
    settled: u64,
}

impl Rows {
    fn follow(&mut self, again: &TableDiff) {
        let mut now = versions_in(again);
        self.different.retain(|identity| now.contains_key(identity));
        for before in std::mem::take(&mut self.pending) {
            match now.remove(&before.identity) {
                Some(versions) if versions == before.versions => self.different.push(before.identity),
                Some(versions) if !has_caught_up(&versions, &before.versions) => {
                    let has_second_moved = before.has_second_moved || versions[1] != before.versions[1];
                    self.pending.push(Pending { identity: before.identity, versions, has_second_moved });
                }
                _ => self.settled += 1,
            }
        }
    }
}

/// Leaves only the differences of these rows.
fn keep_only(diff: &mut TableDiff, mut identities: Vec<Vec<Value>>) {
    identities.sort();
    let mut differences = std::mem::take(&mut diff.differences);
    let mut uneven = std::mem::take(&mut diff.uneven);
    let is_kept = |values: &[Value]| identities.binary_search(&diff.identity_of(values)).is_ok();
    differences.retain(|row| is_kept(row.values()));
    uneven.retain(|row| is_kept(&row.values()));
    diff.count = Some(Count::exactly(uneven.len() as u64));
    diff.by_column = summary::of_list(&differences);
    diff.same = differences.is_empty() && !diff.has_lone_columns;
    diff.differences = differences;
    diff.uneven = uneven;
}

impl Comparer {
    pub(super) fn settle(
        &self,
        lag: Duration,
        compare: impl Fn() -> Result<TableDiff>,
        pause: impl Fn(Duration) -> Result<()>,
    ) -> Result<TableDiff> {
        let undecided = |message: String| Error::new(ErrorKind::Undecided, message);
        let listed = || match compare()? {
            diff if diff.is_complete => Ok(diff),
            _ => Err(undecided(format!(
                "the copies differ in more than {}, which are too many to read again; raise --most, or leave out --lag to \
                 see in which columns",
                counted(self.most as u64, "row")
            ))),
        };
        let mut diff = listed()?;
        if diff.identifiers.is_empty() && !diff.differences.is_empty() {
            return Err(undecided("some rows differ, and nothing tells which row is which later; give --id".into()));
        }
        let first = |(identity, versions)| Pending { identity, versions, has_second_moved: false };
        let mut rows = Rows { pending: versions_in(&diff).into_iter().map(first).collect(), ..Rows::default() };
        let mut bound = diff.bound;
        for _ in 0..MOST_REREADINGS {
            if rows.pending.is_empty() {
                break;
            }
            pause(lag)?;
            diff = listed()?;
            bound += diff.bound;
            rows.follow(&diff);
        }

        let lag = spell_duration(lag.as_nanos() as i128);
        let (moving, stuck): (Vec<_>, Vec<_>) = rows.pending.into_iter().partition(|row| row.has_second_moved);
        rows.different.extend(stuck.into_iter().map(|row| row.identity));
        let moving = if moving.is_empty() { None } else { Some(counted(moving.len() as u64, "row")) };
        keep_only(&mut diff, rows.different);
        diff.bound = bound.min(1.0);
        match moving {
            Some(moving) if diff.same => {
                return Err(undecided(format!(
                    "{moving} changed on both sides at every reading, and never agreed; compare again, or leave out the \
                     rows that are being written with --where"
                )));
            }
            Some(moving) => {
                diff.notes.push(format!("{moving} changed on both sides at every reading, and never agreed"))
            }
            None => {}
        }
        if rows.settled > 0 {
            let settled = format!("{} agreed only after a lag of {lag}", counted(rows.settled, "row"));
            if diff.same { diff.caveats.push(settled) } else { diff.notes.push(settled) }
        }
        Ok(diff)
    }
}
