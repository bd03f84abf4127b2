//! Following a seal that is being written, and checking each period against a server as it closes.
//!
//! `auditor` repeats rounds. In each, `follow` brings the list of periods up to date with the seal, and `round` tries
//! those that are due. `ledger` keeps the list in a file.

mod auditor;
mod follow;
mod ledger;
mod round;

pub use auditor::{AuditJob, AuditListener, AuditProgress, Auditor};
pub use ledger::{Entry as AuditEntry, State as AuditState};
pub use round::AuditLines;
