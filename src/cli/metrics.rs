//! Counters for Prometheus.

use std::net::TcpListener;

use flowseal::Metrics;

use crate::terminal::tell;
use crate::{Failure, Outcome};

pub fn heading(name: &str, kind: &str, help: &str) -> String {
    format!("# HELP flowseal_{name} {help}\n# TYPE flowseal_{name} {kind}\n")
}

/// Every live source has the same names, so that one set of alerts serves all.
pub fn of_capture(metrics: &Metrics, has_frames: bool) -> String {
    let help = |frames, records| if has_frames { frames } else { records };
    let simple = [
        ("packets_total", "counter", help("Frames taken from the rings.", "Records read."), metrics.packets),
        (
            "bytes_total",
            "counter",
            help("Their lengths on the wire.", "The bytes of the datagrams or payloads."),
            metrics.bytes,
        ),
        (
            "dropped_packets_total",
            "counter",
            help("Frames that were lost.", "Records that were lost, at the least."),
            metrics.dropped,
        ),
        (
            "queue_depth_packets",
            "gauge",
            help("Frames that wait in the rings.", "Records that wait for a worker."),
            metrics.queued,
        ),
        ("failed_saves_total", "counter", "Writes that failed.", metrics.failed_saves),
    ];
    let mut text = simple
        .map(|(name, kind, help, value)| heading(name, kind, help) + &format!("flowseal_{name} {value}\n"))
        .concat();
    let name = "batch_latency_seconds";
    text += &heading(
        name,
        "histogram",
        help("The time to process one block of a ring.", "The time to process one batch of records."),
    );
    let limits = metrics.batches_within.iter().map(|(limit, count)| (limit.as_secs_f64().to_string(), *count));
    for (limit, count) in limits.chain([("+Inf".into(), metrics.batches)]) {
        text += &format!("flowseal_{name}_bucket{{le=\"{limit}\"}} {count}\n");
    }
    text + &format!(
        "flowseal_{name}_sum {}\nflowseal_{name}_count {}\n",
        metrics.batch_time.as_secs_f64(),
        metrics.batches
    )
}

/// Serves until the process ends.
pub fn serve(address: &str, exposition: impl Fn() -> String + Send + Sync + 'static) -> Outcome<()> {
    let failed = |cause| {
        Failure::Other(format!(
            "cannot serve metrics at {address}: {cause}; give a free address such as 127.0.0.1:9184"
        ))
    };
    let listener = TcpListener::bind(address).map_err(failed)?;
    tell("metrics", &format!("http://{}/metrics", listener.local_addr().map_err(failed)?));
    std::thread::Builder::new().spawn(move || crate::http::serve(listener, exposition)).map(drop).map_err(failed)
}
