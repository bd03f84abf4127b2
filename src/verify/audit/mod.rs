//! Following seals that are being written, and checking each period against a server as it closes.
//!
//! `auditor` repeats rounds. In each, `seals` reads the files that have changed, and `feeds` tells how their live
//! sources stand. `periods` lists what can be checked, and `follow` brings the `book` up to date with that. `round`
//! tries the periods that are due, `settle` says what a failed try means, and `recheck` chooses what to ask of verified
//! time. `ledger` keeps the book in a file, whose formats are in `stored`. Seals that follow a log have no periods,
//! and `replicas` has their rounds.

mod auditor;
mod book;
mod feeds;
mod follow;
mod job;
mod ledger;
mod periods;
mod recheck;
mod replicas;
mod round;
mod seals;
mod settle;
mod stored;

pub use auditor::{AuditListener, AuditProgress, Auditor};
pub use book::{Entry as AuditEntry, State as AuditState};
pub use feeds::AuditFeed;
pub use job::{AuditJob, AuditSchedule};
pub use round::{AuditChange, AuditLines};
pub(super) use seals::FileVersion;
