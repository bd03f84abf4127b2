//! Counting an event once, however often it is delivered.
//!
//! A row is dropped if an earlier row with the same ID was counted, at a time within the window of its own. An ID is
//! remembered by two secret forms of 61 bits each. Old IDs are forgotten, and a row that then comes late enough to be
//! the repeat of one is counted with a doubt. So the count is exact, or the verdict says that it may not be.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hashbrown::HashTable;

use super::sifting::{Order, Sieve, Sifted};
use crate::column::{Form, Rows};
use crate::error::{Error, Result, counted, sized};
use crate::field::{Fp, Seed, mix};
use crate::query::{Evaluator, Plan};
use crate::simd::Backend;
use crate::source::reader::Account;
use crate::store::{Repeats, UniqueMemory, made_otherwise};

/// So many IDs are kept even if they are old, since they cost little.
const ALWAYS_KEPT: usize = 100_000;
/// A save holds so many copies of each ID for a moment.
const COPIES_IN_A_SAVE: usize = 6;
/// A partition that has had no rows for so long no longer keeps the others' IDs from being forgotten.
const IDLE: Duration = Duration::from_secs(60);
/// The time of a row that has none. It is within the window of every other, and is never forgotten.
const TIMELESS: i64 = i64::MAX;

#[derive(Clone, Copy)]
struct Counted {
    id: [u64; 2],
    nanos: i64,
}

impl Counted {
    const BYTES: usize = 24;

    fn hash(&self) -> u64 {
        mix(self.id[0])
    }

    fn to_bytes(self) -> [[u8; 8]; 3] {
        [self.id[0], self.id[1], self.nanos as u64].map(u64::to_le_bytes)
    }

    fn from_bytes(words: [[u8; 8]; 3]) -> Self {
        let [first, second, nanos] = words.map(u64::from_le_bytes);
        Self { id: [first, second], nanos: nanos as i64 }
    }
}

pub(crate) struct UniqueOptions {
    /// Its keys are the ID.
    pub id: Plan,
    pub identity: String,
    pub seed: Seed,
    /// The window's nanoseconds, and what gives a row's time. Without them, no ID is ever forgotten.
    pub within: Option<(u64, Plan)>,
    pub most_bytes: u64,
    pub backend: Backend,
}

/// How far one partition, or an input that has none, has come.
struct Front {
    nanos: i64,
    moved: Instant,
}

pub(crate) struct Unique {
    identity: String,
    ids: Evaluator,
    forms: [Form; 2],
    digests: [Vec<u64>; 2],
    within: Option<u64>,
    clock: Option<Evaluator>,
    times: Vec<i64>,
    backend: Backend,
    counted: HashTable<Counted>,
    most_bytes: u64,
    /// Whether its IDs are saved with the seal.
    is_saved: bool,
    fronts: BTreeMap<String, Front>,
    forgotten_until: Option<i64>,
    has_late_row: bool,
    dropped: u64,
}

impl Unique {
    /// `earlier` is what the run before has left in the seal.
    pub fn new(options: UniqueOptions, is_saved: bool, earlier: Option<Repeats>) -> Result<Self> {
        let UniqueOptions { id, identity, seed, within, most_bytes, backend } = options;
        let mut unique = Self {
            identity,
            ids: Evaluator::new(&id, backend),
            forms: [0, 1].map(|nth| Form::new(&seed.numbered("form", nth), id.keys.len())),
            digests: Default::default(),
            within: within.as_ref().map(|&(nanos, _)| nanos),
            clock: within.map(|(_, clock)| Evaluator::new(&clock, backend)),
            times: Vec::new(),
            backend,
            counted: HashTable::new(),
            most_bytes,
            is_saved,
            fronts: BTreeMap::new(),
            forgotten_until: None,
            has_late_row: false,
            dropped: 0,
        };
        match earlier {
            Some(Repeats::Unique(memory)) if memory.identity == unique.identity && memory.within == unique.within => {
                unique.forgotten_until = memory.forgotten_until;
                let (events, _) = memory.events.as_chunks().0.as_chunks();
                events.iter().try_for_each(|&event| unique.add(Counted::from_bytes(event)))?;
            }
            Some(Repeats::UniqueWithoutIds) | None => {}
            Some(_) => return Err(made_otherwise()),
        }
        Ok(unique)
    }

    /// A row may come a window late, and repeat one from a window before that. Anything older is forgotten.
    fn forget_old(&mut self) {
        let newest = self.fronts.values().map(|front| front.moved).max();
        let busy = self.fronts.values().filter(|front| Some(front.moved + IDLE) >= newest);
        let (Some(within), Some(slowest)) = (self.within, busy.map(|front| front.nanos).min()) else { return };
        let oldest = slowest.saturating_sub_unsigned(within).saturating_sub_unsigned(within);
        for old in self.counted.extract_if(|event| event.nanos < oldest) {
            self.forgotten_until = self.forgotten_until.max(Some(old.nanos));
        }
    }

    /// Moves the IDs to a table in which half as many again fit, if that can be done within the memory.
    #[cold]
    fn make_room(&mut self) -> Result<()> {
        let bytes_for = |ids: usize| {
            let table = (ids * 8).div_ceil(7).next_power_of_two() * (Counted::BYTES + 1);
            let saved = if self.is_saved { ids * Counted::BYTES * COPIES_IN_A_SAVE } else { 0 };
            table + saved
        };
        let old_table = self.counted.allocation_size();
        let wanted = |ids: usize| (ids + ids / 2).max(64);
        let fits = |ids: usize| (old_table + bytes_for(wanted(ids))) as u64 <= self.most_bytes;
        let most_ids = (0..=self.counted.len()).rev().step_by(1 + self.counted.len() / 64).find(|&ids| fits(ids));
        if self.counted.len() >= ALWAYS_KEPT || most_ids != Some(self.counted.len()) {
            self.forget_old();
        }
        if most_ids.is_none_or(|most| self.counted.len() > most) {
            let remedy = if self.within.is_some() { "a shorter --unique-within" } else { "--unique-within" };
            return Err(Error::limit(format!(
                "--unique remembers {}, and has {} of memory for that; give {remedy}, or raise --max-memory",
                counted(self.counted.len() as u64, "ID"),
                sized(self.most_bytes as f64)
            )));
        }
        let mut larger = HashTable::with_capacity(wanted(self.counted.len()));
        for event in self.counted.drain() {
            larger.insert_unique(event.hash(), event, Counted::hash);
        }
        self.counted = larger;
        Ok(())
    }

    #[inline]
    fn add(&mut self, event: Counted) -> Result<()> {
        if self.counted.len() == self.counted.capacity() {
            self.make_room()?;
        }
        self.counted.insert_unique(event.hash(), event, Counted::hash);
        Ok(())
    }

    fn load(&mut self, rows: Rows) -> Result<()> {
        let ids = self.ids.run(rows)?;
        for (form, digests) in self.forms.iter_mut().zip(&mut self.digests) {
            digests.resize(rows.len(), 0);
            form.apply(self.backend, &ids, 0..rows.len(), digests);
        }
        self.times.clear();
        self.times.resize(rows.len(), TIMELESS);
        if let Some(clock) = &mut self.clock {
            let tuples = clock.run(rows)?;
            let instants = tuples.column(tuples.keys[0]);
            for (row, time) in self.times.iter_mut().enumerate().filter(|&(row, _)| !instants.is_null(row)) {
                *time = instants.number(row).try_into().unwrap_or(TIMELESS);
            }
        }
        Ok(())
    }

    /// The earlier of the last two times stands for the batch, so that one wrong clock moves nothing on.
    fn advance(&mut self, rows: Rows) {
        let last = self.times.iter().rev().filter(|&&time| time != TIMELESS).take(2).min();
        if let Some(&nanos) = last {
            let partition = if rows.origin.has_offsets { rows.origin.file } else { "" };
            self.fronts.insert(partition.into(), Front { nanos, moved: Instant::now() });
        }
    }
}

impl Sieve for Unique {
    fn order(&self) -> Order {
        Order::OneReader
    }

    fn sift(&mut self, rows: Rows, sifted: &mut Sifted) -> Result<()> {
        self.load(rows)?;
        let within = self.within.unwrap_or(u64::MAX);
        for row in 0..rows.len() {
            let id = self.digests.each_ref().map(|digests| Fp::new(digests[row]).get());
            let event = Counted { id, nanos: self.times[row] };
            let is_near = |nanos: i64| nanos.abs_diff(event.nanos) <= within || nanos.max(event.nanos) == TIMELESS;
            if self.counted.find(event.hash(), |earlier| earlier.id == id && is_near(earlier.nanos)).is_some() {
                self.dropped += 1;
                continue;
            }
            self.has_late_row |= self.forgotten_until.is_some_and(|until| event.nanos < until || is_near(until));
            self.add(event)?;
            sifted.added.push(row as u32);
        }
        self.advance(rows);
        Ok(())
    }

    fn report(&mut self, account: &mut Account) -> Result<()> {
        if self.dropped > 0 {
            account.notes.push(format!("--unique dropped {}", counted(self.dropped, "repeated row")));
        }
        if self.has_late_row {
            let doubt = "some rows came so late that --unique had forgotten the IDs of their time, and were counted; \
                         give a longer --unique-within";
            account.log.doubts.push(doubt.into());
        }
        if self.is_saved {
            if self.counted.len() >= ALWAYS_KEPT {
                self.forget_old();
            }
            let events = Vec::from_iter(self.counted.iter().map(|event| event.to_bytes()));
            let memory = UniqueMemory {
                identity: self.identity.clone(),
                within: self.within,
                forgotten_until: self.forgotten_until,
                events: events.into_flattened().into_flattened(),
            };
            account.log.repeats = Some(Repeats::Unique(memory));
        } else {
            account.log.repeats = Some(Repeats::UniqueWithoutIds);
        }
        Ok(())
    }
}
