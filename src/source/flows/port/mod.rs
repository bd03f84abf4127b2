//! Flow exports as they reach a UDP port.

mod boundaries;
mod entry;
mod inlet;
#[cfg(target_os = "linux")]
mod kernel;
mod listener;
mod relay;
#[cfg_attr(not(target_os = "linux"), path = "unshared.rs")]
mod sharing;

pub(crate) use entry::PORT;
