//! Where an output's path leads.

use std::fs;
use std::path::{Path, PathBuf};

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The path and each link's target, with their folders resolved.
fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> {
    const MOST_LINKS: usize = 40;
    let resolved = |path: &Path| {
        fs::canonicalize(folder_of(path))
            .ok()
            .zip(path.file_name())
            .map_or_else(|| path.into(), |(folder, name)| folder.join(name))
    };
    std::iter::successors(Some(resolved(path)), move |link| {
        Some(resolved(&folder_of(link).join(fs::read_link(link).ok()?)))
    })
    .take(MOST_LINKS)
}

/// The file that a path leads to, however it is spelt. A link's target is what is replaced, even one that is missing.
pub(crate) fn destination(path: &Path) -> PathBuf {
    links_from(path).last().unwrap_or_else(|| path.into())
}

/// Whether a path names a descriptor, as `/dev/stdout` does. What is open there is written to, and not replaced.
fn is_descriptor(path: &Path) -> bool {
    links_from(path)
        .any(|link| link.starts_with("/dev/fd") || (link.starts_with("/proc") && folder_of(&link).ends_with("fd")))
}

/// Whether it leads to a pipe, a device or anything else that cannot be replaced.
pub(crate) fn is_written_directly(path: &Path) -> bool {
    is_descriptor(path) || fs::metadata(path).is_ok_and(|found| !found.is_file())
}

/// The hidden file `.NAME.ENDING` beside the one that a path leads to.
pub(crate) fn hidden_beside(path: &Path, ending: &str) -> PathBuf {
    let real = destination(path);
    real.with_file_name(format!(".{}.{ending}", real.file_name().unwrap_or_default().display()))
}
