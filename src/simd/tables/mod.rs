//! Kernels for reading tables. Those on vectors use AVX2 under AVX-512 too, since they wait on loads and stores.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod masks;
#[cfg(feature = "arrow")]
mod packed;
#[cfg(feature = "arrow")]
mod snappy;

pub(crate) use masks::Mask;
#[cfg(feature = "arrow")]
pub(crate) use packed::unpack;
#[cfg(feature = "arrow")]
pub(crate) use snappy::decompress_snappy;
