//! The self-join size (§6.4), watched through two numbers for each row in place of the whole sketch.
//!
//! Each site projects what a row would be if all sites had drifted as it has; the true row is the mean of those.
//! A row's length is convex, so it rises by no more than the mean rise of the projections. It is at least the
//! row's shadow on its old direction, which is linear, so it falls by no more than the shadows do. Theorem 5 adds
//! up the lengths of the drifts instead. That is never tighter, and with many sites their noise alone fills the zone.

use super::message::RowDrift;

/// The Euclidean length of each row of a sketch.
pub(super) fn lengths(sums: &[u64], width: usize) -> Vec<f64> {
    sums.chunks(width).map(|row| row.iter().map(|&sum| (sum as f64).powi(2)).sum::<f64>().sqrt()).collect()
}

fn shortest(lengths: &[f64]) -> f64 {
    lengths.iter().copied().fold(f64::MAX, f64::min)
}

pub(super) fn estimate(lengths: &[f64]) -> f64 {
    shortest(lengths).powi(2)
}

/// Whether the drifts lie within so much of the safe zone (§6.5). No row may fall too far, which is
/// convex. Some row must not rise too far, which is not, so a half-space stands for it: the one that
/// touches the forbidden corner at its nearest point.
pub(super) fn is_safe(lengths: &[f64], theta: f64, drifts: impl Iterator<Item = RowDrift>, share: f64) -> bool {
    let floor = shortest(lengths) / (1.0 + theta).sqrt();
    let ceiling = shortest(lengths) / (1.0 - theta).sqrt();
    let mut used = 0.0;
    let mut room = 0.0;
    for (length, drift) in lengths.iter().zip(drifts) {
        if drift.fall > share * (length - floor) || (ceiling == 0.0 && drift.rise > 0.0) {
            return false;
        }
        let headroom = (ceiling - length).max(0.0);
        used += headroom * drift.rise;
        room += headroom * headroom;
    }
    used <= share * room
}

/// One site's drift since the last full synchronisation.
pub(super) struct Drift {
    width: usize,
    sites: f64,
    /// Each cell at that time, summed over all sites.
    sums: Vec<u64>,
    /// This site's share of those sums.
    synced: Vec<u64>,
    rows: Vec<Row>,
    lengths: Vec<f64>,
}

#[derive(Clone, Copy)]
struct Row {
    /// The squared length of the projection.
    square: f64,
    /// What the projection has moved by, times the sums.
    product: f64,
    /// What balancing has added to the rise and to the fall. Over all sites these add up to zero.
    offset: RowDrift,
}

impl Drift {
    /// `values` are the site's cells now. With sums of zero, as before the first synchronisation, its zone is empty.
    pub fn new(width: usize, sites: f64, sums: Vec<u64>, synced: Vec<u64>, values: &[u64]) -> Self {
        let lengths = lengths(&sums, width);
        let unmoved = |length: &f64| Row { square: length * length, product: 0.0, offset: RowDrift::default() };
        let rows = lengths.iter().map(unmoved).collect();
        let mut drift = Self { width, sites, sums, synced, rows, lengths };
        for (cell, &value) in values.iter().enumerate() {
            drift.change(cell, drift.synced[cell], value);
        }
        drift
    }

    pub fn change(&mut self, cell: usize, before: u64, after: u64) {
        let sum = self.sums[cell] as f64;
        let projected = |value: u64| sum + self.sites * (value as f64 - self.synced[cell] as f64);
        let before = projected(before);
        let after = projected(after);
        let row = &mut self.rows[cell / self.width];
        // No true cell is negative, so cutting a projection off at zero keeps the bound and tightens it.
        row.square += after.max(0.0).powi(2) - before.max(0.0).powi(2);
        row.product += sum * (after - before);
    }

    pub fn drifts(&self) -> impl Iterator<Item = RowDrift> {
        self.rows.iter().zip(&self.lengths).map(|(row, length)| RowDrift {
            rise: row.offset.rise + row.square.max(0.0).sqrt() - length,
            fall: row.offset.fall - row.product / length.max(1.0),
        })
    }

    /// Moves this site from what it reported to the mean of the sites that did (§6.1).
    pub fn balance(&mut self, mean: &[RowDrift], reported: &[RowDrift]) {
        for (row, (mean, own)) in self.rows.iter_mut().zip(mean.iter().zip(reported)) {
            row.offset.rise = row.offset.rise + mean.rise - own.rise;
            row.offset.fall = row.offset.fall + mean.fall - own.fall;
        }
    }

    pub fn is_safe(&self, theta: f64) -> bool {
        is_safe(&self.lengths, theta, self.drifts(), 1.0)
    }
}
