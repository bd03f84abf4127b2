//! The file in which a seal or a sketch is saved, again and again, while a live source runs.

use std::path::Path;

use super::tee::Written;
use crate::error::{Error, Result};
use crate::source::{CaptureEvent, Interface, Mark};
use crate::store::{Key, Position, Provenance, Stored, StoredFile};

/// Where a live source's seal or sketch is kept, and what becomes of a file that is there.
#[derive(Clone, Copy)]
pub(crate) struct LiveFileOptions<'a> {
    pub path: Option<&'a Path>,
    /// Whether the file is added to. That of a resumable source always is.
    pub goes_on: bool,
    /// Whether it is otherwise replaced, even if it is from a live source.
    pub force: bool,
}

pub(crate) struct LiveFile<'a, T> {
    interface: &'a Interface,
    file: Option<StoredFile>,
    pub is_resumed: bool,
    /// What was last saved. Before the first save, it is what the file held, or an empty one if there was no file.
    pub latest: T,
}

impl<'a, T: Stored> LiveFile<'a, T> {
    /// Locks the file until this is dropped.
    pub fn open(empty: T, options: LiveFileOptions, interface: &'a Interface) -> Result<Self> {
        let mut live = Self { interface, file: None, is_resumed: false, latest: empty };
        let Some(path) = options.path else { return Ok(live) };
        if !options.goes_on && !interface.traits().is_resumable {
            live.file = Some(StoredFile::replacing::<T>(path, live.latest.key(), options.force)?.locked()?);
            return Ok(live);
        }
        live.file = Some(StoredFile::going_on(path)?);
        if path.is_file() {
            live.resume(path)?;
        }
        Ok(live)
    }

    fn resume(&mut self, path: &Path) -> Result<()> {
        let refusal = |error: Error| error.at(format_args!("cannot go on with {}", path.display()));
        let found = T::read(path, self.latest.key())?;
        found.require_alike(&self.latest).map_err(refusal)?;
        if found.provenance().position.is_some() != self.interface.traits().is_resumable {
            return Err(refusal(Error::usage("it was made from another kind of source; name a new file")));
        }
        self.interface.tell(CaptureEvent::Resumed(path.into()));
        self.is_resumed = true;
        self.latest = found;
        Ok(())
    }

    /// Where the file says that a resumable source has been read to.
    pub fn saved_position(path: Option<&Path>, key: &Key, interface: &Interface) -> Result<Option<Position>> {
        match path {
            Some(path) if interface.traits().is_resumable && path.is_file() => {
                Ok(T::read(path, key)?.provenance_mut().position.take())
            }
            _ => Ok(None),
        }
    }

    /// The position is read before the file is locked, so another run may have moved it since.
    pub fn require_position(&self, saved: &Option<Position>) -> Result<()> {
        if next_offsets(&self.latest.provenance().position) != next_offsets(saved) {
            return Err(Error::usage(
                "the output does not stand at the expected offsets; stop any other run that writes it, and remove a \
                 sketch that is ahead of its seal",
            ));
        }
        Ok(())
    }

    /// Saves `next`, which stays the same part.
    pub fn keep(&mut self, mut next: T, mark: &Mark, forwarded: Written) -> Result<()> {
        let provenance = next.provenance_mut();
        provenance.parts = std::mem::take(&mut self.latest.provenance_mut().parts);
        note_mark(provenance, mark, forwarded);
        self.latest = next;
        self.save(mark, forwarded, |file| file.write(&self.latest))
    }

    /// Calls `write` if there is a file, and it may be saved now. A full disk does not end a capture: the next write
    /// has all that this one had.
    pub fn save(&self, mark: &Mark, forwarded: Written, write: impl FnOnce(&StoredFile) -> Result<()>) -> Result<()> {
        // Saved offsets are never read again, so they must not pass rows that a kill would take from the copy.
        if forwarded.is_pending && self.interface.traits().is_resumable {
            return Ok(());
        }
        let Some(file) = &self.file else { return Ok(()) };
        match write(file) {
            Err(error) if !mark.is_last => self.interface.tell(CaptureEvent::NotSaved(error)),
            Err(error) => return Err(error),
            Ok(()) => self.interface.watch.meters.count_save(),
        }
        Ok(())
    }
}

/// Records how far a live source and its copy have come.
pub(crate) fn note_mark(provenance: &mut Provenance, mark: &Mark, forwarded: Written) {
    provenance.position.clone_from(&mark.position);
    provenance.forwarded = forwarded.extent;
    provenance.is_live = true;
}

/// The number and the next offset of each partition from which something has been read.
fn next_offsets(position: &Option<Position>) -> Vec<(i32, i64)> {
    let Some(position) = position else { return Vec::new() };
    if let Some(slot) = &position.slot {
        return vec![(0, slot.lsn.cast_signed())];
    }
    let partitions = position.topics.values().flatten();
    let read = partitions.filter(|(_, stand)| !stand.offsets.is_empty());
    read.map(|(&number, stand)| (number, stand.offsets.end)).collect()
}
