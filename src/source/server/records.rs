//! Small replies that flowseal reads for itself, such as a server's catalog.

use std::collections::HashMap;

#[cfg(feature = "servers")]
use crate::source::text::unescaped;

#[cfg(not(feature = "servers"))]
fn unescaped(field: &[u8]) -> String {
    String::from_utf8_lossy(field).into_owned()
}

/// One row of a reply, as text.
pub(crate) struct Record(HashMap<String, String>);

impl Record {
    /// Reads one line of tab-separated values, whose columns have these names.
    pub(super) fn parse(names: &[String], line: &[u8]) -> Self {
        let fields = line.strip_suffix(b"\n").unwrap_or(line).split(|&byte| byte == b'\t');
        Self(names.iter().cloned().zip(fields.map(unescaped)).collect())
    }

    /// It is empty for NULL, and for a column that this version of the server lacks.
    pub fn text(&self, column: &str) -> &str {
        self.0.get(column).map_or("", String::as_str)
    }

    /// PostgreSQL writes truth as `t`, and the others as `1` or `true`.
    pub fn is_true(&self, column: &str) -> bool {
        matches!(self.text(column), "t" | "1" | "true")
    }
}
