//! `audit`: the library's auditor runs the loop, and this file shows how it goes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use clap::Args;
use flowseal::options::{About, Configurable, is_server, name_of, write_whole};
use flowseal::{
    AuditEntry, AuditJob, AuditLines, AuditListener, AuditProgress, AuditState, Auditor, FileKind, Input, Value,
    Verdict, Verifier, object,
};

use crate::arguments::named::{Exec, Named, Table};
use crate::arguments::options::KeyOption;
use crate::outcome::{Failure, Outcome};
use crate::printing::metrics::{counter, gauge, gauge_by, text_of};
use crate::printing::terminal::{counted, print, tell};
use crate::printing::{audit_page, metrics};
use crate::signals::stop_on_signals;

#[derive(Args)]
pub struct Audit {
    /// A seal that was made with --every, and may still be growing
    seal: PathBuf,
    /// The server's postgres:// or clickhouse:// URL
    #[arg(required_unless_present = "exec", conflicts_with = "exec")]
    server: Option<PathBuf>,
    /// How long after a period's end to try it first
    #[arg(long, value_name = "DURATION", default_value = "2m", value_parser = delay)]
    lag: Duration,
    /// How long after its end a period that still fails is wrong, if nothing shows that the server has caught up
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = delay)]
    give_up: Duration,
    /// Try each period that is not verified, and end: 1 if any is wrong, 2 if any is undecided or the server failed
    #[arg(long)]
    once: bool,
    /// Where to remember the verdicts [default: the seal's name and .audit]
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
    exec: Exec,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    options: Named<Auditing>,
}

struct Auditing;

impl Table for Auditing {
    fn options() -> Vec<About> {
        [Verifier::options(), Input::options()]
            .concat()
            .into_iter()
            .filter(|about| !["from", "to", "last"].contains(&about.name))
            .collect()
    }
}

fn delay(text: &str) -> flowseal::Result<Duration> {
    if text.trim_end_matches(char::is_alphabetic) == "0" { Ok(Duration::ZERO) } else { flowseal::duration(text) }
}

fn exposition(auditor: &Auditor, failures: u64, is_up: bool) -> String {
    let in_state = |state| auditor.entries().filter(move |entry| entry.state == state);
    let periods = AuditState::ALL.map(|state| (state.word(), in_state(state).count() as u64));
    let seconds = |entry: Option<&AuditEntry>| entry.map_or(0, |entry| (entry.time.end / 1_000_000_000).max(0) as u64);
    let newest = seconds(auditor.entries().next_back());
    let newest_verified = seconds(in_state(AuditState::Verified).next_back());
    text_of(&[
        gauge_by("audit_periods", "Periods in each state, once for each query.", "state", &periods),
        gauge("audit_newest_period_seconds", "The end of the newest closed period.", newest),
        gauge("audit_newest_verified_seconds", "The end of the newest verified period.", newest_verified),
        gauge("audit_server_up", "Whether the last question was answered.", is_up.into()),
        counter("audit_server_failures_total", "Questions that were not.", failures),
    ])
}

/// Shows an audit on the terminal, in its page and in its metrics.
struct Reporter<'a> {
    arguments: &'a Audit,
    title: String,
    /// The text that the server of metrics hands out.
    exposition: Arc<Mutex<String>>,
    /// Why the server did not answer in the last round.
    last_failure: Option<String>,
    /// Whether this round's lines could be printed. A failure ends the audit, but only once the round is saved.
    printed: Outcome<()>,
}

impl AuditLines for Reporter<'_> {
    fn spell(&self, sequence: u64, entry: &AuditEntry, verdict: Option<&Verdict>) -> String {
        let bound = if entry.state == AuditState::Verified { Some(entry.bound) } else { None };
        let report = object! {
            "sequence": sequence,
            "state": entry.state.word(),
            "start": Value::Timestamp(entry.time.start),
            "end": Value::Timestamp(entry.time.end),
            "query_number": entry.query + 1,
            "tries": entry.tries,
            "reopened": entry.is_reopened,
            "bound": bound,
            "reasons": entry.reasons,
            "verdict": verdict,
        };
        report.line()
    }

    fn publish(&mut self, lines: &str) -> flowseal::Result<()> {
        self.printed = print(lines);
        Ok(())
    }
}

impl AuditListener for Reporter<'_> {
    type Error = Failure;

    fn round_ended(&mut self, progress: &AuditProgress) -> Outcome<()> {
        std::mem::replace(&mut self.printed, Ok(()))?;
        let failure = progress.failure.map(ToString::to_string);
        let failure_has_changed = failure != self.last_failure;
        if failure_has_changed
            && !self.arguments.once
            && let Some(message) = &failure
        {
            tell("warning", &format!("{message}; trying again"));
        }
        if let Some(path) = &self.arguments.html
            && (progress.has_changed || failure_has_changed)
        {
            let page = audit_page::page(progress.auditor, progress.seal, &self.title, failure.as_deref());
            write_whole(path, page.as_bytes())?;
        }
        let text = exposition(progress.auditor, progress.failures, failure.is_none());
        *self.exposition.lock().unwrap_or_else(PoisonError::into_inner) = text;
        self.last_failure = failure;
        Ok(())
    }
}

impl Audit {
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

    pub fn run(self) -> Outcome {
        let key = self.key.load()?;
        let stop = stop_on_signals()?;
        let server = self.server()?;
        if !is_server(&server) {
            return Err(Failure::other("an audit asks a server; give a postgres:// or clickhouse:// URL, or --exec"));
        }
        let state = self.state.clone().unwrap_or_else(|| self.seal.with_added_extension("audit"));
        self.refuse_overwriting(&state)?;
        let mut auditor = Auditor::open(&state, &key, self.log.as_deref(), self.lag, self.give_up)?;

        let mut reporter = Reporter {
            arguments: &self,
            title: format!("Audit of {} against {}", self.seal.display(), name_of(&server)),
            exposition: Arc::new(Mutex::new(exposition(&auditor, 0, true))),
            last_failure: None,
            printed: Ok(()),
        };
        if let Some(address) = &self.metrics {
            let served = reporter.exposition.clone();
            metrics::serve(address, move || served.lock().unwrap_or_else(PoisonError::into_inner).clone())?;
        }
        if !self.once && !self.seal.exists() {
            tell("waiting", &format!("for {}", self.seal.display()));
        }

        let job = AuditJob {
            seal: &self.seal,
            server: &|| self.server(),
            verifier: &|seal| self.options.apply(seal.verifier()),
            once: self.once,
            stop,
        };
        auditor.run(&job, &mut reporter)?;
        if self.once { conclusion(&auditor) } else { Ok(true) }
    }
}

fn conclusion(auditor: &Auditor) -> Outcome {
    let counts = AuditState::ALL.map(|state| format!("{} {}", auditor.count(state), state.word()));
    tell("audited", &counts.join(", "));
    let wrong = auditor.count(AuditState::Wrong);
    let undecided = auditor.count(AuditState::Undecided);
    if wrong == 0 && undecided > 0 {
        let periods = counted(undecided as u64, "period");
        let message = format!("undecided: the server differs in {periods} in which the seal itself missed rows");
        return Err(Failure::Other(message));
    }
    Ok(wrong == 0)
}
