//! Keeping two processes from writing one file.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::paths::hidden_beside;
use crate::error::{Error, Result};

/// Held until it is dropped or the process ends. The file itself is replaced on every write, so the
/// lock is on an empty one beside it.
pub(crate) struct Lock {
    path: PathBuf,
    /// Closing it unlocks it.
    file: File,
    /// Its name, if it was made for this lock and goes with it.
    made: Option<PathBuf>,
}

fn failed(path: &Path, cause: io::Error) -> Error {
    Error::of_file("lock", path, cause)
}

fn is_held(path: &Path) -> Error {
    Error::usage(format!("another flowseal is adding to {}; stop it, or choose another file", path.display()))
}

fn name_beside(path: &Path) -> PathBuf {
    hidden_beside(path, "lock")
}

/// Whether `name` still leads to the open file. Its last holder may have removed it before it could be locked.
#[cfg(unix)]
fn is_named(file: &File, name: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let identity = |found: fs::Metadata| (found.dev(), found.ino());
    fs::metadata(name).map(identity).ok() == file.metadata().map(identity).ok()
}

/// There, no lock's file is ever removed.
#[cfg(not(unix))]
fn is_named(_: &File, _: &Path) -> bool {
    true
}

impl Lock {
    fn open(path: &Path, lock: impl Fn(&File) -> Result<()>) -> Result<Self> {
        let name = name_beside(path);
        loop {
            let is_new = !name.exists();
            let file = File::options().append(true).create(true).open(&name).map_err(|cause| failed(path, cause))?;
            lock(&file)?;
            if is_named(&file, &name) {
                let made = if is_new && cfg!(unix) { Some(name) } else { None };
                return Ok(Self { path: path.into(), file, made });
            }
        }
    }

    /// For a change that is soon over.
    pub fn wait(path: &Path) -> Result<Self> {
        Self::open(path, |file| file.lock().map_err(|cause| failed(path, cause)))
    }

    pub fn take(path: &Path) -> Result<Self> {
        Self::open(path, |file| match file.try_lock() {
            Ok(()) => Ok(()),
            Err(TryLockError::Error(cause)) => Err(failed(path, cause)),
            Err(TryLockError::WouldBlock) => Err(is_held(path)),
        })
    }

    /// The file that it guards.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether a lock has been left beside the file, held or not.
    pub(super) fn has_file(path: &Path) -> bool {
        name_beside(path).exists()
    }

    /// Whether some writer has the file's lock, as far as this user can tell.
    pub fn is_held(path: &Path) -> bool {
        Self::require_free(path).is_err()
    }

    /// For a writer that takes no lock. Fails if any other has the file's, in this process or another.
    pub(super) fn require_free(path: &Path) -> Result<()> {
        match File::open(name_beside(path)) {
            Ok(file) if matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) => Err(is_held(path)),
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied && Self::has_file(path) => {
                Err(failed(path, cause))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some(name) = self.made.as_ref().filter(|name| is_named(&self.file, name)) {
            let _ = fs::remove_file(name);
        }
    }
}
