//! From a seal to its bytes, and back.

use super::{newest, older};
use crate::error::Result;
use crate::seal::Seal;
use crate::store::{self, FileKind, Key, Version};

impl Seal {
    /// Opens a seal that [`to_bytes`](Self::to_bytes) or [`save`](Self::save) wrote.
    pub fn from_bytes(bytes: &[u8], key: &Key) -> Result<Self> {
        let (mut body, fallback) = match store::version_of(bytes) {
            Some(Version::Positions) => (older::format_1(store::open(key, FileKind::Seal, bytes)?)?, None),
            Some(Version::Sections) => older::format_2(store::open(key, FileKind::Seal, bytes)?)?,
            _ => newest::restore(store::open(key, FileKind::Seal, bytes)?)?,
        };
        body.provenance.note_origin(bytes, body.timeline.is_live);
        Self::new(key, body)?.with_fallback(fallback)
    }

    /// Encrypted and authenticated, so it may pass through the system that it checks.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let sections = newest::store(&self.body, self.fallback.as_ref())?;
        self.body.provenance.wrap(&self.key, FileKind::Seal, &sections)
    }
}
