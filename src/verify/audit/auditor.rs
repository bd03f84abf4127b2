//! The loop of an audit: read the seal again if its file has changed, run a round, report it, and pause.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant, SystemTime};

use super::ledger::{Entry, Ledger, State};
use super::round::{AuditLines, Round};
use crate::error::{Error, ErrorKind, Result};
use crate::seal::Seal;
use crate::source::Input;
use crate::store::Key;
use crate::verify::verifier::Verifier;

/// Checks each period of a growing seal against a server, and remembers the verdicts in a file.
pub struct Auditor {
    ledger: Ledger,
    key: Key,
    lag: Duration,
    give_up: Duration,
}

/// What an [`Auditor`] checks, and for how long.
pub struct AuditJob<'j> {
    /// The file of a seal with periods. It is read again whenever it changes.
    pub seal: &'j Path,
    /// Makes the server's input, once for each question.
    pub server: &'j dyn Fn() -> Result<Input<'static>>,
    /// Makes a verifier with the options that are wanted, such as by `Ok(seal.verifier())`.
    pub verifier: &'j dyn Fn(&Seal) -> Result<Verifier<'_>>,
    /// Whether to try each period that is not verified and then end, in place of following the seal.
    pub once: bool,
    /// The audit ends when this is set, even while it waits for the server.
    pub stop: Arc<AtomicBool>,
}

/// How an audit stands after a round.
#[non_exhaustive]
pub struct AuditProgress<'p> {
    /// The auditor, which has the entries.
    pub auditor: &'p Auditor,
    /// The seal as this round read it.
    pub seal: &'p Seal,
    /// Whether an entry has changed. It is always so for the first round.
    pub has_changed: bool,
    /// Why the server did not answer in this round.
    pub failure: Option<&'p Error>,
    /// The rounds so far in which the server did not answer.
    pub failures: u64,
}

/// Hears how an audit goes.
pub trait AuditListener: AuditLines {
    /// The listener's own error, which ends the audit.
    type Error: From<Error>;

    /// Is called after each round.
    fn round_ended(&mut self, progress: &AuditProgress) -> Result<(), Self::Error>;
}

/// Tells whether a file has been written again.
#[derive(PartialEq)]
struct FileVersion {
    modified: SystemTime,
    length: u64,
}

impl FileVersion {
    fn of(path: &Path) -> Option<Self> {
        let metadata = path.metadata().ok()?;
        Some(Self { modified: metadata.modified().ok()?, length: metadata.len() })
    }
}

struct LoadedSeal {
    version: Option<FileVersion>,
    seal: Seal,
}

impl AuditJob<'_> {
    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn interruptible_server(&self) -> Result<Input<'static>> {
        let stop = self.stop.clone();
        let server = (self.server)()?;
        Ok(server.interrupted_by(Arc::new(move || stop.load(Ordering::Relaxed))))
    }

    /// Reads the seal if its file has changed. A missing file is waited for, unless the audit runs only once.
    fn reload(&self, loaded: &mut Option<LoadedSeal>, key: &Key) -> Result<()> {
        let version = FileVersion::of(self.seal);
        let is_new = loaded.as_ref().is_none_or(|known| known.version != version);
        if is_new && (self.once || version.is_some()) {
            *loaded = Some(LoadedSeal { version, seal: Seal::load(self.seal, key)? });
        }
        Ok(())
    }

    /// Waits for a quarter of a second, and twice as long for each recent failure of the server.
    fn pause(&self, failures_in_a_row: u64) {
        let until = Instant::now() + Duration::from_millis(250 << failures_in_a_row.min(6));
        while Instant::now() < until && !self.is_stopped() {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Auditor {
    /// Opens the state file, or starts a new one. The file `log` gets each line exactly once, even across a crash.
    ///
    /// A period is first tried `lag` after its end, and one that still fails `give_up` after its end is wrong.
    pub fn open(state: &Path, key: &Key, log: Option<&Path>, lag: Duration, give_up: Duration) -> Result<Self> {
        Ok(Self { ledger: Ledger::open(state, key, log)?, key: key.clone(), lag, give_up })
    }

    /// One entry for each period and query, in the order of their times.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> + Clone {
        self.ledger.book.entries.values()
    }

    /// How many entries are in this state.
    pub fn count(&self, state: State) -> usize {
        self.entries().filter(|entry| entry.state == state).count()
    }

    /// Audits until the job is stopped, and asks a server that fails again. The verdicts are then in the entries.
    ///
    /// A job that runs once ends after one round. For it, a failure of the server or an early stop is an error.
    pub fn run<L: AuditListener>(&mut self, job: &AuditJob, listener: &mut L) -> Result<(), L::Error> {
        let mut loaded: Option<LoadedSeal> = None;
        let mut failures = 0;
        let mut failures_in_a_row = 0;
        while !job.is_stopped() {
            let is_first = loaded.is_none();
            job.reload(&mut loaded, &self.key)?;
            if let Some(LoadedSeal { seal, .. }) = &loaded {
                let server = || job.interruptible_server();
                let round = Round {
                    ledger: &mut self.ledger,
                    verifier: (job.verifier)(seal)?,
                    server: &server,
                    lines: &mut *listener,
                    stop: &job.stop,
                    is_thorough: job.once || is_first,
                    lag: self.lag.as_nanos() as i128,
                    patience: self.give_up.as_nanos() as i128,
                };
                let outcome = round.run()?;
                let has_changed = outcome.has_changed || is_first;

                // A question that a stop cut short is no failure of the server.
                let is_stopped = job.is_stopped();
                let failure = if is_stopped { None } else { outcome.failure };
                if failure.is_some() {
                    failures += 1;
                    failures_in_a_row += 1;
                } else {
                    failures_in_a_row = 0;
                }

                let progress = AuditProgress { auditor: self, seal, has_changed, failure: failure.as_ref(), failures };
                listener.round_ended(&progress)?;
                if job.once && !is_stopped {
                    return failure.map_or(Ok(()), |error| Err(error.into()));
                }
            }
            job.pause(failures_in_a_row);
        }
        if job.once {
            let message = "the audit was interrupted before it had tried every period; run it again";
            return Err(Error::new(ErrorKind::Undecided, message).into());
        }
        Ok(())
    }
}
