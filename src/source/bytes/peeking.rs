//! An input's bytes: looked into before they are decoded, and unwrapped from compression and encodings.

use std::fs::File;
use std::io::{self, Cursor, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::ending::{Ending, LONGEST_END, Watched};
use super::pipe::{Pipe, is_cut};
use super::ranges::{LocalFile, RangeReader, Ranges};
use crate::error::{Error, Result};

/// Where bytes come from. All but a stream can be read by many threads at once.
pub(crate) enum Feed<'a> {
    Ranges(Arc<dyn Ranges>),
    Memory(&'a [u8]),
    Stream(Box<dyn Read + 'a>),
}

impl Feed<'_> {
    pub fn of_file(file: Arc<File>) -> io::Result<Self> {
        let found = file.metadata()?;
        // Files under /proc, and some others, report no length and yet have contents.
        if found.is_file() && found.len() > 0 {
            return Ok(Self::Ranges(Arc::new(LocalFile { file, length: found.len() })));
        }
        Ok(Self::Stream(Box::new(file)))
    }
}

pub(crate) struct Bytes<'a> {
    pub name: String,
    feed: Feed<'a>,
    /// The first bytes, as far as they have been peeked at.
    head: Vec<u8>,
    /// How much of the file under a decompressor has been read.
    pub consumed: Arc<AtomicU64>,
    /// Whether a reader further down already adds to `consumed`.
    is_counted: bool,
    /// Whether to make do with what a pipe has so far.
    pub is_prompt: bool,
    /// The pipe beneath, if it can be stopped.
    pub pipe: Option<Arc<Pipe>>,
    /// How long that pipe has to fill a sample once it has given two lines. `None` is for ever.
    pub sample_patience: Option<Duration>,
    is_sampled_early: bool,
}

struct Counted<R> {
    inner: R,
    consumed: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.consumed.fetch_add(count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

fn has_two_lines(text: &[u8]) -> bool {
    memchr::memchr_iter(b'\n', text).nth(1).is_some()
}

/// The text up to and with its last line break, if it has one.
fn whole_lines(text: &[u8]) -> Option<&[u8]> {
    memchr::memrchr(b'\n', text).map(|last| &text[..=last])
}

impl<'a> Bytes<'a> {
    pub fn new(name: &str, feed: Feed<'a>) -> Self {
        Self {
            name: name.into(),
            feed,
            head: Vec::new(),
            consumed: Arc::default(),
            is_counted: false,
            is_prompt: false,
            pipe: None,
            sample_patience: None,
            is_sampled_early: false,
        }
    }

    /// The error for a failed read, which may have been a decompressor's.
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
        let known = self.head.len() as u64;
        let missing = count.saturating_sub(self.head.len()) as u64;
        let read = match &mut self.feed {
            Feed::Memory(bytes) => return Ok(&bytes[..count.min(bytes.len())]),
            Feed::Ranges(source) => RangeReader::new(source.clone(), known).take(missing).read_to_end(&mut self.head),
            Feed::Stream(stream) => stream.take(missing).read_to_end(&mut self.head),
        };
        if !is_cut(&self.pipe) {
            read.map_err(|cause| Self::unreadable(&self.name, cause))?;
        }
        Ok(&self.head[..count.min(self.head.len())])
    }

    /// The end of a text. That of a stream is there once the stream has been read.
    pub fn ending(&mut self) -> Result<Ending> {
        let ending = Ending::default();
        match &mut self.feed {
            Feed::Memory(bytes) => ending.extend(bytes),
            Feed::Ranges(source) => {
                let start = source.length().saturating_sub(LONGEST_END as u64);
                let mut end = vec![0; (source.length() - start) as usize];
                source.read_at(&mut end, start).map_err(|cause| Self::unreadable(&self.name, cause))?;
                ending.extend(&end);
            }
            Feed::Stream(stream) => {
                ending.extend(&self.head);
                let inner = std::mem::replace(stream, Box::new(io::empty()));
                *stream = Box::new(Watched { inner, ending: ending.clone() });
            }
        }
        Ok(ending)
    }

    /// The first `count` bytes of text. A prompt pipe gives its whole lines as soon as it has two.
    pub fn peek_lines(&mut self, count: usize) -> Result<&[u8]> {
        if let Some(pipe) = self.pipe.clone() {
            return self.peek_piped_lines(&pipe, count);
        }
        if !self.is_prompt {
            return self.peek(count);
        }
        let Feed::Stream(stream) = &mut self.feed else { return self.peek(count) };
        let mut buffer = [0; 1 << 14];
        while self.head.len() < count && !has_two_lines(&self.head) {
            match stream.read(&mut buffer).map_err(|cause| Self::unreadable(&self.name, cause))? {
                0 => return Ok(&self.head),
                read => self.head.extend_from_slice(&buffer[..read]),
            }
        }
        Ok(whole_lines(&self.head).unwrap_or(&self.head))
    }

    /// Half a line would mislead the guess, so a pipe that is cut or slow gives only its whole lines.
    fn peek_piped_lines(&mut self, pipe: &Pipe, count: usize) -> Result<&[u8]> {
        let Feed::Stream(stream) = &mut self.feed else { return self.peek(count) };
        let mut buffer = [0; 1 << 14];
        let mut deadline = None;
        while self.head.len() < count && !self.is_sampled_early {
            if deadline.is_none()
                && let Some(patience) = self.sample_patience
                && has_two_lines(&self.head)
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
        Ok(whole_lines(&self.head).unwrap_or_default())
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
            Feed::Ranges(source) => Box::new(RangeReader::new(source, skipped as u64)),
            Feed::Memory(bytes) => Box::new(&bytes[skipped..]),
            Feed::Stream(stream) => Box::new(Cursor::new(self.head.split_off(skipped)).chain(stream)),
        };
        if self.is_counted { reader } else { Box::new(Counted { inner: reader, consumed: self.consumed }) }
    }

    /// For formats that are read from the end. A stream is first copied to a temporary file.
    #[cfg(feature = "arrow")]
    pub fn into_ranges(self) -> Result<Arc<dyn Ranges>> {
        if let Feed::Ranges(source) = self.feed {
            return Ok(source);
        }
        let name = self.name.clone();
        let file = spool(self.into_reader(0), &name)?;
        let length = file.metadata().map_err(|cause| Self::unreadable(&name, cause))?.len();
        Ok(Arc::new(LocalFile { file, length }))
    }

    /// The bytes that come out of a decompressor or a transcoder.
    pub fn through<R: Read + 'a>(self, filter: impl FnOnce(Box<dyn Read + 'a>) -> io::Result<R>) -> Result<Self> {
        let outer = Self {
            consumed: self.consumed.clone(),
            is_counted: true,
            is_prompt: self.is_prompt,
            pipe: self.pipe.clone(),
            sample_patience: self.sample_patience,
            ..Self::new(&self.name, Feed::Memory(&[]))
        };
        let filtered = filter(self.into_reader(0)).map_err(|cause| Self::unreadable(&outer.name, cause))?;
        Ok(Self { feed: Feed::Stream(Box::new(filtered)), ..outer })
    }
}

/// Copies a stream to a temporary file that has no name.
pub(crate) fn spool(mut reader: impl Read, name: &str) -> Result<Arc<File>> {
    let unwritten = |cause| Error::io(format_args!("copy {name} to a temporary file (TMPDIR names the folder)"), cause);
    let mut file = tempfile::tempfile().map_err(unwritten)?;
    let mut piece = Vec::with_capacity(1 << 18);
    while (&mut reader).take(1 << 18).read_to_end(&mut piece).map_err(|cause| Bytes::unreadable(name, cause))? > 0 {
        file.write_all(&piece).map_err(unwritten)?;
        piece.clear();
    }
    Ok(Arc::new(file))
}
