//! What an audit remembers. Times are nanoseconds since 1970.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

/// What is known of one period.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    /// The server's result is right.
    Verified,
    /// It has not been tried, or the server or the seal may still be catching up.
    #[default]
    Pending,
    /// It has no verdict, and can no longer get one.
    Unchecked,
    /// The server can be proved neither right nor wrong, as when it differs but the seal itself missed rows.
    Undecided,
    /// The server's result is wrong.
    Wrong,
}

impl State {
    /// Every state, from the best to the worst.
    pub const ALL: [Self; 5] = [Self::Verified, Self::Pending, Self::Unchecked, Self::Undecided, Self::Wrong];

    /// The state's name in reports.
    pub fn word(self) -> &'static str {
        ["verified", "pending", "unchecked", "undecided", "wrong"][self as usize]
    }
}

/// One query over one period. Times are nanoseconds since 1970.
#[derive(Clone, Debug, Default)]
pub struct Entry {
    /// The period. A long run of empty periods is one entry, and so is a run that expired before the audit saw it.
    pub time: Range<i128>,
    /// The query's place among those of all the seals, from 0.
    pub query: usize,
    /// What is known of it.
    pub state: State,
    /// The replies that have been judged, but for rechecks that passed. Each was a chance for a wrong one to pass.
    pub tries: u64,
    /// Once it is verified, the most probability with which a wrong reply would have passed one of the tries.
    pub bound: f64,
    /// The rows that were sealed in the period.
    pub rows: u64,
    /// Whether late rows came after it had been tried.
    pub is_reopened: bool,
    /// Whether the seal has dropped the period, so that its state is only on record.
    pub is_expired: bool,
    /// Why it is not verified.
    pub reasons: Vec<String>,
    /// A header, and the first wrong groups.
    pub groups: Vec<Vec<String>>,
    pub(super) sealed: Sealed,
    /// From when the server's delay is counted.
    pub(super) since: i128,
    /// When the last reply for this period alone had come.
    pub(super) last_try: i128,
    pub(super) next_try: i128,
    /// When a server that had caught up was first found to differ from what is sealed now.
    pub(super) differs_since: Option<i128>,
    /// Whether a feed was dead in this period.
    pub(super) has_dead_feed: bool,
}

impl Entry {
    pub(super) fn key(&self) -> EntryKey {
        EntryKey { start: self.time.start, query: self.query }
    }
}

/// What the seal holds for a period.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Sealed {
    pub rows: u64,
    pub lost: u64,
    pub is_interrupted: bool,
    pub digest: [u8; 16],
}

/// Orders entries by the start of their period, and then by their query.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct EntryKey {
    pub start: i128,
    pub query: usize,
}

/// The lines that may not have been written yet.
#[derive(Default)]
pub(super) struct Unsent {
    /// Where in the log they begin.
    pub log_offset: u64,
    pub lines: String,
}

#[derive(Default)]
pub(super) struct Book {
    /// What is audited: the seals' queries and periods, and a server.
    pub subject: String,
    pub entries: BTreeMap<EntryKey, Entry>,
    /// For each query, the time up to which every period has had an entry.
    pub followed: BTreeMap<usize, i128>,
    /// The feeds whose last line said that they were dead.
    pub dead_feeds: BTreeSet<String>,
    /// When an entry last became unchecked.
    pub last_unchecked: Option<i128>,
    /// How many lines have been made.
    pub sequence: u64,
    pub unsent: Unsent,
}

impl Book {
    pub fn entries_of(&self, query: usize) -> impl DoubleEndedIterator<Item = &Entry> {
        self.entries.values().filter(move |entry| entry.query == query)
    }
}
