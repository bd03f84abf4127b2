//! Live capture from a network interface.

#[cfg(target_os = "linux")]
mod device;
mod interface;
#[cfg(target_os = "linux")]
mod listener;
#[cfg(target_os = "linux")]
mod ring;
#[cfg(target_os = "linux")]
mod socket;

pub(crate) use interface::Listener;
pub use interface::{CaptureEvent, Interface, Metrics};

mod subscription;
#[cfg(feature = "kafka")]
pub(super) use subscription::Subscription;
