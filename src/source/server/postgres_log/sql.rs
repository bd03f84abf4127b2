//! The ordinary connection, which takes the snapshot and reads the catalog.

use std::pin::Pin;

use futures_util::{FutureExt, TryStreamExt};
use pgwire_replication::Lsn;
use tokio_postgres::{CopyOutStream, SimpleQueryMessage, SimpleQueryRow};

use super::address::{Address, SETTINGS};
use super::pgoutput::malformed;
use crate::error::{Error, ErrorKind, Result};
use crate::source::net::Deadline;
use crate::source::server::postgres::session::Session;

pub(super) struct Sql {
    session: Session,
    address: Address,
}

pub(super) struct Row(SimpleQueryRow);

impl Row {
    /// It is empty for NULL.
    pub fn text(&self, column: &str) -> &str {
        self.0.try_get(column).ok().flatten().unwrap_or_default()
    }

    pub fn is_true(&self, column: &str) -> bool {
        self.text(column) == "t"
    }

    pub fn number<T: std::str::FromStr>(&self, column: &str) -> Result<T> {
        self.text(column).parse().map_err(|_| malformed())
    }

    /// A position in the log. NULL is the least.
    pub fn position(&self, column: &str) -> u64 {
        Lsn::parse(self.text(column)).map_or(0, Lsn::as_u64)
    }
}

/// Backslashes are plain under [`SETTINGS`], and in the commands of replication.
pub(super) fn literal(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// An error of the kind [`Io`](ErrorKind::Io) may pass: the connection is broken, the server is going down or short of
/// something, or the slot is still held for an earlier connection.
pub(super) fn server_error(code: &str, words: &str) -> Error {
    let may_pass = ["08", "53", "57", "55006"].iter().any(|class| code.starts_with(class));
    Error::new(if may_pass { ErrorKind::Io } else { ErrorKind::Input }, format!("the server says: {words}"))
}

impl Sql {
    pub fn open(address: &Address) -> Result<Self> {
        let session = Session::open(&address.server, address.login()?, &address.login_deadline()?)?;
        let sql = Self { session, address: address.clone() };
        sql.rows(&SETTINGS.map(|(name, value)| format!("SET {name} = {}", literal(value))).join("; "))?;
        Ok(sql)
    }

    fn failure(&self, cause: &tokio_postgres::Error) -> Error {
        let words = self.session.explain(cause);
        match cause.code() {
            Some(code) => server_error(code.code(), &words),
            None => Error::new(ErrorKind::Io, format!("the connection failed: {words}")),
        }
    }

    fn wait<T>(
        &self,
        deadline: &Deadline,
        request: impl Future<Output = Result<T, tokio_postgres::Error>>,
    ) -> Result<T> {
        let answer = self.session.wait(deadline, request).map_err(|cause| Error::io("ask the server", cause))?;
        answer.map_err(|cause| self.failure(&cause))
    }

    pub fn rows(&self, sql: &str) -> Result<Vec<Row>> {
        let messages = self.wait(&self.address.short_deadline()?, self.session.client.simple_query(sql))?;
        let row = |message| if let SimpleQueryMessage::Row(row) = message { Some(Row(row)) } else { None };
        Ok(messages.into_iter().filter_map(row).collect())
    }

    pub fn row(&self, sql: &str) -> Result<Row> {
        self.rows(sql)?.pop().ok_or_else(malformed)
    }

    pub fn copy(&self, select: &str) -> Result<Pin<Box<CopyOutStream>>> {
        let statement = format!("COPY ({select}) TO STDOUT");
        self.wait(&self.address.long_deadline(), self.session.client.copy_out(&statement)).map(Box::pin)
    }

    /// Adds whole lines of a copy to `text`, up to about so many bytes. Gives false once there are no more.
    pub fn read(&self, copy: &mut Pin<Box<CopyOutStream>>, text: &mut Vec<u8>, bytes: usize) -> Result<bool> {
        let deadline = self.address.long_deadline();
        while text.len() < bytes {
            let line = match copy.try_next().now_or_never() {
                Some(ready) => ready.map_err(|cause| self.failure(&cause))?,
                None => self.wait(&deadline, copy.try_next())?,
            };
            let Some(line) = line else { return Ok(false) };
            text.extend_from_slice(&line);
        }
        Ok(true)
    }

    pub fn close(self) {
        self.session.close();
    }
}
