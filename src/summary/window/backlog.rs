//! Long slices, each added up in a plain array, waiting to enter the counters together.
//!
//! The counters of a wide window do not fit the cache. This way each is fetched once for many slices.

use super::counter::{Bucket, Span, Tuning, WindowCounter};
use super::helpers::Helpers;
use crate::field::Fp;
use crate::simd::Backend;
use crate::summary::folded::Folded;
use crate::summary::hashing::{BLOCK_ROWS, Hashing, cell_of, scatter};

const MOST_SLICES: usize = 16;
const MOST_BYTES: usize = 48 << 20;

#[derive(Clone)]
pub(crate) struct Backlog {
    helpers: Helpers,
    spans: Vec<Span>,
    /// An array for each span. Any more are spares, all zero.
    arrays: Vec<Vec<u64>>,
}

impl Backlog {
    pub fn new(helpers: Helpers) -> Self {
        Self { helpers, spans: Vec::new(), arrays: Vec::new() }
    }

    /// Whether so many rows touch enough cells to be worth an array.
    pub fn suits(hashing: &Hashing, rows: usize) -> bool {
        rows >= hashing.width / 4
    }

    pub fn is_full(&self, hashing: &Hashing) -> bool {
        self.spans.len() >= (MOST_BYTES / 8 / hashing.cells()).clamp(1, MOST_SLICES)
    }

    /// Adds up one slice in an array of its own. No amount is negative.
    pub fn add(&mut self, hashing: &Hashing, backend: Backend, keys: &Folded, amounts: &[i64], span: Span) {
        if self.arrays.len() == self.spans.len() {
            self.arrays.push(vec![0; hashing.cells()]);
        }
        let rows = self.arrays[self.spans.len()].chunks_mut(hashing.width).enumerate();
        self.helpers.share(keys.len() * hashing.depth(), rows, |(row, sums)| {
            let mut places = [0; BLOCK_ROWS];
            for (start, amounts) in (0..).step_by(BLOCK_ROWS).zip(amounts.chunks(BLOCK_ROWS)) {
                hashing.place(backend, row, &keys.slice(start..start + amounts.len()), &mut places);
                scatter(sums, &places[..amounts.len()], bytemuck::cast_slice(amounts));
            }
        });
        self.spans.push(span);
    }

    /// Admits each row of the latest slice whose cells all gained `threshold`, unless its form is in its slot of
    /// `admitted`, where it is then put. `keys` are the halves of forms.
    pub fn find_heavy<const N: usize>(
        &self,
        hashing: &Hashing,
        backend: Backend,
        keys: &Folded,
        threshold: u64,
        admitted: &mut [u64; N],
        mut admit: impl FnMut(usize),
    ) {
        let sums = &self.arrays[self.spans.len() - 1][..];
        let mut places = [0; BLOCK_ROWS];
        for start in (0..keys.len()).step_by(BLOCK_ROWS) {
            let block = keys.slice(start..keys.len().min(start + BLOCK_ROWS));
            hashing.place(backend, 0, &block, &mut places);
            let [low, high] = block.planes();
            for (row, ((&low, &high), &place)) in (start..).zip(low.iter().zip(high).zip(&places)) {
                let form = u64::from(high) << 32 | u64::from(low);
                let slot = low as usize % N;
                // Either test alone is unpredictable, and the two together seldom pass.
                let gain = std::hint::select_unpredictable(admitted[slot] == form, 0, sums[cell_of(place)]);
                if gain >= threshold && hashing.cells_of(Fp::new(form)).all(|cell| sums[cell] >= threshold) {
                    admitted[slot] = form;
                    admit(row);
                }
            }
        }
    }

    /// Gives each counter a bucket for every slice that touched it, and forgets the slices.
    pub(super) fn drain_into<C: WindowCounter + Send>(&mut self, counters: &mut [C], tuning: &Tuning) {
        /// The cells that a thread takes at a time.
        const JOB: usize = 4096;
        /// A cell's buckets are fetched so many cells early.
        const AHEAD: usize = 4;
        let Self { helpers, spans, arrays } = self;
        if spans.is_empty() {
            return;
        }
        let updates = spans.len() * counters.len();
        let arrays = &mut arrays[..spans.len()];
        let is_in_order = spans.is_sorted_by(|earlier, later| earlier.end <= later.start);
        helpers.share(8 * updates, counters.chunks_mut(JOB).enumerate(), |(job, counters)| {
            let mut buckets = [Bucket::new(Span::default(), 0); MOST_SLICES];
            for (own, cell) in (0..counters.len()).zip(job * JOB..) {
                if let Some(coming) = counters.get(own + AHEAD) {
                    coming.prefetch(spans.len());
                }
                // Which slices touched a cell is unpredictable, so nothing branches on it.
                let mut count = 0;
                for (&span, sums) in spans.iter().zip(&*arrays) {
                    buckets[count] = Bucket::new(span, sums[cell]);
                    count += usize::from(sums[cell] > 0);
                }
                for run in buckets[..count].chunks(if is_in_order { MOST_SLICES } else { 1 }) {
                    counters[own].add_all(run, tuning, cell as u64);
                }
            }
        });
        for sums in arrays.iter_mut() {
            sums.fill(0);
        }
        spans.clear();
    }
}
