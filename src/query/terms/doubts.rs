//! Marking the rows in which flowseal cannot know what a server has.
//!
//! A query's own terms have no such marks. Its expressions are bound again under each rival, and only then is a term
//! unsettled in those rows.

use sqlparser::ast::Expr;

use super::binder::Binder;
use super::form::{Form, Usage};
use super::term::Term;
use crate::column::Cell;
use crate::error::Result;
use crate::query::dialect::doubt::Reach;
use crate::query::dialect::rival::Variation;

impl Binder<'_, '_> {
    pub fn note_form(&mut self, expression: &Expr, usage: Usage, reach: Reach) {
        let sql = self.wording.of(expression);
        self.forms.push(Form { expression: expression.clone(), sql, usage, reach });
    }

    /// Says that servers may have another value for the term, in the rows where `flag` makes a condition true. The
    /// reason follows the quoted SQL in a message.
    pub fn doubt_where(
        &mut self,
        term: &Term,
        reason: &'static str,
        flag: impl FnOnce(&mut Self) -> Result<Term>,
    ) -> Result<()> {
        let is_unheeded = self.catalog.choices.sole_doubt.is_some_and(|sole| sole != reason);
        if self.variation().is_none() || self.is_describing || is_unheeded {
            return Ok(());
        }
        let flag = self.without_bounds(flag)?;
        if matches!(flag.cell(), Some(Cell::Null | Cell::Number(0))) {
            return Ok(());
        }
        if !self.reasons.contains(&reason) {
            self.reasons.push(reason);
        }
        self.unsettle_also(term, flag)
    }

    /// The same, for what only a loose collation makes different.
    pub fn doubt_by_collation(&mut self, term: &Term, flag: impl FnOnce(&mut Self) -> Result<Term>) -> Result<()> {
        match self.variation() {
            Some(variation @ Variation::LooseCollation) => {
                self.doubt_where(term, variation.explanation().unwrap_or_default(), flag)
            }
            _ => Ok(()),
        }
    }
}
