//! The arrays that packets are decoded into. They have a fixed size, and stay in the first-level cache.

use super::burst::Burst;
use super::parts::PLANES;

/// With this many rows, it is time to flush.
pub(crate) const ROWS: usize = 256;
/// A last burst may run past [`ROWS`].
pub(super) const ROOM: usize = ROWS + Burst::ROOM + 16;

#[derive(Clone)]
#[repr(C, align(64))]
pub(super) struct Planes {
    pub limbs: [[u32; ROOM]; PLANES],
    pub times: [u64; ROOM],
    /// Unless this is set, the higher limbs of the outer addresses are all zero; and the same for the inner ones.
    pub has_six: [bool; 2],
}
