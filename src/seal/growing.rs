//! A seal that is saved again and again while its stream runs.
//!
//! A save appends only the periods that have changed. If that would double the file, it is written whole instead,
//! without what has expired or was replaced. So the bytes and the work for one period do not grow with their number.

use std::collections::BTreeSet;

use super::Seal;
use super::contents::stored::{Body, too_large};
use super::contents::timeline::Timeline;
use super::contents::upkeep::Upkeep;
use super::file::newest::Save;
use super::shard::{Blueprint, Report, finish};
use crate::error::Result;
use crate::source::LogAccount;
use crate::store::{Chain, FileKind, Key, LogOrigin, Provenance, Recent, RowSample, StoredFile};
use crate::synopsis::Synopsis;

pub(super) struct GrowingSeal<'b> {
    key: Key,
    blueprint: &'b Blueprint,
    /// Its timeline has a record for each of the blueprint's layouts.
    body: Body,
    upkeep: Upkeep,
    /// Each query's exact totals over all time.
    totals: Vec<Synopsis>,
    /// The periods that the file lacks, or has in another state.
    unsaved: BTreeSet<i128>,
    /// What the last save took to be missing.
    saved_missing: Timeline,
    /// The number of the first commit of a followed log that the file lacks.
    saved_commits: u64,
    chain: Option<Chain>,
    /// How often this run's change log has emptied its table.
    truncations: u32,
}

/// That of a change log without rows, so far.
pub(super) fn empty_log(blueprint: &Blueprint) -> LogOrigin {
    let samples = blueprint.shapes.iter().map(|shape| (shape.identity.clone(), RowSample::default()));
    LogOrigin { samples: samples.collect(), ..LogOrigin::default() }
}

impl<'b> GrowingSeal<'b> {
    pub fn new(key: &Key, blueprint: &'b Blueprint, provenance: Provenance) -> Self {
        let Blueprint { settings, shapes, layouts, allowance, .. } = blueprint;
        let timeline = Timeline::empty(layouts);
        Self {
            key: key.clone(),
            blueprint,
            body: Body { settings: settings.clone(), shapes: shapes.clone(), timeline, provenance },
            upkeep: Upkeep::of_whole(settings.periods, allowance.spare_bytes),
            totals: layouts[..shapes.len()].iter().map(Synopsis::empty).collect(),
            unsaved: BTreeSet::new(),
            saved_missing: Timeline::empty(&[]),
            saved_commits: 0,
            chain: None,
            truncations: 0,
        }
    }

    /// Goes on from a seal of the same queries, whose periods it takes away.
    pub fn resuming(earlier: &mut Seal, blueprint: &'b Blueprint) -> Result<Self> {
        let mut seal = Self::new(&earlier.key, blueprint, earlier.body.provenance.clone());
        for (shape, theirs) in seal.body.shapes.iter_mut().zip(&earlier.body.shapes) {
            shape.add_findings(theirs)?;
        }
        seal.add(earlier.take_timeline_for(&blueprint.layouts));
        Ok(seal)
    }

    pub fn provenance(&mut self) -> &mut Provenance {
        &mut self.body.provenance
    }

    pub fn timeline(&self) -> &Timeline {
        &self.body.timeline
    }

    /// Marks the time since an earlier capture ended, or else since the period began.
    pub fn start_watching(&mut self, instant: i128) {
        if let Some(periods) = self.body.settings.periods {
            self.body.timeline.start_watching(instant, periods);
        }
    }

    /// Forgets all rows if a change log has emptied its table since they came.
    fn truncate(&mut self, truncations: u32) {
        if truncations <= self.truncations {
            return;
        }
        let mut provenance = std::mem::take(&mut self.body.provenance);
        provenance.log = Some(LogOrigin { is_truncated: true, ..empty_log(self.blueprint) });
        provenance.doubts.clear();
        *self = Self { truncations, ..Self::new(&self.key, self.blueprint, provenance) };
    }

    /// Takes what a change log has told of itself. At a mark, this comes before the workers' reports.
    pub fn follow_log(&mut self, log: &LogAccount) {
        self.truncate(log.truncations);
        self.body.provenance.doubt(&log.doubts);
        self.body.provenance.repeats.clone_from(&log.repeats);
        if let Some(own) = &mut self.body.provenance.log {
            own.open_doubts.clone_from(&log.open_doubts);
            self.blueprint.form_uses.note(&log.forms, own);
        }
    }

    /// Gives a report's rows, to be added. They are none if the table has been emptied since.
    pub fn admit(&mut self, report: Report) -> Timeline {
        let Blueprint { shapes, layouts, .. } = self.blueprint;
        self.truncate(report.truncations);
        if report.truncations < self.truncations {
            return Timeline::empty(layouts);
        }
        if let Some(log) = &mut self.body.provenance.log {
            log.add_samples(shapes.iter().map(|shape| &shape.identity).zip(&report.samples));
        }
        report.into_timeline(layouts)
    }

    pub fn add(&mut self, part: Timeline) {
        let layouts = &self.blueprint.layouts;
        for stretch in part.stretches() {
            self.upkeep.note(stretch, layouts);
            for (total, record) in self.totals.iter_mut().zip(&stretch.records) {
                total.add_counts(&record.base);
            }
        }
        self.unsaved.extend(part.periods.keys());
        self.body.timeline.take_all(part, layouts);
        self.upkeep.tidy(&mut self.body.timeline, layouts);
        // Saves may fail for long, or there may be no file.
        if self.unsaved.len() > 2 * self.body.timeline.periods.len() {
            self.unsaved.retain(|period| self.body.timeline.periods.contains_key(period));
        }
    }

    /// Fails if the rows so far make no seal. Its file would then not open, and must not be saved.
    pub fn check(&mut self) -> Result<()> {
        if let Some(log) = &mut self.body.provenance.log {
            log.trim();
        }
        let found = self.blueprint.shapes_with_findings();
        for ((shape, found), total) in self.body.shapes.iter_mut().zip(&found).zip(&self.totals) {
            shape.add_findings(found)?;
            if let Some(aggregate) = total.overflow() {
                return Err(too_large(shape, aggregate));
            }
        }
        Ok(())
    }

    /// Whether a period has no loss and no gap, as of the last save.
    pub fn is_whole(&self, period: i128, every: i128) -> bool {
        let time = period * every..(period + 1) * every;
        [&self.body.timeline, &self.saved_missing].into_iter().all(|timeline| {
            let lost = timeline.periods.get(&period).map_or(0, |stretch| stretch.lost);
            lost == 0 && !timeline.is_interrupted(Some(time.clone()))
        })
    }

    /// `missing` has no records. It has the losses and gaps that stand if this save is the last, and which the next
    /// save replaces. After an error the file is as it was, and the next save has all that this one had.
    pub fn save(&mut self, file: &StoredFile, missing: Timeline) -> Result<()> {
        // A pipe or a device takes only the finished seal.
        if !file.is_locked() {
            return Ok(());
        }
        self.note_changed_losses(&missing);
        let save = Save {
            body: &self.body,
            layouts: &self.blueprint.layouts,
            fallback: None,
            missing: &missing,
            commits_from: self.saved_commits,
        };
        let is_appended = match &mut self.chain {
            Some(chain) => file.append(chain, save.pieces(self.unsaved.iter().copied()))?,
            None => false,
        };
        if !is_appended {
            let save = Save { commits_from: 0, ..save };
            let pieces = save.pieces(self.body.timeline.periods.keys().copied());
            self.chain = Some(file.write_chain(&self.key, FileKind::Seal, pieces)?);
        }
        self.unsaved.clear();
        self.saved_missing = missing;
        self.saved_commits = self.body.provenance.recent.as_ref().map_or(0, Recent::newest);
        Ok(())
    }

    fn note_changed_losses(&mut self, missing: &Timeline) {
        for &period in missing.periods.keys().chain(self.saved_missing.periods.keys()) {
            if missing.periods.get(&period) != self.saved_missing.periods.get(&period) {
                self.body.timeline.stretch(Some(period), &self.blueprint.layouts);
                self.unsaved.insert(period);
            }
        }
    }

    /// The seal of everything that was added, and of what is `missing`, which is as for [`save`](Self::save).
    pub fn finish(&mut self, missing: &Timeline) -> Result<Seal> {
        self.check()?;
        let Body { timeline, shapes, provenance, .. } = &mut self.body;
        let layouts = &self.blueprint.layouts;
        let mut timeline = std::mem::replace(timeline, Timeline::empty(layouts));
        timeline.add_missing(missing, layouts);
        let mut seal = finish(&self.key, self.blueprint, timeline, provenance.tally, Vec::new())?;
        seal.body.shapes.clone_from(shapes);
        seal.body.provenance = provenance.clone();
        Ok(seal)
    }
}
