//! A uniform sample of the distinct keys, with their exact numbers of rows (the survey, §1.2 and §5.1.3).

use std::collections::BTreeMap;

use super::contract::{Arrival, Parameters, Summary};
use crate::error::Result;
use crate::field::mix;
use crate::summary::bounds::binomial_interval;
use crate::summary::{Interval, With, stored};

const SIZE: usize = 8192;

/// The keys with the smallest hashes. One of those was among the smallest all along, so none of its rows is missed.
#[derive(Clone, Default)]
pub(crate) struct Rarity {
    /// The number of rows under each hash.
    rows: BTreeMap<u64, u64>,
    /// The greatest hash in the sample, once any key has been left out.
    ceiling: Option<u64>,
}

impl Rarity {
    fn count(&mut self, hash: u64, rows: u64) {
        if self.ceiling.is_none_or(|ceiling| hash <= ceiling) {
            *self.rows.entry(hash).or_default() += rows;
            if self.rows.len() > SIZE {
                self.rows.pop_last();
                self.ceiling = self.rows.keys().next_back().copied();
            }
        }
    }
}

impl Summary for Rarity {
    const TAG: &str = "rarity";
    const WITH: With = With::Rarity;

    type Stored = stored::Rarity;
    /// A number of rows, and the chance that the bounds may fail.
    type Question<'a> = (u64, f64);
    type Answer = Option<Interval>;

    fn start(_: &Parameters) -> Result<Option<Self>> {
        Ok(Some(Self::default()))
    }

    fn from_stored(stored: stored::Rarity) -> Result<Self> {
        Ok(Self { rows: stored.rows, ceiling: stored.ceiling })
    }

    fn to_stored(&self) -> Result<stored::Rarity> {
        Ok(stored::Rarity { rows: self.rows.clone(), ceiling: self.ceiling })
    }

    fn update(&mut self, arrival: &Arrival) {
        for group in arrival.groups.iter() {
            self.count(mix(group.form().get()), group.rows);
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.ceiling = self.ceiling.into_iter().chain(other.ceiling).min();
        self.rows.retain(|&hash, _| self.ceiling.is_none_or(|ceiling| hash <= ceiling));
        for (&hash, &rows) in &other.rows {
            self.count(hash, rows);
        }
        Ok(())
    }

    /// The share of keys with exactly `times` rows, and its bounds. `None` without any key.
    fn answer(&self, (times, delta): (u64, f64)) -> Option<Interval> {
        if self.rows.is_empty() {
            return None;
        }
        let hits = self.rows.values().filter(|&&rows| rows == times).count() as f64;
        let sampled = self.rows.len() as f64;
        let estimate = hits / sampled;
        let has_every_key = self.ceiling.is_none();
        let [lower, upper] = if has_every_key { [estimate; 2] } else { binomial_interval(hits, sampled, delta) };
        Some(Interval { estimate, lower, upper })
    }
}
