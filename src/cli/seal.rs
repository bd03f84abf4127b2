//! `keygen`, `seal` and `merge`.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use flowseal::{Key, Scheme, Seal, Sealer, Sketch};

use crate::capture::Capture;
use crate::options::{Given, KeyOption, Reading, Tuning, create_key, is_dash, is_sketch, output};
use crate::sketch::SketchOptions;
use crate::terminal::{Progress, counted, print, tell, tell_all};
use crate::{Failure, Outcome};

#[derive(Args)]
pub struct Keygen {
    /// Where to write it; an existing file is never replaced [default: where the key is looked for]
    #[arg(short, long, value_name = "KEY")]
    output: Option<PathBuf>,
}

impl Keygen {
    pub fn run(self) -> Outcome {
        let path = self.output.map_or_else(Key::default_path, Ok)?;
        if is_dash(&path) {
            return Err(Failure::Other("a key is never printed; give a file with -o".into()));
        }
        create_key(&path)?;
        tell(
            "made",
            &format!("key {} in {}; keep it from the system being checked", Key::load(&path)?.id(), path.display()),
        );
        Ok(true)
    }
}

#[derive(Args)]
#[command(mut_arg("by", |by| by.requires("sketch")))]
pub struct SealCommand {
    /// SELECT keys, aggregates FROM any_name [WHERE …] GROUP BY keys; several share one pass
    #[arg(short, long, value_name = "SQL", required = true)]
    query: Vec<String>,
    /// Captures, tables, folders of part files, or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "interface")]
    inputs: Vec<PathBuf>,
    /// Where to write the seal
    #[arg(short, long, value_name = "SEAL")]
    output: PathBuf,
    /// Also write the very tuples that were sealed; the file's ending chooses the format
    #[arg(long, value_name = "FILE")]
    forward: Option<PathBuf>,
    /// Also fill a sketch in the same pass, by the options under "Sketch"
    #[arg(long, value_name = "FILE", requires = "by")]
    sketch: Option<PathBuf>,
    #[command(flatten)]
    key: KeyOption,
    #[command(flatten)]
    synopsis: Synopsis,
    #[command(flatten)]
    capture: Capture,
    #[command(flatten)]
    sketch_options: SketchOptions,
    #[command(flatten)]
    tuning: Tuning,
    #[command(flatten)]
    reading: Reading,
}

#[derive(Args)]
struct Synopsis {
    /// fraction, pirs1 or pirs2
    #[arg(long, default_value_t, help_heading = "Synopsis")]
    scheme: Scheme,
    /// Raise the bound on a wrong result passing to this power
    #[arg(long, value_name = "N", default_value_t = 1, help_heading = "Synopsis")]
    repetitions: u32,
    /// Be able to list and mend up to N wrong groups
    #[arg(long, value_name = "N", help_heading = "Wrong groups")]
    repair: Option<u64>,
    /// Let up to N wrong groups pass, and no more
    #[arg(long, value_name = "N", help_heading = "Wrong groups")]
    tolerate: Option<u64>,
    /// Let about N wrong groups pass; far smaller for large N
    #[arg(long, value_name = "N", conflicts_with = "tolerate", help_heading = "Wrong groups")]
    tolerate_about: Option<u64>,
    /// Be able to say about how many groups are wrong
    #[arg(long, help_heading = "Wrong groups")]
    estimate_errors: bool,
    /// As --repair, by the paper's far larger PIRS-γ*
    #[arg(long, value_name = "N", help_heading = "Wrong groups")]
    locate: Option<u64>,
    /// Layers of buckets for a tolerance or --locate [default: what --delta needs; 10 for --locate]
    #[arg(long, value_name = "N", help_heading = "Wrong groups")]
    layers: Option<u64>,
    /// Keep a synopsis for each period, such as 5m, so that any run of them can be verified. With -i, the seal is saved as each ends, and added to if it exists
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration, help_heading = "Time")]
    every: Option<Duration>,
    /// Keep only the newest N periods apart
    #[arg(long, value_name = "N", requires = "every", help_heading = "Time")]
    keep: Option<u64>,
}

impl Synopsis {
    fn apply<'a>(&self, sealer: Sealer<'a>, tuning: &Tuning) -> Sealer<'a> {
        sealer
            .scheme(self.scheme)
            .repetitions(self.repetitions)
            .kernel(tuning.kernel)
            .max_memory(tuning.max_memory)
            .estimate_errors(self.estimate_errors)
            .given(self.repair, Sealer::repair)
            .given(self.tolerate, Sealer::tolerate)
            .given(self.tolerate_about, Sealer::tolerate_about)
            .given(self.locate, Sealer::locate)
            .given(tuning.delta, Sealer::delta)
            .given(self.layers, Sealer::layers)
            .given(self.every, Sealer::every)
            .given(self.keep, Sealer::keep)
            .given(tuning.time.clone(), Sealer::time)
    }
}

fn announce(verb: &str, seal: &Seal, path: &Path) -> Outcome {
    let (info, bytes) = (seal.info(), seal.to_bytes()?);
    if is_dash(path) {
        print(&bytes)?;
    }
    tell_all(seal.notes(), &info.warnings);
    if info.skipped_frames > 0 {
        tell("note", &format!("skipped {} without an IP header", counted(info.skipped_frames, "frame")));
    }
    if let Some((passes, fails)) = info.queries[0].band.filter(|(passes, fails)| passes + 1 < *fails) {
        tell(
            "note",
            &format!("up to {passes} wrong groups pass and {fails} or more fail; between them it may go either way"),
        );
    }
    tell(
        verb,
        &format!("{} into {} ({})", counted(info.rows, "row"), path.display(), counted(bytes.len() as u64, "byte")),
    );
    Ok(true)
}

impl SealCommand {
    pub fn run(self) -> Outcome {
        if self.sketch.as_deref().is_some_and(is_dash)
            || (is_dash(&self.output) && self.forward.as_deref().is_some_and(is_dash))
        {
            return Err(Failure::Other(
                "standard output can take the seal or the forwarded rows; give files for the rest".into(),
            ));
        }
        let (key, progress) = (self.key.load_or_create()?, Progress::of_bytes());
        let sketcher = self.sketch.as_ref().map(|path| self.sketch_options.sketcher(&key, &self.tuning).save_to(path));
        let sealer = self
            .synopsis
            .apply(self.query.into_iter().fold(Sealer::new(&key), Sealer::query), &self.tuning)
            .progress(progress.reporter())
            .given(self.reading.threads, Sealer::threads)
            .given(self.forward.map(|path| output(&path, None)), Sealer::forward)
            .given(Some(&self.output).filter(|path| !is_dash(path)), Sealer::save_to);
        let (seal, sketches) = match self.capture.interface()? {
            Some(interface) => sealer.watch(&interface, sketcher.as_slice()),
            None => sealer.seal_and_sketch(self.reading.inputs(&self.inputs)?, sketcher.as_slice()),
        }?;
        drop(progress);
        for (sketch, path) in sketches.iter().zip(&self.sketch) {
            crate::sketch::announce("sketched", sketch, path)?;
        }
        announce("sealed", &seal, &self.output)
    }
}

#[derive(Args)]
pub struct Merge {
    /// The parts
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    /// Where to write their sum; it may be one of them
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    key: KeyOption,
}

impl Merge {
    pub fn run(self) -> Outcome {
        let key = self.key.load()?;
        if is_sketch(&self.files[0]) {
            let mut parts = self.files.iter().map(|path| Sketch::load(path, &key)).collect::<Result<Vec<_>, _>>()?;
            let mut sum = parts.remove(0);
            sum.merge_all(&parts)?;
            Some(&self.output).filter(|path| !is_dash(path)).map(|path| sum.save(path)).transpose()?;
            return crate::sketch::announce("merged", &sum, &self.output);
        }
        let mut sum = Seal::load(&self.files[0], &key)?;
        for path in &self.files[1..] {
            sum.merge(&Seal::load(path, &key)?)
                .map_err(|error| Failure::Other(format!("cannot merge {}: {error}", path.display())))?;
        }
        if !is_dash(&self.output) {
            sum.save(&self.output)?;
        }
        announce("merged", &sum, &self.output)
    }
}
