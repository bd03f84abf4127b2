//! The end of a text, which a stream shows only once it has been read.

use std::io::{self, Read};
use std::sync::{Arc, Mutex, PoisonError};

/// The most bytes of an end that are kept.
pub(super) const LONGEST_END: usize = 1 << 14;

/// Where the last line that has a value begins, if a line ending comes before it. Spreadsheets leave lines of nothing
/// but separators under their tables.
pub(crate) fn before_last_line(text: &[u8]) -> Option<usize> {
    let is_filler = |byte: &u8| byte.is_ascii_whitespace() || b",;|".contains(byte);
    let last_value = text.iter().rposition(|byte| !is_filler(byte))?;
    memchr::memrchr2(b'\n', b'\r', &text[..last_value])
}

/// The last bytes of a text, as far as it has been read. They hold its last line with a value, unless that is very long.
#[derive(Clone, Default)]
pub(crate) struct Ending(Arc<Mutex<Vec<u8>>>);

impl Ending {
    /// Takes note of the bytes that follow. Only their last line is copied.
    pub(super) fn extend(&self, bytes: &[u8]) {
        let bytes = &bytes[bytes.len().saturating_sub(LONGEST_END)..];
        let last_line = before_last_line(bytes).unwrap_or(0);
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if last_line > 0 {
            kept.clear();
        }
        kept.extend_from_slice(&bytes[last_line..]);
        let surplus = kept.len().saturating_sub(LONGEST_END);
        kept.drain(..surplus);
    }

    /// Whether the text ends with an empty line.
    pub fn is_blank_line(&self) -> bool {
        let bytes = self.bytes();
        bytes.ends_with(b"\n\n") || bytes.ends_with(b"\n\r\n")
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

/// A stream that keeps its ending up to date.
pub(super) struct Watched<R> {
    pub inner: R,
    pub ending: Ending,
}

impl<R: Read> Read for Watched<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        self.ending.extend(&buffer[..count]);
        Ok(count)
    }
}

#[test]
fn the_last_line_is_kept_however_the_text_is_cut() {
    let text = b"k,v\r\na,1\r\nTotal,1\r\n,\r\n\r\n";
    for size in 1..=text.len() {
        let ending = Ending::default();
        text.chunks(size).for_each(|piece| ending.extend(piece));
        assert!(ending.bytes().ends_with(b"\nTotal,1\r\n,\r\n\r\n"), "in pieces of {size}");
    }
}
