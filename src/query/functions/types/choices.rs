//! The type in which the branches of `CASE`, `coalesce` and their like meet.

use super::decimals::{OF_UNKNOWN_PRECISION, digits_of};
use super::rounding::Rounding;
use crate::column::{Cell, Clock, ColumnType, SqlType, Width};
use crate::error::Result;
use crate::query::dialect::answers::SingleArithmetic;
use crate::query::eval::operation::{NOT_EQUAL, Operation};
use crate::query::terms::{Binder, Term};

/// The narrowest integers that hold both.
fn common_width(a: Width, b: Width) -> Width {
    if a.is_signed == b.is_signed {
        return Width { bits: a.bits.max(b.bits), ..a };
    }
    let signed_bits = |width: Width| if width.is_signed { width.bits } else { 2 * width.bits };
    Width::signed(signed_bits(a).max(signed_bits(b)))
}

/// Where times keep their zones, that of the type with more digits of a second is taken, or else the first.
fn common_time(a: SqlType, b: SqlType, keeps_zones: bool) -> SqlType {
    let (Some(first), Some(second)) = (a.clock(), b.clock()) else { return SqlType::Unknown };
    let digits = a.digits().zip(b.digits());
    let is_second_finer = keeps_zones && digits.is_some_and(|(a, b)| a < b);
    let clock = if is_second_finer || (first == Clock::Local && second == Clock::Utc) { second } else { first };
    SqlType::Timestamp { clock, digits: digits.map(|(a, b)| a.max(b)) }
}

fn is_date(term: &Term) -> bool {
    term.sql_type == SqlType::Date || (term.kind == ColumnType::Date && term.sql_type == SqlType::Unknown)
}

fn is_true_float(term: &Term) -> bool {
    term.sql_type.is_float() || (term.kind.is_float() && !term.stands_for_decimal())
}

impl Binder<'_, '_> {
    pub(crate) fn type_of_choice(&self, a: &Term, b: &Term) -> SqlType {
        let takes_other_type = |term: &Term| matches!(term.cell(), Some(Cell::Null | Cell::Text(_))) || is_date(term);
        if takes_other_type(b) && a.cell() != Some(&Cell::Null) {
            return a.sql_type;
        }
        if takes_other_type(a) {
            return b.sql_type;
        }
        if is_true_float(a) || is_true_float(b) {
            return match (a.sql_type, b.sql_type) {
                _ if self.make_fixed_float([a, b]) => SqlType::DOUBLE,
                _ if a.kind.is_float() || b.kind.is_float() => SqlType::Unknown,
                (SqlType::Float { is_single: false }, _) | (_, SqlType::Float { is_single: false }) => SqlType::DOUBLE,
                _ => SqlType::Float { is_single: true },
            };
        }
        match (a.sql_type, b.sql_type) {
            (SqlType::Integer(a), SqlType::Integer(b)) if a.bits.max(b.bits) <= 256 => {
                SqlType::Integer(common_width(a, b))
            }
            (SqlType::Decimal { .. }, _) | (_, SqlType::Decimal { .. }) => self.common_decimal(a, b),
            (a, b) => common_time(a, b, self.traits().times_keep_zones),
        }
    }

    fn common_decimal(&self, a: &Term, b: &Term) -> SqlType {
        let is_capped = self.traits().caps_precisions;
        let has_integer = !a.sql_type.is_decimal() || !b.sql_type.is_decimal();
        let digits = [a, b].map(|term| if is_capped { self.declared_digits(term) } else { digits_of(term) });
        let [Some(a), Some(b)] = digits else { return SqlType::Unknown };
        if self.traits().values_have_scales && a.scale != b.scale {
            return SqlType::Decimal { precision: None, scale: None };
        }
        let scale = a.scale.zip(b.scale).map(|(a, b)| a.max(b));
        let whole = a.whole().zip(b.whole()).map(|(a, b)| a.max(b));
        // There an integer takes the decimal's scale, whatever room that leaves it.
        let most = if is_capped && has_integer { 38 } else { u8::MAX };
        let precision = whole.zip(scale).map(|(whole, scale)| whole.saturating_add(scale).min(most));
        SqlType::Decimal { precision, scale }
    }

    /// Brings the branches of a choice that the query itself makes to the engine's type for them.
    pub(crate) fn as_branches(&mut self, a: Term, b: Term) -> Result<[Term; 2]> {
        let is_number =
            |term: &Term| term.kind.is_float() || (term.kind.scale().is_some() && term.cell() != Some(&Cell::Null));
        if !is_number(&a) || !is_number(&b) {
            return self.in_one_zone(a, b);
        }
        self.doubt_decimal_beside_float(&a, &b)?;
        self.doubt_decimal_beside_float(&b, &a)?;
        if !a.kind.is_float() && !b.kind.is_float() {
            return self.within_precision_of_choice([a, b]);
        }
        let a = self.as_engine_float(a)?;
        let b = self.as_engine_float(b)?;
        if a.stands_for_decimal() && !is_true_float(&b) || b.stands_for_decimal() && !is_true_float(&a) {
            return Ok([a, b]);
        }
        if self.make_fixed_float([&a, &b]) {
            for quotient in [&a, &b].into_iter().filter(|branch| branch.stands_for_decimal()) {
                self.with_fixed_digits(quotient.clone(), [&a, &b])?;
            }
            let a = self.as_float(a, ColumnType::Double)?;
            let b = self.as_float(b, ColumnType::Double)?;
            return Ok([a, b].map(|branch| branch.of_type(SqlType::DOUBLE)));
        }
        let kind = if a.stands_for_decimal() || b.stands_for_decimal() {
            let other = if a.stands_for_decimal() { &b } else { &a };
            self.common_float(other, &Term::integer(0), self.traits().single_choice)
        } else {
            self.common_float(&a, &b, self.traits().single_choice)
        };
        let branches = [self.as_float(a.clone(), kind)?, self.as_float(b.clone(), kind)?];
        if kind == ColumnType::Double
            && self.traits().single_choice == SingleArithmetic::BesideShortIntegers
            && let Some(single) = [&a, &b].into_iter().find(|term| term.kind == ColumnType::Single)
        {
            let reason = "may stay a float of 32 bits, by the types of its other branches; CAST the float to DOUBLE";
            self.doubt_where(single, reason, |binder| binder.is_present(single))?;
        }
        Ok(branches)
    }

    /// Where times keep their zones, a date or a text is read in that of the other branch.
    fn in_one_zone(&mut self, a: Term, b: Term) -> Result<[Term; 2]> {
        let is_zoned = |sql_type: &SqlType| matches!(sql_type.clock(), Some(Clock::Zone(_)));
        let Some(zoned) = [a.sql_type, b.sql_type].into_iter().find(is_zoned) else { return Ok([a, b]) };
        let has_two_zones = a.sql_type.clock().zip(b.sql_type.clock()).is_some_and(|(a, b)| a != b);
        // Beside one of ClickHouse's two types of dates, a time in whole seconds loses its zone.
        let may_lose_zone = zoned.digits() == Some(0) && (is_date(&a) || is_date(&b));
        if has_two_zones || may_lose_zone {
            for time in [&a, &b] {
                let reason = "chooses between times of different zones; give both one zone";
                self.doubt_where(time, reason, |binder| binder.is_present(time))?;
            }
        }
        if !self.traits().times_keep_zones {
            return Ok([a, b]);
        }
        let mut in_zone = |branch: Term| match branch.sql_type.clock() {
            Some(_) => Ok(branch),
            None => self.on_clocks_of(branch, zoned).map(|time| time.of_type(zoned)),
        };
        Ok([in_zone(a)?, in_zone(b)?])
    }

    fn doubt_decimal_beside_float(&mut self, branch: &Term, other: &Term) -> Result<()> {
        if !self.traits().choices_may_keep_types || !branch.sql_type.is_decimal() || !is_true_float(other) {
            return Ok(());
        }
        let reason = "chooses between a decimal and a float, and may stay a decimal; CAST both to one type";
        self.doubt_where(branch, reason, |binder| binder.is_present(branch))
    }

    /// Where the two would need over 38 digits together, the digits before the point are kept.
    fn within_precision_of_choice(&mut self, branches: [Term; 2]) -> Result<[Term; 2]> {
        let traits = self.traits();
        if !traits.rounds_long_decimals && !traits.caps_precisions {
            return Ok(branches);
        }
        let [a, b] = branches;
        match self.type_of_choice(&a, &b) {
            SqlType::Decimal { precision: Some(precision @ 39..), scale: Some(scale) } => {
                let scale = scale.saturating_sub(precision - 38);
                Ok([self.rounded_to_type(a, 38, scale)?, self.rounded_to_type(b, 38, scale)?])
            }
            SqlType::Decimal { precision: None, .. } => {
                self.doubt_rounding_beside(&a, &b)?;
                self.doubt_rounding_beside(&b, &a)?;
                Ok([a, b])
            }
            _ => Ok([a, b]),
        }
    }

    /// Doubts a branch where it has more digits after the point than another, which may have 38 in all.
    fn doubt_rounding_beside(&mut self, branch: &Term, other: &Term) -> Result<()> {
        let SqlType::Decimal { precision: None, scale: Some(scale) } = other.sql_type else { return Ok(()) };
        if branch.kind.scale().is_none_or(|own| own <= scale) {
            return Ok(());
        }
        self.doubt_where(branch, OF_UNKNOWN_PRECISION, |binder| {
            let rounded = binder.round_exact(branch.clone(), scale.into(), Rounding::HalfAway)?;
            binder.compare(NOT_EQUAL, rounded, branch.clone())
        })
    }

    /// A choice that the query itself makes.
    pub(crate) fn branch(&mut self, condition: &Term, then: Term, otherwise: Term) -> Result<Term> {
        let [then, otherwise] = self.as_branches(then, otherwise)?;
        self.choose(condition, then, otherwise)
    }

    /// `least` or `greatest` of two values.
    pub(crate) fn extreme_branch(&mut self, is_greatest: bool, a: Term, b: Term) -> Result<Term> {
        let [a, b] = self.as_branches(a, b)?;
        let mut best = self.extreme(is_greatest, a.clone(), b.clone())?;
        if best.kind == ColumnType::Timestamp {
            best.sql_type = self.type_of_choice(&a, &b);
        }
        for side in [a, b] {
            if self.traits().extremes_keep_null {
                let is_null = self.logic(Operation::IsNull, &[&side])?;
                best = self.choose(&is_null, Term::null(), best)?;
            }
            self.doubt_unordered(&best, &side)?;
        }
        Ok(best)
    }
}
