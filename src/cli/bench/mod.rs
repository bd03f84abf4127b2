//! `bench`.

mod baseline;
mod outputs;

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use clap::Args;
use flowseal::harness::{Measurement, Recording, Trial};
use flowseal::{Frames, Input, Kernel, Output, Scheme};

use self::baseline::Baseline;
use crate::Outcome;
use crate::options::{is_dash, parse_share};
use crate::report::Format;
use crate::tables::Traffic;
use crate::terminal::{Progress, print};

/// Several times any cache, so that frames come from memory as they would from a card.
const TRACE_BYTES: u64 = 256 << 20;

#[derive(Clone, Copy)]
enum Rate {
    Packets(f64),
    Bits(f64),
}

fn parse_rate(text: &str) -> Result<Rate, String> {
    let lower = text.to_ascii_lowercase();
    let bits = ["bit/s", "bps", "bit"].iter().find_map(|unit| lower.strip_suffix(unit));
    let amount = bits.or(lower.strip_suffix("pps")).unwrap_or(&lower).trim();
    let scaled = [("k", 1e3), ("m", 1e6), ("g", 1e9), ("", 1.0)]
        .iter()
        .find_map(|(prefix, factor)| Some(amount.strip_suffix(prefix)?.trim().parse::<f64>().ok()? * factor));
    scaled
        .map(if bits.is_some() { Rate::Bits } else { Rate::Packets })
        .ok_or("write a rate such as 14.88Mpps or 10Gbps".into())
}

#[derive(Args)]
pub struct Bench {
    /// A capture to replay from memory [default: generated traces]
    #[arg(conflicts_with_all = ["frames", "packets", "flows", "skew", "ipv6", "seed"])]
    capture: Option<PathBuf>,
    /// The query to seal
    #[arg(short, long, value_name = "SQL", default_value = crate::demo::QUERY)]
    query: String,
    /// Kernels, between commas [default: all that this CPU has]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    kernel: Vec<Kernel>,
    /// Numbers of threads [default: one, and one for each CPU]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    threads: Vec<usize>,
    /// Schemes: fraction, pirs1, pirs2
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "fraction")]
    scheme: Vec<Scheme>,
    /// How long each run lasts
    #[arg(long, default_value = "500ms", value_parser = flowseal::duration)]
    duration: Duration,
    /// Offer a fixed load, such as 14.88Mpps or 10Gbps; several between commas
    #[arg(long, value_delimiter = ',', value_parser = parse_rate, help_heading = "Load")]
    rate: Vec<Rate>,
    /// Find the highest rate without loss, in the manner of RFC 2544
    #[arg(long, conflicts_with = "rate", help_heading = "Load")]
    search: bool,
    /// The packets that may wait before more are dropped
    #[arg(long, value_name = "N", default_value_t = 262_144, help_heading = "Load")]
    queue: u64,
    /// About how many packets a worker takes at a time
    #[arg(long, value_name = "N", default_value_t = 2048, value_parser = clap::value_parser!(u32).range(1..=1 << 20), help_heading = "Load")]
    burst: u32,
    /// How to print the runs
    #[arg(long, value_enum, default_value_t, help_heading = "Reports")]
    format: Format,
    /// Also write them as JSON, with the CPU and the settings
    #[arg(long, value_name = "FILE", help_heading = "Reports")]
    json: Option<PathBuf>,
    /// Also write the latencies as an HdrHistogram log, in nanoseconds
    #[arg(long, value_name = "FILE", help_heading = "Reports")]
    hdr_log: Option<PathBuf>,
    /// Also write one self-contained page with plots
    #[arg(long, value_name = "FILE", help_heading = "Reports")]
    html: Option<PathBuf>,
    /// Exit 1 if a run is slower than its like in this earlier JSON report
    #[arg(long, value_name = "OLD.json", help_heading = "Reports")]
    baseline: Option<PathBuf>,
    /// By how much a run may be slower
    #[arg(long, value_name = "SHARE", default_value = "10%", value_parser = parse_share, requires = "baseline", help_heading = "Reports")]
    tolerance: f64,
    /// Frame sizes on the wire, from 64 to 9018, or imix
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "64,imix,1518",
        help_heading = "Generated traces"
    )]
    frames: Vec<Frames>,
    #[command(flatten, next_help_heading = "Generated traces")]
    traffic: Traffic,
}

struct Run {
    /// A frame size, or a capture's name.
    traffic: String,
    /// `max`, `search`, or the rate that was offered.
    load: String,
    started: SystemTime,
    measured: Measurement,
}

impl Run {
    /// What a run of a baseline must share with it.
    fn name(&self) -> String {
        let Trial { kernel, threads, scheme, .. } = self.measured.trial;
        format!("{} {kernel} x{threads} {scheme} {}", self.traffic, self.load)
    }
}

impl Bench {
    fn record(&self, frames: Frames) -> Outcome<(String, Recording)> {
        let load = |input| Recording::load(input, &self.query, self.burst as usize);
        if let Some(path) = &self.capture {
            let name = path.file_name().unwrap_or_default().to_string_lossy().into();
            return Ok((name, load(if is_dash(path) { Input::stdin() } else { Input::path(path) })?));
        }
        let length = if let Frames::Fixed(length) = frames { length.into() } else { 362 };
        let trace = self.traffic.trace(TRACE_BYTES / (12 + length)).frames(frames).to_bytes()?;
        Ok((frames.to_string(), Recording::load(Input::bytes(&trace), &self.query, self.burst as usize)?))
    }

    fn trials(&self) -> Vec<Trial> {
        let available = [Kernel::Scalar, Kernel::Avx2, Kernel::Avx512].into_iter().filter_map(Kernel::resolve);
        let named = self.kernel.iter().map(|kernel| kernel.resolve().unwrap_or(*kernel));
        let kernels: Vec<_> = if self.kernel.is_empty() { available.collect() } else { named.collect() };
        let mut threads = if self.threads.is_empty() { vec![1, outputs::cpus()] } else { self.threads.clone() };
        threads.dedup();
        let mut trials = Vec::new();
        for &scheme in &self.scheme {
            for &kernel in &kernels {
                let trial = |&threads| Trial {
                    kernel,
                    threads,
                    scheme,
                    duration: self.duration,
                    rate: None,
                    queue: self.queue,
                };
                trials.extend(threads.iter().map(trial));
            }
        }
        trials
    }

    fn measure(&self) -> Outcome<Vec<Run>> {
        let (trials, sizes) =
            (self.trials(), &self.frames[..if self.capture.is_some() { 1 } else { self.frames.len() }]);
        let rates = if self.rate.is_empty() { vec![None] } else { self.rate.iter().copied().map(Some).collect() };
        let (progress, mut runs) = (Progress::of_runs(), Vec::new());
        let report = progress.reporter();
        for &frames in sizes {
            let (traffic, recording) = self.record(frames)?;
            for (&trial, rate) in trials.iter().flat_map(|trial| rates.iter().map(move |rate| (trial, rate))) {
                let (load, rate) = match *rate {
                    None => ((if self.search { "search" } else { "max" }).into(), None),
                    Some(Rate::Packets(rate)) => (format!("{}Mpps", rate / 1e6), Some(rate)),
                    Some(Rate::Bits(rate)) => (format!("{}Gbps", rate / 1e9), Some(rate / recording.wire_bits())),
                };
                let started = SystemTime::now();
                let measured =
                    if self.search { recording.search(trial) } else { recording.run(Trial { rate, ..trial }) }?;
                runs.push(Run { traffic: traffic.clone(), load, started, measured });
                report(runs.len() as u64, Some((sizes.len() * trials.len() * rates.len()) as u64));
            }
        }
        Ok(runs)
    }

    pub fn run(self) -> Outcome {
        let baseline = self.baseline.as_deref().map(|path| Baseline::load(path, &self.query)).transpose()?;
        let runs = self.measure()?;
        let json = outputs::json(&self, &runs).line();
        print(self.format.choose(&outputs::sheet(&runs), || outputs::json(&self, &runs)))?;
        crate::terminal::tell("checked", "each run's seal agrees with the exact answer");
        let files = [
            (&self.json, json.into_bytes()),
            (&self.hdr_log, outputs::log(&runs)?),
            (&self.html, outputs::page(&self, &runs).into_bytes()),
        ];
        for (path, contents) in files {
            path.iter().try_for_each(|path| Output::path(path).write(&contents))?;
        }
        baseline.map_or(Ok(true), |baseline| baseline.judge(&runs, self.tolerance))
    }
}
