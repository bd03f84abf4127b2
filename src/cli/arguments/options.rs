//! Options that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use flowseal::{FileKind, Key, Output, TableFormat};

use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::tell;

#[derive(Args)]
pub struct KeyOption {
    /// The key file [default: $FLOWSEAL_KEY, then flowseal/key in the configuration folder]
    #[arg(long, value_name = "FILE", global = true)]
    key: Option<PathBuf>,
}

impl KeyOption {
    pub fn load(&self) -> Outcome<Key> {
        match &self.key {
            Some(path) => Ok(Key::load(path)?),
            None => Ok(Key::load(Key::default_path()?)?),
        }
    }

    /// Only the key in the configuration folder is made unasked: a missing one that was named is a mistake.
    pub fn load_or_create(&self) -> Outcome<Key> {
        if self.key.is_none()
            && let Some(path) = Key::create_default()?
        {
            tell(
                "note",
                &format!("made a new key at {}; back it up, and keep it from the system being checked", path.display()),
            );
        }
        self.load()
    }
}

#[derive(Args)]
pub struct Force {
    /// Replace a file that holds rows from a live source; never one that is being written, or that this run can add to
    #[arg(long = "force")]
    pub is_given: bool,
}

pub fn create_key(path: &Path) -> Outcome<()> {
    if let Some(folder) = path.parent().filter(|folder| !folder.as_os_str().is_empty()) {
        std::fs::create_dir_all(folder).map_err(|cause| {
            Failure::Other(format!(
                "cannot make {} for the key: {cause}; name another place with --key",
                folder.display()
            ))
        })?;
    }
    Ok(Key::generate()?.save_new(path)?)
}

/// Whether the file says that it is a sketch. If it cannot be read, opening it as a seal will say why.
pub fn is_sketch(path: &Path) -> bool {
    FileKind::of_file(path) == Some(FileKind::Sketch)
}

/// Keeps an output from replacing a file that the command reads.
pub fn refuse_replacing(output: &Path, needed: &[&PathBuf]) -> Outcome<()> {
    if output.is_file() && needed.iter().any(|other| other.canonicalize().ok() == output.canonicalize().ok()) {
        let name = output.display();
        return Err(Failure::Other(format!("{name} is both an input and the output; choose another output")));
    }
    Ok(())
}

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn output(path: &Path, format: Option<TableFormat>) -> Output<'static> {
    let output = if is_dash(path) { Output::stdout() } else { Output::path(path) };
    output.given(format, Output::format)
}

/// Applies an option to a builder if it was given.
pub trait Given: Sized {
    fn given<T>(self, option: Option<T>, set: impl FnOnce(Self, T) -> Self) -> Self {
        match option {
            Some(value) => set(self, value),
            None => self,
        }
    }
}

impl<B> Given for B {}

/// Reads a share that is written as `0.01` or as `1%`.
pub fn parse_share(text: &str) -> Result<f64, String> {
    let parsed = match text.strip_suffix('%') {
        Some(percent) => percent.parse::<f64>().map(|percent| percent / 100.0),
        None => text.parse::<f64>(),
    };
    parsed.map_err(|_| "write a share such as 0.01 or 1%".into())
}
