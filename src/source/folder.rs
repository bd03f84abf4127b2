//! Folders of part files, and the values that their names hold.

mod markers;

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::error::{Error, Result, printable};

const DEEPEST: usize = 32;

/// Spark and Hadoop mark the files that are not data with a leading `_` or `.`.
pub(crate) fn is_part_name(name: &std::ffi::OsStr) -> bool {
    !matches!(name.as_encoded_bytes(), [b'_' | b'.', ..])
}

/// The kind of table that a folder is, if a log says which of its files count.
fn logged_table(folder: &Path) -> Option<(&'static str, &'static str)> {
    let is_iceberg = |entry: fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        name.contains(".metadata.json") || name == "version-hint.text"
    };
    match () {
        () if folder.join("_delta_log").is_dir() => Some(("a Delta Lake table", "_delta_log")),
        () if folder.join(".hoodie").is_dir() => Some(("a Hudi table", ".hoodie")),
        () if fs::read_dir(folder.join("metadata")).is_ok_and(|entries| entries.flatten().any(is_iceberg)) => {
            Some(("an Iceberg table", "metadata"))
        }
        () if folder.join("_spark_metadata").is_dir() => Some(("the output of a Spark stream", "_spark_metadata")),
        () => None,
    }
}

fn refuse_logged_table(folder: &Path) -> Result<()> {
    logged_table(folder).map_or(Ok(()), |(what, log)| Err(Error::input(format!(
"{} is {what}, and only its log in {log} says which files and rows count; export a snapshot as plain Parquet, or name the files", printable(&folder.to_string_lossy())))))
}

/// Its data files, in the order of their names.
pub(super) fn list_parts(folder: &Path) -> Result<Vec<PathBuf>> {
    // A partition, or Iceberg's `data`, holds removed files just as the whole table does.
    let whole = fs::canonicalize(folder).unwrap_or_else(|_| folder.into());
    let is_inside =
        |path: &&Path| path.file_name().is_some_and(|name| name == "data" || name.as_encoded_bytes().contains(&b'='));
    whole.ancestors().take_while(is_inside).filter_map(Path::parent).try_for_each(refuse_logged_table)?;
    let mut paths = Vec::new();
    list(folder, 0, &mut paths).map(|()| paths)
}

fn list(folder: &Path, depth: usize, paths: &mut Vec<PathBuf>) -> Result<()> {
    let failed = |cause| Error::io(format_args!("list {}", printable(&folder.to_string_lossy())), cause);
    if depth > DEEPEST {
        return Err(failed(io::Error::other(format!("folders are nested more than {DEEPEST} deep"))));
    }
    refuse_logged_table(folder)?;
    let mut entries = fs::read_dir(folder).and_then(Iterator::collect::<io::Result<Vec<_>>>).map_err(failed)?;
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        // A partition's column may begin with an underscore.
        let is_partition = matches!(entry.file_name().as_encoded_bytes(), [b'_', rest @ ..] if rest.contains(&b'='));
        if path.is_dir() && (is_partition || is_part_name(&entry.file_name())) {
            list(&path, depth + 1, paths)?;
        } else if is_part_name(&entry.file_name()) {
            paths.push(path);
        } else if let Some(table) = markers::hidden_table(&path, DEEPEST - depth).map_err(failed)? {
            return Err(Error::input(format!(
                "{} may hold rows, but most engines pass over a name that begins with _ or a dot; rename it if it is a \
                 part of the table, and otherwise move it away or name the files",
                printable(&table.to_string_lossy())
            )));
        }
    }
    Ok(())
}

fn unescape(mut text: &[u8]) -> Vec<u8> {
    let mut plain = Vec::new();
    while let [byte, rest @ ..] = text {
        let code = rest.get(..2).filter(|_| *byte == b'%').and_then(|digits| hex::decode(digits).ok());
        plain.push(code.as_ref().map_or(*byte, |code| code[0]));
        text = &rest[if code.is_some() { 2 } else { 0 }..];
    }
    plain
}

/// A column whose value is in the name of a folder, as in `day=2026-01-31`.
#[derive(Clone)]
pub(crate) struct Partition {
    pub name: String,
    /// `None` for NULL.
    pub value: Option<Vec<u8>>,
    /// Whether it is the word `NULL`, which is NULL from older versions of DuckDB, and text from other writers.
    pub is_in_doubt: bool,
    /// Whether it lies below the folder that was given, and so is a column even if no query names it.
    pub is_inside: bool,
}

/// The nearest folder comes first.
pub(super) fn partitions(file: &Path, folder: Option<&Path>) -> Vec<Partition> {
    let partition = |path: &Path| {
        let name = path.file_name()?.as_encoded_bytes();
        let (name, value) = name.split_at(name.iter().position(|&byte| byte == b'=').filter(|&at| at > 0)?);
        let is_in_doubt = value == b"=NULL";
        let value =
            Some(&value[1..]).filter(|value| !is_in_doubt && *value != b"__HIVE_DEFAULT_PARTITION__").map(unescape);
        Some(Partition {
            name: String::from_utf8_lossy(&unescape(name)).into(),
            value,
            is_in_doubt,
            is_inside: folder.is_some_and(|folder| path != folder && path.starts_with(folder)),
        })
    };
    file.ancestors().skip(1).filter_map(partition).collect()
}
