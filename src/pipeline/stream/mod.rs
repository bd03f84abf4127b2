//! The inputs of a pass, opened far enough to know their columns.
//!
//! A stream is used in three steps. It is opened, by [`Stream::open`] or [`Stream::live`]. Queries are then compiled
//! against its `fields`. Last, it is read once, by [`Stream::run`] or [`Stream::watch`].

mod live;
mod log;
mod opening;
mod running;
mod state;

pub(crate) use opening::refuse_overwriting;
pub(crate) use state::Stream;
