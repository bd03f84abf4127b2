//! One worker's part of a seal.

use std::sync::Arc;

use super::stored::Settings;
use super::timeline::{MOST_STRAYS, Timeline};
use crate::batch::Rows;
use crate::error::{Error, Result, quoted};
use crate::field::Backend;
use crate::input::Tally;
use crate::pipeline::Shard;
use crate::query::{Evaluator, Plan, Shape};
use crate::synopsis::{Accumulator, Layout, Recorder};

/// What every shard of one seal works from.
pub(super) struct Blueprint {
    pub settings: Settings,
    pub shapes: Vec<Shape>,
    pub plans: Vec<Plan>,
    pub layouts: Vec<Layout>,
    /// Gives each row's instant.
    pub clock: Option<Plan>,
    pub backend: Backend,
}

pub(super) fn too_large(shape: &Shape, aggregate: usize) -> Error {
    let name = quoted(shape.aggregates().nth(aggregate).map_or("", |output| output.name()));
    Error::limit(format!(
        "the absolute values of {name} add up to 2^60 or more, past which a verdict is not sound; \
         seal shorter stretches, or sum a coarser unit"
    ))
}

#[derive(Clone)]
struct Sealing {
    evaluator: Evaluator,
    accumulator: Accumulator,
    recorder: Option<Recorder>,
}

#[derive(Clone)]
pub(super) struct SealShard {
    blueprint: Arc<Blueprint>,
    queries: Vec<Sealing>,
    clock: Option<Evaluator>,
    timeline: Timeline,
    /// The period whose rows the accumulators hold.
    current: Option<i128>,
    /// Each row's period and number, for a batch that has several.
    sorted: Vec<(Option<i128>, u32)>,
    among: Vec<u32>,
    pub tally: Tally,
}

impl SealShard {
    pub fn new(blueprint: &Arc<Blueprint>) -> Self {
        let sealing = |(plan, layout): (&Plan, &Layout)| Sealing {
            evaluator: Evaluator::new(plan),
            accumulator: Accumulator::new(layout, blueprint.backend),
            recorder: Recorder::new(layout, blueprint.backend, true),
        };
        Self {
            blueprint: blueprint.clone(),
            queries: blueprint.plans.iter().zip(&blueprint.layouts).map(sealing).collect(),
            clock: blueprint.clock.as_ref().map(Evaluator::new),
            timeline: Timeline::empty(&blueprint.layouts),
            current: None,
            sorted: Vec::new(),
            among: Vec::new(),
            tally: Tally::default(),
        }
    }

    /// Everything that has arrived.
    pub fn settled(&mut self) -> &mut Timeline {
        let Blueprint { layouts, settings, .. } = &*self.blueprint;
        let stretch = self.timeline.stretch(self.current.take(), layouts);
        for (query, record) in self.queries.iter_mut().zip(&mut stretch.records) {
            query.accumulator.drain_into(&mut record.base);
            query.recorder.iter_mut().for_each(|recorder| recorder.flush(record));
        }
        // Expiring walks every period, so it waits until there is a good share to drop.
        if let Some(periods) = settings.periods.filter(|periods| {
            self.timeline.periods.len() as u64 > periods.keep + periods.keep / 2 + 2 * MOST_STRAYS as u64
        }) {
            self.timeline.expire(periods, layouts);
        }
        &mut self.timeline
    }

    fn absorb(&mut self, rows: Rows, period: Option<i128>, among: Option<&[u32]>) -> Result<()> {
        if period != self.current {
            self.settled();
            self.current = period;
        }
        let stretch = self.timeline.stretch(period, &self.blueprint.layouts);
        stretch.rows += among.map_or(rows.len(), <[u32]>::len) as u64;
        for ((query, record), shape) in self.queries.iter_mut().zip(&mut stretch.records).zip(&self.blueprint.shapes) {
            let tuples = query.evaluator.select(rows, among);
            query.accumulator.absorb(&tuples);
            query.recorder.iter_mut().for_each(|recorder| recorder.absorb(&tuples, &[], record));
            if let Some(aggregate) = query.accumulator.overflow() {
                return Err(too_large(shape, aggregate).at(rows.origin.file));
            }
        }
        Ok(())
    }
}

impl Shard for SealShard {
    fn take(&mut self, rows: Rows) -> Result<()> {
        self.queries.iter_mut().try_for_each(|query| query.evaluator.compute(rows))?;
        let Some(clock) = &mut self.clock else { return self.absorb(rows, None, None) };
        let tuples = clock.run(rows)?;
        let instants = tuples.column(tuples.keys[0]);
        let span = instants.span().inspect(|&(first, last)| self.tally.cover(first, last));
        let (Some(periods), Some((first, last))) = (self.blueprint.settings.periods, span) else {
            return self.absorb(rows, None, None);
        };
        let mut latest = first.div_euclid(periods.every);
        if last - latest * periods.every < periods.every
            && !(0..rows.len()).take(instants.plane(crate::batch::MARK).len()).any(|row| instants.is_null(row))
        {
            return self.absorb(rows, Some(latest), None);
        }
        // Rows mostly come in order, so that a batch is a few runs. Those left after that are sorted.
        const MOST_RUNS: usize = 4;
        let (mut sorted, mut among) = (std::mem::take(&mut self.sorted), std::mem::take(&mut self.among));
        let (mut runs, mut start) = ([(0, 0, 0); MOST_RUNS], 0);
        for run in &mut runs {
            if start < rows.len() {
                latest = instants.number(start).div_euclid(periods.every);
                *run =
                    (latest, start, instants.run_within(start, latest * periods.every..(latest + 1) * periods.every));
                start = run.2;
            }
        }
        sorted.clear();
        for row in start..rows.len() {
            let instant = instants.number(row);
            if !(0..periods.every).contains(&(instant - latest * periods.every)) {
                latest = instant.div_euclid(periods.every);
            }
            sorted.push(((!instants.is_null(row)).then_some(latest), row as u32));
        }
        for (period, start, end) in runs.into_iter().filter(|(_, start, end)| start < end) {
            among.clear();
            among.extend(start as u32..end as u32);
            self.absorb(rows, Some(period), Some(&among))?;
        }
        sorted.sort_unstable();
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            among.clear();
            among.extend(run.iter().map(|&(_, row)| row));
            self.absorb(rows, run[0].0, Some(&among))?;
        }
        (self.sorted, self.among) = (sorted, among);
        Ok(())
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        let blueprint = self.blueprint.clone();
        self.settled().add(other.settled(), &blueprint.layouts);
        self.tally.add(&other.tally);
        Ok(())
    }
}
