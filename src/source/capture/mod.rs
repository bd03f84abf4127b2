//! pcap and pcapng files.

mod limits;
mod pcap;
mod pcapng;
#[cfg(test)]
mod tests;

pub(crate) use pcap::{Pcap, PcapDecoder};
pub(crate) use pcapng::PcapngDecoder;
#[cfg(feature = "cli")]
pub(crate) use pcapng::Section;

use super::bytes::Bytes;
use crate::error::Result;
use crate::packet::all_fields;
use crate::source::chunks::Records;
use crate::source::encoding::Encoding;
use crate::source::opened::{Content, Opened};
use crate::source::reader::{Demand, Source};

pub(crate) fn is_capture(start: &[u8]) -> bool {
    pcap::is_pcap(start) || start.starts_with(&pcapng::SECTION.to_le_bytes())
}

/// The header of a classic capture; `None` for pcapng.
pub(crate) fn header_of(bytes: &mut Bytes) -> Result<Option<Pcap>> {
    let name = bytes.name.clone();
    let header = bytes.peek(Pcap::HEADER_BYTES)?;
    if !pcap::is_pcap(header) {
        return Ok(None);
    }
    Pcap::parse(header).map(Some).map_err(|error| error.at(&name))
}

pub(crate) fn open(mut bytes: Bytes<'_>) -> Result<Opened<'_>> {
    let name = bytes.name.clone();
    let source: Box<dyn Source> = match header_of(&mut bytes)? {
        Some(pcap) => {
            let decoder = move |demand: &Demand| PcapDecoder::new(pcap, demand.requests, demand.backend);
            Box::new(Records { bytes, header_bytes: Pcap::HEADER_BYTES, header_lines: 0, decoder })
        }
        None => {
            let decoder = |demand: &Demand| PcapngDecoder::new(demand.requests, demand.backend);
            Box::new(Records { bytes, header_bytes: 0, header_lines: 0, decoder })
        }
    };
    Ok(Opened { has_frames: true, ..Opened::new(&name, all_fields(), Content::Serial(source), Encoding::CSV) })
}
