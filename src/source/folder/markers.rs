//! The files that writers leave beside their parts, and that hold no rows of the table.
//!
//! Engines pass over every name that begins with `_` or `.`, though not all engines do. So a file of such a name that
//! no writer is known to leave may be a part of the table or not, and only the user can tell.

use std::io;
use std::path::{Path, PathBuf};

use super::tree::{Kind, Tree};

/// What Hadoop, Spark, Parquet, Hive, Impala and common tools leave.
const NAMES: [&str; 16] = [
    "_SUCCESS",
    "_temporary",
    "_logs",
    "_metadata",
    "_common_metadata",
    "_orc_acid_version",
    "_impala_insert_staging",
    "_symlink_format_manifest",
    ".DS_Store",
    ".Trash",
    ".git",
    ".gitattributes",
    ".gitignore",
    ".gitkeep",
    ".keep",
    ".ipynb_checkpoints",
];

/// Databricks' records of a commit, and the places where writers keep what they have not committed.
const STARTS: [&str; 5] = ["_started_", "_committed_", ".spark-staging-", ".hive-staging", ".flowseal-"];

/// The first bytes of a seal or a sketch, and of the file in which macOS keeps another's attributes.
const MAGICS: [&[u8]; 2] = [b"FLOWSEAL", b"\0\x05\x16\x07"];

fn is_marker(name: &str) -> bool {
    // Hadoop keeps each file's checksum beside it, and Flink names a part so until it commits it.
    let is_beside_a_part = name.starts_with('.') && (name.ends_with(".crc") || name.contains(".inprogress"));
    is_beside_a_part || NAMES.contains(&name) || STARTS.iter().any(|start| name.starts_with(start))
}

/// The first file at or below a hidden path that may hold rows. `levels` is how much deeper to look.
pub(super) fn hidden_table(tree: &dyn Tree, path: &Path, kind: Kind, levels: usize) -> io::Result<Option<PathBuf>> {
    if is_marker(&path.file_name().unwrap_or_default().to_string_lossy()) {
        return Ok(None);
    }
    if kind == Kind::Folder {
        if levels == 0 {
            return Ok(Some(path.into()));
        }
        for entry in tree.entries(path)? {
            if let Some(table) = hidden_table(tree, &path.join(entry.name), entry.kind, levels - 1)? {
                return Ok(Some(table));
            }
        }
        return Ok(None);
    }
    let has_no_rows = |start: Vec<u8>| start.is_empty() || MAGICS.iter().any(|magic| start.starts_with(magic));
    Ok(if tree.first_bytes(path)?.is_some_and(has_no_rows) { None } else { Some(path.into()) })
}
