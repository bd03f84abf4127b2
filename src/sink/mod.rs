//! Where rows go: table writers, and the generator of traces.

#[cfg(feature = "arrow")]
mod arrow;
mod capture_file;
mod encoder;
mod growing;
mod other_members;
mod output;
#[cfg(feature = "arrow")]
mod records;
mod stream;
mod table;
mod times;
mod trace;
mod wrapping;

pub(crate) use encoder::Encoder;
pub(crate) use growing::GrowingFile;
pub use output::{Output, TableFormat};
pub(crate) use stream::Sink;
pub(crate) use table::TableWriter;
pub use trace::{Frames, Trace};
pub use wrapping::{LinkLayer, Wrapping};
