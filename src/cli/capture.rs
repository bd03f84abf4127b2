//! The options of live sources: interfaces, ports for flow exports, and topics.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use clap::Args;
use flowseal::options::{Configurable, is_pipe, parse_size};
use flowseal::{CaptureEvent, Input, Interface};
use signal_hook::consts::TERM_SIGNALS;

use crate::options::Given;
use crate::terminal::{counted, tell};
use crate::{Failure, Outcome};

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Live capture")]
pub struct Capture {
    /// Capture from an interface, or from `any`, in place of INPUT; SIGINT and SIGTERM end it cleanly
    #[arg(short, long, value_name = "INTERFACE", conflicts_with = "inputs")]
    interface: Option<String>,
    /// Stop after this long
    #[arg(long, value_parser = flowseal::duration)]
    duration: Option<Duration>,
    /// The kernel's buffer for all threads together [default: 128M]
    #[arg(long, value_name = "SIZE", value_parser = parse_size)]
    ring: Option<u64>,
    /// Do not ask for frames that are addressed to other machines
    #[arg(long, requires = "interface", conflicts_with = "inputs")]
    no_promiscuous: bool,
    /// Serve Prometheus metrics at this address, such as 127.0.0.1:9184
    #[arg(long, value_name = "ADDRESS")]
    metrics: Option<String>,
    /// With flows://, pass each datagram on to the collector at this address, from its exporter's; needs CAP_NET_RAW
    #[arg(long, value_name = "HOST:PORT")]
    relay: Option<String>,
    /// Relay from this machine's address instead, which a collector may take for a single exporter
    #[arg(long, requires = "relay")]
    relay_as_self: bool,
    #[command(flatten)]
    topic: Topic,
}

#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "Topics")]
struct Topic {
    /// A property of the Kafka client, such as security.protocol=ssl, or a file with one on each line
    #[arg(short = 'X', value_name = "NAME=VALUE")]
    properties: Vec<String>,
    /// Stop at the offsets that are the last now
    #[arg(long, value_name = "end", value_parser = ["end"], hide_possible_values = true)]
    until: Option<String>,
    /// Only these, such as 0-3,8
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_partitions)]
    partitions: Vec<std::ops::RangeInclusive<u16>>,
    /// Count a record that cannot be read as lost, and go on
    #[arg(long)]
    skip_bad: bool,
    /// How long a partition without records holds a period open [default: 1m]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    idle: Option<Duration>,
    /// How often to save within a period [default: 10s]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    save_every: Option<Duration>,
    /// The schema registry, for Avro
    #[arg(long, value_name = "URL")]
    registry: Option<String>,
    /// A descriptor set from protoc, for Protobuf
    #[arg(long, value_name = "FILE")]
    descriptors: Option<PathBuf>,
    /// The Protobuf message, if the descriptors have several
    #[arg(long, value_name = "NAME", requires = "descriptors")]
    message: Option<String>,
    /// Whether a length comes before each Protobuf message [default: as the first records show]
    #[arg(long, value_parser = ["bare", "length-prefixed"], requires = "descriptors")]
    framing: Option<String>,
}

fn parse_partitions(text: &str) -> Result<std::ops::RangeInclusive<u16>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    first
        .parse()
        .ok()
        .zip(last.parse().ok())
        .filter(|(first, last)| first <= last)
        .map(|(first, last)| first..=last)
        .ok_or_else(|| "write numbers and ranges, such as 0-3,8".into())
}

impl Topic {
    fn apply(&self, mut interface: Interface) -> Outcome<Interface> {
        // What is refused is not shown, since it may be a password.
        let refusal = || Failure::Other("-X needs NAME=VALUE, or a readable file of such lines".into());
        for given in &self.properties {
            let lines = if given.contains('=') {
                given.clone()
            } else {
                std::fs::read_to_string(given).map_err(|_| refusal())?
            };
            for line in lines.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')) {
                interface = line
                    .split_once('=')
                    .map(|(name, value)| interface.property(name.trim(), value.trim()))
                    .ok_or_else(refusal)?;
            }
        }
        Ok(interface
            .until_end(self.until.is_some())
            .skip_bad(self.skip_bad)
            .given(
                Some(self.partitions.iter().cloned().flatten().map(i32::from)).filter(|_| !self.partitions.is_empty()),
                Interface::partitions,
            )
            .given(self.idle, Interface::idle)
            .given(self.save_every, Interface::save_every)
            .given(self.registry.as_ref(), Interface::registry)
            .given(self.descriptors.as_ref(), Interface::descriptors)
            .given(self.message.as_ref(), Interface::message)
            .given(self.framing.as_ref().map(|framing| framing != "bare"), Interface::length_prefixed))
    }
}

/// SIGHUP, unless it is ignored, as under `nohup`.
fn hangup() -> Option<std::ffi::c_int> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok())?;
    const SIGHUP: std::ffi::c_int = 1;
    (ignored >> (SIGHUP - 1) & 1 == 0).then_some(SIGHUP)
}

/// A flag that SIGINT, SIGTERM and SIGHUP set, in place of ending the process.
pub fn stop_on_signals() -> Outcome<Arc<AtomicBool>> {
    let stop = Arc::default();
    for signal in TERM_SIGNALS.iter().copied().chain(hangup()) {
        signal_hook::flag::register(signal, Arc::clone(&stop))
            .map_err(|cause| Failure::Other(format!("cannot handle signals: {cause}")))?;
    }
    Ok(stop)
}

/// Tells of what may happen to any stream that runs for long.
fn tell_event(event: CaptureEvent) {
    match event {
        CaptureEvent::Resumed(path) => tell("note", &format!("going on with {}", path.display())),
        CaptureEvent::Note(note) => tell("note", &note),
        CaptureEvent::Warning(warning) => tell("warning", &warning),
        CaptureEvent::NotSaved(error) => tell("warning", &format!("{error}; it is as it was, and will be tried again")),
        _ => {}
    }
}

/// A pipe cannot be read again, so a signal ends it cleanly. Without one, a signal leaves every file as it was.
pub fn watch_pipes(inputs: Vec<Input<'static>>) -> Outcome<Vec<Input<'static>>> {
    if !inputs.iter().any(is_pipe) {
        return Ok(inputs);
    }
    let stop = stop_on_signals()?;
    Ok(inputs.into_iter().map(|input| input.stop_when(stop.clone()).on_event(tell_event)).collect())
}

impl Capture {
    /// The live source, if there is one: that of -i, or a URL that is the only input. `options` may name its columns.
    pub fn interface(
        &self,
        inputs: &[PathBuf],
        options: Option<&flowseal::options::Options>,
    ) -> Outcome<Option<Interface>> {
        let url = inputs
            .first()
            .and_then(|only| only.to_str())
            .filter(|name| inputs.len() == 1 && Interface::is_live_url(name));
        let (name, given) =
            (self.interface.as_deref().or(url).unwrap_or(""), |name| options.and_then(|options| options.get(name)));
        let refusals = [
            (
                self.topic != Topic::default() && !name.starts_with("kafka://"),
                "the options for topics need one input, such as kafka://broker:9092/topic",
            ),
            (
                self.relay.is_some() && !name.starts_with("flows://"),
                "--relay needs one input, such as flows://0.0.0.0:2055",
            ),
            (
                name.is_empty() && *self != Self::default(),
                "--duration, --ring and --metrics need --interface, or one flows:// or kafka:// input",
            ),
            (
                !name.is_empty() && !name.contains("://") && given("flows").is_some(),
                "--flows reads a capture; listen at flows://0.0.0.0:2055 with --relay, or pipe in `tcpdump -w -`",
            ),
        ];
        if let Some((_, message)) = refusals.iter().find(|own| own.0) {
            return Err(Failure::Other(message.to_string()));
        }
        if name.is_empty() {
            return Ok(None);
        }
        let mut for_files =
            Input::options().into_iter().map(|about| about.name).filter(|own| !["columns", "flows"].contains(own));
        if let Some(option) = for_files.find(|own| name.contains("://") && given(own).is_some()) {
            return Err(Failure::Other(format!(
                "--{option} does not apply to flows:// or kafka://; leave it out, and convert values in the query"
            )));
        }
        let (shown, is_capture) = (flowseal::options::name_of(&Input::path(name)).to_owned(), !name.contains("://"));
        // A datagram that never came may have held many records.
        let least = if name.starts_with("flows://") { " or more" } else { "" };
        let interface = self
            .topic
            .apply(Interface::new(name))?
            .stop_when(stop_on_signals()?)
            .promiscuous(!self.no_promiscuous)
            .given(self.duration, Interface::duration)
            .given(self.ring, Interface::ring_bytes)
            .given(self.relay.as_ref(), Interface::relay)
            .relay_as_self(self.relay_as_self)
            .given(given("columns").map(|names| names.split(',').map(str::trim)), Interface::columns)
            .on_event(move |event| match event {
                CaptureEvent::Listening => tell("listening", &format!("on {shown}")),
                CaptureEvent::Waiting => tell("waiting", &format!("for a first record of {shown}")),
                CaptureEvent::Dropped(count) if is_capture => tell(
                    "warning",
                    &format!("dropped {}; a larger --ring or more --threads may help", counted(count, "packet")),
                ),
                CaptureEvent::Dropped(count) => tell("warning", &format!("lost {}{least}", counted(count, "record"))),
                other => tell_event(other),
            });
        let watched = interface.clone();
        self.metrics
            .as_ref()
            .map(|address| {
                crate::metrics::serve(address, move || crate::metrics::of_capture(&watched.metrics(), is_capture))
            })
            .transpose()?;
        Ok(Some(interface))
    }
}
