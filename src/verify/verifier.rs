//! The options for verifying, and the query and the time that they choose.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use crate::column::{Collation, TimeRange, Value, nanos_of};
use crate::error::{Error, Result, choose};
use crate::pipeline::Workers;
use crate::query::{Dialect, Shape};
use crate::seal::{BaseIn, Seal, Sealed, Span};
use crate::simd::Kernel;

/// The memory that a verifier fills before it uses temporary files.
pub(super) const USUAL_MEMORY: usize = 128 << 20;

/// Where a result's synopsis is computed. The verdict is the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Device {
    /// The CPU, and beside it a hardware GPU if the result is long enough for that to pay.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// Any adapter, even one that runs in software.
    Gpu,
}

impl Device {
    /// Whether a driver that [`Auto`](Self::Auto) began to load is still loading. No verdict waits for that.
    ///
    /// The driver's exit handlers may crash a process that ends now, so wait a while, or end it with `_exit`.
    pub fn is_opening() -> bool {
        #[cfg(feature = "gpu")]
        return crate::gpu::is_opening();
        #[cfg(not(feature = "gpu"))]
        false
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("device", name, &[("auto", Self::Auto), ("cpu", Self::Cpu), ("gpu", Self::Gpu)])
    }
}

/// Checks results against a [`Seal`]. Made by [`Seal::verifier`].
#[derive(Clone)]
pub struct Verifier<'s> {
    pub(super) seal: &'s Seal,
    pub(super) query: Option<usize>,
    pub(super) question: Option<String>,
    /// Whether `query` means one base, even if it is the first of a composed query.
    pub(super) is_for_base: bool,
    /// Whether the seal is that of a trusted table, for which the stream's table on a server cannot stand.
    pub(super) is_for_table: bool,
    pub(super) additive: bool,
    pub(super) any_order: bool,
    pub(super) collation: Option<Collation>,
    pub(super) dialect: Option<Dialect>,
    pub(super) device: Device,
    pub(super) workers: Workers,
    pub(super) memory: usize,
    /// An audit weighs by itself what a running seal may not have been told yet.
    pub(super) is_for_audit: bool,
    pub(super) lag: Option<Duration>,
    pub(super) as_of: Option<String>,
    from: Option<i128>,
    to: Option<i128>,
    last: Option<Duration>,
}

impl<'s> Verifier<'s> {
    fn new(seal: &'s Seal) -> Self {
        Self {
            seal,
            query: None,
            question: None,
            is_for_base: false,
            is_for_table: false,
            additive: false,
            any_order: false,
            collation: None,
            dialect: None,
            device: Device::Auto,
            workers: Workers::default(),
            memory: USUAL_MEMORY,
            is_for_audit: false,
            lag: None,
            as_of: None,
            from: None,
            to: None,
            last: None,
        }
    }

    setters! {
        /// Which of the seal's queries, from 0. By default the result's header tells.
        query(index: usize) => query = Some(index);
        /// Judges the result of this query in place of a sealed one. The sealed bases must decide it.
        ask(sql: impl Into<String>) => question = Some(sql.into());
        /// Accepts a group that is split over several rows, as deltas and unmerged parts are.
        additive(accepted: bool) => additive = accepted;
        /// Accepts the rows in any order, whatever the query's `ORDER BY` asks.
        any_order(accepted: bool) => any_order = accepted;
        /// The order in which the server puts text. By default it is the seal's, or else any common one.
        collation(collation: Collation) => collation = Some(collation);
        /// The engine that computed the result. What only other engines would mean then explains no difference.
        dialect(dialect: Dialect) => dialect = Some(dialect);
        /// Where to compute.
        device(device: Device) => device = device;
        /// The CPU's instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) =>
            workers.progress = Some(Arc::new(report));
        /// The bytes of digests held for an unsorted result before they spill to disk; 128 MiB by default.
        spill_after(bytes: usize) => memory = bytes;
        /// Uses temporary files to stay within about so many bytes; 512 MiB by default.
        max_memory(bytes: u64) => memory = usize::try_from(bytes / 4).unwrap_or(usize::MAX);
        /// Checks only the periods from this instant on.
        from(start: SystemTime) => from = Some(nanos_of(start));
        /// Checks only the periods before this instant.
        to(end: SystemTime) => to = Some(nanos_of(end));
        /// Checks only this much time, up to the end of the seal's newest period.
        last(length: Duration) => last = Some(length);
        /// How far a replica may be behind the log that the seal follows; by default the seal's own
        /// [`lag`](crate::Interface::lag). A seal that was [loaded](Seal::load) is read again as it is saved.
        lag(length: Duration) => lag = Some(length);
        /// Holds the result to the table as it was at this position of that log, written as in
        /// [`Verdict::as_of`](crate::Verdict::as_of).
        as_of(position: impl Into<String>) => as_of = Some(position.into());
    }

    /// The same options for another state of the same seal.
    pub(super) fn on<'o>(&self, seal: &'o Seal) -> Verifier<'o>
    where
        's: 'o,
    {
        Verifier { seal, ..self.clone() }
    }

    pub(super) fn auditing(self, time: Range<i128>) -> Self {
        Self { is_for_audit: true, from: Some(time.start), to: Some(time.end), last: None, lag: None, ..self }
    }

    /// Checks one of the seal's bases, whatever query it belongs to.
    pub(super) fn base(self, position: usize) -> Self {
        Self { query: Some(position), question: None, is_for_base: true, ..self }
    }

    /// The same options for one base of a composed query. A trusted table is the same at all times.
    pub(super) fn for_base<'b>(&self, base: &'b BaseIn) -> Verifier<'b>
    where
        's: 'b,
    {
        let verifier = Verifier { seal: &base.seal, ..self.clone() }.base(base.base);
        if base.table.is_none() {
            return verifier;
        }
        Verifier { is_for_table: true, lag: None, as_of: None, from: None, to: None, last: None, ..verifier }
    }

    /// What the seal has of the time that is checked.
    pub(super) fn sealed(&self) -> Result<Sealed> {
        self.seal.window(self.span()?)
    }

    pub(super) fn span(&self) -> Result<Option<Span>> {
        match (self.from, self.to, self.last) {
            (None, None, last) => Ok(last.map(|length| Span::Last(length.as_nanos() as i128))),
            (from, to, None) => Ok(Some(Span::Between(from, to))),
            _ => Err(Error::usage("give --last, or --from and --to, not both")),
        }
    }

    /// The periods that are checked, in nanoseconds since 1970, unless the whole stream is.
    pub(super) fn range(&self) -> Result<Option<Range<i128>>> {
        if self.span()?.is_none() {
            return Ok(None);
        }
        match self.sealed()?.time {
            Some(TimeRange { start: Value::Timestamp(start), end: Value::Timestamp(end), .. }) => Ok(Some(start..end)),
            _ => Ok(None),
        }
    }

    pub(super) fn shape(&self, query: usize) -> &'s Shape {
        &self.seal.body.shapes[query]
    }

    /// The query that the user named, or the seal's only one.
    pub(super) fn named_query(&self) -> Result<Option<usize>> {
        let count = self.seal.body.shapes.len();
        match self.query {
            Some(index) if index >= count => {
                let number = index.saturating_add(1);
                Err(Error::usage(format!("the seal has no query {number}; give --query 1 to {count}")))
            }
            None if count == 1 => Ok(Some(0)),
            named => Ok(named),
        }
    }

    /// The query that is meant where no result's header can tell.
    pub(super) fn required_query(&self) -> Result<usize> {
        let count = self.seal.body.shapes.len();
        let unnamed = || Error::usage(format!("the seal has several queries; give --query 1 to {count}"));
        self.named_query()?.ok_or_else(unnamed)
    }

    /// The server's collation, if the user has named it now or when sealing.
    pub(super) fn known_collation(&self, query: usize) -> Result<Option<Collation>> {
        let sealed = self.shape(query).collation.as_deref().map(str::parse).transpose()?;
        match (sealed, self.collation) {
            (Some(sealed), Some(given)) if sealed != given => {
                Err(Error::usage(format!("the seal was made with --collation {sealed}; leave the option out")))
            }
            _ => Ok(sealed.or(self.collation)),
        }
    }
}

impl fmt::Debug for Verifier<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("query", &self.query).field("additive", &self.additive).finish_non_exhaustive()
    }
}

impl Seal {
    /// Options for verifying, repairing and comparing.
    pub fn verifier(&self) -> Verifier<'_> {
        Verifier::new(self)
    }
}
