//! Making sketches, and asking them questions: what the library's user calls.

mod answer;
mod body;
mod check;
mod compile;
mod counts;
mod embedded;
mod live;
mod saving;
mod shard;
mod sketcher;
mod sliding;
mod state;
mod stored;
mod traffic;
mod window_length;

pub use answer::{Answer, Estimate, Questions};
pub use check::Check;
pub(crate) use embedded::Sketching;
pub(crate) use live::SketchKeeper;
pub(crate) use saving::SketchFile;
pub(crate) use shard::{Blueprint, SketchShard};
pub use sketcher::Sketcher;
pub use stored::{Sketch, SketchInfo};
pub use traffic::Curve;
pub use window_length::Window;
