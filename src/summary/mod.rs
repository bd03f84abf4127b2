//! Count-Min over all time and over sliding windows, and the summaries that answer other questions.
//!
//! The files here prepare a batch: they fold each key into one field element, hash it to cells, and add up repeats.
//! `count_min` holds the arrays, whose cells come from `window` when they slide. `optional` holds what `--with` adds
//! beside them, and `classic` the survey's algorithms by themselves. `stored` says how all of it lies in a file.

mod bounds;
pub mod classic;
mod count_min;
mod folded;
mod groups;
mod hashing;
mod optional;
pub(crate) mod stored;
pub(crate) mod window;
mod with;

pub(crate) use bounds::{Bounds, Interval, poisson_interval};
pub(crate) use count_min::{Candidates, Changes, Dyadic, Ordinal, Plane, View, Watch};
pub(crate) use folded::{Amounts, Folded, Folder, Totals};
pub(crate) use groups::Groups;
pub(crate) use hashing::{Hashing, Scratch};
pub use optional::Norm;
pub(crate) use optional::{
    Arrival, Frequent, Hll, Norms, Parameters, Rarity, Sample, Summaries, Summary, Survivors, Theta, Volume,
    spelled_columns,
};
pub use with::With;
