//! pcap and pcapng, and the packets in them.

mod frames;
mod link;
mod packet;
mod pcap;
mod pcapng;
#[cfg(target_arch = "x86_64")]
mod sixteen;
#[cfg(test)]
mod tests;
mod tunnel;
mod window;

pub use frames::Frame;
pub(crate) use frames::{BATCH_ROWS, FrameDecoder};
pub(crate) use link::Link;
pub(crate) use pcap::{Pcap, PcapDecoder};
pub(crate) use pcapng::{PcapngDecoder, Section};
pub(crate) use window::{Window, fields, is_inner};

use super::{Bytes, Content, Encoding, Opened};
use crate::error::Result;

/// No link carries a longer packet, so a longer record is damage.
const LONGEST_RECORD: usize = 16 << 20;

const REPAIR: &str = "copy the capture again, or mend it with pcapfix";

pub(super) fn is_capture(start: &[u8]) -> bool {
    pcap::is_pcap(start) || start.starts_with(&pcapng::SECTION.to_le_bytes())
}

pub(super) fn open(mut bytes: Bytes<'_>) -> Result<Opened<'_>> {
    let name = bytes.name.clone();
    let header = bytes.peek(Pcap::HEADER_BYTES)?;
    let content = if pcap::is_pcap(header) {
        let pcap = Pcap::parse(header).map_err(|error| error.at(&name))?;
        Content::Pcap(bytes, pcap)
    } else {
        Content::Pcapng(bytes)
    };
    Ok(Opened::new(&name, fields(), content, Encoding::CSV))
}

#[inline(always)]
fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline(always)]
fn word(bytes: &[u8], at: usize, big_endian: bool) -> Option<u32> {
    let bytes = *bytes.get(at..)?.first_chunk()?;
    Some(if big_endian { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) })
}
