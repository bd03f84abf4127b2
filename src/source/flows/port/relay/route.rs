//! The way to the collector.
//!
//! Collectors keep templates and sampling rates by the sender's address, so a datagram must keep its exporter's.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::ports::Ports;
#[cfg(target_os = "linux")]
use super::raw::RawSocket;
use crate::error::{Error, Result, printable};
use crate::source::live::Watch;
use crate::source::net::Deadline;

const LONGEST_LOOKUP: Duration = Duration::from_secs(30);
const OTHERWISE: &str = "or give --relay-as-self if the collector can tell exporters apart without their addresses";

#[cfg(not(target_os = "linux"))]
enum RawSocket {}

#[cfg(not(target_os = "linux"))]
impl RawSocket {
    fn open(_: SocketAddr) -> io::Result<Self> {
        Err(io::Error::other("that needs Linux"))
    }

    fn send(&mut self, _: &[u8], _: SocketAddr) -> io::Result<()> {
        match *self {}
    }
}

/// One of the collector's addresses.
struct Collector {
    address: SocketAddr,
    /// There is none if the user has chosen to relay from this machine's address.
    raw: Option<RawSocket>,
}

pub(crate) struct Route {
    /// At least one, and at most one of each family.
    collectors: Vec<Collector>,
    ports: Ports,
    /// The first exporter that was relayed from this machine's address, and the first other one.
    merged: Vec<IpAddr>,
    warning: Option<String>,
}

/// The address to which the kernel would deliver.
fn destination(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(match address.ip().to_canonical() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        other => other,
    });
    address
}

fn look_up(given: &str, watch: &Watch) -> Result<Vec<SocketAddr>> {
    let stop = watch.stop.clone();
    let deadline = Deadline::new(Some(LONGEST_LOOKUP), Some(Arc::new(move || stop.load(Relaxed))), "give its address");
    let name = given.to_owned();
    let found = deadline.run(move || name.to_socket_addrs());
    let found = found.map_err(|cause| Error::io(format_args!("look up {}", printable(given)), cause))?;
    Ok(found.into_iter().flatten().map(destination).collect())
}

/// Whether datagrams to `address` would come back to the socket at `own`.
fn comes_back(address: SocketAddr, own: SocketAddr) -> bool {
    // Only this machine's addresses can be bound.
    let is_heard =
        address.ip() == own.ip() || (own.ip().is_unspecified() && UdpSocket::bind((address.ip(), 0)).is_ok());
    address.port() == own.port() && is_heard
}

/// An address of the collector for each family of exporters that the socket at `own` can hear.
fn collectors_by_family(given: &str, addresses: &[SocketAddr], own: SocketAddr) -> Result<Vec<Collector>> {
    let families: &[&str] = match own.ip().to_canonical() {
        IpAddr::V4(_) => &["IPv4"],
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => &["IPv4", "IPv6"],
        IpAddr::V6(_) => &["IPv6"],
    };
    let refusal = |why: String| {
        Error::usage(format!(
            "cannot relay to {} from the exporters' own addresses: {why}, {OTHERWISE}",
            printable(given)
        ))
    };
    let mut collectors = Vec::new();
    for &family in families {
        let Some(&address) = addresses.iter().find(|address| address.is_ipv4() == (family == "IPv4")) else {
            return Err(refusal(format!(
                "flowseal listens for {family}, and the collector has no such address; \
                 listen at an address of the collector's family"
            )));
        };
        let raw = RawSocket::open(address).map_err(|cause| {
            refusal(format!("{cause}; run as root, or after `setcap cap_net_raw+ep` on the program"))
        })?;
        collectors.push(Collector { address, raw: Some(raw) });
    }
    Ok(collectors)
}

impl Route {
    /// `own` is where the datagrams come in.
    pub fn new(given: &str, watch: &Watch, own: SocketAddr) -> Result<Self> {
        let refusal = |why: &str| {
            Error::usage(format!("cannot relay to {}{why}; give the collector's HOST:PORT", printable(given)))
        };
        let addresses = look_up(given, watch)?;
        let Some(&first) = addresses.first() else { return Err(refusal("")) };
        if addresses.iter().any(|&address| comes_back(address, own)) {
            return Err(refusal(", where flowseal itself listens"));
        }
        let collectors = if watch.relays_as_self {
            vec![Collector { address: first, raw: None }]
        } else {
            collectors_by_family(given, &addresses, own)?
        };
        Ok(Self { collectors, ports: Ports::default(), merged: Vec::new(), warning: None })
    }

    pub(super) fn send(&mut self, datagram: &[u8], exporter: SocketAddr) -> io::Result<()> {
        let of_family = self.collectors.iter().position(|own| own.address.is_ipv4() == exporter.is_ipv4());
        let Collector { address, raw } = &mut self.collectors[of_family.unwrap_or(0)];
        let collector = *address;
        // No packet from loopback may leave the machine. Such an exporter is the machine itself, and gets its address.
        let can_keep_address = of_family.is_some() && (!exporter.ip().is_loopback() || collector.ip().is_loopback());
        if let Some(raw) = raw
            && can_keep_address
        {
            return raw.send(datagram, exporter);
        }
        self.note_merged(exporter.ip());
        self.ports.send(datagram, exporter, collector)
    }

    fn note_merged(&mut self, exporter: IpAddr) {
        if self.merged.len() == 2 || self.merged.contains(&exporter) {
            return;
        }
        self.merged.push(exporter);
        if let [first, second] = self.merged[..] {
            self.warning = Some(format!(
                "the collector gets the exports of {first} and {second} from one address, \
                 and may mix their templates and sampling rates"
            ));
        }
    }

    /// The warning is given only once.
    pub(super) fn take_warning(&mut self) -> Option<String> {
        self.warning.take()
    }
}
