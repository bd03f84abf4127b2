//! The bytes of an input, wherever they are: in memory, in a place that gives any range of them, or in a pipe.

mod ending;
mod peeking;
mod pipe;
mod ranges;

pub(crate) use ending::{Ending, before_last_line};
pub(crate) use peeking::{Bytes, Feed, spool};
pub(crate) use pipe::{End, Pipe, PipeReader, is_cut, is_pipe};
#[cfg(feature = "arrow")]
pub(crate) use ranges::{RangeReader, STORE_FAILED};
pub(crate) use ranges::{Ranges, read_at};
