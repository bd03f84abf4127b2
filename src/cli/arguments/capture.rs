//! The options of live sources: interfaces, ports for flow exports, and topics.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use flowseal::options::{ChosenSource, LiveOptions, Options, TopicOptions, is_pipe, parse_size};
use flowseal::{CaptureEvent, Input, Interface};

use crate::outcome::Outcome;
use crate::printing::metrics;
use crate::printing::terminal::{counted, tell};
use crate::signals::stop_on_signals;

#[derive(Args)]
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

#[derive(Args)]
#[command(next_help_heading = "Topics")]
struct Topic {
    /// A property of the Kafka client, such as security.protocol=ssl, or a file with one on each line
    #[arg(short = 'X', value_name = "NAME=VALUE")]
    properties: Vec<String>,
    /// Stop at the offsets that are the last now, or at the end of PostgreSQL's log
    #[arg(long, value_name = "end", value_parser = ["end"], hide_possible_values = true)]
    until: Option<String>,
    /// Only these, such as 0-3,8
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_partitions)]
    partitions: Vec<RangeInclusive<u16>>,
    /// Count a record that cannot be read as lost, and go on
    #[arg(long)]
    skip_bad: bool,
    /// How long a partition without records holds a period open [default: 1m]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    idle: Option<Duration>,
    /// How often to save within a period [default: 10s; with --changes, 1s]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    save_every: Option<Duration>,
    /// With --changes, keep the table's states this long, for a replica that is behind [default: 30s]
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration)]
    lag: Option<Duration>,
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

fn parse_partitions(text: &str) -> Result<RangeInclusive<u16>, String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse::<u16>(), last.parse::<u16>()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("write numbers and ranges, such as 0-3,8".into()),
    }
}

impl Topic {
    fn options(&self) -> TopicOptions {
        TopicOptions {
            properties: self.properties.clone(),
            until_end: self.until.is_some(),
            partitions: self.partitions.iter().cloned().flatten().map(i32::from).collect(),
            skip_bad: self.skip_bad,
            idle: self.idle,
            save_every: self.save_every,
            lag: self.lag,
            registry: self.registry.clone(),
            descriptors: self.descriptors.clone(),
            message: self.message.clone(),
            length_prefixed: self.framing.as_ref().map(|framing| framing != "bare"),
        }
    }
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
    fn options(&self) -> LiveOptions {
        LiveOptions {
            interface: self.interface.clone(),
            duration: self.duration,
            ring_bytes: self.ring,
            not_promiscuous: self.no_promiscuous,
            serves_metrics: self.metrics.is_some(),
            relay: self.relay.clone(),
            relay_as_self: self.relay_as_self,
            topic: self.topic.options(),
        }
    }

    /// The live source, if there is one. It stops on a signal, and its events are told on standard error.
    pub fn interface(&self, inputs: &[PathBuf], reading: &Options) -> Outcome<Option<Interface>> {
        let Some(source) = self.options().choose(inputs, reading)? else { return Ok(None) };
        let ChosenSource { interface, name, has_frames, undercounts_losses } = source;
        let or_more = if undercounts_losses { " or more" } else { "" };
        let interface = interface.stop_when(stop_on_signals()?).on_event(move |event| match event {
            CaptureEvent::Listening => tell("listening", &format!("on {name}")),
            CaptureEvent::Waiting => tell("waiting", &format!("for a first record of {name}")),
            CaptureEvent::Dropped(count) if has_frames => {
                let packets = counted(count, "packet");
                tell("warning", &format!("dropped {packets}; a larger --ring or more --threads may help"));
            }
            CaptureEvent::Dropped(count) => tell("warning", &format!("lost {}{or_more}", counted(count, "record"))),
            other => tell_event(other),
        });

        if let Some(address) = &self.metrics {
            let watched = interface.clone();
            metrics::serve(address, move || metrics::of_capture(&watched.metrics(), has_frames))?;
        }
        Ok(Some(interface))
    }
}
