//! What the kernels' AVX2 forms share.

use std::arch::x86_64::__m256i;

use crate::simd::backend::Backend;

impl Backend {
    /// Every back end but the scalar one holds a token that proves AVX2, BMI1 and POPCNT.
    #[inline(always)]
    pub(super) fn has_avx2(self) -> bool {
        !matches!(self, Self::Scalar)
    }
}

#[inline(always)]
pub(super) fn vector(words: &[u32; 8]) -> __m256i {
    bytemuck::cast(*words)
}
