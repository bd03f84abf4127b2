//! Keeping the book in a file, so that a restart neither skips a verdict nor repeats one.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::Path;

use super::book::{Book, Unsent};
use super::stored;
use crate::error::{Error, Result, printable};
use crate::store::{self, AtomicFile, Key, Lock};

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
            store::read_file(path).and_then(|bytes| stored::from_bytes(&bytes, key)).map_err(|error| error.at(name))?
        } else {
            Book::default()
        };
        let log = log.map(Log::open).transpose()?;
        Ok(Self { book, key: key.clone(), log, lock })
    }

    fn save(&self) -> Result<()> {
        AtomicFile::write_under(&self.lock, &stored::to_bytes(&self.book, &self.key)?)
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
