//! The lane traits, and the choice of an instruction set at run time.

mod backend;
mod lanes;
mod prefetch;
mod tables;
mod words;
#[cfg(target_arch = "x86_64")]
pub(crate) mod x86;

pub(crate) use backend::Backend;
pub use backend::Kernel;
pub(crate) use lanes::{Lanes, P, Scalar};
pub(crate) use prefetch::{Lookahead, prefetch};
pub(crate) use tables::Mask;
#[cfg(feature = "arrow")]
pub(crate) use tables::{decompress_snappy, unpack};
pub(crate) use words::{PLACES, Places, WordKernel, Words};
