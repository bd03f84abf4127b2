//! Lines of a delimited file that are not rows: footers, comments, and the header again.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use memchr::memmem::Finder;

use super::sample::UTF8_MARK;
use crate::source::Account;

const NFDUMP_SUMMARY: &[u8] = b"flows,bytes,packets,avg_bps,avg_pps,avg_bpp";

/// The number in a footer such as `(2 rows)`, `(2 rows affected)` or `2 rows in set (0.00 sec)`.
pub(super) fn rows_in_footer(line: &[u8]) -> Option<u64> {
    let line = str::from_utf8(line).ok()?.trim();
    let (count, rest) = line.trim_start_matches('(').split_once(' ')?;
    let rest = rest.strip_prefix("rows").or(rest.strip_prefix("row")).or(rest.strip_prefix("Rows"))?;
    let is_footer = if line.starts_with('(') {
        [")", " affected)", "(s) affected)"].contains(&rest)
    } else {
        rest.starts_with(" in set") || rest.starts_with(" selected")
    };
    count.parse().ok().filter(|_| is_footer)
}

/// Names that only nfdump gives.
pub(super) fn is_nfdump(header: &[u8]) -> bool {
    [&b"ts,te,td,"[..], b"firstSeen,"].iter().any(|start| header.starts_with(start))
}

pub(super) fn is_nfdump_summary(line: &[u8]) -> bool {
    let is_figures = line
        .split(|&byte| byte == b',')
        .map(|figure| figure.iter().all(u8::is_ascii_digit) && !figure.is_empty())
        .eq([true; 6]);
    is_figures || [b"Summary", NFDUMP_SUMMARY, b"No matching flows", b"No matched flows"].contains(&line)
}

/// What any worker has met.
#[derive(Default)]
pub(super) struct Met {
    pub header: AtomicBool,
    pub empty_row: AtomicBool,
    pub blank_line: AtomicBool,
}

#[derive(Clone, Default)]
pub(super) struct Furniture {
    /// Every line is a row, as in a server's reply.
    pub has_none: bool,
    /// Without its line ending.
    pub header: Option<Finder<'static>>,
    /// Whether a line like the header could be a row.
    pub is_header_in_doubt: bool,
    pub is_nfdump: bool,
    /// Its folders give further columns, so a blank line in a file of one column is a row.
    pub is_beside_partitions: bool,
    /// The line of a Zeek log that names its columns.
    pub zeek_fields: Option<Vec<u8>>,
    pub met: Arc<Met>,
}

impl Furniture {
    /// False only if no line of `text` is furniture with as many fields as a row.
    pub fn may_be_in(&self, text: &[u8], has_comments: bool) -> bool {
        let has_comment = || text.starts_with(b"#") || memchr::memmem::find(text, b"\n#").is_some();
        (has_comments && has_comment()) || self.header.as_ref().is_some_and(|header| header.find(text).is_some())
    }

    /// Whether to pass over a line. `fits` says whether it could be a row. The error goes on from "line N".
    pub fn skips(&self, line: &[u8], fits: bool) -> Result<bool, String> {
        let line = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii_end();
        match &self.header {
            Some(header) if header.needle() == line && self.is_header_in_doubt => Err(
                ": the header again, or a row that equals it; give --repeated-header skip or --repeated-header keep"
                    .into(),
            ),
            Some(header) if header.needle() == line => {
                self.met.header.store(true, Relaxed);
                Ok(true)
            }
            _ => Ok(!fits
                && !self.has_none
                && (rows_in_footer(line).is_some() || (self.is_nfdump && is_nfdump_summary(line)))),
        }
    }

    pub fn check_comment(&self, line: &[u8]) -> Result<(), String> {
        match &self.zeek_fields {
            Some(fields) if line.starts_with(b"#fields") && line.trim_ascii_end() != fields => {
                Err(": a log with other columns begins here; give each log as an input of its own".into())
            }
            _ => Ok(()),
        }
    }

    pub fn report(&self, file: &str, account: &mut Account) {
        account.notes.extend(
            self.met
                .header
                .load(Relaxed)
                .then(|| format!("{file} repeats its header, as joined files do; those lines are no rows")),
        );
        let empty_rows = self
            .met
            .empty_row
            .load(Relaxed)
            .then(|| format!("{file} has empty rows, with nothing but separators; each counts as a row of NULLs"));
        account.cautions.extend(empty_rows);
        account.has_blank_line |= self.met.blank_line.load(Relaxed);
    }
}
