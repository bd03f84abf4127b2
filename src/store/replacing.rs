//! What an output may replace. Neither a stream nor its seal can be made again, so a slip in a name must not cost one.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::kind::{FileKind, Version, is_chain, is_live, is_secret, version_of};
use super::lock::Lock;
use super::paths::is_written_directly;
use crate::error::{Error, Result};

/// The first bytes of the file that would be replaced; none if there is no such file.
fn start_of(path: &Path) -> Vec<u8> {
    let mut start = Vec::new();
    if !is_written_directly(path) {
        let _ = File::open(path).and_then(|file| file.take(64).read_to_end(&mut start));
    }
    start
}

pub(crate) fn is_chain_file(path: &Path) -> bool {
    is_chain(&start_of(path))
}

/// Refuses to replace a file with one of another sort. `new` is `None` for a table, a page or the like.
pub(crate) fn require_same_sort(path: &Path, new: Option<FileKind>) -> Result<()> {
    let start = start_of(path);
    let refusal = match (FileKind::of(&start), new) {
        _ if is_secret(&start) => "holds a key, which nothing overwrites; choose another path",
        (Some(FileKind::Audit), new) if new != Some(FileKind::Audit) => {
            "is an audit's state, and is not replaced; choose another output, or remove it"
        }
        (Some(_), None) => "is a seal or a sketch, and only another replaces it; choose another output, or remove it",
        (None, Some(_)) if !start.is_empty() => {
            "exists and is not a seal or a sketch, so it is not replaced; choose another output, or remove it"
        }
        _ => return Ok(()),
    };
    Err(Error::usage(format!("{} {refusal}", path.display())))
}

/// Refuses to replace a seal or a sketch of a live source.
///
/// Only the header of the newest format says whether it is one. For an older file, `was_live` tells from its contents,
/// or gives `None` if it cannot open them. Those releases also left their lock beside every file that they added to.
pub(super) fn refuse_live(path: &Path, was_live: impl FnOnce() -> Option<bool>) -> Result<()> {
    let start = start_of(path);
    if !matches!(FileKind::of(&start), Some(FileKind::Seal | FileKind::Sketch)) {
        return Ok(());
    }
    let found = match version_of(&start) {
        Some(Version::Positions | Version::Sections) if Lock::has_file(path) => Some(true),
        Some(Version::Positions | Version::Sections) => was_live(),
        _ => Some(is_live(&start)),
    };
    let cause = match found {
        Some(false) => return Ok(()),
        Some(true) => "holds rows from a live source, or from a pipe that did not end, which cannot be read again",
        None => "is an earlier release's, and may hold rows from a live source, which cannot be read again",
    };
    Err(Error::usage(format!("{} {cause}; choose another output, or give --force to replace it", path.display())))
}
