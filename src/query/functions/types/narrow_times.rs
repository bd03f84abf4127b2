//! Dates and times that an engine's types cannot hold.
//!
//! ClickHouse's `Date` and `DateTime` begin in 1970, and end in 2149 and in 2106. `Date32` and `DateTime64` reach from
//! 1900 to 2299, and further in newer releases. A value outside is clamped or wraps, by the function, the release and
//! the settings. A query's own terms keep the value, so all of this applies only under a rival.

use std::ops::RangeInclusive;

use sqlparser::ast::Expr;

use crate::column::{Cell, ColumnType, NANOS_PER_DAY, NANOS_PER_SECOND};
use crate::error::{Error, Result};
use crate::query::eval::operation::Operation;
use crate::query::syntax::nodes::{arguments, bare, is_string, name_of};
use crate::query::terms::{Binder, Term};

const OUT_OF_RANGE: &str = "has a date or a time that ClickHouse's type cannot hold, and the server then changes it; \
                            keep it between 1970 and 2105, or between 1900 and 2299 in Date32 or DateTime64";

/// The nanoseconds since 1970 that a type holds.
type Span = RangeInclusive<i128>;

const OF_DATE: Span = 0..=(1 << 16) * NANOS_PER_DAY - 1;
const OF_DATE_TIME: Span = 0..=(1 << 32) * NANOS_PER_SECOND - 1;
const OF_WIDE_TYPES: Span = -25_567 * NANOS_PER_DAY..=120_530 * NANOS_PER_DAY - 1;

/// The functions that give a `Date` or a `DateTime` whatever they are given, by how their names begin.
const NARROWING: [&str; 12] = [
    "todate",
    "to_date",
    "makedate",
    "last_day",
    "tolastday",
    "fromunixtimestamp",
    "from_unixtime",
    "tomonday",
    "timeslot",
    "tostartof",
    "parsedatetime",
    "str_to_date",
];

/// An expression that chooses its value's type.
struct Conversion {
    is_wide: bool,
    /// Whether it is the plain cast of a quoted text.
    is_literal: bool,
}

impl Conversion {
    fn of(expression: &Expr) -> Option<Self> {
        // The name of a wide type or of its function has a number of bits or of digits. A zone's name comes after that.
        let has_number = |name: &str| name.chars().take_while(|&c| c != '\'').any(|c| c.is_ascii_digit());
        match expression {
            Expr::TypedString(typed) => {
                Some(Self { is_wide: has_number(&typed.data_type.to_string()), is_literal: true })
            }
            Expr::Cast { expr, data_type, .. } => {
                Some(Self { is_wide: has_number(&data_type.to_string()), is_literal: is_string(bare(expr)) })
            }
            Expr::Function(call) => {
                let name = name_of(call);
                let is_wide = name == "timestamp" || has_number(&name);
                let is_cast = matches!(&name[..], "todate" | "todatetime" | "date" | "timestamp");
                if !is_cast && !NARROWING.iter().any(|start| name.starts_with(start)) {
                    return None;
                }
                let has_text = is_string(bare(arguments(call).ok()?.first()?));
                Some(Self { is_wide, is_literal: is_cast && has_text })
            }
            _ => None,
        }
    }
}

/// A span in the units in which a date or a time is held.
fn in_units_of(time: &Term, span: Span) -> RangeInclusive<i128> {
    if time.kind == ColumnType::Date { span.start() / NANOS_PER_DAY..=span.end() / NANOS_PER_DAY } else { span }
}

impl Binder<'_, '_> {
    fn may_be_out_of_range(&self, term: &Term) -> bool {
        let is_time = matches!(term.kind, ColumnType::Date | ColumnType::Timestamp);
        is_time && self.variation().is_some() && self.traits().has_narrow_times
    }

    fn is_outside_span(&mut self, time: &Term, span: Span) -> Result<Term> {
        self.is_outside(time, in_units_of(time, span))
    }

    /// Holds the value of an expression to the range of the type that it chooses, if it chooses one.
    pub(crate) fn within_range_of_type(&mut self, expression: &Expr, time: Term) -> Result<Term> {
        if !self.may_be_out_of_range(&time) {
            return Ok(time);
        }
        match Conversion::of(expression) {
            Some(Conversion { is_wide: true, .. }) => {
                self.doubt_range(&time, |binder| binder.is_outside_span(&time, OF_WIDE_TYPES))?;
            }
            Some(Conversion { is_literal: true, .. }) => return Ok(self.clamped(time)),
            Some(_) => self.doubt_narrow_time(&time)?,
            None => {}
        }
        Ok(time)
    }

    /// Doubts a value that a `DateTime` cannot hold. A `Date` may be made by way of one.
    pub(crate) fn doubt_narrow_time(&mut self, time: &Term) -> Result<()> {
        if !self.may_be_out_of_range(time) {
            return Ok(());
        }
        self.doubt_range(time, |binder| binder.is_outside_span(time, OF_DATE_TIME))
    }

    /// A literal becomes the nearest value of its type. A comparison with it is then in doubt only where that matters.
    fn clamped(&mut self, literal: Term) -> Term {
        let span = if literal.kind == ColumnType::Date { OF_DATE } else { OF_DATE_TIME };
        let range = in_units_of(&literal, span);
        let nearest = match literal.cell() {
            Some(Cell::Number(units)) if units < range.start() => *range.start(),
            Some(Cell::Number(units)) if units > range.end() && literal.kind == ColumnType::Date => *range.end(),
            Some(Cell::Number(units)) if units > range.end() => range.end() + 1 - NANOS_PER_SECOND,
            _ => return literal,
        };
        self.departure = Some(OUT_OF_RANGE);
        Term::constant(Cell::Number(nearest), literal.kind).of_type(literal.sql_type)
    }

    /// Doubts a time that has the type of the one it was `moved` from. No input says how wide that type is on the
    /// server, so only a value that a narrow type cannot hold shows it to be wide.
    pub(crate) fn doubt_moved_time(&mut self, moved: &Term, from: &Term) -> Result<()> {
        if !self.may_be_out_of_range(moved) {
            return Ok(());
        }
        self.doubt_range(moved, |binder| {
            let is_wide = binder.is_outside_span(from, OF_DATE)?;
            let may_be_narrow = binder.logic(Operation::Not, &[&is_wide])?;
            let passes_narrow = binder.is_outside_span(moved, OF_DATE_TIME)?;
            let leaves_narrow = binder.logic(Operation::And, &[&may_be_narrow, &passes_narrow])?;
            let leaves_wide = binder.is_outside_span(moved, OF_WIDE_TYPES)?;
            binder.logic(Operation::Or, &[&leaves_narrow, &leaves_wide])
        })
    }

    fn doubt_range(&mut self, time: &Term, flag: impl FnOnce(&mut Self) -> Result<Term>) -> Result<()> {
        if time.cell().is_none() {
            return self.doubt_where(time, OUT_OF_RANGE, flag);
        }
        // What is computed from a constant would lose its mark. What a rival refuses may have any value instead.
        if self.without_bounds(flag)?.cell() == Some(&Cell::Number(1)) {
            self.departure = Some(OUT_OF_RANGE);
            return Err(Error::query(format!("a constant {OUT_OF_RANGE}")));
        }
        Ok(())
    }
}
