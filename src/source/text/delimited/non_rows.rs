//! Lines of a delimited file that are not rows: footers, comments, and the header again.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use memchr::memmem::Finder;

use crate::source::Account;
use crate::source::bytes::Ending;
use crate::source::text::sample::UTF8_MARK;

const NFDUMP_SUMMARY: &[u8] = b"flows,bytes,packets,avg_bps,avg_pps,avg_bpp";

/// The number in a footer such as `(2 rows)`, `(2 rows affected)` or `2 rows in set (0.00 sec)`.
pub(crate) fn rows_in_footer(line: &[u8]) -> Option<u64> {
    let line = str::from_utf8(line).ok()?.trim();
    let (count, rest) = line.trim_start_matches('(').split_once(' ')?;
    let rest = rest.strip_prefix("rows").or(rest.strip_prefix("row")).or(rest.strip_prefix("Rows"))?;
    let is_footer = if line.starts_with('(') {
        [")", " affected)", "(s) affected)"].contains(&rest)
    } else {
        rest.starts_with(" in set") || rest.starts_with(" selected")
    };
    if is_footer { count.parse().ok() } else { None }
}

/// Whether a header begins with names that only nfdump gives.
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

/// The kinds of odd lines that any worker has met.
#[derive(Default)]
pub(super) struct Met {
    pub header: AtomicBool,
    pub empty_row: AtomicBool,
    pub blank_line: AtomicBool,
}

/// How to tell one file's other lines from its rows.
#[derive(Clone, Default)]
pub(crate) struct NonRows {
    /// Every line is a row, as in a server's reply.
    pub(super) has_none: bool,
    /// The header without its line ending, if it is to be passed over when it comes again.
    pub(super) header: Option<Finder<'static>>,
    /// Whether a line like the header could be a row.
    pub(super) is_header_in_doubt: bool,
    pub(super) is_nfdump: bool,
    /// Its folders give further columns, so a blank line in a file of one column is a row.
    pub(super) is_beside_partitions: bool,
    /// The line of a Zeek log that names its columns.
    pub(super) zeek_fields: Option<Vec<u8>>,
    pub(super) met: Arc<Met>,
    pub(super) ending: Ending,
}

impl NonRows {
    /// For a text in which every line is a row.
    pub fn none() -> Self {
        Self { has_none: true, ..Self::default() }
    }

    /// False only if each line of `text` that has as many fields as a row is one.
    pub fn may_be_in(&self, text: &[u8], has_comments: bool) -> bool {
        let has_comment = || text.starts_with(b"#") || memchr::memmem::find(text, b"\n#").is_some();
        (has_comments && has_comment()) || self.header.as_ref().is_some_and(|header| header.find(text).is_some())
    }

    /// Whether to pass over a line. `fits` says whether it could be a row. The error goes on from "line N".
    pub fn skips(&self, line: &[u8], fits: bool) -> Result<bool, String> {
        let line = line.strip_prefix(UTF8_MARK).unwrap_or(line).trim_ascii_end();
        if self.header.as_ref().is_some_and(|header| header.needle() == line) {
            if self.is_header_in_doubt {
                let remedy = "give --repeated-header skip or --repeated-header keep";
                return Err(format!(": the header again, or a row that equals it; {remedy}"));
            }
            self.met.header.store(true, Relaxed);
            return Ok(true);
        }
        let is_footer = || rows_in_footer(line).is_some() || (self.is_nfdump && is_nfdump_summary(line));
        Ok(!fits && !self.has_none && is_footer())
    }

    /// Refuses the header of a Zeek log that has other columns than the first.
    pub fn check_comment(&self, line: &[u8]) -> Result<(), String> {
        match &self.zeek_fields {
            Some(fields) if line.starts_with(b"#fields") && line.trim_ascii_end() != fields => {
                Err(": a log with other columns begins here; give each log as an input of its own".into())
            }
            _ => Ok(()),
        }
    }

    pub fn report(&self, file: &str, account: &mut Account) {
        if self.met.header.load(Relaxed) {
            account.notes.push(format!("{file} repeats its header, as joined files do; those lines are no rows"));
        }
        if self.met.empty_row.load(Relaxed) {
            let caution = format!("{file} has empty rows, with nothing but separators; each counts as a row of NULLs");
            account.cautions.push(caution);
        }
        account.has_blank_line |= self.met.blank_line.load(Relaxed);
    }
}
