//! Where rows go: table writers, and the generator of traces.

#[cfg(feature = "arrow")]
mod arrow;
mod growing;
mod other_members;
mod output;
#[cfg(feature = "arrow")]
mod records;
mod table;
mod times;
mod trace;
mod wrapping;

pub(crate) use growing::GrowingFile;
pub(crate) use output::Sink;
pub use output::{Output, TableFormat};
pub(crate) use table::{Encoder, TableWriter};
pub use trace::{Frames, Trace};
pub use wrapping::{LinkLayer, Wrapping};
