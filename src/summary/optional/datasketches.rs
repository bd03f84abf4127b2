//! Apache DataSketches, stored in their own serialised forms, which Spark and Druid read too.
//!
//! They hash with a public seed, so that those tools can combine them with their own.

use ::datasketches::common::{JaccardSimilarity, NumStdDev};
use ::datasketches::frequencies::{ErrorType, FrequentItemsSketch};
use ::datasketches::hash::value::raw_bytes;
use ::datasketches::hll::{HllSketch, HllType, HllUnion};
use ::datasketches::theta::{
    CompactThetaSketch, ThetaJaccardSimilarity, ThetaSketch, ThetaSketchBuilder, ThetaUnionBuilder,
};

use super::contract::{Arrival, Parameters, Summary};
use super::spelling::spell;
use crate::column::ColumnType;
use crate::error::{Error, ErrorKind, Result};
use crate::summary::classic::misra_gries_size;
use crate::summary::stored::DataSketch;
use crate::summary::{Bounds, With};

/// 16,384 registers or hashes: a standard error of 0.8%.
const LOG_SIZE: u8 = 14;

/// Up to so many keys of a batch are spelled and given to the crate as they are.
const FEW_KEYS: usize = 2048;

fn failed(cause: datasketches::error::Error) -> Error {
    Error::new(ErrorKind::Damaged, format!("a summary cannot be read: {cause}; sketch the stream again"))
}

/// What is hashed for a key.
enum Item<'a> {
    Integer(i64),
    Spelling(&'a [u8]),
}

/// A lone integer is hashed as one, as Spark and Druid do; any other key by its spelling.
fn each_key(arrival: &Arrival, mut add: impl FnMut(Item)) {
    let tuples = arrival.tuples;
    let first = tuples.column(tuples.keys[0]);
    let is_lone_integer = tuples.keys.len() == 1 && first.kind().stored_like(ColumnType::Integer);
    let mut spelling = Vec::new();
    for row in 0..tuples.len {
        if is_lone_integer
            && !first.is_null(row)
            && let Ok(integer) = first.number(row).try_into()
        {
            add(Item::Integer(integer));
        } else {
            spell(tuples, row, &mut spelling);
            add(Item::Spelling(&spelling));
        }
    }
}

/// HyperLogLog, which counts distinct keys.
#[derive(Clone)]
pub(crate) struct Hll(HllSketch);

impl Hll {
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.0.serialize())
    }
}

/// The smallest hashes of the keys: min-wise sampling with one hash.
pub(crate) struct Theta {
    /// A stored sketch takes no more updates, so those gather beside it.
    merged: Option<CompactThetaSketch>,
    live: Option<ThetaSketch>,
}

impl Clone for Theta {
    /// A union can fail only between different seeds, and there is only one.
    fn clone(&self) -> Self {
        Self { merged: Self::union(&[self]).ok(), live: None }
    }
}

impl Theta {
    fn union(parts: &[&Self]) -> Result<CompactThetaSketch> {
        let mut union = ThetaUnionBuilder::default().lg_k(LOG_SIZE).build().map_err(failed)?;
        for part in parts {
            if let Some(merged) = &part.merged {
                union.update(merged.as_view()).map_err(failed)?;
            }
            if let Some(live) = &part.live {
                union.update(live.as_view()).map_err(failed)?;
            }
        }
        Ok(union.to_sketch(true))
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(Self::union(&[self])?.serialize())
    }
}

/// Misra–Gries, over the keys' spellings.
#[derive(Clone)]
pub(crate) struct Frequent(FrequentItemsSketch<String>);

/// A key that may be heavy, as it is spelled, with certain bounds on its total.
pub(crate) struct SpelledCount {
    pub spelling: String,
    pub count: Bounds,
}

impl Frequent {
    /// A sketch that has seen `weight` and kept no key. The crate makes one only from its serialised form.
    fn without_keys(&self, weight: u64, offset: u64) -> FrequentItemsSketch<String> {
        let preamble = u64::from_le_bytes([4, 1, 10, self.0.lg_max_map_size(), 3, 0, 0, 0]);
        let words = [preamble, 0, weight, offset].map(u64::to_le_bytes);
        FrequentItemsSketch::deserialize(words.as_flattened()).expect("a sound preamble")
    }

    /// The most that a key which is not held can have.
    pub fn unlisted(&self) -> u64 {
        self.0.maximum_error()
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.0.serialize())
    }
}

impl Summary for Hll {
    const TAG: &str = "hll";
    const WITH: With = With::Distinct;

    type Stored = DataSketch;
    type Question<'a> = ();
    type Answer = Bounds;

    fn start(_: &Parameters) -> Result<Option<Self>> {
        HllSketch::new(LOG_SIZE, HllType::Hll8).map(|sketch| Some(Self(sketch))).map_err(failed)
    }

    fn from_stored(stored: DataSketch) -> Result<Self> {
        HllSketch::deserialize(&stored.bytes).map(Self).map_err(failed)
    }

    fn to_stored(&self) -> Result<DataSketch> {
        Ok(DataSketch { bytes: self.to_bytes()? })
    }

    fn update(&mut self, arrival: &Arrival) {
        each_key(arrival, |key| match key {
            Item::Integer(number) => self.0.update(number),
            Item::Spelling(text) => self.0.update(raw_bytes::from_slice(text)),
        });
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        let mut union = HllUnion::new(LOG_SIZE).map_err(failed)?;
        union.update(&self.0);
        union.update(&other.0);
        self.0 = union.to_sketch(HllType::Hll8);
        Ok(())
    }

    /// The bounds are three standard deviations either way.
    fn answer(&self, (): ()) -> Bounds {
        let lower = self.0.lower_bound(NumStdDev::Three);
        let upper = self.0.upper_bound(NumStdDev::Three);
        Bounds::new(self.0.estimate().round() as i128, lower.round() as i128, upper.round() as i128)
    }
}

impl Summary for Theta {
    const TAG: &str = "theta";
    const WITH: With = With::Similarity;

    type Stored = DataSketch;
    type Question<'a> = &'a Self;
    type Answer = Result<JaccardSimilarity>;

    fn start(_: &Parameters) -> Result<Option<Self>> {
        Ok(Some(Self { merged: None, live: None }))
    }

    fn from_stored(stored: DataSketch) -> Result<Self> {
        let merged = CompactThetaSketch::deserialize(&stored.bytes).map_err(failed)?;
        Ok(Self { merged: Some(merged), live: None })
    }

    fn to_stored(&self) -> Result<DataSketch> {
        Ok(DataSketch { bytes: self.to_bytes()? })
    }

    fn update(&mut self, arrival: &Arrival) {
        if self.live.is_none() {
            self.live = ThetaSketchBuilder::default().lg_k(LOG_SIZE).build().ok();
        }
        let Some(live) = &mut self.live else { return };
        each_key(arrival, |key| match key {
            Item::Integer(number) => live.update(number),
            Item::Spelling(text) => live.update(raw_bytes::from_slice(text)),
        });
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.merged = Some(Self::union(&[self, other])?);
        Ok(())
    }

    /// The bounds are two standard deviations either way.
    fn answer(&self, other: &Self) -> Result<JaccardSimilarity> {
        ThetaJaccardSimilarity::default().compute(&Self::union(&[self])?, &Self::union(&[other])?).map_err(failed)
    }
}

impl Summary for Frequent {
    const TAG: &str = "frequent";
    const WITH: With = With::Frequent;
    const TAKES_DELETIONS: bool = false;

    type Stored = DataSketch;
    type Question<'a> = u64;
    type Answer = Vec<SpelledCount>;

    fn start(parameters: &Parameters) -> Result<Option<Self>> {
        let sketch = FrequentItemsSketch::new(misra_gries_size(parameters.epsilon)).map_err(failed)?;
        Ok(Some(Self(sketch)))
    }

    fn from_stored(stored: DataSketch) -> Result<Self> {
        FrequentItemsSketch::deserialize(&stored.bytes).map(Self).map_err(failed)
    }

    fn to_stored(&self) -> Result<DataSketch> {
        Ok(DataSketch { bytes: self.to_bytes()? })
    }

    /// Misra and Gries's step for the whole batch at once: every key loses the same, and the few that are left go in.
    fn update(&mut self, arrival: &Arrival) {
        let mut amounts = Vec::from_iter(arrival.groups.iter().map(|group| group.amount as u64));
        let total: u64 = amounts.iter().sum();
        // So many keys pay each unit of the offset in full, which keeps it below 3.5 / size of the total.
        let payers = self.0.maximum_map_capacity();
        let offset = if amounts.len() > payers.max(FEW_KEYS) {
            let (_, heaviest_of_the_rest, _) = amounts.select_nth_unstable_by(payers, |a, b| b.cmp(a));
            *heaviest_of_the_rest
        } else {
            0
        };

        let mut spelling = Vec::new();
        let mut kept = 0;
        for (row, group) in arrival.groups.iter().enumerate().filter(|(_, group)| group.amount as u64 > offset) {
            spell(arrival.tuples, row, &mut spelling);
            self.0.update_with_weight_ref(&*String::from_utf8_lossy(&spelling), group.amount as u64 - offset);
            kept += group.amount as u64 - offset;
        }
        if offset > 0 {
            self.0.merge(&self.without_keys(total - kept, offset));
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.0.merge(&other.0);
        Ok(())
    }

    /// Every key that is held and may have `threshold`.
    fn answer(&self, threshold: u64) -> Vec<SpelledCount> {
        let mut counts = Vec::new();
        for row in self.0.frequent_items_with_threshold(ErrorType::NoFalseNegatives, threshold.saturating_sub(1)) {
            let count = Bounds::new(row.estimate().into(), row.lower_bound().into(), row.upper_bound().into());
            counts.push(SpelledCount { spelling: row.item().clone(), count });
        }
        counts
    }
}
