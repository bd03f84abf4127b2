//! How far engines may differ on a value in an answer.
//!
//! A sum of floats is known only between two bounds. Nearly every operation rises or falls with each operand, so its
//! own bounds are among its values at the corners.

use std::collections::BTreeMap;

use crate::column::ColumnType;
use crate::error::Result;
use crate::query::eval::operation::{AT_MOST, EQUAL, Operation};
use crate::query::terms::{Binder, Term};

impl Binder<'_, '_> {
    pub fn bounds_of(&self, term: &Term) -> Option<[Term; 2]> {
        self.bounds.as_ref()?.get(&term.identity).map(|ends| ends.clone().map(|end| end.retyped(term.kind)))
    }

    pub fn ends_of(&self, term: &Term) -> [Term; 2] {
        self.bounds_of(term).unwrap_or_else(|| [term.clone(), term.clone()])
    }

    /// For terms that describe another's bounds, and so have none of their own.
    pub fn without_bounds<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> T {
        let all = self.bounds.take();
        let made = make(self);
        self.bounds = all;
        made
    }

    /// Gives a term the bounds that `ends` makes, if this is an answer.
    pub fn bound(&mut self, term: &Term, ends: impl FnOnce(&mut Self, [Term; 2]) -> Result<[Term; 2]>) -> Result<()> {
        if self.bounds.is_some() {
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
        self.bound(&value, |_, _| Ok(ends)).map(|()| value)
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

    /// The lesser or the greater; NULL only if both are.
    pub fn extreme(&mut self, is_greatest: bool, best: Term, other: Term) -> Result<Term> {
        let (best, other) = self.orderable_pair(best, other)?;
        let is_absent = self.logic(Operation::IsNull, &[&best])?;
        let is_beaten = self.compare([is_greatest, false, !is_greatest], best.clone(), other.clone())?;
        let loses = self.logic(Operation::Or, &[&is_absent, &is_beaten])?;
        let term = self.choose(&loses, other.clone(), best.clone())?;
        if self.bounds_of(&best).or(self.bounds_of(&other)).is_some() {
            // The corners would let it lose to a value, and be the lesser one all the same.
            let ([best_low, best_high], [low, high]) = (self.ends_of(&best), self.ends_of(&other));
            self.bound(&term, |binder, _| {
                Ok([binder.extreme(is_greatest, best_low, low)?, binder.extreme(is_greatest, best_high, high)?])
            })?;
        }
        Ok(term)
    }

    /// For a rising function of one float that has no value below zero. The corners would give NaN, where an engine
    /// has a value near that at zero.
    pub fn bound_from_zero(
        &mut self,
        term: &Term,
        operand: &Term,
        of: impl Fn(&mut Self, &Term) -> Result<Term>,
    ) -> Result<()> {
        let Some([low, high]) = self.bounds_of(operand) else { return Ok(()) };
        self.bound(term, |binder, _| {
            let low = binder
                .extreme(false, Term::float(0.0), high.clone())
                .and_then(|least| binder.extreme(true, low, least))?;
            Ok([of(binder, &low)?, of(binder, &high)?])
        })
    }

    pub(crate) fn carry_bounds(&mut self, operation: &Operation, operands: &[&Term], term: &Term) -> Result<()> {
        if *operation == Operation::IsNull || operands.iter().all(|operand| self.bounds_of(operand).is_none()) {
            return Ok(());
        }
        let ends = Vec::from_iter(operands.iter().map(|operand| self.ends_of(operand)));
        self.bound(term, |binder, _| {
            let mut values = BTreeMap::from([(term.identity.clone(), term.clone())]);
            for corner in 0..1 << ends.len() {
                let at = Vec::from_iter(ends.iter().enumerate().map(|(operand, ends)| &ends[corner >> operand & 1]));
                let value = binder.step(operation.clone(), term.kind, &at)?;
                values.insert(value.identity.clone(), value);
            }
            if let (&Operation::Compare([_, equal, _]), [a, b]) = (operation, &ends[..]) {
                let sides = [
                    binder.compare(AT_MOST, a[0].clone(), b[1].clone())?,
                    binder.compare(AT_MOST, b[0].clone(), a[1].clone())?,
                ];
                let may_be_equal = binder.logic(Operation::And, &sides.each_ref())?;
                values.insert(
                    String::new(),
                    binder.choose(&may_be_equal, Term::integer(equal.into()).retyped(term.kind), term.clone())?,
                );
            }
            // NaN counts as the greatest float, so as a bound it would let in every other.
            let mut numbers = Vec::new();
            for value in values.into_values() {
                let is_nan = term
                    .kind
                    .is_float()
                    .then(|| binder.compare(EQUAL, value.clone(), Term::float(f64::NAN).retyped(term.kind)));
                numbers.push(match is_nan.transpose()? {
                    Some(is_nan) => binder.choose(&is_nan, Term::null(), value)?,
                    None => value,
                });
            }
            let mut extreme = |is_greatest| {
                let end = numbers[1..]
                    .iter()
                    .try_fold(numbers[0].clone(), |best, other| binder.extreme(is_greatest, best, other.clone()))?;
                let is_absent = binder.logic(Operation::IsNull, &[&end])?;
                binder.choose(&is_absent, term.clone(), end)
            };
            Ok([extreme(false)?, extreme(true)?])
        })
    }
}
