//! Copying the rows of any inputs out as one table. This pass keeps no secret.

use std::fmt;
use std::sync::Arc;

use super::pass::Checkpoint;
use super::shard::{Reporting, Shard};
use super::stream::Stream;
use super::workers::Workers;
use crate::column::{NANOS_PER_SECOND, Rows};
use crate::error::Result;
use crate::simd::Kernel;
use crate::sink::Output;
use crate::source::{Input, Interface};

/// The marks of a live source serve only to tell of losses.
const MARK_EVERY: i128 = 10 * NANOS_PER_SECOND;

/// Writes captures or tables as one table, with all their columns.
#[derive(Clone, Default)]
pub struct Exporter {
    workers: Workers,
    tunnels: bool,
}

/// What an [`Exporter`] wrote.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Exported {
    /// The rows written.
    pub rows: u64,
    /// Frames that had no IP header.
    pub skipped_frames: u64,
    /// How the input was understood.
    pub notes: Vec<String>,
    /// What was missing from the input.
    pub warnings: Vec<String>,
}

impl Exporter {
    /// With the default options.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Also writes a capture's `tunnel` and `inner_…` columns.
        tunnels(wanted: bool) => tunnels = wanted;
        /// The instruction set.
        kernel(kernel: Kernel) => workers.kernel = kernel;
        /// The number of workers; by default one for each CPU.
        threads(count: usize) => workers.threads = Some(count);
        /// Is told the bytes read so far, and in all where that is known, from any thread.
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) =>
            workers.progress = Some(Arc::new(report));
    }

    /// A stream has the columns of tunnels only if one of its words names one.
    fn words(&self) -> Vec<String> {
        if self.tunnels { vec!["tunnel".into()] } else { Vec::new() }
    }

    /// Writes a live source's rows until it ends.
    pub fn watch<'a>(&self, interface: &Interface, output: impl Into<Output<'a>>) -> Result<Exported> {
        let stream = Stream::live(interface, None, self.words(), Some(output.into()))?;
        let requests = stream.forwarded(&[]);
        let counters = (0..self.workers.count()?).map(|_| Counter(0)).collect();
        let mut exported = Exported { rows: 0, skipped_frames: 0, notes: Vec::new(), warnings: Vec::new() };
        let count = |checkpoint: Checkpoint<u64>| {
            exported.rows = checkpoint.reports.iter().sum();
            exported.skipped_frames += checkpoint.mark.account.tally.skipped;
            Ok(())
        };
        stream.watch(Some(MARK_EVERY), None, &self.workers, &requests, counters, count)?;
        Ok(exported)
    }

    /// Writes the rows in the order of the inputs.
    pub fn export<'a, I: Into<Input<'a>>>(
        &self,
        inputs: impl IntoIterator<Item = I>,
        output: impl Into<Output<'a>>,
    ) -> Result<Exported> {
        let inputs = inputs.into_iter().map(Into::into).collect();
        let mut stream = Stream::open(inputs, self.words(), true, Some(output.into()))?;
        stream.complete_columns(&self.workers)?;
        let requests = stream.forwarded(&[]);
        let ((), account, written) = stream.run(&self.workers, &requests, || ())?;
        written.commit()?;
        Ok(Exported {
            rows: account.rows,
            skipped_frames: account.tally.skipped,
            notes: account.notes,
            warnings: account.warnings,
        })
    }
}

impl fmt::Debug for Exporter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exporter").field("threads", &self.workers.threads).finish_non_exhaustive()
    }
}

struct Counter(u64);

impl Shard for Counter {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.0 += rows.len() as u64;
        Ok(())
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        self.0 += other.0;
        Ok(())
    }
}

impl Reporting for Counter {
    type Report = u64;

    fn report(&mut self) -> u64 {
        self.0
    }
}
