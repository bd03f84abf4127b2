//! Finding the states of the table that have a replica's fingerprints.
//!
//! An earlier state is the seal, less the rows that were put in since, and with those that were taken out. So the
//! replica equals it if the replica plus the former equals the seal plus the latter, and nothing need be subtracted.

use std::ops::RangeInclusive;

use crate::seal::{Seal, TupleBuffer, kept_rows};
use crate::simd::Backend;
use crate::store::Recent;
use crate::synopsis::{Accumulator, Synopsis};

struct Side {
    sum: Synopsis,
    rows: TupleBuffer,
    accumulator: Accumulator,
    /// Its grand totals, with the rows that are not in `sum` yet.
    totals: Vec<i128>,
}

impl Side {
    fn flush(&mut self) {
        self.rows.drain(|tuples| self.accumulator.absorb(tuples));
        self.accumulator.drain_into(&mut self.sum);
    }
}

/// Goes back through the states in `range` until one matches.
pub(super) fn newest_match(
    seal: &Seal,
    recent: &Recent,
    query: usize,
    claimed: &Synopsis,
    range: RangeInclusive<u64>,
    backend: Backend,
) -> Option<u64> {
    let side = |sum: Synopsis| Side {
        totals: sum.totals.iter().map(|total| total.sum).collect(),
        rows: TupleBuffer::new(&seal.body.shapes[query]),
        accumulator: Accumulator::new(&seal.layouts[query], backend),
        sum,
    };
    let mut replica = side(claimed.clone());
    let mut sealed = side(seal.base(query));
    let earlier = recent.commits(*range.start()..u64::MAX).rev().map(|(number, commit)| (number, Some(commit)));
    for (state, commit) in [(recent.newest(), None)].into_iter().chain(earlier) {
        for row in commit.into_iter().flat_map(|commit| kept_rows(commit, query)) {
            let side = if row.is_removal { &mut sealed } else { &mut replica };
            for (total, weight) in side.totals.iter_mut().zip(side.rows.weights_of(&row)) {
                *total = total.wrapping_add(weight);
            }
            side.rows.push(&row);
            if side.rows.is_full() {
                side.flush();
            }
        }
        if range.contains(&state) && replica.totals == sealed.totals {
            replica.flush();
            sealed.flush();
            if replica.sum.fingerprints == sealed.sum.fingerprints {
                return Some(state);
            }
        }
    }
    None
}
