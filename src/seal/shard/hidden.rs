//! Feeding a stream's rows to the hidden sums of one query.

use std::collections::BTreeMap;

use crate::column::{Column, Tuples, blocks, float_of};
use crate::query::BatchGroups;
use crate::simd::Backend;
use crate::synopsis::bands::Band;
use crate::synopsis::{Hidden, HiddenAdder, HiddenId, HiddenKind, Layout, find_not_positive, find_nulls};

/// The rows of one band in a batch, and their magnitudes in its units.
#[derive(Default)]
struct BandRows {
    rows: Vec<u32>,
    units: Vec<i64>,
}

pub(super) struct HiddenSealer {
    backend: Backend,
    adder: HiddenAdder,
    counts: Vec<HiddenId>,
    banded: Vec<usize>,
    rows: Vec<u32>,
    by_code: Vec<u32>,
    by_group: Vec<u32>,
    bands: BTreeMap<Band, BandRows>,
}

impl HiddenSealer {
    pub fn new(layout: &Layout, backend: Backend) -> Self {
        let both =
            |&aggregate: &usize| [HiddenKind::NotPositive, HiddenKind::Null].map(|kind| HiddenId { aggregate, kind });
        Self {
            backend,
            adder: HiddenAdder::new(layout, backend),
            counts: layout.counted.iter().flat_map(both).collect(),
            banded: layout.banded.clone(),
            rows: Vec::new(),
            by_code: Vec::new(),
            by_group: Vec::new(),
            bands: BTreeMap::new(),
        }
    }

    /// Makes `self.rows` those that the count counts.
    fn find(&mut self, id: HiddenId, tuples: &Tuples) {
        match (tuples.weight(id.aggregate), id.kind) {
            (None, _) => self.rows.clear(),
            (Some(values), HiddenKind::Null) => find_nulls(self.backend, values, &mut self.rows),
            (Some(values), _) => find_not_positive(self.backend, values, &mut self.rows),
        }
    }

    /// After the aggregates' own weights, `tuples` has the floats of each banded one.
    pub fn absorb(&mut self, tuples: &Tuples, hidden: &mut Hidden) {
        for at in 0..self.counts.len() {
            let id = self.counts[at];
            self.find(id, tuples);
            let ones = std::iter::repeat_n(1, self.rows.len());
            self.adder.add(id, tuples, &self.rows, |weights| weights.extend_narrow(ones), hidden);
        }
        let first_float = tuples.weights.len() - self.banded.len();
        for at in 0..self.banded.len() {
            if let Some(floats) = tuples.weight(first_float + at) {
                self.absorb_floats(self.banded[at], floats, tuples, hidden);
            }
        }
    }

    /// For a batch whose `rows` have been added up by group. It has no floats.
    pub fn absorb_groups(&mut self, groups: &BatchGroups, rows: &Tuples, hidden: &mut Hidden) {
        for at in 0..self.counts.len() {
            let id = self.counts[at];
            self.find(id, rows);
            if self.rows.is_empty() {
                continue;
            }
            groups.count(&self.rows, &mut self.by_code, &mut self.by_group);
            self.rows.clear();
            self.rows.extend((0..self.by_group.len() as u32).filter(|&group| self.by_group[group as usize] > 0));
            let counts = self.rows.iter().map(|&group| self.by_group[group as usize]);
            self.adder.add(id, &groups.tuples(), &self.rows, |weights| weights.extend_narrow(counts), hidden);
        }
    }

    fn absorb_floats(&mut self, aggregate: usize, floats: &Column, tuples: &Tuples, hidden: &mut Hidden) {
        let mut codes = [0; crate::column::BLOCK];
        for block in blocks(tuples.len) {
            // NULL loads as zero, which has no band.
            floats.load_words(block.clone(), &mut codes);
            for (row, &code) in block.zip(&codes) {
                if let Some((band, units)) = Band::of(float_of(code)) {
                    let of_band = self.bands.entry(band).or_default();
                    of_band.rows.push(row as u32);
                    of_band.units.push(units as i64);
                }
            }
        }
        for (&band, BandRows { rows, units }) in &mut self.bands {
            let weigh = |weights: &mut Column| {
                weights.resize(units.len());
                weights.store_words(0..units.len(), units);
            };
            self.adder.add(HiddenId { aggregate, kind: HiddenKind::Band(band) }, tuples, rows, weigh, hidden);
            rows.clear();
            units.clear();
        }
    }

    /// Counts every row in every count, so that each takes all the memory that it will need.
    pub fn rehearse(&mut self, tuples: &Tuples, hidden: &mut Hidden) {
        self.rows = (0..tuples.len as u32).collect();
        for &id in &self.counts {
            let ones = std::iter::repeat_n(1, tuples.len);
            self.adder.add(id, tuples, &self.rows, |weights| weights.extend_narrow(ones), hidden);
        }
    }

    pub fn drain_into(&mut self, hidden: &mut Hidden) {
        self.adder.drain_into(hidden);
    }
}
