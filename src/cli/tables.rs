//! `export` and `generate`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::Args;
use flowseal::report::Report;
use flowseal::{Exporter, Frames, LinkLayer, TableFormat, Trace, Wrapping, object};

use crate::capture::watch_pipes;
use crate::named::Named;
use crate::options::{Given, is_dash, output};
use crate::terminal::{Progress, counted, tell, tell_all};
use crate::{Failure, Outcome};

#[derive(Args)]
pub struct Export {
    /// Captures or tables, or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "interface")]
    inputs: Vec<PathBuf>,
    /// Where to write; the ending chooses the format and the compression, as in tuples.csv.zst
    #[arg(short, long, value_name = "TUPLES", default_value = "-")]
    output: PathBuf,
    /// csv, tsv, jsonl, parquet or arrow, whatever the ending
    #[arg(long)]
    format: Option<TableFormat>,
    #[command(flatten)]
    options: Named<(Exporter, flowseal::Output<'static>)>,
    #[command(flatten)]
    capture: crate::capture::Capture,
}

impl Export {
    pub fn run(self) -> Outcome {
        let progress = Progress::of_bytes();
        let exporter = self.options.apply(Exporter::new())?.progress(progress.reporter());
        let output = self.options.apply(output(&self.output, self.format))?;
        let exported = match self.capture.interface(&self.inputs, Some(&self.options))? {
            Some(interface) => exporter.watch(&interface, output),
            None => exporter.export(watch_pipes(self.options.inputs(&self.inputs)?)?, output),
        }?;
        drop(progress);
        tell_all(&exported.notes, &exported.warnings);
        if exported.skipped_frames > 0 {
            tell("note", &format!("skipped {} without an IP header", counted(exported.skipped_frames, "frame")));
        }
        tell("exported", &counted(exported.rows, "row"));
        Ok(true)
    }
}

#[derive(Args)]
pub struct Traffic {
    /// How many packets [default: a million; for bench, 256 MiB of them]
    #[arg(short = 'n', long, value_name = "N")]
    packets: Option<u64>,
    /// How many flows to draw them from
    #[arg(long, value_name = "N", default_value_t = 100_000)]
    flows: u64,
    /// Zipf's exponent for the flows' sizes; 0 makes them equal
    #[arg(long, visible_alias = "zipf", value_name = "S", default_value_t = 1.0)]
    skew: f64,
    /// The share of flows that are IPv6
    #[arg(long, value_name = "SHARE", default_value_t = 0.0, value_parser = crate::options::parse_share)]
    ipv6: f64,
    /// The same seed gives the same bytes
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Shares of the flows to wrap in vlan, qinq, mpls, vxlan, gtp-u or erspan, such as vlan=0.5,vxlan=20%; a name alone wraps all
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = parse_wrapping)]
    wrap: Vec<(Wrapping, f64)>,
    /// ethernet, cooked or raw
    #[arg(long, default_value = "ethernet")]
    link: LinkLayer,
    /// pcapng in place of pcap
    #[arg(long)]
    pcapng: bool,
}

fn parse_wrapping(text: &str) -> Result<(Wrapping, f64), String> {
    let (name, share) = text.split_once('=').unwrap_or((text, "1"));
    Ok((name.parse().map_err(|error: flowseal::Error| error.to_string())?, crate::options::parse_share(share)?))
}

impl Traffic {
    pub fn trace(&self, usual_packets: u64) -> Trace {
        self.wrap
            .iter()
            .fold(Trace::new(self.packets.unwrap_or(usual_packets)), |trace, &(wrapping, share)| {
                trace.wrap(wrapping, share)
            })
            .link(self.link)
            .pcapng(self.pcapng)
            .flows(self.flows)
            .skew(self.skew)
            .ipv6(self.ipv6)
            .seed(self.seed)
    }

    pub fn report(&self) -> Report {
        object! { "packets": self.packets, "flows": self.flows, "skew": self.skew, "ipv6": self.ipv6, "seed": self.seed,
            "wrap": Report::object(self.wrap.iter().map(|(wrapping, share)| (format!("{wrapping:?}").to_lowercase(), Report::Float(*share)))),
            "link": format!("{:?}", self.link).to_lowercase(), "pcapng": self.pcapng,
        }
    }
}

#[derive(Args)]
pub struct Generate {
    /// Where to write the pcap, or - for standard output
    #[arg(short, long, value_name = "CAPTURE")]
    output: PathBuf,
    #[command(flatten)]
    traffic: Traffic,
    /// The length on the wire, from 64 to 9018, or imix
    #[arg(long, value_name = "SIZE", default_value = "64")]
    frames: Frames,
    /// The time of the first packet
    #[arg(long, value_name = "TIME", default_value = "2026-01-01T00:00:00Z", value_parser = flowseal::instant)]
    start: SystemTime,
    /// The time over which the packets are spread
    #[arg(long, default_value = "1h", value_parser = flowseal::duration)]
    duration: Duration,
    /// Keep only so many bytes of each frame
    #[arg(long, value_name = "BYTES")]
    snap_length: Option<u16>,
}

impl Generate {
    pub fn run(self) -> Outcome {
        if is_dash(&self.output) && std::io::stdout().is_terminal() {
            return Err(Failure::Other("a capture is not for a terminal; give a file with -o, or a pipe".into()));
        }
        let (progress, packets) = (Progress::of_packets(), self.traffic.packets.unwrap_or(1_000_000));
        let trace = self
            .traffic
            .trace(packets)
            .frames(self.frames)
            .start(self.start)
            .duration(self.duration)
            .progress(progress.reporter());
        trace.given(self.snap_length, Trace::snap_length).write(output(&self.output, None))?;
        drop(progress);
        tell("generated", &counted(packets, "packet"));
        Ok(true)
    }
}
