//! Values as each engine spells them when it casts them to text, or writes them in a result.

use std::io::Write;

use ColumnType::{Boolean, Date, Double, Integer, Single, Text, Timestamp};

use super::rounding::Rounding;
use crate::column::{Cell, Clock, ColumnType, SqlType, write_cell};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::answers::{DecimalQuotient, Exponent, FloatSpelling};
use crate::query::eval::operation::Operation;
use crate::query::functions::formats::format_time;
use crate::query::functions::kernel::Out;
use crate::query::functions::zones::Zoned;
use crate::query::terms::{Binder, Term};

/// The float that a single's six leading digits name.
fn in_six_digits(x: f64) -> f64 {
    f64::from(format!("{x:.5e}").parse().unwrap_or(x as f32))
}

/// Whether a float lies just halfway between two spellings that are as short as its shortest.
fn is_at_tie(x: f64, kind: ColumnType) -> bool {
    let shortest = kind.shortest_spelling(x);
    let Some((digits, exponent)) = shortest.split_once('e') else { return false };
    let decimals = digits_after_point(digits) as i32 - exponent.parse().unwrap_or(0);
    // A float has n digits after the point, and then the last is a 5, if 2^n times it is odd.
    decimals >= 0 && (x.abs() * 2_f64.powi(decimals + 1)) % 2.0 == 1.0
}

fn digits_after_point(digits: &str) -> usize {
    digits.split_once('.').map_or(0, |(_, fraction)| fraction.len())
}

/// The shortest spelling of a float, with an exponent. At a tie Rust goes up, but engines take the even digit.
fn shortest_to_even(x: f64, kind: ColumnType) -> String {
    let shortest = kind.shortest_spelling(x);
    if !is_at_tie(x, kind) {
        return shortest;
    }
    let (digits, _) = shortest.split_once('e').unwrap_or_default();
    let even = format!("{x:.0$e}", digits_after_point(digits));
    let read_back = if kind == Single { even.parse::<f32>().map(f64::from) } else { even.parse() };
    if read_back == Ok(x) { even } else { shortest }
}

fn write_float(x: f64, kind: ColumnType, spelling: FloatSpelling, out: &mut Vec<u8>) {
    if x < 0.0 {
        out.push(b'-');
    }
    if !x.is_finite() {
        out.extend(if x.is_nan() { spelling.nan } else { spelling.infinity }.bytes());
        return;
    }
    let shortest = shortest_to_even(x.abs(), kind);
    let (digits, exponent) = shortest.split_once('e').unwrap_or_default();
    let exponent: i32 = exponent.parse().unwrap_or(0);
    if (spelling.least_plain..spelling.plain_ends[usize::from(kind == Single)]).contains(&exponent) {
        let mut plain = if kind == Single { (x.abs() as f32).to_string() } else { x.abs().to_string() };
        if plain.contains('.') {
            // Only the last digit can have changed at a tie.
            plain.pop();
            plain.extend(digits.chars().last());
        }
        let point = if spelling.has_point && !plain.contains('.') { ".0" } else { "" };
        let _ = write!(out, "{plain}{point}");
        return;
    }
    let _ = match spelling.exponent {
        Exponent::Short => write!(out, "{digits}e{exponent}"),
        Exponent::Signed => write!(out, "{digits}e{exponent:+03}"),
        Exponent::Java if digits.contains('.') => write!(out, "{digits}E{exponent}"),
        Exponent::Java => write!(out, "{digits}.0E{exponent}"),
    };
}

impl Binder<'_, '_> {
    /// A value that is no text, as the text to which the engine casts it.
    pub(crate) fn spell(&mut self, term: Term) -> Result<Term> {
        let traits = self.traits();
        if !traits.is_engine {
            return self.spell_plainly(&term);
        }
        let term = self.as_engine_float(term)?;
        match (term.kind, term.sql_type) {
            (_, SqlType::Decimal { precision, scale }) => self.spell_decimal(term, precision, scale),
            (Boolean, sql_type)
                if traits.conditions_are_integers && (sql_type.width().is_some() || !traits.has_booleans) =>
            {
                self.spell_plainly(&term.retyped(Integer))
            }
            (Timestamp, SqlType::Date) => {
                let date = self.convert(term, Date)?;
                self.spell_plainly(&date)
            }
            (Timestamp, _) | (Date, SqlType::Timestamp { .. }) => self.spell_timestamp(term),
            (kind, _) if let (true, Some(spelling)) = (kind.is_float(), traits.float_spelling) => {
                self.spell_float(&term, spelling)
            }
            _ => self.spell_plainly(&term),
        }
    }

    /// As `export` writes it.
    fn spell_plainly(&mut self, term: &Term) -> Result<Term> {
        self.step(Operation::Convert(term.kind, Text), Text, &[term])
    }

    fn spell_decimal(&mut self, mut term: Term, precision: Option<u8>, scale: Option<u8>) -> Result<Term> {
        let traits = self.traits();
        let Some(scale) = scale else {
            return Err(Error::query(format!(
                "{} makes text of a decimal whose number of digits is the server's to choose; round it first",
                quoted(&self.source)
            )));
        };
        let kind = ColumnType::with_scale(scale);
        if term.kind.is_float() {
            term = self.float_as_decimal(term, kind)?;
        }
        let rounded = self.round_exact(term, scale.into(), Rounding::HalfAway)?;
        let shown = self.coerce(rounded, kind)?;
        let omits_zero = traits.omits_leading_zero && precision == Some(scale);
        let text = if scale > 0 && (traits.trims_decimals || omits_zero) {
            self.each_row(format!("decimal_text({scale}, {omits_zero})"), Text, &[&shown], move |row, out| {
                write_cell(out, &Cell::Number(row.number(0)), kind);
                if omits_zero {
                    out.remove(usize::from(row.number(0) < 0));
                } else {
                    while out.pop_if(|digit| *digit == b'0').is_some() {}
                    out.pop_if(|point| *point == b'.');
                }
                Out::Written
            })?
        } else {
            self.spell_plainly(&shown)?
        };
        self.unsettle_if_bounded(&text, &shown)?;
        Ok(text)
    }

    fn spell_float(&mut self, float: &Term, spelling: FloatSpelling) -> Result<Term> {
        let kind = float.kind;
        let is_shortened = kind == Single && self.traits().shortens_singles;
        let text =
            self.each_row(format!("float_text({}, {kind})", spelling.name), Text, &[float], move |row, out| {
                let x = if is_shortened { in_six_digits(row.float(0)) } else { row.float(0) };
                write_float(x, kind, spelling, out);
                Out::Written
            })?;
        if self.is_answer() {
            let reason =
                "makes text of a float whose last digits depend on the order of adding; CAST it to DECIMAL first";
            self.doubt_where(&text, reason, |binder| binder.is_present(float))?;
            return Ok(text);
        }
        self.doubt_at_zero(&text, float)?;
        self.doubt_fixed_digits(&text, float)?;
        if self.traits().cuts_float_texts {
            let width = if kind == Single { 12 } else { 22 };
            let reason = "met a float with so long a text that MariaDB may cut it short; round it first";
            self.doubt_where(&text, reason, |binder| {
                binder.each_row(format!("longer_than({width})"), Boolean, &[&text], move |row, _| {
                    Out::truth(row.text(0).len() > width)
                })
            })?;
        }
        let reason = "met a float halfway between two spellings, which servers choose differently; round it first";
        self.doubt_where(&text, reason, |binder| {
            binder.each_row(format!("at_tie({kind})"), Boolean, &[float], move |row, _| {
                Out::truth(is_at_tie(row.float(0), kind))
            })
        })?;
        let reason = "met a float so large that servers spell it differently; CAST it to DECIMAL first";
        self.doubt_where(&text, reason, |binder| {
            binder.is_finite_from(float, if kind == Single { 1e7 } else { 1e15 })
        })?;
        Ok(text)
    }

    fn spell_timestamp(&mut self, time: Term) -> Result<Term> {
        let traits = self.traits();
        let fraction = match time.sql_type.digits() {
            Some(0) if traits.times_have_fixed_digits => String::new(),
            Some(digits) if traits.times_have_fixed_digits => format!(".%{digits}f"),
            _ => "%.f".into(),
        };
        let has_offset = traits.spells_offsets && time.sql_type.clock().is_some_and(|clock| clock != Clock::Local);
        let offset = if has_offset { "+00" } else { "" };
        let text = format_time(self, Zoned::of(time.clone()), format!("%F %T{fraction}{offset}"))?;
        if let (true, Some(digits @ 3..)) = (traits.times_have_fixed_digits, time.sql_type.digits()) {
            // A file has milliseconds at least, and often more digits than the column that it came from.
            let coarser_unit = 10_i128.pow(12 - u32::from(digits.min(9)));
            let reason = "has as many digits of a second as its column has on the server, and the input may have more; \
                          give it a format";
            self.doubt_where(&text, reason, |binder| {
                binder.each_row(format!("multiple_of({coarser_unit})"), Boolean, &[&time], move |row, _| {
                    Out::truth(row.number(0) % coarser_unit == 0)
                })
            })?;
        }
        Ok(text)
    }

    pub(crate) fn is_present(&mut self, term: &Term) -> Result<Term> {
        let is_null = self.logic(Operation::IsNull, &[term])?;
        self.logic(Operation::Not, &[&is_null])
    }

    /// The digits to which the engine rounds a double that stands for a decimal, when it groups or writes that.
    pub(crate) fn digits_shown(&self, term: &Term) -> Option<u8> {
        if term.kind.is_float() { self.digits_shown_of(term.sql_type) } else { None }
    }

    /// The same, for a float of this type.
    pub(crate) fn digits_shown_of(&self, sql_type: SqlType) -> Option<u8> {
        let shows_fewer = self.traits().decimal_quotient == DecimalQuotient::FourMoreDigits;
        match sql_type {
            SqlType::Decimal { scale, .. } if shows_fewer => scale,
            _ => None,
        }
    }

    /// A number with only the digits that the engine shows.
    pub(crate) fn as_shown(&mut self, term: Term) -> Result<Term> {
        let Some(scale) = self.digits_shown(&term) else { return Ok(term) };
        let sql_type = term.sql_type;
        Ok(self.float_as_decimal(term, ColumnType::with_scale(scale))?.of_type(sql_type))
    }

    /// Widens a double's bounds to hold it both as it is, and as it is when rounded to this scale. A half goes either way.
    pub(crate) fn allow_rounding_to(&mut self, double: &Term, scale: u8) -> Result<()> {
        let factor = 10_f64.powi(scale.into());
        let rounded_up = move |value: f64| {
            let units = value * factor;
            let rounded = (units + 4.0 * f64::EPSILON * units.abs()).round() / factor;
            if rounded.is_finite() && rounded > value { rounded } else { value }
        };
        self.bound(double, |binder, [low, high]| {
            let low = binder.each_float(format!("or_lower({scale})"), Double, &[&low], move |x, _| -rounded_up(-x))?;
            let high = binder.each_float(format!("or_higher({scale})"), Double, &[&high], move |x, _| rounded_up(x))?;
            Ok([low, high])
        })
    }

    /// A value of an answer that the engine may keep in a table of its own, and then with only the digits that it shows.
    pub(crate) fn as_maybe_stored(&mut self, term: Term) -> Result<Term> {
        match self.digits_shown(&term) {
            Some(scale) => self.maybe_rounded(term, scale),
            None => Ok(term),
        }
    }

    /// A copy of a double, whose bounds also hold it when it is rounded to this scale.
    pub(crate) fn maybe_rounded(&mut self, term: Term, scale: u8) -> Result<Term> {
        if term.kind != Double || term.cell().is_some() {
            return Ok(term);
        }
        let copy = self.each_float(format!("maybe_rounded({scale})"), Double, &[&term], |x, _| x)?;
        self.allow_rounding_to(&copy, scale)?;
        Ok(Term { reach: term.reach, ..copy.of_type(term.sql_type) })
    }

    /// A value of an answer, whose bounds allow for the digits that the engine leaves out of a result.
    pub(crate) fn as_written_out(&mut self, term: Term) -> Result<Term> {
        let (share, amount) = match self.digits_shown(&term) {
            Some(scale) => (0.0, 0.5 * 0.1_f64.powi(scale.into())),
            None if term.kind == Single && self.traits().shortens_singles => (0.5e-5, 0.0),
            None => return Ok(term),
        };
        let copy = self.step(Operation::Copy, term.kind, &[&term])?;
        self.loosen(&copy, &Term::float(share), &Term::float(amount))?;
        Ok(copy)
    }

    /// A key as the engine groups by it. Its doubts are those of a result that has it.
    pub(crate) fn as_key(&mut self, key: Term, is_column: bool) -> Result<Term> {
        let traits = self.traits();
        let key = self.as_shown(key)?;
        if key.kind == Single && traits.shortens_singles {
            let reason = "met a float of 32 bits, which the server writes in too few digits; CAST it to DOUBLE";
            self.doubt_where(&key, reason, |binder| {
                binder.each_row("over_six_digits", Boolean, &[&key], |row, _| {
                    Out::truth(in_six_digits(row.float(0)) != row.float(0))
                })
            })?;
        }
        if !is_column {
            self.doubt_of_distinct(&key, &key)?;
        }
        if key.kind == Timestamp && matches!(key.sql_type.clock(), Some(Clock::Zone(_))) && !self.is_foreign() {
            let reason = "is a time in a zone, which the server may have written without its offset; set \
                          date_time_output_format = 'iso', or select toTimeZone(…, 'UTC')";
            self.doubt_where(&key, reason, |binder| binder.is_present(&key))?;
        }
        if key.kind == Text {
            self.doubt_by_collation(&key, |binder| binder.has_other_spellings(&key))?;
        }
        Ok(key)
    }
}
