//! The loops from which functions make their kernels.

use std::sync::Arc;

use sqlparser::ast::Expr;

use crate::column::{BLOCK, Cell, Column, ColumnType, Misfit, blocks, code_of, float_of};
use crate::error::{Error, Result, quoted};
use crate::query::eval::argument::{Argument, Faults};
use crate::query::eval::operation::{Call, Operation, Shared};
use crate::query::terms::{Binder, Term};

/// The bytes by which one function may lengthen the texts of a batch. Functions within each other would multiply them.
pub(crate) const MOST_GROWTH: usize = 64 << 20;

/// One row of a function's operands. None is NULL.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a>([Argument<'a>; 3], usize);

impl<'a> Row<'a> {
    #[inline(always)]
    pub fn text(self, operand: usize) -> &'a [u8] {
        self.0[operand].text(self.1)
    }

    #[inline(always)]
    pub fn str(self, operand: usize) -> &'a str {
        simdutf8::basic::from_utf8(self.text(operand)).unwrap_or_default()
    }

    #[inline(always)]
    pub fn number(self, operand: usize) -> i128 {
        self.0[operand].number(self.1)
    }

    #[inline(always)]
    pub fn float(self, operand: usize) -> f64 {
        float_of(self.number(operand) as i64)
    }

    #[inline(always)]
    pub fn address(self, operand: usize) -> u128 {
        self.0[operand].column.address(self.0[operand].row(self.1))
    }
}

/// A function's value in one row.
pub(crate) enum Out<'a> {
    Null,
    Number(i128),
    Address(u128),
    Text(&'a [u8]),
    /// Text that was put in the buffer.
    Written,
    Fault(Misfit),
}

impl Out<'_> {
    pub fn checked(number: Option<i128>) -> Self {
        number.filter(|&number| number != i128::MIN).map_or(Self::Fault(Misfit::TooLarge), Self::Number)
    }
}

impl<'a> From<Cell<'a>> for Out<'a> {
    fn from(cell: Cell<'a>) -> Self {
        match cell {
            Cell::Number(number) => Self::Number(number),
            Cell::Address(bits) => Self::Address(bits),
            Cell::Text(std::borrow::Cow::Borrowed(text)) => Self::Text(text),
            _ => Self::Null,
        }
    }
}

impl Binder<'_, '_> {
    /// `name` is part of the query's identity: it spells out all that decides the value beside the operands, and never changes.
    fn with_kernel(
        &mut self,
        name: impl Into<String>,
        kind: ColumnType,
        operands: &[&Term],
        kernel: impl Fn([Argument; 3], &mut Column, &mut Faults) + Send + Sync + 'static,
    ) -> Result<Term> {
        let call = Call { name: name.into(), strict: operands.len(), kernel: Box::new(kernel) };
        self.step(Operation::Call(Shared(Arc::new(call))), kind, operands)
    }

    /// A loop over the column that is compiled for this one function.
    pub(crate) fn each_row(
        &mut self,
        name: impl Into<String>,
        kind: ColumnType,
        operands: &[&Term],
        value: impl for<'r> Fn(Row<'r>, &mut Vec<u8>) -> Out<'r> + Send + Sync + 'static,
    ) -> Result<Term> {
        let count = operands.len();
        self.with_kernel(name, kind, operands, move |arguments, out, faults| {
            let (mut buffer, mut growth) = (Vec::new(), 0);
            for row in (0..out.len()).filter(|&row| !arguments[..count].iter().any(|argument| argument.is_null(row))) {
                buffer.clear();
                let made = (growth <= MOST_GROWTH).then(|| value(Row(arguments, row), &mut buffer));
                match made {
                    Some(Out::Written) => {
                        growth +=
                            buffer.len().saturating_sub(arguments[0].text(row).len().max(arguments[1].text(row).len()))
                    }
                    Some(Out::Fault(Misfit::TextTooLong)) => growth = usize::MAX,
                    _ => {}
                }
                match made.filter(|_| growth <= MOST_GROWTH).unwrap_or(Out::Fault(Misfit::TextTooLong)) {
                    Out::Null => out.set_null(row),
                    Out::Number(number) => out.set_number(row, number),
                    Out::Address(bits) => out.set_address(row, bits),
                    Out::Text(text) => out.write_text(row, |out| out.extend_from_slice(text)),
                    Out::Written => out.write_text(row, |out| out.extend_from_slice(&buffer)),
                    Out::Fault(misfit) => faults.push((row as u32, misfit)),
                }
            }
        })
    }

    /// The same on one or two operands in blocks of words, with `careful` for a batch whose values do not fit those.
    pub(super) fn each_word(
        &mut self,
        name: impl Into<String>,
        kind: ColumnType,
        operands: &[&Term],
        value: impl Fn(i64, i64) -> i64 + Send + Sync + 'static,
        careful: impl Fn(i128, i128) -> Option<i128> + Send + Sync + 'static,
    ) -> Result<Term> {
        self.with_kernel(name, kind, operands, move |[a, b, _], out, faults| {
            if a.column.bits().max(b.column.bits()) > 63 {
                for row in 0..out.len() {
                    match careful(a.number(row), b.number(row)) {
                        Some(number) => out.set_number(row, number),
                        None => faults.push((row as u32, Misfit::TooLarge)),
                    }
                }
                return;
            }
            let (mut left, mut right) = ([0; BLOCK], [0; BLOCK]);
            for rows in blocks(out.len()) {
                let left = &mut left[..rows.len()];
                a.column.load_words(a.rows(rows.clone()), left);
                b.column.load_words(b.rows(rows.clone()), &mut right);
                left.iter_mut().zip(&right).for_each(|(left, &right)| *left = value(*left, right));
                out.store_words(rows, left);
            }
        })
    }

    pub(super) fn each_float(
        &mut self,
        name: impl Into<String>,
        kind: ColumnType,
        operands: &[&Term],
        value: impl Fn(f64, f64) -> f64 + Send + Sync + 'static,
    ) -> Result<Term> {
        let narrowed = move |value: f64| if kind == ColumnType::Single { f64::from(value as f32) } else { value };
        self.each_word(
            name,
            kind,
            operands,
            move |a, b| code_of(narrowed(value(float_of(a), float_of(b)))),
            |_, _| None,
        )
    }

    fn needs_constant(&self, what: &str) -> Error {
        Error::query(format!("{} needs {what} that is the same for every row; write it out", quoted(&self.source)))
    }

    pub(super) fn constant_text(&mut self, expression: &Expr, what: &str) -> Result<String> {
        self.bind(expression, ColumnType::Text)?.text().map(String::from).ok_or_else(|| self.needs_constant(what))
    }

    pub(super) fn constant_integer(&mut self, expression: &Expr, what: &str) -> Result<i32> {
        match self.typed(expression, ColumnType::Integer)?.cell() {
            Some(&Cell::Number(number)) => i32::try_from(number).map_err(|_| self.needs_constant(what)),
            _ => Err(self.needs_constant(what)),
        }
    }
}
