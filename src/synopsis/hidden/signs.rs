//! Finding the rows that add to a hidden count. Most batches have none, and take one pass over data in the cache.

use crate::column::{Column, LOW, MARK, NEGATIVE, NULL, NUMBER_PLANES, blocks};
use crate::simd::Backend;

/// Makes `rows` those whose value is zero or negative.
pub(crate) fn find_not_positive(backend: Backend, column: &Column, rows: &mut Vec<u32>) {
    rows.clear();
    backend.vectorised(
        #[inline(always)]
        || {
            if column.narrow().is_some_and(|values| least(values) > 0) {
                return;
            }
            for block in blocks(column.len()) {
                let marks = column.limbs(MARK, block.clone());
                let limbs: [_; NUMBER_PLANES - LOW] =
                    std::array::from_fn(|limb| column.limbs(LOW + limb, block.clone()));
                let [a, b, c, d] = limbs.map(|limbs| &limbs[..marks.len()]);
                let is_chosen =
                    |row: usize| (marks[row] == NEGATIVE) | (marks[row] | a[row] | b[row] | c[row] | d[row] == 0);
                choose(block.start, marks.len(), is_chosen, rows);
            }
        },
    );
}

/// Makes `rows` those whose value is NULL.
pub(crate) fn find_nulls(backend: Backend, column: &Column, rows: &mut Vec<u32>) {
    rows.clear();
    let marks = column.plane(MARK);
    backend.vectorised(
        #[inline(always)]
        || choose(0, marks.len(), |row| marks[row] == NULL, rows),
    );
}

#[inline(always)]
fn least(values: &[u32]) -> u32 {
    let mut least = u32::MAX;
    for &value in values {
        least = least.min(value);
    }
    least
}

/// Adds the chosen ones of `count` rows, numbered from `first`. Nothing branches on a single row.
#[inline(always)]
fn choose(first: usize, count: usize, is_chosen: impl Fn(usize) -> bool, rows: &mut Vec<u32>) {
    let mut is_any = false;
    for row in 0..count {
        is_any |= is_chosen(row);
    }
    if !is_any {
        return;
    }
    let mut end = rows.len();
    rows.resize(end + count, 0);
    for row in 0..count {
        rows[end] = (first + row) as u32;
        end += usize::from(is_chosen(row));
    }
    rows.truncate(end);
}
