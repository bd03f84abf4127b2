//! Holding a guessed type against every value that comes later, on any thread and in any file.
//!
//! A guess is wrong if it makes two different values one. So a column may spell each value in one way only. Mostly that
//! takes no memory, since it is enough that the column keeps to one style. A column whose first rows already mix styles
//! has the spelling of each value remembered instead.

mod days;
mod decimals;
mod quotes;
mod styles;

use std::collections::HashMap;
use std::net::Ipv6Addr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64};
use std::sync::{Mutex, PoisonError};

use super::notation::Notation;
use crate::column::types::bad_value::{BadValue, Reading};
use crate::column::types::cell::Cell;
use crate::column::types::float::float_of;
use crate::column::types::kind::ColumnType;
use crate::column::types::number::is_odd_number;
pub(crate) use decimals::Decimals;
pub(crate) use quotes::is_like_literal;
use styles::CANONICAL;

/// A column that mixes styles may have this many different values.
const MOST_REMEMBERED: usize = 1 << 20;

/// The style of the days that are not written as `2026-01-31` is. Their spellings are remembered.
const OTHER_DAYS: u8 = 2;
/// The styles of JSON's numbers and booleans.
const BARE: u8 = 1;
const IN_QUOTES: u8 = 2;

/// How a file sets a value off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Marking {
    Bare,
    /// In CSV's quotes, which some programs put around everything.
    Quoted,
    /// The file says that it is a string.
    String,
}

/// How much is asked of a column's spellings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Rule {
    /// No number has zeros in front, and NULL, each boolean and each string have one spelling.
    Value,
    /// The column tells rows apart, so its bare numbers, days, addresses and protocols have one spelling too.
    Key,
    /// Only what `Key` asks of numbers, for a column whose copy declares the type.
    Number,
    /// The column is declared as text, and an address stands for it only if it gives the text back.
    Canonical,
}

/// The values that have a style in common.
#[derive(Clone, Copy)]
enum Family {
    Ipv4,
    Ipv6,
    Numbers,
    Days,
    /// The values that JSON can write bare, and as strings too.
    Literals,
}

/// A digest of the spelling of each value.
type Remembered = Mutex<HashMap<Cell<'static>, u64>>;

#[derive(Debug)]
pub(crate) struct Guess {
    pub rule: Rule,
    /// A digest of the spelling of NULL, and of each boolean or protocol; zero until it is met.
    null: AtomicU64,
    spellings: [AtomicU64; 256],
    /// For each family, the styles that all of its values have so far.
    styles: [AtomicU8; 5],
    decimals: AtomicU64,
    has_respelt_number: AtomicBool,
    mixes_styles: bool,
    remembered: Remembered,
    mixes_quotes: bool,
    /// For a column that mixes quotes, whether each literal is in them.
    remembered_quotes: Remembered,
}

/// Zeros in front mark a code, such as a postcode, that must keep them.
pub(crate) fn is_code(word: &[u8]) -> bool {
    matches!(word, [b'0', b'0'..=b'9', ..] | [b'+' | b'-', b'0', b'0'..=b'9', ..])
}

/// A quick hash of a spelling, which is never zero.
fn digest(spelling: impl IntoIterator<Item = u8>) -> u64 {
    spelling.into_iter().fold(1, |digest: u64, byte| digest.wrapping_mul(0x100_0000_01b3) ^ u64::from(byte)) | 1 << 63
}

fn require_same(known: &AtomicU64, digest: u64, bad_value: BadValue) -> Result<(), BadValue> {
    if known.load(Relaxed) == digest {
        return Ok(());
    }
    match known.compare_exchange(0, digest, Relaxed, Relaxed) {
        Err(first) if first != digest => Err(bad_value),
        _ => Ok(()),
    }
}

fn remember(remembered: &Remembered, cell: &Cell, digest: u64) -> Result<(), BadValue> {
    let mut remembered = remembered.lock().unwrap_or_else(PoisonError::into_inner);
    let first = *remembered.entry(cell.clone().into_owned()).or_insert(digest);
    if first != digest {
        return Err(BadValue::SecondSpelling);
    }
    if remembered.len() > MOST_REMEMBERED { Err(BadValue::TooManySpellings) } else { Ok(()) }
}

impl Guess {
    pub fn under(rule: Rule) -> Self {
        let open = if rule == Rule::Canonical { CANONICAL } else { u8::MAX };
        Self {
            rule,
            null: 0.into(),
            spellings: std::array::from_fn(|_| 0.into()),
            styles: [open; 5].map(AtomicU8::new),
            decimals: 0.into(),
            has_respelt_number: false.into(),
            mixes_styles: false,
            remembered: Mutex::default(),
            mixes_quotes: false,
            remembered_quotes: Mutex::default(),
        }
    }

    /// Has it remember each value's spelling or its quotes, for a column whose first rows mix them.
    pub(in crate::column) fn remembering(self, mixes_styles: bool, mixes_quotes: bool) -> Self {
        Self { mixes_styles, mixes_quotes, ..self }
    }

    /// What the numbers have had after the point.
    pub fn decimals(&self) -> Decimals {
        Decimals(self.decimals.load(Relaxed))
    }

    /// Counts in the numbers of other rows of the same stream.
    pub fn add_decimals(&self, more: Decimals) -> Decimals {
        let known = self.decimals();
        if known.with(more) == known { known } else { Decimals(self.decimals.fetch_or(more.0, Relaxed)).with(more) }
    }

    /// Whether the column has had numerals that may be two codes, or one number.
    pub fn doubts_numbers(&self) -> bool {
        self.has_respelt_number.load(Relaxed) || self.decimals().are_mixed()
    }

    fn holds_numerals(&self) -> bool {
        matches!(self.rule, Rule::Key | Rule::Number)
    }

    /// `word` is about to be taken for NULL.
    pub(super) fn hold_null(&self, word: &[u8], marking: Marking) -> Result<(), BadValue> {
        match marking {
            _ if self.rule == Rule::Number => Ok(()),
            Marking::String => Err(BadValue::NotNull),
            // Beside an empty field, one in quotes is the empty string.
            Marking::Quoted if word.is_empty() => require_same(&self.null, digest(*b"\""), BadValue::NotNull),
            _ => require_same(&self.null, digest(word.trim_ascii().iter().copied()), BadValue::NotNull),
        }
    }

    /// `text` has been read as `cell`.
    pub(in crate::column) fn hold(
        &self,
        text: &[u8],
        marking: Marking,
        notation: Notation,
        kind: ColumnType,
        cell: &Cell,
    ) -> Result<(), BadValue> {
        let word = text.trim_ascii();
        let is_string = marking == Marking::String;
        let spelling = if is_string { text } else { word };
        let is_held = is_string || self.rule == Rule::Key;
        match (kind, cell) {
            (ColumnType::Integer | ColumnType::Decimal(_), _) if is_code(word) => Err(BadValue::LeadingZero),
            (ColumnType::Integer, Cell::Number(number))
                if is_string && self.rule != Rule::Number && number.to_string().as_bytes() != text =>
            {
                Err(BadValue::SecondSpelling)
            }
            (ColumnType::Integer | ColumnType::Decimal(_), &Cell::Number(number)) if self.holds_numerals() => {
                let numeral = notation.plain_numeral(word);
                self.hold_style_of_number(&numeral, number, kind)
                    .inspect_err(|_| self.has_respelt_number.store(true, Relaxed))?;
                self.hold_decimals(&numeral)
            }
            (ColumnType::Double | ColumnType::Single, &Cell::Number(code)) if self.holds_numerals() => {
                self.hold_float(word, float_of(code as i64), kind)
            }
            // The only text that is held is that of a number which no type has room for.
            (ColumnType::Text, Cell::Text(numeral)) if !is_odd_number(numeral) => self.hold_any_numeral(numeral),
            (ColumnType::Boolean, &Cell::Number(truth)) if self.rule == Rule::Key => {
                require_same(&self.spellings[truth as usize], digest(word.iter().copied()), BadValue::SecondSpelling)
            }
            (ColumnType::Boolean, &Cell::Number(truth)) => {
                let letters = word.iter().map(u8::to_ascii_lowercase);
                require_same(&self.spellings[truth as usize], digest(letters), BadValue::SecondSpelling)
            }
            (ColumnType::Protocol, &Cell::Number(number @ 0..256)) if is_held => require_same(
                &self.spellings[number as usize],
                digest(spelling.iter().copied()),
                BadValue::SecondSpelling,
            ),
            (ColumnType::Address, &Cell::Address(bits)) if is_held => self.hold_address(spelling, bits),
            (ColumnType::Date | ColumnType::Timestamp, _) if self.rule == Rule::Key => {
                self.hold_day(word, notation, cell)
            }
            _ => Ok(()),
        }
    }

    fn hold_decimals(&self, numeral: &[u8]) -> Result<(), BadValue> {
        if self.add_decimals(Decimals::of(numeral)).are_mixed() { Err(BadValue::MixedDecimals) } else { Ok(()) }
    }

    fn hold_any_numeral(&self, numeral: &[u8]) -> Result<(), BadValue> {
        let is_zero = !numeral.iter().any(|byte| matches!(byte, b'1'..=b'9'));
        let sign = if numeral.starts_with(b"-") { -1 } else { i128::from(!is_zero) };
        self.keep_styles(Family::Numbers, |_| styles::of_number(numeral, sign, true))
            .inspect_err(|_| self.has_respelt_number.store(true, Relaxed))?;
        self.hold_decimals(numeral)
    }

    fn hold_float(&self, word: &[u8], value: f64, kind: ColumnType) -> Result<(), BadValue> {
        if is_code(word) {
            return Err(BadValue::LeadingZero);
        }
        self.hold_decimals(word)?;
        if kind.is_spelling(word, value) { Ok(()) } else { Err(BadValue::NoFloat) }
    }

    fn hold_style_of_number(&self, numeral: &[u8], number: i128, kind: ColumnType) -> Result<(), BadValue> {
        let styles = styles::of_number(numeral, number, kind == ColumnType::Integer);
        if !self.mixes_styles {
            return self.keep_styles(Family::Numbers, |_| styles);
        }
        let spelling = if styles == 0 { digest(numeral.iter().copied()) } else { styles.into() };
        remember(&self.remembered, &Cell::Number(number), spelling)
    }

    fn hold_address(&self, spelling: &[u8], bits: u128) -> Result<(), BadValue> {
        if self.mixes_styles {
            return remember(&self.remembered, &Cell::Address(bits), digest(spelling.iter().copied()));
        }
        let address = Ipv6Addr::from(bits);
        let family = if address.to_canonical().is_ipv4() { Family::Ipv4 } else { Family::Ipv6 };
        self.keep_styles(family, |open| styles::of_address(address, spelling, open))
    }

    fn hold_day(&self, instant: &[u8], notation: Notation, cell: &Cell) -> Result<(), BadValue> {
        let day = days::day_in(instant);
        if self.mixes_styles {
            return remember(&self.remembered, cell, digest(day.iter().copied()));
        }
        if days::is_standard(day) {
            return self.keep_styles(Family::Days, |_| CANONICAL);
        }
        // There are far fewer days to remember than instants.
        self.keep_styles(Family::Days, |_| OTHER_DAYS)?;
        let date = notation.parse(day, ColumnType::Date, Reading::Rounded)?;
        remember(&self.remembered, &date, digest(day.iter().copied()))
    }

    /// For the values that a fast reader took. Its addresses are all dotted quads, and its days are standard.
    pub(in crate::column) fn hold_plain(&self, kind: ColumnType) -> Result<(), BadValue> {
        match kind {
            ColumnType::Address => self.keep_styles(Family::Ipv4, |_| CANONICAL),
            ColumnType::Date | ColumnType::Timestamp if self.rule == Rule::Key => {
                self.keep_styles(Family::Days, |_| CANONICAL)
            }
            _ => Ok(()),
        }
    }

    /// Keeps JSON's `1` and `"1"` from becoming one key. `json` is the value as it is written, and `cell` gives it as
    /// it has been read.
    #[inline]
    pub fn hold_quotes<'c>(&self, json: &[u8], kind: ColumnType, cell: impl Fn() -> Cell<'c>) -> Result<(), BadValue> {
        let string = json.strip_prefix(b"\"");
        let style = if string.is_some() { IN_QUOTES } else { BARE };
        let is_known = self.styles[Family::Literals as usize].load(Relaxed) == style;
        if is_known || string.is_some_and(|string| !quotes::could_be_bare(string, &cell(), kind)) {
            return Ok(());
        }
        let held = if self.mixes_quotes {
            remember(&self.remembered_quotes, &cell(), style.into())
        } else {
            self.keep_styles(Family::Literals, |_| style)
        };
        held.map_err(|cause| if cause == BadValue::SecondSpelling { BadValue::MixedQuotes } else { cause })
    }

    /// `fitting` is given the styles that are still open, and tells those of the value in hand.
    fn keep_styles(&self, family: Family, fitting: impl Fn(u8) -> u8) -> Result<(), BadValue> {
        let styles = &self.styles[family as usize];
        let open = styles.load(Relaxed);
        let kept = open & fitting(open);
        if kept != 0 && (kept == open || styles.fetch_and(kept, Relaxed) & kept != 0) {
            Ok(())
        } else {
            Err(BadValue::SecondSpelling)
        }
    }

    /// Whether no fast reader can be used, since each value's spelling must be looked at.
    pub(in crate::column) fn needs_every_value(&self) -> bool {
        self.mixes_styles
    }

    /// Whether a fast reader may take any number that it can read, and not only those of [`is_known`](Self::is_known).
    pub(in crate::column) fn knows_plain_numbers(&self, kind: ColumnType) -> bool {
        match kind {
            ColumnType::Protocol => false,
            ColumnType::Integer if self.has_only_plain_numbers() => true,
            ColumnType::Integer | ColumnType::Decimal(_) => !self.holds_numerals(),
            _ => true,
        }
    }

    fn has_only_plain_numbers(&self) -> bool {
        self.styles[Family::Numbers as usize].load(Relaxed) == CANONICAL
    }

    /// Whether a plainly written number would show nothing new, so that a fast reader may take it.
    #[inline]
    pub(in crate::column) fn is_known(&self, word: &[u8], kind: ColumnType) -> bool {
        if kind == ColumnType::Protocol {
            let number = word.iter().fold(0_u8, |number, digit| number.wrapping_mul(10).wrapping_add(digit & 15));
            return self.spellings[usize::from(number)].load(Relaxed) == digest(word.iter().copied());
        }
        let known = self.decimals();
        let has_known_style = self.has_only_plain_numbers() || word.starts_with(b"-") || word == b"0";
        has_known_style && known.with(Decimals::of(word)) == known && !known.are_mixed()
    }
}
