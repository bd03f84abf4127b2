//! The rows of a server's reply, of which nothing need be guessed.

use super::delimited::{Delimited, DelimitedDecoder, NonRows};
use crate::column::{ColumnType, Conventions, Field, MAX_SCALE, Marking, Offer, Quirk, SqlType, TextKind, Typing};
use crate::error::{Result, quoted};
use crate::source::bytes::Bytes;
use crate::source::chunks::Records;
use crate::source::columns::Declared;
use crate::source::encoding::{Dialect, Encoding};
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Decoder, Demand};
use crate::source::settings::Settings;

const DIALECT: Dialect = Dialect { delimiter: b'\t', escaped: true, ..Dialect::CSV };

#[cfg(feature = "servers")]
pub(crate) fn unescaped(field: &[u8]) -> String {
    DIALECT.read(field, &mut Vec::new()).map(|(text, _)| String::from_utf8_lossy(text).into()).unwrap_or_default()
}

/// Appends one value of a reply's line. `None` is NULL.
#[cfg(feature = "servers")]
pub(crate) fn write_served(out: &mut Vec<u8>, value: Option<&[u8]>) {
    match value {
        Some(text) if !text.iter().any(|byte| matches!(byte, ..b' ' | b'\\')) => out.extend_from_slice(text),
        _ => DIALECT.write(out, value),
    }
}

/// `values` are the column's first, without its NULLs.
fn field_of(name: &str, declared: &Declared, values: &[(Vec<u8>, Marking)], given: &Conventions) -> Field {
    let of_strings =
        |typing| Field::infer(name.into(), values, typing, Conventions { is_string: true, ..given.clone() });
    // A server writes its numbers and dates one way, whatever the files beside it do.
    let conventions =
        Conventions { notation: Default::default(), is_number: matches!(declared, Declared::Number), ..given.clone() };
    let guessed = || Field::infer(name.into(), values, Typing::Guessed, conventions.clone());
    let known = |offer, quirk| Field { offer, quirk, typing: Typing::Declared, ..guessed() };
    let field = match *declared {
        Declared::Text(TextKind::Padded(b' ')) if given.trims => of_strings(Typing::DeclaredText),
        Declared::Text(text_kind) => Field { text_kind, ..of_strings(Typing::DeclaredText) },
        Declared::Holding(text_kind, ref contents) => {
            Field { text_kind, contents: Some(contents.clone()), ..of_strings(Typing::DeclaredText) }
        }
        Declared::Inet => match of_strings(Typing::Strings) {
            networks @ Field { offer: Offer::Convertible(ColumnType::Text), .. } => {
                Field { text_kind: TextKind::Ranked, ..networks }
            }
            addresses => addresses,
        },
        Declared::Known(kind) if kind.is_float() => known(Offer::Float, Some(Quirk::Binary { is_whole: false, kind })),
        Declared::Exact(ColumnType::Integer, _) if name.eq_ignore_ascii_case("proto") => {
            known(Offer::Convertible(ColumnType::Protocol), None)
        }
        Declared::Known(kind) | Declared::Exact(kind, _) => known(Offer::Convertible(kind), None),
        Declared::Number => match guessed() {
            // However many digits it has, it is no float.
            Field { offer: Offer::Float, .. } => {
                let scales = values.iter().filter_map(|(text, _)| text.iter().rev().position(|&byte| byte == b'.'));
                let scale = scales.max().unwrap_or(0).min(MAX_SCALE.into());
                known(Offer::Convertible(ColumnType::with_scale(scale as u8)), None)
            }
            field => Field { quirk: None, ..field },
        },
    };
    let sql_type = match *declared {
        Declared::Exact(_, sql_type) => sql_type,
        Declared::Number => SqlType::Decimal { precision: None, scale: None },
        _ => SqlType::Unknown,
    };
    Field { sql_type, ..field }
}

/// `sample` is the start of the reply.
pub(crate) fn served_fields(sample: &[u8], columns: &[(String, Declared)], conventions: &Conventions) -> Vec<Field> {
    let lines = sample.split_inclusive(|&byte| byte == b'\n').filter_map(|line| line.strip_suffix(b"\n")).take(10_000);
    let rows = Vec::from_iter(lines.map(|line| Vec::from_iter(line.split(|&byte| byte == b'\t'))));
    let field = |(column, (name, declared)): (usize, &(String, Declared))| {
        let value = |row: &Vec<&[u8]>| {
            DIALECT.read(row.get(column)?, &mut Vec::new()).map(|(text, _)| (text.to_vec(), Marking::Bare))
        };
        field_of(name, declared, &Vec::from_iter(rows.iter().filter_map(value)), conventions)
    };
    columns.iter().enumerate().map(field).collect()
}

/// For lines of so many values.
pub(crate) fn served_decoder(width: usize, demand: &Demand) -> impl Decoder<State = ()> + use<> {
    let file = Delimited {
        non_rows: NonRows::none(),
        totals: Default::default(),
        dialect: DIALECT,
        width,
        header_bytes: 0,
        header_lines: 0,
    };
    DelimitedDecoder::new(&file, demand)
}

pub(crate) fn open_served<'a>(
    mut bytes: Bytes<'a>,
    columns: &[(String, Declared)],
    settings: &Settings,
) -> Result<Opened<'a>> {
    let fields = served_fields(bytes.peek(1 << 20)?, columns, &settings.conventions);
    let width = columns.len();
    let decoder = move |demand: &Demand| Ok(served_decoder(width, demand));
    let caution = |(name, declared): &(String, Declared)| match declared {
        Declared::Holding(TextKind::Loose, _) if settings.is_copy => None,
        Declared::Text(kind) | Declared::Holding(kind, _) if matches!(kind, TextKind::Padded(_) | TextKind::Loose) => {
            Some(format!(
                "{} compares {} by value, and flowseal as text: {}",
                settings.name,
                quoted(name),
                kind.remedy()
            ))
        }
        _ => None,
    };
    let content = Content::Serial(Box::new(Records { bytes, header_bytes: 0, header_lines: 0, decoder }));
    let notes = columns.iter().filter_map(caution).collect();
    Ok(Opened { notes, ..Opened::new(&settings.name, fields, content, Encoding::CSV) })
}
