//! Databases, as a source of rows and of results.

mod catalog;
#[cfg(feature = "servers")]
mod clickhouse;
mod command;
#[cfg(feature = "servers")]
mod mysql;
#[cfg(feature = "servers")]
mod postgres;
#[cfg(feature = "servers")]
mod postgres_log;
mod records;
mod reply;
mod whole_tables;

use std::io::Read;

pub(crate) use catalog::ADDED_KEY;
#[cfg(fuzzing)]
pub use postgres_log::fuzzing::pgoutput;
#[cfg(feature = "servers")]
pub(crate) use postgres_log::{LOG, drop_slot};
pub(crate) use records::Record;
pub(crate) use reply::{Engine, Reply};

#[cfg(feature = "servers")]
use self::{clickhouse::ask as ask_clickhouse, mysql::ask as ask_mysql, postgres::ask as ask_postgres};
#[cfg(not(feature = "servers"))]
use self::{refuse_unbuilt as ask_clickhouse, refuse_unbuilt as ask_mysql, refuse_unbuilt as ask_postgres};
use super::net::Location;
use crate::column::Clock;
use crate::error::{Error, Result};
use crate::query::{Dialect, without_ending};
use crate::source::columns::Declared;
use catalog::{CatalogSql, ListedTable};
use reply::{Patience, Question};

/// How to talk to one kind of server.
#[derive(Clone, Copy)]
pub(crate) struct Driver {
    dialect: Dialect,
    ask: fn(&Location, &Patience, Question) -> Result<Reply>,
    catalog: &'static CatalogSql,
}

pub(crate) const POSTGRES: Driver =
    Driver { dialect: Dialect::Postgres, ask: ask_postgres, catalog: &catalog::OF_POSTGRES };
pub(crate) const CLICKHOUSE: Driver =
    Driver { dialect: Dialect::ClickHouse, ask: ask_clickhouse, catalog: &catalog::OF_CLICKHOUSE };
pub(crate) const MYSQL: Driver = Driver { dialect: Dialect::MySql, ask: ask_mysql, catalog: &catalog::OF_MYSQL };

#[cfg(not(feature = "servers"))]
fn unbuilt(at: &Location) -> Error {
    Error::usage(format!("{} is a server; build flowseal with its `servers` feature", at.shown()))
}

#[cfg(not(feature = "servers"))]
fn refuse_unbuilt(at: &Location, _: &Patience, _: Question) -> Result<Reply> {
    Err(unbuilt(at))
}

#[cfg(not(feature = "servers"))]
pub(crate) const LOG: super::live::LiveKind = super::live::LiveKind {
    traits: super::live::Traits { has_frames: false, is_resumable: true, may_gain_columns: false, has_slot: true },
    open: |_, at, _| Err(unbuilt(&at)),
};

#[cfg(not(feature = "servers"))]
pub(crate) fn drop_slot(at: Location, _: Option<&crate::store::SlotPosition>) -> Result<bool> {
    Err(unbuilt(&at))
}

#[derive(Clone)]
enum Target {
    Url(Location, Driver),
    /// Another engine's own client.
    Command(String),
}

#[derive(Clone)]
pub(crate) struct Server {
    target: Target,
    pub patience: Patience,
}

impl Server {
    pub fn at(url: Location, driver: Driver) -> Self {
        Self { target: Target::Url(url, driver), patience: Patience::default() }
    }

    pub fn command(command: String) -> Self {
        Self { target: Target::Command(command), patience: Patience::default() }
    }

    /// A command may have a password in it, so it is never shown.
    pub fn name(&self) -> String {
        if let Target::Url(at, _) = &self.target { at.shown() } else { "the output of --exec".into() }
    }

    /// It is not known for a command.
    pub fn dialect(&self) -> Dialect {
        if let Target::Url(_, driver) = &self.target { driver.dialect } else { Dialect::Neutral }
    }

    pub fn table(&self) -> Option<&str> {
        if let Target::Url(at, _) = &self.target { at.parameter("table") } else { None }
    }

    /// Whether it is asked over its own protocol, and not through a command.
    pub fn has_url(&self) -> bool {
        matches!(self.target, Target::Url(..))
    }

    /// `dialect` is that of a command's engine.
    pub fn ask(&self, dialect: Dialect, question: Question) -> Result<Reply> {
        let question: Question =
            &|dialect, describe| question(dialect, describe).map(|sql| without_ending(&sql, dialect).into());
        match &self.target {
            Target::Command(command) => {
                command::ask(command, &self.patience, dialect, &question(dialect, &mut |_| Ok(Vec::new()))?)
            }
            Target::Url(at, driver) => (driver.ask)(at, &self.patience, question),
        }
    }

    /// Whether any wanted column of a table, which is given as SQL, has times in a zone of its own.
    pub fn has_zoned_times(&self, table: &str, is_wanted: impl Fn(&str) -> bool) -> Result<bool> {
        let reply = self.ask_for_columns(table)?;
        let is_zoned = |declared: &Declared| matches!(declared, Declared::Exact(_, sql_type) if matches!(sql_type.clock(), Some(Clock::Zone(_))));
        Ok(reply.columns.iter().flatten().any(|(name, declared)| is_zoned(declared) && is_wanted(name)))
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
            if let Some(sql) = sql {
                return Ok(sql.into());
            }
            let table = dialect.quote_table(self.table().unwrap_or_default());
            let names = describe(&format!("SELECT * FROM {table}"))?;
            let wanted =
                Vec::from_iter(names.iter().filter(|name| is_wanted(name)).map(|name| dialect.quote_name(name)));
            let list = if wanted.is_empty() { "*".into() } else { wanted.join(", ") };
            Ok(format!("SELECT {list} FROM {table}"))
        })
    }

    pub fn is_interrupted(&self) -> bool {
        self.patience.interrupt.as_ref().is_some_and(|is_interrupted| is_interrupted())
    }

    pub fn engine(&self) -> Result<Engine> {
        Ok(self.ask(Dialect::Neutral, &|_, _| Ok("SELECT 1".into()))?.engine)
    }

    /// There are none unless it has a URL.
    pub fn tables(&self) -> Result<Vec<ListedTable>> {
        let Target::Url(_, driver) = &self.target else { return Ok(Vec::new()) };
        Ok(self.records(driver.catalog.tables)?.iter().map(ListedTable::of).collect())
    }

    /// The columns of a table's primary key, if it has one. The table's name is SQL.
    pub fn primary_key(&self, table: &str) -> Result<Vec<String>> {
        let Target::Url(_, Driver { catalog: CatalogSql { primary_key: Some(sql_for), .. }, .. }) = &self.target else {
            return Ok(Vec::new());
        };
        Ok(self.records(&sql_for(table))?.iter().map(|record| record.text("Column_name").into()).collect())
    }

    /// Every row that `sql` gives. The server must have a URL, since a command's table has no fixed format.
    pub fn records(&self, sql: &str) -> Result<Vec<Record>> {
        let mut reply = self.ask(Dialect::Neutral, &|_, _| Ok(sql.into()))?;
        let mut body = Vec::new();
        reply.body.read_to_end(&mut body).map_err(|cause| Error::io(format_args!("read {}", self.name()), cause))?;
        let names = Vec::from_iter(reply.columns.into_iter().flatten().map(|(name, _)| name));
        Ok(body.split_inclusive(|&byte| byte == b'\n').map(|line| Record::parse(&names, line)).collect())
    }
}
