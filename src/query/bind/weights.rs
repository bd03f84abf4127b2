//! Counts and sums: each becomes a weight for every row.

use sqlparser::ast::{self, Expr};

use crate::column::{Cell, ColumnType};
use crate::error::{Error, Result, quoted};
use crate::query::eval::operation::Operation;
use crate::query::shape::base::{Function, Nulls};
use crate::query::syntax::nodes::{arguments, name_of};
use crate::query::terms::{Binder, Term};

pub(crate) struct Aggregate {
    pub function: Function,
    /// Of each row; `None` weighs them all as 1.
    pub weight: Option<Term>,
    nulls: Nulls,
    /// Equal for a sum and a count of the same values.
    subject: Vec<String>,
}

impl Aggregate {
    pub fn nulls_among(&self, all: &[Self]) -> Nulls {
        let counts = |other: &Self| other.function == Function::Count && other.subject == self.subject;
        all.iter().position(counts).filter(|_| self.function == Function::Sum).map_or(self.nulls, Nulls::CountedBy)
    }
}

impl Binder<'_, '_> {
    pub fn aggregate(&mut self, call: &ast::Function) -> Result<Aggregate> {
        let (summed, value, condition) = match (&name_of(call)[..], &arguments(call)?[..]) {
            ("count", []) => (false, None, None),
            ("count", &[value]) => (false, Some(value), None),
            ("countif" | "count_if", &[condition]) => (false, None, Some(condition)),
            ("sum", &[value]) => (true, Some(value), None),
            ("sumif" | "sum_if", &[value, condition]) => (true, Some(value), Some(condition)),
            _ => return Err(Error::query(format!("{} has the wrong number of arguments", quoted(call.to_string())))),
        };
        let mut weight = match value {
            Some(value) if summed => match self.number(value)?.0 {
                float if float.kind.is_float() => return Err(self.mismatch(float.kind, "an exact number")),
                exact => exact,
            },
            Some(value) => self.is_null(value).and_then(|is_null| self.logic(Operation::Not, &[&is_null]))?,
            None => Term::integer(1),
        };
        if !summed {
            weight = weight.retyped(ColumnType::Integer);
        }
        let spelt = |value| self.column_of(value).unwrap_or_else(|| Expr::to_string(value));
        let mut subject = vec![value.map(spelt).unwrap_or_default()];
        let mut conditions = Vec::new();
        for condition in condition.into_iter().chain(call.filter.as_deref()) {
            let condition = self.condition(condition)?;
            subject.push(condition.identity.clone());
            weight = self.choose(&condition, weight, if summed { Term::null() } else { Term::integer(0) })?;
            conditions.push(condition);
        }
        if !summed && condition.is_some() {
            weight = self.null_where_nothing_counts(weight, &conditions)?;
        }

        let (function, weight) = match weight.cell() {
            Some(Cell::Number(1)) if weight.kind == ColumnType::Integer => (Function::CountAll, None),
            _ => (if summed { Function::Sum } else { Function::Count }, Some(weight)),
        };
        let nulls = if summed { Nulls::OfNothing } else { condition.map_or(Nulls::Never, |_| Nulls::AsZero) };
        Ok(Aggregate { function, weight, nulls, subject })
    }

    /// DuckDB's `count_if` is NULL for a group that has no condition to test. So its weight is NULL where the condition
    /// is, or where a `FILTER` drops the row. That adds to the total as 0 does, so the identity stays.
    fn null_where_nothing_counts(&mut self, weight: Term, conditions: &[Term]) -> Result<Term> {
        if weight.cell().is_some() {
            return Ok(weight);
        }
        let identity = weight.identity.clone();
        let is_unknown = self.logic(Operation::IsNull, &[&conditions[0]])?;
        let mut weight = self.choose(&is_unknown, Term::null(), weight)?;
        for filter in &conditions[1..] {
            weight = self.choose(filter, weight, Term::null())?;
        }
        Ok(Term { identity, ..weight })
    }
}
