//! The protocol's packets, and the fields in them.
//!
//! A packet goes in frames, each with three bytes of length and a number that counts up from the start of a command. A
//! frame of the greatest length is followed by another.

use std::io::{self, BufReader, ErrorKind, Read};

use super::login::Login;
use super::socket::Socket;

pub(super) const OK: u8 = 0x00;
/// It ends a list, or asks for another way to log in.
pub(super) const END: u8 = 0xfe;
const ERROR: u8 = 0xff;

const LONGEST_FRAME: usize = 0xff_ffff;
/// No server sends a longer one.
pub(super) const LONGEST_PACKET: usize = 1 << 30;
const BUFFER_BYTES: usize = 256 << 10;

/// An error that the server has sent.
#[derive(Debug, thiserror::Error)]
#[error("{words}")]
pub(super) struct ServerError {
    pub code: u16,
    words: String,
}

impl ServerError {
    fn parse(packet: &[u8]) -> io::Result<Self> {
        let mut fields = Fields(&packet[1..]);
        let code = fields.u16()?;
        // The state of five characters is missing before the login.
        if fields.0.starts_with(b"#") {
            fields.bytes(6)?;
        }
        Ok(Self { code, words: String::from_utf8_lossy(fields.0).into() })
    }

    pub fn behind(cause: &io::Error) -> Option<&Self> {
        cause.get_ref()?.downcast_ref()
    }
}

pub(super) fn malformed() -> io::Error {
    io::Error::new(ErrorKind::InvalidData, "it does not speak MySQL's protocol")
}

/// What is left to read of a packet.
pub(super) struct Fields<'p>(pub &'p [u8]);

impl<'p> Fields<'p> {
    pub fn bytes(&mut self, count: usize) -> io::Result<&'p [u8]> {
        self.0.split_off(..count).ok_or_else(malformed)
    }

    pub fn array<const N: usize>(&mut self) -> io::Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or_else(malformed)?;
        self.0 = rest;
        Ok(*first)
    }

    pub fn u8(&mut self) -> io::Result<u8> {
        self.array().map(u8::from_le_bytes)
    }

    pub fn u16(&mut self) -> io::Result<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32(&mut self) -> io::Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    /// A number of at most eight bytes.
    pub fn unsigned(&mut self, length: usize) -> io::Result<u64> {
        Ok(self.bytes(length)?.iter().rfold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// A number whose first byte tells its length.
    pub fn count(&mut self) -> io::Result<usize> {
        let count = match self.u8()? {
            small @ ..=0xfa => small.into(),
            0xfc => self.unsigned(2)?,
            0xfd => self.unsigned(3)?,
            0xfe => self.unsigned(8)?,
            _ => return Err(malformed()),
        };
        usize::try_from(count).map_err(|_| malformed())
    }

    /// Bytes that follow their count.
    pub fn counted(&mut self) -> io::Result<&'p [u8]> {
        let count = self.count()?;
        self.bytes(count)
    }
}

pub(super) struct Packets {
    socket: BufReader<Socket>,
    /// The number of the next frame, in either direction.
    sequence: u8,
    packet: Vec<u8>,
}

fn fill(socket: &mut impl Read, buffer: &mut [u8]) -> io::Result<()> {
    socket.read_exact(buffer).map_err(|cause| match cause.kind() {
        ErrorKind::UnexpectedEof => io::Error::new(ErrorKind::UnexpectedEof, "the connection was closed"),
        _ => cause,
    })
}

impl Packets {
    pub fn new(socket: Socket) -> Self {
        Self { socket: BufReader::with_capacity(BUFFER_BYTES, socket), sequence: 0, packet: Vec::new() }
    }

    /// Anything that came in clear and is still unread is dropped, so that it cannot pass for the server's own.
    pub fn encrypted(self, login: &Login) -> io::Result<Self> {
        Ok(Self { sequence: self.sequence, ..Self::new(self.socket.into_inner().encrypted(login)?) })
    }

    pub fn socket(&mut self) -> &mut Socket {
        self.socket.get_mut()
    }

    /// Whether some of the next packet has come already.
    pub fn has_more(&self) -> bool {
        !self.socket.buffer().is_empty()
    }

    /// The next packet. One that reports an error is a [`ServerError`].
    pub fn receive(&mut self) -> io::Result<&[u8]> {
        self.packet.clear();
        let mut length = LONGEST_FRAME;
        while length == LONGEST_FRAME {
            let mut header = [0; 4];
            fill(&mut self.socket, &mut header)?;
            length = Fields(&header).unsigned(3)? as usize;
            let start = self.packet.len();
            if header[3] != self.sequence || start + length > LONGEST_PACKET {
                return Err(malformed());
            }
            self.sequence = self.sequence.wrapping_add(1);
            self.packet.resize(start + length, 0);
            fill(&mut self.socket, &mut self.packet[start..])?;
        }
        if self.packet.first() == Some(&ERROR) {
            return Err(io::Error::other(ServerError::parse(&self.packet)?));
        }
        Ok(&self.packet)
    }

    pub fn send(&mut self, mut packet: &[u8]) -> io::Result<()> {
        loop {
            let length = packet.len().min(LONGEST_FRAME);
            let [low, middle, high, ..] = length.to_le_bytes();
            let frame = [&[low, middle, high, self.sequence], &packet[..length]].concat();
            self.socket().send(&frame)?;
            self.sequence = self.sequence.wrapping_add(1);
            if length < LONGEST_FRAME {
                return Ok(());
            }
            packet = &packet[length..];
        }
    }

    /// Begins a new exchange.
    pub fn command(&mut self, code: u8, arguments: &[u8]) -> io::Result<()> {
        self.sequence = 0;
        self.send(&[&[code], arguments].concat())
    }
}
