//! Keeping a seal or a sketch in its file while a live source runs.

use std::path::Path;

use super::tap::Written;
use crate::error::{Error, Result};
use crate::source::{CaptureEvent, Interface, Mark};
use crate::store::{Key, Position, Stored, StoredFile};

/// Where a live source's seal or sketch is kept, and what becomes of a file that is there.
#[derive(Clone, Copy)]
pub(crate) struct Keeping<'a> {
    pub path: Option<&'a Path>,
    /// Whether the file is added to. That of a topic always is.
    pub goes_on: bool,
    /// Whether it is otherwise replaced, even if it is from a live source.
    pub force: bool,
}

pub(crate) struct Keeper<'a, T> {
    interface: &'a Interface,
    file: Option<StoredFile>,
    pub is_resumed: bool,
    /// What was last saved. Before the first save, it is what the file held, or an empty one if there was no file.
    pub latest: T,
}

impl<'a, T: Stored> Keeper<'a, T> {
    /// Locks the file until the keeper is dropped.
    pub fn open(empty: T, keeping: Keeping, interface: &'a Interface) -> Result<Self> {
        let mut keeper = Self { interface, file: None, is_resumed: false, latest: empty };
        let Some(path) = keeping.path else { return Ok(keeper) };
        if !keeping.goes_on && !interface.is_topic() {
            keeper.file = Some(StoredFile::replacing::<T>(path, keeper.latest.key(), keeping.force)?.locked()?);
            return Ok(keeper);
        }
        keeper.file = Some(StoredFile::going_on(path)?);
        if path.is_file() {
            keeper.resume(path)?;
        }
        Ok(keeper)
    }

    fn resume(&mut self, path: &Path) -> Result<()> {
        let refusal = |error: Error| error.at(format_args!("cannot go on with {}", path.display()));
        let found = T::read(path, self.latest.key())?;
        found.require_alike(&self.latest).map_err(refusal)?;
        if found.provenance().position.is_some() != self.interface.is_topic() {
            return Err(refusal(Error::usage("it was made from another kind of source; name a new file")));
        }
        self.interface.tell(CaptureEvent::Resumed(path.into()));
        self.is_resumed = true;
        self.latest = found;
        Ok(())
    }

    /// Where the file says that its topic has been read to.
    pub fn saved_position(path: Option<&Path>, key: &Key, interface: &Interface) -> Result<Option<Position>> {
        let found =
            path.filter(|path| interface.is_topic() && path.is_file()).map(|path| T::read(path, key)).transpose()?;
        Ok(found.and_then(|mut found| found.provenance_mut().position.take()))
    }

    /// The position is read before the file is locked.
    pub fn require_position(&self, saved: &Option<Position>) -> Result<()> {
        let remedy = "the output does not stand at the expected offsets; stop any other run that writes it, and remove a sketch that is ahead of its seal";
        let offsets = |position: &Position| {
            Vec::from_iter(
                position
                    .topics
                    .values()
                    .flatten()
                    .filter(|own| !own.1.offsets.is_empty())
                    .map(|(&number, stand)| (number, stand.offsets.end)),
            )
        };
        if self.latest.provenance().position.as_ref().map(offsets).unwrap_or_default()
            == saved.as_ref().map(offsets).unwrap_or_default()
        {
            Ok(())
        } else {
            Err(Error::usage(remedy))
        }
    }

    /// `next` stays the same part. A full disk does not end a capture: the next write has all that this one had.
    pub fn keep(&mut self, mut next: T, mark: &Mark, forwarded: Written) -> Result<()> {
        let provenance = next.provenance_mut();
        provenance.parts = std::mem::take(&mut self.latest.provenance_mut().parts);
        provenance.position.clone_from(&mark.position);
        provenance.forwarded = forwarded.extent;
        provenance.is_live = true;
        self.latest = next;
        // Saved offsets are never read again, so they must not pass rows that a kill would take from the copy.
        if forwarded.is_pending && self.interface.is_topic() {
            return Ok(());
        }
        match self.file.as_ref().map_or(Ok(()), |file| file.write(&self.latest)) {
            Err(error) if !mark.is_last => self.interface.tell(CaptureEvent::NotSaved(error)),
            saved => saved?,
        }
        Ok(())
    }
}
