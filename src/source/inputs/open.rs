//! Opening an input: getting at its bytes, taking them out of any compression, and handing them to their format.

use std::io::BufReader;
use std::time::Duration;

use super::builder::{Input, Place, Supply};
use super::sequence::Sequence;
#[cfg(feature = "arrow")]
use super::splits::{Share, Split};
use super::table::open_table;
use crate::column::NullMark;
use crate::error::{Error, Result};
#[cfg(feature = "arrow")]
use crate::source::arrow::{open_batches, open_held};
use crate::source::bytes::{Bytes, Feed, is_cut};
use crate::source::columns::Purpose;
use crate::source::encoding::{Encoding, LogFormat};
use crate::source::opened::{Content, Opened};
use crate::source::reader::Source;
use crate::source::registry::{open_by_content, open_stored};
use crate::source::settings::Settings;
use crate::source::{changes, text};

/// A pipe that takes longer over a megabyte may be slow enough to hold the first period's save back for hours.
const SAMPLE_PATIENCE: Duration = Duration::from_secs(1);

fn decompress(mut bytes: Bytes<'_>) -> Result<Bytes<'_>> {
    match bytes.peek(4)? {
        [0x1f, 0x8b, ..] => {
            let inflate = |inner| Ok(flate2::bufread::MultiGzDecoder::new(BufReader::with_capacity(1 << 16, inner)));
            bytes.through(inflate)
        }
        // A file of zstd begins with a frame of data, or with one that is to be skipped.
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => bytes.through(zstd::Decoder::new),
        _ => Ok(bytes),
    }
}

/// The bytes of a file or a pipe, out of any compression.
fn bytes_of<'a>(settings: &Settings, feed: Feed<'a>) -> Result<Bytes<'a>> {
    let mut bytes = Bytes::new(&settings.name, feed);
    bytes.pipe = settings.pipe.clone();
    if settings.is_saved_early {
        bytes.sample_patience = Some(SAMPLE_PATIENCE);
    }
    // A server's rows are plain text, whatever they begin with.
    if settings.declared.is_none() {
        bytes = decompress(bytes)?;
    }
    bytes.is_prompt = settings.is_prompt;
    Ok(bytes)
}

#[cfg(feature = "arrow")]
fn open_share<'a>(name: &str, share: Share) -> Result<Opened<'a>> {
    let input = |split: &Split| {
        let mut input = Input::path(&split.path);
        input.settings.split = Some(split.bytes.clone());
        input.settings.partitions = split.partitions();
        input
    };
    let files = in_turn(share.splits.iter().map(input).collect(), Share::PURPOSE);
    share.open(name, files)
}

impl<'a> Input<'a> {
    /// Its bytes, or else the table that it is already.
    pub(crate) fn into_bytes(self) -> Result<Result<Bytes<'a>, Opened<'a>>> {
        let name = &self.settings.name;
        let feed = match self.supply {
            Supply::Place(Place::Table(table)) => return Ok(Err(open_table(name, table))),
            #[cfg(feature = "arrow")]
            Supply::Batches(batches, sample) => return open_batches(name, batches, sample).map(Err),
            #[cfg(feature = "arrow")]
            Supply::Place(Place::Held(held)) => return open_held(name, &held).map(Err),
            #[cfg(feature = "arrow")]
            Supply::Place(Place::Share(share)) => return open_share(name, share).map(Err),
            #[cfg(feature = "lakes")]
            Supply::Place(Place::Object(object)) => object.feed(),
            #[cfg(feature = "lakes")]
            Supply::Place(Place::Lake(file)) => return file.open(name, Share::PURPOSE).map(Err),
            Supply::Place(Place::Path(path)) => open_stored(&path, name)?,
            Supply::Place(Place::Spooled(file)) => {
                Feed::of_file(file).map_err(|cause| Error::io(format_args!("read {name}"), cause))?
            }
            Supply::Place(Place::Memory(bytes)) => Feed::Memory(bytes),
            Supply::Reader(reader) => Feed::Stream(reader),
            Supply::Server(_) => return Err(Error::usage(format!("{name} is a server; give a file"))),
        };
        bytes_of(&self.settings, feed).map(Ok)
    }

    pub(crate) fn open(self, purpose: Purpose) -> Result<Opened<'a>> {
        let input = self.asked(|name| purpose.needs_type_of(name))?;
        let settings = input.settings.clone();
        let mut opened = match input.recognise(&settings, purpose) {
            Err(_) if is_cut(&settings.pipe) => {
                let name = &settings.name;
                return Err(Error::input(format!("{name} was stopped before any of its rows could be read")));
            }
            outcome => outcome?,
        };

        // The readers of text have already joined the user's settings with what the content shows.
        let is_text = matches!(opened.encoding, Encoding::Delimited { .. } | Encoding::JsonLines) && !opened.has_frames;
        if !is_text {
            for field in &mut opened.fields {
                field.conventions = settings.conventions.clone();
            }
        }

        opened.partitions = settings.partitions;
        if let NullMark::Word(word) = &settings.conventions.null {
            for partition in &mut opened.partitions {
                partition.settle_doubt(word);
            }
        }
        Ok(opened)
    }

    fn recognise(self, settings: &Settings, purpose: Purpose) -> Result<Opened<'a>> {
        #[cfg(feature = "lakes")]
        if let Supply::Place(Place::Lake(file)) = &self.supply {
            return file.open(&settings.name, purpose);
        }
        let bytes = match self.into_bytes()? {
            Ok(bytes) => bytes,
            Err(table) => return Ok(table),
        };
        if let Some(LogFormat::Events { connector, table }) = settings.log.format() {
            return changes::open(bytes, *connector, table.as_deref(), settings, purpose);
        }
        if let Some(columns) = &settings.declared {
            return text::open_served(bytes, columns, settings);
        }

        let opened = open_by_content(bytes, settings, purpose)?;
        let may_be_empty = matches!(purpose, Purpose::Result(_)) || settings.folder.is_some();
        if matches!(opened.content, Content::Empty) && !may_be_empty {
            return Err(Error::input(format!("{} is empty; give a capture, or a table with a header", settings.name)));
        }
        Ok(opened)
    }
}

/// The inputs as one source, which opens each as its turn comes.
pub(crate) fn in_turn<'a>(inputs: Vec<Input<'a>>, purpose: Purpose<'a>) -> Box<dyn Source + 'a> {
    Box::new(Sequence { inputs: inputs.into_iter().map(move |input| input.open(purpose)), purpose })
}
