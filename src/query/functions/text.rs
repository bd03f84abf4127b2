//! Measuring, searching, changing and joining text.
//!
//! A function counts characters, or bytes where the dialect does and the function's name does not end in `utf8`.

use ColumnType::{Boolean, Integer, Text};
use memchr::memmem;
use sqlparser::ast::Expr;

use super::kernel::{MOST_GROWTH, Out, Row};
use crate::column::{BadValue, ColumnType, Offer, Reading, SqlType, Typing, Width};
use crate::error::Result;
use crate::query::dialect::answers::Recasing;
use crate::query::eval::operation::{EQUAL, NOT_EQUAL, Operation};
use crate::query::syntax::nodes::{arguments, name_of, string};
use crate::query::terms::{Binder, Term};

/// The most characters that padding or repeating may make.
pub(crate) const LONGEST_MADE: i128 = 1 << 16;

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let (name, in_bytes) = name_and_unit(binder, name);
    match measure(binder, name, arguments, in_bytes)? {
        Some(count) if count.kind == Integer => {
            let is_byte_count = binder.traits().counts_bytes && name != "ascii";
            let width = if is_byte_count { Width::unsigned(64) } else { Width::signed(32) };
            Ok(Some(count.of_type(SqlType::Integer(width))))
        }
        Some(term) => Ok(Some(term)),
        None => change(binder, name, arguments, in_bytes),
    }
}

/// A function's name without `utf8` at its end, and whether it counts bytes.
pub(super) fn name_and_unit<'n>(binder: &Binder, name: &'n str) -> (&'n str, bool) {
    match name.strip_suffix("utf8") {
        Some(name) => (name, false),
        None => (name, binder.traits().counts_bytes),
    }
}

/// The functions that give a number or a condition.
fn measure(binder: &mut Binder, name: &str, arguments: &[&Expr], in_bytes: bool) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        ("length", &[text]) => {
            binder.caution_without_dialect("a length is in characters");
            length_of(binder, text, in_bytes || binder.traits().measures_bytes)?
        }
        ("len" | "char_length" | "character_length", &[text]) => length_of(binder, text, false)?,
        ("strlen" | "octet_length", &[text]) => length_of(binder, text, true)?,
        ("empty" | "notempty", &[text]) => {
            let text = binder.text(text)?;
            binder.compare(if name == "empty" { EQUAL } else { NOT_EQUAL }, text, Term::string(""))?
        }
        ("instr", [_, _]) if binder.traits().instr_ignores_case => {
            binder.define("position_in_any_case", arguments, &[Text, Text], Integer, |row, _| {
                let found = memmem::find(&row.text(0).to_ascii_lowercase(), &row.text(1).to_ascii_lowercase());
                Out::Number(found.map_or(0, |at| 1 + at as i128))
            })?
        }
        ("locate" | "position", &[wanted, text]) if name == "locate" || binder.traits().position_takes_needle_first => {
            // This order of arguments counts as the dialect does, whatever the name ends in.
            let in_bytes = binder.traits().counts_bytes;
            position(binder, text, wanted, in_bytes)?
        }
        ("strpos" | "instr" | "position", &[text, wanted]) => position(binder, text, wanted, in_bytes)?,
        ("contains", [_, _]) => binder.define("contains", arguments, &[Text, Text], Boolean, |row, _| {
            Out::truth(memmem::find(row.text(0), row.text(1)).is_some())
        })?,
        ("starts_with" | "startswith", [_, _]) => {
            binder.define("starts_with", arguments, &[Text, Text], Boolean, |row, _| {
                Out::truth(row.text(0).starts_with(row.text(1)))
            })?
        }
        ("ends_with" | "endswith" | "suffix", [_, _]) => {
            binder.define("ends_with", arguments, &[Text, Text], Boolean, |row, _| {
                Out::truth(row.text(0).ends_with(row.text(1)))
            })?
        }
        ("ascii", [_]) if in_bytes || binder.traits().measures_bytes => {
            binder.define("first_byte", arguments, &[Text], Integer, |row, _| {
                Out::Number(row.text(0).first().map_or(0, |&first| first.into()))
            })?
        }
        ("ascii", [_]) => binder.define("ascii", arguments, &[Text], Integer, |row, _| {
            Out::Number(row.str(0).chars().next().map_or(0, |first| u32::from(first).into()))
        })?,
        _ => return Ok(None),
    };
    Ok(Some(term))
}

/// The functions that give new text.
fn change(binder: &mut Binder, name: &str, arguments: &[&Expr], in_bytes: bool) -> Result<Option<Term>> {
    let term = match (name, arguments) {
        ("lower" | "lcase", &[text]) => recase(binder, text, false, in_bytes)?,
        ("upper" | "ucase", &[text]) => recase(binder, text, true, in_bytes)?,
        ("concat", [_, ..]) => {
            binder.caution_without_dialect("concat leaves NULLs out");
            binder.concatenate(arguments, binder.traits().concat_skips_nulls)?
        }
        ("concat_ws" | "concatwithseparator", &[separator, ref parts @ ..]) if !parts.is_empty() => {
            join_with(binder, separator, parts)?
        }
        ("replace" | "replaceall" | "replaceone", [_, _, _]) => replace(binder, arguments, name == "replaceone")?,
        ("replace", &[text, old]) => replace(binder, &[text, old, &string("")], false)?,
        ("translate", [_, _, _]) => binder.define("translate", arguments, &[Text, Text, Text], Text, translate)?,
        ("lpad" | "leftpad", [_, _] | [_, _, _]) => pad(binder, arguments, true, in_bytes)?,
        ("rpad" | "rightpad", [_, _] | [_, _, _]) => pad(binder, arguments, false, in_bytes)?,
        ("repeat", [_, _]) => binder.define("repeat", arguments, &[Text, Integer], Text, repeat)?,
        ("reverse", [_]) => {
            binder.define("reverse", arguments, &[Text], Text, |row, out| write(out, row.str(0).chars().rev()))?
        }
        _ => return Ok(None),
    };
    Ok(Some(term))
}

fn starts_character(byte: u8) -> bool {
    byte & 0xc0 != 0x80
}

pub(super) fn length(text: &[u8], in_bytes: bool) -> i128 {
    let length = if in_bytes { text.len() } else { text.iter().filter(|&&byte| starts_character(byte)).count() };
    length as i128
}

/// The characters from one place to another, counted from 0. Places outside the text are taken at its ends.
pub(crate) fn slice(text: &[u8], from: i128, to: i128, in_bytes: bool) -> &[u8] {
    let is_simple = in_bytes || text.is_ascii();
    let offset = |place: i128| {
        let place = place.clamp(0, text.len() as i128) as usize;
        if is_simple {
            return place;
        }
        (0..text.len()).filter(|&at| starts_character(text[at])).nth(place).unwrap_or(text.len())
    };
    &text[offset(from)..offset(to.max(from))]
}

fn write<'r>(out: &mut Vec<u8>, characters: impl Iterator<Item = char>) -> Out<'r> {
    for character in characters {
        out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
    }
    Out::Written
}

fn length_of(binder: &mut Binder, text: &Expr, in_bytes: bool) -> Result<Term> {
    binder.define(format!("length({in_bytes})"), &[text], &[Text], Integer, move |row, _| {
        Out::Number(length(row.text(0), in_bytes))
    })
}

/// The first place at which `wanted` is found, counted from 1, or else 0.
fn position(binder: &mut Binder, text: &Expr, wanted: &Expr, in_bytes: bool) -> Result<Term> {
    let text = binder.text(text)?;
    let wanted = binder.text(wanted)?;
    let place = binder.each_row(format!("position({in_bytes})"), Integer, &[&text, &wanted], move |row, _| {
        let text = row.text(0);
        Out::Number(memmem::find(text, row.text(1)).map_or(0, |at| 1 + length(&text[..at], in_bytes)))
    })?;
    binder.doubt_search(&place, &[&text, &wanted])?;
    Ok(place)
}

fn recase(binder: &mut Binder, text: &Expr, is_upper: bool, is_ascii: bool) -> Result<Term> {
    binder.caution_without_dialect("each letter becomes one letter, so that ß stays ß; engines differ beyond ASCII");
    let bound = binder.text(text)?;
    let changed = change_case(binder, bound, is_upper, is_ascii)?;
    if binder.traits().skips_inner_recasing
        && let Some(inner) = before_recasing(text)
    {
        let reason = "changes the case of a letter beyond ASCII twice, which the server may do once; leave one out";
        binder.doubt_where(&changed, reason, |binder| {
            let inner = binder.text(inner)?;
            let at_once = change_case(binder, inner, is_upper, is_ascii)?;
            binder.compare(NOT_EQUAL, at_once, changed.clone())
        })?;
    }
    Ok(changed)
}

/// The text whose case an expression changes, if that is what it does.
fn before_recasing(expression: &Expr) -> Option<&Expr> {
    match expression {
        Expr::Nested(inner) | Expr::Cast { expr: inner, .. } => before_recasing(inner),
        Expr::Function(call) if ["lower", "lcase", "upper", "ucase"].contains(&&name_of(call)[..]) => {
            let text = *arguments(call).ok()?.first()?;
            before_recasing(text).or(Some(text))
        }
        _ => None,
    }
}

fn change_case(binder: &mut Binder, text: Term, is_upper: bool, is_ascii: bool) -> Result<Term> {
    let recasing = binder.traits().recasing;
    // It costs less to see that a text is not ASCII than to change it in each engine's way and compare.
    let is_foreign = binder.is_foreign() && !binder.catalog.choices.dialect.traits().is_engine;
    if recasing == Recasing::WithCapitalSharpS && is_upper && !is_foreign {
        let capitals = binder.step(Operation::Upper, Text, &[&text])?;
        return binder.each_row("single_capitals", Text, &[&capitals], |row, out| {
            if row.text(0).is_ascii() {
                Out::Text(row.text(0))
            } else {
                write(out, row.str(0).chars().map(single_capital))
            }
        });
    }
    if recasing != Recasing::Full || is_foreign {
        let changed = binder.step(if is_upper { Operation::Upper } else { Operation::Lower }, Text, &[&text])?;
        if recasing == Recasing::ByLocale || (is_foreign && recasing != Recasing::OneForOne) {
            binder.doubt_beyond_ascii(&changed, &text)?;
        }
        return Ok(changed);
    }
    binder.each_row(format!("recase({is_upper}, {is_ascii})"), Text, &[&text], move |row, out| {
        out.extend_from_slice(row.text(0));
        match (is_ascii || out.is_ascii(), is_upper) {
            (true, true) => out.make_ascii_uppercase(),
            (true, false) => out.make_ascii_lowercase(),
            (false, true) => *out = row.str(0).to_uppercase().into(),
            (false, false) => *out = row.str(0).to_lowercase().into(),
        }
        Out::Written
    })
}

/// The one capital of a letter whose capital is usually written as two.
fn single_capital(letter: char) -> char {
    let code = match u32::from(letter) {
        0xdf => 0x1e9e,
        code @ (0x1f80..=0x1f87 | 0x1f90..=0x1f97 | 0x1fa0..=0x1fa7) => code + 8,
        code @ (0x1fb3 | 0x1fc3 | 0x1ff3) => code + 9,
        code => code,
    };
    char::from_u32(code).unwrap_or(letter)
}

/// The arguments are a text, what to look for, and what to put in its place.
fn replace(binder: &mut Binder, arguments: &[&Expr], is_first_only: bool) -> Result<Term> {
    let most_pieces = if is_first_only { 2 } else { usize::MAX };
    binder.define(format!("replace({is_first_only})"), arguments, &[Text, Text, Text], Text, move |row, out| {
        let most_pieces = if row.text(1).is_empty() { 1 } else { most_pieces };
        for (index, piece) in row.str(0).splitn(most_pieces, row.str(1)).enumerate() {
            if index > 0 {
                out.extend_from_slice(row.text(2));
            }
            out.extend_from_slice(piece.as_bytes());
            if out.len() > row.text(0).len() + MOST_GROWTH {
                return Out::Fault(BadValue::TextTooLong);
            }
        }
        Out::Written
    })
}

/// Each character that the second operand has becomes the one at its place in the third, or nothing.
fn translate<'r>(row: Row<'r>, out: &mut Vec<u8>) -> Out<'r> {
    let new = |old| match row.str(1).chars().position(|listed| listed == old) {
        Some(at) => row.str(2).chars().nth(at),
        None => Some(old),
    };
    write(out, row.str(0).chars().filter_map(new))
}

/// The arguments are a text, the length that it is to have, and perhaps what to fill it with.
fn pad(binder: &mut Binder, arguments: &[&Expr], is_left: bool, in_bytes: bool) -> Result<Term> {
    let has_filling = arguments.len() == 3;
    let padded = binder.define(
        format!("pad({is_left}, {in_bytes})"),
        arguments,
        &[Text, Integer, Text],
        Text,
        move |row, out| {
            let width = row.number(1);
            if width > LONGEST_MADE {
                return Out::Fault(BadValue::TooLarge);
            }
            let text = slice(row.text(0), 0, width, in_bytes);
            let filling = if has_filling { row.str(2) } else { " " };
            let missing = (width - length(text, in_bytes)).max(0);
            write(out, filling.chars().cycle().take(missing as usize));
            let at = if is_left { out.len() } else { 0 };
            out.splice(at..at, text.iter().copied());
            Out::Written
        },
    )?;
    if in_bytes {
        binder.doubt_broken_text(&padded)?;
    }
    Ok(padded)
}

fn repeat<'r>(row: Row<'r>, out: &mut Vec<u8>) -> Out<'r> {
    let characters = row.number(1).max(0).saturating_mul(length(row.text(0), false));
    if characters > LONGEST_MADE {
        return Out::Fault(BadValue::TooLarge);
    }
    write(out, row.str(0).chars().cycle().take(characters as usize))
}

fn join_two(binder: &mut Binder, first: &Term, second: &Term) -> Result<Term> {
    if first.text() == Some("") {
        return Ok(second.clone());
    }
    binder.each_row("concat", Text, &[first, second], |row, out| {
        out.extend_from_slice(row.text(0));
        out.extend_from_slice(row.text(1));
        Out::Written
    })
}

fn or_empty(binder: &mut Binder, text: Term) -> Result<Term> {
    let is_null = binder.logic(Operation::IsNull, &[&text])?;
    binder.choose(&is_null, Term::string(""), text)
}

/// Puts the separator before every part, and then takes the first one off.
fn join_with(binder: &mut Binder, separator: &Expr, parts: &[&Expr]) -> Result<Term> {
    let separator = binder.text(separator)?;
    let mut whole = Term::string("");
    for part in parts {
        let part = binder.cast(part, Text)?;
        let mut part = join_two(binder, &separator, &part)?;
        if binder.traits().concat_ws_skips_nulls {
            part = or_empty(binder, part)?;
        }
        whole = join_two(binder, &whole, &part)?;
    }
    binder.each_row("without_prefix", Text, &[&whole, &separator], |row, _| {
        Out::Text(row.text(0).get(row.text(1).len()..).unwrap_or_default())
    })
}

impl Binder<'_, '_> {
    /// Binds the argument of a function of text. A column that only looks like another type is read as it is spelt.
    pub(super) fn text(&mut self, expression: &Expr) -> Result<Term> {
        if let Some(field) = self.field_of(expression)
            && field.typing != Typing::Declared
            && matches!(field.offer, Offer::Convertible(kind) if kind != Text)
        {
            return self.read(&field, Text, Reading::Rounded);
        }
        let term = self.bind(expression, Text)?;
        let is_cast = term.kind.holds_bits() || (self.traits().casts_arguments_to_text && !term.kind.is_float());
        if is_cast { self.convert(term, Text) } else { self.coerce(term, Text) }
    }

    /// Doubts a text that was cut by bytes, where that has split a character.
    pub(super) fn doubt_broken_text(&mut self, text: &Term) -> Result<()> {
        self.doubt_where(text, "cuts a character in two; use the function whose name ends in UTF8", |binder| {
            binder.each_row("is broken", Boolean, &[text], |row, _| Out::truth(str::from_utf8(row.text(0)).is_err()))
        })
    }

    /// Doubts what depends on the case of a text's letters, where it has any with a case that are not ASCII.
    pub(crate) fn doubt_beyond_ascii(&mut self, term: &Term, text: &Term) -> Result<()> {
        let reason = if self.is_foreign() {
            "met a letter beyond ASCII, whose case engines differ on; seal with the server's --dialect"
        } else {
            "met a letter beyond ASCII, whose case depends on the server's locale; use translate"
        };
        self.doubt_where(term, reason, |binder| {
            binder.each_row("has case beyond ASCII", Boolean, &[text], |row, _| {
                let has_case = |letter: char| !letter.is_ascii() && (letter.is_lowercase() || letter.is_uppercase());
                Out::truth(!row.text(0).is_ascii() && row.str(0).chars().any(has_case))
            })
        })
    }

    pub(crate) fn concatenate(&mut self, parts: &[&Expr], skips_nulls: bool) -> Result<Term> {
        let mut whole = Term::string("");
        for part in parts {
            let mut part = self.cast(part, Text)?;
            if skips_nulls {
                part = or_empty(self, part)?;
            }
            whole = join_two(self, &whole, &part)?;
        }
        Ok(whole)
    }
}
