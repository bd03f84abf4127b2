//! Pipes that may run for months: reading one can be stopped, and does not wait long to hand on what has come.
//!
//! A stop is an error at the bottom of any decompressors, and never an end of file. So no reader takes half a record
//! for a whole one. Each format's reader then asks [`Pipe::is_cut`], and ends after its last whole record.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::source::reader::Account;

/// How often a wait looks at the flag. After a stop, a pipe that is silent for so long has no more to give.
const TICK: Duration = Duration::from_millis(100);
/// After a stop, the writer may still empty its buffers for so long. Ctrl-C reaches it at the same moment.
const LAST_CALL: Duration = Duration::from_secs(1);

/// What the reader of a pipe shares with the rest of the pass.
pub(crate) struct Pipe {
    stop: Arc<AtomicBool>,
    is_cut: AtomicBool,
    deadline: Mutex<Option<Instant>>,
    missing: Mutex<Account>,
}

impl Pipe {
    pub(crate) fn new(stop: Arc<AtomicBool>) -> Arc<Self> {
        Arc::new(Self { stop, is_cut: false.into(), deadline: Mutex::default(), missing: Mutex::default() })
    }

    /// Whether reading ended because of the flag.
    pub fn is_cut(&self) -> bool {
        self.is_cut.load(Relaxed)
    }

    /// While `read` runs, the pipe fails with `WouldBlock` in place of waiting past `deadline`.
    pub(crate) fn until<T>(&self, deadline: Option<Instant>, read: impl FnOnce() -> T) -> T {
        let set = |value| *self.deadline.lock().unwrap_or_else(PoisonError::into_inner) = value;
        set(deadline);
        let outcome = read();
        set(None);
        outcome
    }

    /// What is known to be missing from the rows so far. A source gives its own account only at its end.
    pub fn missing(&self) -> Account {
        self.missing.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub(crate) fn set_missing(&self, account: Account) {
        *self.missing.lock().unwrap_or_else(PoisonError::into_inner) = account;
    }

    fn cut(&self) -> io::Error {
        self.is_cut.store(true, Relaxed);
        io::Error::other("it was stopped before its end")
    }
}

/// Whether `pipe` is one, and was cut.
pub(crate) fn is_cut(pipe: &Option<Arc<Pipe>>) -> bool {
    pipe.as_ref().is_some_and(|pipe| pipe.is_cut())
}

/// Where a pipe's bytes come from.
pub(crate) enum End<'a> {
    /// It is opened by the first read.
    Path(PathBuf),
    File(File),
    /// There is no telling whether it has bytes, so a stop is seen only between reads.
    Reader(Box<dyn Read + 'a>),
}

impl End<'_> {
    /// `None` unless standard input is a pipe or a socket.
    pub fn of_stdin() -> Option<Self> {
        #[cfg(unix)]
        {
            let file = File::from(std::os::fd::AsFd::as_fd(&io::stdin()).try_clone_to_owned().ok()?);
            if is_pipe(&file.metadata().ok()?) { Some(Self::File(file)) } else { None }
        }
        #[cfg(not(unix))]
        None
    }

    /// Whether bytes, or the end, come within `patience`.
    fn is_ready(&mut self, patience: Duration) -> io::Result<bool> {
        if let Self::Path(path) = self {
            let mut options = File::options();
            // Otherwise opening would wait for a writer, and could not be stopped.
            #[cfg(target_os = "linux")]
            std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
            *self = Self::File(options.read(true).open(path)?);
        }
        #[cfg(unix)]
        if let Self::File(file) = self {
            use rustix::event::{PollFd, PollFlags, poll};
            let timeout = patience.try_into().map_err(io::Error::other)?;
            return Ok(poll(&mut [PollFd::new(file, PollFlags::IN)], Some(&timeout))? > 0);
        }
        Ok(true)
    }

    /// `None` if nothing came within `patience`.
    fn read_within(&mut self, buffer: &mut [u8], patience: Duration) -> io::Result<Option<usize>> {
        if !self.is_ready(patience)? {
            return Ok(None);
        }
        match self {
            Self::Path(_) => Ok(None),
            Self::File(file) => match file.read(buffer) {
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => Ok(None),
                read => read.map(Some),
            },
            Self::Reader(reader) => reader.read(buffer).map(Some),
        }
    }
}

#[cfg_attr(not(unix), expect(unused_variables))]
pub(crate) fn is_pipe(found: &std::fs::Metadata) -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::FileTypeExt;
        found.file_type().is_fifo() || found.file_type().is_socket()
    }
    #[cfg(not(unix))]
    false
}

pub(crate) struct PipeReader<'a> {
    end: End<'a>,
    pipe: Arc<Pipe>,
    /// When the flag was first seen.
    stopped: Option<Instant>,
    has_ended: bool,
}

impl<'a> PipeReader<'a> {
    pub fn new(end: End<'a>, pipe: Arc<Pipe>) -> Self {
        Self { end, pipe, stopped: None, has_ended: false }
    }
}

impl Read for PipeReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() || self.has_ended {
            return Ok(0);
        }
        let deadline = *self.pipe.deadline.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            if self.stopped.is_none() && self.pipe.stop.load(Relaxed) {
                self.stopped = Some(Instant::now());
            }
            if self.pipe.is_cut() || self.stopped.is_some_and(|since| since.elapsed() > LAST_CALL) {
                return Err(self.pipe.cut());
            }
            let patience = match deadline {
                Some(deadline) if self.stopped.is_none() => {
                    deadline.saturating_duration_since(Instant::now()).min(TICK)
                }
                _ => TICK,
            };
            match self.end.read_within(buffer, patience) {
                // The signal that stopped this process has likely ended the writer too.
                Ok(Some(0)) if self.pipe.stop.load(Relaxed) => return Err(self.pipe.cut()),
                Ok(Some(count)) => {
                    self.has_ended = count == 0;
                    return Ok(count);
                }
                Ok(None) if self.stopped.is_some() => return Err(self.pipe.cut()),
                Ok(None) if deadline.is_some_and(|deadline| Instant::now() >= deadline) => {
                    return Err(ErrorKind::WouldBlock.into());
                }
                Ok(None) => {}
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
    }
}
