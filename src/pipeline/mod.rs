//! Pinned workers that take any source's rows into private shards, which are merged at the end.

mod export;
mod forward;
mod keeper;
mod pass;
mod piped;
mod presence;
mod pushed;
mod shard;
mod stream;
mod survey;
mod tap;
#[cfg(test)]
mod tests;
mod threads;
mod workers;

pub use export::{Exported, Exporter, group_by};
pub(crate) use forward::{EarlierRuns, Pairing};
pub(crate) use keeper::{Keeper, Keeping};
pub(crate) use pass::{Checkpoint, Pass};
pub(crate) use piped::Saver;
pub(crate) use presence::Absent;
pub(crate) use pushed::{Offered, Pushed};
pub(crate) use shard::{Reporting, Shard, sum_of};
pub(crate) use stream::{Stream, refuse_overwriting};
pub(crate) use tap::{OnFailure, Written};
pub(crate) use threads::Threads;
pub(crate) use workers::Workers;
