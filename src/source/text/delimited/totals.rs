//! The row of totals that a spreadsheet puts under its table.
//!
//! It may also be data, so it is read as a row. It is only named, for a verdict that it could explain.

use std::sync::Arc;

use super::body::Body;
use super::split_sample::{Record, SplitSample};
use crate::column::{Cell, ColumnType, Field, Reading};
use crate::source::bytes::{Ending, before_last_line};
use crate::source::encoding::Dialect;
use crate::source::text::sample::Sample;

/// A label has one of these words, in English, German, French, Spanish, Italian or Dutch.
const LABELS: [&str; 14] = [
    "total",
    "totals",
    "subtotal",
    "sum",
    "summe",
    "gesamt",
    "gesamtsumme",
    "gesamtergebnis",
    "ergebnis",
    "somme",
    "suma",
    "totale",
    "totaal",
    "eindtotaal",
];
/// Numbers are compared in millionths.
const SCALE: u8 = 6;

fn is_label(text: &str) -> bool {
    let mut words = text.split(|c: char| !c.is_alphanumeric());
    words.any(|word| LABELS.iter().any(|label| label.eq_ignore_ascii_case(word)))
}

fn number_in(split: &SplitSample, record: &Record, column: usize, field: &Field) -> Option<i128> {
    let (text, marking) = split.value(record.fields.get(column)?)?;
    match field.conventions.read(&text, marking, (ColumnType::Decimal(SCALE), Reading::Rounded), None) {
        Ok(Cell::Number(number)) => Some(number),
        _ => None,
    }
}

/// One line of a file, which may be its row of totals.
#[derive(Clone, Copy)]
struct LastLine<'t> {
    split: &'t SplitSample<'t>,
    record: &'t Record,
    fields: &'t [Field],
}

impl LastLine<'_> {
    fn number(self, column: usize) -> Option<i128> {
        number_in(self.split, self.record, column, self.fields.get(column)?)
    }

    /// Its values that are no numbers.
    fn texts(self) -> Vec<String> {
        let values = self.split.names(self.record).into_iter().enumerate();
        values.filter(|&(column, _)| self.number(column).is_none()).map(|(_, text)| text).collect()
    }

    fn has_label(self) -> bool {
        self.texts().iter().any(|text| is_label(text))
    }

    /// Whether it has nothing but numbers, and not even one in the first column.
    fn is_bare(self) -> bool {
        self.number(0).is_none() && self.texts().iter().all(String::is_empty)
    }

    /// Whether it has the sum of some column of these rows of `sample`. If those are not all, any more will do.
    fn has_sum(self, sample: &SplitSample, rows: &[&Record], are_all: bool) -> bool {
        self.fields.iter().enumerate().any(|(column, field)| {
            let Some(total) = self.number(column) else { return false };
            let values = Vec::from_iter(rows.iter().filter_map(|row| number_in(sample, row, column, field)));
            let sum = values.iter().fold(0, |sum, &value| i128::saturating_add(sum, value));
            // A spreadsheet adds its values before it rounds them to cents.
            let has_fractions = values.iter().any(|value| value % 10_i128.pow(SCALE.into()) != 0);
            let slack = if has_fractions { values.len() as u128 * 5000 } else { 0 };
            sum != 0 && (sum.abs_diff(total) <= slack || (!are_all && total / sum >= 1))
        })
    }
}

/// The first rows of a file that is longer than its sample, kept until its end has been read.
pub(crate) struct LongFile {
    dialect: Dialect,
    fields: Vec<Field>,
    first_rows: Vec<u8>,
    ending: Ending,
}

impl LongFile {
    fn row_of_totals(&self) -> Option<Vec<u8>> {
        let end = self.ending.bytes();
        let start = before_last_line(&end)? + 1;
        let split = &SplitSample::whole(self.dialect, Sample { bytes: &end, start, is_whole: true });
        let last = LastLine { split, record: split.records.first()?, fields: &self.fields };
        if !last.has_label() {
            return None;
        }
        let sample = SplitSample::whole(self.dialect, Sample { bytes: &self.first_rows, start: 0, is_whole: true });
        let rows = Vec::from_iter(&sample.records);
        if last.has_sum(&sample, &rows, false) { Some(split.line(last.record).into()) } else { None }
    }
}

/// What is known of a file's row of totals before its rows are read.
#[derive(Clone, Default)]
pub(crate) enum Totals {
    #[default]
    None,
    Found(Vec<u8>),
    AtEnd(Arc<LongFile>),
}

impl Totals {
    /// For a file that its sample holds.
    pub(super) fn in_whole(body: &Body, fields: &[Field]) -> Self {
        let has_value = |row: &&Record| body.split.names(row).iter().any(|text| !text.is_empty());
        let Some(at) = body.rows.iter().rposition(has_value) else { return Self::None };
        let record = body.rows[at];
        let rows = &body.rows[..at];
        let last = LastLine { split: body.split, record, fields };
        // Without a label, few rows may well add up by chance.
        let is_marked = last.has_label() || (last.is_bare() && rows.len() >= 4);
        if is_marked && last.has_sum(body.split, rows, true) {
            Self::Found(body.split.line(record).into())
        } else {
            Self::None
        }
    }

    /// For a file that goes on after its sample.
    pub(super) fn at_end(body: &Body, fields: &[Field], ending: Ending) -> Self {
        let (Some(first), Some(last)) = (body.rows.first(), body.rows.last()) else { return Self::None };
        let first_rows = body.split.bytes[first.bytes.start..last.bytes.end].to_vec();
        Self::AtEnd(Arc::new(LongFile { dialect: body.split.dialect, fields: fields.into(), first_rows, ending }))
    }

    /// Once the file has been read: its last line, if that looks like a row of totals.
    pub(super) fn line(&self) -> Option<Vec<u8>> {
        match self {
            Self::None => None,
            Self::Found(line) => Some(line.clone()),
            Self::AtEnd(file) => file.row_of_totals(),
        }
    }
}
