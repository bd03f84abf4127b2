//! One worker's way into a windowed sketch.
//!
//! Rows wait in a buffer, which puts them in order and hands them on in slices. A short slice enters the counters at
//! once. A long one is added up in the backlog first, which must be emptied before the counters are used again.

use std::collections::VecDeque;

use super::settings::{Settings, Windowing};
use super::state::State;
use crate::column::{Cell, Column, NANOS_PER_DAY, Tuples};
use crate::summary::window::{Backlog, Buffer, Helpers, Slice};
use crate::summary::{Amounts, Candidates, Folded, Ordinal, Scratch};

/// Stands for the time of a row that has none. Any instant with the top bit set is as unusable.
const UNTIMED: u64 = u64::MAX;
/// Marks a free slot among the admitted forms.
const NOBODY: u64 = u64::MAX;
const ADMITTED_SLOTS: usize = 4096;

/// Rows on their way into a window.
pub(super) struct Batch<'a> {
    /// The halves of the keys' forms.
    pub keys: Folded<'a>,
    pub tuples: &'a Tuples<'a>,
    pub amounts: Amounts<'a>,
    /// Without these, a row's time is its number.
    pub times: Option<&'a Column>,
}

#[derive(Clone)]
pub(super) struct Sliding {
    buffer: Buffer,
    entrance: Entrance,
    /// The number of the next row.
    pub arrived: u64,
    /// The last rows, if they leapt so far ahead as to empty the window.
    pub leapt: usize,
    /// Room for the times of a batch.
    instants: Vec<u64>,
}

/// What lies between the buffer and the counters.
#[derive(Clone)]
struct Entrance {
    backlog: Backlog,
    /// The keys of the batches in the buffer, where real keys are needed.
    batches: VecDeque<KeyColumns>,
    /// For each row of a short slice, the least that any of its cells gained.
    least: Vec<u64>,
    /// Forms that are known to be candidates, each in a fixed slot.
    admitted: Box<[u64; ADMITTED_SLOTS]>,
}

#[derive(Clone)]
struct KeyColumns {
    /// The number of the batch's first row.
    first: u64,
    columns: Vec<Column>,
}

/// The key of the row with this number.
fn key_of(batches: &VecDeque<KeyColumns>, number: u64) -> impl Iterator<Item = Cell<'_>> {
    let batch = &batches[batches.partition_point(|batch| batch.first <= number) - 1];
    batch.columns.iter().map(move |column| column.cell((number - batch.first) as usize))
}

#[inline]
fn instant_of(times: &Column, row: usize) -> u64 {
    if times.is_null(row) { UNTIMED } else { u64::try_from(times.number(row)).unwrap_or(UNTIMED) }
}

impl Sliding {
    pub fn new(settings: &Settings, window: &Windowing, helpers: Helpers) -> Self {
        let entrance = Entrance {
            backlog: Backlog::new(helpers),
            batches: VecDeque::new(),
            least: Vec::new(),
            admitted: Box::new([NOBODY; ADMITTED_SLOTS]),
        };
        Self { buffer: Buffer::new(settings.width, window.slack), entrance, arrived: 0, leapt: 0, instants: Vec::new() }
    }

    pub fn take(&mut self, state: &mut State, settings: &Settings, scratch: &mut Scratch, batch: Batch) {
        let Batch { keys, tuples, amounts, times } = batch;
        let first = self.arrived;
        self.arrived += tuples.len as u64;
        if state.candidates.is_some() || state.dyadic.is_some() {
            self.entrance.batches.push_back(KeyColumns { first, columns: tuples.key_columns().cloned().collect() });
        }

        let mut instants = std::mem::take(&mut self.instants);
        instants.clear();
        match times {
            None => instants.extend(first..self.arrived),
            Some(times) => match times.unsigned_words() {
                Some(words) => instants.extend(words),
                None => instants.extend((0..tuples.len).map(|row| instant_of(times, row))),
            },
        }

        // Each turn pushes a run of rows that have times, or passes over one row that has none.
        let all_timed = instants.iter().fold(0, |bits, instant| bits | instant) >> 63 == 0;
        let mut start = 0;
        while start < tuples.len {
            let most = (tuples.len - start).min(self.buffer.room());
            let timed = if all_timed {
                most
            } else {
                instants[start..][..most].iter().take_while(|&&instant| instant >> 63 == 0).count()
            };
            match (timed, &mut state.clock) {
                (0, Some(clock)) => clock.untimed += 1,
                _ => self.buffer.push(&keys, amounts, &instants, start..start + timed, first),
            }
            start += timed.max(1);
            if self.buffer.room() == 0 {
                self.release(state, settings, scratch, false);
            }
        }
        self.instants = instants;
    }

    /// Lets every row into the counters, except a few last ones whose clock must be wrong.
    pub fn finish(&mut self, state: &mut State, settings: &Settings, scratch: &mut Scratch) {
        if let (Some(clock), Some(window)) = (&mut state.clock, settings.window) {
            let length = window.tuning.length;
            clock.untimed += self.buffer.drop_strays(length.max(366 * NANOS_PER_DAY as u64)) as u64;
            self.leapt = self.buffer.strays(length);
        }
        self.release(state, settings, scratch, true);
    }

    /// Lets the older half of the buffer into the counters, or all of it.
    fn release(&mut self, state: &mut State, settings: &Settings, scratch: &mut Scratch, all: bool) {
        let Self { buffer, entrance, .. } = self;
        buffer.release(all, |slice| entrance.enter(state, settings, scratch, &slice));

        let oldest = buffer.oldest_number().unwrap_or(u64::MAX);
        while entrance.batches.get(1).is_some_and(|next| next.first <= oldest) {
            entrance.batches.pop_front();
        }
        if all || state.candidates.as_ref().is_some_and(Candidates::is_crowded) {
            state.plane.take(&mut entrance.backlog);
            state.prune(settings);
            entrance.admitted.fill(NOBODY);
        }
    }
}

impl Entrance {
    #[inline]
    fn enter(&mut self, state: &mut State, settings: &Settings, scratch: &mut Scratch, slice: &Slice) {
        let Slice { keys, amounts, weight, span, is_late, .. } = *slice;
        let window_start = state.window_start(settings);
        let Some(clock) = &mut state.clock else { return };
        clock.newest = clock.newest.max(span.end);
        if is_late {
            clock.late += keys.len() as u64;
        }
        if span.end < window_start || weight == 0 {
            return;
        }

        clock.total.add(scratch, &Folded::halves(&[0], &[0]), Amounts::Signed(&[weight as i64]), 0, span, &mut []);
        self.count(state, scratch, slice);
        if let Some(dyadic) = &mut state.dyadic {
            let ordinal = |row: usize| {
                let ordinal = Ordinal::of(&key_of(&self.batches, slice.number(row)).next()?)?;
                if amounts[row] > 0 { Some((ordinal, amounts[row])) } else { None }
            };
            dyadic.add(scratch, (0..keys.len()).filter_map(ordinal), span);
        }
    }

    /// Adds a slice to the array, and keeps the keys that are heavy within it.
    #[inline]
    fn count(&mut self, state: &mut State, scratch: &mut Scratch, slice: &Slice) {
        let Self { backlog, batches, least, admitted } = self;
        let Slice { keys, amounts, weight, span, .. } = *slice;
        let threshold = state.candidates.as_ref().map(|candidates| (candidates.share * weight as f64).ceil() as u64);
        let mut admit = |row: usize| {
            if let Some(candidates) = &mut state.candidates {
                let key = || key_of(batches, slice.number(row)).map(Cell::into_owned).collect();
                candidates.keys.entry(keys.form(row).get()).or_insert_with(key);
            }
        };

        let is_long = Backlog::suits(&state.plane.hashing, keys.len());
        if !is_long || backlog.is_full(&state.plane.hashing) {
            state.plane.take(backlog);
        }
        if is_long {
            backlog.add(&state.plane.hashing, scratch.backend, &keys, amounts, span);
            if let Some(threshold) = threshold {
                backlog.find_heavy(&state.plane.hashing, scratch.backend, &keys, threshold, admitted, admit);
            }
            return;
        }

        least.clear();
        if threshold.is_some() {
            least.resize(keys.len(), u64::MAX);
        }
        state.plane.add(scratch, &keys, Amounts::Signed(amounts), 0, span, least);
        let Some(threshold) = threshold else { return };
        for (row, &gain) in least.iter().enumerate() {
            if gain >= threshold {
                let form = keys.form(row).get();
                if std::mem::replace(&mut admitted[form as usize % ADMITTED_SLOTS], form) != form {
                    admit(row);
                }
            }
        }
    }
}
