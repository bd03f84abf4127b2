//! Quantiles from counts on a binary tree over the values, whose light nodes move up. See the survey, §5.1.1.

use std::collections::HashMap;

use super::{Quantile, checked_epsilon, rank_of};
use crate::error::{Error, ErrorKind, Result};

/// Quantiles of values below 2^bits whose ranks are certainly within ε of the count, from O(bits / ε) nodes.
#[derive(Clone, Debug)]
pub struct QDigest {
    epsilon: f64,
    /// For each level from the leaves up, the nodes in use and their counts.
    levels: Vec<HashMap<u64, u64>>,
    count: u64,
    /// The number of leaves at which to compress next.
    limit: usize,
}

impl QDigest {
    /// An empty digest, for values of 1 to 64 bits.
    pub fn new(epsilon: f64, bits: u32) -> Result<Self> {
        if !(1..=64).contains(&bits) {
            return Err(Error::usage("a q-digest takes values of 1 to 64 bits"));
        }
        Ok(Self {
            epsilon: checked_epsilon(epsilon)?,
            levels: vec![HashMap::new(); bits as usize + 1],
            count: 0,
            limit: 0,
        })
    }

    /// Adds a value `times` over.
    pub fn update(&mut self, value: u64, times: u64) -> Result<()> {
        if u128::from(value) >> (self.levels.len() - 1) != 0 {
            return Err(Error::input(format!("{value} has more than the digest's {} bits", self.levels.len() - 1)));
        }
        self.count = self.count.checked_add(times).ok_or_else(|| Error::limit("the count passes 2^64"))?;
        *self.levels[0].entry(value).or_default() += times;
        if self.levels[0].len() > self.limit {
            self.compress();
        }
        Ok(())
    }

    /// A family that is light together moves into its parent.
    fn compress(&mut self) {
        let heaviest = (self.epsilon * self.count as f64 / (self.levels.len() - 1) as f64) as u64;
        for level in 1..self.levels.len() {
            let [children, parents] = &mut self.levels[level - 1..=level] else { continue };
            for parent in Vec::from_iter(children.keys().map(|child| child >> 1)) {
                let members = [children.get(&(2 * parent)), children.get(&(2 * parent + 1)), parents.get(&parent)];
                let family = members.into_iter().flatten().sum();
                if family <= heaviest {
                    children.remove(&(2 * parent));
                    children.remove(&(2 * parent + 1));
                    parents.insert(parent, family);
                }
            }
        }
        self.limit = self.levels[0].len() + self.size() + 1024;
    }

    /// Adds another digest with the same ε and bits.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.epsilon != other.epsilon || self.levels.len() != other.levels.len() {
            return Err(Error::new(ErrorKind::Incompatible, "the digests differ in epsilon or bits"));
        }
        self.count = self.count.checked_add(other.count).ok_or_else(|| Error::limit("the count passes 2^64"))?;
        for (ours, theirs) in self.levels.iter_mut().zip(&other.levels) {
            for (&node, count) in theirs.iter() {
                *ours.entry(node).or_default() += count;
            }
        }
        self.compress();
        Ok(())
    }

    /// The least value with `share` of all at or below it; `None` without any value.
    pub fn quantile(&self, share: f64) -> Option<Quantile> {
        // Every value in a node may be its first, or its last.
        let lower = self.quantile_if(share, |node, level| node << level)?;
        let upper = self.quantile_if(share, |node, level| ((node + 1) << level) - 1)?;
        Some(Quantile { estimate: upper, lower, upper })
    }

    /// The quantile, if all values in each node of a level were the one that `value_of` gives.
    fn quantile_if(&self, share: f64, value_of: fn(i128, usize) -> i128) -> Option<i128> {
        let mut counts = Vec::new();
        for (level, nodes) in self.levels.iter().enumerate() {
            counts.extend(nodes.iter().map(|(&node, &count)| (value_of(node.into(), level), count)));
        }
        counts.sort_unstable();

        let mut left = i128::from(rank_of(share, self.count));
        for (value, count) in counts {
            left -= i128::from(count);
            if left <= 0 {
                return Some(value);
            }
        }
        None
    }

    /// The nodes that it holds.
    pub fn size(&self) -> usize {
        self.levels.iter().map(HashMap::len).sum()
    }
}
