//! The ends of periods, for a seal that goes by the time of arrival.
//!
//! The collector stamps a datagram by itself, a little earlier or later than flowseal does. Near the end of a period,
//! the two may so file it under different periods, and neither is wrong. A relay prevents that by pausing there.
//! Otherwise such a datagram leaves both periods in doubt.

use std::ops::Range;
use std::time::Duration;

use crate::column::now;
use crate::source::flows::times::Clock;
use crate::source::reader::Demand;

/// The nanoseconds by which the collector's stamp may differ, where both get a datagram at once.
const TOLERANCE: i128 = 2_000_000;
/// A relay pauses for so long before a period's end, so that the collector has read all that it was sent by then.
const LEAD: i128 = 10_000_000;

#[derive(Clone, Copy)]
pub(super) struct Boundaries {
    every: i128,
}

impl Boundaries {
    pub fn of(demand: &Demand) -> Option<Self> {
        let every = demand.period?;
        if Clock::of(demand.requests) == Clock::Arrival { Some(Self { every }) } else { None }
    }

    fn last_at(self, instant: i128) -> i128 {
        instant.div_euclid(self.every) * self.every
    }

    /// The time on both sides of a period's end, if a datagram that the collector got in `time` may lie on either.
    pub fn doubt(self, time: Range<i128>) -> Option<Range<i128>> {
        let boundary = self.last_at(time.end + TOLERANCE);
        if time.start - TOLERANCE < boundary { Some((boundary - 1).min(time.start)..boundary) } else { None }
    }

    /// Sleeps if a period is just ending. Gives the time at which it returns.
    pub fn wait_until_clear(self) -> i128 {
        let instant = now();
        let clear = self.last_at(instant + LEAD) + TOLERANCE;
        if instant >= clear {
            return instant;
        }
        std::thread::sleep(Duration::from_nanos((clear - instant) as u64));
        now()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_arrival_next_to_a_boundary_is_in_doubt() {
        let boundaries = Boundaries { every: 1_000_000_000 };
        let periods = |millisecond: i128| {
            let doubt = boundaries.doubt(millisecond * 1_000_000..millisecond * 1_000_000)?;
            Some([doubt.start, doubt.end].map(|instant| instant / boundaries.every))
        };
        assert_eq!([4997, 4999, 5000, 5001, 5003].map(periods), [None, Some([4, 5]), Some([4, 5]), Some([4, 5]), None]);
    }

    #[test]
    fn a_relay_waits_until_the_boundary_has_passed() {
        // Periods of this length are nearly all within the pause.
        let boundaries = Boundaries { every: LEAD + TOLERANCE + 1 };
        let before = now();
        assert!(boundaries.wait_until_clear() >= boundaries.last_at(before + LEAD) + TOLERANCE);
    }
}
