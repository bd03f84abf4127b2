//! What the sources that connect to other machines share: URLs, deadlines, certificates and HTTP.

#[cfg(any(feature = "http", feature = "nats"))]
mod cleartext;
mod deadline;
mod location;
#[cfg(feature = "http")]
mod trust;

#[cfg(any(feature = "servers", feature = "nats"))]
pub(crate) use cleartext::is_loopback;
#[cfg(feature = "servers")]
pub(crate) use deadline::is_given_up;
pub(crate) use deadline::{Deadline, Interrupt, TimedReader};
pub(crate) use location::{Location, OBJECT_SCHEMES, is_object_url};
#[cfg(feature = "http")]
pub(crate) use trust::{basic_credentials, http_agent};
#[cfg(feature = "servers")]
pub(crate) use trust::{certificates, tls_provider};
