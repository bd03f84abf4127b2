//! What to ask of time that has verified, since a server can change later.
//!
//! One question covers a whole run of verified periods. If its reply does not pass, both halves are asked for, and so
//! on down to single periods. A range that passes proves only its own totals, since faults in two of its periods may
//! cancel, as when a row is moved. So it never changes an entry, and each period is also asked for alone in its turn.

use std::ops::Range;

use super::book::{Book, Entry, EntryKey, State};

/// Each period is asked for alone this often while it is in the window, and each recheck asks for this many at least.
const TURNS: usize = 12;

/// A verified entry in the window.
#[derive(Clone)]
pub(super) struct Verified {
    pub key: EntryKey,
    pub time: Range<i128>,
    pub last_try: i128,
    /// The tries that failed, from each of which the server may have learnt something.
    pub rejections: u64,
}

/// The verified entries of one query that lie in `window` before the end of its newest closed period.
pub(super) fn verified_in(book: &Book, query: usize, closed: i128, window: i128) -> Vec<Verified> {
    let kept = Vec::from_iter(book.entries_of(query).filter(|entry| !entry.is_expired && entry.time.end <= closed));
    let Some(newest) = kept.last() else { return Vec::new() };
    let is_wanted = |entry: &&&Entry| entry.state == State::Verified && entry.time.end > newest.time.end - window;
    let verified = |entry: &&Entry| Verified {
        key: entry.key(),
        time: entry.time.clone(),
        last_try: entry.last_try,
        rejections: entry.tries.saturating_sub(1),
    };
    kept.iter().filter(is_wanted).map(verified).collect()
}

/// The entries whose turn it is to be asked for alone: those that have waited longest, but none since `started`.
pub(super) fn whose_turn(mut verified: Vec<Verified>, window: i128, started: i128) -> Vec<EntryKey> {
    verified.retain(|entry| entry.last_try < started);
    verified.sort_by_key(|entry| entry.last_try);
    let overdue = verified.partition_point(|entry| started - entry.last_try >= window / TURNS as i128);
    verified.iter().take(overdue.max(TURNS)).map(|entry| entry.key).collect()
}

/// Any other period ends a run, so that neither its fault nor its loss can hide or excuse a fault beside it.
pub(super) fn runs(verified: &[Verified]) -> impl Iterator<Item = &[Verified]> {
    verified.chunk_by(|earlier, later| earlier.time.end == later.time.start)
}
