//! What a run leaves in a seal, so that a later one knows an event that comes again. `source/changes/` fills it.

use std::collections::BTreeMap;

use super::trail::Trail;
use crate::column::{ColumnForms, ColumnSet, DeletedValues};
use crate::error::{Error, ErrorKind};

/// The events of a log that does not name its partitions stand under this.
pub(crate) const NO_PARTITION: i32 = -1;

const UNCOMPARED_IDS: &str = "--unique has not compared the IDs of the merged parts, so one may have counted in each; seal their inputs in one run";
const OVERLAP: &str = "two merged parts of the log overlap, so an event may be in both; seal the later part with \
                       --base and the earlier one, or name the files of each partition TOPIC+PARTITION+OFFSET";

#[derive(Clone)]
pub(crate) enum Repeats {
    Log(Box<LogMemory>),
    Unique(UniqueMemory),
    /// Repeats were dropped, and the IDs were not kept.
    UniqueWithoutIds,
}

#[derive(Clone, Default)]
pub(crate) struct LogMemory {
    /// As `--changes` had it.
    pub format: String,
    pub table: Option<String>,
    pub partitions: BTreeMap<i32, PartitionMemory>,
    /// For the partitions that have had events without a position.
    pub trails: BTreeMap<i32, Trail>,
    pub truncation: Option<Truncation>,
    /// Whether the seal began with a table, so that the log must have no snapshot.
    pub has_base: bool,
    pub columns: ColumnMemory,
}

#[derive(Clone, Default)]
pub(crate) struct PartitionMemory {
    /// Whether it has had any event but the rows of a snapshot.
    pub has_changes: bool,
    /// The digest and the position of its snapshot's first row.
    pub first_row: Option<(u64, Option<u128>)>,
    pub lowest: Option<u128>,
    /// The highest position so far, the time of its event, and the marks of all events there in their order.
    pub highest: Option<u128>,
    pub millis: Option<i64>,
    pub at_highest: Vec<u128>,
}

/// The last one.
#[derive(Clone, Copy)]
pub(crate) struct Truncation {
    pub partition: i32,
    pub position: Option<u128>,
}

/// What the rows have shown of the columns in use.
#[derive(Clone, Default)]
pub(crate) struct ColumnMemory {
    pub names: Vec<String>,
    pub old_rows: OldRows,
    pub new_rows: NewRows,
    pub forms: ColumnForms,
}

/// What shows whether a log has whole old rows, or only their keys.
#[derive(Clone, Default)]
pub(crate) struct OldRows {
    pub has_removals: bool,
    pub has_updates: bool,
    /// Some old row had more than a blank in these.
    pub filled: ColumnSet,
    pub deleted: DeletedValues,
    /// The first two of the columns, in use or not, that deletes have filled.
    pub filled_by_deletes: Vec<String>,
    /// Whether some deleted row is not known to have been put in just so.
    pub has_unmatched_delete: bool,
    /// How many more of Maxwell's updates have lacked `old` than have had it.
    pub bare_updates: i64,
}

/// What shows whether a column was added while the log ran.
#[derive(Clone, Default)]
pub(crate) struct NewRows {
    /// Some new row lacked it, had it, or had NULL.
    pub absent: ColumnSet,
    pub present: ColumnSet,
    pub null: ColumnSet,
    /// It is NULL in the rows that lack it, and that is no assumption.
    pub null_when_absent: ColumnSet,
    /// It came into the schema as another column left, so it may be that one under a new name.
    pub may_be_renamed: ColumnSet,
    /// All columns of the last schema.
    pub declared: Vec<String>,
}

#[derive(Clone)]
pub(crate) struct UniqueMemory {
    /// The identity of the ID, and the nanoseconds of `--unique-within`.
    pub identity: String,
    pub within: Option<u64>,
    /// The latest time of any event that has been forgotten.
    pub forgotten_until: Option<i64>,
    /// For each event, 16 bytes of its ID's digest and 8 of its time, little-endian.
    pub events: Vec<u8>,
}

pub(crate) fn made_otherwise() -> Error {
    let message = "the seal that this goes on from was made with another --changes or --unique; give the same again, \
                   or start a new one";
    Error::new(ErrorKind::Incompatible, message)
}

impl Repeats {
    /// What the sum of two parts remembers. What it must doubt is added to `doubts`.
    pub(in crate::store) fn of_sum(
        ours: Option<Self>,
        theirs: Option<&Self>,
        doubts: &mut Vec<String>,
    ) -> Option<Self> {
        match (ours, theirs) {
            (None, theirs) => theirs.cloned(),
            (ours, None) => ours,
            (Some(Self::Log(mut ours)), Some(Self::Log(theirs))) if ours.is_of_same_log(theirs) => {
                if ours.overlaps(theirs) {
                    doubts.push(OVERLAP.into());
                }
                ours.add(theirs);
                Some(Self::Log(ours))
            }
            (Some(Self::Log(_)), _) | (_, Some(Self::Log(_))) => None,
            _ => {
                doubts.push(UNCOMPARED_IDS.into());
                Some(Self::UniqueWithoutIds)
            }
        }
    }
}

/// Whether `overlaps` holds for two partitions that may be the same one. Any may be among the unnamed.
fn any_overlap<P>(ours: &BTreeMap<i32, P>, theirs: &BTreeMap<i32, P>, overlaps: fn(&P, &P) -> bool) -> bool {
    ours.iter().any(|(&own_number, own)| {
        let may_be_same = |number: i32| number == own_number || [number, own_number].contains(&NO_PARTITION);
        theirs.iter().any(|(&number, other)| may_be_same(number) && overlaps(own, other))
    })
}

fn overlaps_unnamed<P>(partitions: &BTreeMap<i32, P>, overlaps: fn(&P, &P) -> bool) -> bool {
    let Some(unnamed) = partitions.get(&NO_PARTITION) else { return false };
    partitions.iter().any(|(&number, named)| number != NO_PARTITION && overlaps(unnamed, named))
}

impl LogMemory {
    fn is_of_same_log(&self, other: &Self) -> bool {
        self.format == other.format && self.table == other.table
    }

    /// Whether an event may be in both.
    fn overlaps(&self, other: &Self) -> bool {
        any_overlap(&self.partitions, &other.partitions, PartitionMemory::overlaps)
            || any_overlap(&self.trails, &other.trails, Trail::overlaps)
    }

    /// Whether an event may have come both in a partition and without one, as where a topic goes on from files.
    pub fn overlaps_itself(&self) -> bool {
        overlaps_unnamed(&self.partitions, PartitionMemory::overlaps) || overlaps_unnamed(&self.trails, Trail::overlaps)
    }

    fn add(&mut self, other: &Self) {
        for (&number, part) in &other.partitions {
            self.partitions.entry(number).or_default().add(part);
        }
        for (&number, part) in &other.trails {
            self.trails.entry(number).and_modify(|own| own.add(part)).or_insert_with(|| part.clone());
        }
        self.has_base |= other.has_base;
        if self.columns.names == other.columns.names {
            self.columns.forms.add(&other.columns.forms);
        }
    }
}

impl PartitionMemory {
    fn overlaps(&self, other: &Self) -> bool {
        match (self.lowest.max(other.lowest), self.highest.min(other.highest)) {
            (Some(start), Some(end)) => start <= end,
            _ => false,
        }
    }

    /// Takes in another part of the partition.
    fn add(&mut self, other: &Self) {
        self.has_changes |= other.has_changes;
        self.first_row = self.first_row.or(other.first_row);
        self.lowest = self.lowest.into_iter().chain(other.lowest).min();
        if other.highest > self.highest {
            self.highest = other.highest;
            self.millis = other.millis;
            self.at_highest.clone_from(&other.at_highest);
        } else if other.highest == self.highest {
            self.at_highest.extend(&other.at_highest);
        }
    }
}
