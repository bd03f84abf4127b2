//! The sliding-window counters of ECM-sketches (Papapetrou et al.), and the buffer in front of them.

mod backlog;
mod buffer;
mod cells;
mod counter;
mod helpers;
mod histogram;
mod packing;
mod random_wave;
mod running;
#[cfg(test)]
mod tests;
mod wave;

pub(crate) use backlog::Backlog;
pub(crate) use buffer::{Buffer, Slice};
pub(crate) use cells::Counters;
pub use counter::Counter;
pub(crate) use counter::{Span, Tuning};
pub(crate) use helpers::Helpers;
pub(crate) use running::Running;
