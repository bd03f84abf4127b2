//! Finding and writing a poll's files.

use std::path::{Path, PathBuf};

use crate::arguments::options::{output, refuse_replacing};
use crate::outcome::{Failure, Outcome};

pub fn write(path: &Path, bytes: &[u8], needed: &[&PathBuf]) -> Outcome<()> {
    refuse_replacing(path, needed)?;
    Ok(output(path, None).write(bytes)?)
}

/// Lists the files, with each folder replaced by those in it that are not hidden.
pub fn files_of(paths: &[PathBuf]) -> Outcome<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let failed = |cause: std::io::Error| Failure::Other(format!("cannot list {}: {cause}", path.display()));
        for entry in path.read_dir().map_err(failed)? {
            let entry = entry.map_err(failed)?;
            if !entry.file_name().as_encoded_bytes().starts_with(b".") {
                files.push(entry.path());
            }
        }
    }
    Ok(files)
}
