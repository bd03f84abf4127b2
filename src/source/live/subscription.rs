//! How a topic is read.

use std::path::PathBuf;
use std::time::Duration;

use crate::store::Position;

#[derive(Clone)]
#[cfg_attr(not(feature = "kafka"), allow(dead_code))]
pub(crate) struct Subscription {
    pub properties: Vec<(String, String)>,
    pub partitions: Option<Vec<i32>>,
    pub stops_at_end: bool,
    /// For a sketch that must catch up with its seal.
    pub stops_at: Option<Position>,
    pub skips_bad: bool,
    pub idle: Duration,
    pub save_every: Option<Duration>,
    /// For how long the states of a change log are kept, if the user says.
    pub lag: Option<Duration>,
    /// The batches of a change log should say which commit they are of, if that is younger than this.
    pub cuts_at_commits: Option<Duration>,
    pub registry: Option<String>,
    pub descriptors: Option<PathBuf>,
    pub message: Option<String>,
    pub is_prefixed: Option<bool>,
}

impl Default for Subscription {
    fn default() -> Self {
        Self {
            properties: Vec::new(),
            partitions: None,
            stops_at_end: false,
            stops_at: None,
            skips_bad: false,
            idle: Duration::from_secs(60),
            save_every: None,
            lag: None,
            cuts_at_commits: None,
            registry: None,
            descriptors: None,
            message: None,
            is_prefixed: None,
        }
    }
}
