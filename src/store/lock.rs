//! Keeping two processes from adding to one file.

use std::fs::{File, TryLockError};
use std::path::Path;

use crate::error::{Error, Result};

/// Held until it is dropped or the process ends. The file itself is replaced on every write, so the
/// lock is on an empty one beside it.
pub(crate) struct Lock(#[expect(dead_code, reason = "closing it unlocks it")] File);

fn failed(path: &Path, cause: std::io::Error) -> Error {
    Error::of_file("lock", path, cause)
}

fn beside(path: &Path) -> Result<File> {
    let real = path.canonicalize().unwrap_or_else(|_| path.into());
    let name = real.with_file_name(format!(".{}.lock", real.file_name().unwrap_or_default().display()));
    File::options().append(true).create(true).open(name).map_err(|cause| failed(path, cause))
}

impl Lock {
    /// For a change that is soon over.
    pub fn wait(path: &Path) -> Result<Self> {
        let file = beside(path)?;
        file.lock().map(|()| Self(file)).map_err(|cause| failed(path, cause))
    }

    pub fn take(path: &Path) -> Result<Self> {
        let file = beside(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::Error(cause)) => Err(failed(path, cause)),
            Err(TryLockError::WouldBlock) => Err(Error::usage(format!(
                "another flowseal is adding to {}; stop it, or choose another file",
                path.display()
            ))),
        }
    }
}
