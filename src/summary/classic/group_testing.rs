//! Deterministic group testing (the survey, §6.1.2).

use std::collections::BTreeMap;

use crate::error::{Error, ErrorKind, Result};

/// Gives back exactly the 32-bit keys that survive insertions and deletions, if there are at most k and
/// no total is negative. It uses no randomness, and far more memory than [`SparseRecovery`](super::SparseRecovery).
#[derive(Clone, Debug)]
pub struct Toppers {
    /// For each prime and each remainder: the total of the keys with each bit set, and then of all.
    tests: Vec<Vec<[i64; 33]>>,
}

impl Toppers {
    /// Room for 1 to 64 keys.
    pub fn new(keys: usize) -> Result<Self> {
        if !(1..=64).contains(&keys) {
            return Err(Error::limit("group testing by primes recovers 1 to 64 keys; use SparseRecovery for more"));
        }
        // Two keys agree modulo at most this many primes above k, so one prime more than all those isolates a key.
        let collisions = u32::MAX.ilog(keys as u32 + 1) as usize;
        let primes = (keys + 1..).filter(|&number| (2..=number.isqrt()).all(|divisor| number % divisor != 0));
        Ok(Self { tests: primes.take((keys - 1) * collisions + 1).map(|prime| vec![[0; 33]; prime]).collect() })
    }

    /// Adds to a key's total. All totals together must end below 2^63.
    pub fn update(&mut self, key: u32, amount: i64) {
        for groups in &mut self.tests {
            let remainder = key as usize % groups.len();
            for (bit, sum) in groups[remainder].iter_mut().enumerate() {
                // Bit 32 is set for every key.
                let is_set = ((i64::from(key) | 1 << 32) >> bit) & 1;
                *sum = sum.wrapping_add(amount * is_set);
            }
        }
    }

    /// Adds another of the same size.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if !self.tests.iter().map(Vec::len).eq(other.tests.iter().map(Vec::len)) {
            return Err(Error::new(ErrorKind::Incompatible, "the two were made for different numbers of keys"));
        }
        let their_sums = other.tests.iter().flatten().flatten();
        for (ours, &theirs) in self.tests.iter_mut().flatten().flatten().zip(their_sums) {
            *ours = ours.wrapping_add(theirs);
        }
        Ok(())
    }

    /// The keys in rising order, with their totals. `None` if they do not account for everything.
    pub fn recover(&self) -> Option<Vec<(u32, i64)>> {
        let mut found = BTreeMap::new();
        for sums in self.tests.iter().flatten() {
            // Where a key is alone, each bit has all of the total or none of it.
            let total = sums[32];
            if total > 0 && sums.iter().all(|&sum| sum == 0 || sum == total) {
                let key: u32 = (0..32).map(|bit| u32::from(sums[bit] != 0) << bit).sum();
                found.insert(key, total);
            }
        }

        let mut rest = self.clone();
        for (&key, &total) in &found {
            rest.update(key, -total);
        }
        if rest.tests.iter().flatten().flatten().any(|&sum| sum != 0) {
            return None;
        }
        Some(found.into_iter().collect())
    }
}
