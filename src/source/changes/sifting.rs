//! Reading a source through a sieve.
//!
//! The source's readers decode as they always do. Each then shows its batch to the one sieve that all share, which is
//! quick, and hands on the chosen rows by itself: first those that are taken out, then those that are put in.

use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::column::{Batch, Origin, Request, Rows};
use crate::error::{Error, ErrorKind, Result};
use crate::source::reader::{Account, Demand, Feeder, Reader, Readers, Runner, Source, Step, Take};

/// The rows of a batch that a sieve has chosen. Each list rises.
#[derive(Default)]
pub(crate) struct Sifted {
    pub added: Vec<u32>,
    pub removed: Vec<u32>,
    /// How often the table has been emptied before them.
    pub truncations: u32,
}

impl Sifted {
    pub fn clear(&mut self) {
        self.added.clear();
        self.removed.clear();
    }
}

/// The order in which a sieve must see the batches.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    Any,
    /// That of the input. Readers wait for their turn, which suits a source whose batches come nearly in order.
    InTurn,
    /// That of the input, for any source.
    OneReader,
}

pub(crate) trait Sieve: Send {
    fn order(&self) -> Order;

    /// Columns that it needs, after those that the pass has asked for.
    fn requests(&self) -> Vec<Request> {
        Vec::new()
    }

    /// `sifted` has no rows on entry.
    fn sift(&mut self, rows: Rows, sifted: &mut Sifted) -> Result<()>;

    /// Adds to the source's own account, at a mark and at the end.
    fn report(&mut self, _account: &mut Account) -> Result<()> {
        Ok(())
    }
}

struct State<'s> {
    sieve: Box<dyn Sieve + 's>,
    /// The rows that it has seen, and those that it has chosen.
    seen: u64,
    chosen: u64,
    /// Whether a reader has failed, so that no other must wait for its turn.
    has_failed: bool,
}

/// What all readers share.
struct Shared<'s> {
    state: Mutex<State<'s>>,
    turns: Condvar,
    takes_turns: bool,
    /// The projection of the requests that the pass has made.
    in_order: &'s [usize],
}

impl<'s> Shared<'s> {
    fn lock(&self) -> MutexGuard<'_, State<'s>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Gives the number of rows that were chosen before these. There is none once another reader has failed.
    fn sift(&self, rows: Rows, sifted: &mut Sifted) -> Result<Option<u64>> {
        let must_wait = |state: &mut State| self.takes_turns && state.seen < rows.origin.ordinal && !state.has_failed;
        let mut state = self.turns.wait_while(self.lock(), must_wait).unwrap_or_else(PoisonError::into_inner);
        if state.has_failed {
            return Ok(None);
        }
        sifted.clear();
        state.sieve.sift(rows, sifted)?;
        let before = state.chosen;
        state.seen += rows.len() as u64;
        state.chosen += (sifted.added.len() + sifted.removed.len()) as u64;
        self.turns.notify_all();
        Ok(Some(before))
    }
}

/// Lets the other readers go if this one ends in an error or a panic.
struct Attempt<'a, 's> {
    shared: &'a Shared<'s>,
    has_succeeded: bool,
}

impl Drop for Attempt<'_, '_> {
    fn drop(&mut self) {
        if !self.has_succeeded {
            self.shared.lock().has_failed = true;
            self.shared.turns.notify_all();
        }
    }
}

/// One reader's means of handing on the chosen rows.
#[derive(Default)]
pub(crate) struct Splitter {
    sifted: Sifted,
    chosen: Batch,
}

impl Splitter {
    fn split(&mut self, rows: Rows, shared: &Shared, take: &mut Take) -> Result<()> {
        if rows.len() == 0 {
            return Ok(());
        }
        let Some(ordinal) = shared.sift(rows, &mut self.sifted)? else { return Ok(()) };
        self.hand_on(rows, ordinal, shared.in_order, take)
    }

    /// For a sieve that one thread has to itself. `in_order` is the projection of the columns that are handed on.
    pub fn split_alone(
        &mut self,
        rows: Rows,
        sieve: &mut dyn Sieve,
        in_order: &[usize],
        take: &mut Take,
    ) -> Result<()> {
        self.sifted.clear();
        sieve.sift(rows, &mut self.sifted)?;
        self.hand_on(rows, rows.origin.ordinal, in_order, take)
    }

    fn hand_on(&mut self, rows: Rows, mut ordinal: u64, in_order: &[usize], take: &mut Take) -> Result<()> {
        let Sifted { added, removed, truncations } = &self.sifted;
        for (chosen, is_removal) in [(removed, true), (added, false)] {
            let mut origin = Origin { ordinal, ..rows.origin };
            origin.change.is_removal = is_removal;
            origin.change.truncations = *truncations;
            ordinal += chosen.len() as u64;
            if chosen.len() == rows.len() {
                let mut all = rows;
                all.origin = origin;
                take(all)?;
            } else if !chosen.is_empty() {
                self.chosen.choose_from(&rows, in_order.len(), chosen);
                take(self.chosen.view(in_order, origin))?;
            }
        }
        Ok(())
    }
}

struct SiftingReader<'r, 's> {
    reader: Box<dyn Reader + 'r>,
    shared: &'r Shared<'s>,
    splitter: Splitter,
}

impl Reader for SiftingReader<'_, '_> {
    fn step(&mut self, take: &mut Take) -> Result<Step> {
        let mut attempt = Attempt { shared: self.shared, has_succeeded: false };
        let step = self.reader.step(&mut |rows| self.splitter.split(rows, self.shared, take))?;
        attempt.has_succeeded = true;
        Ok(step)
    }

    fn catch_up(&mut self, is_last: bool, take: &mut Take) -> Result<Account> {
        let mut account = self.reader.catch_up(is_last, &mut |rows| self.splitter.split(rows, self.shared, take))?;
        self.shared.lock().sieve.report(&mut account)?;
        Ok(account)
    }
}

struct SiftingRunner<'r, 's> {
    runner: &'r mut dyn Runner,
    shared: &'r Shared<'s>,
}

impl Runner for SiftingRunner<'_, '_> {
    fn run(&mut self, readers: Readers, feeder: Option<&mut dyn Feeder>) -> Result<()> {
        let shared = self.shared;
        let sifting = readers
            .into_iter()
            .map(|reader| Box::new(SiftingReader { reader, shared, splitter: Splitter::default() }) as Box<dyn Reader>);
        self.runner.run(sifting.collect(), feeder)
    }
}

/// A source whose rows are those that a sieve chooses. They are numbered anew, without gaps.
pub(crate) struct Sifting<'s> {
    pub source: Box<dyn Source + 's>,
    pub sieve: Box<dyn Sieve + 's>,
}

impl Source for Sifting<'_> {
    fn read(self: Box<Self>, demand: &Demand, runner: &mut dyn Runner) -> Result<Account> {
        let Self { source, sieve } = *self;
        let order = sieve.order();
        let requests = [demand.requests, &sieve.requests()].concat();
        let in_order = Vec::from_iter(0..requests.len());
        let widened = Demand {
            requests: &requests,
            columns: &in_order,
            in_order: &in_order,
            workers: if order == Order::OneReader { 1 } else { demand.workers },
            only: None,
            fixed_taker: None,
            ..*demand
        };
        let shared = Shared {
            state: Mutex::new(State { sieve, seen: 0, chosen: 0, has_failed: false }),
            turns: Condvar::new(),
            takes_turns: order == Order::InTurn,
            in_order: demand.in_order,
        };
        let mut account = source.read(&widened, &mut SiftingRunner { runner, shared: &shared })?;

        let mut state = shared.lock();
        if state.has_failed {
            return Err(Error::new(ErrorKind::Internal, "a reader failed without a word; please report this"));
        }
        state.sieve.report(&mut account)?;
        account.rows = state.chosen;
        Ok(account)
    }
}
