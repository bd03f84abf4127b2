//! How far engines may differ on a value in an answer.
//!
//! A sum of floats is known only between two bounds. Nearly every operation rises or falls with each operand, so its
//! own bounds are among its values at the corners.

use std::collections::BTreeMap;

use super::binder::Binder;
use super::term::Term;
use crate::column::ColumnType;
use crate::error::Result;
use crate::query::eval::operation::{AT_MOST, EQUAL, LESS, Operation};

impl Binder<'_, '_> {
    /// The least and the greatest value that an engine may have, if those differ.
    pub fn bounds_of(&self, term: &Term) -> Option<[Term; 2]> {
        self.bounds.as_ref()?.get(&term.identity).map(|ends| ends.clone().map(|end| end.retyped(term.kind)))
    }

    /// A term's bounds, or else the term itself twice.
    pub fn ends_of(&self, term: &Term) -> [Term; 2] {
        self.bounds_of(term).unwrap_or_else(|| [term.clone(), term.clone()])
    }

    /// Makes terms that describe another's bounds, and so have none of their own.
    pub fn without_bounds<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let all = self.bounds.take();
        let was_describing = std::mem::replace(&mut self.is_describing, true);
        let made = make(self);
        self.is_describing = was_describing;
        self.bounds = all;
        made
    }

    /// Gives a term the bounds that `ends` makes, if this is an answer.
    pub fn bound(&mut self, term: &Term, ends: impl FnOnce(&mut Self, [Term; 2]) -> Result<[Term; 2]>) -> Result<()> {
        if self.is_answer() {
            let known = self.ends_of(term);
            let ends = self.without_bounds(|binder| ends(binder, known))?;
            self.bounds.get_or_insert_default().insert(term.identity.clone(), ends);
        }
        Ok(())
    }

    /// Zero where the bounds allow it, since engines mostly have just that when floats cancel.
    pub fn prefer_zero(&mut self, term: Term) -> Result<Term> {
        let Some(ends) = self.bounds_of(&term) else { return Ok(term) };
        let may_be_zero = self.spans_zero(ends.clone())?;
        let value = self.without_bounds(|binder| binder.choose(&may_be_zero, Term::float(0.0), term))?;
        self.bound(&value, |_, _| Ok(ends))?;
        Ok(value)
    }

    /// Moves a float's bounds apart by a share of their size, and by an amount.
    pub fn loosen(&mut self, term: &Term, share: &Term, amount: &Term) -> Result<()> {
        self.bound(term, |binder, [low, high]| {
            let mut moved = |end: Term, operation| {
                let size = binder.absolute(end.clone().retyped(ColumnType::Double))?;
                let part = binder.arithmetic(Operation::Multiply, size, share.clone())?;
                let slack = binder.arithmetic(Operation::Add, part, amount.clone())?;
                binder.arithmetic(operation, end.retyped(ColumnType::Double), slack)
            };
            Ok([moved(low, Operation::Subtract)?, moved(high, Operation::Add)?])
        })
    }

    /// The lesser or the greater of two values, which is NULL only if both are.
    pub fn extreme(&mut self, is_greatest: bool, best: Term, other: Term) -> Result<Term> {
        let (best, other) = self.orderable_pair(best, other)?;
        let is_absent = self.logic(Operation::IsNull, &[&best])?;
        let is_beaten = self.compare([is_greatest, false, !is_greatest], best.clone(), other.clone())?;
        let loses = self.logic(Operation::Or, &[&is_absent, &is_beaten])?;
        let term = self.choose(&loses, other.clone(), best.clone())?;
        if self.bounds_of(&best).or(self.bounds_of(&other)).is_some() {
            // The corners would let it lose to a value, and be the lesser one all the same.
            let [best_low, best_high] = self.ends_of(&best);
            let [low, high] = self.ends_of(&other);
            self.bound(&term, |binder, _| {
                Ok([binder.extreme(is_greatest, best_low, low)?, binder.extreme(is_greatest, best_high, high)?])
            })?;
        }
        Ok(term)
    }

    /// Bounds a rising function of one float that has no value below zero. The corners would give NaN, where an engine
    /// has a value near that at zero.
    pub fn bound_from_zero(
        &mut self,
        term: &Term,
        operand: &Term,
        of: impl Fn(&mut Self, &Term) -> Result<Term>,
    ) -> Result<()> {
        let Some([low, high]) = self.bounds_of(operand) else { return Ok(()) };
        self.bound(term, |binder, _| {
            let least = binder.extreme(false, Term::float(0.0), high.clone())?;
            // The bounds of NULL stay NULL.
            let is_below = binder.compare(LESS, low.clone(), least.clone())?;
            let low = binder.choose(&is_below, least, low)?;
            Ok([of(binder, &low)?, of(binder, &high)?])
        })
    }

    /// Gives a new step the bounds that follow from those of its operands.
    pub(super) fn carry_bounds(&mut self, operation: &Operation, operands: &[&Term], term: &Term) -> Result<()> {
        if *operation == Operation::IsNull || operands.iter().all(|operand| self.bounds_of(operand).is_none()) {
            return Ok(());
        }
        let ends = Vec::from_iter(operands.iter().map(|operand| self.ends_of(operand)));
        self.bound(term, |binder, _| {
            let mut values = Vec::new();
            for value in binder.possible_values(operation, &ends, term)? {
                values.push(binder.unless_nan(value, term.kind)?);
            }
            Ok([binder.extreme_of(false, &values, term)?, binder.extreme_of(true, &values, term)?])
        })
    }

    /// The term itself, and its operation at every corner of its operands' bounds, each once.
    fn possible_values(&mut self, operation: &Operation, ends: &[[Term; 2]], term: &Term) -> Result<Vec<Term>> {
        let mut values = BTreeMap::from([(term.identity.clone(), term.clone())]);
        for corner in 0..1 << ends.len() {
            let operands = Vec::from_iter(ends.iter().enumerate().map(|(at, ends)| &ends[corner >> at & 1]));
            let value = self.step(operation.clone(), term.kind, &operands)?;
            values.insert(value.identity.clone(), value);
        }
        // Two ranges that overlap may hold equal values, though no two corners are equal.
        if let (&Operation::Compare([_, if_equal, _]), [[a_low, a_high], [b_low, b_high]]) = (operation, ends) {
            let a_may_be_less = self.compare(AT_MOST, a_low.clone(), b_high.clone())?;
            let b_may_be_less = self.compare(AT_MOST, b_low.clone(), a_high.clone())?;
            let overlap = self.logic(Operation::And, &[&a_may_be_less, &b_may_be_less])?;
            let if_equal = Term::integer(if_equal.into()).retyped(term.kind);
            values.insert(String::new(), self.choose(&overlap, if_equal, term.clone())?);
        }
        Ok(values.into_values().collect())
    }

    /// Puts NULL in the place of NaN. That counts as the greatest float, so as a bound it would let in every other.
    fn unless_nan(&mut self, value: Term, kind: ColumnType) -> Result<Term> {
        if !kind.is_float() {
            return Ok(value);
        }
        let is_nan = self.compare(EQUAL, value.clone(), Term::float(f64::NAN).retyped(kind))?;
        self.choose(&is_nan, Term::null(), value)
    }

    /// The least or the greatest of some values, or `otherwise` where all are NULL.
    fn extreme_of(&mut self, is_greatest: bool, values: &[Term], otherwise: &Term) -> Result<Term> {
        let mut best = values[0].clone();
        for other in &values[1..] {
            best = self.extreme(is_greatest, best, other.clone())?;
        }
        let is_absent = self.logic(Operation::IsNull, &[&best])?;
        self.choose(&is_absent, otherwise.clone(), best)
    }
}
