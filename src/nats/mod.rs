//! A connection to a NATS server, behind plain blocking calls.
//!
//! Only `client.rs` needs the `nats` feature. Without it, `absent.rs` takes that file's place and refuses to connect,
//! so that every build has the same commands and says what it lacks.

#[cfg(not(feature = "nats"))]
mod absent;
mod broker;
#[cfg(feature = "nats")]
mod client;
mod connection;

pub(crate) use broker::checked_name;
pub use broker::{Broker, Notice};
pub(crate) use connection::{Arrival, Connection};
