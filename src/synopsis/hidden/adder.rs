//! One worker's means of adding rows to hidden sums.

use std::collections::BTreeMap;

use super::sums::{Hidden, HiddenId, HiddenSum};
use crate::column::{Column, ColumnType, Form, Slot, Tuples};
use crate::field::Fp;
use crate::simd::Backend;
use crate::synopsis::{Accumulator, Layout, Recorder, Secrets, WideSums};

/// What one hidden sum needs.
struct Adders {
    accumulator: Accumulator,
    recorder: Option<Recorder>,
    wide: Option<WideSums>,
    has_rows: bool,
}

pub(crate) struct HiddenAdder {
    backend: Backend,
    query: Layout,
    adders: BTreeMap<HiddenId, Adders>,
    placing: Form,
    digests: Vec<u64>,
    /// The keys of the rows in hand, and then their weights.
    columns: Vec<Column>,
    keys: Vec<Slot>,
    weight: [Option<Slot>; 1],
}

impl HiddenAdder {
    pub fn new(query: &Layout, backend: Backend) -> Self {
        let kinds = query.keys.iter().copied().chain([ColumnType::Integer]);
        Self {
            backend,
            query: query.clone(),
            adders: BTreeMap::new(),
            placing: Secrets::placing(query),
            digests: Vec::new(),
            columns: kinds.map(Column::new).collect(),
            keys: (0..query.keys.len()).map(Slot::Computed).collect(),
            weight: [Some(Slot::Computed(query.keys.len()))],
        }
    }

    /// Adds the keys that `tuples` has in `rows`. `weigh` gives an empty column a weight for each of those.
    /// Call [`drain_into`](Self::drain_into) before reading `hidden`, or turning to another.
    pub fn add(
        &mut self,
        id: HiddenId,
        tuples: &Tuples,
        rows: &[u32],
        weigh: impl FnOnce(&mut Column),
        hidden: &mut Hidden,
    ) {
        if rows.is_empty() || hidden.is_lacking {
            return;
        }
        for (column, key) in self.columns.iter_mut().zip(tuples.key_columns()) {
            column.gather(key, rows);
        }
        let weights = &mut self.columns[self.keys.len()];
        weights.reset(0);
        weigh(weights);

        let sum = hidden.sum_mut(id, &self.query);
        self.count_by_key(sum);
        let chosen =
            Tuples { len: rows.len(), input: None, computed: &self.columns, keys: &self.keys, weights: &self.weight };
        let adders = self.adders.entry(id).or_insert_with(|| Adders::new(&id.layout(&self.query), self.backend));
        adders.has_rows = true;
        adders.accumulator.absorb(&chosen);
        if let Some(wide) = &mut adders.wide {
            wide.absorb(&chosen, &mut sum.record.base);
        }
        if sum.has_variants
            && let Some(recorder) = &mut adders.recorder
        {
            recorder.absorb(&chosen, &[], &mut sum.record);
        }
    }

    fn count_by_key(&mut self, sum: &mut HiddenSum) {
        let Some(counts) = &mut sum.by_key else { return };
        let weights = &self.columns[self.keys.len()];
        let chosen =
            Tuples { len: weights.len(), input: None, computed: &self.columns, keys: &self.keys, weights: &[] };
        self.digests.resize(chosen.len, 0);
        self.placing.apply(self.backend, &chosen, 0..chosen.len, &mut self.digests);
        for (row, &digest) in self.digests.iter().enumerate() {
            counts.add(Fp::new(digest).get(), weights.number(row) as i64);
            if counts.len() > self.query.most_keys {
                sum.by_key = None;
                return;
            }
        }
    }

    pub fn drain_into(&mut self, hidden: &mut Hidden) {
        for (&id, adders) in self.adders.iter_mut().filter(|(_, adders)| adders.has_rows) {
            adders.has_rows = false;
            let sum = hidden.sum_mut(id, &self.query);
            adders.accumulator.drain_into(&mut sum.record.base);
            sum.record.base.tuples = 0;
            if let Some(recorder) = &mut adders.recorder {
                recorder.flush(&mut sum.record);
            }
        }
    }
}

impl Adders {
    fn new(layout: &Layout, backend: Backend) -> Self {
        Self {
            accumulator: Accumulator::new(layout, backend),
            recorder: Recorder::new(layout, backend, false),
            wide: WideSums::new(layout, backend),
            has_rows: false,
        }
    }
}
