//! One run of a live source: the user's options, when it ends, and where it reports.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::events::{CaptureEvent, Listener};
use super::meters::Meters;
use super::subscription::Subscription;
use super::takeover::Takeover;
use crate::error::printable;
use crate::source::encoding::LogOptions;
use crate::source::net::Location;

/// The run of a live source that a seal goes on from.
#[derive(Clone)]
pub(crate) struct EarlierRun {
    /// The time up to which the seal is complete.
    pub ended: i128,
    /// What the source wanted to be given again.
    pub memory: Option<Vec<u8>>,
}

/// Clones share the flag that stops them, and their counters.
#[derive(Clone)]
pub(crate) struct Watch {
    /// A card's name, or a URL, which may have a password in it.
    pub name: String,
    pub duration: Option<Duration>,
    pub ring_bytes: u64,
    pub promiscuous: bool,
    pub relay: Option<String>,
    pub relays_as_self: bool,
    pub columns: Vec<String>,
    /// Whether a query has `*`, and so changes with the columns.
    pub reads_every_column: bool,
    pub subscription: Subscription,
    pub log: LogOptions,
    pub earlier: Option<EarlierRun>,
    pub takeover: Takeover,
    pub stop: Arc<AtomicBool>,
    pub meters: Arc<Meters>,
    pub listener: Listener,
}

impl Watch {
    pub fn new(name: String) -> Self {
        Self {
            name,
            duration: None,
            ring_bytes: 128 << 20,
            promiscuous: true,
            relay: None,
            relays_as_self: false,
            columns: Vec::new(),
            reads_every_column: false,
            subscription: Subscription::default(),
            log: LogOptions::default(),
            earlier: None,
            takeover: Takeover::default(),
            stop: Arc::default(),
            meters: Arc::default(),
            listener: Arc::new(drop),
        }
    }

    pub fn resume(&mut self, ended: i128, memory: Option<Vec<u8>>) {
        self.earlier = Some(EarlierRun { ended, memory });
    }

    /// Whether a run that began at `started` should end now.
    pub fn is_over(&self, started: Instant) -> bool {
        let is_stopped = self.stop.load(Relaxed) || self.takeover.is_done.load(Relaxed);
        is_stopped || self.duration.is_some_and(|duration| started.elapsed() >= duration)
    }

    /// A check of a replica waits for the next save of its log's seal, so that comes sooner.
    #[cfg(any(feature = "servers", feature = "kafka"))]
    pub fn save_interval(&self) -> Duration {
        let usual = if self.log.changes.is_some() { 1 } else { 10 };
        self.subscription.save_every.unwrap_or(Duration::from_secs(usual))
    }

    /// The source's name for messages, without any password.
    pub fn shown(&self) -> String {
        match Location::parse(&self.name) {
            Some(url) => url.shown(),
            None => printable(&self.name),
        }
    }

    pub fn tell(&self, event: CaptureEvent) {
        if matches!(event, CaptureEvent::NotSaved(_)) {
            self.meters.failed_saves.fetch_add(1, Relaxed);
        }
        (self.listener)(event);
    }
}
