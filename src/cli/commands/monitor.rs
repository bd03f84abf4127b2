//! `monitor`.

use std::path::PathBuf;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use clap::{Args, Subcommand};
use flowseal::monitor::{self, Event, Question, Simulation, Source, Status, Terms};
use flowseal::options::Options;
use flowseal::report::{Report, ToReport};
use flowseal::{Output, Sketcher, Value, With, object};

use crate::arguments::capture::Capture;
use crate::arguments::nats::Nats;
use crate::arguments::options::{Given, KeyOption, is_dash};
use crate::outcome::Outcome;
use crate::printing::report::{Entry, Format, Sheet};
use crate::printing::terminal::{Progress, print, tell};

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "a process has one")]
pub enum Monitor {
    /// Keep the answer over all sites, and print its changes as JSON lines
    Coordinator(Coordinator),
    /// Count one site's stream, and speak only when the answer may have changed
    Site(Site),
    /// Run simulated sites, and compare their traffic with forwarding every row
    Simulate(Simulate),
}

#[derive(Args)]
pub struct Line {
    /// The monitor's name, where several share a server
    #[arg(long, value_name = "NAME", default_value = "default")]
    monitor: String,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    nats: Nats,
}

#[derive(Args)]
pub struct Coordinator {
    /// The sites' names, between commas
    #[arg(long, value_name = "NAMES", value_delimiter = ',', required = true)]
    sites: Vec<String>,
    /// Report the keys that have this much weight in the window, over all sites
    #[arg(long, value_name = "N", required_unless_present = "self_join")]
    threshold: Option<u64>,
    /// Report the sum of the squares of the keys' weights instead
    #[arg(long, conflicts_with = "threshold")]
    self_join: bool,
    /// The length of the sliding window
    #[arg(long, value_name = "DURATION", default_value = "1m", value_parser = flowseal::duration)]
    window: Duration,
    /// The share by which the answer may lag behind the sketches
    #[arg(long, value_name = "T", default_value_t = 0.1)]
    theta: f64,
    /// A count may be off by this share of the window's total
    #[arg(long, value_name = "E", default_value_t = 0.01)]
    epsilon: f64,
    /// The chance that it is off by more
    #[arg(long, value_name = "CHANCE", default_value_t = 0.01)]
    delta: f64,
    /// How often sites are called; one that misses three calls is silent
    #[arg(long, value_name = "DURATION", default_value = "1s", value_parser = flowseal::duration)]
    heartbeat: Duration,
    #[command(flatten)]
    line: Line,
}

fn as_json(event: &Event, status: &Status) -> Report {
    let key = |key: &[(String, Value)]| ("key", Report::object(key.iter().map(|(name, value)| (name, value.report()))));
    let (name, details) = match event {
        Event::Status => ("status", vec![]),
        Event::Crowded => ("crowded", vec![]),
        Event::Above { key: values, estimate } => ("above", vec![key(values), ("estimate", estimate.report())]),
        Event::Below { key: values } => ("below", vec![key(values)]),
        Event::SelfJoin { estimate, lower, upper } => (
            "self_join",
            vec![
                ("estimate", estimate.round().report()),
                ("lower", lower.floor().report()),
                ("upper", upper.ceil().report()),
            ],
        ),
    };
    let time = Value::Timestamp(
        SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as i128 * 1_000_000,
    );
    let standing = [
        ("stale", (!status.silent.is_empty()).report()),
        ("silent", status.silent.report()),
        ("warming", status.warming.report()),
    ];
    Report::object([("time", time.report()), ("event", name.report())].into_iter().chain(details).chain(standing))
}

impl Coordinator {
    fn run(self) -> Outcome {
        let Self { window, epsilon, delta, theta, heartbeat, line, .. } = self;
        let terms = Terms {
            question: self.threshold.map_or(Question::SelfJoin, Question::Above),
            window,
            epsilon,
            delta,
            theta,
            heartbeat,
        };
        let key = line.key.load()?;
        let broker = line.nats.broker("coordinating".into())?;
        let report = |event: &Event, status: &Status| {
            if *event == Event::Crowded {
                tell("warning", "more keys seem heavy than can be listed; raise --threshold, or lower --epsilon");
            }
            Output::stdout().write(as_json(event, status).line().as_bytes())
        };
        monitor::coordinate(&broker, &key, &line.monitor, terms, &self.sites, report)?;
        Ok(true)
    }
}

#[derive(Args)]
pub struct Site {
    /// Files, replayed at the pace of their column ts; or - for rows as they come on standard input
    #[arg(value_name = "INPUT", required_unless_present = "interface")]
    inputs: Vec<PathBuf>,
    /// Its name among the coordinator's --sites
    #[arg(long)]
    name: String,
    /// The key: columns or expressions between commas
    #[arg(long, value_name = "COLUMNS")]
    by: String,
    /// What each row adds, in place of 1
    #[arg(long, value_name = "COLUMN")]
    weight: Option<String>,
    /// Only the rows that meet this SQL condition
    #[arg(long = "where", value_name = "CONDITION")]
    filter: Option<String>,
    /// The column or expression that gives a row's time [default: ts if there is one, else when the row arrives]
    #[arg(long, value_name = "COLUMN")]
    time: Option<String>,
    /// Read the NetFlow, IPFIX and sFlow records in captures
    #[arg(long)]
    flows: bool,
    /// Threads that capture [default: one for each CPU]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    #[command(flatten)]
    line: Line,
    #[command(flatten)]
    capture: Capture,
}

impl Site {
    fn run(self) -> Outcome {
        let key = self.line.key.load()?;
        let broker = self.line.nats.broker(format!("counting as {}", self.name))?;
        let keys = Sketcher::new(&key, self.by).without(With::Top).width(1).depth(1);
        let keys = keys
            .given(self.weight, Sketcher::weight)
            .given(self.filter, Sketcher::filter)
            .given(self.time, Sketcher::time)
            .given(self.threads, Sketcher::threads);
        let source = match (self.capture.interface(&self.inputs, &Options::default())?, &self.inputs[..]) {
            (Some(interface), _) => Source::Interface(Box::new(interface)),
            (None, [only]) if is_dash(only) => Source::StandardInput,
            _ => Source::Files { paths: self.inputs, has_flows: self.flows },
        };
        monitor::watch(&broker, &key, &self.line.monitor, &self.name, keys, source)?;
        Ok(true)
    }
}

#[derive(Args)]
pub struct Simulate {
    /// Numbers of sites, between commas
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "2,4,8,16,32,64,128,256")]
    sites: Vec<u16>,
    /// Monitor the keys with so many rows in the window, in place of the self-join size
    #[arg(long, value_name = "N")]
    threshold: Option<u64>,
    /// The rows in a window
    #[arg(long, value_name = "ROWS", default_value_t = 2_000_000)]
    window: u64,
    /// The windows that are measured, after one to warm up
    #[arg(long, value_name = "N", default_value_t = 3)]
    windows: u64,
    /// As for the coordinator
    #[arg(long, value_name = "T", default_value_t = 0.15)]
    theta: f64,
    /// As for the coordinator
    #[arg(long, value_name = "E", default_value_t = 0.15)]
    epsilon: f64,
    /// As for the coordinator
    #[arg(long, value_name = "CHANCE", default_value_t = 0.15)]
    delta: f64,
    /// Zipf's exponent over 100,000 keys
    #[arg(long, value_name = "S", default_value_t = 1.0)]
    skew: f64,
    /// The same seed gives the same figures
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How to print them
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

impl Simulate {
    fn run(self) -> Outcome {
        let Self { window, windows, epsilon, delta, theta, skew, seed, .. } = self;
        let question = self.threshold.map_or(Question::SelfJoin, Question::Above);
        let progress = Progress::of_runs();
        let report = progress.reporter();
        let mut rows = Vec::new();
        let mut objects = Vec::new();
        for sites in self.sites.iter().copied().map(usize::from) {
            let outcome = Simulation { question, sites, window, windows, epsilon, delta, theta, skew, seed }.run()?;
            let saving = outcome.forwarded_bytes as f64 / outcome.bytes as f64;
            let partial = outcome.partial_rounds;
            let full = outcome.full_rounds;
            let error = if self.threshold.is_none() { Some(outcome.mean_error) } else { None };
            let figures = [
                format!("{saving:.1}"),
                format!("{:.3}", outcome.worst_lag),
                error.map_or(String::new(), |error| format!("{error:.3}")),
            ];
            let mut row = Vec::from([sites as u64, outcome.bytes, partial, full].map(Entry::from));
            row.extend(figures.map(Entry::Word));
            rows.push(row);
            objects.push(object! {
                "sites": sites,
                "bytes": outcome.bytes,
                "forwarded_bytes": outcome.forwarded_bytes,
                "partial_rounds": partial,
                "full_rounds": full,
                "saving": saving,
                "worst_lag": outcome.worst_lag,
                "mean_error": error,
            });
            report(rows.len() as u64, Some(self.sites.len() as u64));
        }
        drop(progress);
        let sheet = Sheet::new(
            ["sites", "bytes", "partial rounds", "full rounds", "times fewer bytes", "worst lag", "mean error"],
            rows,
        );
        print(self.format.choose(&sheet, || object! { "runs": objects }))?;
        Ok(true)
    }
}

impl Monitor {
    pub fn run(self) -> Outcome {
        match self {
            Self::Coordinator(command) => command.run(),
            Self::Site(command) => command.run(),
            Self::Simulate(command) => command.run(),
        }
    }
}
