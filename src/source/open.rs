//! Recognising an input by its first bytes.

use super::avro;
use super::flows::{self, FlowFile, is_ipfix};
use std::fs::File;
use std::io::BufReader;
use std::sync::Arc;
use std::time::Duration;

use super::input::{Place, Supply};
use super::net::refuse_url;
use super::opened::{Content, Opened};
use super::pipe::is_cut;
use super::reader::Source;
use super::sequence::Sequence;
use super::settings::Settings;
use super::table::open_table;
use super::text::{self};
use super::{Bytes, Feed, Input, Purpose, capture};
use crate::column::NullMark;
use crate::error::{Error, Result};
use crate::source::Encoding;

/// A pipe that takes longer over a megabyte may be slow enough to hold the first period's save back for hours.
const SAMPLE_PATIENCE: Duration = Duration::from_secs(1);

const FOREIGN: &[(&[u8], &str)] = &[
    (b"PARE\x15", "encrypted Parquet; export it without encryption"),
    (b"FEA1\0", "Feather version 1; write it again as version 2"),
    (b"SQLite f", "a SQLite database; export the table as CSV"),
    (b"\xd0\xcf\x11\xe0", "an old Excel file; save it as CSV"),
    (b"\x0c\xa5\x01\0", "a file of nfcapd; print it with nfdump -o csv"),
    (b"\x0c\xa5\x02\0", "a file of nfcapd; print it with nfdump -o csv"),
    (b"PGCOPY\n", "PostgreSQL's binary COPY; use FORMAT csv"),
    (b"PGDMP\x01", "a PostgreSQL dump; export the table as CSV"),
    (b"\xff\x06\0\0sNaP", "Snappy; decompress it into a pipe"),
    (b"7z\xbc\xaf", "a 7z archive; extract it"),
    (b"GMBU\0", "a Network Monitor capture; convert it with editcap -F pcap"),
    (b"\xfd7zXZ\0", "xz; decompress it into a pipe"),
    (b"\x04\x22\x4d\x18", "lz4; decompress it into a pipe"),
    (b"PK\x03\x04", "a zip archive or a spreadsheet; extract it, or save it as CSV"),
    (b"ORC\x0a", "ORC; export it as Parquet"),
    (b"snoop\0\0\0", "a snoop capture; convert it with editcap -F pcap"),
    (b"FLOWSEAL", "a seal or a sketch, not a capture or a table; check the order of the arguments"),
];

fn feed_of(file: Arc<File>) -> std::io::Result<Feed<'static>> {
    let found = file.metadata()?;
    // Files under /proc, and some others, report no length and yet have contents.
    Ok(if found.is_file() && found.len() > 0 {
        Feed::File { file, length: found.len() }
    } else {
        Feed::Stream(Box::new(file))
    })
}

fn decompress(mut bytes: Bytes<'_>) -> Result<Bytes<'_>> {
    match bytes.peek(4)? {
        [0x1f, 0x8b, ..] => {
            let inflate = |inner| Ok(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, inner)));
            bytes.through(inflate)
        }
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => bytes.through(zstd::Decoder::new),
        _ => Ok(bytes),
    }
}

/// The bytes of a file or a pipe, out of any compression.
fn bytes_of<'a>(settings: &Settings, feed: std::io::Result<Feed<'a>>) -> Result<Bytes<'a>> {
    let feed = feed.map_err(|cause| Error::io(format_args!("read {}", settings.name), cause))?;
    let mut bytes = Bytes::new(&settings.name, feed);
    bytes.pipe = settings.pipe.clone();
    bytes.sample_patience = settings.is_saved_early.then_some(SAMPLE_PATIENCE);
    let mut bytes = if settings.declared.is_some() { bytes } else { decompress(bytes)? };
    bytes.is_prompt = settings.is_prompt;
    Ok(bytes)
}

impl<'a> Input<'a> {
    /// Its bytes, or else the table that it is already.
    pub(crate) fn into_bytes(self) -> Result<Result<Bytes<'a>, Opened<'a>>> {
        let name = &self.settings.name;
        let feed = match self.supply {
            Supply::Place(Place::Table(table)) => return Ok(Err(open_table(name, table))),
            #[cfg(feature = "arrow")]
            Supply::Batches(batches, sample) => return super::arrow::open_batches(name, batches, sample).map(Err),
            #[cfg(feature = "arrow")]
            Supply::Place(Place::Held(held)) => return super::arrow::open_batches(name, held.reader(), None).map(Err),
            Supply::Place(Place::Path(path)) => {
                refuse_url(&path)?;
                File::open(path).map(Arc::new).and_then(feed_of)
            }
            Supply::Place(Place::Spooled(file)) => feed_of(file),
            Supply::Place(Place::Memory(bytes)) => Ok(Feed::Memory(bytes)),
            Supply::Reader(reader) => Ok(Feed::Stream(reader)),
            Supply::Server(_) => return Err(Error::usage(format!("{name} is a server; give a file"))),
        };
        bytes_of(&self.settings, feed).map(Ok)
    }

    pub(crate) fn open(self, purpose: Purpose) -> Result<Opened<'a>> {
        let input = self.asked(|name| purpose.needs_type_of(name))?;
        let settings = input.settings.clone();
        let mut opened = input.recognise(&settings, purpose).map_err(|error| {
            if is_cut(&settings.pipe) {
                return Error::input(format!("{} was stopped before any of its rows could be read", settings.name));
            }
            error
        })?;
        if !matches!(opened.encoding, Encoding::Delimited { .. } | Encoding::JsonLines) || opened.is_capture {
            opened.fields.iter_mut().for_each(|field| field.habits = settings.habits.clone());
        }
        let mut partitions = settings.partitions;
        if let NullMark::Word(word) = &settings.habits.null {
            for partition in partitions.iter_mut().filter(|partition| partition.is_in_doubt) {
                (partition.value, partition.is_in_doubt) = ((**word != *b"NULL").then(|| b"NULL".into()), false);
            }
        }
        Ok(Opened { partitions, ..opened })
    }

    fn recognise(self, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
        let (name, mut bytes) = match self.into_bytes()? {
            Ok(bytes) => (&settings.name, bytes),
            Err(table) => return Ok(table),
        };
        if let Some(columns) = &settings.declared {
            return text::open_served(bytes, columns, settings);
        }
        let as_flows = |file| {
            let words = if let Purpose::Stream { words, .. } = purpose { words.in_order() } else { &[] };
            let more = settings.columns.as_deref().unwrap_or_default();
            flows::require_elements(more)?;
            Ok(Opened::new(name, flows::fields(words.iter().chain(more)), Content::Flows(file), Encoding::CSV))
        };
        if bytes.peek(2)? == [0, 10] && is_ipfix(bytes.peek(18)?) {
            return as_flows(FlowFile::Ipfix(bytes));
        }
        let start = bytes.peek(8)?;
        let foreign = match start {
            [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("bzip2; decompress it into a pipe"),
            _ => FOREIGN.iter().find(|(magic, _)| start.starts_with(magic)).map(|foreign| foreign.1),
        };
        if let Some(what) = foreign {
            return Err(Error::input(format!("{name} is {what}")));
        }
        let opened = match start {
            _ if capture::is_capture(start) => match capture::open(bytes)? {
                Opened { content: Content::Serial(frames), .. } if settings.has_flows => {
                    as_flows(FlowFile::Capture(frames, settings.pipe.clone()))?
                }
                packets => packets,
            },
            _ if start.starts_with(avro::MAGIC) => avro::open(bytes, settings)?,
            #[cfg(feature = "arrow")]
            [b'P', b'A', b'R', b'1', ..0x20, ..] => super::arrow::open_parquet(bytes, purpose)?,
            #[cfg(feature = "arrow")]
            b"ARROW1\0\0" | [0xff, 0xff, 0xff, 0xff, ..] => super::arrow::open_ipc(bytes)?,
            #[cfg(not(feature = "arrow"))]
            [b'P', b'A', b'R', b'1', ..0x20, ..] | b"ARROW1\0\0" | [0xff, 0xff, 0xff, 0xff, ..] => {
                return Err(Error::input(format!(
                    "{name} is Parquet or Arrow; build flowseal with its `arrow` feature"
                )));
            }
            _ => text::open(bytes, settings, purpose)?,
        };
        if matches!((&opened.content, purpose), (Content::Empty, Purpose::Stream { .. })) && settings.folder.is_none() {
            return Err(Error::input(format!("{name} is empty; give a capture, or a table with a header")));
        }
        Ok(opened)
    }
}

/// Opens each as its turn comes.
pub(crate) fn in_turn<'a>(inputs: Vec<Input<'a>>, purpose: Purpose<'a>) -> Box<dyn Source + 'a> {
    Box::new(Sequence { inputs: inputs.into_iter().map(move |input| input.open(purpose)), purpose })
}
