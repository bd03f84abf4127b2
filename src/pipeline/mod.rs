//! Pinned workers that take any source's rows into private shards, which are merged at the end.

mod export;
mod forward;
mod group_by;
mod live_file;
mod pass;
mod piped;
mod presence;
mod pushed;
mod shard;
mod stream;
mod survey;
mod tee;
#[cfg(test)]
mod tests;
mod threads;
mod workers;

pub use export::{Exported, Exporter};
pub(crate) use forward::{EarlierRuns, Pairing};
pub use group_by::group_by;
pub(crate) use live_file::{LiveFile, LiveFileOptions, note_mark};
pub(crate) use pass::{Checkpoint, Pass};
pub(crate) use piped::Saver;
pub(crate) use pushed::{Offered, Pushed};
pub(crate) use shard::{Reporting, Shard, sum_of};
pub(crate) use stream::{Stream, refuse_overwriting};
pub(crate) use tee::{OnFailure, Written};
pub(crate) use threads::Threads;
pub(crate) use workers::Workers;
