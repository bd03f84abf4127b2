//! The start of a delimited file, split into records as one dialect would have it.

use std::ops::Range;

use super::non_rows::{is_nfdump, is_nfdump_summary, rows_in_footer};
use super::tokenizer::{Stop, is_blank, split_record};
use crate::column::{ColumnType, Marking, Reading, parse_cell, parse_subnet};
use crate::source::encoding::Dialect;
use crate::source::text::sample::{Sample, UTF8_MARK};

/// The records that the delimiter is judged by; a header lies among the first half.
pub(super) const JUDGED_RECORDS: usize = 40;

pub(super) struct Record {
    pub fields: Vec<Range<u32>>,
    pub bytes: Range<usize>,
    pub lines: Range<u64>,
}

impl Record {
    /// Its first line, as an editor counts them.
    pub fn line_number(&self) -> u64 {
        self.lines.start + 1
    }
}

/// A sample as one dialect reads it, without its blank lines, comments and footers.
pub(super) struct SplitSample<'a> {
    pub dialect: Dialect,
    pub bytes: &'a [u8],
    pub records: Vec<Record>,
    /// The line of a record that could not be split, and why not.
    pub stop: Option<(u64, Stop)>,
}

impl<'a> SplitSample<'a> {
    pub fn whole(dialect: Dialect, sample: Sample<'a>) -> Self {
        Self::new(dialect, sample, usize::MAX)
    }

    /// Splits no more than `most` records.
    pub fn new(dialect: Dialect, sample: Sample<'a>, most: usize) -> Self {
        let bytes = sample.bytes;
        let is_from_nfdump = is_nfdump(sample.text());
        let mut split = Self { dialect, bytes, records: Vec::new(), stop: None };
        let mut at = sample.start;
        let mut line = memchr::memchr_iter(dialect.newline, &bytes[..at]).count() as u64;
        while at < bytes.len() && split.records.len() < most {
            let rest = &bytes[at..];
            let length = memchr::memchr(dialect.newline, rest).map_or(rest.len(), |end| end + 1);
            let whole = rest[..length].trim_ascii_end();
            let is_footer = rows_in_footer(whole).is_some() || (is_from_nfdump && is_nfdump_summary(whole));
            if (is_footer && !split.records.is_empty()) || (dialect.comments && rest[0] == b'#') {
                at += length;
                line += 1;
                continue;
            }

            let mut fields = Vec::new();
            let end = match split_record(&dialect, bytes, at, sample.is_whole, &mut fields) {
                Ok(end) => end,
                Err(stop) => {
                    split.stop = Some((line, stop));
                    break;
                }
            };
            if !is_blank(bytes, &fields) {
                split.records.push(Record { fields, bytes: at..end.next, lines: line..line + end.lines });
            }
            at = end.next;
            line += end.lines;
        }
        split
    }

    /// A record as it is written, without a byte-order mark or a line ending.
    pub fn line(&self, record: &Record) -> &'a [u8] {
        let line = self.bytes[record.bytes.clone()].trim_ascii_end();
        line.strip_prefix(UTF8_MARK).unwrap_or(line)
    }

    /// A field as it is written.
    pub fn raw(&self, field: &Range<u32>) -> &'a [u8] {
        &self.bytes[field.start as usize..field.end as usize]
    }

    /// A field without its quotes and escapes, or `None` for an explicit NULL.
    pub fn value(&self, field: &Range<u32>) -> Option<(Vec<u8>, Marking)> {
        self.dialect.read(self.raw(field), &mut Vec::new()).map(|(text, marking)| (text.to_vec(), marking))
    }

    fn text(&self, field: &Range<u32>) -> Vec<u8> {
        self.value(field).map(|(text, _)| text).unwrap_or_default()
    }

    /// The names that a record would give the columns.
    pub fn names(&self, record: &Record) -> Vec<String> {
        record.fields.iter().map(|field| String::from_utf8_lossy(&self.text(field)).trim().into()).collect()
    }

    /// Whether the dialect fails on some record, and not just because the sample ends within it.
    pub fn is_broken(&self) -> bool {
        self.stop.is_some_and(|(_, stop)| stop != Stop::Unfinished)
    }

    /// Whether any field is a number, an address or an explicit NULL, as no name or title is.
    pub fn looks_like_data(&self, record: &Record) -> bool {
        record.fields.iter().any(|field| {
            let text = self.text(field);
            let first_word = text.trim_ascii().split(|byte| b" ,".contains(byte)).next().unwrap_or_default();
            let is_lone_title =
                record.fields.len() == 1 && text.iter().filter(|byte| byte.is_ascii_alphabetic()).count() > 3;
            let is_number = parse_cell(first_word, ColumnType::Integer, Reading::Rounded).is_ok() && !is_lone_title;
            is_number || self.raw(field) == br"\N" || parse_subnet(text.trim_ascii()).is_some()
        })
    }

    /// The position of the first record that looks like data.
    pub fn first_data(&self) -> Option<usize> {
        self.records.iter().position(|record| self.looks_like_data(record))
    }

    /// The commonest number of fields from the first data on, and the larger on a tie.
    pub fn width(&self) -> usize {
        let judged = self.records.iter().take(JUDGED_RECORDS).skip(self.first_data().unwrap_or(0));
        let widths = Vec::from_iter(judged.map(|record| record.fields.len()));
        let frequency = |width| widths.iter().filter(|&&other| other == width).count();
        widths.iter().copied().max_by_key(|&width| (frequency(width), width)).unwrap_or(0)
    }
}
