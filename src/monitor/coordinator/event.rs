//! What the coordinator reports.

use crate::column::Value;

#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// Only the status has changed.
    Status,
    /// A key has become heavy. Its columns come with their names.
    Above { key: Vec<(String, Value)>, estimate: u64 },
    /// A heavy key has become light again.
    Below { key: Vec<(String, Value)> },
    /// The sketches' own estimate stays within the bounds until the next of these.
    SelfJoin { estimate: f64, lower: f64, upper: f64 },
    /// More keys seem heavy than can be listed.
    Crowded,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Status {
    /// Sites that the answer does not follow, which makes it stale.
    pub silent: Vec<String>,
    /// Sites that have not yet counted for a whole window.
    pub warming: Vec<String>,
}
