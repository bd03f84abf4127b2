//! Records of one length, as a link has them at its most packets. No record's place then depends on the one before.

use super::burst::{Burst, records_ahead};
use super::staging::USUAL_SNAP_LENGTH;
use crate::simd::{Backend, WordKernel, Words, prefetch};

/// A header ends in four little-endian words: the two halves of a time, and the lengths as captured and on the wire.
#[derive(Clone, Copy)]
pub(crate) struct Even<const JOINT: usize> {
    pub header: usize,
    pub stride: usize,
    pub captured: u32,
    /// The greatest that each half of a time may be, the higher one first.
    pub latest: [u32; 2],
    /// The last word of each record and the first three of the next, where a format repeats them.
    pub joint: [u32; JOINT],
}

struct Filling<'f, 'a, const JOINT: usize> {
    burst: &'f mut Burst<'a>,
    bytes: &'a [u8],
    even: Even<JOINT>,
}

impl<'a> Burst<'a> {
    /// Fills an empty burst, if the records at the start of `bytes` are sound and as `even` says.
    #[inline(always)]
    pub fn set_evenly<const JOINT: usize>(&mut self, backend: Backend, bytes: &'a [u8], even: Even<JOINT>) -> bool {
        /// Where lengths vary, the tries should cost little.
        const BURSTS_BETWEEN_TRIES: u8 = 15;
        if self.pause > 0 {
            self.pause -= 1;
            return false;
        }
        let is_even = backend.with_words(Filling { burst: self, bytes, even });
        self.len = if is_even { Self::ROOM } else { 0 };
        self.stride = if is_even { even.stride } else { 0 };
        self.pause = if is_even { 0 } else { BURSTS_BETWEEN_TRIES };
        is_even
    }
}

/// A mask of the lanes that are above `most`, as unsigned numbers.
#[inline(always)]
fn above<W: Words>(value: W, most: u32) -> W {
    W::splat(most ^ 1 << 31).below(value ^ W::splat(1 << 31))
}

impl<const JOINT: usize> WordKernel for Filling<'_, '_, JOINT> {
    type Output = bool;

    #[inline(always)]
    fn run<W: Words>(self) -> bool {
        let Self { burst, bytes, even: Even { header, stride, captured, latest, joint } } = self;
        let least = captured.max(1);
        if bytes.len() < Burst::ROOM * stride + 16 || least > USUAL_SNAP_LENGTH {
            return false;
        }
        let mut highs = [0; Burst::ROOM];
        let mut lows = [0; Burst::ROOM];
        let mut is_odd = W::splat(0);
        for first in (0..Burst::ROOM).step_by(W::LANES) {
            let records = &bytes[first * stride..];
            let [high, low, own, on_wire] = W::rows(&records[header - 16..], stride);
            is_odd = is_odd
                | !own.is(captured)
                | above(on_wire.plus(least.wrapping_neg()), USUAL_SNAP_LENGTH - least)
                | above(high, latest[0])
                | above(low, latest[1]);
            if let [a, b, c, d] = joint[..] {
                let words = W::rows(&records[stride - 4..], stride);
                is_odd = is_odd | !(words[0].is(a) & words[1].is(b) & words[2].is(c) & words[3].is(d));
            }

            own.store(&mut burst.captured, first);
            on_wire.store(&mut burst.on_wire, first);
            high.store(&mut highs, first);
            low.store(&mut lows, first);
            let ahead = records_ahead(stride);
            for record in ahead..ahead + W::LANES {
                prefetch(records, record * stride + header - 16);
            }
        }

        for ((time, high), low) in burst.times.iter_mut().zip(highs).zip(lows) {
            *time = u64::from(high) << 32 | u64::from(low);
        }
        !is_odd.any() && burst.places.set_evenly(&bytes[header..], stride)
    }
}
