//! Many machines: continuous monitoring, and polls. Their protocols are state machines free of I/O, and
//! the `nats` feature carries their messages. Apart from `poll`, this is public for the binary alone, and
//! may change in any release.

#[cfg(feature = "nats")]
mod broker;
#[cfg(any(feature = "nats", fuzzing))]
pub mod monitor;
pub mod poll;

#[cfg(feature = "nats")]
pub use broker::{Broker, Notice};
#[cfg(feature = "nats")]
pub use poll::network::{ask, relay, serve};
