//! What a sketch's file holds, as plain structs. Those of its counters and summaries are in `summary/stored.rs`.
//!
//! From format 2 on, a file is a map of tagged sections. Format 1 has the same contents in a fixed order, and is turned
//! into sections as it is read. Only the newest format is written. Postcard writes fields in their order and a variant
//! as its position, so none of these structs may change: something new takes a new section.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::sections::Sections;
use crate::store::{self, FileKind, Key, Version};
use crate::stored::older::PlainQuery;
use crate::stored::provenance::Provenance;
use crate::summary::{With, stored};

/// The section `settings`.
#[derive(Serialize, Deserialize)]
pub(super) struct Settings {
    pub shape: PlainQuery,
    pub keys: usize,
    pub value: Option<usize>,
    pub time: Option<usize>,
    pub sampled: usize,
    pub depth: usize,
    pub width: usize,
    /// Each as [`number_of`] gives it.
    pub with: Vec<u32>,
    pub window: Option<Windowing>,
    pub source: String,
}

/// The number that stands for an option in a file. A new option takes the next one.
pub(super) fn number_of(with: With) -> u32 {
    match with {
        With::Top => 0,
        With::Ranges => 1,
        With::Changes => 2,
        With::Join => 3,
        With::Distinct => 4,
        With::Rarity => 5,
        With::Similarity => 6,
        With::Quantiles => 7,
        With::Frequent => 8,
        With::Sample => 9,
        With::Norms => 10,
        With::Shape => 11,
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Windowing {
    pub length: WindowLength,
    pub tuning: stored::Tuning,
    pub slack: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) enum WindowLength {
    Time(Duration),
    Rows(u64),
}

/// The section `count-min`.
#[derive(Serialize, Deserialize)]
pub(super) struct CountMin {
    pub rows: u64,
    pub added: u64,
    pub removed: u64,
    pub plane: stored::Plane,
}

/// The section `clock`.
#[derive(Serialize, Deserialize)]
pub(super) struct Clock {
    pub total: stored::Plane,
    pub newest: u64,
    pub late: u64,
    pub untimed: u64,
    pub error: f64,
}

/// The whole body of a file in format 1.
#[derive(Deserialize)]
struct Format1 {
    settings: Settings,
    count_min: CountMin,
    clock: Option<Clock>,
    top: Option<stored::Candidates>,
    ranges: Option<stored::Dyadic>,
    changes: Option<stored::Changes>,
    hll: Option<stored::DataSketch>,
    survivors: Option<stored::Survivors>,
    rarity: Option<stored::Rarity>,
    theta: Option<stored::DataSketch>,
    quantiles: Option<stored::Quantiles>,
    frequent: Option<stored::DataSketch>,
    sample: Option<stored::Sample>,
    norms: Option<stored::Norms>,
    volume: Option<stored::Volume>,
    provenance: Provenance,
}

impl Format1 {
    fn into_sections(self) -> Result<Sections> {
        let mut sections = Sections::default();
        sections.put("settings", Some(&self.settings))?;
        sections.put("count-min", Some(&self.count_min))?;
        sections.put("clock", self.clock.as_ref())?;
        sections.put("top", self.top.as_ref())?;
        sections.put("ranges", self.ranges.as_ref())?;
        sections.put("changes", self.changes.as_ref())?;
        sections.put("hll", self.hll.as_ref())?;
        sections.put("survivors", self.survivors.as_ref())?;
        sections.put("rarity", self.rarity.as_ref())?;
        sections.put("theta", self.theta.as_ref())?;
        sections.put("quantiles", self.quantiles.as_ref())?;
        sections.put("frequent", self.frequent.as_ref())?;
        sections.put("sample", self.sample.as_ref())?;
        sections.put("norms", self.norms.as_ref())?;
        sections.put("volume", self.volume.as_ref())?;
        sections.put("provenance", Some(&self.provenance))?;
        Ok(sections)
    }
}

/// The sections of a file in any format.
pub(super) fn open(file: &[u8], key: &Key) -> Result<Sections> {
    match store::version_of(file) {
        Some(Version::Positions) => store::open::<Format1>(key, FileKind::Sketch, file)?.into_sections(),
        _ => store::open(key, FileKind::Sketch, file),
    }
}
