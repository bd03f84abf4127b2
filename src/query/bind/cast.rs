//! `CAST`, and the names of types.

use std::ops::RangeInclusive;

use sqlparser::ast::{DataType, Expr};

use crate::column::{
    Cell, ColumnType, MAX_SCALE, NANOS_PER_DAY, NANOS_PER_SECOND, Offer, Reading, TextKind, Typing, parse_cell,
    power_of_ten,
};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{AT_LEAST, AT_MOST, Operation};
use crate::query::functions::{Out, Rounding};
use crate::query::terms::{Binder, Term};

/// By name, since engines have many spellings for each type.
pub(crate) fn column_type(data_type: &DataType, dialect: Dialect) -> Result<ColumnType> {
    let spelling = data_type.to_string().to_ascii_lowercase();
    let mut words = spelling
        .split(|c: char| !c.is_ascii_alphanumeric())
        .filter(|word| !matches!(*word, "" | "nullable" | "lowcardinality"));
    let name = words.next().unwrap_or_default();
    Ok(match name.trim_end_matches(|c: char| c.is_ascii_digit()) {
        "double" => ColumnType::Double,
        "real" | "float" => match (name, words.next().map(str::parse::<u8>), dialect) {
            ("float8" | "float64", ..) | ("float", Some(Ok(25..)), _) | ("float", None, Dialect::Postgres) => {
                ColumnType::Double
            }
            _ => ColumnType::Single,
        },
        "decimal" | "numeric" | "dec" => match words.nth(usize::from(!name.ends_with(['2', '4', '8']))).map(str::parse)
        {
            None if !spelling.contains('(') && dialect == Dialect::DuckDb => ColumnType::Decimal(3),
            None if dialect.is_clickhouse_or_spark() => ColumnType::Integer,
            Some(Ok(scale @ ..=MAX_SCALE)) => ColumnType::with_scale(scale),
            None if spelling.contains('(') => ColumnType::Integer,
            _ => return Err(Error::query(format!("{data_type} needs a scale of 0 to 38, as in DECIMAL(18, 2)"))),
        },
        "int" | "uint" | "integer" | "uinteger" | "long" | "signed" | "unsigned" => ColumnType::Integer,
        name if name.ends_with("int") && name != "point" => ColumnType::Integer,
        "text" | "varchar" | "char" | "character" | "string" => ColumnType::Text,
        "bool" | "boolean" => ColumnType::Boolean,
        "date" => ColumnType::Date,
        "time" => ColumnType::Time,
        "timestamp" | "timestamptz" | "datetime" => ColumnType::Timestamp,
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

/// In the units of its scale, for the types of DuckDB and Spark that hold less than 38 digits.
fn range_of(spelling: &str) -> Option<RangeInclusive<i128>> {
    if let Some(("decimal" | "numeric", arguments)) = spelling.split_once('(') {
        let most = power_of_ten(arguments.split([',', ')']).next()?.trim().parse().ok()?)? - 1;
        return Some(-most..=most);
    }
    let bits = match spelling.strip_prefix('u').unwrap_or(spelling) {
        "tinyint" => 8,
        "smallint" | "int2" => 16,
        "int" | "integer" | "int4" => 32,
        "bigint" | "long" => 64,
        _ => return None,
    };
    Some(if spelling.starts_with('u') { 0..=(1 << bits) - 1 } else { -(1 << (bits - 1))..=(1 << (bits - 1)) - 1 })
}

impl Binder<'_, '_> {
    /// Leaves a cast to the reader if it can, since that also takes values that the sample did not foresee.
    fn cast_column(&mut self, name: &str, kind: ColumnType) -> Result<Option<Term>> {
        use ColumnType::{Boolean, Integer, Text, Time, Timestamp};
        let field = self.catalog.field(name)?;
        let reading = match (&field.offer, kind) {
            (Offer::Convertible(Text), Text) if matches!(field.text_kind, TextKind::Padded(_)) => return Ok(None),
            (Offer::Float, ColumnType::Decimal(_)) if self.dialect() == Dialect::ClickHouse => return Ok(None),
            (Offer::Float, Integer) | (Offer::Convertible(ColumnType::Decimal(_)), Integer)
                if self.dialect().is_clickhouse_or_spark() =>
            {
                return Ok(None);
            }
            (Offer::Convertible(from), _)
                if kind.is_float() && from.scale().is_some() && field.typing == Typing::Declared =>
            {
                return Ok(None);
            }
            (Offer::Convertible(Text), _) if kind.is_float() && field.typing == Typing::DeclaredText => {
                return Ok(None);
            }
            (Offer::Convertible(Integer), Timestamp) | (Offer::Convertible(Timestamp), Integer)
                if self.dialect().is_clickhouse_or_spark() =>
            {
                return Ok(None);
            }
            (Offer::Convertible(Timestamp), Text)
                if field.typing == Typing::Declared && self.dialect() != Dialect::Neutral =>
            {
                return Ok(None);
            }
            (Offer::Float | Offer::Convertible(_) | Offer::Unknown, _) if kind.is_float() => Reading::Exact,
            (Offer::Convertible(Integer), Boolean) | (Offer::Convertible(Timestamp), Time) => return Ok(None),
            (Offer::Convertible(Boolean), _) if kind.scale().is_some() => return Ok(None),
            (Offer::Convertible(_) | Offer::Unknown, ColumnType::Decimal(_))
                if self.dialect() == Dialect::ClickHouse =>
            {
                Reading::Cut
            }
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
            _ => return Ok(None),
        };
        self.read(&field, kind, reading).map(Some)
    }

    fn caution_on_cast(&mut self, from: ColumnType, to: ColumnType) {
        if from.scale().zip(to.scale()).is_some_and(|(from, to)| from > to) {
            self.caution_without_dialect("a CAST rounds, and a half goes away from zero");
        } else if matches!((from, to), (ColumnType::Timestamp | ColumnType::Decimal(_), ColumnType::Text)) {
            self.caution("a CAST to text keeps a text file's spelling, and otherwise spells as `flowseal export` does");
        }
    }

    pub fn cast(&mut self, inner: &Expr, kind: ColumnType) -> Result<Term> {
        if let Some(term) = self.column_of(inner).map_or(Ok(None), |name| self.cast_column(&name, kind))? {
            return Ok(term);
        }
        let term = self.bind(inner, kind)?;
        let term =
            if matches!(kind, ColumnType::Date | ColumnType::Text) { self.on_its_clocks(inner, term)? } else { term };
        self.convert(term, kind).map(|term| term.with_fraction(false))
    }

    pub fn cast_as(&mut self, inner: &Expr, data_type: &DataType) -> Result<Term> {
        let spelling = data_type.to_string().to_ascii_lowercase();
        // PostgreSQL's NUMERIC keeps every digit. A digit after the point keeps `/` from cutting the others off.
        if matches!(&spelling[..], "numeric" | "decimal")
            && matches!(self.dialect(), Dialect::Neutral | Dialect::Postgres)
        {
            return match self.number(inner)? {
                (term, 0) if !term.kind.is_float() => self.coerce(term, ColumnType::Decimal(1)),
                (term, _) if term.kind.is_float() && self.bounds.is_none() => {
                    Err(Error::query(format!("{} needs a scale, as in DECIMAL(18, 2)", quoted(&self.source))))
                }
                (term, _) => Ok(term),
            };
        }
        let kind = column_type(data_type, self.dialect())?;
        if kind.scale().is_none() && spelling.contains('(') && !spelling.starts_with("nullable") {
            self.caution("a length or a precision in a CAST cuts nothing off a text or a time");
        }
        match self.rounded_for(inner, &spelling, kind)? {
            Some(term) => self.convert(term, kind),
            None => self.cast(inner, kind),
        }
        .map(|term| term.with_fraction(is_decimal(&spelling)))
    }

    /// A decimal without a fraction is an integer here, but these engines round to it as to any decimal. This gives
    /// the operand, rounded if it is a number.
    fn rounded_for(&mut self, inner: &Expr, spelling: &str, kind: ColumnType) -> Result<Option<Term>> {
        if !is_decimal(spelling)
            || kind != ColumnType::Integer
            || matches!(self.dialect(), Dialect::Neutral | Dialect::ClickHouse)
        {
            return Ok(None);
        }
        let field = self.column_of(inner).and_then(|name| self.catalog.field(&name).ok());
        if let Some(field) = field.filter(|field| {
            field.offer == Offer::Float || matches!(field.offer, Offer::Convertible(ColumnType::Decimal(_)))
        }) {
            return self.read(&field, kind, Reading::Rounded).map(Some);
        }
        match self.column_of(inner).is_none().then(|| self.bind(inner, kind)).transpose()? {
            Some(term) if term.kind.is_float() => self.float_as_exact(term, kind, Reading::Rounded).map(Some),
            Some(term) if term.kind.scale().is_some() => self.round_exact(term, 0, Rounding::HalfAway).map(Some),
            other => Ok(other),
        }
    }

    /// A number that the type cannot hold gives NULL too.
    pub fn try_cast_as(&mut self, inner: &Expr, data_type: &DataType) -> Result<Term> {
        let (spelling, kind) = (data_type.to_string().to_ascii_lowercase(), column_type(data_type, self.dialect())?);
        let rounded = if self.is_guessed(inner) { None } else { self.rounded_for(inner, &spelling, kind)? };
        let term = match rounded {
            Some(term) => self.try_convert(term, kind, true),
            None => self.try_cast(inner, kind, true),
        }?;
        let Some(range) = range_of(&spelling) else { return Ok(term) };
        let [least, most] = [*range.start(), *range.end()].map(|units| Term::constant(Cell::Number(units), term.kind));
        let (above, below) = (self.compare(AT_LEAST, term.clone(), least)?, self.compare(AT_MOST, term.clone(), most)?);
        self.logic(Operation::And, &[&above, &below]).and_then(|fits| self.choose(&fits, term, Term::null()))
    }

    fn is_guessed(&self, column: &Expr) -> bool {
        let field = self.column_of(column).and_then(|name| self.catalog.field(&name).ok());
        field.is_some_and(|field| field.typing != Typing::Declared)
    }

    /// Text that is no such value gives NULL.
    pub fn try_cast(&mut self, inner: &Expr, kind: ColumnType, is_signed: bool) -> Result<Term> {
        let term = if self.is_guessed(inner) {
            self.cast(inner, ColumnType::Text)?
        } else {
            self.bind(inner, ColumnType::Text)?
        };
        self.try_convert(term, kind, is_signed)
    }

    fn try_convert(&mut self, term: Term, kind: ColumnType, is_signed: bool) -> Result<Term> {
        if term.kind != ColumnType::Text {
            return self.convert(term, kind);
        }
        if self.dialect() == Dialect::ClickHouse && kind == ColumnType::Integer {
            // It takes only a sign and digits.
            return self.each_row(format!("try_digits({is_signed})"), kind, &[&term], move |row, _| {
                row.str(0)
                    .parse()
                    .ok()
                    .filter(|&number| number >= 0 || (is_signed && number != i128::MIN))
                    .map_or(Out::Null, Out::Number)
            });
        }
        self.each_row("try_cast", kind, &[&term], move |row, _| {
            parse_cell(row.text(0), kind, Reading::Rounded).map_or(Out::Null, Out::from)
        })
    }

    pub fn convert(&mut self, term: Term, kind: ColumnType) -> Result<Term> {
        let cuts =
            self.dialect() == Dialect::ClickHouse || (self.dialect() == Dialect::Spark && kind == ColumnType::Integer);
        self.caution_on_cast(term.kind, kind);
        let term = self.without_padding(term)?.plain();
        match (term.kind, kind, term.kind.scale().zip(kind.scale())) {
            (from, ..) if from.stored_like(kind) => Ok(term.retyped(kind)),
            _ if term.cell() == Some(&Cell::Null) => Ok(term.retyped(kind)),
            (from, ..) if kind.is_float() && from != ColumnType::Text => {
                self.numeric(term).and_then(|(term, _)| self.as_float(term, kind))
            }
            (from, ..) if from.is_float() && kind.scale().is_some() => {
                let rounded = if kind == ColumnType::Integer { Reading::RoundedToEven } else { Reading::Rounded };
                self.float_as_exact(term, kind, if cuts { Reading::Cut } else { rounded })
            }
            (.., Some((from, to))) if from > to && cuts => self.round_exact(term, to.into(), Rounding::TowardZero),
            (ColumnType::Integer, ColumnType::Timestamp, _) if self.dialect().is_clickhouse_or_spark() => {
                self.step(Operation::Multiply, kind, &[&term, &Term::integer(NANOS_PER_SECOND)])
            }
            (ColumnType::Timestamp, ColumnType::Integer, _) if self.dialect().is_clickhouse_or_spark() => {
                self.seconds_of(&term)
            }
            (.., Some((from, to))) => self.step(Operation::Rescale(from, to), kind, &[&term]),
            (ColumnType::Boolean, ..) if kind.scale().is_some() => self.coerce(term.retyped(ColumnType::Integer), kind),
            (ColumnType::Integer, ColumnType::Boolean, _) => self.compare([true, false, true], term, Term::integer(0)),
            (ColumnType::Date, ColumnType::Timestamp, _) => self.coerce(term, kind),
            (ColumnType::Timestamp, ColumnType::Date | ColumnType::Time, _) => {
                let midnight = self.step(Operation::Floor(NANOS_PER_DAY, 0), term.kind, &[&term])?;
                match kind {
                    ColumnType::Date => self.step(Operation::Divide, kind, &[&midnight, &Term::integer(NANOS_PER_DAY)]),
                    _ => self.step(Operation::Subtract, kind, &[&term, &midnight]),
                }
            }
            (ColumnType::Timestamp, ColumnType::Text, _) if self.dialect() != Dialect::Neutral => {
                self.spell_instant(&term)
            }
            (ColumnType::Text, ..) | (_, ColumnType::Text, _) => {
                self.step(Operation::Convert(term.kind, kind), kind, &[&term])
            }
            (from, ..) => Err(Error::query(format!("cannot CAST {from} to {kind} in {}", quoted(&self.source)))),
        }
    }
}
