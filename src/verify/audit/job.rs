//! What an audit checks, and how long it waits for each thing.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::error::Result;
use crate::seal::Seal;
use crate::source::Input;
use crate::verify::verifier::Verifier;

const DAY: Duration = Duration::from_secs(24 * 3600);

/// How long an audit waits for each thing. Times are kept in nanoseconds.
#[derive(Clone, Copy, Debug)]
pub struct AuditSchedule {
    pub(super) lag: i128,
    /// The lag, if the user has given it.
    pub(super) replica_lag: Option<Duration>,
    pub(super) give_up: i128,
    pub(super) recheck: i128,
    pub(super) quiet: i128,
}

impl Default for AuditSchedule {
    fn default() -> Self {
        Self {
            lag: nanos(Duration::from_secs(120)),
            replica_lag: None,
            give_up: nanos(Duration::from_secs(3600)),
            recheck: nanos(DAY),
            quiet: nanos(DAY),
        }
    }
}

fn nanos(time: Duration) -> i128 {
    time.as_nanos() as i128
}

impl AuditSchedule {
    /// How long after its end a period is first tried; two minutes by default. For a seal that follows a log, it is
    /// how far the replica may be behind, and the pause between two checks; by default the seal's own.
    pub fn lag(self, time: Duration) -> Self {
        Self { lag: nanos(time), replica_lag: Some(time), ..self }
    }

    setters! {
        /// How long after its end a period that still differs is wrong; an hour by default.
        give_up(time: Duration) => give_up = nanos(time);
        /// How much of the newest time is checked again once it has verified; a day by default, and none if zero.
        recheck(time: Duration) => recheck = nanos(time);
        /// How long a live source may be without input before it is dead; a day by default, and for ever if zero.
        quiet(time: Duration) => quiet = nanos(time);
    }
}

/// What an [`Auditor`](crate::Auditor) checks, and for how long.
pub struct AuditJob<'j> {
    /// The files of seals with periods, or of seals that follow logs, which are read again whenever they change. Seals of the same queries are added
    /// up, as taps that feed one table. The queries of the others are counted on, in the order of the files.
    pub seals: &'j [PathBuf],
    /// Makes the server's input, once for each question.
    pub server: &'j dyn Fn() -> Result<Input<'static>>,
    /// None, or the user's own SQL for each query that is audited. An empty one stands for the usual question.
    pub server_queries: &'j [String],
    /// Makes a verifier with the options that are wanted, such as by `Ok(seal.verifier())`.
    pub verifier: &'j dyn Fn(&Seal) -> Result<Verifier<'_>>,
    /// How long to wait for each thing.
    pub schedule: AuditSchedule,
    /// Whether to check all that can be checked now and then end, in place of following the seals.
    pub once: bool,
    /// The audit ends when this is set, even while it waits for the server.
    pub stop: Arc<AtomicBool>,
}

impl AuditJob<'_> {
    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// The server, to be asked `sql` or else the usual question. A stop ends any wait for it.
    pub(super) fn server_for(&self, sql: Option<&str>) -> Result<Input<'static>> {
        let mut server = (self.server)()?;
        server.settings.server_query = sql.map(String::from);
        let stop = self.stop.clone();
        Ok(server.interrupted_by(Arc::new(move || stop.load(Ordering::Relaxed))))
    }
}
