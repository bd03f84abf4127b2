//! A Count-Min array whose cells count over all time or over a sliding window, and what it can tell.

use super::all_time::CountMin;
use crate::field::Fp;
use crate::summary::hashing::{BLOCK_ROWS, cell_of, scatter};
use crate::summary::window::{Backlog, Counters, Span, Tuning};
use crate::summary::{Amounts, Bounds, Folded, Hashing, Scratch, Totals, stored};

#[derive(Clone, PartialEq)]
enum Store {
    Plain(CountMin),
    Windowed(Tuning, Counters),
}

#[derive(Clone, PartialEq)]
pub(crate) struct Plane {
    pub hashing: Hashing,
    store: Store,
}

impl Plane {
    pub fn new(hashing: Hashing, window: Option<Tuning>) -> Self {
        let store = match window {
            None => Store::Plain(CountMin::new(hashing.cells())),
            Some(tuning) => Store::Windowed(tuning, Counters::new(tuning.counter, hashing.cells())),
        };
        Self { hashing, store }
    }

    pub fn from_stored(stored: stored::Plane) -> Self {
        let store = match stored.counting {
            stored::Counting::AllTime(counters) => Store::Plain(CountMin::from_stored(counters)),
            stored::Counting::Windowed(tuning, counters) => {
                Store::Windowed(Tuning::from_stored(tuning), Counters::from_stored(counters))
            }
        };
        Self { hashing: Hashing::from_stored(stored.hashing), store }
    }

    pub fn to_stored(&self) -> stored::Plane {
        let counting = match &self.store {
            Store::Plain(counters) => stored::Counting::AllTime(counters.to_stored()),
            Store::Windowed(tuning, counters) => stored::Counting::Windowed(tuning.to_stored(), counters.to_stored()),
        };
        stored::Plane { hashing: self.hashing.to_stored(), counting }
    }

    pub fn is_sound(&self) -> bool {
        let has_its_cells = match &self.store {
            Store::Plain(counters) => counters.fits(self.hashing.cells()),
            Store::Windowed(_, counters) => counters.len() == self.hashing.cells(),
        };
        self.hashing.width > 0 && has_its_cells
    }

    /// Its hashes and counters, if it counts over all time.
    pub(super) fn plain(&mut self) -> Option<(&Hashing, &mut CountMin)> {
        match &mut self.store {
            Store::Plain(counters) => Some((&self.hashing, counters)),
            Store::Windowed(..) => None,
        }
    }

    /// `total` is what the amounts add. In a window they all arrived within `span`, and `least`, if it is
    /// not empty, is lowered to what each key's cells gained.
    pub fn add(
        &mut self,
        scratch: &mut Scratch,
        keys: &Folded,
        amounts: Amounts,
        total: u128,
        span: Span,
        least: &mut [u64],
    ) {
        let hashing = &self.hashing;
        let (tuning, counters) = match &mut self.store {
            Store::Plain(counters) => return counters.add(hashing, scratch, keys, amounts, total),
            Store::Windowed(tuning, counters) => (tuning, counters),
        };

        let Scratch { backend, places, sums, .. } = scratch;
        // A long slice touches most cells, and its places need not outlast their block.
        let is_dense = keys.len() >= hashing.width / 2;
        let block = if is_dense && least.is_empty() { BLOCK_ROWS } else { keys.len().max(1) };
        places.resize(block.min(keys.len()), 0);
        sums.resize(sums.len().max(hashing.width), 0);
        let sums = &mut sums[..hashing.width];

        // Each row is added up in `sums` first, so that a cell gains one bucket for the whole slice.
        for row in 0..hashing.depth() {
            for start in (0..keys.len()).step_by(block) {
                let rows = start..keys.len().min(start + block);
                hashing.place(*backend, row, &keys.slice(rows.clone()), places);
                match amounts {
                    Amounts::Signed(amounts) => {
                        scatter(sums, &places[..rows.len()], bytemuck::cast_slice(&amounts[rows]))
                    }
                    _ => {
                        for (row, &place) in rows.zip(&*places) {
                            sums[cell_of(place)] += amounts.at(row) as u64;
                        }
                    }
                }
            }
            for (least, &place) in least.iter_mut().zip(&*places) {
                *least = sums[cell_of(place)].min(*least);
            }
            let first = row * hashing.width;
            if is_dense {
                counters.drain(first, sums, 0..hashing.width, span, tuning);
            } else {
                counters.drain(first, sums, places.iter().map(|&place| cell_of(place)), span, tuning);
            }
        }
    }

    /// Empties the backlog into the cells. That must come before anything else is added to a window, or read from it.
    pub fn take(&mut self, backlog: &mut Backlog) {
        if let Store::Windowed(tuning, counters) = &mut self.store {
            counters.take(backlog, tuning);
        }
    }

    /// Makes it fit to store, and forgets what ended before `expired`.
    pub fn settle(&mut self, expired: u64) {
        match &mut self.store {
            Store::Plain(counters) => counters.settle(),
            Store::Windowed(tuning, counters) => counters.settle(expired, tuning),
        }
    }

    /// Adds all the others at once, since every merge of windows adds to their error.
    pub fn merge(&mut self, others: &[&Self]) {
        let stores = others.iter().map(|other| &other.store);
        match &mut self.store {
            Store::Plain(ours) => {
                for store in stores {
                    if let Store::Plain(theirs) = store {
                        ours.merge(theirs);
                    }
                }
            }
            Store::Windowed(tuning, ours) => {
                let mut theirs = Vec::new();
                for store in stores {
                    if let Store::Windowed(_, counters) = store {
                        theirs.push(counters);
                    }
                }
                ours.merge(&theirs, tuning);
            }
        }
    }

    pub fn memory(&self) -> usize {
        match &self.store {
            Store::Plain(_) => 8 * self.hashing.cells(),
            Store::Windowed(_, counters) => counters.memory(),
        }
    }

    /// The array as it stands from `since` on, which only a window heeds.
    pub fn view(&self, since: u64) -> View<'_> {
        View { plane: self, since }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub plane: &'a Plane,
    since: u64,
}

/// `share` of `total`, rounded up.
pub(super) fn part_of(share: f64, total: i128) -> i128 {
    (share * total as f64).ceil() as i128
}

impl View<'_> {
    pub fn cell(&self, cell: usize) -> Bounds {
        match &self.plane.store {
            Store::Plain(counters) => {
                Bounds::exactly(i128::from(counters.added(cell)) - i128::from(counters.removed(cell)))
            }
            Store::Windowed(tuning, counters) => counters.since(cell, self.since, tuning),
        }
    }

    pub fn cells(&self) -> impl Iterator<Item = Bounds> {
        (0..self.plane.hashing.cells()).map(|cell| self.cell(cell))
    }

    /// The least of a key's cells. Only the upper bound holds for the key itself.
    pub fn least(&self, form: Fp) -> Bounds {
        self.plane.hashing.cells_of(form).map(|cell| self.cell(cell)).reduce(Bounds::least).unwrap_or_default()
    }

    /// What was added under a key, leaving deletions aside, is no more than this.
    pub fn most_added(&self, form: Fp) -> i128 {
        match &self.plane.store {
            Store::Plain(counters) => {
                self.plane.hashing.cells_of(form).map(|cell| counters.added(cell)).min().unwrap_or(0).into()
            }
            Store::Windowed(..) => self.least(form).upper,
        }
    }

    /// Whether some key's count is known to be below zero.
    pub fn is_signed(&self) -> bool {
        matches!(self.plane.store, Store::Plain(_)) && self.cells().any(|cell| cell.upper < 0)
    }

    /// A key's count, where none is negative. Others add no more than `share` of `total` to some cell of it.
    pub fn count(&self, form: Fp, share: f64, total: Bounds) -> Bounds {
        let least = self.least(form);
        Bounds::new(least.estimate, (least.lower - part_of(share, total.upper)).max(0), least.upper)
    }

    /// A key's count where some may be negative, from the bounds on what was added and on what was removed.
    pub fn signed_count(&self, form: Fp, share: f64, totals: Totals) -> Bounds {
        let Store::Plain(counters) = &self.plane.store else { return self.least(form) };
        let cells = self.plane.hashing.cells_of(form);
        let most_added = self.most_added(form);
        let most_removed = i128::from(cells.clone().map(|cell| counters.removed(cell)).min().unwrap_or(0));
        let least_added = (most_added - part_of(share, totals.added as i128)).max(0);
        let least_removed = (most_removed - part_of(share, totals.removed as i128)).max(0);

        let mut nets: Vec<_> = cells.map(|cell| self.cell(cell).estimate).collect();
        nets.sort_unstable();
        Bounds::new(nets[nets.len() / 2], least_added - most_removed, most_added - least_removed)
    }

    /// Σ a(key)·b(key) (the survey, §5.2.5), given the two totals. No count may be negative.
    pub fn inner_product(&self, other: &Self, totals: [Bounds; 2]) -> Bounds {
        let hashing = &self.plane.hashing;
        let mut pairs = self.cells().zip(other.cells());
        let product = |(a, b): (Bounds, Bounds)| Bounds {
            estimate: a.estimate * b.estimate,
            lower: a.lower * b.lower,
            upper: a.upper * b.upper,
        };
        let rows = (0..hashing.depth()).map(|_| pairs.by_ref().take(hashing.width).map(product).sum());
        let least: Bounds = rows.reduce(Bounds::least).unwrap_or_default();
        let collisions = part_of(hashing.epsilon(), totals[0].upper * totals[1].upper);
        Bounds::new(least.estimate, (least.lower - collisions).max(0), least.upper)
    }
}
