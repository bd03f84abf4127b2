//! `audit`.

use crate::Failure;
use crate::Outcome;
use crate::capture::stop_on_signals;
use crate::named::Exec;
use crate::named::Named;
use crate::options::KeyOption;
use crate::options::kind_of;
use crate::page::Page;
use crate::report::Sheet;
use crate::terminal::counted;
use crate::terminal::one_line;
use crate::terminal::print;
use crate::terminal::tell;
use flowseal::options::{About, interruptible, is_server, name_of, write_whole};
use flowseal::{FileKind, Input, Seal, Value, Verdict, Verifier};
use std::path::PathBuf;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use clap::Args;
use flowseal::object;
use flowseal::options::{AuditEntry, AuditState, Auditor, Configurable, Round};

use crate::metrics::{counter, gauge, gauge_by, text_of};
use crate::named::Table;
use crate::report::Entry;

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

fn line(sequence: u64, entry: &AuditEntry, verdict: Option<&Verdict>) -> String {
    object! {
        "sequence": sequence,
        "state": entry.state.word(),
        "start": Value::Timestamp(entry.time.start),
        "end": Value::Timestamp(entry.time.end),
        "query_number": entry.query + 1,
        "tries": entry.tries,
        "reopened": entry.is_reopened,
        "bound": (entry.state == AuditState::Verified).then_some(entry.bound),
        "reasons": entry.reasons,
        "verdict": verdict,
    }
    .line()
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

fn page(auditor: &Auditor, seal: &Seal, title: &str, failure: Option<&str>) -> Page {
    const MOST_MARKS: usize = 4000;
    const MOST_DETAILS: usize = 100;
    let (mut page, info) = (Page::new(title), seal.info());
    let (sign, id) = (
        |state| ['✓', '…', '?', '×'][state as usize],
        |entry: &AuditEntry| format!("p{}q{}", entry.time.start, entry.query),
    );
    let time =
        |entry: &AuditEntry| format!("{} to {}", Value::Timestamp(entry.time.start), Value::Timestamp(entry.time.end));
    page.legend(AuditState::ALL.into_iter().map(|state| {
        (
            state.word(),
            sign(state),
            format!("{} {}", auditor.entries().filter(|entry| entry.state == state).count(), state.word()),
        )
    }));
    failure.iter().for_each(|failure| page.remark(&format!("The server is not answering: {failure}")));
    let detailed =
        Vec::from_iter(auditor.entries().rev().filter(|entry| entry.state > AuditState::Pending).take(MOST_DETAILS));
    for (number, query) in info.queries.iter().enumerate() {
        let mut own = Vec::from_iter(auditor.entries().rev().filter(|entry| entry.query == number).take(MOST_MARKS));
        own.reverse();
        page.heading(&format!("Query {}", number + 1));
        page.remark(&one_line(&query.sql));
        page.strip(own.iter().map(|entry| {
            (
                entry.state.word(),
                sign(entry.state),
                format!("{}: {}, {}", time(entry), entry.state.word(), counted(entry.rows, "row")),
                detailed.iter().any(|shown| std::ptr::eq(*shown, *entry)).then(|| id(entry)),
            )
        }));
        page.remark(&own.first().zip(own.last()).map_or("No period has closed yet.".into(), |(first, last)| {
            format!(
                "From {} to {}, the oldest first.",
                Value::Timestamp(first.time.start),
                Value::Timestamp(last.time.end)
            )
        }));
    }
    for entry in detailed {
        page.target(
            &id(entry),
            &format!(
                "{}: {}{}",
                time(entry),
                entry.state.word(),
                if info.queries.len() > 1 { format!(" in query {}", entry.query + 1) } else { String::new() }
            ),
        );
        entry.reasons.iter().for_each(|reason| page.remark(reason));
        match entry.groups.split_first() {
            Some((header, rows)) => {
                page.table(&Sheet::new(header, rows.iter().map(|row| row.iter().map(Entry::word).collect())))
            }
            None if entry.state == AuditState::Wrong => {
                page.remark("The seal cannot name the groups. Seal with --repair N, or with a larger N.")
            }
            None => {}
        }
    }
    page
}

impl Audit {
    pub fn run(self) -> Outcome {
        let key = self.key.load()?;
        let stop = stop_on_signals()?;
        let server = || {
            let stop = stop.clone();
            let input = self.exec.input_or(self.server.as_deref(), &self.options)?;
            Ok(interruptible(input, move || stop.load(Ordering::Relaxed)))
        };
        if !is_server(&server()?) {
            return Err(Failure::Other(
                "an audit asks a server; give a postgres:// or clickhouse:// URL, or --exec".into(),
            ));
        }
        let state = self.state.clone().unwrap_or_else(|| self.seal.with_added_extension("audit"));
        if [Some(&state), self.log.as_ref(), self.html.as_ref()]
            .into_iter()
            .flatten()
            .any(|path| matches!(kind_of(path), Some(FileKind::Seal | FileKind::Sketch)))
        {
            return Err(Failure::Other(
                "--state, --log and --html would write over a seal or a sketch; name other files".into(),
            ));
        }
        let mut auditor = Auditor::open(&state, &key, self.log.as_deref(), self.lag, self.give_up)?;
        let (shown, title) = (
            Arc::new(Mutex::new(exposition(&auditor, 0, true))),
            format!("Audit of {} against {}", self.seal.display(), name_of(&server()?)),
        );
        let served = shown.clone();
        self.metrics
            .as_ref()
            .map(|address| {
                crate::metrics::serve(address, move || served.lock().unwrap_or_else(PoisonError::into_inner).clone())
            })
            .transpose()?;
        let (mut loaded, mut failure, mut failures, mut in_a_row) =
            (None::<(Option<(SystemTime, u64)>, Seal)>, None::<String>, 0, 0);
        if !self.once && !self.seal.exists() {
            tell("waiting", &format!("for {}", self.seal.display()));
        }
        while !stop.load(Ordering::Relaxed) {
            let (version, is_first) =
                (self.seal.metadata().and_then(|found| Ok((found.modified()?, found.len()))).ok(), loaded.is_none());
            if (self.once || version.is_some()) && loaded.as_ref().is_none_or(|known| known.0 != version) {
                loaded = Some((version, Seal::load(&self.seal, &key)?));
            }
            if let Some((_, seal)) = &loaded {
                let mut unprinted = Ok(());
                let mut out = |lines: &str| {
                    unprinted = print(lines);
                    Ok(())
                };
                let (has_changed, error) = auditor.round(Round {
                    verifier: self.options.apply(seal.verifier())?,
                    server: &server,
                    is_thorough: self.once || is_first,
                    stop: &stop,
                    line: &line,
                    print: &mut out,
                })?;
                unprinted?;
                // A question that a signal cut short is no failure of the server.
                let is_stopped = stop.load(Ordering::Relaxed);
                let error = error.filter(|_| !is_stopped);
                let message = error.as_ref().map(ToString::to_string);
                (failures, in_a_row) = if error.is_some() { (failures + 1, in_a_row + 1) } else { (failures, 0) };
                message
                    .iter()
                    .filter(|_| !self.once && message != failure)
                    .for_each(|message| tell("warning", &format!("{message}; trying again")));
                if let Some(path) = self.html.as_ref().filter(|_| has_changed || is_first || message != failure) {
                    write_whole(path, page(&auditor, seal, &title, message.as_deref()).finish().as_bytes())?;
                }
                (*shown.lock().unwrap_or_else(PoisonError::into_inner), failure) =
                    (exposition(&auditor, failures, error.is_none()), message);
                if self.once && !is_stopped {
                    return error.map_or_else(|| conclusion(&auditor), |error| Err(error.into()));
                }
            }
            let until = Instant::now() + Duration::from_millis(250 << in_a_row.min(6));
            while Instant::now() < until && !stop.load(Ordering::Relaxed) {
                std::thread::sleep(Duration::from_millis(50));
            }
        }
        if self.once {
            return Err(Failure::Other(
                "the audit was interrupted before it had tried every period; run it again".into(),
            ));
        }
        Ok(true)
    }
}

fn conclusion(auditor: &Auditor) -> Outcome {
    let count = |state| auditor.entries().filter(|entry| entry.state == state).count();
    tell("audited", &AuditState::ALL.map(|state| format!("{} {}", count(state), state.word())).join(", "));
    match (count(AuditState::Wrong), count(AuditState::Undecided)) {
        (0, undecided @ 1..) => Err(Failure::Other(format!(
            "undecided: the server differs in {} in which the seal itself missed rows",
            counted(undecided as u64, "period")
        ))),
        (wrong, _) => Ok(wrong == 0),
    }
}
