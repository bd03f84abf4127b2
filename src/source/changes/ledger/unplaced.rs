//! Noticing a replay among events that have no position. None of them can be dropped, so it is a doubt.
//!
//! An event that is sent again keeps its time. Three things then give a replay away, and between them any replay:
//!
//! - While its events are remembered, it puts some row in twice at one time, or takes it out twice.
//! - Further back, or in another run, it meets a landmark of its partition's [`Trail`].
//! - If the log ends before that, its last event is no later than some that have been forgotten.

use std::collections::BTreeMap;

use super::replays::CLOCK_SLACK_MILLIS;
use crate::column::{Event, Operation};
use crate::field::mix;
use crate::store::Trail;

/// Between this many rows and twice as many are remembered.
const GENERATION: usize = 200_000;

const REPEATED: &str = "the same change came twice and was counted twice, since the log has no positions that would \
                        show a replay; have the connector write them, or seal a new snapshot and give that with --base";
const WENT_BACK: &str = "the log's times go back as a replay's do, and it has no positions that would show one; have \
                         the connector write them, give the files in their order, or name those of each partition \
                         TOPIC+PARTITION+OFFSET";
const MAY_END_IN_REPLAY: &str = "the log may end within a replay, since it has no positions, and its last event is no \
                                 later than much earlier ones; have the connector write them, or go on to a later event";

/// What an event did to a row.
#[derive(Clone, Copy)]
struct Step {
    is_removal: bool,
    /// That of an insert or a delete, which tells equal rows of one transaction apart. It is 0 for an update.
    digest: u64,
}

impl Step {
    fn repeats(self, last: Self) -> bool {
        let may_be_same_row = self.digest == last.digest || self.digest == 0 || last.digest == 0;
        self.is_removal == last.is_removal && may_be_same_row
    }
}

/// The events of a partition up to some point: how many they are, and the latest of their times.
#[derive(Clone, Copy, Default)]
struct Past {
    events: u64,
    millis: Option<i64>,
}

#[derive(Default)]
struct Partition {
    trail: Trail,
    /// The events that are not remembered. The time leaves out those that are known as landmarks.
    forgotten: Past,
    /// What that becomes when the older generation is forgotten too.
    forgotten_next: Past,
}

impl Partition {
    fn resumed(trail: Trail) -> Self {
        let forgotten = Past { events: trail.events, millis: trail.thinned_until };
        let forgotten_next = Past { millis: Some(trail.latest), ..forgotten };
        Self { trail, forgotten, forgotten_next }
    }
}

#[derive(Default)]
pub(super) struct Unplaced {
    partitions: BTreeMap<i32, Partition>,
    /// The last step of each row at each time, by a mark of those two.
    newer: foldhash::HashMap<u64, Step>,
    older: foldhash::HashMap<u64, Step>,
    /// The latest time in `older`, and that of any event so far.
    older_until: Option<i64>,
    latest: Option<i64>,
    /// The marks of the landmarks that have been forgotten.
    landmarks: foldhash::HashSet<u64>,
    has_repeat: bool,
    has_gone_back: bool,
}

fn mark_of(event: &Event, digest: u64) -> u64 {
    digest ^ mix(event.millis.unwrap_or(0).cast_unsigned())
}

impl Unplaced {
    pub fn new(earlier: BTreeMap<i32, Trail>) -> Self {
        let partitions = earlier.into_iter().map(|(number, trail)| (number, Partition::resumed(trail)));
        let mut unplaced = Self { partitions: partitions.collect(), ..Self::default() };
        unplaced.gather_landmarks();
        unplaced
    }

    fn gather_landmarks(&mut self) {
        self.landmarks.clear();
        for Partition { trail, forgotten, .. } in self.partitions.values() {
            let distant = trail.landmarks.iter().filter(|landmark| landmark.number < forgotten.events);
            self.landmarks.extend(distant.map(|landmark| landmark.mark));
        }
    }

    #[cold]
    fn forget_older(&mut self) {
        std::mem::swap(&mut self.newer, &mut self.older);
        self.newer.clear();
        self.older_until = self.latest;
        for Partition { trail, forgotten, forgotten_next } in self.partitions.values_mut() {
            *forgotten = std::mem::replace(forgotten_next, Past { events: trail.events, millis: Some(trail.latest) });
        }
        self.gather_landmarks();
    }

    #[inline]
    fn take_step(&mut self, event: &Event, row_digest: u64, step: Step) {
        let mark = mark_of(event, row_digest);
        let mut last = self.newer.insert(mark, step);
        if last.is_none() && event.millis <= self.older_until {
            last = self.older.get(&mark).copied();
        }
        self.has_repeat |= last.is_some_and(|last| step.repeats(last));
    }

    /// `number` is the event's partition.
    pub fn take(&mut self, number: i32, event: &Event) {
        if self.newer.len() >= GENERATION {
            self.forget_older();
        }
        self.latest = self.latest.max(event.millis);
        let digest = if event.operation == Operation::Update { 0 } else { event.digest };
        if matches!(event.operation, Operation::Update | Operation::Delete) {
            self.take_step(event, event.old_digest, Step { is_removal: true, digest });
        }
        if matches!(event.operation, Operation::Update | Operation::Insert) {
            self.take_step(event, event.new_digest, Step { is_removal: false, digest });
        }

        let mark = mark_of(event, event.digest);
        self.has_repeat |= self.landmarks.contains(&mark);
        let Partition { trail, forgotten, .. } = self.partitions.entry(number).or_default();
        let millis = event.millis.unwrap_or(trail.latest);
        // A part of a replay that breaks off, as where a file is given again, may miss all landmarks.
        self.has_gone_back |= forgotten.millis.is_some_and(|until| until - millis > CLOCK_SLACK_MILLIS);
        trail.may_end_in_replay = Some(millis) <= forgotten.millis;
        trail.push(millis, mark);
    }

    /// The table no longer has the rows that were counted twice.
    pub fn truncate(&mut self) {
        self.has_repeat = false;
        self.has_gone_back = false;
    }

    pub fn doubt(&self) -> Option<String> {
        match (self.has_repeat, self.has_gone_back) {
            (true, _) => Some(REPEATED.into()),
            (false, true) => Some(WENT_BACK.into()),
            (false, false) => None,
        }
    }

    /// A later event settles this one.
    pub fn open_doubt(&self) -> Option<String> {
        let is_open = self.partitions.values().any(|partition| partition.trail.may_end_in_replay);
        is_open.then(|| MAY_END_IN_REPLAY.into())
    }

    pub fn trails(&self) -> BTreeMap<i32, Trail> {
        let mut trails = BTreeMap::from_iter(self.partitions.iter().map(|(&number, own)| (number, own.trail.clone())));
        trails.values_mut().for_each(Trail::thin);
        trails
    }
}
