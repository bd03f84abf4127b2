//! A network device, and opening it for capture.
#![allow(unsafe_code)]

use std::ffi::{CString, c_int};
use std::io;
use std::path::{Path, PathBuf};

use libc::SOL_PACKET;

use super::ring::{BLOCK_BYTES, Ring};
use super::socket::Socket;
use crate::error::{Error, ErrorKind, Result, quoted};
use crate::source::live::Watch;

pub(crate) struct Device {
    name: String,
    /// Zero for all interfaces.
    index: u32,
}

fn index_of(name: &str) -> Option<u32> {
    let text = CString::new(name).ok()?;
    // SAFETY: the text ends with a NUL.
    let index = unsafe { libc::if_nametoindex(text.as_ptr()) };
    if index != 0 || name == "any" { Some(index) } else { None }
}

fn read_number(file: &Path) -> Option<u64> {
    std::fs::read_to_string(file).ok()?.trim().parse().ok()
}

/// The frames that a card had no room for, from its folder in sysfs.
///
/// `rx_dropped` is left out for most drivers, since it counts frames that the kernel had no use for. Amazon's ENA
/// reports the card's own drops there: `ena_get_stats64` sets the other two counters to zero.
fn missed_by(folder: &Path) -> Option<u64> {
    let is_ena = std::fs::read_link(folder.join("device/driver")).is_ok_and(|driver| driver.ends_with("ena"));
    let counters: &[&str] = if is_ena { &["rx_dropped"] } else { &["rx_missed_errors", "rx_fifo_errors"] };
    counters.iter().map(|counter| read_number(&folder.join("statistics").join(counter))).sum()
}

impl Device {
    pub fn find(name: &str) -> Result<Self> {
        let missing = || Error::usage(format!("there is no interface {}; `ip link` lists them", quoted(name)));
        Ok(Self { name: name.into(), index: index_of(name).ok_or_else(missing)? })
    }

    /// Whether the device is still there. This opens no descriptor, since the process may have none to spare.
    pub fn exists(&self, socket: &Socket) -> bool {
        // SAFETY: this request fills the index.
        let index = |answer: libc::__c_anonymous_ifr_ifru| unsafe { answer.ifru_ifindex } as u32;
        self.is_any() || socket.ask(&self.name, libc::SIOCGIFINDEX).map(index) == Some(self.index)
    }

    pub fn is_any(&self) -> bool {
        self.index == 0
    }

    /// Whether it is up, and has a carrier.
    pub fn is_running(&self, socket: &Socket) -> bool {
        // SAFETY: this request fills the flags.
        let flags = |answer: libc::__c_anonymous_ifr_ifru| c_int::from(unsafe { answer.ifru_flags });
        let is_running =
            socket.ask(&self.name, libc::SIOCGIFFLAGS).map(flags).is_some_and(|flags| flags & libc::IFF_RUNNING != 0);
        // That flag can follow the carrier a second late.
        self.is_any() || (is_running && self.number("carrier") != Some(0))
    }

    /// How often the carrier has come or gone. It shows an outage that began and ended between two looks.
    pub fn carrier_changes(&self) -> Option<u64> {
        self.number("carrier_changes")
    }

    /// No frame on its wire is longer. For all interfaces together, none on any usual wire.
    pub fn longest_frame(&self, socket: &Socket) -> u32 {
        const HEADERS: u32 = 64;
        // SAFETY: this request fills the MTU.
        socket.ask(&self.name, libc::SIOCGIFMTU).map_or(9216, |answer| unsafe { answer.ifru_mtu } as u32) + HEADERS
    }

    /// A card's driver may tell of missed frames so many nanoseconds late.
    pub fn counter_delay(&self) -> i128 {
        let is_card = self.missed().is_some() && self.folder().is_some_and(|folder| folder.join("device").exists());
        if is_card { 2_000_000_000 } else { 0 }
    }

    fn require_known_link(&self, any: &Socket) -> Result<()> {
        use libc::*;
        const ARPHRD_RAWIP: u16 = 519;
        const ARPHRD_IP6GRE: u16 = 823;
        // SAFETY: this request fills the hardware address.
        match any.ask(&self.name, SIOCGIFHWADDR).map(|answer| unsafe { answer.ifru_hwaddr.sa_family }) {
            None
            | Some(
                ARPHRD_ETHER
                | ARPHRD_LOOPBACK
                | ARPHRD_NONE
                | ARPHRD_VOID
                | ARPHRD_PPP
                | ARPHRD_RAWIP
                | ARPHRD_INFINIBAND
                | ARPHRD_TUNNEL
                | ARPHRD_TUNNEL6
                | ARPHRD_SIT
                | ARPHRD_IPGRE
                | ARPHRD_IP6GRE
                | ARPHRD_CISCO
                | ARPHRD_SLIP..=ARPHRD_CSLIP6
                | ARPHRD_IEEE80211
                | ARPHRD_IEEE80211_RADIOTAP,
            ) => Ok(()),
            Some(other) => Err(Error::input(format!(
                "the watch {} has link type {other}, which is not supported; capture on Ethernet, or on a \
                 device that carries IP",
                quoted(&self.name)
            ))),
        }
    }

    /// Its folder in sysfs, unless that shows another network namespace.
    fn folder(&self) -> Option<PathBuf> {
        let folder = Path::new("/sys/class/net").join(&self.name);
        if read_number(&folder.join("ifindex"))? == u64::from(self.index) { Some(folder) } else { None }
    }

    /// One of the numbers that sysfs has for the device.
    fn number(&self, file: &str) -> Option<u64> {
        read_number(&self.folder()?.join(file))
    }

    /// The frames that the card itself had no room for, where it tells.
    pub fn missed(&self) -> Option<u64> {
        missed_by(&self.folder()?)
    }

    pub fn failure(&self, cause: io::Error) -> Error {
        let remedy = match cause.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => {
                "; capture needs CAP_NET_RAW, so run as root, or grant it with `setcap cap_net_raw+ep` on the program"
            }
            Some(libc::ENETDOWN) => "; bring it up with `ip link set … up`",
            Some(libc::ENOMEM | libc::ENOBUFS | libc::EAGAIN) => "; try a smaller --ring",
            _ => "",
        };
        Error::new(ErrorKind::Io, format!("cannot capture on {}: {cause}{remedy}", quoted(&self.name)))
    }

    /// The sockets are still shut: until all have joined the group, a frame would reach several.
    pub fn open(&self, watch: &Watch, workers: usize) -> Result<Vec<(Socket, Ring)>> {
        self.require_known_link(&Socket::new().map_err(|cause| self.failure(cause))?)?;
        let blocks = (watch.ring_bytes / (workers * BLOCK_BYTES) as u64).clamp(4, 1 << 13) as usize;
        let mut group = None;
        let mut open = |_| {
            let socket = Socket::new()?;
            socket.shut()?;
            let ring = Ring::map(&socket, blocks)?;
            socket.bind(self.index)?;
            if workers > 1 {
                group = Some(socket.join(group)?);
            }
            if watch.promiscuous && !self.is_any() {
                let kind = libc::PACKET_MR_PROMISC as u16;
                let request = libc::packet_mreq {
                    mr_ifindex: self.index as c_int,
                    mr_type: kind,
                    mr_alen: 0,
                    mr_address: [0; 8],
                };
                socket.set(SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &request)?;
            }
            Ok((socket, ring))
        };
        (0..workers).map(&mut open).collect::<io::Result<_>>().map_err(|cause| self.failure(cause))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_driver_is_asked_where_it_counts_its_drops() {
        for (driver, expected) in [("ena", 400), ("ixgbe", 21)] {
            let folder = tempfile::tempdir().unwrap();
            for part in ["device", "statistics"] {
                std::fs::create_dir(folder.path().join(part)).unwrap();
            }
            let link = folder.path().join("device/driver");
            std::os::unix::fs::symlink(format!("../../../bus/pci/drivers/{driver}"), link).unwrap();
            for (counter, value) in [("rx_fifo_errors", "1\n"), ("rx_missed_errors", "20\n"), ("rx_dropped", "400\n")] {
                std::fs::write(folder.path().join("statistics").join(counter), value).unwrap();
            }
            assert_eq!(missed_by(folder.path()), Some(expected));
        }
    }
}
