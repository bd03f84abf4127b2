//! Options for sketching, and the pass that makes a sketch.

use std::collections::BTreeSet;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::saving::{SketchFile, SketchSaver};
use super::window_length::Window;
use super::{Sketch, SketchShard};
use crate::error::{Error, Result};
use crate::pipeline::{Stream, Workers, refuse_overwriting};
use crate::query::Catalog;
use crate::simd::Kernel;
use crate::source::Input;
use crate::store::{AtomicFile, Key, StoredFile};
use crate::summary::With;
use crate::summary::window::Counter;

/// Builds a [`Sketch`].
///
/// ```
/// # use flowseal::{Input, Key, Sketcher};
/// let stream = b"user,bytes\nann,5\nbob,1\nann,7\n";
/// let sketch = Sketcher::new(&Key::generate()?, "user").weight("bytes").sketch([Input::bytes(stream)])?;
/// let heaviest = &sketch.ask().top(1)?.rows[0];
/// assert_eq!((&heaviest.key[0], &heaviest.upper), (&"ann".into(), &12.into()));
/// # Ok::<(), flowseal::Error>(())
/// ```
#[derive(Clone)]
pub struct Sketcher {
    pub(super) key: Key,
    pub(super) by: String,
    pub(super) weight: Option<String>,
    pub(super) filter: Option<String>,
    pub(super) value: Option<String>,
    pub(super) time: Option<String>,
    pub(super) epsilon: Option<f64>,
    pub(super) delta: f64,
    pub(super) width: Option<usize>,
    pub(super) depth: Option<usize>,
    pub(super) with: BTreeSet<With>,
    pub(super) window: Option<Window>,
    pub(super) window_epsilon: Option<f64>,
    pub(super) counter: Counter,
    pub(crate) workers: Workers,
    pub(super) max_memory: u64,
    pub(crate) output: Option<PathBuf>,
    pub(super) force: bool,
    save_every: Option<Duration>,
}

impl Sketcher {
    /// `by` is the key: columns or expressions, between commas.
    pub fn new(key: &Key, by: impl Into<String>) -> Self {
        Self {
            key: key.clone(),
            by: by.into(),
            weight: None,
            filter: None,
            value: None,
            time: None,
            epsilon: None,
            delta: 0.01,
            width: None,
            depth: None,
            with: [With::Top].into(),
            window: None,
            window_epsilon: None,
            counter: Counter::default(),
            workers: Workers::default(),
            max_memory: 1 << 30,
            output: None,
            force: false,
            save_every: None,
        }
    }

    /// Also keeps a summary.
    pub fn with(mut self, summary: With) -> Self {
        self.with.insert(summary);
        self
    }

    /// Does not keep a summary, such as [`With::Top`].
    pub fn without(mut self, summary: With) -> Self {
        self.with.remove(&summary);
        self
    }

    setters! {
        /// What each row adds to its key, in place of 1. A negative value deletes.
        weight(column: impl Into<String>) => weight = Some(column.into());
        /// Only the rows that meet this SQL condition.
        filter(condition: impl Into<String>) => filter = Some(condition.into());
        /// The column for [`With::Quantiles`]; by default the key if it is a number, else the weight, else `ip_len`.
        value(column: impl Into<String>) => value = Some(column.into());
        /// The column or expression that gives a row's time; `ts` by default.
        time(column: impl Into<String>) => time = Some(column.into());
        /// A count may be off by this share of the total; 0.001 by default.
        epsilon(share: f64) => epsilon = Some(share);
        /// The chance that a count is off by more; 0.01 by default.
        delta(chance: f64) => delta = chance;
        /// The cells in a row, in place of what `epsilon` needs.
        width(cells: usize) => width = Some(cells);
        /// The rows, in place of what `delta` needs.
        depth(rows: usize) => depth = Some(rows);
        /// Counts only the latest rows, and answers for any range that ends with them.
        window(length: impl Into<Window>) => window = Some(length.into());
        /// The relative error of a window's counters, in place of what `epsilon` needs; 0.1 if neither is given.
        window_epsilon(error: f64) => window_epsilon = Some(error);
        /// How a window's cells count.
        counter(counter: Counter) => counter = counter;
        /// The instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU. A window is filled in order, by one.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static)
            => workers.progress = Some(Arc::new(report));
        /// Refuses options that could need more bytes than this; 1 GiB by default.
        max_memory(bytes: u64) => max_memory = bytes;
        /// Also saves the sketch. A path that cannot be written is refused before any input is read.
        save_to(path: impl AsRef<Path>) => output = Some(path.as_ref().into());
        /// Lets [`save_to`](Self::save_to) replace a file from a live source. A file that is being written, or that a
        /// live source can add to, is never replaced.
        force(wanted: bool) => force = wanted;
        /// Saves the sketch of a [pipe](Input::stop_when) this often, and not only at its end.
        save_every(length: Duration) => save_every = Some(length);
    }

    pub(crate) fn has_time(&self) -> bool {
        self.time.is_some()
    }

    pub(crate) fn check_output(&self, inputs: &[Input]) -> Result<()> {
        self.dimensions()?;
        if let Some(path) = &self.output {
            refuse_overwriting(path, inputs)?;
            AtomicFile::check(path)?;
        }
        Ok(())
    }

    /// Fails now if the sketch could not be saved later. A pipe's sketch is locked until the pipe ends.
    pub(crate) fn reserve_file(&self, is_piped: bool) -> Result<SketchFile> {
        let Some(path) = &self.output else { return SketchFile::new(None) };
        let file = StoredFile::replacing::<Sketch>(path, &self.key, self.force)?;
        SketchFile::new(Some(if is_piped { file.locked()? } else { file }))
    }

    /// Reads the inputs in one pass.
    pub fn sketch<'a, I: Into<Input<'a>>>(&self, inputs: impl IntoIterator<Item = I>) -> Result<Sketch> {
        let mut inputs: Vec<Input> = inputs.into_iter().map(Into::into).collect();
        self.check_output(&inputs)?;
        let is_piped = inputs.iter().any(Input::is_watched_pipe);
        if self.save_every.is_some() {
            if !is_piped {
                return Err(Error::usage("--every needs a pipe, --interface, or a flows:// or kafka:// input"));
            }
            inputs = inputs.into_iter().map(Input::saved_early).collect();
        }

        let file = self.reserve_file(is_piped)?;
        let (words, every_column) = self.words();
        let mut stream = Stream::open(inputs, words, every_column, None)?;
        let (blueprint, requests) =
            stream.fit(|stream| Catalog::with(&stream.fields, |catalog| self.blueprint(catalog)))?;
        let workers = self.workers.in_order_if(blueprint.is_windowed());
        let shard = || SketchShard::new(&blueprint);
        let (shard, account, _) = match self.save_every {
            Some(every) => {
                let saver = SketchSaver { file: &file, every, saved: Instant::now(), listener: stream.listener() };
                stream.run_saving(&workers, &requests, shard, saver)?
            }
            None => stream.run(&workers, &requests, shard)?,
        };

        let mut sketch = file.finish(shard, &account)?;
        sketch.notes.splice(..0, account.notes);
        file.save(&sketch)?;
        Ok(sketch)
    }
}

impl fmt::Debug for Sketcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sketcher")
            .field("key", &self.key)
            .field("by", &self.by)
            .field("with", &self.with)
            .finish_non_exhaustive()
    }
}
