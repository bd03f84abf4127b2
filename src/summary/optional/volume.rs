//! The volume over time, in bins that double in width as the stream goes on.
//!
//! The survey's wavelet and histogram algorithms need their series in order. These bins take any
//! order and merge exactly, and are fed to them when the question is asked.

use std::collections::BTreeMap;

use super::contract::{Arrival, Parameters, Summary};
use crate::error::Result;
use crate::summary::{With, stored};

const MOST_BINS: usize = 2048;
/// The narrowest bin: a second divided by 512, so that wider ones start on whole seconds.
const UNIT: i128 = 1_953_125;

/// Bins with no gaps between them.
pub(crate) struct Series {
    /// The first instant of the first bin.
    pub start: i128,
    /// The nanoseconds in a bin.
    pub width: i128,
    pub bins: Vec<i64>,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Volume {
    /// A bin is [`UNIT`] times two to this power.
    doublings: u32,
    /// The weight in each bin that has any rows.
    bins: BTreeMap<i128, i64>,
}

impl Volume {
    fn width(&self) -> i128 {
        UNIT << self.doublings.min(100)
    }

    fn double(&mut self) {
        self.doublings += 1;
        for (bin, sum) in std::mem::take(&mut self.bins) {
            *self.bins.entry(bin >> 1).or_default() += sum;
        }
    }

    fn shrink(&mut self) {
        while self.bins.len() > MOST_BINS {
            self.double();
        }
    }
}

impl Summary for Volume {
    const TAG: &str = "volume";
    const WITH: With = With::Shape;
    const GROUPS: usize = 0;

    type Stored = stored::Volume;
    type Question<'a> = usize;
    type Answer = Option<Series>;

    fn start(_: &Parameters) -> Result<Option<Self>> {
        Ok(Some(Self::default()))
    }

    fn from_stored(stored: stored::Volume) -> Result<Self> {
        Ok(Self { doublings: stored.doublings, bins: stored.bins })
    }

    fn to_stored(&self) -> Result<stored::Volume> {
        Ok(stored::Volume { doublings: self.doublings, bins: self.bins.clone() })
    }

    fn update(&mut self, arrival: &Arrival) {
        let Arrival { times: Some(instants), amounts, .. } = *arrival else { return };
        let mut start = 0;
        while start < instants.len() {
            let width = self.width();
            let bin = instants.number(start).div_euclid(self.width());
            let end = instants.run_within(start, bin * width..(bin + 1) * width);
            if end > start {
                *self.bins.entry(bin).or_default() += (start..end).map(|row| amounts.at(row)).sum::<i64>();
                self.shrink();
            }
            start = end.max(start + 1);
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        while self.doublings < other.doublings {
            self.double();
        }
        for (&bin, &sum) in other.bins.iter() {
            *self.bins.entry(bin >> (self.doublings - other.doublings)).or_default() += sum;
        }
        self.shrink();
        Ok(())
    }

    /// The volume in no more than `most` bins. `None` without any row.
    fn answer(&self, most: usize) -> Option<Series> {
        let mut volume = self.clone();
        loop {
            let &first = volume.bins.keys().next()?;
            let &last = volume.bins.keys().next_back()?;
            if last - first < most as i128 {
                let width = volume.width();
                let bins = (first..=last).map(|bin| volume.bins.get(&bin).copied().unwrap_or(0)).collect();
                return Some(Series { start: first * width, width, bins });
            }
            volume.double();
        }
    }
}
