//! Choosing an instruction set at run time, and entering the kernels with it.
#![allow(unsafe_code)]

use std::fmt;
use std::str::FromStr;

use super::Fp;
use super::kernels::{self, Chains, Forms, Limb, Line, Multipliers};
use super::lanes::Scalar;
#[cfg(target_arch = "x86_64")]
use super::{
    lanes::Lanes,
    x86::{Avx2, Avx512, Halves, Ifma, Twice},
};
use crate::error::{Error, Result, choose};

/// The instruction set for field arithmetic. Every kernel computes the same seal.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kernel {
    /// The fastest that this CPU has.
    #[default]
    Auto,
    /// 64-bit integer instructions, on any CPU.
    Scalar,
    /// Four lanes.
    Avx2,
    /// Eight lanes, with IFMA where the CPU has it.
    Avx512,
}

impl Kernel {
    const NAMES: [(&str, Self); 4] =
        [("auto", Self::Auto), ("scalar", Self::Scalar), ("avx2", Self::Avx2), ("avx512", Self::Avx512)];

    /// The kernel that this choice runs on this CPU, or `None` if the CPU lacks it.
    pub fn resolve(self) -> Option<Self> {
        Backend::new(self).ok().map(Backend::kernel)
    }
}

impl fmt::Display for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].0)
    }
}

impl FromStr for Kernel {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        choose("kernel", name, &Self::NAMES)
    }
}

/// An instruction set that this CPU was checked to have.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Backend {
    Scalar,
    #[cfg(target_arch = "x86_64")]
    Avx2(Halves<Twice<Avx2>>),
    #[cfg(target_arch = "x86_64")]
    Avx512(Halves<Avx512>),
    #[cfg(target_arch = "x86_64")]
    Ifma(Ifma),
}

impl Backend {
    /// Slowest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [
            Some(Self::Scalar),
            #[cfg(target_arch = "x86_64")]
            Avx2::detect().map(Twice).map(Halves).map(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            Avx512::detect().map(Halves).map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            Ifma::detect().map(Self::Ifma),
        ]
        .into_iter()
        .flatten()
    }

    pub fn best() -> Self {
        Self::available().last().unwrap_or(Self::Scalar)
    }

    pub fn new(kernel: Kernel) -> Result<Self> {
        Self::available()
            .filter(|backend| kernel == Kernel::Auto || backend.kernel() == kernel)
            .last()
            .ok_or_else(|| Error::usage(format!("this CPU cannot run the {kernel} kernel; use --kernel auto")))
    }

    /// Runs plain loops compiled for this back end's instructions. `work` must be inlined, and own
    /// what it captures, or the compiler reloads it on every turn.
    #[inline(always)]
    pub fn vectorised<T>(self, work: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        {
            #[target_feature(enable = "avx2,bmi1,popcnt")]
            fn avx2<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            #[target_feature(enable = "avx512f,avx512dq,avx512vl,avx512bw,bmi1,popcnt")]
            fn avx512<T>(work: impl FnOnce() -> T) -> T {
                work()
            }
            // SAFETY: each variant holds the token that proves these features.
            match self {
                Self::Scalar => {}
                Self::Avx2(_) => return unsafe { avx2(work) },
                Self::Avx512(_) | Self::Ifma(_) => return unsafe { avx512(work) },
            }
        }
        work()
    }

    pub fn kernel(self) -> Kernel {
        match self {
            Self::Scalar => Kernel::Scalar,
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => Kernel::Avx2,
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) | Self::Ifma(_) => Kernel::Avx512,
        }
    }
}

/// Gives [`Backend`] a method for each kernel. It takes the number of rows, runs the whole vectors
/// in a function compiled for the back end's instruction set, and the rest on the scalar lanes.
macro_rules! dispatch {
    ($(fn $name:ident$(<$n:ident>)?($($argument:ident: $type:ty),*);)*) => {
        impl Backend {$(
            pub fn $name$(<const $n: usize>)?(self, rows: usize, $($argument: $type),*) {
                dispatch!(@entry avx2, "avx2", Halves<Twice<Avx2>>, $name, [$($n)?], $($argument: $type),*);
                dispatch!(@entry avx512, "avx512f", Halves<Avx512>, $name, [$($n)?], $($argument: $type),*);
                dispatch!(@entry ifma, "avx512f,avx512ifma", Ifma, $name, [$($n)?], $($argument: $type),*);
                // SAFETY: each variant holds the token that proves the features which its entry enables.
                let done = match self {
                    Self::Scalar => 0,
                    #[cfg(target_arch = "x86_64")]
                    Self::Avx2(lanes) => unsafe { avx2(lanes, rows, $($argument),*) },
                    #[cfg(target_arch = "x86_64")]
                    Self::Avx512(lanes) => unsafe { avx512(lanes, rows, $($argument),*) },
                    #[cfg(target_arch = "x86_64")]
                    Self::Ifma(lanes) => unsafe { ifma(lanes, rows, $($argument),*) },
                };
                if done < rows {
                    kernels::$name(Scalar, done..rows, $($argument),*);
                }
            }
        )*}
    };
    (@entry $entry:ident, $features:literal, $lanes:ty, $name:ident, [$($n:ident)?], $($argument:ident: $type:ty),*) => {
        #[cfg(target_arch = "x86_64")]
        #[target_feature(enable = $features)]
        fn $entry$(<const $n: usize>)?(lanes: $lanes, rows: usize, $($argument: $type),*) -> usize {
            let whole = rows - rows % <$lanes>::WIDTH;
            kernels::$name(lanes, 0..whole, $($argument),*);
            whole
        }
    };
}

dispatch! {
    fn start_forms<N>(forms: &mut [u64], constant: Fp, first: &[u32], limbs: [Limb; N]);
    fn extend_forms<N>(forms: &mut [u64], limbs: [Limb; N]);
    fn add_fractions<N>(denominators: &mut Chains, numerators: &mut [Chains; N], forms: Forms, weights: [Multipliers; N]);
    fn multiply_all(products: &mut Chains, factors: &[u64]);
    fn multiply_chosen(products: &mut Chains, factors: &[u64], exponents: &[u64], probe: u64);
    fn multiply_rows(products: &mut [u64], factors: &[u64]);
    fn add_weighted(sums: &mut Chains, terms: &[u64], weights: Multipliers);
    fn scale_rows(products: &mut [u64], factors: &[u64], limbs: &[u32]);
    fn add_lines<N>(cells: &mut [Line], addends: &[Line], targets: [&[u32]; N]);
    fn place_rows(places: &mut [u64], constant: Fp, limbs: [Limb; 2], width: u32);
    fn add_up(total: &mut u64, values: &[u32]);
}
