//! From a seal to its bytes, and back.

use std::fs::File;
use std::io::{BufReader, Cursor, Read};
use std::path::Path;

use super::newest::{Reading, Save};
use super::older;
use crate::error::{Error, Result, printable};
use crate::seal::Seal;
use crate::seal::contents::fallback::Fallback;
use crate::seal::contents::stored::Body;
use crate::seal::contents::timeline::Timeline;
use crate::store::{self, Chain, FileKind, Key, Version};

impl Seal {
    /// Reads a seal's file.
    pub fn load(path: impl AsRef<Path>, key: &Key) -> Result<Self> {
        Ok(FollowedSeal::load(path.as_ref(), key)?.seal)
    }

    /// Opens a seal that [`to_bytes`](Self::to_bytes) or [`save`](Self::save) wrote.
    pub fn from_bytes(bytes: &[u8], key: &Key) -> Result<Self> {
        if store::is_chain(bytes) {
            return Ok(Self::read_chain(bytes, &mut &*bytes, key)?.0);
        }
        let version = store::version_of(bytes);
        let (mut body, fallback) = match version {
            Some(Version::Positions) => (older::format_1(store::open(key, FileKind::Seal, bytes)?)?, None),
            Some(Version::Sections) => older::format_2(store::open(key, FileKind::Seal, bytes)?)?,
            _ => {
                let mut reading = Reading::default();
                reading.take(store::open(key, FileKind::Seal, bytes)?)?;
                reading.finish()?
            }
        };
        // Only text has a fallback.
        if matches!(version, Some(Version::Positions | Version::Sections)) && fallback.is_none() {
            body.doubt_older_rates();
        }
        Self::of_contents((body, fallback), bytes, key)
    }

    fn of_contents((mut body, fallback): (Body, Option<Fallback>), header: &[u8], key: &Key) -> Result<Self> {
        body.provenance.note_origin(header, body.timeline.is_live);
        Self::new(key, body)?.with_fallback(fallback)
    }

    /// `input` begins with `header`.
    fn read_chain(header: &[u8], input: &mut impl Read, key: &Key) -> Result<(Self, Chain)> {
        let mut reading = Reading::default();
        let chain = Chain::read(key, FileKind::Seal, input, |piece| reading.take(piece))?;
        Ok((Self::of_contents(reading.finish()?, header, key)?, chain))
    }

    /// Encrypted and authenticated, so it may pass through the system that it checks.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let Self { key, body, layouts, fallback, .. } = self;
        let save = Save { body, layouts, fallback: fallback.as_ref(), missing: &Timeline::empty(&[]), commits_from: 0 };
        let mut pieces = save.pieces(body.timeline.periods.keys().copied());
        if pieces.len() == 1
            && let Some(only) = pieces.next()
        {
            return body.provenance.wrap(key, FileKind::Seal, &only?);
        }
        let mut bytes = Cursor::new(Vec::new());
        let failed = |cause| Error::io("encode the seal", cause);
        Chain::write(key, FileKind::Seal, body.provenance.is_live, pieces, &mut bytes, failed)?;
        Ok(bytes.into_inner())
    }
}

/// A seal as it was last read from a file that may grow.
pub(crate) struct FollowedSeal {
    pub seal: Seal,
    /// `None` if the file was written whole.
    pub chain: Option<Chain>,
}

impl FollowedSeal {
    pub fn load(path: &Path, key: &Key) -> Result<Self> {
        let mut outcome = Self::read(path, key);
        // A read may have met the writer in the very act of overwriting a chain's commit.
        if outcome.is_err() && store::is_chain_file(path) {
            outcome = Self::read(path, key);
        }
        outcome.map(|followed| followed.found_at(path))
    }

    fn found_at(mut self, path: &Path) -> Self {
        self.seal.path = std::path::absolute(path).ok();
        self
    }

    /// A chain is taken piece by piece, so that its bytes are never all in memory.
    fn read(path: &Path, key: &Key) -> Result<Self> {
        let failed = |cause| Error::of_file("read", path, cause);
        let mut file = File::open(path).map_err(failed)?;
        let start = store::read_envelope(&mut file).map_err(failed)?;
        let followed = if store::is_chain(&start) {
            let mut input = start.as_slice().chain(BufReader::new(file));
            Seal::read_chain(&start, &mut input, key).map(|(seal, chain)| Self { seal, chain: Some(chain) })
        } else {
            Seal::from_bytes(&start, key).map(|seal| Self { seal, chain: None })
        };
        followed.map_err(|error| error.at(printable(&path.to_string_lossy())))
    }

    /// The seal as its file has it now. If that has only grown, just the new pieces are decrypted.
    pub fn reload(self, path: &Path) -> Result<Self> {
        let key = self.seal.key.clone();
        self.catch_up(path).map_or_else(|| Self::load(path, &key), Ok)
    }

    fn catch_up(self, path: &Path) -> Option<Self> {
        let mut chain = self.chain?;
        let Seal { key, body, fallback, .. } = self.seal;
        let is_live = body.provenance.is_live;
        let mut reading = Reading::after(body, fallback);
        chain.catch_up(path, |piece| reading.take(piece)).ok()?;
        let (mut body, fallback) = reading.finish().ok()?;
        body.provenance.is_live = is_live;
        let seal = Seal::new(&key, body).and_then(|seal| seal.with_fallback(fallback)).ok()?;
        Some(Self { seal, chain: Some(chain) }.found_at(path))
    }
}
