//! The sizes of layers of buckets.

/// The constant of PIRS Algorithm 1.
pub(super) const SPREAD: f64 = 4.819;

/// Layers of buckets; each layer places every group in one of its buckets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Grid {
    /// The number of wrong groups that it was sized for.
    pub groups: u64,
    pub layers: u64,
    pub buckets: u64,
}

impl Grid {
    #[inline]
    pub fn cells(&self) -> usize {
        self.layers.saturating_mul(self.buckets).try_into().unwrap_or(usize::MAX)
    }

    /// PIRS^γ* (§5.2), with γ = `groups`.
    pub fn for_locating(groups: u64, layers: Option<u64>) -> Self {
        Self { groups, layers: layers.unwrap_or(10), buckets: (SPREAD * (groups as f64).powi(2)).ceil() as u64 }
    }

    /// A table that fails to peel `groups` differences less than once in a million.
    // Inlined, it is computed even from an absent `Option`, which valgrind reports in a C program.
    #[inline(never)]
    pub fn for_peeling(groups: u64) -> Self {
        let n = groups as f64;
        // Small tables fail when two groups share all four cells; this leaves that 4·10^−7.
        let against_pairs = (n * (n - 1.0) / 2.0 / 4e-7).powf(0.25);
        // Large ones fail below 1.295 cells a group, over a range that narrows with √n.
        let against_jams = 0.35 * n + 2.5 * n.sqrt();
        Self { groups, layers: 4, buckets: against_pairs.max(against_jams).max(32.0).ceil() as u64 }
    }
}
