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

struct Block<'a> {
    kind: u32,
    big_endian: bool,
    whole: &'a [u8],
    /// What lies between its two lengths.
    body: &'a [u8],
}

struct Frame<'s, 'a> {
    interface: &'s Interface,
    /// The interface's position in its section.
    index: u32,
    ticks: Option<u64>,
    bytes: &'a [u8],
    on_wire: u32,
}

#[cold]
fn damaged(at: usize, what: &str) -> Fault {
    Fault::AtOffset(at, format!("damaged block: {what}; {REPAIR}"))
}

fn unsupported(at: usize, code: u16) -> Fault {
    Fault::AtOffset(at, Link::from_code(code).err().unwrap_or_default())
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

    /// Reads the body of a block that describes an interface.
    fn interface(&self, body: &[u8]) -> Option<Interface> {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let mut ticks_per_second = 1_000_000;
        let mut offset = 0;
        let mut at = 8;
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
            let interface = self.interfaces.first()?;
            let on_wire = self.word(body, 0)?;
            let snapped = if interface.snap_length == 0 { on_wire } else { on_wire.min(interface.snap_length) };
            return Some(Frame {
                interface,
                index: 0,
                ticks: None,
                bytes: &body[4..body.len().min(4 + snapped as usize)],
                on_wire,
            });
        }
        let index = if kind == ENHANCED_PACKET { self.word(body, 0)? } else { self.half(body, 0)?.into() };
        Some(Frame {
            interface: self.interfaces.get(index as usize)?,
            index,
            ticks: Some(u64::from(self.word(body, 4)?) << 32 | u64::from(self.word(body, 8)?)),
            bytes: body.get(20..)?.get(..self.word(body, 12)? as usize)?,
            on_wire: self.word(body, 16)?,
        })
    }

    /// Whether the block at `at` holds a packet, and its two lengths agree.
    fn has_packet_at(&self, bytes: &[u8], at: usize) -> bool {
        let (Some(ENHANCED_PACKET | SIMPLE_PACKET), Some(length)) = (self.word(bytes, at), self.word(bytes, at + 4))
        else {
            return false;
        };
        length >= 16 && length % 4 == 0 && self.word(bytes, at + length as usize - 4) == Some(length)
    }

    /// Where a packet's block probably starts.
    fn find_packet(&self, bytes: &[u8]) -> Option<usize> {
        (0..bytes.len()).step_by(4).find(|&at| self.has_packet_at(bytes, at))
    }

    /// Checks the block at `at`; `None` if more bytes are needed to have it whole.
    #[inline(always)]
    fn block<'a>(&self, bytes: &'a [u8], at: usize, at_end: bool) -> Result<Option<Block<'a>>, Fault> {
        let Some(header) = bytes[at..].first_chunk::<12>() else { return Ok(None) };
        let kind = self.word(header, 0).unwrap_or(0);
        let big_endian = if kind == SECTION {
            let order = [false, true].into_iter().find(|&big| word(header, 8, big) == Some(BYTE_ORDER));
            order.ok_or_else(|| damaged(at, "its byte-order mark is wrong"))?
        } else {
            self.big_endian
        };

        let length = word(header, 4, big_endian).unwrap_or(0) as usize;
        if !(12..=LONGEST_RECORD).contains(&length) || !length.is_multiple_of(4) {
            return Err(damaged(at, &format!("it claims a length of {length} bytes")));
        }
        let Some(whole) = bytes[at..].get(..length) else {
            if at_end && self.find_packet(&bytes[at + 12..]).is_some() {
                return Err(damaged(at, "its length runs over other blocks, and past the end of the file"));
            }
            return Ok(None);
        };
        if whole[length - 4..] != header[4..8] {
            return Err(damaged(at, "its two lengths differ"));
        }
        Ok(Some(Block { kind, big_endian, whole, body: &whole[8..length - 4] }))
    }

    /// Takes note of a block that holds no packet.
    fn declare(&mut self, block: &Block, at: usize) -> Result<(), Fault> {
        match block.kind {
            SECTION => {
                *self = Self { begun: true, big_endian: block.big_endian, interfaces: Arc::default() };
                if self.half(block.body, 4) != Some(1) {
                    return Err(damaged(at, "its pcapng version is not 1"));
                }
            }
            INTERFACE if self.interfaces.len() == MOST_INTERFACES => {
                let cause = format!("a section has more than {MOST_INTERFACES} interfaces; split the capture");
                return Err(Fault::AtOffset(at, cause));
            }
            INTERFACE => {
                let interface =
                    self.interface(block.body).ok_or_else(|| damaged(at, "its interface's options are malformed"))?;
                Arc::make_mut(&mut self.interfaces).push(interface);
            }
            _ => {}
        }
        Ok(())
    }

    /// Refuses a file that ends at `at` without a header, or with interfaces of which none can be decoded.
    fn check_end(&self, at: usize) -> Result<(), Fault> {
        if !self.begun {
            return Err(Fault::AtOffset(at, "cut short inside the pcapng header; copy it again".into()));
        }
        if let Some(&Interface { link: Err(code), .. }) = self.interfaces.first()
            && self.interfaces.iter().all(|interface| interface.link.is_err())
        {
            return Err(unsupported(at, code));
        }
        Ok(())
    }
}

/// The hot loop: fills the burst with sound little-endian packet blocks of its link, until one needs a closer look.
#[inline(always)]
fn gather<'a, const INTERFACES: bool>(
    mut rest: &'a [u8],
    section: &Section,
    burst: &mut Burst<'a>,
    ahead: &mut Lookahead,
    backend: Backend,
) -> &'a [u8] {
    let unread = rest.len();
    let mut lane = burst.len;
    // The interface of the last packet, and its clock. Zero means that none has been looked up.
    let mut known_interface = u32::MAX;
    let mut nanos_per_tick = 0;
    while lane < Burst::ROOM
        && let Some((header, frame)) = rest.split_first_chunk::<28>()
    {
        // The fields are the kind, the length, the interface, the two halves of the time, and the packet's two lengths.
        let field = |index: usize| u32::from_le_bytes(header.as_chunks().0[index]);
        let length = field(1) as usize;
        let captured = field(5);
        let Some((block, next)) = rest.split_at_checked(length) else { break };
        if field(0) != ENHANCED_PACKET
            || length < 32 + captured as usize
            || !length.is_multiple_of(4)
            || length > LONGEST_RECORD
            || block.last_chunk() != Some(&field(1).to_le_bytes())
        {
            break;
        }
        if field(2) != known_interface || nanos_per_tick == 0 {
            let is_usual = |interface: &&Interface| {
                interface.link == Ok(burst.link) && interface.offset_nanos == 0 && interface.nanos_per_tick != 0
            };
            let Some(interface) = section.interfaces.get(field(2) as usize).filter(is_usual) else { break };
            known_interface = field(2);
            nanos_per_tick = interface.nanos_per_tick;
            if INTERFACES {
                burst.set_interfaces_from(lane, known_interface);
            }
        }
        if lane == 0 {
            // Blocks that all have one length fill an empty burst at once. No time up to these overflows when it
            // is scaled.
            let latest = [u32::MAX / nanos_per_tick - 1, u32::MAX];
            let joint = [field(1), ENHANCED_PACKET, field(1), known_interface];
            if burst.set_evenly(backend, rest, Even { header: 28, stride: length, captured, latest, joint }) {
                burst.scale_times(nanos_per_tick);
                return &rest[Burst::ROOM * length..];
            }
        }
        let ticks = u64::from(field(3)) << 32 | u64::from(field(4));
        let Some(nanos) = ticks.checked_mul(nanos_per_tick.into()) else { break };
        burst.set(lane, frame, (captured, field(6)), nanos);
        ahead.follow(rest);
        rest = next;
        lane += 1;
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
pub(crate) struct PcapngDecoder {
    staging: Box<Staging>,
}

impl PcapngDecoder {
    pub fn new(requests: &[Request], backend: Backend) -> Result<Self> {
        Ok(Self { staging: Staging::new(requests, backend)? })
    }

    /// Decodes the burst, and flushes the rows if they are many or `is_last`.
    fn take(&mut self, burst: &mut Burst, is_last: bool, batch: &mut Batch, tally: &mut Tally) {
        if burst.len > 0 {
            self.staging.take(burst);
        }
        if is_last || self.staging.rows >= ROWS {
            let span = self.staging.flush(batch, |nanos| nanos);
            if let Some((first, last)) = span {
                tally.cover(first, last);
            }
        }
    }

    /// Adds a frame that [`gather`] has left. A burst holds frames of one link type, with times that fit 64 bits.
    #[inline(always)]
    fn push<'a>(
        &mut self,
        frame: Frame<'_, 'a>,
        link: Link,
        burst: &mut Burst<'a>,
        batch: &mut Batch,
        tally: &mut Tally,
    ) {
        let nanos = frame.ticks.map(|ticks| frame.interface.nanos(ticks));
        let Some(usual) = nanos.and_then(|nanos| u64::try_from(nanos).ok()) else {
            self.take(burst, false, batch, tally);
            self.staging.take_carefully(link, frame.bytes, frame.on_wire, nanos, frame.index);
            self.take(burst, false, batch, tally);
            return;
        };
        if link != burst.link {
            self.take(burst, false, batch, tally);
        }
        burst.set(burst.len, frame.bytes, (frame.bytes.len() as u32, frame.on_wire), usual);
        if self.staging.wants_interface() {
            burst.set_interfaces_from(burst.len, frame.index);
        }
        burst.link = link;
        burst.len += 1;
    }

    /// With `INTERFACES`, it notes each frame's interface.
    fn decode_blocks<const INTERFACES: bool>(
        &mut self,
        bytes: &[u8],
        at_end: bool,
        section: &mut Section,
        batch: &mut Batch,
    ) -> Result<Decoded, Fault> {
        batch.reset(0);
        self.staging.clear();
        self.staging.skipped = 0;
        let mut tally = Tally::default();
        let mut burst = Burst::new(Link::Ethernet);
        let mut ahead = Lookahead::default();
        let mut at = 0;

        loop {
            if !section.big_endian {
                let rest = gather::<INTERFACES>(&bytes[at..], section, &mut burst, &mut ahead, self.staging.backend);
                at = bytes.len() - rest.len();
            }
            if burst.len == Burst::ROOM {
                self.take(&mut burst, false, batch, &mut tally);
                continue;
            }
            let Some(block) = section.block(bytes, at, at_end)? else { break };
            if matches!(block.kind, ENHANCED_PACKET | SIMPLE_PACKET | OBSOLETE_PACKET) {
                let Some(frame) = section.frame(block.kind, block.body) else {
                    return Err(damaged(at, "its packet overruns it, or has no interface"));
                };
                let link = frame.interface.link.map_err(|code| unsupported(at, code))?;
                self.push(frame, link, &mut burst, batch, &mut tally);
            } else {
                section.declare(&block, at)?;
            }
            ahead.follow(block.whole);
            at += block.whole.len();
        }

        if at_end {
            section.check_end(at)?;
        }
        self.take(&mut burst, true, batch, &mut tally);
        self.staging.finish(batch, tally.span);
        tally.skipped = self.staging.skipped;
        Ok(Decoded { consumed: at, lines: 0, tally })
    }
}

impl Decoder for PcapngDecoder {
    type State = Section;

    fn guess(&self, bytes: &[u8], section: &Section) -> Option<usize> {
        section.find_packet(bytes)
    }

    fn decode(
        &mut self,
        bytes: &[u8],
        at_end: bool,
        section: &mut Section,
        batch: &mut Batch,
    ) -> Result<Decoded, Fault> {
        if self.staging.wants_interface() {
            self.decode_blocks::<true>(bytes, at_end, section, batch)
        } else {
            self.decode_blocks::<false>(bytes, at_end, section, batch)
        }
    }
}
