//! A bit for each row of a batch, which says whether the row is kept.
//!
//! Each byte stands for eight rows, the first in its lowest bit. The bits past the last row are clear. A vector loop
//! takes whole bytes and says how many it took, and a plain loop does the rest.
//!
//! Every `unsafe` block enters a function for AVX2, which `has_avx2` has just proved.
#![allow(unsafe_code)]

use crate::simd::backend::Backend;

/// So many truths fit one vector as bits.
const MOST_IN_A_VECTOR: usize = 256;

#[derive(Clone, Default)]
pub(crate) struct Mask {
    bytes: Vec<u8>,
}

/// The lowest bits of up to eight words.
#[inline(always)]
fn pack(truths: impl DoubleEndedIterator<Item = u32>) -> u8 {
    truths.rev().fold(0, |byte, truth| byte << 1 | (truth & 1) as u8)
}

impl Mask {
    pub fn keep_all(&mut self, rows: usize) {
        self.bytes.clear();
        self.bytes.resize(rows / 8, u8::MAX);
        if !rows.is_multiple_of(8) {
            self.bytes.push((1 << (rows % 8)) - 1);
        }
    }

    /// How many rows are kept.
    pub fn count(&self, backend: Backend) -> usize {
        let (words, rest) = self.bytes.as_chunks();
        let in_words = backend.vectorised(
            #[inline(always)]
            move || words.iter().map(|&word| u64::from_ne_bytes(word).count_ones()).sum::<u32>(),
        );
        (in_words + rest.iter().map(|byte| byte.count_ones()).sum::<u32>()) as usize
    }

    /// Drops the rows whose truth is 0.
    pub fn keep_true(&mut self, truths: &[u32], backend: Backend) {
        keep_true(&mut self.bytes, truths, backend);
    }

    /// Whether [`keep_by_code`](Self::keep_by_code) looks up so many truths a vector at a time.
    pub fn is_quick_for(truths: usize) -> bool {
        truths <= MOST_IN_A_VECTOR
    }

    /// Drops the rows whose code is the position of a 0 among `truths`.
    pub fn keep_by_code(&mut self, codes: &[u32], truths: &[u32], backend: Backend) {
        let done = match backend {
            #[cfg(target_arch = "x86_64")]
            _ if backend.has_avx2() && Self::is_quick_for(truths.len()) => {
                let mut bits = [u8::MAX; MOST_IN_A_VECTOR / 8];
                keep_true(&mut bits, truths, backend);
                // SAFETY: see the module's comment.
                unsafe { avx2::keep_by_code(&mut self.bytes, codes, bits) }
            }
            _ => 0,
        };
        let truth = |&code: &u32| truths[code as usize];
        let (groups, rest) = codes[8 * done..].as_chunks::<8>();
        for (byte, group) in self.bytes[done..].iter_mut().zip(groups) {
            *byte &= pack(group.iter().map(truth));
        }
        if let Some(last) = self.bytes.get_mut(codes.len() / 8) {
            *last &= pack(rest.iter().map(truth));
        }
    }

    /// Fills `out` with the numbers of the rows that are kept. It has room for exactly those.
    pub fn positions(&self, out: &mut [u32], backend: Backend) {
        let progress = match backend {
            // SAFETY: see the module's comment.
            #[cfg(target_arch = "x86_64")]
            _ if backend.has_avx2() => unsafe { avx2::positions(&self.bytes, out) },
            _ => Progress::default(),
        };
        self.finish(progress, out, |row| row as u32);
    }

    /// Fills `out` with the values of the rows that are kept. It has room for exactly those.
    pub fn compress(&self, values: &[u32], out: &mut [u32], backend: Backend) {
        let progress = match backend {
            // SAFETY: see the module's comment.
            #[cfg(target_arch = "x86_64")]
            _ if backend.has_avx2() => unsafe { avx2::compress(&self.bytes, values, out) },
            _ => Progress::default(),
        };
        self.finish(progress, out, |row| values[row]);
    }

    fn finish(&self, progress: Progress, out: &mut [u32], value_of: impl Fn(usize) -> u32) {
        let mut filled = progress.filled;
        for (index, &byte) in self.bytes.iter().enumerate().skip(progress.bytes) {
            let mut bits = byte;
            while bits != 0 {
                out[filled] = value_of(8 * index + bits.trailing_zeros() as usize);
                filled += 1;
                bits &= bits - 1;
            }
        }
    }
}

/// How many of the mask's bytes a vector loop has taken, and how many values it has written.
#[derive(Default)]
struct Progress {
    bytes: usize,
    filled: usize,
}

fn keep_true(bytes: &mut [u8], truths: &[u32], backend: Backend) {
    let done = match backend {
        // SAFETY: see the module's comment.
        #[cfg(target_arch = "x86_64")]
        _ if backend.has_avx2() => unsafe { avx2::keep_true(bytes, truths) },
        _ => 0,
    };
    for (byte, group) in bytes[done..].iter_mut().zip(truths[8 * done..].chunks(8)) {
        *byte &= pack(group.iter().copied());
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use super::Progress;
    use crate::simd::tables::avx2::vector;

    /// For each byte, the positions of its set bits, and then zeros.
    static SET_BITS: [[u32; 8]; 256] = {
        let mut table = [[0; 8]; 256];
        let mut byte = 0;
        while byte < 256 {
            let mut bits = byte as u8;
            let mut found = 0;
            while bits != 0 {
                table[byte][found] = bits.trailing_zeros();
                found += 1;
                bits &= bits - 1;
            }
            byte += 1;
        }
        table
    };

    #[target_feature(enable = "avx2")]
    fn lowest_bits(words: __m256i) -> u8 {
        _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_slli_epi32::<31>(words))) as u8
    }

    #[target_feature(enable = "avx2")]
    pub fn keep_true(bytes: &mut [u8], truths: &[u32]) -> usize {
        let (groups, _) = truths.as_chunks();
        for (byte, group) in bytes.iter_mut().zip(groups) {
            *byte &= lowest_bits(vector(group));
        }
        groups.len()
    }

    /// A code's top three bits choose a word of `truths`, and its other five a bit in that.
    #[target_feature(enable = "avx2")]
    pub fn keep_by_code(bytes: &mut [u8], codes: &[u32], truths: [u8; 32]) -> usize {
        let truths: __m256i = bytemuck::cast(truths);
        let (groups, _) = codes.as_chunks();
        for (byte, group) in bytes.iter_mut().zip(groups) {
            let codes = vector(group);
            let words = _mm256_permutevar8x32_epi32(truths, _mm256_srli_epi32::<5>(codes));
            *byte &= lowest_bits(_mm256_srlv_epi32(words, _mm256_and_si256(codes, _mm256_set1_epi32(31))));
        }
        groups.len()
    }

    /// Each byte writes a whole vector, of which the next overwrites all but the rows that are kept.
    #[target_feature(enable = "avx2,popcnt")]
    pub fn positions(bytes: &[u8], out: &mut [u32]) -> Progress {
        let mut progress = Progress::default();
        let mut first = _mm256_setzero_si256();
        for &byte in bytes {
            let Some(room) = out.get_mut(progress.filled..).and_then(<[u32]>::first_chunk_mut::<8>) else { break };
            *room = bytemuck::cast(_mm256_add_epi32(first, vector(&SET_BITS[usize::from(byte)])));
            first = _mm256_add_epi32(first, _mm256_set1_epi32(8));
            progress.bytes += 1;
            progress.filled += byte.count_ones() as usize;
        }
        progress
    }

    #[target_feature(enable = "avx2,popcnt")]
    pub fn compress(bytes: &[u8], values: &[u32], out: &mut [u32]) -> Progress {
        let mut progress = Progress::default();
        for (&byte, group) in bytes.iter().zip(values.as_chunks().0) {
            let Some(room) = out.get_mut(progress.filled..).and_then(<[u32]>::first_chunk_mut::<8>) else { break };
            *room = bytemuck::cast(_mm256_permutevar8x32_epi32(vector(group), vector(&SET_BITS[usize::from(byte)])));
            progress.bytes += 1;
            progress.filled += byte.count_ones() as usize;
        }
        progress
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus as Random;

    use super::*;

    #[test]
    fn a_mask_keeps_the_rows_that_a_plain_filter_keeps() {
        let mut random = Random::seed_from_u64(1);
        for round in 0..600 {
            let rows = round / 2;
            let share = [0.0, 0.1, 0.6, 0.98, 1.0][round % 5];
            let entries = [1, 7, 8, 33, 255, 256, 257][round % 7];
            let truths = Vec::from_iter((0..rows).map(|_| u32::from(random.random_bool(share))));
            let by_code = Vec::from_iter((0..entries).map(|_| u32::from(random.random_bool(share))));
            let codes = Vec::from_iter((0..rows).map(|_| random.random_range(0..entries)));
            let kept = Vec::from_iter((0..rows).filter(|&row| truths[row] & by_code[codes[row] as usize] == 1));

            for backend in Backend::available() {
                let mut mask = Mask::default();
                mask.keep_all(rows);
                mask.keep_true(&truths, backend);
                mask.keep_by_code(&codes, &by_code, backend);
                let mut out = vec![0; mask.count(backend)];
                mask.positions(&mut out, backend);
                assert_eq!(out, Vec::from_iter(kept.iter().map(|&row| row as u32)));
                mask.compress(&codes, &mut out, backend);
                assert_eq!(out, Vec::from_iter(kept.iter().map(|&row| codes[row])));
            }
        }
    }
}
