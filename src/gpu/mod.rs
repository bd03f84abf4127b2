//! A result's base synopsis, computed by the shaders.

mod accumulator;
mod device;
mod opening;
mod self_check;
#[cfg(test)]
mod tests;

/// The shaders' constants and layouts, which `build.rs` reads out of them.
mod shader {
    include!(concat!(env!("OUT_DIR"), "/shader.rs"));

    pub const SOURCE: &str = include_str!(concat!(env!("OUT_DIR"), "/synopsis.wgsl"));
}

pub(crate) use accumulator::GpuAccumulator;
pub(crate) use device::Gpu;

use crate::synopsis::{Layout, Scheme};

/// Whether a GPU could win back its start-up and the upload, for a result of `bytes`. The default
/// scheme takes the CPU about as long for a row as copying the row does, so it rarely can.
pub(crate) fn can_pay(layout: &Layout, bytes: u64) -> bool {
    let work_per_repetition = if layout.scheme == Scheme::Fraction { layout.aggregates } else { 8 };
    let work_per_row = layout.repetitions * work_per_repetition;
    work_per_row >= 8 && bytes.saturating_mul(work_per_row as u64) >= 8 << 30
}
