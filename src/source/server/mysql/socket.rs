//! A connection's bytes, with TLS or without. No read or write of them outlasts a deadline.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use rustls::pki_types::ServerName;
use rustls::{ClientConnection, StreamOwned};
use socket2::{Domain, SockAddr, TcpKeepalive, Type};

use super::login::Login;
use crate::source::net::{Deadline, TICK, tls_config};

pub(super) struct TimedSocket {
    socket: socket2::Socket,
    deadline: Deadline,
}

/// `None` if the call has only run out of its tick.
fn finished(outcome: io::Result<usize>) -> Option<io::Result<usize>> {
    match outcome.as_ref().map_err(io::Error::kind) {
        Err(ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::Interrupted) => None,
        _ => Some(outcome),
    }
}

impl Read for TimedSocket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.deadline.wait(|_| finished(self.socket.read(buffer)))?
    }
}

impl Write for TimedSocket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.deadline.wait(|_| finished(self.socket.write(bytes)))?
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn open(login: &Login) -> io::Result<socket2::Socket> {
    if let Some(path) = &login.socket {
        let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.connect(&SockAddr::unix(path)?)?;
        return Ok(socket);
    }
    let socket = socket2::Socket::from(TcpStream::connect((&login.host[..], login.port))?);
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(Duration::from_secs(30)))?;
    Ok(socket)
}

pub(super) enum Socket {
    Plain(TimedSocket),
    Encrypted(Box<StreamOwned<ClientConnection, TimedSocket>>),
}

impl Socket {
    pub fn connect(login: &Login, deadline: Deadline) -> io::Result<Self> {
        let login = login.clone();
        let socket = deadline.run(move || open(&login))??;
        socket.set_read_timeout(Some(TICK))?;
        socket.set_write_timeout(Some(TICK))?;
        Ok(Self::Plain(TimedSocket { socket, deadline }))
    }

    /// The server's certificate is checked before anything more is sent.
    pub fn encrypted(self, login: &Login) -> io::Result<Self> {
        let Self::Plain(mut socket) = self else { return Ok(self) };
        let config = tls_config(true, login.authority.as_deref()).map_err(io::Error::other)?;
        let host = ServerName::try_from(login.host.clone()).map_err(io::Error::other)?;
        let mut tls = ClientConnection::new(Arc::new(config), host).map_err(io::Error::other)?;
        tls.complete_io(&mut socket)?;
        Ok(Self::Encrypted(StreamOwned::new(tls, socket).into()))
    }

    pub fn set_deadline(&mut self, deadline: Deadline) {
        match self {
            Self::Plain(socket) => socket.deadline = deadline,
            Self::Encrypted(stream) => stream.sock.deadline = deadline,
        }
    }

    pub fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        match self {
            Self::Plain(socket) => socket.write_all(bytes),
            Self::Encrypted(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
        }
    }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(socket) => socket.read(buffer),
            Self::Encrypted(stream) => stream.read(buffer),
        }
    }
}
