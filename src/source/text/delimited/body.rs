//! What the first rows of a delimited file show: how it writes NULL, numbers and dates.

use super::split_sample::{Record, SplitSample};
use crate::column::{Notation, NullMark, is_null_word};

/// The rows of a sample that have a field for each column.
pub(super) struct Body<'t> {
    pub split: &'t SplitSample<'t>,
    pub rows: Vec<&'t Record>,
    pub width: usize,
}

impl<'t> Body<'t> {
    fn raw(&self, column: usize) -> impl Iterator<Item = &'t [u8]> + Clone {
        self.rows.iter().map(move |row| self.split.raw(&row.fields[column]))
    }

    fn column_has(&self, column: usize, field: &[u8]) -> bool {
        self.raw(column).any(|raw| raw.trim_ascii() == field)
    }

    /// Whether any field is written so.
    pub fn has(&self, field: &[u8]) -> bool {
        (0..self.width).any(|column| self.column_has(column, field))
    }

    /// Whether a field is written so in a column where it cannot be text.
    pub fn has_among_typed(&self, field: &[u8]) -> bool {
        (0..self.width).any(|column| self.is_typed(column) && self.column_has(column, field))
    }

    /// A column's values without their quotes, and without its NULLs.
    pub fn words(&self, column: usize) -> impl Iterator<Item = &'t [u8]> + Clone {
        let bare = |raw: &'t [u8]| match raw.trim_ascii() {
            [b'"', inner @ .., b'"'] => inner.trim_ascii(),
            word => word,
        };
        self.raw(column).map(bare).filter(|word| !is_null_word(word) && *word != b"-")
    }

    /// Whether a column's values are numbers, times or addresses.
    pub fn is_typed(&self, column: usize) -> bool {
        let mut words = self.words(column).filter(|word| !word.is_empty()).take(1000).peekable();
        let is_value = |word: &[u8]| {
            word.iter().any(u8::is_ascii_digit)
                && word.iter().all(|byte| byte.is_ascii_digit() || b"+-.,:/ TZ".contains(byte))
        };
        words.peek().is_some() && words.all(is_value)
    }

    /// DuckDB and PostgreSQL write NULL as an empty field, and leave the text `\N` as it is. ClickHouse and MySQL write
    /// NULL as `\N`, and ClickHouse puts all text in quotes.
    pub fn null_mark(&self, header: Option<&Record>) -> NullMark {
        let first_records = header.into_iter().chain(self.rows.iter().copied().take(100));
        let mut first_fields = first_records.flat_map(|record| &record.fields).map(|field| self.split.raw(field));
        if self.split.dialect.escaped {
            NullMark::None
        } else if self.split.dialect.delimiter == b' ' {
            NullMark::Word(b"-"[..].into())
        } else if self.has_among_typed(br"\N") {
            NullMark::EmptyOrEscape
        } else if self.has(b"") {
            NullMark::Empty
        } else if first_fields.any(is_needlessly_quoted) {
            NullMark::EmptyOrEscape
        } else {
            NullMark::InDoubt
        }
    }

    /// How each column writes numbers and dates. A column that proves nothing follows the others, if they agree.
    pub fn notations(&self, given: Notation) -> Vec<Notation> {
        let shown = Vec::from_iter((0..self.width).map(|column| Notation::shown_by(self.words(column))));
        let agreed = |way: fn(&Notation) -> Option<bool>| {
            let mut ways = shown.iter().filter_map(way);
            ways.next().filter(|&first| ways.all(|other| other == first))
        };
        let mut common = Notation {
            has_decimal_comma: agreed(|own| own.has_decimal_comma),
            is_day_first: agreed(|own| own.is_day_first),
        };
        // Between commas, `"1,2"` is as likely a list as a number.
        if self.split.dialect.delimiter == b',' && common.has_decimal_comma == Some(true) {
            common.has_decimal_comma = None;
        }
        shown.iter().map(|&own| given.or(own).or(common)).collect()
    }
}

fn is_needlessly_quoted(raw: &[u8]) -> bool {
    let [b'"', inner @ .., b'"'] = raw else { return false };
    !inner.is_empty() && inner.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
}
