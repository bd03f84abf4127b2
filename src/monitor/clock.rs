//! A site's time. It follows the rows' own times, and runs on by itself while no newer row comes.

/// Longer than any window, so that a late row's instant is never negative.
const START: u64 = 1 << 56;

/// An instant is on this clock. `elapsed` is always real time since the site started. Both are in nanoseconds.
pub(super) struct Clock {
    now: u64,
    /// The newest row's instant.
    newest: u64,
    /// The elapsed time at which that row came.
    newest_came: u64,
    /// What turns a row's time into an instant.
    offset: Option<i128>,
    /// Since when every row has been too old to count.
    stale_since: Option<u64>,
}

impl Clock {
    pub fn new() -> Self {
        Self { now: START, newest: START, newest_came: 0, offset: None, stale_since: None }
    }

    pub fn now(&mut self, elapsed: u64) -> u64 {
        self.now = self.now.max(self.newest + (elapsed - self.newest_came));
        self.now
    }

    /// The instant at which a row counts, or `None` if that has left the window.
    pub fn place(&mut self, elapsed: u64, time: Option<i128>, window: u64) -> Option<u64> {
        let now = i128::from(self.now(elapsed));
        let Some(time) = time else { return Some(self.now) };
        // A leap ahead is cut to one window, since a longer one would empty the window no more than that does.
        let mut instant = (time + self.offset.unwrap_or(now - time)).min(now + i128::from(window));
        if instant + i128::from(window) <= now {
            let stale_since = *self.stale_since.get_or_insert(elapsed);
            if elapsed - stale_since < window {
                return None;
            }
            // The source's clock was set back, or one stray row was far ahead.
            instant = now;
        }
        self.offset = Some(instant - time);
        self.stale_since = None;

        let instant = instant as u64;
        if instant > self.newest {
            self.newest = instant;
            self.newest_came = elapsed;
        }
        Some(instant)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_goes_by_the_rows_and_runs_on_without_them() {
        let mut clock = Clock::new();
        let mut place = |elapsed, time| clock.place(elapsed, time, 100).map(|instant| instant - START);
        assert_eq!([place(5, Some(1000)), place(6, Some(1090)), place(7, Some(1050))], [Some(5), Some(95), Some(55)]);
        assert_eq!([place(7, Some(990)), place(8, None), place(56, None)], [None, Some(97), Some(145)]);
        // A reader that falls behind loses nothing, and a stray blinds it for one window.
        assert!((1..500).all(|step| place(56 + 10 * step, Some(1140 + i128::from(step))).is_some()));
        let stray = place(5050, Some(1 << 60)).unwrap();
        assert_eq!(
            [place(5051, Some(1700)), place(5151, Some(1800)), place(5152, Some(1801))],
            [None, Some(stray + 101), Some(stray + 102)]
        );
    }
}
