//! Priority sampling (the survey, §5.1.4).

use super::contract::{Arrival, Parameters, Summary};
use crate::column::Cell;
use crate::error::Result;
use crate::field::mix;
use crate::summary::{Bounds, With, poisson_interval, stored};

const SIZE: usize = 4096;

#[derive(Clone)]
pub(crate) struct SampledRow {
    priority: f64,
    pub amount: u64,
    pub row: Vec<Cell<'static>>,
}

/// The rows with the highest priorities, each its amount over a uniform number.
#[derive(Clone, Default)]
pub(crate) struct Sample {
    pub rows: Vec<SampledRow>,
    /// The highest priority that was left out.
    threshold: f64,
}

impl Summary for Sample {
    const TAG: &str = "sample";
    const WITH: With = With::Sample;
    const GROUPS: usize = 0;
    const TAKES_DELETIONS: bool = false;

    type Stored = stored::Sample;
    /// The amounts of some sampled rows, and the chance that the bounds may fail.
    type Question<'a> = (&'a [u64], f64);
    type Answer = Bounds;

    fn start(_: &Parameters) -> Result<Option<Self>> {
        Ok(Some(Self::default()))
    }

    fn from_stored(stored: stored::Sample) -> Result<Self> {
        let restore = |sampled: stored::SampledRow| SampledRow {
            priority: sampled.priority,
            amount: sampled.amount,
            row: stored::restore_cells(sampled.row),
        };
        Ok(Self { rows: stored.rows.into_iter().map(restore).collect(), threshold: stored.threshold })
    }

    fn to_stored(&self) -> Result<stored::Sample> {
        let store = |sampled: &SampledRow| stored::SampledRow {
            priority: sampled.priority,
            amount: sampled.amount,
            row: stored::store_cells(&sampled.row),
        };
        Ok(stored::Sample { rows: self.rows.iter().map(store).collect(), threshold: self.threshold })
    }

    /// The random numbers come from the secret forms and the salt.
    fn update(&mut self, arrival: &Arrival) {
        let Arrival { keys, amounts, whole_rows, .. } = *arrival;
        let first_number = (arrival.salt)();
        for row in 0..keys.len() {
            let random = mix(mix(first_number.wrapping_add(row as u64)) ^ keys.form(row).get());
            let amount = amounts.at(row);
            // 53 random bits make a number above 0 and up to 1.
            let uniform = ((random >> 11) + 1) as i64 as f64 / (1_u64 << 53) as f64;
            if amount as f64 > self.threshold * uniform {
                let priority = amount as f64 / uniform;
                self.rows.push(SampledRow { priority, amount: amount as u64, row: whole_rows.key(row) });
                if self.rows.len() > 2 * SIZE {
                    self.settle();
                }
            }
        }
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.rows.extend_from_slice(&other.rows);
        self.threshold = self.threshold.max(other.threshold);
        self.settle();
        Ok(())
    }

    /// The sum over all rows like these sampled ones. A row above the threshold was sure to be taken;
    /// any other was taken by a chance of its amount over the threshold, and stands for the threshold.
    fn answer(&self, (amounts, delta): (&[u64], f64)) -> Bounds {
        let (sure, by_chance): (Vec<_>, Vec<_>) =
            amounts.iter().copied().map(i128::from).partition(|&amount| amount as f64 >= self.threshold);
        let sure = sure.iter().sum::<i128>();
        let seen = by_chance.iter().sum::<i128>();
        let count = by_chance.len() as f64;
        let [lower, upper] = poisson_interval(count, delta).map(|mean| mean * self.threshold);
        let estimate = (count * self.threshold).round() as i128;
        Bounds::exactly(sure) + Bounds::new(estimate, seen.max(lower as i128), upper.ceil() as i128)
    }

    fn settle(&mut self) {
        self.rows.sort_by(|a, b| b.priority.total_cmp(&a.priority));
        self.threshold = self.rows.get(SIZE).map_or(0.0, |first_out| first_out.priority).max(self.threshold);
        self.rows.truncate(self.rows.partition_point(|row| row.priority > self.threshold));
    }
}
