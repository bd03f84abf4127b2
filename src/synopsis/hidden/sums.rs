//! The hidden sums of one query over one period, or of one result.

use std::collections::BTreeMap;

use super::bands::Band;
use super::key_counts::KeyCounts;
use crate::synopsis::{Extras, Grid, Layout, Record, Scheme, Synopsis};

/// What a hidden sum adds up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum HiddenKind {
    /// One for each value that is zero or negative.
    NotPositive,
    /// One for each NULL.
    Null,
    /// The magnitudes of the floats in one band.
    Band(Band),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HiddenId {
    /// The aggregate whose values it looks at.
    pub aggregate: usize,
    pub kind: HiddenKind,
}

impl Layout {
    /// The chance that a wrong result passes. It is wrong in some one sum, so the weakest sum's chance is a bound.
    pub fn bound(&self, stream: &Synopsis, result: &Synopsis, hidden: &Hidden) -> f64 {
        let hidden_chances = hidden.in_use().map(|(id, _)| id.layout(self).collision_chance(stream, result));
        hidden_chances.fold(self.collision_chance(stream, result), f64::max).powi(self.repetitions as i32)
    }
}

impl HiddenId {
    pub fn is_count(self) -> bool {
        !matches!(self.kind, HiddenKind::Band(_))
    }

    pub fn is_kept(self, query: &Layout) -> bool {
        let aggregates = if self.is_count() { &query.counted } else { &query.banded };
        aggregates.contains(&self.aggregate)
    }

    /// A count has the query's buckets, and cells if the query can list its wrong groups.
    fn extras(self, query: &Layout) -> Extras {
        if !self.is_count() {
            return Extras::default();
        }
        let locating = query.extras.locating.map(|grid| Grid::for_peeling(grid.groups));
        Extras { peeling: query.extras.peeling.or(locating), locating: None, ..query.extras.clone() }
    }

    /// A hidden sum is sealed as a query of one aggregate. It shares the secrets of the query's own aggregates, so a
    /// key falls into the same buckets and cells in both.
    pub fn layout(self, query: &Layout) -> Layout {
        Layout {
            scheme: Scheme::Fraction,
            aggregates: 1,
            extras: self.extras(query),
            wide: if self.is_count() { Vec::new() } else { vec![0] },
            counted: Vec::new(),
            banded: Vec::new(),
            ..query.clone()
        }
    }
}

#[derive(Clone, PartialEq)]
pub(crate) struct HiddenSum {
    /// Its count of tuples is always 0, since that would depend on how rows were batched.
    pub record: Record,
    /// False once the record's buckets and cells have been dropped to save memory.
    pub has_variants: bool,
    /// `None` for a band, and once a count has had too many keys.
    pub by_key: Option<KeyCounts>,
}

impl HiddenSum {
    pub fn empty(id: HiddenId, query: &Layout) -> Self {
        let record = Record::empty(&id.layout(query));
        let by_key = if id.is_count() { Some(KeyCounts::default()) } else { None };
        Self { record, has_variants: true, by_key }
    }

    /// The sum over all keys.
    pub fn total(&self) -> u128 {
        self.record.base.totals[0].absolute
    }

    fn add(&mut self, other: &Self, layout: &Layout) {
        self.record.add(&other.record, layout);
        if !self.has_variants || !other.has_variants {
            self.drop_variants();
        }
        match (&mut self.by_key, &other.by_key) {
            (Some(ours), Some(theirs)) => ours.add_all(theirs),
            _ => self.by_key = None,
        }
        self.by_key.take_if(|counts| counts.len() > layout.most_keys);
    }

    pub fn drop_variants(&mut self) {
        self.record.drop_variants();
        self.has_variants = false;
    }
}

#[derive(Clone, Default)]
pub(crate) struct Hidden {
    /// Whether some of the rows were sealed without hidden sums, as formats 1 and 2 did. There are then none at all.
    pub is_lacking: bool,
    pub sums: BTreeMap<HiddenId, HiddenSum>,
}

impl Hidden {
    pub fn lacking() -> Self {
        Self { is_lacking: true, sums: BTreeMap::new() }
    }

    /// The sums that any row has added to, unless all such rows were taken out again.
    pub fn in_use(&self) -> impl Iterator<Item = (HiddenId, &HiddenSum)> {
        self.sums.iter().map(|(&id, sum)| (id, sum)).filter(|(_, sum)| sum.total() > 0)
    }

    pub fn sum_mut(&mut self, id: HiddenId, query: &Layout) -> &mut HiddenSum {
        self.sums.entry(id).or_insert_with(|| HiddenSum::empty(id, query))
    }

    pub fn add(&mut self, other: &Self, query: &Layout) {
        if self.is_lacking || other.is_lacking {
            *self = Self::lacking();
            return;
        }
        for (&id, theirs) in other.sums.iter().filter(|(_, sum)| sum.record.base.gross_absolute(0) > 0) {
            self.sum_mut(id, query).add(theirs, &id.layout(query));
        }
    }

    /// Makes them the sums whose addition takes their rows out.
    pub fn negate(&mut self, query: &Layout) {
        for (id, sum) in &mut self.sums {
            sum.record.negate(&id.layout(query));
            if let Some(counts) = &mut sum.by_key {
                counts.negate();
            }
        }
    }

    /// Whether some sum is less than nothing, over all keys or for one.
    pub fn is_overdrawn(&self) -> bool {
        self.sums.values().any(|sum| {
            let has_negative_count = sum.by_key.iter().flat_map(KeyCounts::iter).any(|(_, count)| count < 0);
            has_negative_count || sum.record.base.is_overdrawn(Scheme::Fraction)
        })
    }

    /// Empties every sum, and keeps or makes the memory that filling it again can need.
    pub fn clear(&mut self, query: &Layout) {
        for (id, sum) in &mut self.sums {
            sum.record.clear(&id.layout(query));
            sum.by_key = if id.is_count() { Some(KeyCounts::with_room()) } else { None };
        }
    }

    pub fn fits(&self, query: &Layout) -> bool {
        self.sums.iter().all(|(id, sum)| {
            let mut layout = id.layout(query);
            if !sum.has_variants {
                layout.extras = Extras::default();
            }
            id.is_kept(query) && sum.record.fits(&layout)
        })
    }

    /// About how much memory [`keep_only_fingerprints`](Self::keep_only_fingerprints) would free.
    pub fn spare_bytes(&self, query: &Layout) -> f64 {
        let bytes = |(id, sum): (HiddenId, &HiddenSum)| {
            let variants = if sum.has_variants { id.extras(query).bytes(&query.keys, 1) } else { 0.0 };
            variants + (KeyCounts::BYTES_FOR_A_KEY * sum.by_key.as_ref().map_or(0, KeyCounts::len)) as f64
        };
        let held = self.sums.iter().filter(|(_, sum)| sum.record.base.gross_absolute(0) > 0);
        held.map(|(&id, sum)| bytes((id, sum))).sum()
    }

    /// What is left still proves a witness right or wrong.
    pub fn keep_only_fingerprints(&mut self) {
        for sum in self.sums.values_mut() {
            sum.by_key = None;
            sum.drop_variants();
        }
    }
}

/// Hidden sums that one side lacks say nothing either way.
impl PartialEq for Hidden {
    fn eq(&self, other: &Self) -> bool {
        self.is_lacking || other.is_lacking || self.in_use().eq(other.in_use())
    }
}
