//! One worker's means of sealing one query.

use std::sync::Arc;

use super::census::Census;
use super::fallback::{FallbackPlan, KeyScaler};
use super::hidden::HiddenSealer;
use super::unknown_rows::RowWatch;
use crate::column::{Rows, Tuples};
use crate::query::{BatchGroups, Evaluator, Plan};
use crate::seal::contents::timeline::Stretch;
use crate::simd::Backend;
use crate::synopsis::{Accumulator, Layout, Record, Recorder, WideSums};

/// What adds tuples to one record of a stretch, and to its hidden sums.
pub(in crate::seal) struct Adders {
    /// The record's place in a stretch.
    place: usize,
    aggregates: usize,
    accumulator: Accumulator,
    recorder: Option<Recorder>,
    wide: Option<WideSums>,
    hidden: HiddenSealer,
}

impl Adders {
    pub fn new(place: usize, layout: &Layout, backend: Backend) -> Self {
        Self {
            place,
            aggregates: layout.aggregates,
            accumulator: Accumulator::new(layout, backend),
            recorder: Recorder::new(layout, backend, true),
            wide: WideSums::new(layout, backend),
            hidden: HiddenSealer::new(layout, backend),
        }
    }

    /// `rows` are those that the tuples were added up from, if they were.
    fn add_totals(&mut self, tuples: &Tuples, rows: Option<&Tuples>, record: &mut Record) {
        // Any further weights are floats for the hidden sums.
        let tuples = Tuples { weights: &tuples.weights[..self.aggregates], ..*tuples };
        self.accumulator.absorb_sums(&tuples, rows);
        if let Some(wide) = &mut self.wide {
            wide.absorb(&tuples, &mut record.base);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.absorb(&tuples, &[], record);
        }
    }

    pub fn absorb(&mut self, tuples: &Tuples, stretch: &mut Stretch) {
        self.add_totals(tuples, None, &mut stretch.records[self.place]);
        self.hidden.absorb(tuples, &mut stretch.hidden[self.place]);
    }

    fn absorb_groups(&mut self, groups: &BatchGroups, rows: &Tuples, stretch: &mut Stretch) {
        self.add_totals(&groups.tuples(), Some(rows), &mut stretch.records[self.place]);
        self.hidden.absorb_groups(groups, rows, &mut stretch.hidden[self.place]);
    }

    pub fn drain_into(&mut self, stretch: &mut Stretch) {
        let record = &mut stretch.records[self.place];
        self.accumulator.drain_into(&mut record.base);
        if let Some(recorder) = &mut self.recorder {
            recorder.flush(record);
        }
        self.hidden.drain_into(&mut stretch.hidden[self.place]);
    }
}

pub(super) struct Sealing {
    pub evaluator: Evaluator,
    pub census: Option<Arc<Census>>,
    watch: Option<RowWatch>,
    own: Adders,
    fallback: Option<Adders>,
    scaler: Option<KeyScaler>,
    /// Rows cannot be added up by group if their floats are to be sorted into bands, their keys scaled, or each watched.
    may_add_up: bool,
}

impl Sealing {
    pub fn new(query: usize, plan: &Plan, layout: &Layout, backend: Backend) -> Self {
        Self {
            evaluator: Evaluator::new(plan, backend),
            census: None,
            watch: None,
            own: Adders::new(query, layout, backend),
            fallback: None,
            scaler: None,
            may_add_up: layout.banded.is_empty(),
        }
    }

    pub fn show_rows_to(&mut self, watch: RowWatch) {
        self.watch = Some(watch);
        self.may_add_up = false;
    }

    /// Puts a buffer in front of the query's variants, if it has any.
    pub fn add_buffer(&mut self, layout: &Layout) {
        if let Some(recorder) = &mut self.own.recorder {
            recorder.add_buffer(layout);
        }
    }

    /// Also adds the tuples to the record at `place`.
    pub fn with_fallback(self, place: usize, layout: &Layout, scaler: Option<KeyScaler>, backend: Backend) -> Self {
        let may_add_up = self.may_add_up && scaler.is_none();
        Self { fallback: Some(Adders::new(place, layout, backend)), scaler, may_add_up, ..self }
    }

    /// Adds the rows that the evaluator has computed, or those of them that are in `among`.
    pub fn absorb(&mut self, rows: Rows, among: Option<&[u32]>, stretch: &mut Stretch, plan: Option<&FallbackPlan>) {
        let fallback = self.fallback.as_mut().zip(plan);
        if among.is_none() && self.may_add_up && self.evaluator.add_up(rows) {
            let (groups, rows) = self.evaluator.groups(rows);
            self.own.absorb_groups(groups, &rows, stretch);
            if let Some((fallback, plan)) = fallback {
                plan.note_keys(self.own.place, &groups.tuples());
                fallback.absorb_groups(groups, &rows, stretch);
            }
            return;
        }
        let tuples = self.evaluator.select(rows, among);
        self.own.absorb(&tuples, stretch);
        if let Some(watch) = &mut self.watch {
            watch.take(&Tuples { weights: &tuples.weights[..self.own.aggregates], ..tuples }, rows.origin.change);
        }
        if let Some(census) = &self.census {
            census.take(&tuples);
        }
        if let Some((fallback, plan)) = fallback {
            plan.note_keys(self.own.place, &tuples);
            match &mut self.scaler {
                Some(scaler) => fallback.absorb(&scaler.scaled(&tuples, plan), stretch),
                None => fallback.absorb(&tuples, stretch),
            }
        }
    }

    /// The first aggregate that has passed the limit on totals.
    pub fn overflow(&self) -> Option<usize> {
        self.own.accumulator.overflow()
    }

    pub fn rehearse(&mut self, rows: Rows, every_plane: bool, stretch: &mut Stretch) {
        let tuples = self.evaluator.rehearse(rows, every_plane);
        let place = self.own.place;
        self.own.add_totals(&tuples, None, &mut stretch.records[place]);
        self.own.hidden.rehearse(&tuples, &mut stretch.hidden[place]);
        self.drain_into(stretch);
    }

    pub fn drain_into(&mut self, stretch: &mut Stretch) {
        self.own.drain_into(stretch);
        if let Some(fallback) = &mut self.fallback {
            fallback.drain_into(stretch);
        }
    }
}
