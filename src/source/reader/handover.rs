//! For inputs that one thread must cut into parcels, which any reader can then decode.

use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_queue::ArrayQueue;

use super::protocol::{Reader, Runner, Step, Take};
use crate::error::Result;

/// `next` runs on the caller's thread. There is a reader for each of `works`. A single one gets the parcels in order.
pub(crate) fn hand_over<T: Send>(
    runner: &mut dyn Runner,
    mut next: impl FnMut() -> Result<Option<T>>,
    works: Vec<impl FnMut(T, &mut Take) -> Result<()> + Send>,
) -> Result<()> {
    let queue = &ArrayQueue::new(2 * works.len());
    let is_over = &AtomicBool::new(false);
    let readers = works.into_iter().map(|mut work| {
        let reader = move |take: &mut Take| {
            // The flag is read first, so that a queue which is then empty will stay so.
            let was_over = is_over.load(Ordering::Acquire);
            match queue.pop() {
                Some(parcel) => work(parcel, take).map(|()| Step::Worked),
                None if was_over => Ok(Step::Done),
                None => Ok(Step::Idle),
            }
        };
        Box::new(reader) as Box<dyn Reader>
    });
    let mut feeder = || {
        if queue.is_full() {
            return Ok(Step::Idle);
        }
        let Some(parcel) = next()? else {
            is_over.store(true, Ordering::Release);
            return Ok(Step::Done);
        };
        queue.force_push(parcel);
        Ok(Step::Worked)
    };
    runner.run(readers.collect(), Some(&mut feeder))
}
