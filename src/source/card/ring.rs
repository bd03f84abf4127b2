//! A TPACKET_V3 ring: blocks of frames that the kernel fills, and lends until they are handed back.
#![allow(unsafe_code)]

use std::io;
use std::mem::offset_of;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use libc::{SOL_PACKET, sockaddr_ll, tpacket_block_desc, tpacket_hdr_v1, tpacket_hdr_variant1, tpacket3_hdr};

use super::socket::Socket;
use crate::packet::{Frame, Link, Radio};
use crate::simd::Lookahead;

pub(super) const BLOCK_BYTES: usize = 256 << 10;

/// The kernel hands over a block that is not full after this long.
pub(crate) const BLOCK_TIMEOUT: Duration = Duration::from_millis(50);

const BLOCK_HEADER: usize = offset_of!(tpacket_block_desc, hdr);
const STATUS: usize = BLOCK_HEADER + offset_of!(tpacket_hdr_v1, block_status);
/// The kernel looks at a lent block's status, so the slice of a block begins after that.
const LENT: usize = STATUS + 4;
const ADDRESS: usize = size_of::<tpacket3_hdr>().next_multiple_of(libc::TPACKET_ALIGNMENT);
const FRAME_HEADER: usize = ADDRESS + size_of::<sockaddr_ll>();

pub(crate) struct Ring {
    start: NonNull<u8>,
    blocks: usize,
    next: usize,
}

// SAFETY: the mapping belongs to this value alone, and to no thread in particular.
unsafe impl Send for Ring {}

impl Ring {
    pub(super) fn map(socket: &Socket, blocks: usize) -> io::Result<Self> {
        socket.set(SOL_PACKET, libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V3 as libc::c_int))?;
        // Frames have no fixed size in this version, but the kernel still checks that the numbers agree.
        let request = libc::tpacket_req3 {
            tp_block_size: BLOCK_BYTES as u32,
            tp_block_nr: blocks as u32,
            tp_frame_size: BLOCK_BYTES as u32,
            tp_frame_nr: blocks as u32,
            tp_retire_blk_tov: BLOCK_TIMEOUT.as_millis() as u32,
            tp_sizeof_priv: 0,
            tp_feature_req_word: 0,
        };
        socket.set(SOL_PACKET, libc::PACKET_RX_RING, &request)?;
        let access = libc::PROT_READ | libc::PROT_WRITE;
        // SAFETY: the kernel chooses the address, so no memory in use is replaced.
        let start = unsafe {
            libc::mmap(std::ptr::null_mut(), blocks * BLOCK_BYTES, access, libc::MAP_SHARED, socket.raw(), 0)
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let start = NonNull::new(start).ok_or_else(io::Error::last_os_error)?;
        Ok(Self { start: start.cast(), blocks, next: 0 })
    }

    /// The oldest block that the kernel has finished.
    pub fn next_block(&mut self) -> Option<Block<'_>> {
        // SAFETY: the block lies within the mapping, which is aligned to a page and outlives the borrow.
        // Once its status says so, the kernel leaves it alone until `Block` is dropped.
        unsafe {
            let block = self.start.as_ptr().add(self.next * BLOCK_BYTES);
            let status = AtomicU32::from_ptr(block.add(STATUS).cast());
            if status.load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
                return None;
            }
            self.next = (self.next + 1) % self.blocks;
            Some(Block { status, bytes: std::slice::from_raw_parts(block.add(LENT), BLOCK_BYTES - LENT) })
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the whole mapping, and no block borrows it any more.
        unsafe { libc::munmap(self.start.as_ptr().cast(), self.blocks * BLOCK_BYTES) };
    }
}

pub(crate) struct Block<'r> {
    status: &'r AtomicU32,
    bytes: &'r [u8],
}

impl Drop for Block<'_> {
    fn drop(&mut self) {
        self.status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
    }
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u32 {
    bytes[at..].first_chunk().map_or(0, |&word| u32::from_ne_bytes(word))
}

#[inline(always)]
fn half(bytes: &[u8], at: usize) -> u16 {
    bytes[at..].first_chunk().map_or(0, |&half| u16::from_ne_bytes(half))
}

/// Links other than Ethernet are read from their network header on.
#[inline(always)]
fn frame<'b>(header: &[u8; FRAME_HEADER], record: &'b [u8]) -> (Link, Frame<'b>) {
    let link_at = usize::from(half(header, offset_of!(tpacket3_hdr, tp_mac)));
    let network_at = usize::from(half(header, offset_of!(tpacket3_hdr, tp_net)));
    let end = link_at + word(header, offset_of!(tpacket3_hdr, tp_snaplen)) as usize;
    let protocol = u16::from_be(half(header, ADDRESS + offset_of!(sockaddr_ll, sll_protocol)));
    let (link, start) = match (half(header, ADDRESS + offset_of!(sockaddr_ll, sll_hatype)), protocol.into()) {
        (libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK, _) => (Link::Ethernet, link_at),
        (_, libc::ETH_P_IP | libc::ETH_P_IPV6) => (Link::Raw, network_at),
        (libc::ARPHRD_IEEE80211, _) => (Link::Wireless(Radio::None), link_at),
        (libc::ARPHRD_IEEE80211_RADIOTAP, _) => (Link::Wireless(Radio::Radiotap), link_at),
        _ => (Link::Behind(protocol), network_at),
    };

    let nanos = u64::from(word(header, offset_of!(tpacket3_hdr, tp_sec))) * 1_000_000_000
        + u64::from(word(header, offset_of!(tpacket3_hdr, tp_nsec)));
    let on_wire = word(header, offset_of!(tpacket3_hdr, tp_len)).saturating_sub(start.saturating_sub(link_at) as u32);
    let interface = word(header, ADDRESS + offset_of!(sockaddr_ll, sll_ifindex));
    let frame = Frame::new(record.get(start..end).unwrap_or_default(), nanos).wire_length(on_wire).interface(interface);
    let tag = word(header, offset_of!(tpacket3_hdr, hv1) + offset_of!(tpacket_hdr_variant1, tp_vlan_tci));
    let is_tagged = word(header, offset_of!(tpacket3_hdr, tp_status)) & libc::TP_STATUS_VLAN_VALID != 0;
    (link, if is_tagged { frame.stripped_tag(tag as u16) } else { frame })
}

impl Block<'_> {
    #[inline]
    pub fn frames(&self) -> impl Iterator<Item = (Link, Frame<'_>)> {
        let field = |at: usize| word(self.bytes, BLOCK_HEADER + at - LENT) as usize;
        let mut at = field(offset_of!(tpacket_hdr_v1, offset_to_first_pkt)).saturating_sub(LENT);
        let count = field(offset_of!(tpacket_hdr_v1, num_pkts));
        let mut ahead = Lookahead::default();
        ahead.pace(count, field(offset_of!(tpacket_hdr_v1, blk_len)));
        (0..count).map_while(move |_| {
            let record = self.bytes.get(at..)?;
            let header = record.first_chunk()?;
            ahead.follow(record);
            at += word(header, offset_of!(tpacket3_hdr, tp_next_offset)) as usize;
            Some(frame(header, record))
        })
    }
}
