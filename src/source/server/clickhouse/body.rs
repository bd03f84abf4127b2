//! The body of a reply. An error may come after the status line, as the last text of the body.

use std::io::{self, Read};
use std::sync::LazyLock;

use regex::bytes::Regex;

use crate::source::net::{TimedReader, is_given_up};
use crate::source::server::reply::scrubbed;

const TAIL_BYTES: usize = 16 << 10;
const ERROR_START: &str = r"(?:Code: \d+[.,] [^\t\n]*Exception|\n__exception__\r?\n)";
const ERROR_END: &str = r"(?:e\.what\(\) = DB::\w*Exception|\(version \d[^\t\n]*\)|\n__exception__)\s*";

/// An error that ends the text. Rows after it would have tabs, so a log of errors is not mistaken for one. An error
/// that quotes a tab is known by its last words.
static WHOLE_ERROR: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(&format!("(?s-u){ERROR_START}(?:[^\t]*|.*{ERROR_END})$")).ok());
/// The last words of an error that began before the tail.
static END_OF_ERROR: LazyLock<Option<Regex>> =
    LazyLock::new(|| Regex::new(&format!("(?s-u).{{0,200}}{ERROR_END}$")).ok());

/// Reading it ends in an error unless the reply is whole.
pub(super) struct Body {
    inner: TimedReader,
    /// The last bytes so far.
    tail: Vec<u8>,
    password: Option<String>,
}

impl Body {
    pub fn new(inner: TimedReader, password: Option<String>) -> Self {
        Self { inner, tail: Vec::new(), password }
    }

    /// The words of the error that the bytes so far end in, if they do.
    pub fn exception(&self) -> Option<String> {
        let mut found = WHOLE_ERROR.as_ref()?.find(&self.tail);
        if found.is_none() && self.tail.len() == TAIL_BYTES {
            found = END_OF_ERROR.as_ref()?.find(&self.tail);
        }
        let words = String::from_utf8_lossy(found?.as_bytes());
        let start = words.find("Code: ").unwrap_or(0);
        Some(scrubbed(&words[start..], self.password.as_deref()))
    }

    /// Why the server refused a query. Whatever came is the best explanation there is.
    pub fn explanation(&self) -> String {
        self.exception().unwrap_or_else(|| scrubbed(&String::from_utf8_lossy(&self.tail), self.password.as_deref()))
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer);
        if let Ok(count @ 1..) = read {
            self.tail.extend_from_slice(&buffer[count.saturating_sub(TAIL_BYTES)..count]);
            self.tail.drain(..self.tail.len().saturating_sub(TAIL_BYTES));
            return Ok(count);
        }
        if read.as_ref().is_err_and(is_given_up) {
            return read;
        }
        if buffer.is_empty() {
            return Ok(0);
        }
        if let Some(words) = self.exception() {
            let message = format!("the reply ended in an error: {words}; ask again once that is mended");
            return Err(io::Error::other(message));
        }
        match read {
            Ok(_) if self.tail.last().is_none_or(|&last| last == b'\n') => Ok(0),
            Ok(_) => Err(io::Error::other("the reply was cut short; ask again")),
            Err(cause) => Err(io::Error::other(format!("the reply was cut short ({cause}); ask again"))),
        }
    }
}
