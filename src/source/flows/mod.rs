//! NetFlow v5 and v9, IPFIX and sFlow v5: from UDP, from a capture of the datagrams, and from IPFIX files.

mod collector;
mod columns;
mod datagram;
mod elements;
mod entry;
mod files;
mod inlet;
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
