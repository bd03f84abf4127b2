//! Lanes of 32-bit words, each loaded from a place of its own: what decoding many frames at once is written over.

mod contract;
mod places;
#[cfg(target_arch = "x86_64")]
mod x86;

pub(crate) use contract::{WordKernel, Words};
pub(crate) use places::{PLACES, Places};

use super::backend::Backend;

impl Backend {
    #[inline(always)]
    #[allow(unsafe_code)]
    pub fn with_words<K: WordKernel>(self, kernel: K) -> K::Output {
        match self {
            Self::Scalar => kernel.run::<u32>(),
            // SAFETY: each variant holds the token that proves the features which its entry enables.
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => unsafe { x86::on_avx2(kernel) },
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) | Self::Ifma(_) => unsafe { x86::on_avx512(kernel) },
        }
    }
}
