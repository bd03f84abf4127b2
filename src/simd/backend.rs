//! Choosing an instruction set at run time, and entering the kernels with it.
#![allow(unsafe_code)]

use std::fmt;
use std::str::FromStr;

#[cfg(target_arch = "x86_64")]
use super::x86::{Avx2, Avx512, Halves, Ifma, Twice};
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
        let (name, _) = Self::NAMES.iter().find(|(_, kernel)| kernel == self).ok_or(fmt::Error)?;
        f.pad(name)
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
    /// The back ends that this CPU has, the slowest first.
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
