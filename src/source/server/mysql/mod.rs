//! MySQL and MariaDB: one prepared statement, in a session that can only read.
//!
//! The connection is flowseal's own, since the client crates cannot read MariaDB's names of types, without which its
//! JSON, UUIDs and addresses are plain text.

mod columns;
mod handshake;
mod login;
mod option_file;
mod packets;
mod rows;
mod session;
mod socket;

use std::io::{self, Cursor, Read};
use std::time::Duration;

use self::columns::Column;
use self::handshake::remedy_for;
use self::login::Login;
use self::packets::ServerError;
use self::session::{Session, Statement};
use super::reply::{Engine, Patience, Question, Reply, Waits, refused_query, scrubbed};
use crate::error::{Error, ErrorKind, Result};
use crate::query::Dialect;
use crate::source::net::{Location, is_given_up};

/// The settings that a result depends on, whatever the server's own are. Of its `sql_mode`, only the two flags stay that
/// the user's own SQL may be written for, and that flowseal's does not meet. A server that groups by
/// sorting sees only `max_sort_length` bytes of a key. A slow reader must not look like a dead one.
const SETTINGS: &str = "SET SESSION time_zone = '+00:00', lc_time_names = 'en_US', div_precision_increment = 4, \
    default_week_format = 0, sql_auto_is_null = 0, sql_select_limit = 18446744073709551615, \
    group_concat_max_len = 16777216, net_write_timeout = 86400, \
    max_sort_length = CAST(GREATEST(@@max_sort_length, 16384) AS UNSIGNED), \
    sort_buffer_size = CAST(GREATEST(@@sort_buffer_size, 16777216) AS UNSIGNED), \
    sql_mode = CONCAT_WS(',', 'NO_UNSIGNED_SUBTRACTION', \
    IF(FIND_IN_SET('ANSI_QUOTES', @@sql_mode), 'ANSI_QUOTES', NULL), \
    IF(FIND_IN_SET('PIPES_AS_CONCAT', @@sql_mode), 'PIPES_AS_CONCAT', NULL))";
/// A statement then sees one state of an InnoDB table, and takes no locks on its rows.
const TRANSACTIONS: &str = "SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY";

/// About so much text is made at a time.
const PIECE_BYTES: usize = 256 << 10;

/// The rows of a statement.
struct Rows {
    /// It is gone once the rows are known to be whole.
    session: Option<Session>,
    columns: Vec<Column>,
    unread: Cursor<Vec<u8>>,
    /// A reply that has failed must never seem to end.
    has_failed: bool,
}

impl Rows {
    fn fill(&mut self) -> io::Result<()> {
        let Some(mut session) = self.session.take() else { return Ok(()) };
        self.unread.set_position(0);
        let text = self.unread.get_mut();
        text.clear();
        match session.read_rows(text, &self.columns, PIECE_BYTES) {
            Ok(true) => self.session = Some(session),
            Ok(false) => session.close(),
            Err(cause) => {
                self.has_failed = true;
                return Err(broken_reply(&session, cause));
            }
        }
        Ok(())
    }
}

impl Read for Rows {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.has_failed {
            return Err(io::Error::other("the reply ended in an error; ask again"));
        }
        if self.unread.position() == self.unread.get_ref().len() as u64 {
            self.fill()?;
        }
        self.unread.read(buffer)
    }
}

fn broken_reply(session: &Session, cause: io::Error) -> io::Error {
    session.cancel_after(&cause);
    if is_given_up(&cause) {
        return cause;
    }
    io::Error::other(format!("the reply ended in an error: {}; ask again once that is mended", session.explain(&cause)))
}

/// For a failure before the first row.
fn unanswered(at: &Location, session: &Session, cause: io::Error) -> Error {
    match ServerError::behind(&cause) {
        Some(_) => refused_query(at, &session.explain(&cause)),
        None => Error::io(format_args!("ask {}", at.shown()), broken_reply(session, cause)),
    }
}

fn connect(at: &Location, waits: &Waits) -> Result<Session> {
    let login = Login::of(at)?;
    Session::open(&login, waits.for_login()).map_err(|cause| {
        let mut words = scrubbed(&cause.to_string(), login.password.as_deref());
        if !is_given_up(&cause) {
            words = format!("{words}; {}", remedy_for(&cause));
        }
        Error::new(ErrorKind::Io, format!("cannot connect to {}: {words}", at.shown()))
    })
}

/// Gives the collation that tells all texts apart, even by their spaces at the end. MySQL has none before 8.0.17.
fn choose_collation(session: &mut Session) -> io::Result<Option<&'static str>> {
    let exact = if session.greeting.is_mariadb { "utf8mb4_nopad_bin" } else { "utf8mb4_0900_bin" };
    match session.run(&format!("SET NAMES utf8mb4 COLLATE {exact}")) {
        Err(cause) if ServerError::behind(&cause).is_some() => {
            session.run("SET NAMES utf8mb4 COLLATE utf8mb4_bin").map(|()| None)
        }
        outcome => outcome.map(|()| Some(exact)),
    }
}

fn begin(session: &mut Session, timeout: Option<Duration>) -> io::Result<Engine> {
    let exact_collation = choose_collation(session)?;
    let limit = match timeout {
        None => String::new(),
        Some(time) if session.greeting.is_mariadb => format!(", max_statement_time = {}", time.as_secs() + 1),
        Some(time) => format!(", max_execution_time = {}", time.as_millis().min(u32::MAX.into())),
    };
    session.run(&format!("{SETTINGS}{limit}"))?;
    session.run(TRANSACTIONS)?;
    session.run("START TRANSACTION READ ONLY")?;
    let changes_case_in_place = !session.greeting.is_mariadb;
    Ok(Engine { dialect: Dialect::MySql, exact_collation, changes_case_in_place, ..Engine::default() })
}

/// Only a statement that gives rows is ever run. That leaves out `INTO OUTFILE`, `SET GLOBAL` and others, which a
/// session that can only read would allow.
fn prepare(at: &Location, session: &mut Session, sql: &str) -> Result<Statement> {
    match session.prepare(sql).map_err(|cause| unanswered(at, session, cause))? {
        Statement { has_parameters: true, .. } => Err(refused_query(at, "it has a ? in place of a value")),
        Statement { columns, .. } if columns.is_empty() => Err(refused_query(at, "it gives no rows")),
        statement => Ok(statement),
    }
}

pub(super) fn ask(at: &Location, patience: &Patience, question: Question) -> Result<Reply> {
    let waits = Waits::of(at, patience)?;
    let mut session = connect(at, &waits)?;
    session.set_deadline(waits.for_opening());
    let engine = begin(&mut session, waits.timeout).map_err(|cause| unanswered(at, &session, cause))?;
    session.set_deadline(waits.whole);

    let mut describe =
        |sql: &str| Ok(prepare(at, &mut session, sql)?.columns.into_iter().map(|column| column.name).collect());
    let sql = question(Dialect::MySql, &mut describe)?;
    let statement = prepare(at, &mut session, &sql)?;
    let columns = session.execute(&statement).map_err(|cause| unanswered(at, &session, cause))?;
    let declared = columns.iter().map(|column| (column.name.clone(), column.declared.clone())).collect();
    let rows = Rows { session: Some(session), columns, unread: Cursor::default(), has_failed: false };
    Ok(Reply { engine, columns: Some(declared), body: Box::new(rows) })
}
