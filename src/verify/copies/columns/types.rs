//! The types in which two copies of a column are compared.
//!
//! A declared type goes before a guess, and two guesses meet in a type that holds both. A later row may overturn a
//! guess, so each pair of columns has a list of comparisons, of which the first that fits every row is taken.

use std::sync::Arc;

use ColumnType::{Address, Boolean, Date, Decimal, Double, Integer, Protocol, Text, Timestamp};

use super::floats::FloatMatch;
use super::spellings::{Respelling, shown_text};
use crate::column::{
    Cell, ColumnType, Contents, Field, NANOS_PER_DAY, NestingFormat, Offer, Quirk, Syntax, TextKind, Typing, Value,
    ValueType,
};

/// The most digits after the point that a later row of text may turn out to have.
const SPARE_SCALE: u8 = 18;

/// What the user says that a column is.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Meaning {
    Text,
    Numbers,
    Json,
}

/// One way to compare a column.
#[derive(Clone)]
pub(crate) struct Comparison {
    /// The type as which each side is read.
    pub kinds: [ColumnType; 2],
    /// Where one of them is a float, and the other is exact.
    pub floats: Option<FloatMatch>,
    /// Where both are read as text, which each side then rewrites.
    pub respellings: Option<[Respelling; 2]>,
    /// Whether those texts only look like numbers, so that two spellings on one side must not become one.
    pub are_numbers_guessed: bool,
    /// Whether instants are compared with dates, so that a midnight is shown as its day.
    shows_days: bool,
}

impl Comparison {
    pub fn both(kind: ColumnType) -> Self {
        Self { kinds: [kind; 2], floats: None, respellings: None, are_numbers_guessed: false, shows_days: false }
    }

    fn of_floats(side: usize, float: ColumnType, exact: ColumnType, may_be_printed: bool) -> Self {
        let mut kinds = [exact; 2];
        kinds[side] = float;
        Self { kinds, floats: Some(FloatMatch { float, exact, may_be_printed }), ..Self::both(exact) }
    }

    fn respelt(fields: [&Field; 2], declared: [Option<Arc<Contents>>; 2], meaning: Option<Meaning>) -> Self {
        let respellings =
            Respelling::of_both(declared, fields.map(Field::is_guessed), meaning == Some(Meaning::Numbers));
        Self { respellings: Some(respellings), ..Self::both(Text) }
    }

    pub fn is_of_numbers(&self) -> bool {
        is_number(self.kinds[0]) || self.respellings.as_ref().is_some_and(|[first, _]| first.is_of_numbers())
    }

    /// One side's value for the report, in which equal values must look alike.
    pub fn shown(&self, side: usize, cell: &Cell) -> Value {
        let kind = self.kinds[side];
        match (cell, &self.respellings, self.floats) {
            (Cell::Text(text), Some(respellings), _) => respellings[side].shown(text),
            (Cell::Text(text), None, _) => shown_text(text),
            _ if matches!(self.kinds, [Boolean, Integer] | [Integer, Boolean]) => Value::from_cell(cell, Integer),
            (_, _, Some(floats)) => floats.shown(cell, kind),
            (&Cell::Number(nanos), ..) if self.shows_days && nanos % NANOS_PER_DAY == 0 => {
                Value::from_cell(&Cell::Number(nanos / NANOS_PER_DAY), Date)
            }
            _ => Value::from_cell(cell, kind),
        }
    }
}

fn is_number(kind: ColumnType) -> bool {
    kind.is_float() || kind.scale().is_some()
}

/// The type of a column beside its copy. `None` if its first values are all NULL.
fn kind_beside(field: &Field, other: &Field, meaning: Option<Meaning>) -> Option<ColumnType> {
    let wants_numbers = meaning == Some(Meaning::Numbers) || field.conventions.is_number;
    let is_beside_booleans = other.offer == Offer::Convertible(Boolean);
    let kind = match (&field.offer, &field.quirk) {
        (_, &Some(Quirk::Binary { kind, .. })) => kind,
        _ if let Some(kind) = field.odd_times => kind,
        (Offer::Float, _) => Double,
        (Offer::Convertible(Text), &Some(Quirk::Also(kind)))
            if wants_numbers || other.typing == Typing::Declared || (kind == Boolean && is_beside_booleans) =>
        {
            kind
        }
        (&Offer::Fixed(kind) | &Offer::Convertible(kind), _) => kind,
        _ if wants_numbers => Integer,
        _ => return None,
    };
    Some(if wants_numbers && !is_number(kind) { Integer } else { kind })
}

/// The type itself, and then one that holds whatever may follow the first rows of a guess.
fn widening(kind: ColumnType) -> Vec<ColumnType> {
    match kind {
        Integer | Decimal(..SPARE_SCALE) => vec![kind, Decimal(SPARE_SCALE)],
        Date => vec![kind, Timestamp],
        _ => vec![kind],
    }
}

/// The type that holds the values of two others as they are.
fn common_kind(a: ColumnType, b: ColumnType) -> Option<ColumnType> {
    match (a, b) {
        _ if a == b => Some(a),
        (Date, Timestamp) | (Timestamp, Date) => Some(Timestamp),
        _ => Some(ColumnType::with_scale(a.scale()?.max(b.scale()?))),
    }
}

/// For a column of which one side declares floats, and the other has numbers too.
fn beside_declared_floats(side: usize, kinds: [ColumnType; 2], other: &Field) -> Vec<Comparison> {
    let float = kinds[side];
    let own = kinds[1 - side];
    if other.typing == Typing::Declared {
        // Floats are read at their own widths, since a server prints only the digits that name them there.
        let floats = Comparison { kinds, ..Comparison::both(float) };
        return vec![if own.is_float() { floats } else { Comparison::of_floats(side, float, own, false) }];
    }
    // Text with nothing but plain integers is taken at its word. Other text may be the floats, printed.
    let has_integers = own.scale() == Some(0);
    let is_exact = other.conventions.is_number || (has_integers && other.quirk != Some(Quirk::Respelt));
    let exact_kinds = widening(if own.is_float() { Decimal(SPARE_SCALE) } else { own }).into_iter();
    let mut all = Vec::from_iter(exact_kinds.map(|exact| Comparison::of_floats(side, float, exact, !is_exact)));
    if !other.conventions.is_number {
        all.insert(usize::from(has_integers), Comparison::both(float));
    }
    all
}

/// For a column whose type only one side declares, or declares as other than text.
fn beside_declared(side: usize, kinds: [ColumnType; 2], other: &Field) -> Vec<Comparison> {
    let declared = kinds[side];
    let own = kinds[1 - side];
    if own.is_float()
        && let Some(scale) = declared.scale()
    {
        let exact = ColumnType::with_scale(scale);
        let as_floats = Comparison::of_floats(1 - side, own, exact, false);
        return widening(exact).into_iter().map(Comparison::both).chain([as_floats]).collect();
    }
    let all = match (common_kind(declared, own), declared, own) {
        (Some(kind), ..) if other.is_guessed() => widening(kind),
        (Some(kind), ..) => [widening(kind), vec![Text]].concat(),
        (None, Integer, Boolean) => vec![Boolean, Text],
        // Text that is declared so never stands for a protocol's number.
        (None, Protocol, _) if !other.is_guessed() => vec![Integer, Text],
        _ if declared.holds_bits() && own.holds_bits() => vec![declared, Address],
        _ => vec![declared, Text],
    };
    all.into_iter().map(Comparison::both).collect()
}

/// For a column whose type both sides declare, or neither.
fn among_equals([a, b]: [ColumnType; 2], are_declared: bool) -> Vec<ColumnType> {
    match (common_kind(a, b), a, b) {
        (Some(kind), ..) if are_declared => vec![kind],
        (Some(kind), ..) => [widening(kind), vec![Text]].concat(),
        (None, Boolean, Integer) | (None, Integer, Boolean) => vec![Boolean, Text],
        _ if is_number(a) && is_number(b) => vec![Double, Text],
        _ if a.holds_bits() && b.holds_bits() => vec![Address],
        _ => vec![Text],
    }
}

/// What a plain column holds beside a nested one of the same format. Its writer could have nested it too, so its strings
/// stand for nothing else.
fn plain_beside_nested(field: &Field, other: &Field) -> Option<Arc<Contents>> {
    let is_beside_nested = field.contents.is_none() && matches!(other.offer, Offer::Unsupported(_));
    if !is_beside_nested || field.nesting_format != other.nesting_format {
        return None;
    }
    match field.nesting_format? {
        NestingFormat::Json => Some(Contents::new(ValueType::Json, Syntax::Json)),
        _ if field.typing == Typing::DeclaredText => Some(Contents::new(ValueType::Json, Syntax::Strings)),
        _ => None,
    }
}

/// For two columns of a fixed width, of which one engine gives the spaces at the end and the other does not.
fn without_padding(fields: [&Field; 2], meaning: Option<Meaning>) -> Option<Comparison> {
    let unpadded = fields.map(|field| field.contents.clone().filter(|own| own.of == ValueType::Unpadded));
    let is_one_padded = fields.iter().any(|field| field.text_kind == TextKind::Padded(b' '));
    if !is_one_padded || unpadded == [None, None] || meaning.is_some_and(|own| own != Meaning::Text) {
        return None;
    }
    Some(Comparison::respelt(fields, unpadded, meaning))
}

/// For nested values, intervals and bytes, where those have more than one spelling.
fn by_contents(fields: [&Field; 2], kinds: [ColumnType; 2], meaning: Option<Meaning>) -> Option<Comparison> {
    let declared = |is_wanted: &dyn Fn(&Contents) -> bool| {
        fields.map(|field| field.contents.clone().filter(|contents| is_wanted(contents)))
    };
    let mut nested = declared(&|contents| contents.of.is_nested());
    let intervals = declared(&|contents| contents.of == ValueType::Interval);
    if meaning == Some(Meaning::Json) || nested != [None, None] {
        for side in 0..2 {
            if meaning.is_none()
                && let Some(contents) = plain_beside_nested(fields[side], fields[1 - side])
            {
                nested[side] = Some(contents);
            }
        }
        return Some(Comparison::respelt(fields, nested, meaning));
    }
    if intervals != [None, None] {
        return Some(Comparison::respelt(fields, intervals, meaning));
    }

    let are_bytes = declared(&|contents| contents.of == ValueType::Bytes) != [None, None];
    let is_spelt =
        |field: &Field| field.is_guessed() || field.contents.as_ref().is_some_and(|own| own.syntax == Syntax::Postgres);
    let is_in_hex = fields.iter().any(|field| !field.is_guessed() && is_spelt(field));
    let may_be_bytes = if is_in_hex { !kinds.iter().any(|kind| kind.holds_bits()) } else { kinds == [Text; 2] };
    if !are_bytes || !may_be_bytes || !fields.into_iter().any(is_spelt) {
        return None;
    }
    let as_bytes = |field: &Field| Some(Contents::new(ValueType::Bytes, field.contents.as_ref()?.syntax));
    Some(Comparison::respelt(fields, fields.map(as_bytes), meaning))
}

/// For declared numbers that no type holds: NaN, the infinities, and those of over 38 digits.
fn of_any_numbers(fields: [&Field; 2], kinds: [ColumnType; 2], meaning: Option<Meaning>) -> Option<Comparison> {
    let declares_numbers = |field: &Field| field.typing == Typing::Declared || field.conventions.is_number;
    let may_hold_numbers = |side: usize| is_number(kinds[side]) || (kinds[side] == Text && fields[side].is_guessed());
    let are_numbers = (0..2).any(|side| is_number(kinds[side]) && declares_numbers(fields[side]));
    if !are_numbers || !(0..2).all(may_hold_numbers) || kinds.contains(&Protocol) {
        return None;
    }
    let declared = |side: usize| {
        if declares_numbers(fields[side]) {
            Some(Contents::new(ValueType::Plain(kinds[side]), Syntax::Json))
        } else {
            None
        }
    };
    Some(Comparison::respelt(fields, [0, 1].map(declared), meaning))
}

/// The same for numbers that neither side declares.
fn of_guessed_numbers(fields: [&Field; 2], kinds: [ColumnType; 2], meaning: Option<Meaning>) -> Option<Comparison> {
    let has_numbers = |side: usize| {
        let field = fields[side];
        // JSON has no way to write NaN but as a string.
        let needs_quotes = field.typing == Typing::Strings && field.has_odd_numbers;
        let is_beside_bare = fields[1 - side].typing == Typing::Guessed;
        let is_bare = field.typing == Typing::Guessed || field.offer == Offer::Unknown;
        let looks_so = is_number(kinds[side]) || field.has_odd_numbers;
        meaning == Some(Meaning::Numbers) || (is_bare && looks_so) || (needs_quotes && is_beside_bare)
    };
    if !(0..2).all(has_numbers) {
        return None;
    }
    let exact = Some(Contents::new(ValueType::Plain(Integer), Syntax::Json));
    Some(Comparison { are_numbers_guessed: true, ..Comparison::respelt(fields, [exact.clone(), exact], meaning) })
}

/// The ways to compare two copies of a column, best first. There is at least one.
pub(crate) fn comparisons(fields: [&Field; 2], meaning: Option<Meaning>) -> Vec<Comparison> {
    let [first, second] = [0, 1].map(|side| kind_beside(fields[side], fields[1 - side], meaning));
    let kinds = [first.or(second), second.or(first)].map(|kind| kind.unwrap_or(Text));
    if let Some(comparison) = without_padding(fields, meaning) {
        return vec![comparison];
    }
    if meaning == Some(Meaning::Text) {
        return vec![Comparison::both(Text)];
    }
    if let Some(comparison) = by_contents(fields, kinds, meaning) {
        return vec![comparison];
    }

    let mut all = of_plain_values(fields, kinds, meaning);
    if let Some(numbers) = of_any_numbers(fields, kinds, meaning).or_else(|| of_guessed_numbers(fields, kinds, meaning))
    {
        let before_text = all.iter().position(|own| own.kinds == [Text; 2]).unwrap_or(all.len());
        all.insert(before_text, numbers);
    }
    // Past the first rows, a column that had only NULLs may turn out to have lists.
    if first.is_none() && second.is_none() {
        all.push(Comparison::respelt(fields, [None, None], meaning));
    }
    for comparison in &mut all {
        comparison.shows_days = kinds.contains(&Date) && comparison.kinds == [Timestamp; 2];
    }
    all
}

fn of_plain_values(fields: [&Field; 2], kinds: [ColumnType; 2], meaning: Option<Meaning>) -> Vec<Comparison> {
    let are_declared = fields.map(|field| field.typing == Typing::Declared);
    let typings = fields.map(|field| field.typing);
    // Two columns of strings that spell their addresses differently are different text.
    let is_text = (are_declared == [false; 2] && typings.contains(&Typing::DeclaredText))
        || (typings == [Typing::Strings; 2] && kinds == [Address; 2]);
    if meaning.is_none() && is_text {
        return vec![Comparison::both(Text)];
    }
    let has_floats = |side: &usize| are_declared[*side] && kinds[*side].is_float() && is_number(kinds[1 - side]);
    let is_exact_beside_floats = |side: &usize| fields[*side].conventions.is_number && kinds[1 - side].is_float();
    let mut all = match ((0..2).find(has_floats), are_declared) {
        (Some(side), _) => beside_declared_floats(side, kinds, fields[1 - side]),
        _ if let Some(side) = (0..2).find(is_exact_beside_floats) => beside_declared(side, kinds, fields[1 - side]),
        (None, [true, false]) => beside_declared(0, kinds, fields[1]),
        (None, [false, true]) => beside_declared(1, kinds, fields[0]),
        (None, [are_declared, _]) => among_equals(kinds, are_declared).into_iter().map(Comparison::both).collect(),
    };
    // MySQL's booleans are integers, and one that is neither 0 nor 1 differs by itself.
    if are_declared == [true; 2] && matches!(kinds, [Boolean, Integer] | [Integer, Boolean]) {
        all = vec![Comparison::both(Boolean), Comparison { kinds, ..Comparison::both(Integer) }];
    }
    if meaning == Some(Meaning::Numbers) {
        all.retain(|comparison| comparison.kinds != [Text; 2]);
    }
    all.dedup_by(|later, earlier| later.kinds == earlier.kinds);
    all
}
