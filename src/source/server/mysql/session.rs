//! The commands of a connection that is logged in.

use std::io;
use std::time::Duration;

use super::columns::Column;
use super::handshake::{Greeting, log_in};
use super::login::Login;
use super::packets::{END, Fields, OK, Packets, malformed};
use super::rows::write_row;
use crate::source::net::{Deadline, is_given_up};
use crate::source::server::reply::scrubbed;

const QUIT: u8 = 0x01;
const QUERY: u8 = 0x03;
const PREPARE: u8 = 0x16;
const EXECUTE: u8 = 0x17;
/// What follows a statement's number to run it once, with no cursor.
const ONCE: [u8; 5] = [0, 1, 0, 0, 0];

/// How long a goodbye or a request to cancel may take. Nothing depends on either.
const FAREWELL: Duration = Duration::from_millis(500);

/// The codes of the warnings with which a server sends less than was asked for, and calls that a success: a cut
/// `GROUP_CONCAT`, NULL for a value longer than `max_allowed_packet`, and MariaDB's limits on rows and on recursion.
const CUT_SHORT: [u16; 3] = [1260, 1301, 1931];

pub(super) struct Statement {
    id: [u8; 4],
    pub columns: Vec<Column>,
    pub has_parameters: bool,
}

pub(super) struct Session {
    packets: Packets,
    pub greeting: Greeting,
    login: Login,
}

/// The number of warnings, if the packet ends a list. A row of text may begin with the same byte, but is longer.
fn warnings_at_end(packet: &[u8]) -> Option<u16> {
    if let &[END, low, high, _, _] = packet { Some(u16::from_le_bytes([low, high])) } else { None }
}

impl Session {
    pub fn open(login: &Login, deadline: Deadline) -> io::Result<Self> {
        let (packets, greeting) = log_in(login, deadline)?;
        Ok(Self { packets, greeting, login: login.clone() })
    }

    pub fn set_deadline(&mut self, deadline: Deadline) {
        self.packets.socket().set_deadline(deadline);
    }

    /// Runs a statement that gives no rows.
    pub fn run(&mut self, sql: &str) -> io::Result<()> {
        self.packets.command(QUERY, sql.as_bytes())?;
        if self.packets.receive()?.first() == Some(&OK) { Ok(()) } else { Err(malformed()) }
    }

    fn read_definitions(&mut self, count: usize) -> io::Result<Vec<Column>> {
        let mut columns = Vec::new();
        for _ in 0..count {
            columns.push(Column::parse(self.packets.receive()?, self.greeting)?);
        }
        if count > 0 {
            warnings_at_end(self.packets.receive()?).ok_or_else(malformed)?;
        }
        Ok(columns)
    }

    /// Reads the start of a result. In its place a server could ask for a file of this machine, which is no count.
    fn read_columns(&mut self) -> io::Result<Vec<Column>> {
        match Fields(self.packets.receive()?).count()? {
            count @ 1..=0xffff => self.read_definitions(count),
            _ => Err(malformed()),
        }
    }

    /// The server checks the statement, and does not run it.
    pub fn prepare(&mut self, sql: &str) -> io::Result<Statement> {
        self.packets.command(PREPARE, sql.as_bytes())?;
        let mut fields = Fields(self.packets.receive()?.strip_prefix(&[OK]).ok_or_else(malformed)?);
        let id = fields.array()?;
        let column_count = fields.u16()?;
        let parameter_count = fields.u16()?;
        self.read_definitions(parameter_count.into())?;
        Ok(Statement { id, columns: self.read_definitions(column_count.into())?, has_parameters: parameter_count > 0 })
    }

    /// Gives the columns of the rows that follow.
    pub fn execute(&mut self, statement: &Statement) -> io::Result<Vec<Column>> {
        self.packets.command(EXECUTE, &[&statement.id[..], &ONCE].concat())?;
        self.read_columns()
    }

    /// Waits for a row, and appends it and those that have come with it. Gives false once the server has said that
    /// there are no more, and that none is missing.
    pub fn read_rows(&mut self, out: &mut Vec<u8>, columns: &[Column], most_bytes: usize) -> io::Result<bool> {
        loop {
            match self.packets.receive()? {
                [OK, row @ ..] => write_row(out, row, columns)?,
                end => {
                    if warnings_at_end(end).ok_or_else(malformed)? > 0 {
                        self.refuse_cuts()?;
                    }
                    return Ok(false);
                }
            }
            if out.len() >= most_bytes || !self.packets.has_more() {
                return Ok(true);
            }
        }
    }

    fn refuse_cuts(&mut self) -> io::Result<()> {
        self.packets.command(QUERY, b"SHOW WARNINGS")?;
        self.read_columns()?;
        loop {
            let packet = self.packets.receive()?;
            if warnings_at_end(packet).is_some() {
                return Ok(());
            }
            let mut fields = Fields(packet);
            let _level = fields.counted()?;
            let code = String::from_utf8_lossy(fields.counted()?).parse().map_err(|_| malformed())?;
            if CUT_SHORT.contains(&code) {
                return Err(io::Error::other(String::from_utf8_lossy(fields.counted()?)));
            }
        }
    }

    /// The words of an error, without the password.
    pub fn explain(&self, cause: &io::Error) -> String {
        scrubbed(&cause.to_string(), self.login.password.as_deref())
    }

    /// If a wait was given up, tells the server to stop its work. That takes a second connection.
    pub fn cancel_after(&self, cause: &io::Error) {
        if is_given_up(cause)
            && let Ok(mut other) = Self::open(&self.login, Deadline::new(Some(FAREWELL), None, ""))
        {
            let _ = other.run(&format!("KILL QUERY {}", self.greeting.connection_id));
            other.close();
        }
    }

    /// Says goodbye, so that the server's log has no broken connection.
    pub fn close(mut self) {
        self.set_deadline(Deadline::new(Some(FAREWELL), None, ""));
        let _ = self.packets.command(QUIT, &[]);
    }
}
