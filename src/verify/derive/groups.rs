//! Grouping the rows of a witness again, by fewer keys.
//!
//! Where each group comes in one run, those inside a batch are done at once, and the two at its ends wait for their
//! neighbours. Otherwise groups gather in a table, which spills.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::folds::{Folded, State, as_words};
use super::sorter::Sorter;
use super::values::{Store, too_large};
use crate::column::{Batch, Cell, Column, ColumnType, IPV4_MAPPED, Key, LOW};
use crate::error::Result;
use crate::query::{Fold, Folding, Grouping, Interpretation};

/// A group that may get more rows: its keys, and a state for each fold.
type Open = (Key, Vec<State>);

/// Neighbouring rows of the witness that have been seen.
struct Stretch {
    end: u64,
    /// Its first and its last group.
    open: Vec<Open>,
}

/// The stretches of the witness that have been seen, by their first row.
#[derive(Default)]
pub(super) struct Seams(Mutex<BTreeMap<u64, Stretch>>);

/// One worker's part in one grouping.
pub(super) struct Grouper {
    set: usize,
    table: foldhash::HashMap<Box<[u8]>, Vec<State>>,
    held: usize,
    budget: usize,
    spilled: Sorter,
    /// All workers share it, as they share the groups at the seams.
    store: Arc<Store>,
    starts: Vec<u32>,
    marks: Vec<u32>,
    words: Vec<Vec<i64>>,
    sums: Vec<i64>,
    /// The groups that are done.
    pub done: Batch,
}

fn merge_states(spec: &Grouping, ours: &mut [State], theirs: Vec<State>, store: &Store) -> Result<()> {
    for ((ours, theirs), &Folding { fold, .. }) in ours.iter_mut().zip(theirs).zip(&spec.folds) {
        ours.merge(fold, theirs, store)?;
    }
    Ok(())
}

fn new_states(spec: &Grouping) -> Vec<State> {
    spec.folds
        .iter()
        .zip(&spec.kinds[spec.keys.len()..])
        .map(|(&Folding { fold, .. }, &kind)| State::new(fold, kind))
        .collect()
}

fn absorb(states: &mut [State], spec: &Grouping, values: &[Folded], rows: Range<usize>) -> Result<usize> {
    states
        .iter_mut()
        .zip(&spec.folds)
        .zip(values)
        .map(|((state, &Folding { fold, .. }), own)| state.absorb(fold, own, &values[0], rows.clone()))
        .sum()
}

/// Where each run of equal keys starts, and then the end.
fn find_runs(keys: &[&Column], rows: usize, marks: &mut Vec<u32>, starts: &mut Vec<u32>) {
    marks.clear();
    marks.resize(rows, 0);
    let keys = if rows > 0 { keys } else { &[] };
    for column in keys {
        for (_, limbs) in column.live_planes() {
            marks[1..].iter_mut().zip(limbs).zip(&limbs[1..]).for_each(|((mark, before), limb)| *mark |= before ^ limb);
        }
        column.tails(1..rows).for_each(|(row, _)| marks[row] |= u32::from(column.text(row) != column.text(row - 1)));
    }
    starts.clear();
    starts.resize(rows + 1, 0);
    let mut count = usize::from(rows > 0);
    for (row, &mark) in (0..).zip(&*marks).skip(1) {
        starts[count] = row;
        count += usize::from(mark != 0);
    }
    starts[count] = rows as u32;
    starts.truncate(count + 1);
}

impl Grouper {
    pub fn new(spec: &Grouping, set: usize, budget: usize, store: &Arc<Store>) -> Self {
        Self {
            set,
            table: Default::default(),
            held: 0,
            budget,
            spilled: Sorter::new(budget / 2),
            store: store.clone(),
            starts: Vec::new(),
            marks: Vec::new(),
            words: vec![Vec::new(); spec.folds.len()],
            sums: Vec::new(),
            done: Batch::new(spec.kinds.iter().copied()),
        }
    }

    /// `sorted` has the batch's rows of the witness, if each group comes in one run.
    pub fn take(
        &mut self,
        spec: &Grouping,
        columns: &[&Column],
        rows: usize,
        sorted: Option<(Range<u64>, &Seams)>,
        interpretation: Interpretation,
    ) -> Result<()> {
        let keys = Vec::from_iter(spec.sets[self.set].keys.iter().map(|&key| columns[spec.keys[key]]));
        let mut words = std::mem::take(&mut self.words);
        let values = Vec::from_iter(spec.folds.iter().zip(&mut words).map(|(folding, words)| Folded {
            column: columns[folding.column],
            words: as_words(columns[folding.column], words).map(|words| &*words),
            by: folding.by.map(|by| columns[by]),
        }));
        let mut starts = std::mem::take(&mut self.starts);
        find_runs(&keys, rows, &mut self.marks, &mut starts);
        let run = |at: usize| starts[at] as usize..starts[at + 1] as usize;
        self.done.reset(0);
        if let Some((span, seams)) = sorted {
            let runs = starts.len() - 1;
            self.finish_runs(spec, &keys, &values, starts.get(1..runs).unwrap_or_default(), interpretation)?;
            let open = |at| {
                let mut states = new_states(spec);
                absorb(&mut states, spec, &values, run(at))
                    .map(|_| (keys.iter().map(|key| key.cell(run(at).start).into_owned()).collect(), states))
            };
            let ends = (0..runs.min(1)).chain((1..runs).last()).map(open).collect::<Result<_>>()?;
            for group in seams.sew(spec, span, ends, &self.store)? {
                self.finish_group(spec, group, interpretation)?;
            }
        } else {
            let mut key = Vec::new();
            for rows in (0..starts.len() - 1).map(run) {
                key.clear();
                for column in &keys {
                    _ = postcard::to_io(&column.cell(rows.start), &mut key);
                }
                self.held += match self.table.get_mut(&key[..]) {
                    Some(states) => absorb(states, spec, &values, rows)?,
                    None => {
                        let entry_bytes = key.len() + 128 + size_of::<State>() * values.len();
                        let states = self.table.entry(key[..].into()).or_insert(new_states(spec));
                        entry_bytes + absorb(states, spec, &values, rows)?
                    }
                };
            }
            if self.held > self.budget / 2 {
                self.spill()?;
            }
        }
        self.words = words;
        self.starts = starts;
        Ok(())
    }

    /// Does the runs between these places, a column at a time.
    fn finish_runs(
        &mut self,
        spec: &Grouping,
        keys: &[&Column],
        values: &[Folded],
        places: &[u32],
        interpretation: Interpretation,
    ) -> Result<()> {
        let count = places.len().saturating_sub(1);
        let runs = places.windows(2).map(|ends| ends[0] as usize..ends[1] as usize);
        self.done.reset(count);
        let (own, rest) = self.done.columns.split_at_mut(spec.keys.len());
        for (key, out) in own.iter_mut().enumerate() {
            match spec.sets[self.set].keys.iter().position(|&present| present == key) {
                Some(at) => out.gather(keys[at], &places[..count]),
                None => (0..count).for_each(|row| out.set(row, &absent(out.kind(), interpretation.is_plain_key(key)))),
            }
        }
        for ((&Folding { fold, .. }, own), out) in spec.folds.iter().zip(values).zip(&mut *rest) {
            match (fold, own.words) {
                (Fold::Sum, Some(words))
                    if !out.kind().is_float() && own.column.bits() + words.len().max(1).ilog2() < 62 =>
                {
                    // Differences of running totals need no loop for each run.
                    let mut total = 0;
                    self.sums.clear();
                    self.sums.extend(std::iter::once(0).chain(words.iter().map(|word| {
                        total += word;
                        total
                    })));
                    let sums = Vec::from_iter(runs.clone().map(|rows| self.sums[rows.end] - self.sums[rows.start]));
                    out.store_words(0..count, &sums);
                }
                (Fold::Least | Fold::Greatest, _) => out.gather(
                    own.column,
                    &Vec::from_iter(runs.clone().map(|rows| own.best(rows, fold == Fold::Greatest) as u32)),
                ),
                _ => {
                    for (row, rows) in runs.clone().enumerate() {
                        let mut state = State::new(fold, out.kind());
                        state.absorb(fold, own, &values[0], rows)?;
                        out.set(row, &state.finish(fold, out.kind(), &self.store)?);
                    }
                }
            }
        }
        rest[spec.folds.len()].plane_mut(LOW).fill(self.set as u32);
        Ok(())
    }

    fn finish_group(&mut self, spec: &Grouping, (key, states): Open, interpretation: Interpretation) -> Result<()> {
        let mut row =
            Vec::from_iter((0..spec.keys.len()).map(|at| absent(spec.kinds[at], interpretation.is_plain_key(at))));
        for (&at, cell) in spec.sets[self.set].keys.iter().zip(key) {
            row[at] = cell;
        }
        for (state, &Folding { fold, .. }) in states.into_iter().zip(&spec.folds) {
            let kind = spec.kinds[row.len()];
            let has_no_rows = row.get(spec.keys.len()) == Some(&Cell::Number(0));
            row.push(match state.finish(fold, kind, &self.store)? {
                Cell::Null => absent(kind, interpretation.nothing_is_zero && has_no_rows),
                value => value,
            });
        }
        row.push(Cell::Number(self.set as i128));
        if row.contains(&Cell::Number(i128::MIN)) {
            return Err(too_large());
        }
        self.done.push(&row);
        Ok(())
    }

    fn spill(&mut self) -> Result<()> {
        self.held = 0;
        self.table.drain().try_for_each(|(key, states)| self.spilled.push(|out| out.extend_from_slice(&key), &states))
    }

    pub fn merge(&mut self, mut other: Self) -> Result<()> {
        other.spill()?;
        self.spilled.merge(other.spilled)
    }

    /// Hands on the groups that are left, a batch at a time.
    pub fn finish(
        mut self,
        spec: &Grouping,
        seams: &Seams,
        interpretation: Interpretation,
        mut hand_on: impl FnMut(&Batch) -> Result<()>,
    ) -> Result<()> {
        let stretches = std::mem::take(&mut *seams.0.lock().unwrap_or_else(PoisonError::into_inner));
        let mut left = Vec::from_iter(stretches.into_values().flat_map(|stretch| stretch.open));
        self.spill()?;
        // Without keys there is one group, even of no rows.
        if left.is_empty() && self.spilled.is_empty() && spec.sets[self.set].keys.is_empty() && spec.totals_nothing {
            left.push((Vec::new(), new_states(spec)));
        }
        self.done.reset(0);
        for group in left {
            self.finish_group(spec, group, interpretation)?;
        }
        let mut sorted = std::mem::replace(&mut self.spilled, Sorter::new(0)).sorted()?;
        while let Some(key) = sorted.peek().map(|next| next.0.to_vec()) {
            let mut states = new_states(spec);
            while let Some(more) = sorted.take(Some(&key))? {
                merge_states(spec, &mut states, more, &self.store)?;
            }
            let mut cells = Key::new();
            let mut rest = &key[..];
            while let Ok((cell, after)) = postcard::take_from_bytes(rest) {
                cells.push(cell);
                rest = after;
            }
            self.finish_group(spec, (cells, states), interpretation)?;
            if self.done.len >= 4096 {
                hand_on(&self.done)?;
                self.done.reset(0);
            }
        }
        hand_on(&self.done)
    }
}

/// A key that a grouping leaves out, or the least of no rows.
pub(super) fn absent(kind: ColumnType, is_zero: bool) -> Cell<'static> {
    match kind {
        _ if !is_zero => Cell::Null,
        ColumnType::Text => Cell::Text(Vec::new().into()),
        _ if kind.holds_bits() => Cell::Address(if kind.is_address() { IPV4_MAPPED } else { 0 }),
        _ => Cell::Number(0),
    }
}

impl Seams {
    /// Joins a stretch to its neighbours, and gives the groups that this leaves inside.
    fn sew(&self, spec: &Grouping, mut span: Range<u64>, own: Vec<Open>, store: &Store) -> Result<Vec<Open>> {
        let mut stretches = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let mut pieces = own;
        if let Some((&start, before)) = stretches.range(..span.start).next_back()
            && before.end == span.start
            && let Some(before) = stretches.remove(&start)
        {
            span.start = start;
            pieces.splice(..0, before.open);
        }
        if let Some(after) = stretches.remove(&span.end) {
            span.end = after.end;
            pieces.extend(after.open);
        }

        let mut groups = Vec::<Open>::new();
        for (key, states) in pieces {
            match groups.last_mut().filter(|last| last.0 == key) {
                Some(last) => merge_states(spec, &mut last.1, states, store)?,
                None => groups.push((key, states)),
            }
        }
        let inside = if groups.len() > 2 { groups.drain(1..groups.len() - 1).collect() } else { Vec::new() };
        stretches.insert(span.start, Stretch { end: span.end, open: groups });
        Ok(inside)
    }
}
