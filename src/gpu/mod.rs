//! A GPU's share of checking a result: fingerprints, totals, cells, and the search for repeated keys.
//!
//! Workers write batches into mapped buffers (`staging`, `pool`), and a `session` sends each full one to the kernels in
//! `shaders/`. Those add to sums that stay on the device, and keep the rows' digests in `pages`. At the end the sums
//! are read and checked (`readout`), and the digests are looked through (`search`). Every call gives an error of the
//! kind `Device` rather than a value that has failed a check.

mod device;
mod kernels;
mod opening;
mod pages;
mod plan;
mod pool;
mod readout;
mod search;
mod self_check;
mod session;
mod staging;
mod stopwatch;
#[cfg(test)]
pub(crate) mod tests;

/// The shaders' constants and structs, which `build.rs` reads out of them.
mod shader {
    include!(concat!(env!("OUT_DIR"), "/shader.rs"));
}

pub(crate) use device::{Gpu, ROWS_ON_A_CARD};
pub(crate) use opening::{Hardware, is_opening, open_any, open_hardware, open_in_background};
pub(crate) use search::HostDigests;
pub(crate) use self_check::start_checked;
pub(crate) use session::{Session, Task};
pub(crate) use staging::Source;
#[cfg(all(feature = "cli", feature = "arrow"))]
pub(crate) use stopwatch::BareUpload;
