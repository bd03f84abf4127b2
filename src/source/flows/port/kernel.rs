//! What Linux knows of a UDP socket beside its datagrams: when each arrived, and how many it dropped.
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use libc::{SOL_SOCKET, socklen_t};
use rustix::net::SocketAddrAny;
use rustix::net::addr::SocketAddrStorage;

use crate::column::NANOS_PER_SECOND;

/// Has each datagram stamped as it arrives. If that fails, `receive` gives no time.
pub(super) fn ask_for_stamps(socket: &UdpSocket) {
    let on: c_int = 1;
    let length = size_of::<c_int>() as socklen_t;
    // SAFETY: the kernel reads no more than the given length.
    unsafe { libc::setsockopt(socket.as_raw_fd(), SOL_SOCKET, libc::SO_TIMESTAMP, (&raw const on).cast(), length) };
}

/// The datagrams that the socket has dropped since it was made. The count wraps.
pub(super) fn drops(socket: &UdpSocket) -> Option<u32> {
    /// The place of `SK_MEMINFO_DROPS`.
    const DROPS: usize = 8;
    let mut words = [0_u32; DROPS + 1];
    let mut length = size_of_val(&words) as socklen_t;
    // SAFETY: the kernel writes no more than the given length, and any bits are a valid `u32`.
    let status = unsafe {
        libc::getsockopt(socket.as_raw_fd(), SOL_SOCKET, libc::SO_MEMINFO, words.as_mut_ptr().cast(), &mut length)
    };
    if status == 0 { Some(words[DROPS]) } else { None }
}

/// As `recv_from`, but also gives the time of arrival.
pub(super) fn receive(socket: &UdpSocket, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr, Option<i128>)> {
    let mut name = SocketAddrStorage::zeroed();
    let mut part = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
    // This has room for the one stamp, and the alignment of its header.
    let mut control = [0_u64; 8];
    // SAFETY: zeros are a valid `msghdr`.
    let mut message: libc::msghdr = unsafe { std::mem::zeroed() };
    message.msg_name = (&raw mut name).cast();
    message.msg_namelen = size_of_val(&name) as socklen_t;
    message.msg_iov = &raw mut part;
    message.msg_iovlen = 1;
    message.msg_control = control.as_mut_ptr().cast();
    message.msg_controllen = size_of_val(&control) as _;

    // SAFETY: each pointer in the message is to a local or to `buffer`, and has its length beside it.
    let length = unsafe { libc::recvmsg(socket.as_raw_fd(), &mut message, 0) };
    let length = usize::try_from(length).map_err(|_| io::Error::last_os_error())?;
    // SAFETY: the kernel has written an address of this length, as it does for every datagram of UDP.
    let sender = unsafe { SocketAddrAny::read(&raw const name, message.msg_namelen) };
    // SAFETY: the kernel has set the length of what it wrote to `control`, where a header of this type has a `timeval`.
    let stamp = unsafe {
        let header = libc::CMSG_FIRSTHDR(&message);
        let is_stamp =
            !header.is_null() && (*header).cmsg_level == SOL_SOCKET && (*header).cmsg_type == libc::SCM_TIMESTAMP;
        if is_stamp { Some(libc::CMSG_DATA(header).cast::<libc::timeval>().read_unaligned()) } else { None }
    };
    let arrival = stamp.map(|stamp| i128::from(stamp.tv_sec) * NANOS_PER_SECOND + i128::from(stamp.tv_usec) * 1000);
    Ok((length, sender.try_into()?, arrival))
}
