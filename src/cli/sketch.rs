//! `sketch`, and its options, which `seal` takes too.

use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::{Counter, Key, Sketch, Sketcher, Window, With};

use crate::Outcome;
use crate::capture::Capture;
use crate::options::{Given, KeyOption, Reading, Tuning, is_dash};
use crate::terminal::{Progress, counted, print, tell, tell_all};

#[derive(Args)]
#[command(next_help_heading = "Sketch")]
pub struct SketchOptions {
    /// The key: columns or expressions between commas, such as src_ip,dst_port or 'prefix(src_ip, 24)'
    #[arg(long, value_name = "COLUMNS")]
    by: Option<String>,
    /// What each row adds, in place of 1; a negative value deletes
    #[arg(long, value_name = "COLUMN", requires = "by")]
    weight: Option<String>,
    /// Only the rows that meet this SQL condition
    #[arg(long = "where", value_name = "CONDITION", requires = "by")]
    filter: Option<String>,
    /// More to keep: ranges, prefixes, changes, join, distinct, rarity, similarity, quantiles, frequent, sample, norms, shape
    #[arg(long, value_name = "LIST", value_delimiter = ',', requires = "by")]
    with: Vec<With>,
    /// Do not track the heaviest keys
    #[arg(long, requires = "by")]
    no_top: bool,
    /// The column for quantiles [default: the key if it is a number, else the weight, else ip_len]
    #[arg(long, value_name = "COLUMN", requires = "by")]
    value: Option<String>,
    /// A count may be off by this share of the total [default: 0.001]
    #[arg(long, value_name = "E", requires = "by")]
    epsilon: Option<f64>,
    /// Cells in a row, in place of what --epsilon needs
    #[arg(long, value_name = "N", requires = "by")]
    width: Option<usize>,
    /// Rows, in place of what --delta needs
    #[arg(long, value_name = "N", requires = "by")]
    depth: Option<usize>,
    /// Count only the latest time, such as 1h, or the latest number of rows
    #[arg(long, value_name = "LENGTH", requires = "by")]
    window: Option<Window>,
    /// The relative error of a window's counters [default: as --epsilon needs, or 0.1]
    #[arg(long, value_name = "E", requires = "window")]
    window_epsilon: Option<f64>,
    /// How a window counts: histogram, wave or random-wave [default: histogram]
    #[arg(long, requires = "window")]
    counter: Option<Counter>,
}

impl SketchOptions {
    pub fn sketcher(&self, key: &Key, tuning: &Tuning) -> Sketcher {
        let sketcher =
            self.with.iter().copied().fold(Sketcher::new(key, self.by.clone().unwrap_or_default()), Sketcher::with);
        sketcher
            .kernel(tuning.kernel)
            .max_memory(tuning.max_memory)
            .given(self.no_top.then_some(With::Top), Sketcher::without)
            .given(self.weight.clone(), Sketcher::weight)
            .given(self.filter.clone(), Sketcher::filter)
            .given(self.value.clone(), Sketcher::value)
            .given(tuning.time.clone(), Sketcher::time)
            .given(self.epsilon, Sketcher::epsilon)
            .given(tuning.delta, Sketcher::delta)
            .given(self.width, Sketcher::width)
            .given(self.depth, Sketcher::depth)
            .given(self.window, Sketcher::window)
            .given(self.window_epsilon, Sketcher::window_epsilon)
            .given(self.counter, Sketcher::counter)
    }
}

pub fn announce(verb: &str, sketch: &Sketch, path: &Path) -> Outcome {
    let (info, bytes) = (sketch.info(), sketch.to_bytes()?);
    if is_dash(path) {
        print(&bytes)?;
    }
    tell_all(sketch.notes(), &info.warnings);
    tell(
        verb,
        &format!("{} into {} ({})", counted(info.rows, "row"), path.display(), counted(bytes.len() as u64, "byte")),
    );
    Ok(true)
}

#[derive(Args)]
#[command(mut_arg("by", |by| by.required(true)))]
pub struct SketchCommand {
    /// Captures, tables, folders of part files, or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "interface")]
    inputs: Vec<PathBuf>,
    /// Where to write the sketch
    #[arg(short, long, value_name = "SKETCH")]
    output: PathBuf,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    options: SketchOptions,
    #[command(flatten)]
    capture: Capture,
    /// Save the sketch this often, and add to it if it exists
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration, conflicts_with = "inputs", help_heading = "Live capture")]
    every: Option<std::time::Duration>,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    reading: Reading,
}

impl SketchCommand {
    pub fn run(self) -> Outcome {
        let progress = Progress::of_bytes();
        let sketcher = self.options.sketcher(&self.key.load_or_create()?, &self.tuning).progress(progress.reporter());
        let sketcher = sketcher
            .given(self.reading.threads, Sketcher::threads)
            .given(Some(&self.output).filter(|path| !is_dash(path)), Sketcher::save_to);
        let sketch = match self.capture.interface()? {
            Some(interface) => sketcher.watch(&interface, self.every),
            None => sketcher.sketch(self.reading.inputs(&self.inputs)?),
        }?;
        drop(progress);
        announce("sketched", &sketch, &self.output)
    }
}
