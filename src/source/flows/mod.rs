//! NetFlow v5 and v9, IPFIX and sFlow v5: from UDP, from a capture of the datagrams, and from IPFIX files.
//!
//! A datagram's header (`datagram`) names its exporter, whose `session` has the templates. With those, `intake` cuts
//! its sets into records, and `records` fills the columns. `numbering` follows the sequence numbers to find losses.

mod collector;
mod columns;
mod datagram;
mod elements;
mod entry;
mod files;
mod inlet;
mod intake;
mod numbering;
mod records;
mod relay;
mod session;
mod sflow;
mod socket;
mod template;
#[cfg(test)]
mod tests;

pub(super) use collector::Collector;
pub(crate) use columns::{fields, require_elements};
pub(super) use entry::PORT;
pub(super) use files::{FlowFile, is_ipfix};
