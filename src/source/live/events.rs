//! What a live source tells while it runs.

use std::path::PathBuf;
use std::sync::Arc;

use crate::error::Error;

pub(crate) type Listener = Arc<dyn Fn(CaptureEvent) + Send + Sync>;

/// What happens during a capture.
#[derive(Debug)]
#[non_exhaustive]
pub enum CaptureEvent {
    /// This file was there already, and the capture adds to it.
    Resumed(PathBuf),
    /// Every packet from now on is seen, or counted as dropped.
    Listening,
    /// So many packets were dropped since the last period ended.
    Dropped(u64),
    /// A file could not be written. It is as it was, and will be tried again.
    NotSaved(Error),
    /// Something makes the counts differ from those on the wire. The seal keeps this.
    Warning(String),
    /// The topic is empty, and its columns are unknown until it has a record.
    Waiting,
    /// How the source is understood.
    Note(String),
}
