//! A first step between two PostgreSQL tables that lie in the order of an integer key: one hash for each range of keys.
//!
//! A call of SHA-256 costs the server more than all else that it does for a row, however short the row is. An index gives
//! both sides' rows in one order, so thousands can share a call. The ranges cover every key, and those that agree have
//! the same rows but by chance. The buckets then divide the rest, which the index finds without a scan.

use super::buckets::{Checksum, Hashed};
use super::keyed::Keyed;
use super::narrowing::on_both;
use super::row_hash::postgres_digest;
use crate::error::Result;

/// A range has about so many rows. It has more where the list of ranges would outgrow the server's `work_mem`.
const RANGE_ROWS: u64 = 2048;
const MOST_RANGE_ROWS: u64 = 65_536;
const USUAL_MOST_RANGES: u64 = 30_000;

/// A longer row is hashed by itself first, so that the server holds little of a range.
const LONGEST_ROW: usize = 1024;

/// So many ranges are tried first, since the step is in vain if most differ.
const SAMPLED_RANGES: usize = 32;

/// Keys from `low` to `high`, with both.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Range {
    low: i64,
    high: i64,
}

/// The sides with only the rows of the ranges that differ.
pub(super) struct Remainder {
    pub sides: [Hashed; 2],
    /// The rows that each has in the others.
    pub equal: u64,
}

/// Ranges that cover every key. `marks` are keys at even steps through each side, so every other one starts a range, and
/// no range has more than two steps of a side, however the keys are spread.
fn ranges_between(mut marks: Vec<i64>) -> Vec<Range> {
    marks.sort_unstable();
    let mut ranges = Vec::new();
    let mut low = i64::MIN;
    for mark in marks.into_iter().step_by(2) {
        if mark > low {
            ranges.push(Range { low, high: mark - 1 });
            low = mark;
        }
    }
    ranges.push(Range { low, high: i64::MAX });
    ranges
}

impl Keyed {
    /// The least key, and then each that lies so many rows further on.
    fn marks_sql(&self, step: u64) -> String {
        let key = self.key_sql();
        let keys = format!("SELECT {key} FROM {} AS flowseal_table", self.table);
        let next = format!("{keys} WHERE {key} > flowseal_walk.mark ORDER BY 1 OFFSET {} LIMIT 1", step - 1);
        format!(
            "WITH RECURSIVE flowseal_walk(mark) AS (SELECT ({keys} ORDER BY 1 LIMIT 1) UNION ALL \
             SELECT ({next}) FROM flowseal_walk WHERE mark IS NOT NULL) \
             SELECT mark FROM flowseal_walk WHERE mark IS NOT NULL"
        )
    }

    /// These columns of the rows of one range, in order. The offset keeps the planner to the index.
    fn range_sql(&self, columns: &str) -> String {
        let key = self.key_sql();
        format!(
            "SELECT {columns} FROM {} AS flowseal_table \
             WHERE {key} BETWEEN flowseal_range.low AND flowseal_range.high ORDER BY {key} OFFSET 0",
            self.table
        )
    }

    fn rows_sql(&self, ranges: &[Range]) -> String {
        format!("SELECT flowseal_part.* FROM {}", for_each(ranges, &self.range_sql("*")))
    }

    fn checksums_sql(&self, ranges: &[Range]) -> String {
        // The byte in front tells a digest from a row.
        let bytes = format!(r"CASE WHEN length(own) > {LONGEST_ROW} THEN '\xff'::bytea || sha256(own) ELSE own END");
        let digest = postgres_digest(&self.salt, &format!("coalesce(string_agg({bytes}, ''), '')"));
        let checksum = format!(
            "SELECT count(*) AS flowseal_count, {digest} AS flowseal_sum FROM ({}) AS flowseal_records(own)",
            self.range_sql(&self.record)
        );
        format!("SELECT flowseal_range.number AS flowseal_bucket, flowseal_part.* FROM {}", for_each(ranges, &checksum))
    }
}

/// A `FROM` clause that runs a query for each range.
fn for_each(ranges: &[Range], sql: &str) -> String {
    let array = |end: fn(&Range) -> i64| Vec::from_iter(ranges.iter().map(|range| end(range).to_string())).join(",");
    format!(
        "unnest('{{{}}}'::bigint[], '{{{}}}'::bigint[]) WITH ORDINALITY AS flowseal_range(low, high, number), \
         LATERAL ({sql}) AS flowseal_part",
        array(|range| range.low),
        array(|range| range.high)
    )
}

/// Two sides that may be cut into ranges.
struct Cutter<'s> {
    sides: &'s [Hashed; 2],
    keyed: &'s [Keyed; 2],
}

/// What the checksums of some ranges show.
#[derive(Default)]
struct Sifted {
    differing: Vec<Range>,
    equal_rows: u64,
}

impl Cutter<'_> {
    /// `None` if the tables are small, or if one is not in order.
    fn ranges(&self) -> Result<Option<Vec<Range>>> {
        let [Some(ours), Some(theirs)] = on_both(self.sides, |at, side| self.keyed[at].ordered_rows(&side.server))?
        else {
            return Ok(None);
        };
        let step = (ours.max(theirs) / USUAL_MOST_RANGES).clamp(RANGE_ROWS, MOST_RANGE_ROWS);
        let records = on_both(self.sides, |at, side| side.server.records(&self.keyed[at].marks_sql(step)))?;
        let marks = records.iter().flatten().filter_map(|record| record.text("mark").parse().ok());
        Ok(Some(ranges_between(marks.collect())))
    }

    /// `None` if most of the ranges differ.
    fn sift(&self, ranges: &[Range]) -> Result<Option<Sifted>> {
        let checksums = on_both(self.sides, |at, side| side.ask_checksums(&self.keyed[at].checksums_sql(ranges)))?;
        let mut sifted = Sifted::default();
        for (number, &range) in (1..).zip(ranges) {
            match checksums.each_ref().map(|own| own.get(&number)) {
                [Some(ours @ Checksum { rows, .. }), Some(theirs)] if ours == theirs => sifted.equal_rows += rows,
                _ => sifted.differing.push(range),
            }
        }
        Ok(if 2 * sifted.differing.len() <= ranges.len() { Some(sifted) } else { None })
    }
}

/// `None` if the buckets had better take all rows.
pub(super) fn without_equal_ranges(sides: &[Hashed; 2], keyed: &[Keyed; 2]) -> Result<Option<Remainder>> {
    let cutter = Cutter { sides, keyed };
    let Some(ranges) = cutter.ranges()? else { return Ok(None) };
    let sample = Vec::from_iter(ranges.iter().copied().step_by(ranges.len().div_ceil(SAMPLED_RANGES)));
    if cutter.sift(&sample)?.is_none() {
        return Ok(None);
    }
    let Some(sifted) = cutter.sift(&ranges)? else { return Ok(None) };
    let narrowed = |at: usize| Hashed { sql: keyed[at].rows_sql(&sifted.differing), ..sides[at].clone() };
    Ok(Some(Remainder { sides: [0, 1].map(narrowed), equal: sifted.equal_rows }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_cover_every_key_once() {
        for marks in [&[][..], &[i64::MIN, i64::MIN, 0, 0, i64::MAX, i64::MAX], &[9, 5, 5, 5, -3, 7, 8]] {
            let ranges = ranges_between(marks.into());
            assert_eq!((ranges[0].low, ranges[ranges.len() - 1].high), (i64::MIN, i64::MAX));
            assert!(ranges.iter().all(|range| range.low <= range.high));
            assert!(ranges.array_windows().all(|[front, back]| front.high + 1 == back.low));
        }
    }
}
