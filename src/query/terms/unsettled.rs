//! Where a value's bounds cannot say what an engine has.
//!
//! Bounds miss the NULL that a condition at its edge may choose, and the leap that a quotient makes at zero. A result
//! that differs only in such values is undecided.

use super::binder::Binder;
use super::term::Term;
use crate::column::ColumnType;
use crate::error::Result;
use crate::query::eval::operation::{AT_LEAST, LESS, NOT_EQUAL, Operation};

impl Binder<'_, '_> {
    /// True in the rows where any of the terms is unsettled. `None` if none can be.
    pub fn any_unsettled<'t>(&mut self, terms: impl IntoIterator<Item = &'t Term>) -> Result<Option<Term>> {
        let flags = Vec::from_iter(terms.into_iter().filter_map(|term| self.unsettled.get(&term.identity).cloned()));
        self.either(flags)
    }

    /// True in the rows where any of the flags is. `None` if there are none.
    pub fn either(&mut self, mut flags: Vec<Term>) -> Result<Option<Term>> {
        flags.sort_by(|a, b| a.identity.cmp(&b.identity));
        flags.dedup_by(|a, b| a.identity == b.identity);
        let Some(mut any) = flags.pop() else { return Ok(None) };
        for flag in &flags {
            any = self.without_bounds(|binder| binder.logic(Operation::Or, &[&any, flag]))?;
        }
        Ok(Some(any))
    }

    /// Makes a term unsettled in the rows where any of the flags is true, and in no others.
    fn unsettle(&mut self, term: &Term, flags: Vec<Term>) -> Result<()> {
        if let Some(flag) = self.either(flags)? {
            self.unsettled.insert(term.identity.clone(), flag);
        }
        Ok(())
    }

    pub(super) fn unsettle_also(&mut self, term: &Term, flag: Term) -> Result<()> {
        let mut flags = Vec::from_iter(self.unsettled.get(&term.identity).cloned());
        flags.push(flag);
        self.unsettle(term, flags)
    }

    /// Whether zero lies between the bounds, with something below it.
    pub fn spans_zero(&mut self, [low, high]: [Term; 2]) -> Result<Term> {
        self.without_bounds(|binder| {
            let sides =
                [binder.compare(LESS, low, Term::integer(0))?, binder.compare(AT_LEAST, high, Term::integer(0))?];
            binder.logic(Operation::And, &sides.each_ref())
        })
    }

    /// Unsettles a function that leaps, turns or ends where this operand is zero.
    pub fn unsettle_at_zero(&mut self, term: &Term, operand: &Term) -> Result<()> {
        let Some(ends) = self.bounds_of(operand) else { return Ok(()) };
        let flag = self.spans_zero(ends)?;
        self.unsettle_also(term, flag)
    }

    /// Unsettles a function that neither rises nor falls with its operand, wherever that operand's bounds lie apart.
    pub fn unsettle_if_bounded(&mut self, term: &Term, operand: &Term) -> Result<()> {
        let Some([low, high]) = self.bounds_of(operand) else { return Ok(()) };
        let flag = self.without_bounds(|binder| binder.compare(NOT_EQUAL, low, high))?;
        self.unsettle_also(term, flag)
    }

    /// Unsettles a remainder where it may have started again from zero. Its bounds then lie far apart, or else those of
    /// its dividend do.
    pub fn unsettle_at_multiples(&mut self, remainder: &Term, dividend: &Term, divisor: &Term) -> Result<()> {
        for term in [remainder, dividend] {
            let Some([low, high]) = self.bounds_of(term) else { continue };
            let flag = self.without_bounds(|binder| {
                let gap = binder.arithmetic(Operation::Subtract, high, low)?;
                let twice = binder.arithmetic(Operation::Add, gap.clone(), gap)?;
                let size = binder.absolute(divisor.clone())?;
                binder.compare(AT_LEAST, twice, size)
            })?;
            self.unsettle_also(remainder, flag)?;
        }
        Ok(())
    }

    /// Unsettles a new step in the rows where its operands make it so.
    pub(super) fn carry_unsettled(&mut self, operation: &Operation, operands: &[&Term], term: &Term) -> Result<()> {
        if self.is_describing || (!self.is_answer() && self.unsettled.is_empty()) {
            return Ok(());
        }
        let flags = match (operation, operands) {
            (Operation::Choose, &[condition, then, otherwise]) => self.flags_of_choice(condition, [then, otherwise])?,
            (Operation::And | Operation::Or, _) => Vec::from_iter(self.flag_of_logic(operation, operands)?),
            _ => Vec::from_iter(self.any_unsettled(operands.iter().copied())?),
        };
        self.unsettle(term, flags)?;
        if matches!(operation, Operation::Remainder | Operation::BitAnd | Operation::BitOr | Operation::BitXor) {
            for operand in operands {
                self.unsettle_if_bounded(term, operand)?;
            }
        }
        Ok(())
    }

    /// Whether an operation is NULL at one end of its conditions' bounds, and not at the other.
    fn may_turn_null(&mut self, operation: &Operation, conditions: &[&Term], rest: &[&Term]) -> Result<Option<Term>> {
        if conditions.iter().all(|condition| self.bounds_of(condition).is_none()) {
            return Ok(None);
        }
        let ends = Vec::from_iter(conditions.iter().map(|condition| self.ends_of(condition)));
        let kind = rest.first().map_or(ColumnType::Boolean, |branch| branch.kind);
        self.without_bounds(|binder| {
            let [low, high] = [0, 1].map(|end| {
                let operands = Vec::from_iter(ends.iter().map(|ends| &ends[end]).chain(rest.iter().copied()));
                let value = binder.step(operation.clone(), kind, &operands)?;
                binder.logic(Operation::IsNull, &[&value])
            });
            binder.compare(NOT_EQUAL, low?, high?).map(Some)
        })
    }

    /// Whether a choice may go either way, to values that lie apart. Its rank among other rows is then open too.
    fn may_leap(&mut self, condition: &Term, branches: [&Term; 2]) -> Result<Option<Term>> {
        let Some([surely, possibly]) = self.bounds_of(condition) else { return Ok(None) };
        let [[low, high], [least, most]] = branches.map(|branch| self.ends_of(branch));
        self.without_bounds(|binder| {
            let sides = [binder.compare(LESS, high, least)?, binder.compare(LESS, most, low)?];
            let are_apart = binder.logic(Operation::Or, &sides.each_ref())?;
            let is_open = binder.choose(&surely, Term::truth(false), possibly)?;
            binder.logic(Operation::And, &[&is_open, &are_apart]).map(Some)
        })
    }

    /// A branch counts only where it may be taken.
    fn flags_of_choice(&mut self, condition: &Term, branches: [&Term; 2]) -> Result<Vec<Term>> {
        let mut flags = Vec::from_iter(self.any_unsettled([condition])?);
        flags.extend(self.may_turn_null(&Operation::Choose, &[condition], &branches)?);
        flags.extend(self.may_leap(condition, branches)?);
        let own = branches.map(|branch| self.unsettled.get(&branch.identity).cloned());
        if own.iter().any(Option::is_some) {
            let [then, otherwise] = own.map(|flag| flag.unwrap_or(Term::truth(false)));
            for end in self.ends_of(condition) {
                flags.push(self.without_bounds(|binder| binder.choose(&end, then.clone(), otherwise.clone()))?);
            }
        }
        Ok(flags)
    }

    /// A settled side that decides `AND` or `OR` alone settles it.
    fn flag_of_logic(&mut self, operation: &Operation, sides: &[&Term]) -> Result<Option<Term>> {
        let flags = [self.any_unsettled(sides.iter().copied())?, self.may_turn_null(operation, sides, &[])?];
        let Some(flag) = self.either(flags.into_iter().flatten().collect())? else { return Ok(None) };
        let Some(settled) = sides.iter().find(|side| !self.unsettled.contains_key(&side.identity)) else {
            return Ok(Some(flag));
        };
        let is_and = *operation == Operation::And;
        let [surely, possibly] = self.ends_of(settled);
        self.without_bounds(|binder| {
            let decides = binder.negate_if(is_and, if is_and { possibly } else { surely })?;
            binder.choose(&decides, Term::truth(false), flag).map(Some)
        })
    }
}
