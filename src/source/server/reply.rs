//! What a server sends back.

use std::io::Read;
use std::time::Duration;

use crate::error::Result;
use crate::query::Dialect;
use crate::source::columns::Declared;
use crate::source::net::Interrupt;

/// How long to wait for a server, where its URL does not say.
#[derive(Clone, Default)]
pub(crate) struct Patience {
    /// The limit for one question and its whole reply.
    pub timeout: Option<Duration>,
    pub interrupt: Option<Interrupt>,
}

/// Makes the SQL for an engine. It may first learn the names of the columns that some other SQL gives.
pub(crate) type Question<'q> = &'q dyn Fn(Dialect, &mut dyn FnMut(&str) -> Result<Vec<String>>) -> Result<String>;

#[derive(Clone, Copy, Default)]
pub(crate) struct Engine {
    pub dialect: Dialect,
    /// Whether it is a ClickHouse that cannot be told to finish a deletion before going on.
    pub deletes_later: bool,
    /// Whether the query names a column that has a zone of its own there. It is looked up only where that matters.
    pub has_zoned_times: bool,
    /// Whether it is a ClickHouse that is known to fill the rows of an outer join with NULL.
    pub joins_with_nulls: bool,
}

pub(crate) struct Reply {
    pub engine: Engine,
    /// If they are known, the body is rows alone: tab-separated, with backslashes.
    pub columns: Option<Vec<(String, Declared)>>,
    /// It ends in an error unless it is whole.
    pub body: Box<dyn Read>,
}

/// A server's own words for a message, without the password.
#[cfg(feature = "servers")]
pub(super) fn scrubbed(words: &str, password: Option<&str>) -> String {
    let words = match password {
        Some(password) if !password.is_empty() => words.replace(password, "***"),
        _ => words.into(),
    };
    let first_line = words.trim().lines().next().unwrap_or_default();
    crate::error::printable(&first_line.chars().take(600).collect::<String>())
}
