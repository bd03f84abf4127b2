//! A group of AF_PACKET sockets that share one interface's frames.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_K, BPF_LD, BPF_RET, BPF_W, SOL_PACKET, SOL_SOCKET, sock_filter};

/// Room for any headers that are decoded. More would only fill the rings sooner.
const LONG_SNAP: u32 = 2048;
/// Ethernet, stacked tags, the longest IPv4 header, and TCP's flags.
const IPV4_SNAP: u32 = 128;

pub(crate) struct Socket {
    descriptor: OwnedFd,
    went_down: AtomicBool,
}

fn checked(status: c_int) -> io::Result<c_int> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(status) }
}

/// An instruction of classic BPF that does not jump.
fn instruction(code: u32, k: u32) -> sock_filter {
    sock_filter { code: code as u16, jt: 0, jf: 0, k }
}

impl Socket {
    /// It receives nothing until it is bound.
    pub(super) fn new() -> io::Result<Self> {
        // SAFETY: the call takes no pointer, and the descriptor that it returns has no other owner.
        unsafe {
            let descriptor = checked(libc::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_CLOEXEC, 0))?;
            Ok(Self { descriptor: OwnedFd::from_raw_fd(descriptor), went_down: false.into() })
        }
    }

    pub(super) fn raw(&self) -> c_int {
        self.descriptor.as_raw_fd()
    }

    pub(super) fn set<T>(&self, level: c_int, option: c_int, value: &T) -> io::Result<()> {
        // SAFETY: the kernel reads no more than the given length.
        checked(unsafe { libc::setsockopt(self.raw(), level, option, (&raw const *value).cast(), size_of::<T>() as _) })
            .map(drop)
    }

    fn get<const N: usize>(&self, level: c_int, option: c_int) -> io::Result<[u32; N]> {
        let mut words = [0; N];
        let mut length = 4 * N as libc::socklen_t;
        // SAFETY: the kernel writes no more than the given length, and any bits are a valid `u32`.
        checked(unsafe { libc::getsockopt(self.raw(), level, option, words.as_mut_ptr().cast(), &mut length) })?;
        Ok(words)
    }

    fn filter(&self, program: &mut [sock_filter]) -> io::Result<()> {
        let program = libc::sock_fprog { len: program.len() as u16, filter: program.as_mut_ptr() };
        self.set(SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
    }

    /// Lets no more frames in. Those in the ring stay.
    pub fn shut(&self) -> io::Result<()> {
        self.filter(&mut [instruction(BPF_RET | BPF_K, 0)])
    }

    /// Lets frames in. Loopback shows each frame going out and coming in, so the first is left out.
    pub fn admit(&self, wants_tunnels: bool) -> io::Result<()> {
        let load = |field: c_int| instruction(BPF_LD | BPF_W | BPF_ABS, (libc::SKF_AD_OFF + field) as u32);
        let skip_unless =
            |value: u32, skipped| sock_filter { jf: skipped, ..instruction(BPF_JMP | BPF_JEQ | BPF_K, value) };
        let keep = |bytes| instruction(BPF_RET | BPF_K, bytes);
        self.filter(&mut [
            load(libc::SKF_AD_HATYPE),
            skip_unless(libc::ARPHRD_LOOPBACK.into(), 3),
            load(libc::SKF_AD_PKTTYPE),
            skip_unless(libc::PACKET_OUTGOING.into(), 1),
            keep(0),
            load(libc::SKF_AD_PROTOCOL),
            skip_unless(libc::ETH_P_IP as u32, 1),
            keep(if wants_tunnels { LONG_SNAP } else { IPV4_SNAP }),
            keep(LONG_SNAP),
        ])
    }

    /// Asks the kernel about an interface of this socket's network namespace.
    pub(super) fn ask(&self, name: &str, request: libc::c_ulong) -> Option<libc::__c_anonymous_ifr_ifru> {
        // SAFETY: zeros are a valid `ifreq`, its name keeps a NUL, and the kernel writes only within it.
        unsafe {
            let mut question: libc::ifreq = std::mem::zeroed();
            for (own, byte) in question.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
                *own = byte as _;
            }
            if libc::ioctl(self.raw(), request as _, &mut question) == 0 { Some(question.ifr_ifru) } else { None }
        }
    }

    pub(super) fn bind(&self, index: u32) -> io::Result<()> {
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: index as c_int,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the kernel reads no more than the given length.
        checked(unsafe { libc::bind(self.raw(), (&raw const address).cast(), size_of_val(&address) as _) })?;
        self.take_error()
    }

    fn take_error(&self) -> io::Result<()> {
        match self.get(SOL_SOCKET, libc::SO_ERROR)? {
            [0] => Ok(()),
            [code] => Err(io::Error::from_raw_os_error(code as i32)),
        }
    }

    /// A frame goes to the socket of the CPU that received it, which costs no hash, or to another if
    /// that is full. Seals do not care where a flow's packets go.
    pub(super) fn join(&self, group: Option<u32>) -> io::Result<u32> {
        let unique = if group.is_none() { libc::PACKET_FANOUT_FLAG_UNIQUEID } else { 0 };
        let mode = libc::PACKET_FANOUT_CPU | libc::PACKET_FANOUT_FLAG_ROLLOVER | unique;
        self.set(SOL_PACKET, libc::PACKET_FANOUT, &(mode << 16 | group.unwrap_or(0)))?;
        self.get(SOL_PACKET, libc::PACKET_FANOUT).map(|[joined]| joined & 0xffff)
    }

    /// The frames put into the ring, and those dropped, since the last call.
    pub fn statistics(&self) -> io::Result<(u64, u64)> {
        let [offered, dropped, _] = self.get(SOL_PACKET, libc::PACKET_STATISTICS)?;
        Ok((offered.wrapping_sub(dropped).into(), dropped.into()))
    }

    /// Sleeps until a block may be ready.
    pub fn wait(&self, longest: Duration) {
        let mut request = libc::pollfd { fd: self.raw(), events: libc::POLLIN, revents: 0 };
        // SAFETY: the array has the one entry that is claimed.
        unsafe { libc::poll(&mut request, 1, longest.as_millis() as c_int) };
        // The interface went down. The kernel goes on by itself once it is up again.
        if request.revents & libc::POLLERR != 0 && self.take_error().is_err() {
            self.went_down.store(true, Ordering::Relaxed);
        }
    }

    /// Whether the interface was taken down since the last call, however briefly.
    pub fn went_down(&self) -> bool {
        self.take_error().is_err() | self.went_down.swap(false, Ordering::Relaxed)
    }
}
