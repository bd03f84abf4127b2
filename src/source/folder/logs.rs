//! Folders in which a log says which files count. Their files must never be read just because they are there.

use std::ffi::OsStr;
use std::path::Path;

use super::tree::{Entry, Kind, Tree, shown};
use crate::error::{Error, Result, quoted};

/// A kind of table whose log flowseal reads.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lake {
    Delta,
    Iceberg,
}

impl Lake {
    pub fn what(self) -> &'static str {
        match self {
            Self::Delta => "a Delta Lake table",
            Self::Iceberg => "an Iceberg table",
        }
    }

    /// The parameter that chooses an earlier state of the table.
    fn parameter(self) -> &'static str {
        match self {
            Self::Delta => "version",
            Self::Iceberg => "snapshot",
        }
    }

    /// The kind of table that a folder is.
    pub fn of_folder(tree: &dyn Tree, folder: &Path, entries: &[Entry]) -> Result<Option<Self>> {
        if has_folder(entries, "_delta_log") {
            return Ok(Some(Self::Delta));
        }
        if !has_folder(entries, "metadata") {
            return Ok(None);
        }
        let is_metadata = |entry: &Entry| {
            let name = entry.name.to_string_lossy();
            name.contains(".metadata.json") || name == "version-hint.text"
        };
        let has_metadata = tree.sorted_entries(&folder.join("metadata"))?.iter().any(is_metadata);
        Ok(if has_metadata { Some(Self::Iceberg) } else { None })
    }
}

/// The version in the name of one of Iceberg's metadata files, such as `v3.metadata.json` or `00003-UUID.metadata.json`.
pub(crate) fn metadata_version(name: &OsStr) -> Option<u64> {
    let name = name.to_str()?;
    let stem = name.trim_end_matches(".gz").strip_suffix(".metadata.json")?.trim_end_matches(".gz");
    let digits = stem.strip_prefix('v').or_else(|| Some(stem.split_once('-')?.0))?;
    digits.parse().ok()
}

/// The state of a table that the end of its path asks for, as in `sales?version=3`.
pub(crate) struct Choice<'p> {
    lake: Lake,
    value: &'p str,
}

impl<'p> Choice<'p> {
    /// The path of the table itself, and any choice that follows it.
    pub fn split(path: &'p Path) -> (&'p Path, Option<Self>) {
        let Some((table, parameter)) = path.to_str().and_then(|text| text.rsplit_once('?')) else {
            return (path, None);
        };
        for lake in [Lake::Delta, Lake::Iceberg] {
            if let Some(value) = parameter.strip_prefix(lake.parameter()).and_then(|rest| rest.strip_prefix('=')) {
                return (Path::new(table), Some(Self { lake, value }));
            }
        }
        (path, None)
    }

    /// Its value, if `table` is of the kind that it is meant for.
    pub fn value_for(&self, table: &Path, found: Option<Lake>) -> Result<&'p str> {
        if found == Some(self.lake) {
            return Ok(self.value);
        }
        let remedy = match found {
            Some(lake) => format!("it is {}, so write ?{}=", lake.what(), lake.parameter()),
            None => "check the path, or leave that out".into(),
        };
        let parameter = quoted(format!("?{}=", self.lake.parameter()));
        Err(Error::usage(format!("{parameter} is for {}, and {} is none; {remedy}", self.lake.what(), shown(table))))
    }
}

/// The folder of each other log, and what it makes of the folder around it.
const UNREAD_LOGS: [(&str, &str); 2] =
    [(".hoodie", "a Hudi table"), ("_spark_metadata", "the output of a Spark stream")];

fn has_folder(entries: &[Entry], name: &str) -> bool {
    entries.iter().any(|entry| entry.kind == Kind::Folder && entry.name == name)
}

/// Refuses to take files by their names from a folder that has a log.
pub(super) fn refuse_logged(tree: &dyn Tree, folder: &Path, entries: &[Entry]) -> Result<()> {
    let refusal = |what: &str, remedy: &str| {
        let folder = shown(&tree.resolved(folder));
        Err(Error::input(format!("{folder} is {what}, and only its log says which files and rows count; {remedy}")))
    };
    if let Some(lake) = Lake::of_folder(tree, folder, entries)? {
        return refusal(lake.what(), "give that folder itself, or name the files");
    }
    match UNREAD_LOGS.iter().find(|(log, _)| has_folder(entries, log)) {
        Some((_, what)) => refusal(what, "export a snapshot as plain Parquet, or name the files"),
        None => Ok(()),
    }
}

/// A partition, or Iceberg's `data`, holds removed files just as the whole table does.
pub(super) fn refuse_inside_logged(tree: &dyn Tree, folder: &Path) -> Result<()> {
    let is_inside =
        |path: &&Path| path.file_name().is_some_and(|name| name == "data" || name.as_encoded_bytes().contains(&b'='));
    for outer in tree.resolved(folder).ancestors().take_while(is_inside).filter_map(Path::parent) {
        // The user need not be allowed to list the folders above.
        if let Ok(entries) = tree.entries(outer) {
            refuse_logged(tree, outer, &entries)?;
        }
    }
    Ok(())
}
