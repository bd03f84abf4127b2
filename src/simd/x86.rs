//! The x86-64 lanes: AVX2 and AVX-512 through 32-bit multiplies, and AVX-512 through IFMA.
//!
//! Every `unsafe` block here calls intrinsics of the instruction set that its token was checked for
//! on construction, and touches memory only through a slice that was just bounds-checked.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;

use super::P;
use super::lanes::Lanes;

/// Integer operations on one vector register of 64-bit lanes.
pub(crate) trait Register: Copy {
    type Vector: Copy;
    const WIDTH: usize;

    fn splat(self, value: u64) -> Self::Vector;
    /// A vector that is fit only for `mul32`. Made from memory, it takes a load and nothing more.
    fn splat_factor(self, value: u32) -> Self::Vector;
    fn load(self, from: &[u64]) -> Self::Vector;
    fn load_narrow(self, from: &[u32]) -> Self::Vector;
    fn store(self, value: Self::Vector, to: &mut [u64]);
    fn add(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The product of the low 32 bits of each lane.
    fn mul32(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    /// The lesser of each 32 bits.
    fn least32(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn shl(self, a: Self::Vector, bits: u64) -> Self::Vector;
    fn shr(self, a: Self::Vector, bits: u64) -> Self::Vector;
    fn or_one(self, value: Self::Vector, bits: Self::Vector, probe: Self::Vector) -> Self::Vector;

    /// The low `bits` bits, and the rest.
    #[inline(always)]
    fn split(self, a: Self::Vector, bits: u64) -> (Self::Vector, Self::Vector) {
        (self.and(a, self.splat((1 << bits) - 1)), self.shr(a, bits))
    }

    /// a·2^bits modulo p: a rotation, at most 2^61 − 2^bits + (a >> (61 − bits)).
    #[inline(always)]
    fn rotate(self, a: Self::Vector, bits: u64) -> Self::Vector {
        let (low, high) = self.split(a, 61 - bits);
        self.add(self.shl(low, bits), high)
    }

    /// Any 64-bit value to at most p + 7.
    #[inline(always)]
    fn fold(self, a: Self::Vector) -> Self::Vector {
        self.add(self.and(a, self.splat(P)), self.shr(a, 61))
    }
}

/// Defines methods that are one expression of intrinsics.
macro_rules! intrinsics {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)? = $body:expr;)*) => {$(
        #[inline(always)]
        fn $name(self, $($argument: $type),*) $(-> $result)? {
            // SAFETY: see the module's comment.
            unsafe { $body }
        }
    )*};
}

/// Hides where a value came from, at no cost, so that the compiler keeps the instructions as they are written.
#[target_feature(enable = "avx2")]
#[inline]
pub(super) fn opaque(mut value: __m256i) -> __m256i {
    // SAFETY: there is no instruction.
    unsafe { asm!("/* {} */", inout(ymm_reg) value, options(pure, nomem, nostack, preserves_flags)) };
    value
}

/// Proof that this CPU has AVX2.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(crate) fn detect() -> Option<Self> {
        let counts_bits = is_x86_feature_detected!("bmi1") && is_x86_feature_detected!("popcnt");
        if counts_bits && is_x86_feature_detected!("avx2") { Some(Self(())) } else { None }
    }
}

impl Register for Avx2 {
    type Vector = __m256i;
    const WIDTH: usize = 4;

    intrinsics! {
        fn splat(value: u64) -> __m256i = _mm256_set1_epi64x(value as i64);
        fn splat_factor(value: u32) -> __m256i = opaque(_mm256_set1_epi32(value as i32));
        fn load(from: &[u64]) -> __m256i = _mm256_loadu_si256(from[..4].as_ptr().cast());
        fn load_narrow(from: &[u32]) -> __m256i = _mm256_cvtepu32_epi64(_mm_loadu_si128(from[..4].as_ptr().cast()));
        fn store(value: __m256i, to: &mut [u64]) = _mm256_storeu_si256(to[..4].as_mut_ptr().cast(), value);
        fn add(a: __m256i, b: __m256i) -> __m256i = _mm256_add_epi64(a, b);
        fn sub(a: __m256i, b: __m256i) -> __m256i = _mm256_sub_epi64(a, b);
        fn and(a: __m256i, b: __m256i) -> __m256i = _mm256_and_si256(a, b);
        fn mul32(a: __m256i, b: __m256i) -> __m256i = _mm256_mul_epu32(a, b);
        fn least32(a: __m256i, b: __m256i) -> __m256i = _mm256_min_epu32(a, b);
        fn shl(a: __m256i, bits: u64) -> __m256i = _mm256_sllv_epi64(a, _mm256_set1_epi64x(bits as i64));
        fn shr(a: __m256i, bits: u64) -> __m256i = _mm256_srlv_epi64(a, _mm256_set1_epi64x(bits as i64));
        fn or_one(value: __m256i, bits: __m256i, probe: __m256i) -> __m256i = {
            let clear = _mm256_cmpeq_epi64(_mm256_and_si256(bits, probe), _mm256_setzero_si256());
            _mm256_blendv_epi8(value, _mm256_set1_epi64x(1), clear)
        };
    }
}

/// Proof that this CPU has AVX-512.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

impl Avx512 {
    pub(crate) fn detect() -> Option<Self> {
        Avx2::detect()?;
        let has_all = is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl")
            && is_x86_feature_detected!("avx512bw");
        if has_all { Some(Self(())) } else { None }
    }
}

impl Register for Avx512 {
    type Vector = __m512i;
    const WIDTH: usize = 8;

    intrinsics! {
        fn splat(value: u64) -> __m512i = _mm512_set1_epi64(value as i64);
        fn splat_factor(value: u32) -> __m512i = _mm512_set1_epi32(value as i32);
        fn load(from: &[u64]) -> __m512i = _mm512_loadu_si512(from[..8].as_ptr().cast());
        fn load_narrow(from: &[u32]) -> __m512i = _mm512_cvtepu32_epi64(_mm256_loadu_si256(from[..8].as_ptr().cast()));
        fn store(value: __m512i, to: &mut [u64]) = _mm512_storeu_si512(to[..8].as_mut_ptr().cast(), value);
        fn add(a: __m512i, b: __m512i) -> __m512i = _mm512_add_epi64(a, b);
        fn sub(a: __m512i, b: __m512i) -> __m512i = _mm512_sub_epi64(a, b);
        fn and(a: __m512i, b: __m512i) -> __m512i = _mm512_and_si512(a, b);
        fn mul32(a: __m512i, b: __m512i) -> __m512i = _mm512_mul_epu32(a, b);
        fn least32(a: __m512i, b: __m512i) -> __m512i = _mm512_min_epu32(a, b);
        fn shl(a: __m512i, bits: u64) -> __m512i = _mm512_sllv_epi64(a, _mm512_set1_epi64(bits as i64));
        fn shr(a: __m512i, bits: u64) -> __m512i = _mm512_srlv_epi64(a, _mm512_set1_epi64(bits as i64));
        fn or_one(value: __m512i, bits: __m512i, probe: __m512i) -> __m512i =
            _mm512_mask_mov_epi64(_mm512_set1_epi64(1), _mm512_test_epi64_mask(bits, probe), value);
    }
}

/// Two registers as one. A multiplication is a long chain of dependent instructions, and alternating
/// between two chains keeps the CPU's scheduler from filling up with one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Twice<R>(pub(crate) R);

/// Defines methods that do the same to both registers. The arguments after the semicolon are not vectors.
macro_rules! on_both {
    ($(fn $name:ident($($vector:ident),*; $($other:ident: $type:ty),*);)*) => {$(
        #[inline(always)]
        fn $name(self, $($vector: Self::Vector,)* $($other: $type),*) -> Self::Vector {
            [self.0.$name($($vector[0],)* $($other),*), self.0.$name($($vector[1],)* $($other),*)]
        }
    )*};
}

impl<R: Register> Register for Twice<R> {
    type Vector = [R::Vector; 2];
    const WIDTH: usize = 2 * R::WIDTH;

    on_both! {
        fn splat(; value: u64);
        fn add(a, b;);
        fn sub(a, b;);
        fn and(a, b;);
        fn mul32(a, b;);
        fn least32(a, b;);
        fn shl(a; bits: u64);
        fn shr(a; bits: u64);
        fn or_one(value, bits, probe;);
    }

    #[inline(always)]
    fn splat_factor(self, value: u32) -> Self::Vector {
        [self.0.splat_factor(value); 2]
    }

    #[inline(always)]
    fn load(self, from: &[u64]) -> Self::Vector {
        let from = &from[..Self::WIDTH];
        [self.0.load(from), self.0.load(&from[R::WIDTH..])]
    }

    #[inline(always)]
    fn load_narrow(self, from: &[u32]) -> Self::Vector {
        let from = &from[..Self::WIDTH];
        [self.0.load_narrow(from), self.0.load_narrow(&from[R::WIDTH..])]
    }

    #[inline(always)]
    fn store(self, value: Self::Vector, to: &mut [u64]) {
        let to = &mut to[..Self::WIDTH];
        self.0.store(value[0], to);
        self.0.store(value[1], &mut to[R::WIDTH..]);
    }
}

/// The methods of [`Lanes`] that only pass through to the register in field 0.
macro_rules! register_methods {
    () => {
        #[inline(always)]
        fn splat(self, value: u64) -> Self::Vector {
            self.0.splat(value)
        }

        #[inline(always)]
        fn load(self, from: &[u64], at: usize) -> Self::Vector {
            self.0.load(&from[at..at + Self::WIDTH])
        }

        #[inline(always)]
        fn load_narrow(self, from: &[u32], at: usize) -> Self::Vector {
            self.0.load_narrow(&from[at..at + Self::WIDTH])
        }

        #[inline(always)]
        fn store(self, value: Self::Vector, to: &mut [u64], at: usize) {
            self.0.store(value, &mut to[at..at + Self::WIDTH]);
        }

        #[inline(always)]
        fn sub(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
            self.0.sub(a, b)
        }

        #[inline(always)]
        fn stretch<const N: usize>(self, start: u64, terms: [(u64, Self::Vector); N], width: u32) -> Self::Vector {
            let r = self.0;
            let mut low = r.splat(start);
            for (factor, narrow) in terms {
                low = r.add(low, r.mul32(narrow, r.splat_factor(factor as u32)));
            }
            // Only the low half of this matters.
            let mut top = r.shr(low, 32);
            for (factor, narrow) in terms {
                top = r.add(top, r.mul32(narrow, r.splat_factor((factor >> 32) as u32)));
            }
            r.mul32(top, r.splat_factor(width))
        }

        #[inline(always)]
        fn least_low(self, a: Self::Vector, b: Self::Vector) -> Self::Vector {
            self.0.least32(a, b)
        }

        #[inline(always)]
        fn or_one(self, value: Self::Vector, bits: Self::Vector, probe: Self::Vector) -> Self::Vector {
            self.0.or_one(value, bits, probe)
        }
    };
}

/// Lanes that multiply 31-bit halves. Loose values are at most p + 7.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Halves<R>(pub(crate) R);

impl<R: Copy> Halves<R> {
    /// a·b as low + middle·2^31. With x = x0 + x1·2^31, where x0 < 2^31 and x1 ≤ 2^30, and with
    /// 2^62 ≡ 2: low = a0·b0 + 2·a1·b1 ≤ 2^62 + 2^61 − 2^32 + 1, and middle < 2^62.
    #[inline(always)]
    fn product(self, a: R::Vector, b: R::Vector) -> (R::Vector, R::Vector)
    where
        R: Register,
    {
        let r = self.0;
        let (a0, a1) = r.split(a, 31);
        let (b0, b1) = r.split(b, 31);
        let low = r.add(r.mul32(a0, b0), r.mul32(a1, r.add(b1, b1)));
        (low, r.add(r.mul32(a0, b1), r.mul32(a1, b0)))
    }

    /// a·b as low + high·2^31, for a loose b and any a below 11·2^60, so that no result needs folding.
    ///
    /// With a = a0 + a1·2^32, it is a0·b + a1·c, where c = b·2^32 is a rotation of b. Callers multiply several values
    /// by one b, and share that. The low halves of b and c are below 2^31 and the high ones at most 2^30, so
    /// low < 2^63 + 11·2^59 and high < 2^62 + 11·2^58.
    #[inline(always)]
    fn lazy_product(self, a: R::Vector, b: R::Vector) -> (R::Vector, R::Vector)
    where
        R: Register,
    {
        let r = self.0;
        let (b0, b1) = r.split(b, 31);
        let c0 = r.and(r.shr(b, 29), r.splat((1 << 31) - 1));
        let c1 = r.add(r.and(r.add(b, b), r.splat((1 << 30) - 2)), r.shr(b, 60));
        let a1 = r.shr(a, 32);
        (r.add(r.mul32(a, b0), r.mul32(a1, c0)), r.add(r.mul32(a, b1), r.mul32(a1, c1)))
    }

    /// (low + high·2^31) / 2^31, which is at most high + 2^61 − 2^30 + (low >> 31).
    #[inline(always)]
    fn shift_down(self, low: R::Vector, high: R::Vector) -> R::Vector
    where
        R: Register,
    {
        self.0.add(high, self.0.rotate(low, 30))
    }
}

impl<R: Register> Lanes for Halves<R> {
    type Vector = R::Vector;
    const WIDTH: usize = R::WIDTH;

    register_methods!();

    /// A denominator may stand for a: with a1 < 2^32, low < 3·2^62 and middle < 5·2^61, whose rotation is below 2^62.
    #[inline(always)]
    fn mul(self, a: R::Vector, b: R::Vector) -> R::Vector {
        let r = self.0;
        let (low, middle) = self.product(a, b);
        r.fold(r.add(low, r.rotate(middle, 31)))
    }

    #[inline(always)]
    fn mul_add(self, a: R::Vector, b: R::Vector, narrow: R::Vector, c: R::Vector) -> R::Vector {
        let r = self.0;
        let (low, middle) = self.product(a, b);
        let (c0, c1) = r.split(c, 31);
        // narrow·c0 ≤ 2^63 − 2^32 − 2^31 + 1. Middle stays below 2^63, so its rotation is below
        // 2^61 − 2^31 + 2^33. With low, the three come to at most 2^64 − 2^32 + 2.
        let low = r.add(low, r.mul32(narrow, c0));
        let middle = r.add(middle, r.mul32(narrow, c1));
        r.fold(r.add(low, r.rotate(middle, 31)))
    }

    /// The products with a coefficient's bits from 0, from 21 and from 41 on. Each of 2^5 terms adds less than 2^53 to
    /// each. So the first is below 2^62 + 2^58, and with the rotations of the others the total is below 2^63 + 2^59.
    type Sum = [R::Vector; 3];

    type Pieces = [u32; 3];

    #[inline(always)]
    fn pieces(coefficient: u64) -> [u32; 3] {
        [coefficient & ((1 << 21) - 1), coefficient >> 21 & ((1 << 20) - 1), coefficient >> 41].map(|bits| bits as u32)
    }

    #[inline(always)]
    fn begin_sum(self, start: R::Vector) -> Self::Sum {
        [start, self.0.splat(0), self.0.splat(0)]
    }

    #[inline(always)]
    fn add_term(self, [low, middle, high]: Self::Sum, coefficient: &[u32; 3], narrow: R::Vector) -> Self::Sum {
        let r = self.0;
        [
            r.add(low, r.mul32(narrow, r.splat_factor(coefficient[0]))),
            r.add(middle, r.mul32(narrow, r.splat_factor(coefficient[1]))),
            r.add(high, r.mul32(narrow, r.splat_factor(coefficient[2]))),
        ]
    }

    #[inline(always)]
    fn end_sum(self, [low, middle, high]: Self::Sum) -> R::Vector {
        let r = self.0;
        r.fold(r.add(low, r.add(r.rotate(middle, 21), r.rotate(high, 41))))
    }

    const SCALED_NARROW_BITS: u32 = 29;

    /// A denominator stays below 2^63. If b < 2^61, its halves and those of c are below 2^31 and 2^30, so
    /// high ≤ (3·2^31 − 2)(2^30 − 1) and low >> 31 < 3·2^31, and the result is below 2^63 − 2^31. Otherwise
    /// b ≤ 2^61 + 6, where c is below 2^35, and the result is below 2^62 + 2^61 + 2^36.
    #[inline(always)]
    fn scaled_mul(self, a: R::Vector, b: R::Vector) -> R::Vector {
        let (low, high) = self.lazy_product(a, b);
        self.shift_down(low, high)
    }

    /// A numerator stays below 11·2^60. With narrow < 2^29 and c < 2^63, low gains less than 2^60 and stays below
    /// 29·2^59. High gains less than 2^61, so the result is below 43·2^58 + 2^33.
    #[inline(always)]
    fn scaled_mul_add(self, a: R::Vector, b: R::Vector, narrow: R::Vector, c: R::Vector) -> R::Vector {
        let r = self.0;
        let (low, high) = self.lazy_product(a, b);
        let (c0, c1) = r.split(c, 31);
        self.shift_down(r.add(low, r.mul32(narrow, c0)), r.add(high, r.mul32(narrow, c1)))
    }

    #[inline(always)]
    fn scaled_mul_plus(self, a: R::Vector, b: R::Vector, c: R::Vector) -> R::Vector {
        let r = self.0;
        let (low, high) = self.lazy_product(a, b);
        let (c0, c1) = r.split(c, 31);
        self.shift_down(r.add(low, c0), r.add(high, c1))
    }

    #[inline(always)]
    fn settle(self, value: R::Vector) -> R::Vector {
        self.0.fold(value)
    }

    /// With the coefficient split at bit 29, the high product's upper half wraps round to bit 0.
    /// The sum is below 2^62 + 4·2^61 + 2^33.
    #[inline(always)]
    fn quick_sum<const N: usize>(self, mut sum: R::Vector, terms: [(R::Vector, R::Vector); N]) -> R::Vector {
        const { assert!(N <= 2) };
        let r = self.0;
        for (coefficient, narrow) in terms {
            let (low, high) = r.split(coefficient, 29);
            let high = r.mul32(narrow, high);
            sum =
                r.add(r.add(sum, r.mul32(narrow, low)), r.add(r.mul32(high, r.splat_factor(1 << 29)), r.shr(high, 32)));
        }
        r.fold(sum)
    }

    #[inline(always)]
    fn add_narrow<const N: usize>(self, start: R::Vector, terms: [(R::Vector, R::Vector); N]) -> R::Vector {
        const { assert!(N <= 2) };
        let r = self.0;
        let mut low = start;
        let mut high = r.splat(0);
        // Each term adds less than 2^62 to low and less than 2^63 to high; with the rotation,
        // low ends below 3·2^62 + 2^61 + 2^33.
        for (loose, narrow) in terms {
            let (loose0, loose1) = r.split(loose, 30);
            low = r.add(low, r.mul32(narrow, loose0));
            high = r.add(high, r.mul32(narrow, loose1));
        }
        r.fold(r.add(low, r.rotate(high, 30)))
    }
}

/// Lanes that multiply 52 bits at a time. Loose values are below 2^61 + 2^55.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ifma(Twice<Avx512>);

type Pair = [__m512i; 2];

/// A running sum low + high·2^52.
type Wide = (Pair, Pair);

impl Ifma {
    pub(crate) fn detect() -> Option<Self> {
        let register = Avx512::detect()?;
        if is_x86_feature_detected!("avx512ifma") { Some(Self(Twice(register))) } else { None }
    }

    intrinsics! {
        fn add_low(sum: Pair, a: Pair, b: Pair) -> Pair =
            [_mm512_madd52lo_epu64(sum[0], a[0], b[0]), _mm512_madd52lo_epu64(sum[1], a[1], b[1])];
        fn add_high(sum: Pair, a: Pair, b: Pair) -> Pair =
            [_mm512_madd52hi_epu64(sum[0], a[0], b[0]), _mm512_madd52hi_epu64(sum[1], a[1], b[1])];
    }

    /// Adds narrow·loose: less than 2^52 to low, and less than 2^42 to high.
    #[inline(always)]
    fn accumulate(self, (low, high): Wide, narrow: Pair, loose: Pair) -> Wide {
        let high = self.add_low(high, narrow, self.0.shr(loose, 52));
        (self.add_low(low, narrow, loose), self.add_high(high, narrow, loose))
    }

    /// a·b = a0·b + a1·(b·2^31). Callers multiply several values by one b, and share its rotation.
    #[inline(always)]
    fn product(self, a: Pair, b: Pair) -> Wide {
        self.product_onto((self.0.splat(0), self.0.splat(0)), a, b)
    }

    #[inline(always)]
    fn product_onto(self, sum: Wide, a: Pair, b: Pair) -> Wide {
        let (a0, a1) = self.0.split(a, 31);
        self.accumulate(self.accumulate(sum, a0, b), a1, self.0.rotate(b, 31))
    }

    /// The sum over 2^52, which is low·2^9 + high: two instructions where `reduce` takes five. With
    /// three terms of operands below 2^63, low < 3·2^52 and high < 2^45, so the result is below 2^63 too.
    #[inline(always)]
    fn shift_down(self, (low, high): Wide) -> Pair {
        self.0.add(self.0.shl(low, 9), high)
    }

    /// Needs low < 2^54 and high < 2^44, which up to three terms give.
    #[inline(always)]
    fn reduce(self, (low, high): Wide) -> Pair {
        self.0.add(low, self.0.rotate(high, 52))
    }
}

impl Lanes for Ifma {
    type Vector = Pair;
    const WIDTH: usize = 16;

    register_methods!();

    #[inline(always)]
    fn mul(self, a: Pair, b: Pair) -> Pair {
        self.reduce(self.product(a, b))
    }

    #[inline(always)]
    fn mul_add(self, a: Pair, b: Pair, narrow: Pair, c: Pair) -> Pair {
        self.reduce(self.accumulate(self.product(a, b), narrow, c))
    }

    /// Low, and the two parts of high. After 2^5 terms low is below 2^62 + 2^57, and high below 2^47.
    type Sum = [Pair; 3];

    type Pieces = [u64; 2];

    #[inline(always)]
    fn pieces(coefficient: u64) -> [u64; 2] {
        [coefficient, coefficient >> 52]
    }

    #[inline(always)]
    fn begin_sum(self, start: Pair) -> Self::Sum {
        [start, self.0.splat(0), self.0.splat(0)]
    }

    #[inline(always)]
    fn add_term(self, [low, carried, high]: Self::Sum, coefficient: &[u64; 2], narrow: Pair) -> Self::Sum {
        let bottom = self.0.splat(coefficient[0]);
        let top = self.0.splat(coefficient[1]);
        [self.add_low(low, narrow, bottom), self.add_high(carried, narrow, bottom), self.add_low(high, narrow, top)]
    }

    #[inline(always)]
    fn end_sum(self, [low, carried, high]: Self::Sum) -> Pair {
        self.0.fold(self.0.add(low, self.0.rotate(self.0.add(carried, high), 52)))
    }

    const UNSCALE: u64 = 1 << 52;

    #[inline(always)]
    fn scaled_mul(self, a: Pair, b: Pair) -> Pair {
        self.shift_down(self.product(a, b))
    }

    #[inline(always)]
    fn scaled_mul_add(self, a: Pair, b: Pair, narrow: Pair, c: Pair) -> Pair {
        self.shift_down(self.accumulate(self.product(a, b), narrow, c))
    }

    #[inline(always)]
    fn scaled_mul_plus(self, a: Pair, b: Pair, c: Pair) -> Pair {
        self.shift_down(self.product_onto(self.0.split(c, 52), a, b))
    }

    /// At most 2^62 + N·(2^61 + 2^42).
    #[inline(always)]
    fn quick_sum<const N: usize>(self, start: Pair, terms: [(Pair, Pair); N]) -> Pair {
        let mut sum = (self.0.splat(0), start);
        for (coefficient, narrow) in terms {
            sum = self.accumulate(sum, narrow, coefficient);
        }
        self.shift_down(sum)
    }

    #[inline(always)]
    fn settle(self, value: Pair) -> Pair {
        self.0.fold(value)
    }

    #[inline(always)]
    fn add_narrow<const N: usize>(self, start: Pair, terms: [(Pair, Pair); N]) -> Pair {
        const { assert!(N <= 2) };
        let mut sum = self.0.split(start, 52);
        for (loose, narrow) in terms {
            sum = self.accumulate(sum, narrow, loose);
        }
        self.reduce(sum)
    }
}
