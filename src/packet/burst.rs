//! A few frames from any source, to be decoded together.

use super::careful::Link;
use crate::simd::{PLACES, Places, prefetch};

/// Each array has a lane for each frame.
pub(crate) struct Burst<'a> {
    pub link: Link,
    pub len: usize,
    /// The bytes of each frame, which may run on past its end.
    pub(super) places: Places<'a>,
    pub(super) captured: [u32; PLACES],
    pub(super) on_wire: [u32; PLACES],
    pub(super) times: [u64; PLACES],
    /// One more than the identifier of a VLAN tag that was taken out of the bytes, or else zero. `None` if no
    /// frame had one.
    pub(super) stripped: Option<[u32; PLACES]>,
    /// Each frame's interface. Sources set them only where they are requested.
    pub(super) interfaces: Option<[u32; PLACES]>,
    /// How many more times to fill it before trying again for records of one length.
    pub(super) pause: u8,
    /// How far apart the frames lie, if they lie evenly. Otherwise zero.
    pub(super) stride: usize,
}

/// How many records early one is fetched. Short ones share cache lines, so more of them can be on their way.
#[inline(always)]
pub(super) fn records_ahead(stride: usize) -> usize {
    if stride <= 96 { 4 * PLACES } else { 2 * PLACES }
}

impl<'a> Burst<'a> {
    pub const ROOM: usize = PLACES;

    #[inline(always)]
    pub fn new(link: Link) -> Self {
        Self {
            link,
            len: 0,
            places: Places::new(),
            captured: [0; PLACES],
            on_wire: [0; PLACES],
            times: [0; PLACES],
            stripped: None,
            interfaces: None,
            pause: 0,
            stride: 0,
        }
    }

    /// The frame is the first `captured` of `bytes`. The caller then sets `len`.
    #[inline(always)]
    pub fn set(&mut self, lane: usize, bytes: &'a [u8], (captured, on_wire): (u32, u32), time: u64) {
        self.places.set(lane, bytes);
        self.captured[lane] = captured;
        self.on_wire[lane] = on_wire;
        self.times[lane] = time;
    }

    /// Fetches the ends of the headers of later frames, for some lanes. Filling a burst fetches their starts, so that
    /// memory is busy during both steps.
    #[inline(always)]
    pub(super) fn fetch_ahead(&self, first: usize, lanes: usize) {
        const HEADERS_END: usize = 48;
        if self.stride != 0 {
            let bytes = self.places.get(first);
            let ahead = records_ahead(self.stride);
            for record in ahead..ahead + lanes {
                prefetch(bytes, record * self.stride + HEADERS_END);
            }
        }
    }

    #[inline(always)]
    pub fn scale_times(&mut self, factor: u32) {
        for time in &mut self.times {
            *time *= u64::from(factor);
        }
    }

    /// Sets the interface of this lane and of all after it.
    #[inline(always)]
    pub fn set_interfaces_from(&mut self, lane: usize, interface: u32) {
        self.interfaces.get_or_insert([0; PLACES])[lane..].fill(interface);
    }

    #[inline(always)]
    pub fn restore_tag(&mut self, lane: usize, vlan: u16) {
        self.stripped.get_or_insert([0; PLACES])[lane] = u32::from(vlan) + 1;
    }
}
