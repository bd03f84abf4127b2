//! What the sources that connect to other machines share: URLs, deadlines, certificates and HTTP.

#[cfg(any(feature = "http", feature = "nats"))]
mod cleartext;
mod deadline;
mod location;
#[cfg(feature = "http")]
mod trust;

#[cfg(any(feature = "servers", feature = "nats"))]
pub(crate) use cleartext::is_loopback;
pub(crate) use deadline::{Deadline, Interrupt, TimedReader};
#[cfg(feature = "servers")]
pub(crate) use deadline::{TICK, is_given_up};
#[cfg(feature = "servers")]
pub(crate) use location::variable;
pub(crate) use location::{Location, OBJECT_SCHEMES, is_object_url};
#[cfg(feature = "servers")]
pub(crate) use trust::tls_config;
#[cfg(feature = "http")]
pub(crate) use trust::{basic_credentials, http_agent};
