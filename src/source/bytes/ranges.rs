//! Bytes that can be read in any order and by many threads at once. Formats know nothing else of where a file is.
//!
//! Files are read, not mapped: a mapped file that shrinks kills the process with a signal.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
#[cfg(feature = "arrow")]
use std::ops::Range;
use std::sync::Arc;

/// How the failure of an object store begins. The Arrow crates hand on only an error's words, and such a failure must
/// not be taken for damage to the file.
#[cfg(feature = "arrow")]
pub(crate) const STORE_FAILED: &str = "the object store ";

/// A fixed number of bytes, of which any range can be read.
pub(crate) trait Ranges: Send + Sync {
    fn length(&self) -> u64;

    /// Fills all of `buffer` with the bytes from `offset` on.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;

    /// The same bytes, for one reader that goes through each of `runs` from its start. Where a read is costly, it then
    /// fetches up to `stride` bytes of a run at once, and little outside the runs. `None` if that would gain nothing.
    #[cfg(feature = "arrow")]
    fn for_runs(&self, _runs: &[Range<u64>], _stride: u64) -> Option<Arc<dyn Ranges>> {
        None
    }
}

/// A file of this machine, as long as it was when it was opened.
pub(super) struct LocalFile {
    pub file: Arc<File>,
    pub length: u64,
}

impl Ranges for LocalFile {
    fn length(&self) -> u64 {
        self.length
    }

    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        read_at(&self.file, buffer, offset)
    }
}

/// Fills `buffer` from `offset`, which any number of threads may do at once.
pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    read_exact_at(file, buffer, offset).map_err(|cause| match cause.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("it shrank while being read; wait until it is complete"),
        _ => cause,
    })
}

#[cfg(unix)]
fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_exact_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    let mut filled = 0;
    while filled < buffer.len() {
        match std::os::windows::fs::FileExt::seek_read(file, &mut buffer[filled..], offset + filled as u64)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => filled += count,
        }
    }
    Ok(())
}

/// Reads from some offset to the end, with a cursor of its own.
pub(crate) struct RangeReader {
    source: Arc<dyn Ranges>,
    position: u64,
}

impl RangeReader {
    pub fn new(source: Arc<dyn Ranges>, position: u64) -> Self {
        Self { source, position }
    }
}

impl Read for RangeReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let left = self.source.length().saturating_sub(self.position);
        let count = left.min(buffer.len() as u64) as usize;
        self.source.read_at(&mut buffer[..count], self.position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for RangeReader {
    fn seek(&mut self, target: SeekFrom) -> io::Result<u64> {
        let position = match target {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(distance) => self.source.length().checked_add_signed(distance),
            SeekFrom::Current(distance) => self.position.checked_add_signed(distance),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
