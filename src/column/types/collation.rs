//! The orders in which servers put text.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use icu_collator::options::{AlternateHandling, CollatorOptions, MaxVariable, Strength};
use icu_collator::{CollatorBorrowed, CollatorPreferences};
use icu_locale_core::Locale;
use icu_normalizer::DecomposingNormalizerBorrowed;

use crate::error::{Error, Result, quoted};

/// Unicode's own order, which also serves English, French, German, Italian, Dutch, Portuguese and Russian.
const ROOT: &str = "und";

/// Widely used languages that order letters in a way of their own.
const LANGUAGES: [&str; 21] = [
    "cs", "da", "es", "et", "fi", "hr", "hu", "is", "ja", "ko", "lt", "lv", "nb", "pl", "ro", "sk", "sl", "sv", "tr",
    "uk", "zh",
];

/// An order of text. Whatever the collation, two texts are equal only if their bytes are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Collation(Rule);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Rule {
    #[default]
    Bytes,
    /// The bytes in lower case, as SQLite's and DuckDB's `NOCASE` have it.
    NoCase,
    /// Unicode's order without case and accents, as in MySQL 8.
    Letters,
    /// The same without the spaces at the end, as under `unicode_ci` and in MariaDB since 11.5.
    TrimmedLetters,
    /// The characters in capitals and without accents, and no spaces at the end, as under `general_ci`.
    Capitals,
    Icu(&'static str),
    /// As ICU's order, but spaces and punctuation count only between texts that are otherwise alike.
    Glibc(&'static str),
}

impl Collation {
    /// Byte by byte, as under `COLLATE "C"`.
    pub const BYTES: Self = Self(Rule::Bytes);

    /// The first so many of [`common`](Self::common) are of no language in particular.
    pub(crate) const GENERAL: usize = 7;

    /// Those that a server is likely to have, with bytes first.
    pub(crate) fn common() -> impl Iterator<Item = Self> {
        let general = [Rule::Bytes, Rule::Glibc(ROOT), Rule::Icu(ROOT), Rule::NoCase];
        let of_mysql = [Rule::Letters, Rule::TrimmedLetters, Rule::Capitals];
        let tailored = LANGUAGES.into_iter().flat_map(|language| [Rule::Glibc(language), Rule::Icu(language)]);
        general.into_iter().chain(of_mysql).chain(tailored).map(Self)
    }

    pub(crate) fn collator(self) -> Result<Collator> {
        let mut collator = Collator { rule: self.0, unicode: None, letters: None };
        match self.0 {
            Rule::Bytes | Rule::NoCase | Rule::Capitals => {}
            Rule::Letters | Rule::TrimmedLetters => collator.unicode = Some(self.unicode(ROOT, Strength::Primary)?),
            Rule::Icu(language) => collator.unicode = Some(self.unicode(language, Strength::Tertiary)?),
            Rule::Glibc(language) => {
                collator.unicode = Some(self.unicode(language, Strength::Tertiary)?);
                collator.letters = Some(self.unicode(language, Strength::Primary)?);
            }
        }
        Ok(collator)
    }

    fn unicode(self, language: &str, strength: Strength) -> Result<CollatorBorrowed<'static>> {
        let mut options = CollatorOptions::default();
        options.strength = Some(strength);
        if matches!(self.0, Rule::Glibc(_)) {
            options.alternate_handling = Some(AlternateHandling::Shifted);
            options.max_variable = Some(MaxVariable::Symbol);
        }
        let unknown = || Error::usage(format!("the collation {self} is not built in; choose another"));
        let locale: Locale = language.parse().map_err(|_| unknown())?;
        CollatorBorrowed::try_new(CollatorPreferences::from(&locale), options).map_err(|_| unknown())
    }

    /// Whether a collation that is blind to case, accents and spaces at the end may take a plainer text for this one.
    pub(crate) fn has_other_spellings(text: &[u8]) -> bool {
        text.ends_with(b" ") || text.iter().any(|byte| !byte.is_ascii() || byte.is_ascii_uppercase())
    }

    /// Whether every common collation orders these two as their bytes do. It may say no where they all agree.
    pub(crate) fn all_agree(a: &[u8], b: &[u8]) -> bool {
        let shared = a.iter().zip(b).take_while(|(a, b)| a == b).count();
        match (a.get(shared), b.get(shared)) {
            (None, None) => true,
            (Some(next), None) | (None, Some(next)) => next.is_ascii_alphanumeric(),
            (Some(a), Some(b)) => {
                let folded = a.to_ascii_lowercase().cmp(&b.to_ascii_lowercase());
                a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric() && folded == a.cmp(b)
            }
        }
    }
}

impl fmt::Display for Collation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Rule::Bytes => f.write_str("bytes"),
            Rule::NoCase => f.write_str("nocase"),
            Rule::Letters => f.write_str("letters"),
            Rule::TrimmedLetters => f.write_str("utf8mb4_unicode_ci"),
            Rule::Capitals => f.write_str("utf8mb4_general_ci"),
            Rule::Icu(language) => write!(f, "{language}-x-icu"),
            Rule::Glibc(ROOT) => f.write_str("en_US.UTF-8"),
            Rule::Glibc(language) => write!(f, "{language}.UTF-8"),
        }
    }
}

impl FromStr for Collation {
    type Err = Error;

    /// Takes the names that PostgreSQL shows, such as `C`, `en_US.UTF-8` and `sv-x-icu`, and MySQL's usual ones.
    fn from_str(name: &str) -> Result<Self> {
        let lower = name.to_ascii_lowercase();
        let first = lower.split(['_', '-', '.']).next().unwrap_or_default();
        let language = LANGUAGES.into_iter().find(|&known| known == first).unwrap_or(ROOT);
        let is_language = (2..=3).contains(&first.len());
        let is_of_mysql = |ending: &str| first.starts_with("utf8") && lower[first.len()..] == *ending;
        Ok(Self(match first {
            _ if is_of_mysql("_general_ci") => Rule::Capitals,
            _ if is_of_mysql("_unicode_ci") || is_of_mysql("_uca1400_ai_ci") => Rule::TrimmedLetters,
            _ if is_of_mysql("_0900_ai_ci") => Rule::Letters,
            "bytes" | "binary" | "c" | "posix" => Rule::Bytes,
            "nocase" => Rule::NoCase,
            "letters" => Rule::Letters,
            "unicode" => Rule::Icu(ROOT),
            _ if is_language && lower.ends_with("-x-icu") => Rule::Icu(language),
            _ if is_language && lower.contains(['_', '.']) => Rule::Glibc(language),
            _ => {
                return Err(Error::usage(format!(
                    "unknown collation {}; write bytes, nocase, letters, a locale such as en_US.UTF-8, ICU's such \
                     as sv-x-icu, or utf8mb4_general_ci",
                    quoted(name)
                )));
            }
        }))
    }
}

/// A collation that is ready to compare.
pub(crate) struct Collator {
    rule: Rule,
    unicode: Option<CollatorBorrowed<'static>>,
    /// For glibc, the language's order without case and accents.
    letters: Option<CollatorBorrowed<'static>>,
}

impl Collator {
    /// `None` where servers with this collation may have the two either way round.
    pub fn compare(&self, a: &[u8], b: &[u8]) -> Option<Ordering> {
        let a = self.significant(a);
        let b = self.significant(b);
        let order = match (&self.unicode, self.rule) {
            (Some(unicode), _) => unicode.compare_utf8(a, b),
            (None, Rule::Capitals) => capitals(a).cmp(&capitals(b)),
            (None, Rule::NoCase) => lower_case(a).cmp(&lower_case(b)),
            (None, _) => a.cmp(b),
        };
        match self.rule {
            Rule::Icu(_) => Some(order.then(a.cmp(b))),
            Rule::Glibc(_) if a != b && (order.is_eq() || self.differ_only_beside_punctuation(a, b)) => None,
            _ => Some(order),
        }
    }

    /// A text without the spaces at its end, if the collation passes over those.
    fn significant<'t>(&self, mut text: &'t [u8]) -> &'t [u8] {
        while let (Rule::TrimmedLetters | Rule::Capitals, [start @ .., b' ']) = (self.rule, text) {
            text = start;
        }
        text
    }

    /// The versions of glibc, and even its `strcoll` and `strxfrm`, disagree about the order of such texts.
    fn differ_only_beside_punctuation(&self, a: &[u8], b: &[u8]) -> bool {
        let has_punctuation = |text: &[u8]| String::from_utf8_lossy(text).contains(|c: char| !c.is_alphanumeric());
        let has_same_letters = self.letters.as_ref().is_some_and(|letters| letters.compare_utf8(a, b).is_eq());
        has_same_letters && (has_punctuation(a) || has_punctuation(b))
    }

    /// Appends bytes that have the text's order. They are equal where the collation may call two texts a tie.
    pub fn write_sort_key(&self, text: &[u8], key: &mut Vec<u8>) {
        let text = self.significant(text);
        match (&self.unicode, self.rule) {
            (Some(unicode), _) => {
                let Ok(()) = unicode.write_sort_key_utf8_to(text, key);
            }
            (None, Rule::Capitals) => key.extend(capitals(text).bytes()),
            (None, Rule::NoCase) => key.extend(lower_case(text).bytes()),
            (None, _) => key.extend(text),
        }
    }
}

fn lower_case(text: &[u8]) -> String {
    String::from_utf8_lossy(text).to_lowercase()
}

fn capitals(text: &[u8]) -> String {
    String::from_utf8_lossy(text).chars().map(capital).collect()
}

/// The character by which `general_ci` sorts this one.
fn capital(character: char) -> char {
    let bare = match character {
        'ß' => 's',
        'й' | 'Й' => character,
        '\u{1_0000}'.. => char::REPLACEMENT_CHARACTER,
        // Only Latin, Greek and Cyrillic letters lose their accents.
        '\u{c0}'..='\u{52f}' | '\u{1e00}'..='\u{1fff}' => {
            let mut parts = DecomposingNormalizerBorrowed::new_nfd().normalize_iter(std::iter::once(character));
            parts.next().unwrap_or(character)
        }
        _ => character,
    };
    let mut upper = bare.to_uppercase();
    if upper.len() == 1 { upper.next().unwrap_or(bare) } else { bare }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_common_collation_is_built_in_and_is_known_by_the_name_that_it_shows() {
        for collation in Collation::common() {
            assert_eq!(collation.to_string().parse::<Collation>().unwrap(), collation);
            assert_eq!(collation.collator().unwrap().compare(b"a1", b"b0"), Some(Ordering::Less));
        }
    }

    #[test]
    fn where_all_are_said_to_agree_the_general_ones_do() {
        let letters = ["", "a", "B", "b", "1", " ", "-", "_", "é", "Z"];
        let texts = Vec::from_iter(letters.iter().flat_map(|first| letters.map(|second| format!("{first}{second}"))));
        for collator in Collation::common().take(Collation::GENERAL).map(|collation| collation.collator().unwrap()) {
            for (a, b) in texts.iter().flat_map(|a| texts.iter().map(move |b| (a.as_bytes(), b.as_bytes()))) {
                assert!(!Collation::all_agree(a, b) || collator.compare(a, b) == Some(a.cmp(b)), "{a:?} {b:?}");
            }
        }
    }
}
