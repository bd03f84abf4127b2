//! The buckets that one input uses, and what has been learnt of their objects.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use object_store::{ObjectMeta, ObjectStore, ObjectStoreExt};

use super::address::Address;
use super::client::connect;
use super::driver::Driver;
use super::failures::failure;
use super::object::{Object, Remote};
use crate::source::folder::{Entry, Kind, Tree, has_wildcard};

#[derive(Default)]
struct Known {
    clients: HashMap<String, Arc<dyn ObjectStore>>,
    folders: HashMap<PathBuf, Vec<Entry>>,
    objects: HashMap<PathBuf, Object>,
}

pub(crate) struct Store {
    pub driver: Arc<Driver>,
    known: Mutex<Known>,
}

impl Store {
    pub fn new() -> io::Result<Self> {
        Ok(Self { driver: Arc::new(Driver::new()?), known: Mutex::default() })
    }

    fn known(&self) -> MutexGuard<'_, Known> {
        self.known.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn client(&self, bucket: &str) -> io::Result<Arc<dyn ObjectStore>> {
        let clients = &mut self.known().clients;
        if !clients.contains_key(bucket) {
            clients.insert(bucket.into(), connect(bucket)?);
        }
        Ok(clients[bucket].clone())
    }

    /// The first version that is seen is the one that is read.
    fn remember(&self, url: PathBuf, client: Arc<dyn ObjectStore>, meta: ObjectMeta) -> Object {
        let object = Object { remote: Arc::new(Remote::seen(client, meta)), driver: self.driver.clone() };
        self.known().objects.entry(url).or_insert(object).clone()
    }

    pub fn object(&self, url: &Path) -> io::Result<Object> {
        if let Some(object) = self.known().objects.get(url) {
            return Ok(object.clone());
        }
        let Address { bucket, key } = Address::parse(url)?;
        let client = self.client(&bucket)?;
        let asked = client.clone();
        let meta = self.driver.wait(async move { asked.head(&key).await.map_err(failure) })?;
        Ok(self.remember(url.into(), client, meta))
    }

    /// An object whose length is known, so that no request is needed yet.
    pub fn object_of_length(&self, url: &Path, length: u64) -> io::Result<Object> {
        let Address { bucket, key } = Address::parse(url)?;
        Ok(Object { remote: Arc::new(Remote::unseen(self.client(&bucket)?, key, length)), driver: self.driver.clone() })
    }

    /// All of an object, in one request.
    pub async fn whole(&self, url: &Path) -> io::Result<Bytes> {
        let Address { bucket, key } = Address::parse(url)?;
        self.client(&bucket)?.get(&key).await.map_err(failure)?.bytes().await.map_err(failure)
    }
}

impl Tree for Store {
    fn kind(&self, url: &Path) -> io::Result<Option<Kind>> {
        let is_folder = Address::parse(url)?.key.is_root() || url.as_os_str().as_encoded_bytes().ends_with(b"/");
        let otherwise = match if is_folder { None } else { Some(self.object(url)) } {
            Some(Ok(object)) if object.length() > 0 => return Ok(Some(Kind::File)),
            // Some writers leave an empty object with the name of a folder.
            Some(Ok(_)) => Ok(Some(Kind::File)),
            // Whoever may list only a part of a bucket is refused an object that is not there.
            Some(Err(cause)) if cause.kind() == ErrorKind::PermissionDenied && !has_wildcard(url) => Err(cause),
            Some(Err(cause)) if !matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::PermissionDenied) => {
                return Err(cause);
            }
            _ => Ok(None),
        };
        if self.entries(url)?.is_empty() { otherwise } else { Ok(Some(Kind::Folder)) }
    }

    fn entries(&self, folder: &Path) -> io::Result<Vec<Entry>> {
        if let Some(entries) = self.known().folders.get(folder) {
            return Ok(entries.clone());
        }
        let Address { bucket, key } = Address::parse(folder)?;
        let client = self.client(&bucket)?;
        let asked = client.clone();
        let prefix = key.clone();
        let listed =
            self.driver.wait(async move { asked.list_with_delimiter(Some(&prefix)).await.map_err(failure) })?;

        let mut entries = Vec::new();
        for inner in &listed.common_prefixes {
            if *inner == key {
                return Err(io::Error::other("it has keys with //, which cannot be read"));
            }
            entries.push(Entry { name: inner.filename().unwrap_or_default().into(), kind: Kind::Folder });
        }
        // An object whose key ends in a slash only marks the folder.
        for meta in listed.objects.into_iter().filter(|meta| meta.location != key) {
            let name = meta.location.filename().unwrap_or_default().to_owned();
            self.remember(folder.join(&name), client.clone(), meta);
            entries.push(Entry { name: name.into(), kind: Kind::File });
        }
        self.known().folders.insert(folder.into(), entries.clone());
        Ok(entries)
    }

    fn first_bytes(&self, url: &Path) -> io::Result<Option<Vec<u8>>> {
        let object = self.object(url)?;
        Ok(Some(object.read(0..object.length().min(8))?.into()))
    }

    fn resolved(&self, url: &Path) -> PathBuf {
        url.into()
    }
}
