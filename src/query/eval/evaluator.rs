//! One worker's means of running a plan: each filter or join first, and all else only on the rows that pass it.

use std::collections::{HashMap, HashSet};

use super::argument::{Argument, constant};
use super::coded::Memo;
use super::grouping::Grouping;
use super::index::{Probe, refine};
use super::operation::Operation;
use super::plan::{Gate, Operand, Plan, Step};
use crate::column::{BLOCK, Column, ColumnType, LOW, Rows, Selection, Slot, Tuples};
use crate::error::{Error, Result};
use crate::simd::Backend;

/// A column of the batch in hand. Register r owns the columns 2r, for its values, and 2r + 1, for them flattened.
#[derive(Clone)]
struct Register {
    slot: Slot,
    is_constant: bool,
    is_flattened: bool,
    /// The register whose codes it has.
    origin: usize,
}

#[derive(Clone)]
enum Task {
    Compute(Step, [usize; 3], Memo),
    /// Takes a register's rows through a gate.
    Narrow(usize, usize),
    /// A gate, its number, and the registers that it reads.
    Pass(Gate, usize, Vec<usize>),
}

/// The slots of the keys, and of the weights.
type Outputs = (Vec<Slot>, Vec<Option<Slot>>);

/// Each slot's latest register, and how many gates its rows have passed.
type Known = HashMap<Slot, (usize, usize)>;

#[derive(Clone)]
pub(crate) struct Evaluator {
    backend: Backend,
    registers: Vec<Register>,
    columns: Vec<Column>,
    /// Each with the register that it fills.
    tasks: Vec<(usize, Task)>,
    keys: Vec<usize>,
    weights: Vec<Option<usize>>,
    /// For each gate, the row that each came from.
    picks: Vec<Vec<u32>>,
    /// The gates that this batch has passed.
    passed: usize,
    /// The input's row for each, after two gates or more.
    composed: [Vec<u32>; 2],
    probe: Probe,
    len: usize,
    slots: Outputs,
    among: Vec<u32>,
    selection: Selection,
    grouping: Grouping,
}

fn view<'a>(columns: &'a [Column], rows: &Rows<'a>, slot: Slot) -> &'a Column {
    match slot {
        Slot::Input(request) => rows.column(request),
        Slot::Computed(index) => &columns[index],
    }
}

fn tuples<'a>(len: usize, rows: Rows<'a>, computed: &'a [Column], (keys, weights): &'a Outputs) -> Tuples<'a> {
    Tuples { len, input: Some(rows), computed, keys, weights }
}

/// The positions of the ones. NULL is zero in the lowest limb, so it fails a filter as SQL requires.
#[inline(always)]
fn ones(truths: &[u32], chosen: &mut Vec<u32>) {
    chosen.clear();
    for (start, block) in (0..).step_by(32).zip(truths.chunks(32)) {
        let mut bits = 0;
        for (at, truth) in block.iter().enumerate() {
            bits |= (truth & 1) << at;
        }
        if bits == u32::MAX {
            chosen.extend(start..start + 32);
            continue;
        }
        chosen.extend((0..bits.count_ones()).map(|_| {
            let at = bits.trailing_zeros();
            bits &= bits - 1;
            start + at
        }));
    }
}

impl Evaluator {
    pub fn new(plan: &Plan, backend: Backend) -> Self {
        let mut new = Self {
            backend,
            registers: Vec::new(),
            columns: Vec::new(),
            tasks: Vec::new(),
            keys: Vec::new(),
            weights: Vec::new(),
            picks: Vec::new(),
            passed: 0,
            composed: Default::default(),
            probe: Probe::default(),
            len: 0,
            slots: Default::default(),
            among: Vec::new(),
            selection: Selection::default(),
            grouping: Grouping::default(),
        };
        let mut known = Known::new();
        for (number, gate) in plan.filter.map(Gate::Filter).iter().chain(&plan.gates).enumerate() {
            let (read, filled) = match *gate {
                Gate::Filter(condition) => (vec![condition], None),
                Gate::Join { ref keys, matches, .. } => (keys.clone(), Some(matches)),
                Gate::Refine { condition, matches, .. } => (vec![condition, Slot::Computed(matches)], Some(matches)),
            };
            let (read, register) =
                (new.schedule(plan, &read, &mut known), new.add(Column::new(ColumnType::Integer), None));
            new.tasks.push((register, Task::Pass(gate.clone(), number, read)));
            new.picks.push(Vec::new());
            if let Some(matches) = filled {
                // What was computed from the earlier matches no longer holds.
                let mut stale = HashSet::from([Slot::Computed(matches)]);
                for (index, step) in plan.steps.iter().enumerate() {
                    if step.slots().any(|slot| stale.contains(&slot)) {
                        stale.insert(Slot::Computed(index));
                    }
                }
                known.retain(|slot, _| !stale.contains(slot));
                known.insert(Slot::Computed(matches), (register, number + 1));
            }
        }
        new.keys = new.schedule(plan, &plan.keys, &mut known);
        let mut weights =
            new.schedule(plan, &Vec::from_iter(plan.weights.iter().flatten().copied()), &mut known).into_iter();
        new.weights = plan.weights.iter().map(|slot| slot.and_then(|_| weights.next())).collect();
        new
    }

    /// Adds the tasks that these slots still need, and gives their registers.
    fn schedule(&mut self, plan: &Plan, slots: &[Slot], known: &mut Known) -> Vec<usize> {
        let (mut wanted, mut due) = (HashSet::<_>::from_iter(slots.iter().copied()), Vec::new());
        for (slot, step) in plan.steps.iter().enumerate().map(|(index, step)| (Slot::Computed(index), step)).rev() {
            if wanted.contains(&slot) && !known.contains_key(&slot) {
                wanted.extend(step.slots());
                due.push((slot, step));
            }
        }
        for (slot, step) in due.into_iter().rev() {
            let operands = step.operands.each_ref().map(|operand| match operand {
                Operand::Slot(slot) => self.register_of(*slot, known),
                Operand::Constant(cell) => {
                    let register = self.add(constant(cell, BLOCK), None);
                    self.registers[register].is_constant = true;
                    register
                }
            });
            let register = self.add(Column::new(step.kind), None);
            self.tasks.push((register, Task::Compute(step.clone(), operands, Memo::default())));
            known.insert(slot, (register, self.picks.len()));
        }
        slots.iter().map(|&slot| self.register_of(slot, known)).collect()
    }

    fn add(&mut self, column: Column, input: Option<Slot>) -> usize {
        let origin = self.registers.len();
        self.registers.push(Register {
            slot: input.unwrap_or(Slot::Computed(2 * origin)),
            is_constant: false,
            is_flattened: false,
            origin,
        });
        let flat = Column::new(column.kind());
        self.columns.extend([column, flat]);
        origin
    }

    fn register_of(&mut self, slot: Slot, known: &mut Known) -> usize {
        let (register, passed) =
            known.entry(slot).or_insert_with(|| (self.add(Column::new(ColumnType::Integer), Some(slot)), 0));
        for gate in std::mem::replace(passed, self.picks.len())..self.picks.len() {
            let narrowed = self.add(Column::new(ColumnType::Integer), None);
            self.tasks.push((narrowed, Task::Narrow(std::mem::replace(register, narrowed), gate)));
        }
        *register
    }

    /// The input's row for each row in hand, unless they are the same.
    fn chosen(&self) -> Option<&[u32]> {
        match self.passed {
            0 => None,
            1 => Some(&self.picks[0]),
            _ => Some(&self.composed[0]),
        }
    }

    /// The error has a row in hand.
    fn pass(
        &mut self,
        rows: &Rows,
        register: usize,
        (gate, number, read): (&Gate, usize, &[usize]),
    ) -> Result<(), (u32, Error)> {
        let mut slots = std::mem::take(&mut self.slots.0);
        slots.clear();
        for &register in read {
            self.failure(rows, register).map_or(Ok(()), Err)?;
            slots.push(self.flat(rows, register, true));
        }
        let ((earlier, later), (before, picks)) =
            (self.columns.split_at_mut(2 * register), self.picks.split_at_mut(number));
        let (column, picks, met) = (|at: usize| view(earlier, rows, slots[at]), &mut picks[0], &mut later[0]);
        match gate {
            Gate::Filter(_) => self.backend.vectorised(
                #[inline(always)]
                || ones(column(0).plane(LOW), picks),
            ),
            Gate::Join { index, keeps_all, .. } => index
                .0
                .join(&Vec::from_iter((0..slots.len()).map(column)), self.len, *keeps_all, &mut self.probe, picks, met)
                .map_err(|error| (0, error))?,
            &Gate::Refine { unmet, .. } => {
                refine(&before[number - 1], column(0).plane(LOW), column(1).plane(LOW), unmet, picks, met)
            }
        }
        if number > 0 {
            let [latest, spare] = &mut self.composed;
            let sources = if number == 1 { &before[0] } else { &*latest };
            spare.clear();
            spare.extend(picks.iter().map(|&row| sources[row as usize]));
            std::mem::swap(latest, spare);
        }
        (self.len, self.passed, self.slots.0) = (picks.len(), number + 1, slots);
        Ok(())
    }

    /// Where the register's values are without codes, and if `is_spread`, with their text in the planes.
    fn flat(&mut self, rows: &Rows, register: usize, is_spread: bool) -> Slot {
        let Register { slot, is_flattened, .. } = &mut self.registers[register];
        let (earlier, later) = self.columns.split_at_mut(2 * register + 1);
        if let (Slot::Computed(own), true) = (*slot, is_spread) {
            earlier[own].spread();
        }
        let column = view(earlier, rows, *slot);
        if column.is_spread() || (column.entries.is_none() && !is_spread) {
            return *slot;
        }
        if !std::mem::replace(is_flattened, true) {
            later[0].flatten(column);
        }
        Slot::Computed(2 * register + 1)
    }

    fn perform(&mut self, rows: &Rows, (register, task): &mut (usize, Task)) -> Result<(), (u32, Error)> {
        let (earlier, later) = self.columns.split_at_mut(2 * *register);
        match task {
            Task::Pass(gate, number, read) => return self.pass(rows, *register, (gate, *number, read)),
            Task::Narrow(whole, gate) => {
                later[0].select(view(earlier, rows, self.registers[*whole].slot), &self.picks[*gate]);
                self.registers[*register].origin = self.registers[*whole].origin;
            }
            Task::Compute(Step { operation: Operation::Lookup(column), .. }, [matches, ..], _) => {
                column.0.look_up(view(earlier, rows, self.registers[*matches].slot).plane(LOW), &mut later[0])
            }
            Task::Compute(step, operands, memo) => self.run_step(rows, *register, step, *operands, memo),
        }
        Ok(())
    }

    fn run_step(&mut self, rows: &Rows, register: usize, step: &Step, operands: [usize; 3], memo: &mut Memo) {
        let (own, backend) = (2 * register, self.backend);
        let (slots, constants, origins) = (
            operands.map(|at| self.registers[at].slot),
            operands.map(|at| self.registers[at].is_constant),
            operands.map(|at| self.registers[at].origin),
        );
        let (earlier, later) = self.columns.split_at_mut(own);
        let arguments =
            [0, 1, 2].map(|at| Argument { column: view(earlier, rows, slots[at]), is_constant: constants[at] });
        if constants != [true; 3]
            && let Some(like) = memo.run(step, arguments, origins, self.len, &mut later[0], backend)
        {
            return self.registers[register].origin = origins.get(like).copied().unwrap_or(register);
        }
        self.registers[register].origin = register;
        let slots = operands.map(|operand| self.flat(rows, operand, false));
        let (earlier, later) = self.columns.split_at_mut(own);
        step.run(
            [0, 1, 2].map(|at| Argument { column: view(earlier, rows, slots[at]), is_constant: constants[at] }),
            self.len,
            &mut later[0],
            backend,
        );
    }

    /// The first row of the register that has failed, and why.
    fn failure(&mut self, rows: &Rows, register: usize) -> Option<(u32, Error)> {
        let column = view(&self.columns, rows, self.registers[register].slot);
        column.entries.as_deref().unwrap_or(column).failures.first()?;
        let slot = self.flat(rows, register, false);
        view(&self.columns, rows, slot)
            .failures
            .first()
            .map(|(row, reason)| (*row, Error::new(reason.kind(), reason.to_string())))
    }

    /// The rows that pass the filter, as keys and weights.
    pub fn run<'a>(&'a mut self, rows: Rows<'a>) -> Result<Tuples<'a>> {
        self.compute(rows)?;
        Ok(self.select(rows, None))
    }

    pub fn compute(&mut self, rows: Rows) -> Result<()> {
        let mut tasks = std::mem::take(&mut self.tasks);
        let computed = self.compute_with(&rows, &mut tasks);
        self.tasks = tasks;
        computed.map_err(|(row, error)| {
            error.at(rows.place(self.chosen().map_or(row, |chosen| chosen[row as usize]) as usize))
        })
    }

    /// The same, but false if a join would make more than `room` rows. Fewer rows may then be tried.
    pub fn compute_within(&mut self, rows: Rows, room: Option<usize>) -> Result<bool> {
        self.probe.room = room;
        match self.compute(rows) {
            Err(_) if std::mem::take(&mut self.probe.is_full) => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    fn compute_with(&mut self, rows: &Rows, tasks: &mut [(usize, Task)]) -> Result<(), (u32, Error)> {
        self.registers.iter_mut().for_each(|register| register.is_flattened = false);
        (self.len, self.passed) = (rows.len(), 0);
        tasks.iter_mut().try_for_each(|task| self.perform(rows, task))?;
        let (keys, outputs) = (self.keys.len(), self.keys.len() + self.weights.len());
        let failures = (0..outputs)
            .filter_map(|at| self.failure(rows, if at < keys { self.keys[at] } else { self.weights[at - keys]? }));
        failures.min_by_key(|failure| failure.0).map_or(Ok(()), Err)
    }

    /// The outputs, with the keys flattened or as they are.
    fn outputs(&mut self, rows: &Rows, are_keys_flat: bool) {
        let (mut keys, mut weights) = std::mem::take(&mut self.slots);
        keys.clear();
        weights.clear();
        keys.extend((0..self.keys.len()).map(|at| {
            if are_keys_flat { self.flat(rows, self.keys[at], true) } else { self.registers[self.keys[at]].slot }
        }));
        weights.extend((0..self.weights.len()).map(|at| self.weights[at].map(|weight| self.flat(rows, weight, false))));
        self.slots = (keys, weights);
    }

    /// After [`compute`](Self::compute): those of `among`, or of all rows, that pass the filter.
    pub fn select<'a>(&'a mut self, rows: Rows<'a>, among: Option<&[u32]>) -> Tuples<'a> {
        self.outputs(&rows, true);
        let mut own = std::mem::take(&mut self.among);
        own.clear();
        if let Some((among, chosen)) = among.zip(self.chosen()) {
            let mut at = chosen.partition_point(|row| Some(row) < among.first());
            for row in among {
                while chosen.get(at).is_some_and(|passed| passed <= row) {
                    own.extend((chosen[at] == *row).then_some(at as u32));
                    at += 1;
                }
            }
        }
        self.among = own;
        let all = tuples(self.len, rows, &self.columns, &self.slots);
        among.map_or(all, |among| self.selection.gather(&all, if self.passed == 0 { among } else { &self.among }))
    }

    /// After [`compute`](Self::compute), whether the rows fall in so few groups that [`groups`](Self::groups) has them.
    pub fn add_up(&mut self, rows: Rows) -> bool {
        if !self.keys.iter().any(|&key| view(&self.columns, &rows, self.registers[key].slot).entries.is_some()) {
            return false;
        }
        self.outputs(&rows, false);
        self.grouping.add_up(&tuples(self.len, rows, &self.columns, &self.slots), self.backend)
    }

    /// The groups, and the weights of their rows without the keys.
    pub fn groups<'a>(&'a self, rows: Rows<'a>) -> (&'a Grouping, Tuples<'a>) {
        (&self.grouping, Tuples { keys: &[], ..tuples(self.len, rows, &self.columns, &self.slots) })
    }

    /// Tuples that need as much memory as any fewer than `rows` can. Their values mean nothing.
    pub fn rehearse<'a>(&'a mut self, rows: Rows<'a>, every_plane: bool) -> Tuples<'a> {
        // A batch without rows makes the dictionaries of constant texts.
        let mut empty = crate::column::Batch::new((0..rows.width()).map(|request| rows.column(request).kind()));
        empty.reset(0);
        let _ = self.compute(empty.view(&Vec::from_iter(0..rows.width()), rows.origin));
        self.len = rows.len();
        self.picks.iter_mut().chain(&mut self.composed).for_each(|picks| *picks = (0..rows.len() as u32).collect());
        self.among.reserve(rows.len());
        for (register, _) in &self.tasks {
            let kind = self.columns[2 * register].kind();
            self.columns[2 * register..][..if kind == ColumnType::Text { 2 } else { 1 }]
                .iter_mut()
                .for_each(|column| column.saturate(rows.len(), every_plane));
        }
        self.outputs(&rows, true);
        let all = tuples(self.len, rows, &self.columns, &self.slots);
        self.selection.gather(&all, &self.composed[0][1..])
    }
}
