//! A column's type, from a sample of its text.

use crate::column::types::sql_type::{Clock, SqlType};
use std::collections::BTreeMap;

use super::schema::Typing;
use crate::column::parsing::conventions::{Conventions, is_null_word};
use crate::column::parsing::guess::{Guess, Marking, Rule, is_code};
use crate::column::parsing::notation::Notation;
use crate::column::parsing::parse::parse_truth;
use crate::column::types::bad_value::BadValue;
use crate::column::types::number::{Numeral, is_odd_number};
use crate::column::types::odd_times::parse_odd_instant;
use crate::column::{ColumnType, Field, MAX_SCALE, Offer, Quirk, Reading, parse_cell};

/// Decimals with more digits than a double is sure of are taken to be printed floats.
const FLOAT_SCALE: usize = 13;

/// Short words are booleans only as a pair: `NO` and `F` are codes.
fn are_booleans(words: &[&[u8]]) -> bool {
    let is_pair = |pair: [&[u8]; 2]| pair.iter().all(|short| words.iter().any(|word| word.eq_ignore_ascii_case(short)));
    words.iter().all(|word| word.len() > 3) || is_pair([b"t", b"f"]) || is_pair([b"yes", b"no"])
}

/// Numbers with fractions, among which are `NaN` or infinities. Each program spells those its own way.
fn are_special_floats(words: &[&[u8]]) -> bool {
    let is_special = |word: &&[u8]| {
        Numeral::parse(word).is_none() && str::from_utf8(word).is_ok_and(|word| word.parse::<f64>().is_ok())
    };
    let is_fraction =
        |word: &&[u8]| Numeral::parse(word).is_some_and(|numeral| numeral.scale() > 0 || is_scientific(word));
    words.iter().all(|word| is_special(word) || (Numeral::parse(word).is_some() && !is_code(word)))
        && words.iter().any(is_special)
        && words.iter().any(is_fraction)
}

/// A double is printed in 17 digits at the most, or else with the further digits of its exact value.
fn may_be_double(word: &[u8]) -> bool {
    let word = str::from_utf8(word).unwrap_or_default();
    let digits = word.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
    let scale = word.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    digits <= 17
        || word.contains(['e', 'E'])
        || word.parse::<f64>().is_ok_and(|value| format!("{value:.scale$}") == word)
}

/// As `3.4e38` and `1e+39` are. Without a point or a sign, `12e45` may be a code in hexadecimal.
fn is_scientific(numeral: &[u8]) -> bool {
    let has_any = |marks: &[u8]| numeral.iter().skip(1).any(|byte| marks.contains(byte));
    has_any(b"eE") && has_any(b".+")
}

/// The most digits after the point, if every word is a number that is written plainly.
fn common_scale(words: &[&[u8]], notation: Notation) -> Option<usize> {
    let mut scale = 0;
    for word in words {
        let numeral = Numeral::parse(word)?;
        if is_code(word) || (notation.has_decimal_comma == Some(true) && word.contains(&b'.')) {
            return None;
        }
        scale = scale.max(numeral.scale());
    }
    Some(scale)
}

/// Whether a time has an offset, or the name of UTC, after its minutes.
fn has_zone(time: &[u8]) -> bool {
    time.iter().skip_while(|&&byte| byte != b':').any(|byte| b"+-ZzUG".contains(byte))
}

/// Whether a word is an instant. Where the order of day and month is open, the day is taken to come first.
fn is_instant(word: &[u8], notation: Notation) -> bool {
    let day_first = notation.or(Notation { is_day_first: Some(true), ..notation });
    let is_read_by = |notation: Notation| notation.parse(word, ColumnType::Timestamp, Reading::Exact).is_ok();
    is_read_by(day_first) || is_read_by(notation)
}

/// Whether an instant is written without a time of day.
fn is_date(word: &[u8]) -> bool {
    let starts_with_year = matches!(word.get(4), Some(b'-' | b'/')) && word[..4].iter().all(u8::is_ascii_digit);
    !word.contains(&b':') && (word.len() == 10 || !starts_with_year)
}

/// The type that the words suggest, whatever the file declares.
fn offer(name: &str, words: &[&[u8]], notation: Notation) -> Offer {
    let all = |test: &dyn Fn(&[u8]) -> bool| words.iter().all(|word| test(word));
    let fits =
        |kind| all(&|word| matches!(notation.parse(word, kind, Reading::Exact), Ok(_) | Err(BadValue::AmbiguousDate)));
    Offer::Convertible(match common_scale(words, notation) {
        _ if words.is_empty() => return Offer::Unknown,
        _ if name.eq_ignore_ascii_case("proto") && fits(ColumnType::Protocol) => ColumnType::Protocol,
        Some(scale @ FLOAT_SCALE..)
            if scale > MAX_SCALE.into() || all(&may_be_double) || !fits(ColumnType::with_scale(scale as u8)) =>
        {
            return Offer::Float;
        }
        None if are_special_floats(words) => return Offer::Float,
        Some(scale) if fits(ColumnType::with_scale(scale as u8)) => ColumnType::with_scale(scale as u8),
        Some(_) if words.iter().any(|word| is_scientific(word)) && all(&may_be_double) => return Offer::Float,
        _ if all(&|word| parse_truth(word).is_some()) && are_booleans(words) => ColumnType::Boolean,
        _ if all(&|word| is_instant(word, notation)) => {
            if all(&is_date) && fits(ColumnType::Date) {
                ColumnType::Date
            } else {
                ColumnType::Timestamp
            }
        }
        _ => [ColumnType::Address, ColumnType::Time].into_iter().find(|&kind| fits(kind)).unwrap_or(ColumnType::Text),
    })
}

/// The type that the words suggest, or else text, if the file says that they are strings and might lose by it.
fn allowed_by(typing: Typing, suggested: Offer, words: &[&[u8]]) -> Offer {
    let text = Offer::Convertible(ColumnType::Text);
    match (suggested, typing) {
        (kept @ (Offer::Unknown | Offer::Convertible(ColumnType::Address)), _) => kept,
        (_, Typing::DeclaredText) => text,
        (Offer::Float | Offer::Convertible(ColumnType::Decimal(_) | ColumnType::Boolean), Typing::Strings) => text,
        (Offer::Convertible(ColumnType::Integer), Typing::Strings) if has_sign_or_letter(words) => text,
        (suggested, _) => suggested,
    }
}

/// The first two words that are one value of this type.
fn two_spellings(kind: ColumnType, words: &[&[u8]]) -> Option<Quirk> {
    let text = |word: &[u8]| String::from_utf8_lossy(word).into_owned();
    let mut first_spellings = BTreeMap::new();
    for &word in words {
        let Ok(cell) = parse_cell(word, kind, Reading::Exact) else { continue };
        let known = *first_spellings.entry(cell).or_insert(word);
        if known != word {
            return Some(Quirk::Merged(text(known), text(word)));
        }
    }
    None
}

/// Whether some number has a plus sign or a letter.
fn has_sign_or_letter(words: &[&[u8]]) -> bool {
    words.iter().any(|word| word.starts_with(b"+") || word.iter().any(u8::is_ascii_alphabetic))
}

/// What is lost if the words are read as this type and written again.
fn lost_spellings(kind: ColumnType, words: &[&[u8]]) -> Option<Quirk> {
    let is_respelt = match kind {
        ColumnType::Date => words.iter().any(|word| parse_cell(word, kind, Reading::Exact).is_err()),
        ColumnType::Integer | ColumnType::Decimal(_) => has_sign_or_letter(words),
        ColumnType::Boolean => words.iter().any(|word| word.len() < 4),
        _ => false,
    };
    let may_merge = match kind {
        // Integers that are written plainly have one spelling each.
        ColumnType::Integer => is_respelt,
        ColumnType::Decimal(_) | ColumnType::Boolean => true,
        _ => false,
    };
    if may_merge && let Some(merged) = two_spellings(kind, words) {
        return Some(merged);
    }
    if is_respelt { Some(Quirk::Respelt) } else { None }
}

/// The largest magnitude among the words that are finite numbers.
fn reach(words: &[&[u8]]) -> f64 {
    let numbers = words.iter().filter_map(|word| str::from_utf8(word).ok()?.parse::<f64>().ok());
    numbers.filter(|value| value.is_finite()).map(f64::abs).fold(0.0, f64::max)
}

/// The type of words that are days or instants, if some of them are odd.
fn odd_times(words: &[&[u8]], notation: Notation) -> Option<ColumnType> {
    let is_odd = |word: &&[u8]| parse_odd_instant(word).is_some();
    if !words.iter().all(|word| is_odd(word) || is_instant(word, notation)) || !words.iter().any(is_odd) {
        return None;
    }
    let has_time_of_day = words.iter().any(|word| word.contains(&b':'));
    Some(if has_time_of_day { ColumnType::Timestamp } else { ColumnType::Date })
}

/// Whether the words are numbers, of which some are NaN or infinite.
fn has_odd_numbers(words: &[&[u8]], notation: Notation) -> bool {
    let is_number = |word: &&[u8]| !is_code(word) && notation.any_number(word).is_ok();
    words.iter().any(|word| is_odd_number(word)) && words.iter().all(is_number)
}

/// The type that text can stand in for.
fn also(words: &[&[u8]], notation: Notation) -> Option<Quirk> {
    if words.iter().all(|word| parse_truth(word).is_some()) {
        return Some(Quirk::Also(ColumnType::Boolean));
    }
    let scale_of = |word: &&[u8]| match notation.has_decimal_comma {
        Some(true) => notation.scale_of(word),
        _ => Numeral::parse(word).map(|numeral| numeral.scale()).or_else(|| notation.scale_of(word)),
    };
    let scales = Vec::from_iter(
        words.iter().filter(|word| word.last().is_some_and(|last| !last.is_ascii_alphabetic())).filter_map(scale_of),
    );
    let scale = scales.iter().max().filter(|&&scale| scale < FLOAT_SCALE && 2 * scales.len() >= words.len())?;
    Some(Quirk::Also(ColumnType::with_scale(*scale as u8)))
}

/// Instants that no word gives a zone are local.
fn sql_type_of(offer: &Offer, words: &[&[u8]]) -> SqlType {
    let is_local = *offer == Offer::Convertible(ColumnType::Timestamp) && !words.iter().any(|word| has_zone(word));
    if is_local { SqlType::Timestamp { clock: Clock::Local, digits: None } } else { SqlType::Unknown }
}

impl Field {
    /// `values` leave out what the format itself marks as NULL.
    pub fn infer(
        name: String,
        values: &[(impl AsRef<[u8]>, Marking)],
        typing: Typing,
        conventions: Conventions,
    ) -> Self {
        let is_value = |(text, marking): &&(_, Marking)| {
            let text: &[u8] = AsRef::as_ref(text);
            !conventions.is_null(text, *marking) && !is_null_word(text)
        };
        let words = Vec::from_iter(values.iter().filter(is_value).map(|(text, _)| text.as_ref().trim_ascii()));

        let has_value = || values.iter().any(|(text, marking)| !conventions.is_null(text.as_ref(), *marking));
        let offer = match offer(&name, &words, conventions.notation) {
            Offer::Unknown if matches!(typing, Typing::DeclaredText | Typing::Strings) && has_value() => {
                Offer::Convertible(ColumnType::Text)
            }
            suggested => allowed_by(typing, suggested, &words),
        };

        // Whether some two values have spellings that the rule does not allow in one column of this type.
        let breaks = |rule, kind| {
            let guess = Guess::under(rule);
            let read = |(text, marking): &(_, Marking)| {
                conventions.read(AsRef::as_ref(text), *marking, (kind, Reading::Exact), Some(&guess)).err()
            };
            values
                .iter()
                .filter_map(read)
                .any(|bad_value| matches!(bad_value, BadValue::SecondSpelling | BadValue::NotNull))
        };
        let rule = if typing == Typing::DeclaredText { Rule::Canonical } else { Rule::Value };
        let (offer, quirk) = match offer {
            Offer::Convertible(ColumnType::Text) if typing == Typing::DeclaredText => (offer, None),
            Offer::Convertible(ColumnType::Text) => (offer, also(&words, conventions.notation)),
            Offer::Convertible(kind) if breaks(rule, kind) => {
                (Offer::Convertible(ColumnType::Text), Some(Quirk::Also(kind)))
            }
            Offer::Convertible(kind) => (offer, lost_spellings(kind, &words)),
            _ => (offer, None),
        };
        let mixes_styles = match offer {
            Offer::Convertible(kind @ ColumnType::Address) => typing == Typing::Guessed && breaks(Rule::Key, kind),
            Offer::Convertible(kind @ (ColumnType::Date | ColumnType::Timestamp)) => breaks(Rule::Key, kind),
            Offer::Convertible(kind @ (ColumnType::Integer | ColumnType::Decimal(_))) => {
                has_sign_or_letter(&words) && breaks(Rule::Key, kind)
            }
            _ => false,
        };
        let sql_type = sql_type_of(&offer, &words);
        let odd_times = if typing == Typing::DeclaredText { None } else { odd_times(&words, conventions.notation) };
        Self {
            odd_times,
            has_odd_numbers: has_odd_numbers(&words, conventions.notation),
            quirk,
            typing,
            sql_type,
            conventions,
            mixes_styles,
            reach: reach(&words),
            ..Self::new(name, offer)
        }
    }
}

#[cfg(test)]
mod tests {
    use ColumnType::*;

    use super::*;

    #[test]
    fn types_and_quirks() {
        let merged = Some(Quirk::Merged("1.1".into(), "1.10".into()));
        for (name, values, are_strings, kind, quirk) in [
            ("a", &["1", "-20"][..], true, Integer, None),
            ("a", &["1", "2.50"], false, Decimal(2), None),
            ("a", &["1.1", "1.10"], false, Decimal(2), merged),
            ("a", &["1.1", "1.10"], true, Text, Some(Quirk::Also(Decimal(2)))),
            ("a", &["+4912", "12e3"], false, Integer, Some(Quirk::Respelt)),
            ("a", &["007", "N/A"], false, Text, Some(Quirk::Also(Integer))),
            ("Proto", &["6", "UDP"], false, Protocol, None),
            ("a", &["true", "False"], false, Boolean, None),
            ("a", &["T", "F"], false, Boolean, Some(Quirk::Respelt)),
            ("a", &["2026-01-31"], true, Date, None),
            ("a", &["01/02/2024"], false, Date, Some(Quirk::Respelt)),
            ("a", &["1.2.3"], false, Text, None),
            ("a", &["2026-01-31", "2026-01-31 10:00:00"], false, Timestamp, None),
            ("a", &["10:00:00"], false, Time, None),
            ("a", &["10.0.0.1", "::1"], true, Address, None),
            ("a", &["10.0.0.1", "x"], false, Text, None),
        ] {
            let field = infer(name, values, are_strings);
            assert_eq!((field.offer, field.quirk), (Offer::Convertible(kind), quirk), "{values:?}");
        }
        assert_eq!(infer("a", &["0.30000000000000004"], false).offer, Offer::Float);
        assert_eq!(infer("a", &["0.10000000000000000555"], false).offer, Offer::Float);
        assert_eq!(infer("a", &["1.000000000000000001", "2"], false).offer, Offer::Convertible(Decimal(18)));
        assert_eq!(infer("a", &["1.5", "NaN", "-Infinity"], false).offer, Offer::Float);
        assert_eq!(infer("a", &["20.5", "3.4e38"], false).offer, Offer::Float);
        assert_eq!(infer("a", &["20", "12e45"], false).offer, Offer::Convertible(Text));
        assert_eq!(infer("a", &["inf", "nan"], false).offer, Offer::Convertible(Text));
    }

    fn infer(name: &str, values: &[&str], are_strings: bool) -> Field {
        let (marking, typing) =
            if are_strings { (Marking::String, Typing::Strings) } else { (Marking::Bare, Typing::Guessed) };
        Field::infer(
            name.into(),
            &Vec::from_iter(values.iter().map(|value| (value, marking))),
            typing,
            Conventions::default(),
        )
    }
}
