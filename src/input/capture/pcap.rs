//! Classic pcap. It has no checksums or markers, so damage shows only as records that make no sense.

use super::window::{PLAIN_BYTES, ROWS};
use super::{LONGEST_RECORD, Link, REPAIR, Window, word};
use crate::batch::{Batch, Request};
use crate::error::{Error, Result};
use crate::field::prefetch;
use crate::input::{Decoded, Decoder, Fault};

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Alexey Kuznetzov's variant, with eight more bytes in each record's header.
const MODIFIED: u32 = 0xa1b2_cd34;

/// tcpdump's largest snap length; some writers put a smaller one in the header than they keep to.
const USUAL_SNAP_LENGTH: u32 = 262_144;
const PREFETCH_BYTES: usize = 2048;

fn magic(start: &[u8]) -> Option<(u32, bool)> {
    let read = |big_endian| Some((word(start, 0, big_endian)?, big_endian));
    [false, true]
        .into_iter()
        .filter_map(read)
        .find(|(magic, _)| matches!(*magic, MICROSECONDS | NANOSECONDS | MODIFIED))
}

pub(super) fn is_pcap(start: &[u8]) -> bool {
    magic(start).is_some()
}

/// What a file's header says.
#[derive(Clone, Copy)]
pub(crate) struct Pcap {
    link: Link,
    big_endian: bool,
    ticks_per_second: u32,
    record_header: usize,
    longest: u32,
}

#[derive(Clone, Copy)]
struct Record {
    seconds: u32,
    ticks: u32,
    captured: u32,
    on_wire: u32,
}

impl Pcap {
    pub const HEADER_BYTES: usize = 24;

    pub(super) fn parse(header: &[u8]) -> Result<Self> {
        let fields =
            magic(header).and_then(|(magic, big)| Some((magic, big, word(header, 16, big)?, word(header, 20, big)?)));
        let Some((magic, big_endian, snap_length, link)) = fields else {
            return Err(Error::input(format!(
                "cut short at offset {}, inside the pcap header; copy it again",
                header.len()
            )));
        };
        Ok(Self {
            link: Link::from_code(link as u16).map_err(Error::input)?,
            big_endian,
            ticks_per_second: if magic == NANOSECONDS { 1_000_000_000 } else { 1_000_000 },
            record_header: if magic == MODIFIED { 24 } else { 16 },
            longest: snap_length.clamp(USUAL_SNAP_LENGTH, LONGEST_RECORD as u32),
        })
    }

    fn record(&self, bytes: &[u8], at: usize) -> Option<Record> {
        let field = |index: usize| word(bytes, at + 4 * index, self.big_endian);
        Some(Record { seconds: field(0)?, ticks: field(1)?, captured: field(2)?, on_wire: field(3)? })
    }

    fn is_sound(&self, record: Record) -> bool {
        let lengths = record.captured <= record.on_wire && record.captured <= self.longest;
        lengths && (1..=LONGEST_RECORD as u32).contains(&record.on_wire) && record.ticks < self.ticks_per_second
    }

    /// Where each record of a sound and timely run from `at` ends.
    fn chain(&self, bytes: &[u8], mut at: usize) -> impl Iterator<Item = usize> {
        const DAY: u32 = 86_400;
        let first = self.record(bytes, at).map_or(0, |record| record.seconds);
        std::iter::from_fn(move || {
            let fits = |record: &Record| {
                self.is_sound(*record) && record.captured >= 14 && record.seconds.abs_diff(first) < DAY
            };
            at += self.record_header + self.record(bytes, at).filter(fits)?.captured as usize;
            Some(at)
        })
    }

    /// Seconds in the high half and ticks in the low, to nanoseconds.
    #[inline(always)]
    fn nanos(&self, stamp: u64) -> u64 {
        let nanos_per_tick = if self.ticks_per_second == 1_000_000 { 1000 } else { 1 };
        (stamp >> 32) * 1_000_000_000 + (stamp & 0xffff_ffff) * nanos_per_tick
    }
}

#[derive(Clone)]
pub(crate) struct PcapDecoder {
    pcap: Pcap,
    window: Box<Window>,
}

/// How far a window's records have been read.
struct Cursor {
    at: usize,
    rows: usize,
    /// The least and the greatest stamp.
    stamps: (u64, u64),
}

impl PcapDecoder {
    pub fn new(pcap: Pcap, requests: &[Request]) -> Result<Self> {
        Ok(Self { pcap, window: Window::new(requests)? })
    }

    /// The hot loop: sound little-endian records, until the window is full or one needs a closer look.
    #[inline(never)]
    fn run_plain<const TRANSPORT: bool, const TIME: bool>(&mut self, bytes: &[u8], cursor: &mut Cursor) {
        let (pcap, window) = (self.pcap, &mut *self.window);
        let Cursor { mut at, mut rows, stamps: (mut least, mut greatest) } = *cursor;
        while rows < ROWS {
            let Some((header, rest)) = bytes.get(at..).and_then(<[u8]>::split_first_chunk::<16>) else { break };
            let field = |index: usize| u32::from_le_bytes(header.as_chunks().0[index]);
            let (captured, on_wire) = (field(2), field(3));
            prefetch(bytes, at + PREFETCH_BYTES);
            let Some(frame) = rest.get(..captured as usize).filter(|frame| frame.len() >= PLAIN_BYTES) else { break };
            if captured > on_wire || on_wire > USUAL_SNAP_LENGTH || field(1) >= pcap.ticks_per_second {
                break;
            }
            if !window.set::<TRANSPORT>(rows as u8, pcap.link, frame, on_wire) {
                break;
            }
            let stamp = u64::from_le_bytes(header.as_chunks().0[0]).rotate_left(32);
            (least, greatest) = (least.min(stamp), greatest.max(stamp));
            if TIME {
                window.set_time(rows as u8, pcap.nanos(stamp));
            }
            (at, rows) = (at + 16 + frame.len(), rows + 1);
        }
        *cursor = Cursor { at, rows, stamps: (least, greatest) };
    }

    /// Checks the record at `at`; `None` if more bytes are needed to have it whole, or to judge it.
    fn checked(&self, bytes: &[u8], at: usize, at_end: bool) -> Result<Option<Record>, Fault> {
        let pcap = &self.pcap;
        let Some(record) = pcap.record(bytes, at) else { return Ok(None) };
        let end = at + pcap.record_header + record.captured as usize;
        let damaged = || {
            let Record { captured, on_wire, .. } = record;
            Fault::AtOffset(
                at,
                format!("damaged record, which claims {captured} captured bytes of a {on_wire}-byte frame; {REPAIR}"),
            )
        };
        if record.captured > pcap.longest || (record.captured, record.on_wire, record.seconds) == (0, 0, 0) {
            return Err(damaged());
        }
        if pcap.is_sound(record) {
            // A length that swallows whole records up to the end of the file is damage, not a cut.
            let swallowed =
                |from| pcap.chain(bytes, from).last() == Some(bytes.len()) && pcap.chain(bytes, from).count() > 1;
            let overlong = at_end && end > bytes.len() && (at + pcap.record_header..bytes.len()).any(swallowed);
            return if overlong { Err(damaged()) } else { Ok((end <= bytes.len()).then_some(record)) };
        }
        // Some writers get a field wrong in every record. One is believed if another follows it closely.
        let follows =
            |next: Record| next.captured <= pcap.longest && next.seconds.abs_diff(record.seconds) < 86_400 * 366;
        match pcap.record(bytes, end).map(follows) {
            // A larger excess than any link header could hide a whole record.
            _ if record.on_wire > LONGEST_RECORD as u32 || record.captured > record.on_wire + 28 => Err(damaged()),
            Some(true) => Ok(Some(record)),
            None if !at_end => Ok(None),
            None if end == bytes.len() => Ok(Some(record)),
            _ => Err(damaged()),
        }
    }
}

impl Decoder for PcapDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        (0..bytes.len()).find(|&at| self.pcap.chain(bytes, at).nth(2).is_some())
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let run_plain = match (self.window.wants_transport(), self.window.wants_time()) {
            _ if self.pcap.big_endian || self.pcap.record_header != 16 => |_: &mut Self, _: &[u8], _: &mut Cursor| {},
            (false, false) => Self::run_plain::<false, false>,
            (false, true) => Self::run_plain::<false, true>,
            (true, false) => Self::run_plain::<true, false>,
            (true, true) => Self::run_plain::<true, true>,
        };
        batch.reset(0);
        self.window.clear();
        let (mut decoded, mut cursor) = (Decoded::default(), Cursor { at: 0, rows: 0, stamps: (u64::MAX, 0) });
        loop {
            run_plain(self, bytes, &mut cursor);
            if cursor.rows == ROWS {
                self.window.flush(std::mem::take(&mut cursor.rows), batch);
                continue;
            }
            let Some(record) = self.checked(bytes, cursor.at, at_end)? else { break };
            let frame = &bytes[cursor.at + self.pcap.record_header..][..record.captured as usize];
            cursor.at += self.pcap.record_header + frame.len();
            if self.window.set::<true>(cursor.rows as u8, self.pcap.link, frame, record.on_wire) {
                let nanos = self.pcap.nanos(u64::from(record.seconds) << 32 | u64::from(record.ticks));
                self.window.set_time(cursor.rows as u8, nanos);
                decoded.tally.cover(nanos.into(), nanos.into());
                cursor.rows += 1;
            } else {
                decoded.tally.skipped += 1;
            }
        }
        self.window.flush(cursor.rows, batch);
        let (least, greatest) = cursor.stamps;
        if least <= greatest {
            decoded.tally.cover(self.pcap.nanos(least).into(), self.pcap.nanos(greatest).into());
        }
        self.window.set_span(batch, decoded.tally.span);
        Ok(Decoded { consumed: cursor.at, ..decoded })
    }
}
