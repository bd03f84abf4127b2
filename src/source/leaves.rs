//! The columns of formats whose records follow a schema, and are decoded one by one.

use crate::column::{Batch, ColumnType, Datum, Field, Habits, Marking, NameIndex, Offer, Quirk, Request, Typing};

/// Records may lie this deep in each other.
pub(super) const DEEPEST: usize = 32;
pub(super) const MOST_COLUMNS: usize = 10_000;
pub(super) const SAMPLE_ROWS: usize = 10_000;

/// Where a decoder puts the values of a record, each with its position among the schema's columns.
pub(super) trait Row {
    fn put(&mut self, column: usize, datum: Datum);
}

pub(super) fn declared(name: &str, kind: ColumnType) -> Field {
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
pub(super) fn of_bytes(name: &str) -> Field {
    let lower = name.to_ascii_lowercase();
    let is_address = !lower.contains("mac")
        && (["addr", "address", "hop", "_ip", ".ip"].iter().any(|end| lower.ends_with(end))
            || lower == "ip"
            || name.ends_with("Ip")
            || name.ends_with("IP"));
    Field::new(name, Offer::Convertible(if is_address { ColumnType::Address } else { ColumnType::Text }))
}

/// Text from the first records, which may show addresses, and the size of their numbers.
pub(super) struct Sample(Vec<(Texts, f64)>);

type Texts = Vec<(Vec<u8>, Marking)>;

impl Row for Sample {
    fn put(&mut self, column: usize, datum: Datum) {
        let (texts, reach) = &mut self.0[column];
        *reach = reach.max(match datum {
            Datum::Text(text) => return texts.push((text[..text.len().min(64)].into(), Marking::String)),
            Datum::Number(number, kind) => number.unsigned_abs() as f64 / 10_f64.powi(kind.scale().unwrap_or(0).into()),
            Datum::Double(value) if value.is_finite() => value.abs(),
            Datum::Single(value) if value.is_finite() => value.abs().into(),
            _ => 0.0,
        });
    }
}

impl Sample {
    pub fn new(columns: usize) -> Self {
        Self(vec![Default::default(); columns])
    }

    pub fn refine(self, fields: &[Field], habits: &Habits) -> Vec<Field> {
        let refined = |(field, (texts, reach)): (&Field, (Vec<_>, f64))| match field.typing {
            Typing::DeclaredText if !texts.is_empty() => {
                Field::infer(field.name.clone(), &texts, field.typing, habits.clone())
            }
            _ => Field { reach, ..field.clone() },
        };
        fields.iter().zip(self.0).map(refined).collect()
    }
}

/// Which requests each of a schema's columns fills.
#[derive(Clone)]
pub(super) struct Wanted {
    pub by_column: Vec<Vec<usize>>,
    /// Those that the schema lacks are NULL.
    absent: Vec<usize>,
}

impl Wanted {
    pub fn new(fields: &[Field], requests: &[Request]) -> Self {
        let mut wanted = Self { by_column: vec![Vec::new(); fields.len()], absent: Vec::new() };
        let names = NameIndex::of(fields.iter().map(|field| &field.name));
        for (index, request) in requests.iter().enumerate() {
            let found = request.names.iter().find_map(|name| names.find(name).first().copied());
            let found = found.filter(|&column| !matches!(fields[column].offer, Offer::Unsupported(_)));
            found.map_or(&mut wanted.absent, |column| &mut wanted.by_column[column]).push(index);
        }
        wanted
    }

    /// Adds a row to the batch. Its decoder must put each wanted column once.
    #[inline]
    pub fn row<'f>(&'f self, requests: &'f [Request], batch: &'f mut Batch) -> Filling<'f> {
        if batch.columns.first().is_some_and(|column| column.len() == batch.len) {
            batch.columns.iter_mut().for_each(|column| column.resize(batch.len + 256));
        }
        self.absent.iter().for_each(|&index| batch.columns[index].set_null(batch.len));
        batch.len += 1;
        Filling { wanted: self, requests, batch }
    }

    /// Once the last row has been added.
    pub fn finish(batch: &mut Batch) {
        batch.columns.iter_mut().for_each(|column| column.resize(batch.len));
    }
}

pub(super) struct Filling<'f> {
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
}
