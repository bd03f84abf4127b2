//! `CAST`, and the names of types.
//!
//! The cast of a bare column is left to the column's reader where that gives the dialect's value, since the reader
//! also takes values that the sample did not foresee. Any other cast becomes steps.

use std::ops::RangeInclusive;

use ColumnType::{Boolean, Date, Decimal, Integer, Text, Time, Timestamp};
use sqlparser::ast::{DataType, Expr};

use crate::column::{
    Cell, ColumnType, Field, MAX_SCALE, NANOS_PER_DAY, NANOS_PER_SECOND, Offer, Reading, TextKind, Typing, parse_cell,
    power_of_ten,
};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::dialect::table::Traits;
use crate::query::eval::operation::{NOT_EQUAL, Operation};
use crate::query::functions::{Out, Rounding};
use crate::query::terms::{Binder, Term};

/// The type that a cast names. This goes by its words, since engines have many spellings for each type.
pub(crate) fn column_type(data_type: &DataType, dialect: Dialect) -> Result<ColumnType> {
    let spelling = data_type.to_string().to_ascii_lowercase();
    let mut words = spelling
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !matches!(*word, "" | "nullable" | "lowcardinality"));
    let name = words.next().unwrap_or_default();
    Ok(match name.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "double" => ColumnType::Double,
        "real" | "float" => match (name, words.next().map(str::parse::<u8>)) {
            ("float8" | "float64", _) | ("float", Some(Ok(25..))) => ColumnType::Double,
            ("float", None) if dialect.traits().bare_float_is_double => ColumnType::Double,
            _ => ColumnType::Single,
        },
        "decimal" | "numeric" | "dec" => {
            // A type such as `Decimal64(2)` has its precision in its name, and any other before its scale.
            let written = if name.ends_with(['2', '4', '8']) { words.next() } else { words.nth(1) };
            let scale = match written {
                Some(digits) => digits.parse().ok(),
                None if spelling.contains('(') => Some(0),
                None => dialect.traits().bare_decimal_scale,
            };
            match scale {
                Some(scale @ ..=MAX_SCALE) => ColumnType::with_scale(scale),
                _ => return Err(Error::query(format!("{data_type} needs a scale of 0 to 38, as in DECIMAL(18, 2)"))),
            }
        }
        "int" | "uint" | "integer" | "uinteger" | "long" | "signed" | "unsigned" => Integer,
        name if name.ends_with("int") && name != "point" => Integer,
        "text" | "varchar" | "char" | "character" | "string" => Text,
        "bool" | "boolean" => Boolean,
        "date" => Date,
        "time" => Time,
        "timestamp" | "timestamptz" | "datetime" => Timestamp,
        "inet" | "cidr" | "ipv" | "address" => ColumnType::Address,
        "protocol" => ColumnType::Protocol,
        "uuid" | "uniqueidentifier" => ColumnType::Uuid,
        _ => {
            return Err(Error::query(format!(
                "cannot CAST to {data_type}; use a type such as BIGINT, DECIMAL(18, 2), DOUBLE or TEXT"
            )));
        }
    })
}

fn is_decimal(spelling: &str) -> bool {
    spelling.starts_with("dec") || spelling.starts_with("numeric")
}

/// The values of a type that holds less than 38 digits, in the units of its scale.
fn range_of(spelling: &str) -> Option<RangeInclusive<i128>> {
    if let Some(("decimal" | "numeric", arguments)) = spelling.split_once('(') {
        let precision = arguments.split([',', ')']).next()?.trim().parse().ok()?;
        let most = power_of_ten(precision)? - 1;
        return Some(-most..=most);
    }
    let bits = match spelling.strip_prefix('u').unwrap_or(spelling) {
        "tinyint" => 8,
        "smallint" | "int2" => 16,
        "int" | "integer" | "int4" => 32,
        "bigint" | "long" => 64,
        _ => return None,
    };
    let values: i128 = 1 << bits;
    Some(if spelling.starts_with('u') { 0..=values - 1 } else { -values / 2..=values / 2 - 1 })
}

/// Whether a column's reader would give another value for this cast than the engine does.
fn needs_steps(field: &Field, kind: ColumnType, traits: &Traits) -> bool {
    match (&field.offer, kind) {
        (Offer::Convertible(Text), Text) => matches!(field.text_kind, TextKind::Padded(_)),
        (Offer::Convertible(Timestamp), Text) => field.typing == Typing::Declared && traits.is_engine,
        (Offer::Float, Decimal(_)) => traits.cast_to_decimal_cuts,
        (Offer::Float | Offer::Convertible(Decimal(_)), Integer) => traits.cast_to_integer_cuts,
        (Offer::Convertible(Text), _) if kind.is_float() => field.typing == Typing::DeclaredText,
        (Offer::Convertible(from), _) if kind.is_float() => from.scale().is_some() && field.typing == Typing::Declared,
        (Offer::Convertible(Integer), Timestamp) | (Offer::Convertible(Timestamp), Integer) => {
            traits.casts_times_as_seconds
        }
        (Offer::Convertible(Integer), Boolean) | (Offer::Convertible(Timestamp), Time) => true,
        (Offer::Convertible(Boolean), _) => kind.scale().is_some(),
        _ => false,
    }
}

impl Binder<'_, '_> {
    /// `CAST(inner AS data_type)`.
    pub fn cast_as(&mut self, inner: &Expr, data_type: &DataType) -> Result<Term> {
        let spelling = data_type.to_string().to_ascii_lowercase();
        if matches!(&spelling[..], "numeric" | "decimal") && self.traits().bare_decimal_scale.is_none() {
            return self.cast_keeping_digits(inner);
        }
        let kind = column_type(data_type, self.dialect())?;
        if kind.scale().is_none() && spelling.contains('(') && !spelling.starts_with("nullable") {
            self.caution("a length or a precision in a CAST cuts nothing off a text or a time");
        }
        let term = match self.rounded_for(inner, &spelling, kind)? {
            Some(rounded) => self.convert(rounded, kind)?,
            None => self.cast(inner, kind)?,
        };
        Ok(term.with_fraction(is_decimal(&spelling)))
    }

    /// A cast to a `NUMERIC` that keeps every digit.
    fn cast_keeping_digits(&mut self, inner: &Expr) -> Result<Term> {
        let (number, scale) = self.number(inner)?;
        if number.kind.is_float() && !self.is_answer() {
            return Err(Error::query(format!("{} needs a scale, as in DECIMAL(18, 2)", quoted(&self.source))));
        }
        // A digit after the point keeps `/` from cutting the others off.
        if scale == 0 && !number.kind.is_float() { self.coerce(number, Decimal(1)) } else { Ok(number) }
    }

    pub fn cast(&mut self, inner: &Expr, kind: ColumnType) -> Result<Term> {
        if let Some(name) = self.column_of(inner)
            && let Some(term) = self.cast_in_reader(&name, kind)?
        {
            return Ok(term);
        }
        let mut term = self.bind(inner, kind)?;
        if matches!(kind, Date | Text) {
            term = self.on_its_clocks(inner, term)?;
        }
        Ok(self.convert(term, kind)?.with_fraction(false))
    }

    /// Has a column read as this type. Gives `None` if its reader cannot do the cast.
    fn cast_in_reader(&mut self, name: &str, kind: ColumnType) -> Result<Option<Term>> {
        let field = self.catalog.field(name)?;
        if needs_steps(&field, kind, self.traits()) {
            return Ok(None);
        }
        let reading = match (&field.offer, kind) {
            (Offer::Fixed(_) | Offer::Unsupported(_), _) => return Ok(None),
            _ if kind.is_float() => Reading::Exact,
            (_, Decimal(_)) if self.traits().cast_to_decimal_cuts => Reading::Cut,
            (&Offer::Convertible(from), _) => {
                self.caution_on_cast(from, kind);
                Reading::Rounded
            }
            (Offer::Unknown, _) => Reading::Rounded,
            (Offer::Float, Integer) => {
                self.caution("a float is rounded to the nearest integer, and a half to the even one");
                Reading::RoundedToEven
            }
            (Offer::Float, _) => {
                self.caution("a float is read as its shortest digits, and a half is rounded away from zero");
                Reading::Rounded
            }
        };
        self.read(&field, kind, reading).map(Some)
    }

    fn caution_on_cast(&mut self, from: ColumnType, to: ColumnType) {
        if from.scale().zip(to.scale()).is_some_and(|(from, to)| from > to) {
            self.caution_without_dialect("a CAST rounds, and a half goes away from zero");
        } else if matches!((from, to), (Timestamp | Decimal(_), Text)) {
            self.caution("a CAST to text keeps a text file's spelling, and otherwise spells as `flowseal export` does");
        }
    }

    /// A decimal of scale 0 is an integer here, but some engines round to it as to any decimal. For a cast to one, this
    /// gives the operand, rounded if it is a number. It gives `None` where the usual cast does.
    fn rounded_for(&mut self, inner: &Expr, spelling: &str, kind: ColumnType) -> Result<Option<Term>> {
        if !is_decimal(spelling) || kind != Integer || !self.traits().rounds_to_whole_decimals {
            return Ok(None);
        }
        if self.column_of(inner).is_some() {
            return match self.field_of(inner) {
                Some(field) if matches!(field.offer, Offer::Float | Offer::Convertible(Decimal(_))) => {
                    self.read(&field, kind, Reading::Rounded).map(Some)
                }
                _ => Ok(None),
            };
        }
        let mut term = self.bind(inner, kind)?;
        if term.kind.is_float() {
            term = self.float_as_exact(term, kind, Reading::Rounded)?;
        } else if term.kind.scale().is_some() {
            term = self.round_exact(term, 0, Rounding::HalfAway)?;
        }
        Ok(Some(term))
    }

    /// `TRY_CAST(inner AS data_type)`. A number that the type cannot hold gives NULL too.
    pub fn try_cast_as(&mut self, inner: &Expr, data_type: &DataType) -> Result<Term> {
        let spelling = data_type.to_string().to_ascii_lowercase();
        let kind = column_type(data_type, self.dialect())?;
        let rounded = if self.may_hold_any_text(inner) { None } else { self.rounded_for(inner, &spelling, kind)? };
        let term = match rounded {
            Some(term) => self.try_convert(term, kind, true)?,
            None => self.try_cast(inner, kind, true)?,
        };
        let Some(range) = range_of(&spelling) else { return Ok(term) };
        let constant = |units: &i128| Term::constant(Cell::Number(*units), term.kind);
        let fits = self.in_range(&term, constant(range.start()), constant(range.end()))?;
        self.choose(&fits, term, Term::null())
    }

    /// Whether the expression is a column whose type is only a guess, or is declared as text.
    fn may_hold_any_text(&self, expression: &Expr) -> bool {
        self.field_of(expression).is_some_and(|field| field.typing != Typing::Declared)
    }

    /// A cast in which text that is no such value gives NULL.
    pub fn try_cast(&mut self, inner: &Expr, kind: ColumnType, is_signed: bool) -> Result<Term> {
        let term = if self.may_hold_any_text(inner) { self.cast(inner, Text)? } else { self.bind(inner, Text)? };
        self.try_convert(term, kind, is_signed)
    }

    fn try_convert(&mut self, term: Term, kind: ColumnType, is_signed: bool) -> Result<Term> {
        if term.kind != Text {
            return self.convert(term, kind);
        }
        if kind == Integer && self.traits().try_cast_takes_only_digits {
            return self.each_row(format!("try_digits({is_signed})"), kind, &[&term], move |row, _| {
                match row.str(0).parse::<i128>() {
                    Ok(number) if number >= 0 || (is_signed && number != i128::MIN) => Out::Number(number),
                    _ => Out::Null,
                }
            });
        }
        self.each_row("try_cast", kind, &[&term], move |row, _| {
            parse_cell(row.text(0), kind, Reading::Rounded).map_or(Out::Null, Out::from)
        })
    }

    /// Casts a term that is bound already.
    pub fn convert(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        let traits = self.traits();
        let from = term.kind;
        self.caution_on_cast(from, kind);
        let term = self.without_padding(term)?.plain();
        if from.stored_like(kind) || term.cell() == Some(&Cell::Null) {
            return Ok(term.retyped(kind));
        }
        if kind.is_float() && from != Text {
            let (number, _) = self.numeric(term)?;
            return self.as_float(number, kind);
        }

        let cuts = if kind == Integer { traits.cast_to_integer_cuts } else { traits.cast_to_decimal_cuts };
        if let Some((from_scale, to_scale)) = from.scale().zip(kind.scale()) {
            if cuts && from_scale > to_scale {
                return self.round_exact(term, to_scale.into(), Rounding::TowardZero);
            }
            return self.step(Operation::Rescale(from_scale, to_scale), kind, &[&term]);
        }
        if from.is_float() && kind.scale().is_some() {
            let rounded = if kind == Integer { Reading::RoundedToEven } else { Reading::Rounded };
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
            (Timestamp, Text) if traits.is_engine => self.spell_instant(&term),
            (Text, _) | (_, Text) => self.step(Operation::Convert(from, kind), kind, &[&term]),
            _ => Err(Error::query(format!("cannot CAST {from} to {kind} in {}", quoted(&self.source)))),
        }
    }
}
