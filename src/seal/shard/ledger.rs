//! Where a worker keeps its periods.
//!
//! The workers of a pass hold only a few periods each, and leave the others in a pool that they share. So the memory
//! for closed periods does not grow with the threads. A worker that meets a period again takes it back from the pool.
//! Two that are in one period each have a stretch for it, and those are added when they meet in the pool.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::seal::contents::timeline::{Periods, Stretch, Timeline};
use crate::seal::contents::upkeep::Upkeep;
use crate::synopsis::Layout;

struct Pooled {
    timeline: Timeline,
    upkeep: Upkeep,
}

/// The periods that no worker has in hand. Clones share them.
#[derive(Clone)]
pub(in crate::seal) struct Pool(Arc<Mutex<Pooled>>);

impl Pool {
    fn lock(&self) -> MutexGuard<'_, Pooled> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn put(&self, period: i128, mut stretch: Stretch, layouts: &[Layout]) {
        let mut pooled = self.lock();
        // Adding may be slow, so the other workers do not wait for it.
        while let Some(other) = pooled.timeline.periods.remove(&period) {
            drop(pooled);
            stretch.add(&other, layouts);
            pooled = self.lock();
        }
        let Pooled { timeline, upkeep } = &mut *pooled;
        upkeep.note(&stretch, layouts);
        timeline.take_stretch(period, stretch, layouts);
        upkeep.tidy(timeline, layouts);
    }

    /// Moves a period into a worker's timeline if it is here, and tells that timeline which have expired.
    fn lend(&self, period: i128, own: &mut Timeline, layouts: &[Layout]) {
        let mut pooled = self.lock();
        let open = pooled.timeline.open.clone();
        let found = pooled.timeline.periods.remove(&period);
        drop(pooled);
        own.narrow(open, layouts);
        if let Some(stretch) = found {
            own.take_stretch(period, stretch, layouts);
        }
    }

    /// Gives all that it has, and starts again.
    pub fn drain(&self, layouts: &[Layout]) -> Timeline {
        std::mem::replace(&mut self.lock().timeline, Timeline::empty(layouts))
    }
}

/// A worker's way to the pool.
#[derive(Clone)]
pub(in crate::seal) struct Sharing {
    /// How many periods a worker holds itself.
    most_held: usize,
    pool: Pool,
    /// A worker that has reported goes on with this one, so that its later rows stay out of the others' reports.
    /// Each round of reports is taken in before the next begins, so two pools are enough.
    next_pool: Pool,
}

impl Sharing {
    pub fn new(periods: Option<Periods>, layouts: &[Layout], most_held: usize, most_spare_bytes: f64) -> Self {
        let pool = || {
            let upkeep = Upkeep::of_part(periods, most_spare_bytes);
            Pool(Arc::new(Mutex::new(Pooled { timeline: Timeline::empty(layouts), upkeep })))
        };
        Self { most_held, pool: pool(), next_pool: pool() }
    }
}

pub(super) struct Ledger {
    timeline: Timeline,
    /// `None` for a shard that takes no lock. It holds all its periods itself, and `upkeep` bounds them.
    sharing: Option<Sharing>,
    upkeep: Upkeep,
    /// Stretches that were made ahead, for a shard that must not allocate.
    spares: Vec<Stretch>,
    /// The periods that the first spares stand for.
    in_use: Vec<Option<i128>>,
}

impl Ledger {
    pub fn new(layouts: &[Layout], upkeep: Upkeep, sharing: Option<Sharing>) -> Self {
        Self { timeline: Timeline::empty(layouts), sharing, upkeep, spares: Vec::new(), in_use: Vec::new() }
    }

    pub fn reserve(&mut self, spares: Vec<Stretch>) {
        self.in_use.reserve(spares.len());
        self.spares = spares;
    }

    /// Makes room for a period that the worker turns to.
    pub fn turn_to(&mut self, period: Option<i128>, layouts: &[Layout]) {
        let (Some(sharing), Some(period)) = (&self.sharing, period) else { return };
        if !self.timeline.open.contains(&period) || self.timeline.periods.contains_key(&period) {
            return;
        }
        if self.timeline.periods.len() >= sharing.most_held
            && let Some((oldest, stretch)) = self.timeline.periods.pop_first()
        {
            sharing.pool.put(oldest, stretch, layouts);
        }
        sharing.pool.lend(period, &mut self.timeline, layouts);
    }

    pub fn stretch(&mut self, period: Option<i128>, layouts: &[Layout]) -> &mut Stretch {
        if self.in_use.len() < self.spares.len() && !self.in_use.contains(&period) {
            self.in_use.push(period);
        }
        match self.in_use.iter().position(|&known| known == period) {
            Some(spare) => &mut self.spares[spare],
            None => self.timeline.stretch(period, layouts),
        }
    }

    /// Is called as the worker leaves a period.
    pub fn leave(&mut self, period: Option<i128>, layouts: &[Layout]) {
        if self.sharing.is_some() {
            return;
        }
        if let Some(stretch) = period.and_then(|period| self.timeline.periods.get(&period)) {
            self.upkeep.note(stretch, layouts);
        }
        self.upkeep.tidy(&mut self.timeline, layouts);
    }

    /// All that the worker holds itself.
    pub fn settled(&mut self, layouts: &[Layout]) -> &mut Timeline {
        for (period, spare) in self.in_use.drain(..).zip(&mut self.spares) {
            self.timeline.stretch(period, layouts).add(spare, layouts);
            spare.clear(layouts);
        }
        &mut self.timeline
    }

    /// Gives the pool that the worker has used so far, and goes on with the other.
    pub fn change_pools(&mut self) -> Option<Pool> {
        let Sharing { pool, next_pool, .. } = self.sharing.as_mut()?;
        std::mem::swap(pool, next_pool);
        Some(next_pool.clone())
    }
}
