//! `export` and `generate`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::Args;
use flowseal::{Exporter, Frames, TableFormat, Trace};

use crate::arguments::capture::{Capture, watch_pipes};
use crate::arguments::named::Named;
use crate::arguments::options::{Given, is_dash, output};
use crate::arguments::traffic::Traffic;
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{Progress, counted, tell, tell_all, tell_skipped_frames};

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
    capture: Capture,
}

impl Export {
    pub fn run(self) -> Outcome {
        let progress = Progress::of_bytes();
        let exporter = self.options.apply(Exporter::new())?.progress(progress.reporter());
        let output = self.options.apply(output(&self.output, self.format))?;
        let exported = match self.capture.interface(&self.inputs, &self.options)? {
            Some(interface) => exporter.watch(&interface, output),
            None => exporter.export(watch_pipes(self.options.inputs(&self.inputs)?)?, output),
        }?;
        drop(progress);
        tell_all(&exported.notes, &exported.warnings);
        tell_skipped_frames(exported.skipped_frames);
        tell("exported", &counted(exported.rows, "row"));
        Ok(true)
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
            return Err(Failure::other("a capture is not for a terminal; give a file with -o, or a pipe"));
        }
        let progress = Progress::of_packets();
        let packets = self.traffic.packets.unwrap_or(1_000_000);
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
