//! A table that grows beside a seal for as long as a stream runs, and across runs.
//!
//! Rows gather in a nameless spool, which is added to the file just before each save of the seal. The seal stores how
//! far the file then reached. So the file never lacks a row that the seal has, and a run that goes on with the seal can
//! take off what a kill left past that point.
//!
//! The seal's file may double, and then needs room for a new copy beside it. So on a disk that they share, the table
//! stops growing first.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::stream::Sink;
use crate::column::Request;
use crate::error::{Error, Result, printable};
use crate::store::{AtomicFile, Extent, Lock, destination, folder_of};

/// The digest covers so many of the last bytes, which tell one table from another without reading all of it.
const TAIL_BYTES: u64 = 4096;

pub(crate) struct GrowingFile {
    path: PathBuf,
    name: String,
    lock: Lock,
    seal: PathBuf,
    /// The names of its columns, which go into the digest.
    columns: String,
    /// `None` until the file is this table's.
    extent: Option<Extent>,
}

/// Whether a copy of `spool` would leave the seal too little room to grow and be saved.
#[cfg(unix)]
fn crowds_out(spool: &File, seal: &Path) -> io::Result<bool> {
    use std::os::unix::fs::MetadataExt;
    const SPARE_BYTES: u64 = 64 << 10;
    let rows = spool.metadata()?;
    if rows.len() == 0 || rows.dev() != folder_of(seal).metadata()?.dev() {
        return Ok(false);
    }
    let disk = rustix::fs::fstatvfs(spool)?;
    // Some file systems do not tell their size.
    if disk.f_blocks == 0 {
        return Ok(false);
    }
    let seal_bytes = seal.metadata().map_or(0, |found| found.len());
    Ok(disk.f_bavail.saturating_mul(disk.f_frsize) < rows.len() + 2 * seal_bytes + SPARE_BYTES)
}

#[cfg(not(unix))]
fn crowds_out(_: &File, _: &Path) -> io::Result<bool> {
    Ok(false)
}

impl GrowingFile {
    /// The first spool replaces any file at `path`.
    pub fn new(path: &Path, columns: &[Request], seal: &Path) -> Result<Self> {
        let lock = Lock::take(path)?;
        AtomicFile::under(&lock, None)?;
        Ok(Self {
            path: path.into(),
            name: printable(&path.to_string_lossy()),
            lock,
            seal: destination(seal),
            columns: Vec::from_iter(columns.iter().map(Request::name)).join("\0"),
            extent: None,
        })
    }

    pub fn extent(&self) -> Option<Extent> {
        self.extent
    }

    fn failure(&self, cause: io::Error) -> Error {
        Sink::failure(&self.name, cause)
    }

    fn measure(&self, file: &mut File, length: u64) -> io::Result<Extent> {
        let start = length.saturating_sub(TAIL_BYTES);
        file.seek(SeekFrom::Start(start))?;
        let mut hasher = blake3::Hasher::new();
        hasher.update(self.columns.as_bytes()).update_reader(file.take(length - start))?;
        Ok(Extent { length, digest: hasher.finalize().into() })
    }

    /// Takes the file for its own if it begins as `saved` says. Gives whether it does.
    pub fn resume(&mut self, saved: Extent) -> Result<bool> {
        let found = File::open(&self.path).and_then(|mut file| self.measure(&mut file, saved.length));
        let is_same = found.map_err(|cause| self.failure(cause))? == saved;
        if is_same {
            self.extent = Some(saved);
        }
        Ok(is_same)
    }

    /// Takes off the rows that the seal lacks. With `keeps_them` they move to a new file, whose path is given.
    pub fn trim(&self, keeps_them: bool) -> Result<Option<PathBuf>> {
        let Some(Extent { length, .. }) = self.extent else { return Ok(None) };
        self.trim_to(length, keeps_them).map_err(|cause| self.failure(cause))
    }

    fn trim_to(&self, length: u64, keeps_rest: bool) -> io::Result<Option<PathBuf>> {
        let mut file = File::options().read(true).write(true).open(&self.path)?;
        if file.metadata()?.len() == length {
            return Ok(None);
        }
        let kept = if keeps_rest { Some(self.copy_aside(&mut file, length)?) } else { None };
        file.set_len(length)?;
        Ok(kept)
    }

    /// Copies the bytes from `start` on to a new file beside this one, and gives its path.
    fn copy_aside(&self, file: &mut File, start: u64) -> io::Result<PathBuf> {
        let mut prefix = self.path.file_name().unwrap_or_default().to_owned();
        prefix.push(".unsealed-");
        let mut aside = tempfile::Builder::new().prefix(&prefix).tempfile_in(folder_of(&self.path))?;
        file.seek(SeekFrom::Start(start))?;
        io::copy(file, &mut aside)?;
        aside.as_file().sync_all()?;
        let (_, path) = aside.keep()?;
        Ok(path)
    }

    /// Adds all of `spool`, or nothing.
    pub fn append(&mut self, mut spool: File) -> Result<()> {
        spool.rewind().map_err(|cause| self.failure(cause))?;
        if crowds_out(&spool, &self.seal).unwrap_or(false) {
            let cause = "its disk is nearly full, and the seal needs what is left";
            return Err(self.failure(io::Error::new(io::ErrorKind::StorageFull, cause)));
        }
        let length = match self.extent {
            Some(extent) => self.add_at(extent.length, &mut spool).map_err(|cause| self.failure(cause))?,
            None => {
                let mut file = AtomicFile::under(&self.lock, None)?;
                let length = io::copy(&mut spool, &mut file).map_err(|cause| self.failure(cause))?;
                file.commit()?;
                length
            }
        };
        let extent = File::open(&self.path).and_then(|mut file| self.measure(&mut file, length));
        self.extent = Some(extent.map_err(|cause| self.failure(cause))?);
        Ok(())
    }

    /// Gives the new length.
    fn add_at(&self, length: u64, spool: &mut File) -> io::Result<u64> {
        if fs::metadata(&self.path).ok().map(|found| found.len()) != Some(length) {
            return Err(io::Error::other("it was moved or changed while rows were added to it; do that between runs"));
        }
        let mut file = File::options().write(true).open(&self.path)?;
        file.seek(SeekFrom::Start(length))?;
        let added = io::copy(spool, &mut file).and_then(|count| file.sync_data().map(|()| count));
        if added.is_err() {
            let _ = file.set_len(length);
        }
        Ok(length + added?)
    }
}
