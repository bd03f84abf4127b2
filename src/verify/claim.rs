//! Reading a result: its synopsis, its flagged rows, and the keys that it may repeat.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::derive::{self, Deriver, Job};
use super::digests::{Digests, digest};
use super::hidden::ZeroTally;
use super::order::{Order, Run, Seams};
use super::screen::Screen;
use crate::column::{Batch, Column, ColumnType, Form, Key, Request, Rows, Slot, Tuples};
use crate::error::{Error, ErrorKind, Result};
use crate::pipeline::{Pass, Shard, Workers};
use crate::query::{Output, Role, Shape, spare_name};
use crate::simd::Backend;
use crate::source::{Account, Input, Purpose, Replay, in_turn};
use crate::synopsis::{Accumulator, Hidden, HiddenAdder, Layout, Record, Recorder, Secrets, WideSums};

/// The flagged rows and the repeated keys that a verdict spells out.
pub(super) const EXAMPLES: usize = 3;

/// What every pass over one result needs.
pub(super) struct Reading<'a> {
    pub shape: &'a Shape,
    pub layout: &'a Layout,
    pub screen: Screen,
    pub additive: bool,
    pub workers: Workers,
    pub backend: Backend,
    /// For the digests of an unsorted result.
    pub memory: usize,
    /// What to derive in the same pass.
    pub job: Option<Arc<Job>>,
    /// The base's columns or the answer's, and then the hidden ones.
    pub requests: Vec<Request>,
    keys: Vec<Slot>,
    weights: Vec<Option<Slot>>,
}

/// What a result claims.
pub(super) struct Claim {
    pub record: Record,
    pub flagged: u64,
    /// The first flagged rows, by their number.
    pub examples: Vec<(u64, String)>,
    pub hidden: Hidden,
    pub tally: ZeroTally,
    pub has_coarse_floats: bool,
    /// The digests of the keys that may be repeated; no more than `Extras::most_suspects`.
    pub suspects: HashSet<u64>,
    pub account: Account,
    pub deriver: Option<Deriver>,
}

/// Computes the base synopsis somewhere else than on the CPU.
pub(super) trait Offload: Send {
    fn absorb(&mut self, tuples: &Tuples) -> Result<()>;
    fn drain_into(&mut self, synopsis: &mut crate::synopsis::Synopsis) -> Result<()>;
}

impl Offload for Accumulator {
    fn absorb(&mut self, tuples: &Tuples) -> Result<()> {
        Accumulator::absorb(self, tuples);
        Ok(())
    }

    fn drain_into(&mut self, synopsis: &mut crate::synopsis::Synopsis) -> Result<()> {
        Accumulator::drain_into(self, synopsis);
        Ok(())
    }
}

impl<'a> Reading<'a> {
    pub fn new(shape: &'a Shape, layout: &'a Layout, screen: Screen, workers: Workers, memory: usize) -> Result<Self> {
        let (keys, aggregates) = shape.positions();
        let mut requests = shape.requests();
        for &at in &aggregates {
            requests[at].names.push(spare_name(&shape.outputs[at]));
        }
        requests.extend(screen.hidden.plan.requests());
        Ok(Self {
            shape,
            layout,
            additive: screen.zeros.is_none(),
            screen,
            backend: workers.backend()?,
            workers,
            memory,
            job: None,
            requests,
            keys: keys.into_iter().map(Slot::Input).collect(),
            weights: aggregates.into_iter().map(|at| Some(Slot::Input(at))).collect(),
        })
    }

    /// Reads other columns, of which `columns` has the one for each of the base's. Without one for the count, each row
    /// counts once, and so keys may repeat.
    pub fn through(&mut self, requests: &[Request], columns: &[Option<usize>]) {
        let (keys, aggregates) = self.shape.positions();
        self.keys = keys.into_iter().filter_map(|at| columns[at]).map(Slot::Input).collect();
        self.weights = aggregates.into_iter().map(|at| columns[at].map(Slot::Input)).collect();
        self.requests = [requests, &self.screen.hidden.plan.requests()].concat();
        self.screen.hidden.first_column = requests.len();
        self.additive |= columns.contains(&None);
    }

    /// The base's columns, in its order. The count has none where each row counts once.
    fn base_slots(&self) -> Vec<Option<Slot>> {
        let mut keys = self.keys.iter().copied();
        let mut weights = self.weights.iter().copied();
        let slot = |output: &Output| if output.role == Role::Key { keys.next() } else { weights.next().flatten() };
        self.shape.outputs.iter().map(slot).collect()
    }

    pub fn tuples<'r>(&'r self, rows: Rows<'r>) -> Tuples<'r> {
        Tuples { len: rows.len(), input: Some(rows), computed: &[], keys: &self.keys, weights: &self.weights }
    }

    /// Gives `visit` the keys as tuples.
    pub fn with_keys<'k, T>(&self, keys: impl Iterator<Item = &'k Key>, visit: impl FnOnce(&Tuples) -> T) -> T {
        let mut batch = Batch::new(self.layout.keys.iter().copied());
        keys.for_each(|key| batch.push(key));
        let (slots, weights) =
            (Vec::from_iter((0..self.keys.len()).map(Slot::Computed)), vec![None; self.weights.len()]);
        visit(&Tuples { len: batch.len, input: None, computed: &batch.columns, keys: &slots, weights: &weights })
    }

    pub fn places(&self, placing: &mut Form, tuples: &Tuples, places: &mut Vec<u64>) {
        places.resize(tuples.len, 0);
        placing.apply(self.backend, tuples, 0..tuples.len, places);
    }

    pub fn pass<S: Shard>(&self, result: &Replay, shard: impl FnMut() -> S) -> Result<(S, Account)> {
        let (requests, inputs) = (&self.requests, result.inputs());
        let (purpose, size) = (Purpose::Result(requests), inputs.iter().map(Input::size).sum());
        Pass::new(&self.workers, requests, size, shard)?
            .run(in_turn(inputs, purpose))
            .map(|(shard, account, _)| (shard, account))
    }

    /// Hopes that the result is sorted, and starts again as soon as it is not.
    pub fn read(&self, result: &Replay, engine: &dyn Fn() -> Box<dyn Offload + 'a>) -> Result<Claim> {
        let (seams, unsorted) = (Mutex::new(Seams::default()), AtomicBool::new(false));
        let attempt = |repeats: &dyn Fn() -> Repeats| {
            let run = self.job.as_ref().map(|job| derive::Run::new(job, matches!(repeats(), Repeats::Sorted(..))));
            let shard = || ClaimShard {
                deriver: run.as_ref().map(Deriver::new),
                wide: WideSums::new(self.layout, self.backend),
                reading: self,
                engine: engine(),
                recorder: Recorder::new(self.layout, self.backend, self.additive),
                record: Record::empty(self.layout),
                hidden: Hidden::default(),
                hidden_adder: HiddenAdder::new(self.layout, self.backend),
                base: Batch::default(),
                screen: self.screen.clone(),
                flagged: 0,
                examples: Vec::new(),
                repeats: repeats(),
                seams: &seams,
                unsewn: Vec::new(),
                unsorted: &unsorted,
            };
            self.pass(result, shard).and_then(|(shard, account)| shard.finish(account))
        };
        let sorted = || {
            if self.additive { Repeats::Allowed } else { Repeats::Sorted(Order::new(self.keys.len()), HashSet::new()) }
        };
        match attempt(&sorted) {
            Err(_) if unsorted.load(Ordering::Relaxed) => {
                let bytes = self.memory / self.workers.count()?;
                attempt(&|| Repeats::Unsorted(Digests::new(bytes), Secrets::placing(self.layout), Vec::new()))
            }
            claim => claim,
        }
    }
}

enum Repeats {
    Allowed,
    Sorted(Order, HashSet<Key>),
    Unsorted(Digests, Form, Vec<u64>),
}

struct ClaimShard<'r, 'a> {
    reading: &'r Reading<'a>,
    engine: Box<dyn Offload + 'a>,
    recorder: Option<Recorder>,
    wide: Option<WideSums>,
    deriver: Option<Deriver>,
    record: Record,
    hidden: Hidden,
    hidden_adder: HiddenAdder,
    /// The base's columns, where the deriver cannot take them as they were read.
    base: Batch,
    screen: Screen,
    flagged: u64,
    examples: Vec<(u64, String)>,
    repeats: Repeats,
    seams: &'r Mutex<Seams>,
    /// Batches that came while another worker held the seams.
    unsewn: Vec<Run>,
    unsorted: &'r AtomicBool,
}

impl ClaimShard<'_, '_> {
    fn sew(&mut self) {
        let (Repeats::Sorted(order, repeated), Ok(mut seams)) = (&mut self.repeats, self.seams.try_lock()) else {
            return;
        };
        let has_room = repeated.len() < self.reading.layout.extras.most_suspects();
        for run in self.unsewn.drain(..) {
            seams.sew(order, run, |key| repeated.extend(has_room.then(|| key.clone())));
        }
    }

    fn require_order(&self) -> Result<()> {
        if matches!(&self.repeats, Repeats::Sorted(order, _) if !order.holds()) {
            self.unsorted.store(true, Ordering::Relaxed);
            return Err(Error::new(ErrorKind::Internal, "the rows are not sorted"));
        }
        Ok(())
    }

    fn settle(&mut self) -> Result<()> {
        self.recorder.iter_mut().for_each(|recorder| recorder.flush(&mut self.record));
        self.hidden_adder.drain_into(&mut self.hidden);
        self.engine.drain_into(&mut self.record.base)
    }

    /// Hands the base's columns to the deriver. Sums of floats become floats, and their bounds follow the others.
    fn derive(&mut self, rows: Rows, tuples: &Tuples) {
        let (Some(deriver), Some(job)) = (&mut self.deriver, &self.reading.job) else { return };
        let slots = self.reading.base_slots();
        if job.floats.is_none() && !slots.contains(&None) {
            let position = |slot: &Slot| match *slot {
                Slot::Input(request) | Slot::Computed(request) => rows.position(request),
            };
            return deriver.take(rows.projected(&Vec::from_iter(slots.iter().flatten().map(position))));
        }
        self.base.len = tuples.len;
        self.base.columns.resize(slots.len(), Column::new(ColumnType::Integer));
        for (column, slot) in self.base.columns.iter_mut().zip(slots) {
            match slot {
                Some(slot) => column.flatten(tuples.column(slot)),
                None => {
                    column.reset(0);
                    column.extend_narrow(std::iter::repeat_n(1, tuples.len));
                }
            }
        }
        if let Some(bounds) = &job.floats {
            let aggregates = self.reading.shape.positions().1;
            for float in &self.reading.shape.details.floats {
                let mut columns = [(); 3].map(|()| Column::new(ColumnType::Double));
                bounds.fill(float, tuples, &self.screen.hidden, columns.each_mut());
                let [sum, low, high] = columns;
                self.base.columns[aggregates[float.aggregate]] = sum;
                self.base.columns.extend([low, high]);
            }
        }
        deriver.take(self.base.view(&Vec::from_iter(0..self.base.columns.len()), rows.origin));
    }

    fn finish(mut self, account: Account) -> Result<Claim> {
        self.sew();
        self.require_order()?;
        self.settle()?;
        let (reading, mut places) = (self.reading, Vec::new());
        let suspects = match &self.repeats {
            Repeats::Sorted(_, keys) if !keys.is_empty() => {
                reading.with_keys(keys.iter(), |tuples| {
                    reading.places(&mut Secrets::placing(reading.layout), tuples, &mut places)
                });
                places.into_iter().map(digest).collect()
            }
            Repeats::Unsorted(digests, ..) => digests.repeated(reading.layout.extras.most_suspects())?,
            _ => HashSet::new(),
        };
        Ok(Claim {
            record: self.record,
            flagged: self.flagged,
            examples: self.examples,
            hidden: self.hidden,
            tally: self.screen.tally,
            has_coarse_floats: self.screen.has_coarse_floats,
            suspects,
            account,
            deriver: self.deriver,
        })
    }

    fn keep_first_examples(&mut self) {
        self.examples.sort();
        self.examples.truncate(EXAMPLES);
    }
}

impl Shard for ClaimShard<'_, '_> {
    fn take(&mut self, rows: Rows) -> Result<()> {
        let (reading, start) = (self.reading, rows.origin.ordinal);
        let tuples = reading.tuples(rows);
        match &mut self.repeats {
            Repeats::Allowed => {}
            Repeats::Sorted(order, repeated) => {
                let room = reading.layout.extras.most_suspects().saturating_sub(repeated.len());
                repeated.extend(order.follow(&tuples).map(|row| tuples.key(row)).take_while(|_| room > 0));
                self.unsewn.push(Run::of(start, &tuples));
                self.sew();
            }
            Repeats::Unsorted(digests, placing, places) => {
                reading.places(placing, &tuples, places);
                digests.add(places)?;
            }
        }
        self.require_order()?;
        self.screen.run(&tuples);
        if !self.screen.flags.is_empty() {
            let flagged = (0..tuples.len).filter(|&row| self.screen.is_flagged(row));
            let is_empty =
                |&row: &usize| rows.are_lines() && (0..reading.requests.len()).all(|at| rows.column(at).is_null(row));
            if let Some(row) = flagged.clone().find(is_empty) {
                return Err(Error::input("an empty row, as a spreadsheet may leave; remove it").at(rows.place(row)));
            }
            self.flagged += flagged.clone().count() as u64;
            let example =
                |row| (start + row as u64, format!("{}: {}", rows.place(row), self.screen.explain(&tuples, row)));
            self.examples.extend(flagged.take(EXAMPLES).map(example));
            self.keep_first_examples();
        }
        self.recorder.iter_mut().for_each(|recorder| recorder.absorb(&tuples, &self.screen.flags, &mut self.record));
        self.wide.iter_mut().for_each(|wide| wide.absorb(&tuples, &mut self.record.base));
        self.screen.hidden.add_to(&tuples, &mut self.hidden_adder, &mut self.hidden);
        self.derive(rows, &tuples);
        self.engine.absorb(&tuples)
    }

    fn merge(&mut self, mut other: Self) -> Result<()> {
        other.settle()?;
        self.record.add(&other.record, self.reading.layout);
        self.flagged += other.flagged;
        self.deriver.iter_mut().zip(other.deriver).try_for_each(|(ours, theirs)| ours.merge(theirs))?;
        self.unsewn.append(&mut other.unsewn);
        self.hidden.add(&other.hidden, self.reading.layout);
        self.screen.tally.add(&other.screen.tally);
        self.screen.has_coarse_floats |= other.screen.has_coarse_floats;
        self.examples.extend(other.examples);
        self.keep_first_examples();
        match (&mut self.repeats, other.repeats) {
            (Repeats::Sorted(order, repeated), Repeats::Sorted(other, more)) => {
                order.merge(&other);
                repeated.extend(more);
            }
            (Repeats::Unsorted(digests, ..), Repeats::Unsorted(other, ..)) => digests.merge(other),
            _ => {}
        }
        self.require_order()
    }
}
