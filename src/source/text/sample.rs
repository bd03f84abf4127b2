//! The start of a text file, and the limits on its lines.

/// The dialect, the header and the columns' types are told from this much of a file.
pub(crate) const SAMPLE_BYTES: usize = 1 << 20;

pub(crate) const LONGEST_LINE: usize = 16 << 20;

pub(crate) const MOST_COLUMNS: usize = 16_384;

/// The start of a file, long enough to hold a few whole lines.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub bytes: &'a [u8],
    /// Where the text begins, after any byte-order mark.
    pub start: usize,
    pub is_whole: bool,
}

impl<'a> Sample<'a> {
    pub fn text(&self) -> &'a [u8] {
        &self.bytes[self.start..]
    }
}

/// This and the next two complaints go on from "line N".
pub(crate) fn too_long() -> String {
    format!(": longer than the limit of {} MiB, or a quote is never closed; mend the line", LONGEST_LINE >> 20)
}

pub(crate) fn too_many_columns() -> String {
    format!(": more than the limit of {MOST_COLUMNS} columns; export only those that the query uses")
}

pub(crate) const NOT_UTF8: &str = ": not UTF-8; name the file's encoding, as in --encoding windows-1252";

/// The byte-order mark.
pub(crate) const UTF8_MARK: &[u8] = b"\xef\xbb\xbf";
