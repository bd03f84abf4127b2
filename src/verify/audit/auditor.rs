//! The loop of an audit: read the seals again if their files have changed, run a round, report it, and pause.

use std::path::Path;
use std::time::{Duration, Instant};

use super::book::{Entry, State};
use super::feeds::{AuditFeed, Standing, all_feeds, has_successor};
use super::job::AuditJob;
use super::ledger::Ledger;
use super::replicas::check_replicas;
use super::round::{AuditLines, Round, RoundOutcome, ServerFailure};
use super::seals::{FileVersion, Seals};
use super::settle::awaits_save;
use crate::column::{NANOS_PER_SECOND, now};
use crate::error::{Error, ErrorKind, Result, counted};
use crate::store::Key;

/// Verified time is checked again once in each period, but at least this often.
const LONGEST_RECHECK_INTERVAL: i128 = 900 * NANOS_PER_SECOND;
/// The pause after a recheck is at least this many times as long as the recheck took, to spare the server.
const REST_AFTER_RECHECK: i128 = 10;
/// An audit that runs once waits for a seal's next save only if that is due this soon.
const LONGEST_WAIT_FOR_SAVE: i128 = 600 * NANOS_PER_SECOND;

/// Checks each period of growing seals against a server, and remembers the verdicts in a file.
pub struct Auditor {
    ledger: Ledger,
    key: Key,
    feeds: Vec<AuditFeed>,
    /// How many entries have become unchecked since it was opened.
    newly_unchecked: usize,
    last_recheck: Option<i128>,
    /// The queries of its last round. The state file may also have entries of others, from other runs.
    audited: Option<Vec<usize>>,
}

/// How an audit stands after a round.
#[non_exhaustive]
pub struct AuditProgress<'p> {
    /// The auditor, which has the entries and the feeds.
    pub auditor: &'p Auditor,
    /// The place and the text of each query that is audited. There are none while a seal is waited for.
    pub queries: Vec<(usize, &'p str)>,
    /// Whether an entry or a feed has changed. It is always so for the first round.
    pub has_changed: bool,
    /// Why the server did not answer when it was last asked.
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

/// What one run carries from round to round.
#[derive(Default)]
struct Run {
    seals: Option<Seals>,
    versions: Option<Vec<FileVersion>>,
    /// For each sum of seals, the number of the first period that was still open when the book was last brought up to
    /// date. It is empty if the seals have been read since.
    followed: Vec<i128>,
    rounds: u64,
    next_recheck: i128,
    /// By when the seals that may hold late rows should have been saved again, as of the first round.
    next_save: i128,
    failure: Option<ServerFailure>,
    failures: u64,
    failures_in_a_row: u64,
}

impl Run {
    /// Reads the seals if a file has changed. A missing file is waited for, unless the audit runs only once.
    fn reload(&mut self, job: &AuditJob, key: &Key) -> Result<()> {
        let versions = FileVersion::of_all(job.seals);
        let is_new = self.seals.is_none() || versions != self.versions;
        if is_new && (job.once || versions.is_some()) {
            self.seals = Some(Seals::load(job, key, self.seals.take())?);
            self.versions = versions;
            self.followed.clear();
        }
        Ok(())
    }

    fn count_failures(&mut self, outcome: RoundOutcome) {
        if outcome.failure.is_some() {
            self.failure = outcome.failure;
            self.failures += 1;
            self.failures_in_a_row += 1;
        } else if outcome.has_reply {
            self.failure = None;
            self.failures_in_a_row = 0;
        }
    }

    fn progress<'p>(&'p self, auditor: &'p Auditor, has_changed: bool) -> AuditProgress<'p> {
        let mut queries = Vec::new();
        if let Some(seals) = &self.seals {
            for question in &seals.questions {
                let shape = &seals.sums[question.sum].seal.body.shapes[question.query_in_sum];
                queries.push((question.query, &shape.sql[..]));
            }
        }
        let failure = self.failure.as_ref().map(|failure| &failure.error);
        AuditProgress { auditor, queries, has_changed, failure, failures: self.failures }
    }

    /// Waits for a quarter of a second, and twice as long for each recent failure of the server.
    fn pause(&self, job: &AuditJob) {
        let until = Instant::now() + Duration::from_millis(250 << self.failures_in_a_row.min(6));
        while Instant::now() < until && !job.is_stopped() {
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Auditor {
    /// Opens the state file, or starts a new one. The file `log` gets each line exactly once, even across a crash.
    pub fn open(state: &Path, key: &Key, log: Option<&Path>) -> Result<Self> {
        let ledger = Ledger::open(state, key, log)?;
        Ok(Self { ledger, key: key.clone(), feeds: Vec::new(), newly_unchecked: 0, last_recheck: None, audited: None })
    }

    /// One entry for each period and audited query, in the order of their times.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &Entry> + Clone {
        let is_audited = |entry: &&Entry| self.audited.as_ref().is_none_or(|queries| queries.contains(&entry.query));
        self.ledger.book.entries.values().filter(is_audited)
    }

    /// How many entries are in this state. A verdict on a period that has expired no longer counts, since nothing that
    /// is done to the server can change it.
    pub fn count(&self, state: State) -> usize {
        let counts = |entry: &&Entry| entry.state == state && (!entry.is_expired || state == State::Unchecked);
        self.entries().filter(counts).count()
    }

    /// The live sources of the seals, as of the last round.
    pub fn feeds(&self) -> &[AuditFeed] {
        &self.feeds
    }

    /// When an entry last became unchecked, in nanoseconds since 1970.
    pub fn last_unchecked(&self) -> Option<i128> {
        self.ledger.book.last_unchecked
    }

    /// When this auditor last finished checking verified time again, in nanoseconds since 1970.
    pub fn last_recheck(&self) -> Option<i128> {
        self.last_recheck
    }

    /// Audits until the job is stopped, and asks a server that fails again. The verdicts are then in the entries.
    ///
    /// A job that runs once ends after one round, or after a live seal's next save if a verdict hangs on that. For it,
    /// a failure of the server or an early stop is an error.
    pub fn run<L: AuditListener>(&mut self, job: &AuditJob, listener: &mut L) -> Result<(), L::Error> {
        let mut run = Run::default();
        while !job.is_stopped() {
            run.reload(job, &self.key)?;
            let has_changed = self.round(job, &mut run, listener)?;
            listener.round_ended(&run.progress(self, has_changed))?;

            if job.once && !job.is_stopped() {
                if let Some(failure) = run.failure {
                    return Err(failure.error.into());
                }
                let is_save_near = (0..LONGEST_WAIT_FOR_SAVE).contains(&run.next_save.saturating_sub(now()));
                if !is_save_near || !self.entries().any(awaits_save) {
                    return Ok(());
                }
            }
            run.pause(job);
        }
        if job.once {
            let message = "the audit was interrupted before it had tried every period; run it again";
            return Err(Error::new(ErrorKind::Undecided, message).into());
        }
        Ok(())
    }

    /// Whether no period is wrong. If none is, but something could not be checked, that is an error of the kind
    /// [`Undecided`](ErrorKind::Undecided). An unchecked period is so only for the auditor that found it.
    pub fn conclusion(&self) -> Result<bool> {
        if self.count(State::Wrong) > 0 {
            return Ok(false);
        }
        let periods = |count: usize| counted(count as u64, "period");
        let mut doubts = Vec::new();
        let undecided = self.count(State::Undecided);
        if undecided > 0 {
            doubts.push(format!("{} could be proved neither right nor wrong", periods(undecided)));
        }
        let awaiting = self.entries().filter(|entry| awaits_save(entry)).count();
        if awaiting > 0 {
            doubts.push(format!(
                "the server differs in {}, which a later save of the seal may explain",
                periods(awaiting)
            ));
        }
        if self.newly_unchecked > 0 {
            doubts.push("some time has gone unchecked, and is now on record".into());
        }
        for feed in &self.feeds {
            doubts.extend(feed.fault.as_ref().map(|fault| format!("the feed {} is dead: {fault}", feed.name)));
        }
        if doubts.is_empty() {
            return Ok(true);
        }
        Err(Error::new(ErrorKind::Undecided, format!("undecided: {}", doubts.join("; "))))
    }

    /// Returns whether anything has changed.
    fn round(&mut self, job: &AuditJob, run: &mut Run, lines: &mut dyn AuditLines) -> Result<bool> {
        let Some(seals) = &run.seals else { return Ok(false) };
        let book = &mut self.ledger.book;
        if book.entries.is_empty() && book.subject != seals.subject {
            book.subject.clone_from(&seals.subject);
            book.followed.clear();
        }
        seals.require_subject(&book.subject)?;
        self.audited = Some(seals.questions.iter().map(|question| question.query).collect());

        let is_first = run.rounds == 0;
        run.rounds += 1;
        if seals.follow_logs() {
            let outcome = check_replicas(job, seals, &mut self.ledger, lines, is_first)?;
            let has_changed = outcome.has_changed;
            run.count_failures(outcome);
            return Ok(has_changed);
        }

        let has_successor = has_successor(&seals.sums);
        let standings = Vec::from_iter(seals.sums.iter().map(|sum| Standing::of(sum, has_successor, job, now())));
        self.feeds = all_feeds(&standings);
        if is_first {
            run.next_save = standings.iter().map(|standing| standing.next_save).max().unwrap_or_default();
        }

        let mut round = Round::new(job, seals, &standings, &mut self.ledger, lines);
        let open = seals.sums.iter().zip(&standings).map(|(sum, standing)| standing.closed.div_euclid(sum.every));
        let open = Vec::from_iter(open);
        if open != run.followed {
            round.follow();
            run.followed = open;
        }
        round.watch(&self.feeds);
        round.try_due(is_first, run.failure.as_ref().map(|failure| failure.key))?;

        let started = now();
        let is_recheck_due = job.schedule.recheck > 0 && started >= run.next_recheck;
        if is_recheck_due {
            round.recheck()?;
        }
        let mut outcome = round.finish()?;
        if job.is_stopped() {
            // A question that a stop cut short is no failure of the server.
            outcome.failure = None;
        } else if is_recheck_due && outcome.failure.is_none() {
            let ended = now();
            let interval = seals.sums.iter().map(|sum| sum.every).fold(LONGEST_RECHECK_INTERVAL, i128::min);
            run.next_recheck = ended + interval.max(REST_AFTER_RECHECK * (ended - started));
            self.last_recheck = Some(ended);
        }

        self.newly_unchecked += outcome.unchecked;
        let has_changed = outcome.has_changed;
        run.count_failures(outcome);
        Ok(has_changed)
    }
}
