//! What a sieve leaves in a seal, so that a later run knows an event that comes again.
//!
//! It is the section `repeats`, so the rules at the top of `stored/mod.rs` hold for these structs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::error::{Error, ErrorKind, Result};

#[derive(Serialize, Deserialize)]
pub(crate) enum Memory {
    Log(LogMemory),
    Unique(UniqueMemory),
    /// Repeats were dropped, and the IDs were not kept.
    UniqueWithoutIds,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct LogMemory {
    /// As `--changes` had it.
    pub format: String,
    pub table: Option<String>,
    /// A log that has no partitions stands under -1.
    pub partitions: BTreeMap<i32, PartitionMemory>,
    pub truncation: Option<Truncation>,
    /// Whether the seal began with a table, so that the log must have no snapshot.
    pub has_base: bool,
    pub columns: ColumnMemory,
}

#[derive(Clone, Default, Serialize, Deserialize)]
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
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Truncation {
    pub partition: i32,
    pub position: Option<u128>,
}

/// What the rows have shown of the columns in use. Each number is a set of those.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct ColumnMemory {
    pub names: Vec<String>,
    pub has_removals: bool,
    pub has_updates: bool,
    /// Some old row had more than a blank.
    pub filled_when_old: u64,
    /// Some new row lacked it, had it, or had NULL.
    pub absent: u64,
    pub present: u64,
    pub null: u64,
    /// It is NULL in the rows that lack it, and that is no assumption.
    pub null_when_absent: u64,
    /// It came into the schema as another column left, so it may be that one under a new name.
    pub may_be_renamed: u64,
    /// All columns of the last schema.
    pub declared: Vec<String>,
    /// A digest of each value of the first delete, and the columns in which a later one had another.
    pub first_deleted: Vec<u64>,
    pub varied_when_deleted: u64,
    /// Whether some deleted row is not known to have been put in just so.
    pub has_unmatched_delete: bool,
    /// How many more of Maxwell's updates have lacked `old` than have had it.
    pub bare_updates: i64,
}

#[derive(Serialize, Deserialize)]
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

/// What the sum of two parts remembers, and what it must doubt.
pub(crate) fn sum_of_repeats(ours: &[u8], theirs: &[u8]) -> Result<(Option<Vec<u8>>, Option<String>)> {
    let (mut sum, other) = match (Memory::decode(ours)?, Memory::decode(theirs)?) {
        (Memory::Log(ours), Memory::Log(theirs)) => (ours, theirs),
        (Memory::Log(_), _) | (_, Memory::Log(_)) => return Ok((None, None)),
        _ => {
            let doubt = "--unique has not compared the IDs of the merged parts, so one may have counted in each; seal \
                         their inputs in one run";
            return Ok((Some(Memory::UniqueWithoutIds.encode()?), Some(doubt.into())));
        }
    };
    if sum.format != other.format || sum.table != other.table {
        return Ok((None, None));
    }
    let mut overlaps = false;
    for (number, part) in other.partitions {
        overlaps |= sum.partitions.entry(number).or_default().add(part);
    }
    sum.has_base |= other.has_base;
    let doubt = "the positions of two merged parts overlap, so an event may be in both; seal the later part with \
                 --base and the earlier one, or name the files of each partition TOPIC+PARTITION+OFFSET";
    Ok((Some(Memory::Log(sum).encode()?), overlaps.then(|| doubt.into())))
}

impl PartitionMemory {
    /// Takes in another part of the partition. Gives whether an event may be in both.
    fn add(&mut self, other: Self) -> bool {
        let overlaps = match (self.lowest.max(other.lowest), self.highest.min(other.highest)) {
            (Some(start), Some(end)) => start <= end,
            _ => false,
        };
        self.has_changes |= other.has_changes;
        self.first_row = self.first_row.or(other.first_row);
        self.lowest = self.lowest.into_iter().chain(other.lowest).min();
        if other.highest > self.highest {
            self.highest = other.highest;
            self.millis = other.millis;
            self.at_highest = other.at_highest;
        } else if other.highest == self.highest {
            self.at_highest.extend(other.at_highest);
        }
        overlaps
    }
}

impl Memory {
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let damaged =
            |_| Error::new(ErrorKind::Damaged, "the seal's section repeats cannot be read; seal the stream again");
        postcard::from_bytes(bytes).map_err(damaged)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        postcard::to_stdvec(self).map_err(|cause| Error::io("encode the seal", std::io::Error::other(cause)))
    }
}
