//! Sealing, verifying and repairing: what the library's user calls.

mod claim;
mod collect;
mod diff;
mod digests;
mod distributed;
mod embedded;
mod joint;
mod judge;
mod live;
mod merge;
mod order;
mod repair;
mod run;
mod screen;
mod sealer;
mod shard;
mod stored;
mod tables;
mod timeline;
mod verdict;
mod verifier;

pub use diff::{Diff, GroupDelta};
pub use distributed::Partial;
pub use embedded::Shard;
pub use joint::{JointSeal, JointVerdict};
pub use repair::Repair;
pub use sealer::Sealer;
#[cfg(feature = "cli")]
pub(crate) use shard::SealShard;
pub use stored::{PeriodInfo, QueryInfo, Seal, SealInfo};
pub use tables::{Exported, Exporter, group_by};
pub use verdict::{Fault, TotalGap, Verdict, WrongGroup};
pub use verifier::{Device, Verifier};
