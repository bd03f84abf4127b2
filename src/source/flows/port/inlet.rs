//! Where the reader of a port gets its datagrams.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};

#[cfg(target_os = "linux")]
use super::kernel;
use super::sharing::{News, Predecessor, Successor};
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
    /// Whether another process has read it from the port, and relayed it if that is wanted.
    pub is_copy: bool,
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
    /// While there is one, it reads the socket, and the datagrams here are its copies.
    predecessor: Option<Predecessor>,
    /// It gets a copy of each datagram. A relay takes it away, to make the copies once it has set their times.
    pub successor: Option<Successor>,
    is_quiet: bool,
}

impl Port {
    /// The socket was bound at the time `opened`.
    pub fn new(socket: UdpSocket, opened: i128, period: Option<i128>) -> Self {
        #[cfg(target_os = "linux")]
        kernel::ask_for_stamps(&socket);
        let buffer = vec![0; LONGEST_DATAGRAM];
        Self {
            socket,
            buffer,
            period,
            drops: 0,
            counted_at: opened,
            uncounted: 0,
            account: Account::default(),
            predecessor: None,
            successor: None,
            is_quiet: false,
        }
    }

    /// For a socket that `predecessor` has passed on. What that dropped before now is not this port's loss.
    pub fn inherit(&mut self, predecessor: Predecessor) {
        self.count_drops();
        self.account = Account::default();
        self.predecessor = Some(predecessor);
    }

    /// Only the process that reads the socket may pass it on.
    pub fn attend(&self, successor: &mut Successor) {
        if self.predecessor.is_none() {
            successor.attend(&self.socket, self.is_quiet);
        }
    }

    /// The next copy, as [`receive`](Self::receive) gives a datagram. `None` if the socket is this process's to read.
    fn receive_copy(&mut self) -> Option<io::Result<(usize, SocketAddr, Option<i128>)>> {
        loop {
            match self.predecessor.as_mut()?.receive(&mut self.buffer) {
                Ok(News::Datagram { length, sender, arrival }) => return Some(Ok((length, sender, Some(arrival)))),
                Ok(News::Missed(time)) => self.account.gaps.push(time),
                Ok(News::Nothing) => return Some(Err(ErrorKind::WouldBlock.into())),
                Ok(News::Ended) => {
                    self.predecessor = None;
                    // The two processes share this flag, and one that was killed may have left it off.
                    return self.socket.set_nonblocking(true).err().map(Err);
                }
                Err(cause) => return Some(Err(cause)),
            }
        }
    }

    pub fn has_dropped(&self) -> bool {
        !self.account.losses.is_empty() || !self.account.gaps.is_empty()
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
        if let Some(mut successor) = self.successor.take() {
            self.attend(&mut successor);
            self.successor = Some(successor);
        }
        let received = self.receive_copy().unwrap_or_else(|| self.receive());
        self.is_quiet = received.is_err();
        self.uncounted += 1;
        if received.is_err() || self.uncounted == COUNT_EVERY {
            self.count_drops();
        }
        match received {
            Ok((length, sender, arrival)) => {
                let sender = SocketAddr::new(sender.ip().to_canonical(), sender.port());
                let bytes = &self.buffer[..length];
                let arrival = arrival.unwrap_or_else(now);
                if let Some(successor) = &mut self.successor {
                    successor.copy(bytes, sender, arrival);
                }
                Ok(Some(Datagram { bytes, sender, arrival, is_copy: self.predecessor.is_some() }))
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
        if let Some(predecessor) = &self.predecessor {
            predecessor.wait();
            return Ok(());
        }
        self.socket.set_nonblocking(false)?;
        // A lasting failure shows in the next read.
        let _ = self.socket.peek_from(&mut self.buffer);
        self.socket.set_nonblocking(true)
    }
}
