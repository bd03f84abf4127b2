//! A finished synopsis: canonical values that merge, compare and are stored.

use super::Scheme;
use super::turnover::{Counts, Turnover};
use crate::column::{Column, ColumnType, HEAD_BYTES, Tuples};
use crate::field::{Fp, P, Seed};

/// Sums of absolute values stay below this, so that two totals never differ by a multiple of p.
pub(crate) const TOTAL_LIMIT: u128 = 1 << 60;

/// Everything that decides the value of a synopsis, besides the tuples.
#[derive(Clone)]
pub(crate) struct Layout {
    pub seed: Seed,
    pub scheme: Scheme,
    pub repetitions: usize,
    pub keys: Vec<ColumnType>,
    pub aggregates: usize,
    pub extras: super::Extras,
    /// The aggregates that have a wide fingerprint.
    pub wide: Vec<usize>,
    /// The aggregates that have hidden counts.
    pub counted: Vec<usize>,
    /// The aggregates that sum floats, and have hidden bands.
    pub banded: Vec<usize>,
    /// A hidden count that more keys have is no longer kept by key.
    pub most_keys: usize,
}

impl Layout {
    pub fn limit(&self, aggregate: usize) -> u128 {
        if self.wide.contains(&aggregate) { WIDE_LIMIT } else { TOTAL_LIMIT }
    }

    fn wide_lengths(&self) -> impl Iterator<Item = usize> {
        (0..self.wide.last().map_or(0, |last| last + 1))
            .map(|at| if self.wide.contains(&at) { self.repetitions } else { 0 })
    }

    pub fn repetition_seed(&self, repetition: usize) -> Seed {
        self.seed.child("scheme", self.scheme.to_string()).numbered("repetition", repetition)
    }

    /// The chance that one repetition gives two different vectors one value (Schwartz–Zippel).
    pub fn collision_chance(&self, stream: &Synopsis, result: &Synopsis) -> f64 {
        let tuples = stream.gross_tuples() as f64 + result.gross_tuples() as f64;
        let degree = match self.scheme {
            Scheme::Fraction => tuples,
            Scheme::Pirs1 => {
                let aggregates = 0..stream.totals.len().min(result.totals.len());
                let weights = aggregates.map(|at| stream.gross_absolute(at).saturating_add(result.gross_absolute(at)));
                weights.max().unwrap_or(0) as f64
            }
            Scheme::Pirs2 => {
                let tail = (stream.longest_text.max(result.longest_text) as usize).saturating_sub(HEAD_BYTES);
                let bytes = |&kind| 4 * Column::planes_of(kind) + if kind == ColumnType::Text { tail } else { 0 };
                1.0 + 255.0 * self.keys.iter().map(bytes).sum::<usize>() as f64
            }
        };
        // A key whose form is zero counts as any other, so a wide fingerprint has twice the chances.
        let wide = if self.wide.is_empty() { 0.0 } else { 2.0 * tuples };
        (degree.max(wide).max(1.0) / P as f64).min(1.0)
    }
}

/// The exact totals of one aggregate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Total {
    pub sum: i128,
    pub absolute: u128,
    pub nulls: u64,
}

impl Total {
    pub fn add(&mut self, other: &Self) {
        self.sum = self.sum.saturating_add(other.sum);
        self.absolute = self.absolute.saturating_add(other.absolute);
        self.nulls = self.nulls.saturating_add(other.nulls);
    }
}

/// One aggregate under one repetition's secrets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fingerprint {
    pub value: Fp,
    /// The total of the keys whose form is zero. They enter `value` as if their form were 1.
    pub pole: Fp,
}

impl Fingerprint {
    pub fn empty(scheme: Scheme) -> Self {
        Self { value: scheme.identity(), pole: Fp::ZERO }
    }

    pub fn add(&mut self, other: &Self, scheme: Scheme) {
        *self = Self { value: scheme.combine(self.value, other.value), pole: self.pole + other.pole };
    }
}

/// Sums of absolute values stay below this where there is a wide fingerprint.
pub(crate) const WIDE_LIMIT: u128 = 10_u128.pow(38);

/// A number modulo 2^192.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Wide {
    pub low: u64,
    pub high: u128,
}

impl Wide {
    #[inline]
    pub fn add(&mut self, other: Self) {
        let (low, carries) = self.low.overflowing_add(other.low);
        *self = Self { low, high: self.high.wrapping_add(other.high).wrapping_add(carries.into()) };
    }

    fn negated(self) -> Self {
        let mut negated = Self { low: !self.low, high: !self.high };
        negated.add(Self { low: 1, high: 0 });
        negated
    }

    #[inline]
    pub(super) fn product(value: i128, factor: u64) -> Self {
        // The value's high half is at most 2^63 in magnitude and the factor below 2^64, so both products fit.
        let low = u128::from(value as u64) * u128::from(factor);
        let high = (value >> 64) * i128::from(factor);
        Self { low: low as u64, high: (low >> 64).wrapping_add(high as u128) }
    }
}

/// The synopsis of one query over one stream or result.
#[derive(Clone, Debug)]
pub(crate) struct Synopsis {
    pub tuples: u64,
    pub longest_text: u32,
    pub totals: Vec<Total>,
    /// By repetition, then by aggregate.
    pub fingerprints: Vec<Fingerprint>,
    /// By aggregate, up to the last that has any, then by repetition.
    pub wide: Vec<Vec<Wide>>,
    /// `None` unless rows have been taken out. `tuples` and the totals' counts are then what is left, or else 0.
    pub turnover: Option<Box<Turnover>>,
}

/// Rows that came and went make no difference.
impl PartialEq for Synopsis {
    fn eq(&self, other: &Self) -> bool {
        self.tuples == other.tuples
            && self.longest_text == other.longest_text
            && self.totals == other.totals
            && self.fingerprints == other.fingerprints
            && self.wide == other.wide
    }
}

impl Synopsis {
    pub fn empty(layout: &Layout) -> Self {
        Self {
            tuples: 0,
            longest_text: 0,
            totals: vec![Total::default(); layout.aggregates],
            fingerprints: vec![Fingerprint::empty(layout.scheme); layout.repetitions * layout.aggregates],
            wide: layout.wide_lengths().map(|length| vec![Wide::default(); length]).collect(),
            turnover: None,
        }
    }

    pub fn fits(&self, layout: &Layout) -> bool {
        self.totals.len() == layout.aggregates
            && self.fingerprints.len() == layout.repetitions * layout.aggregates
            && self.wide.iter().map(Vec::len).eq(layout.wide_lengths())
            && self.turnover.as_ref().is_none_or(|turnover| turnover.fits(layout.aggregates))
    }

    pub fn add(&mut self, other: &Self, scheme: Scheme) {
        self.add_counts(other);
        for (print, other) in self.fingerprints.iter_mut().zip(&other.fingerprints) {
            print.add(other, scheme);
        }
        for (print, &other) in self.wide.iter_mut().flatten().zip(other.wide.iter().flatten()) {
            print.add(other);
        }
    }

    /// Makes it what it would be if each of an aggregate's weights had been so many times larger.
    pub fn scale(&mut self, aggregate: usize, factor: u64, scheme: Scheme) {
        let count = self.totals.len();
        let total = &mut self.totals[aggregate];
        total.sum = total.sum.saturating_mul(factor.into());
        total.absolute = total.absolute.saturating_mul(factor.into());
        for counts in self.turnover.iter_mut().flat_map(|turnover| [&mut turnover.added, &mut turnover.removed]) {
            counts.absolute[aggregate] = counts.absolute[aggregate].saturating_mul(factor.into());
        }
        for print in self.fingerprints.iter_mut().skip(aggregate).step_by(count) {
            print.value = if scheme == Scheme::Pirs1 { print.value.pow(factor) } else { print.value * Fp::new(factor) };
            print.pole *= Fp::new(factor);
        }
    }

    pub fn note_texts(&mut self, tuples: &Tuples) {
        self.longest_text = tuples.key_columns().map(|key| key.longest_text() as u32).fold(self.longest_text, u32::max);
    }

    /// Adds all but the fingerprints.
    pub fn add_counts(&mut self, other: &Self) {
        let mut turnover = None;
        if self.turnover.is_some() || other.turnover.is_some() {
            turnover.insert(self.whole_turnover()).add(&other.whole_turnover());
        }
        self.tuples = self.tuples.saturating_add(other.tuples);
        self.longest_text = self.longest_text.max(other.longest_text);
        for (total, other) in self.totals.iter_mut().zip(&other.totals) {
            total.add(other);
        }
        if let Some(turnover) = turnover {
            self.count_by(turnover);
        }
    }

    fn whole_turnover(&self) -> Turnover {
        match &self.turnover {
            Some(turnover) => Turnover::clone(turnover),
            None => Turnover::of(Counts {
                tuples: self.tuples,
                absolute: self.totals.iter().map(|total| total.absolute).collect(),
                nulls: self.totals.iter().map(|total| total.nulls).collect(),
            }),
        }
    }

    /// Makes its counts those that the turnover leaves.
    fn count_by(&mut self, turnover: Turnover) {
        let Turnover { added, removed } = &turnover;
        self.tuples = added.tuples.saturating_sub(removed.tuples);
        for (at, total) in self.totals.iter_mut().enumerate() {
            total.absolute = added.absolute[at].saturating_sub(removed.absolute[at]);
            total.nulls = added.nulls[at].saturating_sub(removed.nulls[at]);
        }
        self.turnover = Some(turnover.into());
    }

    /// Makes it the synopsis whose addition takes its rows out.
    pub fn negate(&mut self, scheme: Scheme) {
        let Turnover { added, removed } = self.whole_turnover();
        self.count_by(Turnover { added: removed, removed: added });
        for total in &mut self.totals {
            total.sum = total.sum.saturating_neg();
        }
        for print in &mut self.fingerprints {
            print.value = if scheme == Scheme::Pirs1 { print.value.inverse() } else { -print.value };
            print.pole = -print.pole;
        }
        for print in self.wide.iter_mut().flatten() {
            *print = print.negated();
        }
    }

    /// The rows that were put in, and those that were taken out. No more keys than that have a total.
    fn gross_tuples(&self) -> u64 {
        self.turnover.as_ref().map_or(self.tuples, |own| own.added.tuples.saturating_add(own.removed.tuples))
    }

    /// The same of an aggregate's absolute values. No key's total is larger, whatever rows were taken out.
    pub fn gross_absolute(&self, aggregate: usize) -> u128 {
        match &self.turnover {
            Some(own) => own.added.absolute[aggregate].saturating_add(own.removed.absolute[aggregate]),
            None => self.totals[aggregate].absolute,
        }
    }

    /// Whether no table has these values, so that rows must have been taken out which were never put in.
    pub fn is_overdrawn(&self, scheme: Scheme) -> bool {
        let Some(turnover) = &self.turnover else { return false };
        let is_impossible = |(at, total): (usize, &Total)| {
            let mut prints = self.fingerprints.iter().skip(at).step_by(self.totals.len());
            let has_values = prints.any(|&print| print != Fingerprint::empty(scheme));
            total.sum.unsigned_abs() > total.absolute || (has_values && total.absolute == 0)
        };
        turnover.is_overdrawn() || self.totals.iter().enumerate().any(is_impossible)
    }

    /// The first aggregate that has passed its limit.
    pub fn overflow(&self) -> Option<usize> {
        let limit = |at: usize| {
            if self.wide.get(at).is_some_and(|prints| !prints.is_empty()) { WIDE_LIMIT } else { TOTAL_LIMIT }
        };
        (0..self.totals.len()).find(|&at| self.gross_absolute(at) >= limit(at))
    }

    /// Keeps the first `count` repetitions.
    pub fn keep_repetitions(&mut self, count: usize) {
        self.fingerprints.truncate(count * self.totals.len());
        for prints in &mut self.wide {
            prints.truncate(count);
        }
    }

    /// Keeps the wide fingerprints of these aggregates alone.
    pub fn narrow_to(&mut self, kept: &[usize]) {
        self.wide.truncate(kept.last().map_or(0, |last| last + 1));
        for (_, prints) in self.wide.iter_mut().enumerate().filter(|(at, _)| !kept.contains(at)) {
            prints.clear();
        }
    }

    /// Whether any repetition tells the two apart in this aggregate.
    pub fn differs(&self, other: &Self, aggregate: usize) -> bool {
        let mut pairs = self.fingerprints.iter().zip(&other.fingerprints).skip(aggregate).step_by(self.totals.len());
        let wide = self.wide.get(aggregate).into_iter().flatten().zip(other.wide.get(aggregate).into_iter().flatten());
        pairs.any(|(ours, theirs)| ours != theirs) || wide.into_iter().any(|(ours, theirs)| ours != theirs)
    }
}
