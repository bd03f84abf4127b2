//! A weighted randomized wave (ECM §4.2, §5.2): level j keeps the latest of a sample of one unit in 2^j.

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::counter::{Bucket, Tuning, WindowCounter};
use crate::field::mix;
use crate::summary::stored::{self, SampledUnits};
use crate::summary::{Bounds, poisson_interval};

#[derive(Clone, Default, PartialEq)]
struct Level {
    /// Oldest first.
    sample: VecDeque<SampledUnits>,
    /// The units in the whole sample.
    units: u64,
    /// The sample is whole from this instant on.
    whole_from: u64,
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct RandomWave {
    levels: Vec<Level>,
    arrivals: u64,
}

impl Level {
    /// A level that answers holds about half its capacity or more, which by Chernoff's bound is enough for ε.
    fn trim(&mut self, expired: u64, tuning: &Tuning) {
        let capacity = (6.0 * (2.0 / tuning.delta).ln() / tuning.epsilon.powi(2)) as u64;
        while let Some(oldest) =
            self.sample.pop_front_if(|oldest| oldest.instant < expired || self.units - oldest.units >= capacity)
        {
            self.units -= oldest.units;
            self.whole_from = self.whole_from.max(oldest.instant + 1);
        }
    }
}

/// How many of so many fair coins come up heads.
#[inline]
fn heads(coins: &mut SplitMix64, tosses: u64) -> u64 {
    if tosses <= 64 {
        (coins.random::<u64>() >> (64 - tosses)).count_ones().into()
    } else {
        rand_distr::Binomial::new(tosses, 0.5).map_or(0, |halving| coins.sample(halving))
    }
}

impl RandomWave {
    pub(super) fn from_stored(stored: stored::RandomWave) -> Self {
        let restore = |level: stored::WaveLevel| Level {
            sample: level.sample.into(),
            units: level.units,
            whole_from: level.whole_from,
        };
        Self { levels: stored.levels.into_iter().map(restore).collect(), arrivals: stored.arrivals }
    }

    pub(super) fn to_stored(&self) -> stored::RandomWave {
        let store = |level: &Level| stored::WaveLevel {
            sample: level.sample.clone().into(),
            units: level.units,
            whole_from: level.whole_from,
        };
        stored::RandomWave { levels: self.levels.iter().map(store).collect(), arrivals: self.arrivals }
    }
}

impl WindowCounter for RandomWave {
    /// A randomized wave is given single instants.
    fn add(&mut self, bucket: Bucket, tuning: &Tuning, salt: u64) {
        self.arrivals += 1;
        let parts = [salt, bucket.start, bucket.early, self.arrivals];
        let seed = parts.into_iter().fold(tuning.seed, |seed, part| mix(seed ^ part));
        let mut coins = SplitMix64::seed_from_u64(seed);
        let instant = bucket.start;
        let mut units = bucket.early;
        let mut depth = 0;
        while units > 0 {
            self.levels.resize(self.levels.len().max(depth + 1), Level::default());
            let level = &mut self.levels[depth];
            let at = level.sample.partition_point(|earlier| earlier.instant <= instant);
            level.sample.insert(at, SampledUnits { instant, units });
            level.units += units;
            level.trim(instant.saturating_sub(tuning.length), tuning);
            units = heads(&mut coins, units);
            depth += 1;
        }
    }

    fn since(&self, instant: u64, tuning: &Tuning) -> Bounds {
        let depth = self.levels.iter().position(|level| level.whole_from <= instant).unwrap_or(self.levels.len());
        let sample = self.levels.get(depth).into_iter().flat_map(|level| level.sample.iter().rev());
        let units: u64 = sample.take_while(|sampled| sampled.instant >= instant).map(|sampled| sampled.units).sum();
        if depth == 0 {
            return Bounds::exactly(units.into());
        }
        let [lower, upper] = poisson_interval(units as f64, tuning.delta).map(|bound| bound * 2_f64.powi(depth as i32));
        Bounds::new(i128::from(units) << depth, lower as i128, upper.ceil() as i128)
    }

    fn merge(&mut self, others: &[&Self], tuning: &Tuning) {
        for other in others {
            self.arrivals += other.arrivals;
            self.levels.resize(self.levels.len().max(other.levels.len()), Level::default());
            for (ours, theirs) in self.levels.iter_mut().zip(&other.levels) {
                ours.sample.extend(&theirs.sample);
                ours.sample.make_contiguous().sort();
                ours.units += theirs.units;
                ours.whole_from = ours.whole_from.max(theirs.whole_from);
                ours.trim(ours.whole_from, tuning);
            }
        }
    }

    fn settle(&mut self, expired: u64, tuning: &Tuning) {
        for level in &mut self.levels {
            level.trim(expired, tuning);
            level.sample.shrink_to_fit();
        }
    }

    fn memory(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(level) + 16 * level.sample.capacity()).sum()
    }
}
