//! An input's bytes: looked into before they are decoded, and unwrapped from compression and encodings.
//!
//! Files are read, not mapped: a mapped file that shrinks kills the process with a signal.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::pipe::{Pipe, is_cut};
use crate::error::{Error, Result};

pub(crate) enum Feed<'a> {
    File { file: Arc<File>, length: u64 },
    Memory(&'a [u8]),
    Stream(Box<dyn Read + 'a>),
}

pub(crate) struct Bytes<'a> {
    pub name: String,
    feed: Feed<'a>,
    head: Vec<u8>,
    /// How much of the file under a decompressor has been read.
    pub consumed: Arc<AtomicU64>,
    counting: bool,
    /// Whether to make do with what a pipe has so far.
    pub is_prompt: bool,
    /// The pipe beneath, if it can be stopped.
    pub pipe: Option<Arc<Pipe>>,
    /// How long that pipe has to fill a sample once it has given two lines. `None` is for ever.
    pub sample_patience: Option<Duration>,
    is_sampled_early: bool,
}

/// Fills `buffer` from `offset`, which any number of threads may do at once.
pub(crate) fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<()> {
    #[cfg(unix)]
    let read = std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset);
    #[cfg(windows)]
    let read = (|| {
        let mut filled = 0;
        while filled < buffer.len() {
            match std::os::windows::fs::FileExt::seek_read(file, &mut buffer[filled..], offset + filled as u64)? {
                0 => return Err(io::Error::from(io::ErrorKind::UnexpectedEof)),
                count => filled += count,
            }
        }
        Ok(())
    })();
    read.map_err(|cause| match cause.kind() {
        io::ErrorKind::UnexpectedEof => io::Error::other("it shrank while being read; wait until it is complete"),
        _ => cause,
    })
}

/// Reads part of a file without moving its cursor, which others may share.
pub(crate) struct FileRange {
    pub file: Arc<File>,
    pub range: std::ops::Range<u64>,
}

impl Read for FileRange {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.range.end.saturating_sub(self.range.start).min(buffer.len() as u64);
        read_at(&self.file, &mut buffer[..count as usize], self.range.start)?;
        self.range.start += count;
        Ok(count as usize)
    }
}

struct Counted<R>(R, Arc<AtomicU64>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|&count| _ = self.1.fetch_add(count as u64, Ordering::Relaxed))
    }
}

impl<'a> Bytes<'a> {
    pub fn new(name: &str, feed: Feed<'a>) -> Self {
        Self {
            name: name.into(),
            feed,
            head: Vec::new(),
            consumed: Arc::default(),
            counting: false,
            is_prompt: false,
            pipe: None,
            sample_patience: None,
            is_sampled_early: false,
        }
    }

    pub fn unreadable(name: &str, cause: io::Error) -> Error {
        match cause.kind() {
            _ if cause.to_string().contains("too much memory") => Error::limit(format!(
                "{name} has a zstd window over 128 MiB; decompress it into a pipe with zstd -dc --long=31"
            )),
            io::ErrorKind::Unsupported => Error::input(format!("{name} {cause}")),
            io::ErrorKind::UnexpectedEof | io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                Error::input(format!("{name} is cut short or damaged: {cause}; copy or export it again"))
            }
            _ => Error::io(format_args!("read {name}"), cause),
        }
    }

    /// The first `count` bytes, or all if there are fewer.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        let (known, missing) = (self.head.len() as u64, count.saturating_sub(self.head.len()) as u64);
        let read = match &mut self.feed {
            Feed::Memory(bytes) => return Ok(&bytes[..count.min(bytes.len())]),
            Feed::File { file, length } => {
                FileRange { file: file.clone(), range: known..*length }.take(missing).read_to_end(&mut self.head)
            }
            Feed::Stream(stream) => stream.take(missing).read_to_end(&mut self.head),
        };
        if !is_cut(&self.pipe) {
            read.map_err(|cause| Self::unreadable(&self.name, cause))?;
        }
        Ok(&self.head[..count.min(self.head.len())])
    }

    /// The same for text. A prompt pipe gives its whole lines as soon as it has two.
    pub fn peek_lines(&mut self, count: usize) -> Result<&[u8]> {
        if let Some(pipe) = self.pipe.clone() {
            return self.peek_piped_lines(&pipe, count);
        }
        let (Feed::Stream(stream), true) = (&mut self.feed, self.is_prompt) else { return self.peek(count) };
        let mut buffer = [0; 1 << 14];
        while self.head.len() < count && memchr::memchr_iter(b'\n', &self.head).nth(1).is_none() {
            match stream.read(&mut buffer).map_err(|cause| Self::unreadable(&self.name, cause))? {
                0 => return Ok(&self.head),
                read => self.head.extend_from_slice(&buffer[..read]),
            }
        }
        Ok(&self.head[..memchr::memrchr(b'\n', &self.head).map_or(self.head.len(), |last| last + 1)])
    }

    /// Half a line would mislead the guess, so a pipe that is cut or slow gives only its whole lines.
    fn peek_piped_lines(&mut self, pipe: &Pipe, count: usize) -> Result<&[u8]> {
        let Feed::Stream(stream) = &mut self.feed else { return self.peek(count) };
        let mut buffer = [0; 1 << 14];
        let mut deadline = None;
        while self.head.len() < count && !self.is_sampled_early {
            if let (None, Some(patience)) = (deadline, self.sample_patience)
                && memchr::memchr_iter(b'\n', &self.head).nth(1).is_some()
            {
                deadline = Some(Instant::now() + patience);
            }
            match pipe.until(deadline, || stream.read(&mut buffer)) {
                Ok(0) => return Ok(&self.head),
                Ok(read) => self.head.extend_from_slice(&buffer[..read]),
                Err(_) if pipe.is_cut() => break,
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => self.is_sampled_early = true,
                Err(cause) => return Err(Self::unreadable(&self.name, cause)),
            }
        }
        if self.head.len() >= count {
            return Ok(&self.head[..count]);
        }
        Ok(&self.head[..memchr::memrchr(b'\n', &self.head).map_or(0, |last| last + 1)])
    }

    /// Whether [`peek_lines`](Self::peek_lines) has given up waiting for more.
    pub fn is_sampled_early(&self) -> bool {
        self.is_sampled_early
    }

    /// A stream begins `skipped` bytes in, which were peeked at; a file or a slice is whole.
    pub fn into_feed(self, skipped: usize) -> Feed<'a> {
        match self.feed {
            Feed::Stream(_) => Feed::Stream(self.into_reader(skipped)),
            whole => whole,
        }
    }

    pub fn into_reader(mut self, skipped: usize) -> Box<dyn Read + 'a> {
        let reader: Box<dyn Read + 'a> = match self.feed {
            Feed::File { file, length } => Box::new(FileRange { file, range: skipped as u64..length }),
            Feed::Memory(bytes) => Box::new(&bytes[skipped..]),
            Feed::Stream(stream) => Box::new(Cursor::new(self.head.split_off(skipped)).chain(stream)),
        };
        if self.counting { reader } else { Box::new(Counted(reader, self.consumed)) }
    }

    /// A file and its length, for formats that are read from the end. Anything else is copied to one.
    #[cfg(feature = "arrow")]
    pub fn into_file(self) -> Result<(Arc<File>, u64)> {
        if let Feed::File { file, length } = self.feed {
            return Ok((file, length));
        }
        let name = self.name.clone();
        let file = spool(self.into_reader(0), &name)?;
        let length = file.metadata().map_err(|cause| Self::unreadable(&name, cause))?.len();
        Ok((file, length))
    }

    /// The bytes that come out of a decompressor or a transcoder.
    pub fn through<R: Read + 'a>(self, filter: impl FnOnce(Box<dyn Read + 'a>) -> io::Result<R>) -> Result<Self> {
        let outer = Self {
            consumed: self.consumed.clone(),
            counting: true,
            is_prompt: self.is_prompt,
            pipe: self.pipe.clone(),
            sample_patience: self.sample_patience,
            ..Self::new(&self.name, Feed::Memory(&[]))
        };
        let filtered = filter(self.into_reader(0)).map_err(|cause| Self::unreadable(&outer.name, cause))?;
        Ok(Self { feed: Feed::Stream(Box::new(filtered)), ..outer })
    }
}

pub(crate) fn spool(mut reader: impl Read, name: &str) -> Result<Arc<File>> {
    let unwritten = |cause| Error::io(format_args!("copy {name} to a temporary file (TMPDIR names the folder)"), cause);
    let (mut file, mut piece) = (tempfile::tempfile().map_err(unwritten)?, Vec::with_capacity(1 << 18));
    while (&mut reader).take(1 << 18).read_to_end(&mut piece).map_err(|cause| Bytes::unreadable(name, cause))? > 0 {
        io::Write::write_all(&mut file, &piece).map_err(unwritten)?;
        piece.clear();
    }
    Ok(Arc::new(file))
}
