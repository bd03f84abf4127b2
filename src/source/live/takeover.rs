//! What a live source must know of a seal that takes over from another. `seal/takeover.rs` tells how that goes.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

#[derive(Clone, Default)]
pub(crate) struct Takeover {
    /// The seal that this run takes over from, while another process is writing it.
    pub predecessor: Option<PathBuf>,
    /// This run's own seal, if another may take over from it.
    pub own_seal: Option<PathBuf>,
    /// It is set once another has, and ends the run.
    pub is_done: Arc<AtomicBool>,
}
