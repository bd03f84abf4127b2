//! Steps on dictionaries: each entry, or each combination of entries, is evaluated once.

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

/// A step's last dictionary, with those of its operands and how their codes combine.
#[derive(Clone, Default)]
pub(crate) struct Memo(Option<([Option<Dictionary>; 3], [usize; 3], Dictionary)>);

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
        let mut entries = [None; 3];
        for (position, argument) in arguments.iter().enumerate().filter(|(_, argument)| !argument.is_constant) {
            // A choice among a few texts is cheaper as a code.
            let is_choice = position == 0
                && step.operation == Operation::Choose
                && step.kind == ColumnType::Text
                && argument.column.failures.is_empty();
            entries[position] = Some(argument.column.entries.as_ref().or(is_choice.then(|| &*TRUTHS))?);
        }
        let origin =
            |position: usize| (position, arguments[position].column.entries.as_ref().map(|_| origins[position]));
        let first_like = |position: usize| {
            (0..position).find(|&earlier| {
                entries[earlier].is_some() && origin(earlier).1.is_some() && origin(earlier).1 == origin(position).1
            })
        };
        let (mut strides, mut size, mut sources) = ([0; 3], 1_usize, 0);
        for (position, entries) in
            entries.iter().enumerate().filter_map(|(position, entries)| Some((position, (*entries)?)))
        {
            strides[position] = first_like(position).map_or(size, |earlier| strides[earlier]);
            if first_like(position).is_none() {
                (size, sources) = (size.saturating_mul(entries.len()), sources + 1);
            }
        }
        if sources > 1 && size > MOST_COMBINATIONS {
            return None;
        }
        let is_known = |(known, own, _): &&(_, _, _)| {
            *own == strides
                && std::iter::zip(known as &[Option<Arc<Column>>; 3], entries)
                    .all(|(known, entries)| known.as_ref().map(Arc::as_ptr) == entries.map(Arc::as_ptr))
        };
        let result = match self.0.as_ref().filter(is_known) {
            Some((.., result)) => result.clone(),
            None => {
                let combined = |position: usize| {
                    entries[position].filter(|_| sources > 1).map(|entries| {
                        let mut column = Column::new(entries.kind());
                        column.decode_from(
                            entries,
                            &Vec::from_iter((0..size).map(|code| (code / strides[position] % entries.len()) as u32)),
                        );
                        column
                    })
                };
                let (combined, mut result) = ([0, 1, 2].map(combined), Column::new(step.kind));
                let operand = |position: usize| Argument {
                    column: combined[position]
                        .as_ref()
                        .or(entries[position].map(|entries| &**entries))
                        .unwrap_or(arguments[position].column),
                    ..arguments[position]
                };
                step.run([0, 1, 2].map(operand), size, &mut result, backend);
                result.spread();
                self.0.insert((entries.map(|entries| entries.cloned()), strides, Arc::new(result))).2.clone()
            }
        };
        out.reset(rows);
        let own = (0..3).filter(|&position| entries[position].is_some() && first_like(position).is_none());
        for position in own.clone() {
            let (column, stride) = (arguments[position].column, strides[position] as u32);
            let codes = out.plane_mut(LOW);
            backend.vectorised(
                #[inline(always)]
                || {
                    for (code, own) in codes.iter_mut().zip(column.plane(LOW)) {
                        *code += own * stride;
                    }
                    for (code, mark) in codes.iter_mut().zip(column.plane(MARK)) {
                        *code += 2 * mark * stride;
                    }
                },
            );
        }
        out.entries = Some(result);
        Some(own.clone().next().filter(|&only| sources == 1 && arguments[only].column.entries.is_some()).unwrap_or(3))
    }
}
