//! One worker's part of a seal from which rows may be taken out again.
//!
//! The rows that a change log takes out are sealed as any others are, in a shard of their own. That is subtracted only
//! when the worker reports. So sealing has no signs, and costs a plain stream nothing.

use std::sync::Arc;

use super::unknown_rows::RowWatch;
use super::{Blueprint, Report, SealShard};
use crate::column::Rows;
use crate::error::Result;
use crate::pipeline::{Reporting, Shard};
use crate::store::RowSample;

/// What a worker keeps of a change log, beside the rows that were put in.
struct Log {
    removed: SealShard,
    /// One for each query.
    watches: Vec<RowWatch>,
    /// The samples of other workers that were merged into this one.
    merged: Vec<RowSample>,
    /// The count of truncations that its rows have.
    truncations: u32,
}

impl Log {
    fn drain_samples(&mut self) -> Vec<RowSample> {
        let mut samples = Vec::from_iter(self.watches.iter().map(RowWatch::drain));
        for (sample, merged) in samples.iter_mut().zip(self.merged.drain(..)) {
            sample.add(&merged);
        }
        samples
    }
}

pub(crate) struct NetShard {
    /// It has the rows that were taken out too, once they have been [subtracted](Self::subtract).
    pub(in crate::seal) added: SealShard,
    /// `None` for a plain stream.
    log: Option<Box<Log>>,
}

impl NetShard {
    /// Makes the shards of one pass.
    pub(in crate::seal) fn maker(blueprint: &Arc<Blueprint>) -> impl Fn() -> Self {
        let plain = SealShard::maker(blueprint);
        move || if blueprint.has_changes { Self::of_log(blueprint) } else { Self::plain(plain()) }
    }

    pub(in crate::seal) fn plain(added: SealShard) -> Self {
        Self { added, log: None }
    }

    /// Its shards share no periods with other workers', so that it can forget them by itself.
    pub(in crate::seal) fn of_log(blueprint: &Arc<Blueprint>) -> Self {
        let layouts = &blueprint.layouts[..blueprint.shapes.len()];
        let watch = |layout| RowWatch::new(layout, blueprint.backend, blueprint.row_filter.clone());
        let watches = Vec::from_iter(layouts.iter().map(watch));
        let added = SealShard::watched(blueprint, &watches);
        let removed = SealShard::watched(blueprint, &watches);
        Self { added, log: Some(Log { removed, watches, merged: Vec::new(), truncations: 0 }.into()) }
    }

    /// Takes the rows that were removed out of those that were added. Gives each query's sample since the last time.
    pub(in crate::seal) fn subtract(&mut self) -> Vec<RowSample> {
        let Some(log) = &mut self.log else { return Vec::new() };
        let blueprint = self.added.blueprint.clone();
        let mut removed = log.removed.report();
        for stretch in removed.timeline.stretches_mut().filter(|stretch| stretch.rows > 0) {
            stretch.negate(&blueprint.layouts);
        }
        self.added.settled().take_all(removed.timeline, &blueprint.layouts);
        self.added.tally.untimed = self.added.tally.untimed.saturating_sub(removed.tally.untimed);
        log.drain_samples()
    }

    /// Forgets its rows if the table has been emptied since. Gives whether rows with this count still matter.
    fn turn_to(&mut self, truncations: u32) -> bool {
        let Some(log) = &mut self.log else { return true };
        if truncations > log.truncations {
            log.truncations = truncations;
            log.drain_samples();
            log.removed.report();
            self.added.report();
        }
        truncations == log.truncations
    }
}

impl Shard for NetShard {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let change = rows.origin.change;
        if !self.turn_to(change.truncations) {
            return Ok(());
        }
        match &mut self.log {
            Some(log) if change.is_removal => log.removed.take(rows),
            _ => self.added.take(rows),
        }
    }

    fn merge(&mut self, other: Self) -> Result<()> {
        if !self.turn_to(other.log.as_ref().map_or(0, |log| log.truncations)) {
            return Ok(());
        }
        if let (Some(ours), Some(mut theirs)) = (&mut self.log, other.log) {
            let mut samples = ours.drain_samples();
            for (sample, more) in samples.iter_mut().zip(theirs.drain_samples()) {
                sample.add(&more);
            }
            ours.merged = samples;
            ours.removed.merge(theirs.removed)?;
        }
        self.added.merge(other.added)
    }
}

impl Reporting for NetShard {
    type Report = Report;

    fn report(&mut self) -> Report {
        let samples = self.subtract();
        let truncations = self.log.as_ref().map_or(0, |log| log.truncations);
        Report { truncations, samples, ..self.added.report() }
    }
}
