//! Frames to columns, whatever delivered them.
//!
//! Frames are gathered in bursts. The kernels of `decoding` take the usual shapes a vector at a time, and leave every
//! other frame to the decoder in `careful`, which defines what is right. Both write to the planes of `staging`, from
//! which the requested columns are copied into a batch. The columns that few queries use have a kernel of their own,
//! in `further`.

#[cfg(any(test, fuzzing))]
pub(crate) mod agreement;
mod burst;
mod bytes;
mod careful;
mod decoding;
mod even;
mod frames;
mod further;
mod lanes;
mod parts;
mod planes;
mod shape;
mod staging;
mod window;

pub(crate) use burst::Burst;
pub(crate) use bytes::word;
pub(crate) use careful::Link;
#[cfg(test)]
pub(crate) use careful::Packet;
#[cfg(target_os = "linux")]
pub(crate) use careful::Radio;
pub(crate) use even::Even;
pub use frames::Frame;
pub(crate) use frames::{BATCH_ROOM, BATCH_ROWS, FrameDecoder};
pub(crate) use parts::{UDP_PAYLOAD, all_fields, fields, fit, further_field, is_inner, require_columns};
pub(crate) use planes::ROWS;
pub(crate) use staging::{Staging, USUAL_SNAP_LENGTH};
