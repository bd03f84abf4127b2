//! Regular expressions. They run in time linear in the text, so none may look around or refer back.

use ColumnType::{Boolean, Text};
use regex::{Regex, RegexBuilder};
use sqlparser::ast::Expr;

use super::kernel::{MOST_GROWTH, Out};
use crate::column::{ColumnType, Misfit};
use crate::error::{Error, Result, quoted};
use crate::query::dialect::Dialect;
use crate::query::terms::{Binder, Term};

const MOST_BYTES: usize = 8 << 20;
/// A query may have only a few patterns that take more than this.
const USUAL_BYTES: usize = 256 << 10;
const MOST_LARGE: usize = 8;

/// Each engine writes a group in a replacement its own way.
fn replacement(text: &str, dialect: Dialect) -> String {
    let (mut characters, mut spelt) = (text.chars().peekable(), String::new());
    while let Some(character) = characters.next() {
        let marks_group = character == if dialect == Dialect::Spark { '$' } else { '\\' };
        match characters.next_if(|next| marks_group && (next.is_ascii_digit() || *next == '&')) {
            Some(group) => spelt += &format!("${{{}}}", if group == '&' { '0' } else { group }),
            None => match characters.next_if(|_| character == '\\').unwrap_or(character) {
                '$' => spelt += "$$",
                plain => spelt.push(plain),
            },
        }
    }
    spelt
}

/// Whether replacing may add more than the limit. The matches are counted only if the text is long enough for that.
fn is_too_long(regex: &Regex, text: &str, new: &str, is_all: bool) -> bool {
    (2 * text.len() + 1).saturating_mul(new.len()) > MOST_GROWTH && {
        let (found, groups) =
            (regex.find_iter(text).take(if is_all { usize::MAX } else { 1 }), new.matches("${").count());
        found.map(|found| new.len() + groups * found.len()).sum::<usize>() > text.len() + MOST_GROWTH
    }
}

/// Engines' classes of digits, words and spaces have only ASCII, where the crate's have all of Unicode.
fn with_ascii_classes(pattern: &str) -> String {
    let (mut characters, mut spelt) = (pattern.chars(), String::new());
    while let Some(character) = characters.next() {
        match (character == '\\').then(|| characters.next()).flatten() {
            Some(class @ ('d' | 'w' | 's' | 'D' | 'W' | 'S')) => {
                let name = match class.to_ascii_lowercase() {
                    'd' => "digit",
                    'w' => "word",
                    _ => "space",
                };
                spelt += &format!("[[:{}{name}:]]", if class.is_uppercase() { "^" } else { "" });
            }
            Some('b' | 'y') => spelt += r"(?-u:\b)",
            Some(other) => spelt.extend([character, other]),
            None => spelt.push(character),
        }
    }
    spelt
}

pub(super) fn call(binder: &mut Binder, name: &str, arguments: &[&Expr], _: ColumnType) -> Result<Option<Term>> {
    let dialect = binder.dialect();
    let flags = |binder: &mut Binder, rest: &[&Expr]| {
        rest.first().map_or(Ok(String::new()), |flags| binder.constant_text(flags, "flags"))
    };
    match (name, arguments) {
        (
            "regexp_matches" | "regexp_like" | "regexp" | "rlike" | "match" | "regexp_full_match",
            &[text, pattern, ref rest @ ..],
        ) if rest.len() < 2 => {
            flags(binder, rest).and_then(|flags| binder.matches(text, pattern, &flags, name == "regexp_full_match"))
        }
        ("regexp_replace" | "replaceregexpone" | "replaceregexpall", &[text, pattern, new, ref rest @ ..])
            if rest.len() < 2 =>
        {
            let (flags, new) =
                (flags(binder, rest)?, replacement(&binder.constant_text(new, "a replacement")?, dialect));
            if name == "regexp_replace" && rest.is_empty() {
                binder.caution_without_dialect("only the first match is replaced");
            }
            let is_all = flags.contains('g')
                || name == "replaceregexpall"
                || (name == "regexp_replace" && dialect.is_clickhouse_or_spark());
            let (text, regex) = (binder.text(text)?, binder.regex(pattern, &flags, false)?);
            binder.each_row(
                format!("regexp_replace({is_all}, {}, {new}{regex})", new.len()),
                Text,
                &[&text],
                move |row, out| {
                    if is_too_long(&regex, row.str(0), &new, is_all) {
                        return Out::Fault(Misfit::TextTooLong);
                    }
                    out.extend_from_slice(regex.replacen(row.str(0), usize::from(!is_all), &new).as_bytes());
                    Out::Written
                },
            )
        }
        ("regexp_extract" | "regexpextract" | "extract" | "regexp_substr", &[text, pattern, ref rest @ ..])
            if rest.len() < 2 - usize::from(name == "regexp_substr") =>
        {
            let (text, regex, is_padded) =
                (binder.text(text)?, binder.regex(pattern, "", false)?, name != "regexp_substr");
            let usual =
                is_padded && regex.captures_len() > 1 && (name != "regexp_extract" || dialect.is_clickhouse_or_spark());
            if name == "regexp_extract" && rest.is_empty() {
                binder.caution_without_dialect("regexp_extract gives the whole match");
            }
            let group =
                rest.first().map_or(Ok(usual.into()), |group| binder.constant_integer(group, "a group"))? as usize;
            if group >= regex.captures_len() {
                return Err(Error::query(format!(
                    "{} names a group that its pattern lacks; count the brackets from 1",
                    quoted(&binder.source)
                )));
            }
            binder.each_row(format!("regexp_extract({group}, {is_padded}, {regex})"), Text, &[&text], move |row, _| {
                let found = if group == 0 {
                    regex.find(row.str(0))
                } else {
                    regex.captures(row.str(0)).and_then(|groups| groups.get(group))
                };
                found
                    .map(|found| found.as_str())
                    .or(is_padded.then_some(""))
                    .map_or(Out::Null, |found| Out::Text(found.as_bytes()))
            })
        }
        ("regexp_count" | "countmatches", &[text, pattern]) => {
            let (text, regex) = (binder.text(text)?, binder.regex(pattern, "", false)?);
            binder.each_row(format!("regexp_count({regex})"), ColumnType::Integer, &[&text], move |row, _| {
                Out::Number(regex.find_iter(row.str(0)).count() as i128)
            })
        }
        _ => return Ok(None),
    }
    .map(Some)
}

impl Binder<'_, '_> {
    fn regex(&mut self, pattern: &Expr, flags: &str, is_whole: bool) -> Result<Regex> {
        let pattern = with_ascii_classes(&self.constant_text(pattern, "a pattern")?);
        if let Some(flag) = flags.chars().find(|flag| !"gics".contains(*flag)) {
            return Err(Error::query(format!(
                "{} has the flag {flag:?}, which is not supported; use g, i, c or s",
                quoted(&self.source)
            )));
        }
        let spans_lines = flags.contains('s') || matches!(self.dialect(), Dialect::Postgres | Dialect::ClickHouse);
        let modes = format!("{}{}", if flags.contains('i') { "i" } else { "" }, if spans_lines { "s" } else { "" });
        let (start, end) = if is_whole { ("^", "$") } else { ("", "") };
        let whole = format!("{start}(?{modes}:{pattern}){end}");
        if let Ok(regex) = RegexBuilder::new(&whole).size_limit(USUAL_BYTES).build() {
            return Ok(regex);
        }
        let regex = RegexBuilder::new(&whole).size_limit(MOST_BYTES).build().map_err(|cause| {
            let cause = cause.to_string();
            Error::query(format!(
                "the pattern in {} cannot be used: {}; write it without that",
                quoted(&self.source),
                quoted(cause.lines().last().unwrap_or_default())
            ))
        })?;
        if !self.large_patterns.contains(&whole) {
            self.large_patterns.push(whole);
        }
        if self.large_patterns.len() > MOST_LARGE {
            return Err(Error::limit(format!(
                "a query may have {MOST_LARGE} large patterns; repeat fewer classes of letters in them"
            )));
        }
        Ok(regex)
    }

    pub(super) fn matches(&mut self, text: &Expr, pattern: &Expr, flags: &str, is_whole: bool) -> Result<Term> {
        let (text, regex) = (self.text(text)?, self.regex(pattern, flags, is_whole)?);
        self.each_row(format!("regexp({regex})"), Boolean, &[&text], move |row, _| {
            Out::Number(regex.is_match(row.str(0)).into())
        })
    }

    /// `index` counts from 1.
    pub(super) fn piece_by_pattern(&mut self, text: &Expr, pattern: &Expr, index: &Term) -> Result<Term> {
        let (text, regex, is_padded) =
            (self.text(text)?, self.regex(pattern, "", false)?, self.dialect() == Dialect::ClickHouse);
        self.each_row(format!("regexp_piece({is_padded}, {regex})"), Text, &[&text, index], move |row, _| {
            let index = if row.number(1) < 0 {
                regex.split(row.str(0)).count() as i128 + row.number(1)
            } else {
                row.number(1) - 1
            };
            let piece = usize::try_from(index).ok().and_then(|index| regex.split(row.str(0)).nth(index));
            piece.or(is_padded.then_some("")).map_or(Out::Null, |piece| Out::Text(piece.as_bytes()))
        })
    }
}
