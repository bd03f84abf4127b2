//! A table's own log: a snapshot, and then its changes from a slot of logical replication.
//!
//! `follower` has the steps, and why a kill between any two does no harm. It reads over a `link`, which is an ordinary
//! connection (`sql`) and one for replication (`wire`). `pgoutput` parses the log's messages, `transactions` turns them
//! into rows, and `parcels` carries those to the worker. `catalog` and `slot` refuse whatever would leave changes out.

mod address;
mod catalog;
mod entry;
mod follower;
#[cfg(fuzzing)]
pub(super) mod fuzzing;
mod handshake;
mod link;
mod parcels;
mod pgoutput;
mod slot;
mod sql;
mod transactions;
mod wire;

pub(crate) use entry::{LOG, drop_slot};
