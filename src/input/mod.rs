//! Captures and tables, recognised by their content and decoded into batches.

#[cfg(feature = "arrow")]
pub(crate) mod arrow;
mod bytes;
pub(crate) mod capture;
mod decoder;
pub(crate) mod live;
mod matching;
mod open;
mod output;
mod source;
pub(crate) mod text;
mod trace;
mod writer;

pub(crate) use bytes::{Bytes, Feed, read_at};
pub use capture::Frame;
pub(crate) use decoder::{Decoded, Decoder, Fault, Tally};
pub use live::{CaptureEvent, Interface, Metrics};
pub(crate) use matching::{Purpose, match_columns, match_names};
pub(crate) use open::{Content, Opened};
pub(crate) use output::{Encoding, Sink};
pub use output::{Output, TableFormat};
pub use source::{Input, TsvDialect};
pub(crate) use source::{Replay, is_part_name};
pub use trace::{Frames, Trace};
pub(crate) use writer::{Encoder, TableWriter};

/// Is told how much has been done, and how much there is in all where that is known.
pub(crate) type Progress = std::sync::Arc<dyn Fn(u64, Option<u64>) + Send + Sync>;
