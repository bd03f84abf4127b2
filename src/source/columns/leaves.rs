//! The columns of formats whose records follow a schema, and are decoded one by one.

use crate::column::{
    Batch, ColumnType, Conventions, Datum, Field, Marking, NameIndex, Offer, Quirk, Reading, Request, Typing,
};

/// Records may lie this deep in each other.
pub(crate) const DEEPEST: usize = 32;
pub(crate) const MOST_COLUMNS: usize = 10_000;
pub(crate) const SAMPLE_ROWS: usize = 10_000;

/// Where a decoder puts the values of a record, each with its position among the schema's columns.
pub(crate) trait Row {
    fn put(&mut self, column: usize, datum: Datum);

    /// Whether a column of lists, maps or the like is to be put, as JSON text.
    fn wants_nested(&self, _column: usize) -> bool {
        false
    }

    /// Whether all that is wanted of a structure is that it is not NULL.
    fn wants_presence(&self, _column: usize) -> bool {
        false
    }
}

/// The field of a column whose type a schema gives.
pub(crate) fn declared(name: &str, kind: ColumnType) -> Field {
    match kind {
        _ if kind.is_float() => {
            Field { quirk: Some(Quirk::Binary { is_whole: false, kind }), ..Field::new(name, Offer::Float) }
        }
        ColumnType::Integer if name.eq_ignore_ascii_case("proto") => {
            Field::new(name, Offer::Convertible(ColumnType::Protocol))
        }
        ColumnType::Text => Field { typing: Typing::DeclaredText, ..Field::new(name, Offer::Convertible(kind)) },
        _ => Field::new(name, Offer::Convertible(kind)),
    }
}

/// Bytes are an address only where their name says so, as in `src_addr` or `NextHop`.
pub(crate) fn kind_of_bytes(name: &str) -> ColumnType {
    let lower = name.to_ascii_lowercase();
    let is_address = !lower.contains("mac")
        && (["addr", "address", "hop", "_ip", ".ip"].iter().any(|end| lower.ends_with(end))
            || lower == "ip"
            || name.ends_with("Ip")
            || name.ends_with("IP"));
    if is_address { ColumnType::Address } else { ColumnType::Text }
}

pub(crate) fn of_bytes(name: &str) -> Field {
    Field::new(name, Offer::Convertible(kind_of_bytes(name)))
}

/// What the first records show of one column.
#[derive(Clone, Default)]
struct Seen {
    /// The starts of its texts, which may show that they are addresses.
    texts: Vec<(Vec<u8>, Marking)>,
    /// The largest magnitude of its numbers.
    reach: f64,
}

/// What the first records show of each column.
pub(crate) struct Sample {
    columns: Vec<Seen>,
}

impl Row for Sample {
    fn put(&mut self, column: usize, datum: Datum) {
        let seen = &mut self.columns[column];
        let magnitude = match datum {
            Datum::Text(text) => return seen.texts.push((text[..text.len().min(64)].into(), Marking::String)),
            Datum::Number(number, kind) => number.unsigned_abs() as f64 / 10_f64.powi(kind.scale().unwrap_or(0).into()),
            Datum::Double(value) if value.is_finite() => value.abs(),
            Datum::Single(value) if value.is_finite() => value.abs().into(),
            _ => 0.0,
        };
        seen.reach = seen.reach.max(magnitude);
    }
}

impl Sample {
    pub fn new(columns: usize) -> Self {
        Self { columns: vec![Seen::default(); columns] }
    }

    /// The schema's fields, with what the sample adds to them.
    pub fn refine(self, fields: &[Field], conventions: &Conventions) -> Vec<Field> {
        let refined = |(field, seen): (&Field, Seen)| {
            if field.typing == Typing::DeclaredText && !seen.texts.is_empty() {
                return Field::infer(field.name.clone(), &seen.texts, field.typing, conventions.clone());
            }
            Field { reach: seen.reach, ..field.clone() }
        };
        fields.iter().zip(self.columns).map(refined).collect()
    }
}

/// Which requests each of a schema's columns fills.
#[derive(Clone)]
pub(crate) struct Wanted {
    pub by_column: Vec<Vec<usize>>,
    /// The requests that the schema has no column for, which are NULL.
    absent: Vec<usize>,
}

impl Wanted {
    pub fn new(fields: &[Field], requests: &[Request]) -> Self {
        let mut wanted = Self { by_column: vec![Vec::new(); fields.len()], absent: Vec::new() };
        let names = NameIndex::of(fields.iter().map(|field| &field.name));
        for (index, request) in requests.iter().enumerate() {
            let found = request.names.iter().find_map(|name| names.find(name).first().copied());
            let is_nested = |column: usize| matches!(fields[column].offer, Offer::Unsupported(_));
            match found {
                Some(column) if !is_nested(column) || request.reading.takes_nested() => {
                    wanted.by_column[column].push(index)
                }
                _ => wanted.absent.push(index),
            }
        }
        wanted
    }

    /// Adds a row to the batch. Its decoder must put each wanted column once.
    #[inline]
    pub fn row<'f>(&'f self, requests: &'f [Request], batch: &'f mut Batch) -> Filling<'f> {
        if batch.columns.first().is_some_and(|column| column.len() == batch.len) {
            for column in &mut batch.columns {
                column.resize(batch.len + 256);
            }
        }
        for &index in &self.absent {
            batch.columns[index].set_null(batch.len);
        }
        batch.len += 1;
        Filling { wanted: self, requests, batch }
    }

    /// Cuts the columns to their rows, once the last has been added.
    pub fn finish(batch: &mut Batch) {
        for column in &mut batch.columns {
            column.resize(batch.len);
        }
    }
}

pub(crate) struct Filling<'f> {
    wanted: &'f Wanted,
    requests: &'f [Request],
    batch: &'f mut Batch,
}

impl Row for Filling<'_> {
    #[inline(always)]
    fn put(&mut self, column: usize, datum: Datum) {
        for &index in &self.wanted.by_column[column] {
            self.requests[index].set(&mut self.batch.columns[index], self.batch.len - 1, datum);
        }
    }

    fn wants_nested(&self, column: usize) -> bool {
        !self.wanted.by_column[column].is_empty()
    }

    fn wants_presence(&self, column: usize) -> bool {
        self.wanted.by_column[column].iter().all(|&index| self.requests[index].reading == Reading::Presence)
    }
}
