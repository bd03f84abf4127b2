//! PostgreSQL: one `COPY` in a transaction that can only read.

pub(super) mod login;
mod passwords;
pub(super) mod session;
mod types;

use std::collections::VecDeque;
use std::io::{self, Read};
use std::pin::Pin;
use std::time::Duration;

use futures_util::{FutureExt, TryStreamExt};
use tokio_postgres::CopyOutStream;

use super::reply::{Engine, Patience, Question, Reply, Waits, refused_query};
use crate::error::{Error, Result};
use crate::query::Dialect;
use crate::source::columns::Declared;
use crate::source::net::{Deadline, Location};
use login::Login;
use session::Session;
use types::declared;

/// The forms of text that the readers take. `SET LOCAL` leaves a pooled connection as it was.
const OPENING: &str = "BEGIN READ ONLY; SET LOCAL TimeZone = 'UTC'; SET LOCAL DateStyle = 'ISO, YMD'; \
    SET LOCAL extra_float_digits = 3; SET LOCAL standard_conforming_strings = on; SET LOCAL bytea_output = hex; \
    SET LOCAL IntervalStyle = postgres";

/// The rows of a `COPY`.
struct Copied {
    /// It is gone once the rows are known to be whole.
    session: Option<Session>,
    deadline: Deadline,
    rows: Pin<Box<CopyOutStream>>,
    unread: VecDeque<u8>,
}

fn broken_reply(session: &Session, cause: &tokio_postgres::Error) -> io::Error {
    io::Error::other(format!("the reply ended in an error: {}; ask again once that is mended", session.explain(cause)))
}

impl Copied {
    /// Waits for a row, and takes all others that have come with it.
    fn fill(&mut self) -> io::Result<()> {
        let Some(session) = &self.session else { return Ok(()) };
        let mut next = session.wait(&self.deadline, self.rows.try_next())?;
        while let Some(row) = next.map_err(|cause| broken_reply(session, &cause))? {
            self.unread.extend(&row[..]);
            match self.rows.try_next().now_or_never() {
                Some(ready) => next = ready,
                None => return Ok(()),
            }
        }
        // Only a connection that is still there shows that the last row was the last.
        let committed = session.wait(&self.deadline, session.client.batch_execute("COMMIT"))?;
        committed.map_err(|cause| broken_reply(session, &cause))?;
        if let Some(session) = self.session.take() {
            session.close();
        }
        Ok(())
    }
}

impl Read for Copied {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.unread.is_empty() && self.session.is_some() {
            self.fill()?;
        }
        self.unread.read(buffer)
    }
}

/// The statements that begin the transaction.
fn opening(at: &Location, timeout: Option<Duration>) -> String {
    let mut statements = String::from(OPENING);
    // A policy that hides rows would make a right table look wrong. With this setting, it is an error.
    if !login::options(at).is_some_and(|own| own.contains("row_security")) {
        statements += "; SET LOCAL row_security = off";
    }
    if let Some(timeout) = timeout {
        statements += &format!("; SET LOCAL statement_timeout = {}", timeout.as_millis().min(i32::MAX as u128));
    }
    statements
}

/// Waits for the answer to a statement that gives no rows.
fn answer<T>(
    at: &Location,
    session: &Session,
    deadline: &Deadline,
    request: impl Future<Output = Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    let name = at.shown();
    let answer = session.wait(deadline, request).map_err(|cause| Error::io(format_args!("ask {name}"), cause))?;
    answer.map_err(|cause| refused_query(at, &session.explain(&cause)))
}

pub(super) fn ask(at: &Location, patience: &Patience, question: Question) -> Result<Reply> {
    let login = Login::of(at)?;
    let waits = Waits::of(at, patience)?;
    let session = Session::open(at, login, &waits.for_login())?;
    answer(at, &session, &waits.for_opening(), session.client.batch_execute(&opening(at, waits.timeout)))?;
    let deadline = waits.whole;

    // Preparing also makes sure that it is one statement.
    let describe = |sql: &str| -> Result<Vec<(String, Declared)>> {
        let statement = answer(at, &session, &deadline, session.client.prepare(sql))?;
        Ok(statement
            .columns()
            .iter()
            .map(|column| (column.name().to_owned(), declared(column.type_(), column.type_modifier())))
            .collect())
    };
    let sql = question(Dialect::Postgres, &mut |sql| Ok(describe(sql)?.into_iter().map(|(name, _)| name).collect()))?;
    let columns = describe(&sql)?;
    let rows = session
        .wait(&deadline, session.client.copy_out(&format!("COPY ({sql}\n) TO STDOUT")))
        .and_then(|begun| begun.map_err(|cause| broken_reply(&session, &cause)))
        .map_err(|cause| Error::io(format_args!("read {}", at.shown()), cause))?;
    let body = Box::new(Copied { session: Some(session), deadline, rows: Box::pin(rows), unread: VecDeque::new() });
    Ok(Reply { engine: Engine { dialect: Dialect::Postgres, ..Engine::default() }, columns: Some(columns), body })
}
