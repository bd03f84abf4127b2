//! Keys above a threshold (§6.3): one site's zones.
//!
//! A light key's zone is §6.5's half-space over its d cells. Synchronising some cells moves the zones of
//! all keys that share them, which the paper passes over. So a key that is safe only by the half-space,
//! and not in each of its cells alone, is remembered and looked at again after every round.

use std::collections::BTreeMap;

use super::message::{Alarm, NamedKey};
use crate::column::Cell;
use crate::field::Fp;
use crate::summary::Hashing;

const MOST_REMEMBERED: usize = 4096;
pub(super) const MOST_SUSPECTS: usize = 64;

/// Keys' values, by their forms.
type Keys = BTreeMap<u64, Vec<Cell<'static>>>;

/// Where a light key stands.
enum Standing {
    Safe,
    /// It is inside its half-space, though one of its cells is over the ceiling.
    Marginal,
    Outside,
}

/// A cell that a round has synchronised.
pub(super) struct SyncedCell {
    pub cell: usize,
    /// The sum over all sites.
    pub sum: u64,
    /// What this site reported.
    pub reported: u64,
}

pub(super) struct Zones {
    hashing: Hashing,
    /// A heavy key must stay above this.
    floor: f64,
    /// A light key must stay below this.
    ceiling: f64,
    sites: f64,
    /// Each cell at its last synchronisation, summed over all sites.
    sums: Vec<u64>,
    /// This site's share of those sums.
    synced: Vec<u64>,
    heavy: Keys,
    marginal: Keys,
    suspects: Keys,
    /// Cells that must be synchronised, since some key in them could not be remembered.
    crowded: Vec<u32>,
    may_have_fallen: bool,
}

impl Zones {
    pub fn new(hashing: &Hashing, threshold: u64, theta: f64, sites: f64) -> Self {
        Self {
            hashing: hashing.clone(),
            floor: (1.0 - theta) * threshold as f64,
            ceiling: (1.0 + theta) * threshold as f64,
            sites,
            sums: vec![0; hashing.cells()],
            synced: vec![0; hashing.cells()],
            heavy: Keys::new(),
            marginal: Keys::new(),
            suspects: Keys::new(),
            crowded: Vec::new(),
            may_have_fallen: false,
        }
    }

    /// What the cell would hold if every site had drifted as this one has.
    fn projected(&self, cell: usize, values: &[u64]) -> f64 {
        self.sums[cell] as f64 + self.sites * (values[cell] as f64 - self.synced[cell] as f64)
    }

    fn headroom(&self, cell: usize) -> f64 {
        (self.ceiling - self.sums[cell] as f64).max(0.0)
    }

    fn is_over(&self, cell: usize, values: &[u64]) -> bool {
        self.headroom(cell) > 0.0 && self.projected(cell, values) >= self.ceiling
    }

    fn standing(&self, form: u64, values: &[u64]) -> Standing {
        let mut excess = 0.0;
        let mut is_any_over = false;
        for cell in self.hashing.cells_of(Fp::new(form)) {
            excess += self.headroom(cell) * (self.projected(cell, values) - self.ceiling);
            is_any_over |= self.is_over(cell, values);
        }
        match (excess < 0.0, is_any_over) {
            (true, false) => Standing::Safe,
            (true, true) => Standing::Marginal,
            (false, _) => Standing::Outside,
        }
    }

    /// Looks at a key whose cells have just been raised to `values`.
    pub fn arrive(&mut self, form: u64, values: &[u64], key: impl FnOnce() -> Vec<Cell<'static>>) {
        let keys = match self.standing(form, values) {
            Standing::Safe => return,
            _ if self.heavy.contains_key(&form) => return,
            Standing::Marginal => &mut self.marginal,
            Standing::Outside => &mut self.suspects,
        };
        if keys.len() < MOST_REMEMBERED || keys.contains_key(&form) {
            keys.entry(form).or_insert_with(key);
        } else if self.crowded.len() < self.sums.len() {
            self.crowded.extend(self.hashing.cells_of(Fp::new(form)).map(|cell| cell as u32));
        }
    }

    pub fn expire(&mut self) {
        self.may_have_fallen = true;
    }

    pub fn alarm(&mut self, values: &[u64]) -> Option<Alarm> {
        let mut cells = self.crowded.clone();
        if self.may_have_fallen {
            let of_heavy_keys = self.heavy.keys().flat_map(|&form| self.hashing.cells_of(Fp::new(form)));
            let fallen = of_heavy_keys.filter(|&cell| self.projected(cell, values) < self.floor);
            cells.extend(fallen.map(|cell| cell as u32));
            self.may_have_fallen = cells.len() > self.crowded.len();
        }
        if cells.is_empty() && self.suspects.is_empty() {
            return None;
        }
        let suspects = self.suspects.iter().take(MOST_SUSPECTS);
        let suspects = suspects.map(|(&form, values)| NamedKey { form, values: values.clone() }).collect();
        Some(Alarm { suspects, cells })
    }

    /// Takes the sums of a round. Call `settle_keys` next.
    pub fn settle_cells(&mut self, cells: impl Iterator<Item = SyncedCell>, sites: f64, values: &[u64]) {
        let was_crowded = std::mem::take(&mut self.crowded);
        let mut is_fresh = vec![false; self.sums.len()];
        self.sites = sites;
        for SyncedCell { cell, sum, reported } in cells {
            self.sums[cell] = sum;
            self.synced[cell] = reported;
            is_fresh[cell] = true;
            // Whatever has come since the report was judged by the old zone.
            if self.is_over(cell, values) {
                self.crowded.push(cell as u32);
            }
        }
        self.crowded.extend(was_crowded.into_iter().filter(|&cell| !is_fresh[cell as usize]));
    }

    /// Takes a round's changes to the heavy keys, and looks again at every light key that it remembers.
    /// Without `cleared`, `named` replaces all heavy keys.
    pub fn settle_keys(&mut self, named: Vec<NamedKey>, cleared: Option<&[u64]>, values: &[u64]) {
        let is_cleared = |form: &u64| cleared.is_none_or(|cleared| cleared.contains(form));
        let mut doubtful = Vec::from_iter(self.heavy.extract_if(.., |form, _| is_cleared(form)));
        doubtful.extend(std::mem::take(&mut self.marginal));
        doubtful.extend(std::mem::take(&mut self.suspects));
        self.heavy.extend(named.into_iter().map(|key| (key.form, key.values)));
        for (form, key) in doubtful {
            self.arrive(form, values, || key);
        }
        self.may_have_fallen = true;
    }
}
