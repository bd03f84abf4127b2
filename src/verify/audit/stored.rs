//! An audit's state as a file. These structs are the formats, so their fields and the order of those must not change.
//!
//! Format 2 is one struct. Format 3 has sections, of which the first holds that same struct.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::book::{Book, Entry, Sealed, State, Unsent};
use crate::error::{Error, ErrorKind, Result};
use crate::store::{self, FileKind, Key, Sections, Version};

/// Files hold a state as its place in this list. Format 2 has only the first four.
const STATES: [State; 5] = [State::Verified, State::Pending, State::Undecided, State::Wrong, State::Unchecked];

#[derive(Serialize, Deserialize)]
struct StoredBook {
    subject: String,
    /// By the start of the period, and by the query.
    entries: BTreeMap<(i128, usize), StoredEntry>,
    sequence: u64,
    log_offset: u64,
    unsent_lines: String,
}

#[derive(Serialize, Deserialize)]
struct StoredEntry {
    time: Range<i128>,
    query: usize,
    state: u32,
    tries: u64,
    bound: f64,
    rows: u64,
    is_reopened: bool,
    reasons: Vec<String>,
    groups: Vec<Vec<String>>,
    sealed_rows: u64,
    lost: u64,
    is_interrupted: bool,
    digest: [u8; 16],
    since: i128,
    next_try: i128,
}

/// What format 3 adds.
#[derive(Serialize, Deserialize)]
struct StoredWatch {
    /// In the order of the book's entries.
    entries: Vec<StoredHistory>,
    followed: BTreeMap<usize, i128>,
    dead_feeds: BTreeSet<String>,
    last_unchecked: Option<i128>,
}

#[derive(Serialize, Deserialize)]
struct StoredHistory {
    is_expired: bool,
    last_try: i128,
    differs_since: Option<i128>,
    has_dead_feed: bool,
}

fn damaged() -> Error {
    Error::new(ErrorKind::Damaged, "its parts do not fit together; name a new file with --state")
}

impl StoredEntry {
    fn of(entry: &Entry) -> Self {
        Self {
            time: entry.time.clone(),
            query: entry.query,
            state: STATES.iter().take_while(|&&state| state != entry.state).count() as u32,
            tries: entry.tries,
            bound: entry.bound,
            rows: entry.rows,
            is_reopened: entry.is_reopened,
            reasons: entry.reasons.clone(),
            groups: entry.groups.clone(),
            sealed_rows: entry.sealed.rows,
            lost: entry.sealed.lost,
            is_interrupted: entry.sealed.is_interrupted,
            digest: entry.sealed.digest,
            since: entry.since,
            next_try: entry.next_try,
        }
    }

    fn restore(self, history: StoredHistory) -> Result<Entry> {
        let Self { sealed_rows, lost, is_interrupted, digest, .. } = self;
        Ok(Entry {
            time: self.time,
            query: self.query,
            state: *STATES.get(self.state as usize).ok_or_else(damaged)?,
            tries: self.tries,
            bound: self.bound,
            rows: self.rows,
            is_reopened: self.is_reopened,
            is_expired: history.is_expired,
            reasons: self.reasons,
            groups: self.groups,
            sealed: Sealed { rows: sealed_rows, lost, is_interrupted, digest },
            since: self.since,
            last_try: history.last_try,
            next_try: self.next_try,
            differs_since: history.differs_since,
            has_dead_feed: history.has_dead_feed,
        })
    }
}

impl StoredWatch {
    /// What can be told from a book of format 2.
    fn implied_by(book: &StoredBook) -> Self {
        let history = |entry: &StoredEntry| {
            let has_failed = STATES.get(entry.state as usize) > Some(&State::Pending);
            let differs_since = if has_failed { Some(entry.since) } else { None };
            StoredHistory { is_expired: false, last_try: entry.since, differs_since, has_dead_feed: false }
        };
        Self {
            entries: book.entries.values().map(history).collect(),
            followed: book.entries.values().map(|entry| (entry.query, entry.time.end)).collect(),
            dead_feeds: BTreeSet::new(),
            last_unchecked: None,
        }
    }
}

fn restore(book: StoredBook, watch: StoredWatch) -> Result<Book> {
    if book.entries.len() != watch.entries.len() {
        return Err(damaged());
    }
    let mut entries = BTreeMap::new();
    for (stored, history) in book.entries.into_values().zip(watch.entries) {
        let entry = stored.restore(history)?;
        entries.insert(entry.key(), entry);
    }
    Ok(Book {
        subject: book.subject,
        entries,
        followed: watch.followed,
        dead_feeds: watch.dead_feeds,
        last_unchecked: watch.last_unchecked,
        sequence: book.sequence,
        unsent: Unsent { log_offset: book.log_offset, lines: book.unsent_lines },
    })
}

pub(super) fn from_bytes(bytes: &[u8], key: &Key) -> Result<Book> {
    if store::version_of(bytes) == Some(Version::Sections) {
        let book: StoredBook = store::open(key, FileKind::Audit, bytes)?;
        let watch = StoredWatch::implied_by(&book);
        return restore(book, watch);
    }
    let mut sections: Sections = store::open(key, FileKind::Audit, bytes)?;
    let book = restore(sections.require("book")?, sections.require("watch")?)?;
    sections.finish()?;
    Ok(book)
}

pub(super) fn to_bytes(book: &Book, key: &Key) -> Result<Vec<u8>> {
    let stored = StoredBook {
        subject: book.subject.clone(),
        entries: book.entries.iter().map(|(key, entry)| ((key.start, key.query), StoredEntry::of(entry))).collect(),
        sequence: book.sequence,
        log_offset: book.unsent.log_offset,
        unsent_lines: book.unsent.lines.clone(),
    };
    let history = |entry: &Entry| StoredHistory {
        is_expired: entry.is_expired,
        last_try: entry.last_try,
        differs_since: entry.differs_since,
        has_dead_feed: entry.has_dead_feed,
    };
    let watch = StoredWatch {
        entries: book.entries.values().map(history).collect(),
        followed: book.followed.clone(),
        dead_feeds: book.dead_feeds.clone(),
        last_unchecked: book.last_unchecked,
    };
    let mut sections = Sections::default();
    sections.put("book", Some(&stored))?;
    sections.put("watch", Some(&watch))?;
    store::wrap(key, FileKind::Audit, Version::Proofs, &sections)
}
