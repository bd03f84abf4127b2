//! Numbered items on their way from one feeder to any reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use arc_swap::ArcSwapOption;

use super::protocol::Step;

/// An item, with its place in the order in which items were put.
pub(crate) struct Numbered<T> {
    number: u64,
    pub item: T,
}

/// A ring whose items are shared and not moved, so that a reader which stalls holds no slot.
pub(crate) struct SharedRing<T> {
    slots: Vec<ArcSwapOption<Numbered<T>>>,
    stocked: AtomicU64,
    is_closed: AtomicBool,
}

impl<T> SharedRing<T> {
    pub fn new(workers: usize) -> Self {
        let slots = (0..2 * workers + 2).map(|_| ArcSwapOption::empty()).collect();
        Self { slots, stocked: AtomicU64::new(0), is_closed: AtomicBool::new(false) }
    }

    fn slot(&self, number: u64) -> &ArcSwapOption<Numbered<T>> {
        &self.slots[(number % self.slots.len() as u64) as usize]
    }

    /// Whether one more fits, if no item before `needed` is wanted any more.
    pub fn has_room(&self, needed: u64) -> bool {
        self.stocked.load(Ordering::Relaxed) < needed + self.slots.len() as u64
    }

    /// Returns the item that it displaces, unless a reader still holds that.
    pub fn put(&self, item: T) -> Option<T> {
        let number = self.stocked.load(Ordering::Relaxed);
        let displaced = self.slot(number).swap(Some(Arc::new(Numbered { number, item })));
        self.stocked.store(number + 1, Ordering::Release);
        displaced.and_then(Arc::into_inner).map(|numbered| numbered.item)
    }

    pub fn close(&self) -> Step {
        self.is_closed.store(true, Ordering::Release);
        Step::Done
    }

    /// The item, or else: `Idle` if it is still to come, `Done` if it never will, `Worked` if it has gone.
    pub fn get(&self, number: u64) -> Result<Arc<Numbered<T>>, Step> {
        let is_closed = self.is_closed.load(Ordering::Acquire);
        if number >= self.stocked.load(Ordering::Acquire) {
            return Err(if is_closed { Step::Done } else { Step::Idle });
        }
        self.slot(number).load_full().filter(|found| found.number == number).ok_or(Step::Worked)
    }
}
