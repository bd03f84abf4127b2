//! The files of a table, as the `iceberg` crate asks for them. It may only read whole files.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, fs, io};

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;
use iceberg::io::{
    FileIO, FileIOBuilder, FileMetadata, FileRead, FileWrite, InputFile, OutputFile, Storage, StorageConfig,
    StorageFactory,
};
use iceberg::{Error, ErrorKind, Result};
use serde::{Deserialize, Serialize};

use crate::source::folder::shown;
use crate::source::lakes::plan::require_reachable;
use crate::source::net::is_object_url;
use crate::source::objects::Store;

/// The crate wants a storage that can be serialised, though planning never does that.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Files {
    #[serde(skip)]
    store: Option<Arc<Store>>,
    /// Where the table lies.
    folder: PathBuf,
    /// Where its metadata says that it lies.
    location: Option<PathBuf>,
}

fn without_file_scheme(location: &str) -> &Path {
    Path::new(location.strip_prefix("file://").or(location.strip_prefix("file:")).unwrap_or(location))
}

impl Files {
    pub fn new(store: &Arc<Store>, folder: &Path) -> Self {
        Self { store: Some(store.clone()), folder: folder.into(), location: None }
    }

    /// Metadata has whole paths. In a copy of a table they still lead to the original, which would then be read in the
    /// copy's place. So whatever lies in the table's location is looked for in the folder that the user gave.
    pub fn moved_from(self, location: &str) -> Self {
        Self { location: Some(without_file_scheme(location).into()), ..self }
    }

    pub fn path_of(&self, logged: &str) -> PathBuf {
        let path = without_file_scheme(logged);
        let inside = self.location.as_ref().and_then(|location| path.strip_prefix(location).ok());
        inside.map_or_else(|| path.into(), |inside| self.folder.join(inside))
    }

    pub async fn whole(&self, path: &Path) -> io::Result<Bytes> {
        require_reachable(&self.folder, path)?;
        let read = match &self.store {
            Some(store) if is_object_url(path) => store.whole(path).await,
            _ => fs::read(path).map(Bytes::from),
        };
        read.map_err(|cause| io::Error::new(cause.kind(), format!("{}: {cause}", shown(path))))
    }

    pub fn io(&self) -> FileIO {
        FileIOBuilder::new(Arc::new(self.clone())).build()
    }
}

impl fmt::Debug for Files {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Files").field(&self.folder).finish()
    }
}

fn refused<T>() -> Result<T> {
    Err(Error::new(ErrorKind::FeatureUnsupported, "flowseal only reads the whole files of a table's metadata"))
}

#[typetag::serde(name = "flowseal")]
impl StorageFactory for Files {
    fn build(&self, _: &StorageConfig) -> Result<Arc<dyn Storage>> {
        Ok(Arc::new(self.clone()))
    }
}

#[async_trait]
#[typetag::serde(name = "flowseal")]
impl Storage for Files {
    async fn read(&self, logged: &str) -> Result<Bytes> {
        self.whole(&self.path_of(logged)).await.map_err(|cause| Error::new(ErrorKind::Unexpected, cause.to_string()))
    }

    fn new_input(&self, logged: &str) -> Result<InputFile> {
        Ok(InputFile::new(Arc::new(self.clone()), logged.into()))
    }

    async fn exists(&self, _: &str) -> Result<bool> {
        refused()
    }

    async fn metadata(&self, _: &str) -> Result<FileMetadata> {
        refused()
    }

    async fn reader(&self, _: &str) -> Result<Box<dyn FileRead>> {
        refused()
    }

    async fn write(&self, _: &str, _: Bytes) -> Result<()> {
        refused()
    }

    async fn writer(&self, _: &str) -> Result<Box<dyn FileWrite>> {
        refused()
    }

    async fn delete(&self, _: &str) -> Result<()> {
        refused()
    }

    async fn delete_prefix(&self, _: &str) -> Result<()> {
        refused()
    }

    async fn delete_stream(&self, _: BoxStream<'static, String>) -> Result<()> {
        refused()
    }

    fn new_output(&self, _: &str) -> Result<OutputFile> {
        refused()
    }
}
