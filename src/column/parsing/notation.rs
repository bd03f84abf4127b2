//! Numbers and dates as spreadsheets write them.

use std::borrow::Cow;

use super::parse::parse_cell;
use crate::column::types::bad_value::{BadValue, Reading};
use crate::column::types::cell::Cell;
use crate::column::types::kind::ColumnType;
use crate::column::types::number::{Numeral, is_odd_number};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// How a file writes numbers and dates. A field is `None` where nothing has shown it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Notation {
    pub has_decimal_comma: Option<bool>,
    pub is_day_first: Option<bool>,
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// The number with a point and no separators. Digits are grouped in threes, or in India's twos before a three.
fn plain_number(word: &str, has_comma: bool) -> Option<String> {
    let (mark, other) = if has_comma { (',', '.') } else { ('.', ',') };
    let (sign, word) = word.split_at(usize::from(word.starts_with(['-', '+'])));
    let (whole, fraction) = word.split_once(mark).unwrap_or((word, "0"));
    let separator = whole.chars().find(|&c| [other, ' ', '\'', '’', '\u{a0}', '\u{202f}'].contains(&c));
    let groups = Vec::from_iter(whole.split(separator.unwrap_or(other)));
    let is_grouped = match &groups[..] {
        [first, middle @ .., last] => {
            first.len() <= 3
                && !first.starts_with('0')
                && last.len() == 3
                && [2, 3].iter().any(|&size| middle.iter().all(|group| group.len() == size))
        }
        _ => true,
    };
    let is_number =
        is_grouped && groups.iter().all(|group| is_digits(group)) && is_digits(fraction.split(['e', 'E']).next()?);
    if !is_number {
        return None;
    }

    let digits = groups.concat();
    Some(if word.contains(mark) { format!("{sign}{digits}.{fraction}") } else { format!("{sign}{digits}") })
}

fn month_named(word: &str) -> Option<u8> {
    let word = word.to_ascii_lowercase();
    MONTHS.iter().zip(1..).find(|(month, _)| word.len() >= 3 && month.starts_with(&word)).map(|(_, number)| number)
}

/// `1:05 PM` as `13:05`.
fn plain_time(time: &str) -> Option<String> {
    let (hours, rest) = time.split_once(':')?;
    let hours = hours.parse::<u8>().ok()?;
    let upper = rest.to_ascii_uppercase();
    let (minutes, half_day) = match (upper.strip_suffix("AM"), upper.strip_suffix("PM")) {
        (Some(minutes), _) => (minutes, 0),
        (_, Some(minutes)) => (minutes, 12),
        _ => return Some(format!("{hours:02}:{rest}")),
    };
    if !(1..=12).contains(&hours) {
        return None;
    }
    Some(format!("{:02}:{}", hours % 12 + half_day, minutes.trim_end()))
}

/// A date whose year comes last, with the year first.
fn plain_date(word: &str, is_day_first: bool) -> Option<String> {
    let marks = ['/', '.', '-', ' ', ','];
    let (first, rest) = word.split_once(marks)?;
    let (second, rest) = rest.trim_start_matches(marks).split_once(marks)?;
    let (year, time) = rest.trim_start_matches(marks).split_at_checked(4).filter(|(year, _)| is_digits(year))?;
    let small = |part: &str| if part.len() <= 2 && is_digits(part) { part.parse::<u8>().ok() } else { None };
    let (month, day) = match (month_named(first), month_named(second)) {
        (Some(month), _) => (month, small(second)?),
        (_, Some(month)) => (month, small(first)?),
        _ if is_day_first => (small(second)?, small(first)?),
        _ => (small(first)?, small(second)?),
    };
    let time = match time {
        "" => String::new(),
        _ => format!(" {}", plain_time(time.strip_prefix([' ', ',', 'T', ':'])?.trim_start())?),
    };
    if !(1..=12).contains(&month) || !(1..=31).contains(&day) {
        return None;
    }
    Some(format!("{year}-{month:02}-{day:02}{time}"))
}

/// Writes a word plainly, given the way of reading it: with a decimal comma or not, or with the day first or not.
type Respell = fn(&str, bool) -> Option<String>;

/// The one of the two ways in which every word can be read.
fn only_way<'a>(words: impl Iterator<Item = &'a [u8]>, respell: Respell) -> Option<bool> {
    let mut open = [true; 2];
    for word in words {
        let word = str::from_utf8(word).ok()?;
        open = [false, true].map(|way| open[usize::from(way)] && respell(word, way).is_some());
        if open == [false; 2] {
            return None;
        }
    }
    match open {
        [true, false] => Some(false),
        [false, true] => Some(true),
        _ => None,
    }
}

impl Notation {
    /// What a column's own values prove. They leave NULLs out.
    pub fn shown_by<'a>(words: impl Iterator<Item = &'a [u8]> + Clone) -> Self {
        let marked = words.clone().filter(|word| !word.iter().all(u8::is_ascii_digit));
        // A thousand plain decimals are proof enough.
        let marked = marked.take(if words.clone().any(|word| word.contains(&b',')) { usize::MAX } else { 1000 });
        Self { has_decimal_comma: only_way(marked, plain_number), is_day_first: only_way(words, plain_date) }
    }

    pub fn or(self, other: Self) -> Self {
        Self {
            has_decimal_comma: self.has_decimal_comma.or(other.has_decimal_comma),
            is_day_first: self.is_day_first.or(other.is_day_first),
        }
    }

    /// The digits after the point, if the word is a number in any notation that is still open.
    pub(in crate::column) fn scale_of(self, word: &[u8]) -> Option<usize> {
        Some(Numeral::parse(self.respelt_number(word)?.as_bytes())?.scale())
    }

    fn respelt_number(self, word: &[u8]) -> Option<String> {
        let word = str::from_utf8(word).ok()?;
        match self.has_decimal_comma {
            Some(has_comma) => plain_number(word, has_comma),
            None => plain_number(word, false).or_else(|| plain_number(word, true)),
        }
    }

    /// A number that has been read in this notation, with a point and no separators.
    pub(super) fn plain_numeral(self, word: &[u8]) -> Cow<'_, [u8]> {
        if self.has_decimal_comma != Some(true) && Numeral::parse(word).is_some() {
            return word.into();
        }
        self.respelt_number(word).map_or(word.into(), |plain| plain.into_bytes().into())
    }

    /// A number of any size, with a point and no separators, or a word for NaN or an infinity.
    pub(in crate::column) fn any_number(self, word: &[u8]) -> Result<Cow<'_, [u8]>, BadValue> {
        match self.parse(word, ColumnType::Decimal(18), Reading::Rounded) {
            Ok(_) | Err(BadValue::TooLarge) => Ok(self.plain_numeral(word)),
            Err(_) if is_odd_number(word) => Ok(word.into()),
            Err(bad_value) => Err(bad_value),
        }
    }

    /// As [`parse_cell`], and in this notation too.
    #[inline]
    pub fn parse(self, text: &[u8], kind: ColumnType, reading: Reading) -> Result<Cell<'_>, BadValue> {
        let is_number = kind.scale().is_some();
        let plain = match self.has_decimal_comma {
            Some(true) if is_number && text.contains(&b'.') => Err(BadValue::Punctuated),
            _ => parse_cell(text, kind, reading),
        };
        match plain {
            Err(bad_value) if is_number => {
                respelt(text, kind, reading, (plain_number, self.has_decimal_comma), [bad_value, BadValue::Punctuated])
            }
            Err(bad_value) if matches!(kind, ColumnType::Date | ColumnType::Timestamp) => {
                respelt(text, kind, reading, (plain_date, self.is_day_first), [bad_value, BadValue::AmbiguousDate])
            }
            plain => plain,
        }
    }
}

/// Reads a word in each way that is still open. The error is `bad_value` if none reads it, and `doubt` if two disagree.
#[cold]
fn respelt(
    text: &[u8],
    kind: ColumnType,
    reading: Reading,
    (respell, known): (Respell, Option<bool>),
    [bad_value, doubt]: [BadValue; 2],
) -> Result<Cell<'static>, BadValue> {
    let word = str::from_utf8(text.trim_ascii()).or(Err(bad_value))?;
    let read = |way| {
        if known.is_some_and(|known| known != way) {
            return None;
        }
        let plain = respell(word, way)?;
        Some(parse_cell(plain.as_bytes(), kind, reading).map(Cell::into_owned))
    };
    match [false, true].map(read) {
        [None, None] => Err(bad_value),
        [Some(only), None] | [None, Some(only)] => only,
        [Some(one), Some(other)] if one == other => one,
        // The seal has fixed a result's type, and that may rule one way out.
        [Some(Ok(only)), Some(Err(_))] | [Some(Err(_)), Some(Ok(only))] if reading.is_result() => Ok(only),
        _ => Err(doubt),
    }
}
