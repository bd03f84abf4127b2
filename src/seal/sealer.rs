//! Options for sealing, and compiling them for an input.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::contents::bound::{Chooser, Outlook};
use super::contents::rates::rate_readers;
use super::contents::stored::Settings;
use super::contents::timeline::Periods;
use super::guesses::Compiled;
use super::log_forms::FormUses;
use super::shard::Blueprint;
use super::shard::memory::{Allowance, Memory};
use super::shard::unknown_rows::RowFilter;
use super::tables::TrustedTable;
use crate::column::{Collation, ColumnType, Field, HEAD_BYTES, Request, same_name};
use crate::error::{Error, Result, counted, quoted, sized};
use crate::pipeline::Workers;
use crate::query::{Catalog, Choices, Dialect, FloatSum, Plan, Shape, Statement, Trusted};
use crate::simd::Kernel;
use crate::sink::Output;
use crate::source::{Changes, Input, LogFormat, LogOptions};
use crate::store::Key;
use crate::synopsis::{Extras, Grid, Layout, MOST_LAYERS, Recovery, Scheme, Tolerance};

const MOST_REPETITIONS: u32 = 16;
const MOST_GROUPS: u64 = 1 << 32;

/// Builds a [`Seal`](crate::Seal).
///
/// ```
/// # use flowseal::{Input, Key, Sealer};
/// let stream = b"user,bytes\nann,5\nbob,1\nann,7\n";
/// let seal = Sealer::new(&Key::generate()?)
///     .query("SELECT user, SUM(bytes) AS total FROM log GROUP BY user")
///     .seal([Input::bytes(stream)])?;
/// assert!(seal.verify(Input::bytes(b"user,total\nbob,1\nann,12\n"))?.ok);
/// assert!(!seal.verify(Input::bytes(b"user,total\nbob,2\nann,11\n"))?.ok);
/// # Ok::<(), flowseal::Error>(())
/// ```
pub struct Sealer<'a> {
    pub(crate) key: Key,
    pub(super) queries: Vec<String>,
    pub(super) tables: Vec<TrustedTable<'a>>,
    dialect: Dialect,
    collation: Option<Collation>,
    float_bits: Option<i32>,
    /// The sums of floats in a seal that this one is added to.
    pub(super) earlier_floats: Vec<FloatSum>,
    pub(super) is_wide: Option<bool>,
    pub(super) identifiers: Vec<String>,
    /// Whether its one query is a leaf of a composed query.
    pub(super) is_for_leaf: bool,
    scheme: Scheme,
    pub(super) repetitions: Option<u32>,
    pub(super) repetitions_by: Chooser,
    pub(crate) workers: Workers,
    tolerate: Option<u64>,
    tolerate_about: Option<u64>,
    delta: f64,
    layers: Option<u64>,
    estimate: bool,
    pub(super) repair: Option<u64>,
    locate: Option<u64>,
    pub(super) recovery: Option<Recovery>,
    pub(crate) every: Option<Duration>,
    pub(crate) keep: Option<u64>,
    pub(crate) time: Option<String>,
    /// Kept by default, where memory allows.
    pub(crate) most_periods: u64,
    /// Those that a resumed seal has. By default no fewer are kept.
    pub(super) resumed_periods: u64,
    /// False for a live source. Its seal keeps the types that it began with, and is added to after a restart.
    pub(super) may_have_fallback: bool,
    pub(super) max_memory: u64,
    pub(crate) forward: Option<Output<'a>>,
    pub(crate) output: Option<PathBuf>,
    pub(super) force: bool,
    /// The seal that a live one takes over from.
    pub(super) predecessor: Option<PathBuf>,
    pub(super) log: LogOptions,
    /// The seal of the table as it was before its log began.
    pub(super) base: Option<PathBuf>,
    /// The columns of an event's ID, if each is to count once.
    pub(super) unique: Vec<String>,
    pub(super) unique_within: Option<Duration>,
}

impl<'a> Sealer<'a> {
    /// A sealer without any query yet.
    pub fn new(key: &Key) -> Self {
        Self {
            key: key.clone(),
            queries: Vec::new(),
            tables: Vec::new(),
            dialect: Dialect::Neutral,
            collation: None,
            float_bits: None,
            earlier_floats: Vec::new(),
            is_wide: None,
            identifiers: Vec::new(),
            is_for_leaf: false,
            scheme: Scheme::default(),
            repetitions: None,
            repetitions_by: Chooser::Flowseal,
            workers: Workers::default(),
            tolerate: None,
            tolerate_about: None,
            delta: 1e-6,
            layers: None,
            estimate: false,
            repair: None,
            locate: None,
            recovery: None,
            every: None,
            keep: None,
            time: None,
            most_periods: 1 << 20,
            resumed_periods: 0,
            may_have_fallback: true,
            max_memory: 1 << 30,
            forward: None,
            output: None,
            force: false,
            predecessor: None,
            log: LogOptions::default(),
            base: None,
            unique: Vec::new(),
            unique_within: None,
        }
    }

    /// Adds a query. All queries share one pass.
    pub fn query(mut self, sql: impl Into<String>) -> Self {
        self.queries.push(sql.into());
        self
    }

    /// Adds a trusted table, which queries may join by this name. The columns that they use are held in memory.
    pub fn table(mut self, name: &str, rows: impl Into<Input<'a>>) -> Result<Self> {
        if self.tables.iter().any(|table| same_name(table.name(), name)) {
            return Err(Error::usage(format!("the table {} is given twice; give each once", quoted(name))));
        }
        self.tables.push(TrustedTable::new(name, rows.into())?);
        Ok(self)
    }

    /// Names the selected columns that tell which row is which, so that a diff can pair the two forms of a changed row.
    pub fn identify_by<N: Into<String>>(mut self, columns: impl IntoIterator<Item = N>) -> Self {
        self.identifiers = columns.into_iter().map(Into::into).collect();
        self
    }

    /// Raises the bound on a wrong result passing to this power; 1 to 16. By default it is 2 for a stream that is huge
    /// or has no known end, and otherwise 1.
    pub fn repetitions(mut self, count: u32) -> Self {
        self.repetitions = Some(count);
        self.repetitions_by = Chooser::User;
        self
    }

    setters! {
        /// Whose meaning the queries have, where engines differ.
        dialect(dialect: Dialect) => dialect = dialect;
        /// The order in which the server puts text, for `<`, `MIN`, `MAX` and `ORDER BY`.
        collation(collation: Collation) => collation = Some(collation);
        /// Sums all floats in units of 2 to the minus this, and so asks for one tolerance for all groups.
        float_bits(bits: i32) => float_bits = Some(bits);
        /// Whether sums have a second modulus, for totals of up to 38 digits; by default the input's statistics tell.
        wide(wanted: bool) => is_wide = Some(wanted);
        /// The base synopsis.
        scheme(scheme: Scheme) => scheme = scheme;
        /// The instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static)
            => workers.progress = Some(Arc::new(report));
        /// Lets up to this many wrong groups pass, and no more (PIRS^γ).
        tolerate(groups: u64) => tolerate = Some(groups);
        /// Lets about this many wrong groups pass, in far less space (PIRS^±γ).
        tolerate_about(groups: u64) => tolerate_about = Some(groups);
        /// The chance that a tolerance goes the wrong way; one in a million by default.
        delta(chance: f64) => delta = chance;
        /// The layers of a tolerance, in place of those that `delta` needs, and of [`locate`](Self::locate).
        layers(count: u64) => layers = Some(count);
        /// Lets a verdict say about how many groups are wrong (FM-PIRS).
        estimate_errors(wanted: bool) => estimate = wanted;
        /// Lets up to this many wrong groups be listed and repaired.
        repair(groups: u64) => repair = Some(groups);
        /// As [`repair`](Self::repair), by the paper's PIRS^γ*, which is far larger and slower.
        locate(groups: u64) => locate = Some(groups);
        /// How many bytes of each text `repair` and `locate` recover, from 64 to 65,536; 64 by default.
        repair_text(bytes: usize) => recovery = Some(Recovery::Bytes(bytes));
        /// Keeps a synopsis for each period of this length, by the rows' own times.
        every(period: Duration) => every = Some(period);
        /// Keeps only this many of the newest periods apart.
        keep(periods: u64) => keep = Some(periods);
        /// The column or expression that gives a row's time; `ts` by default.
        time(column: impl Into<String>) => time = Some(column.into());
        /// Refuses queries and options that could need more bytes than this; 1 GiB by default.
        max_memory(bytes: u64) => max_memory = bytes;
        /// Reads the inputs as a change log, and seals the table that it leaves.
        changes(format: Changes) => log.changes = Some(format);
        /// The columns of that table's key, for a log that has old keys and no old values.
        primary_key(columns: impl IntoIterator<Item = impl Into<String>>) =>
            log.primary_key = columns.into_iter().map(Into::into).collect();
        /// A seal of the table as it was where its change log begins, with the same queries and options.
        base(seal: impl AsRef<Path>) => base = Some(seal.as_ref().into());
        /// Counts only the first of the rows that agree in these columns.
        unique(columns: impl IntoIterator<Item = impl Into<String>>) =>
            unique = columns.into_iter().map(Into::into).collect();
        /// Does so only for rows whose times lie this close, so that older IDs can be forgotten.
        unique_within(window: Duration) => unique_within = Some(window);
        /// Also writes every row that is read, with all its columns.
        forward(output: impl Into<Output<'a>>) => forward = Some(output.into());
        /// Also saves the seal. A path that cannot be written is refused before any input is read.
        save_to(path: impl AsRef<Path>) => output = Some(path.as_ref().into());
        /// Lets that replace a file from a live source, and lets a live seal start its forwarded file again. A file
        /// that is being written, or that a live source can add to, is never replaced.
        force(wanted: bool) => force = wanted;
        /// Lets [`watch`](Self::watch) run beside the process that writes this seal from the same source, with any key
        /// and queries. That one ends once every period is whole in one of the two. Both need [`every`](Self::every).
        take_over(seal: impl AsRef<Path>) => predecessor = Some(seal.as_ref().into());
    }

    /// For a source that is not live.
    pub(super) fn refuse_taking_over(&self) -> Result<()> {
        if self.predecessor.is_some() {
            return Err(Error::usage("--take-over needs a live source: --interface, flows:// or kafka://"));
        }
        Ok(())
    }

    pub(super) fn can_list(&self) -> bool {
        self.repair.is_some() || self.locate.is_some()
    }

    /// Refuses options that are out of range, or that do not go together.
    fn check_options(&self) -> Result<()> {
        let refuse = |message: &str| Err(Error::usage(message.to_string()));
        if self.queries.is_empty() {
            return refuse("there is no query to seal; give one with -q");
        }
        if self.log.changes.is_none() && (self.base.is_some() || !self.log.primary_key.is_empty()) {
            return refuse("--base and --primary-key are for a change log; give --changes too");
        }
        if self.unique.is_empty() && self.unique_within.is_some() {
            return refuse("--unique-within needs the columns of an event's ID; give them with --unique");
        }
        if self.log.changes.is_some() && !self.unique.is_empty() {
            return refuse("give --changes or --unique, not both; a change log's replays are dropped by position");
        }
        if self.log.changes.is_some() && self.forward.is_some() {
            return refuse("--forward cannot go with --changes, since no row can be taken out of a copy again");
        }
        if self.repetitions.is_some_and(|count| !(1..=MOST_REPETITIONS).contains(&count)) {
            return refuse(&format!("--repetitions must be 1 to {MOST_REPETITIONS}"));
        }
        if self.tolerate.is_some() && self.tolerate_about.is_some() {
            return refuse("give --tolerate or --tolerate-about, not both");
        }
        if [self.tolerate_about, self.repair, self.locate].contains(&Some(0)) {
            return refuse("--tolerate-about, --repair and --locate need at least 1 group");
        }
        if self.recovery.is_some() && !self.can_list() {
            return refuse("--repair-text is for the groups that a seal can list; give --repair N too");
        }
        if matches!(self.recovery, Some(recovery @ Recovery::Bytes(bytes)) if bytes != recovery.bytes()) {
            return refuse(&format!("--repair-text must be {HEAD_BYTES} to {}", Recovery::MOST_BYTES));
        }
        if !(1e-30..=0.5).contains(&self.delta) {
            return refuse("--delta must be from 1e-30 to 0.5");
        }
        if self.layers.is_some_and(|layers| !(1..=MOST_LAYERS).contains(&layers)) {
            return refuse(&format!("--layers must be 1 to {MOST_LAYERS}"));
        }
        if self.every.is_some_and(|every| every.is_zero() || every.as_nanos() > u64::MAX.into()) {
            return refuse("--every needs a length of time, such as 5m");
        }
        if self.keep.is_some() && self.every.is_none() {
            return refuse("--keep counts periods; give their length with --every");
        }
        if self.keep == Some(0) {
            return refuse("--keep needs at least 1 period");
        }
        if self.float_bits.is_some_and(|bits| bits.unsigned_abs() > 960) {
            return refuse("--float-bits must be from -960 to 960");
        }
        if self.is_wide == Some(true) && !self.can_be_wide() {
            return refuse("--wide cannot go with a tolerance, or with --scheme pirs1");
        }
        Ok(())
    }

    /// The synopses that the options ask for beside the base.
    pub(crate) fn extras(&self) -> Result<Extras> {
        self.check_options()?;
        let Self { delta, layers, .. } = *self;
        let counts = [self.tolerate, self.tolerate_about, self.repair, self.locate];
        let recovery = self.recovery.unwrap_or(Recovery::Bytes(HEAD_BYTES));
        // Larger counts are refused for their size, and this keeps the size a finite number.
        let [tolerate, about, repair, locate] = counts.map(|count| count.map(|count| count.min(MOST_GROUPS)));
        let tolerance = tolerate
            .map(|groups| Tolerance::exact(groups, delta, layers))
            .or(about.map(|groups| Tolerance::about(groups, delta, layers)));
        Ok(Extras {
            tolerance,
            delta: if tolerance.is_some() { delta } else { 0.0 },
            estimate: self.estimate,
            peeling: repair.map(Grid::for_peeling),
            locating: locate.map(|groups| Grid::for_locating(groups, layers)),
            recovery: if self.can_list() { recovery } else { Recovery::default() },
        })
    }

    /// How many periods to keep and what each worker may take, once it is clear that all of it fits in memory.
    fn budget(
        &self,
        plans: &[Plan],
        layouts: &[Layout],
        requests: &[Request],
        row_filter: Option<&RowFilter>,
    ) -> Result<(Option<Periods>, Allowance)> {
        let set_aside = row_filter.map_or(0, RowFilter::bytes) + self.memory_for_ids();
        let limit = self.max_memory.saturating_sub(set_aside);
        let has_changes = self.log.changes.is_some();
        // The workers of a change log cannot share their periods.
        let workers = if has_changes && self.every.is_some() { 1 } else { self.workers.count()? };
        let mut memory = Memory::new(limit, workers, plans, layouts, requests);
        if has_changes {
            memory.allow_for_changes(plans.len());
        }
        if self.workers.threads.is_none() {
            memory.limit_workers();
        }
        let usual_keep =
            || memory.affordable_periods(self.most_periods).max(self.resumed_periods.min(self.most_periods));
        let periods = self
            .every
            .map(|every| Periods { every: every.as_nanos() as i128, keep: self.keep.unwrap_or_else(usual_keep) });
        let keep = periods.map(|periods| periods.keep);
        let allowance = memory.allowance(keep);
        let needed = memory.needed(keep);
        let grids = layouts.iter().flat_map(|layout| [layout.extras.peeling, layout.extras.locating]);
        if needed <= limit as f64 && grids.flatten().all(|grid| grid.cells() <= u32::MAX as usize) {
            return Ok((periods, allowance));
        }
        let (subject, advice) = match plans.len() {
            _ if self.tolerate.is_some() => ("these options".into(), "use --tolerate-about"),
            1 => ("these options".into(), "ask for fewer groups, periods or columns"),
            queries => (format!("these {queries} queries"), "seal fewer at once, ask for fewer groups or periods"),
        };
        Err(Error::limit(format!(
            "{subject} need up to {} of memory with {}, and the limit is {}; {advice}, use fewer --threads, or raise \
             --max-memory",
            sized(needed + set_aside as f64),
            counted(allowance.workers as u64, "thread"),
            sized(self.max_memory as f64)
        )))
    }

    /// The variants see totals modulo p alone, and pirs1 has them in an exponent.
    fn can_be_wide(&self) -> bool {
        self.scheme != Scheme::Pirs1 && self.tolerate.is_none() && self.tolerate_about.is_none()
    }

    fn choices<'t>(&'t self, tables: &'t [&'t dyn Trusted], rows: f64) -> Choices<'t> {
        let is_wide = if self.can_be_wide() { self.is_wide } else { Some(false) };
        Choices {
            dialect: self.dialect,
            tables,
            takes_floats: true,
            float_bits: self.float_bits,
            earlier_floats: &self.earlier_floats,
            is_wide,
            rows,
            collation: self.collation,
            is_for_seal: true,
            // A tolerance could not count the groups that differ only in their bands.
            has_bands: self.float_bits.is_none() && self.tolerate.is_none() && self.tolerate_about.is_none(),
            ..Choices::default()
        }
    }

    pub(super) fn identify(&self, shape: &mut Shape) -> Result<()> {
        let position = |name: &String| {
            shape
                .keys()
                .position(|key| key.names.iter().any(|own| same_name(own, name)))
                .ok_or_else(|| Error::usage(format!("--id names {}, which the query does not select", quoted(name))))
        };
        shape.identifiers = self.identifiers.iter().map(position).collect::<Result<_>>()?;
        Ok(())
    }

    pub(crate) fn statements(&self) -> Result<Vec<Statement>> {
        let statement =
            |sql: &String| if self.is_for_leaf { Ok(Statement::of_leaf(sql)) } else { Statement::parse(sql) };
        self.queries.iter().map(statement).collect()
    }

    /// A sealer for a leaf of a composed query, in which this trusted table takes the stream's part.
    pub(super) fn for_leaf(&self, table: &str, sql: &str) -> Self {
        Self {
            queries: vec![sql.into()],
            tables: self.tables.iter().filter(|other| other.name() != table).map(TrustedTable::again).collect(),
            dialect: self.dialect,
            collation: self.collation,
            float_bits: self.float_bits,
            is_for_leaf: true,
            repetitions: Some(self.repetitions.unwrap_or(2)),
            repetitions_by: self.repetitions_by,
            workers: Workers { progress: None, ..self.workers.clone() },
            may_have_fallback: false,
            max_memory: self.max_memory,
            ..Self::new(&self.key)
        }
    }

    /// What gives a row's time, if anything does.
    fn time_column(&self, catalog: &Catalog, outlook: Outlook) -> Result<Option<String>> {
        let already_read = catalog
            .requests
            .iter()
            .find(|request| request.kind == ColumnType::Timestamp && !request.is_for_rival && !outlook.has_frames);
        match (&self.time, self.every) {
            (Some(time), _) => Ok(Some(time.clone())),
            (None, Some(_)) if catalog.has("ts") => Ok(Some("ts".into())),
            (None, Some(_)) => {
                Err(Error::usage("--every needs each row's time, and there is no column ts; name one with --time"))
            }
            (None, None) => Ok(already_read.map(|request| request.name().into())),
        }
    }

    /// Compiles the queries for an input with these columns. `requests` are read in any case.
    pub(crate) fn blueprint(
        &self,
        fields: &[Field],
        requests: Vec<Request>,
        outlook: Outlook,
    ) -> Result<(Arc<Blueprint>, Vec<Request>)> {
        let tables = Vec::from_iter(self.tables.iter().map(|table| table as &dyn Trusted));
        let extras = self.extras()?;
        let mut catalog = Catalog::new(fields, requests);
        catalog.choices = self.choices(&tables, outlook.likely_rows);
        let bases = self.bases(&mut catalog)?;
        let shapes = bases.shapes;
        let plans = bases.plans;
        let time = self.time_column(&catalog, outlook)?;
        let clock = time.as_ref().map(|time| Statement::compile_clock(time, &mut catalog)).transpose()?;
        if let Some(clock) = &clock {
            clock.mark_clock(&mut catalog.requests);
        }
        let mut settings = Settings {
            scheme: self.scheme,
            repetitions: self.repetitions.unwrap_or(outlook.usual_repetitions(self.scheme)),
            repetitions_by: self.repetitions_by,
            extras,
            periods: None,
            time: self.every.and(time),
        };
        let Catalog { choices, ref requests, .. } = catalog;
        let compiled = Compiled { statements: &bases.statements, choices, fields, shapes: &shapes, requests };
        let mut fallback = None;
        // The variants cannot change their scale.
        if self.may_have_fallback && settings.extras.is_empty() {
            fallback = compiled.fallback_plan()?;
        }
        let mut form_uses = FormUses::default();
        if matches!(self.log.format(), Some(LogFormat::Events { .. })) {
            form_uses = FormUses::of(&plans, requests, fields, |others| compiled.compiles_for(others));
        }
        let all_shapes = shapes.iter().chain(fallback.iter().flat_map(|plan| &plan.shapes));
        let layouts: Vec<_> = all_shapes.map(|shape| settings.layout(&self.key, shape)).collect();
        let has_changes = self.log.changes.is_some();
        let mut row_filter = None;
        if has_changes && self.base.is_none() && !outlook.is_live {
            row_filter = Some(Arc::new(RowFilter::new(outlook.likely_rows, self.max_memory as f64 / 8.0)));
        }
        let (periods, allowance) = self.budget(&plans, &layouts, &catalog.requests, row_filter.as_deref())?;
        settings.periods = periods;
        let backend = self.workers.backend()?;
        let rate_readers = rate_readers(&plans, &catalog.requests);
        let needs_witness = |shape: &Shape| shape.derivation.as_ref().is_some_and(|own| !own.lists_rows());
        let censuses = shapes.iter().map(|shape| needs_witness(shape).then(Arc::default)).collect();
        let blueprint = Blueprint {
            settings,
            shapes,
            plans,
            layouts,
            fallback,
            clock,
            backend,
            allowance,
            rate_readers,
            censuses,
            has_changes,
            form_uses,
            row_filter,
        };
        Ok((Arc::new(blueprint), catalog.requests))
    }
}

impl fmt::Debug for Sealer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sealer").field("key", &self.key).field("queries", &self.queries).finish_non_exhaustive()
    }
}
