//! pcapng: sections of blocks, with a link type and a clock for each interface.

use std::sync::Arc;

use super::limits::{LONGEST_RECORD, REPAIR};
use crate::column::{Batch, NANOS_PER_SECOND, Request, Tally};
use crate::error::Result;
use crate::packet::{Burst, Even, Link, ROWS, Staging, word};
use crate::simd::{Backend, Lookahead};
use crate::source::{Decoded, Decoder, Fault};

pub(super) const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;
const BYTE_ORDER: u32 = 0x1a2b_3c4d;

const MOST_INTERFACES: usize = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Interface {
    /// The error is the number of a link type that cannot be decoded.
    link: Result<Link, u16>,
    snap_length: u32,
    ticks_per_second: u128,
    /// Zero if a tick is not a whole number of nanoseconds.
    nanos_per_tick: u32,
    offset_nanos: i128,
}

/// What the blocks so far have declared.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Section {
    begun: bool,
    big_endian: bool,
    interfaces: Arc<Vec<Interface>>,
}

struct Frame<'s, 'a> {
    interface: &'s Interface,
    ticks: Option<u64>,
    bytes: &'a [u8],
    on_wire: u32,
}

impl Section {
    #[inline(always)]
    fn word(&self, bytes: &[u8], at: usize) -> Option<u32> {
        word(bytes, at, self.big_endian)
    }

    fn half(&self, bytes: &[u8], at: usize) -> Option<u16> {
        let bytes = *bytes.get(at..)?.first_chunk()?;
        Some(if self.big_endian { u16::from_be_bytes(bytes) } else { u16::from_le_bytes(bytes) })
    }

    fn interface(&self, body: &[u8]) -> Option<Interface> {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let (mut ticks_per_second, mut offset, mut at) = (1_000_000, 0, 8);
        while let Some(code @ 1..) = self.half(body, at) {
            let value = body.get(at + 4..)?.get(..self.half(body, at + 2)?.into())?;
            match (code, value) {
                (RESOLUTION, &[power @ ..0x80]) => ticks_per_second = 10_u128.checked_pow(power.into())?,
                (RESOLUTION, &[power]) => ticks_per_second = 1 << (power & 0x7f),
                (OFFSET, _) if self.big_endian => offset = i64::from_be_bytes(value.try_into().ok()?),
                (OFFSET, _) => offset = i64::from_le_bytes(value.try_into().ok()?),
                _ => {}
            }
            at += 4 + value.len().next_multiple_of(4);
        }
        let code = self.half(body, 0)?;
        let second = NANOS_PER_SECOND as u128;
        Some(Interface {
            link: Link::from_code(code).or(Err(code)),
            snap_length: self.word(body, 4)?,
            ticks_per_second,
            nanos_per_tick: if second.is_multiple_of(ticks_per_second) {
                (second / ticks_per_second) as u32
            } else {
                0
            },
            offset_nanos: i128::from(offset) * NANOS_PER_SECOND,
        })
    }

    #[inline(always)]
    fn frame<'a>(&self, kind: u32, body: &'a [u8]) -> Option<Frame<'_, 'a>> {
        if kind == SIMPLE_PACKET {
            let (interface, on_wire) = (self.interfaces.first()?, self.word(body, 0)?);
            let snapped = if interface.snap_length == 0 { on_wire } else { on_wire.min(interface.snap_length) };
            return Some(Frame {
                interface,
                ticks: None,
                bytes: &body[4..body.len().min(4 + snapped as usize)],
                on_wire,
            });
        }
        let index = if kind == ENHANCED_PACKET { self.word(body, 0)? } else { self.half(body, 0)?.into() };
        Some(Frame {
            interface: self.interfaces.get(index as usize)?,
            ticks: Some(u64::from(self.word(body, 4)?) << 32 | u64::from(self.word(body, 8)?)),
            bytes: body.get(20..)?.get(..self.word(body, 12)? as usize)?,
            on_wire: self.word(body, 16)?,
        })
    }

    /// The end of the block at `at`, if it holds a packet and its two lengths agree.
    fn packet_end(&self, bytes: &[u8], at: usize) -> Option<usize> {
        let kind = self.word(bytes, at).filter(|kind| matches!(*kind, ENHANCED_PACKET | SIMPLE_PACKET));
        let length = kind.and(self.word(bytes, at + 4)).filter(|&length| length >= 16 && length % 4 == 0)?;
        let end = at + length as usize;
        (self.word(bytes, end - 4)? == length).then_some(end)
    }
}

/// The hot loop: fills the burst with sound little-endian packet blocks of its link, until one needs a closer look.
#[inline(always)]
fn gather<'a>(
    mut rest: &'a [u8],
    section: &Section,
    burst: &mut Burst<'a>,
    ahead: &mut Lookahead,
    backend: Backend,
) -> &'a [u8] {
    let (mut lane, mut known, unread) = (burst.len, (u32::MAX, 0), rest.len());
    while let (Some((header, frame)), ..Burst::ROOM) = (rest.split_first_chunk::<28>(), lane) {
        let field = |index: usize| u32::from_le_bytes(header.as_chunks().0[index]);
        let (length, captured) = (field(1) as usize, field(5));
        let Some((block, next)) = rest.split_at_checked(length) else { break };
        if field(0) != ENHANCED_PACKET
            || length < 32 + captured as usize
            || length % 4 != 0
            || length > LONGEST_RECORD
            || block.last_chunk() != Some(&field(1).to_le_bytes())
        {
            break;
        }
        if field(2) != known.0 || known.1 == 0 {
            let is_usual = |interface: &&Interface| {
                interface.link == Ok(burst.link) && interface.offset_nanos == 0 && interface.nanos_per_tick != 0
            };
            let Some(interface) = section.interfaces.get(field(2) as usize).filter(is_usual) else { break };
            known = (field(2), u64::from(interface.nanos_per_tick));
        }
        if lane == 0 {
            // No time up to these overflows when it is scaled.
            let latest = [u32::MAX / known.1 as u32 - 1, u32::MAX];
            let joint = [field(1), ENHANCED_PACKET, field(1), known.0];
            if burst.set_evenly(backend, rest, Even { header: 28, stride: length, captured, latest, joint }) {
                burst.scale_times(known.1 as u32);
                return &rest[Burst::ROOM * length..];
            }
        }
        let Some(nanos) = (u64::from(field(3)) << 32 | u64::from(field(4))).checked_mul(known.1) else { break };
        burst.set(lane, frame, (captured, field(6)), nanos);
        ahead.follow(rest);
        (rest, lane) = (next, lane + 1);
    }
    ahead.pace(lane - burst.len, unread - rest.len());
    burst.len = lane;
    rest
}

impl Interface {
    #[inline(always)]
    fn nanos(&self, ticks: u64) -> i128 {
        let since_offset = match self.nanos_per_tick {
            0 => u128::from(ticks) * NANOS_PER_SECOND as u128 / self.ticks_per_second,
            whole => u128::from(ticks) * u128::from(whole),
        };
        since_offset as i128 + self.offset_nanos
    }
}

#[derive(Clone)]
pub(crate) struct PcapngDecoder(Box<Staging>);

impl PcapngDecoder {
    pub fn new(requests: &[Request], backend: Backend) -> Result<Self> {
        Staging::new(requests, backend).map(Self)
    }

    /// Decodes the burst, and flushes the rows if they are many or `is_last`.
    fn take(&mut self, burst: &mut Burst, is_last: bool, batch: &mut Batch, tally: &mut Tally) {
        if burst.len > 0 {
            self.0.take(burst);
        }
        if is_last || self.0.rows >= ROWS {
            self.0.flush(batch, |nanos| nanos).into_iter().for_each(|(first, last)| tally.cover(first, last));
        }
    }
}

fn unsupported(at: usize, code: u16) -> Fault {
    Fault::AtOffset(at, Link::from_code(code).err().unwrap_or_default())
}

impl Decoder for PcapngDecoder {
    type State = Section;

    fn guess(&self, bytes: &[u8], section: &Section) -> Option<usize> {
        (0..bytes.len()).step_by(4).find(|&at| section.packet_end(bytes, at).is_some())
    }

    fn decode(
        &mut self,
        bytes: &[u8],
        at_end: bool,
        section: &mut Section,
        batch: &mut Batch,
    ) -> Result<Decoded, Fault> {
        batch.reset(0);
        self.0.clear();
        self.0.skipped = 0;
        let (mut tally, mut at, mut burst, mut ahead) =
            (Tally::default(), 0, Burst::new(Link::Ethernet), Lookahead::default());
        let damaged = |at, what: &str| Fault::AtOffset(at, format!("damaged block: {what}; {REPAIR}"));
        loop {
            if !section.big_endian {
                at = bytes.len() - gather(&bytes[at..], section, &mut burst, &mut ahead, self.0.backend).len();
            }
            if burst.len == Burst::ROOM {
                self.take(&mut burst, false, batch, &mut tally);
                continue;
            }
            let Some(header) = bytes[at..].first_chunk::<12>() else { break };
            let kind = section.word(header, 0).unwrap_or(0);
            let big_endian = match kind {
                SECTION => [false, true].into_iter().find(|&big| word(header, 8, big) == Some(BYTE_ORDER)),
                _ => Some(section.big_endian),
            };
            let big_endian = big_endian.ok_or_else(|| damaged(at, "its byte-order mark is wrong"))?;
            let length = word(header, 4, big_endian).unwrap_or(0) as usize;
            if !(12..=LONGEST_RECORD).contains(&length) || !length.is_multiple_of(4) {
                return Err(damaged(at, &format!("it claims a length of {length} bytes")));
            }
            let Some(block) = bytes[at..].get(..length) else {
                if at_end && self.guess(&bytes[at + 12..], section).is_some() {
                    return Err(damaged(at, "its length runs over other blocks, and past the end of the file"));
                }
                break;
            };
            if block[length - 4..] != header[4..8] {
                return Err(damaged(at, "its two lengths differ"));
            }
            let body = &block[8..length - 4];
            match kind {
                ENHANCED_PACKET | SIMPLE_PACKET | OBSOLETE_PACKET => {
                    let frame = section
                        .frame(kind, body)
                        .ok_or_else(|| damaged(at, "its packet overruns it, or has no interface"))?;
                    let link = frame.interface.link.map_err(|code| unsupported(at, code))?;
                    let nanos = frame.ticks.map(|ticks| frame.interface.nanos(ticks));
                    let usual = nanos.and_then(|nanos| u64::try_from(nanos).ok());
                    if usual.is_none() || link != burst.link {
                        self.take(&mut burst, false, batch, &mut tally);
                    }
                    match usual {
                        Some(nanos) => {
                            burst.set(burst.len, frame.bytes, (frame.bytes.len() as u32, frame.on_wire), nanos);
                            (burst.link, burst.len) = (link, burst.len + 1);
                        }
                        None => {
                            self.0.take_carefully(link, frame.bytes, frame.on_wire, nanos);
                            self.take(&mut burst, false, batch, &mut tally);
                        }
                    }
                }
                SECTION => {
                    *section = Section { begun: true, big_endian, interfaces: Arc::default() };
                    if section.half(body, 4) != Some(1) {
                        return Err(damaged(at, "its pcapng version is not 1"));
                    }
                }
                INTERFACE if section.interfaces.len() == MOST_INTERFACES => {
                    return Err(Fault::AtOffset(
                        at,
                        format!("a section has more than {MOST_INTERFACES} interfaces; split the capture"),
                    ));
                }
                INTERFACE => {
                    let interface =
                        section.interface(body).ok_or_else(|| damaged(at, "its interface's options are malformed"))?;
                    Arc::make_mut(&mut section.interfaces).push(interface);
                }
                _ => {}
            }
            ahead.follow(block);
            at += length;
        }
        if at_end && !section.begun {
            return Err(Fault::AtOffset(at, "cut short inside the pcapng header; copy it again".into()));
        }
        let codes = section.interfaces.iter().map(|interface| interface.link.err());
        if let Some(Some(code)) = codes.clone().next().filter(|_| at_end && codes.clone().all(|code| code.is_some())) {
            return Err(unsupported(at, code));
        }
        self.take(&mut burst, true, batch, &mut tally);
        self.0.finish(batch, tally.span);
        tally.skipped = self.0.skipped;
        Ok(Decoded { consumed: at, lines: 0, tally })
    }
}
