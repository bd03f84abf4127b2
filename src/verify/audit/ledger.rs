//! What an audit remembers, so that a restart neither skips a verdict nor repeats one.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, printable};
use crate::store::{self, AtomicFile, FileKind, Key, Lock};

// Files store the position of a variant: add new ones at the end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum State {
    Verified,
    #[default]
    Pending,
    Undecided,
    Wrong,
}

impl State {
    pub const ALL: [Self; 4] = [Self::Verified, Self::Pending, Self::Undecided, Self::Wrong];

    pub fn word(self) -> &'static str {
        ["verified", "pending", "undecided", "wrong"][self as usize]
    }
}

/// One query over one period. Times are nanoseconds since 1970.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entry {
    pub time: Range<i128>,
    pub query: usize,
    pub state: State,
    /// The replies that have been judged. Each was a chance for a wrong one to pass.
    pub tries: u64,
    pub bound: f64,
    pub rows: u64,
    /// Whether late rows came after it had been tried.
    pub is_reopened: bool,
    pub reasons: Vec<String>,
    /// A header, and the first wrong groups.
    pub groups: Vec<Vec<String>>,
    /// What the seal had for it: its rows, its losses, whether it has a gap, and a digest of its synopses.
    pub(super) sealed: (u64, u64, bool, [u8; 16]),
    /// From when the server's delay is counted.
    pub(super) since: i128,
    pub(super) next_try: i128,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Book {
    /// What is audited: a seal's queries and periods, and a server.
    pub subject: String,
    /// By the period's start and the query.
    pub entries: BTreeMap<(i128, usize), Entry>,
    /// The lines that have been made.
    pub sequence: u64,
    /// Those that may not have been written yet, and where in the log they begin.
    pub unsent: (u64, String),
}

pub(super) struct Ledger {
    pub book: Book,
    key: Key,
    log: Option<(File, String)>,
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
        let open = |path: &Path| {
            store::require_same_sort(path, None)?;
            let name = printable(&path.to_string_lossy());
            File::options()
                .read(true)
                .append(true)
                .create(true)
                .open(path)
                .map_err(|cause| Error::io(format_args!("write {name}"), cause))
                .map(|file| (file, name))
        };
        Ok(Self { book, key: key.clone(), log: log.map(open).transpose()?, lock })
    }

    fn save(&self) -> Result<()> {
        AtomicFile::write_under(
            &self.lock,
            &store::wrap(&self.key, FileKind::Audit, store::Version::Sections, &self.book)?,
        )
    }

    /// Saves the book with its new lines before any goes out. A log shows how many of them it has after a crash, so it
    /// gets each exactly once; `print` may then get some again.
    pub fn commit(&mut self, lines: &str, print: &mut dyn FnMut(&str) -> Result<()>) -> Result<()> {
        if self.book.unsent.1.is_empty() {
            self.book.unsent.0 =
                self.log.as_ref().and_then(|(file, _)| file.metadata().ok()).map_or(0, |found| found.len());
        }
        self.book.unsent.1 += lines;
        self.save()?;
        let (start, lines) = &self.book.unsent;
        if lines.is_empty() {
            return Ok(());
        }
        if let Some((file, name)) = &mut self.log {
            let mut known = Vec::new();
            let read = file
                .seek(SeekFrom::Start(*start))
                .and_then(|_| (&*file).take(lines.len() as u64).read_to_end(&mut known));
            let rest = lines.as_bytes().strip_prefix(&known[..]).unwrap_or(lines.as_bytes());
            read.and_then(|_| file.write_all(rest))
                .and_then(|()| file.sync_data())
                .map_err(|cause| Error::io(format_args!("write {name}"), cause))?;
        }
        print(lines)?;
        self.book.unsent.1.clear();
        self.save()
    }
}
