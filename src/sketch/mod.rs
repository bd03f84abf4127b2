//! Count-Min over all time and over sliding windows, and the summaries that answer other questions.

mod changes;
pub mod classic;
mod count_min;
mod dyadic;
mod folded;
mod hashing;
mod plane;
pub(crate) mod summary;
mod top;
pub(crate) mod window;

pub(crate) use changes::Changes;
pub(crate) use dyadic::{Dyadic, Ordinal};
pub(crate) use folded::{Amounts, Folded, Folder};
pub(crate) use hashing::{Hashing, Scratch};
pub(crate) use plane::{Bounds, Plane, View};
pub(crate) use top::{Candidates, Watch};
