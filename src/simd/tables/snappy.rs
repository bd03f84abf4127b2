//! Snappy's raw format: the length, and then elements that are either literal bytes or copies of earlier output.
//!
//! In a column most elements give only a few bytes, and two things then bound a plain decoder. It branches on each
//! element's kind, which no CPU can foresee. And it learns where an element starts only from the one before.
//!
//! Here a *short* element of either kind is one move of 16 bytes, whose surplus the next element overwrites. Vectors
//! work out beforehand, for every byte, how far it would be to the next element and to the one after that. The loop
//! then takes two elements for each load that it waits for. All other elements take a plain path.
#![allow(unsafe_code)]

use crate::simd::backend::Backend;
use crate::varint::take_varint;

/// No element gives more than 64 bytes for 3.
const MOST_GROWTH: usize = 22;

/// Gives `None` for damaged bytes, and for those that claim more than `limit`.
pub(crate) fn decompress_snappy(packed: &[u8], limit: usize, backend: Backend) -> Option<Vec<u8>> {
    let mut elements = packed;
    let size = usize::try_from(take_varint(&mut elements)?).ok()?;
    if size > limit || size / MOST_GROWTH > elements.len() {
        return None;
    }
    match backend {
        // SAFETY: the function needs only AVX2, which has just been proved.
        #[cfg(target_arch = "x86_64")]
        _ if backend.has_avx2() => unsafe { avx2::decompress(elements, size) },
        _ => snap::raw::Decoder::new().decompress_vec(packed).ok(),
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::hint::select_unpredictable;

    /// The bytes that are moved at once.
    const MOVE: usize = 16;
    /// The output has room for two moves past its end.
    const SURPLUS: usize = 2 * MOVE;
    /// Distances are worked out for so many bytes at a time.
    const WINDOW: usize = 2048;
    /// So many bytes follow a window, which covers two short elements that start in it, and a vector after those.
    const MARGIN: usize = 64;

    // An element starts with a tag, whose low two bits are its kind. The fourth kind is a copy from further back.
    const LITERAL: u8 = 0;
    const NEAR_COPY: u8 = 1;
    const COPY: u8 = 2;

    /// What a tag says of a short element. Its offset is `two bytes after the tag & mask | high`.
    #[derive(Clone, Copy)]
    struct Short {
        mask: u16,
        high: u16,
        length: u16,
        /// With a smaller offset it is not short after all, since it would copy its own output.
        least_offset: u16,
    }

    /// A short element takes at most 16 bytes with its tag, and gives at most 16.
    static SHORT: [Short; 256] = {
        let never = Short { mask: 0, high: 0, length: 0, least_offset: 1 };
        let mut table = [never; 256];
        let mut tag = 0_u16;
        while tag < 256 {
            let length = (tag >> 2) + 1;
            table[tag as usize] = match tag as u8 & 3 {
                LITERAL if length < MOVE as u16 => Short { mask: 0, high: 0, length, least_offset: 0 },
                NEAR_COPY => {
                    let length = (tag >> 2 & 7) + 4;
                    Short { mask: 0xff, high: tag >> 5 << 8, length, least_offset: length }
                }
                COPY if length <= MOVE as u16 => Short { mask: 0xffff, high: 0, length, least_offset: length },
                _ => never,
            };
            tag += 1;
        }
        table
    };

    /// How to fill a move with a few bytes over and over.
    #[derive(Clone, Copy)]
    struct Repetition {
        /// Which of those bytes each one is.
        places: [u8; MOVE],
        /// How many bytes the whole repeats fill.
        whole: usize,
    }

    /// For each number of bytes from 1 on.
    static REPETITIONS: [Repetition; MOVE] = {
        let mut table = [Repetition { places: [0; MOVE], whole: 0 }; MOVE];
        let mut period = 1;
        while period < MOVE {
            table[period].whole = MOVE - MOVE % period;
            let mut at = 0;
            while at < MOVE {
                table[period].places[at] = (at % period) as u8;
                at += 1;
            }
            period += 1;
        }
        table
    };

    /// For each byte of a window, the distances that hold if a short element starts there.
    struct Distances {
        to_next: [u8; WINDOW + MARGIN],
        /// This one needs the next element to be short too.
        to_second: [u8; WINDOW],
    }

    impl Distances {
        /// `bytes` are a window and its margin.
        #[target_feature(enable = "avx2")]
        fn measure(&mut self, bytes: &[u8]) {
            for (distance, &tag) in self.to_next.iter_mut().zip(bytes) {
                *distance = if tag & 3 == LITERAL { (tag >> 2) + 2 } else { (tag & 3) + 1 };
            }
            // A shuffle looks up among 16 bytes, and the next element is among the same 16 or the following ones.
            let own_places: __m256i = bytemuck::cast(std::array::from_fn::<u8, 32, _>(|at| at as u8 % 16));
            let vectors = bytes.len().saturating_sub(MARGIN).div_ceil(32);
            for (index, both) in self.to_second.as_chunks_mut::<32>().0.iter_mut().take(vectors).enumerate() {
                let load = |at: usize| bytemuck::pod_read_unaligned(&self.to_next[32 * index + at..][..32]);
                let first = load(0);
                let places = _mm256_add_epi8(own_places, first);
                let same = _mm256_shuffle_epi8(first, places);
                let following = _mm256_shuffle_epi8(load(16), places);
                let second = _mm256_blendv_epi8(same, following, _mm256_slli_epi16::<3>(places));
                *both = bytemuck::cast(_mm256_add_epi8(first, second));
            }
        }
    }

    struct Output<'a> {
        /// The size that is claimed, and the surplus.
        bytes: &'a mut [u8],
        filled: usize,
    }

    impl Output<'_> {
        /// Takes the element at `at` if it is short and sound.
        ///
        /// # Safety
        /// `elements` has 17 bytes from `at` on, and the output has room for a move.
        #[inline(always)]
        unsafe fn take_short(&mut self, elements: &[u8], at: usize) -> bool {
            // SAFETY: the caller vouches for the element's bytes and for the target. A copy's source starts within the
            // output and not after the target, so it ends within the output too.
            unsafe {
                let element = elements.as_ptr().add(at);
                let tag = *element;
                let short = &SHORT[usize::from(tag)];
                let offset = element.add(1).cast::<u16>().read_unaligned() & short.mask | short.high;
                if offset < short.least_offset || usize::from(offset) > self.filled {
                    return false;
                }
                let target = self.bytes.as_mut_ptr().add(self.filled);
                let earlier = target.sub(offset.into()).cast_const();
                std::ptr::copy(select_unpredictable(tag & 3 == LITERAL, element.add(1), earlier), target, MOVE);
                self.filled += usize::from(short.length);
            }
            true
        }

        /// Takes short elements from `at` on, up to one that is not, or one past the window. Gives where it stopped.
        #[inline(always)]
        fn take_short_ones(&mut self, window: &[u8], distances: &Distances, mut at: usize) -> usize {
            let end = window.len().saturating_sub(MARGIN).min(WINDOW);
            let Some(size) = self.bytes.len().checked_sub(SURPLUS) else { return at };
            while at < end && self.filled <= size {
                let next = at + usize::from(distances.to_next[at]);
                // SAFETY: the margin follows `at`, and the surplus has room for two moves.
                if !unsafe { self.take_short(window, at) } {
                    return at;
                }
                // SAFETY: the first element was short, so `next` is at most 16 bytes on, and one move is left.
                if !unsafe { self.take_short(window, next) } {
                    return next;
                }
                at += usize::from(distances.to_second[at]);
            }
            at
        }

        /// Takes the first element, of whatever kind, and gives the bytes that it took.
        #[inline]
        #[target_feature(enable = "avx2")]
        fn take_any(&mut self, elements: &[u8]) -> Option<usize> {
            let (&tag, rest) = elements.split_first()?;
            let number = |bytes: usize| {
                Some(rest.get(..bytes)?.iter().rev().fold(0, |number, &byte| number << 8 | usize::from(byte)))
            };
            let upper = usize::from(tag >> 2);
            let (offset, length, taken) = match tag & 3 {
                LITERAL => {
                    let length_bytes = upper.saturating_sub(59);
                    let length = if length_bytes == 0 { upper } else { number(length_bytes)? } + 1;
                    let literal = rest[length_bytes..].get(..length)?;
                    self.bytes.get_mut(self.filled..self.filled + length)?.copy_from_slice(literal);
                    self.filled += length;
                    return Some(1 + length_bytes + length);
                }
                NEAR_COPY => (upper >> 3 << 8 | number(1)?, (upper & 7) + 4, 2),
                COPY => (number(2)?, upper + 1, 3),
                _ => (number(4)?, upper + 1, 5),
            };
            self.copy(offset, length)?;
            Some(taken)
        }

        /// A copy that is longer than its offset repeats those bytes.
        #[inline]
        #[target_feature(enable = "avx2")]
        fn copy(&mut self, offset: usize, length: usize) -> Option<()> {
            let end = self.filled + length;
            if offset == 0 || offset > self.filled || end + SURPLUS > self.bytes.len() {
                return None;
            }
            let source = self.filled - offset;
            if offset < MOVE {
                let Repetition { places, whole } = REPETITIONS[offset];
                let first = bytemuck::pod_read_unaligned(&self.bytes[source..source + MOVE]);
                let repeated: [u8; MOVE] = bytemuck::cast(_mm_shuffle_epi8(first, bytemuck::cast(places)));
                let mut target = self.filled;
                while target < end {
                    self.bytes[target..target + MOVE].copy_from_slice(&repeated);
                    target += whole;
                }
            } else {
                for done in (0..length).step_by(MOVE) {
                    self.bytes.copy_within(source + done..source + done + MOVE, self.filled + done);
                }
            }
            self.filled = end;
            Some(())
        }
    }

    #[target_feature(enable = "avx2")]
    pub fn decompress(mut elements: &[u8], size: usize) -> Option<Vec<u8>> {
        let mut bytes = vec![0; size + SURPLUS];
        let mut output = Output { bytes: &mut bytes, filled: 0 };
        let mut distances = Distances { to_next: [0; WINDOW + MARGIN], to_second: [0; WINDOW] };
        while !elements.is_empty() {
            let window = &elements[..elements.len().min(WINDOW + MARGIN)];
            distances.measure(window);
            let mut at = 0;
            loop {
                at = output.take_short_ones(window, &distances, at);
                at += output.take_any(&elements[at..])?;
                if at + MARGIN >= window.len() {
                    break;
                }
            }
            elements = &elements[at..];
        }
        if output.filled != size {
            return None;
        }
        bytes.truncate(size);
        Some(bytes)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus as Random;

    use super::*;
    use crate::varint::put_varint;

    /// Elements of every kind, also those that no common compressor writes.
    fn random_stream(random: &mut Random, count: usize) -> Vec<u8> {
        let longest = [4, 17, 64][random.random_range(0..3)];
        let mut elements = Vec::new();
        let mut size = 0_usize;
        for _ in 0..count {
            let mut length = random.random_range(1..=longest);
            let furthest = size.clamp(1, [3, 20, 2047][random.random_range(0..3)]);
            let offset = usize::to_le_bytes(random.random_range(1..=furthest));
            let upper = (length as u8 - 1) << 2;
            match random.random_range(0..8) {
                0..3 if size > 0 && (4..12).contains(&length) => {
                    elements.extend([offset[1] << 5 | (length as u8 - 4) << 2 | 1, offset[0]]);
                }
                0..4 if size > 0 => elements.extend([upper | 2, offset[0], offset[1]]),
                4 if size > 0 => elements.extend([upper | 3, offset[0], offset[1], 0, 0]),
                _ => {
                    if length > 60 {
                        length = random.random_range(1..=256);
                        let length_bytes = random.random_range(1..=4);
                        elements.push((59 + length_bytes as u8) << 2);
                        elements.extend(&usize::to_le_bytes(length - 1)[..length_bytes]);
                    } else {
                        elements.push(upper);
                    }
                    elements.extend((0..length).map(|_| random.random::<u8>()));
                }
            }
            size += length;
        }
        let mut packed = Vec::new();
        put_varint(&mut packed, size as u64);
        packed.extend(elements);
        packed
    }

    #[test]
    fn sound_and_damaged_streams_are_read_as_the_snap_crate_reads_them() {
        let mut random = Random::seed_from_u64(1);
        let check = |packed: &[u8]| {
            let expected = snap::raw::Decoder::new().decompress_vec(packed).ok();
            assert!(decompress_snappy(packed, usize::MAX, Backend::best()) == expected, "{packed:?}");
            expected.is_some()
        };
        for round in 0..300 {
            let packed = random_stream(&mut random, if round % 10 == 0 { 2000 } else { round });
            assert!(check(&packed));
            for _ in 0..10 {
                let at = random.random_range(0..packed.len());
                let mut damaged = packed.clone();
                damaged[at] ^= 1 << random.random_range(0..8);
                check(&damaged);
                assert!(at == 0 || !check(&packed[..at]));
            }
        }
    }

    #[test]
    fn a_size_is_refused_before_it_is_allocated() {
        let packed = snap::raw::Encoder::new().compress_vec(&[7; 100_000]).unwrap();
        assert_eq!(decompress_snappy(&packed, 100_000, Backend::best()), Some(vec![7; 100_000]));
        assert_eq!(decompress_snappy(&packed, 99_999, Backend::best()), None);
        assert_eq!(decompress_snappy(&[0xff, 0xff, 0xff, 0xff, 0xff, 0x7f, 0, 0], usize::MAX, Backend::best()), None);
    }
}
