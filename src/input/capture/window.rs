//! Decoded packets on their way into a batch.
//!
//! A window's arrays have a fixed size and stay in the first-level cache, so the loop over packets
//! stores into them without bounds checks. Only the requested columns are copied out.

use super::Link;
use super::packet::{Packet, SCTP, TCP, UDP};
use crate::batch::{Batch, Column, ColumnType, Field, IPV4_MAPPED, LOW, Offer, Request, same_name};
use crate::error::{Error, Result, quoted};

/// A row's number fits a byte.
pub(super) const ROWS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Time,
    Source,
    Destination,
    Protocol,
    SourcePort,
    DestinationPort,
    IpLength,
    FrameLength,
    Version,
    TcpFlags,
    Vlan,
}

const COLUMNS: [(&str, Part, ColumnType); 11] = [
    ("ts", Part::Time, ColumnType::Timestamp),
    ("src_ip", Part::Source, ColumnType::Address),
    ("dst_ip", Part::Destination, ColumnType::Address),
    ("proto", Part::Protocol, ColumnType::Protocol),
    ("src_port", Part::SourcePort, ColumnType::Integer),
    ("dst_port", Part::DestinationPort, ColumnType::Integer),
    ("ip_len", Part::IpLength, ColumnType::Integer),
    ("frame_len", Part::FrameLength, ColumnType::Integer),
    ("ip_version", Part::Version, ColumnType::Integer),
    ("tcp_flags", Part::TcpFlags, ColumnType::Integer),
    ("vlan", Part::Vlan, ColumnType::Integer),
];

/// The columns of a capture.
pub(crate) fn fields() -> Vec<Field> {
    COLUMNS.iter().map(|&(name, _, kind)| Field { name: name.into(), offer: Offer::Fixed(kind) }).collect()
}

/// What few packets have, and so is kept aside with its row.
#[derive(Clone, Default)]
struct Exceptions {
    version6: Vec<(u8, [u128; 2])>,
    tagged: Vec<(u8, u16)>,
    /// Instants that are absent or do not fit 64 bits.
    times: Vec<(u8, Option<i128>)>,
}

#[derive(Clone)]
pub(crate) struct Window {
    wanted: Vec<Part>,
    times: [u64; ROWS],
    /// The source in the high half.
    addresses: [u64; ROWS],
    ports: [u32; ROWS],
    /// The protocol, and above it TCP's flags.
    protocols: [u16; ROWS],
    ip_lengths: [u32; ROWS],
    frame_lengths: [u32; ROWS],
    exceptions: Exceptions,
}

/// Ethernet, IPv4 without options, and a transport header as far as TCP's flags.
pub(super) const PLAIN_BYTES: usize = 48;
/// The same for IPv6.
const PLAIN6_BYTES: usize = 68;

#[inline(always)]
fn bytes_at<const N: usize>(frame: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| frame[at + index])
}

impl Window {
    pub fn new(requests: &[Request]) -> Result<Box<Self>> {
        let part = |request: &Request| match COLUMNS.iter().find(|(name, ..)| same_name(name, request.name())) {
            Some(&(_, part, kind)) if kind.stored_like(request.kind) => Ok(part),
            _ => Err(Error::input(format!(
                "a capture has no {} column {}; give captures and tables to separate runs",
                request.kind,
                quoted(request.name())
            ))),
        };
        Ok(Box::new(Self {
            wanted: requests.iter().map(part).collect::<Result<_>>()?,
            times: [0; ROWS],
            addresses: [0; ROWS],
            ports: [0; ROWS],
            protocols: [0; ROWS],
            ip_lengths: [0; ROWS],
            frame_lengths: [0; ROWS],
            exceptions: Exceptions::default(),
        }))
    }

    pub(super) fn wants_time(&self) -> bool {
        self.wanted.contains(&Part::Time)
    }

    pub(super) fn wants_transport(&self) -> bool {
        self.wanted
            .iter()
            .any(|part| matches!(part, Part::Protocol | Part::SourcePort | Part::DestinationPort | Part::TcpFlags))
    }

    #[inline(always)]
    pub(super) fn set_time(&mut self, row: u8, nanos: u64) {
        self.times[usize::from(row)] = nanos;
    }

    #[inline]
    pub(super) fn set_any_time(&mut self, row: u8, nanos: Option<i128>) {
        match nanos.map(u64::try_from) {
            Some(Ok(nanos)) => self.set_time(row, nanos),
            _ => self.exceptions.times.push((row, nanos)),
        }
    }

    #[inline(always)]
    fn set_transport(&mut self, row: usize, protocol: u8, ports: u32, flags: u8) {
        let ported = (protocol == TCP) | (protocol == UDP) | (protocol == SCTP);
        self.ports[row] = std::hint::select_unpredictable(ported, ports, 0);
        self.protocols[row] =
            u16::from_le_bytes([protocol, std::hint::select_unpredictable(protocol == TCP, flags, 0)]);
    }

    /// The usual frame: untagged Ethernet, then unfragmented IPv4 without options. False for any other.
    #[inline(always)]
    pub(super) fn set_plain<const TRANSPORT: bool>(
        &mut self,
        row: u8,
        frame: &[u8; PLAIN_BYTES],
        wire_length: u32,
    ) -> bool {
        let row = usize::from(row);
        let length = u16::from_be_bytes(bytes_at(frame, 16));
        if u32::from_le_bytes(bytes_at(frame, 12)) & 0xff_ffff != 0x45_0008 || length < 24 {
            return false;
        }
        if TRANSPORT {
            if u16::from_be_bytes(bytes_at(frame, 20)) & 0x1fff != 0 {
                return false;
            }
            let flags = std::hint::select_unpredictable(length >= 34, frame[47], 0);
            self.set_transport(row, frame[23], u32::from_be_bytes(bytes_at(frame, 34)), flags);
        }
        self.addresses[row] = u64::from_be_bytes(bytes_at(frame, 26));
        self.ip_lengths[row] = length.into();
        self.frame_lengths[row] = wire_length;
        true
    }

    /// Untagged Ethernet, then IPv6 with TCP or UDP straight behind it.
    #[inline(always)]
    fn set_plain6(&mut self, row: u8, frame: &[u8; PLAIN6_BYTES], wire_length: u32) -> bool {
        let (payload, protocol) = (u16::from_be_bytes(bytes_at(frame, 18)), frame[20]);
        if u32::from_le_bytes(bytes_at(frame, 12)) & 0xf0_ffff != 0x60_dd86
            || payload < 14
            || (protocol != TCP) & (protocol != UDP)
        {
            return false;
        }
        self.exceptions.version6.push((row, [22, 38].map(|at| u128::from_be_bytes(bytes_at(frame, at)))));
        let row = usize::from(row);
        self.set_transport(row, protocol, u32::from_be_bytes(bytes_at(frame, 54)), frame[67]);
        self.ip_lengths[row] = u32::from(payload) + 40;
        self.frame_lengths[row] = wire_length;
        true
    }

    /// Any frame. False if it has no IP header, and the row is still free.
    #[inline(always)]
    pub(super) fn set<const TRANSPORT: bool>(&mut self, row: u8, link: Link, frame: &[u8], wire_length: u32) -> bool {
        let plain = link == Link::Ethernet
            && (frame.first_chunk().is_some_and(|frame| self.set_plain::<TRANSPORT>(row, frame, wire_length))
                || frame.first_chunk().is_some_and(|frame| self.set_plain6(row, frame, wire_length)));
        plain || self.set_parsed(row, link, frame, wire_length)
    }

    #[inline(never)]
    pub(super) fn set_parsed(&mut self, row: u8, link: Link, frame: &[u8], wire_length: u32) -> bool {
        let Some(packet) = link.parse(frame, wire_length) else { return false };
        let Packet { source, destination, .. } = packet;
        if packet.version == 6 {
            self.exceptions.version6.push((row, [source, destination]));
        }
        if packet.vlan != 0 {
            self.exceptions.tagged.push((row, packet.vlan));
        }
        let row = usize::from(row);
        self.addresses[row] = (source as u64) << 32 | u64::from(destination as u32);
        self.ports[row] = u32::from(packet.source_port) << 16 | u32::from(packet.destination_port);
        self.protocols[row] = u16::from_le_bytes([packet.protocol, packet.tcp_flags]);
        self.ip_lengths[row] = packet.length;
        self.frame_lengths[row] = wire_length;
        true
    }

    /// Moves the first `rows` rows to the end of the batch.
    pub(super) fn flush(&mut self, rows: usize, batch: &mut Batch) {
        let start = batch.len;
        let at = |row: u8| start + usize::from(row);
        let Exceptions { version6, tagged, times } = &self.exceptions;
        for (column, part) in batch.columns.iter_mut().zip(&self.wanted) {
            match part {
                Part::Time => {
                    column.extend_narrow(self.times[..rows].iter().map(|&nanos| nanos as u32));
                    let high = column.plane_mut(LOW + 1)[start..].iter_mut();
                    high.zip(&self.times).for_each(|(limb, nanos)| *limb = (nanos >> 32) as u32);
                    for &(row, nanos) in times {
                        column.clear_row(at(row));
                        column.set(at(row), &nanos.map_or(crate::batch::Cell::Null, crate::batch::Cell::Number));
                    }
                }
                Part::Source => {
                    column.extend_narrow(self.addresses[..rows].iter().map(|&pair| (pair >> 32) as u32));
                    set_version6(column, start, version6, 0);
                }
                Part::Destination => {
                    column.extend_narrow(self.addresses[..rows].iter().map(|&pair| pair as u32));
                    set_version6(column, start, version6, 1);
                }
                Part::Protocol => {
                    column.extend_narrow(self.protocols[..rows].iter().map(|&both| u32::from(both & 0xff)))
                }
                Part::TcpFlags => column.extend_narrow(self.protocols[..rows].iter().map(|&both| u32::from(both >> 8))),
                Part::SourcePort => column.extend_narrow(self.ports[..rows].iter().map(|&pair| pair >> 16)),
                Part::DestinationPort => column.extend_narrow(self.ports[..rows].iter().map(|&pair| pair & 0xffff)),
                Part::IpLength => column.extend_narrow(self.ip_lengths[..rows].iter().copied()),
                Part::FrameLength => column.extend_narrow(self.frame_lengths[..rows].iter().copied()),
                Part::Version => {
                    column.extend_narrow(std::iter::repeat_n(4, rows));
                    version6.iter().for_each(|&(row, _)| column.plane_mut(LOW)[at(row)] = 6);
                }
                Part::Vlan => {
                    column.resize(start + rows);
                    tagged.iter().for_each(|&(row, vlan)| column.plane_mut(LOW)[at(row)] = vlan.into());
                }
            }
        }
        batch.len += rows;
        self.clear();
    }

    /// Saves the time column's readers a pass over it.
    pub(super) fn set_span(&self, batch: &mut Batch, span: Option<(i128, i128)>) {
        for (column, _) in batch.columns.iter_mut().zip(&self.wanted).filter(|(_, part)| **part == Part::Time) {
            column.bounds = span.filter(|_| column.plane(crate::batch::MARK).is_empty());
        }
    }

    pub(super) fn clear(&mut self) {
        self.exceptions.version6.clear();
        self.exceptions.tagged.clear();
        self.exceptions.times.clear();
    }
}

fn set_version6(column: &mut Column, start: usize, packets: &[(u8, [u128; 2])], side: usize) {
    for limb in (0..4).filter(|_| !packets.is_empty()) {
        let plane = &mut column.plane_mut(LOW + limb)[start..];
        for (row, addresses) in packets {
            plane[usize::from(*row)] = ((addresses[side] ^ IPV4_MAPPED) >> (32 * limb)) as u32;
        }
    }
}
