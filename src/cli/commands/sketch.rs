//! `sketch`.

use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::{Sketch, Sketcher};

use crate::arguments::capture::{Capture, watch_pipes};
use crate::arguments::config::Config;
use crate::arguments::named::Named;
use crate::arguments::options::{Force, Given, KeyOption, is_dash};
use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::{Progress, counted, print, tell, tell_all};

pub fn announce(verb: &str, sketch: &Sketch, path: &Path) -> Outcome {
    // A wide window takes long to encode, so the file is asked for its size.
    let length = match std::fs::metadata(path).ok().filter(|file| file.is_file() && !is_dash(path)) {
        Some(file) => file.len(),
        None => {
            let bytes = sketch.to_bytes()?;
            if is_dash(path) {
                print(&bytes)?;
            }
            bytes.len() as u64
        }
    };
    let info = sketch.info();
    tell_all(sketch.notes(), &info.warnings);
    tell(verb, &format!("{} into {} ({})", counted(info.rows, "row"), path.display(), counted(length, "byte")));
    Ok(true)
}

#[derive(Args)]
pub struct SketchCommand {
    /// Captures, tables, folders of part files, or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "interface")]
    inputs: Vec<PathBuf>,
    /// Where to write the sketch
    #[arg(short, long, value_name = "SKETCH")]
    output: PathBuf,
    #[command(flatten)]
    force: Force,
    #[command(flatten)]
    key: KeyOption,
    /// The key: columns or expressions between commas, such as src_ip,dst_port or 'prefix(src_ip, 24)'
    #[arg(long, value_name = "COLUMNS")]
    by: String,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    capture: Capture,
    /// Save the sketch of a live source or a pipe this often; a live source adds to one that exists
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration, help_heading = "Live capture")]
    every: Option<std::time::Duration>,
    /// It is taken only to be refused with a reason.
    #[arg(long, hide = true)]
    changes: Option<String>,
    #[command(flatten)]
    options: Named<(Sketcher,)>,
}

impl SketchCommand {
    pub fn run(self) -> Outcome {
        if self.changes.is_some() {
            return Err(Failure::other(
                "--changes is for seal and diff, since a sketch cannot take a row out again; to count with signs, give \
                 --weight",
            ));
        }
        let progress = Progress::of_bytes();
        let key = self.key.load_or_create()?;
        let sketcher = self.options.apply(Sketcher::new(&key, self.by))?;
        let mut sketcher = sketcher.progress(progress.reporter()).force(self.force.is_given);
        if !is_dash(&self.output) {
            sketcher = sketcher.save_to(&self.output);
        }

        let sketch = match self.capture.interface(&self.inputs, &self.options)? {
            Some(interface) => sketcher.watch(&interface, self.every),
            None => {
                let inputs = watch_pipes(self.options.inputs(&self.inputs)?)?;
                sketcher.given(self.every, Sketcher::save_every).sketch(inputs)
            }
        }?;
        drop(progress);
        announce("sketched", &sketch, &self.output)
    }
}
