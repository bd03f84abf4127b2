//! What all sources that go on have in common: cards, ports and topics.

mod events;
mod kind;
mod meters;
mod subscription;
mod takeover;
mod watch;

pub use events::CaptureEvent;
pub(crate) use events::Listener;
pub(crate) use kind::{LiveKind, LiveSource, Traits};
pub use meters::Metrics;
#[cfg(feature = "kafka")]
pub(crate) use subscription::Subscription;
pub(crate) use watch::{EarlierRun, Watch};
