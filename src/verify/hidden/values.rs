//! The hidden sums of one batch of a result's rows.

use std::sync::Arc;

use super::plan::{HiddenPlan, Source};
use crate::column::{Column, Form, Slot, Tuples};
use crate::error::quoted;
use crate::field::Fp;
use crate::query::hidden_name;
use crate::simd::Backend;
use crate::synopsis::{Hidden, HiddenAdder, Layout, Secrets};

#[derive(Clone)]
pub(in crate::verify) struct HiddenValues {
    pub plan: Arc<HiddenPlan>,
    /// The request at which the hidden columns begin.
    pub first_column: usize,
    backend: Backend,
    placing: Form,
    digests: Vec<u64>,
    /// For each entry of the plan, each row's value. It is empty for an unknown one, and 0 for an impossible value.
    values: Vec<Vec<i128>>,
    /// The rows with an impossible value, each with the entry.
    impossible: Vec<(usize, usize)>,
    chosen: Vec<u32>,
}

impl HiddenValues {
    pub fn new(plan: HiddenPlan, layout: &Layout, backend: Backend) -> Self {
        Self {
            values: vec![Vec::new(); plan.entries.len()],
            plan: Arc::new(plan),
            first_column: layout.keys.len() + layout.aggregates,
            backend,
            placing: Secrets::placing(layout),
            digests: Vec::new(),
            impossible: Vec::new(),
            chosen: Vec::new(),
        }
    }

    pub fn load(&mut self, tuples: &Tuples) {
        self.impossible.clear();
        if self.plan.entries.iter().any(|entry| matches!(entry.source, Source::ByKey(_))) {
            self.digests.resize(tuples.len, 0);
            self.placing.apply(self.backend, tuples, 0..tuples.len, &mut self.digests);
        }
        for (at, (entry, values)) in self.plan.entries.iter().zip(&mut self.values).enumerate() {
            values.clear();
            match &entry.source {
                Source::ByKey(counts) => {
                    values.extend(self.digests.iter().map(|&digest| i128::from(counts.get(Fp::new(digest).get()))));
                }
                Source::Column(column) => {
                    let column = tuples.column(Slot::Input(self.first_column + column));
                    for row in 0..tuples.len {
                        let is_possible = u128::try_from(column.number(row)).is_ok_and(|value| value <= entry.total);
                        values.push(if is_possible { column.number(row) } else { 0 });
                        if !is_possible {
                            self.impossible.push((row, at));
                        }
                    }
                }
                Source::Unknown => {}
            }
        }
    }

    /// `None` if the entry is unknown.
    pub fn get(&self, entry: usize, row: usize) -> Option<i128> {
        self.values[entry].get(row).copied()
    }

    pub fn impossible_rows(&self) -> impl Iterator<Item = usize> {
        self.impossible.iter().map(|&(row, _)| row)
    }

    /// Why a row is among those.
    pub fn explain(&self, row: usize) -> Option<String> {
        let &(_, entry) = self.impossible.iter().find(|&&(own, _)| own == row)?;
        Some(format!(
            "{} is more than the whole stream has, or negative",
            quoted(hidden_name(self.plan.entries[entry].id))
        ))
    }

    /// Adds the batch to what the result claims.
    pub fn add_to(&mut self, tuples: &Tuples, adder: &mut HiddenAdder, claimed: &mut Hidden) {
        for (entry, values) in self.plan.entries.iter().zip(&self.values) {
            self.chosen.clear();
            self.chosen.extend((0..values.len() as u32).filter(|&row| values[row as usize] != 0));
            let weigh = |weights: &mut Column| {
                weights.resize(self.chosen.len());
                for (at, &row) in self.chosen.iter().enumerate() {
                    weights.set_number(at, values[row as usize]);
                }
            };
            adder.add(entry.id, tuples, &self.chosen, weigh, claimed);
        }
    }
}
