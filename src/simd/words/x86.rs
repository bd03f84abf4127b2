//! Words in the eight lanes of AVX2, and in the sixteen of AVX-512.
//!
//! Each type is private, and only a function that is compiled for its instruction set hands it to a kernel. That is why
//! each intrinsic here is safe to call.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::cell::Cell;
use std::hint::black_box;
use std::ops::{BitAnd, BitOr, BitXor, Not};

use super::contract::{WordKernel, Words};
use super::places::{Places, pointer};
use crate::simd::x86::opaque;

/// Masks are opaque. The compiler would pack one that outlives a branch, and unpack it for each use.
#[derive(Clone, Copy)]
struct Avx2Words(__m256i);

/// The compiler keeps a mask in a mask register for as long as it is only combined with others and picked by.
#[derive(Clone, Copy)]
struct Avx512Words(__m512i);

#[target_feature(enable = "avx2,bmi1,popcnt")]
pub(super) fn on_avx2<K: WordKernel>(kernel: K) -> K::Output {
    kernel.run::<Avx2Words>()
}

#[target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,bmi1,popcnt")]
pub(super) fn on_avx512<K: WordKernel>(kernel: K) -> K::Output {
    kernel.run::<Avx512Words>()
}

/// Defines methods that are one expression of intrinsics.
macro_rules! intrinsics {
    ($(fn $name:ident($($arguments:tt)*) -> $result:ty = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name($($arguments)*) -> $result {
            // SAFETY: see the module's comment.
            unsafe { $body }
        }
    )*};
}

macro_rules! operators {
    ($words:ident: $($name:ident $method:ident $intrinsic:ident),*) => {
        $(impl $name for $words {
            type Output = Self;
            intrinsics! { fn $method(self, other: Self) -> Self = Self($intrinsic(self.0, other.0)); }
        })*

        impl Not for $words {
            type Output = Self;

            #[inline(always)]
            fn not(self) -> Self {
                self ^ Self::splat(u32::MAX)
            }
        }
    };
}

operators!(Avx2Words: BitAnd bitand _mm256_and_si256, BitOr bitor _mm256_or_si256, BitXor bitxor _mm256_xor_si256);
operators!(Avx512Words: BitAnd bitand _mm512_and_si512, BitOr bitor _mm512_or_si512, BitXor bitxor _mm512_xor_si512);

/// What a window is made with. A register has one or more quarters of four words, and no step crosses between them.
trait Quarters: Words {
    /// Puts each word's bytes in the other order.
    fn swapped(self) -> Self;
    fn least(self, other: Self) -> Self;
    /// Quarter `q` is the sixteen bytes at `address(first + 4 * q)`, which must be readable.
    unsafe fn gather(first: usize, address: impl Fn(usize) -> usize) -> Self;
    /// The first and the second half of the words of both, taken in turn.
    fn zip_words(self, other: Self) -> [Self; 2];
    /// The first and the second half of the pairs of words of both, taken in turn.
    fn zip_pairs(self, other: Self) -> [Self; 2];
}

/// [`Words::window`] for `LANES` lanes: each lane's bytes are loaded into a quarter, and the quarters are transposed.
#[inline(always)]
fn window<W: Quarters, const LANES: usize>(
    places: &Places,
    first: usize,
    offsets: W,
    usual: &Cell<u32>,
) -> ([W; 4], W) {
    let within = offsets.least(W::load(&places.last, first));
    let starts = &places.starts[first..first + LANES];
    macro_rules! rows {
        ($address:expr) => {
            // SAFETY: each place is borrowed, and has a whole window at any offset up to its last.
            unsafe { [W::gather(0, $address), W::gather(1, $address), W::gather(2, $address), W::gather(3, $address)] }
        };
    }
    let [a, b, c, d] = if within.is(usual.get()).bits() == (1 << LANES) - 1 {
        let offset = usual.get() as usize;
        rows!(|lane| starts[lane] + offset)
    } else {
        // Loading the offsets back from memory is faster than taking each out of the vector.
        let mut stored = [0; LANES];
        within.store(&mut stored, 0);
        let stored = black_box(&stored);
        usual.set(stored[0]);
        rows!(|lane| starts[lane] + stored[lane] as usize)
    };
    (transpose([a.swapped(), b.swapped(), c.swapped(), d.swapped()]), within.equals(offsets))
}

/// [`Words::windows_at`] for `LANES` lanes.
#[inline(always)]
fn windows_at<W: Quarters, const LANES: usize, const N: usize>(
    places: &Places,
    first: usize,
    offset: u16,
) -> Option<[[W; 4]; N]> {
    // The comparison is signed, so a place of over 2 GiB counts as too short.
    let last = u32::from(offset) + 16 * (N as u32 - 1);
    if W::load(&places.last, first).below(W::splat(last)).any() {
        return None;
    }
    let starts = &places.starts[first..first + LANES];
    let mut windows = [[W::splat(0); 4]; N];
    for (window, words) in windows.iter_mut().enumerate() {
        let address = |lane: usize| starts[lane] + usize::from(offset) + 16 * window;
        // SAFETY: each place is borrowed, and was just checked to have the last of the windows.
        let [a, b, c, d] =
            unsafe { [W::gather(0, address), W::gather(1, address), W::gather(2, address), W::gather(3, address)] };
        *words = transpose([a.swapped(), b.swapped(), c.swapped(), d.swapped()]);
    }
    Some(windows)
}

/// [`Words::rows`] for `LANES` lanes.
#[inline(always)]
fn rows<W: Quarters, const LANES: usize>(bytes: &[u8], stride: usize) -> [W; 4] {
    assert!(stride <= u32::MAX as usize && stride * (LANES - 1) + 16 <= bytes.len());
    let start = bytes.as_ptr().expose_provenance();
    let address = |lane: usize| start + lane * stride;
    // SAFETY: the last lane's sixteen bytes were just checked to lie in the slice.
    transpose(unsafe { [W::gather(0, address), W::gather(1, address), W::gather(2, address), W::gather(3, address)] })
}

/// Turns four words of each lane in a quarter into one word of every lane in a register.
#[inline(always)]
fn transpose<W: Quarters>([a, b, c, d]: [W; 4]) -> [W; 4] {
    let [ab_low, ab_high] = a.zip_words(b);
    let [cd_low, cd_high] = c.zip_words(d);
    let [first, second] = ab_low.zip_pairs(cd_low);
    let [third, fourth] = ab_high.zip_pairs(cd_high);
    [first, second, third, fourth]
}

/// The methods of [`Words`] that differ only in the number of lanes.
macro_rules! lanes {
    ($lanes:literal) => {
        const LANES: usize = $lanes;

        #[inline(always)]
        fn load(from: &[u32], at: usize) -> Self {
            // SAFETY: the slice has the register's size, and any bits will do.
            unsafe { from[at..at + $lanes].as_ptr().cast::<Self>().read_unaligned() }
        }

        #[inline(always)]
        fn store(self, to: &mut [u32], at: usize) {
            // SAFETY: as in `load`.
            unsafe { to[at..at + $lanes].as_mut_ptr().cast::<Self>().write_unaligned(self) }
        }

        #[inline(always)]
        fn window(places: &Places, first: usize, offsets: Self, usual: &Cell<u32>) -> ([Self; 4], Self) {
            window::<Self, $lanes>(places, first, offsets, usual)
        }

        #[inline(always)]
        fn windows_at<const N: usize>(places: &Places, first: usize, offset: u16) -> Option<[[Self; 4]; N]> {
            windows_at::<Self, $lanes, N>(places, first, offset)
        }

        #[inline(always)]
        fn rows(bytes: &[u8], stride: usize) -> [Self; 4] {
            rows::<Self, $lanes>(bytes, stride)
        }
    };
}

intrinsics! {
    fn byte_order() -> __m128i = _mm_set_epi8(12, 13, 14, 15, 8, 9, 10, 11, 4, 5, 6, 7, 0, 1, 2, 3);
}

impl Words for Avx2Words {
    lanes!(8);

    intrinsics! {
        fn splat(value: u32) -> Self = Self(_mm256_set1_epi32(value as i32));
        fn sum(self, other: Self) -> Self = Self(_mm256_add_epi32(self.0, other.0));
        fn shl(self, bits: u32) -> Self = Self(_mm256_sllv_epi32(self.0, Self::splat(bits).0));
        fn shr(self, bits: u32) -> Self = Self(_mm256_srlv_epi32(self.0, Self::splat(bits).0));
        fn equals(self, other: Self) -> Self = Self(opaque(_mm256_cmpeq_epi32(self.0, other.0)));
        fn below(self, other: Self) -> Self = Self(opaque(_mm256_cmpgt_epi32(other.0, self.0)));
        fn pick(self, set: Self, clear: Self) -> Self = Self(_mm256_blendv_epi8(clear.0, set.0, self.0));
        fn bits(self) -> u32 = _mm256_movemask_ps(_mm256_castsi256_ps(self.0)) as u32;
    }
}

impl Quarters for Avx2Words {
    intrinsics! {
        fn swapped(self) -> Self = Self(opaque(_mm256_shuffle_epi8(self.0, _mm256_broadcastsi128_si256(byte_order()))));
        fn least(self, other: Self) -> Self = Self(_mm256_min_epu32(self.0, other.0));
        fn zip_words(self, other: Self) -> [Self; 2] =
            [Self(_mm256_unpacklo_epi32(self.0, other.0)), Self(_mm256_unpackhi_epi32(self.0, other.0))];
        fn zip_pairs(self, other: Self) -> [Self; 2] =
            [Self(_mm256_unpacklo_epi64(self.0, other.0)), Self(_mm256_unpackhi_epi64(self.0, other.0))];
    }

    #[inline(always)]
    unsafe fn gather(first: usize, address: impl Fn(usize) -> usize) -> Self {
        // SAFETY: the caller vouches for the addresses.
        Self(unsafe { _mm256_loadu2_m128i(pointer(address(first + 4)).cast(), pointer(address(first)).cast()) })
    }
}

impl Words for Avx512Words {
    lanes!(16);

    intrinsics! {
        fn splat(value: u32) -> Self = Self(_mm512_set1_epi32(value as i32));
        fn sum(self, other: Self) -> Self = Self(_mm512_add_epi32(self.0, other.0));
        fn shl(self, bits: u32) -> Self = Self(_mm512_sllv_epi32(self.0, Self::splat(bits).0));
        fn shr(self, bits: u32) -> Self = Self(_mm512_srlv_epi32(self.0, Self::splat(bits).0));
        fn equals(self, other: Self) -> Self = Self(_mm512_movm_epi32(_mm512_cmpeq_epi32_mask(self.0, other.0)));
        fn below(self, other: Self) -> Self = Self(_mm512_movm_epi32(_mm512_cmplt_epi32_mask(self.0, other.0)));
        fn pick(self, set: Self, clear: Self) -> Self =
            Self(_mm512_mask_blend_epi32(_mm512_movepi32_mask(self.0), clear.0, set.0));
        fn bits(self) -> u32 = _mm512_movepi32_mask(self.0).into();
    }
}

impl Quarters for Avx512Words {
    intrinsics! {
        fn swapped(self) -> Self = Self(_mm512_shuffle_epi8(self.0, _mm512_broadcast_i32x4(byte_order())));
        fn least(self, other: Self) -> Self = Self(_mm512_min_epu32(self.0, other.0));
        fn zip_words(self, other: Self) -> [Self; 2] =
            [Self(_mm512_unpacklo_epi32(self.0, other.0)), Self(_mm512_unpackhi_epi32(self.0, other.0))];
        fn zip_pairs(self, other: Self) -> [Self; 2] =
            [Self(_mm512_unpacklo_epi64(self.0, other.0)), Self(_mm512_unpackhi_epi64(self.0, other.0))];
    }

    #[inline(always)]
    unsafe fn gather(first: usize, address: impl Fn(usize) -> usize) -> Self {
        // SAFETY: the caller vouches for the addresses, and AVX-512 includes AVX2.
        unsafe {
            let low = Avx2Words::gather(first, &address);
            let high = Avx2Words::gather(first + 8, &address);
            Self(_mm512_inserti64x4::<1>(_mm512_castsi256_si512(low.0), high.0))
        }
    }
}
