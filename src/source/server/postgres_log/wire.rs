//! The connection for replication. It runs on the caller's thread, and only while that waits for it.

use std::io;
use std::time::{Duration, Instant};

use pgwire_replication::protocol::framing::{MessageReader, write_copy_data, write_query};
use pgwire_replication::protocol::{
    BackendMessage, ErrorFields, ReplicationCopyData, encode_standby_status_update, parse_copy_data,
    unix_to_pg_timestamp,
};
use pgwire_replication::{Lsn, PgWireError};
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::runtime::Runtime;

use super::address::{Address, SETTINGS};
use super::handshake::{Socket, log_in};
use super::pgoutput::malformed;
use super::sql::{literal, server_error};
use crate::column::now;
use crate::error::{Error, ErrorKind, Result};
use crate::query::Dialect;
use crate::source::net::Deadline;
use crate::source::server::reply::scrubbed;

const BUFFER_BYTES: usize = 256 << 10;
/// How long the server is given to take the last confirmation, and to let go of the slot.
const FAREWELL: Duration = Duration::from_secs(2);
const TERMINATE: &[u8] = b"X\0\0\0\x04";

struct Stream {
    socket: BufReader<Box<dyn Socket>>,
    /// It keeps the part of a message that had come when a wait ended.
    messages: MessageReader,
}

pub(super) struct Wire {
    stream: Stream,
    runtime: Runtime,
    /// For a write, and for the answer to a quick command.
    address: Address,
    pub last_heard: Instant,
}

/// A slot that lasts as long as its connection, and the state of the database at which its changes begin.
pub(super) struct Start {
    pub slot: String,
    pub position: u64,
    /// The name by which another connection can see that state, until this one is given its next command.
    pub snapshot: String,
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Io, format!("the connection for replication failed: {cause}"))
}

fn refused(message: &BackendMessage) -> Error {
    let fields = ErrorFields::parse(&message.payload);
    server_error(&fields.code.unwrap_or_default(), &scrubbed(&fields.message.unwrap_or_default(), None))
}

/// The values in a row of a reply. NULL is empty.
fn values_of(mut row: &[u8]) -> Option<Vec<String>> {
    row.split_off(..2)?;
    let mut values = Vec::new();
    while let Some(length) = row.split_off(..4) {
        let length = usize::try_from(i32::from_be_bytes(length.try_into().ok()?)).unwrap_or(0);
        values.push(String::from_utf8_lossy(row.split_off(..length)?).into());
    }
    Some(values)
}

impl Stream {
    async fn next(&mut self) -> Result<BackendMessage> {
        let message = self.messages.read(&mut self.socket).await.map_err(lost)?;
        if message.is_error() { Err(refused(&message)) } else { Ok(message) }
    }

    /// Gives the command's row, once the server is ready for another command or has begun to stream.
    async fn command(&mut self, command: &str) -> Result<Vec<String>> {
        write_query(&mut self.socket, command).await.map_err(lost)?;
        let mut row = Vec::new();
        loop {
            let message = self.next().await?;
            if message.tag == b'D' {
                row = values_of(&message.payload).ok_or_else(malformed)?;
            }
            if message.is_ready_for_query() || message.is_copy_both_response() {
                return Ok(row);
            }
        }
    }

    /// Waits for one message of the log, and takes the others that have come with it.
    async fn receive(&mut self, into: &mut Vec<ReplicationCopyData>) -> Result<()> {
        const MOST: usize = 1024;
        let mut bytes = 0;
        while into.is_empty() || (into.len() < MOST && bytes < BUFFER_BYTES && !self.socket.buffer().is_empty()) {
            let message = self.next().await?;
            bytes += message.payload.len();
            match message.tag {
                b'd' => into.push(parse_copy_data(message.payload).map_err(|_| malformed())?),
                b'c' | b'C' => return Err(lost("the server has ended it")),
                _ => {}
            }
        }
        Ok(())
    }
}

impl Wire {
    pub fn open(address: &Address) -> Result<Self> {
        let login = address.login()?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(lost)?;
        let cause = match address.login_deadline()?.block_on(&runtime, log_in(&login, &SETTINGS)) {
            Ok(Ok(socket)) => {
                let socket = BufReader::with_capacity(BUFFER_BYTES, socket);
                let stream = Stream { socket, messages: MessageReader::new() };
                return Ok(Self { stream, runtime, address: address.clone(), last_heard: Instant::now() });
            }
            Ok(Err(PgWireError::Server(words) | PgWireError::Auth(words))) => words,
            Ok(Err(cause)) => cause.to_string(),
            Err(given_up) => given_up.to_string(),
        };
        // Dropping the runtime would wait for a name that is still being looked up.
        runtime.shutdown_background();
        let cause = scrubbed(&cause, login.password.as_deref());
        let message = format!(
            "cannot connect to {} for replication: {cause}; the role needs REPLICATION, and the server a free place \
             among its max_wal_senders",
            address.server.shown()
        );
        Err(Error::new(ErrorKind::Io, message))
    }

    fn command(&mut self, deadline: &Deadline, command: &str) -> Result<Vec<String>> {
        deadline.block_on(&self.runtime, self.stream.command(command)).map_err(lost)?
    }

    /// This waits for the transactions that are writing to end.
    pub fn make_temporary_slot(&mut self) -> Result<Start> {
        let slot = format!("flowseal_snapshot_{:016x}", getrandom::u64().map_err(lost)?);
        let command = format!("CREATE_REPLICATION_SLOT {slot} TEMPORARY LOGICAL pgoutput EXPORT_SNAPSHOT");
        let row = self.command(&self.address.long_deadline(), &command)?;
        let [_, position, snapshot, ..] = &row[..] else { return Err(malformed()) };
        Ok(Start { slot, position: Lsn::parse(position).map_err(|_| malformed())?.0, snapshot: snapshot.clone() })
    }

    /// Asks for the transactions that commit from `position` on.
    pub fn start(&mut self, position: u64) -> Result<()> {
        let slot = Dialect::Postgres.quote_name(&self.address.slot);
        let publication = literal(&Dialect::Postgres.quote_name(&self.address.publication));
        let options = format!("proto_version '1', publication_names {publication}");
        let command = format!("START_REPLICATION SLOT {slot} LOGICAL {} ({options})", Lsn(position));
        self.command(&self.address.short_deadline()?, &command).map(drop)
    }

    /// What comes within `patience`, if anything does.
    pub fn receive(&mut self, patience: Duration) -> Result<Vec<ReplicationCopyData>> {
        let mut received = Vec::new();
        let wait = async { tokio::time::timeout(patience, self.stream.receive(&mut received)).await };
        self.runtime.block_on(wait).unwrap_or(Ok(()))?;
        if !received.is_empty() {
            self.last_heard = Instant::now();
        }
        Ok(received)
    }

    /// Lets the server forget its log before `position`. If asked, it replies how far it has sent.
    pub fn confirm(&mut self, position: u64, wants_reply: bool) -> Result<()> {
        let time = unix_to_pg_timestamp((now() / 1000) as i64);
        let status = encode_standby_status_update(Lsn(position), time, wants_reply);
        let write = write_copy_data(&mut self.stream.socket, &status);
        self.address.short_deadline()?.block_on(&self.runtime, write).map_err(lost)?.map_err(lost)
    }

    /// Once the server has closed its end, it has read all that was confirmed, and the slot is free.
    pub fn close(mut self) {
        let socket = &mut self.stream.socket;
        let farewell = async {
            socket.write_all(TERMINATE).await?;
            socket.flush().await?;
            tokio::io::copy_buf(socket, &mut tokio::io::sink()).await
        };
        let _: Result<io::Result<_>, _> =
            self.runtime.block_on(async { tokio::time::timeout(FAREWELL, farewell).await });
    }
}
