//! Classic pcap. It has no checksums or markers, so damage shows only as records that make no sense.

use super::limits::{LONGEST_RECORD, REPAIR};
use crate::column::{Batch, Request, Tally};
use crate::error::{Error, Result};
use crate::packet::{Burst, Even, Link, ROWS, Staging, USUAL_SNAP_LENGTH, word};
use crate::simd::{Backend, Lookahead};
use crate::source::{Decoded, Decoder, Fault};

const MICROSECONDS: u32 = 0xa1b2_c3d4;
const NANOSECONDS: u32 = 0xa1b2_3c4d;
/// Alexey Kuznetzov's variant, with eight more bytes in each record's header.
const MODIFIED: u32 = 0xa1b2_cd34;
/// A guess takes a record with less than an Ethernet header for chance.
const SHORTEST: u32 = 14;
const DAY: u32 = 86_400;

/// The magic number that a file begins with, and whether it is big-endian.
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
        let first = self.record(bytes, at).map_or(0, |record| record.seconds);
        std::iter::from_fn(move || {
            let fits = |record: &Record| {
                self.is_sound(*record) && record.captured >= SHORTEST && record.seconds.abs_diff(first) < DAY
            };
            at += self.record_header + self.record(bytes, at).filter(fits)?.captured as usize;
            Some(at)
        })
    }
}

#[derive(Clone)]
pub(crate) struct PcapDecoder {
    pcap: Pcap,
    staging: Box<Staging>,
}

impl PcapDecoder {
    pub fn new(pcap: Pcap, requests: &[Request], backend: Backend) -> Result<Self> {
        Ok(Self { pcap, staging: Staging::new(requests, backend)? })
    }

    /// The hot loop: fills the burst with sound little-endian records, until one needs a closer look.
    #[inline(never)]
    fn gather<'a>(&self, mut rest: &'a [u8], burst: &mut Burst<'a>, ahead: &mut Lookahead) -> &'a [u8] {
        let ticks_per_second = self.pcap.ticks_per_second;
        let unread = rest.len();
        let mut lane = burst.len;

        // Records that all have one length fill an empty burst at once.
        if lane == 0
            && let Some(captured) = word(rest, 8, false)
        {
            let stride = 16 + captured as usize;
            let latest = [u32::MAX, ticks_per_second - 1];
            if burst.set_evenly(self.staging.backend, rest, Even { header: 16, stride, captured, latest, joint: [] }) {
                return &rest[Burst::ROOM * stride..];
            }
        }

        // The sixteen bytes after a header are asked for too, so that `Burst::set` need not look whether they exist.
        while lane < Burst::ROOM
            && let Some(header) = rest.first_chunk::<32>()
        {
            let field = |index: usize| u32::from_le_bytes(header.as_chunks().0[index]);
            let ticks = field(1);
            let captured = field(2);
            let on_wire = field(3);
            let frame = &rest[16..];
            let Some(next) = frame.get(captured as usize..) else { break };
            if captured > on_wire || on_wire.wrapping_sub(1) >= USUAL_SNAP_LENGTH || ticks >= ticks_per_second {
                break;
            }
            let stamp = u64::from_le_bytes(header.as_chunks().0[0]).rotate_left(32);
            burst.set(lane, frame, (captured, on_wire), stamp);
            ahead.follow(rest);
            rest = next;
            lane += 1;
        }
        ahead.pace(lane - burst.len, unread - rest.len());
        burst.len = lane;
        rest
    }

    /// Adds a record that [`gather`](Self::gather) has left. `frame` begins after its header.
    fn push<'a>(&self, record: Record, frame: &'a [u8], burst: &mut Burst<'a>) {
        // Some writers let the ticks run past a second.
        let seconds = record.seconds.saturating_add(record.ticks / self.pcap.ticks_per_second);
        let ticks = record.ticks % self.pcap.ticks_per_second;
        burst.set(burst.len, frame, (record.captured, record.on_wire), u64::from(seconds) << 32 | u64::from(ticks));
        burst.len += 1;
    }

    /// Moves the staged rows to the batch. Until then each time has its seconds in the high half, and ticks in the low.
    fn flush(&mut self, batch: &mut Batch, tally: &mut Tally) {
        let nanos_per_tick = 1_000_000_000 / self.pcap.ticks_per_second;
        let span = self.staging.flush(batch, move |stamp| {
            (stamp >> 32) * 1_000_000_000 + (stamp & 0xffff_ffff) * u64::from(nanos_per_tick)
        });
        if let Some((first, last)) = span {
            tally.cover(first, last);
        }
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
            if end <= bytes.len() {
                return Ok(Some(record));
            }
            // A length that swallows whole records up to the end of the file is damage, not a cut.
            let reaches_end =
                |from| pcap.chain(bytes, from).last() == Some(bytes.len()) && pcap.chain(bytes, from).count() > 1;
            let is_overlong = at_end && (at + pcap.record_header..bytes.len()).any(reaches_end);
            return if is_overlong { Err(damaged()) } else { Ok(None) };
        }

        // A larger excess than any link header could hide a whole record.
        if record.on_wire > LONGEST_RECORD as u32 || record.captured > record.on_wire + 28 {
            return Err(damaged());
        }
        // Some writers get a field wrong in every record. One is believed if another follows it closely.
        let follows = |next: Record| next.captured <= pcap.longest && next.seconds.abs_diff(record.seconds) < 366 * DAY;
        match pcap.record(bytes, end) {
            Some(next) if follows(next) => Ok(Some(record)),
            None if !at_end => Ok(None),
            None if end == bytes.len() => Ok(Some(record)),
            _ => Err(damaged()),
        }
    }
}

impl Decoder for PcapDecoder {
    type State = ();

    fn guess(&self, bytes: &[u8], _: &()) -> Option<usize> {
        // A long frame has many places to try, and the length alone rules out nearly all.
        let Pcap { big_endian, longest, .. } = self.pcap;
        let is_length =
            |bytes: &[u8]| word(bytes, 0, big_endian).is_some_and(|length| (SHORTEST..=longest).contains(&length));
        let mut places = bytes.get(8..)?.windows(4).enumerate().filter(|(_, length)| is_length(length));
        places.find(|&(at, _)| self.pcap.chain(bytes, at).nth(2).is_some()).map(|(at, _)| at)
    }

    fn decode(&mut self, bytes: &[u8], at_end: bool, _: &mut (), batch: &mut Batch) -> Result<Decoded, Fault> {
        let is_usual = !self.pcap.big_endian && self.pcap.record_header == 16;
        batch.reset(0);
        self.staging.clear();
        self.staging.skipped = 0;
        let mut tally = Tally::default();
        let mut burst = Burst::new(self.pcap.link);
        let mut ahead = Lookahead::default();
        let mut at = 0;

        loop {
            if is_usual {
                at = bytes.len() - self.gather(&bytes[at..], &mut burst, &mut ahead).len();
            }
            if burst.len == Burst::ROOM {
                self.staging.take(&mut burst);
                if self.staging.rows >= ROWS {
                    self.flush(batch, &mut tally);
                }
                continue;
            }
            let Some(record) = self.checked(bytes, at, at_end)? else { break };
            at += self.pcap.record_header;
            self.push(record, &bytes[at..], &mut burst);
            at += record.captured as usize;
        }

        self.staging.take(&mut burst);
        self.flush(batch, &mut tally);
        self.staging.finish(batch, tally.span);
        tally.skipped = self.staging.skipped;
        Ok(Decoded { consumed: at, lines: 0, tally })
    }
}
