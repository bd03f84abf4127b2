//! Frames to columns, whatever delivered them.

#[cfg(any(test, fuzzing))]
pub(crate) mod agreement;
mod burst;
mod bytes;
mod decoding;
mod even;
mod frames;
mod ip;
mod lanes;
mod link;
mod parts;
mod planes;
mod staging;
mod tunnel;
mod window;
mod wireless;

pub(crate) use burst::Burst;
pub(crate) use bytes::word;
pub(crate) use even::Even;
pub use frames::Frame;
pub(crate) use frames::{BATCH_ROOM, BATCH_ROWS, FrameDecoder};
#[cfg(test)]
pub(crate) use ip::Packet;
pub(crate) use link::Link;
pub(crate) use parts::{UDP_PAYLOAD, fields, is_inner};
pub(crate) use planes::ROWS;
pub(crate) use staging::{Staging, USUAL_SNAP_LENGTH};
#[cfg(target_os = "linux")]
pub(crate) use wireless::Radio;
