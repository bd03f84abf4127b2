//! Splitting any delimited text into fields, byte by byte. Text that is regular goes faster through a `Grid`.

use std::ops::Range;

use crate::source::encoding::Dialect;
use crate::source::text::sample::{MOST_COLUMNS, too_long, too_many_columns};

/// What stopped a record from being read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// It may go on in bytes that have not come yet.
    Unfinished,
    UnclosedQuote,
    TextAfterQuote,
    TooManyColumns,
}

impl Stop {
    pub fn explain(self) -> String {
        match self {
            Self::Unfinished => too_long(),
            Self::UnclosedQuote => ": a quote is never closed; the file may be cut short, so export it again".into(),
            Self::TextAfterQuote => {
                ": text follows a closing quote; write a quote inside quotes as \"\", or use --tsv escaped".into()
            }
            Self::TooManyColumns => too_many_columns(),
        }
    }
}

/// Where a record ends, and the next begins.
pub(super) struct RecordEnd {
    pub next: usize,
    /// It takes several lines if a quoted field has line breaks.
    pub lines: u64,
}

/// Passes over the field whose opening quote is at `at`, and adds its line breaks to `lines`. Gives the place after its
/// closing quote, if it has one.
#[inline(always)]
fn skip_quoted(dialect: &Dialect, bytes: &[u8], mut at: usize, lines: &mut u64) -> Option<usize> {
    loop {
        at += 1;
        match bytes.get(at..)? {
            [] => return None,
            [b'\\', ..] if dialect.backslash_quotes => at += 1,
            [b'"', b'"', ..] => at += 1,
            [b'"', ..] => return Some(at + 1),
            [byte, ..] => *lines += u64::from(*byte == dialect.newline),
        }
    }
}

/// Appends the fields of the record at `at`. With `at_end`, no more bytes follow.
pub(super) fn split_record(
    dialect: &Dialect,
    bytes: &[u8],
    mut at: usize,
    at_end: bool,
    fields: &mut Vec<Range<u32>>,
) -> Result<RecordEnd, Stop> {
    let is_space = |byte: u8| byte == b' ' || (byte == b'\r' && dialect.newline == b'\n');
    let spaces = |from: usize| bytes[from..].iter().take_while(|&&byte| is_space(byte)).count();
    let first = fields.len();
    let mut lines = 1;
    loop {
        let start = at;
        if dialect.padded {
            at += spaces(at);
        }
        let mut closed = None;
        if !dialect.escaped && bytes.get(at) == Some(&b'"') {
            let Some(after) = skip_quoted(dialect, bytes, at, &mut lines) else {
                return Err(if at_end { Stop::UnclosedQuote } else { Stop::Unfinished });
            };
            closed = Some(after);
            at = after + spaces(after);
        }

        let end = match bytes[at..].iter().position(|&byte| byte == dialect.delimiter || byte == dialect.newline) {
            Some(length) => at + length,
            None if at_end => bytes.len(),
            None => return Err(Stop::Unfinished),
        };
        if closed.is_some() && end != at {
            return Err(Stop::TextAfterQuote);
        }
        if fields.len() - first == MOST_COLUMNS {
            return Err(Stop::TooManyColumns);
        }

        let is_last = bytes.get(end) != Some(&dialect.delimiter);
        let has_return = is_last && bytes[start..end].ends_with(b"\r");
        let text_end = closed.unwrap_or(end - usize::from(has_return));
        fields.push(start as u32..text_end as u32);
        at = bytes.len().min(end + 1);
        if is_last {
            return Ok(RecordEnd { next: at, lines });
        }
    }
}

/// Whether a record is a line with nothing but space on it.
pub(super) fn is_blank(bytes: &[u8], record: &[Range<u32>]) -> bool {
    matches!(record, [only] if bytes[only.start as usize..only.end as usize].trim_ascii().is_empty())
}
