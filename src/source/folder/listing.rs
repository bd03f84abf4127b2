//! Which files of a folder are parts of its table.

use std::collections::BTreeSet;
use std::io;
use std::path::{Path, PathBuf};

use super::logs::{refuse_inside_logged, refuse_logged};
use super::markers::hidden_table;
use super::tree::{Entry, Kind, Tree, shown, unlisted};
use crate::error::{Error, Result};

const DEEPEST: usize = 32;

/// Spark and Hadoop mark the files that are not data with a leading `_` or `.`.
pub(crate) fn is_part_name(name: &std::ffi::OsStr) -> bool {
    !matches!(name.as_encoded_bytes(), [b'_' | b'.', ..])
}

pub(super) fn is_visible(entry: &Entry) -> bool {
    // A partition's column may begin with an underscore.
    let is_partition = matches!(entry.name.as_encoded_bytes(), [b'_', rest @ ..] if rest.contains(&b'='));
    is_part_name(&entry.name) || (is_partition && entry.kind == Kind::Folder)
}

/// The data files of a folder, in the order of their names.
pub(crate) fn list_parts(tree: &dyn Tree, folder: &Path) -> Result<Vec<PathBuf>> {
    refuse_inside_logged(tree, folder)?;
    let mut paths = BTreeSet::new();
    list(tree, folder, 0, &mut paths)?;
    Ok(Vec::from_iter(paths))
}

/// The entries of a folder whose files may be taken by their names.
pub(super) fn open_folder(tree: &dyn Tree, folder: &Path, depth: usize) -> Result<Vec<Entry>> {
    if depth > DEEPEST {
        return Err(unlisted(folder, io::Error::other(format!("folders are nested more than {DEEPEST} deep"))));
    }
    let entries = tree.sorted_entries(folder)?;
    refuse_logged(tree, folder, &entries)?;
    Ok(entries)
}

pub(super) fn list(tree: &dyn Tree, folder: &Path, depth: usize, paths: &mut BTreeSet<PathBuf>) -> Result<()> {
    for entry in open_folder(tree, folder, depth)? {
        let path = folder.join(&entry.name);
        if !is_visible(&entry) {
            refuse_hidden(tree, &path, entry.kind, depth)?;
        } else if entry.kind == Kind::Folder {
            list(tree, &path, depth + 1, paths)?;
        } else {
            paths.insert(path);
        }
    }
    Ok(())
}

/// Passes over a hidden path, unless it may hold rows.
pub(super) fn refuse_hidden(tree: &dyn Tree, path: &Path, kind: Kind, depth: usize) -> Result<()> {
    let found = hidden_table(tree, path, kind, DEEPEST - depth).map_err(|cause| unlisted(path, cause))?;
    let Some(table) = found else { return Ok(()) };
    Err(Error::input(format!(
        "{} may hold rows, but most engines pass over a name that begins with _ or a dot; rename it if it is a part of \
         the table, and otherwise move it away or name the files",
        shown(&table)
    )))
}
