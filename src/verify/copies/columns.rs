//! The type in which two copies of a column are compared.

use std::sync::Arc;

use ColumnType::{Boolean, Date, Decimal, Double, Integer, Single, Text, Timestamp};

use crate::column::Reading;
use crate::column::{ColumnType, Field, Guess, Offer, Quirk, Request, Typing, find_name, same_name};
use crate::error::{Error, Result, quoted};

/// The most digits after the point that a later row of text may turn out to have.
const SPARE_SCALE: u8 = 18;

fn own_kind(field: &Field) -> Option<ColumnType> {
    match (&field.offer, &field.quirk) {
        (_, &Some(Quirk::Binary { kind, .. })) => Some(kind),
        (Offer::Float, _) => Some(Double),
        (&Offer::Fixed(kind) | &Offer::Convertible(kind), _) => Some(kind),
        _ => None,
    }
}

/// A declared type goes before a guess. `is_wary` takes types that hold whatever may follow the first rows.
fn common_kind(fields: [&Field; 2], is_wary: bool) -> ColumnType {
    let (is_declared, has_text) = (
        fields.map(|field| field.typing == Typing::Declared),
        fields.iter().any(|field| field.typing == Typing::DeclaredText),
    );
    let also = |field: &Field| if let Some(Quirk::Also(kind)) = field.quirk { Some(kind) } else { None };
    let kind = match (own_kind(fields[0]), own_kind(fields[1])) {
        _ if is_declared == [false; 2] && (is_wary || has_text) => Text,
        (Some(a), Some(b)) if a == b => a,
        (None, kind) | (kind, None) => kind.unwrap_or(Text),
        (Some(a), Some(b)) => {
            let [a, b] = [(a, 0), (b, 1)].map(|(own, side)| {
                also(fields[side])
                    .filter(|&kind| {
                        own == Text && (is_declared[1 - side] || kind == Boolean && [a, b].contains(&Boolean))
                    })
                    .unwrap_or(own)
            });
            match (a, b, a.scale().zip(b.scale())) {
                (.., Some((a, b))) => ColumnType::with_scale(a.max(b)),
                // As a float, an exact value would lose the digits in which its copy may differ.
                (Decimal(_), Double, _) if !is_wary && is_declared == [true, false] => a,
                (Double, Decimal(_), _) if !is_wary && is_declared == [false, true] => b,
                _ if !is_wary
                    && is_declared == [true; 2]
                    && (a.is_float() || b.is_float())
                    && let Some(scale) = a.scale().or(b.scale()) =>
                {
                    ColumnType::with_scale(scale)
                }
                // Text has a float's shortest digits, which name it only at its own width.
                (Single, other, _) | (other, Single, _)
                    if other.scale().is_some() || (other == Double && is_declared != [true; 2]) =>
                {
                    Single
                }
                _ if [a, b].iter().all(|kind| kind.is_float() || kind.scale().is_some()) => Double,
                (Date, Timestamp, _) | (Timestamp, Date, _) => Timestamp,
                (Boolean, Integer, _) | (Integer, Boolean, _) if !is_wary => Boolean,
                _ if a == b => a,
                _ if is_declared[0] != is_declared[1] && !is_wary => {
                    if is_declared[0] {
                        a
                    } else {
                        b
                    }
                }
                _ if a.holds_bits() && b.holds_bits() => ColumnType::Address,
                _ => Text,
            }
        }
    };
    let has_guess = fields.iter().any(|field| matches!(field.typing, Typing::Guessed | Typing::Strings));
    match kind {
        Integer | Decimal(..SPARE_SCALE) if is_wary && has_guess => Decimal(SPARE_SCALE),
        Date if is_wary && has_guess => Timestamp,
        _ => kind,
    }
}

/// The columns that both have.
pub(super) struct Shared {
    /// For each side.
    pub requests: [Vec<Request>; 2],
    /// One for each column that only one side has.
    pub lone: Vec<String>,
    pub notes: Vec<String>,
}

impl Shared {
    pub fn of(fields: [&[Field]; 2], names: [&str; 2], ignored: &[String], is_wary: bool) -> Result<Self> {
        if let Some(unknown) =
            ignored.iter().find(|name| !fields.concat().iter().any(|field| same_name(&field.name, name)))
        {
            return Err(Error::usage(format!("--ignore names {}, which neither table has", quoted(unknown))));
        }
        let is_ignored = |name: &str| {
            ignored
                .iter()
                .any(|own| same_name(own, name) || name.strip_prefix(own).is_some_and(|rest| rest.starts_with('.')))
        };
        let fields = fields.map(|all| {
            Vec::from_iter(all.iter().filter(|field| field.quirk != Some(Quirk::Parent) && !is_ignored(&field.name)))
        });
        let (mut shared, mut paired) =
            (Self { requests: Default::default(), lone: Vec::new(), notes: Vec::new() }, Vec::new());
        for (side, field) in [0, 1].into_iter().flat_map(|side| fields[side].iter().map(move |&field| (side, field))) {
            if let Offer::Unsupported(kind) = &field.offer {
                return Err(Error::input(format!(
                    "the column {} of {} is {kind}, which cannot be compared; leave it out with --ignore",
                    quoted(&field.name),
                    names[side]
                )));
            }
            let mut others = find_name(fields[1 - side].iter().map(|other| &other.name[..]), &field.name);
            others.retain(|_| side == 0 || paired.contains(&&field.name));
            match others[..] {
                [] => shared.lone.push(format!(
                    "only {} has the column {}; --ignore leaves it out",
                    names[side],
                    quoted(&field.name)
                )),
                [_] if side == 1 => {}
                [other] => {
                    let pair = [field, fields[1][other]];
                    paired.push(&pair[1].name);
                    let kind = common_kind(pair, is_wary);
                    // Two guesses must not make `007` and `7` one value.
                    let is_held = kind != Text && pair.iter().all(|own| own.typing != Typing::Declared);
                    // Nor must a copy that has turned declared text into numbers.
                    let is_numbered = |own: &Field| own.typing == Typing::DeclaredText && kind.scale().is_some();
                    let has_codes = |own: &&Field| own.typing != Typing::DeclaredText && own_kind(own) == Some(Text);
                    if !is_held && kind.scale().is_some() && pair.iter().any(has_codes) {
                        let name = quoted(&field.name);
                        shared
                            .notes
                            .push(format!("one copy declares {name} as numbers, so zeros in front do not count"));
                    }
                    for (requests, own) in shared.requests.iter_mut().zip(pair) {
                        let is_float =
                            own.typing == Typing::Declared && own_kind(own).is_some_and(ColumnType::is_float);
                        let reading =
                            if is_float && kind.scale().is_some() { Reading::Compared } else { Reading::Exact };
                        requests.push(Request {
                            guess: (is_held || is_numbered(own)).then(|| Arc::new(Guess::new())),
                            ..Request::new(vec![own.name.clone()], kind, reading)
                        });
                    }
                }
                _ => {
                    return Err(Error::input(format!(
                        "{} has several columns named {}; give each its own name",
                        names[1 - side],
                        quoted(&field.name)
                    )));
                }
            }
        }
        if shared.requests[0].is_empty() {
            return Err(Error::input(format!(
                "{} and {} have no column in common; give each a header with the same names",
                names[0], names[1]
            )));
        }
        Ok(shared)
    }
}
