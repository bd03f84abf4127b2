//! The variants that a seal can keep beside its base synopsis, and their sizes.

use super::coupon_collector;
use super::grid::{Grid, SPREAD};
use super::long_texts::Recovery;
use crate::column::{Column, ColumnType};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Tolerance {
    /// PIRS^γ (§5.1): the alarm is raised when any layer has more than `groups` wrong buckets.
    Exact(Grid),
    /// PIRS^±γ (§5.3): the alarm is raised when most layers have only wrong buckets.
    About(Grid),
}

impl Tolerance {
    pub fn exact(groups: u64, delta: f64, layers: Option<u64>) -> Self {
        let buckets = (SPREAD * (groups as f64 + 1.0).powi(2)).ceil() as u64;
        let grid = Grid { groups, layers: 1, buckets };
        let needed = (delta.ln() / Self::layer_miss(&grid).ln()).ceil().max(1.0) as u64;
        Self::Exact(Grid { layers: layers.unwrap_or(needed), ..grid })
    }

    pub fn about(groups: u64, delta: f64, layers: Option<u64>) -> Self {
        let layers = layers.unwrap_or(2 * (-delta.log2()).ceil() as u64 + 1);
        Self::About(Grid { groups, layers, buckets: coupon_collector::buckets_filled_by(groups) })
    }

    pub fn grid(&self) -> &Grid {
        let (Self::Exact(grid) | Self::About(grid)) = self;
        grid
    }

    /// A layer misses γ wrong groups only if two of them share a bucket: a union bound over pairs.
    fn layer_miss(grid: &Grid) -> f64 {
        let gamma = grid.groups as f64 + 1.0;
        gamma * (gamma - 1.0) / 2.0 / grid.buckets as f64
    }

    /// The most wrong groups that pass, the fewest that fail, and the chance that either goes the other way.
    pub fn band(&self, delta: f64) -> (u64, u64, f64) {
        match self {
            Self::Exact(grid) => (grid.groups, grid.groups + 1, Self::layer_miss(grid).powi(grid.layers as i32)),
            Self::About(grid) => {
                let (passes, fails) = coupon_collector::band(grid.buckets, grid.layers, delta);
                (passes, fails, delta)
            }
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Extras {
    pub tolerance: Option<Tolerance>,
    /// The chance that a tolerance may go the wrong way.
    pub delta: f64,
    /// FM-PIRS (§5.4).
    pub estimate: bool,
    pub peeling: Option<Grid>,
    pub locating: Option<Grid>,
    /// What those two give back of a long text.
    pub recovery: Recovery,
}

impl Extras {
    pub fn is_empty(&self) -> bool {
        !self.has_buckets() && !self.can_list()
    }

    pub fn has_buckets(&self) -> bool {
        self.tolerance.is_some() || self.estimate
    }

    /// More repeated keys than this fail any tolerance and overflow any table.
    pub fn most_suspects(&self) -> usize {
        let grids = [self.tolerance.map(|tolerance| *tolerance.grid()), self.peeling, self.locating];
        1000 + 4 * grids.into_iter().flatten().map(|grid| grid.groups as usize).sum::<usize>()
    }

    pub fn can_list(&self) -> bool {
        self.peeling.is_some() || self.locating.is_some()
    }

    /// The most words in a cell of the peelable table, and of the locating one, when every limb of every key is in use.
    pub fn cell_words(&self, keys: &[ColumnType], aggregates: usize) -> [usize; 2] {
        let limbs: usize = keys.iter().map(|&kind| Column::planes_of(kind)).sum();
        let tails = self.recovery.words() * keys.iter().filter(|&&kind| kind == ColumnType::Text).count();
        let words = |for_limbs: usize| (aggregates + 3 + tails + for_limbs).next_multiple_of(8);
        [self.peeling.map_or(0, |_| words(limbs)), self.locating.map_or(0, |_| words(32 * limbs))]
    }

    /// The most memory that one record can take.
    pub fn bytes(&self, keys: &[ColumnType], aggregates: usize) -> f64 {
        let cells = |grid: Option<&Grid>| grid.map_or(0.0, |grid| grid.layers as f64 * grid.buckets as f64);
        let [peeling, locating] = self.cell_words(keys, aggregates).map(|words| words as f64);
        let tables = cells(self.peeling.as_ref()) * peeling + cells(self.locating.as_ref()) * locating;
        let levels = if self.estimate { super::levels::ESTIMATOR.cells() } else { 0 };
        8.0 * (tables + cells(self.tolerance.as_ref().map(Tolerance::grid)) + levels as f64)
    }
}
