//! What a seal keeps of one partition of a log without positions, to notice a replay however far back it begins.
//!
//! A replay sends all events from some point on again. So it is enough to keep a few *landmarks*, which lie further
//! apart the older they are: a replay that goes n events back meets one within its first n / 8.

/// So many landmarks lie between any distance and twice that.
const DENSITY: u64 = 8;
/// Landmarks are thinned out once for so many events.
const BETWEEN_THINNINGS: u64 = 4096;

#[derive(Clone, Copy)]
pub(crate) struct Landmark {
    /// How many events came before it.
    pub number: u64,
    pub millis: i64,
    /// A digest of the event and its time.
    pub mark: u64,
}

#[derive(Clone, Default)]
pub(crate) struct Trail {
    pub events: u64,
    /// The range of their times, in milliseconds.
    pub earliest: i64,
    pub latest: i64,
    pub landmarks: Vec<Landmark>,
    /// The latest time of any event that is no landmark.
    pub thinned_until: Option<i64>,
    /// Whether the last event may be part of a replay that has yet to reach a landmark.
    pub may_end_in_replay: bool,
}

impl Trail {
    #[inline]
    pub fn push(&mut self, millis: i64, mark: u64) {
        self.earliest = if self.events == 0 { millis } else { self.earliest.min(millis) };
        self.latest = self.latest.max(millis);
        self.landmarks.push(Landmark { number: self.events, millis, mark });
        self.events += 1;
        if self.events.is_multiple_of(BETWEEN_THINNINGS) {
            self.thin();
        }
    }

    /// The gaps are powers of two, so a landmark that is wanted at some distance has been kept at each shorter one.
    pub fn thin(&mut self) {
        let is_unwanted = |landmark: &mut Landmark| {
            let distance = self.events.saturating_sub(landmark.number);
            let gap = 1 << (distance / DENSITY).max(1).ilog2();
            !landmark.number.is_multiple_of(gap)
        };
        let dropped = self.landmarks.extract_if(.., is_unwanted).map(|landmark| landmark.millis).max();
        self.thinned_until = self.thinned_until.max(dropped);
    }

    /// Whether an event may be in both.
    pub fn overlaps(&self, other: &Self) -> bool {
        if self.thinned_until.is_some() || other.thinned_until.is_some() {
            return self.earliest.max(other.earliest) <= self.latest.min(other.latest);
        }
        self.landmarks.iter().any(|ours| other.landmarks.iter().any(|theirs| theirs.mark == ours.mark))
    }

    /// Takes in another part of the partition. Only the later part's landmarks are kept.
    pub fn add(&mut self, other: &Self) {
        let [earlier, later] = if other.latest < self.latest { [other, self] } else { [self, other] };
        *self = Self {
            earliest: earlier.earliest.min(later.earliest),
            thinned_until: later.thinned_until.max(Some(earlier.latest)),
            ..later.clone()
        };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replay_of_any_length_meets_one_of_few_landmarks_early() {
        let mut trail = Trail::default();
        for events in 1..=100_000 {
            trail.push(0, events);
            if !events.is_multiple_of(997) {
                continue;
            }
            trail.thin();
            assert!(trail.landmarks.len() <= 128);
            assert_eq!(trail.landmarks[0].number, 0);
            assert_eq!(trail.landmarks.last().unwrap().number, events - 1);
            for pair in trail.landmarks.windows(2) {
                let start = pair[0].number + 1;
                assert!(pair[1].number - start <= (events - start) / DENSITY, "{start} of {events}");
            }
        }
    }
}
