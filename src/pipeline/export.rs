//! Passes that keep no secret: copying rows out, and the exact answer to a query.

use crate::column::NANOS_PER_SECOND;
use crate::pipeline::{Checkpoint, Reporting};
use crate::source::Interface;
use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;

use crate::column::{Cell, Key, Rows, Table};
use crate::error::{Error, Result};
use crate::pipeline::{Shard, Stream, Workers};
use crate::query::{Catalog, Evaluator, Role, Statement};
use crate::simd::{Backend, Kernel};
use crate::sink::Output;
use crate::source::Input;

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
        progress(report: impl Fn(u64, Option<u64>) + Send + Sync + 'static) => workers.progress = Some(Arc::new(report));
    }

    /// Writes a live source's rows until it ends.
    pub fn watch<'a>(&self, interface: &Interface, output: impl Into<Output<'a>>) -> Result<Exported> {
        let stream =
            Stream::live(interface, None, Vec::from_iter(self.tunnels.then(|| "tunnel".into())), Some(output.into()))?;
        let (requests, mut exported) =
            (stream.forwarded(&[])?, Exported { rows: 0, skipped_frames: 0, notes: Vec::new(), warnings: Vec::new() });
        let counters = (0..self.workers.count()?).map(|_| Counter(0)).collect();
        // The marks serve only to tell of losses.
        stream.watch(
            (interface, Some(10 * NANOS_PER_SECOND), None),
            &self.workers,
            &requests,
            counters,
            |Checkpoint { reports, mark, .. }| {
                (exported.rows, exported.skipped_frames) =
                    (reports.iter().sum(), exported.skipped_frames + mark.account.tally.skipped);
                Ok(())
            },
        )?;
        Ok(exported)
    }

    /// Writes the rows in the order of the inputs.
    pub fn export<'a, I: Into<Input<'a>>>(
        &self,
        inputs: impl IntoIterator<Item = I>,
        output: impl Into<Output<'a>>,
    ) -> Result<Exported> {
        let words = Vec::from_iter(self.tunnels.then(|| "tunnel".into()));
        let mut stream = Stream::open(inputs.into_iter().map(Into::into).collect(), words, true, Some(output.into()))?;
        stream.complete_columns(&self.workers)?;
        let requests = stream.forwarded(&[])?;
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

/// `None` is a sum over nothing but NULLs.
struct Grouper(Evaluator, HashMap<Key, Vec<Option<i128>>>);

impl Grouper {
    fn add(
        groups: &mut HashMap<Key, Vec<Option<i128>>>,
        key: Key,
        values: impl ExactSizeIterator<Item = Option<i128>>,
    ) -> Result<()> {
        let sums = groups.entry(key).or_insert_with(|| vec![None; values.len()]);
        for (sum, value) in sums.iter_mut().zip(values).filter_map(|(sum, value)| Some((sum, value?))) {
            *sum = Some(
                sum.unwrap_or(0)
                    .checked_add(value)
                    .ok_or_else(|| Error::limit("a sum has more than 38 digits; sum a coarser unit"))?,
            );
        }
        Ok(())
    }
}

impl Shard for Grouper {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let tuples = self.0.run(rows)?;
        (0..tuples.len).try_for_each(|row| {
            let value = |aggregate| {
                tuples.weight(aggregate).map_or(Some(1), |column| (!column.is_null(row)).then(|| column.number(row)))
            };
            Self::add(&mut self.1, tuples.key(row), (0..tuples.weights.len()).map(value))
        })
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        other.1.into_iter().try_for_each(|(key, sums)| Self::add(&mut self.1, key, sums.into_iter()))
    }
}

/// The exact answer to a query, sorted by key. It holds every group in memory, which is the cost that
/// a seal avoids: it is meant for demonstrations and tests.
pub fn group_by<'a, I: Into<Input<'a>>>(sql: &str, inputs: impl IntoIterator<Item = I>) -> Result<Table> {
    let statement = Statement::parse(sql)?;
    let mut stream = Stream::open(inputs.into_iter().map(Into::into).collect(), statement.words(), false, None)?;
    let ((shape, plan), requests) =
        stream.fit(|stream| Catalog::with(&stream.fields, |catalog| statement.compile(catalog)))?;
    let (Grouper(_, mut groups), ..) = stream
        .run(&Workers::default(), &requests, || Grouper(Evaluator::new(&plan, Backend::best()), HashMap::new()))?;
    if groups.is_empty() && shape.keys().next().is_none() {
        groups.insert(
            Vec::new(),
            shape
                .aggregates()
                .map(|output| (output.role != Role::Aggregate(crate::query::Function::Sum)).then_some(0))
                .collect(),
        );
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_unstable();
    let mut table = Table::new(shape.outputs.iter().map(|output| (output.name(), output.kind)));
    for (key, sums) in groups {
        let (mut key, mut sums) = (key.into_iter(), sums.into_iter().map(|sum| sum.map_or(Cell::Null, Cell::Number)));
        let row: Vec<_> = shape
            .outputs
            .iter()
            .filter_map(|output| if output.role == Role::Key { key.next() } else { sums.next() })
            .collect();
        table.push_cells(&row);
    }
    Ok(table)
}
