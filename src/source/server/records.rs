//! Small replies that flowseal reads for itself, such as a server's catalog.

use std::collections::HashMap;
use std::io::Read;

use super::Server;
use crate::error::{Error, Result};
use crate::query::Dialect;
#[cfg(feature = "servers")]
use crate::source::text::unescaped;

/// One row of a reply, as text.
pub(crate) struct Record(HashMap<String, String>);

impl Record {
    /// It is empty for NULL, and for a column that this version of the server lacks.
    pub fn text(&self, column: &str) -> &str {
        self.0.get(column).map_or("", String::as_str)
    }

    /// PostgreSQL writes truth as `t`, and ClickHouse as `1` or `true`.
    pub fn is_true(&self, column: &str) -> bool {
        matches!(self.text(column), "t" | "1" | "true")
    }
}

impl Server {
    /// Every row that `sql` gives. The server must have a URL, since a command's table has no fixed format.
    pub fn records(&self, sql: &str) -> Result<Vec<Record>> {
        let mut reply = self.ask(Dialect::Neutral, &|_, _| Ok(sql.into()))?;
        let mut body = Vec::new();
        reply.body.read_to_end(&mut body).map_err(|cause| Error::io(format_args!("read {}", self.name()), cause))?;
        let names = Vec::from_iter(reply.columns.into_iter().flatten().map(|(name, _)| name));
        #[cfg(not(feature = "servers"))]
        let unescaped = |field: &[u8]| String::from_utf8_lossy(field).into_owned();
        let record = |line: &[u8]| {
            let fields = line.strip_suffix(b"\n").unwrap_or(line).split(|&byte| byte == b'\t');
            Record(names.iter().cloned().zip(fields.map(unescaped)).collect())
        };
        Ok(body.split_inclusive(|&byte| byte == b'\n').map(record).collect())
    }

    /// Whether it is asked over its own protocol, and not through a command.
    pub fn has_url(&self) -> bool {
        matches!(self.target, super::Target::Url(_))
    }
}
