//! Databases, as a source of rows and of results.

#[cfg(feature = "servers")]
mod clickhouse;
mod command;
#[cfg(feature = "servers")]
mod postgres;
mod reply;

pub(crate) use reply::{Declared, Engine, Reply};

use super::net::Location;
use crate::error::{Error, Result};
use crate::query::{Dialect, without_ending};
use reply::Question;

#[derive(Clone)]
pub(crate) enum Server {
    Url(Location),
    /// Another engine's own client.
    Command(String),
}

impl Server {
    pub fn at(url: &str) -> Option<Self> {
        Location::parse(url)
            .filter(|at| ["postgres", "postgresql", "clickhouse", "clickhouses"].contains(&&at.scheme[..]))
            .map(Self::Url)
    }

    /// A command may have a password in it, so it is never shown.
    pub fn name(&self) -> String {
        if let Self::Url(at) = self { at.shown() } else { "the output of --exec".into() }
    }

    pub fn table(&self) -> Option<&str> {
        if let Self::Url(at) = self { at.parameter("table") } else { None }
    }

    /// `dialect` is that of a command's engine.
    pub fn ask(&self, dialect: Dialect, question: Question) -> Result<Reply> {
        let question: Question =
            &|dialect, describe| question(dialect, describe).map(|sql| without_ending(&sql, dialect).into());
        match self {
            Self::Command(command) => command::ask(command, dialect, &question(dialect, &mut |_| Ok(Vec::new()))?),
            #[cfg(feature = "servers")]
            Self::Url(at) if at.scheme.starts_with("postgres") => postgres::ask(at, question),
            #[cfg(feature = "servers")]
            Self::Url(at) => clickhouse::ask(at, question),
            #[cfg(not(feature = "servers"))]
            Self::Url(at) => {
                Err(Error::usage(format!("{} is a server; build flowseal with its `servers` feature", at.shown())))
            }
        }
    }

    /// The rows of its table, or those that `sql` gives. Only the columns that are wanted are sent.
    pub fn rows(&self, sql: Option<&str>, is_wanted: impl Fn(&str) -> bool) -> Result<Reply> {
        if sql.is_none() && self.table().is_none() {
            return Err(Error::usage(format!(
                "{} names no rows; add ?table=NAME to a URL, or give --server-query",
                self.name()
            )));
        }
        self.ask(Dialect::Neutral, &|dialect, describe| {
            let Some(table) = self.table().filter(|_| sql.is_none()).map(|table| dialect.quote_table(table)) else {
                return Ok(sql.unwrap_or_default().into());
            };
            let wanted = Vec::from_iter(
                describe(&format!("SELECT * FROM {table}"))?
                    .iter()
                    .filter(|name| is_wanted(name))
                    .map(|name| dialect.quote_name(name)),
            );
            Ok(format!("SELECT {} FROM {table}", if wanted.is_empty() { "*".into() } else { wanted.join(", ") }))
        })
    }
}
