//! Integers that are packed bit by bit, lowest first. A group of eight fills as many bytes as each has bits.
#![allow(unsafe_code)]

use crate::simd::backend::Backend;

/// `bytes` reach 8 past the last group.
fn unpack_plainly<const WIDTH: usize>(bytes: &[u8], groups: &mut [[u32; 8]]) {
    for (index, group) in groups.iter_mut().enumerate() {
        let window = &bytes[index * WIDTH..][..WIDTH + 8];
        *group = std::array::from_fn(|at| {
            let word = window[at * WIDTH / 8..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
            (word >> (at * WIDTH % 8) & ((1 << WIDTH) - 1)) as u32
        });
    }
}

macro_rules! by_width { ($($width:literal)*) => { [$(unpack_plainly::<$width>),*] }; }

type Unpack = fn(&[u8], &mut [[u32; 8]]);
const PLAINLY: [Unpack; 33] =
    by_width!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32);

/// Fills `groups` with integers of up to 32 bits. `bytes` reach 8 past the last group.
pub(crate) fn unpack(bytes: &[u8], width: usize, groups: &mut [[u32; 8]], backend: Backend) {
    let done = match backend {
        // SAFETY: the function needs only AVX2, which has just been proved.
        #[cfg(target_arch = "x86_64")]
        _ if backend.has_avx2() && width <= avx2::WIDEST => unsafe { avx2::unpack(bytes, width, groups) },
        _ => 0,
    };
    if done < groups.len() {
        PLAINLY[width](&bytes[done * width..], &mut groups[done..]);
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use crate::simd::tables::avx2::vector;

    /// An integer starts up to 7 bits into a byte, and must end within four bytes.
    pub const WIDEST: usize = 25;

    /// Each half of a vector is loaded with the bytes of four integers. A shuffle gives each lane the four bytes that
    /// hold its own, and a shift and a mask leave only that. Gives the number of groups that it has filled.
    #[target_feature(enable = "avx2")]
    pub fn unpack(bytes: &[u8], width: usize, groups: &mut [[u32; 8]]) -> usize {
        let second_half = width / 2;
        let skipped = 8 * second_half as u32;
        let starts = _mm256_mullo_epi32(vector(&[0, 1, 2, 3, 4, 5, 6, 7]), _mm256_set1_epi32(width as i32));
        let starts = _mm256_sub_epi32(starts, vector(&[0, 0, 0, 0, skipped, skipped, skipped, skipped]));
        let first_bytes = _mm256_mullo_epi32(_mm256_srli_epi32::<3>(starts), _mm256_set1_epi32(0x0101_0101));
        let shuffle = _mm256_add_epi32(first_bytes, _mm256_set1_epi32(0x0302_0100));
        let shifts = _mm256_and_si256(starts, _mm256_set1_epi32(7));
        let mask = _mm256_set1_epi32((1 << width) - 1);

        let mut rest = bytes;
        for (done, group) in groups.iter_mut().enumerate() {
            let Some(window) = rest.first_chunk::<32>() else { return done };
            let half = |at: usize| bytemuck::pod_read_unaligned(&window[at..at + 16]);
            let words = _mm256_shuffle_epi8(_mm256_set_m128i(half(second_half), half(0)), shuffle);
            *group = bytemuck::cast(_mm256_and_si256(_mm256_srlv_epi32(words, shifts), mask));
            rest = &rest[width..];
        }
        groups.len()
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus as Random;

    use super::*;

    #[test]
    fn every_width_is_unpacked_as_if_bit_by_bit() {
        let mut random = Random::seed_from_u64(1);
        for width in 0..=32 {
            let bytes = Vec::from_iter((0..40 * width + 8).map(|_| random.random::<u8>()));
            let bit = |at: usize| u32::from(bytes[at / 8] >> (at % 8) & 1);
            let integer = |index: usize| (0..width).map(|at| bit(index * width + at) << at).sum::<u32>();
            for backend in Backend::available() {
                let mut groups = [[1; 8]; 40];
                unpack(&bytes, width, &mut groups, backend);
                assert_eq!(groups.as_flattened(), Vec::from_iter((0..320).map(integer)), "{width} bits");
            }
        }
    }
}
