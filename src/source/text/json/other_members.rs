//! The members of JSON objects that are no column, because the first rows lacked them.
//!
//! A pass that copies rows asks for them as one more column of text. A value there has a line for each member: its
//! dotted name as a JSON string, a tab, and its value as it was written. Neither part can hold a line feed, and the
//! name cannot hold a tab.

use crate::column::{ColumnType, Reading, Request};

/// No input can name a column so.
const NAME: &str = "\0other members";

/// One member of one row.
pub(crate) struct OtherMember<'a> {
    /// With its quotes and escapes.
    pub key: &'a [u8],
    pub value: &'a [u8],
}

impl<'a> OtherMember<'a> {
    pub fn request() -> Request {
        Request::new(vec![NAME.into()], ColumnType::Text, Reading::Json)
    }

    pub fn is_asked_by(request: &Request) -> bool {
        request.reading == Reading::Json && request.name() == NAME
    }

    /// `path` is that of the object which holds it, and ends in a dot unless it is empty.
    pub(super) fn append(&self, path: &str, text: &mut Vec<u8>) {
        // Writing to a vector cannot fail. The key goes on in place of the path's closing quote.
        let _ = serde_json::to_writer(&mut *text, path);
        text.pop();
        text.extend_from_slice(&self.key[1..]);
        text.push(b'\t');
        text.extend_from_slice(self.value);
        text.push(b'\n');
    }

    /// The members in one value of the column.
    pub fn all_in(text: &'a [u8]) -> impl Iterator<Item = Self> {
        text.split(|&byte| byte == b'\n').filter_map(|line| {
            let tab = memchr::memchr(b'\t', line)?;
            Some(Self { key: &line[..tab], value: &line[tab + 1..] })
        })
    }

    pub fn name(&self) -> String {
        serde_json::from_slice(self.key).unwrap_or_else(|_| String::from_utf8_lossy(self.key).into())
    }

    /// Whether a table without its column loses nothing.
    pub fn is_blank(&self) -> bool {
        match self.value {
            [b'{', inner @ .., b'}'] => inner.trim_ascii().is_empty(),
            value => value == b"null",
        }
    }
}
