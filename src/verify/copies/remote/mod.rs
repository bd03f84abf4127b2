//! Comparing two servers' tables where they lie.
//!
//! Each server sums a salted hash of its rows by bucket. The buckets that differ are divided, until they have few rows.
//! Only those rows are fetched, and they are compared as any others are. So a bucket that differs proves nothing, and the
//! servers' hashes need only be sound: a bucket that agrees has equal rows, but by chance. Where an index allows, `ranges`
//! first sets most rows aside more cheaply.

mod buckets;
mod keyed;
mod narrowing;
mod plan;
mod ranges;
mod row_hash;

use super::comparer::Comparer;
use super::outcome::TableDiff;
use super::queries::{rows_where, sql_of};
use super::rows::search;
use super::summary;
use crate::error::Result;
use crate::source::{Fetched, Input, Server};
use buckets::{Buckets, Hashed};
use narrowing::{FACTORS, FEW_ROWS, Narrowed, on_both};
use plan::{Database, Plan};
use ranges::{Remainder, without_equal_ranges};
pub(in crate::verify) use row_hash::mysql_float_text;

pub(super) enum Remote {
    Compared(Box<TableDiff>),
    /// With the reason, unless reading them will show it.
    NeedsRows(Option<String>),
}

impl Comparer {
    fn compare_fetched(&self, fetched: &[Fetched; 2], inputs: [&Input; 2]) -> Result<TableDiff> {
        let replays = [fetched[0].replay(inputs[0]), fetched[1].replay(inputs[1])];
        self.compare_locally([&replays[0], &replays[1]], Default::default())
    }

    fn compare_buckets(&self, sides: &[Hashed; 2], buckets: &Buckets, inputs: [&Input; 2]) -> Result<TableDiff> {
        let fetched = on_both(sides, |_, side| side.server.fetch(&side.rows_in(buckets)))?;
        let diff = self.compare_fetched(&fetched, inputs)?;
        Ok(TableDiff { fetched: Some(diff.rows), ..diff })
    }

    /// The verdict from a sample, if that shows far more differences than could be listed.
    fn compare_sample(&self, sides: &[Hashed; 2], all: &Narrowed, inputs: [&Input; 2]) -> Result<Option<TableDiff>> {
        let (buckets, scale) = all.sample();
        let mut diff = self.compare_buckets(sides, &buckets, inputs)?;
        let rows = [0, 1].map(|side| all.open[side] + all.equal[side]);
        let count = search::estimate(diff.count.map_or(0, |count| count.estimate), scale, rows[0] + rows[1]);
        if count.lower <= 2 * self.most as u64 || (diff.is_complete && diff.differences.is_empty()) {
            return Ok(None);
        }
        diff = TableDiff {
            rows,
            count: Some(count),
            is_complete: false,
            differences: Vec::new(),
            uneven: Vec::new(),
            ..diff
        };
        summary::scale_up(&mut diff, scale);
        Ok(Some(diff))
    }

    pub(super) fn compare_on_servers(&self, first: Database, second: Database) -> Result<Remote> {
        let needs_rows = |reason: &str| Ok(Remote::NeedsRows(Some(reason.into())));
        let inputs = [first.0, second.0];
        let (Some(ours), Some(theirs)) = (sql_of(first.0, first.1), sql_of(second.0, second.1)) else {
            return Ok(Remote::NeedsRows(None));
        };
        let describe = |server: &Server, sql: &str| server.fetch(&rows_where(sql, "1 = 0"));
        let empty = match describe(first.1, &ours).and_then(|ours| Ok([ours, describe(second.1, &theirs)?])) {
            // Not all SQL can be a subquery. If it fails by itself too, that error says more.
            Err(error) if error.is_refusal() => return needs_rows("a server does not take its SQL as a subquery"),
            empty => empty?,
        };
        let Plan { sides, keyed } = match self.plan([first, second], [ours, theirs], &empty)? {
            Ok(plan) => plan,
            Err(reason) => return needs_rows(&reason),
        };
        let none = Buckets { modulus: 1, remainders: Vec::new() };
        match on_both(&sides, |_, side| side.checksums(&none, FACTORS[0])) {
            Err(error) if error.is_refusal() => return needs_rows("a server lacks the functions that would hash them"),
            tried => tried?,
        };

        let remainder = match keyed {
            Some(keyed) => without_equal_ranges(&sides, &keyed)?,
            None => None,
        };
        let Remainder { sides, equal } = remainder.unwrap_or(Remainder { sides, equal: 0 });
        let everything =
            Narrowed { buckets: Buckets { remainders: vec![0], ..none }, open: [0; 2], equal: [equal; 2], share: 1.0 };
        let all = everything.divide(&sides, FACTORS[0])?;
        let is_saturated = all.share > 0.9 && all.most_open() > FEW_ROWS;
        if is_saturated && let Some(diff) = self.compare_sample(&sides, &all, inputs)? {
            return Ok(Remote::Compared(diff.into()));
        }
        let Some(narrowed) = all.refine(&sides)? else { return needs_rows("the servers' hashes differ for very many") };

        let mut diff = match narrowed.buckets.remainders[..] {
            [] => TableDiff { fetched: Some([0; 2]), ..self.compare_fetched(&empty, inputs)? },
            _ => self.compare_buckets(&sides, &narrowed.buckets, inputs)?,
        };
        diff.rows = [0, 1].map(|side| diff.rows[side] + narrowed.equal[side]);
        // A range or a bucket that differs is missed with a chance of 2^-60 at each step. Sums wrap at 2^64, so a row that
        // is there 2^k times more often has a chance of 2^(k - 64).
        let steps = 1 + FACTORS.len();
        let missed = steps as f64 * ((diff.rows[0] + diff.rows[1]).max(16) as f64 * 2_f64.powi(-64));
        diff.bound = (diff.bound + missed).min(1.0);
        Ok(Remote::Compared(diff.into()))
    }
}
