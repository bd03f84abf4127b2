//! The bucket of a linear hash modulo p, for many rows at once.
//!
//! A bucket depends only on the hash's top bits, so the kernels do not reduce it. They take each coefficient c as the
//! fraction c/p in 64 bits, where wrapping around does the work of `mod p`. That gives the top bits nearly right, and
//! shows which few rows lie so close to the edge of a bucket that they must be worked out exactly.

use std::ops::Range;

use super::kernels::{Limb, PREFETCH_ROWS};
use super::{Fp, P};
use crate::simd::{Lanes, prefetch};

/// One of `width` buckets, by a hash's top 32 bits. Zero counts as p.
#[inline]
pub(crate) fn bucket_of(hash: Fp, width: u32) -> usize {
    let positive = if hash == Fp::ZERO { P } else { hash.get() };
    (((positive >> 29) * u64::from(width)) >> 32) as usize
}

/// Each row's bucket is [`bucket_of`] (constant + Σ coefficient·limb), over one or two limbs. A *place* is a word whose
/// high half is the bucket.
#[derive(Clone, Copy)]
pub(crate) struct Placing<'a, const N: usize> {
    pub constant: Fp,
    pub limbs: [Limb<'a>; N],
    pub width: u32,
}

/// A place's bucket. Loading just that half saves a shift.
#[inline(always)]
fn cell_of(place: &u64) -> usize {
    let halves: &[u32; 2] = bytemuck::cast_ref(place);
    halves[usize::from(cfg!(target_endian = "little"))] as usize
}

/// c·2^64/p, too low by less than 1 + 2^−58.
#[inline(always)]
fn fraction(coefficient: Fp) -> u64 {
    coefficient.get() << 3 | coefficient.get() >> 58
}

/// Added to the sum of the fractions, which is too low by less than (1 + 2^−58)(2^33 − 1) < 2^33. Eight times the hash
/// lies at most 8 below the true sum. So the estimate lies above that by less than 2^33 + 8, and its top 32 bits are
/// those of the hash plus 0 to 3, modulo 2^32.
const LIFT: u64 = 1 << 33;
const MOST_ERROR: u64 = 3;

impl<const N: usize> Placing<'_, N> {
    /// The estimated places of a vector of rows.
    #[inline(always)]
    fn estimate<L: Lanes>(&self, lanes: L, row: usize) -> L::Vector {
        const { assert!(N <= 2) };
        let mut terms = [(0, lanes.splat(0)); N];
        for (term, &(coefficient, limb)) in terms.iter_mut().zip(&self.limbs) {
            prefetch(limb, row + PREFETCH_ROWS);
            *term = (fraction(coefficient), lanes.load_narrow(limb, row));
        }
        lanes.stretch(fraction(self.constant).wrapping_add(LIFT), terms, self.width)
    }

    /// Whether an estimate with this low half could be in a lower bucket, but for its error.
    #[inline(always)]
    fn is_doubtful(&self, low_half: u32) -> bool {
        u64::from(low_half) < MOST_ERROR * u64::from(self.width)
    }

    /// Puts the doubtful estimates right, and tells `moved` of each: the row, the old bucket and the new one.
    #[inline(always)]
    fn mend<L: Lanes>(
        &self,
        lanes: L,
        least: L::Vector,
        rows: Range<usize>,
        places: &mut [u64],
        mut moved: impl FnMut(usize, usize, usize),
    ) {
        let mut lows = [u64::MAX; 16];
        lanes.store(least, &mut lows, 0);
        if !lows[..L::WIDTH].iter().any(|&low| self.is_doubtful(low as u32)) {
            return;
        }
        for row in rows {
            if self.is_doubtful(places[row] as u32) {
                let terms = self.limbs.iter().map(|&(coefficient, limb)| coefficient * Fp::from(limb[row]));
                let bucket = bucket_of(self.constant + terms.sum(), self.width);
                moved(row, cell_of(&places[row]), bucket);
                places[row] = (bucket as u64) << 32;
            }
        }
    }

    #[inline(always)]
    fn up_to(mut self, rows: usize) -> Self {
        for (_, limb) in &mut self.limbs {
            *limb = &limb[..rows];
        }
        self
    }
}

/// Writes each row's place.
#[inline(always)]
pub(super) fn place_rows<L: Lanes, const N: usize>(
    lanes: L,
    rows: Range<usize>,
    places: &mut [u64],
    placing: Placing<N>,
) {
    let placing = placing.up_to(rows.end);
    let places = &mut places[..rows.end];
    let mut least = lanes.splat(u64::MAX);
    for row in rows.clone().step_by(L::WIDTH) {
        let place = placing.estimate(lanes, row);
        least = lanes.least_low(least, place);
        lanes.store(place, places, row);
    }
    placing.mend(lanes, least, rows, places, |_, _, _| {});
}

/// Writes each row's place, and adds its amount to the counter there. The counters wrap around.
///
/// Counting keeps the CPU's loads and stores busy, and placing its vector units. So one loop does both, and counts the
/// rows that it placed a little earlier.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn count_rows<L: Lanes, const N: usize>(
    lanes: L,
    rows: Range<usize>,
    places: &mut [u64],
    placing: Placing<N>,
    counters: &mut [u32],
    amounts: &[u32],
) {
    const STEP: usize = 16;
    const LAG: usize = 3 * STEP;
    assert!(rows.len().is_multiple_of(L::WIDTH) && (1..=counters.len()).contains(&(placing.width as usize)));
    let mut count = |places: &[u64], amounts: &[u32]| {
        for (place, &amount) in places.iter().zip(amounts) {
            // SAFETY: each place was written below as 32 bits times the width, so its high half is less than that.
            let counter = unsafe { counters.get_unchecked_mut(cell_of(place)) };
            *counter = counter.wrapping_add(amount);
        }
    };

    let placing = placing.up_to(rows.end);
    let places = &mut places[..rows.end];
    let amounts = &amounts[..rows.end];
    let mut least = lanes.splat(u64::MAX);
    let mut placed = rows.start;
    let mut counted = rows.start;
    while placed < rows.end && rows.end - placed >= STEP {
        for vector in 0..STEP / L::WIDTH {
            let place = placing.estimate(lanes, placed + vector * L::WIDTH);
            least = lanes.least_low(least, place);
            lanes.store(place, places, placed + vector * L::WIDTH);
        }
        placed += STEP;
        if placed - counted > LAG {
            count(&places[counted..][..STEP], &amounts[counted..][..STEP]);
            counted += STEP;
        }
    }
    place_rows(lanes, placed..rows.end, places, placing);
    let (steps, others) = places[counted..].as_chunks::<STEP>();
    let (their_amounts, other_amounts) = amounts[counted..].as_chunks::<STEP>();
    for (places, amounts) in steps.iter().zip(their_amounts) {
        count(places, amounts);
    }
    count(others, other_amounts);
    placing.mend(lanes, least, rows.start..placed, places, |row, old, new| {
        counters[old] = counters[old].wrapping_sub(amounts[row]);
        counters[new] = counters[new].wrapping_add(amounts[row]);
    });
}
