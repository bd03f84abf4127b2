//! One port for two processes, while a new seal takes over from an old one.
//!
//! The kernel gives each datagram to one reader. So the old process passes its socket to the new one, goes on reading
//! it, and sends a copy of each datagram after it. When it ends, the new one reads the socket itself. The port is never
//! closed, and what comes in between waits in its buffer.
//!
//! They speak through the Unix socket `.OLD.port`, beside the old seal. The new process listens there, and the old one
//! looks for it a few times a second.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{
    self, AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketAddrUnix, SocketFlags, SocketType,
};
use serde::{Deserialize, Serialize};

use crate::column::now;
use crate::source::live::Watch;
use crate::store::{folder_of, has_trusted_owner, hidden_beside};

const ENDING: &str = "port";
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// How long either process waits for the other, at the start and at the end.
const PATIENCE: Duration = Duration::from_secs(5);
/// An old process that says nothing for so long is stuck, and its copies may come too late for their periods.
const LONGEST_SILENCE: Duration = Duration::from_secs(1);
const TICK: Duration = Duration::from_millis(20);
/// Room for any message.
const LONGEST_MESSAGE: usize = (1 << 16) + 128;

/// The first message is this alone, with the port's socket. A release whose messages differ has another.
const GREETING: &[u8] = b"flowseal port 1";

#[derive(Serialize, Deserialize)]
enum Message<'m> {
    Datagram {
        bytes: &'m [u8],
        sender: SocketAddr,
        arrival: i128,
    },
    /// The datagrams that arrived in this time were not copied.
    Missed(Range<i128>),
    /// Every datagram that arrived before this time is accounted for.
    Quiet(i128),
    /// So is every one that the old process has read, and it reads no more.
    End,
}

fn new_channel() -> io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    Ok(net::socket_with(AddressFamily::UNIX, SocketType::SEQPACKET, flags, None)?)
}

/// The address of a Unix socket is short, so this names its folder by a descriptor.
fn at_address(path: &Path, act: impl FnOnce(&SocketAddrUnix) -> Result<(), Errno>) -> io::Result<()> {
    let folder = File::open(folder_of(path))?;
    let short = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string());
    Ok(act(&SocketAddrUnix::new(short.join(path.file_name().unwrap_or_default()))?)?)
}

/// Whether it became ready in that time.
fn wait_for(channel: &OwnedFd, ready: PollFlags, longest: Duration) -> bool {
    let longest = Timespec::try_from(longest).unwrap_or_default();
    poll(&mut [PollFd::new(channel, ready)], Some(&longest)).is_ok_and(|count| count > 0)
}

/// The old process's side. It never waits for the new one while it runs, and nothing that goes wrong there reaches it.
pub(super) struct Successor {
    /// Where one would listen.
    path: Option<PathBuf>,
    looked: Instant,
    channel: Option<OwnedFd>,
    /// The messages for which the channel has had no room yet.
    backlog: VecDeque<Vec<u8>>,
    backlog_bytes: u64,
    most_bytes: u64,
    missed: Option<Range<i128>>,
}

impl Successor {
    pub fn awaited(watch: &Watch) -> Self {
        Self {
            path: watch.takeover.own_seal.as_deref().map(|seal| hidden_beside(seal, ENDING)),
            looked: Instant::now(),
            channel: None,
            backlog: VecDeque::new(),
            backlog_bytes: 0,
            most_bytes: watch.ring_bytes,
            missed: None,
        }
    }

    /// Gives the socket to a successor that has come. It is called between two reads of that, and `is_quiet` says
    /// whether the last found nothing.
    pub fn attend(&mut self, socket: &UdpSocket, is_quiet: bool) {
        self.flush();
        if self.path.is_none() || self.looked.elapsed() < LOOK_EVERY {
            return;
        }
        self.looked = Instant::now();
        if self.channel.is_none() {
            self.channel = self.path.as_deref().and_then(|path| greet(path, socket).ok());
        } else if is_quiet && self.backlog.is_empty() {
            self.enqueue(&Message::Quiet(now() - LOOK_EVERY.as_nanos() as i128));
        }
    }

    pub fn copy(&mut self, bytes: &[u8], sender: SocketAddr, arrival: i128) {
        if self.channel.is_none() {
            return;
        }
        if self.backlog_bytes > self.most_bytes {
            self.missed.get_or_insert(arrival..arrival).end = arrival + 1;
        } else {
            self.enqueue(&Message::Datagram { bytes, sender, arrival });
        }
        self.flush();
    }

    /// A gap is told before whatever came after it.
    fn enqueue(&mut self, message: &Message) {
        let missed = self.missed.take().map(Message::Missed);
        for message in missed.iter().chain([message]) {
            let bytes = postcard::to_stdvec(message).unwrap_or_default();
            self.backlog_bytes += bytes.len() as u64;
            self.backlog.push_back(bytes);
        }
    }

    fn flush(&mut self) {
        if self.backlog.is_empty()
            && let Some(time) = self.missed.take()
        {
            self.enqueue(&Message::Missed(time));
        }
        while let Some((channel, message)) = self.channel.as_ref().zip(self.backlog.front()) {
            match net::send(channel, message, SendFlags::NOSIGNAL) {
                Ok(_) => {
                    self.backlog_bytes -= message.len() as u64;
                    self.backlog.pop_front();
                }
                Err(Errno::PIPE | Errno::CONNRESET | Errno::NOTCONN) => self.forget(),
                // To close the channel would tell a successor that is alive to read the port too.
                Err(_) => return,
            }
        }
    }

    fn forget(&mut self) {
        self.channel = None;
        self.backlog.clear();
        self.backlog_bytes = 0;
        self.missed = None;
    }
}

/// It must outlive the last read of the port, since its end tells the successor to begin reading.
impl Drop for Successor {
    fn drop(&mut self) {
        self.enqueue(&Message::End);
        let started = Instant::now();
        self.flush();
        while let Some(channel) = &self.channel
            && !self.backlog.is_empty()
            && started.elapsed() < PATIENCE
        {
            wait_for(channel, PollFlags::OUT, TICK);
            self.flush();
        }
    }
}

fn greet(path: &Path, socket: &UdpSocket) -> io::Result<OwnedFd> {
    if !has_trusted_owner(&path.symlink_metadata()?) {
        return Err(io::ErrorKind::PermissionDenied.into());
    }
    let channel = new_channel()?;
    at_address(path, |address| net::connect(&channel, address))?;
    let sockets = [socket.as_fd()];
    let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut beside = SendAncillaryBuffer::new(&mut room);
    beside.push(SendAncillaryMessage::ScmRights(&sockets));
    net::sendmsg(&channel, &[IoSlice::new(GREETING)], &mut beside, SendFlags::NOSIGNAL)?;
    Ok(channel)
}

/// What the old process has to say.
pub(super) enum News {
    /// Its bytes are at the start of the buffer that was given.
    Datagram {
        length: usize,
        sender: SocketAddr,
        arrival: i128,
    },
    Missed(Range<i128>),
    Nothing,
    /// It no longer reads the port.
    Ended,
}

/// The new process's side.
pub(super) struct Predecessor {
    channel: OwnedFd,
    message: Vec<u8>,
    /// What arrived before this time has been copied, or told as missed.
    accounted_until: i128,
    heard: Instant,
    has_ended: bool,
}

impl Predecessor {
    /// Waits for the writer of a seal to pass its socket.
    pub fn meet(old_seal: &Path) -> io::Result<(Self, UdpSocket)> {
        let path = hidden_beside(old_seal, ENDING);
        let listener = new_channel()?;
        // Only one process takes over at a time, so any socket that is there was left by a kill.
        let _ = fs::remove_file(&path);
        at_address(&path, |address| net::bind(&listener, address))?;
        let has_come = net::listen(&listener, 1).is_ok() && wait_for(&listener, PollFlags::IN, PATIENCE);
        let _ = fs::remove_file(&path);
        if !has_come {
            return Err(io::Error::other("it does not answer"));
        }
        let channel = net::accept_with(&listener, SocketFlags::CLOEXEC | SocketFlags::NONBLOCK)?;
        wait_for(&channel, PollFlags::IN, PATIENCE);

        let mut message = vec![0; LONGEST_MESSAGE];
        let mut room = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut beside = RecvAncillaryBuffer::new(&mut room);
        let received =
            net::recvmsg(&channel, &mut [IoSliceMut::new(&mut message)], &mut beside, RecvFlags::CMSG_CLOEXEC)?;
        let socket = beside.drain().find_map(|passed| match passed {
            RecvAncillaryMessage::ScmRights(mut sockets) => sockets.next(),
            _ => None,
        });
        match socket {
            Some(socket) if message[..received.bytes] == *GREETING => Ok((
                Self { channel, message, accounted_until: now(), heard: Instant::now(), has_ended: false },
                socket.into(),
            )),
            _ => Err(io::Error::other("it is another release of flowseal")),
        }
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> io::Result<News> {
        if self.has_ended {
            return Ok(News::Ended);
        }
        let length = match net::recv(&self.channel, &mut self.message[..], RecvFlags::empty()) {
            Ok((length, _)) => length,
            Err(Errno::AGAIN) if self.heard.elapsed() > LONGEST_SILENCE => return Ok(self.missed_until_now()),
            Err(Errno::AGAIN | Errno::INTR) => return Ok(News::Nothing),
            Err(cause) => return Err(cause.into()),
        };
        if length == 0 {
            // It was killed, and may have read datagrams that it never copied.
            self.has_ended = true;
            return Ok(self.missed_until_now());
        }
        self.heard = Instant::now();
        match postcard::from_bytes(&self.message[..length]).map_err(io::Error::other)? {
            Message::Datagram { bytes, sender, arrival } => {
                buffer.get_mut(..bytes.len()).ok_or(io::ErrorKind::InvalidData)?.copy_from_slice(bytes);
                self.accounted_until = arrival;
                Ok(News::Datagram { length: bytes.len(), sender, arrival })
            }
            Message::Missed(time) => Ok(News::Missed(time)),
            Message::Quiet(until) => {
                self.accounted_until = until;
                self.receive(buffer)
            }
            Message::End => Ok(News::Ended),
        }
    }

    fn missed_until_now(&mut self) -> News {
        let until = now() + 1;
        self.heard = Instant::now();
        News::Missed(std::mem::replace(&mut self.accounted_until, until)..until)
    }

    /// Waits for news, but only briefly.
    pub fn wait(&self) {
        wait_for(&self.channel, PollFlags::IN, TICK);
    }
}
