//! `keygen`, `seal`, `drop-slot` and `merge`.

use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::{Interface, Key, Seal, Sealer, Sketch, Sketcher};

use crate::arguments::capture::{Capture, watch_pipes};
use crate::arguments::config::Config;
use crate::arguments::named::{Exec, Named};
use crate::arguments::options::{Force, KeyOption, create_key, is_dash, is_sketch, output};
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{Progress, counted, print, tell, tell_all, tell_skipped_frames};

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
            return Err(Failure::other("a key is never printed; give a file with -o"));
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
#[command(mut_arg("query", |query| query.short('q').required(true).help_heading(None)))]
pub struct SealCommand {
    /// Captures, tables, folders of part files, patterns such as 'parts/*.csv', - for standard input, or a URL: s3://,
    /// postgres://, mysql://, clickhouse://, kafka:// or flows://
    #[arg(value_name = "INPUT", required_unless_present_any = ["interface", "exec"])]
    inputs: Vec<PathBuf>,
    /// Where to write the seal
    #[arg(short, long, value_name = "SEAL")]
    output: PathBuf,
    #[command(flatten)]
    force: Force,
    /// Also write every row that is read; the file's ending chooses the format
    #[arg(long, value_name = "FILE")]
    forward: Option<PathBuf>,
    /// Also fill a sketch in the same pass, by the options under "Sketch"
    #[arg(long, value_name = "FILE", requires = "by")]
    sketch: Option<PathBuf>,
    #[command(flatten)]
    key: KeyOption,

    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    capture: Capture,
    #[command(flatten)]
    exec: Exec,
    /// The key: columns or expressions between commas, such as src_ip,dst_port or 'prefix(src_ip, 24)'
    #[arg(long, value_name = "COLUMNS", requires = "sketch", help_heading = "Sketch")]
    by: Option<String>,
    #[command(flatten)]
    options: Named<(Sealer<'static>, Sketcher, flowseal::Output<'static>)>,
}

fn announce(verb: &str, seal: &Seal, path: &Path) -> Outcome {
    let info = seal.info();
    let bytes = seal.to_bytes()?;
    if is_dash(path) {
        print(&bytes)?;
    }
    tell_all(seal.notes(), &info.warnings);
    tell_skipped_frames(info.skipped_frames);
    if let Some((passes, fails)) = info.queries[0].band
        && passes + 1 < fails
    {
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
            return Err(Failure::other(
                "standard output can take the seal or the forwarded rows; give files for the rest",
            ));
        }
        let key = self.key.load_or_create()?;
        let progress = Progress::of_bytes();
        let force = self.force.is_given;
        let sketcher = match (self.by, &self.sketch) {
            (Some(by), Some(path)) => Some(self.options.apply(Sketcher::new(&key, by).save_to(path).force(force))?),
            _ => None,
        };
        let mut sealer = self.options.apply(Sealer::new(&key))?.progress(progress.reporter()).force(force);
        if let Some(path) = &self.forward {
            sealer = sealer.forward(self.options.apply(output(path, None))?);
        }
        if !is_dash(&self.output) {
            sealer = sealer.save_to(&self.output);
        }

        let (seal, sketches) = match self.capture.interface(&self.inputs, &self.options)? {
            Some(interface) => sealer.watch(&interface, sketcher.as_slice()),
            None => {
                let inputs = watch_pipes(self.options.inputs(&self.inputs)?)?;
                sealer.seal_and_sketch(inputs.into_iter().chain(self.exec.input(&self.options)?), sketcher.as_slice())
            }
        }?;
        drop(progress);
        for (sketch, path) in sketches.iter().zip(&self.sketch) {
            crate::commands::sketch::announce("sketched", sketch, path)?;
        }
        announce("sealed", &seal, &self.output)
    }
}

#[derive(Args)]
pub struct DropSlot {
    /// The server's postgres:// URL, with ?slot=NAME
    url: String,
    /// The seal that made the slot; it can then not go on
    #[arg(required_unless_present = "force")]
    seal: Option<PathBuf>,
    /// Drop the slot without its seal, even if it is another reader's
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    key: KeyOption,
}

impl DropSlot {
    pub fn run(self) -> Outcome {
        let log = Interface::new(self.url);
        let has_dropped = match &self.seal {
            Some(path) if !self.force => Seal::load(path, &self.key.load()?)?.drop_slot(&log)?,
            _ => log.drop_slot_forced()?,
        };
        if has_dropped {
            tell("dropped", "the slot; the server keeps its log no longer");
        } else {
            tell("note", "the server has no such slot");
        }
        Ok(true)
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
    force: Force,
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
            if !is_dash(&self.output) {
                let save = if self.force.is_given { Sketch::save_forced } else { Sketch::save };
                save(&sum, &self.output)?;
            }
            return crate::commands::sketch::announce("merged", &sum, &self.output);
        }
        let mut sum = Seal::load(&self.files[0], &key)?;
        for path in &self.files[1..] {
            sum.merge(&Seal::load(path, &key)?)
                .map_err(|error| Failure::Other(format!("cannot merge {}: {error}", path.display())))?;
        }
        if !is_dash(&self.output) {
            let save = if self.force.is_given { Seal::save_forced } else { Seal::save };
            save(&sum, &self.output)?;
        }
        announce("merged", &sum, &self.output)
    }
}
