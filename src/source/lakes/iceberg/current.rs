//! Which metadata file of a table's folder is the current one.
//!
//! A table without a catalog commits by creating the next `vN.metadata.json`, so its highest is current. Otherwise only
//! the catalog knows: a failed commit, or a dropped table of the same name, leaves files that look no different.

use std::path::{Path, PathBuf};

use iceberg::spec::TableMetadata;

use super::storage::Files;
use crate::source::folder::{Tree, metadata_version, shown};
use crate::source::lakes::plan::Failure;

const REMEDY: &str = "give the metadata file that its catalog names";

pub(super) struct Candidates {
    pub highest: PathBuf,
    /// The files whose version another has too. They may belong to another history.
    rivals: Vec<PathBuf>,
    /// What is assumed in taking the highest.
    pub note: Option<String>,
}

impl Candidates {
    pub fn named(file: &Path) -> Self {
        Self { highest: file.into(), rivals: Vec::new(), note: None }
    }

    pub fn in_folder(tree: &dyn Tree, table: &Path) -> Result<Self, Failure> {
        let folder = table.join("metadata");
        let entries = tree.sorted_entries(&folder)?.into_iter();
        let mut files = Vec::from_iter(entries.filter_map(|entry| Some((metadata_version(&entry.name)?, entry.name))));
        files.sort();
        let (last, name) = files.last().ok_or("it has no metadata file")?;
        if files.iter().filter(|(version, _)| version == last).count() > 1 {
            return Err(format!("several metadata files have the version {last}; {REMEDY}").into());
        }

        let highest = folder.join(name);
        let shared = files.chunk_by(|ours, theirs| ours.0 == theirs.0).filter(|alike| alike.len() > 1);
        let rivals = shared.flatten().map(|(_, name)| folder.join(name)).collect();
        let has_catalog = files.iter().any(|(_, name)| !name.as_encoded_bytes().starts_with(b"v"));
        let note = format!(
            "{} is the table's highest version; if a commit is under way or has failed, {REMEDY}",
            shown(&highest)
        );
        Ok(Self { highest, rivals, note: if has_catalog { Some(note) } else { None } })
    }

    /// The highest, unless a file of another history is newer.
    pub async fn read(&self, files: &Files) -> Result<TableMetadata, Failure> {
        let io = files.io();
        let metadata = TableMetadata::read_from(&io, self.highest.to_string_lossy()).await?;
        for rival in &self.rivals {
            let other = TableMetadata::read_from(&io, rival.to_string_lossy()).await?;
            if other.last_updated_ms() > metadata.last_updated_ms() {
                return Err(format!("{} is newer than its highest version; {REMEDY}", shown(rival)).into());
            }
        }
        Ok(metadata)
    }
}
