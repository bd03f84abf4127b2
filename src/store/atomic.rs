//! Output files that appear whole or not at all.

use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::FileKind;
use super::lock::Lock;
use super::paths::{destination, folder_of, is_written_directly};
use super::random::random_bytes;
use super::replacing::{refuse_live, require_same_sort};
use crate::error::{Error, ErrorKind, Result};

enum Temporary {
    Named(TempPath),
    /// It has no name until it is whole, so not even a signal leaves it behind.
    #[cfg(target_os = "linux")]
    Nameless,
}

/// Written beside its destination and renamed by [`commit`](Self::commit); dropped, it leaves no trace.
pub(crate) struct AtomicFile {
    file: File,
    /// `None` for a pipe or a device, which cannot be replaced and is written directly.
    temporary: Option<Temporary>,
    destination: PathBuf,
}

impl AtomicFile {
    /// For anything but a seal or a sketch.
    pub fn create(path: &Path) -> Result<Self> {
        Self::replacing(path, None)
    }

    /// `kind` is that of the envelope which is to be written, if it is one.
    pub(super) fn replacing(path: &Path, kind: Option<FileKind>) -> Result<Self> {
        require_same_sort(path, kind)?;
        Lock::require_free(path)?;
        Self::with_mode(path, 0o666)
    }

    /// Replaces the file of a lock that the caller holds.
    pub fn under(lock: &Lock, kind: Option<FileKind>) -> Result<Self> {
        require_same_sort(lock.path(), kind)?;
        Self::with_mode(lock.path(), 0o666)
    }

    /// Fails now if saving a seal or a sketch would fail later. A pipe is left unopened, so that its reader waits.
    pub fn check(path: &Path) -> Result<()> {
        if fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir()) {
            Ok(())
        } else {
            Self::replacing(path, Some(FileKind::Seal)).map(drop)
        }
    }

    /// Whether a reader sees its bytes before the commit.
    pub fn is_direct(&self) -> bool {
        self.temporary.is_none()
    }

    fn with_mode(path: &Path, mode: u32) -> Result<Self> {
        let failed = |cause| Error::of_file("write", path, cause);
        let existing = fs::metadata(path).ok();
        if is_written_directly(path) {
            let file = File::options().append(true).open(path).map_err(failed)?;
            return Ok(Self { file, temporary: None, destination: path.into() });
        }
        let destination = destination(path);
        let (file, temporary) = create_beside(&destination, mode).map_err(failed)?;
        if let Some(existing) = existing {
            // Only root can give a file away, but its group can be kept by any member.
            #[cfg(unix)]
            {
                use std::os::unix::fs::{MetadataExt, fchown};
                let _ = fchown(&file, Some(existing.uid()), Some(existing.gid()))
                    .or_else(|_| fchown(&file, None, Some(existing.gid())));
            }
            file.set_permissions(existing.permissions()).map_err(failed)?;
        }
        Ok(Self { file, temporary: Some(temporary), destination })
    }

    pub fn commit(self) -> Result<()> {
        self.finish(|temporary, destination| temporary.persist(destination))
    }

    /// Only its owner can read it, and it replaces nothing.
    pub fn write_secret(path: &Path, text: &str) -> Result<()> {
        if path.symlink_metadata().is_ok() {
            let message = format!("{} already exists, and a key replaces nothing; choose another path", path.display());
            return Err(Error::new(ErrorKind::Key, message));
        }
        Self::with_mode(path, 0o600)?
            .filled(text.as_bytes())?
            .finish(|temporary, path| temporary.persist_noclobber(path))
    }

    pub fn filled(mut self, bytes: &[u8]) -> Result<Self> {
        self.write_all(bytes)
            .map_err(|cause| Error::io(format_args!("write {}", self.destination.display()), cause))?;
        Ok(self)
    }

    fn finish(self, rename: fn(TempPath, &Path) -> Result<(), tempfile::PathPersistError>) -> Result<()> {
        let failed = |cause| Error::io(format_args!("write {}", self.destination.display()), cause);
        let Some(temporary) = self.temporary else { return Ok(()) };
        self.file.sync_all().map_err(failed)?;
        let temporary = match temporary {
            Temporary::Named(name) => name,
            #[cfg(target_os = "linux")]
            Temporary::Nameless => {
                use rustix::fs::{AtFlags, CWD, linkat};
                let own = format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(&self.file));
                let name = temporary_name(&self.destination).map_err(failed)?;
                linkat(CWD, own, CWD, &name, AtFlags::SYMLINK_FOLLOW)
                    .map_err(io::Error::from)
                    .and_then(|()| TempPath::try_from_path(name))
                    .map_err(failed)?
            }
        };
        rename(temporary, &self.destination).map_err(|refused| failed(refused.error))?;
        // Makes the rename itself durable; not every system can sync a folder.
        let _ = File::open(folder_of(&self.destination)).and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub fn write_whole(path: &Path, bytes: &[u8]) -> Result<()> {
        let file = Self::replacing(path, FileKind::of(bytes))?;
        refuse_live(path, || None)?;
        file.filled(bytes)?.commit()
    }

    /// Writes the whole file of a lock that the caller holds.
    pub fn write_under(lock: &Lock, bytes: &[u8]) -> Result<()> {
        Self::under(lock, FileKind::of(bytes))?.filled(bytes)?.commit()
    }
}

/// tempfile's own names would leave a thread handle behind in a C program's main thread.
fn temporary_name(destination: &Path) -> io::Result<PathBuf> {
    let number = u64::from_le_bytes(random_bytes().map_err(io::Error::other)?);
    Ok(folder_of(destination).join(format!(".flowseal-{number:016x}")))
}

fn create_beside(destination: &Path, mode: u32) -> io::Result<(File, Temporary)> {
    let mut options = File::options();
    options.write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    #[cfg(target_os = "linux")]
    if Path::new("/proc/self/fd").is_dir()
        && let Ok(file) = std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options.clone(), libc::O_TMPFILE)
            .open(folder_of(destination))
    {
        return Ok((file, Temporary::Nameless));
    }
    let name = temporary_name(destination)?;
    Ok((options.create_new(true).open(&name)?, Temporary::Named(TempPath::try_from_path(name)?)))
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Seek for AtomicFile {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.file.seek(to)
    }
}
