//! Keeping a timeline within its bounds as it gains periods.
//!
//! Expiring and trimming walk every period, so each waits until there is a good share to drop. The cost for one
//! period then does not depend on how many there are.

use super::timeline::{MOST_STRAYS, Periods, Stretch, Timeline};
use crate::synopsis::Layout;

pub(in crate::seal) struct Upkeep {
    periods: Option<Periods>,
    /// The most periods that are held before some expire.
    most_periods: u64,
    /// What the hidden sums may keep beside their fingerprints.
    most_spare_bytes: f64,
    /// What they have gained since they were last trimmed.
    untrimmed_bytes: f64,
}

impl Upkeep {
    /// For some of a stream's rows, which tell less well than all of them which periods are strays.
    pub fn of_part(periods: Option<Periods>, most_spare_bytes: f64) -> Self {
        let keep = periods.map_or(0, |own| own.keep);
        let most_periods = keep.saturating_add(keep / 8 + 2 * MOST_STRAYS as u64);
        Self { periods, most_periods, most_spare_bytes, untrimmed_bytes: 0.0 }
    }

    /// For a timeline that is saved.
    pub fn of_whole(periods: Option<Periods>, most_spare_bytes: f64) -> Self {
        let keep = periods.map_or(0, |own| own.keep);
        Self { most_periods: keep.saturating_add(keep / 64), ..Self::of_part(periods, most_spare_bytes) }
    }

    /// Notes a stretch that the timeline gains, or that has grown in it.
    pub fn note(&mut self, stretch: &Stretch, layouts: &[Layout]) {
        for (hidden, layout) in stretch.hidden.iter().zip(layouts) {
            self.untrimmed_bytes += hidden.spare_bytes(layout);
        }
    }

    /// Trims and expires, if that is due.
    pub fn tidy(&mut self, timeline: &mut Timeline, layouts: &[Layout]) {
        if self.untrimmed_bytes > self.most_spare_bytes / 4.0 {
            self.untrimmed_bytes = 0.0;
            timeline.trim_hidden(layouts, self.most_spare_bytes);
        }
        if let Some(periods) = self.periods
            && timeline.periods.len() as u64 > self.most_periods
        {
            timeline.expire(periods, layouts);
        }
    }
}
