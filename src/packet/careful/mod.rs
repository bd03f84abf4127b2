//! The decoder that takes one frame at a time, and knows every link, tag and tunnel.

mod ip;
mod link;
mod tunnel;
mod wireless;

pub(crate) use ip::Packet;
pub(super) use ip::{FRAGMENT_OFFSET_BITS, ICMP, ICMP_V6, MORE_FRAGMENTS, SCTP, TCP, UDP};
pub(crate) use link::Link;
pub(super) use tunnel::innermost;
#[cfg(target_os = "linux")]
pub(crate) use wireless::Radio;
