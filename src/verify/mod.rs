//! Judging a result against a seal, mending it, and comparing two seals.
//!
//! `plan` chooses how a result can be judged, and `check` does so. `base` checks a table of counts and sums against the
//! seal, which is the only step that rests on chance. For any other query that table is a witness: `derive` computes
//! the answer from it, and `deriving` compares the result with that. `composed` gathers the witnesses
//! of a query that has several bases. `order_by` checks the order last. `replica` finds the state of a changing table
//! that all this is done against.

mod asking;
mod audit;
mod balance;
mod base;
mod check;
mod composed;
mod copies;
mod derive;
mod deriving;
mod diff;
mod distributed;
mod doubts;
mod hidden;
mod joint;
mod order_by;
mod plan;
mod rates;
mod repair;
mod replica;
mod rivals;
mod statements;
mod verdict;
mod verifier;

pub use audit::{
    AuditChange, AuditEntry, AuditFeed, AuditJob, AuditLines, AuditListener, AuditProgress, AuditSchedule, AuditState,
    Auditor,
};
pub use copies::{
    Change, ColumnDifference, Comparer, Pairing, RowDifference, SealDiff, TableDiff, TableOutcome, TableReport,
};
pub use diff::{Diff, GroupDelta};
pub use distributed::Partial;
pub use joint::{JointSeal, JointVerdict};
pub use repair::Repair;
pub use verdict::{Fault, TotalGap, Verdict, WrongGroup};
pub use verifier::{Device, Verifier};
