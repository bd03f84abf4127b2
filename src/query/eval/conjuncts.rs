//! A filter as a list of conditions that must all hold.
//!
//! Those that read the same single column are joined again. If that column has a dictionary, they are then decided
//! together, once for each of its entries. Conditions that are cheap may screen the rows for the others.

use std::collections::HashSet;

use super::operation::Operation;
use super::plan::{Operand, Step};
use crate::column::{ColumnType, Slot};

/// What a value is computed from, and at what cost.
#[derive(Clone, Copy)]
struct Lineage {
    /// The one column that it reads. A step that reads several, or a joined table, is its own source.
    source: Slot,
    /// Whether it reads one column, and does only what goes a vector at a time.
    is_cheap: bool,
}

impl Lineage {
    fn of(slot: Slot, of_steps: &[Self]) -> Self {
        if let Slot::Computed(step) = slot { of_steps[step] } else { Self { source: slot, is_cheap: true } }
    }

    fn of_steps(steps: &[Step]) -> Vec<Self> {
        use Operation::*;
        let mut all = Vec::with_capacity(steps.len());
        for (index, step) in steps.iter().enumerate() {
            let read = Vec::from_iter(step.slots().map(|slot| Self::of(slot, &all)));
            let is_joined = matches!(step.operation, Lookup(_));
            let is_costly = matches!(step.operation, Like(_) | Lower | Upper | Convert(..) | Call(_));
            all.push(match read.first() {
                Some(first) if !is_joined && read.iter().all(|other| other.source == first.source) => {
                    Self { source: first.source, is_cheap: !is_costly && read.iter().all(|operand| operand.is_cheap) }
                }
                _ => Self { source: Slot::Computed(index), is_cheap: is_joined },
            });
        }
        all
    }
}

/// The operands of a tree of `AND`s, from left to right, each once.
fn leaves(steps: &[Step], condition: Slot) -> Vec<Slot> {
    let mut found = Vec::new();
    let mut seen = HashSet::new();
    let mut pending = vec![condition];
    while let Some(slot) = pending.pop() {
        if !seen.insert(slot) {
            continue;
        }
        if let Slot::Computed(step) = slot
            && let Step { operation: Operation::And, operands: [Operand::Slot(a), Operand::Slot(b), _], .. } =
                steps[step]
        {
            pending.extend([b, a]);
        } else {
            found.push(slot);
        }
    }
    found
}

struct Conjunct {
    condition: Slot,
    lineage: Lineage,
}

/// Conditions that all hold just where a filter's does.
pub(super) struct Conjuncts(Vec<Conjunct>);

impl Conjuncts {
    /// The steps that join conditions are added to `steps`.
    pub fn of(condition: Slot, steps: &mut Vec<Step>) -> Self {
        let lineages = Lineage::of_steps(steps);
        let mut conjuncts: Vec<Conjunct> = Vec::new();
        for leaf in leaves(steps, condition) {
            let lineage = Lineage::of(leaf, &lineages);
            let Some(earlier) = conjuncts.iter_mut().find(|earlier| earlier.lineage.source == lineage.source) else {
                conjuncts.push(Conjunct { condition: leaf, lineage });
                continue;
            };
            let operands = [Operand::Slot(earlier.condition), Operand::Slot(leaf), Operand::NULL];
            earlier.condition = Slot::Computed(steps.len());
            earlier.lineage.is_cheap &= lineage.is_cheap;
            steps.push(Step { operation: Operation::And, operands, kind: ColumnType::Boolean, source: String::new() });
        }
        Self(conjuncts)
    }

    pub fn all(&self) -> Vec<Slot> {
        self.0.iter().map(|conjunct| conjunct.condition).collect()
    }

    /// The cheap conditions, if there are both those and others.
    pub fn screen(&self) -> Option<Vec<Slot>> {
        let cheap = self.0.iter().filter(|conjunct| conjunct.lineage.is_cheap);
        let cheap = Vec::from_iter(cheap.map(|conjunct| conjunct.condition));
        if cheap.is_empty() || cheap.len() == self.0.len() { None } else { Some(cheap) }
    }
}
