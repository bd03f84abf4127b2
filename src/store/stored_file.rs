//! The file that a seal or a sketch is saved in.

use std::path::{Path, PathBuf};

use super::atomic::AtomicFile;
use super::chain::Chain;
use super::key::Key;
use super::kind::FileKind;
use super::lock::Lock;
use super::paths::is_written_directly;
use super::replacing::refuse_live;
use super::stored::Stored;
use crate::error::{Error, ErrorKind, Result};
use crate::sections::Sections;

pub(crate) struct StoredFile {
    path: PathBuf,
    force: bool,
    /// While this is held, the file is this writer's own.
    lock: Option<Lock>,
}

impl StoredFile {
    /// Fails now if a file at `path` may not be replaced. With `force`, one from a live source may.
    pub fn replacing<T: Stored>(path: &Path, key: &Key, force: bool) -> Result<Self> {
        let file = Self { path: path.into(), force, lock: None };
        file.require_replaceable::<T>(key)?;
        Ok(file)
    }

    /// Writes the file whole, or leaves it as it was.
    pub fn save<T: Stored>(stored: &T, path: &Path, force: bool) -> Result<()> {
        let is_merge = stored.provenance().parts.len() > 1;
        let loses_nothing =
            is_merge && path.is_file() && T::read(path, stored.key()).is_ok_and(|earlier| stored.renews(&earlier));
        Self { path: path.into(), force: force || loses_nothing, lock: None }.write(stored)
    }

    /// For a writer that reads the file, and adds to it.
    pub fn going_on(path: &Path) -> Result<Self> {
        Self { path: path.into(), force: false, lock: None }.locked()
    }

    /// Keeps every other writer away, for as long as a stream runs.
    pub fn locked(self) -> Result<Self> {
        if is_written_directly(&self.path) {
            return Ok(self);
        }
        Ok(Self { lock: Some(Lock::take(&self.path)?), ..self })
    }

    /// Whether it can be written again and again.
    pub fn is_locked(&self) -> bool {
        self.lock.is_some()
    }

    fn require_replaceable<T: Stored>(&self, key: &Key) -> Result<()> {
        Lock::require_free(&self.path)?;
        if self.force {
            return Ok(());
        }
        refuse_live(&self.path, || Some(T::read(&self.path, key).ok()?.provenance().is_live))
    }

    pub fn write<T: Stored>(&self, stored: &T) -> Result<()> {
        let bytes = stored.encode()?;
        let file = match &self.lock {
            Some(lock) => AtomicFile::under(lock, FileKind::of(&bytes))?,
            None => {
                // A live source may have taken the path while the input was read.
                self.require_replaceable::<T>(stored.key())?;
                AtomicFile::replacing(&self.path, FileKind::of(&bytes))?
            }
        };
        file.filled(&bytes)?.commit()
    }

    fn failure(&self, cause: std::io::Error) -> Error {
        Error::io(format_args!("write {}", self.path.display()), cause)
    }

    /// Replaces a locked file with one that can grow. Its stream has not ended, so it is live.
    pub fn write_chain(
        &self,
        key: &Key,
        kind: FileKind,
        pieces: impl Iterator<Item = Result<Sections>>,
    ) -> Result<Chain> {
        let Some(lock) = &self.lock else {
            return Err(Error::new(ErrorKind::Internal, "a file was to grow without a lock; please report this"));
        };
        let mut file = AtomicFile::under(lock, Some(kind))?;
        let chain = Chain::write(key, kind, true, pieces, &mut file, |cause| self.failure(cause))?;
        file.commit()?;
        Ok(chain)
    }

    /// Gives false, and leaves the file as it is, if it had better be written anew, or if it has been moved, removed
    /// or changed.
    pub fn append(&self, chain: &mut Chain, pieces: impl Iterator<Item = Result<Sections>>) -> Result<bool> {
        let Some(file) = chain.reopen(&self.path) else { return Ok(false) };
        chain.append(file, pieces, |cause| self.failure(cause))
    }
}
