//! The bytes of an open output, on their way through any compressor to a file or a writer.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use crate::error::{Error, Result};
use crate::store::AtomicFile;

#[derive(Clone, Copy)]
pub(super) enum Compression {
    None,
    Gzip,
    Zstd,
}

/// Where the bytes end up.
pub(super) enum Target<'a> {
    File(AtomicFile),
    /// A nameless file in `folder`.
    Spool {
        file: File,
        folder: PathBuf,
    },
    Writer(Box<dyn Write + Send + 'a>),
}

impl Write for Target<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.write(bytes),
            Self::Spool { file, .. } => file.write(bytes),
            Self::Writer(writer) => writer.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Self::Writer(writer) = self { writer.flush() } else { Ok(()) }
    }
}

/// The buffer and the compressor before a target.
enum Stream<'a> {
    Plain(BufWriter<Target<'a>>),
    Gzip(flate2::write::GzEncoder<BufWriter<Target<'a>>>),
    Zstd(zstd::Encoder<'static, BufWriter<Target<'a>>>),
}

impl<'a> Stream<'a> {
    fn new(target: Target<'a>, compression: Compression) -> io::Result<Self> {
        let target = BufWriter::new(target);
        Ok(match compression {
            Compression::None => Self::Plain(target),
            Compression::Gzip => Self::Gzip(flate2::write::GzEncoder::new(target, flate2::Compression::fast())),
            Compression::Zstd => {
                let mut encoder = zstd::Encoder::new(target, 3)?;
                encoder.include_checksum(true)?;
                Self::Zstd(encoder)
            }
        })
    }

    fn target(&self) -> &Target<'a> {
        match self {
            Self::Plain(buffered) => buffered.get_ref(),
            Self::Gzip(encoder) => encoder.get_ref().get_ref(),
            Self::Zstd(encoder) => encoder.get_ref().get_ref(),
        }
    }

    fn finish(self) -> io::Result<Target<'a>> {
        let mut buffered = match self {
            Self::Plain(buffered) => buffered,
            Self::Gzip(encoder) => encoder.finish()?,
            Self::Zstd(encoder) => encoder.finish()?,
        };
        buffered.flush()?;
        Ok(buffered.into_parts().0)
    }
}

/// An open output. Dropped without [`commit`](Self::commit), it leaves no file.
pub(crate) struct Sink<'a> {
    pub name: String,
    compression: Compression,
    stream: Stream<'a>,
}

impl<'a> Sink<'a> {
    pub(super) fn new(name: String, target: Target<'a>, compression: Compression) -> Result<Self> {
        let stream = Stream::new(target, compression).map_err(|cause| Self::failure(&name, cause))?;
        Ok(Self { name, compression, stream })
    }

    pub fn failure(name: &str, cause: io::Error) -> Error {
        Error::io(format_args!("write {name}"), cause)
    }

    pub fn put(&mut self, bytes: &[u8]) -> Result<()> {
        self.write_all(bytes).map_err(|cause| Self::failure(&self.name, cause))
    }

    /// Whether a reader sees its bytes before the commit, as that of a pipe does.
    pub(super) fn is_direct(&self) -> bool {
        match self.stream.target() {
            Target::File(file) => file.is_direct(),
            Target::Spool { .. } => false,
            Target::Writer(_) => true,
        }
    }

    /// Writes out all that is buffered. gzip and zstd start anew, and their readers go on from one part to the next.
    /// A spool is given away, and an empty one takes its place.
    pub(super) fn end_part(&mut self) -> Result<Option<File>> {
        let mut end = || {
            let nowhere = Stream::new(Target::Writer(Box::new(io::sink())), Compression::None)?;
            let mut target = std::mem::replace(&mut self.stream, nowhere).finish()?;
            let mut filled = None;
            if let Target::Spool { file, folder } = &mut target {
                filled = Some(std::mem::replace(file, tempfile::tempfile_in(folder)?));
            }
            self.stream = Stream::new(target, self.compression)?;
            Ok(filled)
        };
        end().map_err(|cause| Self::failure(&self.name, cause))
    }

    pub fn commit(self) -> Result<()> {
        match self.stream.finish().map_err(|cause| Self::failure(&self.name, cause))? {
            Target::File(file) => file.commit(),
            Target::Spool { .. } | Target::Writer(_) => Ok(()),
        }
    }
}

impl Write for Sink<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.stream {
            Stream::Plain(buffered) => buffered.write(bytes),
            Stream::Gzip(encoder) => encoder.write(bytes),
            Stream::Zstd(encoder) => encoder.write(bytes),
        }
    }

    /// Nothing is due before [`Sink::commit`].
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
