//! Saving what a pipe has given so far, while it goes on.
//!
//! The caller's thread may be waiting for the pipe, so the saves have a thread of their own. It shuts a gate that each
//! worker passes between two steps. Rows are delivered in the order of the input, so the shards then hold exactly some
//! start of the stream. They are copied, and the gate opens again before anything is written.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

use super::shard::{Shard, sum_of};
use super::tee::Tee;
use super::threads::Threads;
use crate::column::Rows;
use crate::error::Result;
use crate::source::{Account, Pipe};

const TICK: Duration = Duration::from_millis(50);
/// A backlog closes periods far faster than is worth saving.
const LEAST_REST: Duration = Duration::from_millis(500);

/// What is saved of a pipe, and when.
pub(crate) trait Saver<S>: Send {
    type Copy;

    fn is_due(&self) -> bool;

    /// Called for each shard while all workers wait.
    fn copy(&mut self, shard: &mut S) -> Self::Copy;

    /// `missing` is what the copies are known to lack. A failure does not stop the pass, so it is the saver's to tell.
    fn save(&mut self, copies: Vec<Self::Copy>, missing: Account);
}

/// The shards of a pass, where both their workers and the saver can reach them.
pub(super) struct SharedShards<S> {
    shards: Vec<Mutex<S>>,
    pub gate: Arc<RwLock<()>>,
}

/// A worker's way to its shard.
pub(super) struct Lent<'s, S>(&'s Mutex<S>);

fn lock<S>(shard: &Mutex<S>) -> MutexGuard<'_, S> {
    shard.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<S: Shard> Shard for Lent<'_, S> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        lock(self.0).take(rows)
    }

    /// [`SharedShards::merged`] merges the shards themselves.
    fn merge(&mut self, _: Self) -> Result<()> {
        Ok(())
    }
}

impl<S: Shard> SharedShards<S> {
    pub fn new(shards: impl IntoIterator<Item = S>) -> Self {
        Self { shards: shards.into_iter().map(Mutex::new).collect(), gate: Arc::default() }
    }

    pub fn lend(&self) -> impl Iterator<Item = Lent<'_, S>> {
        self.shards.iter().map(Lent)
    }

    pub fn merged(self) -> Result<S> {
        sum_of(self.shards.into_iter().map(|shard| shard.into_inner().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Saves whenever that is due, until the sender of `pass` is dropped.
    pub fn keep_saving(&self, saver: &mut impl Saver<S>, pipes: &[Arc<Pipe>], tee: Option<&Tee>, pass: Receiver<()>) {
        let mut next = Instant::now() + LEAST_REST;
        while pass.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
            let started = Instant::now();
            if started < next || !saver.is_due() {
                continue;
            }
            let shut = self.gate.write();
            let copies = Vec::from_iter(self.shards.iter().map(|shard| saver.copy(&mut lock(shard))));
            let mut missing = Account::default();
            for pipe in pipes {
                missing.add(pipe.missing());
            }
            drop(shut);
            if let Some(tee) = tee {
                // Beside a seal, the tee keeps its own failure.
                let _ = tee.publish(&Threads::default(), false);
            }
            saver.save(copies, missing);
            // Saving takes no more than a tenth of the time.
            next = Instant::now() + LEAST_REST.max(9 * started.elapsed());
        }
    }
}
