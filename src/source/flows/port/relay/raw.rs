//! Sending from an exporter's own address and port, through a raw socket.

use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;

use rustix::io::{Errno, retry_on_intr};
use rustix::net::{AddressFamily, SendFlags, SocketFlags, SocketType, ipproto, sendto, socket_with};

use super::packets::Segment;

pub(super) struct RawSocket {
    /// With the protocol `RAW`, it takes whole IP packets, and receives none.
    socket: OwnedFd,
    collector: SocketAddr,
    fragment_id: u16,
}

impl RawSocket {
    pub fn open(collector: SocketAddr) -> io::Result<Self> {
        let family = if collector.is_ipv4() { AddressFamily::INET } else { AddressFamily::INET6 };
        let socket = socket_with(family, SocketType::RAW, SocketFlags::CLOEXEC, Some(ipproto::RAW))?;
        Ok(Self { socket, collector, fragment_id: 0 })
    }

    fn send_packet(&self, packet: &[u8]) -> Result<(), Errno> {
        // For IPv6, a port here would be taken for a protocol's number.
        let mut host = self.collector;
        host.set_port(0);
        retry_on_intr(|| sendto(&self.socket, packet, SendFlags::empty(), &host)).map(drop)
    }

    /// `exporter` is of the collector's family.
    pub fn send(&mut self, datagram: &[u8], exporter: SocketAddr) -> io::Result<()> {
        let segment = Segment::new(exporter, self.collector, datagram);
        match self.send_packet(&segment.whole()) {
            // The kernel does not cut up a packet that comes with its header.
            Err(Errno::MSGSIZE) => {
                // It would give each fragment another identification in place of 0.
                self.fragment_id = self.fragment_id.checked_add(1).unwrap_or(1);
                Ok(segment.fragments(self.fragment_id).try_for_each(|fragment| self.send_packet(&fragment))?)
            }
            sent => Ok(sent?),
        }
    }
}
