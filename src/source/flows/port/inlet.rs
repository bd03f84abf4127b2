//! Where the reader of a port gets its datagrams.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};

#[cfg(target_os = "linux")]
use super::kernel;
use crate::column::now;
use crate::source::reader::Account;

/// Room for any datagram.
const LONGEST_DATAGRAM: usize = 1 << 16;
/// The kernel says only how many it has dropped in all, so a busy socket is asked after so many datagrams.
const COUNT_EVERY: u32 = 256;

pub(super) struct Datagram<'a> {
    pub bytes: &'a [u8],
    pub sender: SocketAddr,
    pub arrival: i128,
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

    /// What has gone wrong since this was last asked. Its times are those of arrival.
    fn account(&mut self) -> Account;
}

/// The socket itself.
pub(super) struct Port {
    /// It does not block, and has a short timeout for when it is made to.
    socket: UdpSocket,
    buffer: Vec<u8>,
    period: Option<i128>,
    /// The kernel's count of drops when it was last asked, the time just before that, and the datagrams read since.
    drops: u32,
    counted_at: i128,
    uncounted: u32,
    account: Account,
}

impl Port {
    /// The socket was bound at the time `opened`.
    pub fn new(socket: UdpSocket, opened: i128, period: Option<i128>) -> Self {
        #[cfg(target_os = "linux")]
        kernel::ask_for_stamps(&socket);
        let buffer = vec![0; LONGEST_DATAGRAM];
        Self { socket, buffer, period, drops: 0, counted_at: opened, uncounted: 0, account: Account::default() }
    }

    pub fn has_dropped(&self) -> bool {
        !self.account.losses.is_empty()
    }

    fn count_drops(&mut self) {
        let before = now();
        #[cfg(target_os = "linux")]
        let drops = kernel::drops(&self.socket).unwrap_or(self.drops);
        #[cfg(not(target_os = "linux"))]
        let drops = self.drops;
        if drops != self.drops {
            self.account.lose(drops.wrapping_sub(self.drops).into(), self.counted_at..now(), self.period);
        }
        self.drops = drops;
        self.counted_at = before;
        self.uncounted = 0;
    }

    /// The length, the sender and the time of arrival of the next datagram.
    fn receive(&mut self) -> io::Result<(usize, SocketAddr, Option<i128>)> {
        #[cfg(target_os = "linux")]
        return kernel::receive(&self.socket, &mut self.buffer);
        #[cfg(not(target_os = "linux"))]
        return self.socket.recv_from(&mut self.buffer).map(|(length, sender)| (length, sender, None));
    }
}

impl Inlet for Port {
    fn next(&mut self) -> io::Result<Option<Datagram<'_>>> {
        let received = self.receive();
        self.uncounted += 1;
        if received.is_err() || self.uncounted == COUNT_EVERY {
            self.count_drops();
        }
        match received {
            Ok((length, sender, arrival)) => {
                let sender = SocketAddr::new(sender.ip().to_canonical(), sender.port());
                Ok(Some(Datagram { bytes: &self.buffer[..length], sender, arrival: arrival.unwrap_or_else(now) }))
            }
            Err(cause) => match cause.kind() {
                ErrorKind::WouldBlock | ErrorKind::Interrupted | ErrorKind::ConnectionReset => Ok(None),
                _ => Err(cause),
            },
        }
    }

    fn account(&mut self) -> Account {
        self.count_drops();
        std::mem::take(&mut self.account)
    }

    fn wait(&mut self) -> io::Result<()> {
        self.socket.set_nonblocking(false)?;
        // A lasting failure shows in the next read.
        let _ = self.socket.peek_from(&mut self.buffer);
        self.socket.set_nonblocking(true)
    }
}
