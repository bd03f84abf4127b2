//! Quick hashes of rows, for tables in memory. No verdict rests on them.

use std::hash::BuildHasher;
use std::sync::LazyLock;

use super::planes::Column;

static STATE: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);

/// Equal values have equal hashes in one process. The columns are spread, and without codes.
pub(crate) fn hash_rows<'a>(columns: impl Iterator<Item = &'a Column>, rows: usize, hashes: &mut Vec<u64>) {
    hashes.clear();
    hashes.resize(rows, 0);
    for (index, column) in columns.enumerate() {
        for (plane, limbs) in column.live_planes() {
            let factor = STATE.hash_one((index, plane)) | 1;
            for (hash, &limb) in hashes.iter_mut().zip(limbs) {
                *hash = hash.wrapping_add(factor.wrapping_mul(limb.into()));
            }
        }
        column
            .tails(0..rows)
            .for_each(|(row, tail)| hashes[row] = hashes[row].wrapping_add(STATE.hash_one((index, tail))));
    }
    for hash in hashes {
        let spread = (*hash ^ *hash >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        *hash = spread ^ spread >> 32;
    }
}
