//! Making, storing and merging seals.

mod bound;
mod embedded;
mod file;
mod hidden;
mod live;
mod memory;
mod merge;
mod run;
mod sealer;
mod shard;
mod slices;
mod stored;
mod tables;
mod timeline;
mod twin;
mod twin_shard;
mod witness;

pub(crate) use bound::Chooser;
#[cfg(feature = "cli")]
pub(crate) use bound::Outlook;
pub use embedded::Shard;
pub(crate) use merge::require_same_query;
pub use sealer::Sealer;
#[cfg(feature = "cli")]
pub(crate) use shard::SealShard;
pub(crate) use stored::{Body, Sealed, Settings};
pub use stored::{PeriodInfo, QueryInfo, Seal, SealInfo};
pub(crate) use timeline::{Span, Stretch};
pub(crate) use witness::shows_every_group;
