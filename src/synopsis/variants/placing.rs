//! Which cells of a table a group falls into. Filling a table and reading it must agree on that.

use super::secrets::{Secrets, bucket};
use crate::field::{Fp, mix};
use crate::synopsis::Grid;

/// Where a group lies in the peelable table.
pub(super) struct Peeling {
    /// Its cell in each of the four layers.
    pub cells: [u32; 4],
    /// The top 61 bits weigh the group's checksum.
    pub hash: u64,
}

#[inline(always)]
pub(super) fn peeling_cells(width: u32, place: Fp) -> Peeling {
    let first = mix(place.get());
    let second = mix(first);
    let cell = |layer: u32, half: u64| {
        layer.wrapping_mul(width).wrapping_add((((half & 0xffff_ffff) * u64::from(width)) >> 32) as u32)
    };
    Peeling {
        cells: [cell(0, first), cell(1, first >> 32), cell(2, second), cell(3, second >> 32)],
        hash: first ^ second.rotate_left(16),
    }
}

/// A group's cell in each layer of the locating table.
pub(super) fn locating_cells(grid: &Grid, secrets: &Secrets, place: Fp) -> impl Iterator<Item = u32> {
    (0..grid.layers as usize)
        .map(move |layer| (layer * grid.buckets as usize + bucket(secrets.hash(layer, place), grid.buckets)) as u32)
}
