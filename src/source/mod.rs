//! Where rows come from: files, which are recognised by their content; servers; and interfaces, ports and topics.

mod account;
#[cfg(feature = "arrow")]
pub(crate) mod arrow;
mod avro;
mod bytes;
pub(crate) mod capture;
pub(crate) mod chunks;
mod decoder;
mod encoding;
mod flows;
mod folder;
mod handover;
mod input;
#[cfg(feature = "kafka")]
pub(crate) mod kafka;
mod leaves;
mod live;
mod matching;
pub(crate) mod net;
mod open;
mod opened;
mod pipe;
mod reader;
mod selection;
mod sequence;
mod server;
mod settings;
mod shelf;
mod table;
pub(crate) mod text;

pub(crate) use account::{Account, Loss};
pub(crate) use bytes::{Bytes, Feed, read_at};
pub(crate) use chunks::CHUNK_BYTES;
pub(crate) use decoder::{Decoded, Decoder, Fault};
pub(crate) use encoding::Encoding;
pub use encoding::TsvDialect;
pub(crate) use folder::{Partition, is_part_name};
pub use input::Input;
pub(crate) use input::Replay;
pub(crate) use live::Listener;
pub use live::{CaptureEvent, Interface, Metrics};
pub(crate) use matching::{Purpose, match_names};
pub(crate) use open::in_turn;
pub(crate) use opened::{Content, Opened};
pub(crate) use pipe::Pipe;
pub(crate) use reader::{Demand, Feeder, Mark, Reader, Readers, Runner, Source, Step};
pub(crate) use sequence::Sequence;
pub(crate) use server::{Record, Server};
pub(crate) use settings::LateMembers;

mod watched;
mod words;
pub(crate) use watched::Watched;
pub(crate) use words::{NO_WORDS, Words};
