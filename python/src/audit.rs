//! The auditor. It runs on a thread of its own, so that Python's thread is free to hear Ctrl-C.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::time::Duration;

use flowseal::options::{Options, audit_options};
use flowseal::report::{ToReport, audit_line};
use flowseal::{
    AuditChange, AuditJob, AuditLines, AuditListener, AuditProgress, AuditSchedule, Auditor, Error, Input, object,
};
use pyo3::prelude::*;

use crate::Key;
use crate::convert::{Given, make, raised, report};

/// How often Python's thread looks for Ctrl-C.
const SIGNAL_INTERVAL: Duration = Duration::from_millis(100);

/// What `flowseal.audit` was asked for.
#[derive(FromPyObject)]
pub struct Request {
    seals: Vec<PathBuf>,
    server: PathBuf,
    state: PathBuf,
    log: Option<PathBuf>,
    once: bool,
    options: Given,
}

enum News {
    Lines(String),
    ServerFailed(String),
}

/// Passes what happens to Python's thread.
struct Messenger {
    sender: Sender<News>,
    last_failure: Option<String>,
}

impl AuditLines for Messenger {
    fn spell(&self, sequence: u64, change: &AuditChange) -> String {
        audit_line(sequence, change)
    }

    fn publish(&mut self, lines: &str) -> flowseal::Result<()> {
        // Nobody listens once the audit has been told to stop.
        let _ = self.sender.send(News::Lines(lines.into()));
        Ok(())
    }
}

impl AuditListener for Messenger {
    type Error = Error;

    fn round_ended(&mut self, progress: &AuditProgress) -> flowseal::Result<()> {
        let failure = progress.failure.map(ToString::to_string);
        if failure != self.last_failure
            && let Some(message) = &failure
        {
            let _ = self.sender.send(News::ServerFailed(message.clone()));
        }
        self.last_failure = failure;
        Ok(())
    }
}

fn run(request: &Request, key: &Key, stop: Arc<AtomicBool>, sender: Sender<News>) -> flowseal::Result<Auditor> {
    let options = Options::new(request.options.clone(), &audit_options())?;
    let job = AuditJob {
        seals: &request.seals,
        server: &|| options.apply(Input::path(&request.server)),
        server_queries: &options.all("server-query"),
        verifier: &|seal| options.apply(seal.verifier()),
        schedule: options.apply(AuditSchedule::default())?,
        once: request.once,
        stop,
    };
    let mut auditor = Auditor::open(&request.state, &key.0, request.log.as_deref())?;
    auditor.run(&job, &mut Messenger { sender, last_failure: None })?;
    Ok(auditor)
}

/// Tells `listener` of any news, and returns whether it wants the audit to stop.
fn tell(listener: &Py<PyAny>, news: Option<News>) -> PyResult<bool> {
    Python::attach(|python| {
        python.check_signals()?;
        let listener = listener.bind(python);
        match news {
            Some(News::Lines(lines)) => drop(listener.call_method1("take_lines", (lines,))?),
            Some(News::ServerFailed(message)) => drop(listener.call_method1("take_failure", (message,))?),
            None => {}
        }
        listener.call_method0("is_stopped")?.is_truthy()
    })
}

#[pyfunction]
pub fn audit<'py>(
    python: Python<'py>,
    request: Request,
    key: &Key,
    listener: Py<PyAny>,
) -> PyResult<Bound<'py, PyAny>> {
    let stop = Arc::new(AtomicBool::new(false));
    let auditor = python.detach(|| {
        std::thread::scope(|scope| {
            let (sender, receiver) = channel();
            let worker = scope.spawn(|| run(&request, key, stop.clone(), sender));
            loop {
                let news = receiver.recv_timeout(SIGNAL_INTERVAL);
                if matches!(news, Err(RecvTimeoutError::Disconnected)) {
                    break;
                }
                let told = tell(&listener, news.ok());
                if !matches!(told, Ok(false)) {
                    stop.store(true, Ordering::Relaxed);
                }
                told?;
            }
            worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)).map_err(raised)
        })
    })?;

    let conclusion = auditor.conclusion();
    let found = object! {
        "ok": matches!(conclusion, Ok(true)),
        "doubt": conclusion.err().map(|error| error.to_string()),
        "periods": Vec::from_iter(auditor.entries()),
        "feeds": Vec::from_iter(auditor.feeds()),
    };
    make(python, "audit_of", (report(python, &found.report())?,))
}
