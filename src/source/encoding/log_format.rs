//! The formats of change logs, as a user names them.

use std::fmt;
use std::str::FromStr;

use crate::error::{Error, Result, printable};

/// A format whose events hold the old and the new row, and say where they stand in the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Connector {
    Debezium,
    Maxwell,
    Canal,
}

impl Connector {
    pub fn name(self) -> &'static str {
        match self {
            Self::Debezium => "debezium",
            Self::Maxwell => "maxwell",
            Self::Canal => "canal",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum LogFormat {
    /// With a table's name, the events of other tables are passed over.
    Events { connector: Connector, table: Option<String> },
    /// A table whose column `_change_type` says what each row does.
    Delta,
    /// A table whose column of this name is 1 or -1.
    Sign(String),
    /// The server's own log.
    Postgres,
}

/// The format of a change log: `debezium`, `maxwell` or `canal`, each with an optional `:TABLE`; `delta`; or
/// `sign:COLUMN`.
///
/// ```
/// # use flowseal::{Input, Key, Sealer};
/// let log = b"user,bytes,sign\nann,5,1\nbob,1,1\nann,5,-1\n";
/// let seal = Sealer::new(&Key::generate()?)
///     .query("SELECT user, SUM(bytes) AS total FROM log GROUP BY user")
///     .changes("sign:sign".parse()?)
///     .seal([Input::bytes(log)])?;
/// assert!(seal.verify(Input::bytes(b"user,total\nbob,1\n"))?.ok);
/// # Ok::<(), flowseal::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Changes(pub(crate) LogFormat);

impl FromStr for Changes {
    type Err = Error;

    fn from_str(given: &str) -> Result<Self> {
        let (format, name) = match given.split_once(':') {
            Some((format, name)) => (format, Some(name)),
            None => (given, None),
        };
        let events = |connector| LogFormat::Events { connector, table: name.map(String::from) };
        let unknown = || Error::usage("write debezium, maxwell, canal, delta, postgres or sign:COLUMN");
        Ok(Self(match (&format.to_ascii_lowercase()[..], name) {
            (_, Some("")) => return Err(unknown()),
            ("debezium", _) => events(Connector::Debezium),
            ("maxwell", _) => events(Connector::Maxwell),
            ("canal", _) => events(Connector::Canal),
            ("delta", None) => LogFormat::Delta,
            ("postgres", None) => LogFormat::Postgres,
            ("sign", Some(column)) => LogFormat::Sign(column.into()),
            _ => return Err(unknown()),
        }))
    }
}

impl fmt::Display for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            LogFormat::Events { connector, table: None } => f.write_str(connector.name()),
            LogFormat::Events { connector, table: Some(table) } => {
                write!(f, "{}:{}", connector.name(), printable(table))
            }
            LogFormat::Delta => f.write_str("delta"),
            LogFormat::Sign(column) => write!(f, "sign:{}", printable(column)),
            LogFormat::Postgres => f.write_str("postgres"),
        }
    }
}

/// What is said of an input that is a change log.
#[derive(Clone, Default)]
pub(crate) struct LogOptions {
    /// `None` for any other input.
    pub changes: Option<Changes>,
    /// The columns of the table's key, if the user has named them.
    pub primary_key: Vec<String>,
    /// Whether the seal begins with the rows of another.
    pub has_base: bool,
}

impl LogOptions {
    pub fn format(&self) -> Option<&LogFormat> {
        self.changes.as_ref().map(|changes| &changes.0)
    }

    /// The columns that say what a row does, and are no part of the table. The first decides its sign.
    pub fn marking_columns(&self) -> Vec<&str> {
        match self.format() {
            Some(LogFormat::Delta) => vec!["_change_type", "_commit_version", "_commit_timestamp"],
            Some(LogFormat::Sign(column)) => vec![column],
            _ => Vec::new(),
        }
    }
}
