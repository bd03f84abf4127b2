//! Heavy hitters from a few counters, with certain bounds (the survey, §5.1.2).

use std::collections::HashMap;
use std::hash::Hash;

use datasketches::frequencies::{ErrorType, FrequentItemsSketch};

use super::checked_epsilon;
use crate::error::{Error, Result};

/// An item, and certain bounds on its total.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Frequency<T> {
    /// The item.
    pub item: T,
    /// Its total is no less.
    pub lower: u64,
    /// Its total is no greater.
    pub upper: u64,
}

fn checked_sum(total: u64, weight: u64) -> Result<u64> {
    match total.checked_add(weight) {
        Some(sum) if sum < 1 << 63 => Ok(sum),
        _ => Err(Error::limit("the weights add up to 2^63 or more")),
    }
}

/// The size of a map for the DataSketches crate, whose error is at most 3.5 / size of the total.
pub(crate) fn misra_gries_size(epsilon: f64) -> usize {
    ((3.5 / epsilon).ceil() as usize).clamp(8, 1 << 26).next_power_of_two()
}

/// Heavy hitters with no miss and an error of at most ε of the total, from O(1/ε) counters.
#[derive(Clone, Debug)]
pub struct MisraGries<T>(FrequentItemsSketch<T>);

impl<T: Clone + Eq + Hash> MisraGries<T> {
    /// An empty summary.
    pub fn new(epsilon: f64) -> Result<Self> {
        let size = misra_gries_size(checked_epsilon(epsilon)?);
        FrequentItemsSketch::new(size).map(Self).map_err(|cause| Error::usage(cause.to_string()))
    }

    /// Adds to an item.
    pub fn update(&mut self, item: T, weight: u64) -> Result<()> {
        checked_sum(self.0.total_weight(), weight)?;
        self.0.update_with_weight(item, weight);
        Ok(())
    }

    /// Adds another summary. The errors add up, and so stay within ε of the new total.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        checked_sum(self.0.total_weight(), other.0.total_weight())?;
        self.0.merge(&other.0);
        Ok(())
    }

    /// Every item that may have `share` of the total, which must be above ε; the heaviest first.
    pub fn frequent(&self, share: f64) -> Vec<Frequency<T>> {
        let threshold = (share * self.0.total_weight() as f64).ceil() as u64;
        let rows = self.0.frequent_items_with_threshold(ErrorType::NoFalseNegatives, threshold.saturating_sub(1));
        rows.iter()
            .map(|row| Frequency { item: row.item().clone(), lower: row.lower_bound(), upper: row.upper_bound() })
            .collect()
    }

    /// The items that it holds.
    pub fn size(&self) -> usize {
        self.0.num_retained()
    }
}

/// What lossy counting knows of one item.
#[derive(Clone, Copy, Debug)]
struct Entry {
    /// What it has had since it was last taken in.
    seen: u64,
    /// The most that it had before.
    missed: u64,
}

/// Heavy hitters with no miss and an error of at most ε of the total, by Manku and Motwani's lossy counting, from
/// O(log(εn) / ε) counters.
#[derive(Clone, Debug)]
pub struct LossyCounting<T> {
    epsilon: f64,
    total: u64,
    entries: HashMap<T, Entry>,
    /// The most that an item which is not held can have.
    floor: u64,
    /// The number of entries at which to prune next.
    limit: usize,
}

impl<T: Clone + Eq + Hash> LossyCounting<T> {
    /// An empty summary.
    pub fn new(epsilon: f64) -> Result<Self> {
        Ok(Self { epsilon: checked_epsilon(epsilon)?, total: 0, entries: HashMap::new(), floor: 0, limit: 0 })
    }

    /// Adds to an item.
    pub fn update(&mut self, item: T, weight: u64) -> Result<()> {
        self.total = checked_sum(self.total, weight)?;
        self.entries.entry(item).or_insert(Entry { seen: 0, missed: self.floor }).seen += weight;
        if self.entries.len() > self.limit {
            self.prune();
        }
        Ok(())
    }

    fn prune(&mut self) {
        self.floor = self.floor.max((self.epsilon * self.total as f64) as u64);
        self.entries.retain(|_, entry| entry.seen + entry.missed > self.floor);
        self.limit = self.entries.len() + (1.0 / self.epsilon) as usize;
    }

    /// Adds another summary. The errors add up, and so stay within the larger ε of the new total.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        self.total = checked_sum(self.total, other.total)?;
        for (item, ours) in &mut self.entries {
            if !other.entries.contains_key(item) {
                ours.missed += other.floor;
            }
        }
        for (item, theirs) in &other.entries {
            let ours = self.entries.entry(item.clone()).or_insert(Entry { seen: 0, missed: self.floor });
            ours.seen += theirs.seen;
            ours.missed += theirs.missed;
        }
        self.floor += other.floor;
        self.prune();
        Ok(())
    }

    /// Every item that may have `share` of the total, which must be above ε; the heaviest first.
    pub fn frequent(&self, share: f64) -> Vec<Frequency<T>> {
        let mut heavy = Vec::new();
        for (item, entry) in &self.entries {
            let upper = entry.seen + entry.missed;
            if upper as f64 >= share * self.total as f64 {
                heavy.push(Frequency { item: item.clone(), lower: entry.seen, upper });
            }
        }
        heavy.sort_by_key(|frequency| std::cmp::Reverse(frequency.upper));
        heavy
    }

    /// The items that it holds.
    pub fn size(&self) -> usize {
        self.entries.len()
    }
}
