//! What a server sends back.

use std::io::Read;
use std::time::Duration;

use crate::error::Result;
use crate::query::Dialect;
use crate::source::columns::Declared;
use crate::source::net::Interrupt;
#[cfg(feature = "servers")]
use crate::source::net::{Deadline, Location};

#[cfg(feature = "servers")]
pub(super) const LONGEST_LOGIN: Duration = Duration::from_secs(10);
#[cfg(feature = "servers")]
pub(super) const CONNECT_REMEDY: &str =
    "check the URL, and that the server is running, or allow more with ?connect_timeout=";

/// How long to wait for a server, where its URL does not say.
#[derive(Clone, Default)]
pub(crate) struct Patience {
    /// The limit for one question and its whole reply.
    pub timeout: Option<Duration>,
    pub interrupt: Option<Interrupt>,
}

/// The deadlines of one question to a server that has sessions.
#[cfg(feature = "servers")]
pub(super) struct Waits {
    pub timeout: Option<Duration>,
    pub whole: Deadline,
    longest_login: Duration,
}

#[cfg(feature = "servers")]
impl Waits {
    /// A server begins a transaction at once, but a pool before it may first wait for a free connection.
    const LONGEST_OPENING: Duration = Duration::from_secs(120);

    pub fn of(at: &Location, patience: &Patience) -> Result<Self> {
        let timeout = at.duration("timeout")?.or(patience.timeout);
        let whole =
            Deadline::new(timeout, patience.interrupt.clone(), "check the server, or allow more with ?timeout=");
        Ok(Self { timeout, whole, longest_login: at.duration("connect_timeout")?.unwrap_or(LONGEST_LOGIN) })
    }

    pub fn for_login(&self) -> Deadline {
        self.whole.for_step(self.longest_login, CONNECT_REMEDY)
    }

    pub fn for_opening(&self) -> Deadline {
        self.whole.for_step(self.longest_login.max(Self::LONGEST_OPENING), CONNECT_REMEDY)
    }
}

/// Makes the SQL for an engine. It may first learn the names of the columns that some other SQL gives.
pub(crate) type Question<'q> = &'q dyn Fn(Dialect, &mut dyn FnMut(&str) -> Result<Vec<String>>) -> Result<String>;

/// What a server that flowseal has asked has shown of itself.
#[derive(Clone, Copy, Default)]
pub(crate) struct Engine {
    pub dialect: Dialect,
    /// Whether it is a ClickHouse that cannot be told to finish a deletion before going on.
    pub deletes_later: bool,
    /// Whether the query names a column that has a zone of its own there. It is looked up only where that matters.
    pub has_zoned_times: bool,
    /// Whether it is a ClickHouse that is known to fill the rows of an outer join with NULL.
    pub joins_with_nulls: bool,
    /// The collation that tells all texts apart, on a server whose usual ones do not.
    pub exact_collation: Option<&'static str>,
    /// Whether it is a MySQL, whose `lower` and `upper` overwrite a text that a merged subquery has computed. The
    /// comparison `s = lower(s)` is then always true.
    pub changes_case_in_place: bool,
    /// Whether the query was made to compare its texts by the exact collation.
    pub compares_bytes: bool,
    /// Whether it has grouped rows by a collation that may take two texts for the same.
    pub groups_loosely: bool,
    /// Whether it may have chosen or joined rows by such a collation.
    pub filters_loosely: bool,
}

pub(crate) struct Reply {
    pub engine: Engine,
    /// If they are known, the body is rows alone: tab-separated, with backslashes.
    pub columns: Option<Vec<(String, Declared)>>,
    /// It ends in an error unless it is whole.
    pub body: Box<dyn Read>,
}

#[cfg(feature = "servers")]
pub(super) fn refused_query(at: &Location, words: &str) -> crate::error::Error {
    crate::error::Error::refusal(format!("{} refused the query: {words}", at.shown()), remedy_for_refusal(at))
}

#[cfg(feature = "servers")]
pub(super) fn remedy_for_refusal(at: &Location) -> &'static str {
    match at.parameter("table") {
        Some(_) => "check the table's name and this user's rights, or give the SQL with --server-query",
        None => "name its table with ?table=NAME, or give the SQL with --server-query",
    }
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
