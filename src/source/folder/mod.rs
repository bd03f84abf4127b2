//! Folders of part files, and the values that their names hold.

mod markers;
mod partition;

use std::path::{Path, PathBuf};
use std::{fs, io};

pub(crate) use self::partition::{Partition, partitions};
use crate::error::{Error, Result, printable};

const DEEPEST: usize = 32;

/// Spark and Hadoop mark the files that are not data with a leading `_` or `.`.
pub(crate) fn is_part_name(name: &std::ffi::OsStr) -> bool {
    !matches!(name.as_encoded_bytes(), [b'_' | b'.', ..])
}

/// A kind of table in which a log says which files count.
struct LoggedTable {
    what: &'static str,
    /// The folder that holds the log.
    log: &'static str,
    is_log: fn(&Path) -> bool,
}

const LOGGED_TABLES: [LoggedTable; 4] = [
    LoggedTable { what: "a Delta Lake table", log: "_delta_log", is_log: Path::is_dir },
    LoggedTable { what: "a Hudi table", log: ".hoodie", is_log: Path::is_dir },
    LoggedTable { what: "an Iceberg table", log: "metadata", is_log: is_iceberg_log },
    LoggedTable { what: "the output of a Spark stream", log: "_spark_metadata", is_log: Path::is_dir },
];

fn is_iceberg_log(folder: &Path) -> bool {
    let is_metadata = |entry: fs::DirEntry| {
        let name = entry.file_name().to_string_lossy().into_owned();
        name.contains(".metadata.json") || name == "version-hint.text"
    };
    fs::read_dir(folder).is_ok_and(|entries| entries.flatten().any(is_metadata))
}

fn refuse_logged_table(folder: &Path) -> Result<()> {
    for LoggedTable { what, log, is_log } in LOGGED_TABLES {
        if is_log(&folder.join(log)) {
            return Err(Error::input(format!(
                "{} is {what}, and only its log in {log} says which files and rows count; export a snapshot as plain \
                 Parquet, or name the files",
                printable(&folder.to_string_lossy())
            )));
        }
    }
    Ok(())
}

/// The data files of a folder, in the order of their names.
pub(super) fn list_parts(folder: &Path) -> Result<Vec<PathBuf>> {
    // A partition, or Iceberg's `data`, holds removed files just as the whole table does.
    let whole = fs::canonicalize(folder).unwrap_or_else(|_| folder.into());
    let is_inside =
        |path: &&Path| path.file_name().is_some_and(|name| name == "data" || name.as_encoded_bytes().contains(&b'='));
    for outer in whole.ancestors().take_while(is_inside).filter_map(Path::parent) {
        refuse_logged_table(outer)?;
    }

    let mut paths = Vec::new();
    list(folder, 0, &mut paths)?;
    Ok(paths)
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
