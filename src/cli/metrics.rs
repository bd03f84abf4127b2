//! A capture's counters for Prometheus. One fixed page needs no web framework.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::time::Duration;

use flowseal::{Interface, Metrics};

use crate::terminal::tell;
use crate::{Failure, Outcome};

/// Clients that are answered at once, so that a slow one holds up no other.
const HANDLERS: usize = 4;

fn exposition(metrics: &Metrics) -> String {
    let heading =
        |name: &str, kind: &str, help: &str| format!("# HELP flowseal_{name} {help}\n# TYPE flowseal_{name} {kind}\n");
    let simple = [
        ("packets_total", "counter", "Frames taken from the rings.", metrics.packets),
        ("bytes_total", "counter", "Their lengths on the wire.", metrics.bytes),
        ("dropped_packets_total", "counter", "Frames that were lost.", metrics.dropped),
        ("queue_depth_packets", "gauge", "Frames that wait in the rings.", metrics.queued),
        ("failed_saves_total", "counter", "Writes that failed.", metrics.failed_saves),
    ];
    let mut text = simple
        .map(|(name, kind, help, value)| heading(name, kind, help) + &format!("flowseal_{name} {value}\n"))
        .concat();
    let name = "batch_latency_seconds";
    text += &heading(name, "histogram", "The time to process one block of a ring.");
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

fn answer(mut client: TcpStream, interface: &Interface) -> io::Result<()> {
    const PATIENCE: Option<Duration> = Some(Duration::from_secs(2));
    client.set_read_timeout(PATIENCE).and(client.set_write_timeout(PATIENCE))?;
    let lines = BufReader::new((&client).take(8192)).lines();
    let request =
        lines.take_while(|line| !line.as_ref().is_ok_and(String::is_empty)).collect::<io::Result<Vec<_>>>()?;
    let (status, body) = match request.first().map(|line| Vec::from_iter(line.split([' ', '?']))).as_deref() {
        Some(["GET", "/metrics" | "/", ..]) => ("200 OK", exposition(&interface.metrics())),
        _ => ("404 Not Found", "The metrics are at /metrics.\n".into()),
    };
    let head =
        format!("Content-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\nConnection: close", body.len());
    client.write_all(format!("HTTP/1.1 {status}\r\n{head}\r\n\r\n{body}").as_bytes())
}

/// Serves until the process ends.
pub fn serve(address: &str, interface: Interface) -> Outcome<()> {
    let failed = |cause| {
        Failure::Other(format!(
            "cannot serve metrics at {address}: {cause}; give a free address such as 127.0.0.1:9184"
        ))
    };
    let listener = Arc::new(TcpListener::bind(address).map_err(failed)?);
    tell("metrics", &format!("http://{}/metrics", listener.local_addr().map_err(failed)?));
    for (listener, interface) in std::iter::repeat_n((listener, interface), HANDLERS) {
        let handle = move || loop {
            match listener.accept() {
                // A client that fails has only itself to blame.
                Ok((client, _)) => drop(answer(client, &interface)),
                Err(_) => std::thread::sleep(Duration::from_millis(100)),
            }
        };
        std::thread::Builder::new().spawn::<_, ()>(handle).map_err(failed)?;
    }
    Ok(())
}
