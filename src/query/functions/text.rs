//! Lengths, substrings, trimming, joining and splitting.

use ColumnType::{Boolean, Integer, Text};
use memchr::memmem;
use sqlparser::ast::{self, Expr};

use super::kernel::{MOST_GROWTH, Out};
use crate::column::{ColumnType, Misfit, Offer, Reading, Typing};
use crate::error::Result;
use crate::query::dialect::Dialect;
use crate::query::eval::operation::{EQUAL, Operation};
use crate::query::syntax::nodes::{arguments, bare, name_of};
use crate::query::terms::{Binder, Term};

/// The most characters that padding or repeating may make.
const LONGEST_MADE: i128 = 1 << 16;

fn starts_character(byte: &u8) -> bool {
    byte & 0xc0 != 0x80
}

fn length(text: &[u8], in_bytes: bool) -> i128 {
    (if in_bytes { text.len() } else { text.iter().filter(|byte| starts_character(byte)).count() }) as i128
}

/// The characters from one place to another, counted from 0.
fn slice(text: &[u8], from: i128, to: i128, in_bytes: bool) -> &[u8] {
    let is_simple = in_bytes || text.is_ascii();
    let offset = |place: i128| match place.clamp(0, text.len() as i128) as usize {
        place if is_simple => place,
        place => (0..text.len()).filter(|&at| starts_character(&text[at])).nth(place).unwrap_or(text.len()),
    };
    &text[offset(from)..offset(to.max(from))]
}

/// Counted from 1, or from the end if negative.
fn part<'t>(text: &'t str, separator: &str, number: i128) -> Option<&'t str> {
    let index = usize::try_from(number.unsigned_abs().checked_sub(1)?).ok()?;
    match (separator, number < 0) {
        ("", false) => text.split_inclusive(|_| true).nth(index),
        ("", true) => text.split_inclusive(|_| true).nth_back(index),
        (_, false) => text.split(separator).nth(index),
        (_, true) => text.split(separator).nth(text.split(separator).count().checked_sub(index + 1)?),
    }
}

fn written<'r>(out: &mut Vec<u8>, characters: impl Iterator<Item = char>) -> Out<'r> {
    characters.for_each(|character| out.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes()));
    Out::Written
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let (dialect, in_bytes) = (binder.dialect(), binder.dialect() == Dialect::ClickHouse && !name.ends_with("utf8"));
    let name = name.strip_suffix("utf8").unwrap_or(name);
    // The arguments as these types, and a kernel under a name of its own.
    macro_rules! define {
        ($name:expr, [$($kind:ident),+] -> $out:ident, $value:expr) => {{
            let operands = arguments.iter().zip([$($kind),+]).map(|(argument, kind)| if kind == Text { binder.text(argument) } else { binder.typed(argument, kind) }).collect::<Result<Vec<_>>>()?;
            binder.each_row($name, $out, &Vec::from_iter(&operands), $value)
        }};
    }
    match (name, arguments) {
        ("lower" | "lcase" | "upper" | "ucase", &[text]) => binder.recase(name.starts_with('u'), text, in_bytes),
        ("length" | "len" | "char_length" | "character_length" | "strlen" | "octet_length", [_]) => {
            if name == "length" { binder.caution_without_dialect("a length is in characters"); }
            let in_bytes = matches!(name, "strlen" | "octet_length") || (in_bytes && name == "length");
            define!(format!("length({in_bytes})"), [Text] -> Integer, move |row, _| Out::Number(length(row.text(0), in_bytes)))
        }
        ("empty" | "notempty", &[text]) => binder.text(text).and_then(|text| binder.compare(if name == "empty" { EQUAL } else { [true, false, true] }, text, Term::string(""))),
        ("substring" | "substr" | "mid", [_, _] | [_, _, _]) => {
            let has_count = arguments.len() == 3;
            define!(format!("substring({dialect}, {in_bytes})"), [Text, Integer, Integer] -> Text, move |row, _| {
                let (text, count) = (row.text(0), if has_count { row.number(2).clamp(-1 << 40, 1 << 40) } else { 1 << 41 });
                let from = match (row.number(1).clamp(-1 << 40, 1 << 40), dialect) {
                    (0, Dialect::ClickHouse) => return Out::Text(b""),
                    (0, Dialect::Spark) => 0,
                    (start @ 0.., _) | (start, Dialect::Postgres) => start - 1,
                    (start, _) => length(text, in_bytes) + start,
                };
                Out::Text(match dialect {
                    Dialect::ClickHouse if count < 0 => slice(text, from, length(text, in_bytes) + count, in_bytes),
                    Dialect::Neutral | Dialect::DuckDb if count < 0 => slice(text, from + count, from, in_bytes),
                    _ => slice(text, from, from + count, in_bytes),
                })
            })
        }
        ("left" | "right", [_, _]) => {
            let (is_left, is_spark) = (name == "left", dialect == Dialect::Spark);
            define!(format!("{name}({in_bytes}, {is_spark})"), [Text, Integer] -> Text, move |row, _| {
                let (text, all) = (row.text(0), length(row.text(0), in_bytes));
                let count = if row.number(1) < 0 && !is_spark { all + row.number(1) } else { row.number(1) }.clamp(0, all);
                Out::Text(if is_left { slice(text, 0, count, in_bytes) } else { slice(text, all - count, all, in_bytes) })
            })
        }
        ("ltrim" | "rtrim", &[characters, text]) if dialect == Dialect::Spark => return binder.trim(name, &[text, characters]),
        ("trim" | "btrim" | "ltrim" | "rtrim" | "trimboth" | "trimleft" | "trimright", _) => return binder.trim(name, arguments),
        ("concat", [_, ..]) => {
            binder.caution_without_dialect("concat leaves NULLs out");
            binder.concatenate(arguments, !dialect.is_clickhouse_or_spark())
        }
        ("concat_ws" | "concatwithseparator", &[separator, ref parts @ ..]) if !parts.is_empty() => {
            let (separator, mut whole) = (binder.text(separator)?, Term::string(""));
            for part in parts {
                let part = binder.cast(part, Text).and_then(|part| binder.join_texts(&separator, &part))?;
                let part = if dialect == Dialect::ClickHouse { part } else { binder.or_empty(part)? };
                whole = binder.join_texts(&whole, &part)?;
            }
            binder.each_row("without_prefix", Text, &[&whole, &separator], |row, _| Out::Text(row.text(0).get(row.text(1).len()..).unwrap_or_default()))
        }
        ("instr", [_, _]) if dialect == Dialect::ClickHouse => define!("position_in_any_case", [Text, Text] -> Integer, |row, _| {
            Out::Number(memmem::find(&row.text(0).to_ascii_lowercase(), &row.text(1).to_ascii_lowercase()).map_or(0, |at| 1 + at as i128))
        }),
        ("strpos" | "instr" | "position", [_, _]) if name != "position" || dialect != Dialect::Spark => define!(format!("position({in_bytes})"), [Text, Text] -> Integer, move |row, _| {
            Out::Number(memmem::find(row.text(0), row.text(1)).map_or(0, |at| 1 + length(&row.text(0)[..at], in_bytes)))
        }),
        ("locate" | "position", &[wanted, text]) => return call(binder, "strpos", &[text, wanted], Integer),
        ("contains", [_, _]) => define!("contains", [Text, Text] -> Boolean, |row, _| Out::Number(memmem::find(row.text(0), row.text(1)).is_some().into())),
        ("starts_with" | "startswith", [_, _]) => define!("starts_with", [Text, Text] -> Boolean, |row, _| Out::Number(row.text(0).starts_with(row.text(1)).into())),
        ("ends_with" | "endswith" | "suffix", [_, _]) => define!("ends_with", [Text, Text] -> Boolean, |row, _| Out::Number(row.text(0).ends_with(row.text(1)).into())),
        ("replace" | "replaceall" | "replaceone", [_, _, _]) => {
            let pieces = if name == "replaceone" { 2 } else { usize::MAX };
            define!(format!("replace({})", pieces == 2), [Text, Text, Text] -> Text, move |row, out| {
                for (index, piece) in row.str(0).splitn(if row.text(1).is_empty() { 1 } else { pieces }, row.str(1)).enumerate() {
                    out.extend_from_slice(if index > 0 { row.text(2) } else { b"" });
                    out.extend_from_slice(piece.as_bytes());
                    if out.len() > row.text(0).len() + MOST_GROWTH { return Out::Fault(Misfit::TextTooLong); }
                }
                Out::Written
            })
        }
        ("replace", &[text, old]) => return call(binder, name, &[text, old, &Expr::value(ast::Value::SingleQuotedString(String::new()))], Text),
        ("translate", [_, _, _]) => define!("translate", [Text, Text, Text] -> Text, |row, out| {
            let new = |old| row.str(1).chars().position(|own| own == old).map_or(Some(old), |at| row.str(2).chars().nth(at));
            written(out, row.str(0).chars().filter_map(new))
        }),
        ("split_part", &[text, separator, index]) if matches!(dialect, Dialect::Postgres | Dialect::Spark) && binder.text(separator)?.text() == Some("") => {
            return call(binder, name, &[text, &Expr::value(ast::Value::SingleQuotedString("\0".into())), index], Text);
        }
        ("split_part", [_, _, _]) => define!("split_part", [Text, Text, Integer] -> Text, |row, _| Out::Text(part(row.str(0), row.str(1), row.number(2)).unwrap_or_default().as_bytes())),
        ("arrayelement" | "element_at" | "try_element_at" | "list_extract" | "array_extract", &[list, index]) if let Expr::Function(split) = bare(list) => return binder.element_of_split(split, index, false),
        ("substring_index" | "substringindex", [_, _, _]) => define!("substring_index", [Text, Text, Integer] -> Text, |row, _| {
            let (text, separator, index) = (row.str(0), row.str(1), (row.number(2).unsigned_abs().min(1 << 40) as usize).wrapping_sub(1));
            Out::Text(match row.number(2) {
                count if count == 0 || separator.is_empty() => "",
                1.. => text.match_indices(separator).nth(index).map_or(text, |(at, _)| &text[..at]),
                _ => text.rmatch_indices(separator).nth(index).map_or(text, |(at, _)| &text[at + separator.len()..]),
            }.as_bytes())
        }),
        ("lpad" | "rpad" | "leftpad" | "rightpad", [_, _] | [_, _, _]) => {
            let (is_left, has_filling) = (name.starts_with('l'), arguments.len() == 3);
            define!(format!("pad({is_left}, {in_bytes})"), [Text, Integer, Text] -> Text, move |row, out| {
                let (text, filling) = (slice(row.text(0), 0, row.number(1), in_bytes), if has_filling { row.str(2) } else { " " });
                if row.number(1) > LONGEST_MADE { return Out::Fault(Misfit::TooLarge); }
                written(out, filling.chars().cycle().take((row.number(1) - length(text, in_bytes)).max(0) as usize));
                let at = if is_left { out.len() } else { 0 };
                out.splice(at..at, text.iter().copied());
                Out::Written
            })
        }
        ("repeat", [_, _]) => define!("repeat", [Text, Integer] -> Text, |row, out| match row.number(1).max(0).saturating_mul(length(row.text(0), false)) {
            count @ ..=LONGEST_MADE => written(out, row.str(0).chars().cycle().take(count as usize)),
            _ => Out::Fault(Misfit::TooLarge),
        }),
        ("reverse", [_]) => define!("reverse", [Text] -> Text, |row, out| written(out, row.str(0).chars().rev())),
        ("ascii", [_]) if in_bytes => define!("first_byte", [Text] -> Integer, |row, _| Out::Number(row.text(0).first().map_or(0, |&first| first.into()))),
        ("ascii", [_]) => define!("ascii", [Text] -> Integer, |row, _| Out::Number(row.str(0).chars().next().map_or(0, |first| u32::from(first).into()))),
        _ => return Ok(None),
    }.map(Some)
}

impl Binder<'_, '_> {
    /// A column that only looks like another type is text to a function of text.
    pub(super) fn text(&mut self, expression: &Expr) -> Result<Term> {
        let field = self.column_of(expression).and_then(|name| self.catalog.field(&name).ok());
        match field.filter(|field| {
            field.typing != Typing::Declared && matches!(field.offer, Offer::Convertible(kind) if kind != Text)
        }) {
            Some(field) => self.read(&field, Text, Reading::Rounded),
            None => self.bind(expression, Text).and_then(|term| {
                let is_converted =
                    term.kind.holds_bits() || (self.dialect() == Dialect::Spark && !term.kind.is_float());
                if is_converted { self.convert(term, Text) } else { self.coerce(term, Text) }
            }),
        }
    }

    fn recase(&mut self, is_upper: bool, text: &Expr, is_ascii: bool) -> Result<Term> {
        self.caution_without_dialect("each letter becomes one letter, so that ß stays ß; engines differ beyond ASCII");
        let text = self.text(text)?;
        if !self.dialect().is_clickhouse_or_spark() {
            return self.step(if is_upper { Operation::Upper } else { Operation::Lower }, Text, &[&text]);
        }
        self.each_row(format!("recase({is_upper}, {is_ascii})"), Text, &[&text], move |row, out| {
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

    pub(super) fn trim(&mut self, name: &str, arguments: &[&Expr]) -> Result<Option<Term>> {
        let (text, unwanted) = match *arguments {
            [text] => (self.text(text)?, Term::string(" ")),
            [text, unwanted] => (self.text(text)?, self.text(unwanted)?),
            _ => return Ok(None),
        };
        let (front, back) = (!matches!(name, "rtrim" | "trimright"), !matches!(name, "ltrim" | "trimleft"));
        self.each_row(format!("trim({front}, {back})"), Text, &[&text, &unwanted], move |row, _| {
            let (text, unwanted) = (row.str(0), row.str(1));
            Out::Text(
                text.trim_start_matches(|c| front && unwanted.contains(c))
                    .trim_end_matches(|c| back && unwanted.contains(c))
                    .as_bytes(),
            )
        })
        .map(Some)
    }

    fn join_texts(&mut self, first: &Term, second: &Term) -> Result<Term> {
        if first.text() == Some("") {
            return Ok(second.clone());
        }
        self.each_row("concat", Text, &[first, second], |row, out| {
            (0..2).for_each(|operand| out.extend_from_slice(row.text(operand)));
            Out::Written
        })
    }

    fn or_empty(&mut self, text: Term) -> Result<Term> {
        let is_null = self.logic(Operation::IsNull, &[&text])?;
        self.choose(&is_null, Term::string(""), text)
    }

    pub(super) fn concatenate(&mut self, parts: &[&Expr], skips_nulls: bool) -> Result<Term> {
        parts.iter().try_fold(Term::string(""), |whole, part| {
            let part =
                self.cast(part, Text).and_then(|part| if skips_nulls { self.or_empty(part) } else { Ok(part) })?;
            self.join_texts(&whole, &part)
        })
    }

    /// There are no lists, but one piece of a split text needs none.
    pub(super) fn element_of_split(
        &mut self,
        split: &ast::Function,
        index: &Expr,
        is_from_zero: bool,
    ) -> Result<Option<Term>> {
        let (name, index) = (name_of(split), self.typed(index, Integer)?);
        let index = self.arithmetic(Operation::Add, index, Term::integer(is_from_zero.into()))?;
        let (text, separator) = match (&name[..], &arguments(split)?[..]) {
            ("split", &[text, pattern])
                if self.dialect() == Dialect::Spark && self.text(pattern)?.text() != Some("") =>
            {
                return self.piece_by_pattern(text, pattern, &index).map(Some);
            }
            ("string_split_regex" | "regexp_split_to_array", &[text, pattern])
            | ("splitbyregexp", &[pattern, text]) => return self.piece_by_pattern(text, pattern, &index).map(Some),
            ("split" | "string_split" | "str_split" | "string_to_array", &[text, separator])
            | ("splitbychar" | "splitbystring", &[separator, text]) => (self.text(text)?, self.text(separator)?),
            _ => return Ok(None),
        };
        let is_padded = name.starts_with("splitby");
        self.each_row(format!("piece({is_padded})"), Text, &[&text, &separator, &index], move |row, _| {
            part(row.str(0), row.str(1), row.number(2))
                .or(is_padded.then_some(""))
                .map_or(Out::Null, |piece| Out::Text(piece.as_bytes()))
        })
        .map(Some)
    }
}
