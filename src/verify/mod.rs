//! Judging a result against a seal, mending it, and comparing two seals.

#[allow(missing_docs)]
mod audit;
mod claim;
mod collect;
mod copies;
mod derive;
mod deriving;
mod diff;
mod digests;
mod distributed;
mod header;
mod hidden;
mod hints;
mod joint;
mod judge;
mod order;
mod order_by;
mod repair;
mod screen;
mod statements;
mod verdict;
mod verifier;
mod witness;
mod wrong_groups;

pub use diff::{Diff, GroupDelta};
pub use distributed::Partial;
pub use joint::{JointSeal, JointVerdict};
pub use repair::Repair;
pub use verdict::{Fault, TotalGap, Verdict, WrongGroup};
pub use verifier::{Device, Verifier};

pub use audit::{AuditEntry, AuditState, Auditor, Round};
pub use copies::{Change, Comparer, RowDifference, TableDiff};
