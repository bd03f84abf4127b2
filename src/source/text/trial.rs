//! Telling a delimited file's dialect and header from its start.

use std::ops::Range;

use super::declared::are_clickhouse_types;
use super::furniture::{is_nfdump, is_nfdump_summary, rows_in_footer};
use super::sample::Sample;
use super::tokenizer::{Stop, is_blank, split_record};
use crate::column::{
    ColumnType, Marking, NameIndex, Reading, has_only_escapes, is_null_word, parse_cell, parse_subnet, same_name,
};
use crate::source::columns::match_names;
use crate::source::encoding::Dialect;
use crate::source::{Purpose, TsvDialect};

/// The records that the delimiter is judged by; a header lies among the first half.
const JUDGED_RECORDS: usize = 40;

pub(super) struct Record {
    pub fields: Vec<Range<u32>>,
    pub bytes: Range<usize>,
    pub lines: Range<u64>,
}

/// A value such as `$900` or `NaN`: no number that can be read, and no name either.
fn is_odd_number(text: &str) -> bool {
    text.parse::<f64>().is_ok() || (text.contains(|c: char| c.is_ascii_digit()) && !text.contains(char::is_alphabetic))
}

/// Whether it is too narrow or too wide for the table, or has only its first field.
fn is_title(record: &Record, width: usize) -> bool {
    record.fields.len() != width || (width > 2 && record.fields[1..].iter().all(Range::is_empty))
}

/// A query's words without its table, its aliases, and those that it may have though it names no column.
fn columns_among(words: &[String]) -> impl Iterator<Item = &String> {
    let is_among =
        |at: usize, list: &str| words.get(at).is_some_and(|word| list.split(' ').any(|own| same_name(own, word)));
    let is_column = move |&at: &usize| {
        !(is_among(at, "select distinct count as from by all limit")
            || is_among(at + 1, "by")
            || is_among(at.wrapping_sub(1), "as from join"))
    };
    (0..words.len()).filter(is_column).map(|at| &words[at])
}

/// A sample as one dialect reads it, without its blank lines.
pub(super) struct Trial<'a> {
    pub dialect: Dialect,
    pub bytes: &'a [u8],
    pub records: Vec<Record>,
    pub stop: Option<(u64, Stop)>,
}

impl<'a> Trial<'a> {
    pub(super) fn new(dialect: Dialect, sample: Sample<'a>, most: usize) -> Self {
        let mut trial = Self { dialect, bytes: sample.bytes, records: Vec::new(), stop: None };
        let (mut at, mut line) =
            (sample.start, memchr::memchr_iter(dialect.newline, &sample.bytes[..sample.start]).count() as u64);
        while at < sample.bytes.len() && trial.records.len() < most && trial.stop.is_none() {
            let rest = &sample.bytes[at..];
            let length = memchr::memchr(dialect.newline, rest).map_or(rest.len(), |end| end + 1);
            let whole = rest[..length].trim_ascii_end();
            let is_footer = !trial.records.is_empty()
                && (rows_in_footer(whole).is_some()
                    || (is_nfdump(&sample.bytes[sample.start..]) && is_nfdump_summary(whole)));
            if is_footer || (dialect.comments && rest[0] == b'#') {
                (at, line) = (at + length, line + 1);
                continue;
            }
            let mut fields = Vec::new();
            match split_record(&dialect, sample.bytes, at, sample.is_whole, &mut fields) {
                Ok((next, passed)) => {
                    if !is_blank(sample.bytes, &fields) {
                        trial.records.push(Record { fields, bytes: at..next, lines: line..line + passed });
                    }
                    (at, line) = (next, line + passed);
                }
                Err(stop) => trial.stop = Some((line, stop)),
            }
        }
        trial
    }

    pub(super) fn raw(&self, field: &Range<u32>) -> &'a [u8] {
        &self.bytes[field.start as usize..field.end as usize]
    }

    pub(super) fn text(&self, field: &Range<u32>) -> Option<(Vec<u8>, Marking)> {
        self.dialect.read(self.raw(field), &mut Vec::new()).map(|(text, marking)| (text.to_vec(), marking))
    }

    pub(super) fn names(&self, record: &Record) -> Vec<String> {
        let name = |field| {
            String::from_utf8_lossy(&self.text(field).map(|text| text.0).unwrap_or_default()).trim().to_string()
        };
        record.fields.iter().map(name).collect()
    }

    /// Whether it has the header of a cloud's flow log, whose owner chooses the fields.
    fn is_flow_log(&self) -> bool {
        self.records.first().is_some_and(|first| {
            let names = self.names(first);
            ["srcaddr", "dstaddr", "account-id", "interface-id", "log-status"]
                .iter()
                .any(|name| names.iter().any(|own| own == name))
        })
    }

    fn is_broken(&self) -> bool {
        self.stop.is_some_and(|(_, stop)| stop != Stop::Unfinished)
    }

    /// Whether any field is a number, an address or an explicit NULL, as no name or title is.
    fn looks_like_data(&self, record: &Record) -> bool {
        record.fields.iter().any(|field| {
            let text = self.text(field).map(|text| text.0).unwrap_or_default();
            let first_word = text.trim_ascii().split(|byte| b" ,".contains(byte)).next().unwrap_or_default();
            let lone_title =
                record.fields.len() == 1 && text.iter().filter(|byte| byte.is_ascii_alphabetic()).count() > 3;
            let number = parse_cell(first_word, ColumnType::Integer, Reading::Rounded).is_ok() && !lone_title;
            number || self.raw(field) == br"\N" || parse_subnet(text.trim_ascii()).is_some()
        })
    }

    /// The record that has the most of the expected names, and how many it has.
    fn best_named(&self, purpose: Purpose) -> (usize, usize) {
        let score = |record: &Record| {
            let names = self.names(record);
            match purpose {
                Purpose::Stream { words, .. } => names.iter().filter(|name| words.has(name)).count(),
                Purpose::Result(requests) => match match_names(&names, requests).iter().flatten().count() {
                    all if all == requests.len() => all,
                    // A key may well spell a column's name.
                    _ if self.looks_like_data(record) => 0,
                    some => some,
                },
            }
        };
        let plausible = self.records.iter().take(JUDGED_RECORDS / 2).enumerate();
        let first_data = self.records.iter().position(|record| self.looks_like_data(record)).unwrap_or(usize::MAX);
        let scores = plausible.take_while(|(at, _)| *at <= first_data).map(|(at, record)| (at, score(record)));
        let best = scores.fold((0, 0), |best, next| if next.1 > best.1 { next } else { best });
        // A stream has a header. Below a line that can be one, a row may hold any of the query's words.
        let Purpose::Stream { words, .. } = purpose else { return best };
        let Some(chosen) = self.records.get(best.0) else { return best };
        let columns = NameIndex::of(columns_among(words.in_order()));
        let named = |record| self.names(record).iter().filter(|name| columns.has(name)).count();
        let is_as_good = |record| columns.is_empty() || named(record) >= named(chosen).max(1);
        let earlier = self.records[..best.0]
            .iter()
            .position(|record| !is_title(record, chosen.fields.len()) && is_as_good(record));
        earlier.map_or(best, |at| (at, score(&self.records[at])))
    }

    /// The commonest number of fields, the larger on a tie.
    pub(super) fn width(&self) -> usize {
        let widths = self.records.iter().take(JUDGED_RECORDS).map(|record| record.fields.len());
        let from_data =
            widths.clone().skip(self.records.iter().position(|record| self.looks_like_data(record)).unwrap_or(0));
        from_data
            .clone()
            .max_by_key(|&width| (from_data.clone().filter(|&other| other == width).count(), width))
            .unwrap_or(0)
    }

    /// Larger is likelier.
    fn merit(&self, purpose: Purpose) -> impl Ord + use<> {
        let too_wide = self.stop.is_some_and(|(_, stop)| stop == Stop::TooManyColumns);
        let width = if too_wide { usize::MAX } else { self.width() };
        let regular = self
            .records
            .iter()
            .skip_while(|record| record.fields.len() != width)
            .all(|record| record.fields.len() == width);
        let expected = matches!(purpose, Purpose::Result(requests) if requests.len() == width);
        // Another delimiter inside one row's text can make a wider table of that row alone, or cut its quotes.
        let rows = self.records.iter().filter(|record| record.fields.len() == width);
        let mut fields = rows.clone().flat_map(|record| &record.fields).map(|field| self.raw(field).trim_ascii());
        let cuts_quotes = fields.any(|field| field.contains(&b'"') && !field.starts_with(b"\""));
        let shape = (width > 1 && regular && !self.is_broken(), width > 1, rows.count() > 1, !cuts_quotes, width);
        (self.best_named(purpose).1, expected && regular, shape)
    }

    /// The index of the header, if there is one, and of the first row.
    pub(super) fn find_header(&self, purpose: Purpose) -> (Option<usize>, usize) {
        if let (at, 1..) = self.best_named(purpose) {
            return (Some(at), at + 1);
        }
        let width = self.width();
        let at =
            self.records.iter().take_while(|record| is_title(record, width) && !self.looks_like_data(record)).count();
        let is_header = |record: &Record| match purpose {
            Purpose::Stream { .. } => true,
            // Only a data frame's index column goes unnamed; otherwise an empty field is a NULL.
            Purpose::Result(requests) => {
                let unnamed = record
                    .fields
                    .iter()
                    .skip(usize::from(width > requests.len()))
                    .any(|field| is_null_word(self.raw(field)));
                !unnamed && !self.looks_like_data(record) && !self.names(record).iter().any(|name| is_odd_number(name))
            }
        };
        match self.records.get(at) {
            Some(record) if is_header(record) => (Some(at), at + 1),
            // Without a header, a short first line may as well be a damaged row as a title.
            _ => (None, self.records[..at].iter().take_while(|record| record.fields.len() == 1).count()),
        }
    }

    /// Which way a tab-separated sample is written, if it shows.
    pub(super) fn tsv_dialect(&self) -> Option<TsvDialect> {
        let fields = || self.records.iter().flat_map(|record| &record.fields).map(|field| self.raw(field));

        let has_types = self.records.get(1).is_some_and(|row| are_clickhouse_types(&self.names(row)));
        if self.is_broken() || has_types || fields().any(|field| field == br"\N") {
            Some(TsvDialect::Escaped)
        } else if fields().any(|field| field.starts_with(b"\"")) || !fields().all(has_only_escapes) {
            Some(TsvDialect::Quoted)
        } else {
            fields().any(|field| field.contains(&b'\\')).then_some(TsvDialect::Escaped)
        }
    }
}

pub(super) fn choose_dialect<'a>(
    mut sample: Sample<'a>,
    tsv: Option<TsvDialect>,
    width: Option<usize>,
    purpose: Purpose,
) -> Trial<'a> {
    let text = &sample.bytes[sample.start..];
    let newline = if text.contains(&b'\n') || !text.contains(&b'\r') { b'\n' } else { b'\r' };
    // Spreadsheets name the delimiter on a line of its own.
    let delimiters = match text {
        [b's', b'e', b'p', b'=', delimiter, b'\r' | b'\n', ..] => {
            sample.start += 6;
            vec![*delimiter]
        }
        _ if tsv.is_some() && text.contains(&b'\t') => vec![b'\t'],
        _ => b"|;\t,".to_vec(),
    };
    let candidates = delimiters.into_iter().flat_map(|delimiter| {
        let dialect = Dialect { delimiter, newline, ..Dialect::CSV };
        [Some(Dialect { escaped: true, ..dialect }).filter(|_| delimiter == b'\t'), Some(dialect)]
    });
    let judged = |dialect| Trial::new(dialect, sample, JUDGED_RECORDS);
    let best =
        candidates.flatten().map(judged).max_by_key(|trial| (Some(trial.width()) == width, trial.merit(purpose)));
    let best = best.unwrap_or_else(|| judged(Dialect::CSV));
    // Spaces are mostly text, so they separate only where nothing else does and the names or their number agree.
    let spaced = judged(Dialect { delimiter: b' ', newline, ..Dialect::CSV });
    let is_regular = spaced.width() > 1 && spaced.records.iter().all(|record| record.fields.len() == spaced.width());
    let is_named = width.map_or_else(
        || spaced.best_named(purpose).1 > best.best_named(purpose).1 || spaced.is_flow_log(),
        |width| width == spaced.width(),
    );
    let mut dialect = Dialect {
        escaped: false,
        ..if best.width() <= 1 && is_regular && is_named { spaced.dialect } else { best.dialect }
    };
    let plain = Trial::new(dialect, sample, usize::MAX);
    if dialect.delimiter == b'\t' && tsv != Some(TsvDialect::Quoted) {
        dialect.escaped = tsv.or_else(|| plain.tsv_dialect()) == Some(TsvDialect::Escaped);
    }
    let spark = Dialect { backslash_quotes: true, escaped: false, ..dialect };
    if plain.is_broken() && tsv != Some(TsvDialect::Escaped) && !Trial::new(spark, sample, usize::MAX).is_broken() {
        dialect = spark;
    }
    // Padding is a habit of the whole file; a space in some fields is part of their text.
    let (header, first_row) = plain.find_header(purpose);
    let table = &plain.records[header.unwrap_or(first_row)..];
    let spaced = |record: &Record| {
        record.fields.len() > 1
            && record.fields[1..].iter().all(|field| field.is_empty() || plain.raw(field)[0] == b' ')
    };
    dialect.padded = dialect.delimiter != b' '
        && (header.is_some() || dialect.delimiter != b'\t')
        && table.first().is_some_and(|first| first.fields.iter().skip(1).any(|field| !field.is_empty()))
        && table.iter().take(JUDGED_RECORDS).all(spaced);
    if dialect == plain.dialect { plain } else { Trial::new(dialect, sample, usize::MAX) }
}
