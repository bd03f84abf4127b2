//! Everything that a sketch counts, and how parts of it add up.

use super::settings::Settings;
use crate::error::{Error, Result};
use crate::field::Fp;
use crate::store::Key;
use crate::summary::window::{Counter, Tuning};
use crate::summary::{Bounds, Candidates, Changes, Dyadic, Hashing, Parameters, Plane, Summaries, Totals, With};
use crate::synopsis::TOTAL_LIMIT;

/// What a window knows beside its cells.
#[derive(Clone, PartialEq)]
pub(super) struct Clock {
    /// A single cell that counts everything.
    pub total: Plane,
    /// The latest instant, or the number of rows.
    pub newest: u64,
    /// Rows that came after newer ones had entered the counters.
    pub late: u64,
    /// Rows without a usable time.
    pub untimed: u64,
    /// A counter's relative error, which merging raises.
    pub error: f64,
}

impl Clock {
    fn new(tuning: Tuning) -> Self {
        Self {
            total: Plane::new(Hashing::exact(1), Some(tuning)),
            newest: 0,
            late: 0,
            untimed: 0,
            error: tuning.epsilon,
        }
    }

    fn merge(&mut self, others: &[&Self], tuning: &Tuning) {
        let totals: Vec<_> = others.iter().map(|other| &other.total).collect();
        self.total.merge(&totals);
        for other in others {
            self.newest = self.newest.max(other.newest);
            self.error = self.error.max(other.error);
            self.late += other.late;
            self.untimed += other.untimed;
        }
        if tuning.counter != Counter::RandomWave {
            // ECM's Theorem 4 gives the error after a merge.
            self.error += tuning.epsilon + self.error * tuning.epsilon;
        }
    }
}

#[derive(Clone)]
pub(super) struct State {
    pub rows: u64,
    /// The sum of the positive amounts.
    pub added: u64,
    /// The magnitude of the sum of the negative ones.
    pub removed: u64,
    pub plane: Plane,
    pub clock: Option<Clock>,
    pub candidates: Option<Candidates>,
    pub dyadic: Option<Dyadic>,
    pub changes: Option<Changes>,
    pub summaries: Summaries,
}

impl State {
    pub fn new(key: &Key, settings: &Settings) -> Result<Self> {
        let seed = |purpose: &str| Settings::seed(key, purpose);
        let tuning = settings.window.map(|window| window.tuning);
        let parameters = Parameters { epsilon: settings.epsilon(), is_weighted: settings.is_weighted(), seed: &seed };
        let mut state = Self {
            rows: 0,
            added: 0,
            removed: 0,
            plane: Plane::new(Hashing::new(&seed("rows"), settings.depth, settings.width), tuning),
            clock: tuning.map(Clock::new),
            candidates: None,
            dyadic: None,
            changes: None,
            summaries: Summaries::new(&settings.with, &parameters)?,
        };
        if settings.has(With::Top) {
            state.candidates = Some(settings.candidates());
        }
        if settings.has(With::Ranges) {
            let (depth, width) = settings.dyadic_shape();
            state.dyadic = Some(Dyadic::new(&seed("ranges"), depth, width, tuning));
        }
        if settings.has(With::Changes) {
            state.changes = Some(Changes::default());
        }
        Ok(state)
    }

    /// Whether what was read from a file can be used with these settings.
    pub fn is_sound(&self, settings: &Settings) -> bool {
        let columns = [Some(settings.keys), settings.value, settings.time, Some(settings.sampled)];
        let hashing = &self.plane.hashing;
        settings.shape.is_sound()
            && columns.into_iter().flatten().all(|column| column < settings.shape.outputs.len())
            && self.plane.is_sound()
            && self.clock.as_ref().is_none_or(|clock| clock.total.is_sound())
            && hashing.depth() == settings.depth
            && hashing.width == settings.width
            && self.clock.is_some() == settings.window.is_some()
            && self.dyadic.as_ref().is_none_or(Dyadic::is_sound)
            && self.changes.as_ref().is_none_or(|changes| changes.fits(hashing.cells()))
            && self.summaries.is_sound()
    }

    pub fn totals(&self) -> Totals {
        Totals { added: self.added.into(), removed: self.removed.into() }
    }

    /// Refuses amounts that could wrap a counter, before any counter sees them.
    pub fn count(&mut self, rows: u64, Totals { added, removed }: Totals) -> Result<()> {
        if u128::from(self.added) + u128::from(self.removed) + added + removed >= TOTAL_LIMIT {
            return Err(Error::limit(
                "the absolute values of the weights add up to 2^60 or more; \
                 sketch shorter stretches, or weigh in a coarser unit",
            ));
        }
        self.rows += rows;
        self.added += added as u64;
        self.removed += removed as u64;
        Ok(())
    }

    /// The total from an instant of the window on.
    pub fn total(&self, since: u64) -> Bounds {
        match &self.clock {
            Some(clock) => clock.total.view(since).cell(0),
            None => Bounds::exactly(i128::from(self.added) - i128::from(self.removed)),
        }
    }

    /// The first instant of the window.
    pub fn window_start(&self, settings: &Settings) -> u64 {
        match (&self.clock, settings.window) {
            (Some(clock), Some(window)) => (clock.newest + 1).saturating_sub(window.tuning.length),
            _ => 0,
        }
    }

    /// Keeps the keys that are heavy in some range that ends now. No other can be heavy in a later
    /// range, unless it is heavy in what is still to come.
    pub fn prune(&mut self, settings: &Settings) {
        let Some(mut candidates) = self.candidates.take() else { return };
        match &self.clock {
            Some(clock) => {
                let shares = self.greatest_shares(&candidates, self.window_start(settings), clock.newest);
                candidates.prune(&shares);
            }
            None => candidates.prune_plain(&self.plane, self.added),
        }
        self.candidates = Some(candidates);
    }

    /// For each candidate, the greatest share that it may have of a range that starts from `since` on.
    fn greatest_shares(&self, candidates: &Candidates, mut since: u64, newest: u64) -> Vec<f64> {
        let hashing = &self.plane.hashing;
        let mut shares = vec![0.0_f64; candidates.keys.len()];
        let mut known_cells = Vec::new();
        while since <= newest {
            // All ranges that start from `since` to `until` have much the same total, and are judged at once.
            let enough = self.total(since).lower * 4 / 5;
            let until = self.last_start_with(enough.max(1), since, newest);
            let view = self.plane.view(since);
            let least_total = self.total(until).lower.max(1) as f64;

            known_cells.clear();
            known_cells.resize(hashing.cells(), None);
            for (share, &form) in shares.iter_mut().zip(candidates.keys.keys()) {
                let upper = |cell: usize| *known_cells[cell].get_or_insert_with(|| view.cell(cell).upper as u64);
                let most = hashing.cells_of(Fp::new(form)).map(upper).min().unwrap_or(0);
                *share = share.max(most as f64 / least_total);
            }
            if enough == 0 && self.total(until + 1).lower == 0 {
                break;
            }
            since = until + 1;
        }
        shares
    }

    /// The last instant from `first` to `last` from which on there is surely `weight`; or else `first`.
    fn last_start_with(&self, weight: i128, first: u64, last: u64) -> u64 {
        let mut found = first;
        let mut past = last + 1;
        while past - found > 1 {
            let middle = u64::midpoint(found, past);
            if self.total(middle).lower >= weight {
                found = middle;
            } else {
                past = middle;
            }
        }
        found
    }

    /// Makes it small, and fit to store.
    pub fn settle(&mut self, settings: &Settings) {
        let start = self.window_start(settings);
        self.plane.settle(start);
        if let Some(clock) = &mut self.clock {
            clock.total.settle(start);
        }
        if let Some(dyadic) = &mut self.dyadic {
            for plane in dyadic.planes() {
                plane.settle(start);
            }
        }
        self.summaries.settle();
    }

    /// The parts have the same settings. All merge at once, which costs windows one step of error and no more.
    pub fn merge(&mut self, others: &[&Self], settings: &Settings) -> Result<()> {
        for other in others {
            self.count(other.rows, other.totals())?;
        }
        let planes: Vec<_> = others.iter().map(|other| &other.plane).collect();
        self.plane.merge(&planes);
        if let Some(dyadic) = &mut self.dyadic {
            let theirs: Vec<_> = others.iter().filter_map(|other| other.dyadic.as_ref()).collect();
            dyadic.merge(&theirs);
        }
        if let (Some(clock), Some(window)) = (&mut self.clock, settings.window) {
            let theirs: Vec<_> = others.iter().filter_map(|other| other.clock.as_ref()).collect();
            clock.merge(&theirs, &window.tuning);
        }

        for other in others {
            if let (Some(ours), Some(theirs)) = (&mut self.candidates, &other.candidates) {
                ours.merge(theirs);
            }
            if let (Some(ours), Some(theirs)) = (&mut self.changes, &other.changes) {
                ours.merge(theirs);
            }
            self.summaries.merge(&other.summaries)?;
        }
        Ok(())
    }
}
