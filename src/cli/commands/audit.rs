//! `audit`: the library's auditor runs the loop, and this file shows how it goes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, UNIX_EPOCH};

use clap::Args;
use flowseal::options::{About, audit_options, is_server, name_of, write_whole};
use flowseal::report::audit_line;
use flowseal::{
    AuditChange, AuditJob, AuditLines, AuditListener, AuditProgress, AuditSchedule, AuditState, Auditor, FileKind,
    Input,
};

use crate::arguments::config::Config;
use crate::arguments::named::{Exec, Named, Table};
use crate::arguments::options::KeyOption;
use crate::outcome::{Failure, Outcome};
use crate::printing::audit_metrics::{Activity, exposition};
use crate::printing::terminal::{print, tell};
use crate::printing::{audit_page, metrics};
use crate::signals::stop_on_signals;

/// The page is written again this often even if nothing changes, so that its date shows a living audit.
const PAGE_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Args)]
#[command(override_usage = "flowseal audit [OPTIONS] <SEAL>... <SERVER>")]
pub struct Audit {
    /// Seals that were made with --every, or follow a log, and may still be growing, and then the server's postgres://,
    /// mysql:// or clickhouse:// URL. Seals of the same queries are added up
    #[arg(value_name = "SEAL", required = true)]
    seals: Vec<PathBuf>,
    /// The server's URL, if it does not follow the seals
    #[arg(long, value_name = "URL", conflicts_with = "exec", help_heading = "Servers")]
    server: Option<PathBuf>,
    /// Check all that can be checked now, and end: 1 if a period is wrong, 2 if something could not be checked
    #[arg(long)]
    once: bool,
    /// Where to remember the verdicts [default: the first seal's name and .audit]
    #[arg(long, value_name = "FILE")]
    state: Option<PathBuf>,
    /// Also add the JSON lines to this file, each exactly once even across a crash
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Keep a page of the periods and their wrong groups in this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Serve Prometheus metrics at this address, such as 127.0.0.1:9185
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<String>,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    exec: Exec,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    options: Named<Auditing>,
}

struct Auditing;

impl Table for Auditing {
    fn options() -> Vec<About> {
        audit_options()
    }
}

/// Shows an audit on the terminal, in its page and in its metrics.
struct Reporter<'a> {
    arguments: &'a Audit,
    title: String,
    /// The text that the server of metrics hands out.
    exposition: Arc<Mutex<String>>,
    /// Why the server did not answer in the last round.
    last_failure: Option<String>,
    page_written: Option<Instant>,
    /// Whether this round's lines could be printed. A failure ends the audit, but only once the round is saved.
    printed: Outcome<()>,
}

impl AuditLines for Reporter<'_> {
    fn spell(&self, sequence: u64, change: &AuditChange) -> String {
        audit_line(sequence, change)
    }

    fn publish(&mut self, lines: &str) -> flowseal::Result<()> {
        if self.printed.is_ok() {
            self.printed = print(lines);
        }
        Ok(())
    }
}

impl AuditListener for Reporter<'_> {
    type Error = Failure;

    fn round_ended(&mut self, progress: &AuditProgress) -> Outcome<()> {
        std::mem::replace(&mut self.printed, Ok(()))?;
        let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i128;
        let failure = progress.failure.map(ToString::to_string);
        let failure_has_changed = failure != self.last_failure;
        if failure_has_changed
            && !self.arguments.once
            && let Some(message) = &failure
        {
            tell("warning", &format!("{message}; trying again"));
        }

        let page_is_old = self.page_written.is_none_or(|written| written.elapsed() >= PAGE_INTERVAL);
        if let Some(path) = &self.arguments.html
            && (progress.has_changed || failure_has_changed || page_is_old)
        {
            write_whole(path, audit_page::page(progress, &self.title, now).as_bytes())?;
            self.page_written = Some(Instant::now());
        }

        let activity = Activity {
            last_round: if progress.queries.is_empty() { None } else { Some(now) },
            is_server_down: failure.is_some(),
            failures: progress.failures,
        };
        *self.exposition.lock().unwrap_or_else(PoisonError::into_inner) = exposition(progress.auditor, &activity);
        self.last_failure = failure;
        Ok(())
    }
}

impl Audit {
    /// Takes the server's URL from behind the seals, and makes sure that there is just one server.
    fn find_server(&mut self) -> Outcome<()> {
        let has_command = self.exec.input(&self.options)?.is_some();
        if self.seals.len() > 1
            && let Some(url) = self.seals.pop_if(|last| is_server(&Input::path(last)))
        {
            self.server = Some(url);
        }
        if has_command && self.server.is_some() {
            return Err(Failure::other("an audit asks one server; give its URL or --exec, not both"));
        }
        let is_url = |path: &PathBuf| is_server(&Input::path(path));
        if self.seals.iter().any(is_url) {
            return Err(Failure::other("give the seals first, and then one server's URL"));
        }
        if !has_command && !self.server.as_ref().is_some_and(is_url) {
            return Err(Failure::other(
                "an audit asks a server; give a postgres://, mysql:// or clickhouse:// URL, or --exec",
            ));
        }
        Ok(())
    }

    fn server(&self) -> flowseal::Result<Input<'static>> {
        self.exec.input_or(self.server.as_deref(), &self.options)
    }

    fn refuse_overwriting(&self, state: &Path) -> Outcome<()> {
        for path in [Some(state), self.log.as_deref(), self.html.as_deref()].into_iter().flatten() {
            if matches!(FileKind::of_file(path), Some(FileKind::Seal | FileKind::Sketch)) {
                let message = "--state, --log and --html would write over a seal or a sketch; name other files";
                return Err(Failure::other(message));
            }
        }
        Ok(())
    }

    fn reporter(&self, auditor: &Auditor) -> Outcome<Reporter<'_>> {
        let names = Vec::from_iter(self.seals.iter().map(|seal| seal.display().to_string()));
        let reporter = Reporter {
            arguments: self,
            title: format!("Audit of {} against {}", names.join(", "), name_of(&self.server()?)),
            exposition: Arc::new(Mutex::new(exposition(auditor, &Activity::default()))),
            last_failure: None,
            page_written: None,
            printed: Ok(()),
        };
        if let Some(address) = &self.metrics {
            let served = reporter.exposition.clone();
            metrics::serve(address, move || served.lock().unwrap_or_else(PoisonError::into_inner).clone())?;
        }
        Ok(reporter)
    }

    pub fn run(mut self) -> Outcome {
        self.find_server()?;
        let key = self.key.load()?;
        let job = AuditJob {
            seals: &self.seals,
            server: &|| self.server(),
            server_queries: &self.options.all("server-query"),
            verifier: &|seal| self.options.apply(seal.verifier()),
            schedule: self.options.apply(AuditSchedule::default())?,
            once: self.once,
            stop: stop_on_signals()?,
        };
        let state = self.state.clone().unwrap_or_else(|| self.seals[0].with_added_extension("audit"));
        self.refuse_overwriting(&state)?;
        let mut auditor = Auditor::open(&state, &key, self.log.as_deref())?;
        let mut reporter = self.reporter(&auditor)?;
        if !self.once {
            for missing in self.seals.iter().filter(|seal| !seal.exists()) {
                tell("waiting", &format!("for {}", missing.display()));
            }
        }

        auditor.run(&job, &mut reporter)?;
        if !self.once {
            return Ok(true);
        }
        tell("audited", &summary(&auditor));
        Ok(auditor.conclusion()?)
    }
}

fn summary(auditor: &Auditor) -> String {
    let mut states = vec![AuditState::Verified, AuditState::Pending, AuditState::Undecided, AuditState::Wrong];
    if auditor.count(AuditState::Unchecked) > 0 {
        states.push(AuditState::Unchecked);
    }
    Vec::from_iter(states.iter().map(|&state| format!("{} {}", auditor.count(state), state.word()))).join(", ")
}
