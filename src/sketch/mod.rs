//! Making sketches, and asking them questions: what the library's user calls.

mod ask;
mod body;
mod compile;
mod embedded;
mod finished;
mod format;
mod live;
mod saving;
mod settings;
mod shard;
mod sizing;
mod sketcher;
mod sliding;
mod state;
mod window_length;

pub use ask::{Answer, Check, Curve, Estimate, Questions};
pub(crate) use embedded::Sketching;
pub use finished::{Sketch, SketchInfo};
pub(crate) use live::SketchKeeper;
pub(crate) use saving::SketchFile;
pub(crate) use shard::{Blueprint, SketchShard};
pub use sketcher::Sketcher;
pub use window_length::Window;
