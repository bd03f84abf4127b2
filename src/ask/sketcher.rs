//! Options for sketching, and the pass that makes a sketch.

use std::collections::BTreeSet;
use std::f64::consts::E;
use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::state::{Settings, State, Windowing};
use super::{Blueprint, Sketch, SketchShard};
use crate::batch::{Column, ColumnType, Offer, spell_duration};
use crate::error::{Error, Result, quoted, sized};
use crate::field::{Backend, Kernel};
use crate::input::Input;
use crate::pipeline::{Stream, Workers, refuse_overwriting};
use crate::query::{Catalog, Statement};
use crate::sketch::summary::With;
use crate::sketch::window::{Counter, Tuning};
use crate::store::{AtomicFile, Key};

/// The length of a sliding window, or of a range that ends with it.
// Sketches store the position of a variant: add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Window {
    /// So much time, by the rows' own times.
    Time(Duration),
    /// So many rows.
    Rows(u64),
}

impl Window {
    pub(super) fn length(self) -> u64 {
        match self {
            Self::Time(time) => time.as_nanos().try_into().unwrap_or(u64::MAX),
            Self::Rows(rows) => rows,
        }
    }
}

impl From<Duration> for Window {
    fn from(time: Duration) -> Self {
        Self::Time(time)
    }
}

/// `1h` is a time, and a bare number counts rows.
impl FromStr for Window {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rows = text.trim_end_matches("rows").trim().parse();
        rows.map(Self::Rows).or_else(|_| crate::batch::duration(text).map(Self::Time))
    }
}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Time(time) => f.write_str(&spell_duration(time.as_nanos() as i128)),
            Self::Rows(rows) => write!(f, "{rows} rows"),
        }
    }
}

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
    key: Key,
    by: String,
    weight: Option<String>,
    filter: Option<String>,
    value: Option<String>,
    time: Option<String>,
    epsilon: Option<f64>,
    delta: f64,
    width: Option<usize>,
    depth: Option<usize>,
    with: BTreeSet<With>,
    window: Option<Window>,
    window_epsilon: Option<f64>,
    counter: Counter,
    kernel: Kernel,
    pub(crate) workers: Workers,
    max_memory: u64,
    pub(crate) output: Option<PathBuf>,
}

/// A column's own name is quoted, whatever it has in it; anything else is taken for SQL.
fn as_sql(text: &str, catalog: &Catalog) -> String {
    let names: Vec<_> = if catalog.has(text) { vec![text] } else { text.split(',').map(str::trim).collect() };
    let quote = |name: &&str| format!("\"{}\"", name.replace('"', "\"\""));
    if names.iter().all(|name| catalog.has(name)) {
        names.iter().map(quote).collect::<Vec<_>>().join(", ")
    } else {
        text.into()
    }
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
            kernel: Kernel::Auto,
            workers: Workers::default(),
            max_memory: 1 << 30,
            output: None,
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
        kernel(kernel: Kernel) => kernel = kernel;
        /// The number of workers; by default one for each CPU. A window is filled in order, by one.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) => workers.progress = Some(Arc::new(report));
        /// Refuses options that could need more bytes than this; 1 GiB by default.
        max_memory(bytes: u64) => max_memory = bytes;
        /// Also saves the sketch. A path that cannot be written is refused before any input is read.
        save_to(path: impl AsRef<Path>) => output = Some(path.as_ref().into());
    }

    /// The depth, the width and the window, with ε and δ split as ECM's Theorems 1 to 3 have it.
    fn dimensions(&self) -> Result<(usize, usize, Option<Windowing>)> {
        let shares = [self.epsilon, self.window_epsilon, Some(self.delta)];
        let refusals = [
            (
                !shares.iter().flatten().all(|share| (1e-12..1.0).contains(share)),
                "--epsilon, --window-epsilon and --delta must be from 1e-12 to below 1",
            ),
            (self.width.is_some_and(|width| !(1..=1 << 31).contains(&width)), "--width must be 1 to 2^31"),
            (self.depth.is_some_and(|depth| !(1..=64).contains(&depth)), "--depth must be 1 to 64"),
            (
                self.window.is_some_and(|window| !(1..1 << 63).contains(&window.length())),
                "--window needs a time such as 1h, or a number of rows",
            ),
            (
                self.window.is_none() && (self.window_epsilon.is_some() || self.counter != Counter::default()),
                "--window-epsilon and --counter need --window",
            ),
            (self.value.is_some() && !self.with.contains(&With::Quantiles), "--value needs --with quantiles"),
            (
                self.window.is_some() && self.with.contains(&With::Changes),
                "--with changes is kept over all time only; leave it out, or --window",
            ),
        ];
        if let Some((_, message)) = refusals.into_iter().find(|(refused, _)| *refused) {
            return Err(Error::usage(message));
        }
        let is_random = self.counter == Counter::RandomWave;
        let (epsilon, counter_error) = match (self.window, self.epsilon) {
            (None, epsilon) => (epsilon.unwrap_or(0.001), 0.0),
            (Some(_), None) => (if is_random { 0.02 } else { 0.002 }, 0.1),
            (Some(_), Some(epsilon)) => (
                epsilon / (1.0 + epsilon),
                if self.with.contains(&With::Join) { (1.0 + epsilon).sqrt() - 1.0 } else { epsilon },
            ),
        };
        let delta = if is_random { self.delta / 2.0 } else { self.delta };
        let (depth, width) =
            (self.depth.unwrap_or((-delta.ln()).ceil() as usize), self.width.unwrap_or((E / epsilon).ceil() as usize));
        let window = self.window.map(|length| {
            let (epsilon, collisions) = (self.window_epsilon.unwrap_or(counter_error), E / width as f64);
            let seed = u64::from_le_bytes(self.key.seed("sketch", "coins").bytes().as_chunks().0[0]);
            // What is left of the theorem's bound once the collisions have had their share.
            let slack = (epsilon.max(collisions * (1.0 + epsilon)) - collisions).min(epsilon);
            Windowing {
                length,
                tuning: Tuning { counter: self.counter, length: length.length(), epsilon, delta, seed },
                slack: if is_random { 0.0 } else { slack },
            }
        });
        Ok((depth, width, window))
    }

    /// The most that all workers' shards can take, with a window's cells at 2^24 arrivals each.
    fn memory(&self, settings: &Settings) -> Result<f64> {
        let cell = settings.window.map_or(20.0, |Windowing { tuning, .. }| match tuning.counter {
            Counter::Histogram => 32.0 * 12.0 / tuning.epsilon,
            Counter::Wave => 32.0 * 24.0 / tuning.epsilon,
            Counter::RandomWave => 16.0 * 8.0 * 6.0 * (2.0 / tuning.delta).ln() / tuning.epsilon.powi(2),
        });
        let (cells, (dyadic_depth, dyadic_width)) =
            (settings.depth as f64 * settings.width as f64, settings.dyadic_shape());
        let levels = if settings.key_columns()[0].kind.is_address() { 160.0 } else { 64.0 };
        let planes: usize = settings.kinds().into_iter().map(Column::planes_of).sum();
        let parts = [
            (With::Ranges, levels * dyadic_depth as f64 * dyadic_width as f64 * cell),
            (With::Changes, 256.0 * planes as f64 * cells),
            (With::Top, 32.0 * settings.width as f64),
        ];
        let each = cells * cell
            + parts.into_iter().filter(|(with, _)| settings.has(*with)).map(|(_, bytes)| bytes).sum::<f64>();
        Ok(each * if settings.window.is_some() { 1 } else { self.workers.count()? + 1 } as f64)
    }

    /// Names that its columns may have, and whether it reads every column.
    pub(crate) fn words(&self) -> (Vec<String>, bool) {
        let texts =
            [Some(&self.by), self.weight.as_ref(), self.filter.as_ref(), self.value.as_ref(), self.time.as_ref()]
                .into_iter()
                .flatten();
        let words = texts.flat_map(|text| {
            Statement::words_of(text).into_iter().chain(text.split(',').map(String::from)).chain([text.clone()])
        });
        (words.chain(["ts", "ip_len"].map(String::from)).collect(), self.with.contains(&With::Sample))
    }

    /// Everything is read by one query, whose keys are the sketch's and then the other columns in use.
    pub(crate) fn blueprint(&self, catalog: &mut Catalog) -> Result<Arc<Blueprint>> {
        let (depth, width, window) = self.dimensions()?;
        let weight = self
            .weight
            .as_ref()
            .map_or("COUNT(*) AS rows".into(), |weight| format!("SUM({}) AS weight", as_sql(weight, catalog)));
        let filter = self.filter.as_ref().map_or(String::new(), |filter| format!(" WHERE {filter}"));
        let mut list = vec![as_sql(&self.by, catalog)];
        let compile = |list: &[String], catalog: &mut Catalog| {
            Statement::parse(&format!("SELECT {}, {weight} FROM stream{filter} GROUP BY ALL", list.join(", ")))?
                .compile(catalog)
        };
        for (option, text) in [
            ("by", Some(&self.by)),
            ("weight", self.weight.as_ref()),
            ("where", self.filter.as_ref()),
            ("value", self.value.as_ref()),
        ] {
            text.map_or(Ok(()), |text| {
                Statement::check_expressions(&as_sql(text, catalog)).map_err(|error| error.at(format!("--{option}")))
            })?;
        }
        let (own, _) = compile(&list, catalog)?;
        let keys = own.keys().count();
        if keys == 0 || keys + 1 != own.outputs.len() {
            return Err(Error::usage(format!(
                "--by takes columns or expressions, such as src_ip,dst_port, and not {}",
                quoted(&self.by)
            )));
        }
        let first = &own.outputs[0];
        let is_ordered = |kind: ColumnType| kind != ColumnType::Text && !kind.is_address();
        let mut append = |column: String| {
            list.push(column);
            keys + list.len() - 2
        };
        let value = match (&self.value, &self.weight) {
            _ if !self.with.contains(&With::Quantiles) => None,
            (None, _) if keys == 1 && is_ordered(first.kind) => Some(0),
            (Some(column), _) | (None, Some(column)) => Some(append(as_sql(column, catalog))),
            _ if catalog.has("ip_len") => Some(append("ip_len".into())),
            _ => return Err(Error::usage("--with quantiles needs a number to rank; name its column with --value")),
        };
        let time = match &self.time {
            Some(time) => Some(append(as_sql(time, catalog))),
            None if !self.with.contains(&With::Shape) && !matches!(self.window, Some(Window::Time(_))) => None,
            None if catalog.has("ts") => Some(append("ts".into())),
            None => {
                return Err(Error::usage(
                    "--window and --with shape need each row's time, and there is no column ts; name one with --time",
                ));
            }
        };
        let sampled = keys + list.len() - 1;
        for field in catalog.fields().iter().filter(|field| self.with.contains(&With::Sample) && !field.name.is_empty())
        {
            match (as_sql(&field.name, catalog), &field.offer) {
                (_, Offer::Unsupported(_)) => {}
                (name, Offer::Float) => list.push(format!("CAST({name} AS DECIMAL(38, 9)) AS {name}")),
                (name, _) => list.push(name),
            }
        }
        let (shape, plan) = compile(&list, catalog)?;
        let wrong = |what: &str, column: usize, remedy: &str| {
            Err(Error::usage(format!(
                "{what}, and {} is {}; {remedy}",
                quoted(shape.outputs[column].name()),
                shape.outputs[column].kind
            )))
        };
        match (value, time) {
            _ if self.with.contains(&With::Ranges) && first.kind == ColumnType::Text => {
                return wrong(
                    "--with ranges needs a number, a time or an address first in --by",
                    0,
                    "put another first",
                );
            }
            (Some(column), _) if !is_ordered(shape.outputs[column].kind) => {
                return wrong("--with quantiles needs a number", column, "name another with --value");
            }
            (_, Some(column)) if shape.outputs[column].kind != ColumnType::Timestamp => {
                return wrong(
                    "a row's time must be an instant",
                    column,
                    "use --time with to_timestamp, epoch_ms or a CAST",
                );
            }
            _ => {}
        }
        let named = [
            ("by", Some(&self.by)),
            ("weight", self.weight.as_ref()),
            ("where", self.filter.as_ref()),
            ("value", self.value.as_ref()),
            ("time", self.time.as_ref()),
        ];
        let source = named
            .into_iter()
            .filter_map(|(option, text)| Some(format!("--{option} {}", text?)))
            .collect::<Vec<_>>()
            .join(" ");
        let settings =
            Settings { shape, keys, value, time, sampled, depth, width, with: self.with.clone(), window, source };
        let needed = self.memory(&settings)?;
        if needed > self.max_memory as f64 || width > 1 << 31 {
            let (needed, limit) = (sized(needed), sized(self.max_memory as f64));
            return Err(Error::limit(format!(
                "this sketch needs up to {needed} of memory, and the limit is {limit}; raise --epsilon, --window-epsilon or --max-memory"
            )));
        }
        let empty = State::new(&self.key, &settings)?;
        Ok(Arc::new(Blueprint { key: self.key.clone(), settings, plan, backend: Backend::new(self.kernel)?, empty }))
    }

    pub(crate) fn check_output(&self, inputs: &[Input]) -> Result<()> {
        self.dimensions()?;
        self.output.iter().try_for_each(|path| refuse_overwriting(path, inputs).and_then(|()| AtomicFile::check(path)))
    }

    /// Reads the inputs in one pass.
    pub fn sketch<'a, I: Into<Input<'a>>>(&self, inputs: impl IntoIterator<Item = I>) -> Result<Sketch> {
        let inputs: Vec<Input> = inputs.into_iter().map(Into::into).collect();
        self.check_output(&inputs)?;
        let (words, every_column) = self.words();
        let stream = Stream::open(inputs, words, every_column, None)?;
        let mut catalog = Catalog::new(&stream.fields, Vec::new());
        let (blueprint, requests) = (self.blueprint(&mut catalog)?, catalog.requests);
        let (shard, summary, _) = stream
            .run(&self.workers.in_order_if(blueprint.is_windowed()), &requests, || SketchShard::new(&blueprint))?;
        let mut sketch = shard.finish(summary.tally, summary.warnings)?;
        sketch.notes.splice(..0, summary.notes);
        self.output.iter().try_for_each(|path| sketch.save(path))?;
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
