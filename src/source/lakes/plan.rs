//! What a table's log comes to: its columns, and its files with what is known of each.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use arrow_array::RecordBatchIterator;

use crate::error::{Error, Result};
use crate::source::arrow::{Fit, TableColumn, open_batches, open_fitted, schema_of};
use crate::source::bytes::{Bytes, Feed};
use crate::source::columns::Purpose;
use crate::source::encoding::Encoding;
use crate::source::folder::{Lake, shown};
use crate::source::net::is_object_url;
use crate::source::objects::{Object, Store, without_secrets};
use crate::source::opened::Opened;

/// Why a log could not be read, in our words or those of a crate.
pub(super) type Failure = Box<dyn std::error::Error + Send + Sync>;

pub(super) fn unreadable(lake: Lake, table: &Path, cause: &Failure) -> Error {
    Error::input(format!("cannot read {} as {}: {}", shown(table), lake.what(), without_secrets(&cause.to_string())))
}

/// A log in an object store must not lead to the files of this machine.
pub(super) fn require_reachable(table: &Path, file: &Path) -> io::Result<()> {
    if is_object_url(file) || !(is_object_url(table) || file.to_string_lossy().contains("://")) {
        return Ok(());
    }
    Err(io::Error::other(format!("it names {}, which is neither beside it nor in S3", shown(file))))
}

pub(crate) struct DataFile {
    path: PathBuf,
    length: u64,
    /// `None` for a file of this machine.
    object: Option<Object>,
    fit: Arc<Fit>,
}

impl DataFile {
    pub fn new(store: &Store, table: &Path, path: PathBuf, length: u64, fit: Fit) -> io::Result<Self> {
        require_reachable(table, &path)?;
        let object = if is_object_url(&path) { Some(store.object_of_length(&path, length)?) } else { None };
        Ok(Self { path, length, object, fit: Arc::new(fit) })
    }

    fn feed(&self) -> io::Result<Feed<'static>> {
        if let Some(object) = &self.object {
            return Ok(object.feed());
        }
        let file = File::open(&self.path)?;
        if file.metadata()?.len() != self.length {
            return Err(io::Error::other("it is not as long as its table's log says; restore it"));
        }
        Feed::of_file(Arc::new(file))
    }
}

pub(crate) struct Plan {
    pub columns: Arc<[TableColumn]>,
    pub files: Vec<DataFile>,
    /// What had to be assumed.
    pub note: Option<String>,
}

impl Plan {
    /// There are always two parts or more, the last of which may have no rows. So an empty table still has columns, and
    /// the order within a table's only file is not taken for the table's.
    pub fn into_files(mut self) -> Vec<LakeFile> {
        self.files.sort_by(|ours, theirs| ours.path.cmp(&theirs.path));
        let mut files = Vec::from_iter(self.files.into_iter().map(Some));
        files.resize_with(files.len().max(2), || None);
        files.into_iter().map(|data| LakeFile { columns: self.columns.clone(), data, note: self.note.take() }).collect()
    }
}

/// One part of a table.
pub(crate) struct LakeFile {
    columns: Arc<[TableColumn]>,
    data: Option<DataFile>,
    note: Option<String>,
}

impl LakeFile {
    pub fn path(&self) -> Option<&Path> {
        self.data.as_ref().map(|data| data.path.as_path())
    }

    pub fn length(&self) -> u64 {
        self.data.as_ref().map_or(0, |data| data.length)
    }

    pub fn has_column(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name == name)
    }

    pub fn open<'a>(&self, name: &str, purpose: Purpose) -> Result<Opened<'a>> {
        let opened = match &self.data {
            Some(data) => {
                let feed = data
                    .feed()
                    .map_err(|cause| Error::io(format_args!("read {name}, which its table lists"), cause))?;
                open_fitted(Bytes::new(name, feed), data.fit.clone(), purpose)?
            }
            None => {
                let no_rows = RecordBatchIterator::new([], Arc::new(schema_of(&self.columns)));
                Opened { rows: Some(0), encoding: Encoding::Parquet, ..open_batches(name, Box::new(no_rows), None)? }
            }
        };
        // Every part has all the columns of the table.
        Ok(Opened { notes: Vec::from_iter(self.note.clone()), may_lack_columns: false, ..opened })
    }
}
