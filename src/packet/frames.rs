//! Frames that lie in someone else's memory: a kernel's ring, or an embedding program's buffers.

use super::burst::Burst;
use super::careful::Link;
use super::parts::ABSENT;
use super::planes::ROWS;
use super::staging::Staging;
use crate::column::{Batch, Request, Tally};
use crate::error::Result;
use crate::simd::{Backend, prefetch};

/// Enough to hide the cost of a batch, and few enough for its columns to stay in the cache.
pub(crate) const BATCH_ROWS: usize = 8 * ROWS;
/// No batch has more rows than this.
pub(crate) const BATCH_ROOM: usize = BATCH_ROWS + ROWS + Burst::ROOM;

/// One captured frame.
#[derive(Clone, Copy, Debug)]
pub struct Frame<'a> {
    pub(crate) bytes: &'a [u8],
    pub(crate) wire_length: u32,
    pub(crate) nanos: u64,
    /// The identifier in a VLAN tag that was taken out of the bytes.
    pub(crate) stripped_tag: Option<u16>,
    pub(crate) interface: u32,
}

impl<'a> Frame<'a> {
    pub(crate) const NO_INTERFACE: u32 = ABSENT;

    /// A whole frame, seen so many nanoseconds after 1970-01-01T00:00:00Z.
    #[inline]
    pub fn new(bytes: &'a [u8], nanos: u64) -> Self {
        Self { bytes, wire_length: bytes.len() as u32, nanos, stripped_tag: None, interface: Self::NO_INTERFACE }
    }

    /// Its length on the wire, where only its start was captured.
    #[inline]
    pub fn wire_length(self, wire_length: u32) -> Self {
        Self { wire_length, ..self }
    }

    /// Puts back the outer VLAN tag, given by its 16 control bits, that the card took out.
    #[inline]
    pub fn stripped_tag(self, control: u16) -> Self {
        Self { stripped_tag: Some(control & 0xfff), ..self }
    }

    /// The number of the interface on which it was seen, for the column `in_if`. Without one, or with `u32::MAX`, that
    /// is NULL.
    #[inline]
    pub fn interface(self, interface: u32) -> Self {
        Self { interface, ..self }
    }
}

/// Takes a batch, which may be empty, with what was seen beside its rows.
type TakeBatch<'t> = dyn FnMut(&Batch, &Tally) -> Result<()> + 't;

/// Gathers bursts of any size into batches.
pub(crate) struct FrameDecoder {
    staging: Box<Staging>,
    batch: Batch,
    /// What was seen for this batch alone.
    tally: Tally,
}

impl FrameDecoder {
    pub fn new(requests: &[Request], backend: Backend) -> Result<Self> {
        let staging = Staging::new(requests, backend)?;
        let mut batch = Batch::new(requests.iter().map(|request| request.kind));
        batch.reserve(BATCH_ROOM);
        Ok(Self { staging, batch, tally: Tally::default() })
    }

    /// Decodes the frames, and gives `take` each batch that fills. The rest stay for later.
    #[inline]
    pub fn push<'f>(&mut self, frames: impl Iterator<Item = (Link, Frame<'f>)>, take: &mut TakeBatch) -> Result<()> {
        if self.staging.wants_interface() {
            self.gather::<true>(frames, take)
        } else {
            self.gather::<false>(frames, take)
        }
    }

    #[inline]
    fn gather<'f, const INTERFACES: bool>(
        &mut self,
        frames: impl Iterator<Item = (Link, Frame<'f>)>,
        take: &mut TakeBatch,
    ) -> Result<()> {
        let mut burst = Burst::new(Link::Ethernet);
        let mut lane = 0;
        for (link, frame) in frames {
            if lane >= Burst::ROOM || link != burst.link {
                self.decode(&mut burst, lane, take)?;
                burst.link = link;
                lane = 0;
            }
            // The headers arrive while the rest of the burst is gathered.
            prefetch(frame.bytes, 12);
            prefetch(frame.bytes, 40);
            burst.set(lane, frame.bytes, (frame.bytes.len() as u32, frame.wire_length), frame.nanos);
            if let Some(vlan) = frame.stripped_tag {
                burst.restore_tag(lane, vlan);
            }
            if INTERFACES {
                burst.set_interfaces_from(lane, frame.interface);
            }
            lane += 1;
        }
        self.decode(&mut burst, lane, take)
    }

    #[inline(never)]
    fn decode(&mut self, burst: &mut Burst, len: usize, take: &mut TakeBatch) -> Result<()> {
        if len > 0 {
            burst.len = len;
            self.staging.take(burst);
        }
        if self.staging.rows >= ROWS {
            self.flush();
        }
        if self.batch.len >= BATCH_ROWS { self.hand_on(take) } else { Ok(()) }
    }

    fn flush(&mut self) {
        if let Some((first, last)) = self.staging.flush(&mut self.batch, |nanos| nanos) {
            self.tally.cover(first, last);
        }
        self.tally.skipped += std::mem::take(&mut self.staging.skipped);
    }

    /// Gives `take` all that has gathered, and starts again.
    pub fn hand_on(&mut self, take: &mut TakeBatch) -> Result<()> {
        self.flush();
        self.staging.finish(&mut self.batch, self.tally.span);
        let taken = take(&self.batch, &std::mem::take(&mut self.tally));
        self.batch.reset(0);
        taken
    }
}
