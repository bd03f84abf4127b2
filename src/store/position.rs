//! How far a topic has been read. It is stored with what was read, so that each record counts exactly once.

use std::collections::BTreeMap;
use std::ops::Range;

use super::origin::slot::SlotPosition;
use crate::column::{Offer, Quirk, Typing};
use crate::error::{Error, ErrorKind, Result, quoted};

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Position {
    /// By topic, then by partition. A topic's key is its name, a `/` and its ID in hexadecimal. It is the name alone
    /// where the brokers keep no IDs, or the release that wrote the file did not.
    pub topics: BTreeMap<String, BTreeMap<i32, Stand>>,
    /// Every partition has passed this time, or is idle.
    pub closed: i128,
    /// Whether some partition had more records when this was saved.
    pub is_behind: bool,
    pub layout: Layout,
    /// The most by which a row has lain behind an earlier one of its partition, in nanoseconds.
    pub lateness: i128,
    /// PostgreSQL's log has this in place of topics.
    pub slot: Option<SlotPosition>,
    /// For a change log: every commit that had been made by this time has been read. It is stored with the commits.
    pub read_until: i128,
}

/// What the first records showed. It is kept, so that later ones cannot change the guess.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct Layout {
    pub format: PayloadFormat,
    /// The name, offer, quirk, typing and reach of each.
    pub columns: Vec<(String, Offer, Option<Quirk>, Typing, f64)>,
    /// The same of the items of lists, under names such as `tags[]` and `lines[].price`.
    pub items: Vec<(String, Offer, Option<Quirk>, Typing, f64)>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum PayloadFormat {
    #[default]
    Json,
    Avro,
    Protobuf {
        is_prefixed: bool,
    },
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Stand {
    /// The offsets that have been passed.
    pub offsets: Range<i64>,
    /// The latest time of its rows.
    pub time: Option<i128>,
}

/// Kafka allows no `/` in a name.
fn name_in(key: &str) -> &str {
    key.split_once('/').map_or(key, |(name, _)| name)
}

impl Position {
    #[cfg(feature = "kafka")]
    pub fn has_topic(&self, name: &str) -> bool {
        self.topics.keys().any(|key| name_in(key) == name)
    }

    /// The key under which the topic of `key` stands here. Where either lacks an ID, the name must decide.
    pub fn find_topic(&self, key: &str) -> Option<&str> {
        let name = name_in(key);
        let mut namesakes = self.topics.keys().map(String::as_str).filter(|own| name_in(own) == name);
        let exact = namesakes.clone().find(|own| *own == key);
        exact.or_else(|| namesakes.find(|own| *own == name || key == name))
    }

    /// Gives the key under which a topic's offsets are to be kept, and moves those without an ID there.
    fn adopt(&mut self, key: &str) -> String {
        let Some(known) = self.find_topic(key).map(String::from) else { return key.into() };
        if key == name_in(key) {
            return known;
        }
        let offsets = self.topics.remove(&known).unwrap_or_default();
        self.topics.insert(key.into(), offsets);
        key.into()
    }

    /// The key of a topic that is about to be read. `None` if the offsets under its name are another topic's.
    #[cfg(feature = "kafka")]
    pub fn key_for(&mut self, name: &str, id: Option<u128>) -> Option<String> {
        let key = id.map_or_else(|| name.into(), |id| format!("{name}/{id:032x}"));
        if self.has_topic(name) && self.find_topic(&key).is_none() {
            return None;
        }
        Some(self.adopt(&key))
    }

    /// For a part that was read elsewhere.
    pub fn add(&mut self, other: &Self) -> Result<()> {
        for (key, partitions) in &other.topics {
            let key = self.adopt(key);
            let own = self.topics.entry(key.clone()).or_default();
            for (&partition, theirs) in partitions {
                let nothing = Stand { offsets: theirs.offsets.start..theirs.offsets.start, time: None };
                let ours = own.entry(partition).or_insert(nothing);
                let start = ours.offsets.start.max(theirs.offsets.start);
                let end = ours.offsets.end.min(theirs.offsets.end);
                if start < end {
                    return Err(Error::new(
                        ErrorKind::Incompatible,
                        format!(
                            "both have the offsets {start} to {} of partition {partition} of {}, which would count \
                             twice; give each machine its own --partitions",
                            end - 1,
                            quoted(name_in(&key))
                        ),
                    ));
                }
                *ours = Stand {
                    offsets: ours.offsets.start.min(theirs.offsets.start)..ours.offsets.end.max(theirs.offsets.end),
                    time: ours.time.max(theirs.time),
                };
            }
        }
        self.closed = self.closed.min(other.closed);
        self.is_behind |= other.is_behind;
        self.lateness = self.lateness.max(other.lateness);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(key: &str, offsets: Range<i64>) -> Position {
        Position { topics: [(key.into(), [(0, Stand { offsets, time: None })].into())].into(), ..Position::default() }
    }

    #[test]
    fn offsets_overlap_unless_the_ids_show_two_topics() {
        for (ours, theirs) in [("t", "t"), ("t", "t/1"), ("t/1", "t"), ("t/1", "t/1")] {
            assert!(read(ours, 0..9).add(&read(theirs, 5..20)).is_err(), "{ours} and {theirs}");
            let mut sum = read(ours, 0..9);
            sum.add(&read(theirs, 9..20)).unwrap();
            assert!(sum == read(ours.max(theirs), 0..20), "{ours} and {theirs}");
        }
        let mut sum = read("t/1", 0..9);
        sum.add(&read("t/2", 0..9)).unwrap();
        assert_eq!(sum.topics.len(), 2);
    }
}
