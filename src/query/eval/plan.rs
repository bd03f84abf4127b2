//! A compiled query: steps that compute columns, gates that drop or repeat rows, and which columns are the result.
//!
//! A step that fails in a row only marks that row. The failure is an error if the row's value is used in the end.

use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::argument::{Argument, Faults, constant};
use super::index::Index;
use super::kernels;
use super::operation::{Operation, Shared};
use crate::column::{BadValue, Cell, Column, ColumnType, Decimals, Guess, LOW, Reading, Request, Slot};
use crate::error::{Error, quoted};
use crate::query::dialect::doubt::{Doubt, Reach};
use crate::simd::Backend;

#[derive(Clone, Debug)]
pub(crate) enum Operand {
    Slot(Slot),
    Constant(Cell<'static>),
}

/// Fills one computed column from the input and from earlier steps.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub operation: Operation,
    pub operands: [Operand; 3],
    pub kind: ColumnType,
    pub source: String,
}

/// A change in which rows there are.
#[derive(Clone, Debug)]
pub(crate) enum Gate {
    Filter(Slot),
    /// Repeats each row once for each that it meets in a table, which the step `matches` then names. With `keeps_all`,
    /// a row that meets none stays, beside NULLs.
    Join {
        index: Shared<Index>,
        keys: Vec<Slot>,
        matches: usize,
        keeps_all: bool,
    },
    /// Repeats each row once for each item of its list, whose JSON the step `items` then has. With `keeps_all`, a row
    /// without any stays, beside NULL.
    Unnest {
        list: Slot,
        items: usize,
        keeps_all: bool,
    },
    /// After a join, drops the pairs that fail the rest of its condition.
    Refine {
        condition: Slot,
        matches: usize,
        /// A row that has no pair left stays with this match, if there is one.
        unmet: Option<u32>,
        /// The length of each of the table's networks, if a row keeps only its longest.
        lengths: Option<Shared<Vec<u32>>>,
    },
}

/// Looks out for the first row in which a server may rightly have another value than the plan.
#[derive(Clone, Debug)]
pub(crate) struct Watch {
    /// It is true in such a row.
    pub flag: Slot,
    /// The plan's own value.
    pub subject: Operand,
    pub doubt: Doubt,
    pub is_raised: Arc<AtomicBool>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    pub(crate) steps: Vec<Step>,
    pub(crate) keys: Vec<Slot>,
    pub(crate) weights: Vec<Option<Slot>>,
    pub(crate) filter: Option<Slot>,

    /// These follow the filter.
    pub(crate) gates: Vec<Gate>,
    /// It is raised once two texts have been put in order on which collations may differ.
    pub(crate) collation_doubt: Option<Arc<AtomicBool>>,
    pub(crate) watches: Vec<Watch>,
    /// The steps that only the watches need. They are numbered on from `steps`.
    pub(crate) watched_steps: Vec<Step>,
    /// The columns that tell rows apart and are guessed to be numbers, each with its name.
    pub(crate) guessed_keys: Vec<(String, Arc<Guess>)>,
}

impl Gate {
    /// The columns that it looks at.
    pub fn slots(&self) -> &[Slot] {
        match self {
            Self::Filter(condition) | Self::Refine { condition, .. } => std::slice::from_ref(condition),
            Self::Unnest { list, .. } => std::slice::from_ref(list),
            Self::Join { keys, .. } => keys,
        }
    }
}

impl Operand {
    /// An operation that takes fewer than three operands has this for the rest.
    pub const NULL: Self = Self::Constant(Cell::Null);
}

impl Step {
    pub fn compares(&self) -> bool {
        matches!(self.operation, Operation::Compare(_))
    }

    pub fn tests_for_null(&self) -> bool {
        matches!(self.operation, Operation::IsNull)
    }

    /// A row fails if its own value cannot be had, or if it depends on a failed one.
    pub fn run(&self, arguments @ [a, ..]: [Argument; 3], rows: usize, out: &mut Column, backend: Backend) {
        let mut faults = Faults::new();
        out.reset(rows);
        kernels::run(&self.operation, arguments, out, &mut faults, backend);

        let explained = |(row, fault): (u32, BadValue)| (row, Arc::new(self.explain(a.text(row as usize), fault)));
        let mut failures = Vec::from_iter(faults.into_iter().map(explained));
        for (position, argument) in arguments.iter().enumerate() {
            // A branch that is not taken does not matter, nor does a side of AND or OR if the other decides.
            let matters = |&&(row, _): &&(u32, _)| match self.operation {
                Operation::Choose if position > 0 => {
                    let holds = a.column.limb(LOW, a.row(row as usize)) != 0;
                    position == if holds { 1 } else { 2 }
                }
                Operation::And | Operation::Or => out.is_null(row as usize),
                _ => true,
            };
            failures.extend(argument.column.failures.iter().filter(matters).cloned());
        }
        failures.sort_by_key(|&(row, _)| row);
        failures.dedup_by_key(|&mut (row, _)| row);
        for (row, reason) in failures {
            out.clear_row(row as usize);
            out.fail(row as usize, reason);
        }
        // A kernel may have failed rows by itself.
        out.failures.sort_by_key(|&(row, _)| row);
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.operands.iter().filter_map(|operand| if let Operand::Slot(slot) = *operand { Some(slot) } else { None })
    }

    /// Its value, if every operand is a constant.
    pub fn fold(&self) -> Option<Column> {
        let [Operand::Constant(a), Operand::Constant(b), Operand::Constant(c)] = &self.operands else { return None };
        let columns = [a, b, c].map(|cell| constant(cell, 1));
        let mut out = Column::new(self.kind);
        self.run(columns.each_ref().map(|column| Argument { column, is_constant: true }), 1, &mut out, Backend::Scalar);
        Some(out)
    }

    fn explain(&self, text: &[u8], bad_value: BadValue) -> Error {
        match self.operation {
            Operation::Convert(..) => Error::input(bad_value.explain(text, &self.source, self.kind, Reading::Rounded)),
            Operation::Call(_) if matches!(bad_value, BadValue::Padded(_)) => {
                let explained = bad_value.explain(text, &self.source, self.kind, Reading::Exact);
                Error::input(format!("in {}, {explained}", quoted(&self.source)))
            }
            Operation::Call(_) if bad_value == BadValue::NotATime => Error::input(format!(
                "{} does not fit {}; correct it, or filter it out",
                quoted(text),
                quoted(&self.source)
            )),
            Operation::Call(_) if bad_value == BadValue::Float => Error::limit(format!(
                "{} meets a float that is not finite, or far larger than the first ones; filter it out, or give fewer \
                 --float-bits",
                quoted(&self.source)
            )),
            Operation::Call(_) if bad_value == BadValue::TextTooLong => Error::limit(format!(
                "{} lengthens the text of one batch of rows by over 64 MiB; make shorter texts",
                quoted(&self.source)
            )),
            _ => Error::limit(format!(
                "{} is out of range, past 38 digits or the calendar; filter or scale the input",
                quoted(&self.source)
            )),
        }
    }
}

impl Plan {
    /// Whether any row so far might have gone another way under a collation.
    pub(crate) fn has_hung_on_collation(&self) -> bool {
        self.collation_doubt.as_ref().is_some_and(|doubt| doubt.load(Ordering::Relaxed))
    }

    /// The doubts that the rows so far have raised.
    pub(crate) fn raised_doubts(&self) -> impl Iterator<Item = &Doubt> {
        self.watches.iter().filter(|watch| watch.is_raised.load(Ordering::Relaxed)).map(|watch| &watch.doubt)
    }

    /// Whether a watch must see the rows that a condition on this request drops.
    fn watches_range_of(&self, request: usize) -> bool {
        let is_own =
            |operand: &Operand| matches!(*operand, Operand::Slot(Slot::Computed(step)) if step < self.steps.len());
        let mut conditions = self.watches.iter().filter(|watch| watch.doubt.reach == Reach::Rows);
        conditions.any(|watch| is_own(&watch.subject) && self.range(&watch.subject, request) != (i128::MIN..=i128::MAX))
    }

    /// What the keys that are guessed to be numbers have had after the point so far, for those that had one.
    pub(crate) fn key_decimals(&self) -> Vec<(String, Decimals)> {
        let all = self.guessed_keys.iter().map(|(name, guess)| (name.clone(), guess.decimals()));
        all.filter(|(_, decimals)| *decimals != Decimals::default()).collect()
    }

    /// Whether some values of some rows may go unused.
    pub(crate) fn is_conditional(&self) -> bool {
        self.filter.is_some()
            || !self.gates.is_empty()
            || self
                .steps
                .iter()
                .any(|step| matches!(step.operation, Operation::Choose | Operation::And | Operation::Or))
    }

    /// Whether anything in it depends on this column of the input.
    fn reads(&self, request: usize) -> bool {
        let of_steps = self.steps.iter().flat_map(Step::slots);
        let of_gates = self.gates.iter().flat_map(Gate::slots).copied();
        let of_result = self.keys.iter().chain(self.weights.iter().flatten()).chain(&self.filter).copied();
        of_steps.chain(of_gates).chain(of_result).any(|slot| slot == Slot::Input(request))
    }

    /// Where a request's value must lie for a condition to be true.
    fn range(&self, condition: &Operand, request: usize) -> RangeInclusive<i128> {
        let all = i128::MIN..=i128::MAX;
        let &Operand::Slot(Slot::Computed(step)) = condition else { return all };
        let between = |[less, equal, greater]: [bool; 3], value: i128| {
            let gap = if equal { 0 } else { 1 };
            let least = if less { i128::MIN } else { value.saturating_add(gap) };
            let most = if greater { i128::MAX } else { value.saturating_sub(gap) };
            least..=most
        };
        let own = Slot::Input(request);
        match (&self.steps[step].operation, &self.steps[step].operands) {
            (Operation::And, [a, b, _]) => {
                let [a, b] = [a, b].map(|side| self.range(side, request));
                *a.start().max(b.start())..=*a.end().min(b.end())
            }
            (&Operation::Compare(outcomes), &[Operand::Slot(slot), Operand::Constant(Cell::Number(value)), _])
                if slot == own =>
            {
                between(outcomes, value)
            }
            (
                &Operation::Compare([less, equal, greater]),
                &[Operand::Constant(Cell::Number(value)), Operand::Slot(slot), _],
            ) if slot == own => between([greater, equal, less], value),
            _ => all,
        }
    }

    /// Tells the readers which columns this plan of a clock reads.
    pub(crate) fn mark_clock(&self, requests: &mut [Request]) {
        for (index, request) in requests.iter_mut().enumerate() {
            request.is_clock = self.reads(index);
        }
    }

    /// Tells the readers which rows none of `plans` can use. `clock` needs every row.
    pub(crate) fn narrow(plans: &[Self], clock: Option<&Self>, requests: &mut [Request]) {
        for (index, request) in requests.iter_mut().enumerate() {
            let ranges = plans.iter().map(|plan| match plan.filter {
                // A chain of conditions is followed on the stack, so a long plan is not looked into.
                Some(filter) if plan.steps.len() < 256 && !plan.watches_range_of(index) => {
                    plan.range(&Operand::Slot(filter), index)
                }
                _ => i128::MIN..=i128::MAX,
            });
            let hull = ranges.reduce(|a, b| *a.start().min(b.start())..=*a.end().max(b.end()));
            request.range = hull.filter(|hull| *hull != (i128::MIN..=i128::MAX));
        }
        if let Some(clock) = clock {
            clock.mark_clock(requests);
        }
    }
}
