//! Folders and files, whether on this machine or in an object store.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result, printable};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    File,
    Folder,
}

#[derive(Clone)]
pub(crate) struct Entry {
    pub name: OsString,
    pub kind: Kind,
}

pub(crate) trait Tree {
    /// `None` if nothing has this name.
    fn kind(&self, path: &Path) -> io::Result<Option<Kind>>;

    /// What a folder holds, in any order.
    fn entries(&self, folder: &Path) -> io::Result<Vec<Entry>>;

    /// Up to eight bytes, or `None` if it cannot be looked into.
    fn first_bytes(&self, file: &Path) -> io::Result<Option<Vec<u8>>>;

    /// The same place, by a path that names all the folders above it.
    fn resolved(&self, path: &Path) -> PathBuf;

    /// What a folder holds, in the order of the names.
    fn sorted_entries(&self, folder: &Path) -> Result<Vec<Entry>> {
        let mut entries = self.entries(folder).map_err(|cause| unlisted(folder, cause))?;
        entries.sort_by(|ours, theirs| ours.name.cmp(&theirs.name));
        Ok(entries)
    }
}

pub(crate) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy())
}

pub(super) fn unlisted(folder: &Path, cause: io::Error) -> Error {
    Error::io(format_args!("list {}", shown(folder)), cause)
}

/// The files of this machine.
pub(crate) struct Local;

/// The empty path is what stands before a name without any folder.
fn or_current(folder: &Path) -> &Path {
    if folder.as_os_str().is_empty() { Path::new(".") } else { folder }
}

fn kind_of(path: &Path) -> Kind {
    if path.is_dir() { Kind::Folder } else { Kind::File }
}

impl Tree for Local {
    fn kind(&self, path: &Path) -> io::Result<Option<Kind>> {
        Ok(if path.symlink_metadata().is_ok() { Some(kind_of(path)) } else { None })
    }

    fn entries(&self, folder: &Path) -> io::Result<Vec<Entry>> {
        let entry = |found: fs::DirEntry| Entry { name: found.file_name(), kind: kind_of(&found.path()) };
        fs::read_dir(or_current(folder))?.map(|found| found.map(entry)).collect()
    }

    fn first_bytes(&self, file: &Path) -> io::Result<Option<Vec<u8>>> {
        let mut start = Vec::new();
        if file.is_file() {
            File::open(file)?.take(8).read_to_end(&mut start)?;
        } else if file.exists() {
            // Opening a pipe would wait for its writer.
            return Ok(None);
        }
        Ok(Some(start))
    }

    fn resolved(&self, path: &Path) -> PathBuf {
        fs::canonicalize(or_current(path)).unwrap_or_else(|_| path.into())
    }
}
