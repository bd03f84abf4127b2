//! Reading single objects of JSON wherever they lie in a line, for formats whose rows are inside an envelope.

use super::decoder::{explain, fill};
use super::scanner::{Expected, Scanner, Span};
use super::skip::{skip_colon, skip_space, skip_string};
use crate::column::{Column, Fields, Request};
use crate::simd::Backend;

#[derive(Clone)]
pub(crate) struct Objects {
    names: Vec<String>,
    scanner: Scanner,
}

impl Objects {
    /// `names` are the dotted names of the wanted members, each once.
    pub fn new(names: Vec<String>) -> Self {
        Self { scanner: Scanner::new(names.clone(), None), names }
    }

    /// Refuses any member that is neither wanted nor among `known`.
    pub fn expect_only(&mut self, known: &[String]) {
        self.scanner.expected = Some(Expected::new(known, self.names.iter().map(String::as_str)));
    }

    /// Reads the object that begins at `at`, and gives where it ends. The error goes on from "line N".
    #[inline]
    pub fn read(&mut self, bytes: &[u8], at: usize) -> Result<usize, String> {
        self.scanner.lone_object(bytes, at).map_err(|flaw| {
            let start = memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
            explain(flaw, &bytes[start..], &self.scanner, |column| &self.names[column])
        })
    }

    /// The same, without saying what is wrong.
    #[inline]
    pub fn try_read(&mut self, bytes: &[u8], at: usize) -> Option<usize> {
        self.scanner.lone_object(bytes, at).ok()
    }

    /// A member's value in the object that was read last.
    #[inline]
    pub fn found(&self, member: usize) -> Span {
        self.scanner.spans[member].first().copied().unwrap_or(Span::ABSENT)
    }

    /// Where each item of an array lies. The array has been checked, and must hold only objects.
    pub fn items(&mut self, bytes: &[u8], array: Span, items: &mut Vec<Span>) -> Option<()> {
        items.clear();
        let mut at = skip_space(bytes, array.start as usize + 1);
        while bytes.get(at) == Some(&b'{') {
            let end = self.scanner.skip(bytes, at).ok()?;
            items.push(Span { start: at as u32, end: end as u32 });
            at = skip_space(bytes, end);
            if bytes.get(at) == Some(&b',') {
                at = skip_space(bytes, at + 1);
            }
        }
        if bytes[array.start as usize] == b'[' && at + 1 == array.end as usize { Some(()) } else { None }
    }

    /// Where the name and the value of each member of an object lie. The object has been checked, or is absent.
    pub fn members(&mut self, bytes: &[u8], object: Span, members: &mut Vec<[Span; 2]>) {
        members.clear();
        let span = |start: usize, end: usize| Span { start: start as u32, end: end as u32 };
        let bytes = &bytes[..object.end as usize];
        let mut at = skip_space(bytes, object.start as usize + 1);
        while bytes.get(at) == Some(&b'"')
            && let Some(end_of_name) = skip_string(bytes, at)
            && let Some(value) = skip_colon(bytes, end_of_name)
            && let Ok(end) = self.scanner.skip(bytes, value)
        {
            members.push([span(at, end_of_name), span(value, end)]);
            // A comma or the closing brace follows.
            at = skip_space(bytes, skip_space(bytes, end) + 1);
        }
    }

    /// Fills a column of zeros with the values that lie at `spans`.
    pub fn fill(request: &Request, bytes: &[u8], spans: &[Span], backend: Backend, column: &mut Column) {
        fill(request, Fields { bytes, backend, are_strings: true, is_dense: false, escapes: b"\\" }, spans, column);
    }
}
