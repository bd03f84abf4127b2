//! One worker's part of a seal.

pub(super) mod census;
pub(super) mod fallback;
mod hidden;
mod ledger;
pub(super) mod memory;
pub(super) mod net;
mod notes;
pub(super) mod sealing;
mod slices;
pub(super) mod unknown_rows;

use std::sync::Arc;

use self::census::Census;
use self::fallback::{FallbackPlan, KeyScaler};
use self::ledger::{Ledger, Pool, Sharing};
use self::memory::Allowance;
use self::notes::notes_on_verifying;
use self::sealing::Sealing;
use self::slices::Slicer;
use self::unknown_rows::{RowFilter, RowWatch};
use super::Seal;
use super::contents::bound;
use super::contents::stored::{Body, Settings, too_large};
use super::contents::timeline::{Stretch, Timeline};
use super::contents::upkeep::Upkeep;
use super::log_forms::FormUses;
use crate::column::{Batch, Origin, Request, Rows, Tally};
use crate::error::{Result, counted};
use crate::pipeline::{Reporting, Shard};
use crate::query::{Evaluator, Plan, Shape};
use crate::simd::Backend;
use crate::source::Account;
use crate::store::{Key, Provenance, RateReader, RowSample};
use crate::synopsis::Layout;

/// What every shard of one seal works from.
pub(crate) struct Blueprint {
    pub(crate) settings: Settings,
    pub shapes: Vec<Shape>,
    pub plans: Vec<Plan>,
    /// Those of the queries, and then those of their fallbacks. A worker's timeline has a record for each.
    pub layouts: Vec<Layout>,
    pub fallback: Option<FallbackPlan>,
    /// Gives each row's instant.
    pub clock: Option<Plan>,
    pub backend: Backend,
    pub allowance: Allowance,
    /// The queries that read a flow's sampling rate.
    pub rate_readers: Vec<RateReader>,
    /// For each query that needs a witness.
    pub(in crate::seal) censuses: Vec<Option<Arc<Census>>>,
    /// Whether the rows are those of a change log.
    pub has_changes: bool,
    /// For a log that may have values in other forms than its table.
    pub form_uses: FormUses,
    /// For a log that one run reads from its start to its end.
    pub row_filter: Option<Arc<RowFilter>>,
}

impl Blueprint {
    /// Adds the sampling rates that a source has guessed, assumed and heard.
    pub(in crate::seal) fn note_guessed_rates(&self, account: &Account, provenance: &mut Provenance) {
        let every = self.settings.periods.map(|periods| periods.every);
        provenance.guessed_rates.note(&account.guessed_rates, &account.rate_history, &self.rate_readers, every);
    }

    /// The queries, with what the rows so far have shown of them.
    pub(in crate::seal) fn shapes_with_findings(&self) -> Vec<Shape> {
        let mut shapes = self.shapes.clone();
        for (shape, plan) in shapes.iter_mut().zip(&self.plans) {
            shape.hangs_on_collation = plan.has_hung_on_collation();
            shape.add_doubts(plan.raised_doubts());
            shape.key_decimals = plan.key_decimals();
        }
        shapes
    }
}

/// One worker's rows since its last report.
pub(crate) struct Report {
    timeline: Timeline,
    /// It has the periods that all workers put aside in that time.
    pool: Option<Pool>,
    pub tally: Tally,
    /// How often a change log had emptied its table before these rows.
    pub truncations: u32,
    /// For a change log, one for each query.
    pub samples: Vec<RowSample>,
}

impl Report {
    /// Call it only once every worker has reported.
    pub(in crate::seal) fn into_timeline(self, layouts: &[Layout]) -> Timeline {
        let Some(pool) = self.pool else { return self.timeline };
        let mut all = pool.drain(layouts);
        all.take_all(self.timeline, layouts);
        all
    }
}

/// Neighbouring rows of a batch that lie in one period.
#[derive(Clone, Copy, Default)]
struct Run {
    period: i128,
    start: usize,
    end: usize,
}

pub(crate) struct SealShard {
    blueprint: Arc<Blueprint>,
    queries: Vec<Sealing>,
    clock: Option<Evaluator>,
    slicer: Slicer,
    ledger: Ledger,
    /// The period whose rows the accumulators hold.
    current: Option<i128>,
    /// Each row's period and number, for a batch that has several.
    sorted: Vec<(Option<i128>, u32)>,
    among: Vec<u32>,
    pub tally: Tally,
}

impl SealShard {
    /// One that holds all its periods itself.
    pub fn new(blueprint: &Arc<Blueprint>) -> Self {
        Self::sharing(blueprint, None)
    }

    /// Makes the shards of one pass, which share the periods that they are not working on.
    pub(in crate::seal) fn maker(blueprint: &Arc<Blueprint>) -> impl Fn() -> Self {
        let Blueprint { settings, layouts, allowance, .. } = &**blueprint;
        let sharing = Sharing::new(settings.periods, layouts, allowance.periods, allowance.spare_bytes);
        move || Self::sharing(blueprint, Some(sharing.clone()))
    }

    /// One of the two that a worker has for a change log. Each query shows its rows to its watch.
    fn watched(blueprint: &Arc<Blueprint>, watches: &[RowWatch]) -> Self {
        let mut shard = Self::new(blueprint);
        for (query, watch) in shard.queries.iter_mut().zip(watches) {
            query.show_rows_to(watch.clone());
        }
        shard
    }

    fn sharing(blueprint: &Arc<Blueprint>, sharing: Option<Sharing>) -> Self {
        let upkeep = Upkeep::of_part(blueprint.settings.periods, blueprint.allowance.spare_bytes);
        let Blueprint { shapes, plans, layouts, fallback, backend, .. } = &**blueprint;
        let sealing = |query: usize| {
            let mut sealing = Sealing::new(query, &plans[query], &layouts[query], *backend);
            // A shard that an appliance holds by itself must not allocate.
            if sharing.is_some() {
                sealing.census.clone_from(&blueprint.censuses[query]);
            }
            if blueprint.allowance.has_buffers {
                sealing.add_buffer(&layouts[query]);
            }
            let Some(fallback) = fallback else { return sealing };
            let place = shapes.len() + query;
            let scaler = KeyScaler::new(&shapes[query], &fallback.shapes[query]);
            sealing.with_fallback(place, &layouts[place], scaler, *backend)
        };
        Self {
            blueprint: blueprint.clone(),
            queries: (0..plans.len()).map(sealing).collect(),
            clock: blueprint.clock.as_ref().map(|clock| Evaluator::new(clock, blueprint.backend)),
            slicer: Slicer::new(blueprint.allowance.rows),
            ledger: Ledger::new(layouts, upkeep, sharing),
            current: None,
            sorted: Vec::new(),
            among: Vec::new(),
            tally: Tally::default(),
        }
    }

    /// One that has all the memory which batches of up to `rows` rows will need.
    pub fn rehearsed(blueprint: &Arc<Blueprint>, requests: &[Request], rows: usize) -> Self {
        const SPARE_PERIODS: usize = 8;
        let layouts = &blueprint.layouts;
        let mut shard = Self::new(blueprint);
        let mut batch = Batch::new(requests.iter().map(|request| request.kind));
        let mut spare = Stretch::empty(layouts);
        let in_order = Vec::from_iter(0..requests.len());
        // The usual planes come first, so that a repair table has them side by side.
        for every_plane in [false, true] {
            batch.len = rows + 1;
            for column in &mut batch.columns {
                column.saturate(rows + 1, every_plane);
            }
            let rows = batch.view(&in_order, Origin::default());
            if let Some(clock) = &mut shard.clock {
                clock.rehearse(rows, every_plane);
            }
            for query in &mut shard.queries {
                query.rehearse(rows, every_plane, &mut spare);
            }
        }
        spare.clear(layouts);
        shard.slicer = Slicer::new(blueprint.allowance.rows.max(rows));
        shard.ledger.reserve(vec![spare; if blueprint.settings.periods.is_some() { SPARE_PERIODS + 1 } else { 1 }]);
        shard.sorted = Vec::with_capacity(rows);
        shard.among = Vec::with_capacity(rows);
        shard
    }

    fn close_period(&mut self) {
        let layouts = &self.blueprint.layouts;
        let period = self.current.take();
        let stretch = self.ledger.stretch(period, layouts);
        for query in &mut self.queries {
            query.drain_into(stretch);
        }
        self.ledger.leave(period, layouts);
    }

    /// Everything that has arrived, but for what is in a pool.
    pub(crate) fn settled(&mut self) -> &mut Timeline {
        self.close_period();
        self.ledger.settled(&self.blueprint.layouts)
    }

    /// Gives what [`settled`](Self::settled) has, and starts again.
    pub(crate) fn drain(&mut self) -> Timeline {
        let empty = Timeline::empty(&self.blueprint.layouts);
        std::mem::replace(self.settled(), empty)
    }

    pub fn finish(mut self, key: &Key, warnings: Vec<String>) -> Result<Seal> {
        let report = self.report();
        let tally = report.tally;
        finish(key, &self.blueprint, report.into_timeline(&self.blueprint.layouts), tally, warnings)
    }

    fn absorb(&mut self, rows: Rows, period: Option<i128>, among: Option<&[u32]>) -> Result<()> {
        if period != self.current {
            self.close_period();
            self.current = period;
            self.ledger.turn_to(period, &self.blueprint.layouts);
        }
        let stretch = self.ledger.stretch(period, &self.blueprint.layouts);
        stretch.rows += among.map_or(rows.len(), <[u32]>::len) as u64;
        for (query, shape) in self.queries.iter_mut().zip(&self.blueprint.shapes) {
            query.absorb(rows, among, stretch, self.blueprint.fallback.as_ref());
            if let Some(aggregate) = query.overflow() {
                return Err(too_large(shape, aggregate).at(rows.origin.file));
            }
        }
        Ok(())
    }

    /// False if a join would make too many rows of these. Nothing has then been added.
    fn compute(&mut self, rows: Rows) -> Result<bool> {
        let room = Slicer::room_for(self.blueprint.allowance.rows, rows.len());
        for query in &mut self.queries {
            if !query.evaluator.compute_within(rows, room)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn take_slices(&mut self, rows: Rows, slicer: &mut Slicer) -> Result<()> {
        let mut start = 0;
        while start < rows.len() {
            let slice = slicer.slice(rows, start);
            let length = slice.len();
            if self.compute(slice)? {
                self.absorb_by_period(slice)?;
                slicer.grow();
                start += length;
            } else {
                slicer.shrink(length);
            }
        }
        Ok(())
    }

    /// Adds the rows that the queries have computed.
    fn absorb_by_period(&mut self, rows: Rows) -> Result<()> {
        let Some(clock) = &mut self.clock else { return self.absorb(rows, None, None) };
        let tuples = clock.run(rows)?;
        let instants = tuples.column(tuples.keys[0]);
        let span = instants.span().inspect(|&(first, last)| self.tally.cover(first, last));
        let Some(periods) = self.blueprint.settings.periods else { return self.absorb(rows, None, None) };
        let Some((first, last)) = span else {
            self.tally.untimed += rows.len() as u64;
            return self.absorb(rows, None, None);
        };
        let mut latest = first.div_euclid(periods.every);
        if last - latest * periods.every < periods.every
            && !(0..rows.len()).take(instants.plane(crate::column::MARK).len()).any(|row| instants.is_null(row))
        {
            return self.absorb(rows, Some(latest), None);
        }
        // Rows mostly come in order, so that a batch is a few runs. Those left after that are sorted.
        const MOST_RUNS: usize = 4;
        let mut sorted = std::mem::take(&mut self.sorted);
        let mut among = std::mem::take(&mut self.among);
        let mut runs = [Run::default(); MOST_RUNS];
        let mut start = 0;
        for run in &mut runs {
            if start < rows.len() {
                latest = instants.number(start).div_euclid(periods.every);
                let end = instants.run_within(start, latest * periods.every..(latest + 1) * periods.every);
                *run = Run { period: latest, start, end };
                start = end;
            }
        }
        sorted.clear();
        for row in start..rows.len() {
            let instant = instants.number(row);
            if !(0..periods.every).contains(&(instant - latest * periods.every)) {
                latest = instant.div_euclid(periods.every);
            }
            let period = if instants.is_null(row) { None } else { Some(latest) };
            sorted.push((period, row as u32));
        }

        for Run { period, start, end } in runs.into_iter().filter(|run| run.start < run.end) {
            among.clear();
            among.extend(start as u32..end as u32);
            self.absorb(rows, Some(period), Some(&among))?;
        }
        sorted.sort_unstable();
        self.tally.untimed += sorted.partition_point(|(period, _)| period.is_none()) as u64;
        for run in sorted.chunk_by(|a, b| a.0 == b.0) {
            among.clear();
            among.extend(run.iter().map(|&(_, row)| row));
            self.absorb(rows, run[0].0, Some(&among))?;
        }
        self.sorted = sorted;
        self.among = among;
        Ok(())
    }
}

impl Shard for SealShard {
    fn take(&mut self, rows: Rows) -> Result<()> {
        if let Some(fallback) = &self.blueprint.fallback {
            fallback.note_rows(rows);
        }
        let mut slicer = std::mem::take(&mut self.slicer);
        let outcome = self.take_slices(rows, &mut slicer);
        self.slicer = slicer;
        outcome
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        let blueprint = self.blueprint.clone();
        self.settled().take_all(other.drain(), &blueprint.layouts);
        self.tally.add(&other.tally);
        Ok(())
    }
}

impl Reporting for SealShard {
    type Report = Report;

    fn report(&mut self) -> Report {
        Report {
            timeline: self.drain(),
            pool: self.ledger.change_pools(),
            tally: std::mem::take(&mut self.tally),
            truncations: 0,
            samples: Vec::new(),
        }
    }
}

pub(crate) fn finish(
    key: &Key,
    blueprint: &Blueprint,
    mut timeline: Timeline,
    tally: Tally,
    warnings: Vec<String>,
) -> Result<Seal> {
    let Blueprint { settings, shapes, layouts, .. } = blueprint;
    let mut notes = Vec::new();
    if let Some(periods) = settings.periods {
        timeline.expire(periods, layouts);
        let credible = timeline.credible(periods).unwrap_or(0..0);
        let strays: u64 = timeline
            .periods
            .iter()
            .filter(|(period, _)| !credible.contains(period))
            .map(|(_, stretch)| stretch.rows)
            .sum();
        if strays > 0 {
            let rows = counted(strays, "row");
            notes.push(format!("{rows} far in time from all others, as from a wrong clock; see `flowseal inspect`"));
        }
    }
    notes.extend(shapes.iter().flat_map(|shape| shape.cautions.clone()));
    let shapes = blueprint.shapes_with_findings();
    let fallback = blueprint.fallback.as_ref().and_then(|plan| plan.finish(timeline.split_off_queries(shapes.len())));
    let body = Body { settings: settings.clone(), shapes, timeline, provenance: Provenance::new(tally, warnings)? };
    let mut seal = Seal::new(key, body)?;
    notes.extend(notes_on_verifying(&seal, &blueprint.censuses)?);
    if bound::is_weak(seal.whole_bound()) {
        notes.push(bound::warning(seal.whole_bound()));
    }
    seal.notes = notes;
    seal.fallback = fallback;
    Ok(seal)
}
