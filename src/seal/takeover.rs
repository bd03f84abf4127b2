//! A live seal takes over from another, so that a new key or query leaves no time unsealed.
//!
//! Seals of two keys or queries cannot be added, and a server's totals are for whole periods. So it is not enough that
//! one begins where the other ends: each period must be whole in one of them. The two processes therefore run side by
//! side. Once the new one has saved a whole period without a loss or a gap, it asks the old one to stop, and that does
//! so when it has saved all the time before that period. Neither reads or writes the other's seal.
//!
//! The request is the file `.OLD.next`, which has that time and the source's name. It counts only while the new process
//! holds its lock, so the old one never stops for a successor that has died.

use std::fs::{self, File, TryLockError};
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use crate::column::Value;
use crate::error::{Error, Result, printable};
use crate::source::{CaptureEvent, Interface};
use crate::store::{Lock, has_trusted_owner, hidden_beside};

const ENDING: &str = "next";

/// The new process's side.
struct Request {
    old_seal: PathBuf,
    path: PathBuf,
    /// It is locked, and empty until the request is made.
    file: File,
    is_made: bool,
}

impl Request {
    fn prepare(old_seal: &Path) -> Result<Self> {
        let path = hidden_beside(old_seal, ENDING);
        let failed = |cause| Error::of_file("write", &path, cause);
        let file = File::options().append(true).create(true).open(&path).map_err(failed)?;
        // The old process takes the lock for an instant when it looks at the file.
        for _ in 0..10 {
            match file.try_lock() {
                Ok(()) => {
                    file.set_len(0).map_err(failed)?;
                    return Ok(Self { old_seal: old_seal.into(), path, file, is_made: false });
                }
                Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
                Err(TryLockError::Error(cause)) => return Err(failed(cause)),
            }
        }
        Err(Error::usage(format!("another flowseal is taking over from {}; stop it first", old_seal.display())))
    }

    /// The time and the source that a successor's standing request names.
    fn read(own_seal: &Path) -> Option<(i128, String)> {
        let path = hidden_beside(own_seal, ENDING);
        let found = path.symlink_metadata().ok()?;
        if !found.is_file() || !has_trusted_owner(&found) {
            return None;
        }
        let file = File::open(path).ok()?;
        let mut text = String::new();
        (&file).take(1 << 16).read_to_string(&mut text).ok()?;
        if !matches!(file.try_lock_shared(), Err(TryLockError::WouldBlock)) {
            return None;
        }
        let (time, source) = text.strip_suffix('\n')?.split_once(' ')?;
        Some((time.parse().ok()?, source.into()))
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

/// One run's dealings with the seal before it, and with any that comes after.
pub(super) struct Succession {
    /// The user's source, with what it must know of those.
    interface: Interface,
    request: Option<Request>,
    has_warned: bool,
}

/// What a save has made sure of.
pub(super) struct Saved {
    /// No more rows are due for the time before this.
    pub until: i128,
    /// The start of the last period before that, if it is whole and its source is not behind.
    pub whole_from: Option<i128>,
}

impl Succession {
    /// `own_seal` is given if this run saves periods.
    pub fn begin(interface: &Interface, own_seal: Option<&Path>, old_seal: Option<&Path>) -> Result<Self> {
        let mut request = None;
        if let Some(old_seal) = old_seal {
            if Lock::is_held(old_seal) {
                request = Some(Request::prepare(old_seal)?);
            } else {
                let note = format!("no flowseal is writing {}, so there is nothing to take over", old_seal.display());
                interface.tell(CaptureEvent::Note(note));
            }
        }
        let mut interface = interface.clone();
        let takeover = &mut interface.watch.takeover;
        takeover.predecessor = request.as_ref().map(|request| request.old_seal.clone());
        takeover.own_seal = own_seal.map(PathBuf::from);
        // The user's source may be watched again, so this run has a flag of its own.
        takeover.is_done = Default::default();
        Ok(Self { interface, request, has_warned: false })
    }

    pub fn interface(&self) -> Interface {
        self.interface.clone()
    }

    /// A run stops for no successor while it waits for its own predecessor, so two never stop for each other.
    pub fn after_save(&mut self, saved: &Saved) {
        if let Some(request) = self.request.take_if(|request| !Lock::is_held(&request.old_seal)) {
            self.interface.tell(CaptureEvent::Note(format!("the writer of {} has ended", request.old_seal.display())));
        }
        if self.request.is_some() {
            self.ask_predecessor(saved);
        } else {
            self.hear_successor(saved);
        }
    }

    fn ask_predecessor(&mut self, saved: &Saved) {
        let Some(request) = self.request.as_mut().filter(|request| !request.is_made) else { return };
        let Some(from) = saved.whole_from else { return };
        let line = format!("{from} {}\n", self.interface.watch.shown());
        let event = match request.file.set_len(0).and_then(|()| request.file.write_all(line.as_bytes())) {
            Ok(()) => {
                request.is_made = true;
                let old_seal = request.old_seal.display();
                CaptureEvent::Note(format!("taking over from {old_seal} as of {}", Value::Timestamp(from)))
            }
            Err(cause) => CaptureEvent::NotSaved(Error::of_file("write", &request.path, cause)),
        };
        self.interface.tell(event);
    }

    fn hear_successor(&mut self, saved: &Saved) {
        let watch = &self.interface.watch;
        let Some((from, source)) = watch.takeover.own_seal.as_deref().and_then(Request::read) else { return };
        if source != watch.shown() {
            if !std::mem::replace(&mut self.has_warned, true) {
                let source = printable(&source);
                let note = format!("a seal of {source} asks to take over, but that is another source; going on");
                watch.tell(CaptureEvent::Note(note));
            }
        } else if saved.until >= from && !watch.takeover.is_done.swap(true, Relaxed) {
            let note = format!("another seal has taken over as of {}; stopping", Value::Timestamp(from));
            watch.tell(CaptureEvent::Note(note));
        }
    }
}
