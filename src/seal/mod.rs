//! Making, storing and merging seals.

mod base;
mod composing;
mod contents;
mod embedded;
mod feed;
mod file;
mod growing;
mod guesses;
mod live;
mod log_forms;
mod recent;
mod run;
mod sealer;
mod shard;
mod tables;
mod takeover;
mod unique;

pub(crate) use contents::bases::BaseIn;
#[cfg(feature = "cli")]
pub(crate) use contents::bound::Outlook;
pub use contents::info::{BaseInfo, PeriodInfo, QueryInfo, SealInfo};
pub(crate) use contents::merge::require_same_query;
pub(crate) use contents::rates::older_rate_reader;
pub use contents::stored::Seal;
pub(crate) use contents::stored::{Body, OVERDRAWN, Sealed, Settings};
pub(crate) use contents::timeline::{Span, Stretch};
pub(crate) use contents::witness::shows_every_group;
pub use embedded::Shard;
pub(crate) use file::newest::Settings as StoredSettings;
pub(crate) use file::older::Settings as OlderSettings;
pub(crate) use file::opening::FollowedSeal;
pub(crate) use recent::{TupleBuffer, kept_rows};
pub use sealer::Sealer;
#[cfg(feature = "cli")]
pub(crate) use shard::SealShard;
