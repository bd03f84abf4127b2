//! What stands for `sharing.rs` on systems other than Linux, where no port is passed from one process to another.

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Range;
use std::path::Path;

use crate::source::live::Watch;

pub(super) struct Successor;

impl Successor {
    pub fn awaited(_: &Watch) -> Self {
        Self
    }

    pub fn attend(&mut self, _: &UdpSocket, _: bool) {}

    pub fn copy(&mut self, _: &[u8], _: SocketAddr, _: i128) {}
}

#[allow(dead_code)]
pub(super) enum News {
    Datagram { length: usize, sender: SocketAddr, arrival: i128 },
    Missed(Range<i128>),
    Nothing,
    Ended,
}

pub(super) enum Predecessor {}

impl Predecessor {
    pub fn meet(_: &Path) -> io::Result<(Self, UdpSocket)> {
        Err(io::Error::other("that needs Linux"))
    }

    pub fn receive(&mut self, _: &mut [u8]) -> io::Result<News> {
        match *self {}
    }

    pub fn wait(&self) {}
}
