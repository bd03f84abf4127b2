//! Positions in a log, as users read and write them.

use std::collections::BTreeMap;
use std::fmt;

use super::origin::recent::{KeptCommit, Recent};
use super::position::Position;
use crate::error::{Error, Result, quoted};

/// A state of the table, which has every commit that lies before the position of its partition.
#[derive(Clone, PartialEq)]
pub(crate) struct Positions {
    /// PostgreSQL's log is the partition 0.
    pub by_partition: BTreeMap<i32, u64>,
    is_lsn: bool,
}

impl Positions {
    /// Where the seal stands. A partition that has never had a record is left out.
    pub fn of(position: &Position) -> Self {
        if let Some(slot) = &position.slot {
            return Self::of_lsn(slot.lsn);
        }
        let stands = position.topics.values().flatten().filter(|(_, stand)| stand.offsets.end > 0);
        Self {
            by_partition: stands.map(|(&number, stand)| (number, stand.offsets.end as u64)).collect(),
            is_lsn: false,
        }
    }

    pub fn of_lsn(lsn: u64) -> Self {
        Self { by_partition: [(0, lsn)].into(), is_lsn: true }
    }

    /// Those of an earlier state, where these are the seal's own.
    pub fn at_state(mut self, recent: &Recent, state: u64) -> Self {
        for (_, commit) in recent.commits(state..u64::MAX).rev() {
            self.by_partition.insert(commit.partition, commit.position);
        }
        self
    }

    /// Reads positions in the same log as these.
    pub fn parse_like(&self, text: &str) -> Result<Self> {
        let lsn = || {
            let (high, low) = text.split_once('/')?;
            let half = |digits| u32::from_str_radix(digits, 16).ok().map(u64::from);
            Some([(0, half(high)? << 32 | half(low)?)].into())
        };
        let offset = |pair: &str| {
            let (partition, offset) = pair.trim().split_once(':')?;
            Some((partition.parse().ok()?, offset.parse().ok()?))
        };
        let given: Option<BTreeMap<_, _>> = if self.is_lsn { lsn() } else { text.split(',').map(offset).collect() };
        match given {
            Some(given) if self.by_partition.keys().all(|partition| given.contains_key(partition)) => {
                Ok(Self { by_partition: given, is_lsn: self.is_lsn })
            }
            _ => Err(Error::usage(format!("{} is no position in this log; write it like {self}", quoted(text)))),
        }
    }

    fn get(&self, partition: i32) -> u64 {
        self.by_partition.get(&partition).copied().unwrap_or(0)
    }

    pub fn has(&self, commit: &KeptCommit) -> bool {
        commit.position < self.get(commit.partition)
    }

    pub fn has_reached(&self, others: &BTreeMap<i32, u64>) -> bool {
        others.iter().all(|(&partition, &other)| self.get(partition) >= other)
    }
}

impl fmt::Display for Positions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_lsn {
            return write!(f, "{:X}/{:X}", self.get(0) >> 32, self.get(0) as u32);
        }
        let pairs = Vec::from_iter(self.by_partition.iter().map(|(partition, offset)| format!("{partition}:{offset}")));
        f.write_str(if pairs.is_empty() { "0:0".into() } else { pairs.join(",") }.as_str())
    }
}
