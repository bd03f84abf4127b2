//! Deriving a query's answer from its witness, in the pass that verifies the witness.

mod answer;
mod comparison;
mod folds;
mod groups;
mod manners;
mod pass;
mod row;
mod sequence;
mod sorter;
mod top;

pub(super) use answer::{Outcome, Task, answer_requests};
pub(super) use manners::{Trial, trials};
pub(super) use pass::{Deriver, Job, Run};
pub(super) use sorter::{Sorter, encode};
