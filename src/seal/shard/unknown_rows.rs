//! Looking out for rows that a change log takes out, and never put in.
//!
//! A row is what one query sees of it: its key and its weights. Each has a secret digest, which goes two ways. The
//! sample of `store/origin/log.rs` is small, and is stored. The filter here is large, and lasts for one run.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::column::{Change, Form, Slot, Tuples};
use crate::field::{Fp, mix};
use crate::simd::Backend;
use crate::store::RowSample;
use crate::synopsis::Layout;

/// The rows that one worker's sample of one query has at most. A worker may see a row's end and not its start, so
/// this is far more than is stored.
const SAMPLED_ROWS: usize = 1 << 13;
/// What such a sample takes at most.
pub(in crate::seal) const SAMPLE_BYTES: usize = 64 * SAMPLED_ROWS;

/// Two Bloom filters with the same hashes: of the rows put in, and of those taken out.
///
/// A bit that only the second has proves an unknown row, in whatever order the workers met the rows. The low half of
/// each word is the first filter's, and the high half the second's.
pub(crate) struct RowFilter {
    words: Vec<AtomicU64>,
}

impl RowFilter {
    /// 16 MiB. With ten million rows put in, it still finds nine in ten unknown rows.
    const MOST_WORDS: f64 = (1 << 21) as f64;

    pub fn new(likely_rows: f64, most_bytes: f64) -> Self {
        let words = (4.0 * likely_rows).min(Self::MOST_WORDS).min(most_bytes / 8.0).max(1024.0);
        Self { words: (0..words as usize).map(|_| AtomicU64::new(0)).collect() }
    }

    pub fn bytes(&self) -> u64 {
        size_of_val(&self.words[..]) as u64
    }

    /// A row's word, and its bits in the first filter.
    #[inline]
    fn place(&self, digest: u64) -> (&AtomicU64, u64) {
        let word = &self.words[(((digest >> 32) * self.words.len() as u64) >> 32) as usize];
        (word, (0..4).fold(0, |bits, nth| bits | 1 << (digest >> (5 * nth) & 31)))
    }

    fn add(&self, digests: &[u64], is_removal: bool) {
        let shift = if is_removal { 32 } else { 0 };
        for digests in digests.chunks(32) {
            // Plain loads wait for memory side by side, which the atomic writes would do one after another.
            let mut lacking = [0; 32];
            for (lacking, &digest) in lacking.iter_mut().zip(digests) {
                let (word, bits) = self.place(digest);
                *lacking = bits << shift & !word.load(Relaxed);
            }
            for (&lacking, &digest) in lacking.iter().zip(digests).filter(|&(&lacking, _)| lacking != 0) {
                self.place(digest).0.fetch_or(lacking, Relaxed);
            }
        }
    }

    /// Ask only once every worker has ended.
    pub fn has_unknown_row(&self) -> bool {
        self.words.iter().map(|word| word.load(Relaxed)).any(|word| (word >> 32) & !word != 0)
    }
}

/// A sample while rows arrive.
struct Gathering {
    limit: u32,
    counts: foldhash::HashMap<u32, i64>,
}

impl Default for Gathering {
    fn default() -> Self {
        Self { limit: u32::MAX, counts: foldhash::HashMap::default() }
    }
}

impl Gathering {
    fn add(&mut self, digest: u32, count: i64) {
        if digest > self.limit {
            return;
        }
        let sum = self.counts.entry(digest).or_default();
        *sum += count;
        if *sum == 0 {
            self.counts.remove(&digest);
        } else if self.counts.len() > SAMPLED_ROWS {
            self.limit /= 2;
            self.counts.retain(|&digest, _| digest <= self.limit);
        }
    }
}

/// One worker's watch on one query. Clones share their sample, so that a row's start and its end cancel.
#[derive(Clone)]
pub(super) struct RowWatch {
    backend: Backend,
    form: Form,
    slots: Vec<Slot>,
    digests: Vec<u64>,
    sample: Arc<Mutex<Gathering>>,
    filter: Option<Arc<RowFilter>>,
}

impl RowWatch {
    pub fn new(layout: &Layout, backend: Backend, filter: Option<Arc<RowFilter>>) -> Self {
        let form = Form::new(&layout.seed.child("rows of a log", ""), layout.keys.len() + layout.aggregates);
        Self { backend, form, slots: Vec::new(), digests: Vec::new(), sample: Arc::default(), filter }
    }

    fn sample(&self) -> MutexGuard<'_, Gathering> {
        self.sample.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `tuples` has the weights of the query's aggregates, and no others.
    pub fn take(&mut self, tuples: &Tuples, change: Change) {
        self.slots.clear();
        self.slots.extend(tuples.keys.iter().chain(tuples.weights.iter().flatten()));
        self.digests.resize(tuples.len, 0);
        let whole_rows = Tuples { keys: &self.slots, ..*tuples };
        self.form.apply(self.backend, &whole_rows, 0..tuples.len, &mut self.digests);
        for digest in &mut self.digests {
            *digest = mix(Fp::new(*digest).get());
        }

        if let Some(filter) = &self.filter {
            filter.add(&self.digests, change.is_removal);
        }
        let mut sample = self.sample();
        for &digest in &self.digests {
            sample.add(digest as u32, if change.is_removal { -1 } else { 1 });
        }
    }

    /// Gives the sample so far, and starts again.
    pub fn drain(&self) -> RowSample {
        let Gathering { limit, counts } = std::mem::take(&mut *self.sample());
        RowSample { limit, counts: counts.into_iter().collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The manual's figures are for a million and for ten million rows in the largest filter.
    #[test]
    fn a_filter_finds_the_stated_share_of_unknown_rows_and_no_known_one() {
        const SHRUNK: f64 = 128.0;
        for (rows, most_missed) in [(1e6, 0.001), (1e7, 0.1)] {
            let filter = RowFilter::new(f64::MAX, 8.0 * RowFilter::MOST_WORDS / SHRUNK);
            let known = Vec::from_iter((0..(rows / SHRUNK) as u64).map(mix));
            filter.add(&known, true);
            filter.add(&known, false);
            assert!(!filter.has_unknown_row());

            let is_missed = |&digest: &u64| {
                let (word, bits) = filter.place(digest);
                word.load(Relaxed) & bits == bits
            };
            let missed = (1 << 40..).take(100_000).map(mix).filter(is_missed).count();
            assert!(missed as f64 <= most_missed * 100_000.0, "{missed} of {rows}");
        }
    }
}
