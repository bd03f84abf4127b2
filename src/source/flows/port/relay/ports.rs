//! Sending from this machine's own address, with a port for each exporter.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::Range;

use foldhash::HashMap;

/// Well within the usual limit of 1,024 open files.
const MOST_SOCKETS: usize = 512;
/// Below those that Linux hands out at random.
const PORTS: Range<u16> = 16_384..32_768;
const MOST_TRIES: usize = 64;

struct Exporter {
    socket: UdpSocket,
    /// The number of the datagram that it last sent.
    used: u64,
}

#[derive(Default)]
pub(super) struct Ports {
    exporters: HashMap<SocketAddr, Exporter>,
    sent: u64,
}

/// The port follows from the exporter, so that the collector still knows its templates after flowseal restarts.
fn socket_for(exporter: SocketAddr, collector: SocketAddr) -> io::Result<UdpSocket> {
    let any: IpAddr = if collector.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let hash = blake3::hash(exporter.to_string().as_bytes());
    let first = usize::from(u16::from_be_bytes([hash.as_bytes()[0], hash.as_bytes()[1]])) % PORTS.len();
    let ports = PORTS.cycle().skip(first).take(MOST_TRIES).filter(|&port| port != collector.port());
    UdpSocket::bind(&Vec::from_iter(ports.chain([0]).map(|port| SocketAddr::new(any, port)))[..])
}

impl Ports {
    pub fn send(&mut self, datagram: &[u8], exporter: SocketAddr, collector: SocketAddr) -> io::Result<()> {
        self.sent += 1;
        if let Some(known) = self.exporters.get_mut(&exporter) {
            known.used = self.sent;
            return known.socket.send_to(datagram, collector).map(drop);
        }
        if self.exporters.len() >= MOST_SOCKETS {
            let oldest = self.exporters.values().map(|own| own.used).min();
            self.exporters.retain(|_, own| Some(own.used) != oldest);
        }
        let new = Exporter { socket: socket_for(exporter, collector)?, used: self.sent };
        self.exporters.entry(exporter).or_insert(new).socket.send_to(datagram, collector).map(drop)
    }
}
