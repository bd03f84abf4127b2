//! When `--device auto` opens the device, and when it hands rows over. It goes by the pass's own speed.
//!
//! No worker waits for the device, so it can lose time in only three ways. Opening and closing it are held to a
//! twenty-fifth of the pass, and trying it on rows that cost more to hand over than to compute to a hundredth. So that it
//! is not still busy at the end, it gets no rows that it could not finish in time.

use std::time::Duration;

use crate::gpu::ROWS_ON_A_CARD;

/// Long enough to measure a speed over.
const WINDOW: Duration = Duration::from_millis(25);

/// What is allowed for loading a driver, compiling the shaders and checking them.
const OPENING: Duration = Duration::from_millis(300);

/// What a driver costs however many workers there are: it stalls them as it maps memory, and it holds up the exit.
const STALL: Duration = Duration::from_millis(100);

/// What is allowed for a slow device to work off its last chunk, if the pass ends without notice.
const LAST_CHUNK: Duration = Duration::from_millis(200);

/// The inverse of the share of a pass that opening and closing may take.
const THRIFT: u32 = 25;

/// A window of sharing loses at most half its time, which is a hundredth of this.
const REST: Duration = WINDOW.saturating_mul(50);

/// A device that is open already is tried if the pass has this long to go.
const SHORTEST_TRIAL: Duration = WINDOW.saturating_mul(20);

/// How far a pass has come.
#[derive(Clone, Copy, Default)]
pub(super) struct Moment {
    pub elapsed: Duration,
    pub rows: u64,
    /// From 0 to 1, if the input's size is known.
    pub share_done: Option<f64>,
}

impl Moment {
    fn speed_since(self, earlier: Self) -> f64 {
        self.rows.saturating_sub(earlier.rows) as f64 / (self.elapsed - earlier.elapsed).as_secs_f64()
    }

    /// Past what a card holds, its search for repeated keys is slower than the CPU's.
    fn outgrows_card(self) -> bool {
        self.rows as f64 / self.share_done.unwrap_or(0.5) > ROWS_ON_A_CARD as f64
    }

    /// A pass of unknown length is taken to be half over.
    fn time_left(self, speed: f64) -> Duration {
        let done = self.share_done.unwrap_or(0.5).min(1.0);
        Duration::try_from_secs_f64(self.rows as f64 * (1.0 - done) / done / speed).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// The device is not yet worth opening.
    Alone,
    Opening,
    Sharing,
    /// Sharing was slower. The CPU goes on alone for a while, and its speed is measured anew.
    Resting,
    /// The device gets no more rows, and works off what it has while the CPU takes the last.
    Closing,
}

pub(super) struct Pace {
    pub phase: Phase,
    /// The start of the time that is being measured.
    since: Moment,
    /// The rows in a second, without the device.
    speed_alone: f64,
    /// How long the pass must still have to go for the device to be tried.
    least_time_left: Duration,
    /// Whether the device would do nothing but search for repeated keys.
    only_searches: bool,
}

impl Pace {
    pub fn new(workers: usize, is_open: bool, only_searches: bool) -> Self {
        // Opening takes one worker's core.
        let least_time_left = if is_open { SHORTEST_TRIAL } else { (OPENING / workers as u32 + STALL) * THRIFT };
        Self { phase: Phase::Alone, since: Moment::default(), speed_alone: 0.0, least_time_left, only_searches }
    }

    /// `latency` is how long a chunk takes, once the device is ready.
    pub fn next(&mut self, now: Moment, latency: Option<Duration>) -> Phase {
        let span = now.elapsed.saturating_sub(self.since.elapsed);
        if span < WINDOW {
            return self.phase;
        }
        let speed = now.speed_since(self.since);
        let time_left = now.time_left(speed);
        let next = match (self.phase, latency) {
            // A pass of unknown length may end at once, and would then wait for the opening and for a chunk.
            (Phase::Alone, _) if now.share_done.is_none() && now.elapsed < (OPENING + STALL + LAST_CHUNK) * THRIFT => {
                return self.phase;
            }
            (Phase::Alone, _) if self.only_searches && now.outgrows_card() => return self.phase,
            (Phase::Alone, _) if time_left >= self.least_time_left => Phase::Opening,
            (Phase::Opening, Some(_)) => Phase::Sharing,
            (Phase::Sharing, _) if speed < self.speed_alone => Phase::Resting,
            (Phase::Sharing, Some(latency)) if time_left < 2 * latency => Phase::Closing,
            (Phase::Sharing, _) => Phase::Sharing,
            (Phase::Resting, _) if span >= REST => Phase::Sharing,
            _ => return self.phase,
        };
        if matches!(self.phase, Phase::Alone | Phase::Resting) {
            self.speed_alone = speed;
        }
        self.since = now;
        self.phase = next;
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A machine on which the CPU alone takes 1,000 rows in a millisecond.
    #[derive(Clone, Copy)]
    struct Machine {
        workers: usize,
        /// The rows in a millisecond while they are shared.
        shared: u64,
        latency_ms: u64,
        knows_size: bool,
    }

    /// The milliseconds that a pass takes, and whether it opened the device.
    fn simulate(machine: Machine, alone_ms: u64) -> (u64, bool) {
        let total = 1000 * alone_ms;
        let mut pace = Pace::new(machine.workers, false, false);
        let mut ready_at = None;
        let mut busy_until = 0;
        let mut rows = 0;
        let mut now = 0;
        while rows < total {
            let share_done = machine.knows_size.then_some(rows as f64 / total as f64);
            let latency = ready_at.filter(|&at| at <= now).map(|_| Duration::from_millis(machine.latency_ms));
            rows += match pace.next(Moment { elapsed: Duration::from_millis(now), rows, share_done }, latency) {
                Phase::Opening => {
                    ready_at.get_or_insert(now + OPENING.as_millis() as u64);
                    1000 - 1000 / machine.workers as u64
                }
                Phase::Sharing => {
                    busy_until = now + machine.latency_ms;
                    machine.shared
                }
                _ => 1000,
            };
            now += 1;
        }
        let stall = if ready_at.is_some() { STALL.as_millis() as u64 } else { 0 };
        (now.max(busy_until).max(ready_at.unwrap_or(0)) + stall, ready_at.is_some())
    }

    #[test]
    fn no_device_costs_more_than_a_twentieth() {
        for workers in [1, 2, 8, 64] {
            for (shared, latency_ms) in [(500, 5), (900, 5), (1010, 200), (4000, 5)] {
                for alone_ms in [10, 200, 1000, 2700, 3500, 6300, 10_030, 10_500, 15_030, 15_400, 30_000] {
                    for knows_size in [true, false] {
                        let (took, _) = simulate(Machine { workers, shared, latency_ms, knows_size }, alone_ms);
                        assert!(took * 100 <= alone_ms * 105, "{workers} {shared} {latency_ms}: {took} for {alone_ms}");
                    }
                }
            }
        }
    }

    #[test]
    fn a_device_is_not_opened_only_to_search_more_digests_than_it_holds() {
        let phase = |rows, only_searches| {
            let now = Moment { elapsed: Duration::from_secs(1), rows, share_done: Some(0.1) };
            Pace::new(8, false, only_searches).next(now, None)
        };
        assert_eq!(phase(20_000_000, true), Phase::Opening);
        assert_eq!(phase(50_000_000, true), Phase::Alone);
        assert_eq!(phase(50_000_000, false), Phase::Opening);
    }

    #[test]
    fn a_fast_device_is_used_for_a_long_pass_and_not_opened_for_a_short_one() {
        for knows_size in [true, false] {
            let machine = Machine { workers: 8, shared: 4000, latency_ms: 5, knows_size };
            assert_eq!(simulate(machine, 400), (400, false));
            assert!(simulate(machine, 100_000).0 < if knows_size { 26_000 } else { 38_000 });
        }
    }
}
