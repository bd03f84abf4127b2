//! Which hidden sums a witness must have beside the base.

use std::collections::BTreeMap;

use super::timeline::Timeline;
use crate::query::{Nulls, Shape};
use crate::synopsis::{Hidden, HiddenId, HiddenKind};

/// Whether every group of a stream shows in a result, even one whose totals are all 0.
///
/// `COUNT(*)` does that. So do the two hidden counts of any one aggregate: a total of 0 has a row that is not positive.
pub(crate) fn shows_every_group(shape: &Shape, is_known: impl Fn(HiddenId) -> bool) -> bool {
    let has_both = |aggregate: usize| {
        [HiddenKind::NotPositive, HiddenKind::Null].into_iter().all(|kind| is_known(HiddenId { aggregate, kind }))
    };
    !shape.is_grouped || shape.row_count().is_some() || shape.counted_aggregates().into_iter().any(has_both)
}

/// Every band of floats, and the counts that are no longer kept by key if some result could be in doubt without them.
pub(in crate::seal) fn hidden_columns(timeline: &Timeline, shape: &Shape, query: usize) -> Vec<HiddenId> {
    let mut is_by_key = BTreeMap::new();
    let all = || timeline.stretches().map(|stretch| &stretch.hidden[query]);
    for (id, _) in all().flat_map(Hidden::in_use) {
        is_by_key.insert(id, true);
    }
    // A period whose rows were all taken out again may still have lost its keys.
    for (id, _) in all().flat_map(|hidden| &hidden.sums).filter(|(_, sum)| sum.by_key.is_none()) {
        is_by_key.entry(*id).and_modify(|is_by_key| *is_by_key = false);
    }
    let is_known = |id: HiddenId| is_by_key.get(&id).copied().unwrap_or(true);
    let tells_null_from_zero = |(aggregate, nulls): (usize, Nulls)| {
        let of_nulls = HiddenId { aggregate, kind: HiddenKind::Null };
        nulls == Nulls::Never
            || !is_by_key.contains_key(&of_nulls)
            || is_known(HiddenId { aggregate, kind: HiddenKind::NotPositive })
            || (is_known(of_nulls) && shape.row_count().is_some())
    };
    let mut nulls = shape.aggregates().map(|output| output.nulls).enumerate();
    let needs_counts = !shows_every_group(shape, is_known) || !nulls.all(tells_null_from_zero);
    is_by_key.keys().copied().filter(|&id| !is_known(id) && (needs_counts || !id.is_count())).collect()
}
