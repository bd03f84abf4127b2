//! A column's type, from a sample of its text.

use std::collections::BTreeMap;

use super::schema::Typing;
use crate::column::parsing::guess::{Guess, Marking, Rule, is_code};
use crate::column::parsing::habits::{Habits, is_null_word};
use crate::column::parsing::notation::Notation;
use crate::column::parsing::parse::parse_truth;
use crate::column::types::misfit::Misfit;
use crate::column::types::number::Numeral;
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
    let is_fraction = |word: &&[u8]| Numeral::parse(word).is_some_and(|numeral| numeral.scale() > 0);
    words.iter().all(|word| is_special(word) || (Numeral::parse(word).is_some() && !is_code(word)))
        && words.iter().any(is_special)
        && words.iter().any(is_fraction)
}

/// A double is printed in 17 digits at the most, or else with the further digits of its exact value.
fn may_be_double(word: &[u8]) -> bool {
    let word = str::from_utf8(word).unwrap_or_default();
    let (digits, scale) = (
        word.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count(),
        word.split_once('.').map_or(0, |parts| parts.1.len()),
    );
    digits <= 17
        || word.contains(['e', 'E'])
        || word.parse::<f64>().is_ok_and(|value| format!("{value:.scale$}") == word)
}

/// As `3.4e38` and `1e+39` are. Without a point or a sign, `12e45` may be a code in hexadecimal.
fn is_scientific(numeral: &[u8]) -> bool {
    let has_any = |marks: &[u8]| numeral.iter().skip(1).any(|byte| marks.contains(byte));
    has_any(b"eE") && has_any(b".+")
}

fn offer(name: &str, words: &[&[u8]], notation: Notation) -> Offer {
    let all = |test: &dyn Fn(&[u8]) -> bool| words.iter().all(|word| test(word));
    let fits =
        |kind| all(&|word| matches!(notation.parse(word, kind, Reading::Exact), Ok(_) | Err(Misfit::AmbiguousDate)));
    let is_date = |word: &[u8]| {
        !word.contains(&b':')
            && (word.len() == 10
                || word.get(4) != Some(&b'-') && word.get(4) != Some(&b'/')
                || !word[..4].iter().all(u8::is_ascii_digit))
    };
    let is_plain = |word: &[u8]| !is_code(word) && (notation.has_decimal_comma != Some(true) || !word.contains(&b'.'));
    let scale = words
        .iter()
        .try_fold(0, |scale, word| Some(Numeral::parse(word).filter(|_| is_plain(word))?.scale().max(scale)));
    let is_time = || {
        all(&|word| {
            notation
                .or(Notation { is_day_first: Some(true), ..notation })
                .parse(word, ColumnType::Timestamp, Reading::Exact)
                .is_ok()
                || notation.parse(word, ColumnType::Timestamp, Reading::Exact).is_ok()
        })
    };
    Offer::Convertible(match scale {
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
        _ if is_time() => {
            if all(&is_date) && fits(ColumnType::Date) {
                ColumnType::Date
            } else {
                ColumnType::Timestamp
            }
        }
        _ => [ColumnType::Address, ColumnType::Time].into_iter().find(|&kind| fits(kind)).unwrap_or(ColumnType::Text),
    })
}

fn two_spellings(kind: ColumnType, words: &[&[u8]]) -> Option<Quirk> {
    let (mut first, text) = (BTreeMap::new(), |word| String::from_utf8_lossy(word).into_owned());
    words.iter().find_map(|&word| {
        let known = *first.entry(parse_cell(word, kind, Reading::Exact).ok()?).or_insert(word);
        (known != word).then(|| Quirk::Merged(text(known), text(word)))
    })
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

impl Field {
    /// `values` leave out what the format itself marks as NULL.
    pub fn infer(name: String, values: &[(impl AsRef<[u8]>, Marking)], typing: Typing, habits: Habits) -> Self {
        let is_value = |(text, marking): &&(_, Marking)| {
            let text: &[u8] = AsRef::as_ref(text);
            !habits.is_null(text, *marking) && !is_null_word(text)
        };
        let words = Vec::from_iter(values.iter().filter(is_value).map(|(text, _)| text.as_ref().trim_ascii()));
        let any = |test: fn(&[u8]) -> bool| words.iter().any(|word| test(word));
        let is_odd_number = || any(|word| word.starts_with(b"+") || word.iter().any(u8::is_ascii_alphabetic));
        let text = Offer::Convertible(ColumnType::Text);
        let offer = match (offer(&name, &words, habits.notation), typing) {
            (Offer::Unknown, Typing::DeclaredText | Typing::Strings)
                if values.iter().any(|(text, marking)| !habits.is_null(text.as_ref(), *marking)) =>
            {
                text
            }
            (kept @ (Offer::Unknown | Offer::Convertible(ColumnType::Address)), _) => kept,
            (_, Typing::DeclaredText)
            | (Offer::Float | Offer::Convertible(ColumnType::Decimal(_) | ColumnType::Boolean), Typing::Strings) => {
                text
            }
            (Offer::Convertible(ColumnType::Integer), Typing::Strings) if is_odd_number() => text,
            (offer, _) => offer,
        };
        let breaks = |rule, kind| {
            let guess = Guess::under(rule);
            let read = |(text, marking): &(_, Marking)| {
                habits.read(AsRef::as_ref(text), *marking, (kind, Reading::Exact), Some(&guess)).err()
            };
            values.iter().filter_map(read).any(|misfit| matches!(misfit, Misfit::SecondSpelling | Misfit::NotNull))
        };
        let rule = if typing == Typing::DeclaredText { Rule::Canonical } else { Rule::Value };
        let (offer, quirk) = match offer {
            Offer::Convertible(ColumnType::Text) => {
                (offer, also(&words, habits.notation).filter(|_| typing != Typing::DeclaredText))
            }
            Offer::Convertible(kind) if breaks(rule, kind) => {
                (Offer::Convertible(ColumnType::Text), Some(Quirk::Also(kind)))
            }
            Offer::Convertible(ColumnType::Date) => (
                offer,
                any(|word| parse_cell(word, ColumnType::Date, Reading::Exact).is_err()).then_some(Quirk::Respelt),
            ),
            Offer::Convertible(kind @ (ColumnType::Integer | ColumnType::Decimal(_))) => {
                let is_odd = is_odd_number();
                // Integers that are written plainly have one spelling each.
                let merged = (is_odd || kind != ColumnType::Integer).then(|| two_spellings(kind, &words)).flatten();
                (offer, merged.or(is_odd.then_some(Quirk::Respelt)))
            }
            Offer::Convertible(kind @ ColumnType::Boolean) => {
                (offer, two_spellings(kind, &words).or(any(|word| word.len() < 4).then_some(Quirk::Respelt)))
            }
            _ => (offer, None),
        };
        let mixes_styles = match offer {
            Offer::Convertible(kind @ ColumnType::Address) => typing == Typing::Guessed && breaks(Rule::Key, kind),
            Offer::Convertible(kind @ (ColumnType::Integer | ColumnType::Decimal(_))) => {
                is_odd_number() && breaks(Rule::Key, kind)
            }
            _ => false,
        };
        let magnitude = |word: &&[u8]| {
            str::from_utf8(word).ok()?.parse::<f64>().ok().filter(|value| value.is_finite()).map(f64::abs)
        };
        let reach = words.iter().filter_map(magnitude).fold(0.0, f64::max);
        Self { quirk, typing, habits, mixes_styles, reach, ..Self::new(name, offer) }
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
            Habits::default(),
        )
    }
}
