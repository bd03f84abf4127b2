//! One version of one object.
//!
//! Rows from two versions would make a table that never was. So the first listing or reply fixes the version, every
//! later request asks for that one, and every reply is checked too, since a server may ignore the condition.

use std::io;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use object_store::path::Path as Key;
use object_store::{GetOptions, ObjectMeta, ObjectStore};

use super::failures::{changed, failure};

struct Version {
    tag: Option<String>,
    /// A listing is more precise than a reply's header.
    second: i64,
}

impl Version {
    fn of(meta: &ObjectMeta) -> Self {
        Self { tag: meta.e_tag.clone(), second: meta.last_modified.timestamp() }
    }

    fn is(&self, other: &Self) -> bool {
        match (&self.tag, &other.tag) {
            (Some(ours), Some(theirs)) => ours.trim_matches('"') == theirs.trim_matches('"'),
            _ => self.second == other.second,
        }
    }
}

pub(super) struct Remote {
    client: Arc<dyn ObjectStore>,
    key: Key,
    pub length: u64,
    version: OnceLock<Version>,
}

impl Remote {
    /// An object whose length a table's log has told.
    pub fn unseen(client: Arc<dyn ObjectStore>, key: Key, length: u64) -> Self {
        Self { client, key, length, version: OnceLock::new() }
    }

    pub fn seen(client: Arc<dyn ObjectStore>, meta: ObjectMeta) -> Self {
        Self { client, version: Version::of(&meta).into(), key: meta.location, length: meta.size }
    }

    pub async fn fetch(self: Arc<Self>, range: Range<u64>) -> io::Result<Bytes> {
        let options = GetOptions {
            if_match: self.version.get().and_then(|version| version.tag.clone()),
            range: Some(range.clone().into()),
            ..GetOptions::default()
        };
        let reply = self.client.get_opts(&self.key, options).await.map_err(failure)?;
        let version = self.version.get_or_init(|| Version::of(&reply.meta));
        if reply.meta.size != self.length || !version.is(&Version::of(&reply.meta)) {
            return Err(changed());
        }
        let bytes = reply.bytes().await.map_err(failure)?;
        if bytes.len() as u64 != range.end - range.start {
            return Err(changed());
        }
        Ok(bytes)
    }
}

/// An object with the means to read it. It holds none of its bytes.
#[derive(Clone)]
pub(crate) struct Object {
    pub(super) remote: Arc<Remote>,
    pub(super) driver: Arc<super::driver::Driver>,
}

impl Object {
    pub fn length(&self) -> u64 {
        self.remote.length
    }

    pub(super) fn read(&self, range: Range<u64>) -> io::Result<Bytes> {
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        self.require_inside(&range)?;
        self.driver.wait(self.remote.clone().fetch(range))
    }

    pub(super) fn require_inside(&self, range: &Range<u64>) -> io::Result<()> {
        if range.end > self.length() { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }
}
