//! Where rows come from. Each module imports only those in the lines after its own.
//!
//! - `inputs` and `interface` are what a user builds: something with an end, and something that goes on.
//! - `registry` lists every source, by the scheme of its URL or by its first bytes.
//! - `lakes` reads the logs of Delta Lake and Iceberg, which say what files a table has.
//! - `text`, `arrow`, `avro`, `capture`, `flows`, `kafka`, `server` and `card` are the sources.
//! - `changes` makes signed rows of a change log. It reads `text` and `avro`, and `kafka` reads it.
//! - `objects` makes files and folders of what S3 holds, and `folder` finds the parts of a table among either.
//! - `chunks` decodes one file on many threads, and `bytes` gets at the bytes of a file or a pipe.
//! - `reader` is what a source gives the pipeline, and `live` what a source that goes on gives besides.

#[cfg(feature = "arrow")]
pub(crate) mod arrow;
mod avro;
mod bytes;
pub(crate) mod capture;
mod card;
pub(crate) mod changes;
pub(crate) mod chunks;
mod columns;
mod encoding;
mod flows;
mod folder;
mod inputs;
mod interface;
#[cfg(feature = "kafka")]
pub(crate) mod kafka;
#[cfg(feature = "lakes")]
mod lakes;
mod live;
pub(crate) mod net;
#[cfg(feature = "lakes")]
mod objects;
mod opened;
mod reader;
mod registry;
mod server;
mod settings;
pub(crate) mod text;

#[cfg(test)]
pub(crate) use bytes::Feed;
pub(crate) use bytes::{Bytes, Pipe, read_at};
pub(crate) use chunks::CHUNK_BYTES;
pub(crate) use columns::{Declared, NO_WORDS, Purpose, Words, match_names, packet_fields};
pub use encoding::{Changes, TsvDialect};
pub(crate) use encoding::{Dialect, Encoding, LogFormat, LogOptions};
pub(crate) use flows::{SAMPLING_RATE, fields as flow_fields};
pub(crate) use folder::{Entry, Kind, Partition};
pub use inputs::Input;
#[cfg(feature = "arrow")]
pub use inputs::Split;
pub(crate) use inputs::{Fetched, Replay, Sequence, in_turn};
pub use interface::Interface;
pub use live::{CaptureEvent, Metrics};
pub(crate) use live::{Listener, LiveSource};
pub(crate) use opened::{Content, Opened};
pub(crate) use reader::{
    Account, Decoded, Decoder, Demand, Fault, Feeder, LogAccount, Loss, Mark, Reader, Readers, Runner, Source, Step,
};
#[cfg(fuzzing)]
pub use server::pgoutput;
pub(crate) use server::{ADDED_KEY, Engine, Record, Server};
pub(crate) use settings::LateMembers;
