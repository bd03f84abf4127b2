//! Where results are written, and in which format and compression.

use std::fmt;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use super::stream::{Compression, Sink, Target};
use crate::error::{Error, Result, choose, printable};
use crate::source::{Dialect, Encoding};
use crate::store::{AtomicFile, FileKind, destination, folder_of, is_written_directly};

/// A format in which tables are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TableFormat {
    /// Comma-separated, with a header.
    Csv,
    /// Tab-separated, with a header, quoted as CSV is.
    Tsv,
    /// One JSON object on each line.
    JsonLines,
    /// Parquet, compressed with Snappy.
    Parquet,
    /// An Arrow IPC file.
    Arrow,
}

impl FromStr for TableFormat {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        use TableFormat::*;
        let known = [
            ("csv", Csv),
            ("tsv", Tsv),
            ("jsonl", JsonLines),
            ("json", JsonLines),
            ("ndjson", JsonLines),
            ("parquet", Parquet),
            ("pq", Parquet),
            ("arrow", Arrow),
            ("feather", Arrow),
        ];
        choose("table format", name, &known)
    }
}

impl TableFormat {
    fn encoding(self) -> Encoding {
        match self {
            Self::Csv => Encoding::CSV,
            Self::Tsv => Encoding::Delimited { dialect: Dialect { delimiter: b'\t', ..Dialect::CSV }, header: true },
            Self::JsonLines => Encoding::JsonLines,
            Self::Parquet => Encoding::Parquet,
            Self::Arrow => Encoding::ArrowFile,
        }
    }
}

/// What the endings of a file's name ask for.
struct Endings {
    format: Option<TableFormat>,
    compression: Compression,
}

enum Destination<'a> {
    Path(PathBuf),
    Writer(Box<dyn Write + Send + 'a>),
}

/// Where to write. A file appears only when it is complete.
pub struct Output<'a> {
    destination: Destination<'a>,
    name: String,
    format: Option<TableFormat>,
    #[cfg_attr(not(feature = "arrow"), allow(dead_code))]
    pub(crate) has_nanoseconds: Option<bool>,
    /// Whether the bytes gather in a spool beside the file, for a [`GrowingFile`](super::GrowingFile).
    is_spooled: bool,
    /// Whether the file has its header already.
    pub(super) is_continued: bool,
}

impl<'a> Output<'a> {
    fn new(destination: Destination<'a>, name: String) -> Self {
        Self { destination, name, format: None, has_nanoseconds: None, is_spooled: false, is_continued: false }
    }

    /// A file. Its ending chooses the format and the compression, as in `flows.csv.zst`; CSV otherwise.
    pub fn path(path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        Self::new(Destination::Path(path.into()), printable(&path.to_string_lossy()))
    }

    /// Standard output.
    pub fn stdout() -> Self {
        Self { name: "standard output".into(), ..Self::writer(io::stdout()) }
    }

    /// Any writer.
    pub fn writer(writer: impl Write + Send + 'a) -> Self {
        Self::new(Destination::Writer(Box::new(writer)), "the output".into())
    }

    /// The format of a table, whatever the file's name.
    pub fn format(self, format: TableFormat) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Whether times in Parquet and Arrow are in nanoseconds, or are cut to microseconds. By default they are in
    /// microseconds if that loses nothing.
    pub fn nanoseconds(self, wanted: bool) -> Self {
        Self { has_nanoseconds: Some(wanted), ..self }
    }

    /// Writes these bytes and no others.
    pub fn write(self, bytes: &[u8]) -> Result<()> {
        // A seal or a sketch is never compressed, whatever its name.
        if let Some(path) = self.file_path()
            && FileKind::of(bytes).is_some()
        {
            return AtomicFile::write_whole(path, bytes);
        }
        let mut sink = self.open()?;
        sink.put(bytes)?;
        sink.commit()
    }

    pub(crate) fn file_path(&self) -> Option<&Path> {
        if let Destination::Path(path) = &self.destination { Some(path) } else { None }
    }

    /// Its path, unless that leads to a pipe or a device.
    pub(crate) fn replaced_file(&self) -> Option<&Path> {
        self.file_path().filter(|path| !is_written_directly(path))
    }

    /// Whether a table there is lines of text, to which more can be added.
    pub(crate) fn is_text(&self) -> bool {
        matches!(self.encoding(None), Encoding::Delimited { .. } | Encoding::JsonLines)
    }

    pub(crate) fn spooled(self, is_continued: bool) -> Self {
        Self { is_spooled: true, is_continued, ..self }
    }

    fn endings(&self) -> Endings {
        let name =
            self.file_path().and_then(Path::file_name).unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let mut endings = name.split('.').skip(1).collect::<Vec<_>>();
        let compression = match endings.pop_if(|last| matches!(*last, "gz" | "zst" | "zstd")) {
            Some("gz") => Compression::Gzip,
            Some(_) => Compression::Zstd,
            None => Compression::None,
        };
        Endings { format: endings.last().and_then(|ending| ending.parse().ok()), compression }
    }

    /// A table is not written under a name that promises another format.
    pub(crate) fn refuse_foreign_ending(&self) -> Result<()> {
        const FOREIGN: [&str; 11] = ["avro", "bz2", "lz4", "ods", "orc", "pcap", "pcapng", "xls", "xlsx", "xz", "zip"];
        let ending = self.file_path().and_then(Path::extension).unwrap_or_default();
        match FOREIGN.iter().find(|known| self.format.is_none() && ending.eq_ignore_ascii_case(known)) {
            Some(ending) => Err(Error::usage(format!(
                "{} cannot be written as {ending}; end its name in .csv, .tsv, .jsonl, .parquet or .arrow, with .gz or \
                 .zst if you like",
                self.name
            ))),
            None => Ok(()),
        }
    }

    /// How a table is written here. `fallback` stands where neither the options nor the name tell.
    pub(crate) fn encoding(&self, fallback: Option<Encoding>) -> Encoding {
        match (self.format.or(self.endings().format).map(TableFormat::encoding), fallback) {
            // A name such as `.csv` does not tell the delimiter, so the input's is kept.
            (Some(Encoding::Delimited { dialect: named, .. }), Some(own @ Encoding::Delimited { dialect, .. }))
                if self.format.is_none() && (named.delimiter != b'\t' || dialect.delimiter == b'\t') =>
            {
                own
            }
            (named, own) => named.or(own).unwrap_or(Encoding::CSV),
        }
    }

    /// A byte stream, compressed as the name asks.
    pub(crate) fn open(self) -> Result<Sink<'a>> {
        let compression = self.endings().compression;
        let failed = |cause| Sink::failure(&self.name, cause);
        let target = match self.destination {
            Destination::Path(path) if self.is_spooled => {
                let folder = folder_of(&destination(&path)).to_owned();
                Target::Spool { file: tempfile::tempfile_in(&folder).map_err(failed)?, folder }
            }
            Destination::Path(path) => Target::File(AtomicFile::create(&path)?),
            Destination::Writer(writer) => Target::Writer(writer),
        };
        Sink::new(self.name, target, compression)
    }
}

impl<P: AsRef<Path>> From<P> for Output<'_> {
    fn from(path: P) -> Self {
        Self::path(path)
    }
}

impl fmt::Debug for Output<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Output").field(&self.name).finish()
    }
}
