//! What every source gives the pipeline: readers that yield batches, and an account of what else it met.

mod account;
mod decoder;
mod handover;
mod protocol;
mod shared_ring;

pub(crate) use account::{Account, LogAccount, Loss};
pub(crate) use decoder::{Decoded, Decoder, Fault};
pub(crate) use handover::hand_over;
pub(crate) use protocol::{Demand, Feeder, Mark, Pieces, Reader, Readers, Runner, Source, Step, Take, readers_of};
pub(crate) use shared_ring::SharedRing;
