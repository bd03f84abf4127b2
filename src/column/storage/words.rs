//! Numbers as 64-bit words, a block at a time, for loops that vectorise.

use std::ops::{Range, RangeInclusive};

use super::planes::{Column, LOW, MARK, NEGATIVE, NUMBER_PLANES};

/// A few blocks of words stay in the first-level cache.
pub(crate) const BLOCK: usize = 512;
static ZEROS: [u32; BLOCK] = [0; BLOCK];

#[inline(always)]
pub(crate) fn blocks(rows: usize) -> impl Iterator<Item = Range<usize>> {
    (0..rows).step_by(BLOCK).map(move |start| start..rows.min(start + BLOCK))
}

#[inline(always)]
fn any_bits(limbs: &[u32]) -> u32 {
    let mut any = 0;
    for limb in limbs {
        any |= limb;
    }
    any
}

impl Column {
    /// One block of a plane, even of one that is left empty.
    #[inline(always)]
    pub fn limbs(&self, plane: usize, rows: Range<usize>) -> &[u32] {
        if self.planes[plane].is_empty() { &ZEROS[..rows.len()] } else { &self.planes[plane][rows] }
    }

    /// No magnitude needs more bits.
    #[inline(always)]
    pub fn bits(&self) -> u32 {
        let top = (LOW..NUMBER_PLANES).rfind(|&plane| !self.planes[plane].is_empty()).unwrap_or(LOW);
        32 * (top - LOW + 1) as u32 - any_bits(&self.planes[top]).leading_zeros()
    }

    #[inline(always)]
    pub fn has_negative(&self) -> bool {
        any_bits(&self.planes[MARK]) & NEGATIVE != 0
    }

    /// The magnitudes have at most 63 bits. NULL gives zero.
    #[inline(always)]
    pub fn load_words(&self, rows: Range<usize>, words: &mut [i64]) {
        let [marks, low, high] =
            [self.limbs(MARK, rows.clone()), self.limbs(LOW, rows.clone()), self.limbs(LOW + 1, rows)];
        if self.planes[MARK].is_empty() && self.planes[LOW + 1].is_empty() {
            for (word, &low) in words.iter_mut().zip(low) {
                *word = low.into();
            }
            return;
        }
        for (((word, &mark), &low), &high) in words.iter_mut().zip(marks).zip(low).zip(high) {
            let sign = -i64::from(mark >> 1);
            *word = ((i64::from(high) << 32 | i64::from(low)) ^ sign).wrapping_sub(sign);
        }
    }

    /// False only if no row has failed, and none has a number in the range.
    #[inline(always)]
    #[cfg_attr(not(feature = "arrow"), expect(dead_code))]
    pub fn may_have_number_in(&self, range: &RangeInclusive<i128>) -> bool {
        if self.bits() > 63 || !self.failures.is_empty() {
            return true;
        }
        let [least, most] = [range.start(), range.end()].map(|&end| end.clamp(i64::MIN.into(), i64::MAX.into()) as i64);
        let mut words = [0; BLOCK];
        for rows in blocks(self.len()) {
            let words = &mut words[..rows.len()];
            self.load_words(rows, words);
            let mut is_any_inside = false;
            for &word in &*words {
                is_any_inside |= (least <= word) & (word <= most);
            }
            if is_any_inside {
                return true;
            }
        }
        false
    }

    /// The rows hold zeros, and no word is the least of all.
    #[inline(always)]
    pub fn store_words(&mut self, rows: Range<usize>, words: &[i64]) {
        let mut any = 0;
        for (limb, &word) in self.planes[LOW][rows.clone()].iter_mut().zip(words) {
            *limb = word as u32;
            any |= word;
        }
        if any < 0 {
            any = 0;
            for (limb, &word) in self.planes[LOW][rows.clone()].iter_mut().zip(words) {
                *limb = word.wrapping_abs() as u32;
                any |= word.wrapping_abs();
            }
            for (mark, &word) in self.plane_mut(MARK)[rows.clone()].iter_mut().zip(words) {
                *mark = NEGATIVE * u32::from(word < 0);
            }
        }
        if any >> 32 != 0 {
            for (limb, &word) in self.plane_mut(LOW + 1)[rows].iter_mut().zip(words) {
                *limb = (word.wrapping_abs() >> 32) as u32;
            }
        }
    }
}
