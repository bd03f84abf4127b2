//! Steps on dictionaries: each entry, or each combination of entries, is evaluated once.
//!
//! A coded column holds, for each row, the position of its value in a dictionary. A step on such columns gives one too.
//! Its code is the sum of the operands' codes, each times a stride, as an index into an array of several dimensions is.

use std::sync::{Arc, LazyLock};

use super::argument::Argument;
use super::operation::Operation;
use super::plan::Step;
use crate::column::{Column, ColumnType, LOW, MARK};
use crate::simd::Backend;

/// Past this, evaluating the combinations may cost more than the rows.
const MOST_COMBINATIONS: usize = 4096;

/// False, true and NULL.
static TRUTHS: LazyLock<Arc<Column>> = LazyLock::new(|| {
    let mut truths = Column::new(ColumnType::Boolean);
    truths.reset(3);
    truths.set_number(1, 1);
    truths.set_null(2);
    Arc::new(truths)
});

type Dictionary = Arc<Column>;

/// How the dictionaries of a step's operands combine. A constant operand has none.
struct Combination<'a> {
    dictionaries: [Option<&'a Dictionary>; 3],
    strides: [usize; 3],
    /// Whether an operand has codes of its own, and not those of an earlier operand.
    is_source: [bool; 3],
    /// How many combinations of entries there are.
    size: usize,
}

impl<'a> Combination<'a> {
    /// Gives `None` if an operand is neither coded nor constant, or if there are too many combinations.
    fn of(step: &Step, arguments: [Argument<'a>; 3], origins: [usize; 3]) -> Option<Self> {
        let mut combination = Self { dictionaries: [None; 3], strides: [0; 3], is_source: [false; 3], size: 1 };
        let is_coded = |position: usize| arguments[position].column.entries.is_some();
        for (position, argument) in arguments.into_iter().enumerate() {
            if argument.is_constant {
                continue;
            }
            // A choice among a few texts is cheaper as a code.
            let is_choice = position == 0
                && step.operation == Operation::Choose
                && step.kind == ColumnType::Text
                && argument.column.failures.is_empty();
            let dictionary = match &argument.column.entries {
                Some(entries) => entries,
                None if is_choice => &*TRUTHS,
                None => return None,
            };
            combination.dictionaries[position] = Some(dictionary);

            let has_same_codes = |&earlier: &usize| {
                let are_coded = !arguments[earlier].is_constant && is_coded(earlier) && is_coded(position);
                are_coded && origins[earlier] == origins[position]
            };
            if let Some(earlier) = (0..position).find(has_same_codes) {
                combination.strides[position] = combination.strides[earlier];
            } else {
                combination.is_source[position] = true;
                combination.strides[position] = combination.size;
                combination.size = combination.size.saturating_mul(dictionary.len());
            }
        }
        if combination.has_several_sources() && combination.size > MOST_COMBINATIONS {
            return None;
        }
        Some(combination)
    }

    fn sources(&self) -> impl Iterator<Item = usize> {
        (0..3).filter(|&position| self.is_source[position])
    }

    fn has_several_sources(&self) -> bool {
        self.sources().count() > 1
    }

    fn only_source(&self) -> Option<usize> {
        if self.has_several_sources() { None } else { self.sources().next() }
    }

    /// An operand's value in each combination, if that is not its dictionary as it stands.
    fn expanded(&self, position: usize) -> Option<Column> {
        let dictionary = self.dictionaries[position]?;
        if !self.has_several_sources() {
            return None;
        }
        let entry = |code: usize| (code / self.strides[position] % dictionary.len()) as u32;
        let mut column = Column::new(dictionary.kind());
        column.decode_from(dictionary, &Vec::from_iter((0..self.size).map(entry)));
        Some(column)
    }

    /// The step's value in each combination.
    fn evaluate(&self, step: &Step, arguments: [Argument; 3], backend: Backend) -> Dictionary {
        let expanded = [0, 1, 2].map(|position| self.expanded(position));
        let operands = [0, 1, 2].map(|position| {
            let dictionary = self.dictionaries[position].map(|dictionary| &**dictionary);
            let column = expanded[position].as_ref().or(dictionary).unwrap_or(arguments[position].column);
            Argument { column, is_constant: arguments[position].is_constant }
        });
        let mut result = Column::new(step.kind);
        step.run(operands, self.size, &mut result, backend);
        result.spread();
        Arc::new(result)
    }
}

/// The dictionary that a step last made, and what it was made of.
#[derive(Clone)]
struct Evaluated {
    operands: [Option<Dictionary>; 3],
    strides: [usize; 3],
    result: Dictionary,
}

impl Evaluated {
    fn is_of(&self, combination: &Combination) -> bool {
        let known = self.operands.each_ref().map(|dictionary| dictionary.as_ref().map(Arc::as_ptr));
        let given = combination.dictionaries.map(|dictionary| dictionary.map(Arc::as_ptr));
        known == given && self.strides == combination.strides
    }
}

/// Keeps a step's dictionary for as long as its operands keep theirs.
#[derive(Clone, Default)]
pub(crate) struct Memo {
    last: Option<Evaluated>,
}

impl Memo {
    /// Makes `out` a coded column if the operands allow it. Those with equal `origins` have the same codes. Gives the
    /// operand whose codes `out` has, or 3 if they are new.
    pub fn run(
        &mut self,
        step: &Step,
        arguments: [Argument; 3],
        origins: [usize; 3],
        rows: usize,
        out: &mut Column,
        backend: Backend,
    ) -> Option<usize> {
        let combination = Combination::of(step, arguments, origins)?;
        let result = match &self.last {
            Some(last) if last.is_of(&combination) => last.result.clone(),
            _ => {
                let result = combination.evaluate(step, arguments, backend);
                let operands = combination.dictionaries.map(|dictionary| dictionary.cloned());
                self.last = Some(Evaluated { operands, strides: combination.strides, result: result.clone() });
                result
            }
        };

        if let Some(only) = combination.only_source()
            && arguments[only].column.entries.is_some()
        {
            out.reset_for_overwriting(rows);
            out.plane_mut(LOW).copy_from_slice(arguments[only].column.plane(LOW));
            out.entries = Some(result);
            return Some(only);
        }

        out.reset(rows);
        for position in combination.sources() {
            let column = arguments[position].column;
            let stride = combination.strides[position] as u32;
            let codes = out.plane_mut(LOW);
            backend.vectorised(
                #[inline(always)]
                || {
                    for (code, own) in codes.iter_mut().zip(column.plane(LOW)) {
                        *code += own * stride;
                    }
                    // Only a condition has marks here, and its NULL is the third entry of `TRUTHS`.
                    for (code, mark) in codes.iter_mut().zip(column.plane(MARK)) {
                        *code += 2 * mark * stride;
                    }
                },
            );
        }
        out.entries = Some(result);
        Some(3)
    }
}
