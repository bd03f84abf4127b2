//! MariaDB's floats with a fixed number of digits after the point.
//!
//! A rounded float is one. So is what is computed from such floats and exact numbers alone, which the server then
//! rounds when it writes, groups or compares it. MySQL does not, so these values are in doubt. Such a term is a float
//! that keeps the type of an exact float, to show what it is.

use crate::column::{ColumnType, SqlType};
use crate::error::Result;
use crate::query::functions::kernel::Out;
use crate::query::terms::{Binder, Term};

const IN_FEW_DIGITS: &str = "computes with a rounded float, and MariaDB then keeps few digits; CAST it to DECIMAL";

impl Binder<'_, '_> {
    pub(crate) fn is_fixed_float(&self, term: &Term) -> bool {
        self.traits().limits_rounded_floats && term.kind.is_float() && term.sql_type.is_float()
    }

    /// Whether a value that is made of these two is a fixed float.
    pub(crate) fn make_fixed_float(&self, sides: [&Term; 2]) -> bool {
        let is_exact = |side: &Term| side.stands_for_decimal() || !(side.kind.is_float() || side.sql_type.is_float());
        sides.iter().any(|side| self.is_fixed_float(side))
            && sides.iter().all(|side| self.is_fixed_float(side) || is_exact(side))
    }

    /// The result of arithmetic on these sides. If it is a fixed float, only a small whole number is beyond doubt.
    pub(crate) fn with_fixed_digits(&mut self, term: Term, sides: [&Term; 2]) -> Result<Term> {
        if !self.make_fixed_float(sides) {
            return Ok(term);
        }
        self.doubt_where(&term, IN_FEW_DIGITS, |binder| {
            binder.each_row("may_lose_digits", ColumnType::Boolean, &[&term], |row, _| {
                Out::truth(row.float(0).fract() != 0.0 || row.float(0).abs() >= 1e15)
            })
        })?;
        Ok(term.of_type(SqlType::DOUBLE))
    }

    /// Doubts a statistic or a text in every row, if it is made from a fixed float.
    pub(crate) fn doubt_fixed_digits(&mut self, term: &Term, float: &Term) -> Result<()> {
        if !self.is_fixed_float(float) {
            return Ok(());
        }
        self.doubt_where(term, IN_FEW_DIGITS, |binder| binder.is_present(term))
    }
}
