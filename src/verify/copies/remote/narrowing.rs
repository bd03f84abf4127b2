//! Dividing the buckets that differ, until they have few rows.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use super::buckets::{Buckets, Hashed};
use crate::error::{Error, Result};

/// The first modulus, and what each further one is multiplied by. They are primes, so that keys in even steps spread.
pub(super) const FACTORS: [u64; 6] = [4093, 61, 59, 53, 47, 43];

/// So many rows are fetched sooner than the servers read their tables once more.
pub(super) const FEW_ROWS: u64 = 20_000;

/// A list of more buckets would pass ClickHouse's limits on a query's size.
const MOST_BUCKETS: usize = 20_000;

/// Where nearly all buckets differ, so many of them are looked at first.
const SAMPLED_BUCKETS: usize = 8;

/// What the checksums have left to be looked at.
#[derive(Clone)]
pub(super) struct Narrowed {
    pub buckets: Buckets,
    /// For each side, the rows in those buckets, and those in the buckets that agree.
    pub open: [u64; 2],
    pub equal: [u64; 2],
    /// The share of the buckets that differed, at the last step.
    pub share: f64,
}

/// Asks both sides at once, each with its position. If one fails, the other stops waiting.
pub(super) fn on_both<T: Send>(
    sides: &[Hashed; 2],
    ask: impl Fn(usize, &Hashed) -> Result<T> + Sync,
) -> Result<[T; 2]> {
    let has_failed = Arc::new(AtomicBool::new(false));
    let run = |at: usize| {
        let has_other_failed = has_failed.clone();
        let server = sides[at].server.clone();
        let mut side = sides[at].clone();
        side.server.patience.interrupt =
            Some(Arc::new(move || has_other_failed.load(Ordering::SeqCst) || server.is_interrupted()));
        ask(at, &side).map_err(|error| (error, has_failed.swap(true, Ordering::SeqCst)))
    };
    std::thread::scope(|scope| {
        let second = std::thread::Builder::new().spawn_scoped(scope, || run(1));
        let second = second.map_err(|cause| Error::io("start a thread", cause))?;
        let first = run(0);
        // Only the caller's thread may be told of an interruption.
        while !second.is_finished() {
            has_failed.fetch_or(sides[1].server.is_interrupted(), Ordering::SeqCst);
            std::thread::sleep(Duration::from_millis(2));
        }
        match (first, second.join().map_err(|panic| Error::from_panic(&panic))?) {
            (Ok(first), Ok(second)) => Ok([first, second]),
            // The error that came first is the cause of the other.
            (Err((error, false)), _) | (_, Err((error, _))) | (Err((error, _)), _) => Err(error),
        }
    })
}

impl Narrowed {
    pub fn divide(&self, sides: &[Hashed; 2], factor: u64) -> Result<Self> {
        let modulus = self.buckets.modulus * factor;
        let checksums = on_both(sides, |_, side| side.checksums(&self.buckets, modulus))?;
        let all = BTreeSet::from_iter(checksums.iter().flat_map(|own| own.keys().copied()));
        let mut next = Self { buckets: Buckets { modulus, remainders: Vec::new() }, open: [0; 2], ..self.clone() };
        for &bucket in &all {
            let both = checksums.each_ref().map(|own| own.get(&bucket).copied().unwrap_or_default());
            let counts = if both[0] == both[1] { &mut next.equal } else { &mut next.open };
            counts[0] += both[0].rows;
            counts[1] += both[1].rows;
            if both[0] != both[1] {
                next.buckets.remainders.push(bucket);
            }
        }
        next.share = next.buckets.remainders.len() as f64 / all.len().max(1) as f64;
        Ok(next)
    }

    pub fn most_open(&self) -> u64 {
        self.open[0].max(self.open[1])
    }

    /// Divides the buckets for as long as that sends less than their rows would. `None` if too many differ.
    pub fn refine(mut self, sides: &[Hashed; 2]) -> Result<Option<Self>> {
        for &factor in &FACTORS[1..] {
            let buckets = self.buckets.remainders.len();
            if buckets > MOST_BUCKETS {
                return Ok(None);
            }
            if self.most_open() <= FEW_ROWS.max(factor * buckets as u64) {
                break;
            }
            let before = self.most_open();
            self = self.divide(sides, factor)?;
            // Many rows share a place, or nearly all of them differ.
            if self.most_open() > before / 2 {
                break;
            }
        }
        Ok(Some(self).filter(|own| own.buckets.remainders.len() <= MOST_BUCKETS))
    }

    /// Some of its buckets, evenly spread, and how many times as many it has.
    pub fn sample(&self) -> (Buckets, f64) {
        let remainders = &self.buckets.remainders;
        let wanted = (FEW_ROWS as usize * remainders.len()).div_ceil(self.most_open() as usize).max(SAMPLED_BUCKETS);
        let some = Vec::from_iter(remainders.iter().copied().step_by((remainders.len() / wanted).max(1)));
        let scale = remainders.len() as f64 / some.len() as f64;
        (Buckets { remainders: some, ..self.buckets }, scale)
    }
}
