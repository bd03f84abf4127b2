//! Adding up a range of periods quickly.

use std::ops::Range;

use super::timeline::{Stretch, Timeline};
use crate::synopsis::Layout;

/// The sums of aligned runs of 2, 4, 8, … periods, so that any range is a logarithmic number of them.
#[derive(Clone)]
pub(crate) struct Dyadic {
    periods: Vec<i128>,
    levels: Vec<Vec<Stretch>>,
}

impl Dyadic {
    pub fn new(timeline: &Timeline, layouts: &[Layout]) -> Self {
        let pairs = |below: Vec<&Stretch>| -> Vec<Stretch> {
            let sum = |[left, right]: &[&Stretch; 2]| {
                let mut sum = (*left).clone();
                sum.add(right, layouts);
                sum
            };
            below.as_chunks().0.iter().map(sum).collect()
        };
        let next = |below: &Vec<Stretch>| if below.len() > 1 { Some(pairs(below.iter().collect())) } else { None };
        let levels = std::iter::successors(Some(pairs(timeline.periods.values().collect())), next).collect();
        Self { periods: timeline.periods.keys().copied().collect(), levels }
    }

    pub fn sum(&self, timeline: &Timeline, range: Range<i128>, layouts: &[Layout]) -> Stretch {
        let [mut start, mut end] =
            [range.start, range.end].map(|bound| self.periods.partition_point(|&period| period < bound));
        let mut sum = Stretch::empty(layouts);
        let mut level = 0_usize;
        while start < end {
            let node = |index: usize| match level {
                0 => &timeline.periods[&self.periods[index]],
                _ => &self.levels[level - 1][index],
            };
            if start % 2 == 1 {
                sum.add(node(start), layouts);
            }
            if end % 2 == 1 {
                sum.add(node(end - 1), layouts);
            }
            start = start.div_ceil(2);
            end /= 2;
            level += 1;
        }
        sum
    }
}
