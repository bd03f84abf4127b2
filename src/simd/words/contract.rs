//! The lane trait, and its scalar form.
#![allow(unsafe_code)]

use std::array::from_fn;
use std::cell::Cell;
use std::ops::{BitAnd, BitOr, BitXor, Not};

use super::places::{Places, pointer};

/// Work that is written once for all lanes. Only `Backend::with_words` can name their types.
pub(crate) trait WordKernel {
    type Output;
    fn run<W: Words>(self) -> Self::Output;
}

/// A mask has all of a lane's bits set, or none.
pub(crate) trait Words:
    Copy + BitAnd<Output = Self> + BitOr<Output = Self> + BitXor<Output = Self> + Not<Output = Self>
{
    const LANES: usize;

    fn splat(value: u32) -> Self;
    /// Adds, and wraps around.
    fn sum(self, other: Self) -> Self;
    fn load(from: &[u32], at: usize) -> Self;
    fn store(self, to: &mut [u32], at: usize);
    fn shl(self, bits: u32) -> Self;
    fn shr(self, bits: u32) -> Self;
    fn equals(self, other: Self) -> Self;
    /// Compares as signed numbers.
    fn below(self, other: Self) -> Self;
    /// Takes `set` in the lanes where this mask is set, and `clear` in the others.
    fn pick(self, set: Self, clear: Self) -> Self;
    /// A bit for each lane of a mask.
    fn bits(self) -> u32;
    /// The four big-endian words at each lane's offset in its place, from `first` on, and a mask of the lanes that
    /// have them. The others hold words from elsewhere in their place.
    ///
    /// `usual` is the offset that all lanes had last time. While they still do, no load waits for its offset.
    fn window(places: &Places, first: usize, offsets: Self, usual: &Cell<u32>) -> ([Self; 4], Self);
    /// The words of `N` windows in a row from one `offset` on, unless a lane is too short for them.
    fn windows_at<const N: usize>(places: &Places, first: usize, offset: u16) -> Option<[[Self; 4]; N]>;
    /// The four little-endian words at the start of `bytes`, and every `stride` bytes from there for the later lanes.
    fn rows(bytes: &[u8], stride: usize) -> [Self; 4];

    #[inline(always)]
    fn is(self, value: u32) -> Self {
        self.equals(Self::splat(value))
    }

    #[inline(always)]
    fn and(self, mask: u32) -> Self {
        self & Self::splat(mask)
    }

    #[inline(always)]
    fn plus(self, value: u32) -> Self {
        self.sum(Self::splat(value))
    }

    #[inline(always)]
    fn any(self) -> bool {
        self.bits() != 0
    }
}

impl Words for u32 {
    const LANES: usize = 1;

    #[inline(always)]
    fn sum(self, other: Self) -> Self {
        self.wrapping_add(other)
    }

    #[inline(always)]
    fn splat(value: u32) -> Self {
        value
    }

    #[inline(always)]
    fn load(from: &[u32], at: usize) -> Self {
        from[at]
    }

    #[inline(always)]
    fn store(self, to: &mut [u32], at: usize) {
        to[at] = self;
    }

    #[inline(always)]
    fn shl(self, bits: u32) -> Self {
        self << bits
    }

    #[inline(always)]
    fn shr(self, bits: u32) -> Self {
        self >> bits
    }

    #[inline(always)]
    fn equals(self, other: Self) -> Self {
        u32::from(self == other).wrapping_neg()
    }

    #[inline(always)]
    fn below(self, other: Self) -> Self {
        u32::from((self as i32) < other as i32).wrapping_neg()
    }

    #[inline(always)]
    fn pick(self, set: Self, clear: Self) -> Self {
        std::hint::select_unpredictable(self != 0, set, clear)
    }

    #[inline(always)]
    fn bits(self) -> u32 {
        self & 1
    }

    #[inline(always)]
    fn windows_at<const N: usize>(places: &Places, first: usize, offset: u16) -> Option<[[Self; 4]; N]> {
        let (words, _) = places.get(first).get(offset.into()..)?.get(..16 * N)?.as_chunks();
        Some(from_fn(|window| from_fn(|word| u32::from_be_bytes(words[4 * window + word]))))
    }

    #[inline(always)]
    fn rows(bytes: &[u8], _: usize) -> [Self; 4] {
        let (words, _) = bytes[..16].as_chunks();
        from_fn(|word| u32::from_le_bytes(words[word]))
    }

    #[inline(always)]
    fn window(places: &Places, first: usize, offset: Self, _: &Cell<u32>) -> ([Self; 4], Self) {
        let within = offset.min(places.last[first]);
        // SAFETY: the place is borrowed, and has a whole window at any offset up to its last.
        let words = unsafe { pointer(places.starts[first] + within as usize).cast::<[u32; 4]>().read_unaligned() };
        (words.map(u32::from_be), within.equals(offset))
    }
}
