//! A weighted deterministic wave (Gibbons and Tirthapura; ECM §4.2).

use std::collections::VecDeque;

use super::counter::{Bucket, Span, Tuning, WindowCounter};
use super::histogram::Histogram;
use crate::summary::Bounds;
use crate::summary::stored::{self, Mark};

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Wave {
    /// Level j has the latest arrivals whose highest change to the total was in bit j.
    levels: Vec<VecDeque<Mark>>,
    /// The latest arrival.
    newest: Option<Mark>,
    /// The latest arrival that has expired, or else the start of the first.
    floor: Option<Mark>,
    /// What cannot be put in order at the wave's end: late arrivals, and other waves that were merged in.
    rest: Histogram,
}

impl Wave {
    pub(super) fn from_stored(stored: stored::Wave) -> Self {
        Self {
            levels: stored.levels.into_iter().map(VecDeque::from).collect(),
            newest: stored.newest,
            floor: stored.floor,
            rest: Histogram::from_stored(stored.rest),
        }
    }

    pub(super) fn to_stored(&self) -> stored::Wave {
        stored::Wave {
            levels: self.levels.iter().cloned().map(Vec::from).collect(),
            newest: self.newest,
            floor: self.floor,
            rest: self.rest.to_stored(),
        }
    }

    fn marks(&self) -> impl Iterator<Item = &Mark> + Clone {
        self.levels.iter().flatten().chain(&self.floor)
    }

    /// Each mark, and what arrived between one mark and the next.
    fn buckets(&self) -> Vec<Bucket> {
        let mut marks: Vec<_> = self.marks().collect();
        marks.sort_unstable_by_key(|mark| mark.after);
        let mut buckets = Vec::new();
        for (earlier, mark) in marks.iter().zip(marks.iter().skip(1)) {
            buckets.push(Bucket::new(Span { start: earlier.end, end: mark.start }, mark.before - earlier.after));
            buckets.push(Bucket::new(Span { start: mark.start, end: mark.end }, mark.after - mark.before));
        }
        buckets.extend(self.rest.newest_first());
        buckets
    }
}

impl WindowCounter for Wave {
    fn add(&mut self, bucket: Bucket, tuning: &Tuning, salt: u64) {
        if self.newest.is_some_and(|newest| bucket.start < newest.end) {
            return self.rest.add(bucket, tuning, salt);
        }
        let before = self.newest.map_or(0, |newest| newest.after);
        let mark = Mark { start: bucket.start, end: bucket.end, before, after: before + bucket.early };
        self.floor.get_or_insert(Mark { end: mark.start, after: before, ..mark });
        let level = (mark.before ^ mark.after).ilog2() as usize;
        self.levels.resize(self.levels.len().max(level + 1), VecDeque::new());
        if self.levels[level].len() > (0.5 / tuning.epsilon).ceil() as usize {
            self.levels[level].pop_front();
        }
        self.levels[level].push_back(mark);
        self.newest = Some(mark);
    }

    fn since(&self, instant: u64, tuning: &Tuning) -> Bounds {
        let total = self.newest.map_or(0, |newest| newest.after);
        let floor = self.floor.map_or(0, |floor| floor.after);
        let first_inside = self.marks().filter(|mark| mark.start >= instant).map(|mark| mark.before).min();
        let last_outside = self.marks().filter(|mark| mark.end < instant).map(|mark| mark.after).max();
        let lower = total - first_inside.unwrap_or(total);
        let upper = total - last_outside.unwrap_or(floor);
        Bounds::new((lower + upper).div_ceil(2).into(), lower.into(), upper.into()) + self.rest.since(instant, tuning)
    }

    /// Between its marks a wave keeps a histogram's invariant, so waves merge as histograms do (§5.1).
    fn merge(&mut self, others: &[&Self], tuning: &Tuning) {
        let buckets: Vec<_> = [&*self].iter().chain(others).flat_map(|wave| wave.buckets()).collect();
        *self = Self::default();
        self.rest.replay(buckets.into_iter(), tuning);
    }

    fn settle(&mut self, expired: u64, tuning: &Tuning) {
        self.floor =
            self.marks().filter(|mark| mark.end < expired).max_by_key(|mark| mark.after).copied().or(self.floor);
        for level in &mut self.levels {
            level.retain(|mark| mark.end >= expired);
            level.shrink_to_fit();
        }
        self.rest.settle(expired, tuning);
    }

    fn memory(&self) -> usize {
        let of_level = |level: &VecDeque<Mark>| size_of_val(level) + level.capacity() * size_of::<Mark>();
        self.levels.iter().map(of_level).sum::<usize>() + self.rest.memory()
    }
}
