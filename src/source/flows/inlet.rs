//! Where the reader of a port gets its datagrams.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};

use crate::source::reader::Account;

/// Room for any datagram.
const LONGEST_DATAGRAM: usize = 1 << 16;

pub(super) struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub sender: SocketAddr,
}

pub(super) trait Inlet: Send {
    /// The next datagram, if one is waiting.
    fn next(&mut self) -> io::Result<Option<Datagram<'_>>>;

    /// Waits for a datagram, but only briefly.
    fn wait(&mut self) -> io::Result<()>;

    /// Lets no more datagrams in, so that `next` comes to an end. False if it cannot.
    fn close(&mut self) -> bool {
        false
    }

    /// What has gone wrong since this was last asked.
    fn account(&mut self) -> Account {
        Account::default()
    }
}

/// The socket itself.
pub(super) struct Port {
    /// It does not block, and has a short timeout for when it is made to.
    socket: UdpSocket,
    buffer: Vec<u8>,
}

impl Port {
    pub fn new(socket: UdpSocket) -> Self {
        Self { socket, buffer: vec![0; LONGEST_DATAGRAM] }
    }
}

impl Inlet for Port {
    fn next(&mut self) -> io::Result<Option<Datagram<'_>>> {
        match self.socket.recv_from(&mut self.buffer) {
            Ok((length, sender)) => {
                let sender = SocketAddr::new(sender.ip().to_canonical(), sender.port());
                Ok(Some(Datagram { bytes: &self.buffer[..length], sender }))
            }
            Err(cause) => match cause.kind() {
                ErrorKind::WouldBlock | ErrorKind::Interrupted | ErrorKind::ConnectionReset => Ok(None),
                _ => Err(cause),
            },
        }
    }

    fn wait(&mut self) -> io::Result<()> {
        self.socket.set_nonblocking(false)?;
        // A lasting failure shows in the next read.
        let _ = self.socket.peek_from(&mut self.buffer);
        self.socket.set_nonblocking(true)
    }
}
