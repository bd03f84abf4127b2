//! What an audit remembers, so that a restart neither skips a verdict nor repeats one.
//!
//! The file holds the fields of these structs in their order, so that order must not change.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, printable};
use crate::store::{self, AtomicFile, FileKind, Key, Lock};

/// What is known of one period.
// Files store the position of a variant: add new ones at the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    /// The server's result is right.
    Verified,
    /// It has not been tried, or the server may still be catching up.
    #[default]
    Pending,
    /// The server differs, but the seal itself missed rows.
    Undecided,
    /// The server's result is wrong.
    Wrong,
}

impl State {
    /// Every state, from the best to the worst.
    pub const ALL: [Self; 4] = [Self::Verified, Self::Pending, Self::Undecided, Self::Wrong];

    /// The state's name in reports.
    pub fn word(self) -> &'static str {
        ["verified", "pending", "undecided", "wrong"][self as usize]
    }
}

/// One query over one period. Times are nanoseconds since 1970.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entry {
    /// The period.
    pub time: Range<i128>,
    /// The query's place in the seal, from 0.
    pub query: usize,
    /// What is known of it.
    pub state: State,
    /// The replies that have been judged. Each was a chance for a wrong one to pass.
    pub tries: u64,
    /// Once it is verified, the most probability with which a wrong reply would have passed one of the tries.
    pub bound: f64,
    /// The rows that were sealed in the period.
    pub rows: u64,
    /// Whether late rows came after it had been tried.
    pub is_reopened: bool,
    /// Why the last try failed.
    pub reasons: Vec<String>,
    /// A header, and the first wrong groups.
    pub groups: Vec<Vec<String>>,
    pub(super) sealed: Sealed,
    /// From when the server's delay is counted.
    pub(super) since: i128,
    pub(super) next_try: i128,
}

/// What the seal held for a period when its entry was made.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Sealed {
    pub rows: u64,
    pub lost: u64,
    pub is_interrupted: bool,
    pub digest: [u8; 16],
}

/// Orders entries by the start of their period, and then by their query.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct EntryKey {
    pub start: i128,
    pub query: usize,
}

/// The lines that may not have been written yet.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Unsent {
    /// Where in the log they begin.
    log_offset: u64,
    pub lines: String,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Book {
    /// What is audited: a seal's queries and periods, and a server.
    pub subject: String,
    pub entries: BTreeMap<EntryKey, Entry>,
    /// How many lines have been made.
    pub sequence: u64,
    pub unsent: Unsent,
}

struct Log {
    file: File,
    name: String,
}

impl Log {
    fn open(path: &Path) -> Result<Self> {
        store::require_same_sort(path, None)?;
        let name = printable(&path.to_string_lossy());
        let opened = File::options().read(true).append(true).create(true).open(path);
        let file = opened.map_err(|cause| Error::io(format_args!("write {name}"), cause))?;
        Ok(Self { file, name })
    }

    fn length(&self) -> u64 {
        self.file.metadata().map_or(0, |metadata| metadata.len())
    }

    /// Appends the part of the lines that did not reach the file before a crash.
    fn complete(&mut self, unsent: &Unsent) -> std::io::Result<()> {
        let lines = unsent.lines.as_bytes();
        let mut written = Vec::new();
        self.file.seek(SeekFrom::Start(unsent.log_offset))?;
        (&self.file).take(lines.len() as u64).read_to_end(&mut written)?;
        self.file.write_all(lines.strip_prefix(&written[..]).unwrap_or(lines))?;
        self.file.sync_data()
    }
}

pub(super) struct Ledger {
    pub book: Book,
    key: Key,
    log: Option<Log>,
    lock: Lock,
}

impl Ledger {
    pub fn open(path: &Path, key: &Key, log: Option<&Path>) -> Result<Self> {
        let lock = Lock::take(path)?;
        let name = printable(&path.to_string_lossy());
        let book = if path.exists() {
            store::read_file(path)
                .and_then(|bytes| store::open(key, FileKind::Audit, &bytes))
                .map_err(|error| error.at(name))?
        } else {
            Book::default()
        };
        let log = log.map(Log::open).transpose()?;
        Ok(Self { book, key: key.clone(), log, lock })
    }

    fn save(&self) -> Result<()> {
        AtomicFile::write_under(
            &self.lock,
            &store::wrap(&self.key, FileKind::Audit, store::Version::Sections, &self.book)?,
        )
    }

    /// Saves the book with its new lines before any goes out. A log shows how many of them it has after a crash, so it
    /// gets each exactly once; `publish` may then get some again.
    pub fn commit(&mut self, lines: &str, publish: &mut dyn FnMut(&str) -> Result<()>) -> Result<()> {
        if self.book.unsent.lines.is_empty() {
            self.book.unsent.log_offset = self.log.as_ref().map_or(0, Log::length);
        }
        self.book.unsent.lines += lines;
        self.save()?;
        if self.book.unsent.lines.is_empty() {
            return Ok(());
        }

        if let Some(log) = &mut self.log {
            log.complete(&self.book.unsent).map_err(|cause| Error::io(format_args!("write {}", log.name), cause))?;
        }
        publish(&self.book.unsent.lines)?;
        self.book.unsent.lines.clear();
        self.save()
    }
}
