//! `CAST`.
//!
//! The cast of a bare column is left to the column's reader where that gives the dialect's value, since the reader
//! also takes values that the sample did not foresee. Any other cast becomes steps. The value is then held to what the
//! type's name says beyond its kind: a width, a length or a precision.

mod limits;

use ColumnType::{Boolean, Date, Decimal, Integer, Single, Text, Time, Timestamp};
use sqlparser::ast::{DataType, Expr};

use crate::column::{
    Cell, Clock, ColumnType, Field, NANOS_PER_DAY, NANOS_PER_SECOND, Offer, Quirk, Reading, SqlType, TextKind, Typing,
    Width,
};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::answers::{FloatToDecimal, SingleArithmetic};
use crate::query::dialect::rival::Variation;
use crate::query::dialect::type_names::Target;
use crate::query::eval::operation::{NOT_EQUAL, Operation};
use crate::query::functions::Rounding;
use crate::query::terms::{Binder, Term};

impl Binder<'_, '_> {
    /// Whether a column's reader would give another value for this cast than the engine does.
    fn needs_steps(&self, field: &Field, target: Target) -> bool {
        let traits = self.traits();
        let kind = target.kind;
        let is_declared = field.typing == Typing::Declared;
        let is_typed_by_rival = !is_declared && self.variation().is_some_and(Variation::chooses_types);
        let is_single = matches!(field.quirk, Some(Quirk::Binary { kind: Single, .. }));
        match (&field.offer, kind) {
            (Offer::Convertible(Text), Text) => matches!(field.text_kind, TextKind::Padded(_)),
            (Offer::Convertible(Timestamp), Text) => traits.is_engine && (is_declared || is_typed_by_rival),
            (Offer::Convertible(Boolean), Text) if is_typed_by_rival => true,
            (Offer::Convertible(Integer), Text) if is_typed_by_rival => field.quirk == Some(Quirk::Respelt),
            // A column that spells one number in two ways is text to the server too.
            (Offer::Float | Offer::Convertible(Decimal(_)), Text) if is_typed_by_rival => {
                !matches!(field.quirk, Some(Quirk::Merged(..)))
            }
            (Offer::Float | Offer::Convertible(Decimal(_) | Boolean), Text) => traits.is_engine && is_declared,
            (Offer::Float, _) if target.sql_type.is_decimal() || matches!(kind, Decimal(_)) => {
                traits.float_to_decimal != FloatToDecimal::Spelt || (is_single && traits.is_engine)
            }
            (Offer::Convertible(Decimal(_)), _) if is_typed_by_rival => kind.scale().is_some(),
            (Offer::Float | Offer::Convertible(Decimal(_)), Integer) => {
                traits.cast_to_integer_cuts && !(target.sql_type.is_decimal() && traits.rounds_to_whole_decimals)
            }
            (Offer::Convertible(Integer), Single) if is_typed_by_rival => {
                traits.single_arithmetic == SingleArithmetic::AmongSingles
            }
            (Offer::Convertible(Text), _) if kind.is_float() => field.typing == Typing::DeclaredText,
            (Offer::Convertible(from), _) if kind.is_float() => from.scale().is_some() && is_declared,
            (Offer::Convertible(Integer), Timestamp) | (Offer::Convertible(Timestamp), Integer) => {
                traits.casts_times_as_seconds
            }
            (Offer::Convertible(Timestamp), Date) => {
                self.has_zone(field) || self.variation() == Some(Variation::OtherZone)
            }
            (Offer::Convertible(Integer), Boolean) | (Offer::Convertible(Timestamp), Time) => true,
            (Offer::Convertible(Boolean), _) => kind.scale().is_some(),
            _ => false,
        }
    }

    /// `CAST(inner AS data_type)`.
    pub fn cast_as(&mut self, inner: &Expr, data_type: &DataType) -> Result<Term> {
        let spelling = data_type.to_string().to_ascii_lowercase();
        if matches!(&spelling[..], "numeric" | "decimal") && self.traits().bare_decimal_scale.is_none() {
            return self.cast_keeping_digits(inner);
        }
        self.cast_to(inner, Target::of(data_type, self.dialect())?)
    }

    /// A cast to a `NUMERIC` that keeps every digit.
    fn cast_keeping_digits(&mut self, inner: &Expr) -> Result<Term> {
        let value = self.bind(inner, Integer)?;
        let is_float = value.kind.is_float() && !value.stands_for_decimal() && !self.is_answer();
        if is_float || value.kind == Text {
            return Err(Error::query(format!("{} needs a scale, as in DECIMAL(18, 2)", quoted(&self.source))));
        }
        let (number, scale) = self.numeric(value)?;
        let shown = match number.sql_type {
            SqlType::Decimal { scale, .. } => scale,
            _ if number.kind == Integer => Some(0),
            _ => None,
        };
        // A digit after the point keeps `/` from cutting the others off.
        let number = if scale == 0 && !number.kind.is_float() { self.coerce(number, Decimal(1))? } else { number };
        Ok(number.of_type(SqlType::Decimal { precision: None, scale: shown }))
    }

    /// A cast to a type of which only the kind matters.
    pub fn cast(&mut self, inner: &Expr, kind: ColumnType) -> Result<Term> {
        self.cast_to(inner, Target::plain(kind))
    }

    pub fn cast_to(&mut self, inner: &Expr, target: Target) -> Result<Term> {
        if let Some(name) = self.column_of(inner)
            && let Some(term) = self.cast_in_reader(&name, target)?
        {
            let from = match self.catalog.field(&name)?.offer {
                Offer::Float => SqlType::DOUBLE,
                _ => term.sql_type,
            };
            return self.fit_to_type(term, from, target);
        }
        let term = self.bind(inner, target.kind)?;
        self.convert_to(term, target)
    }

    /// Casts a term that is bound already.
    pub fn convert_to(&mut self, mut term: Term, target: Target) -> Result<Term> {
        let from = match term.sql_type {
            SqlType::Unknown if term.kind.is_float() => SqlType::DOUBLE,
            SqlType::Unknown if term.kind == Boolean => SqlType::Integer(Width::unsigned(1)),
            sql_type => sql_type,
        };
        term = match target.kind {
            Date | Time => self.on_its_clocks(term)?,
            Text if !self.traits().is_engine => self.on_its_clocks(term)?,
            Timestamp => self.on_clocks_of(term, target.sql_type)?,
            _ => term,
        };
        let has_fraction = matches!(term.kind, Decimal(_));
        if has_fraction && target.kind.scale().is_some() {
            term = self.as_engine_float(term)?;
        }
        let is_whole_decimal = target.sql_type.is_decimal() && target.kind == Integer;
        if is_whole_decimal && term.kind.is_float() && self.traits().is_engine {
            term = self.float_as_decimal(term, Integer)?;
        } else if is_whole_decimal && has_fraction && self.traits().rounds_to_whole_decimals {
            term = self.round_exact(term, 0, Rounding::HalfAway)?;
        }
        let term = self.convert(term, target.kind)?;
        self.fit_to_type(term, from, target)
    }

    /// Has a column read as this type. Gives `None` if its reader cannot do the cast.
    fn cast_in_reader(&mut self, name: &str, target: Target) -> Result<Option<Term>> {
        let field = self.catalog.field(name)?;
        let kind = target.kind;
        let names_zone = matches!(target.sql_type.clock(), Some(Clock::Zone(_)));
        if self.needs_steps(&field, target) || names_zone {
            return Ok(None);
        }
        let is_decimal = target.sql_type.is_decimal();
        let reading = match (&field.offer, kind) {
            (Offer::Fixed(_) | Offer::Unsupported(_), _) => return Ok(None),
            _ if kind.is_float() => Reading::Exact,
            // A column's identity does not say how it is read, so a rival that reads it otherwise needs steps.
            (Offer::Convertible(Decimal(from)), Decimal(to))
                if *from > to && self.is_foreign() && self.traits().cast_to_decimal_cuts =>
            {
                return Ok(None);
            }
            (Offer::Float, Integer) if is_decimal && self.is_foreign() => return Ok(None),
            (_, Decimal(_)) if self.traits().cast_to_decimal_cuts && !self.is_foreign() => Reading::Cut,
            (Offer::Float, Integer) if is_decimal && self.traits().rounds_to_whole_decimals => Reading::Rounded,
            (&Offer::Convertible(from), _) => {
                self.caution_on_cast(from, kind);
                Reading::Rounded
            }
            (Offer::Unknown, _) => Reading::Rounded,
            (Offer::Float, Integer) => {
                self.caution_without_dialect("a float is rounded to the nearest integer, and a half to the even one");
                Reading::RoundedToEven
            }
            (Offer::Float, _) => {
                self.caution_without_dialect(
                    "a float is read as its shortest digits, and a half is rounded away from zero",
                );
                Reading::Rounded
            }
        };
        self.read(&field, kind, reading).map(Some)
    }

    fn caution_on_cast(&mut self, from: ColumnType, to: ColumnType) {
        if from.scale().zip(to.scale()).is_some_and(|(from, to)| from > to) {
            self.caution_without_dialect("a CAST rounds, and a half goes away from zero");
        } else if matches!((from, to), (Timestamp | Decimal(_), Text)) {
            self.caution_without_dialect(
                "a CAST to text keeps a text file's spelling, and otherwise spells as `flowseal export` does",
            );
        }
    }

    /// Gives a term another kind, as a cast does.
    pub fn convert(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        let traits = self.traits();
        let from = term.kind;
        self.caution_on_cast(from, kind);
        let term = self.without_padding(term)?.plain();
        if from.stored_like(kind) || term.cell() == Some(&Cell::Null) {
            return Ok(term.retyped(kind));
        }
        if kind == Text {
            return self.spell(term);
        }
        if kind.is_float() && from != Text {
            let (number, _) = self.numeric(term)?;
            let float = self.as_float(number.clone(), kind)?;
            // An engine that makes a double of it at the next step may leave the cast out.
            if kind == Single && number.kind == Integer && traits.single_arithmetic == SingleArithmetic::AmongSingles {
                let reason =
                    "met an integer that no float of 32 bits holds, and may keep its digits; CAST it to DOUBLE";
                self.doubt_where(&float, reason, |binder| binder.is_outside(&number, -(1 << 24)..=1 << 24))?;
            }
            return Ok(float);
        }

        let cuts = if kind == Integer { traits.cast_to_integer_cuts } else { traits.cast_to_decimal_cuts };
        if let Some((from_scale, to_scale)) = from.scale().zip(kind.scale()) {
            if cuts && from_scale > to_scale {
                return self.round_exact(term, to_scale.into(), Rounding::TowardZero);
            }
            return self.step(Operation::Rescale(from_scale, to_scale), kind, &[&term]);
        }
        if from.is_float() && kind.scale().is_some() {
            if kind != Integer {
                return self.float_as_decimal(term, kind);
            }
            let rounded = if term.stands_for_decimal() { Reading::Rounded } else { Reading::RoundedToEven };
            return self.float_as_exact(term, kind, if cuts { Reading::Cut } else { rounded });
        }
        match (from, kind) {
            (Integer, Timestamp) if traits.casts_times_as_seconds => {
                self.step(Operation::Multiply, kind, &[&term, &Term::integer(NANOS_PER_SECOND)])
            }
            (Timestamp, Integer) if traits.casts_times_as_seconds => self.seconds_of(&term),
            (Boolean, _) if kind.scale().is_some() => self.coerce(term.retyped(Integer), kind),
            (Integer, Boolean) => self.compare(NOT_EQUAL, term, Term::integer(0)),
            (Date, Timestamp) => self.coerce(term, kind),
            (Timestamp, Date | Time) => {
                let midnight = self.step(Operation::Floor(NANOS_PER_DAY, 0), from, &[&term])?;
                if kind == Date {
                    self.step(Operation::Divide, kind, &[&midnight, &Term::integer(NANOS_PER_DAY)])
                } else {
                    self.step(Operation::Subtract, kind, &[&term, &midnight])
                }
            }
            (Text, _) => self.step(Operation::Convert(from, kind), kind, &[&term]),
            _ => Err(Error::query(format!("cannot CAST {from} to {kind} in {}", quoted(&self.source)))),
        }
    }
}
