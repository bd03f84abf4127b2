//! Options that several commands share.

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use clap::Args;
use flowseal::{FileKind, Input, Kernel, Key, Output, TableFormat, TsvDialect, Verifier};

use crate::terminal::tell;
use crate::{Failure, Outcome};

#[derive(Args)]
pub struct KeyOption {
    /// The key file [default: $FLOWSEAL_KEY, then flowseal/key in the configuration folder]
    #[arg(long, value_name = "FILE", global = true)]
    key: Option<PathBuf>,
}

impl KeyOption {
    pub fn load(&self) -> Outcome<Key> {
        Ok(Key::load(self.key.clone().map_or_else(Key::default_path, Ok)?)?)
    }

    /// Only the key in the configuration folder is made unasked: a missing one that was named is a mistake.
    pub fn load_or_create(&self) -> Outcome<Key> {
        if let Some(path) = self.key.is_none().then(Key::create_default).transpose()?.flatten() {
            tell(
                "note",
                &format!("made a new key at {}; back it up, and keep it from the system being checked", path.display()),
            );
        }
        self.load()
    }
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

#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// Worker threads [default: one for each CPU]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
    /// The encoding of text that is neither UTF-8 nor UTF-16, such as windows-1252
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// How tab-separated text is written: quoted (DuckDB) or escaped (ClickHouse, PostgreSQL) [default: guessed]
    #[arg(long, value_name = "DIALECT")]
    tsv: Option<TsvDialect>,
}

/// What seals and sketches share.
#[derive(Args)]
#[command(next_help_heading = "Tuning")]
pub struct Tuning {
    /// A table's time column, or an expression such as 'to_timestamp(seconds)' [default: ts]
    #[arg(long, value_name = "COLUMN")]
    pub time: Option<String>,
    /// The chance that a tolerance goes the wrong way [default: 1e-6], or that a count passes its bound [default: 0.01]
    #[arg(long, value_name = "CHANCE")]
    pub delta: Option<f64>,
    /// auto, scalar, avx2 or avx512; all give the same values
    #[arg(long, default_value_t)]
    pub kernel: Kernel,
    /// Refuse options that could need more memory than this
    #[arg(long, value_name = "SIZE", default_value = "1G", value_parser = parse_size)]
    pub max_memory: u64,
}

/// Whether the file says that it is a sketch. If it cannot be read, opening it as a seal will say why.
pub fn is_sketch(path: &Path) -> bool {
    let mut start = [0; 16];
    path.is_file()
        && std::fs::File::open(path).and_then(|mut file| std::io::Read::read_exact(&mut file, &mut start)).is_ok()
        && FileKind::of(&start) == Some(FileKind::Sketch)
}

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

impl Reading {
    pub fn input(&self, path: &Path) -> Outcome<Input<'static>> {
        let input =
            self.tsv.into_iter().fold(if is_dash(path) { Input::stdin() } else { Input::path(path) }, Input::tsv);
        Ok(self.encoding.iter().try_fold(input, |input, label| input.encoding(label))?)
    }

    pub fn inputs(&self, paths: &[PathBuf]) -> Outcome<Vec<Input<'static>>> {
        if paths.iter().filter(|path| is_dash(path)).count() > 1 {
            return Err(Failure::Other("standard input can be read only once; give - once".into()));
        }
        paths.iter().map(|path| self.input(path)).collect()
    }
}

pub fn output(path: &Path, format: Option<TableFormat>) -> Output<'static> {
    format.into_iter().fold(if is_dash(path) { Output::stdout() } else { Output::path(path) }, Output::format)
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

#[derive(Args)]
#[command(next_help_heading = "What to check")]
pub struct Scope {
    /// Which of the seal's queries, from 1
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub query: Option<u32>,
    /// Only the periods from this instant on, such as 2026-01-31T10:00:00Z
    #[arg(long, value_name = "TIME", value_parser = flowseal::instant)]
    from: Option<SystemTime>,
    /// Only the periods before this instant
    #[arg(long, value_name = "TIME", value_parser = flowseal::instant)]
    to: Option<SystemTime>,
    /// Only this much time, up to the end of the seal's newest period
    #[arg(long, value_name = "DURATION", value_parser = flowseal::duration, conflicts_with_all = ["from", "to"])]
    last: Option<Duration>,
}

impl Scope {
    pub fn apply<'s>(&self, verifier: Verifier<'s>) -> Verifier<'s> {
        let verifier = verifier.given(self.query, |verifier, number| verifier.query(number as usize - 1));
        verifier.given(self.from, Verifier::from).given(self.to, Verifier::to).given(self.last, Verifier::last)
    }
}

/// `512M`, `2GiB`: powers of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let (digits, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == unit.trim().to_ascii_lowercase().trim_end_matches(['i', 'b']));
    let bytes = digits.parse::<u64>().ok().zip(power).and_then(|(count, power)| count.checked_mul(1 << (10 * power)));
    bytes.ok_or_else(|| "write a size such as 512M or 4G".into())
}

/// `0.01` or `1%`.
pub fn parse_share(text: &str) -> Result<f64, String> {
    let parsed = text
        .strip_suffix('%')
        .map_or_else(|| text.parse(), |percent| percent.parse().map(|percent: f64| percent / 100.0));
    parsed.map_err(|_| "write a share such as 0.01 or 1%".into())
}
