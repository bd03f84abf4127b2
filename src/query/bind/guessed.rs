//! Keeping a guessed type from making one value of two, where the query tells values apart.
//!
//! Binding notes the guessed columns that end up as keys, or that are matched with text or with each other. Their
//! readers are then told to refuse a second spelling of any value. A column that the query computes with is numbers to
//! the server too, so it is left alone.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::column::{ColumnType, Guess, Reading, Rule, Slot};
use crate::error::Result;
use crate::query::eval::operation::Operation;
use crate::query::eval::plan::{Operand, Plan};
use crate::query::shape::derivation::{Derivation, Fold, Rank};
use crate::query::shape::formula::Formula;
use crate::query::terms::{Binder, Term};

/// Whether a quantile takes values between those of this column of the base.
fn is_interpolated(derivation: &Derivation, column: usize) -> bool {
    let Some(aggregation) = derivation.aggregation_of_base() else { return false };
    let values = Formula::Input(derivation.base[column]);
    aggregation.folds.iter().any(|own| matches!(own.fold, Fold::Quantile(Rank::Below, ..)) && own.value == values)
}

fn is_number(kind: ColumnType) -> bool {
    matches!(kind, ColumnType::Integer | ColumnType::Decimal(_)) || kind.is_float()
}

impl Plan {
    /// The requests whose type decides what the plan computes, and not just its units: those whose numbers are divided,
    /// or become text or floats.
    pub(crate) fn requests_bound_to_type(&self) -> BTreeSet<usize> {
        let mut is_bound = vec![false; self.steps.len()];
        let mut requests = BTreeSet::new();
        for (at, step) in self.steps.iter().enumerate().rev() {
            let hands_on = is_bound[at] && step.kind.scale().is_some();
            if !(hands_on
                || step.operation == Operation::Divide
                || step.kind == ColumnType::Text
                || step.kind.is_float())
            {
                continue;
            }
            for operand in &step.operands {
                match *operand {
                    Operand::Slot(Slot::Computed(earlier)) => is_bound[earlier] = true,
                    Operand::Slot(Slot::Input(request)) => {
                        requests.insert(request);
                    }
                    Operand::Constant(_) => {}
                }
            }
        }
        requests
    }
}

impl Binder<'_, '_> {
    pub fn note_arithmetic(&mut self, operand: &Term) {
        let numbers = operand.guessed.iter().filter(|(_, kind)| is_number(**kind));
        self.computed_with.extend(numbers.map(|(name, _)| name.clone()));
    }

    /// A constant number shows what the other side is. A string is meant to match any spelling of a protocol, a boolean
    /// or a time. Where two columns meet, every guess is in doubt.
    pub fn note_comparison(&mut self, a: &Term, b: &Term) {
        let is_spelt_as_string = |kind: ColumnType| is_number(kind) || kind.is_address() || kind == ColumnType::Text;
        for (own, other) in [(a, b), (b, a)] {
            for (name, &kind) in &own.guessed {
                if !other.guessed.is_empty() || (other.kind == ColumnType::Text && is_spelt_as_string(kind)) {
                    self.told_apart.insert(name.clone(), kind);
                }
            }
        }
    }

    /// A derivation has the base's keys as its first inputs.
    pub fn note_keys(&mut self, keys: &[Term], derivation: Option<&Derivation>) {
        for (at, key) in keys.iter().enumerate() {
            if derivation.is_some_and(|derivation| is_interpolated(derivation, at)) {
                self.note_arithmetic(key);
            }
            self.told_apart.extend(key.guessed.clone());
        }
    }

    /// Allows each value one spelling in the columns that are told apart. Gives those of the stream that hold numbers,
    /// each with its name.
    pub fn hold_guesses(&mut self) -> Result<Vec<(String, Arc<Guess>)>> {
        let mut numbers = Vec::new();
        for (name, kind) in std::mem::take(&mut self.told_apart) {
            if self.computed_with.contains(&name) {
                continue;
            }
            let field = self.catalog.field(&name)?;
            let term = self.read_under(&field, kind, Reading::Exact, Some(Rule::Key))?;
            if let Operand::Slot(Slot::Input(request)) = term.operand
                && let Some(guess) = &self.catalog.requests[request].guess
                && is_number(kind)
            {
                numbers.push((name.to_lowercase(), guess.clone()));
            }
        }
        Ok(numbers)
    }
}
