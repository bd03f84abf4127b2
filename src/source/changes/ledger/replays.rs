//! Knowing the events that a connector sends again after a restart.
//!
//! Within a partition, positions never fall, so an event behind the highest has come before. But a file may mix
//! partitions without saying so. So the latest events are remembered too, each by a *mark* of its position and its
//! digest. As far back as those reach, an event is dropped only if it has truly been seen. They also tell apart the
//! events that share the highest position, as the rows of one `COPY` do.

use std::collections::BTreeMap;

use crate::column::Event;
use crate::store::PartitionMemory;

/// Between this many events and twice as many are remembered.
const GENERATION: usize = 50_000;
const MOST_AT_ONE_POSITION: usize = 1 << 20;
/// Transactions commit in the order of their times, to well within this.
pub(super) const CLOCK_SLACK_MILLIS: i64 = 60_000;

#[derive(Default)]
pub(super) struct Partition {
    pub stored: PartitionMemory,
    /// Events at or behind this position may have been forgotten.
    forgotten: Option<u128>,
    /// What that becomes when the older generation is forgotten too.
    forgotten_next: Option<u128>,
    /// Whether events have been dropped by their positions alone, and none that is remembered has followed.
    is_unconfirmed: bool,
    /// Whether rows at the highest position have come again, but not the last of them, as they would in a replay.
    is_repeat_open: bool,
}

/// A set of marks. Most have a higher position than nearly all before them, and those need not be hashed.
#[derive(Default)]
struct Marks {
    hashed: foldhash::HashSet<u128>,
    highest_hashed: u128,
    /// Those that came since, each with the highest mark so far.
    listed: Vec<(u128, u128)>,
}

impl Marks {
    /// How far back the list is searched.
    const NEAR: usize = 32;

    fn len(&self) -> usize {
        self.hashed.len() + self.listed.len()
    }

    fn clear(&mut self) {
        self.hashed.clear();
        self.highest_hashed = 0;
        self.listed.clear();
    }

    fn highest(&self) -> u128 {
        self.listed.last().map_or(self.highest_hashed, |&(_, highest)| highest)
    }

    #[inline]
    fn contains(&mut self, mark: u128) -> bool {
        for (nth, &(listed, highest)) in self.listed.iter().rev().enumerate() {
            if listed == mark || highest < mark {
                return listed == mark;
            }
            if nth == Self::NEAR {
                self.highest_hashed = self.highest();
                self.hashed.extend(self.listed.drain(..).map(|(listed, _)| listed));
                break;
            }
        }
        mark <= self.highest_hashed && self.hashed.contains(&mark)
    }

    /// Gives whether the mark is new.
    #[inline]
    fn insert(&mut self, mark: u128) -> bool {
        if self.contains(mark) {
            return false;
        }
        if self.listed.is_empty() && mark <= self.highest_hashed {
            self.hashed.insert(mark);
        } else {
            self.listed.push((mark, mark.max(self.highest())));
        }
        true
    }

    fn add_all<'m>(&mut self, marks: impl IntoIterator<Item = &'m u128>) {
        marks.into_iter().for_each(|&mark| _ = self.insert(mark));
    }
}

pub(super) struct Replays {
    pub partitions: BTreeMap<i32, Partition>,
    newer: Marks,
    older: Marks,
    /// The size at which `newer` becomes `older`.
    full_at: usize,
    /// Whether the partitions are known, as those of a topic are.
    is_in_order: bool,
    has_had_open_repeat: bool,
}

/// PostgreSQL's last commit may differ when an event is sent again, so only the low half of a position counts.
fn mark_of(position: u128, digest: u64) -> u128 {
    position << 64 | u128::from(digest)
}

const MIXED: &str = "the positions go back, but not to events that the log has had, as where a file mixes the \
                     partitions of a topic; seal the topic itself, or each partition alone and merge those";

/// For an event whose position has gone back.
pub(super) fn require_no_failover(event: &Event, stored: &PartitionMemory) -> Result<(), &'static str> {
    if event.millis.zip(stored.millis).is_some_and(|(own, latest)| own - latest > CLOCK_SLACK_MILLIS) {
        return Err(
            "the positions go back while the times go on, as after a failover, so no replay can be told; seal \
                    a new snapshot, and give that with --base to the log that follows it",
        );
    }
    Ok(())
}

impl Replays {
    pub fn new(earlier: BTreeMap<i32, PartitionMemory>, is_in_order: bool) -> Self {
        let mut newer = Marks::default();
        newer.add_all(earlier.values().flat_map(|own| &own.at_highest));
        let resumed = |(number, stored): (i32, PartitionMemory)| {
            let forgotten = stored.highest;
            (number, Partition { stored, forgotten, forgotten_next: forgotten, ..Partition::default() })
        };
        Self {
            partitions: earlier.into_iter().map(resumed).collect(),
            full_at: newer.len() + GENERATION,
            newer,
            older: Marks::default(),
            is_in_order,
            has_had_open_repeat: false,
        }
    }

    /// Gives whether the mark is new.
    #[inline]
    fn remember(&mut self, mark: u128, may_be_old: bool) -> bool {
        if self.newer.len() >= self.full_at {
            self.forget_older();
        }
        !(may_be_old && self.older.contains(mark)) && self.newer.insert(mark)
    }

    #[cold]
    fn forget_older(&mut self) {
        std::mem::swap(&mut self.newer, &mut self.older);
        self.newer.clear();
        for partition in self.partitions.values_mut() {
            partition.forgotten = std::mem::replace(&mut partition.forgotten_next, partition.stored.highest);
            self.newer.add_all(&partition.stored.at_highest);
        }
        self.full_at = 2 * self.newer.len() + GENERATION;
    }

    /// Whether a snapshot has lately had this very row.
    pub fn has_had_row(&mut self, digest: u64) -> bool {
        !self.remember(mark_of(0, digest), true)
    }

    /// Whether an event that is no row of a snapshot has come before. The error says why that cannot be told.
    #[inline]
    pub fn has_had(&mut self, number: i32, position: u128, event: &Event) -> Result<bool, &'static str> {
        let mark = mark_of(position, event.digest);
        let partition = self.partitions.entry(number).or_default();
        let highest = partition.stored.highest;
        let may_be_forgotten = Some(position) < highest && Some(position) <= partition.forgotten;
        let is_remembered = if may_be_forgotten {
            self.newer.contains(mark) || self.older.contains(mark)
        } else {
            !self.remember(mark, Some(position) <= highest)
        };

        let partition = self.partitions.entry(number).or_default();
        let stored = &mut partition.stored;
        if is_remembered {
            partition.is_unconfirmed = false;
            partition.is_repeat_open = Some(position) == highest && stored.at_highest.last() != Some(&mark);
            return Ok(true);
        }
        if may_be_forgotten {
            require_no_failover(event, stored)?;
            partition.is_unconfirmed = !self.is_in_order;
            return Ok(true);
        }
        if partition.is_unconfirmed {
            return Err(MIXED);
        }

        self.has_had_open_repeat |= std::mem::take(&mut partition.is_repeat_open);
        stored.lowest = Some(stored.lowest.map_or(position, |lowest| lowest.min(position)));
        if Some(position) > highest {
            stored.highest = Some(position);
            stored.millis = event.millis;
            stored.at_highest.clear();
        }
        if Some(position) >= highest {
            stored.at_highest.push(mark);
        }
        if stored.at_highest.len() > MOST_AT_ONE_POSITION {
            return Err("over a million events share one position, so no replay can be told; leave the positions out");
        }
        Ok(false)
    }

    /// What was assumed of the events that were dropped. `has_key` says that no two rows of the table are equal.
    pub fn doubts(&self, has_key: bool) -> Vec<String> {
        let mut doubts = Vec::new();
        if self.partitions.values().any(|partition| partition.is_unconfirmed) {
            doubts.push(format!("{MIXED}. Its last events were dropped as a replay"));
        }
        let is_open = !self.is_in_order && self.partitions.values().any(|partition| partition.is_repeat_open);
        if !has_key && (self.has_had_open_repeat || is_open) {
            let doubt = "equal events at one position were counted once, though a table without a key may have them \
                         all; if it has a key, name that with --primary-key";
            doubts.push(doubt.into());
        }
        doubts
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::mix;

    #[test]
    fn marks_are_a_set_however_far_positions_go_back() {
        for reach in [1, 8, 40, 1000] {
            let mut marks = Marks::default();
            let mut plain = std::collections::HashSet::new();
            for at in 0..5000 {
                let back = if mix(at).is_multiple_of(16) { mix(!at) % reach } else { mix(!at) % 3 };
                let mark = mark_of(at.saturating_sub(back).into(), mix(at) >> 63);
                assert_eq!(marks.contains(mark ^ 1), plain.contains(&(mark ^ 1)));
                assert_eq!(marks.insert(mark), plain.insert(mark));
            }
            assert_eq!(marks.len(), plain.len());
        }
    }
}
